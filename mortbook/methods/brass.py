"""Brass and X(M) bounds.

Generated from chapters/brass.ipynb by `make export`.
Edit the notebook, not this file.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.optimize.elementwise import find_root
from statsmodels.regression.linear_model import WLS

from mortbook import lifetable, plots, repair, tail
from mortbook.errors import DataError, check_choice, check_member, notify, quiet, spans
from mortbook.forecast import Forecast, future_years, generator, path_by_year
from mortbook.methods.lee_carter import random_walk, simulate_walk
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def logit(lx: Array) -> Array:
    """Half the log odds of having died, for survivors with a radix of 1."""
    return 0.5 * np.log((1 - lx) / lx)


def brass_parameters(lx: Array, standard: Array) -> tuple[Array, Array]:
    """Least-squares α and β for each column of survivors, ages by years."""
    beta, alpha = np.polyfit(logit(standard), logit(lx), 1)
    return alpha, beta


def brass_rates(m: Array, alpha: Array | float, beta: float = 1.0) -> Array:
    """The rates whose logits are α + β times those of the standard rates m."""
    hazard = np.cumsum(m, axis=0)
    logits = 0.5 * (hazard + np.log(-np.expm1(-hazard)))  # ½ log(e^H − 1)
    new_hazard = np.logaddexp(0, 2 * (alpha + beta * logits))
    return np.diff(new_hazard, axis=0, prepend=0)


Summary = Callable[[Array], Array]


def solve_alpha(m: Array, e0: Array, expectancy: Summary) -> Array:
    """The α that takes each column of m to its e0; NaN if none from −3 to 3 does."""

    def miss(alpha: Array, column: Array) -> Array:
        return expectancy(brass_rates(m[:, column], alpha)) - e0[column]

    limits = np.full(len(e0), -3.0), np.full(len(e0), 3.0)
    columns = np.arange(len(e0))
    return find_root(miss, limits, args=(columns,), tolerances={"xatol": 1e-10}).x


def moving_mean(values: Array, labels: Array) -> Array:
    """The mean of each row and the pairs of rows 1, 2 and 3 years either side."""
    total, count = values.astype(float), np.ones((len(labels), 1))
    for step in (1, 2, 3):
        sides = labels + np.array([[-step], [step]])
        rows = np.searchsorted(labels[:-1], sides)
        pair = (labels[rows] == sides).all(axis=0)  # both rows are there
        total[pair] += values[rows[:, pair]].sum(axis=0)
        count[pair] += 2
    return total / count


def smooth(values: Array, ages: Array, years: Array) -> Array:
    """The mean over a window of at most 7 ages by 7 years."""
    return moving_mean(moving_mean(values, ages).T, years).T


def crossing_age(log_m: Array, ages: Array, level: float) -> Array:
    """The exact age at which each column last rises through the level, or NaN."""
    gap, columns = log_m - np.log(level), np.arange(log_m.shape[1])
    rises = (gap[:-1] < 0) & (gap[1:] >= 0)
    below = len(rises) - 1 - rises[::-1].argmax(axis=0)
    nearest = below + (gap[below + 1, columns] < -gap[below, columns])
    rows = np.clip(nearest, 1, len(ages) - 2) + np.array([[-1], [0], [1]])
    x, y = ages[rows] + 0.5, gap[rows, columns]
    dy = y - y.mean(axis=0)
    slope = (x * dy).sum(axis=0) / np.maximum((dy**2).sum(axis=0), 1e-300)
    age = np.clip(x.mean(axis=0) - slope * y.mean(axis=0), x[0], x[2])
    return np.where(rises.any(axis=0), age, np.nan)


LEVELS = (0.0125, 0.025, 0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)


def _positive(name: str, values: Any) -> Array:
    """One or more finite, positive numbers, as an array."""
    array = np.asarray(values, dtype=object)
    kinds = {np.asarray(value).dtype.kind for value in array.flat}
    if array.ndim > 1:
        raise DataError(f"{name} has the shape {array.shape}. Give a number or a list.")
    if kinds and kinds <= set("iuf") and not any(map(np.ndim, array.flat)):
        array = array.astype(float)
        if (np.isfinite(array) & (array > 0)).all():
            return array
    raise DataError(f"{name}={values!r}: give finite numbers above zero.")


def age_at_rate(
    surface: Surface, levels: Any = LEVELS, mean: str = "geometric"
) -> pd.DataFrame:
    """X(M), the age at which the smoothed rate reaches each level: years by levels.

    A rate stands at the middle of its year of age. A level that is not reached from
    age 10 to the last single age is NaN; one reached twice gives the later age.

    Args:
        mean: Smooth the log rates ("geometric") or, as the paper does, the rates
            themselves ("arithmetic").
    """
    check_surface(surface, task="X(M)")
    check_choice("mean", mean, ("geometric", "arithmetic"))
    levels = pd.unique(_positive("levels", levels).ravel())
    found = _crossings(surface, repair.for_fitting(surface), levels, mean)
    return pd.DataFrame(found, surface.rates.columns, pd.Index(levels, name="level"))


def _crossings(surface: Surface, data: Surface, levels: Array, mean: str) -> Array:
    """X(M) from the repaired data, on the surface's own single ages."""
    if surface.abridged:
        with quiet():  # the repair has reported this
            surface = surface.split_ages()
    used = (surface.ages >= 10) & (surface.ages <= surface.ages[-1] - surface.open_age)
    if used.sum() < 3:
        raise DataError(
            f"{surface.label} has the ages {spans(surface.ages)}. X(M) needs three or "
            "more single ages from 10 upwards."
        )
    ages = surface.ages[used]
    m = data.rates.to_numpy()[np.flatnonzero(used)]
    if mean == "geometric":
        log_m = smooth(np.log(m), ages, surface.years)
    else:
        log_m = np.log(smooth(m, ages, surface.years))
    found = np.transpose([crossing_age(log_m, ages, level) for level in levels])
    # A repaired tail must not supply a level that the data never reach.
    highest = np.nan_to_num(surface.rates.to_numpy()[used]).max(axis=0)
    return np.where(highest[:, None] >= levels, found, np.nan)


