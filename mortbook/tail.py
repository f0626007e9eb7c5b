"""The oldest ages: Kannisto's curve, and the step between open and single ages.

All functions take arrays of ages by columns, and treat each column on its own.
"""

import numpy as np
from scipy.special import expit

from mortbook.errors import DataError
from mortbook.lifetable import expectancies, survivors

Array = np.ndarray

TOP = 110  # the open group of a closed surface
FIT_FROM = 80  # the curve is fitted from this age, and may replace rates from it
REPLACE_BY = 95  # from this age the curve always replaces them
SLOPES = (0.03, 0.25)  # per year of age; a fit outside is held at the nearer end
USUAL_SLOPE = 0.11  # where a search starts, and where there are no deaths to search by


def kannisto(level: Array, slope: Array, ages: Array) -> Array:
    """Rates whose logit is linear in age, with `level` as the logit at age 80."""
    return expit(level + slope * (ages[:, None] + 0.5 - FIT_FROM))


def fit_kannisto(deaths: Array, exposure: Array, ages: Array) -> tuple[Array, Array]:
    """Level and slope by Poisson likelihood, with the slope kept within `SLOPES`."""
    x = ages[:, None] + 0.5 - FIT_FROM
    slope = np.full(deaths.shape[1], USUAL_SLOPE)
    level = np.log(deaths.sum(0) / (exposure * np.exp(slope * x)).sum(0))
    for _ in range(200):  # Fisher scoring
        mu = kannisto(level, slope, ages)
        score, weight = (
            (deaths - exposure * mu) * (1 - mu),
            exposure * mu * (1 - mu) ** 2,
        )
        total = weight.sum(0)
        centre = (weight * x).sum(0) / total
        spread = (weight * (x - centre) ** 2).sum(0) + 1e-9 * total
        turn = np.clip((score * (x - centre)).sum(0) / spread, -0.05, 0.05)
        turn = np.clip(slope + turn, *SLOPES) - slope
        lift = np.clip(score.sum(0) / total - centre * turn, -1, 1)
        # A column that has converged stops, so no year depends on the others.
        moving = np.abs(lift) + 30 * np.abs(turn) > 1e-9
        if not moving.any():
            break
        level, slope = np.clip(level + moving * lift, -30, 5), slope + moving * turn
    return level, slope


def fitting_ages(ages: Array, is_open: bool) -> Array:
    """Mark the ages that the curve is fitted to: from 80, or else the last fifteen."""
    single = ages[:-1] if is_open else ages
    if len(single) < 5 or single[-1] < 59:
        raise DataError(
            f"Ages {ages[0]} to {ages[-1]} are too few or too young to say how "
            "mortality goes on. Give five ages or more, that reach at least 60."
        )
    return np.isin(ages, single) & (ages >= min(FIT_FROM, single[-1] - 14))


def stationary_counts(m: Array) -> tuple[Array, Array]:
    """Deaths and exposure of a life table's population, to weight rates alone."""
    known = np.minimum(np.nan_to_num(m), 10)  # a wild rate must leave someone alive
    exposure = np.exp(known / 2 - np.cumsum(known, axis=0)) * np.isfinite(m)
    return known * exposure, exposure


def match_open_group(level: Array, slope: Array, ages: Array, rate: Array) -> Array:
    """The level at which the curve over `ages` has the open group's death rate."""
    low, high = level - 10, level + 10
    for _ in range(45):
        level = (low + high) / 2
        below = expectancies(kannisto(level, slope, ages), ages, "total")[0] * rate > 1
        low, high = np.where(below, level, low), np.where(below, high, level)
    return level


def extend(m: Array, ages: Array) -> tuple[Array, Array]:
    """Carry positive rates that stop early on to 110+; returns rates and ages."""
    used = fitting_ages(ages, is_open=False)
    level, slope = fit_kannisto(*stationary_counts(m[used]), ages[used])
    more = np.arange(ages[-1] + 1, TOP + 1)
    return np.concatenate([m, kannisto(level, slope, more)]), np.append(ages, more)


def fold(m: Array, ages: Array, last: int, is_open: bool) -> Array:
    """Cut single ages at `last`; an open group keeps the life expectancy there."""
    keep = int(np.searchsorted(ages, last)) + 1
    if keep >= len(ages) or not is_open:
        return m[:keep]
    e = expectancies(m[keep - 1 :], ages[keep - 1 :], "total")
    return np.concatenate([m[: keep - 1], 1 / e[:1]])


def spread_open_group(m: Array, ages: Array) -> tuple[Array, Array]:
    """The shares of an open group's deaths and exposure that fall at each age."""
    alive = survivors(m, ages, "total")
    dying = alive - np.concatenate([alive[1:], np.zeros_like(alive[:1])])
    return dying, (dying / m) / (dying / m).sum(0)
