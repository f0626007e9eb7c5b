import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortbook as mb
from mortbook.methods import fit_direct_extrapolation
from mortbook.methods.direct_extrapolation import (
    improvement_correlation,
    lag_correlation,
    residual_correlation,
    slope_envelopes,
)

AGES, YEARS = np.arange(101), np.arange(1970, 2020)
A = np.log(0.0004 + 0.00003 * np.exp(0.095 * AGES))
B = -0.02 + 0.005 * np.sin(AGES / 8) + AGES / 10_000


def made(b=B, sex="male", years=YEARS, more=0.0):
    log_m = A[:, None] + np.outer(b, years - 2019) + more
    return mb.Surface(pd.DataFrame(np.exp(log_m), AGES, years), sex=sex)


@pytest.fixture(scope="module")
def usa():
    sexes = ("male", "female")
    return [mb.load("usa", sex=sex).select(years=(1980, 2019)) for sex in sexes]


def test_recovers_lines_across_gaps_in_the_years():
    fit = fit_direct_extrapolation(
        made(years=np.r_[1970:1980, 2004:2020:5]), smooth=False
    )
    assert_allclose(fit.a, A)
    assert_allclose(fit.b, B)


@pytest.mark.parametrize("jump_off", ["actual", "fitted"])
@pytest.mark.parametrize("tau", [1e-9, 10, np.inf])
def test_forecast_is_equation_14(usa, tau, jump_off):
    fit = fit_direct_extrapolation(*usa, tau=tau)
    v = 30 if np.isinf(tau) else tau * (1 - np.exp(-30 / tau))
    start = fit.a if jump_off == "fitted" else np.log(usa[0].rates[2019])
    rates = fit.forecast(30, paths=2, jump_off=jump_off).rates[2049]
    assert_allclose(np.log(rates), start + 30 * fit.b0 + v * (fit.b - fit.b0))


def test_envelopes_of_a_small_case():
    found = slope_envelopes(np.array([-4, -1, -3, 0]), np.array([-2, -5, -2, -1]))
    assert_allclose(found["male"], [[-4, -3, -3, 0], [-2, -1, -1, 0]])
    assert_allclose(found["female"], [[-5, -5, -3, -1], [-2, -2, -2, -1]])


@pytest.mark.parametrize("estimate", ["lower", "central", "upper"])
def test_long_run_slopes_are_ordered_by_age_and_sex(usa, estimate):
    men, women = (
        fit_direct_extrapolation(*pair, estimate=estimate) for pair in (usa, usa[::-1])
    )
    assert (men.b < women.b).any() and (men.b0 >= women.b0 - 1e-15).all()
    for fit in men, women:
        assert (np.diff(fit.b0) > -1e-15).all()
        assert fit.b.between(fit.envelopes.lower, fit.envelopes.upper).all()


def test_later_years_of_the_other_sex_are_not_read(usa):
    whole = fit_direct_extrapolation(usa[0], mb.load("usa", sex="female"))
    assert whole.b0.equals(fit_direct_extrapolation(*usa).b0)


@pytest.mark.parametrize("a0", ["andreev-kingkade", "coale-demeny"])
@pytest.mark.parametrize("ages", [None, (0, 85)])
def test_e0_regressor_hits_each_form_of_target(usa, ages, a0):
    men = usa[0].select(ages=ages)
    fit = fit_direct_extrapolation(men, usa[1], regressor="e0", a0=a0)
    past = mb.life_expectancy(men, a0=a0)
    now, h, bumpy = past[2019], np.arange(1, 11), 76 + 2 * np.sin(np.arange(10))
    for e0, expected in [
        (80, now + (80 - now) * h / 10),
        (now, now),
        (bumpy, bumpy),
        (pd.Series(bumpy, 2019 + h), bumpy),
        (None, now + np.polyfit(past.index, past, 1)[0] * h),
    ]:
        future = fit.forecast(10, paths=2, e0=e0)
        assert_allclose(future.life_expectancy(a0=a0).central, expected, 0, 1e-5)


def test_e0_regressor_moves_along_its_slopes(usa):
    fit = fit_direct_extrapolation(usa[0], tau=np.inf, regressor="e0")
    change = np.log(fit.forecast(20, e0=80).rates[2039] / usa[0].rates[2019])
    assert np.ptp(change / fit.b) < 1e-8


def test_a_target_beyond_the_slopes_is_met_with_a_notice(usa):
    fit = fit_direct_extrapolation(*usa, regressor="e0")
    with pytest.warns(mb.DataNotice, match="all ages change alike"):
        future = fit.forecast(50, paths=2, e0=115)
    assert future.life_table(2069).ex[0] == pytest.approx(115, abs=1e-5)


