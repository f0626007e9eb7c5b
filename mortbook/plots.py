"""The book's one plotting style, and the few kinds of figure that recur."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

# Okabe and Ito's colours, and three of Paul Tol's, which survive colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
RED, SKY, GREY, INK = "#D55E00", "#56B4E9", "#8C8C8C", "#222222"

COLOURS = {
    "Observed": INK,
    "Lee-Carter": BLUE,
    "Shifting logistic": RED,
    "Age-shifting": GREEN,
    "Brass": ORANGE,
    "Convergent Lee-Carter": PINK,
    "Direct extrapolation": SKY,
    "Hidden Markov Lee-Carter": "#332288",
    "Ensemble": "#882255",
    "Coherent": "#999933",
}

STYLE: dict[Any, Any] = {
    "figure.figsize": (7, 3.8),
    "figure.dpi": 120,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=[BLUE, RED, GREEN, ORANGE, PINK, SKY]),
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "lines.linewidth": 1.7,
}
RATE = "Deaths per person-year"


def use_style() -> None:
    """Make the book's style Matplotlib's default."""
    mpl.rcParams.update(STYLE)


def panels(
    columns: int = 1, rows: int = 1, height: float | None = None, **options: Any
) -> Any:
    """The axes of a new figure as wide as the page; `options` go to `subplots`."""
    height = height or (3.8 if columns == rows == 1 else 0.4 + 2.6 * rows)
    size = (7 if columns == 1 else 8, height)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def log_axis(ax: Axes) -> None:
    """Put the vertical axis on a log scale, labelled with plain numbers."""
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(_plain))
    low, high = ax.get_ylim()
    if high < 5 * low:
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif high < 100 * low:
        ax.yaxis.set_major_locator(mpl.ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_minor_formatter(NullFormatter())


def label_lines(ax: Axes) -> None:
    """Write each labelled line's name to the right of the plot, level with its end."""
    ax.get_ylim()  # settles the limits, which place the labels
    to_axes = ax.transData + ax.transAxes.inverted()
    ends = []
    for line in ax.get_lines():
        points = np.asarray(line.get_xydata())
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) and not str(line.get_label()).startswith("_"):
            ends.append((np.clip(to_axes.transform(points[-1])[1], 0, 1), line))
    ends.sort(key=lambda end: end[0])
    gap = 0.2 / (ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi)
    heights = np.array([height for height, _ in ends])
    steps = gap * np.arange(len(ends))
    heights = np.maximum.accumulate(heights - steps) + steps
    heights = np.minimum(heights, 1 - steps[::-1])
    for height, (_, line) in zip(heights, ends):
        name, place = str(line.get_label()), (1.01, height)
        style: dict[str, Any] = {"color": line.get_color(), "size": 9, "va": "center"}
        ax.annotate(name, place, xycoords="axes fraction", **style)


def lines(
    series: Mapping[Any, pd.Series] | pd.DataFrame,
    ax: Axes | None = None,
    log: bool = False,
    **labels: Any,
) -> Axes:
    """One labelled line for each series. A method's name gives its line its colour.

    `labels` go to `ax.set`, as in `xlabel="Age"`.
    """
    ax = ax or panels()
    for name, values in series.items():
        ax.plot(values.index, values, label=str(name), color=COLOURS.get(name))
    if log:
        log_axis(ax)
    ax.set(**labels)
    label_lines(ax)
    return ax


def schedules(rates: pd.DataFrame, ax: Axes | None = None, **labels: Any) -> Axes:
    """Death rates by age on a log scale, a line for each column, early years pale."""
    ax = ax or panels()
    shades = mpl.colormaps["viridis"](np.linspace(0.72, 0, rates.shape[1]))
    ax.set_prop_cycle(color=list(shades))
    labels = {"xlabel": "Age", "ylabel": RATE} | labels
    return lines(rates.where(rates > 0), ax, log=True, **labels)


def lexis(
    values: pd.DataFrame,
    ax: Axes | None = None,
    label: str = RATE,
    limit: float | None = None,
    **labels: Any,
) -> Axes:
    """A table of ages by years as colours; gaps stay grey.

    Rates get a log scale. With a `limit`, the scale runs from −limit (red) to
    +limit (blue) instead, for residuals and rates of change.
    """
    ax = ax or panels()
    step = int(np.diff(values.columns).min()) if values.shape[1] > 1 else 1
    years = np.arange(values.columns[0], values.columns[-1] + 1)
    near = {"method": "nearest", "tolerance": step // 2} if step > 1 else {}
    values = values.reindex(columns=years, **near)
    ages = np.append(values.index, values.index[-1] + 1)
    norm: Normalize
    if limit is None:
        values, norm, colours = values.where(values > 0), LogNorm(), "magma_r"
    else:
        norm, colours = Normalize(-limit, limit), "RdBu"
    edges = np.append(years, years[-1] + 1)
    mesh = ax.pcolormesh(edges, ages, values, norm=norm, cmap=colours, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, format=FuncFormatter(_plain))
    ax.grid(False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set(**{"xlabel": "Year", "ylabel": "Age", "facecolor": "#BBBBBB"} | labels)
    return ax


def fan(
    central: pd.Series,
    paths: pd.DataFrame,
    past: pd.Series | None = None,
    method: str = "",
    ax: Axes | None = None,
) -> Axes:
    """The past, a central forecast, and the 80% and 95% bands of its paths."""
    ax = ax or panels()
    colour = COLOURS.get(method, BLUE)
    for outside in (0.025, 0.1):
        low, high = np.quantile(paths, [outside, 1 - outside], axis=1)
        ax.fill_between(paths.index, low, high, color=colour, alpha=0.18, linewidth=0)
    ax.plot(central.index, central, color=colour, label=method or None)
    if past is not None:
        ax.plot(past.index, past, color=INK, marker="." if len(past) < 20 else "")
    ax.set_xlabel("Year")
    return ax


def parameters(series: Mapping[str, pd.Series], method: str = "") -> Any:
    """A row of panels, one for each of a fit's parameters; returns the axes."""
    axes = panels(len(series), squeeze=False)[0]
    for ax, (title, values) in zip(axes, series.items()):
        marker = "." if len(values) < 20 else ""
        ax.plot(values.index, values, color=COLOURS.get(method, BLUE), marker=marker)
        ax.set(title=title, xlabel=str(values.index.name or "").capitalize())
    return axes


def _plain(value: float, _position: object = None) -> str:
    """A tick label such as 0.001; a power of ten only where that would be long."""
    if value and abs(value) < 1e-5:
        return f"{value:.0e}".replace("e-0", "e-").replace("-", "−")
    return np.format_float_positional(value, 6, trim="-").replace("-", "−")
