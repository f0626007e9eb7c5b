"""Lee-Carter.

Generated from chapters/lee-carter.ipynb by `make export`.
Edit the notebook, not this file.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.optimize import root
from scipy.stats import norm
from statsmodels.tsa.arima.model import ARIMA

from mortbook import lifetable, plots, repair, tail
from mortbook.errors import (
    DataError,
    check_choice,
    check_count,
    check_level,
    notify,
    spans,
)
from mortbook.forecast import Forecast, future_years, generator
from mortbook.surface import Surface, check_surface

Array = np.ndarray
Parameters = tuple[Array, Array, Array]


def normalise(a: Array, b: Array, k: Array) -> Parameters:
    """The same fitted rates, with b summing to 1 and k to 0."""
    return a + b * k.mean(), b / b.sum(), (k - k.mean()) * b.sum()


def lee_carter_svd(log_m: Array) -> Parameters:
    """Least-squares a, b and k for a table of log rates, ages by years."""
    a = log_m.mean(axis=1)
    u, s, vt = np.linalg.svd(log_m - a[:, None], full_matrices=False)
    return normalise(a, u[:, 0], s[0] * vt[0])


def age_step(deaths: Array, fitted: Array, k: Array) -> tuple[Array, Array]:
    """Newton's step for a and b, at all ages at once."""
    error, total = deaths - fitted, fitted.sum(axis=1)
    k_bar, surplus = fitted @ k / total, error.sum(axis=1)
    spread = fitted @ k**2 - total * k_bar**2
    db = (error @ k - k_bar * surplus) / np.maximum(spread, 1e-12)
    da = surplus / total - k_bar * db
    # Far from the optimum, let no log rate move by more than 1 in a step.
    brake = np.maximum(1, np.abs(da) + np.abs(db) * np.abs(k).max())
    return da / brake, db / brake


def lee_carter_poisson(deaths: Array, exposure: Array) -> Parameters:
    """Maximum-likelihood a, b and k. A cell with no exposure has no weight."""
    a = np.log(deaths.sum(axis=1) / exposure.sum(axis=1))
    b, k = np.ones(len(a)), np.log(deaths.sum(axis=0) / (np.exp(a) @ exposure))
    for _ in range(5000):
        da, db = age_step(deaths, exposure * np.exp(a[:, None] + b[:, None] * k), k)
        a, b = a + da, b + db
        fitted = exposure * np.exp(a[:, None] + b[:, None] * k)
        dk = b @ (deaths - fitted) / (b**2 @ fitted)
        moves = np.abs(dk) * np.abs(b).max()
        k = k + dk / np.maximum(1, moves)
        if max(moves.max(), np.abs(da).max(), np.abs(db * np.ptp(k)).max()) < 1e-8:
            return normalise(a, b, k)
    raise ArithmeticError("The likelihood has no finite maximum.")


def refit_k(
    a: Array, b: Array, k: Array, summary: Callable[[Array], Array], target: Array
) -> Array:
    """The k at which summary(rates), a number for each year, equals the target."""

    def mismatch(k: Array) -> Array:
        return np.log(summary(np.exp(a[:, None] + np.outer(b, k))) / target)

    solution = root(mismatch, k, tol=1e-12, options={"band": (0, 0), "factor": 1})
    if not np.abs(solution.fun).max() < 1e-8:
        raise ArithmeticError("In some year, no value of k reaches the target.")
    return solution.x


def random_walk(k: Array, years: Array) -> tuple[float, float, float]:
    """The drift, the standard deviation of a step, and the drift's standard error."""
    span, gaps = years[-1] - years[0], np.diff(years)
    drift = (k[-1] - k[0]) / span
    variance = np.sum((np.diff(k) - drift * gaps) ** 2 / gaps) / (len(gaps) - 1)
    return float(drift), float(np.sqrt(variance)), float(np.sqrt(variance / span))


def simulate_walk(
    drift: float,
    sigma: float,
    drift_se: float,
    horizon: int,
    paths: int,
    rng: np.random.Generator,
) -> Array:
    """Changes in the index since its last value, as future years by paths."""
    drifts = drift + drift_se * rng.standard_normal(paths)
    return np.cumsum(drifts + sigma * rng.standard_normal((horizon, paths)), axis=0)


def fit_arima(k: Array, years: Array, order: tuple[int, int, int]) -> Any:
    """An ARIMA(p, 1, q) model with drift. Missing years stay in it as gaps."""
    series = pd.Series(k, years).reindex(range(years[0], years[-1] + 1)).to_numpy()
    with warnings.catch_warnings():  # about where the search starts, not its result
        warnings.filterwarnings("ignore", ".*starting")
        return ARIMA(series, order=order, trend="t").fit(method_kwargs={"maxiter": 500})