def roughness(x: Array, years: Array) -> Array:
    """X(M) less the mean of the years either side; NaN where one of them is absent."""
    rough = np.full(x.shape, np.nan)
    inner = np.flatnonzero(years[2:] - years[:-2] == 2) + 1
    rough[inner] = x[inner] - (x[inner - 1] + x[inner + 1]) / 2
    return rough


def _complete(surface: Surface, task: str) -> Surface:
    """Positive rates from birth to 110+, with the least repair."""
    check_surface(surface, task=task)
    if surface.ages[0] != 0:
        raise DataError(
            f"{task} is driven by life expectancy at birth, and {surface.label} starts "
            f"at age {surface.ages[0]}. Supply rates from age 0."
        )
    return repair.for_fitting(surface) if surface.ages[-1] >= 110 else surface.close()


def _observe_one(surface: Surface, data: Surface, levels: Array) -> pd.DataFrame:
    ages, years, m = data.ages, data.years[:, None], data.rates.to_numpy()
    x = _crossings(surface, data, levels, "arithmetic")
    e = lifetable.expectancies(m, ages, data.sex)
    log_m = np.log(smooth(m[10:], ages[10:], data.years))
    start = np.where(x > 31, np.maximum(x - 20, 30), np.nan)
    earlier = [np.interp(s, ages[10:] + 0.5, each) for s, each in zip(start, log_m.T)]
    columns = {"year": years, "level": levels, "X": x}
    columns |= {"e0": e[0][:, None], "e30": e[30][:, None]}
    columns["roughness"] = roughness(x, data.years)
    columns["aging"] = (np.log(levels) - np.array(earlier)) / (x - start)
    columns["remaining"] = np.array([np.interp(s, ages, ex) for s, ex in zip(x, e.T)])
    flat = {name: np.broadcast_to(v, x.shape).ravel() for name, v in columns.items()}
    return pd.DataFrame({"population": surface.name, "sex": surface.sex} | flat)


