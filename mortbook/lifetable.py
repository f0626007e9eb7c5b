"""Period life tables by the HMD Methods Protocol, version 6.

The array functions take ages on the first axis and treat the last as open. Any
further axes, such as years or simulated paths, are carried along.
"""

import numpy as np
import pandas as pd

from mortbook.errors import DataError, check_choice, check_member
from mortbook.surface import Surface, check_surface

Array = np.ndarray

RADIX = 100_000
A0 = "andreev-kingkade"

# For each rule and sex: (m0 below which the line holds, intercept, slope).
_INFANT = {
    A0: {
        "female": [
            (0.01724, 0.14903, -2.05527),
            (0.06891, 0.04667, 3.88089),
            (np.inf, 0.31411, 0.0),
        ],
        "male": [
            (0.0230, 0.14929, -1.99545),
            (0.08307, 0.02832, 3.26021),
            (np.inf, 0.29915, 0.0),
        ],
    },
    "coale-demeny": {
        "female": [(0.107, 0.053, 2.800), (np.inf, 0.350, 0.0)],
        "male": [(0.107, 0.045, 2.684), (np.inf, 0.330, 0.0)],
    },
}
A0_RULES = tuple(_INFANT)
# Years lived by those who die in the groups 1–4 and 0–4, by (age, width).
_CHILD = {(1, 4): 1.5, (0, 5): 0.8}


def infant_a(m0: Array, sex: str, a0: str = A0) -> Array:
    """The part of a year lived by infants who die; for both sexes, the mean."""
    check_choice("a0", a0, _INFANT)
    if sex == "total":
        return (infant_a(m0, "female", a0) + infant_a(m0, "male", a0)) / 2
    lines = _INFANT[a0][sex]
    return np.select(
        [m0 < limit for limit, _, _ in lines], [c + s * m0 for _, c, s in lines]
    )


def _from_hazard(m: Array, hazard: Array, width: float) -> Array:
    """Person-years per entrant, q/m, given the hazard summed over the interval."""
    return np.where(m > 0, -np.expm1(-hazard) / np.where(m > 0, m, 1), width)


def person_years(m: Array, ages: Array, sex: str, a0: str = A0) -> Array:
    """Person-years lived in each interval per person who enters it: L/l, or q/m."""
    check_choice("a0", a0, _INFANT)
    lived = m + 2.0
    np.divide(2.0, lived, out=lived)  # 1 / (1 + m/2), in place for the sake of speed
    # With a = 1/2, q would pass 1 at m = 2. From m = 1, where a third survive the
    # year, survival falls geometrically instead.
    high = m > 1
    if high.any():
        lived[high] = _from_hazard(m[high], np.log(3) * m[high], 1)
    widths = np.diff(ages)
    for i in np.flatnonzero((widths > 1) | (ages[:-1] == 0)):
        n, rate = widths[i], m[i]
        a = infant_a(rate, sex, a0) if n == 1 else _CHILD.get((ages[i], n))
        if a is None:  # Reed and Merrell's allowance for a rate that rises with age
            lived[i] = _from_hazard(rate, n * rate + 0.008 * n**3 * rate**2, n)
        else:  # never more than under a constant hazard, which keeps q below 1
            constant = _from_hazard(rate, n * rate, n)
            lived[i] = np.minimum(n / (1 + (n - a) * rate), constant)
    lived[-1] = 1 / np.where(m[-1] > 0, m[-1], np.nan)
    return lived


def survivors(m: Array, ages: Array, sex: str, a0: str = A0) -> Array:
    """The share of those at the first age who reach each age: l, with a radix of 1."""
    p = np.clip(1 - m[:-1] * person_years(m, ages, sex, a0)[:-1], 0, 1)
    return np.concatenate([np.ones_like(m[:1]), np.cumprod(p, axis=0)])


def expectancies(m: Array, ages: Array, sex: str, a0: str = A0) -> Array:
    """Remaining life expectancy at every age."""
    e = person_years(m, ages, sex, a0)
    for i in range(len(ages) - 2, -1, -1):  # e = L/l + p·e', which never divides by l
        e[i] += (1 - m[i] * e[i]) * e[i + 1]
    return e


