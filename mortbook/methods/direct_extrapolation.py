"""Direct extrapolation.

Generated from chapters/direct-extrapolation.ipynb by `make export`.
Edit the notebook, not this file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import exprel

from mortbook import lifetable, plots, repair, tail
from mortbook.errors import DataError, check_choice, notify, spans
from mortbook.forecast import Forecast, future_years, generator, path_by_year
from mortbook.methods.convergence import (
    check_tau,
    moving_average,
    on_common_years,
    unlike_ends,
)
from mortbook.methods.lee_carter import random_walk, simulate_walk
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def improvement_correlation(log_m: Array) -> Array:
    """Correlations between the yearly changes of log rates, ages by ages."""
    return np.corrcoef(np.diff(log_m))


def trends(log_m: Array, regressor: Array) -> tuple[Array, Array]:
    """Each age's line: its value a at the last year's regressor, and its slope b."""
    b, a = np.polyfit(regressor - regressor[-1], log_m.T, 1)
    return a, b


def residual_correlation(log_m: Array, years: Array) -> Array:
    """Correlations between the deviations from linear trends, ages by ages."""
    a, b = trends(log_m, years)
    return np.corrcoef(log_m - a[:, None] - np.outer(b, years - years[-1]))


def lag_correlation(log_m: Array, lags: int) -> Array:
    """Correlation of same-age changes 1 to `lags` years apart, with ages pooled."""
    change = np.diff(log_m)
    change -= change.mean(axis=1, keepdims=True)
    pairs = [(change[:, lag:], change[:, :-lag]) for lag in range(1, lags + 1)]
    return np.array([np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in pairs])


def slope_envelopes(male: Array, female: Array) -> dict[str, tuple[Array, Array]]:
    """For each sex, lower and upper slopes that never go down with age."""

    def lower(b: Array) -> Array:
        return np.minimum.accumulate(b[::-1])[::-1]

    upper = np.maximum.accumulate
    return {
        "male": (lower(male), upper(np.maximum(male, female))),
        "female": (lower(np.minimum(male, female)), upper(female)),
    }


def blended_slopes(b: Array, b0: Array, horizon: int, tau: float) -> Array:
    """The slope in each future year, from b towards b0; ages by years."""
    shares = exprel(-1 / tau) * np.exp(-np.arange(horizon) / tau)
    return b0[:, None] + np.outer(b - b0, shares)


def follow_targets(
    log_start: Array, slopes: Array, targets: Array, e0_of: Callable[[Array], float]
) -> tuple[Array, Array]:
    """Log rates with each year's target e0, and which years the slopes could reach."""

    def miss(step: float, start: Array, slope: Array, target: float) -> float:
        return e0_of(start + slope * step) - target

    path, reached = [log_start], []
    for slope, target in zip(slopes.T, targets):
        gain = target - e0_of(path[-1])
        limit = 5 * gain
        reached.append(
            abs(gain) < 1e-9 or miss(limit, path[-1], slope, target) * gain > 0
        )
        if not reached[-1]:
            slope, limit = -np.ones_like(slope), 20 * np.sign(gain)
        where = path[-1], slope, target
        step = brentq(miss, 0, limit, where, xtol=1e-9) if abs(gain) >= 1e-9 else 0
        path.append(path[-1] + slope * step)
    return np.column_stack(path[1:]), np.array(reached)


def common_level(log_m: Array) -> Array:
    """Each year's mean log rate, weighted by its bearing on the last year's e0."""
    m = np.exp(log_m[:, -1])
    alive = np.exp(m / 2 - np.cumsum(m))
    weights = m * np.cumsum(alive[::-1])[::-1]
    return weights @ log_m / weights.sum()