def observe(surfaces: Any, levels: Any = LEVELS) -> pd.DataFrame:
    """A row for each surface, year and level that is reached.

    Beside X, e0 and e30 stand X's `roughness`, the rate of `aging` over the twenty
    years of age before X, and the life expectancy `remaining` at X.
    """
    if isinstance(surfaces, Mapping):
        surfaces = surfaces.values()
    single = isinstance(surfaces, pd.DataFrame) or not np.iterable(surfaces)
    surfaces = [surfaces] if single else list(surfaces)
    if not surfaces:
        raise DataError("There are no surfaces. Give a list or a dict of them.")
    levels = np.unique(_positive("levels", levels))
    parts, repaired = [], 0
    with quiet():
        for surface in surfaces:
            data = _complete(surface, "A bound on X(M)")
            repaired += not data.rates.equals(surface.rates)
            parts.append(_observe_one(surface, data, levels))
    if repaired:
        notify(
            f"Closed the oldest ages, split age groups or filled gaps in {repaired} of "
            f"{len(surfaces)} surfaces. Call .close() on one to see the details."
        )
    return pd.concat(parts).dropna(subset="X").reset_index(drop=True)


def compression_floor(e0: Array, level: float, aging: float, remaining: float) -> Array:
    """The X(M) at which a Gompertz curve with this rate of aging yields e0."""
    ages = np.linspace(0, 150, 601)[:, None]
    x = ages[1:, 0]  # the candidates for X
    hazard = level / aging * np.exp(-aging * x) * np.expm1(aging * np.minimum(ages, x))
    alive = np.exp(-hazard)  # stays at its value at X from there on
    before_x = trapezoid(alive, ages, axis=0) - alive[-1] * (150 - x)
    return np.interp(e0, before_x + alive[-1] * remaining, x)


def windows(e0: Array, x: Array, statistic: str = "min") -> pd.DataFrame:
    """The least (or the "mean") X within a year of each whole e0, and the count n."""
    centres = np.arange(np.floor(e0.min()), np.ceil(e0.max()) + 1)
    near = pd.DataFrame(np.where(abs(e0[:, None] - centres) <= 1, x[:, None], np.nan))
    found = pd.DataFrame({"e0": centres, "X": near.agg(statistic), "n": near.count()})
    return found[found["n"] >= 5]


def slope_limits(a: float, b: float) -> Array:
    """The two life expectancies between which the slope lies from 0 to 1."""
    return np.sort(70 + (np.array([0, 1]) - a) / (2 * (b or 1e-12)))


def bound(e0: Array, intercept: float, a: float, b: float) -> Array:
    """The quadratic in e0 − 70, carried on along its tangents outside the limits."""
    z = np.clip(e0, *slope_limits(a, b)) - 70
    return intercept + a * z + b * z**2 + (a + 2 * b * z) * (e0 - 70 - z)


def fit_curve(e0: Array, x: Array, n: Array) -> Any:
    """Weighted least squares for the bound, tails included; a statsmodels result."""
    fit = WLS(x, np.vander(e0 - 70, 3, increasing=True), weights=n).fit()
    params = fit.params
    for _ in range(500):
        _, a, b = params
        z = np.clip(e0, *slope_limits(a, b)) - 70
        tails = (a + 2 * b * z) * (e0 - 70 - z)
        if len(np.unique(z)) < 3:
            break
        fit = WLS(x - tails, np.vander(z, 3, increasing=True), weights=n).fit()
        if np.allclose(fit.params, params, rtol=0, atol=1e-8):
            return fit
        params = (params + fit.params) / 2  # half steps do not overshoot
    raise ArithmeticError("No curve with a slope from 0 to 1 fits these points.")


# Ediev (2014), Table 1: the intercept, a and b at each level.
_TABLE_1 = {
    "all": {
        0.0125: (52.1, 1.032, 0.014305),
        0.025: (60.43, 0.8171, 0.017178),
        0.05: (69.34, 0.6189, 0.013698),
        0.1: (77.34, 0.4365, 0.009278),
        0.2: (84.66, 0.3435, 0.007441),
        0.25: (87.15, 0.3143, 0.006727),
        0.3: (89.3, 0.3015, 0.006425),
        0.35: (91.31, 0.2986, 0.006432),
        0.4: (92.97, 0.2952, 0.006647),
    },
    "low-mortality": {
        0.0125: (55.16, 0.8468, 0.006216),
        0.025: (62.33, 0.6866, 0.011487),
        0.05: (69.94, 0.5544, 0.01149),
        0.1: (77.64, 0.434, 0.008408),
        0.2: (85.1, 0.3523, 0.006849),
        0.25: (87.59, 0.3245, 0.006315),
        0.3: (89.7, 0.3088, 0.006018),
        0.35: (91.61, 0.3011, 0.006026),
        0.4: (93.28, 0.2973, 0.006085),
    },
}


