"""Lay the records of one quantity out by age and year, and refuse what does not fit."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

import numpy as np
import pandas as pd

from mortbook.errors import DataError, notify
from mortbook.readers.ages import AgeGroup, are_lower_bounds, in_order, one_top
from mortbook.readers.body import labels
from mortbook.readers.columns import NUMBERS
from mortbook.readers.numbers import decimal_mark, parse_numbers
from mortbook.readers.records import Records
from mortbook.readers.sheet import first
from mortbook.readers.years import Period


@dataclass(frozen=True)
class Grid:
    """Numbers by age and period, with the record that each came from, or -1."""

    values: np.ndarray
    ages: list[AgeGroup]
    periods: list[Period]
    origin: np.ndarray
    records: Records

    def frame(self) -> pd.DataFrame:
        """The numbers by lower bound of age and by middle year."""
        ages = [age.first for age in self.ages]
        return pd.DataFrame(self.values, ages, [p.middle for p in self.periods])

    def during(self, periods: list[Period]) -> "Grid":
        """The part that covers these periods."""
        at = [self.periods.index(period) for period in periods]
        return Grid(
            self.values[:, at], self.ages, periods, self.origin[:, at], self.records
        )

    def refuse(self, cells: np.ndarray, problem: str) -> None:
        """Raise a DataError at the first marked cell, if there is one."""
        for i, j in np.argwhere(cells & (self.origin >= 0))[:1]:
            raise DataError(
                f"{self.records.place(self.origin[i, j])} (age {self.ages[i]} in "
                f"{self.periods[j]}): {problem}"
            )


def lay_out(records: Records, chosen: np.ndarray) -> Grid:
    """The chosen records as a grid in which each cell comes once."""
    part = records.frame[chosen]
    groups = one_top(records.labels["age"])
    ages = in_order({groups[code] for code in part["age"].unique()})
    periods = sorted({records.labels["year"][code] for code in part["year"].unique()})
    age_at = _positions(groups, ages)[part["age"]]
    year_at = _positions(records.labels["year"], periods)[part["year"]]
    ids = part.index.to_numpy()
    cells = pd.Index(age_at * len(periods) + year_at)
    if cells.has_duplicates:
        i = first(cells.duplicated())
        what = f"age {ages[age_at[i]]} in {periods[year_at[i]]}"
        _refuse_twice(records, ids[cells == cells[i]], what)
    _check_places(records, part)
    _check_ages(records, ages, age_at, ids)
    origin = np.full((len(ages), len(periods)), -1)
    origin[age_at, year_at] = ids
    values = np.full(origin.shape, np.nan)
    values[age_at, year_at] = _numbers(records, part)
    grid = Grid(values, ages, periods, origin, records)
    _check_complete(grid)
    return grid


def _positions(known: list, ordered: list) -> np.ndarray:
    at = {label: i for i, label in enumerate(ordered)}
    return np.array([at.get(label, -1) for label in known])


def _numbers(records: Records, part: pd.DataFrame) -> np.ndarray:
    options, sep = records.options, records.tables[0].sheet.sep
    mark = decimal_mark(records.frame["cell"].to_numpy(), sep, options, records.place)
    cells = part["cell"].to_numpy()
    return parse_numbers(
        cells, mark, options.thousands, lambda i: records.place(part.index[i])
    )


def _refuse_twice(records: Records, ids: np.ndarray, what: str) -> NoReturn:
    """Name the sheet or the columns that tell the rows apart, if any do."""
    same = records.frame.loc[ids]
    table = records.tables[same["table"].iloc[0]]
    earlier = table.sheet.place(same["row"].iloc[0]).rpartition(", ")[2]
    start = f"{records.place(ids[1])}: {what} appears a second time"
    if same["table"].nunique() > 1:
        raise DataError(
            f"{start}, after sheet {table.sheet.name!r}. "
            f"Choose a sheet, as in sheet={table.sheet.name!r}."
        )
    others = [
        c for c in table.columns if c.role not in (*NUMBERS, "age", "year", "sex")
    ]
    others = [c for c in others if c.name]
    found = {c.name: labels(table.sheet, same["row"].to_numpy(), c)[1] for c in others}
    differ = [c for c in others if len(set(found[c.name])) > 1]
    differ = [c for c in differ if not c.numeric] or differ[:1]
    if not differ:
        raise DataError(f"{start}, a duplicate of {earlier}. Keep one of the rows.")
    where = {**records.options.where, **{c.name: found[c.name][0] for c in differ}}
    listing = "; ".join(f"{c.name!r} ({', '.join(found[c.name][:8])})" for c in differ)
    raise DataError(
        f"{start}. The rows differ in {listing}. Choose, as in where={where}."
    )


def _check_places(records: Records, part: pd.DataFrame) -> None:
    """Refuse two countries, even if they share no year and so make no duplicates."""
    for at, rows in part.groupby("table")["row"]:
        table = records.tables[at]
        for column in (c for c in table.columns if c.role == "place"):
            places = sorted(set(labels(table.sheet, rows.to_numpy(), column)[1]) - {""})
            asked = any(column.is_called(key) for key in records.options.where)
            if len({place.lower() for place in places}) > 1 and not asked:
                raise DataError(
                    f"{table.sheet.label} has several values of {column.name!r}. "
                    "Choose, "
                    f"as in where={{{column.name!r}: {places[0]!r}}}, or join them "
                    f"with where={{{column.name!r}: {places[:8]}}}."
                )


def _check_ages(
    records: Records, ages: list[AgeGroup], at: np.ndarray, ids: np.ndarray
) -> None:
    if len(ages) > 1 and are_lower_bounds(ages):
        notify(
            f"{records.label}: took the ages {', '.join(map(str, ages[:4]))}, … as the "
            "lower bounds of age groups."
        )
        return
    for i, (lower, upper) in enumerate(pairwise(ages)):
        if lower.last == upper.first - 1:
            continue
        # Of two labels that do not join, the rarer is the likelier fault.
        record = ids[first(min(at == i + 1, at == i, key=np.sum))]
        if lower.last is not None and lower.last < upper.first:
            problem = "leave a gap. Correct the age, or add the lost rows with NA"
        else:
            problem = "overlap. Keep one grouping, as with where={'age': [...]}"
        raise DataError(f"{records.place(record)}: ages {lower} and {upper} {problem}.")


def _check_complete(grid: Grid) -> None:
    """Absent rows are missing cells, unless they show a cut or a mistyped year."""
    absent = grid.origin < 0
    if not absent.any():
        return
    age, year = np.unravel_index(grid.origin.argmax(), absent.shape)  # the last row
    suspect = absent & (absent.mean(axis=0) >= 0.5)
    rare = absent.sum(axis=1) == 1
    if absent[age + 1 :, year].all():
        suspect[age + 1 :, year] |= rare[age + 1 :]
    if absent.sum() == absent[age].sum() and absent[age, year + 1 :].all():
        suspect[age, year + 1 :] = True
    marked = suspect if suspect.any() else absent
    j = int(np.argmax(marked.sum(axis=0)))
    i = first(marked[:, j])
    if not suspect.any():
        notify(
            f"{grid.records.label} has no row for {absent.sum()} cell(s), such as age "
            f"{grid.ages[i]} in {grid.periods[j]}. They are taken as missing, not as 0."
        )
        return
    raise DataError(
        f"{grid.records.place(grid.origin[:, j].max())}: {grid.periods[j]} has no row "
        f"for age {grid.ages[i]}, so the file is cut off or a year is mistyped. "
        "Correct it, or add the rows, with 0 for no deaths or NA for a missing value."
    )
