years = np.arange(1990, 2020)
pace, factor = recent_pace(70 + 0.2 * (years - 1990), years)
assert np.allclose([pace, factor], [0.2, 1 / 16])
assert np.allclose(pool(np.array([0.2]), np.array([0.01])), [0.2, 0.1])

errors = simulate_errors(0.05, 1000, 0.2, 0.1, (20, 50_000), np.random.default_rng(0))
assert np.isclose(errors[-1].var(), 1 + 20 * 0.04 + 0.01, rtol=0.03)

# Under a constant hazard, life expectancy is one over the rate.
rates = steer(np.log([0.02, 0.02]), np.array([40, 80]), lambda m: 1 / m[0])
assert np.allclose(rates, [1 / 40, 1 / 80], rtol=1e-3)