@dataclass(frozen=True, repr=False, eq=False)
class LowerBounds:
    """Curves of X(M) against life expectancy at birth, one for each level.

    `table` has a row for each level: `intercept`, `a` and `b` of the quadratic in
    e0 − 70, and the range `e0_from` to `e0_to` in which it holds. A fit adds the
    coefficients' standard errors, `r2`, and `x_se`, the standard error of X(M), which
    is NaN without consecutive years. It keeps its `points` and `windows` too.
    """

    table: pd.DataFrame
    source: str
    points: pd.DataFrame | None = None
    windows: pd.DataFrame | None = None

    def predict(self, level: float, e0: Any) -> Any:
        """The curve's age at one level, for one life expectancy or for several."""
        if np.ndim(level):
            raise DataError(f"level={level!r}: give one level at a time.")
        check_choice("level", level, self.table.index.tolist())
        row = self.table.loc[level]
        ages = bound(_positive("e0", e0), row["intercept"], row["a"], row["b"])
        return pd.Series(ages, e0.index) if isinstance(e0, pd.Series) else ages

    def plot(self, ax: Any = None) -> Any:
        """Draw every level's curve for e0 from 45 to 100; returns the axes."""
        e0 = pd.Series(range(45, 101), range(45, 101))
        curves = {f"M = {m:g}": self.predict(m, e0) for m in self.table.index}
        ax = plots.schedules(pd.DataFrame(curves), ax)
        ax.set(yscale="linear", xlabel="Life expectancy at birth", ylabel="X(M)")
        return ax

    def __repr__(self) -> str:
        levels = ", ".join(f"{level:g}" for level in self.table.index)
        return f"Curves of X(M): {self.source}; levels {levels}"


def _table(rows: Mapping[float, Any]) -> pd.DataFrame:
    full = {level: [*row, *slope_limits(*row[1:])] for level, row in rows.items()}
    columns = ["intercept", "a", "b", "e0_from", "e0_to"]
    return pd.DataFrame(full, columns).T.rename_axis("level")


def published_bounds(populations: str = "low-mortality") -> LowerBounds:
    """Table 1 of Ediev (2014), for "low-mortality" or for "all" populations."""
    check_choice("populations", populations, _TABLE_1)
    source = f"Ediev (2014), {populations} populations"
    return LowerBounds(_table(_TABLE_1[populations]), source)


def fit_lower_bounds(
    surfaces: Any,
    levels: Any = LEVELS[:-1],
    statistic: str = "min",
) -> LowerBounds:
    """Fit a curve of X(M) against e0, at each level, to a list or dict of surfaces.

    Rates are smoothed by the paper's arithmetic mean. An X(M) under age 30 is left
    out: it marks a war or an epidemic, not old age.

    Args:
        surfaces: The surfaces, or the `points` of an earlier fit.
        statistic: "min" for the lower bound, or "mean" for the average path.
    """
    check_choice("statistic", statistic, ("min", "mean"))
    levels = np.unique(_positive("levels", levels))
    needed = {"level", "X", "e0", "roughness"}
    gathered = isinstance(surfaces, pd.DataFrame) and needed <= set(surfaces)
    points = surfaces if gathered else observe(surfaces, levels)
    if gathered and (absent := sorted(set(levels) - set(points["level"]))):
        raise DataError(
            f"These points do not hold the level {absent[0]:g}. Give the surfaces "
            "themselves, or choose `levels` from those that the points hold."
        )
    points = points[points["X"] >= 30]
    rows, extra, found = {}, {}, []
    for level in levels:
        own = points[points["level"] == level]
        e0, x = own["e0"].to_numpy(), own["X"].to_numpy()
        if not len(own) or len(cut := windows(e0, x, statistic)) < 6:
            raise DataError(
                f"{len(own)} life tables reach the level {level:g}. A curve needs five "
                "or more of them around each of six whole life expectancies. Add "
                "populations or years, or leave out that level."
            )
        try:
            fit = fit_curve(*cut.to_numpy().T)
        except ArithmeticError as error:
            raise DataError(
                f"At the level {level:g}: {error} Add populations with a wider range "
                "of life expectancy, or leave out that level."
            ) from None
        r2 = 1 - fit.ssr / (
            cut["n"].sum() * np.cov(cut["X"], ddof=0, aweights=cut["n"])
        )
        rows[level], extra[level] = fit.params, [*fit.bse, r2, own["roughness"].std()]
        found.append(cut.assign(level=level))
    names = ["intercept_se", "a_se", "b_se", "r2", "x_se"]
    table = _table(rows).join(pd.DataFrame(extra, names).T)
    curves = [bound(np.arange(45.0, 101), *row) for row in rows.values()]
    if (crossed := (np.diff(curves, axis=0) <= 0).any(axis=1)).any():
        notify(
            f"The curve for the level {table.index[crossed.argmax()]:g} crosses the "
            "next one between e0 = 45 and 100. Use them only near the data."
        )
    source = f"window {'minima' if statistic == 'min' else 'means'}"
    return LowerBounds(table, source, points, pd.concat(found, ignore_index=True))


