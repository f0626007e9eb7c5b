"""A table of any layout as one record for each number."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mortbook.errors import DataError, notify
from mortbook.readers.ages import parse_age
from mortbook.readers.body import as_list, filtered_column, find_rows, labels
from mortbook.readers.columns import (
    COHORT,
    NUMBERS,
    Column,
    find_columns,
    likeliest,
    listed,
)
from mortbook.readers.header import NoTable, find_header
from mortbook.readers.options import Options, usual_name
from mortbook.readers.sheet import Sheet, first
from mortbook.readers.sources import Source, describe, open_sheets
from mortbook.readers.titles import Title
from mortbook.readers.vocabulary import meaning, parse_sex
from mortbook.readers.years import NOT_A_YEAR, parse_year

_KEYS: dict[str, tuple[Callable[[str], Any], str]] = {
    "year": (parse_year, f"{NOT_A_YEAR}. Correct it, or delete the row."),
    "age": (
        parse_age,
        "is not an age from 0 to 130. Write it like 7, 1-4 or 85+, as text if a "
        "spreadsheet makes a date of it, or delete the row.",
    ),
    "sex": (parse_sex, "is not a known sex."),
    "quantity": (lambda text: usual_name(text) in NUMBERS and usual_name(text), ""),
}


class Codes(dict[Any, int]):
    """Numbers the labels in the order in which they are met."""

    def __missing__(self, label: Any) -> int:
        self[label] = len(self)
        return self[label]


@dataclass(frozen=True)
class Table:
    """A sheet whose columns are known."""

    sheet: Sheet
    columns: list[Column]
    title: Title


@dataclass(frozen=True)
class Records:
    """The numbers of one source, still as they were written.

    `frame` has each one's cell, table, row and column, and the codes of its year,
    age, sex and quantity. `labels` lists what the codes stand for.
    """

    label: str
    tables: list[Table]
    frame: pd.DataFrame
    labels: dict[str, list[Any]]
    options: Options

    def present(self, key: str) -> list[Any]:
        """The distinct years, ages, sexes or quantities."""
        return [self.labels[key][code] for code in self.frame[key].unique()]

    def having(self, key: str, *values: Any) -> np.ndarray:
        """Mark the records with one of these values."""
        wanted = np.array([label in values for label in self.labels[key]])
        return wanted[self.frame[key].to_numpy()]

    def place(self, record: int) -> str:
        """The file, line and column of a record, for a message."""
        at, row, column = self.frame.loc[record, ["table", "row", "column"]]
        table = self.tables[at]
        name = next(c.name for c in table.columns if c.at == column)
        return f"{table.sheet.place(row)}, column {name!r}"


def read_records(source: Source, options: Options, sex: str | None) -> Records:
    """Read every table of a source. Sheets that hold none are passed over."""
    sheets = open_sheets(source, options)
    tables: list[Table] = []
    parts, lacking = [], []
    codes = {key: Codes() for key in _KEYS}
    for sheet in sheets:
        try:
            header = find_header(sheet, options)
            columns = find_columns(sheet, header, options)
        except DataError as error:
            if len(sheets) == 1 or options.sheet is not None or _is_named(sheet):
                raise
            lacking.append((sheet, error))
            continue
        if header.title.kind == "cohort":
            raise DataError(f"{sheet.label} {COHORT} Use a table by calendar year.")
        if header.given and options.second:  # the names were chosen for the deaths
            for column in columns:
                column.role = "value" if column.role in NUMBERS else column.role
        tables.append(Table(sheet, columns, header.title))
        rows = find_rows(sheet, header, columns, options)
        part = _melt(tables[-1], rows, codes, options, sex)
        parts.append(part.assign(table=len(tables) - 1))
    if not tables:
        raise max(lacking, key=lambda pair: pair[0].cells.size)[1]
    for sheet, why in lacking:
        if not isinstance(why, NoTable) and len(sheet.cells) > 10:
            notify(f"Passed over a sheet. {why}")
    frame = pd.concat(parts, ignore_index=True)
    label = tables[0].sheet.label if len(tables) == 1 else describe(source)
    return Records(
        label, tables, frame, {k: list(v) for k, v in codes.items()}, options
    )


def _is_named(sheet: Sheet) -> bool:
    said = meaning(sheet.name)
    named = parse_year(sheet.name) or said.sex or said.role in NUMBERS
    return bool(named and sheet.cells.size)


def _melt(
    table: Table, rows: np.ndarray, codes: dict[str, Codes], options: Options, sex: Any
) -> pd.DataFrame:
    """Each key comes from a column of its own, or else from the headings."""
    sheet = table.sheet
    numbers = [c for c in table.columns if c.role in NUMBERS]
    places = np.array([c.at for c in numbers])
    said = _said_of_all(table, options)
    data = {
        "row": np.repeat(rows, len(places)),
        "column": np.tile(places, len(rows)),
        "cell": pd.Series(sheet.cells[np.ix_(rows, places)].ravel(), dtype=object),
    }
    for key, known in codes.items():
        own = [_said_of(column, key) for column in numbers]
        column = next((c for c in table.columns if c.role == key), None)
        across = np.array([known[label or said[key]] for label in own], np.int32)
        found = np.tile(across, (len(rows), 1))
        if column is not None:
            down = _down(table, rows, column, known, options, sex)
            found[:, [not label for label in own]] = down[:, None]
        elif key == "year" and not all(label or said[key] for label in own):
            guess = likeliest(table.columns, parse_year)
            raise DataError(
                f"{sheet.label} has no years among its columns, "
                f"{listed(table.columns)}. "
                f"Name their column, as in columns={{'year': {guess!r}}}, or give "
                "the year of the whole table, as in year=2019."
            )
        data[key] = found.ravel()
    return pd.DataFrame(data)


def _said_of(column: Column, key: str) -> Any:
    if key == "quantity":
        return "" if column.role == "value" else column.role
    return getattr(column, key)


def _said_of_all(table: Table, options: Options) -> dict[str, Any]:
    """What the arguments, the sheet's name and the title say of the whole table."""
    name, title = meaning(table.sheet.name), table.title
    dated = any(c.year or c.role == "year" for c in table.columns)
    if dated and options.year is not None and not options.second:
        raise DataError(
            f"{table.sheet.label} has years of its own. Leave year= out, and take one "
            f"with .select(years=({options.year}, {options.year}))."
        )
    quantity = name.role if name.role in NUMBERS else "value"
    quantity = {"dx": "deaths", "nx": "exposure"}.get(name.role, quantity)
    sexes = {parse_sex(word) for word in table.sheet.name.split() if len(word) > 2}
    sexes -= {"", "total"}
    return {
        "year": parse_year(str(options.year or table.sheet.name)),
        "age": None,
        "sex": name.sex or (sexes.pop() if len(sexes) == 1 else title.sex),
        "quantity": title.kind if title.hmd and title.kind in NUMBERS else quantity,
    }


def _down(
    table: Table,
    rows: np.ndarray,
    column: Column,
    known: Codes,
    options: Options,
    sex: Any,
) -> np.ndarray:
    """The code of each row's label in a column of years, ages, sexes or quantities."""
    parse, fault = _KEYS[column.role]
    at, texts = labels(table.sheet, rows, column)
    parsed = [parse(text) for text in texts]
    if column.role == "sex":
        chosen = any(
            filtered_column(key, table.columns) is column and len(as_list(value)) == 1
            for key, value in options.where.items()
        )
        if chosen and sex and not parsed[0]:
            parsed = [sex] * len(texts)
        odd = next((text for text, label in zip(texts, parsed) if not label), "")
        example = next((t for t, label in zip(texts, parsed) if label == sex), odd)
        fault += (
            " Say which rows you want and what they are, as in "
            f"where={{{column.name!r}: {example!r}}}, sex={sex or 'male'!r}."
        )
    for i, label in enumerate(parsed):
        if not label:
            fault = fault or f"is no quantity. Use where={{{column.name!r}: [...]}}."
            table.sheet.fail(rows[first(at == i)], f"{texts[i][:40]!r} {fault}")
    return np.array([known[label] for label in parsed], np.int32)[at]
