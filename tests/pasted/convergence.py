years = np.arange(1990, 2020)
true_a, true_beta = np.linspace(-7, -1, 41), np.linspace(0.5, -0.5, 41)
true_k = -0.02 * (years - years.mean())

a, k, r = split_level(true_a[:, None] + np.outer(1 + true_beta, true_k))
assert np.allclose(a, true_a) and np.allclose(k, true_k)
for way in ("levels", "steps", "ends"):
    beta = response(r, k[None], way)[0]
    assert np.allclose(beta, true_beta)
assert np.allclose(structure(r, beta, k), k)
assert np.allclose(persistent_part(beta, -0.02), beta)
assert np.allclose(quadratic_terms(a, k, r)[2], 0)

walks = walk_together(np.c_[k, 2 * k], years, 500, 3, np.random.default_rng(0))
dk, dv = cohere(walks[..., 0], walks.mean(axis=-1), 10), slowed(walks[..., 0], 10)
assert np.allclose(dv[-1], -0.02 * 10)
change = log_change(beta, 0 * beta, 0 * beta, k[-1], dk[:, 0], dv[:, 0])
assert np.allclose(change[:, -1] - change[:, -2], -0.03)

g = distance_to(a + 3 - 0.4 * beta, a, beta)
assert np.allclose(steered(dk, g, 10)[-1], -0.4)
