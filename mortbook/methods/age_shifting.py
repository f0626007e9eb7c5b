"""Age-shifting Lee-Carter.

Generated from chapters/age-shifting.ipynb by `make export`.
Edit the notebook, not this file.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_expit

from mortbook import plots
from mortbook.errors import DataError, check_choice, check_count, notify, spans
from mortbook.forecast import Forecast, future_years, generator
from mortbook.methods.lee_carter import random_walk, simulate_walk
from mortbook.methods.shifting_logistic import fit_logistic, mean_age_at_death, wander
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def leading_factor(log_m: Array, recent: Array) -> tuple[Array, Array, Array]:
    """Lee-Carter's a, b and k, with a as the mean of the years marked recent."""
    a = log_m[:, recent].mean(axis=1)
    u, d, vt = np.linalg.svd(log_m - a[:, None], full_matrices=False)
    return a, u[:, 0] / u[:, 0].sum(), d[0] * vt[0] * u[:, 0].sum()


def hinge(s: Array, beta: Array, s0: float, beta0: float, b2: float) -> Array:
    """The age that has the senescent mortality of age b2 in the base year."""
    return s + beta0 / beta * (b2 - s0)


def age_map(ages: Array, source: tuple, target: tuple) -> Array:
    """Carry three source ages to three target ages, along straight lines.

    Outside them the slope is 1. Swap source and target for the inverse.
    """
    (y1, y2, y3), (x1, x2, x3) = source, target
    return (
        x1
        + np.minimum(ages - y1, 0)
        + (x2 - x1) * np.clip((ages - y1) / (y2 - y1), 0, 1)
        + (x3 - x2) * np.clip((ages - y2) / (y3 - y2), 0, 1)
        + np.maximum(ages - y3, 0)
    )


def read_at(log_m: Array, x: Array, at: Array, s: Array, beta: Array) -> Array:
    """Each column of log rates, known at the exact ages x, read at other ages.

    Past the last age, the rates rise as a logistic of midpoint s and slope beta.
    """
    place = np.clip(at - x[0], 0, len(x) - 1)
    below = np.minimum(place.astype(int), len(x) - 2)
    low, high = (np.take_along_axis(log_m, below + i, axis=0) for i in (0, 1))
    beyond = np.maximum(at, x[-1])
    tail = log_expit(beta * (beyond - s)) - log_expit(beta * (x[-1] - s))
    return low + (place - below) * (high - low) + tail


SHAPES = {
    "exp": lambda t, c3: np.exp(-t / c3),
    "log": lambda t, c3: np.log(t + c3),
    "linear": lambda t, c3: t + 0 * c3,
}
C3 = np.geomspace(1, 10_000, 1000)  # years; at the top, both curves are straight


def fit_curve(shape: str, t: Array, k: Array, at: Array) -> tuple[Array, Array]:
    """Fit c1 + c2·shape(t, c3) to each column of k; give its values `at`, and c3."""
    g = SHAPES[shape](t[:, None], C3)
    centred = g - g.mean(axis=0)
    spread = (centred**2).sum(axis=0)[:, None]
    c2 = centred.T @ k / spread  # a slope for every c3 and every column of k
    best = np.argmax(c2**2 * spread, axis=0)  # the one that explains most
    ahead = SHAPES[shape](at[:, None], C3[best]) - g.mean(axis=0)[best]
    return k.mean(axis=0) + c2[best, np.arange(len(best))] * ahead, C3[best]


def trend_curve(trend: str, t: Array, k: Array, at: Array) -> Array:
    """The mean of the curves that `trend` names, such as "exp-log"."""
    return np.mean([fit_curve(name, t, k, at)[0] for name in trend.split("-")], axis=0)


def bootstrap_curves(
    trend: str, t: Array, k: Array, at: Array, rng: np.random.Generator
) -> Array:
    """The trend fitted again to 2,000 redrawn copies of one series k."""
    fitted = trend_curve(trend, t, k[:, None], t)
    residuals = k - fitted[:, 0]
    return trend_curve(trend, t, fitted + rng.choice(residuals, (len(t), 2000)), at)