def simulate_arima(
    model: Any, horizon: int, paths: int, rng: np.random.Generator
) -> Array:
    """Errors of the model's forecast, as future years by paths."""
    psi = model.impulse_responses(horizon)[:horizon]
    memory = np.tril(toeplitz(psi))  # row h holds ψ_h, ..., ψ_1, ψ_0
    sigma, drift_se = np.sqrt(model.params[-1]), model.bse[0]
    surprises = sigma * rng.standard_normal((horizon, paths))
    drift_errors = drift_se * rng.standard_normal(paths)
    return memory @ surprises + np.outer(np.arange(1, horizon + 1), drift_errors)


def project(log_start: Array, b: Array, change: Array) -> Array:
    """Rates after each change in the index; `log_start` and `b` are columns by age."""
    log_m = b * change
    log_m += log_start  # in place, since a table of many paths is large
    return np.exp(log_m, out=log_m)


def redraw_deaths(fitted: Array, rng: np.random.Generator) -> Array:
    """Deaths that the fitted model could have produced."""
    return rng.poisson(fitted).astype(float)


def redraw_rates(fitted: Array, log_m: Array, rng: np.random.Generator) -> Array:
    """Fitted log rates, plus residuals drawn with replacement from the same age."""
    drawn = rng.integers(log_m.shape[1], size=log_m.shape)
    return fitted + np.take_along_axis(log_m - fitted, drawn, axis=1)


def _estimate(
    data: Surface, method: str, adjust: str, a0: str, redrawn: Array | None = None
) -> Parameters:
    """Fit repaired data, or the deaths or log rates that a bootstrap has redrawn."""
    rates = data.rates.to_numpy()
    if method == "poisson" or adjust == "deaths":
        deaths, exposure = repair.counts_for_fitting(data)

    def total_deaths(m: Array) -> Array:
        return (exposure * m).sum(axis=0)

    def e0(m: Array) -> Array:
        m, ages = (m, data.ages) if data.open_age else tail.extend(m, data.ages)
        return lifetable.expectancies(m, ages, data.sex, a0)[0]

    try:
        with np.errstate(all="ignore"):  # a search that strays ends in the error below
            if method == "poisson":
                counts = deaths if redrawn is None else redrawn
                a, b, k = lee_carter_poisson(counts, exposure)
            else:
                a, b, k = lee_carter_svd(np.log(rates) if redrawn is None else redrawn)
            if adjust == "deaths":
                k = refit_k(a, b, k, total_deaths, deaths.sum(axis=0))
            elif adjust == "e0":
                k = refit_k(a, b, k, e0, e0(rates))
    except ArithmeticError as error:
        where = data.label if redrawn is None else f"A bootstrap of {data.label}"
        raise DataError(
            f"{where}: {error} This happens when deaths are very few, or when "
            'mortality rose at some ages and fell at others. Use method="svd" with '
            'adjust="none", or select other ages or years.'
        ) from None
    return a, b, k


