"""The hidden Markov model against the historical record, with its default settings."""

import numpy as np
import pytest

from mortbook.methods import fit_hmm_lee_carter

COUNTRIES = "AUT CAN CHE DEUTW DNK FIN FRATNP GBRTENW ITA JPN NLD NOR SWE USA"
WORLD_WARS = {*range(1914, 1919), *range(1940, 1946)}


@pytest.fixture
def marked(population):
    def years(code, first, last=3000, sex="male"):
        surface = population(code, sex).select(years=(first, last))
        return set(fit_hmm_lee_carter(surface).crisis_years)

    return years


def test_england_and_wales(marked):
    found = marked("GBRTENW", 1900, 2021)
    assert found >= WORLD_WARS and len(found) <= 18
    assert {2020, 2021} <= found and not found & set(range(1946, 2020))
    assert len(marked("GBRTENW", 1950, 2019)) <= 2


@pytest.mark.parametrize(
    ("code", "first", "known"),
    [
        ("SWE", 1751, {1773, 1809, 1918}),
        ("FRATNP", 1850, {1870, 1871} | WORLD_WARS),
        ("USA", 1933, {2020, 2021}),
    ],
)
def test_known_crises_are_found(marked, code, first, known):
    assert known <= marked(code, first)


def test_a_series_may_open_in_a_war_or_in_a_steep_decline(marked):
    assert marked("GBRTENW", 1940, 1990) == set(range(1940, 1946))
    assert not marked("JPN", 1947, 1990) and not marked("AUT", 1947, 1990)


def test_peacetime_is_calm(population):
    flags = [
        fit_hmm_lee_carter(population(code, sex).select(years=(1955, 2019))).shock_size
        for code in COUNTRIES.split()
        for sex in ("female", "male")
    ]
    assert np.mean(np.concatenate(flags) > 0) <= 0.02


@pytest.mark.parametrize("sex", ["female", "male"])
def test_luxembourg_is_calm(population, sex):
    surface = population("LUX", sex)
    assert surface.deaths is None
    assert np.mean(fit_hmm_lee_carter(surface).shock_size > 0) <= 0.05


def test_every_population_fits_untouched(every_population):
    for surface in every_population:
        fit = fit_hmm_lee_carter(surface)
        assert fit.converged, surface.label
        assert fit.baseline.shape == surface.rates.shape
        future = fit.forecast(10, paths=50)
        for table in (fit.fitted, fit.k, fit.gamma, future.rates):
            assert np.isfinite(table.to_numpy()).all(), surface.label
        assert np.isfinite(future.paths(future.years[-1])).all(), surface.label