def shift_rates(m: Array, x: Array, shift: Array) -> Array:
    """Move each column's rate at exact age x up by `shift` years. Row 0 is age 0."""
    ages = np.arange(len(m))[:, None]
    source = ages - shift * np.clip((ages - 30) / (x - 0.5 + shift - 30), 0, 1)
    below = np.minimum(source.astype(int), len(m) - 2)
    low, high = (np.take_along_axis(m, below + i, axis=0) for i in (0, 1))
    return low * (high / low) ** (source - below)


def anchor_age(m: Array) -> Array:
    """X(0.3) of each column on its own; the last age if the level is not reached."""
    ages = np.arange(10, len(m) - 1)
    x = crossing_age(np.log(moving_mean(m[ages], ages)), ages, 0.3)
    return np.where(x > 31, x, len(m) - 1)


def adjusted_brass(m: Array, e0: Array, least_x: Array, expectancy: Summary) -> Array:
    """A schedule for each e0, from the standard m with X(0.3) raised to `least_x`."""
    x = anchor_age(m[:, None])
    shifted = shift_rates(m[:, None], x, np.maximum(least_x - x, 0))
    with np.errstate(invalid="ignore"):  # a target out of reach gives NaN
        return brass_rates(shifted, solve_alpha(shifted, e0, expectancy))


_REACH = (15.0, 110.0)  # of e0; at 110 most of a life is lived in the open group
_JUMP = 0.25  # years of shift, due at once, that earn a notice
_ASSUMED = (0.25, 30)  # for want of a history: e0's yearly step, and years of data


