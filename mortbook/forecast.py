"""What every method returns: future death rates, with their uncertainty."""

from __future__ import annotations

import os
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortbook import lifetable, tail
from mortbook.errors import (
    DataError,
    check_count,
    check_level,
    check_member,
    notify,
    quiet,
    spans,
)
from mortbook.lifetable import A0
from mortbook.surface import Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = np.ndarray

# Rates are held within these, so that a far path neither overflows nor divides by 0.
_RATE_RANGE = (1e-300, 1e300)


def generator(seed: Any) -> np.random.Generator:
    """NumPy's random numbers for a reader's seed; None gives new ones each time."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed={seed!r}: give a whole number of 0 or more.") from None


def future_years(surface: Surface, horizon: int, paths: int) -> Array:
    """The calendar years of a forecast, after checking its horizon and paths."""
    check_count("horizon", horizon)
    check_count("paths", paths, least=2)
    return surface.years[-1] + np.arange(1, horizon + 1)


def path_by_year(value: Any, years: Array, start: float, name: str) -> Array:
    """A reader's scenario as one value for each of the future `years`.

    Args:
        value: A number, which is reached in the last year at an even pace; one value
            for each year; or a Series by calendar year, whose points are joined by
            straight lines and must reach the last year.
        start: The present value, that of the year before the first of `years`.
        name: The argument's name, for messages.
    """
    forms = (
        f"Give a number for {years[-1]}, one value for each of the years "
        f"{spans(years)}, or a Series by calendar year."
    )
    given = np.asarray(value, dtype=object)
    numbers = [isinstance(v, Real) and not isinstance(v, bool) for v in given.flat]
    if not all(numbers) or not np.isfinite(values := given.astype(float)).all():
        raise DataError(f"{name} holds something that is not a finite number. {forms}")
    if isinstance(value, pd.Series):
        at = np.asarray(pd.to_numeric(value.index.astype(str), errors="coerce"), float)
        if (at != np.round(at)).any() or len(set(at)) < len(at):
            raise DataError(f"{name} is not indexed by distinct years. {forms}")
        if not (at >= years[-1]).any():
            raise DataError(
                f"{name} has the years {spans(at) or 'none'}, and the forecast runs to "
                f"{years[-1]}. Give a value for that year, or shorten the horizon."
            )
        ahead = np.argsort(at)[np.sort(at) >= years[0]]
        at, values = at[ahead], values[ahead]
    elif values.ndim == 0:
        at = years[-1:]
    elif values.shape == years.shape:
        at = years
    else:
        raise DataError(f"{name} has the shape {values.shape}. {forms}")
    return np.interp(years, np.append(years[0] - 1, at), np.append(start, values))


class Forecast:
    """A central forecast of death rates, and simulated paths around it.

    Args:
        history: The surface that was fitted. It sets the ages and the sex, and the
            forecast starts in the year after its last. Age groups are split, so a
            forecast is always by single ages.
        rates: The central rates, as an array of single ages by future years. They
            may go on past the last age of `history`, and are then cut back to it.
        simulate: Given the position of a future year (0 for the first), returns that
            year's rates as an array of ages by paths. It is called when a year is
            needed, so all paths are never in memory at once. It must draw no random
            numbers: column i is the same future in every year and at every call.
        method: The method's name, which also chooses its colour in plots.

    Attributes:
        rates: The central forecast, a DataFrame of ages by years.
        level: The level of an interval, where a call gives none.
        a0: The life table's rule for infants, where a call gives none.
    """

    level, a0 = 0.95, A0

    def __init__(
        self,
        history: Surface,
        rates: Array,
        simulate: Callable[[int], Array],
        method: str = "",
    ) -> None:
        with quiet():  # the fit has already reported this
            history = history.split_ages()
        self.history, self.method, self.sex = history, method, history.sex
        self.name, self.open_age = history.name, history.open_age
        self._simulate = simulate
        self.ages = np.arange(history.ages[0], history.ages[-1] + 1)
        rates = self._on_own_ages(rates)
        self.years = history.years[-1] + np.arange(1, rates.shape[1] + 1)
        self.rates = self._frame(rates)

    @property
    def label(self) -> str:
        """The population's name and sex, for titles and messages."""
        return f"{self.name or 'Surface'} ({self.sex})"

    @property
    def surface(self) -> Surface:
        """The central forecast as a `Surface`."""
        name = f"{self.name} {self.method} forecast".strip()
        return Surface(self.rates, sex=self.sex, name=name, open_age=self.open_age)

    def paths(self, year: int) -> Array:
        """The simulated rates of one year, as an array of ages by paths."""
        check_member("year", year, self.years)
        return self._on_own_ages(self._simulate(int(year - self.years[0])))

    def interval(self, level: float | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper end of each rate's interval, ages by years."""
        level = self.level if level is None else level
        ends = [_ends(self.paths(year), level) for year in self.years]
        lower, upper = np.stack(ends, axis=-1)
        return self._frame(lower), self._frame(upper)

    def life_expectancy_paths(self, age: int = 0, a0: str = A0) -> pd.DataFrame:
        """Period life expectancy on each simulated path, years by paths."""
        last = self.ages[-1] if self.open_age else tail.TOP
        check_member("age", age, range(self.ages[0], last + 1))
        self._notice_extension()
        e = []
        for year in self.years:
            # Holding last year's table until this one is made lets the allocator
            # reuse its memory, which makes a large simulation much faster.
            m = self.paths(year)
            e.append(self._expectancy(m, age, a0))
        return pd.DataFrame(np.array(e), self.rates.columns).rename_axis(columns="path")

    def life_expectancy(
        self, age: int = 0, level: float | None = None, a0: str | None = None
    ) -> pd.DataFrame:
        """Period life expectancy by year: central, lower and upper."""
        level, a0 = self.level if level is None else level, a0 or self.a0
        check_level(level)
        lower, upper = _ends(self.life_expectancy_paths(age, a0).to_numpy(), level)
        central = self._expectancy(self.rates.to_numpy(), age, a0)
        columns = {"central": central, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self.rates.columns)

    def life_table(self, year: int, a0: str | None = None) -> pd.DataFrame:
        """The period life table of one year of the central forecast."""
        check_member("year", year, self.years)
        self._notice_extension()
        m, ages = self._completed(self.rates[[year]].to_numpy())
        return lifetable.table(m[:, 0], ages, self.sex, a0 or self.a0)

    def to_frame(self, level: float | None = None) -> pd.DataFrame:
        """One row for each year and age: the central rate, lower and upper."""
        tables = zip(("rate", "lower", "upper"), (self.rates, *self.interval(level)))
        return pd.DataFrame({name: t.unstack() for name, t in tables}).reset_index()

    def to_csv(self, path: str | os.PathLike[str], level: float | None = None) -> None:
        """Save rates, life expectancies and intervals, for `mb.read_forecast`."""
        from mortbook.results.files import write

        write(self, path, ".csv", level)

    def to_excel(
        self, path: str | os.PathLike[str], level: float | None = None
    ) -> None:
        """The same as `to_csv`, in an xlsx workbook."""
        from mortbook.results.files import write

        write(self, path, ".xlsx", level)

    def plot(self, age: int | None = None, ax: Axes | None = None) -> Axes:
        """A fan chart of life expectancy, at the first age unless one is given."""
        from mortbook.plots import fan

        age = int(self.ages[0]) if age is None else age
        paths = self.life_expectancy_paths(age)
        central = self._expectancy(self.rates.to_numpy(), age, A0)
        with quiet():  # the fit has already reported these repairs
            past = lifetable.life_expectancy(self.history, age)
        ax = fan(pd.Series(central, self.years), paths, past, self.method, ax)
        return self._titled(ax, age)

    def _titled(self, ax: Axes, age: int) -> Axes:
        where = f"at {age}" if age else "at birth"
        title = self.label.replace("$", r"\$")  # a name is never mathematics
        ax.set(xlabel="Year", ylabel=f"Life expectancy {where} (years)", title=title)
        return ax

    def _expectancies(self, level: float | None, a0: str | None) -> list[pd.DataFrame]:
        """Life expectancy as tables of ages by years: central, lower and upper."""
        self._notice_extension()

        def at_all_ages(m: Array) -> Array:
            e = lifetable.expectancies(*self._completed(m), self.sex, a0 or self.a0)
            return e[: len(self.ages)]

        level = self.level if level is None else level
        ends = [_ends(at_all_ages(self.paths(year)), level) for year in self.years]
        tables = at_all_ages(self.rates.to_numpy()), *np.stack(ends, axis=-1)
        return [self._frame(table) for table in tables]

    def _frame(self, rates: Array) -> pd.DataFrame:
        ages, years = pd.Index(self.ages, name="age"), pd.Index(self.years, name="year")
        return pd.DataFrame(rates, ages, years)

    def _on_own_ages(self, rates: Array) -> Array:
        rates = np.asarray(rates, dtype=float)
        if rates.ndim != 2 or not rates.size or len(rates) < len(self.ages):
            raise DataError(
                f"{self.method} gave rates of shape {rates.shape}. Give one row for "
                f"each of the ages {spans(self.ages)}."
            )
        least, most = rates.min(), rates.max()
        if not least >= 0:
            raise DataError(
                f"{self.method} gave a missing or negative rate for "
                f"{self.label}. Try a shorter horizon or another period."
            )
        if least < _RATE_RANGE[0] or most > _RATE_RANGE[1]:
            rates = rates.clip(*_RATE_RANGE)
        ages = self.ages[0] + np.arange(len(rates))
        return tail.fold(rates, ages, self.ages[-1], self.open_age)

    def _notice_extension(self) -> None:
        if not self.open_age:
            notify(
                f"{self.label}: extended the forecast from age "
                f"{self.ages[-1]} to {tail.TOP}+ by a Kannisto curve."
            )

    def _completed(self, m: Array) -> tuple[Array, Array]:
        """Rates and ages that end in an open group."""
        return (m, self.ages) if self.open_age else tail.extend(m, self.ages)

    def _expectancy(self, m: Array, age: int, a0: str) -> Array:
        m, ages = self._completed(m)
        start = int(age - ages[0])
        return lifetable.expectancies(m[start:], ages[start:], self.sex, a0)[0].copy()

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the paths themselves, since `simulate` is usually a closure."""
        paths = [self.paths(year) for year in self.years]
        return self.__dict__ | {"_simulate": paths.__getitem__}

    def __repr__(self) -> str:
        return (
            f"Forecast: {self.method}, {self.label}, ages {spans(self.ages)}"
            f"{'+' * self.open_age}, years {spans(self.years)}"
        )


def _ends(paths: Array, level: float) -> Array:
    """The two ends of a central interval, over the last axis."""
    check_level(level)
    return np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=-1)
