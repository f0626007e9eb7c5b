"""Hidden Markov Lee-Carter.

Generated from chapters/hidden-markov.ipynb by `make export`.
Edit the notebook, not this file.
"""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.ndimage import percentile_filter
from scipy.sparse.linalg import spsolve
from scipy.special import expit, logsumexp, softmax

from mortbook import lifetable, plots, repair, tail
from mortbook.errors import (
    DataError,
    check_choice,
    check_count,
    check_level,
    notify,
    quiet,
    spans,
)
from mortbook.forecast import Forecast, future_years, generator
from mortbook.methods.lee_carter import LeeCarterFit, fit_lee_carter
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def forward_backward(log_ratio: Array, transition: Array) -> tuple[Array, Array]:
    """Each year's chance of crisis, and the expected count of each kind of move."""
    evidence = expit(np.outer(log_ratio, [-1, 1])).clip(1e-100)
    forward, backward = np.empty_like(evidence), np.ones_like(evidence)
    expected = np.array([transition[1, 0], transition[0, 1]])  # the long-run odds
    for t in range(len(evidence)):
        forward[t] = expected * evidence[t] / (expected @ evidence[t])
        expected = forward[t] @ transition
    for t in reversed(range(len(evidence) - 1)):
        later = transition @ (evidence[t + 1] * backward[t + 1])
        backward[t] = later / later.sum()
    both = forward * backward
    moves = forward[:-1, :, None] * transition * (evidence * backward)[1:, None, :]
    moves /= moves.sum(axis=(1, 2), keepdims=True)
    return both[:, 1] / both.sum(axis=1), moves.sum(axis=0)


def transition_from(moves: Array) -> Array:
    """Transition probabilities, from counts of moves and a few imagined ones."""
    counts = moves + np.array([[19, 1], [1, 1]])
    return counts / counts.sum(axis=1, keepdims=True)


def implied_exposure(m: Array) -> Array:
    """Exposures of a stationary population whose rates would be as rough as these."""
    typical = m.mean(axis=1, keepdims=True)
    alive = np.exp(typical / 2 - typical.cumsum(axis=0))
    rough = np.diff(np.diff(np.sqrt(m), axis=1), 2, axis=0) * np.sqrt(alive[1:-1])
    rough = rough[: max(3, np.sum(alive > 0.2))]  # the oldest rates may be smoothed
    variance = (np.median(np.abs(rough)) / 0.6745) ** 2 / 12
    return alive * np.ones_like(m) / (4 * max(variance, 1e-9))


def band_of(ages: Array) -> Array:
    """The band of each age, counted from 0: infants, 1–4, 5–14, …, 75–84, 85+."""
    band = np.digitize(ages, [1, *range(5, 95, 10)])
    return band - band[0]


def in_bands(deaths: Array, exposure: Array, ages: Array) -> tuple[Array, Array, Array]:
    """Log death ratios and their sampling variances, years by bands; and mid-ages."""
    usual = exposure * (deaths.sum(axis=1) / exposure.sum(axis=1))[:, None]
    d, e = (pd.DataFrame(x).groupby(band_of(ages)).sum().T for x in (deaths, usual))
    d = d.where(e > 0) + 0.5  # half a death keeps a zero usable
    y = np.log(d / e).interpolate(limit_direction="both")
    noise = (1 / d.rolling(5, center=True, min_periods=1).median()).where(e > 0, 1.0)
    middle = pd.Series(np.minimum(ages, 90)).groupby(band_of(ages)).mean()
    return y.to_numpy(), noise.to_numpy(), middle.to_numpy()


def roughness(n: int, order: int) -> Array:
    """The matrix R for which s'Rs is the sum of squared differences of s."""
    differences = np.diff(np.eye(n), order, axis=0)
    return differences.T @ differences


def held_out(y: Array, weights: Array, penalty: Array) -> tuple[Array, Array]:
    """Each year's residual from a curve fitted without it; its variance factor."""
    spread = np.linalg.inv(np.diag(weights + 1e-6) + penalty)
    smooth = spread @ ((weights + 1e-6)[:, None] * y)
    others = 1 - weights * np.diag(spread)
    return (y - smooth) / others[:, None], 1 + np.diag(spread) / others


