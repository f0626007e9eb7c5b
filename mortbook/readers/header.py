"""Find a table's header among titles, notes and blank rows."""

from dataclasses import dataclass

import numpy as np

from mortbook.errors import DataError
from mortbook.readers.ages import parse_age
from mortbook.readers.delimited import is_datum
from mortbook.readers.numbers import MISSING
from mortbook.readers.options import Options
from mortbook.readers.sheet import Sheet, as_text
from mortbook.readers.titles import Title, parse_title
from mortbook.readers.vocabulary import meaning
from mortbook.readers.years import parse_year

_SEARCHED = 200  # rows


class NoTable(DataError):
    """A sheet with no header and rows under it, such as a workbook's contents."""


@dataclass(frozen=True)
class Header:
    """Each column's names from the top down, and the first row under them."""

    names: list[list[str]]
    start: int
    title: Title
    given: bool = False  # by names=


def find_header(sheet: Sheet, options: Options) -> Header:
    """Find the header, which may have a row of sexes or quantities above it."""
    rows = {i: sheet.row(i) for i in range(min(len(sheet.cells), _SEARCHED))}
    rows = {i: row for i, row in rows.items() if "".join(row).strip("-=_+ ")}
    given = {as_text(name).lower() for name in options.columns.values()}
    heads: list[int] = []
    for i, row in rows.items():
        if _is_header(row, given, _filled(rows[heads[-1]]) if heads else 0):
            heads.append(i)
    data = [i for i, row in rows.items() if i not in heads and _is_data(row)]
    data = _of_usual_width(sheet, rows, data, heads)
    if not data:
        raise NoTable(
            f"{sheet.label} has no rows of numbers under a header, so it is empty, cut "
            "off or not a table. Save it again, or name its separator, as in sep=';'."
        )
    above = [i for i in rows if i < data[0]]
    heads = [i for i in heads if i in above[-4:]]
    if options.names is not None and not (options.second and heads):
        title = _title(rows, above)
        return _given(sheet, rows[data[0]], data[0], title, options)
    if not heads and not (
        above and 2 * _filled(rows[above[-1]]) > _filled(rows[data[0]])
    ):
        raise NoTable(
            f"{sheet.place(data[0])}: the numbers start with no header row. Name the "
            f"columns in order, as in names={_guess(rows[data[0]])}."
        )
    top = (heads or above)[-1]
    levels = [rows[top]]
    if _lacks_corner(sheet, rows, top, data):
        levels = [["", *rows[top][:-1]]]
    for i in above[above.index(top) + 1 :]:
        if _is_level(rows[i]):
            levels, top = [_spread(levels[0]), *levels[1:], rows[i]], i
    titles = above[: above.index((heads or above)[-1])]
    while titles and _is_level(rows[titles[-1]]) and _fits(sheet, titles[-1], top):
        levels.insert(0, _spread(rows[titles.pop()]))
    names = [[name for name in column if name] for column in zip(*levels)]
    between = [i for i in above if i > top and _filled(rows[i]) == 1]
    damaged = [i for i in above if i > top and any(map(is_datum, rows[i]))]
    title = _title(rows, titles + between)
    return Header(names, min(damaged + data[:1]), title)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_header(row: list[str], given: set[str], named_above: int) -> bool:
    """`named_above` counts the names in the nearest header above the row."""
    cells = [cell for cell in row if cell]
    if len(cells) < 2 and not (cells and not row[0] and parse_year(cells[0])):
        return False
    roles = {meaning(cell).role for cell in cells if cell[0] not in "(["}
    if "age" in roles or any(cell.lower() in given for cell in cells):
        return True
    if "year" in roles:  # "Period" may also be a value, in a row of mixed numbers
        data = list(filter(is_datum, cells))
        alike = max(sum(map(bool, map(f, data))) for f in (parse_age, parse_year))
        return alike >= 0.9 * len(data)
    # A wide table's corner may be blank or have any name.
    if is_datum(cells[0]) and 1 < named_above <= len(cells) + 1:
        return False
    data = list(filter(is_datum, cells))
    if not data or len(data) < len(cells) - 1:
        return False
    if all(map(parse_year, data)):
        return True
    ages = [age.first for cell in data if (age := parse_age(cell))]
    return not row[0] and len(ages) == len(cells) > 2 and ages == sorted(set(ages))


