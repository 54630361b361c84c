"""The picture of a distribution: its density or cdf, the normal's beside it, and draws behind."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from ecf._checks import Array
from ecf.series import Series, normal_density

from .kinds import Approximation, Atoms, Smooth, cell_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCORES = np.linspace(-3.3, 3.3, 401)  # from 0.05% to 99.95%
_BINS = 80


def plot_distribution(
    ax: "Axes", found: Approximation, series: Series | None, draws: Array | None, is_density: bool
) -> None:
    """A series gives the normal approximation. Any draws are sorted."""
    x = np.unique(found.dist.quantile(_SCORES))
    normal_x = x if series is None else series.centre + series.scale * _SCORES
    if draws is not None:
        _plot_draws(ax, draws, _bin_edges(x, normal_x), is_density)

    if series is not None:
        normal = normal_density(_SCORES) / series.scale if is_density else ndtr(_SCORES)
        ax.plot(normal_x, normal, "--", color="0.35", label="normal")

    heights = np.exp(found.dist.log_density(x)) if is_density else ndtr(found.dist.score(x))
    short_name = found.method.split(", ")[0]
    ax.plot(x, heights, drawstyle=_line_style(found.dist, x, is_density), label=short_name)

    ax.set(xlabel="statistic", ylabel="density" if is_density else "probability")
    ax.legend(frameon=False)


def _bin_edges(x: Array, normal_x: Array) -> Array:
    """A bin for each of a few atoms, or else equal bins under both curves."""
    if 1 < len(x) <= _BINS:
        return cell_edges(x)
    low = min(x[0], normal_x[0])
    high = max(x[-1], normal_x[-1])
    return np.linspace(low, high, _BINS + 1)


def _plot_draws(ax: "Axes", draws: Array, edges: Array, is_density: bool) -> None:
    if is_density:
        counts, _ = np.histogram(draws, edges)
        heights = counts / np.diff(edges) / draws.size
    else:
        middles = (edges[1:] + edges[:-1]) / 2
        heights = np.searchsorted(draws, middles, "right") / draws.size
    ax.stairs(heights, edges, fill=True, color="0.85", label="simulation")


def _line_style(dist: Smooth | Atoms, x: Array, is_density: bool) -> str:
    if not dist.mass(x).any():
        return "default"
    return "steps-mid" if is_density else "steps-post"
