"""The shifting logistic.

Generated from chapters/shifting-logistic.ipynb by `make export`.
Edit the notebook, not this file.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import leastsq
from scipy.special import expit

from mortbook import plots
from mortbook.errors import DataError, check_choice, notify, spans
from mortbook.forecast import Forecast, future_years, generator
from mortbook.methods.lee_carter import lee_carter_svd, random_walk, simulate_walk
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def logistic(x: Array, alpha: Array | float, beta: Array | float) -> Array:
    """Senescent mortality at exact ages x. Add gamma for the whole force."""
    return expit(np.log(alpha) + beta * x)


def logistic_parameters(x: Array, m: Array, beta: float | None = None) -> Array:
    """Alpha, beta and gamma of one schedule. A beta that is given is held fixed."""
    log_m, z = np.log(m), x - 80

    def residuals(p: Array) -> Array:  # p: the logit at 80, the root of gamma, beta
        return np.log(expit(p[0] + (beta or p[2]) * z) + p[1] ** 2) - log_m

    start = [np.interp(80, x, log_m), np.sqrt(m.min() / 2), 0.1][: 2 if beta else 3]
    p, *_, status = leastsq(residuals, start, full_output=True, maxfev=5000)
    if status == 5:
        raise RuntimeError("the search for the parameters did not converge")
    slope = beta or p[2]
    return np.array([np.exp(p[0] - 80 * slope), slope, p[1] ** 2])


@dataclass(frozen=True, repr=False, eq=False)
class LogisticFit:
    """A logistic curve with a background for each year.

    The rate at age x is taken as the force of mortality at exact age x + 1/2.

    Attributes:
        surface: The closed surface, to age 110+.
        ages: The ages that were fitted.
        alpha: The level, which is senescent mortality at exact age 0, by year.
        beta: The slope, by year.
        gamma: The background, by year.
    """

    surface: Surface
    ages: Array
    alpha: pd.Series
    beta: pd.Series
    gamma: pd.Series

    @property
    def observed(self) -> pd.DataFrame:
        """The closed rates at the fitted ages, by year."""
        return self.surface.rates.loc[self.ages]

    @property
    def senescent(self) -> pd.DataFrame:
        """The senescent part of the fitted rates."""
        x = self.ages[:, None] + 0.5
        mu = logistic(x, self.alpha.to_numpy(), self.beta.to_numpy())
        return pd.DataFrame(mu, pd.Index(self.ages, name="age"), self.alpha.index)

    @property
    def fitted(self) -> pd.DataFrame:
        """The fitted rates: the senescent part and the background together."""
        return self.senescent + self.gamma

    @property
    def r2(self) -> pd.Series:
        """The share of the variance of log rates that the curve explains, by year."""
        log_m = np.log(self.observed)
        return self._explained(log_m - log_m.mean()).rename("r2")

    @property
    def r2_uncentred(self) -> pd.Series:
        """The same with squares taken about zero, as in Bongaarts's Table 1."""
        return self._explained(np.log(self.observed)).rename("r2_uncentred")

    def _explained(self, total: pd.DataFrame) -> pd.Series:
        residuals = np.log(self.observed / self.fitted)
        return 1 - (residuals**2).sum() / (total**2).sum()

    def plot(self) -> Any:
        """Draw the three parameters by year; returns the axes."""
        series = {
            "Level α, per 100,000": 1e5 * self.alpha,
            "Slope β": self.beta,
            "Background γ, per 1,000": 1e3 * self.gamma,
        }
        return plots.parameters(series, "Shifting logistic")

    def __repr__(self) -> str:
        return (
            f"LogisticFit: {self.surface.label}, ages {spans(self.ages)}, years "
            f"{spans(self.surface.years)}\n"
            f"mean beta {self.beta.mean():.4f}, mean gamma {self.gamma.mean():.5f}, "
            f"mean R² {self.r2.mean():.4f}"
        )


def _is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(np.isfinite(float(value)))


