years = np.arange(1990, 2020)
true_a, true_b = np.linspace(-7, -1, 40), np.linspace(-0.03, -0.01, 40)
log_m = true_a[:, None] + np.outer(true_b, years - 2019)

a, b = trends(log_m, years)
assert np.allclose(a, true_a) and np.allclose(b, true_b)
assert np.allclose(slope_envelopes(b, b)["male"], b)
assert np.allclose(np.diff(common_level(log_m), 2), 0)
assert np.array_equal(highest_younger(np.exp(log_m))[0], np.exp(log_m))

slopes = blended_slopes(10 * b, 5 * b, 3, 10)
path, reached = follow_targets(a, slopes, np.array([5.0, 6, 7]), lambda y: -y.mean())
assert np.allclose(path.mean(axis=0), [-5, -6, -7])

noisy = log_m + np.random.default_rng(0).normal(0, 0.1, log_m.shape)
assert abs(lag_correlation(noisy, 1)[0] + 0.5) < 0.06
assert abs(improvement_correlation(noisy).mean()) < 0.06
assert abs(residual_correlation(noisy, years).mean()) < 0.06
