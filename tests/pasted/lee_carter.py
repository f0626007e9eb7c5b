years = np.arange(1990, 2020)
true_a, true_b = np.linspace(-7, -1, 40), np.linspace(2, 1, 40) / 60
true_k = -1.5 * (years - years.mean())
rates = np.exp(true_a[:, None] + np.outer(true_b, true_k))
people = np.full(rates.shape, 1e4)

for a, b, k in (
    lee_carter_svd(np.log(rates)),
    lee_carter_poisson(people * rates, people),
):
    assert np.allclose(a, true_a) and np.allclose(b, true_b) and np.allclose(k, true_k)
assert np.allclose(refit_k(a, b, k + 2, lambda m: m.sum(0), rates.sum(0)), true_k)

rng = np.random.default_rng(0)
changes = simulate_walk(*random_walk(k, years), 10, 5, rng)
future = project(np.log(rates[:, -1:]), b[:, None], changes[-1])
assert np.allclose(future, rates[:, -1:] * np.exp(-15 * true_b[:, None]))

model = fit_arima(k + rng.normal(size=30).cumsum(), years, (1, 1, 0))
assert simulate_arima(model, 10, 5, rng).shape == (10, 5)
