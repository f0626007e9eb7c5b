"""Make a surface usable: split its groups, close its tail, fill its gaps, and say so.

No estimate for a year reads a later year, so closing a surface and then cutting it at
some year gives the same rates as cutting it first. `for_fitting` does look at every
year, to decide whether to close at all: cut first when you test a forecast.
"""

import numpy as np
import pandas as pd

from mortbook import groups, tail
from mortbook.errors import DataError, notify, spans
from mortbook.surface import Surface

Array = np.ndarray


def split_ages(surface: Surface) -> Surface:
    """The surface by single ages."""
    single, notes = groups.split(surface)
    _report(surface, notes)
    return single


def close(surface: Surface) -> Surface:
    """The surface with a Kannisto tail to 110+, and with gaps and zeros filled."""
    if surface._closed:
        return surface
    single, first = groups.split(surface)
    closed, notes = _with_tail(single)
    closed, more = _filled(closed)
    closed._closed = True
    _report(surface, first + notes + more)
    return closed


def for_fitting(surface: Surface) -> Surface:
    """The surface on its own ages, with the least repair that makes log rates usable.

    Positive, complete rates by single ages come back as they are, and groups are
    split. If the tail is ragged in any year, it is closed in all, so that no age's
    series mixes data and model.
    """
    result, notes = groups.split(surface)
    if _ragged(result).any():
        result, more = _with_tail(result, extending=False)
        notes += more
    result, more = _filled(result)
    _report(surface, notes + more)
    return result


def for_life_table(surface: Surface, year: int | None = None) -> pd.DataFrame:
    """Complete rates that end in an open group; for one year, if `year` is given.

    Only the years with a ragged tail are closed, and zeros at younger ages stay. Sound
    rates that stop early are extended as a `Forecast` extends them, and none changes.
    Age groups stay groups.
    """
    rates, notes = _completed(surface, year)
    _report(surface, notes)
    return rates


def _completed(surface: Surface, year: int | None) -> tuple[pd.DataFrame, list[str]]:
    rates = surface.rates if year is None else surface.rates[[year]]
    wanted = surface.rates.columns.isin(rates.columns)
    ragged = _ragged(surface) & wanted
    if surface.open_age and not ragged.any() and rates.notna().all(axis=None):
        return rates, []
    if surface.abridged:
        return _completed_groups(surface, rates, year)
    notes = list[str]()
    if not surface.open_age:
        rates, notes = _extended(_columns(surface, wanted))
    if ragged.any():
        part, more = _with_tail(_columns(surface, ragged), not surface.open_age)
        rates, notes = rates.copy(), more
        rates[part.rates.columns] = part.rates
    if gaps := int(rates.isna().to_numpy().sum()):
        values = surface.rates.reindex(rates.index).to_numpy()
        cells = rates.reindex(columns=surface.years).isna().to_numpy() & wanted
        values = _fill(values, cells, rates.index.to_numpy(), surface)
        rates = rates.fillna(pd.DataFrame(values, rates.index, surface.years))
        notes.append(f"filled {gaps} missing rates from their neighbours")
    return rates, notes


