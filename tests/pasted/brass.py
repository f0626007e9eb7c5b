ages, years = np.arange(111), np.arange(2000, 2010)
m = 0.3 * np.exp(0.1 * (ages + 0.5 - 90))
log_m = np.log(m)[:, None] - 0.02 * (years - 2000)
x = crossing_age(smooth(log_m, ages, years), ages, 0.3)
assert np.allclose(x, 90 + 0.2 * (years - 2000))
assert np.allclose(roughness(x, years)[1:-1], 0)

lx, other = (np.exp(-np.cumsum(r))[:90] for r in (m, brass_rates(m, -0.4, 1.1)))
assert np.allclose(brass_parameters(other, lx), (-0.4, 1.1))


def expectancy(rates):
    return 0.5 + np.exp(-np.cumsum(rates, axis=0)).sum(axis=0)


def least_x(e0):
    return bound(e0, 89.7, 0.3088, 0.006018)


e0 = np.repeat(np.arange(30.0, 91), 5)
found = windows(e0, least_x(e0))
fit = fit_curve(found["e0"].to_numpy(), least_x(found["e0"].to_numpy()), found["n"])
assert np.allclose(fit.params, (89.7, 0.3088, 0.006018))
assert compression_floor(80.0, 0.3, 0.14, 2.5) < least_x(80.0)

targets = np.array([80.0, 90.0])
rates = adjusted_brass(m, targets, least_x(targets), expectancy)
assert np.allclose(expectancy(rates), targets)
raised = raise_to_bound(brass_rates(m[:, None], -0.5), least_x, expectancy)
assert np.allclose(anchor_age(raised), least_x(expectancy(raised)), atol=0.2)