def _corners(s: Any, beta: Any, s0: float, beta0: float, b1: float, b2: float) -> tuple:
    """The three ages that b1, b2 and s0 map to, kept at least a year apart."""
    middle = np.maximum(hinge(s, beta, s0, beta0, b2), b1 + 1)
    return b1, middle, np.maximum(s, middle + 1)


@dataclass(frozen=True, repr=False, eq=False)
class AgeShiftingFit:
    """Lee-Carter on rates that have been moved to the age scale of the last year.

    Attributes:
        surface: The surface as it was given.
        s: The exact age at which the logistic reaches 1/2, by year.
        beta: The logistic's slope, by year.
        shifted: The closed rates, by age on the last year's scale and by year.
        a: The mean shifted log rate of the last five calendar years.
        b: The response of each shifted age to the index; it sums to 1.
        k: The index, by year.
        trend: The curve that carries k forward, after any fallback.
        b1: The age up to which nothing is shifted.
        b2: The age from which the shift applies in full.
    """

    surface: Surface
    s: pd.Series
    beta: pd.Series
    shifted: pd.DataFrame
    a: pd.Series
    b: pd.Series
    k: pd.Series
    trend: str
    b1: float
    b2: float

    @property
    def fitted(self) -> pd.DataFrame:
        """The model's rates for the years of the data, at their own ages."""
        k, s, beta = (each.to_numpy() for each in (self.k, self.s, self.beta))
        rates = self._rates(self.a.to_numpy(), k, s, beta)
        return pd.DataFrame(rates, self.a.index, self.k.index)

    def schedule(self, k: float) -> pd.Series:
        """The rates to 110+ at any index, with S on its regression line."""
        if isinstance(k, bool) or not isinstance(k, Real) or not np.isfinite(k):
            raise DataError(f"k={k!r}: give one value of the index, such as -50.")
        index = np.array([float(k)])
        s = np.polyval(np.polyfit(self.k, self.s, 1), index)
        with np.errstate(over="ignore"):
            rates = self._rates(self.a.to_numpy(), index, s, self._recent_beta)
        if not (np.isfinite(rates) & (rates > 0)).all():
            raise DataError(
                f"k={k!r} gives rates of zero or infinity. Give a value nearer to the "
                f"fitted ones, {self.k.min():.0f} to {self.k.max():.0f}."
            )
        return pd.Series(rates[:, 0], self.a.index)

    def variants(self, horizon: int, seed: int = 0) -> pd.DataFrame:
        """The trend of k from the last year on, and its 99% bootstrap interval.

        The columns are named for the level of mortality: low, medium and high.
        Where the old gained as k rose, "low" is the upper end of the interval.
        """
        medium = self._curve(horizon)
        t, rng = self.surface.years - self.surface.years[0], generator(seed)
        at = t[-1] + np.arange(horizon + 1)
        curves = bootstrap_curves(self.trend, t, self.k.to_numpy(), at, rng)
        low, high = np.quantile(curves, [0.005, 0.995], axis=1)
        lives = [
            mean_age_at_death(self.schedule(k[-1]).to_numpy()) for k in (low, high)
        ]
        if lives[0] < lives[1]:
            low, high = high, low
        years = pd.Index(self.surface.years[0] + at, name="year")
        return pd.DataFrame({"low": low, "medium": medium, "high": high}, years)

    def forecast(
        self,
        horizon: int,
        *,
        variant: str = "medium",
        jump_off: str = "actual",
        paths: int = 1000,
        seed: int = 0,
    ) -> Forecast:
        """Carry k along its trend and S with it, and undo the age map.

        Args:
            horizon: The number of years ahead.
            variant: "medium", or "high" or "low" mortality. The variants show how
                well the trend is fitted, and are not a forecast interval.
            jump_off: "actual" starts from the last year's rates. "fitted", as in
                the paper, starts from a, the trend of k and the regression of S.
            paths: The number of simulated futures, which give the interval.
            seed: The seed of their random numbers, and of the variants' bootstrap.
        """
        future_years(self.surface, horizon, paths)
        check_choice("variant", variant, ("low", "medium", "high"))
        check_choice("jump_off", jump_off, ("actual", "fitted"))
        k = self._curve(horizon)
        if variant != "medium":
            k = self.variants(horizon, seed)[variant].to_numpy()
        slope, s = np.polyfit(self.k, self.s, 1)
        a, beta = self.a.to_numpy(), self._recent_beta
        if jump_off == "actual":
            a, k = np.log(self.shifted.to_numpy()[:, -1]), k - k[0]
            s, beta = self.s.iloc[-1], self.beta.iloc[-1]
        k = k[1:]
        k_error, s_error = self._errors(slope, horizon, paths, seed)

        def simulate(j: int) -> Array:
            index = k[j] + k_error[j]
            return self._rates(a, index, s + slope * index + s_error[j], beta)

        central = self._rates(a, k, s + slope * k, beta)
        return Forecast(self.surface, central, simulate, "Age-shifting")

    def plot(self) -> Any:
        """Draw the midpoint, b and k; returns the three axes."""
        series = {"Midpoint S": self.s, "b": self.b, "k": self.k}
        return plots.parameters(series, "Age-shifting")

    @property
    def _recent_beta(self) -> float:
        return float(self.beta.loc[self.surface.years[-1] - 4 :].mean())

    def _curve(self, horizon: int) -> Array:
        check_count("horizon", horizon)
        t, k = self.surface.years - self.surface.years[0], self.k.to_numpy()[:, None]
        return trend_curve(self.trend, t, k, t[-1] + np.arange(horizon + 1))[:, 0]

    def _errors(self, slope: float, horizon: int, paths: int, seed: int) -> tuple:
        """Random walks for k, and for the part of the shift that k does not carry."""
        years, rng = self.surface.years, generator(seed)
        k, span = self.k.to_numpy(), np.ptp(years)
        sigma = wander(k, years)
        k_error = simulate_walk(0, sigma, sigma / np.sqrt(span), horizon, paths, rng)
        # The age with a logit of −3, a death rate near 5%, is among the deaths.
        missed = (self.s - 3 / self.beta).to_numpy() - slope * k
        sigma, drift = wander(missed, years), random_walk(missed, years)[0]
        drift_se = np.hypot(sigma / np.sqrt(span), drift)
        return k_error, simulate_walk(0, sigma, drift_se, horizon, paths, rng)

    def _rates(self, a: Array, k: Array, s: Array, beta: Any) -> Array:
        """Rates at their own ages, a column for each pair of k and s."""
        x, s0, beta0 = (
            self.a.index.to_numpy() + 0.5,
            self.s.iloc[-1],
            self.beta.iloc[-1],
        )
        own = _corners(s, beta, s0, beta0, self.b1, self.b2)
        y = age_map(x[:, None], own, (self.b1, self.b2, s0))
        log_m = a[:, None] + np.outer(self.b, k)
        return np.exp(read_at(log_m, x, y, s0, beta0))

    def __repr__(self) -> str:
        return (
            f"AgeShiftingFit: {self.surface.label}, years {spans(self.k.index)}\n"
            f"midpoint from {self.s.iloc[0]:.1f} to {self.s.iloc[-1]:.1f}, "
            f"trend {self.trend}"
        )