def _fit_year(m: pd.Series, beta: float | None, label: str) -> Array:
    """One year's parameters, or an error that says why there are none."""
    rates, problem = m.to_numpy(), "the rates do not rise with age as adults' do"
    try:
        with np.errstate(all="ignore"):  # the search may try absurd values
            found = logistic_parameters(m.index.to_numpy() + 0.5, rates, beta)
        if 0 < found[0] < 1 and 0.01 < found[1] < 1 and np.ptp(rates) > 0:
            return found
    except RuntimeError as error:
        problem = str(error)
    raise DataError(
        f"{label}: no logistic curve fits ages {spans(m.index)} in {m.name}, since "
        f"{problem}. Check the units, choose other ages, or leave out that year."
    )


def fit_logistic(
    surface: Surface, ages: tuple[int, int] = (25, 109), beta: float | None = None
) -> LogisticFit:
    """Close the surface, and fit each year at those of `ages` that it has.

    A `beta` that is given is held fixed in every year.
    """
    check_surface(surface, task="The logistic model")
    if beta is not None and not (_is_number(beta) and 0.01 < beta < 1):
        raise DataError(f"beta={beta!r}: give a slope from 0.01 to 1, such as 0.11.")
    closed = surface.close()
    m = closed.select(ages=ages).rates
    if (m.index <= surface.ages[-1]).sum() < 10:
        raise DataError(
            f"Ages {spans(m.index)} are too few to fit, as {surface.label} has data at "
            f"{spans(surface.ages)}. Give ten or more of those."
        )
    rows = [_fit_year(m[year], beta, surface.label) for year in m.columns]
    p = pd.DataFrame(rows, m.columns, ["alpha", "beta", "gamma"])
    return LogisticFit(closed, m.index.to_numpy(), p["alpha"], p["beta"], p["gamma"])


def age_shift(alpha: Array, beta: float) -> Array:
    """Years by which senescent mortality has moved since the first year."""
    return np.log(alpha[0] / alpha) / beta


def mean_age_at_death(mu: Array) -> Array:
    """Life expectancy at birth, for rates by single ages from 0; the last is open."""
    alive = np.exp(mu - np.cumsum(mu, axis=0))
    dying = -np.expm1(-mu)
    dying[-1] = 1
    return (alive * dying / mu).sum(axis=0)


def senescent_rates(m: Array, gamma: Array, curve: Array) -> Array:
    """Observed rates less the background, kept positive with the fitted curve."""
    return np.maximum(m - gamma, np.minimum(curve, m) / 2)


def slide(mu: Array, shift: Array, beta: float) -> Array:
    """A schedule by single ages, moved by each shift: ages by shifts."""
    ages = np.arange(len(mu))
    source = ages[:, None] - shift  # the age whose rate arrives here
    log_mu = np.interp(source, ages, np.log(mu))
    return np.exp(log_mu + beta * np.minimum(source, 0))


def decay_rate(gamma: Array, years: Array) -> float:
    """The background's yearly rate of decline, between the two halves of a period."""
    half = len(years) // 2
    early, late = (max(part.mean(), 1e-12) for part in (gamma[:half], gamma[-half:]))
    return float(np.log(early / late) / (years[-half:].mean() - years[:half].mean()))


