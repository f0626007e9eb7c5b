"""From a path, an open file or a DataFrame to sheets of cells."""

import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from mortbook.errors import DataError
from mortbook.readers.ages import parse_age
from mortbook.readers.delimited import split_text
from mortbook.readers.hmd_files import existing
from mortbook.readers.options import Options
from mortbook.readers.sheet import Sheet, as_text
from mortbook.readers.text import check_size, decode, read_limited, read_path, tidy
from mortbook.readers.vocabulary import meaning
from mortbook.readers.workbook import XLS_MARK, plain, split_workbook
from mortbook.readers.years import parse_year

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

_FRAME, _OPEN_FILE = "The DataFrame", "The open file"


def describe(source: Any) -> str:
    """What to call a source in a message."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return _FRAME
    if isinstance(source, str | os.PathLike):
        return str(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) and name else _OPEN_FILE


def stem(source: Any) -> str:
    """The name of a source's file without its ending, if it has one."""
    label = describe(source)
    return "" if label in (_FRAME, _OPEN_FILE) else Path(label).stem


def open_sheets(source: Source, options: Options) -> list[Sheet]:
    """Read a source. Its format is told from its content, never from its name."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    label = describe(source)
    if isinstance(source, pd.DataFrame):
        return [
            _frame(source, "The second DataFrame" if options.second else label, options)
        ]
    try:
        data = _content(source, label)
        if isinstance(data, bytes) and data.startswith(b"\x1f\x8b"):
            data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), label)
        if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
            data = _unzipped(data, label)
    except UnicodeError:
        raise DataError(
            f"{label} was opened in the wrong encoding. Pass its path, or open it in "
            "binary mode, 'rb'."
        ) from None
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as why:
        raise DataError(
            f"{label} cannot be read ({why}). Check that you may open it and that it "
            "is not cut off, or save it again."
        ) from None
    if isinstance(data, bytes) and data.startswith((b"PK\x03\x04", XLS_MARK)):
        return split_workbook(data, label, options)
    if options.sheet is not None and not options.second:
        raise DataError(f"{label} is not a workbook. Leave sheet= out.")
    text = (
        tidy(data) if isinstance(data, str) else decode(data, label, options.encoding)
    )
    return [split_text(text, label, options.sep)]


def _content(source: Any, label: str) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        if "://" in label or "\n" in label:
            raise DataError(
                f"{label[:60]!r} is not a path. Save the table and pass its path, or "
                "wrap its text in io.StringIO."
            )
        return read_path(existing(source), label)
    if not hasattr(source, "read") or getattr(source, "closed", False):
        raise DataError(
            "Pass a path, a file that is open or a DataFrame, not "
            f"{'a closed file' if hasattr(source, 'read') else type(source).__name__}."
        )
    return read_limited(source, label)


def _unzipped(data: bytes, label: str) -> bytes:
    """A workbook as it is, or else the one file in a zip."""
    with zipfile.ZipFile(io.BytesIO(data)) as zipped:
        check_size(sum(m.file_size for m in zipped.infolist()), f"{label}, unpacked,")
        names = [n for n in zipped.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise DataError(
                f"{label} is a zip of {len(names)} files, and not an xlsx workbook. "
                "Unpack it or save it as xlsx; for the HMD's zips, use mb.read_hmd."
            )
        with zipped.open(names[0]) as member:
            inner = read_limited(member, label)
    if inner.startswith(b"PK\x03\x04"):
        raise DataError(f"{label} holds a workbook or another zip. Unpack it first.")
    return inner


def _frame(frame: pd.DataFrame, label: str, options: Options) -> Sheet:
    """The columns' names above the values, and the index if it holds ages or years."""
    if frame.empty:
        raise DataError(f"{label} is empty. Check the step that made it.")
    head = [
        list(frame.columns.get_level_values(i)) for i in range(frame.columns.nlevels)
    ]
    names = [as_text(name) for name in head[-1]]
    wide = all(map(parse_year, names)) or all(map(parse_age, names))
    keys = {meaning(name).role for name in names} & {"age", "year"}
    unnamed = wide or not (keys or pd.api.types.is_integer_dtype(frame.index))
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level, name in reversed(list(enumerate(frame.index.names))):
        if options.names is None and (unnamed if name is None else name not in names):
            columns.insert(0, frame.index.get_level_values(level).to_series())
            head = [["", *row] for row in head[:-1]] + [[name, *head[-1]]]
    if options.names is not None and not options.second:
        head = []
    cells = np.empty((len(head) + len(frame), len(columns)), dtype=object)
    for i, row in enumerate(head):
        cells[i] = [plain(name) for name in row]
    for j, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            cells[len(head) :, j] = column.to_numpy(float, na_value=np.nan)
        else:
            cells[len(head) :, j] = [plain(cell) for cell in column.to_numpy(object)]
        cells[len(head) :, j][column.isna().to_numpy()] = ""
    return Sheet(label, cells, np.arange(-len(head), len(frame)).clip(0))
