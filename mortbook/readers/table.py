"""Read a table of the reader's own, as it is."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mortbook.errors import DataError, notify, quiet
from mortbook.readers.grid import Grid
from mortbook.readers.hmd import read_hmd
from mortbook.readers.options import Options, column_roles, usual_name
from mortbook.readers.quantities import (
    AT_RISK,
    choose_sex,
    exposure_from,
    paired,
    read_grid,
    read_rates,
    with_kind,
)
from mortbook.readers.records import Records, read_records
from mortbook.readers.scale import check_counts
from mortbook.readers.sources import Source, stem
from mortbook.readers.vocabulary import parse_sex
from mortbook.readers.years import report_years
from mortbook.surface import Surface, check_sex


def read_table(
    source: Source,
    sex: str | None = None,
    *,
    kind: str | None = None,
    exposure: Source | None = None,
    population: Source | None = None,
    columns: Mapping[str, Any] | None = None,
    names: Sequence[Any] | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    year: int | None = None,
    per: float | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    name: str | None = None,
) -> Surface:
    """Read a long or wide table from text, a workbook, an open file or a DataFrame.

    Start with the source alone. Where it can be read in two ways, a `DataError`
    names the argument that settles it. No file may be larger than 500 MB, unpacked.

    Args:
        sex: "female", "male" or "total". By default the table's only sex, or its total.
        kind: What the numbers are: "mx", "qx", "lx" or "deaths".
        exposure: Person-years or mid-year populations: a second source, or a column.
        population: Populations on 1 January, given in the same way.
        columns: Names that are not the usual ones, such as `{"age": "Idade"}`. The
            keys are year, age, sex, deaths, exposure, population, mx, qx, lx, ex and
            value.
        names: The name of every column, in order, for a table with no header.
        where: The rows to keep, such as `{"country": "SWE"}`. A value may be a list.
        sheet: A sheet's name or position, or a list. By default, all that have tables.
        year: The year of a table that names none.
        per: 1000 for rates or probabilities per 1,000, and so on.
        sep: The character between the cells of a text file.
        decimal: The decimal mark, "." or ",".
        thousands: The thousands separator.
        encoding: A text file's encoding, such as "cp1250".
        name: The population's name, for titles and messages.
    """
    if sex is not None:
        sex = parse_sex(str(sex)) or sex
        check_sex(sex)
    if exposure is not None and population is not None:
        raise DataError("Pass exposure= or population=, not both.")
    options = Options(
        kind=usual_name(kind),
        columns=column_roles({} if columns is None else columns),
        names=names,
        where={} if where is None else where,
        sheet=sheet,
        year=year,
        per=per,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
    )
    role = "exposure" if population is None else "population"
    second = exposure if population is None else population
    if isinstance(second, str) and _is_column_name(second):
        options = replace(options, columns={**options.columns, role: second})
        second = None
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        if second is not None or options != Options():
            raise DataError(f"{source} is a folder. Pass the path of a file in it.")
        surface = read_hmd(source, sex=sex)
        surface.name = name or surface.name
        return surface
    with quiet() as notices:
        records = read_records(source, options, sex)
        records = with_kind(records, options.kind or _implied_kind(records, second))
        sex = choose_sex(records, sex)
        at_risk = records
        if second is not None:
            at_risk = read_records(second, replace(options, second=True), sex)
            at_risk = with_kind(at_risk, role)
            sex = _common_sex(records, at_risk, sex)
        grids = _grids(records, at_risk, sex or "total")
        name = name or _name(records) or stem(source)
        surface = _surface(grids, sex or "total", name)
    for notice in dict.fromkeys(notices):  # each quantity would repeat them
        notify(notice)
    return surface


def _is_column_name(text: str) -> bool:
    return not os.path.exists(text) and not any(mark in text for mark in "./\\")


def _implied_kind(records: Records, second: Any) -> str | None:
    """Numbers with no name, given with their exposures, are deaths."""
    unnamed = records.present("quantity") == ["value"]
    return "deaths" if unnamed and second is not None else None


def _common_sex(records: Records, at_risk: Records, sex: str | None) -> str | None:
    sexes = [set(each.present("sex")) - {""} for each in (records, at_risk)]
    if sex is None and len(sexes[1]) > 1:
        raise DataError(
            f"{records.label} does not say which sex it is for, and "
            f"{at_risk.label} has "
            "several. Pass sex='female', sex='male' or sex='total'."
        )
    if len(sexes[0]) > 1 and not sexes[1]:
        notify(f"{at_risk.label} names no sex, and was taken to be for sex={sex!r}.")
    return choose_sex(at_risk, sex)


def _grids(records: Records, at_risk: Records, sex: str) -> dict[str, Grid]:
    """Deaths with exposure if there are both; otherwise mx, then qx, then lx."""
    options, present = records.options, records.present("quantity")
    risk = next((q for q in AT_RISK if q in at_risk.present("quantity")), None)
    named = [q for q in ("mx", "qx", "lx") if q == options.kind or q in options.columns]
    rate = next((q for q in (*named, "mx", "qx", "lx") if q in present), None)
    by_rate = named and "deaths" not in (options.kind, *options.columns)
    if "deaths" in present and risk and not by_rate:
        if options.per not in (None, 1) and not rate:
            raise DataError(
                f"{records.label} holds counts, and per= is for rates. Leave it out."
            )
        deaths, exposure = paired(
            read_grid(records, "deaths", sex), _exposure(at_risk, risk, sex)
        )
        check_counts(deaths, exposure, options.per)
        return {"deaths": deaths, "exposure": exposure}
    if rate is None:
        raise DataError(f"{records.label} {_lack(present)}")
    rates = read_rates(records, rate, sex)
    if risk and (rate == "mx" or at_risk is not records):
        return dict(
            zip(("rates", "exposure"), paired(rates, _exposure(at_risk, risk, sex)))
        )
    if rate == "mx" and "deaths" in present:  # together they imply the exposure
        return dict(
            zip(("rates", "deaths"), paired(rates, read_grid(records, "deaths", sex)))
        )
    return {"rates": rates}


def _exposure(records: Records, quantity: str, sex: str) -> Grid:
    grid = read_grid(records, quantity, sex)
    if quantity == "people":
        column = next(
            (c.name for t in records.tables for c in t.columns if c.role == quantity),
            "",
        )
        remedy = f"columns={{'population': {column!r}}}"
        notify(
            f"{records.label}: took the population as mid-year, and so as the "
            "exposure. "
            f"If it is for 1 January, pass {remedy if column else 'it as population='}."
        )
    return exposure_from(grid) if quantity == "population" else grid


def _lack(present: list[str]) -> str:
    if "deaths" in present:
        return (
            "holds deaths, and exposures are needed too. Pass their file as "
            "exposure='exposures.csv', populations on 1 January as "
            "population='population.csv', or name their column with "
            "columns={'exposure': ...}."
        )
    if set(present) & set(AT_RISK):
        argument = "exposure" if "exposure" in present else "population"
        return (
            f"holds {argument} counts, which are not death rates. Read the deaths, and "
            f"pass this file as {argument}=; or name their column with "
            "columns={'deaths': ...}."
        )
    return "has no deaths, mx, qx or lx. Name their column with columns={'mx': ...}."


def _name(records: Records) -> str:
    title = records.tables[0].title
    chosen = [
        value for value in records.options.where.values() if isinstance(value, str)
    ]
    return ", ".join(c for c in chosen if not parse_sex(c)) or (
        title.name if title.hmd else ""
    )


def _surface(grids: dict[str, Grid], sex: str, name: str) -> Surface:
    grid = next(iter(grids.values()))
    label = grid.records.label
    for j, (a, b) in enumerate(pairwise(grid.periods), 1):
        if a.middle >= b.middle:
            grid.refuse(
                np.arange(len(grid.periods)) == j,
                f"{a} and {b} overlap. Keep one, as with where={{'year': [...]}}.",
            )
    for kind, each in grids.items():
        if np.isnan(each.values).all():
            raise DataError(
                f"{each.records.label} has only missing {kind} for sex={sex!r}. Choose "
                "another sex or column; save a workbook again if its cells are "
                "formulas."
            )
    report_years(grid.periods, label)
    return Surface(
        **{kind: each.frame() for kind, each in grids.items()},
        sex=sex,
        name=name,
        open_age=any(each.ages[-1].last is None for each in grids.values()),
        last_age=grid.ages[-1].last,
    )
