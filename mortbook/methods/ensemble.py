"""Which method?.

Generated from chapters/which-method.ipynb by `make export`.
Edit the notebook, not this file.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortbook import lifetable, plots
from mortbook.errors import DataError, notify, quiet, spans
from mortbook.forecast import Forecast, future_years, generator, path_by_year
from mortbook.methods.brass import fit_brass
from mortbook.methods.convergence import fit_convergent_lee_carter
from mortbook.methods.direct_extrapolation import fit_direct_extrapolation
from mortbook.methods.shifting_logistic import fit_shifting_logistic, wander
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def recent_pace(e: Array, years: Array) -> tuple[float, float]:
    """The recent yearly gain in e, and its variance as a multiple of sigma²."""
    gains = np.diff(np.interp(np.arange(years[0], years[-1] + 1), years, e))
    weights = np.zeros(len(gains))
    for span in np.minimum([10, 20], len(gains)):
        weights[-span:] += 0.5 / span
    return float(weights @ gains), float(weights @ weights)


def pool(paces: Array, variances: Array) -> tuple[float, float]:
    """The mean pace, and its standard error as a forecast for one population."""
    n, s2 = len(paces), variances.mean()
    omega2 = max(paces.var(ddof=1) - s2, 0) if n > 1 else 0.0
    return float(paces.mean()), float(np.sqrt(omega2 * (1 - 1 / n) + s2 / n))


def simulate_errors(
    pace_se: float,
    decades: float,
    sigma: float,
    noise: float,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Departures of life expectancy from its line, as future years by paths."""
    every = max(20_000 // shape[1], 1)
    many = (shape[0], every * shape[1])
    h = np.arange(1, shape[0] + 1)[:, None]
    errors = h * pace_se * rng.standard_t(max(decades, 4), many[1])
    errors += np.cumsum(sigma * rng.standard_normal(many), axis=0)
    errors += noise * rng.standard_normal(many)
    return errors[:, rng.permutation(np.argsort(errors[-1])[every // 2 :: every])]


def steer(log_m: Array, targets: Array, expectancy: Callable[[Array], Array]) -> Array:
    """The schedule, scaled to give each target life expectancy: ages by targets."""
    u = np.sinh(np.linspace(2.5, -2.5, 201))  # from 6 to −6, finest near 0
    reached = expectancy(np.exp(log_m[:, None] + u))
    return np.outer(np.exp(log_m), np.exp(np.interp(targets, reached, u)))


@dataclass(frozen=True, repr=False, eq=False)
class EnsembleFit:
    """A pooled trend in life expectancy, and the fits that turn it into rates.

    Life expectancy is taken at the surface's first age.

    Attributes:
        surface: The surface as it was given.
        members: The fits that supply the age pattern, by name.
        life_expectancy: The population's own, over the years that were used.
        paces: The recent yearly gain of the population and of each peer.
        pace: Their mean, or zero if that is negative. The forecast follows it.
        pace_se: Its standard error as a forecast.
        decades: The pool's decades of data, as degrees of freedom for `pace_se`.
        sigma: The standard deviation of a year's lasting surprise.
        noise: That of the passing noise in a change between two years.
    """

    surface: Surface
    members: dict[str, Any]
    life_expectancy: pd.Series
    paces: pd.Series
    pace: float
    pace_se: float
    decades: float
    sigma: float
    noise: float

    def forecast(
        self, horizon: int, *, paths: int = 1000, seed: int | None = 0, e0: Any = None
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        Args:
            e0: Your own path in place of the pooled trend: a target for the last
                year, one value for each year, or a Series by calendar year. The
                interval keeps its width.
        """
        years = future_years(self.surface, horizon, paths)
        now, first = float(self.life_expectancy.iloc[-1]), self.surface.ages[0]
        line = now + self.pace * (years - self.surface.years[-1])
        line = line if e0 is None else path_by_year(e0, years, now, "e0")
        spread = self.pace_se, self.decades, self.sigma, self.noise
        rng = generator(seed)
        targets = line[:, None] + simulate_errors(*spread, (horizon, paths), rng)

        def member_rates(name: str) -> pd.DataFrame:
            scenario = {"e0": line} if name == "Brass" else {}  # e0 is its only input
            return self.members[name].forecast(horizon, paths=2, **scenario).rates

        log_m = np.log(list(_from_each(self.members, member_rates).values()))
        ages, count = first + np.arange(log_m.shape[1]), len(log_m)

        def expectancy(m: Array) -> Array:
            return lifetable.expectancies(m, ages, self.surface.sex)[0]

        def simulate(j: int) -> Array:
            rates = np.empty((len(ages), paths))
            for i, member in enumerate(log_m[:, :, j]):
                rates[:, i::count] = steer(member, targets[j, i::count], expectancy)
            return rates

        means = log_m.mean(axis=0).T
        central = np.hstack([steer(*pair, expectancy) for pair in zip(means, line)])
        if (missed := np.abs(expectancy(central) - line) > 0.05).any():
            raise DataError(
                f"{self.surface.label}: no rates of this age pattern give a life "
                f"expectancy of {line[missed][0]:.1f} in {years[missed][0]}. Shorten "
                "the horizon, or give a plausible e0."
            )
        return Forecast(self.surface, central, simulate, "Ensemble")

    def plot(self) -> Any:
        """Draw the pace of each population in the pool, and their mean."""
        ax, paces = plots.panels(height=1.5 + 0.2 * len(self.paces)), self.paces
        ax.plot(paces.sort_values(), paces.sort_values().index, "o", color=plots.INK)
        ax.axvline(self.pace, color=plots.COLOURS["Ensemble"])
        ax.set(xlabel="Recent gain in life expectancy (years a year)")
        return ax

    def __repr__(self) -> str:
        return (
            f"EnsembleFit: {self.surface.label}, years "
            f"{spans(self.life_expectancy.index)}, {len(self.paces) - 1} peers\n"
            f"pace {self.pace:.3f} ± {self.pace_se:.3f} years a year "
            f"(own {self.paces.iloc[0]:.3f}); members: {', '.join(self.members)}"
        )


_MEMBERS: dict[str, Callable[[Surface], Any]] = {
    "Shifting logistic": fit_shifting_logistic,
    "Brass": fit_brass,
    "Convergent Lee-Carter": partial(fit_convergent_lee_carter, smooth=True),
    "Direct extrapolation": fit_direct_extrapolation,
}


def _same_rates(one: Surface, other: Surface) -> bool:
    """Whether most rates agree where both have them; a closure changes a few."""
    a, b = one.rates.align(other.rates, join="inner")
    return bool(a.size and (a == b).to_numpy().mean() > 0.5)


def _last(surface: Surface, span: int) -> Surface:
    """The last `span` years and the one before them, but at least three with data."""
    years = surface.years
    return surface.select(years=(min(years[-1] - span, years[-3]), years[-1]))


def _from_each(members: Iterable[str], work: Callable[[str], Any]) -> dict[str, Any]:
    """A result from each member that can give one; a notice names any that cannot."""
    fits, reasons = {}, []
    for name in members:
        try:
            with quiet():  # doubts about a member's own trend play no part here
                fits[name] = work(name)
        except DataError as error:
            reasons.append(f"{name} was left out of the ensemble. {error}")
    if not fits:
        raise DataError(" ".join(reasons))
    if reasons:
        notify(" ".join(reasons))
    return fits


def _pool(surface: Surface, own: pd.Series, peers: Any) -> list[tuple[str, pd.Series]]:
    """Life expectancy of the surface and its peers, over its last forty years."""
    if np.ptp(own.index) < 10:
        notify(
            f"{surface.label}: under ten years of data say little about the pace or "
            "its uncertainty. Supply more years, or peers."
        )
    if isinstance(peers, Mapping):
        peers = peers.values()
    found, stale, last = [(surface.label, own)], [], surface.years[-1]
    for peer in peers if isinstance(peers, Iterable) else [peers] if peers else []:
        check_surface(peer, task="Each of the peers")
        if peer.label == surface.label and _same_rates(peer, surface):
            continue  # the population itself, which is already in the pool
        years = peer.years[(peer.years >= last - 40) & (peer.years <= last)]
        if len(years) < 3 or np.ptp(years) < 10 or years[-1] < last - 10:
            stale.append(peer.label)
            continue
        if (age := surface.ages[0]) not in peer.ages:
            raise DataError(
                f"The peer {peer.label} lacks age {age}, where {surface.label} starts. "
                "Select the same ages in both, or leave it out."
            )
        with quiet():  # a closure hardly changes a pace
            e = lifetable.life_expectancy(peer.select(years=(years[0], last)), age)
        found.append((peer.label, e))
    if stale:
        notify(
            f"Left out as peers: {', '.join(stale)}. A peer needs ten years of data "
            f"that end from {last - 10} to {last}."
        )
    return found


def fit_ensemble(
    surface: Surface, peers: Iterable[Surface] | Mapping[Any, Surface] = ()
) -> EnsembleFit:
    """Forecast life expectancy at a pooled pace, and rates by four methods' mean.

    `peers` are populations that share this one's prospects, of both sexes. Their
    years after the surface's last are not used.
    """
    check_surface(surface, years=3, task="The ensemble")
    closed = _last(surface, 40).close()
    own = lifetable.life_expectancy(closed, closed.ages[0])
    names, group = zip(*_pool(surface, own, peers))
    data = [(e.to_numpy(), e.index.to_numpy()) for e in group]
    paces, factors = np.array([recent_pace(*each) for each in data]).T
    sigmas = np.array([wander(*each) for each in data])
    pace, pace_se = pool(paces, factors * sigmas**2)
    if pace < 0:
        notify(f"{surface.label}: life expectancy has been falling, and is held level.")
    decades = sum(float(np.ptp(years)) for _, years in data) / 10
    steps = np.diff(own) / np.diff(own.index)
    noise = float(np.sqrt(max(steps.var() - sigmas[0] ** 2, 0)))
    labelled = pd.Series(paces, pd.Index(names, name="population"), name="pace")
    spread = pace_se, decades, float(sigmas[0]), noise
    members = _from_each(_MEMBERS, lambda name: _MEMBERS[name](_last(closed, 20)))
    return EnsembleFit(surface, members, own, labelled, max(pace, 0.0), *spread)
