"""Tell death rates from rates per 1,000 and other numbers of the wrong size."""

import numpy as np

from mortbook.errors import DataError, notify
from mortbook.readers.grid import Grid

_SCALES = (100, 1000, 10_000, 100_000)
_HIGHEST_RATE = 100  # one death in a hundredth of a person-year


def level(values: np.ndarray, grid: Grid) -> float:
    """How far the rates lie outside human experience: above 1, or below -1, is too far.

    The yardstick is a Makeham curve with a life expectancy near 75. Famines reach
    some tens of times its rates among the young, and a few times among the old.
    """
    ages = np.array([age.first for age in grid.ages])
    usual = np.minimum(0.0005 + 0.00004 * np.exp(0.095 * ages), 0.7) + 0.01 * (
        ages == 0
    )
    known = np.isfinite(values)
    means = np.where(known, values, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    if not (means > 0).any():
        return 0.0
    ratios = means / usual
    typical = float(np.median(ratios[means > 0]))
    if typical < 1:
        return float(np.log(typical) / np.log(50))
    old = ratios[(ages >= 60) & known.any(axis=1)]
    high = float(np.median(ratios[known.any(axis=1)])) / 80
    return max(high, float(np.median(old)) / 12 if len(old) else 0)


def unscaled(
    grid: Grid, quantity: str, per: float | None, stated: int | None
) -> np.ndarray:
    """Rates or probabilities per person, by `per=` or by what the file states."""
    label, values = grid.records.label, grid.values
    widths = np.append(np.diff([age.first for age in grid.ages]), 1)[:, None]
    yearly = values / widths if quantity == "qx" else values
    if per is None and stated and level(yearly / stated, grid) >= -1:
        per = stated
        notify(
            f"{label} gives its {quantity} per {stated:,}. They were divided by that."
        )
    found = level(yearly / (per or 1), grid)
    values = values / (per or 1)
    small = not (values > 1).any()
    if abs(found) > 1:
        size = f"too {'high' if found > 0 else 'low'} for {quantity}"
        size += f" per {per:,g}" if per else " per person"
        plain = per == 1 or (per is None and (found < 0 or len(values) < 5))
        if not (plain and small):
            raise DataError(
                f"{label}: the numbers, up to {np.nanmax(grid.values):g}, are {size}. "
                + _remedy(yearly, grid)
                + (
                    " If they are right as they stand, pass per=1."
                    if small and not per
                    else ""
                )
            )
        notify(f"{label}: the numbers seem {size}. Check their unit.")
    if quantity == "qx":
        grid.refuse(values > 1, "a probability above 1. Correct it, or pass kind='mx'.")
    grid.refuse(values > _HIGHEST_RATE, "far too high for a death rate. Correct it.")
    _report_stray(values, grid)
    return values


def check_counts(deaths: Grid, exposure: Grid, per: float | None) -> None:
    """Refuse deaths with no exposure, and pairs whose ratio is no death rate."""
    d, e = deaths.values, exposure.values
    ages = np.array([age.first for age in deaths.ages])[:, None]
    rounding = (ages >= 90) & (d <= 5)
    deaths.refuse(
        (d > 0) & (e == 0) & ~rounding,
        "deaths without exposure. Correct one, or write NA for both.",
    )
    if lost := int(((d > 0) & np.isnan(e) & ~rounding).sum()):
        deaths.refuse(
            (d > 0) & np.isnan(e) & ~rounding & ~np.isnan(e).all(axis=0),
            "deaths without exposure, which is missing. Add it, or write NA for both.",
        )
        notify(f"{exposure.records.label} has no exposure for {lost} counts of deaths.")
    total = np.nansum(np.where(np.isnan(d), np.nan, e), axis=1, keepdims=True)
    rates = np.nansum(d, axis=1, keepdims=True) / np.where(total > 0, total, np.nan)
    found = level(rates, deaths)
    if abs(found) <= 1:
        _report_stray(d / np.where(e > 0, e, np.nan), deaths)
        return
    message = (
        f"{deaths.records.label}: deaths over exposure is too "
        f"{'high' if found > 0 else 'low'} for a death rate. Check that the two "
        "are not "
        "swapped, that the deaths are counts, and that neither is in thousands"
    )
    if per != 1 and ((rates > 1).any() or len(rates) >= 5 or not (d >= 1).any()):
        raise DataError(
            f"{message}. columns=, kind= and thousands= say what is what; if the "
            "counts "
            "are right as they stand, pass per=1."
        )
    notify(f"{message}.")


def _report_stray(rates: np.ndarray, grid: Grid) -> None:
    """One cell or one year in another unit leaves the level of the whole as it was."""
    young = np.array([age.first < 80 for age in grid.ages])[:, None]
    stray = np.argwhere((rates > 1) & young)
    for i, j in stray[:1]:
        notify(
            f"{grid.records.place(grid.origin[i, j])}: the rate at age "
            f"{grid.ages[i]} in "
            f"{grid.periods[j]} is {rates[i, j]:g}. Below age 80, {len(stray)} rate(s) "
            "are above 1. Check their unit."
        )


def _remedy(values: np.ndarray, grid: Grid) -> str:
    fits = [per for per in (1, *_SCALES) if abs(level(values / per, grid)) <= 1]
    fits.sort(key=lambda per: per not in (1000, 100_000))
    scales = " or ".join(f"per={per}" for per in fits or (1000, 100_000))
    return (
        f"If they are scaled, pass the scale that the source gives: {scales}. "
        "If they are counts of deaths, pass kind='deaths' and exposure=."
    )
