"""Rates of improvement.

Generated from chapters/improvement.ipynb by `make export`.
Edit the notebook, not this file.
"""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from mortbook import repair
from mortbook.errors import DataError, check_choice, check_member
from mortbook.methods.shifting_logistic import LogisticFit, fit_logistic
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def mean_improvement(before: Array, after: Array, years: float | Array) -> Array:
    """The mean rate of improvement between two schedules, so many years apart."""
    return np.log(before / after) / years


def aging_parts(mu_s: Array, beta: float, gamma: float) -> tuple[Array, Array]:
    """The senescent and background parts of the aging rate."""
    k_s = beta * (1 - mu_s)
    return k_s, -k_s * gamma / (mu_s + gamma)


def _check_fit(fit: LogisticFit, *years: int) -> None:
    if not isinstance(fit, LogisticFit):
        raise DataError(
            f"This needs a logistic fit, not a {type(fit).__name__}. Pass "
            "fit_logistic(surface), or the .logistic of a shifting logistic fit."
        )
    for year in years:
        check_member("year", year, fit.surface.years)


def _by_age(
    fit: LogisticFit, observed: Array, senescent: Array, background: Array
) -> pd.DataFrame:
    columns = {"observed": observed, "total": senescent + background}
    columns |= {"senescent": senescent, "background": background}
    return pd.DataFrame(columns, pd.Index(fit.ages, name="age"))


def aging_rate(fit: LogisticFit, year: int) -> pd.DataFrame:
    """The relative rise of mortality per year of age, in one calendar year.

    Returns the `observed` rate by age, the model's `total`, and its `senescent`
    and `background` parts. Like the death rates, they stand at age x + 1/2. At
    the oldest ages, `observed` comes from the curve that closed the surface.
    """
    _check_fit(fit, year)
    mu_s = fit.senescent[year].to_numpy()
    parts = aging_parts(mu_s, fit.beta[year], fit.gamma[year])
    # The end ages of the fit have neighbours too, but the open group 110+ is not one.
    log_m = np.log(fit.surface.rates.loc[: max(109, fit.ages[-1]), year].to_numpy())
    return _by_age(fit, np.gradient(log_m)[fit.ages - fit.surface.ages[0]], *parts)


def improvement_parts(
    mu_s: Array, beta: float, gamma: float, e_dot: float, gamma_dot: float
) -> tuple[Array, Array]:
    """The senescent and background parts of the rate of improvement."""
    k_s, k_b = aging_parts(mu_s, beta, gamma)
    return e_dot * k_s, e_dot * k_b - gamma_dot / (mu_s + gamma)


def improvement_rate(
    fit: LogisticFit, start: int, end: int, slope: str = "fixed"
) -> pd.DataFrame:
    """The mean relative fall of mortality per year, from `start` to `end`.

    Returns the `observed` rate by age, the model's `total`, and its `senescent` and
    `background` parts. `slope` is "fixed", for a pure shift, or "free", to leave
    each of the two years its own beta.
    """
    _check_fit(fit, start, end)
    check_choice("slope", slope, ("fixed", "free"))
    if start >= end:
        raise DataError(f"start={start}, end={end}: give the earlier year first.")
    if slope == "fixed":
        period, ages = fit.surface.select(years=(start, end)), fit.ages
        fit = fit_logistic(period, (ages[0], ages[-1]), fit.beta.loc[start:end].mean())
    observed, total, senescent = (
        mean_improvement(m[start].to_numpy(), m[end].to_numpy(), end - start)
        for m in (fit.observed, fit.fitted, fit.senescent)
    )
    return _by_age(fit, observed, senescent, total - senescent)


def smooth_improvement(m: Array, years: Array, width: float) -> Array:
    """Smoothed improvement since the year before, for each year after the first.

    The change across a gap in the years is shared evenly among them.
    """
    gaps = np.diff(years)
    rho = np.repeat(mean_improvement(m[:, :-1], m[:, 1:], gaps), gaps, axis=1)
    weight = gaussian_filter(np.ones_like(rho), width, mode="constant")
    return gaussian_filter(rho, width, mode="constant") / weight  # fair at the edges


def improvement_surface(surface: Surface, width: float = 1.5) -> pd.DataFrame:
    """The rate of improvement since the year before, as a table of ages by years.

    `width` is the standard deviation of the smoothing, in years; 0 smooths nothing.
    """
    check_surface(surface, years=2, task="A surface of improvement")
    number = isinstance(width, Real) and not isinstance(width, bool)
    if not (number and 0 <= float(width) <= 50):
        raise DataError(f"width={width!r}: give years from 0 to 50, such as 1.5.")
    m, years = repair.for_fitting(surface).rates, surface.years
    later = pd.RangeIndex(years[0] + 1, years[-1] + 1, name="year")
    return pd.DataFrame(smooth_improvement(m.to_numpy(), years, width), m.index, later)
