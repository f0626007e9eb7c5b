"""Convergence adjustments.

Generated from chapters/convergence.ipynb by `make export`.
Edit the notebook, not this file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from mortbook import plots, repair
from mortbook.errors import DataError, check_choice, notify, spans
from mortbook.forecast import Forecast, future_years, generator
from mortbook.methods.lee_carter import random_walk
from mortbook.surface import Surface, check_surface

Array = np.ndarray


def split_level(log_m: Array, a_from: str = "mean") -> tuple[Array, Array, Array]:
    """The schedule a, from the "mean" or the "last" year; the level k; the rest r."""
    a = log_m.mean(axis=1) if a_from == "mean" else log_m[:, -1]
    k = (log_m - a[:, None]).mean(axis=0)
    return a, k, log_m - a[:, None] - k


def response(r: Array, terms: Array, beta_from: str = "levels") -> Array:
    """Regress each age's r on the rows of `terms`; a row of slopes for each term."""
    if beta_from == "steps":
        r, terms = np.diff(r), np.diff(terms)
    elif beta_from == "ends":
        r, terms = r[:, -1:] - r[:, :1], terms[:, -1:] - terms[:, :1]
    return np.linalg.lstsq(terms.T, r.T, rcond=None)[0]


def structure(r: Array, beta: Array, k: Array) -> Array:
    """The v that fits each year best; k itself if all ages have improved alike."""
    return beta @ r / (beta @ beta) if np.abs(beta).max() > 1e-9 else k


def moving_average(y: Array, skip: tuple[int, int] = (0, 0)) -> Array:
    """Centred means of five ages; `skip` counts the ages left out at each end."""
    first, last = skip[0], len(y) - 1 - skip[1]
    smoothed = np.array(y, dtype=float)
    for i in range(first, last + 1):
        reach = min(2, i - first, last - i)
        smoothed[i] = y[i - reach : i + reach + 1].mean()
    return smoothed


def fading(horizon: int, tau: float) -> Array:
    """The share of each future step that the structure still takes."""
    return exprel(-1 / tau) * np.exp(-np.arange(horizon) / tau)


def slowed(change: Array, tau: float) -> Array:
    """Changes in v since the last year, from those in k; both are years by paths."""
    steps = np.diff(change, axis=0, prepend=0)
    return np.cumsum(steps * fading(len(steps), tau)[:, None], axis=0)


def distance_to(log_target: Array, log_start: Array, beta: Array) -> float:
    """The change in v that brings the schedule closest to the target's shape."""
    design = np.column_stack([beta, np.ones(len(beta))])
    return float(np.linalg.lstsq(design, log_target - log_start, rcond=1e-9)[0][0])


def steered(change: Array, g: float, tau: float) -> Array:
    """Changes in v that start as those in k and end at g; years by paths."""
    s = np.arange(1, len(change) + 1)[:, None] / tau
    return change * np.exp(-s) + g * (1 - (1 + s) * np.exp(-s))


def envelopes(beta: Array) -> dict[str, Array]:
    """The closest curves above and below beta that never rise, and their mean."""
    upper = np.maximum.accumulate(beta[::-1])[::-1]
    lower = np.minimum.accumulate(beta)
    return {"upper": upper, "central": (upper + lower) / 2, "lower": lower}


def persistent_part(beta: Array, drift: float, estimate: str = "central") -> Array:
    """The part of beta under which no rate falls faster than a younger age's."""
    sign = -1 if drift > 0 else 1  # if the level rises, the safe direction reverses
    beta0 = sign * moving_average(envelopes(sign * beta)[estimate])
    return beta0 - beta0.mean()


def quadratic_terms(
    a: Array, k: Array, r: Array, a_from: str = "mean", beta_from: str = "levels"
) -> tuple[Array, Array, Array]:
    """a, beta and gamma of the quadratic model."""
    offset = np.mean(k**2) if a_from == "mean" else 0.0
    beta, gamma = response(r, np.stack([k, k**2 - offset]), beta_from)
    return a - gamma * offset, beta, gamma


def log_change(
    beta: Array, beta0: Array, gamma: Array, v_last: float, dk: Array, dv: Array
) -> Array:
    """How far each log rate has moved, once k has moved by dk and v by dv."""
    by_age = np.column_stack([1 + beta0, beta - beta0, gamma])
    return by_age @ np.stack([dk, dv, (v_last + dv) ** 2 - v_last**2])


