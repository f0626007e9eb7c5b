import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mortbook as mb
from mortbook.errors import spans
from mortbook.surface import check_surface


def frame(value=0.01, ages=range(60, 64), years=(2000, 2001, 2002, 2005)):
    return pd.DataFrame(value, index=list(ages), columns=list(years))


def with_cell(value, table=None):
    table = (frame() if table is None else table).astype(object)
    table.loc[61, 2001] = value
    return table


@pytest.mark.parametrize("left_out", ["rates", "deaths", "exposure"])
def test_any_two_tables_give_the_third(left_out):
    tables = {"rates": frame(0.02), "deaths": frame(10), "exposure": frame(500)}
    expected = tables.pop(left_out)
    assert np.allclose(getattr(mb.Surface(**tables), left_out), expected)


def test_a_cell_without_deaths_gets_the_exposure_of_its_neighbours():
    surface = mb.Surface(with_cell(0), deaths=with_cell(0, frame(5)))
    assert surface.exposure.loc[61, 2001] == pytest.approx(500)


def test_a_cell_with_nobody_in_it_has_no_rate():
    surface = mb.Surface(deaths=with_cell(0), exposure=with_cell(0))
    assert surface.rates.isna().to_numpy().sum() == 1


def test_labels_become_sorted_integers_and_the_input_is_copied():
    table = pd.DataFrame([[4.0, 3], [2, 1]], index=["1", "0"], columns=[2001.0, 2000.0])
    surface = mb.Surface(table)
    table.iloc[0, 0] = 99
    assert surface.ages.tolist() == [0, 1]
    assert surface.years.tolist() == [2000, 2001]
    assert surface.rates.to_numpy().tolist() == [[1, 2], [3, 4]]


def test_a_series_named_by_its_year_is_a_surface():
    assert mb.Surface(frame()[2001]).years.tolist() == [2001]


def test_an_empty_year_is_left_out_with_one_notice():
    table = frame()
    table[2001] = np.nan
    with pytest.warns(mb.DataNotice, match="left out 2001") as caught:
        assert mb.Surface(table).years.tolist() == [2000, 2002, 2005]
    assert [notice.filename for notice in caught] == [__file__]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give rates, or both deaths and exposure"),
        ({"deaths": frame()}, "give rates, or both deaths and exposure"),
        ({"rates": np.ones((3, 3))}, "give a DataFrame"),
        ({"rates": frame().T}, "Put ages in the index"),
        ({"rates": frame(ages=["0", "1-4"])}, "'1-4' is not a whole number"),
        ({"rates": frame(ages=[1, 1])}, "age 1 comes twice"),
        ({"rates": frame(np.nan)}, "every rate is missing"),
        ({"rates": with_cell(-1)}, "age 61 in 2001: negative"),
        ({"rates": with_cell(np.inf)}, "age 61 in 2001: negative or infinite"),
        ({"rates": with_cell("n/a")}, "age 61 in 2001: not a number"),
        ({"deaths": frame(), "exposure": with_cell(0)}, "deaths without exposure"),
        ({"deaths": frame(), "exposure": frame(ages=[60])}, "60–63.*has ages 60 "),
        ({"rates": frame(), "sex": "f"}, "'female', 'male', 'total'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(mb.DataError, match=message):
        mb.Surface(**arguments)


def test_select_includes_both_ends_of_every_table():
    surface = mb.Surface(deaths=frame(5), exposure=frame(500))
    part = surface.select(ages=(61, 62), years=(2001, 2005))
    for kind in ("rates", "deaths", "exposure"):
        assert_frame_equal(
            getattr(part, kind), getattr(surface, kind).loc[61:62, 2001:]
        )
    part.rates.iloc[0, 0] = 1
    assert (surface.rates == 0.01).all(axis=None)


def test_the_open_group_survives_only_where_it_is_kept():
    surface = mb.Surface(frame(ages=range(86)), open_age=True)
    assert surface.select(ages=(50, 85)).open_age
    assert not surface.select(ages=(0, 84)).open_age
    assert mb.Surface(frame(ages=range(111))).select(ages=(0, 100)).open_age


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"years": (2003, 2004)}, "Choose from 2000–2002, 2005"),
        ({"ages": (63, 60)}, "Choose from 60–63"),
        ({"years": 2000}, r"give a pair .* \(2000, 2005\)"),
    ],
)
def test_an_empty_selection_lists_what_is_there(selection, message):
    with pytest.raises(mb.DataError, match=message):
        mb.Surface(frame()).select(**selection)


def test_check_surface_names_the_remedy():
    with pytest.raises(mb.DataError, match=r"not a DataFrame.*mb\.Surface"):
        check_surface(frame())
    with pytest.raises(mb.DataError, match=r"at least 5 years.*2000–2002, 2005"):
        check_surface(mb.Surface(frame()), years=5)


def test_repr_says_what_the_surface_holds():
    surface = mb.Surface(frame(), sex="male", name="Fund", open_age=True)
    expected = "Surface: Fund (male), ages 60–63+, years 2000–2002, 2005, rates"
    assert repr(surface) == expected


def test_a_long_list_of_years_keeps_both_ends():
    assert spans(range(1900, 2001, 10)) == "1900, 1910, 1920, 1930, …, 1990, 2000"


@pytest.mark.parametrize("per", [1000, 100_000])
@pytest.mark.parametrize("ages", [(0, 110), (0, 64), (55, 85), (90, 110)])
def test_rates_per_thousand_are_refused(per, ages):
    rates = mb.load("japan", sex="female").select(ages=ages).rates.iloc[:, -2:]
    with pytest.raises(mb.DataError, match="per 1,000 or per 100,000, divide"):
        mb.Surface(rates * per)


def test_exposure_in_thousands_is_refused():
    denmark = mb.load("denmark")
    with pytest.raises(mb.DataError, match="exposure is in thousands"):
        mb.Surface(deaths=denmark.deaths, exposure=denmark.exposure / 1000)