def calm_covariance(residuals: Array, noise: Array, weights: Array) -> Array:
    """For each year, the covariance of the bands in the calm years around it."""
    t, eye = np.arange(len(weights)), np.eye(residuals.shape[1])
    near = weights * np.exp(-0.5 * ((t[:, None] - t) / 25) ** 2)
    sampling = noise[:, :, None] * eye
    products = residuals[:, :, None] * residuals[:, None, :] - sampling
    values, vectors = np.linalg.eigh(np.tensordot(near, products, 1))
    total = vectors * values.clip(0)[:, None, :] @ vectors.swapaxes(1, 2)
    imagined = 10 * 0.02**2 * (eye + 1) / 2
    return (total + imagined) / (near.sum(axis=1) + 10)[:, None, None] + sampling


def kinds_of_crisis(middle: Array) -> Array:
    """Rough profiles, bands by kinds: children, young adults, most ages, the old."""
    centre, width = np.array([5, 25, 40, 85]), np.array([15, 12, 30, 30])
    bells = np.exp(-0.5 * ((middle[:, None] - centre) / width) ** 2)
    return (bells / bells.max(axis=0))[:, bells.max(axis=0) > 0.25]


def log_normal(x: Array, covariance: Array) -> Array:
    """For each year, the normal log density of each column of x, less a constant."""
    distance = (x * np.linalg.solve(covariance, x)).sum(axis=1)
    return -0.5 * (distance + np.linalg.slogdet(covariance)[1][:, None])


def evidence_by_kind(r: Array, calm: Array, middle: Array, floor: float) -> Array:
    """The log of the likelihood ratio of crisis to calm, years by kinds."""
    sizes = np.geomspace(floor, 4, 10)
    prior = softmax(np.log(sizes) - sizes / 0.5)  # exponential, on a log grid
    own = 0.25**2 * np.exp(-np.abs(middle[:, None] - middle) / 30)
    kinds, r = kinds_of_crisis(middle), r[:, :, None]
    crisis = [log_normal(r - u * kinds, calm + u**2 * own) for u in sizes]
    return logsumexp(crisis, axis=0, b=prior[:, None, None]) - log_normal(r, calm)


def has_risen(y: Array, calm: Array, kinds: Array, least: float) -> Array:
    """Years by kinds: is mortality higher than in the last calm year before?"""
    level = pd.DataFrame(y @ kinds / (kinds**2).sum(axis=0))
    rise = level - level[calm].reindex(level.index).ffill().shift()
    opening = rise[0].isna()  # no calm year yet: look for a plunge still to come
    plunge = opening & (level.diff(-1).max(axis=1) > np.log(1.5))
    rise[plunge[::-1].cummax()[::-1]] = np.inf
    return (rise > least).to_numpy()


def suspects(y: Array, noise: Array, floor: float) -> Array:
    """A first guess: 1 for the years that stand out most above their neighbours."""
    half = len(y) // 2
    slope = np.median(y[-half:] - y[:half], axis=0) / (len(y) - half)
    level = y - np.outer(np.arange(len(y)), slope)
    low = percentile_filter(level, 30, size=(21, 1), mode="mirror")
    height = (level - low - 2 * np.sqrt(noise)).max(axis=1)
    return 1.0 * (height > max(floor, np.quantile(height, 0.7)))


class Search(NamedTuple):
    probability: Array
    transition: Array
    covariance: Array
    converged: bool


def find_crises(
    deaths: Array,
    exposure: Array,
    ages: Array,
    stiffness: float = 20,
    floor: float = 0.15,
    together: bool = True,
    must_rise: bool = True,
    rounds: int = 200,
) -> Search:
    """Search consecutive years for crises. A missing year has no exposure."""
    y, noise, middle = in_bands(deaths, exposure, ages)
    seen, kinds = exposure.any(axis=0), kinds_of_crisis(middle)
    penalty = stiffness * roughness(len(y), 2)
    p, transition = suspects(y, noise, floor), transition_from(np.zeros((2, 2)))
    for step in range(rounds):
        weights = seen * (1 - p)
        r, factor = held_out(y, weights, penalty)
        covariance = calm_covariance(r / np.sqrt(factor)[:, None], noise, weights)
        if not together:
            covariance *= np.eye(len(middle))
        evidence = evidence_by_kind(
            r, factor[:, None, None] * covariance, middle, floor
        )
        if step < 40:  # then frozen, or a year on the border could flip for ever
            risen = has_risen(y, weights > 0.5, kinds, floor / 2)
        if must_rise:
            evidence[~risen] = -100
        log_ratio = seen * logsumexp(evidence, axis=1, b=1 / kinds.shape[1])
        new, moves = forward_backward(log_ratio, transition)
        transition = transition_from(moves)
        if step and np.abs(new - p).max() < 1e-3:
            return Search(new, transition, covariance, True)
        p = (p + new) / 2
    return Search(p, transition, covariance, False)


