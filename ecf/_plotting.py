"""The picture of a distribution: its density or cdf, the normal's beside it, and draws behind."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ._checks import Array, as_choice, as_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORES = np.linspace(-3.3, 3.3, 401)  # from 0.05% to 99.95%
BINS = 80


class Curve(NamedTuple):
    x: Array
    heights: Array
    label: str
    is_density: bool
    drawstyle: str = "default"
    bin_edges: Array | None = None  # for the draws, if equal bins will not do


def asks_for_density(kind: str) -> bool:
    return as_choice(kind, "kind", ("pdf", "cdf")) == "pdf"


def axes_or_new(ax: "Axes | None", height: float = 3.6) -> "Axes":
    """matplotlib is imported only when a plot is drawn."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, new = plt.subplots(figsize=(6.4, height), layout="constrained")
    return new


def plot_beside_normal(
    ax: "Axes | None", curve: Curve, centre: float, scale: float, draws: ArrayLike | None
) -> "Axes":
    sample = None if draws is None else np.sort(as_floats(draws, "draws"), axis=None)
    if sample is not None and not sample.size:
        raise ValueError("draws must not be empty")
    ax = axes_or_new(ax)

    normal_x = centre + scale * SCORES
    if sample is not None:
        _plot_draws(ax, sample, _bin_edges(curve, normal_x), curve.is_density)
    normal = stats.norm.pdf(SCORES) / scale if curve.is_density else stats.norm.cdf(SCORES)
    ax.plot(normal_x, normal, "--", color="0.35", label="normal")
    ax.plot(curve.x, curve.heights, drawstyle=curve.drawstyle, label=curve.label)

    ax.set(xlabel="statistic", ylabel="density" if curve.is_density else "probability")
    ax.legend(frameon=False)
    return ax


def _bin_edges(curve: Curve, normal_x: Array) -> Array:
    if curve.bin_edges is not None:
        return curve.bin_edges
    low = min(curve.x[0], normal_x[0])
    high = max(curve.x[-1], normal_x[-1])
    return np.linspace(low, high, BINS + 1)


def _plot_draws(ax: "Axes", draws: Array, edges: Array, is_density: bool) -> None:
    """The draws are sorted."""
    if is_density:
        counts, _ = np.histogram(draws, edges)
        heights = counts / np.diff(edges) / draws.size
    else:
        middles = (edges[1:] + edges[:-1]) / 2
        heights = np.searchsorted(draws, middles, "right") / draws.size
    ax.stairs(heights, edges, fill=True, color="0.85", label="simulation")