def wander(series: Array, years: Array) -> float:
    """A random walk's yearly sigma, from changes over up to ten observations."""
    lag = int(np.clip(len(years) // 3, 1, 10))
    change, elapsed = series[lag:] - series[:-lag], years[lag:] - years[:-lag]
    surprise = change - elapsed * change.sum() / elapsed.sum()
    return float(np.sqrt(np.mean(surprise**2 / elapsed)))


@dataclass(frozen=True, repr=False, eq=False)
class ShiftingLogisticFit:
    """Adult mortality as a background and a senescent schedule that slides.

    Attributes:
        surface: The surface as it was given.
        logistic: The yearly fits, each with its own slope.
        beta: The mean of their slopes.
        shift: Years of age moved since the first year, with the slope held at `beta`.
        gamma: The background, by year.
        senescent: Observed rates less the background, from age 0 by year. Below the
            fitted ages it is the fitted curve.
    """

    surface: Surface
    logistic: LogisticFit
    beta: float
    shift: pd.Series
    gamma: pd.Series
    senescent: pd.DataFrame

    @property
    def senescent_life_expectancy(self) -> pd.Series:
        """Life expectancy at birth under senescent mortality alone, by year."""
        e = mean_age_at_death(self.senescent.to_numpy())
        return pd.Series(e, self.senescent.columns, name="senescent_life_expectancy")

    def forecast(
        self,
        horizon: int,
        *,
        shift: ArrayLike | None = None,
        background: str | float = "constant",
        sigma: float | None = None,
        paths: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """Slide the last year's senescent rates, and add the background.

        Under age 25 the forecast is Lee-Carter's; with fewer than three years of
        data, those ages follow the background instead.

        Args:
            horizon: The number of years ahead.
            shift: Years of age moved by the end of the horizon, at an even pace; or
                one such total for each future year. By default, the trend in
                senescent life expectancy goes on.
            background: "constant"; "decaying", at its past rate; or a yearly rate
                of decline, such as 0.01.
            sigma: The standard deviation of the shift's yearly step, in years of
                age. By default it is estimated, which takes three years of data.
            paths: The number of simulated futures.
            seed: The seed of their random numbers.
        """
        h = future_years(self.surface, horizon, paths) - self.surface.years[-1]
        rng, years = generator(seed), self.surface.years
        rates, first = self.logistic.surface.rates, self.logistic.ages[0]
        young, adult = rates.loc[: first - 1].to_numpy(), rates.loc[first:].to_numpy()
        senescent = self.senescent.to_numpy()[first:, -1]
        rest = adult[:, -1:] - senescent[:, None]  # the background, by age

        # Each moving part is an array of years by paths; column 0 is the central one.
        def walk(central: Array, step: float, drift_se: float = 0.0) -> Array:
            noise = simulate_walk(0.0, step, drift_se, horizon, paths, rng)
            return central[:, None] + np.column_stack([np.zeros(horizon), noise])

        moved = walk(*self._future_shift(h, shift, sigma))
        trends = len(years) >= 3
        spread = wander(np.log(adult[:15].mean(axis=0)), years) if trends else 0.0
        faded = walk(-self._decay(background) * h, spread)
        b, index = np.ones(len(young)), faded
        if trends and len(young) and np.ptp(young, axis=1).any():
            _, b, k = lee_carter_svd(np.log(young))
            if b[b < 0].sum() < -0.05:
                b, k = np.ones(len(young)), np.log(young).mean(axis=0)
                notify(
                    f"{self.surface.label}: under age {first} the rates share no clear "
                    "trend, so all those ages follow their mean."
                )
            drift, step, drift_se = random_walk(k, years)
            index = walk(drift * h, step, drift_se)

        def schedules(when: Any) -> Array:
            aging = slide(senescent, moved[when], self.beta)
            children = young[:, -1:] * np.exp(b[:, None] * index[when])
            return np.vstack([children, aging + rest * np.exp(faded[when])])

        return Forecast(
            self.surface,
            schedules(np.s_[:, 0]),
            lambda i: schedules(np.s_[i, 1:]),
            "Shifting logistic",
        )

    def _future_shift(
        self, h: Array, shift: Any, sigma: float | None
    ) -> tuple[Array, float, float]:
        """The central shift, its yearly sigma and the standard error of its drift."""
        years, label = self.surface.years, self.surface.label
        if sigma is not None and not (_is_number(sigma) and sigma >= 0):
            raise DataError(f"sigma={sigma!r}: give years of age, such as 0.15.")
        drift = step = drift_se = 0.0
        if len(years) >= 3:
            e = self.senescent_life_expectancy.to_numpy()
            drift, step, drift_se = random_walk(e, years)
        elif shift is None:
            raise DataError(
                f"{label} has only {spans(years)}, and a trend takes three years. Say "
                "how far mortality moves by the end of the horizon, as in shift=3."
            )
        central = drift * h if shift is None else _given_shift(shift, h)
        if sigma is not None:
            step, drift_se = sigma, sigma / np.sqrt(max(np.ptp(years), 1))
        elif len(years) < 3:
            notify(
                f"{label}: too few years to measure uncertainty, so the interval has "
                "no width. Give sigma= from a similar population."
            )
        return central, step, drift_se if shift is None else 0.0

    def _decay(self, background: Any) -> float:
        """The yearly rate at which the background is to fall."""
        if _is_number(background) and abs(background) < 1:
            return float(background)
        if str(background) not in ("constant", "decaying"):
            raise DataError(
                f"background={background!r} is not known. Choose 'constant', "
                "'decaying', or a yearly rate of decline, such as 0.01."
            )
        if background == "constant":
            return 0.0
        if len(self.gamma) < 2:
            raise DataError(
                f"{self.surface.label} has one year, which shows no rate of decline. "
                "Give one, as in background=0.01."
            )
        rate = decay_rate(self.gamma.to_numpy(), self.surface.years)
        if rate < 0:
            notify(
                f"{self.surface.label}: the background rose, so it is held constant."
            )
        return max(rate, 0.0)

    def plot(self) -> Any:
        """Draw the shift, senescent life expectancy and the background by year."""
        series = {
            "Shift S, years": self.shift,
            "Senescent life expectancy": self.senescent_life_expectancy,
            "Background γ, per 1,000": 1e3 * self.gamma,
        }
        return plots.parameters(series, "Shifting logistic")

    def __repr__(self) -> str:
        years = self.surface.years
        return (
            f"ShiftingLogisticFit: {self.surface.label}, years {spans(years)}\n"
            f"beta {self.beta:.4f}; in {years[-1]}, shift {self.shift.iloc[-1]:.2f} "
            f"years, gamma {self.gamma.iloc[-1]:.5f}"
        )


def _given_shift(shift: Any, h: Array) -> Array:
    """The reader's shift, as a total for each future year."""
    if _is_number(shift):
        return shift * h / h[-1]
    values = np.asarray(shift, dtype=object)
    if values.shape != h.shape or not all(map(_is_number, values)):
        raise DataError(
            "shift must be the years of age moved by the end of the horizon, or "
            f"{len(h)} such numbers, one for each future year."
        )
    return values.astype(float)


def _check_adults(surface: Surface, gamma: str) -> None:
    """Refuse a surface that starts too late to show its background."""
    check_surface(surface, task="The shifting logistic")
    check_choice("gamma", gamma, ("fitted", "young"))
    if gamma == "young" and surface.ages[0] > 25:
        raise DataError(
            f"gamma='young' needs ages 25–29, and {surface.label} starts at "
            f"{surface.ages[0]}. Use gamma='fitted'."
        )
    if surface.ages[0] > 70:
        raise DataError(
            f"{surface.label} starts at age {surface.ages[0]}, too late to tell "
            "background from senescent mortality. Supply ages from 70 or below."
        )


def fit_shifting_logistic(
    surface: Surface, gamma: str = "fitted"
) -> ShiftingLogisticFit:
    """Split adult mortality into a background and a senescent schedule.

    `gamma` is "fitted", from the logistic, or "young", the mean rate at ages 25–29.
    """
    _check_adults(surface, gamma)
    free = fit_logistic(surface)
    beta = float(free.beta.mean())
    alpha = fit_logistic(free.surface, beta=beta).alpha
    shift = pd.Series(age_shift(alpha.to_numpy(), beta), alpha.index, name="shift")

    first = free.ages[0]
    m = free.surface.rates.loc[first:]
    background = free.gamma if gamma == "fitted" else m.loc[:29].mean().rename("gamma")
    ages = pd.RangeIndex(m.index[-1] + 1, name="age")
    x = ages.to_numpy()[:, None] + 0.5
    mu = logistic(x, free.alpha.to_numpy(), free.beta.to_numpy())
    mu[first:] = senescent_rates(m.to_numpy(), background.to_numpy(), mu[first:])
    senescent = pd.DataFrame(mu, ages, m.columns)
    return ShiftingLogisticFit(surface, free, beta, shift, background, senescent)