def smooth_log_ratio(
    deaths: Array, expected: Array, phi: float, penalty: Array
) -> Array:
    """The s, smooth along each row, for which deaths ~ NegBin(expected·exp(s), φ)."""
    prior = sparse.kron(sparse.eye(len(deaths)), penalty + np.eye(len(penalty)), "csc")
    s = np.zeros(deaths.size)
    for _ in range(100):
        mean = expected.ravel() * np.exp(s)
        score = (deaths.ravel() - mean) / (1 + mean / phi) - prior @ s
        step = spsolve(prior + sparse.diags(mean / (1 + mean / phi)), score, "NATURAL")
        s += step.clip(-0.5, 0.5)
        if np.abs(step).max() < 1e-3:
            break
    return s.reshape(deaths.shape)


def bend(deaths: Array, expected: Array, stiffness: float) -> tuple[Array, float]:
    """The smooth departure of each age from the expected deaths, and φ."""
    s, rough = np.zeros(deaths.shape), stiffness * roughness(deaths.shape[1], 2)
    for _ in range(2):
        mean = expected * np.exp(s)
        phi = 1 / max(np.sum((deaths - mean) ** 2 - mean) / np.sum(mean**2), 1e-4)
        s = smooth_log_ratio(deaths, expected, phi, phi * rough)
    return s, float(phi)


def log_excess(deaths: Array, expected: Array, phi: float) -> Array:
    """The log of the excess rate ratio: smooth over age, and never negative."""
    penalty = roughness(len(deaths), 1) / 0.03**2
    return smooth_log_ratio(deaths.T, expected.T, phi, penalty).T.clip(0)


def profile_and_sizes(eta: Array) -> tuple[Array, Array]:
    """A profile with its peak at 1, and yearly sizes, whose product is near η."""
    total = eta.sum(axis=1) + 1e-9
    gamma = total / total.max()
    return gamma, np.maximum(gamma @ eta / (gamma @ gamma), 1e-9)


def gamma_shape(relative: Array, means: int) -> float:
    """The Gamma shape of sizes, each divided by one of so many fitted means."""
    return float((len(relative) - means + 2) / (np.sum((relative - 1) ** 2) + 2 / 4))


def simulate_kinds(
    onset: float,
    persistence: float,
    kinds: int,
    now: float,
    size: tuple[int, int],
    rng: np.random.Generator,
) -> Array:
    """Years by paths: 0 if calm, 1 in the present crisis, 2 and up in new kinds."""
    state = (rng.random(size[1]) < now).astype(int)
    states = np.empty(size, dtype=int)
    for h in range(size[0]):
        chance, new = rng.random(size[1]), 2 + rng.integers(kinds, size=size[1])
        state = np.where(
            state > 0, state * (chance < persistence), new * (chance < onset)
        )
        states[h] = state
    return states