def walk_together(
    levels: Array, years: Array, horizon: int, paths: int, rng: np.random.Generator
) -> Array:
    """Changes in each column of `levels`, as future years by paths by populations."""
    span, gaps = years[-1] - years[0], np.diff(years)[:, None]
    drift = (levels[-1] - levels[0]) / span
    surprises = (np.diff(levels, axis=0) - drift * gaps) / np.sqrt(gaps)
    _, s, vt = np.linalg.svd(surprises / np.sqrt(len(gaps) - 1), full_matrices=False)
    root = (vt.T * s) @ vt  # the square root of the steps' covariance matrix
    draws = rng.standard_normal((horizon + 1, paths, len(drift))) @ root
    return np.cumsum(drift + draws[0] / np.sqrt(span) + draws[1:], axis=0)


def cohere(own: Array, common: Array, tau: float) -> Array:
    """Changes in a level that start as its own and end as the common ones."""
    return common + slowed(own - common, tau)


@dataclass(frozen=True, repr=False, eq=False)
class ConvergentFit:
    """A fitted level and structure: `a` and `beta` by age, `k` and `v` by year.

    `beta0` is the persistent part of `beta`, and `gamma` the quadratic term; each is
    zero unless it was asked for. `target` holds the rates whose shape v heads for, if
    any. `levels` has a column of k for each population of a coherent group, and
    `member` names this one's. `surface` holds the data after any repair.
    """

    a: pd.Series
    beta: pd.Series
    beta0: pd.Series
    gamma: pd.Series
    k: pd.Series
    v: pd.Series
    tau: float
    target: pd.Series | None
    levels: pd.DataFrame
    member: Any
    surface: Surface

    @property
    def b(self) -> pd.Series:
        """Lee-Carter's b, scaled to a mean of 1."""
        return 1 + self.beta

    @property
    def drift(self) -> float:
        """The mean yearly change of this population's own level."""
        return random_walk(self.k.to_numpy(), self.surface.years)[0]

    @property
    def fitted(self) -> pd.DataFrame:
        """The model's rates for the years of the data, with v = k as in a forecast."""
        log_m = np.outer(self.b, self.k) + np.outer(self.gamma, self.k**2)
        log_m += self.a.to_numpy()[:, None]
        return pd.DataFrame(np.exp(log_m), self.a.index, self.k.index)

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 1000,
        seed: int | None = 0,
        jump_off: str = "actual",
    ) -> Forecast:
        """Rates for the next `horizon` years, with `paths` simulated futures.

        The members of a coherent group share their futures, path by path, when they
        are given the same `paths` and `seed`.

        Args:
            jump_off: Start from the "actual" or the "fitted" rates of the last year.
        """
        future_years(self.surface, horizon, paths)
        check_choice("jump_off", jump_off, ("actual", "fitted"))
        base = self.surface.rates if jump_off == "actual" else self.fitted
        start = np.log(base.to_numpy()[:, -1])
        levels, years = self.levels.to_numpy(), self.surface.years
        drifts = np.array([random_walk(k, years)[0] for k in levels.T])
        walks = walk_together(levels, years, horizon, paths, generator(seed))
        central = np.arange(1, horizon + 1)[:, None, None] * drifts
        dk, dv = self._indices(np.concatenate([central, walks], axis=1), start)
        beta, beta0, gamma = (p.to_numpy() for p in (self.beta, self.beta0, self.gamma))
        if np.minimum(1 + beta, 0).mean() < -0.25:
            notify(
                f"{self.surface.label}: the level has moved little beside the changes "
                "at single ages, so neither the forecast nor its interval can be "
                "trusted. Fit more years, or years with a trend."
            )
        if np.abs(gamma).mean() * dv[-1, 0] ** 2 > np.log(1.5):
            notify(
                f"{self.surface.label}: the bend alone moves a typical rate by more "
                "than a factor of 1.5, so the forecast cannot be trusted. Fit more "
                "years, shorten tau, or leave out quadratic."
            )
        v_last = self.k.iloc[-1]

        def rates(dk: Array, dv: Array) -> Array:
            log_m = start[:, None] + log_change(beta, beta0, gamma, v_last, dk, dv)
            return np.exp(np.minimum(log_m, 600))  # a parabola can overflow

        return Forecast(
            self.surface,
            rates(dk[:, 0], dv[:, 0]),
            lambda j: rates(dk[j, 1:], dv[j, 1:]),
            self._method,
        )

    def plot(self) -> Any:
        """Draw a, beta, k and v; returns the four axes."""
        shown = {"a": self.a, "β": self.beta, "k": self.k, "v": self.v}
        return plots.parameters(shown, self._method)

    def _indices(self, changes: Array, start: Array) -> tuple[Array, Array]:
        """This member's changes in k and v, from the whole group's changes in k."""
        own = changes[..., list(self.levels).index(self.member)]
        dk = cohere(own, changes.mean(axis=-1), self.tau)
        if self.target is None:
            return dk, slowed(own, self.tau)
        shared = self.a.index.isin(self.target.index)
        log_target, beta = np.log(self.target.to_numpy()), self.beta.to_numpy()
        g = distance_to(log_target, start[shared], beta[shared])
        return dk, steered(own, g, self.tau)

    @property
    def _method(self) -> str:
        return "Coherent" if self.levels.shape[1] > 1 else "Convergent Lee-Carter"

    def __repr__(self) -> str:
        extras = {
            ", persistent": self.beta0.any(),
            ", quadratic": self.gamma.any(),
            ", with a target": self.target is not None,
        }
        return (
            f"{self._method} fit (tau={self.tau:g}"
            f"{''.join(name for name, used in extras.items() if used)}): "
            f"{self.surface.label}, ages {spans(self.a.index)}, years "
            f"{spans(self.k.index)}, drift {self.drift:.4f}"
        )


