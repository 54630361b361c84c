"""Plots of results. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr

from ._checks import as_choice, as_floats
from ._display import draw
from ._distribution.law import Distribution
from ._distribution.series import normal_density
from ._inference.result import Inference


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
    if sample is not None and not sample.size:
        raise ValueError("draws must not be empty")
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


@draw.register
def _inference(result: Inference, ax: Any) -> Any:
    ax = _axes(ax)
    low, high = result.confidence_interval
    label = f"{100 * result.confidence_level:g}% interval"
    if np.ndim(result.estimate):
        rows, ends = np.arange(result.estimate.size), np.array([low, high, result.estimate])
        finite = ends[np.isfinite(ends)]
        ax.hlines(rows, *np.clip(ends[:2], finite.min(), finite.max()).reshape(2, -1), label=label)
        ax.plot(result.estimate.ravel(), rows, "o", color="0.2", markersize=3, label="estimate")
        ax.set(xlabel="value of T", ylabel="problem")
        ax.yaxis.get_major_locator().set_params(integer=True)
    else:
        tail = min(0.005, (1 - result.confidence_level) / 4)
        start, stop = np.clip(result._limits(tail)[0], *result._bounds)
        nulls = np.linspace(start, stop, 601)
        ax.plot(nulls, result.pvalue(nulls), label="p-value")
        ends = np.clip([low, high], nulls[0], nulls[-1])
        ax.plot(
            ends, [1 - result.confidence_level] * 2, "|-", linewidth=2.5, markersize=10, label=label
        )
        ax.axvline(result.estimate, color="0.35", linestyle=":", label="estimate")
        ax.set(xlabel="null value of T", ylabel="p-value", ylim=(0, 1.03))
    ax.legend(frameon=False)
    return ax
