"""Decide what each column of a table holds."""

from collections.abc import Callable
from dataclasses import dataclass

from mortbook.errors import DataError, notify
from mortbook.readers.ages import AgeGroup, is_no_age, parse_age
from mortbook.readers.header import Header
from mortbook.readers.numbers import is_number
from mortbook.readers.options import Options, usual_name
from mortbook.readers.sheet import Sheet, as_text
from mortbook.readers.vocabulary import QUANTITIES, meaning, parse_sex, per_in, words
from mortbook.readers.years import NOT_A_YEAR, Period, parse_year

COHORT = "holds data by birth cohort, but period rates are needed."
# What a column of numbers can be. A "value" is of a kind that its name does not tell.
NUMBERS = (*QUANTITIES, "rate", "people", "value")


@dataclass
class Column:
    """A column, with whatever its names say about the numbers in it."""

    at: int
    name: str
    sample: list[str]
    role: str = ""
    sex: str = ""
    year: Period | None = None
    age: AgeGroup | None = None
    per: int | None = None
    named: bool = False  # by columns=

    @property
    def numeric(self) -> bool:
        return any(map(is_number, self.sample))

    def is_called(self, name: object) -> bool:
        return self.name.lower() == as_text(name).lower()


def find_columns(sheet: Sheet, header: Header, options: Options) -> list[Column]:
    """The columns that have a name or any content, each with its role."""
    body = sheet.cells[header.start :]
    sample = body[:: max(len(body) // 50, 1) | 1]
    if sheet.widths is not None:  # the long lines of notes make no columns
        widths = sheet.widths[header.start :]
        sample = sample[widths[:: max(len(body) // 50, 1) | 1] == widths[0]]
    columns = [
        _column(j, names, [text for cell in sample[:, j] if (text := as_text(cell))])
        for j, names in enumerate(header.names)
    ]
    columns = [column for column in columns if column.name or column.numeric]
    for column in columns:  # actuaries call qx a rate too
        if column.role == "rate" and header.title.probabilities:
            column.role = "value"
    _apply_names(columns, sheet, options)
    _settle_sexes(columns)
    if not _settle_wide(columns, sheet):
        _settle_long(columns)
    _settle_quantities(columns, options)
    _check(columns, sheet)
    return columns


def listed(columns: list[Column]) -> str:
    """The columns' names, for a message."""
    return ", ".join(repr(c.name) for c in columns[:15]) + ", …" * (len(columns) > 15)


def likeliest(columns: list[Column], parse: Callable[[str], object]) -> str:
    """The name of the unknown column whose cells best suit a parser, for a message."""
    free = [c for c in columns if not c.role]
    best = max(free, key=lambda c: sum(map(bool, map(parse, c.sample))), default=None)
    return best.name if best else "..."


def _column(at: int, names: list[str], sample: list[str]) -> Column:
    column = Column(at, " ".join(names), sample)
    for name in names:
        said = meaning(name)
        column.role = said.role or column.role
        column.sex = said.sex or column.sex
        column.age = said.age or column.age
        column.year = parse_year(name) or column.year
        column.per = per_in(name) or column.per
    if column.role in ("age", "year") and (column.year or column.age):
        spanning = meaning(names[-1]).role != column.role
        column.role = "" if spanning else column.role
    if column.role in ("age", "year", "sex"):
        column.sex, column.year, column.age = "", None, None
    elif len(names) > 1 and meaning(names[-1]) == meaning("") and not column.year:
        column.role = column.sex = ""  # such as the ax under a heading "Males"
    if column.role == "people" and column.sample and not column.numeric:
        column.role = "place"
    return column


def _apply_names(columns: list[Column], sheet: Sheet, options: Options) -> None:
    for role, name in options.columns.items():
        found = [c for c in columns if c.name == as_text(name)]
        found = found or [c for c in columns if c.is_called(name)]
        if not found and options.second:
            continue
        if not found:
            raise DataError(
                f"{sheet.label} has no column {name!r} for the {role}. "
                f"In columns=, choose from {listed(columns)}."
            )
        for column in columns:
            if usual_name(column.role) == role and not column.named:
                column.role = "unused"
        for column in found:
            column.role, column.named, column.year, column.age = role, True, None, None


def _settle_sexes(columns: list[Column]) -> None:
    """A lone `m` is no sex, nor is the `total` of `total deaths`."""
    if len({c.sex for c in columns} - {""}) == 1:
        for c in columns:
            if len(c.name) == 1 or (c.sex == "total" and c.role):
                c.sex = ""
    if not any(c.role == "sex" for c in columns):
        for c in columns:
            sexes = {parse_sex(text) for text in c.sample}
            if not c.role and sexes and "" not in sexes and sexes != {"total"}:
                c.role = "sex"
                break


def _settle_wide(columns: list[Column], sheet: Sheet) -> bool:
    """Mark a column for each year, or for each age, if the table has them."""
    corner = columns[0]  # it may name the row of years in place of the ages below it
    if corner.role == "year" and not corner.named and all(c.year for c in columns[1:]):
        corner.role = "age"
    roles = {c.role for c in columns}
    across = [c for c in columns if c.year and "year" not in roles]
    down, fault = "age", NOT_A_YEAR
    if not across:
        across = [c for c in columns if c.age and "age" not in roles]
        down, fault = "year", "is not an age"
    for c in columns:
        c.year = c.year if down == "age" else None
        c.age = c.age if down == "year" and across else None
    if not across:
        return False
    places = {c.at for c in across}
    rest = [c for c in columns if c.at not in places]
    for c in across:
        c.role = c.role or "value"
    if down not in roles and len(free := [c for c in rest if not c.role]) == 1:
        free[0].role = down
    for c in rest:
        if c.role in ("year", "age", "sex") or not c.numeric:
            continue
        if is_no_age(c.name):
            notify(f"{sheet.label}: left out the column {c.name!r}.")
        elif c.at > across[0].at or is_number(c.name):
            raise DataError(
                f"{sheet.label}: the heading {c.name!r} of column {c.at + 1} {fault}. "
                "Correct it, or delete the column."
            )
        c.role = "unused"
    return True


def _settle_long(columns: list[Column]) -> None:
    """Mark the columns of numbers whose names do not say what they are."""
    named = any(c.role in ("deaths", "dx", "mx", "rate", "qx") for c in columns)
    for c in columns:
        if c.sex and not c.role and not named:
            c.role = "value"
    if not any(c.role in (*NUMBERS, "dx", "nx") for c in columns):
        free = [c for c in columns if not c.role and c.numeric and c.name]
        if len(free) == 1:
            free[0].role = "value"


def _settle_quantities(columns: list[Column], options: Options) -> None:
    """In a life table, dx and ex are no counts; elsewhere Dx and Ex are."""
    roles = {c.role for c in columns}
    spelled = {c.name for c in columns}
    life_table = bool(roles & {"lx", "lived"}) or (
        bool(roles & {"qx"}) and "nx" not in roles and "Ex" not in spelled
    )
    exposed = bool(roles & {"exposure", "population", "people"})
    for c in columns:
        if c.named:
            continue
        if c.role == "dx":
            counted = exposed and "deaths" not in roles
            beside_rates = (
                "mx" in roles and not roles & {"nx", "ex"} and "D" not in c.name
            )
            c.role = (
                "deaths" if counted or not (life_table or beside_rates) else "unused"
            )
        elif c.role == "deaths" and life_table and not exposed:
            c.role = "unused"
        elif c.role == "nx":
            c.role = "unused" if life_table or "exposure" in roles else "exposure"
        elif c.role == "ex" and not life_table and {"e", "ex"} & set(words(c.name)):
            counted = bool(roles & {"deaths", "dx"}) or options.second
            if counted and not exposed and "nx" not in roles:
                c.role = "exposure"
    if any(c.role == "value" for c in columns):
        for c in columns:  # a column that names each row's quantity
            kinds = {usual_name(text) for text in c.sample}
            if not c.role and kinds and kinds <= set(QUANTITIES):
                c.role = "quantity"
                break


def _check(columns: list[Column], sheet: Sheet) -> None:
    roles = [c.role for c in columns]
    if "cohort" in roles and "year" not in roles:
        raise DataError(f"{sheet.label} {COHORT} Use a table by calendar year.")
    free = [c.name for c in columns if not c.role] or ["..."]
    have = f"Its columns are {listed(columns)}"
    for role in ("year", "age", "sex"):
        if len(same := [c for c in columns if c.role == role]) > 1:
            if all(c.sample == same[0].sample for c in same):
                continue  # tables side by side, each with its own ages
            raise DataError(
                f"{sheet.label} has several columns for the {role}: {listed(same)}. "
                f"Choose one, as in columns={{{role!r}: {same[0].name!r}}}."
            )
    if "age" not in roles and not any(c.age for c in columns):
        raise DataError(
            f"{sheet.label} has no column of ages that is known by its name. {have}. "
            f"Name it, as in columns={{'age': {likeliest(columns, parse_age)!r}}}."
        )
    numbers = [c for c in columns if c.role in NUMBERS]
    if not numbers:
        raise DataError(
            f"{sheet.label} has no column of deaths, rates or qx that is known by its "
            f"name. {have}. Name it, as in columns={{'mx': {free[-1]!r}}} or "
            "columns={'deaths': ..., 'exposure': ...}."
        )
    seen: dict[object, Column] = {}
    for c in numbers:
        other = seen.setdefault((c.role, c.sex, c.year, c.age), c)
        unsexed = seen.get((c.role, "", c.year, c.age), c)
        if other is not c or (unsexed is not c and unsexed.name in c.name):
            other = unsexed if other is c else other
            remedy = (
                f"Choose one, as in columns={{{usual_name(c.role)!r}: {c.name!r}}}"
                if other.name != c.name and not (c.year or c.age)
                else "Delete one, or name all the columns anew with names=[...]"
            )
            raise DataError(
                f"{sheet.label}: columns {other.at + 1} and {c.at + 1}, {other.name!r} "
                f"and {c.name!r}, seem to hold the same thing twice. {remedy}."
            )
