"""Split text into cells, at whichever separator it uses."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from mortbook.errors import DataError
from mortbook.readers.ages import parse_age
from mortbook.readers.numbers import MISSING, is_number
from mortbook.readers.sheet import Sheet, check_cells, padded
from mortbook.readers.years import parse_year

ALIGNED = "  "  # two spaces or more, so that a cell may hold single ones
_SEPARATORS = ("\t", ";", "|", ",", ALIGNED, " ")
_BATCH = 256  # rows; so few that the garbage collector is not set off
_GAP = re.compile(r"\s{2,}|\t")
_WORD = re.compile(
    r'"[^"]*"|(?:(?:under|less than|<) )?\d+(?: (?:to|-) \d+)?(?: years?)?'
    r"(?: (?:and|or) (?:over|older|above|more)| \+)?(?!\S)|\S+",
    re.IGNORECASE,
)
_PHRASE = re.compile(r'["<]|\d [-+a-zA-Z]|(?:der|DER|han|HAN) \d')


def split_text(text: str, label: str, sep: str | None) -> Sheet:
    """The cells of a CSV, TSV or aligned text file."""
    if not text or text.isspace():
        raise DataError(f"{label} is empty. Save or download it again.")
    if text[:500].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise DataError(f"{label} is a web page or XML. Save the table as CSV or xlsx.")
    sep = sep or _sniff(text)
    flat: list[str] = []
    widths, lines = array("q"), array("q")
    rows, widest, start = _rows(io.StringIO(text), sep), 0, 1
    try:
        while batch := list(islice(rows, _BATCH)):
            sizes = list(map(len, batch))
            widest = max(widest, *sizes)
            end = start + len(batch) - 1
            if getattr(rows, "line_num", end) == end:  # no cell has several lines
                lines.extend(range(start, end + 1))
                start = end + 1
            else:
                for row in batch:
                    if _swallows_rows(row, sep, widest):
                        raise csv.Error
                    lines.append(start)
                    start += 1 + sum(cell.count("\n") for cell in row)
            widths.extend(sizes)
            flat.extend(chain.from_iterable(batch))
            check_cells(widest * len(widths), label)
    except csv.Error:
        raise DataError(
            f"{label}, line {start} or soon after: a quotation mark is not "
            "closed, or a "
            "cell is too long. Correct the line, or save the file again."
        ) from None
    filled = np.array(widths) > 0
    counts = np.array(widths)[filled]
    return Sheet(
        label,
        padded(flat, counts, label),
        np.array(lines)[filled],
        sep=sep,
        widths=counts,
        ends_abruptly=not text[-1].isspace(),
    )


def is_datum(text: str) -> bool:
    """Tell a number, an age or a year from other text."""
    return is_number(text) or bool(parse_age(text) or parse_year(text))


def _rows(lines: Iterable[str], sep: str) -> Iterator[list[str]]:
    if sep.strip(" "):
        return csv.reader(lines, delimiter=sep, skipinitialspace=True)
    return map(_aligned if sep == ALIGNED else _spaced, lines)


def _aligned(line: str) -> list[str]:
    return _unquoted(_GAP.split(line.strip()), line)


def _spaced(line: str) -> list[str]:
    """Split at every space, but not in quotation marks or ages like `85 and over`."""
    return (
        _unquoted(_WORD.findall(line), line) if _PHRASE.search(line) else line.split()
    )


def _unquoted(row: list[str], line: str) -> list[str]:
    return [cell.strip('"') for cell in row] if '"' in line else row


def _swallows_rows(row: list[str], sep: str, width: int) -> bool:
    """Tell a stray quotation mark from a cell of several lines."""
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    return any(
        len(cells := line.split(sep)) >= width and any(map(is_number, cells))
        for line in inner
    )


def _sniff(text: str) -> str:
    """The separator that gives the most rows of data of one width."""
    lines = list(islice(filter(str.strip, text[:100_000].split("\n")), 150))
    return max(_SEPARATORS, key=lambda sep: _score(lines, sep))


def _score(lines: list[str], sep: str) -> float:
    rows = [[cell.strip() for cell in row] for row in _rows(lines, sep)]
    sound = [i for i, row in enumerate(rows) if _is_sound(row)]
    if not sound:
        return 0.1 * any(sep in line for line in lines)
    width, count = Counter(len(rows[i]) for i in sound).most_common(1)[0]
    start = next(i for i in sound if len(rows[i]) == width)
    headed = len(rows[max(start - 1, 0)]) == width
    if sep.strip():  # a visible separator stands, even where a row has lost a cell
        count = len(sound)
    return count + 0.5 * headed


def _is_sound(row: list[str]) -> bool:
    data = [cell for cell in row[:30] if is_datum(cell) or cell.lower() in MISSING]
    rest = (re.split(r"[\s;|]+", cell) for cell in row[:30] if cell not in data)
    # A cut at decimal commas leaves cells that run from one number to another.
    joined = any(len(p) > 1 and is_number(p[0]) and is_number(p[-1]) for p in rest)
    return len(data) > 1 and any(map(is_datum, data)) and not joined