@dataclass(frozen=True, repr=False, eq=False)
class BrassFit:
    """Brass's `alpha` and `beta` by year, and the model that projects the standard.

    `standard` holds the standard's rates from birth to 110+, and `e0` the life
    expectancy of each year. `bounds` is None for the model with no shift.
    """

    alpha: pd.Series
    beta: pd.Series
    e0: pd.Series
    standard: pd.Series
    bounds: LowerBounds | None
    surface: Surface

    def shift_at(self, e0: Any) -> Any:
        """The years by which the standard's X(0.3) is raised at this e0."""
        x = anchor_age(self.standard.to_numpy()[:, None])[0]
        due = np.maximum(self._least_x(_positive("e0", e0)) - x, 0)
        return pd.Series(due, e0.index) if isinstance(e0, pd.Series) else due

    def rates_at(self, e0: Any) -> Any:
        """Rates by age to 110+ with this e0; for several, a column for each."""
        targets = _positive("e0", e0)
        rates = self._reached(targets.ravel(), self._expectancy)
        columns = pd.Index(targets.ravel(), name="e0")
        frame = pd.DataFrame(rates, self.standard.index, columns)
        return frame if targets.ndim else frame.iloc[:, 0]

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 1000,
        seed: int | None = 0,
        e0: Any = None,
        sigma: float | None = None,
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        Args:
            e0: A scenario: a number for the last year, a value for each year, or a
                Series by calendar year. Without one, the past drift goes on.
            sigma: The standard deviation of a yearly step of e0, in place of the
                estimate. With 0, the central path is taken as certain.
        """
        years = future_years(self.surface, horizon, paths)
        with quiet():  # filling zeros lowers self.e0, so go on from the data's own
            past = lifetable.life_expectancy(self.surface).to_numpy()
        drift, sigma, drift_se = self._walk(past, sigma, needs_drift=e0 is None)
        start = past[-1]
        e0 = start + drift * horizon if e0 is None else e0
        central = path_by_year(e0, years, start, "e0")
        rates = self._reached(central, self._reported)
        rng = generator(seed)
        walks = central[:, None] + simulate_walk(
            0, sigma, drift_se, horizon, paths, rng
        )
        ends = np.clip([walks.min() - 0.01, walks.max() + 0.01], *_REACH)
        grid = np.linspace(ends[0], ends[1], 150)
        log_m = np.log(self._schedules(grid, self._reported))
        solved = np.isfinite(log_m[0])
        grid, log_m = grid[solved], log_m[:, solved]
        if beyond := ((walks < grid[0]) | (walks > grid[-1])).any(axis=0).sum():
            notify(
                f"{self.surface.label}: {beyond} of {paths} paths leave the model's "
                "range of life expectancy, and are held at its edge. Fit a calmer "
                "period, or give a smaller sigma."
            )
        if self.standard.name != years[0] - 1:
            notify(
                f"{self.surface.label}: the forecast takes its age pattern from "
                f"{self.standard.name}, so its rates jump away from those of "
                f"{years[0] - 1}. Leave out `standard` to go on from the last year."
            )
        elif (due := self.shift_at(start)) > _JUMP:
            notify(
                f"{self.surface.label}: the standard's X(0.3) is already {due:.1f} "
                "years below the bound, so old-age rates drop in the first year."
            )

        def simulate(j: int) -> Array:
            place = np.interp(walks[j], grid, np.arange(len(grid)))
            i = np.minimum(place.astype(int), len(grid) - 2)
            return np.exp(log_m[:, i] + (place - i) * (log_m[:, i + 1] - log_m[:, i]))

        return Forecast(self.surface, rates, simulate, "Brass")

    def plot(self) -> Any:
        """Draw α and β by year; returns the two axes."""
        return plots.parameters({"α": self.alpha, "β": self.beta}, "Brass")

    def _walk(
        self, past: Array, sigma: Any, needs_drift: bool
    ) -> tuple[float, float, float]:
        """The drift of e0, the size of a step, and the drift's standard error."""
        years = self.surface.years
        number = isinstance(sigma, Real) and not isinstance(sigma, bool)
        if sigma is not None and not (number and 0 <= sigma < np.inf):
            raise DataError(f"sigma={sigma!r}: give a number of years, zero or more.")
        if len(years) >= 3:
            drift, step, _ = random_walk(past, years)
            span = years[-1] - years[0]
        elif needs_drift:
            raise DataError(
                f"{self.surface.label} has only {spans(years)}, and a trend needs "
                "three years or more. Give a scenario, such as "
                f"e0={past[-1] + 3:.0f}."
            )
        else:
            drift, (step, span) = 0.0, _ASSUMED
            if sigma is None:
                notify(
                    f"{self.surface.label} has too few years to measure uncertainty. "
                    f"The interval assumes sigma={step}; pass your own to change it."
                )
        step = step if sigma is None else float(sigma)
        return drift, step, step / np.sqrt(span)

    def _least_x(self, e0: Array) -> Array:
        return 0 * e0 if self.bounds is None else self.bounds.predict(0.3, e0)

    def _expectancy(self, m: Array) -> Array:
        return lifetable.expectancies(m, np.arange(len(m)), self.surface.sex)[0]

    def _reported(self, m: Array) -> Array:
        """e0 as a Forecast reports it, which extends rates that stop early."""
        if not self.surface.open_age:
            ages = np.arange(self.surface.last_age + 1)
            m = tail.extend(m[ages], ages)[0]
        return self._expectancy(m)

    def _schedules(self, e0: Array, expectancy: Summary) -> Array:
        inside = np.clip(e0, *_REACH)
        m = self.standard.to_numpy()
        rates = adjusted_brass(m, inside, self._least_x(inside), expectancy)
        return np.where(e0 == inside, rates, np.nan)

    def _reached(self, e0: Array, expectancy: Summary) -> Array:
        rates = self._schedules(e0, expectancy)
        if (missed := np.isnan(rates[0])).any():
            own = self.e0[self.standard.name]
            raise DataError(
                f"{self.surface.label}: a life expectancy of {e0[missed][-1]:g} cannot "
                f"be reached from the standard's {own:.1f}. The model covers at most "
                f"{_REACH[0]:g} to {_REACH[1]:g} years, with α from −3 to 3. Choose a "
                "nearer target or a shorter horizon."
            )
        return rates

    def __repr__(self) -> str:
        shift = "no shift" if self.bounds is None else f"shift by {self.bounds.source}"
        return (
            f"Brass fit: {self.surface.label}, years {spans(self.e0.index)}, "
            f"standard {self.standard.name}, {shift}"
        )