def _is_data(row: list[str]) -> bool:
    data = sum(map(is_datum, row))
    marks = sum(cell.lower() in MISSING for cell in row if cell)
    return data > 0 and data + marks > 1 and not row[0].startswith("#")


def _of_usual_width(
    sheet: Sheet, rows: dict[int, list[str]], data: list[int], heads: list[int]
) -> list[int]:
    """Leave out the titles that have numbers in them."""
    if not data:
        return data
    usual = np.median([sum(map(is_datum, rows[i])) for i in data])
    words = np.median([_filled(rows[i]) - sum(map(is_datum, rows[i])) for i in data])
    for i in data:
        count = sum(map(is_datum, rows[i]))
        like_the_rest = count >= usual and _filled(rows[i]) - count <= words
        if like_the_rest or not any(head > i for head in heads[:3]) or sheet.sep == "":
            follows = [head for head in heads if i < head <= i + 3]
            if not follows or any(head < i for head in heads):
                return [j for j in data if j >= i]
    return data


def _lacks_corner(
    sheet: Sheet, rows: dict[int, list[str]], top: int, data: list[int]
) -> bool:
    """R and pandas print no name above the labels of the rows."""
    if sheet.widths is None or not rows[top][0]:
        return False
    if not (sheet.widths[data[:5]] == sheet.widths[top] + 1).all():
        return False
    numbered = [rows[i][0] for i in data[:3]] in (["0", "1", "2"], ["1", "2", "3"])
    years = all(map(parse_year, filter(None, rows[top])))
    return years or (numbered and sheet.sep.isspace())


def _is_level(row: list[str]) -> bool:
    """Tell a row of sexes, quantities or years that span the names below."""
    said = [meaning(cell) for cell in row if cell]
    years = sum(bool(parse_year(cell)) for cell in row)
    known = sum(bool(each.role or each.sex) for each in said) + years
    units = any(cell.startswith(("(", "[")) for cell in row)
    return any(row[1:]) and known == len(said) and not units


def _fits(sheet: Sheet, upper: int, lower: int) -> bool:
    """Without separators to count, nothing shows which columns a name spans."""
    spaced = sheet.sep.startswith(" ")
    return (
        not spaced or sheet.widths is None or sheet.widths[upper] == sheet.widths[lower]
    )


def _spread(row: list[str]) -> list[str]:
    """Repeat each name over the blanks to its right, as a merged cell covers them."""
    spread, last = [], ""
    for cell in row:
        spread.append(cell or last)
        if cell:
            last = "" if meaning(cell).role in ("age", "year", "sex") else cell
    return spread


def _title(rows: dict[int, list[str]], chosen: list[int]) -> Title:
    """Join the cells again. Spaces keep `(period 1x1)` whole, and commas the name."""
    spaced = "\n".join(" ".join(filter(None, rows[i])) for i in chosen)
    title = parse_title(spaced)
    if title.kind:
        return title
    other = parse_title("\n".join(",".join(filter(None, rows[i])) for i in chosen))
    return other._replace(per=title.per or other.per)


def _given(
    sheet: Sheet, row: list[str], start: int, title: Title, options: Options
) -> Header:
    assert options.names is not None
    names = [[as_text(name)] for name in options.names]
    width = max(j for j, cell in enumerate(row) if cell) + 1
    if not width <= len(names) <= len(row):
        sheet.fail(
            start,
            f"there are {width} columns, and names= has {len(names)}. Name each, as in "
            f"names={_guess(row)}.",
        )
    return Header(names + [[]] * (len(row) - len(names)), start, title, given=True)


def _guess(row: list[str]) -> list[str]:
    """Names that would suit a row, as an example."""
    cells = [cell for cell in row if cell]
    keys = ["year", "age"] if parse_year(cells[0]) else ["age", "year"]
    rest = {1: ["mx"], 2: ["deaths", "exposure"], 3: ["female", "male", "total"]}
    return keys + rest.get(len(cells) - 2, ["..."])
