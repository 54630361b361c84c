"""Results drawn: the intervals of many rows, or the p-values of one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ecf._checks import Array, held_warnings
from ecf._plotting import axes_or_new
from ecf._toolkit.display import label_text

from .rows import Headings, row_labels
from .text import MOST_ROWS, interval_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Inference
    from .table import InferenceTable

_INCHES_FOR_A_ROW = 0.26


def plot_forest(
    table: Inference | InferenceTable, labels: Headings, null: float | None, ax: Axes | None
) -> Axes:
    """A line for each row's interval and a dot for its estimate, with the first row on top."""
    names = [label_text(label) for label in row_labels(labels)]
    rows = np.arange(len(names))
    step = math.ceil(len(names) / MOST_ROWS)  # between the rows that are labelled
    ax = axes_or_new(ax, height=1.2 + _INCHES_FOR_A_ROW * min(len(names), MOST_ROWS))

    numbers = np.reshape([*table.confidence_interval, table.estimate], (3, -1))
    low, high, estimate = _made_finite(numbers, reach=0.05)
    ax.hlines(rows, low, high, label=interval_name(table))
    ax.plot(estimate, rows, "o", color="0.2", markersize=4 if step == 1 else 1, label="estimate")
    if null is not None:
        ax.axvline(null, color="0.6", linewidth=0.8, zorder=0)
    _label_rows(ax, rows[::step], names[::step])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"estimate and {interval_name(table)}")
    return ax


def _label_rows(ax: Axes, rows: Array, names: list[str]) -> None:
    """A "$" in a label is a dollar, and starts no formula, on any of the axes that share it."""
    for shared in ax.get_shared_y_axes().get_siblings(ax):
        shared.set_yticks(rows, names)
        for tick in shared.yaxis.get_major_ticks():
            tick.label1.set(parse_math=False, usetex=False)
            tick.label2.set(parse_math=False, usetex=False)


def plot_pvalues(result: Inference, ax: Axes | None) -> Axes:
    """The p-value against the null value. Cut at the height 1 - level, it gives the interval."""
    ax = axes_or_new(ax)
    alpha = 1 - result.confidence_level
    with held_warnings():  # about a level that the user did not ask for
        span = result.interval(1 - min(0.01, alpha / 2), "two-sided")
    start, stop, _ = _made_finite(np.array([*span, result.estimate]), reach=5)
    nulls = np.linspace(start, stop, 601)
    ends = np.clip(result.confidence_interval, start, stop)
    ax.plot(nulls, result.pvalue(nulls), label="p-value")
    ax.plot(ends, [alpha, alpha], "|-", linewidth=2.5, markersize=10, label=interval_name(result))
    ax.axvline(float(result.estimate), color="0.35", linestyle=":", label="estimate")
    ax.set(xlabel="null value of T", ylabel="p-value", ylim=(0, 1.03))
    ax.legend(frameon=False)
    return ax


def _made_finite(numbers: Array, reach: float) -> Array:
    """An open end is drawn past the other numbers, by so many times their range."""
    known = numbers[np.isfinite(numbers)]
    if not known.size:
        known = np.zeros(1)
    width = np.ptp(known)
    if width == 0:
        width = 1 if known[0] == 0 else abs(known[0])
    margin = reach * width
    return np.clip(numbers, known.min() - margin, known.max() + margin)