def _check_arguments(surface: Surface, trend: str, b1: float, b2: float) -> None:
    check_surface(surface, years=5, task="The age-shifting model")
    check_choice("trend", trend, ("exp-log", "linear", "exp", "log"))
    numbers = all(isinstance(b, Real) and not isinstance(b, bool) for b in (b1, b2))
    if not (numbers and 1 <= b1 <= b2 - 5 <= 75):
        raise DataError(
            f"b1={b1!r}, b2={b2!r}: give ages from 1 to 80, with b2 at least five "
            "years above b1, such as 25 and 50."
        )
    if surface.ages[0] > b1:
        raise DataError(
            f"{surface.label} starts at age {surface.ages[0]}, and the age-shifting "
            f"model takes its index from the ages that do not shift, up to b1={b1}. "
            "Supply younger ages, or use fit_shifting_logistic."
        )


def _checked_corners(
    s: pd.Series, beta: pd.Series, b1: float, b2: float, label: str
) -> tuple:
    """Each year's corners, with a notice where the map would have run backwards."""
    s0, beta0 = s.iloc[-1], beta.iloc[-1]
    if s0 < b2 + 1:
        raise DataError(
            f"{label}: senescent mortality reaches 1/2 at age {s0:.0f} in "
            f"{s.index[-1]}, which is not above b2={b2}. Check the units of the rates."
        )
    own = _corners(s.to_numpy(), beta.to_numpy(), s0, beta0, b1, b2)
    if (held := own[1] <= b1 + 1).any():
        notify(
            f"{label}: in {spans(s.index[held])} the age map would carry b2={b2} to "
            f"b1={b1} or near it, so it stops at {b1 + 1}. Select later years, or "
            "raise b2."
        )
    return own


