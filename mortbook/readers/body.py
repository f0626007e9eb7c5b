"""Choose the rows of a table: no blanks, notes or totals, and only those asked for."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mortbook.errors import DataError, notify
from mortbook.readers.ages import is_no_age, parse_age
from mortbook.readers.columns import COHORT, NUMBERS, Column, listed
from mortbook.readers.header import Header
from mortbook.readers.numbers import MISSING, is_number, lost_decimals
from mortbook.readers.options import Options, usual_name
from mortbook.readers.sheet import Sheet, as_text, first
from mortbook.readers.vocabulary import parse_sex
from mortbook.readers.years import parse_year

_NOTE = re.compile(r"[#*©†]|(?:data )?(?:sources?|notes?|quelle)\b", re.IGNORECASE)
_PARSERS: dict[str, Callable[[str], Any]] = {"age": parse_age, "year": parse_year}


def labels(
    sheet: Sheet, rows: np.ndarray, column: Column
) -> tuple[np.ndarray, list[str]]:
    """A column's distinct texts, and which of them each row has."""
    codes, distinct = pd.factorize(sheet.cells[rows, column.at])
    return codes, [as_text(cell) for cell in distinct]


def find_rows(
    sheet: Sheet, header: Header, columns: list[Column], options: Options
) -> np.ndarray:
    """The positions of the rows to read."""
    rows = np.arange(header.start, len(sheet.cells))
    keys = [c for c in columns if c.role in _PARSERS]
    keyed = np.ones(len(rows), bool)
    for key in keys:
        keyed &= _marked(sheet, rows, key, _PARSERS[key.role])
    kept = np.ones(len(rows), bool)
    for i in np.flatnonzero(~keyed):
        kept[i] = not _is_filler(sheet.row(rows[i]), header, columns)
    rows = rows[kept]
    while len(rows) and _is_footnote(sheet, rows[-1], columns):
        rows = rows[:-1]
    if not len(rows):
        sheet.fail(header.start, "no row has a sound year and age. Check the header.")
    _check_widths(sheet, rows, columns)
    rows = _filtered(sheet, rows, columns, options)
    for key in keys:
        totals = _marked(sheet, rows, key, is_no_age)
        if totals.any() and not totals.all():
            notify(
                f"{sheet.label}: left out {totals.sum()} row(s) of totals or of "
                "unknown "
                f"{key.role}, such as {sheet.row(rows[first(totals)])[key.at]!r}."
            )
            rows = rows[~totals]
    _check_others(sheet, rows, columns)
    return rows


def filtered_column(key: Any, columns: list[Column]) -> Column | None:
    """The column that a key of `where=` means, by its name or by its role."""
    found = [c for c in columns if c.is_called(key)]
    found = found or [c for c in columns if c.role == usual_name(key)]
    return found[0] if found else None