def test_interval_covers_a_common_random_walk():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        whole = made(0 * B - 0.02, more=rng.normal(0, 0.02, 50).cumsum())
        future = fit_direct_extrapolation(whole.select(years=(1970, 2009))).forecast(10)
        low, high = np.quantile(future.paths(2019)[70], [0.1, 0.9])
        covered.append(low < whole.rates.loc[70, 2019] < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.08)


def test_diagnostics_on_known_processes():
    rng, years = np.random.default_rng(1), np.arange(2000)
    noise = rng.normal(size=(20, 2000))
    lines = np.outer(np.arange(20), years)
    assert_allclose(lag_correlation(lines + noise, 3), [-0.5, 0, 0], atol=0.02)
    assert_allclose(lag_correlation(lines + noise.cumsum(axis=1), 3), 0, atol=0.02)
    shared, pairs = lines + noise + rng.normal(size=2000), np.triu_indices(20, 1)
    for matrix in improvement_correlation(shared), residual_correlation(shared, years):
        assert matrix[pairs].mean() == pytest.approx(0.5, abs=0.03)


def assert_sound(fit, surface, **options):
    future = fit.forecast(5, paths=20, **options)
    assert list(future.rates.index) == list(surface.ages), surface
    e = future.life_expectancy(65)
    assert np.isfinite(future.rates).all(axis=None) and np.isfinite(e).all(axis=None)
    assert (e.lower < e.upper).all(), surface
    return future


@pytest.mark.parametrize("name", mb.datasets()["name"])
def test_bundled_sets_and_slices(name):
    men, women = (mb.load(name, sex=sex) for sex in ("male", "female"))
    assert_sound(fit_direct_extrapolation(men, women, regressor="e0"), men)
    old = men.select(ages=(55, 89))
    fit = fit_direct_extrapolation(old, women)
    assert_sound(fit, old)
    assert len(fit.plot()) == 3 and men.name in repr(pickle.loads(pickle.dumps(fit)))


def test_every_variant_fits_every_population(every_population):
    for i, surface in enumerate(every_population):
        other = every_population[i ^ 1]
        assert_sound(fit_direct_extrapolation(surface), surface)
        for estimate in ("lower", "upper"):
            fit = fit_direct_extrapolation(surface, other, estimate=estimate)
            assert_sound(fit, surface)
        fit = fit_direct_extrapolation(surface, other, regressor="e0")
        assert_sound(fit, surface)
        reached = assert_sound(fit, surface, e0=88).life_expectancy().central
        assert reached.iloc[-1] == pytest.approx(88, abs=0.01), surface


@pytest.mark.parametrize(
    "options, message",
    [
        ({"tau": 0}, "positive number of years"),
        ({"tau": -1}, "positive number of years"),
        ({"regressor": "k"}, "'time', 'e0'"),
        ({"estimate": "mean"}, "'central'"),
        ({"other_sex": made()}, "one male and one female"),
        ({"other_sex": made().rates}, "needs a Surface"),
        ({"other_sex": made(sex="female", years=YEARS - 50)}, "no years in common"),
        ({"other_sex": made(sex="female").select(ages=(0, 80))}, "same ages"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(mb.DataError, match=message):
        fit_direct_extrapolation(made(), **options)


def test_bad_uses_of_e0_name_the_remedy():
    with pytest.raises(mb.DataError, match="regressor='e0'"):
        fit_direct_extrapolation(made()).forecast(5, e0=85)
    with pytest.raises(mb.DataError, match="outside 10 to 200"):
        fit_direct_extrapolation(made(), regressor="e0").forecast(5, e0=850)
    with pytest.raises(mb.DataError, match="starts at age 55"):
        fit_direct_extrapolation(made().select(ages=(55, 100)), regressor="e0")
    with pytest.raises(mb.DataError, match="does not change"):
        fit_direct_extrapolation(made(0 * B), regressor="e0")


@pytest.mark.parametrize("grouped", [0, 1])
def test_one_sex_may_be_in_age_groups(grouped):
    pair = [made(0 * B - 0.02), made(0 * B - 0.01, "female")]
    pair = [surface.select((30, 84), (2015, 2019)) for surface in pair]
    pair[grouped] = mb.Surface(pair[grouped].rates.loc[::5], sex=pair[grouped].sex)
    upper = fit_direct_extrapolation(*pair).envelopes.upper
    assert list(upper.index) == list(range(30, 85))
    assert_allclose(upper, -0.01, atol=1e-3)


def test_the_forecast_keeps_the_rule_for_infants(usa):
    fit = fit_direct_extrapolation(usa[0], regressor="e0", a0="coale-demeny")
    assert fit.forecast(5, e0=78).life_table(2024).ex[0] == pytest.approx(78, abs=1e-7)