def _completed_groups(
    surface: Surface, rates: pd.DataFrame, year: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """Repair by single ages, and group again. Groups that needed nothing stay."""
    alone = year is not None and rates.notna().all(axis=None)  # a gap looks back
    single, first = groups.split(
        _columns(surface, surface.years == year) if alone else surface
    )
    repaired, notes = _completed(single, year)
    if not notes:  # the groups fall, though their single ages do not
        return rates, []
    ages, starts = repaired.index.to_numpy(), surface.ages
    if ages[-1] > starts[-1]:
        more = np.arange(surface.last_age + 1, ages[-1], 5)
        starts = np.concatenate([starts, more, ages[-1:]])
    index = pd.Index(starts, name="age")
    m = groups.group_rates(repaired.to_numpy(), ages, starts, surface.sex)
    before = single.rates.reindex(index=ages, columns=rates.columns).to_numpy()
    changed = np.logical_or.reduceat(repaired.to_numpy() != before, starts - ages[0])
    return rates.reindex(index).mask(changed, m), [f"{first[0]}, to mend them", *notes]


def counts_for_fitting(surface: Surface) -> tuple[Array, Array]:
    """Deaths and exposure of a surface from `close` or `for_fitting`, for a likelihood.

    Zero counts stay and missing cells get no exposure. Where the rates come from the
    Kannisto curve, and at ages with no deaths in most years, where a likelihood has
    no finite optimum, the deaths are those that the repaired rates imply.
    """
    if surface.deaths is None or surface.exposure is None:
        raise DataError(
            f"{surface.label} has rates alone, and this needs deaths and exposure. "
            "Supply the counts, or choose an option that works on rates."
        )
    deaths, exposure = surface.deaths.to_numpy(), surface.exposure.to_numpy()
    known = np.isfinite(deaths) & (exposure > 0)
    deaths, exposure = np.where(known, deaths, 0), np.where(known, exposure, 0)
    if surface.modelled is None:
        return deaths, exposure
    sparse = (deaths > 0).sum(axis=1) < max(deaths.shape[1] / 2, 3)
    rows = sparse | (surface.ages >= tail.FIT_FROM)
    replaced = surface.modelled.to_numpy() & rows[:, None]
    exposure = np.where(replaced, np.maximum(exposure, 1.0), exposure)
    return np.where(replaced, surface.rates.to_numpy() * exposure, deaths), exposure


def _report(surface: Surface, notes: list[str]) -> None:
    if notes:
        notify(f"{surface.label}: {'; '.join(notes)}.")


def _ragged(surface: Surface) -> Array:
    """Mark the years with a zero or a gap from age 80, or a fall from age 100."""
    m, ages = surface.rates.to_numpy(), surface.ages
    old = ages >= tail.FIT_FROM
    old[-1] |= surface.open_age
    holes = ~(m[old] > 0).all(axis=0)
    return holes | (np.diff(m[ages >= 100], axis=0) < 0).any(axis=0)


def _columns(surface: Surface, chosen: Array) -> Surface:
    part = surface.select()
    for kind in ("rates", "deaths", "exposure", "modelled"):
        if (table := getattr(part, kind)) is not None:
            setattr(part, kind, table.loc[:, chosen])
    return part


def _marked(surface: Surface, cells: Array) -> pd.DataFrame:
    """The surface's record of modelled cells, with these added."""
    marks = pd.DataFrame(cells, surface.rates.index, surface.rates.columns)
    if surface.modelled is None:
        return marks
    return marks | surface.modelled.reindex(marks.index, fill_value=True)


def _tail_counts(surface: Surface, used: Array) -> tuple[Array, Array, Array]:
    """Deaths and exposure at these ages, and a mark on the years with real ones."""
    m = surface.rates.to_numpy()[used]
    deaths, exposure = tail.stationary_counts(m)
    real = np.zeros(m.shape[1], dtype=bool)
    if surface.exposure is not None:
        counted = np.nan_to_num(surface.exposure.to_numpy()[used]) * np.isfinite(m)
        real = counted.sum(0) > 0
        exposure = np.where(real, counted, exposure)
        deaths = np.nan_to_num(m) * exposure
    return deaths, exposure, real


def _fit_tail(surface: Surface) -> tuple[Array, Array, list[str]]:
    """Kannisto's level and slope for each year, and notes on what fell back."""
    used = tail.fitting_ages(surface.ages, surface.open_age)
    deaths, exposure, _ = _tail_counts(surface, used)
    level, slope = np.empty((2, len(surface.years)))
    some, notes = deaths.sum(0) > 0, list[str]()
    level[some], slope[some] = tail.fit_kannisto(
        deaths[:, some], exposure[:, some], surface.ages[used]
    )
    if not some.all():
        notes.append(
            f"found no deaths at ages {spans(surface.ages[used])} in "
            f"{spans(surface.years[~some])}, and fell back on all adult ages"
        )
        notes += _fall_back(surface, ~some, level, slope)
    return level, slope, notes + _slope_notes(surface, slope)


def _fall_back(
    surface: Surface, wanted: Array, level: Array, slope: Array
) -> list[str]:
    """Set the curve of years with no deaths in old age: a usual slope, at their level.

    A year with no adult deaths at all gets half a death. With rates alone there is
    no exposure to set that against, and it takes the curve of the column before.
    """
    adult = surface.ages >= 30
    deaths, exposure, real = _tail_counts(surface, adult)
    total = deaths.sum(0)
    rise = np.exp(tail.USUAL_SLOPE * (surface.ages[adult] + 0.5 - tail.FIT_FROM))
    for j in np.flatnonzero(wanted):
        if total[j] > 0 or real[j]:
            level[j] = np.log((total[j] or 0.5) / (rise @ exposure[:, j]))
            slope[j] = tail.USUAL_SLOPE
        elif j > 0:
            level[j], slope[j] = level[j - 1], slope[j - 1]
        else:
            raise DataError(
                f"{surface.label} has no adult deaths in {surface.years[j]}, so its "
                "old ages cannot be closed. Supply the exposure, leave out that "
                "year, or pool several years."
            )
    none = wanted & (total == 0)
    taken = {"half a death": none & real, "the curve of an earlier year": none & ~real}
    return [
        f"took {what} for {spans(surface.years[years])}, when no adult died"
        for what, years in taken.items()
        if years.any()
    ]


def _extended(surface: Surface) -> tuple[pd.DataFrame, list[str]]:
    """Rates that stop early, carried on to 110+ from the rates alone."""
    uncounted = surface.select()
    if surface.exposure is not None:  # but a year with no deaths has only its exposure
        used = tail.fitting_ages(surface.ages, is_open=False)
        uncounted.exposure = surface.exposure * ~(surface.rates[used] > 0).any()
    level, slope, fallbacks = _fit_tail(uncounted)
    more = np.arange(surface.ages[-1] + 1, tail.TOP + 1)
    curve = pd.DataFrame(tail.kannisto(level, slope, more), more, surface.rates.columns)
    notes = [_extension_note(surface, "a Kannisto curve"), *fallbacks]
    return pd.concat([surface.rates, curve]).rename_axis(index="age"), notes


def _extension_note(surface: Surface, curve: str) -> str:
    return f"extended the ages from {surface.ages[-1]} to {tail.TOP}+ by {curve}"


def _slope_notes(surface: Surface, slope: Array) -> list[str]:
    if not (held := np.isin(slope.round(9), tail.SLOPES)).any():
        return []
    return [
        f"found no plausible slope for it in {spans(surface.years[held])}, and "
        f"fell back on the nearer of {tail.SLOPES[0]} and {tail.SLOPES[1]}"
    ]


def _trust(surface: Surface) -> Array:
    """The weight of each observed rate against the curve, from 1 down to 0.

    The HMD switches to the curve at the first age from 80 with 100 deaths or fewer,
    and at 95 at the latest. Fading from 150 deaths to 50 does the same without a
    jump, so nearly equal schedules get nearly equal closures.
    """
    m, ages = surface.rates.to_numpy(), surface.ages
    old = ages >= tail.FIT_FROM
    trust = np.ones_like(m)
    if surface.deaths is not None:
        deaths = np.nan_to_num(surface.deaths.to_numpy()[old], nan=np.inf)
        trust[old] = np.minimum.accumulate(np.clip((deaths - 50) / 100, 0, 1))
    trust[old] *= m[old] > 0
    trust[ages >= tail.REPLACE_BY] = 0
    if surface.open_age:
        trust[-1] = 0
    return trust


def _with_tail(surface: Surface, extending: bool = True) -> tuple[Surface, list[str]]:
    """Replace the oldest rates by the curve, to 110+ or on the surface's own ages."""
    level, slope, fallbacks = _fit_tail(surface)
    own, last = len(surface.ages), int(surface.ages[-1])
    ages = np.arange(surface.ages[0], max(tail.TOP, last) + 1)
    observed = np.nan_to_num(surface.rates.to_numpy())
    curve = tail.kannisto(level, slope, ages)
    if surface.open_age and last < tail.REPLACE_BY:  # a large group: keep its rate
        top, rate = ages[own - 1 :], observed[-1]
        matched = tail.match_open_group(level, slope, top, rate)
        level = np.where((rate > 0) & (rate < 1), matched, level)
        curve[own - 1 :] = tail.kannisto(level, slope, top)
    trust = _trust(surface)
    m, cells = curve.copy(), np.ones(curve.shape, dtype=bool)
    m[:own] = trust * surface.rates.to_numpy() + (1 - trust) * curve[:own]
    m[:own] = np.where(trust > 0, m[:own], curve[:own])
    cells[:own] = trust < 1
    first = surface.ages[cells[:own].any(axis=1)][:1]
    notes = [f"replaced rates from age {age} by a Kannisto curve" for age in first]
    if not extending:
        m = tail.fold(m, ages, last, surface.open_age)
        ages, cells = ages[:own], cells[:own]
    elif last < tail.TOP:
        curve_name = "that curve" if notes else "a Kannisto curve"
        notes.append(_extension_note(surface, curve_name))
    if notes:
        notes += fallbacks
    result = surface.select()
    result.rates = pd.DataFrame(m, pd.Index(ages, name="age"), surface.rates.columns)
    result.modelled = _marked(result, cells)
    result.open_age = surface.open_age or extending
    if len(ages) > own and surface.deaths is not None and surface.exposure is not None:
        result.deaths = surface.deaths.reindex(result.rates.index, fill_value=0.0)
        result.exposure = surface.exposure.reindex(result.rates.index, fill_value=0.0)
        if surface.open_age:
            dying, living = tail.spread_open_group(m[own - 1 :], ages[own - 1 :])
            result.deaths.iloc[own - 1 :] = dying * surface.deaths.to_numpy()[-1]
            result.exposure.iloc[own - 1 :] = living * surface.exposure.to_numpy()[-1]
    return result, notes


def _filled(surface: Surface) -> tuple[Surface, list[str]]:
    m = surface.rates.to_numpy()
    cells = ~(m > 0)
    if not cells.any():
        return surface, []
    result = surface.select()
    filled = _fill(m, cells, surface.ages, surface)
    result.rates = pd.DataFrame(filled, surface.rates.index, surface.rates.columns)
    result.modelled = _marked(result, cells)
    found = {"zero": (m == 0).sum(), "missing": np.isnan(m).sum()}
    what = " and ".join(f"{n} {kind}" for kind, n in found.items() if n)
    return result, [f"filled {what} rates from their neighbours"]


def _fill(m: Array, cells: Array, ages: Array, surface: Surface) -> Array:
    """Estimate the marked cells from nearby ages, in the same and earlier years.

    A zero becomes r / (1 + λ), where r is the mean rate nearby and λ the number of
    deaths to be expected in the cell, judged by the share exp(−λ) of zeros nearby.
    From λ = 0.1 upwards, that keeps the mean log rate of a small population within
    0.25 of the truth, which the mean itself, or any fixed constant, would not.
    """
    filled = m.copy()
    for j in np.flatnonzero(cells.any(axis=0)):
        for i in np.flatnonzero(cells[:, j]):
            near = _neighbours(m, int(i), int(j), ages)
            if not near.any():
                raise DataError(
                    f"{surface.label} has no deaths in or before {surface.years[j]}. "
                    "Start at a later year, or pool several years."
                )
            expected = -np.log(np.mean(near == 0)) if m[i, j] == 0 else 0.0
            filled[i, j] = near.mean() / (1 + expected)
        # A gap between known rates follows the age pattern of its own year.
        gaps, known = cells[:, j] & np.isnan(m[:, j]), (m[:, j] > 0) & (ages > 0)
        if gaps.any() and known.any():
            inside = gaps & (ages > ages[known][0]) & (ages < ages[known][-1])
            log_m = np.interp(ages[inside], ages[known], np.log(m[known, j]))
            filled[inside, j] = np.exp(log_m)
    return filled


def _neighbours(m: Array, i: int, j: int, ages: Array) -> Array:
    """Rates in the smallest window around a cell that holds a few positive ones."""
    if ages[i] == 0:  # infants are like no other age: look back in time first
        earlier = m[0, max(j - 5, 0) : j + 1]
        if (earlier > 0).any():
            return earlier[np.isfinite(earlier)]
    first = int(ages[0] == 0 and i > 0)
    for reach in range(1, len(ages) + 1):
        window = m[max(i - reach, first) : i + reach + 1, max(j - 2 * reach, 0) : j + 1]
        if (window > 0).sum() >= 4:
            break
    return window[np.isfinite(window)]
