import numpy as np
import pandas as pd
import pytest
from scipy.special import exp1

import mortbook as mb
from mortbook.methods import fit_lee_carter

AGES = np.arange(111)


def made(rate, horizon=50, levels=(1.0, 1.0)):
    """A forecast from 2020 whose rates are rate(age, years since 2020)."""
    m = rate(AGES[:, None], np.arange(horizon)) + np.zeros((111, horizon))
    history = mb.Surface(pd.DataFrame({2019: m[:, 0]}), sex="female")
    return mb.Forecast(history, m, lambda j: np.outer(m[:, j], levels))


@pytest.mark.parametrize("interest", [0, 0.03, -0.01])
def test_constant_hazard_gives_a_geometric_series(interest):
    future = made(lambda x, t: 0.05)
    assert mb.cohort_life_expectancy(future).central == pytest.approx(20)
    exact = 1 / (1 - np.exp(-0.05) / (1 + interest))
    assert mb.annuity(future, 65, interest).central == pytest.approx(exact, rel=5e-4)


@pytest.mark.parametrize("year", [2020, 2023])
def test_improving_gompertz_is_gompertz_with_a_lower_slope(year):
    future = made(lambda x, t: 2e-5 * np.exp(0.1 * (x + 0.5) - 0.015 * (t + 0.5)))
    slope, at_65 = 0.085, 2e-5 * np.exp(6.5 - 0.015 * (year - 2020))
    exact = np.exp(at_65 / slope) * exp1(at_65 / slope) / slope
    found = mb.cohort_life_expectancy(future, 65, year=year).central
    assert found == pytest.approx(exact, abs=0.02)
    assert mb.annuity(future, 65, 0, year=year).central == pytest.approx(
        found + 0.5, abs=1e-3
    )


def test_the_interval_comes_from_the_paths():
    future = made(lambda x, t: 0.05, levels=np.linspace(0.5, 1.5, 1001))
    found = mb.cohort_life_expectancy(future, level=0.8)
    assert list(found) == pytest.approx([20, 20 / 1.4, 20 / 0.6])


def test_a_table_that_stops_early_is_extended():
    usa = mb.load("usa", sex="male").select(years=(1980, 2019))
    whole, cut = (
        fit_lee_carter(usa.select(ages=a)).forecast(46, paths=50)
        for a in (None, (55, 95))
    )
    with pytest.warns(mb.DataNotice, match="extended"):
        assert mb.annuity(cut).central == pytest.approx(
            mb.annuity(whole).central, abs=0.05
        )


def test_bad_input_names_the_remedy():
    with pytest.raises(mb.DataError, match="horizon of 46"):
        mb.annuity(made(lambda x, t: 0.05, horizon=30))
    with pytest.raises(mb.DataError, match=r"such as 0\.03"):
        mb.annuity(made(lambda x, t: 0.05), interest=3)
    with pytest.raises(mb.DataError, match="no limit"):
        mb.annuity(made(lambda x, t: 0.01), interest=-0.05)
