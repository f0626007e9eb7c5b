"""Write a random surface in a random dialect, and read the same surface back."""

import csv
import io
import random
from itertools import pairwise

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mortbook import DataError, read_table

NAMES = {
    "year": ["year", "Period", "Jahr"],
    "age": ["age", "Age_group", "x"],
    "sex": ["sex", "gender"],
    "deaths": ["deaths", "Dx"],
    "exposure": ["exposure", "Nx", "Ex"],
    "mx": ["mx", "rate", "nMx"],
}
SEXES = [("F", "M"), ("female", "male"), ("Women", "Men")]
TITLES = ["Table 4", "Mortality by age, sex and year", "Région Nord, 1950 to 2020"]
NOTES = ["Source: an office, 2021", "* Provisional", "Figures for 2020 are revised."]


def random_surface(rng):
    """Labels, lower bounds, years, and each sex's deaths, exposure and rates."""
    first, top = rng.choice([0, 0, 55]), rng.choice([85, 100, 110])
    step = rng.choice([1, 5])
    ages = sorted({*range(first, top + 1, step), first + (first == 0)})
    span = rng.choice(["{}-{}", "{} to {} years", "{}–{}"])
    labels = [span.format(a, b - 1) if b > a + 1 else a for a, b in pairwise(ages)]
    labels.append(rng.choice(["{}+", "{} and over"]).format(top))
    if first == 0:
        labels[0] = rng.choice([0, "<1"])
    years = sorted(rng.sample(range(1950, 2020), rng.randint(1, 5)))
    draw = np.random.default_rng(rng.getrandbits(32))
    curve = np.minimum(0.0004 + 0.00003 * np.exp(0.1 * np.array(ages)), 0.8)[:, None]
    tables = []
    for _ in "fm":
        exposure = draw.uniform(0.5, 2, (len(ages), len(years))) * 10 ** rng.randint(
            3, 6
        )
        exposure = exposure.round(2)
        deaths = draw.poisson(curve * exposure).astype(float)
        deaths[rng.randrange(len(ages)), 0] = np.nan
        tables.append(
            {"deaths": deaths, "exposure": exposure, "mx": (deaths / exposure).round(7)}
        )
    return labels, ages, years, tables


def random_rows(rng, layout, labels, years, tables, kinds):
    """A header and shuffled rows. The women's numbers are `tables[0]`."""
    case = rng.choice([str, str.upper, str.lower])
    name = {key: case(rng.choice(choices)) for key, choices in NAMES.items()}
    sexes = rng.choice(SEXES)
    cells = [(i, j) for i in range(len(labels)) for j in range(len(years))]
    if layout == "wide":
        head = [name["age"], *years]
        rows = [[label, *tables[0][kinds[0]][i]] for i, label in enumerate(labels)]
    else:
        head = [name["year"], name["age"]]
        if layout == "long":
            head += [name["sex"], *(name[kind] for kind in kinds)]
            rows = [
                [years[j], labels[i], sex, *(table[kind][i, j] for kind in kinds)]
                for i, j in cells
                for sex, table in zip(sexes, tables)
            ]
        else:
            head += sexes
            rows = [
                [years[j], labels[i], *(t[kinds[0]][i, j] for t in tables)]
                for i, j in cells
            ]
        order = rng.sample(range(len(head)), len(head))
        head, *rows = ([row[k] for k in order] for row in [head, *rows])
    rng.shuffle(rows)
    return [head, *rows]


def random_file(rng, rows):
    """The rows as a DataFrame, a workbook or text."""
    form = rng.choice(["frame", "xlsx", ",", ",", ";", ";", "\t", "|", "aligned"])
    if form == "frame":
        return pd.DataFrame(rows[1:], columns=rows[0])
    missing = rng.choice([".", "NA", "-"] + [""] * (form != "aligned"))
    rows = [[missing if cell != cell else cell for cell in row] for row in rows]
    rows.insert(rng.randrange(len(rows)), [])
    above, below = (
        [[s] for s in rng.sample(x, rng.randint(0, 2))] for x in (TITLES, NOTES)
    )
    if form == "xlsx":
        book, file = openpyxl.Workbook(), io.BytesIO()
        margin = [None] * rng.randint(0, 2)
        for row in above + rows + below:
            book.active.append(margin + row)
        book.save(file)
        return io.BytesIO(file.getvalue())
    decimal = rng.choice(".,")
    thousands = rng.choice(["", "", " ", "'", ".,".replace(decimal, "")])
    marks, pad = str.maketrans({".": decimal, ",": thousands}), rng.choice(["", " "])

    def written(cell):
        number = isinstance(cell, float)
        return (
            f"{cell:,.7f}".rstrip("0").rstrip(".").translate(marks) if number else cell
        )

    rows = [[f"{written(cell)}{pad}" for cell in row] for row in rows]
    end, text = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    if form == "aligned":
        rows = [["".join(cell.rjust(20) for cell in row)] for row in rows]
        text.write("".join(row[0] + end for row in above + rows + below))
    else:
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(text, delimiter=form, lineterminator=end, quoting=quoting)
        writer.writerows(above + rows + below)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return io.BytesIO(text.getvalue().encode(encoding))


def round_trip(seed):
    rng = random.Random(seed)
    labels, ages, years, tables = random_surface(rng)
    layout, counts = rng.choice(["long", "wide", "sexes"]), rng.random() < 0.5
    women, per = dict(tables[0]), 1 if counts else rng.choice([1, 1000, 100_000])
    for table in tables:
        table["mx"] = table["mx"] * per

    def write(*kinds):
        return random_file(rng, random_rows(rng, layout, labels, years, tables, kinds))

    if not counts:
        source, options = write("mx"), {"kind": "mx", "per": per}
    elif layout == "long":
        source, options = write("deaths", "exposure"), {}
    else:
        source, options = write("deaths"), {"exposure": write("exposure")}
    surface = read_table(source, "female", **options)
    assert (list(surface.ages), list(surface.years)) == (ages, years)
    assert surface.open_age
    if counts:
        np.testing.assert_allclose(surface.deaths, women["deaths"])
        np.testing.assert_allclose(surface.exposure, women["exposure"])
    else:
        np.testing.assert_allclose(surface.rates, women["mx"])


@pytest.mark.parametrize("seed", range(100))
def test_a_surface_comes_back(seed):
    try:
        round_trip(seed)
    except DataError as error:
        # Whole counts such as 1.234, with no decimals anywhere, have two readings.
        assert "may be" in str(error) and "Pass thousands=" in str(error)
