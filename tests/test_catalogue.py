"""The bundled data, against life expectancies published elsewhere."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortbook as mb
from mortbook.catalogue import datasets, load, national_tables

SETS = Path(__file__).parents[1] / "data" / "sets"
SEXES = ["female", "male"]
EVERY = [(r.name, s) for r in datasets().itertuples() for s in r.sexes.split(", ")]


@pytest.mark.parametrize(("name", "sex"), EVERY)
def test_every_set_loads_whole_and_quietly_as_listed(name, sex):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        surface = load(name, sex=sex)
    listed, rates = datasets().set_index("name").loc[name], surface.rates
    assert (surface.name, surface.sex) == (listed.population, sex)
    assert listed.years == f"{rates.columns[0]}–{rates.columns[-1]}"
    assert listed.ages == f"0–{rates.index[-1]}{'+' if surface.open_age else ''}"
    # A closing q of 1 would show as a rate of 2.
    assert ((rates >= 0) & (rates < 1.9)).all(axis=None)


@pytest.mark.parametrize("sex", [*SEXES, "total"])
@pytest.mark.parametrize("age", [0, 65])
def test_usa_gives_the_life_expectancies_of_its_source(sex, age):
    source = pd.read_csv(SETS / "usa.csv.gz")
    published = source.ex[(source.sex == sex) & (source.age == age)]
    ours = mb.life_expectancy(load("usa", sex=sex), age=age)
    np.testing.assert_allclose(ours, published, atol=0.015)


@pytest.mark.parametrize("sex", SEXES)
def test_social_security_agrees_with_the_hmd_and_holds_1918(sex):
    ssa = mb.life_expectancy(load("usa-ssa", sex=sex))
    usa = mb.life_expectancy(load("usa", sex=sex))
    assert (ssa - usa).loc[1950:2007].abs().max() < 0.5
    assert ssa[1918] < min(ssa[1917], ssa[1919]) - 5


@pytest.mark.parametrize(
    ("name", "sex", "year", "published", "tolerance"),
    [
        ("japan", "female", 2010, 86.30, 0.03),
        ("japan", "male", 2010, 79.55, 0.03),
        ("japan", "female", 2005, 85.52, 0.03),
        ("japan", "male", 2005, 78.56, 0.03),
        # Hong Kong's own tables close at 100 in another way than ours.
        ("hong-kong", "female", 2013, 86.57, 0.1),
        ("hong-kong", "male", 2013, 80.87, 0.1),
    ],
)
def test_official_life_expectancies(name, sex, year, published, tolerance):
    ours = mb.life_expectancy(load(name, sex=sex))[year]
    assert ours == pytest.approx(published, abs=tolerance)


@pytest.mark.parametrize("sex", [*SEXES, "total"])
def test_denmark_agrees_with_the_hmd(hmd, sex):
    theirs = mb.read_hmd(hmd, "DNK", sex=sex).select(years=(1974, 2012))
    ours = mb.life_expectancy(load("denmark", sex=sex))
    np.testing.assert_allclose(ours, mb.life_expectancy(theirs), atol=0.1)


def test_danish_counts_are_the_sources_and_add_up():
    assert load("denmark", sex="male").deaths.loc[0, 1974] == 459
    assert load("denmark").deaths.loc[99, 2012] == 141 + 594
    assert load("denmark").exposure.loc[99, 2012] == 275 + 1339.5


def test_published_probabilities_come_back_from_the_life_table():
    qx = mb.life_table(load("usa-ssa", sex="male"), 1918).qx
    np.testing.assert_allclose(qx[[0, 1, 100]], [0.102626, 0.029605, 0.404284])


def test_national_tables_are_whole_and_women_outlive_men():
    tables = national_tables()
    assert len(tables) == 230
    e0 = {}
    for key, surface in tables.items():
        assert list(surface.rates.index) == list(range(len(surface.rates)))
        assert len(surface.rates) >= 99
        assert (surface.rates > 0).all(axis=None)
        e0[key] = mb.life_expectancy(surface).item()
    assert e0["Japan 2010, female"] == pytest.approx(86.30, abs=0.03)
    for key in national_tables("male"):
        assert 0 < e0[key.replace(", male", ", female")] - e0[key] < 9


def test_errors_list_what_is_there():
    with pytest.raises(mb.DataError, match="usa, usa-ssa, denmark"):
        load("sweden")
    with pytest.raises(mb.DataError, match="sex='female' or sex='male'"):
        load("japan")
    with pytest.raises(mb.DataError, match="female"):
        load("usa", sex="women")
    with pytest.raises(mb.DataError, match="sex='female' or sex='male'"):
        national_tables("total")
