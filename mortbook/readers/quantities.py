"""Choose the sex and the quantities to read, and turn them into death rates."""

from dataclasses import replace

import numpy as np

from mortbook.errors import DataError, notify, spans
from mortbook.lifetable import rates_from_q
from mortbook.readers.grid import Grid, lay_out
from mortbook.readers.records import Records
from mortbook.readers.scale import unscaled
from mortbook.readers.years import Period

COUNTS = ("deaths", "exposure", "population", "people")
AT_RISK = ("exposure", "people", "population")


def choose_sex(records: Records, sex: str | None) -> str | None:
    """The sex asked for, or the only one, or the total; None if nothing says."""
    sexes = sorted(set(records.present("sex")) - {""})
    if not sexes or sex in sexes:
        return sex
    if sex is None and (len(sexes) == 1 or "total" in sexes):
        return sexes[-1]
    if sex == "total" and len(sexes) == 2:
        return sex
    cause = "both sexes" if sex is None else f"nothing for sex={sex!r}"
    choices = " or ".join(f"sex={each!r}" for each in sexes)
    raise DataError(f"{records.label} has {cause}. Pass {choices}.")


def with_kind(records: Records, kind: str | None) -> Records:
    """Give `kind` to the numbers whose names leave their meaning open."""
    present = set(records.present("quantity"))
    names = {"rate": "unused" if "mx" in present else "mx"}
    if kind and kind not in present:
        names |= {"value": kind}
        if kind == "qx" and "value" not in present:
            names |= {"rate": kind}
        elif kind in ("exposure", "population"):
            names |= {"people": kind}
    quantities = [names.get(name, name) for name in records.labels["quantity"]]
    records = replace(records, labels=records.labels | {"quantity": quantities})
    present = set(records.present("quantity"))
    if present == {"value"}:
        raise DataError(
            f"{records.label} does not say what its numbers are. Pass kind='mx' for "
            "death rates, kind='qx' for probabilities of dying, or kind='deaths' for "
            "counts. With deaths, exposures are needed too: pass their file as "
            "exposure=."
        )
    if (
        kind
        and kind not in present
        and not (records.options.second and present & {*AT_RISK})
    ):
        held = " and ".join(sorted(present)).replace("people", "population")
        raise DataError(
            f"{records.label} holds {held} by its own account, and no {kind}. "
            "Check that "
            f"it is the right file, or name the column with columns={{{kind!r}: ...}}."
        )
    return records


def read_grid(records: Records, quantity: str, sex: str) -> Grid:
    """One quantity for one sex. A total of counts may be the sum of women and men."""
    wanted = records.having("quantity", quantity)
    for label in (sex, ""):
        if (chosen := wanted & records.having("sex", label)).any():
            return lay_out(records, chosen)
    halves = [wanted & records.having("sex", each) for each in ("female", "male")]
    if sex != "total" or quantity not in COUNTS or not all(map(np.any, halves)):
        raise DataError(
            f"{records.label} has no {quantity} for sex={sex!r}, and only counts "
            "can be "
            "added up. Pass sex='female' or sex='male'."
        )
    women, men = paired(*(lay_out(records, half) for half in halves))
    notify(f"{records.label}: the total is the sum of women and men.")
    return replace(women, values=women.values + men.values)


def paired(a: Grid, b: Grid) -> tuple[Grid, Grid]:
    """Two grids with the same ages, on the years that both have."""
    both = " and ".join(dict.fromkeys([a.records.label, b.records.label]))
    if [age.first for age in a.ages] != [age.first for age in b.ages]:
        ages = " and ".join(spans(age.first for age in g.ages) for g in (a, b))
        raise DataError(f"{both}: the ages differ, {ages}. Give both the same groups.")
    periods = sorted(set(a.periods) & set(b.periods))
    covered = " and ".join(f"{g.periods[0]} to {g.periods[-1]}" for g in (a, b))
    if not periods:
        raise DataError(
            f"{both} cover {covered}, with no year or period in common. "
            "Give both for the same years."
        )
    if a.periods != b.periods:
        notify(
            f"{both}: the counts cover {covered}. Only the {len(periods)} shared "
            "years are kept."
        )
    return a.during(periods), b.during(periods)


def exposure_from(population: Grid) -> Grid:
    """Person-years, as the mean of the populations at each year's two ends."""
    label = population.records.label
    single = [(p, j) for j, p in enumerate(population.periods) if p.first == p.last]
    starts = {p.first: j for p, j in single if p.side != "-"}
    ends = {p.first - 1: j for p, j in single if p.side != "+"}
    years = sorted(starts.keys() & ends.keys())
    if not years:
        raise DataError(
            f"{label}: populations on 1 January are needed for two years in a row. "
            "If these are mid-year populations, pass them as exposure=."
        )
    start, end = [starts[year] for year in years], [ends[year] for year in years]
    notify(
        f"{label}: each year's exposure is the mean of the populations on its 1 "
        "January "
        f"and the next, which gives {spans(years)}."
    )
    return replace(
        population,
        values=(population.values[:, start] + population.values[:, end]) / 2,
        periods=[Period(year, year) for year in years],
        origin=population.origin[:, start],
    )


def read_rates(records: Records, quantity: str, sex: str) -> Grid:
    """Death rates from mx, from qx, or from a life table's survivors."""
    grid = read_grid(records, quantity, sex)
    if quantity == "lx":
        values = _dying(grid)
    else:
        stated = [c.per for t in records.tables for c in t.columns if c.per]
        stated += [t.title.per for t in records.tables if t.title.per]
        values = unscaled(grid, quantity, records.options.per, next(iter(stated), None))
    if quantity == "mx":
        if len(values) > 5 and len(values[-1]) > 1 and (values[-1] == 1).all():
            notify(
                f"{records.label}: every year ends in exactly 1, as qx does. If these "
                "are probabilities of dying, pass kind='qx'."
            )
        return replace(grid, values=values)
    rates = rates_from_q(values, np.array([age.first for age in grid.ages]), sex)
    if not (values[-1] == 1).any() or (values[-1] < 1).any() or len(values) == 1:
        if certain := int((values == 1).sum()):
            notify(f"{records.label}: {certain} qx of 1 give no rate, and are missing.")
        return replace(grid, values=rates)
    return _with_last_group(replace(grid, values=rates), sex)


def _dying(survivors: Grid) -> np.ndarray:
    lx = survivors.values
    following = np.vstack([lx[1:], np.zeros_like(lx[:1])])
    survivors.refuse(following > lx, "more survive to the next age. Correct the lx.")
    return 1 - following / np.where(lx > 0, lx, np.nan)


def _with_last_group(rates: Grid, sex: str) -> Grid:
    """A closing q of 1 gives no rate, but the open group's e is one over its rate."""
    records = rates.records
    if "ex" in records.present("quantity"):
        ex = read_grid(records, "ex", sex)
        if (ex.ages, ex.periods) == (rates.ages, rates.periods):
            rates.values[-1] = 1 / np.where(ex.values[-1] > 0, ex.values[-1], np.nan)
            return replace(
                rates, ages=[*rates.ages[:-1], rates.ages[-1]._replace(last=None)]
            )
    notify(
        f"{records.label}: left out the last age, {rates.ages[-1]}, since a closing qx "
        "of 1 gives no rate. A column of mx or ex would give it."
    )
    return Grid(
        rates.values[:-1], rates.ages[:-1], rates.periods, rates.origin[:-1], records
    )
