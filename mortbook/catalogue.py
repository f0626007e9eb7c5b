"""The data sets that come with the book."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from mortbook.errors import DataError
from mortbook.lifetable import rates_from_q
from mortbook.surface import Surface, check_sex


@dataclass(frozen=True)
class _Entry:
    population: str
    open_age: bool
    content: str
    source: str


_SETS = {
    "usa": _Entry("USA", True, "rates", "Human Mortality Database"),
    "usa-ssa": _Entry(
        "USA (SSA)", True, "rates, from qx", "US Social Security Administration"
    ),
    "denmark": _Entry("Denmark", True, "deaths and exposure", "Statistics Denmark"),
    "hong-kong": _Entry(
        "Hong Kong", False, "rates, from qx", "Census and Statistics Department"
    ),
    "japan": _Entry(
        "Japan",
        True,
        "rates, from qx; every fifth year",
        "Ministry of Health, Labour and Welfare",
    ),
}


def load(name: str, sex: str = "total") -> Surface:
    """Return a bundled data set; `datasets()` lists the names and their sexes."""
    if not isinstance(name, str) or name.lower() not in _SETS:
        raise DataError(
            f"There is no bundled data set {name!r}. Choose from: {', '.join(_SETS)}."
        )
    check_sex(sex)
    entry, table = _SETS[name.lower()], _table(name.lower())
    if sex not in _sexes(table):
        choices = " or ".join(f"sex={each!r}" for each in _sexes(table))
        raise DataError(f"{name!r} has no data for sex={sex!r}. Pass {choices}.")
    rows = table if sex == "total" and "deaths" in table else table[table.sex == sex]
    return _surface(rows, sex, entry.population, entry.open_age)


def datasets() -> pd.DataFrame:
    """List the data sets that `load` knows, one a row."""
    rows = []
    for name, entry in _SETS.items():
        table = _table(name)
        plus = "+" if entry.open_age else ""
        rows.append(
            {
                "name": name,
                "population": entry.population,
                "years": f"{table.year.min()}–{table.year.max()}",
                "ages": f"{table.age.min()}–{table.age.max()}{plus}",
                "sexes": ", ".join(_sexes(table)),
                "content": entry.content,
                "source": entry.source,
            }
        )
    return pd.DataFrame(rows)


def national_tables(sex: str | None = None) -> dict[str, Surface]:
    """Return a cross-section of national life tables, for one sex or for both.

    Each table is a surface of one year, the middle of its period, under a key
    such as "Australia 1901-1910, female".
    """
    if sex not in (None, "female", "male"):
        raise DataError(
            f"The national tables have no data for sex={sex!r}. "
            "Pass sex='female' or sex='male', or leave it out for both."
        )
    table = _table("national-tables")
    if sex is not None:
        table = table[table.sex == sex]
    return {
        f"{population} {period}, {own_sex}": _surface(
            rows, own_sex, f"{population} {period}", bool(rows.age.max() >= 100)
        )
        for (population, period, own_sex), rows in table.groupby(
            ["population", "period", "sex"]
        )
    }


@cache
def _table(name: str) -> pd.DataFrame:
    package = Path(__file__).resolve().parent
    in_wheel = package / "data" / f"{name}.csv.gz"
    in_clone = package.parent / "data" / "sets" / in_wheel.name
    return pd.read_csv(in_wheel if in_wheel.exists() else in_clone)


def _sexes(table: pd.DataFrame) -> list[str]:
    # Counts add up to a total; the rates of two sexes do not.
    return sorted({*table.sex.unique(), *(["total"] if "deaths" in table else [])})


def _surface(rows: pd.DataFrame, sex: str, name: str, open_age: bool) -> Surface:
    def wide(column: str) -> pd.DataFrame:
        return rows.groupby(["age", "year"])[column].sum().unstack().astype(float)

    if "deaths" in rows:
        deaths, exposure = wide("deaths"), wide("exposure")
        return Surface(
            deaths=deaths, exposure=exposure, sex=sex, name=name, open_age=open_age
        )
    if "mx" in rows:
        rates = wide("mx")
    else:
        qx = wide("qx")
        mx = rates_from_q(qx.to_numpy(), qx.index.to_numpy(), sex)
        rates = pd.DataFrame(mx, index=qx.index, columns=qx.columns)
    return Surface(rates, sex=sex, name=name, open_age=open_age)
