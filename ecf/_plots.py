"""Plots of results. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr

from ._checks import as_choice, as_floats
from ._display import draw
from ._distribution import Distribution
from ._series import normal_density


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 3.6), layout="constrained")[1]


@draw.register
def _distribution(law: Distribution, ax: Any, kind: str, draws: Any) -> Any:
    is_density = as_choice(kind, "kind", ("pdf", "cdf")) == "pdf"
    z = np.linspace(-3.3, 3.3, 401)
    x, normal = law._at(z), law.series.centre + law.series.scale * z
    sample = None if draws is None else as_floats(draws, "draws").ravel()
    ax = _axes(ax)
    if sample is not None:
        edges = np.linspace(min(x[0], normal[0]), max(x[-1], normal[-1]), 81)
        heights = np.histogram(sample, edges)[0] / np.diff(edges)
        heights = (
            heights
            if is_density
            else np.searchsorted(np.sort(sample), (edges[1:] + edges[:-1]) / 2)
        )
        ax.stairs(heights / len(sample), edges, fill=True, color="0.85", label="simulation")
    heights = normal_density(z) / law.series.scale if is_density else ndtr(z)
    ax.plot(normal, heights, "--", color="0.35", label="normal")
    ax.plot(x, law._density(z) if is_density else ndtr(z), label=f"order {law.order}")
    ax.set(xlabel="statistic", ylabel="density" if is_density else "probability")
    ax.legend(frameon=False)
    return ax
