x = np.arange(111) + 0.5
base, past = (25, 50, 105), (25, hinge(99, 0.1, 105, 0.1, 50), 99)
assert np.allclose(age_map(np.array([10, 50, 80, 110]), base, past), [10, 44, 74, 104])
assert np.allclose(age_map(age_map(x, base, past), past, base), x)

log_mu = log_expit(0.1 * (x[:, None] - 99))
later = read_at(log_mu, x, x[:, None] + 6, 99, 0.1)
assert np.allclose(later, log_expit(0.1 * (x[:, None] - 93)))

t = np.arange(30)
k = 80 * np.exp(-t / 20) - 20
a, b, found = leading_factor(log_mu + np.outer(np.full(111, 1 / 111), k), t >= 25)
assert np.allclose(found, k - k[25:].mean())
at = np.array([60])
assert abs(trend_curve("exp", t, k[:, None], at)[0, 0] - (80 * np.exp(-3) - 20)) < 0.1
assert np.ptp(bootstrap_curves("exp", t, k, at, np.random.default_rng(0))) < 0.5
