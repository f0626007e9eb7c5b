"""The penalised composite link model, which shares counts by group among single ages.

The method is that of Rizzi, Gampe and Eilers (2015). Each function takes one year.
`member` has a row for each group and a column for each single age, with a 1 where
the age belongs to the group.
"""

import numpy as np

Array = np.ndarray


def fit(counts: Array, member: Array, offset: Array, stiffness: Array) -> Array:
    """The smooth curve η for which `counts` are Poisson, with mean member·offset·e^η.

    It maximises the log-likelihood less ½ Σ stiffness·(second difference of η)².
    Missing counts are left out. With too few counts to give a slope, it is flat.
    """
    known = np.isfinite(counts) & (member @ offset > 0)
    y, link = counts[known], member[known] * offset
    if (y > 0).sum() < 2:
        return np.zeros(len(offset))
    ages = np.arange(len(offset))
    middles = member[known] @ ages / member[known].sum(axis=1)
    start = np.interp(ages, middles[y > 0], np.log(y[y > 0] / link[y > 0].sum(axis=1)))
    bends = np.diff(np.eye(len(ages)), 2, axis=0)
    penalty = bends.T @ (stiffness[1:-1, None] * bends)

    def loss(eta: Array) -> float:
        mean = link @ np.exp(eta) + 1e-200
        return float((mean - y * np.log(mean)).sum() + eta @ penalty @ eta / 2)

    eta, best = start, loss(start)
    for _ in range(100):  # Fisher scoring, with a step halved until it helps
        parts = link * np.exp(eta)
        mean = parts.sum(axis=1) + 1e-200
        shares = parts / mean[:, None]
        information = shares.T @ parts + penalty + 1e-8 * np.eye(len(ages))
        step = np.linalg.solve(information, shares.T @ (y - mean) - penalty @ eta)
        step /= max(1, np.abs(step).max() / 5)
        while (now := loss(eta + step)) > best and np.abs(step).max() > 1e-6:
            step /= 2
        eta, best = eta + step, now
        if np.abs(step).max() < 1e-5:
            break
    return np.maximum(eta, eta.max() - 100)


def exposure_shares(exposure: Array, member: Array) -> Array:
    """The share of its group's exposure that falls at each single age."""
    ones = np.ones(member.shape[1])
    # Exposure is no Poisson count, so its units must not decide how smooth it is.
    scaled = 1e6 * exposure / (np.nansum(exposure) or 1)
    curve = np.exp(fit(scaled, member, ones, 1e3 * ones))
    return curve / (member @ curve @ member)


def relative_rates(deaths: Array, exposure: Array, member: Array, ages: Array) -> Array:
    """Death rates by single age, up to a factor, from `exposure` by single age.

    No smooth curve follows the drop after birth, so the curve multiplies a power of
    age that has it: a rate at age 0 twelve times that at 1. It may bend ten times as
    sharply before 20, where rates turn twice, as after 40.
    """
    childhood = (ages + 0.03) ** -0.7
    stiffness = 10 ** np.interp(ages, [20, 40], [2, 4])
    if ages[0] == 0 and member[0].sum() == 1:  # infants say little about children
        deaths = np.append(np.nan, deaths[1:])
    return childhood * np.exp(fit(deaths, member, exposure * childhood, stiffness))
