"""Save a result to a file, and read a saved forecast."""

import csv
import io
import os
import zipfile
from pathlib import Path
from typing import Any

from mortbook.errors import DataError
from mortbook.forecast import Forecast
from mortbook.readers import text
from mortbook.results import saved, sheets
from mortbook.results.tidy import to_frame

_WRITERS = {".csv": sheets.csv_bytes, ".xlsx": sheets.xlsx_bytes}


def save(
    result: Any,
    path: str | os.PathLike[str],
    level: float | None = None,
    a0: str | None = None,
) -> None:
    """Write a result to a .csv or .xlsx file, replacing any file of that name.

    A forecast is saved with its life expectancies, by the rule `a0`, and with its
    intervals at `level` (0.95 by default); `read_forecast` reads it back. Anything
    else is saved as the table that `to_frame` gives.
    """
    ending = _path(path).suffix.lower()
    if ending not in _WRITERS:
        raise DataError(f"{path}: give a name that ends in .csv or .xlsx.")
    write(result, path, ending, level, a0)


def write(
    result: Any, path: Any, ending: str, level: float | None, a0: str | None = None
) -> None:
    """Write in the format of `ending`. The file is touched only once all is ready."""
    target = _path(path)
    if target.suffix.lower() in {*_WRITERS, ".xls"} - {ending}:
        raise DataError(f"{path}: give a name that ends in {ending}, or use mb.save.")
    if isinstance(result, Forecast):
        table = saved.as_table(result, level, a0)
    elif a0 is not None:
        raise DataError("Only a forecast is saved with a rule a0. Leave out a0=.")
    else:
        table = to_frame(result, level)
    content = _WRITERS[ending](table)
    try:
        target.write_bytes(content)
    except OSError as why:
        raise DataError(
            f"{path} cannot be written ({why.strerror}). Check that its folder exists, "
            "and close the file if a spreadsheet has it open."
        ) from None


def read_forecast(path: str | os.PathLike[str]) -> Forecast:
    """Read a forecast that `save`, `to_csv` or `to_excel` wrote.

    Its rates, life tables and intervals are exactly those that were saved. Asking
    for its paths, its history or another level raises a `DataError`.
    """
    label = str(path)
    try:
        with _path(path).open("rb") as file:
            content = text.read_limited(file, label)
    except OSError as why:
        raise DataError(
            f"{label} cannot be read ({why.strerror}). Check its name and folder."
        ) from None
    read = _workbook if content.startswith(b"PK\x03\x04") else _csv
    return saved.from_table(read(content, label), label)


def _csv(content: bytes, label: str) -> list[list[str]]:
    try:  # as saved, keeping the line breaks and spaces inside labels
        decoded = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        decoded = ""
    if not decoded or "\0" in decoded[:2]:
        decoded = text.decode(content, label)
    try:
        return sheets.csv_rows(decoded)
    except csv.Error as why:
        raise DataError(f"{label} is damaged ({why}). Save it again.") from None


def _workbook(content: bytes, label: str) -> list[list[str]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as zipped:
            size = sum(member.file_size for member in zipped.infolist())
        text.check_size(size, f"{label}, unpacked,")
        return sheets.xlsx_rows(content)
    except (DataError, MemoryError):
        raise
    except Exception as why:  # the libraries have no one class for a damaged file
        raise DataError(
            f"{label} cannot be read as a workbook ({why}). Save it again."
        ) from None


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f"Give a path, such as 'forecast.csv', not a {type(path).__name__}."
        )
    return Path(path).expanduser()