def _usable_trend(trend: str, k: pd.Series, s: pd.Series, label: str) -> str:
    """The trend, or a line where it cannot be fitted; and a word on S against k."""
    t, problems = (k.index - k.index[0]).to_numpy(), []
    column = k.to_numpy()[:, None]
    pace, link = np.polyfit(t, k, 1)[0], k.corr(s) if np.ptp(s) else 0.0
    if trend != "linear":
        c3 = np.array([fit_curve(name, t, column, t)[1] for name in trend.split("-")])
        if pace >= 0 or (c3 == C3[-1]).all():
            why = "rose" if pace >= 0 else "fell without slowing"
            problems.append(
                f"k {why}, so the {trend} curve cannot be fitted and a straight line "
                "is used"
            )
            trend = "linear"
    if link * pace < 0:
        problems.append("the midpoint S fell, and is forecast to go on falling")
    if link**2 < 0.5:
        problems.append("k explains under half of the variance of S")
    if problems:
        notify(f"{label}: {'; '.join(problems)}.")
    return trend


def fit_age_shifting(
    surface: Surface, trend: str = "exp-log", b1: float = 25, b2: float = 50
) -> AgeShiftingFit:
    """Move every year to the last year's age scale, and fit Lee-Carter there.

    `trend` carries k forward: "exp", "log", their mean "exp-log", or "linear".
    Nothing is shifted up to age `b1`, and the shift is in full from age `b2`.
    """
    _check_arguments(surface, trend, b1, b2)
    curves = fit_logistic(surface)
    beta, m = curves.beta, curves.surface.rates
    s = (-np.log(curves.alpha) / beta).rename("s")
    if np.ptp(np.log(m.to_numpy()), axis=1).max() < 1e-9:
        raise DataError(f"{surface.label} is the same in every year. Check the source.")

    x, own = m.index.to_numpy() + 0.5, _checked_corners(s, beta, b1, b2, surface.label)
    at = age_map(x[:, None], (b1, b2, s.iloc[-1]), own)
    log_m = read_at(np.log(m.to_numpy()), x, at, s.to_numpy(), beta.to_numpy())
    a, b, k = leading_factor(log_m, surface.years > surface.years[-1] - 5)

    shifted, index = pd.DataFrame(np.exp(log_m), *m.axes), pd.Series(k, m.columns)
    trend = _usable_trend(trend, index, s, surface.label)
    by_age = pd.Series(a, m.index), pd.Series(b, m.index)
    return AgeShiftingFit(surface, s, beta, shifted, *by_age, index, trend, b1, b2)