def rates_from_q(qx: Array, ages: Array, sex: str, a0: str = A0) -> Array:
    """The death rates whose life table has these probabilities of dying.

    Every interval is taken as closed, the last being as wide as the one before. A
    missing q gives a missing rate, and so does q = 1, which no finite rate yields.
    """
    qx, ages = np.asarray(qx, dtype=float), np.asarray(ages)
    if ((qx < 0) | (qx > 1)).any():
        raise DataError("A probability of dying lies outside 0 to 1. Check the units.")
    ages = np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1))
    q = np.concatenate([qx, qx[-1:]])
    low, high = np.full(q.shape, -40.0), np.full(q.shape, 4.0)
    for _ in range(60):  # bisection on the log rate, since q rises with m
        middle = (low + high) / 2
        m = np.exp(middle)
        below = m * person_years(m, ages, sex, a0) < q
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(q < 1, np.where(q == 0, 0.0, m), np.nan)[:-1]


def table(m: Array, ages: Array, sex: str, a0: str = A0) -> pd.DataFrame:
    """The life table of one complete schedule of rates."""
    lived = person_years(m, ages, sex, a0)
    q = np.append(np.minimum(m * lived, 1)[:-1], 1.0)
    lx = RADIX * survivors(m, ages, sex, a0)
    ex = expectancies(m, ages, sex, a0)
    n = np.diff(ages)
    a = n / 2
    if len(n) and ages[0] == 0 and n[0] == 1:
        a[0] = infant_a(m[0], sex, a0)
    np.divide(lived[:-1] - n * (1 - q[:-1]), q[:-1], out=a, where=q[:-1] > 1e-9)
    columns = {"mx": m, "qx": q, "ax": np.append(a, lived[-1]), "lx": lx}
    columns |= {"dx": lx * q, "Lx": lx * lived, "Tx": lx * ex, "ex": ex}
    return pd.DataFrame(columns, index=pd.Index(ages, name="age"))


def life_table(surface: Surface, year: int, a0: str = A0) -> pd.DataFrame:
    """The period life table of one year: mx, qx, ax, lx, dx, Lx, Tx and ex by age.

    The radix is 100,000 at the first age. `a0` is "andreev-kingkade" or
    "coale-demeny". Gaps, a ragged tail and a table that stops early are repaired
    first, with a notice. Zeros below age 80 are data, and stay.
    """
    from mortbook.repair import for_life_table

    check_surface(surface, task="A life table")
    check_member("year", year, surface.years)
    rates = for_life_table(surface, year)[year]
    return table(rates.to_numpy(), rates.index.to_numpy(), surface.sex, a0)


def life_expectancy(surface: Surface, age: int = 0, a0: str = A0) -> pd.Series:
    """Period life expectancy at one age, by year, from the tables of `life_table`."""
    from mortbook.repair import for_life_table

    check_surface(surface, task="A life expectancy")
    rates = for_life_table(surface)
    check_member("age", age, rates.index)
    rates = rates.loc[age:]
    e = expectancies(rates.to_numpy(), rates.index.to_numpy(), surface.sex, a0)
    return pd.Series(e[0], index=rates.columns, name=f"e{age}")


def interquartile_range(table: pd.DataFrame) -> float:
    """Years between the ages by which a quarter and three quarters have died."""
    if not isinstance(table, pd.DataFrame) or "lx" not in table:
        raise DataError(
            "The interquartile range needs a life table with a column lx. Make one "
            "with mb.life_table(surface, year)."
        )
    dead = 1 - table["lx"].to_numpy() / table["lx"].iloc[0]
    if dead[-1] < 0.75:
        raise DataError(
            f"More than a quarter survive to the last age, {table.index[-1]}, so the "
            "upper quartile is unknown. Close the surface first, with .close()."
        )
    lower, upper = np.interp([0.25, 0.75], dead, table.index.to_numpy())
    return float(upper - lower)
