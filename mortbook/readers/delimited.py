"""Split text into cells, at whichever separator it uses."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from mortbook.errors import DataError
from mortbook.readers.ages import parse_age
from mortbook.readers.numbers import MISSING, is_number
from mortbook.readers.sheet import Sheet, check_cells, padded
from mortbook.readers.years import parse_year

ALIGNED = "  "  # two spaces or more, so that a cell may hold single ones
_SEPARATORS = ("\t", ";", "|", ",", ALIGNED, " ")
_GAP = re.compile(r"\s{2,}|\t")
_WORD = re.compile(
    r'"[^"]*"|(?:(?:under|less than|<) )?\d+(?: (?:to|-) \d+)?(?: years?)?'
    r"(?: (?:and|or) (?:over|older|above|more)| \+)?(?!\S)|\S+",
    re.IGNORECASE,
)
_PHRASE = re.compile(r'["a-zA-Z<]| [-+] ')


def split_text(text: str, label: str, sep: str | None) -> Sheet:
    """The cells of a CSV, TSV or aligned text file."""
    if not text or text.isspace():
        raise DataError(f"{label} is empty. Save or download it again.")
    if text[:500].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise DataError(f"{label} is a web page or XML. Save the table as CSV or xlsx.")
    sep = sep or _sniff(text)
    flat: list[str] = []
    widths, lines, widest, line = array("q"), array("q"), 0, 0
    try:
        for end, row in _rows(io.StringIO(text), sep):
            if end > line + 1 and _swallows_rows(row, sep, widest):
                raise csv.Error
            if row:
                flat += row
                widths.append(len(row))
                lines.append(line + 1)
                if len(row) > widest or not end % 100_000:
                    widest = max(widest, len(row))
                    check_cells(widest * len(widths), label)
            line = end
    except csv.Error:
        raise DataError(
            f"{label}, line {line + 1}: a quotation mark is not closed, or a cell is "
            "too long. Correct the line, or save the file again."
        ) from None
    return Sheet(
        label,
        padded(flat, np.array(widths), label),
        np.array(lines),
        sep=sep,
        widths=np.array(widths),
        ends_abruptly=not text[-1].isspace(),
    )


def is_datum(text: str) -> bool:
    """Tell a number, an age or a year from other text."""
    return is_number(text) or bool(parse_age(text) or parse_year(text))


def _rows(lines: Iterable[str], sep: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of the line on which it ends."""
    if sep.strip(" "):
        reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
        for row in reader:
            yield reader.line_num, row
        return
    for number, line in enumerate(lines, 1):
        if sep == ALIGNED:
            row = _GAP.split(line.strip())
        else:
            row = _WORD.findall(line) if _PHRASE.search(line) else line.split()
        yield number, [cell.strip('"') for cell in row] if '"' in line else row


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
    rows = [[cell.strip() for cell in row] for _, row in _rows(lines, sep)]
    sound = [i for i, row in enumerate(rows) if _is_sound(row)]
    if not sound:
        return 0.1 * any(sep in line for line in lines)
    width, count = Counter(len(rows[i]) for i in sound).most_common(1)[0]
    if sep.strip():  # a visible separator stands, even where a row has lost a cell
        return len(sound) + 0.5
    start = next(i for i in sound if len(rows[i]) == width)
    return count + 0.5 * (len(rows[max(start - 1, 0)]) == width)


def _is_sound(row: list[str]) -> bool:
    data = [cell for cell in row[:30] if is_datum(cell) or cell.lower() in MISSING]
    joined = any(
        len(parts := cell.split()) > 1 and all(map(is_number, parts))
        for cell in row[:30]
        if cell not in data
    )
    return len(data) > 1 and any(map(is_datum, data)) and not joined
