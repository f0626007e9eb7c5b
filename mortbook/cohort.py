"""Follow one generation through a forecast: its lifetime, and the cost of a pension."""

from numbers import Real

import numpy as np
import pandas as pd

from mortbook import lifetable
from mortbook.errors import DataError, check_level, check_member
from mortbook.forecast import Forecast, _ends
from mortbook.lifetable import A0

Array = np.ndarray


def cohort_life_expectancy(
    forecast: Forecast,
    age: int = 65,
    *,
    year: int | None = None,
    level: float = 0.95,
    a0: str = A0,
) -> pd.Series:
    """Years left to someone of exactly `age` at the start of `year`.

    `year` is the forecast's first unless given, and the forecast must run until the
    cohort reaches the open age group. Returns central, lower and upper.
    """
    check_level(level)
    m, ages = _diagonal(forecast, age, year)
    e = lifetable.expectancies(m, ages, forecast.sex, a0)[0]
    return _summary(e, level, f"cohort e{age}")


def annuity(
    forecast: Forecast,
    age: int = 65,
    interest: float = 0.03,
    *,
    year: int | None = None,
    level: float = 0.95,
    a0: str = A0,
) -> pd.Series:
    """The present value of 1 paid at the start of each year of life (an annuity-due).

    The cohort is that of `cohort_life_expectancy`, and `interest` is the yearly rate.
    The interval is for the mean cost of a large pool, not for one person's luck.
    """
    check_level(level)
    if not isinstance(interest, Real) or not -0.1 < float(interest) < 1:
        raise DataError(f"interest={interest!r}: give a yearly rate, such as 0.03.")
    m, ages = _diagonal(forecast, age, year)
    discount = (1 + interest) ** -np.arange(len(ages), dtype=float)
    payments = discount[:, None] * lifetable.survivors(m, ages, forecast.sex, a0)
    carried = np.exp(-m[-1]) / (1 + interest)  # a year on, in the open group
    if (carried >= 1).any():
        raise DataError(
            f"At interest={interest}, payments grow faster than the oldest die, so "
            "the value has no limit. Give a higher rate."
        )
    value = payments[:-1].sum(axis=0) + payments[-1] / (1 - carried)
    return _summary(value, level, f"annuity at {age}")


def _diagonal(forecast: Forecast, age: int, year: int | None) -> tuple[Array, Array]:
    """The cohort's rates by age, the central ones first and then each path's."""
    if not isinstance(forecast, Forecast):
        raise DataError(
            "A cohort needs a Forecast. Call .forecast(horizon) on the fit."
        )
    year = int(forecast.years[0]) if year is None else year
    check_member("age", age, forecast.ages)
    check_member("year", year, forecast.years)
    forecast._notice_extension()
    all_ages = forecast._completed(forecast.rates[[year]].to_numpy())[1]
    ages = all_ages[all_ages >= age]
    if (last := year + len(ages) - 1) > forecast.years[-1]:
        raise DataError(
            f"Those aged {age} in {year} reach {ages[-1]} in {last}, and the forecast "
            f"ends in {forecast.years[-1]}. Use a horizon of "
            f"{last - forecast.years[0] + 1} or more."
        )
    rows = []
    for x, t in zip(ages, range(int(year), int(last) + 1)):
        m = np.column_stack([forecast.rates[t], forecast.paths(t)])
        m = m if x <= forecast.ages[-1] else forecast._completed(m)[0]
        rows.append(m[x - all_ages[0]].copy())
    return np.array(rows), ages


def _summary(values: Array, level: float, name: str) -> pd.Series:
    numbers = [values[0], *_ends(values[1:], level)]
    return pd.Series(numbers, ["central", "lower", "upper"], name=name)