def check_tau(tau: Any) -> None:
    """Refuse a time constant that is not a positive number of years."""
    if isinstance(tau, bool) or not isinstance(tau, Real) or not float(tau) > 0:
        raise DataError(
            f"tau={tau!r}: give a positive number of years, such as 20, or "
            "float('inf') for differences that never fade."
        )


def unlike_ends(surface: Surface) -> tuple[int, int]:
    """The ages to keep out of a moving average: infants, and an open group."""
    return int(surface.ages[0] == 0), int(surface.open_age)


def _check_options(
    persistent: Any, quadratic: Any, target: Any, a_from: str, beta_from: str
) -> None:
    check_choice("persistent", persistent, (False, True, "central", "upper", "lower"))
    check_choice("quadratic", quadratic, (False, True))
    check_choice("a_from", a_from, ("mean", "last"))
    check_choice("beta_from", beta_from, ("levels", "steps", "ends"))
    if quadratic and beta_from == "ends":
        raise DataError(
            "Two end years cannot fix a quadratic. Use beta_from='levels' or 'steps'."
        )
    if target is not None and (persistent or quadratic):
        raise DataError(
            "A target sets the final shape through beta alone. Leave out the target, "
            "or leave out persistent and quadratic."
        )


def _check_moves(k: Array, beta_from: str, label: str) -> None:
    if np.ptp(k[[0, -1]] if beta_from == "ends" else k) < 1e-12:
        raise DataError(
            f"{label}: the level of mortality does not change over these years, so "
            "no age has a response to it. Select another period."
        )


def _target_rates(target: Any, data: Surface) -> pd.Series | None:
    """The target's rates at the single ages that it shares with the data."""
    if target is None:
        return None
    if isinstance(target, pd.Series):
        target = Surface(target.rename(data.years[-1]), name="Target", sex=data.sex)
    if not isinstance(target, Surface):
        raise DataError("target: give a Surface, or a Series of death rates by age.")
    target = repair.for_fitting(target)
    shared = np.intersect1d(target.ages, data.ages)
    for one, other in (data, target), (target, data):
        if one.open_age and not (other.open_age and other.ages[-1] == one.ages[-1]):
            shared = shared[shared != one.ages[-1]]
    if len(shared) < 10:
        raise DataError(
            f"The target has ages {spans(target.ages)} and {data.label} has "
            f"{spans(data.ages)}. Give a target that shares ten ages or more."
        )
    return target.rates.iloc[:, -1].loc[shared]


def on_common_years(surfaces: Mapping[Any, Surface], task: str) -> dict[Any, Surface]:
    """The surfaces cut to the years that they all have, with a notice."""
    for surface in surfaces.values():
        check_surface(surface, years=3, task=task)
    common = sorted(set.intersection(*(set(s.years) for s in surfaces.values())))
    if len(common) < 3:
        each = "; ".join(f"{s.label} has {spans(s.years)}" for s in surfaces.values())
        raise DataError(
            f"{task} needs at least 3 years in common, and these populations have "
            f"{len(common) or 'no'} years in common: {each}. Choose ones that overlap."
        )
    if any(len(s.years) > len(common) for s in surfaces.values()):
        notify(
            f"{task} uses only the years that all populations have: {spans(common)}."
        )
    cut = {name: surface.select() for name, surface in surfaces.items()}
    for surface in cut.values():
        for kind in ("rates", "deaths", "exposure", "modelled"):
            if (table := getattr(surface, kind)) is not None:
                setattr(surface, kind, table.loc[:, table.columns.isin(common)])
    return cut


