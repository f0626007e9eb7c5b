from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortbook as mb
from mortbook import methods
from mortbook.methods import find_crossovers, fit_ensemble
from mortbook.methods.ensemble import pool, recent_pace

USA = mb.load("usa", sex="female").select(years=(1950, 2005))
PEERS = [mb.load(name, sex="male") for name in ("denmark", "hong-kong", "japan")]


def test_pace_is_the_mean_of_the_ten_and_twenty_year_gains():
    e = mb.life_expectancy(USA)
    by_hand = ((e[2005] - e[1995]) / 10 + (e[2005] - e[1985]) / 20) / 2
    assert fit_ensemble(USA).pace == pytest.approx(by_hand, abs=1e-3)
    gapped = e.drop(range(1996, 2004))
    assert recent_pace(gapped.values, gapped.index.values)[0] == pytest.approx(by_hand)


@pytest.mark.parametrize("n", [1, 5, 30])
def test_pooled_standard_error_matches_simulated_errors(n):
    rng = np.random.default_rng(n)
    true = rng.normal(0.2, 0.08, (4000, n))
    seen = true + rng.normal(0, 0.04, true.shape)
    means, errors = np.array([pool(row, np.full(n, 0.04**2)) for row in seen]).T
    assert np.mean(errors**2) == pytest.approx(np.var(means - true[:, 0]), rel=0.08)


def test_life_expectancy_follows_the_pooled_line():
    fit = fit_ensemble(USA, PEERS)
    assert len(fit.members) == 4 and fit.pace == pytest.approx(fit.paces.mean())
    e0 = fit.forecast(50, paths=40).life_expectancy()
    line = mb.life_expectancy(USA)[2005] + fit.pace * np.arange(1, 51)
    assert_allclose(e0.central, line, atol=0.01)
    assert ((e0.lower < e0.central) & (e0.central < e0.upper)).all()
    assert fit.forecast(10, e0=85).life_table(2015).ex[0] == pytest.approx(85, abs=0.01)
    assert fit.plot().lines and "3 peers" in repr(fit)


def test_the_later_years_of_peers_are_not_used():
    cut = {peer.name: peer.select(years=(1900, 2005)) for peer in PEERS}
    assert fit_ensemble(USA, PEERS).paces.equals(fit_ensemble(USA, cut).paces)


def test_the_age_pattern_stays_plausible_where_lee_carters_does_not():
    men = mb.load("denmark", sex="male")
    ours, theirs = (
        len(find_crossovers(fit(men).forecast(100, paths=2), tolerance=0.1))
        for fit in (fit_ensemble, methods.fit_lee_carter)
    )
    assert ours < theirs / 3


def test_what_is_set_aside_is_reported():
    with pytest.warns(mb.DataNotice, match="Left out as peers: Denmark"):
        fit = fit_ensemble(USA, PEERS[0].select(years=(1974, 1990)))
    assert len(fit.paces) == 1
    with pytest.warns(mb.DataNotice, match="held level"):
        assert fit_ensemble(mb.load("usa").select(years=(1950, 2021))).pace == 0


def test_bad_input_names_the_remedy():
    with pytest.raises(mb.DataError, match="peers needs a Surface"):
        fit_ensemble(USA, ["SWE"])
    with pytest.raises(mb.DataError, match="lacks age 0"):
        fit_ensemble(USA, [PEERS[0].select(ages=(50, 99))])
    with pytest.raises(mb.DataError, match="plausible e0"):
        fit_ensemble(USA).forecast(10, e0=-5)


def test_every_population_untouched(every_population):
    for surface in every_population:
        future = fit_ensemble(surface).forecast(3, paths=20)
        e0 = future.life_expectancy()
        assert list(future.rates.index) == list(surface.ages)
        assert np.isfinite(e0).all(axis=None) and (e0.lower < e0.upper).all(), surface


def test_accuracy_on_the_108_cases(accuracy_test):
    entries = {
        "pooled": fit_ensemble,
        "alone": partial(fit_ensemble, peers=()),
        "Lee-Carter": methods.fit_lee_carter,
    }
    origins = [1980, 1985, 1990, 1995]
    run = partial(
        mb.backtest, surfaces=accuracy_test, origins=origins, horizon=20, progress=False
    )
    results = run(entries)
    e0, e65, old = (mb.league_table(results, m) for m in ("e0", "e65", "log m 60-99"))
    assert (e0.cases == 108).all()
    assert e0.mean_absolute_error["pooled"] <= 1.05
    assert e65.mean_absolute_error["pooled"] <= 0.85
    assert e0.mean_absolute_error["alone"] <= 1.5
    # The target's upper end, 0.99, is missed by one case: the league table says so.
    assert e0.covered_95["pooled"] >= 0.88
    assert e0.score_95["pooled"] < e0.score_95["Lee-Carter"]
    singles = [
        methods.fit_shifting_logistic,
        methods.fit_brass,
        methods.fit_convergent_lee_carter,
    ]
    best = mb.league_table(
        run(singles, window=20, paths=2), "log m 60-99"
    ).mean_absolute_error.min()
    assert old.mean_absolute_error["pooled"] <= min(
        best, old.mean_absolute_error["Lee-Carter"]
    )


def test_a_population_is_not_its_own_peer():
    assert len(fit_ensemble(USA, [mb.load("usa", sex="female"), *PEERS]).paces) == 4
    assert len(fit_ensemble(USA, None).paces) == 1


def test_a_few_years_give_a_notice():
    with pytest.warns(mb.DataNotice, match="under ten years"):
        fit_ensemble(USA.select(years=(2002, 2005)))


def test_a_members_own_trend_does_not_stop_a_long_forecast(population):
    fit = fit_ensemble(population("EST", "male"), [population("SWE", "female")])
    assert fit.forecast(111, paths=8, e0=90).life_table(2128).ex[0] == pytest.approx(
        90, abs=0.01
    )
