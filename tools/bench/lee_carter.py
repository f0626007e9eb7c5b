"""Lee-Carter against pystmomo, on 101 ages by 51 years, and how forecasts scale."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pystmomo
from scipy.special import xlogy

import mortbook as mb
from mortbook.methods import fit_lee_carter
from tools.bench import Result, megabytes, seconds


def counts() -> mb.Surface:
    """Poisson deaths at American men's rates, with 350,000 births a year."""
    rates = mb.load("usa", sex="male").select((0, 100), (1961, 2011)).rates
    exposure = 350_000 * np.exp(rates / 2 - rates.cumsum())
    drawn = np.random.default_rng(1).poisson(rates * exposure)
    deaths = pd.DataFrame(drawn, *rates.axes)
    return mb.Surface(deaths=deaths, exposure=exposure, sex="male")


def deviance(deaths: np.ndarray, fitted: np.ndarray) -> float:
    return float(2 * (xlogy(deaths, deaths / fitted) - deaths + fitted).sum())


def peer_life_expectancy(fit: Any, paths: int, horizon: int) -> np.ndarray:
    """The peer's simulation, followed by the plainest NumPy life table."""
    m = pystmomo.simulate(fit, nsim=paths, h=horizon, seed=1).rates
    alive = np.cumprod(1 - m[:-1] / (1 + m[:-1] / 2), axis=0)
    return 0.5 + alive[:-1].sum(axis=0) + alive[-1] * (0.5 + 1 / m[-1])


def run() -> Iterator[Result]:
    surface = counts()
    assert surface.deaths is not None and surface.exposure is not None
    deaths, exposure = surface.deaths.to_numpy(), surface.exposure.to_numpy()
    ours = partial(fit_lee_carter, surface, "poisson")
    data = deaths, exposure, surface.ages, surface.years
    theirs = partial(pystmomo.lc().fit, *data, wxt=np.ones_like(deaths))
    fit, peer = ours(), theirs()
    own = deviance(deaths, fit.fitted.to_numpy() * exposure)
    gap = abs(own / deviance(deaths, peer.fitted_deaths) - 1)
    yield Result("Poisson fit: relative gap in deviance", gap, "", at_most=1e-6)
    ratio = seconds(theirs, 10) / seconds(ours, 50)
    yield Result("Poisson fit: speed against pystmomo", ratio, "times", at_least=20)

    slow = seconds(lambda: pystmomo.semiparametric_bootstrap(peer, 50, seed=1))
    ratio = slow / seconds(lambda: fit.bootstrap(50))
    yield Result("Bootstrap: speed against pystmomo", ratio, "times", at_least=10)

    def simulate(paths: int, horizon: int) -> pd.DataFrame:
        return fit.forecast(horizon, paths=paths).life_expectancy()

    slow = seconds(lambda: peer_life_expectancy(peer, 2000, 50))
    ratio = slow / seconds(lambda: simulate(2000, 50))
    yield Result("Simulated e0: speed against pystmomo", ratio, "times", at_least=1)
    peak = megabytes(lambda: simulate(10_000, 100))
    yield Result("10,000 paths over 100 years: memory", peak, "MB", at_most=1000)
    full = seconds(lambda: simulate(10_000, 100))
    ratio = full / seconds(lambda: simulate(1000, 100))
    yield Result("Ten times the paths: time", ratio, "times", at_most=13)
    ratio = full / seconds(lambda: simulate(10_000, 10))
    yield Result("Ten times the years: time", ratio, "times", at_most=13)
