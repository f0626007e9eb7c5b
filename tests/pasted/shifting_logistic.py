x = np.arange(111) + 0.5
before, after = logistic(x, 2e-5, 0.11), logistic(x - 6, 2e-5, 0.11)
found = np.array(
    [logistic_parameters(x[25:], mu[25:] + 5e-4) for mu in (before, after)]
)
assert np.allclose(found[0], [2e-5, 0.11, 5e-4], rtol=1e-5, atol=0)
assert np.allclose(age_shift(found[:, 0], 0.11), [0, 6])
assert np.allclose(senescent_rates(before + 5e-4, 5e-4, before), before)
assert np.allclose(slide(before, np.array([6.0]), 0.11)[:, 0], after, rtol=1e-4, atol=0)
assert abs(mean_age_at_death(after) - mean_age_at_death(before) - 6) < 0.02

years = np.arange(1980, 2020)
assert np.isclose(decay_rate(np.exp(-0.02 * (years - 1980)), years), 0.02)
assert wander(0.3 * years, years) < 1e-9