def _checked_bounds(bounds: Any) -> LowerBounds:
    bounds = published_bounds() if bounds is None else bounds
    if not isinstance(bounds, LowerBounds) or 0.3 not in bounds.table.index:
        raise DataError(
            "bounds must come from published_bounds or fit_lower_bounds, and include "
            "the level 0.3."
        )
    return bounds


def fit_brass(
    surface: Surface,
    shift: bool = True,
    standard: int | None = None,
    bounds: LowerBounds | None = None,
) -> BrassFit:
    """Relate every year to a standard year, which is the last unless one is given.

    Args:
        shift: Raise the standard's X(0.3) to the bound before projecting it.
        bounds: Curves to use in place of the published low-mortality bounds.
    """
    check_choice("shift", shift, (True, False))
    if bounds is not None and not shift:
        raise DataError("shift=False uses no bounds. Leave out one of the two.")
    data = _complete(surface, "The Brass model")
    year = data.years[-1] if standard is None else standard
    check_member("year", year, data.years)
    m, years = data.rates.to_numpy(), data.rates.columns
    lx = lifetable.survivors(m, data.ages, data.sex)[1:91]
    alpha, beta = brass_parameters(lx, lx[:, years.get_loc(year)])
    e0 = lifetable.expectancies(m, data.ages, data.sex)[0]
    labelled = pd.Series(alpha, years), pd.Series(beta, years), pd.Series(e0, years)
    curves = _checked_bounds(bounds) if shift else None
    return BrassFit(*labelled, data.rates[year], curves, surface)


def raise_to_bound(m: Array, least_x: Summary, expectancy: Summary) -> Array:
    """Shift each column until its X(0.3) meets the bound at its own new e0."""
    x, shift, shifted = anchor_age(m), np.zeros(m.shape[1]), m
    for _ in range(100):
        due = np.maximum(np.minimum(least_x(expectancy(shifted)), len(m) - 1) - x, 0)
        if np.abs(due - shift).max() < 1e-3:
            break
        shift, shifted = due, shift_rates(m, x, due)
    return shifted


def apply_bound(forecast: Forecast, bounds: LowerBounds | None = None) -> Forecast:
    """Any method's forecast, with X(0.3) raised to the bound where it falls short."""
    if not isinstance(forecast, Forecast) or forecast.ages[0] != 0:
        raise DataError(
            "The bound needs a Forecast that starts at age 0, such as "
            "fit_lee_carter(surface).forecast(30)."
        )
    curves, history = _checked_bounds(bounds), forecast.history
    last, is_open = forecast.ages[-1], history.open_age
    if last < tail.TOP:
        notify(f"{history.label}: found X(0.3) on rates extended to {tail.TOP}+.")

    def expectancy(m: Array) -> Array:
        return lifetable.expectancies(m, np.arange(len(m)), history.sex)[0]

    def extended(m: Array) -> tuple[Array, Array]:
        if last >= tail.TOP:
            return m, forecast.ages
        return tail.extend(m[: len(m) - is_open], forecast.ages[: len(m) - is_open])

    first = extended(forecast.rates.to_numpy()[:, :1])[0]
    if (due := (curves.predict(0.3, expectancy(first)) - anchor_age(first))[0]) > _JUMP:
        notify(
            f"{history.label}: the forecast's X(0.3) starts {due:.1f} years below the "
            "bound, so old-age rates drop in the first year."
        )

    def bounded(m: Array) -> Array:
        full, ages = extended(m)
        raised = raise_to_bound(full, lambda e0: curves.predict(0.3, e0), expectancy)
        after, before = (tail.fold(r, ages, last, is_open) for r in (raised, full))
        return m * (after / before)

    return Forecast(
        history,
        bounded(forecast.rates.to_numpy()),
        lambda j: bounded(forecast.paths(forecast.years[j])),
        f"Bounded {forecast.method}".strip(),
    )