def _e0(log_m: Array, data: Surface, a0: str) -> Array:
    """Life expectancy of each column, computed as a `Forecast` computes it."""
    m, ages = np.exp(log_m), data.ages
    if not data.open_age:
        m, ages = tail.extend(m, ages)
    lived = lifetable.person_years(m, ages, data.sex, a0)
    return (lived * lifetable.survivors(m, ages, data.sex, a0)).sum(axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class DirectExtrapolationFit:
    """A line for each age: its last value `a`, slope `b` and long-run slope `b0`.

    Slopes are changes in the log rate per calendar year, or per year of life
    expectancy if that is the `regressor`. `envelopes` holds the lower, central and
    upper long-run slopes, and `surface` the data after any repair.
    """

    a: pd.Series
    b: pd.Series
    b0: pd.Series
    envelopes: pd.DataFrame
    tau: float
    regressor: str
    a0: str
    surface: Surface

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 1000,
        seed: int | None = 0,
        e0: Any = None,
        jump_off: str = "actual",
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        Args:
            e0: With `regressor="e0"`, the life expectancy to reach: a number for the
                last year, a value for each year, or a Series by calendar year. By
                default e0 goes on at the slope of its linear trend. The interval
                lies around this path, and is as wide as if it had been forecast.
            jump_off: Start from the "actual" rates of the last year, or the "fitted".
        """
        data, years = self.surface, future_years(self.surface, horizon, paths)
        check_choice("jump_off", jump_off, ("actual", "fitted"))
        log_m = np.log(data.rates.to_numpy())
        start = log_m[:, -1] if jump_off == "actual" else self.a.to_numpy()
        slopes = blended_slopes(
            self.b.to_numpy(), self.b0.to_numpy(), horizon, self.tau
        )
        if self.regressor == "e0":
            central = self._reach(start, slopes, self._targets(e0, years, log_m), years)
        elif e0 is None:
            central = start[:, None] + np.cumsum(slopes, axis=1)
        else:
            raise DataError("To give a target e0, fit with regressor='e0'.")
        _, sigma, drift_se = random_walk(common_level(log_m), data.years)
        rng = generator(seed)
        errors = np.exp(simulate_walk(0, sigma, drift_se, horizon, paths, rng))
        rates = np.exp(central)
        future = Forecast(
            data,
            rates,
            lambda j: np.outer(rates[:, j], errors[j]),
            "Direct extrapolation",
        )
        future.a0 = self.a0
        return future

    def plot(self) -> Any:
        """Draw a, b and b0; returns the three axes."""
        shown = {"a": self.a, "b": self.b, "b0": self.b0}
        return plots.parameters(shown, "Direct extrapolation")

    def _targets(self, e0: Any, years: Array, log_m: Array) -> Array:
        past = _e0(log_m, self.surface, self.a0)
        if e0 is None:
            pace = np.polyfit(self.surface.years, past, 1)[0]
            targets = past[-1] + pace * np.arange(1, len(years) + 1)
        else:
            targets = path_by_year(e0, years, past[-1], "e0")
        if (outside := (targets < 10) | (targets > 200)).any():
            raise DataError(
                f"{self.surface.label}: the path of e0 is outside 10 to 200 years in "
                f"{spans(years[outside])}. Give another e0, or shorten the horizon."
            )
        return targets

    def _reach(
        self, start: Array, slopes: Array, targets: Array, years: Array
    ) -> Array:
        def e0_of(log_m: Array) -> float:
            return float(_e0(log_m[:, None], self.surface, self.a0)[0])

        log_m, reached = follow_targets(start, slopes, targets, e0_of)
        if not reached.all():
            notify(
                f"{self.surface.label}: the slopes cannot deliver the life expectancy "
                f"of {spans(years[~reached])}, so there all ages change alike."
            )
        return log_m

    def __repr__(self) -> str:
        return (
            f"Direct extrapolation fit (on {self.regressor}, tau={self.tau:g}): "
            f"{self.surface.label}, ages {spans(self.a.index)}, years "
            f"{spans(self.surface.years)}"
        )


def _lines(data: Surface, regressor: str, smooth: bool, a0: str) -> list[Array]:
    """a and b of a repaired surface."""
    log_m, x = np.log(data.rates.to_numpy()), data.years
    if regressor == "e0":
        if data.ages[0] > 0:
            raise DataError(
                f"{data.label} starts at age {data.ages[0]}, so it has no life "
                "expectancy at birth. Give ages from 0, or use regressor='time'."
            )
        x = _e0(log_m, data, a0)
        if np.ptp(x) < 1e-9:
            raise DataError(
                f"{data.label}: life expectancy does not change over these years, so "
                "it cannot be the regressor. Select another period."
            )
    ends = unlike_ends(data)
    return [moving_average(y, ends) if smooth else y for y in trends(log_m, x)]


def _check_sexes(one: Surface, other: Surface) -> None:
    if {one.sex, other.sex} != {"male", "female"}:
        raise DataError(
            f"other_sex needs one male and one female population, not {one.label} and "
            f"{other.label}. Give the opposite sex, or leave it out."
        )


def _partner(surface: Surface, other: Surface) -> Surface:
    """The other sex, repaired, on the ages and within the years of the first."""
    check_surface(other, years=3, task="other_sex")
    _check_sexes(surface, other)
    if np.isin(surface.years, other.years).any():  # years beyond need no notice
        other = other.select(years=(surface.years[0], surface.years[-1]))
    other = on_common_years({0: surface, 1: other}, "The slope of the other sex")[1]
    other = other.split_ages()
    if not np.isin(surface.ages, other.ages).all():
        raise DataError(
            f"{surface.label} has the ages {spans(surface.ages)}, and {other.label} "
            f"only {spans(other.ages)}. Select the same ages for both."
        )
    return repair.for_fitting(other.select(ages=(surface.ages[0], surface.ages[-1])))


def fit_direct_extrapolation(
    surface: Surface,
    other_sex: Surface | None = None,
    tau: float = 20.0,
    regressor: str = "time",
    *,
    estimate: str = "central",
    smooth: bool = True,
    a0: str = lifetable.A0,
) -> DirectExtrapolationFit:
    """Fit a line to each age's log rates, and find slopes that can last.

    Args:
        other_sex: The opposite sex, so that men's long-run slopes are no steeper
            than women's. Without it the envelopes run over age alone.
        tau: The time constant of the move to the long-run slopes, in years.
        regressor: "time", or life expectancy at birth, "e0".
        estimate: The "central" long-run slopes, or those of the "upper" or the
            "lower" bound on mortality.
        smooth: Average a, b and the central slopes over five ages.
        a0: The life table's rule for infants, in the regressor e0 and the forecast.
    """
    check_surface(surface, years=3, task="Direct extrapolation")
    check_tau(tau)
    check_choice("regressor", regressor, ("time", "e0"))
    check_choice("estimate", estimate, ("central", "upper", "lower"))
    check_choice("smooth", smooth, (True, False))
    check_choice("a0", a0, (lifetable.A0, "coale-demeny"))
    data = repair.for_fitting(surface)
    a, b = _lines(data, regressor, smooth, a0)

    by_sex = {"male": b, "female": b}
    if other_sex is not None:
        other = _partner(data, other_sex)
        by_sex[other.sex] = _lines(other, regressor, smooth, a0)[1]
    lower, upper = slope_envelopes(**by_sex)["male" if data.sex == "male" else "female"]
    middle = (lower + upper) / 2
    central = moving_average(middle) if smooth else middle

    ages = data.rates.index
    bounds = pd.DataFrame({"lower": lower, "central": central, "upper": upper}, ages)
    labelled = pd.Series(a, ages), pd.Series(b, ages), bounds[estimate]
    return DirectExtrapolationFit(*labelled, bounds, float(tau), regressor, a0, data)


def highest_younger(m: Array) -> tuple[Array, Array]:
    """At each age, the highest rate so far and its row; ages by years."""
    peak = np.maximum.accumulate(m, axis=0)
    rows = np.where(m == peak, np.arange(len(m))[:, None], 0)
    return peak, np.maximum.accumulate(rows, axis=0)


def _adults(source: Any, ages: tuple[int, int]) -> tuple[Surface, pd.Series]:
    """The chosen ages, and where each row ends; an open group never does."""
    surface = source.surface if isinstance(source, Forecast) else source
    if not isinstance(surface, Surface):
        raise DataError(
            f"The check needs a Forecast or a Surface, not a {type(source).__name__}. "
            "For a fit, pass fit.forecast(horizon); for a table, mb.Surface(table)."
        )
    top = np.inf if surface.open_age else surface.last_age + 1
    ends = pd.Series([*surface.ages[1:], top], surface.ages)
    surface = surface.select(ages=ages)
    if not (surface.rates > 0).all(axis=None):
        raise DataError(
            f"{surface.label} has zero or missing rates at these ages, which cannot "
            "be compared. Fill them with .close(), or choose other ages."
        )
    return surface, ends


def _listed(
    kind: str, ratio: pd.DataFrame, against: Array, limit: float
) -> pd.DataFrame:
    """A row for each cell whose ratio is under the limit."""
    i, j = np.nonzero(ratio.to_numpy() < limit)
    place = {"year": ratio.columns[j], "age": ratio.index[i], "against": against[i, j]}
    return pd.DataFrame({"kind": kind, **place, "ratio": ratio.to_numpy()[i, j]})


def find_crossovers(
    forecast: Forecast | Surface,
    other_sex: Forecast | Surface | None = None,
    ages: tuple[int, int] = (30, 100),
    tolerance: float = 0.0,
) -> pd.DataFrame:
    """Where and when central rates are in the wrong order; empty if nowhere.

    There is a row for each `year` and `age` of two `kind`s. In an "age" row, the rate
    in `forecast` is below that at the younger age `against`. In a "sex" row, men's
    rate is below women's at the same age. `ratio` is the rate that should be the
    higher, over the other.

    Args:
        other_sex: The opposite sex, compared in the years and ages that both have.
            A group, such as 85+, is compared only with the same group.
        ages: The first and the last age to look at.
        tolerance: Ignore shortfalls up to this share, such as 0.05.
    """
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise DataError(f"tolerance={tolerance!r}: give a share from 0 to below 1.")
    (own, ends), limit = _adults(forecast, ages), 1 - float(tolerance) - 1e-12
    peak, rows = highest_younger(own.rates.to_numpy())
    found = [_listed("age", own.rates / peak, own.ages[rows], limit)]
    if other_sex is not None:
        other, other_ends = _adults(other_sex, ages)
        _check_sexes(own, other)
        men, women = (own, other) if own.sex == "male" else (other, own)
        male, female = men.rates.align(women.rates, join="inner")
        alike = ends[male.index].to_numpy() == other_ends[male.index].to_numpy()
        male, female = male[alike], female[alike]
        if male.empty:
            raise DataError(
                f"The two sexes have no years or no ages in common: {own!r} and "
                f"{other!r}. Give both over the same years and age groups."
            )
        same_age = np.broadcast_to(male.index.to_numpy()[:, None], male.shape)
        found.append(_listed("sex", male / female, same_age, limit))
    return pd.concat(found).sort_values(["kind", "year", "age"], ignore_index=True)
