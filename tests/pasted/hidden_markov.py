rng = np.random.default_rng(0)
ages, t = np.arange(90), np.arange(60)
calm = np.exp(-8 + 0.07 * ages[:, None] - 0.01 * t)
true_gamma = np.exp(-0.5 * ((ages - 25) / 10) ** 2)
true_sizes = 0.8 * np.isin(t, [20, 21, 22, 45])
exposure = np.full(calm.shape, 1e6)
deaths = rng.poisson(exposure * calm * np.exp(np.outer(true_gamma, true_sizes)))

search = find_crises(deaths, exposure, ages)
marked = search.probability > 0.5
assert search.converged and t[marked].tolist() == [20, 21, 22, 45]
assert np.allclose(implied_exposure(deaths / exposure)[0], 1e6, rtol=0.3)

departure, phi = bend(deaths * ~marked, 1.1 * exposure * calm * ~marked, 20)
assert np.allclose(departure.mean(), -np.log(1.1), atol=0.01)
eta = log_excess(deaths[:, marked], (exposure * calm)[:, marked], phi)
gamma, sizes = profile_and_sizes(eta)
assert np.allclose(gamma, true_gamma, atol=0.1) and np.allclose(sizes, 0.8, atol=0.05)

states = simulate_kinds(0.1, 0.6, 2, 0.0, (50, 4000), rng)
assert abs(np.mean(states[-1] > 0) - 0.1 / (0.1 + 0.4)) < 0.02
