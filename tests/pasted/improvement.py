def senescent(x, t):
    return 1 / (1 + np.exp(-0.11 * (x - 100 - 0.2 * t)))


x = np.arange(25.0, 110)
k = sum(aging_parts(senescent(x, 0), 0.11, 5e-4))
rho = sum(improvement_parts(senescent(x, 0), 0.11, 5e-4, 0.2, 0.0))
stepped = mean_improvement(senescent(x, -0.01) + 5e-4, senescent(x, 0.01) + 5e-4, 0.02)
assert np.allclose(rho, stepped) and np.allclose(rho, 0.2 * k)

years = np.array([1990, 1991, 1995, 2000])
m = np.outer(senescent(x, 0), np.exp(-0.02 * (years - 1990)))
assert np.allclose(smooth_improvement(m, years, 2), np.full((85, 10), 0.02))