@dataclass(frozen=True, eq=False, repr=False)
class Crises:
    """What a forecast assumes about future crises.

    Attributes:
        onset: The chance that a calm year is followed by a crisis.
        persistence: The chance that a crisis goes on for another year.
        size: The mean rise of the log rate where the profile is 1; for several
            kinds, one for each. A Series is matched to the profile's columns by name.
        profile: γ, as a Series by age; for several kinds, which are equally likely,
            a DataFrame with a column for each. It is interpolated between its ages
            and held level beyond them.
        shape: The Gamma shape of the yearly sizes. The larger, the less they vary.
    """

    onset: float
    persistence: float
    size: Any
    profile: pd.Series | pd.DataFrame
    shape: float = 4.0

    def __post_init__(self) -> None:
        for name in ("onset", "persistence"):
            value = getattr(self, name)
            if not _is_number(value) or not 0 <= value <= 1:
                raise DataError(f"{name}={value!r}: give a probability from 0 to 1.")
        _check_positive("shape", self.shape)
        for size in np.ravel(self.size).tolist():
            _check_positive("size", size)
        usable = isinstance(self.profile, pd.Series | pd.DataFrame)
        if usable:
            table = pd.DataFrame(self.profile).reset_index(allow_duplicates=True)
            values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
            usable = bool(np.all(np.isfinite(values) & (values >= 0)))
            usable = usable and values[:, 1:].any() and self.profile.index.is_unique
        if not usable:
            raise DataError(
                "profile: give a Series with distinct ages as its index, and numbers "
                "from 0 up, not all 0, such as pd.Series({0: 0.0, 25: 1.0, 60: 0.0})."
            )
        kinds = pd.DataFrame(self.profile).shape[1]
        if np.size(self.size) not in (1, kinds):
            raise DataError(
                f"size has {np.size(self.size)} values and profile has {kinds}. Give "
                "one size, or one for each column of the profile."
            )
        if kinds > 1 and isinstance(self.size, pd.Series) and len(self.size) > 1:
            names = list(self.profile.columns)
            if set(self.size.index) != set(names) or not self.size.index.is_unique:
                raise DataError(
                    f"size is labelled {list(self.size.index)} and profile {names}. "
                    "Give them the same distinct labels, or give size as a list."
                )
            object.__setattr__(self, "size", self.size.loc[names])
        if (peak := self.mean_shocks(values[:, 0]).max()) > 10:
            raise DataError(
                f"size times profile reaches {peak:g}, which would multiply a rate by "
                f"exp({peak:g}). Give the rise in the log rate, as 0.26 for 30%."
            )

    def mean_shocks(self, ages: Array) -> Array:
        """The mean rise in the log rate in a year of crisis, ages by kinds."""
        table = pd.DataFrame(self.profile).astype(float)
        table = table.set_axis(table.index.astype(float)).sort_index()
        profiles = [np.interp(ages, table.index, kind) for kind in table.to_numpy().T]
        return np.column_stack(profiles) * np.ravel(self.size)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{size:.2f}" for size in np.ravel(self.size))
        return (
            f"Crises: onset {self.onset:.3f}, persistence {self.persistence:.2f}, "
            f"mean size {sizes}, shape {self.shape:.1f}"
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_positive(name: str, value: Any) -> None:
    if not _is_number(value) or not 0 < value < np.inf:
        raise DataError(f"{name}={value!r}: give a number above 0.")


@dataclass(frozen=True, eq=False, repr=False)
class HiddenMarkovFit:
    """A fitted hidden Markov Lee-Carter model.

    A year is marked as a crisis if its probability is above a half, and a run of
    marked years is an episode; a missing year ends the run. With no episode, `gamma`
    and the chance of onset are 0, and `crises` and `size_distribution` are None.

    Attributes:
        crisis_probability: The chance that each year was a crisis.
        shock_size: The rise in the log rate at the peak of its episode's profile, by
            year; 0 in calm years.
        gamma: The age profile of all crisis years together, with its peak at 1.
        profiles: The age profile of each episode, ages by episodes.
        transition: The chance of each move between the states, from row to column.
        baseline: The rates without shocks, ages by years.
        excess: The ratio of the rates with shocks to the baseline; 1 in calm years.
        a, b, k: Lee-Carter's, from the calm years; k is smoothed across the rest.
        phi: The negative binomial's φ, from the residuals of the baseline, and at most
            10,000. It runs high, since the baseline takes up some of the noise.
        lee_carter: The fit to the calm years, with its `drift` and `sigma`.
        surface: The data after any repair.
        converged: Whether the search for crises settled.
    """

    crisis_probability: pd.Series
    shock_size: pd.Series
    gamma: pd.Series
    profiles: pd.DataFrame
    transition: pd.DataFrame
    baseline: pd.DataFrame
    excess: pd.DataFrame
    a: pd.Series
    b: pd.Series
    k: pd.Series
    phi: float
    lee_carter: LeeCarterFit
    surface: Surface
    converged: bool
    _counts: tuple[Array, Array] = field(kw_only=True)
    _errors: dict[str, tuple[Array, Array]] = field(kw_only=True)

    @property
    def crisis_years(self) -> list[int]:
        """The years that are marked as crises."""
        return self.surface.years[self.crisis_probability > 0.5].tolist()

    @property
    def fitted(self) -> pd.DataFrame:
        """The model's rates, shocks included."""
        return self.baseline * self.excess

    @property
    def episodes(self) -> pd.DataFrame:
        """The timing, length, mean size and hardest-hit age of each episode."""
        rows = {
            name: (t[0], t[-1], len(t), self.shock_size[t].mean(), gamma.idxmax())
            for name, t in _episodes(self.crisis_years).items()
            for gamma in [self.profiles[name]]
        }
        columns = ["first", "last", "length", "size", "peak age"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    @property
    def size_distribution(self) -> Any:
        """One Gamma distribution for the sizes of all crisis years, as SciPy's."""
        if not self.crisis_years:
            return None
        sizes = self.shock_size[self.crisis_years].to_numpy()
        shape = gamma_shape(sizes / sizes.mean(), 1)
        return stats.gamma(shape, scale=sizes.mean() / shape)

    @property
    def crises(self) -> Crises | None:
        """The forecast's assumptions, in which each episode is a kind of crisis."""
        if not self.crisis_years:
            return None
        sizes = [self.shock_size[t] for t in _episodes(self.crisis_years).values()]
        shape = gamma_shape(np.concatenate([u / u.mean() for u in sizes]), len(sizes))
        onset, persistence = self.transition["crisis"]
        return Crises(onset, persistence, self.episodes["size"], self.profiles, shape)

    def chance_of_crisis(self, within: int, crises: Crises | None = None) -> float:
        """The chance of at least one crisis year among the next `within`."""
        check_count("within", within)
        if (crises := self._assumed(crises)) is None:
            return 0.0
        first = self._now * crises.persistence + (1 - self._now) * crises.onset
        return 1 - (1 - first) * (1 - crises.onset) ** (within - 1)

    def losses(self, level: float = 0.95, seed: Any = 0) -> pd.DataFrame:
        """Excess deaths and life expectancy lost in each episode, with intervals.

        The loss of life expectancy, at the first age, is summed over the episode's
        years, and is left out if the ages stop too young for a life table. With rates
        alone, deaths are per 100,000 of a stationary population.
        """
        check_level(level)
        rng, data, rows = generator(seed), self.surface, []
        deaths, exposure = self._counts
        counted = data.deaths is not None
        scale = 1.0 if counted else 1e5 / exposure[:, 0].sum()
        measures = ["excess deaths" + " per 100,000" * (not counted)]
        try:
            observed = _expectancy(data.rates.to_numpy(), data)
            measures.append("years lost")
        except DataError as error:
            notify(f"{data.label}: the years lost are left out. {error}")
        for name, years in _episodes(self.crisis_years).items():
            t = np.searchsorted(data.years, years)
            by_year, by_band = map(np.linalg.cholesky, self._errors[name])
            errors = by_band @ rng.normal(size=(1000, len(by_band), len(t))) @ by_year.T
            errors[0] = 0  # the first draw is the estimate itself
            without = self.baseline.to_numpy()[:, t] * np.exp(
                errors[:, band_of(data.ages)]
            )
            dead = deaths[:, t] - exposure[:, t] * without
            draws = [scale * dead.sum(axis=(1, 2))]
            if "years lost" in measures:
                e = _expectancy(np.hstack(list(without)), data).reshape(-1, len(t))
                draws.append((e - observed[t]).sum(axis=1))
            ends = [(1 - level) / 2, (1 + level) / 2]
            rows.append([v for x in draws for v in (x[0], *np.quantile(x, ends))])
        columns = pd.MultiIndex.from_product([measures, ["central", "lower", "upper"]])
        return pd.DataFrame(rows, self.profiles.columns, columns, dtype=float)

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 1000,
        seed: Any = 0,
        shocks: bool = True,
        crises: Crises | None = None,
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        The central forecast is calm, except while a crisis in the last year of the
        data is more likely than not to be still going on.

        Args:
            shocks: Whether crises may happen. The calm paths are the same either way.
            crises: Your own `Crises`, or another fit's, in place of this fit's.
        """
        years = future_years(self.surface, horizon, paths)
        check_choice("shocks", shocks, (True, False))
        if crises is not None and not shocks:
            raise DataError(
                "shocks=False leaves no use for crises. Give one of the two."
            )
        name = "Hidden Markov Lee-Carter"
        steps = int(years[-1] - self.lee_carter.surface.years[-1])
        calm = self.lee_carter.forecast(steps, paths=paths, seed=seed)
        central = calm.rates[years].to_numpy()
        if not shocks or (crises := self._assumed(crises)) is None:
            return Forecast(self.surface, central, lambda j: calm.paths(years[j]), name)
        rng = generator(seed).spawn(1)[0]  # apart from the calm paths
        means = crises.mean_shocks(self.surface.ages)
        present = np.zeros(len(means))
        if self._now:
            present = self.profiles.iloc[:, -1] * self.episodes["size"].iloc[-1]
        chain = crises.onset, crises.persistence, means.shape[1], self._now
        states = simulate_kinds(*chain, (horizon, paths), rng)
        sizes = rng.gamma(crises.shape, 1 / crises.shape, states.shape)
        means = np.column_stack([np.zeros(len(means)), present, means])
        likely = self._now * crises.persistence ** np.arange(1, horizon + 1) > 0.5

        def simulate(j: int) -> Array:
            return calm.paths(years[j]) * np.exp(means[:, states[j]] * sizes[j])

        central = central * np.exp(np.outer(present, likely))
        return Forecast(self.surface, central, simulate, name)

    def plot(self) -> Any:
        """Draw k, the chance of a crisis and γ; returns the three axes."""
        series = {"k": self.k, "Chance of a crisis": self.crisis_probability}
        axes = plots.parameters(series | {"γ": self.gamma}, "Hidden Markov Lee-Carter")
        axes[1].set_ylim(-0.05, 1.05)
        return axes

    @property
    def _now(self) -> float:
        """The last year's state. An unmarked year is the jump-off, and so is calm."""
        last = float(self.crisis_probability.iloc[-1])
        return last if last > 0.5 else 0.0

    def _assumed(self, crises: Any) -> Crises | None:
        if crises is not None and not isinstance(crises, Crises):
            raise DataError(
                f"crises is a {type(crises).__name__}. Give Crises(...), or the "
                "attribute .crises of another fit."
            )
        if crises is None and not self.crisis_years:
            notify(
                f"{self.surface.label}: the data show no crisis, so the forecast has "
                "none. To allow for them, pass crises=Crises(...) or another fit's."
            )
        return crises or self.crises

    def __repr__(self) -> str:
        found = spans(self.crisis_years)
        found = f"crises in {found}" if found else "no crisis found"
        return (
            f"Hidden Markov Lee-Carter fit: {self.surface.label}, years "
            f"{spans(self.k.index)}, {found}"
            f"{'' if self.converged else ' (not converged)'}"
        )


def _episodes(years: list[int]) -> dict[str, Array]:
    """Runs of consecutive years, by name."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return {spans(run): run for run in runs if len(run)}


def _expectancy(m: Array, data: Surface) -> Array:
    m, ages = (m, data.ages) if data.open_age else tail.extend(m, data.ages)
    return lifetable.expectancies(m, ages, data.sex)[0]


def _yearly_counts(surface: Surface, data: Surface) -> tuple[Array, Array]:
    """Deaths and exposure, real or implied, with zeros for the missing years."""
    if data.deaths is not None:
        counts = repair.counts_for_fitting(data)
    else:  # a zero is data, except in the ragged tail
        raw = surface.rates.reindex_like(data.rates).to_numpy()
        zero = (raw == 0) & (data.ages < tail.FIT_FROM)[:, None]
        if zero.mean() > 0.5:
            notify(
                f"{data.label}: most rates are 0, so stray deaths may pass for crises. "
                "Supply deaths and exposure, or pool with a larger population."
            )
        m = np.where(zero, 0.0, data.rates)
        counts = m * (exposure := implied_exposure(m)), exposure
    yearly = np.zeros((2, len(data.ages), np.ptp(data.years) + 1))
    yearly[:, :, data.years - data.years[0]] = counts
    return yearly[0], yearly[1]


def _calm_lee_carter(data: Surface, calm: Array) -> LeeCarterFit:
    """Lee-Carter on the calm years alone."""
    if calm.sum() < 5:
        raise DataError(
            f"{data.label}: only {calm.sum()} years are calm, too few for a baseline. "
            "Select a longer period, or raise the floor."
        )
    part = data.select()
    for kind in ("rates", "deaths", "exposure", "modelled"):
        if (table := getattr(data, kind)) is not None:
            setattr(part, kind, table.loc[:, calm])
    try:
        with quiet():
            fit = fit_lee_carter(part, "svd" if data.deaths is None else "poisson")
    except DataError:
        with quiet():
            fit = fit_lee_carter(part)
        notify(f"{data.label}: the Poisson fit of a, b and k failed; used the SVD.")
    return fit


def _check(surface: Surface, stiffness: float, floor: float, rounds: int) -> None:
    check_surface(surface, years=10, task="The hidden Markov model")
    check_count("rounds", rounds)
    if not _is_number(stiffness) or not 0.1 <= stiffness <= 1e8:
        raise DataError(f"stiffness={stiffness!r}: give a number from 0.1 to 1e8.")
    if not _is_number(floor) or not 0 < floor <= 2:
        raise DataError(
            f"floor={floor!r}: give a rise in the log rate above 0, up to 2."
        )
    if len(surface.ages) < 10:
        raise DataError(
            f"{surface.label} has only the ages {spans(surface.ages)}, too few to "
            "show a profile. Supply ten or more single ages."
        )


def fit_hmm_lee_carter(
    surface: Surface, stiffness: float = 20, floor: float = 0.15, rounds: int = 200
) -> HiddenMarkovFit:
    """Find the crises in a surface, measure them, and fit Lee-Carter to the rest.

    Args:
        stiffness: The penalty on bends in the baseline.
        floor: The least size of a crisis, as a rise in the log rate at its peak.
        rounds: The most rounds that the search may take.
    """
    _check(surface, stiffness, floor, rounds)
    data = repair.for_fitting(surface)
    (ages, years), t = data.rates.axes, data.years - data.years[0]
    deaths, exposure = _yearly_counts(surface, data)

    search = find_crises(deaths, exposure, data.ages, stiffness, floor, rounds=rounds)
    if not search.converged:
        notify(
            f"{data.label}: the search for crises did not converge in {rounds} rounds, "
            "so its probabilities are provisional. Raise rounds, or change the floor."
        )
    marked = search.probability[t] > 0.5
    calm = np.isin(np.arange(t[-1] + 1), t[~marked])

    trend = _calm_lee_carter(data, ~marked)
    spread = np.linalg.inv(np.diag(1.0 * calm) + stiffness * roughness(len(calm), 2))
    k = trend.k.reindex(range(years[0], years[-1] + 1))
    k = k.where(calm, spread @ k.fillna(0))
    baseline = np.exp(trend.a.to_numpy()[:, None] + np.outer(trend.b, k))
    departure, phi = bend(deaths * calm, exposure * baseline * calm, stiffness)
    baseline *= np.exp(departure)

    eta, sizes, profiles, errors = np.zeros(deaths.shape), np.zeros(len(k)), {}, {}
    for name, run in _episodes(years[marked].tolist()).items():
        j = run - years[0]
        eta[:, j] = log_excess(deaths[:, j], (exposure * baseline)[:, j], phi)
        profiles[name], sizes[j] = profile_and_sizes(eta[:, j])
        by_year = spread[np.ix_(j, j)] + np.eye(len(j))
        errors[name] = by_year, search.covariance[j].mean(axis=0)
    gamma = profile_and_sizes(eta)[0] if profiles else np.zeros(len(ages))
    transition = search.transition if profiles else [[1.0, 0.0], [1.0, 0.0]]

    return HiddenMarkovFit(
        crisis_probability=pd.Series(search.probability[t], years),
        shock_size=pd.Series(sizes[t], years),
        gamma=pd.Series(gamma, ages),
        profiles=pd.DataFrame(profiles, ages),
        transition=pd.DataFrame(transition, ["calm", "crisis"], ["calm", "crisis"]),
        baseline=pd.DataFrame(baseline[:, t], ages, years),
        excess=pd.DataFrame(np.exp(eta[:, t]), ages, years),
        a=trend.a,
        b=trend.b,
        k=k.reindex(years),
        phi=phi,
        lee_carter=trend,
        surface=data,
        converged=search.converged,
        _counts=(deaths[:, t], exposure[:, t]),
        _errors=errors,
    )