def as_list(wanted: Any) -> list[Any]:
    """A value of `where=` as a list of choices."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return list(wanted) if several else [wanted]


def _marked(
    sheet: Sheet, rows: np.ndarray, column: Column, test: Callable[[str], Any]
) -> np.ndarray:
    codes, texts = labels(sheet, rows, column)
    return np.array([bool(test(text)) for text in texts], bool)[codes]


def _is_filler(row: list[str], header: Header, columns: list[Column]) -> bool:
    """Tell a blank row, a rule, a comment, or the header over again."""
    if not "".join(row).strip("-=_+ ") or row[0].startswith("#"):
        return True
    return all(row[c.at] in (header.names[c.at] or [""]) for c in columns)


def _is_footnote(sheet: Sheet, at: int, columns: list[Column]) -> bool:
    row = sheet.row(at)
    text = " ".join(filter(None, row))
    if _NOTE.match(text) or not any(map(str.isalnum, text)):
        return True
    keys = [_PARSERS[c.role](row[c.at]) for c in columns if c.role in _PARSERS]
    values = [row[c.at] for c in columns if c.role in NUMBERS]
    prose = [
        cell for cell in row if cell.lower() not in MISSING and not parse_age(cell)
    ]
    words = len(re.findall(r"[^\W\d]{2,}", " ".join(prose)))
    if all(keys):  # a numbered note can look like an age
        return len(keys) == 1 and words > 1 and not any(map(is_number, values))
    sound = all(is_number(value) or value.lower() in MISSING for value in values)
    beyond = any(row[columns[-1].at + 1 :])
    numbers = any(map(is_number, values)) and sound and not beyond
    return words > 0 and (not numbers or (len(keys) > 1 and not any(keys)))


def _check_widths(sheet: Sheet, rows: np.ndarray, columns: list[Column]) -> None:
    if sheet.widths is None:
        return
    named = max(c.at for c in columns if c.name) + 1
    needed = max(c.at for c in columns if c.role) + 1
    spaced = sheet.sep.startswith(" ")
    wrong = sheet.widths[rows] < (named if spaced else needed)
    for i in np.flatnonzero(sheet.widths[rows] > named):
        wrong[i] = any(cell.strip() for cell in sheet.cells[rows[i], named:])
    if wrong.any():
        row = rows[first(wrong)]
        cells = list(filter(None, sheet.row(row)))
        if len(cells) == 1 and row < rows[-1] and not is_number(cells[0]):
            sheet.fail(
                row,
                f"{cells[0][:40]!r} interrupts the table. Delete a note; if it heads a "
                "second table, give that a file of its own.",
            )
        remedy = (
            "it is cut off or garbled. Complete it, with NA for a missing value"
            if sheet.widths[row] < named
            else "a cell may hold the separator. Put such cells in quotation marks"
        )
        sheet.fail(
            row,
            f"the row has {sheet.widths[row]} values where the header has {named}, "
            f"so {remedy}.",
        )
    last = sheet.widths[-1] - 1
    at_end = sheet.ends_abruptly and rows[-1] == len(sheet.cells) - 1
    read = any(c.at == last and c.role in NUMBERS for c in columns)
    if (
        at_end
        and read
        and len(rows) > 8
        and lost_decimals(sheet.cells[rows[-30:], last])
    ):
        sheet.fail(
            rows[-1],
            f"the file seems cut off inside its last number, {sheet.cells[-1, last]}. "
            "Save it again, or end the line if the number is whole.",
        )


def _filtered(
    sheet: Sheet, rows: np.ndarray, columns: list[Column], options: Options
) -> np.ndarray:
    for key, wanted in options.where.items():
        column = filtered_column(key, columns)
        if column is None and options.second:
            continue
        if column is None:
            raise DataError(
                f"{sheet.label} has no column {key!r}. "
                f"In where=, choose from {listed(columns)}."
            )
        codes, texts = labels(sheet, rows, column)
        choices = {_folded(choice, column) for choice in as_list(wanted)}
        kept = np.array([_folded(text, column) in choices for text in texts])
        if not kept.any():
            raise DataError(
                f"{sheet.label} has no row with {wanted!r} in {column.name!r}. Choose "
                f"from {str(texts[:20])[1:-1]}, as in where={{{key!r}: {texts[0]!r}}}."
            )
        rows = rows[kept[codes]]
    return rows


def _folded(value: Any, column: Column) -> Any:
    """A value without its spelling, so that F equals female, and swe equals SWE."""
    text = as_text(value)
    parse = parse_sex if column.role == "sex" else _PARSERS.get(column.role)
    return (parse and parse(text)) or text.lower()


def _check_others(sheet: Sheet, rows: np.ndarray, columns: list[Column]) -> None:
    """Refuse rows that a column of their own marks as cohort data."""
    for column in columns:
        if not column.role and not column.numeric:
            texts = labels(sheet, rows, column)[1]
            if {text.lower() for text in texts} == {"cohort"}:
                raise DataError(f"{sheet.label} {COHORT} Use a table by calendar year.")