def _check_group(surfaces: Any) -> None:
    if not isinstance(surfaces, Mapping) or len(surfaces) < 2:
        raise DataError(
            "A coherent forecast needs two or more surfaces by name, such as "
            "{'men': men, 'women': women}. For one, use fit_convergent_lee_carter."
        )
    for surface in surfaces.values():
        check_surface(surface, years=3, task="A coherent forecast")
    if len({spans(surface.ages) for surface in surfaces.values()}) > 1:
        notify(
            "The populations cover different ages, and each level is a mean over its "
            "own. Select the same ages to compare like with like."
        )


def fit_convergent_lee_carter(
    surface: Surface,
    tau: float = 20.0,
    persistent: bool | str = False,
    quadratic: bool = False,
    *,
    target: Surface | pd.Series | None = None,
    a_from: str = "mean",
    beta_from: str = "levels",
    smooth: bool | None = None,
) -> ConvergentFit:
    """Fit a Lee-Carter model whose differences between ages fade in the forecast.

    Args:
        tau: The time constant of the fading, in years; infinity gives Lee-Carter.
        persistent: Keep a monotone part of beta for ever: True or "central", or
            the "upper" or the "lower" envelope.
        quadratic: Let each log rate bend as the level falls.
        target: Rates by age, or a surface's last year, whose shape v heads for.
        a_from: Take a from the "mean" of the years or from the "last".
        beta_from: Estimate beta from "levels", yearly "steps" or the two "ends".
        smooth: Average the age patterns over five ages; by default, only in the
            quadratic model. A smoothed a reaches the forecast only with
            `jump_off="fitted"`.
    """
    check_surface(surface, years=3, task="Convergent Lee-Carter")
    check_tau(tau)
    check_choice("smooth", smooth, (None, False, True))
    _check_options(persistent, quadratic, target, a_from, beta_from)
    data = repair.for_fitting(surface)
    a, k, r = split_level(np.log(data.rates.to_numpy()), a_from)
    _check_moves(k, beta_from, data.label)

    beta, beta0, gamma = response(r, k[None], beta_from)[0], 0 * a, 0 * a
    if quadratic:
        a, beta, gamma = quadratic_terms(a, k, r, a_from, beta_from)
    if quadratic if smooth is None else smooth:
        a, beta, gamma = (
            moving_average(y, unlike_ends(data)) for y in (a, beta, gamma)
        )
        beta, gamma = beta - beta.mean(), gamma - gamma.mean()
    if persistent:
        estimate = persistent if isinstance(persistent, str) else "central"
        beta0 = persistent_part(beta, k[-1] - k[0], estimate)

    ages, years = data.rates.axes
    level = pd.Series(k, years)
    return ConvergentFit(
        a=pd.Series(a, ages),
        beta=pd.Series(beta, ages),
        beta0=pd.Series(beta0, ages),
        gamma=pd.Series(gamma, ages),
        k=level,
        v=pd.Series(structure(r, beta, k), years),
        tau=float(tau),
        target=_target_rates(target, data),
        levels=level.to_frame(data.label),
        member=data.label,
        surface=data,
    )


def fit_coherent(
    surfaces: Mapping[Any, Surface], tau: float = 20.0, **options: Any
) -> dict[Any, ConvergentFit]:
    """A fit for each population, whose levels come to fall at one common pace.

    Only the years that all of them have are used. `options` go to
    `fit_convergent_lee_carter`. With `persistent`, each population keeps a pattern
    of its own, so single ages can still drift apart.
    """
    _check_group(surfaces)
    fits = {
        name: fit_convergent_lee_carter(surface, tau, **options)
        for name, surface in on_common_years(surfaces, "A coherent forecast").items()
    }
    names = pd.Index(list(fits), dtype=object, tupleize_cols=False)
    levels = pd.concat([fit.k for fit in fits.values()], axis=1).set_axis(names, axis=1)
    return {name: replace(f, levels=levels, member=name) for name, f in fits.items()}