@dataclass(frozen=True, repr=False, eq=False)
class LeeCarterFit:
    """A fitted Lee-Carter model: `a` and `b` by age, and `k` by year.

    `drift`, `sigma` and `drift_se` describe the random walk of `k`. `surface` holds
    the data after any repair.
    """

    a: pd.Series
    b: pd.Series
    k: pd.Series
    drift: float
    sigma: float
    drift_se: float
    surface: Surface
    method: str
    adjust: str
    a0: str

    @property
    def fitted(self) -> pd.DataFrame:
        """The model's rates for the years of the data."""
        log_m = self.a.to_numpy()[:, None] + np.outer(self.b, self.k)
        return pd.DataFrame(np.exp(log_m), self.b.index, self.k.index)

    @property
    def residuals(self) -> pd.DataFrame:
        """Observed less fitted log rates."""
        return np.log(self.surface.rates / self.fitted)

    def forecast_k(self, horizon: int, level: float = 0.95) -> pd.DataFrame:
        """The random walk's forecast of k and its exact interval, by year."""
        check_level(level)
        years = pd.Index(future_years(self.surface, horizon, paths=2), name="year")
        h = np.arange(1, horizon + 1)
        central = self.k.iloc[-1] + h * self.drift
        spread = np.sqrt(h * self.sigma**2 + (h * self.drift_se) ** 2)
        reach = norm.ppf((1 + level) / 2) * spread
        ends = {"lower": central - reach, "upper": central + reach}
        return pd.DataFrame({"central": central} | ends, years)

    def bootstrap(self, replicates: int, seed: Any = 0) -> Parameters:
        """Arrays a, b and k, with a column for each fit to redrawn data."""
        check_count("replicates", replicates)
        data, rng, fitted = self.surface, generator(seed), self.fitted
        if self.method == "poisson":
            expected = repair.counts_for_fitting(data)[1] * fitted.to_numpy()
            # An age with under a death a year could be redrawn with none at all.
            enough = np.median(expected, axis=1, keepdims=True) >= 1
            samples = (
                np.where(enough, redraw_deaths(expected, rng), expected)
                for _ in range(replicates)
            )
        else:
            logs = np.log(fitted.to_numpy()), np.log(data.rates.to_numpy())
            samples = (redraw_rates(*logs, rng) for _ in range(replicates))
        fits = [_estimate(data, self.method, self.adjust, self.a0, x) for x in samples]
        a, b, k = (np.column_stack(values) for values in zip(*fits))
        return a, b, k

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 1000,
        seed: int | None = 0,
        jump_off: str = "actual",
        order: tuple[int, int, int] | None = None,
        bootstrap: int = 0,
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        Args:
            jump_off: Start from the "actual" or the "fitted" rates of the last year.
            order: An ARIMA order (p, 1, q) for k, in place of the random walk.
            bootstrap: Share the paths among so many refits to redrawn data.
        """
        future_years(self.surface, horizon, paths)
        check_choice("jump_off", jump_off, ("actual", "fitted"))
        check_count("bootstrap", bootstrap, least=0)
        rng = generator(seed)
        base = self.surface.rates if jump_off == "actual" else self.fitted
        start, b = np.log(base.to_numpy()[:, -1:]), self.b.to_numpy()[:, None]
        starts, slopes = start, b
        if order is None:
            central = self.drift * np.arange(1, horizon + 1)
            walk = self.drift, self.sigma, self.drift_se
            changes = simulate_walk(*walk, horizon, paths, rng)
        else:
            model = self._arima(order)
            central = model.forecast(horizon) - self.k.iloc[-1]
            changes = central[:, None] + simulate_arima(model, horizon, paths, rng)
        if bootstrap:
            pick, index = np.arange(paths) % bootstrap, self.k.to_numpy()
            a, slopes, k = self.bootstrap(bootstrap, rng)
            if jump_off == "fitted":
                starts = (a + slopes * k[-1])[:, pick]
            scale = np.polyfit(index, k, 1)[0]  # each refit's b per unit of our k
            slopes = (slopes * scale)[:, pick]
        if b[b < 0].sum() < -0.25:
            notify(
                f"{self.surface.label}: b has large values of both signs, so the index "
                "raises some rates as it lowers others, and neither the forecast nor "
                "its interval can be trusted. Fit more years, or years with a trend."
            )
        return Forecast(
            self.surface,
            project(start, b, central),
            lambda j: project(starts, slopes, changes[j]),
            "Lee-Carter",
        )

    def plot(self) -> Any:
        """Draw a, b and k; returns the three axes."""
        return plots.parameters({"a": self.a, "b": self.b, "k": self.k}, "Lee-Carter")

    def _arima(self, order: tuple[int, int, int]) -> Any:
        if np.shape(order) != (3,) or order[1] != 1:
            raise DataError(f"order={order!r}: give (p, 1, q), such as (1, 1, 0).")
        check_count("p", order[0], least=0)
        check_count("q", order[2], least=0)
        if len(self.k) < 5 * (sum(order) + 1):
            raise DataError(
                f"{len(self.k)} years are too few for order={order}. Select "
                f"{5 * (sum(order) + 1)} or more, or leave out the order."
            )
        model = fit_arima(self.k.to_numpy(), self.surface.years, order)
        if 1 + model.maparams.sum() < 0.05:
            notify(
                f"{self.surface.label}: ARIMA{order} undoes every surprise, so its "
                "interval hardly widens with the horizon. The random walk is safer."
            )
        return model

    def __repr__(self) -> str:
        return (
            f"Lee-Carter fit ({self.method}, adjust={self.adjust}): "
            f"{self.surface.label}, ages {spans(self.a.index)}, years "
            f"{spans(self.k.index)}, drift {self.drift:.3f} ± {self.drift_se:.3f}"
        )


def fit_lee_carter(
    surface: Surface, method: str = "svd", adjust: str = "none", a0: str = lifetable.A0
) -> LeeCarterFit:
    """Fit log m = a + b·k, and a random walk with drift to k.

    Args:
        method: "svd" for least squares on log rates, or "poisson" for counts.
        adjust: Refit k to each year's total "deaths", to its "e0", or "none".
        a0: The life table's rule for infants, when k is refitted to e0.
    """
    check_surface(surface, years=3, task="Lee-Carter")
    check_choice("method", method, ("svd", "poisson"))
    check_choice("adjust", adjust, ("none", "deaths", "e0"))
    check_choice("a0", a0, (lifetable.A0, "coale-demeny"))
    data = repair.for_fitting(surface)
    a, b, k = _estimate(data, method, adjust, a0)
    ages, years = data.rates.axes
    labelled = pd.Series(a, ages), pd.Series(b, ages), pd.Series(k, years)
    return LeeCarterFit(
        *labelled, *random_walk(k, data.years), data, method, adjust, a0
    )
