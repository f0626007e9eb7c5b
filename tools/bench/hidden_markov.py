"""How long the hidden Markov fit takes, and how that grows with the years."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import mortbook as mb
from mortbook.methods import fit_hmm_lee_carter
from tools.bench import Result, seconds


def counts(years: int) -> mb.Surface:
    """Deaths at 111 ages, with a falling trend and a four-year war every 45 years."""
    rng, t = np.random.default_rng(1), np.arange(years)
    m = mb.load("usa", sex="male").rates[1950].to_numpy()
    ages = np.arange(len(m))
    k = np.cumsum(rng.normal(-0.5, 1, years))
    young = np.exp(-0.5 * ((ages - 25) / 10) ** 2)
    change = np.outer(np.linspace(0.018, 0, len(m)), k - k.mean())
    change += np.outer(young, np.isin(t % 45, range(20, 24)))
    exposure = np.outer(350_000 * np.exp(-m.cumsum()), np.ones(years))
    mean = exposure * m[:, None] * np.exp(change)
    deaths = rng.negative_binomial(1000, 1000 / (1000 + mean))
    deaths, exposure = (pd.DataFrame(x, ages, 1700 + t) for x in (deaths, exposure))
    return mb.Surface(deaths=deaths, exposure=exposure, sex="male")


def run() -> Iterator[Result]:
    half, full, double = (
        seconds(partial(fit_hmm_lee_carter, counts(years))) for years in (90, 180, 360)
    )
    yield Result("Hidden Markov fit, 111 ages by 180 years", full, "s", at_most=5)
    yield Result("From 90 to 180 years: time", full / half, "times", at_most=2.6)
    yield Result("From 180 to 360 years: time", double / full, "times", at_most=2.6)
