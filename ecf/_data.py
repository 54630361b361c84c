"""Data as a measure: each stratum's empirical law, with weights attached to its points."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from ._checks import Array, as_choice, as_floats, as_strata, first_position, is_pandas, require
from ._functional import Group, components, from_origin
from ._measure import Block, PointMeasure


def check_totals(weights: Array, name: str) -> None:
    size = np.abs(weights).max(initial=0)
    if size == 0 or abs((weights / size).sum()) <= 1e-12 * np.abs(weights / size).sum():
        raise ValueError(f"{name} must not add to 0")


@lru_cache(maxsize=256)
def strata_of(T: sympy.Expr) -> list[Hashable]:
    return sorted({group.stratum for group in T.atoms(Group)} - {None}, key=repr)


def rows_of(group: Group, codes: Any, labels: Sequence[Hashable]) -> Any:
    return slice(None) if group.stratum is None else codes == labels.index(group.stratum)


def check_observations(
    T: sympy.Expr, dimension: int, labels: Sequence[Hashable], where: str
) -> None:
    needed = components(T)
    if needed is None and dimension > 1:
        raise ValueError(
            f"T uses X as a number, but {where} has {dimension} components; write X[0], X[1], ..."
        )
    if needed is not None and needed > dimension:
        raise ValueError(f"T uses X[{needed - 1}], but {where} has only {dimension} component(s)")
    for stratum in strata_of(T):
        if stratum not in labels:
            known = "no strata were given" if labels == [None] else f"the strata are {labels[:10]}"
            raise ValueError(f"T uses the stratum {stratum!r}, but {known}")


def _far_origin(values: Array) -> float:
    first = values[0, :8].tolist()
    if not 1e6 * (max(first) - min(first)) < abs(first[0]):
        return 0.0
    spread = float(np.ptp(values))
    if not 0 < 1e5 * spread < abs(first[0]):
        return 0.0
    grain = 2.0 ** np.ceil(np.log2(100 * spread))  # round, so that like data share a program
    return float(np.rint(first[0] / grain) * grain)


@dataclass
class Sample:
    """Many problems of one size. Arrays are (problems, n), or (1, n) when all share them."""

    x: tuple[Array, ...]
    weights: Array | None
    counts: Array | None  # how often each row occurs: a frequency, or 0 for a row left out
    codes: Array | None
    labels: list[Hashable]
    shape: tuple[int, ...] = ()  # of the batch, as the user sees it

    @property
    def problems(self) -> int:
        return len(self.x[0])

    def part(self, at: Any) -> Sample:
        weights, counts = (
            a if a is None or len(a) == 1 else a[at] for a in (self.weights, self.counts)
        )
        return Sample(tuple(c[at] for c in self.x), weights, counts, self.codes, self.labels)

    @property
    def size(self) -> Array:
        total = self.x[0].shape[1] if self.counts is None else self.counts.sum(1)
        return np.full(self.problems, total, float)

    def from_origin(self, T: sympy.Expr) -> tuple[sympy.Expr, Sample]:
        """Measure data that are far from zero from a point among them, so that no digit is lost."""
        origin = tuple(map(_far_origin, self.x))
        if not any(origin):
            return T, self
        x = tuple(
            component - point if point else component for component, point in zip(self.x, origin)
        )
        return from_origin((T,), origin)[0], replace(self, x=x)

    def strata(self) -> list[tuple[Hashable, Any]]:
        """The label and the rows of each stratum that has any."""
        if self.codes is None or len(self.labels) == 1:
            return [(self.labels[0], slice(None))]
        order = np.argsort(self.codes, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)
        return [(self.labels[self.codes[rows[0]]], rows) for rows in runs]

    def measure(self, fixed_weights: bool = False) -> PointMeasure:
        strata = self.strata()
        blocks, sizes = [], np.empty((self.problems, len(strata)))
        for law, (label, rows) in enumerate(strata):
            x = tuple(component[:, None, rows] for component in self.x)
            if self.counts is None:
                sizes[:, law] = points = x[0].shape[2]
                probability = np.broadcast_to(1 / points, (1, 1, points))
            else:
                counts = self.counts[:, None, rows]
                sizes[:, law] = counts.sum(2)[:, 0]
                probability = counts / counts.sum(2, keepdims=True)
            weight = None if self.weights is None else self.weights[:, None, rows]
            blocks.append(Block(slice(law, law + 1), label, x, probability, weight))
        share = sizes / sizes.sum(1, keepdims=True)
        return PointMeasure(blocks, share, np.ones((1, len(strata))), fixed_weights=fixed_weights)


def _columns(T: sympy.Expr, data: Any, axis: int) -> tuple[list[tuple[str, Any]], int]:
    """The data as one named array for each component, and the observations' axis in those."""
    needed = components(T)
    if isinstance(data, tuple) and data and hasattr(data[0], "__len__"):
        return [(f"data[{k}]", column) for k, column in enumerate(data)], axis
    if needed is None:
        return [("data", data)], axis
    if hasattr(data, "columns"):
        frame = data.T if axis in (1, -1) else data
        names = enumerate(frame.columns[:needed])
        return [(f"data[{name!r}]", frame.iloc[:, k]) for k, name in names], 0
    array = as_floats(data, "data")
    if array.ndim < 2 or not -array.ndim <= axis < array.ndim:
        return [("data", data)], axis
    if array.ndim == 2 and axis % 2:
        array, axis = array.T, 0
    axis %= array.ndim
    if axis == array.ndim - 1 or array.shape[-1] > max(
        needed, array.shape[axis] * (array.ndim == 2)
    ):
        raise ValueError(
            f"data has shape {array.shape}, but T has {needed} components, which go on the last "
            "axis. Paired arrays can also be given as a tuple, (x, y)."
        )
    columns = np.moveaxis(array, -1, 0)[:needed]
    return [(f"data, component {k},", column) for k, column in enumerate(columns)], axis


def check_indexes(named: Sequence[tuple[str, Any]], axis: int) -> None:
    """Pandas objects are paired by position, so their labels must agree."""
    labelled = [
        (name, value) for name, value in named if is_pandas(value) and hasattr(value, "axes")
    ]
    for name, value in labelled[1:]:
        first_name, first = labelled[0]
        ours, theirs = first.axes, value.axes
        if len(ours) != len(theirs):
            ours, theirs = ([axes[axis % 2 if len(axes) > 1 else 0]] for axes in (ours, theirs))
        for a, b in zip(ours, theirs):
            if len(a) == len(b) and not a.equals(b):
                at = next((i for i, (p, q) in enumerate(zip(a, b)) if p != q), 0)
                raise ValueError(
                    f"{name} and {first_name} have indexes that differ, first at position {at}. "
                    "Align them, or pass .to_numpy() to pair them by position."
                )


def _missing(values: Array, name: str, omit: bool) -> Array | None:
    if np.isfinite(values.sum()):
        return None
    require(~np.isinf(values), name, "be finite", values)
    missing = np.isnan(values)
    if missing.any() and not omit:
        raise ValueError(
            f"{name} has a missing value (NaN) at position {first_position(missing)}; "
            "nan_policy='omit' drops such rows"
        )
    return missing if missing.any() else None


def read_sample(
    T: sympy.Expr,
    data: Any,
    weights: Any,
    weight_kind: str,
    strata: Any,
    axis: int,
    nan_policy: str,
) -> Sample:
    """Check a user's data and lay it out, without changing it."""
    omit = as_choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"axis must be an integer; got {axis!r}")
    named, axis = _columns(T, data, axis)
    check_indexes([*named, ("weights", weights), ("strata", strata)], axis)
    x = [as_floats(column, name) for name, column in named]
    shape = x[0].shape
    if not shape:
        raise ValueError(f"data must be an array of observations, or a design; got {data!r}")
    if not -len(shape) <= axis < len(shape):
        raise ValueError(f"axis is {axis}, but data has shape {shape}")
    for (name, _), column in zip(named, x):
        if column.shape != shape:
            raise ValueError(
                f"{name} has shape {column.shape}, but {named[0][0]} has shape {shape}"
            )
    n = shape[axis]
    if x[0].size == 0:
        raise ValueError(f"data must not be empty; got shape {shape}")
    batch = shape[:axis] + shape[axis:][1:]

    def rows(array: Array) -> Array:
        return array[None] if array.ndim == 1 else np.moveaxis(array, axis, -1).reshape(-1, n)

    gaps = [_missing(column, name, omit) for (name, _), column in zip(named, x)]
    if weights is not None:
        weights = _read_weights(weights, weight_kind, shape, n)
        gaps += [_missing(weights, "weights", omit), weights == 0]
    codes, labels = None, list[Hashable]([None])
    if strata is not None:
        codes, labels = as_strata(strata, n)
        gaps.append(_missing(np.where(codes < 0, np.nan, 0), "strata", omit))
    sample = Sample(
        tuple(map(rows, x)), None if weights is None else rows(weights), None, codes, labels, batch
    )
    if absent := [rows(gap) for gap in gaps if gap is not None and gap.any()]:
        sample = _without(sample, np.any(np.broadcast_arrays(*absent), 0))
    check_observations(T, len(x), sample.labels, "data")
    if sample.weights is not None:
        if weight_kind == "frequency":
            sample.weights, sample.counts = None, sample.weights
        else:
            if not batch:
                check_totals(sample.weights, "weights")
            sample.weights = sample.weights / np.abs(sample.weights).max(1, keepdims=True)
    return sample


def _read_weights(weights: Any, kind: str, shape: tuple[int, ...], n: int) -> Array:
    values = as_floats(weights, "weights")
    if kind != "fixed":
        require(~(values < 0), f"{kind} weights", "not be negative", values)
    if kind == "frequency":
        require(
            ~(np.abs(values - np.rint(values)) > 0), "frequency weights", "be whole counts", values
        )
    if values.shape == (n,):
        return values
    if (
        values.ndim != len(shape)
        or any(a not in (1, b) for a, b in zip(values.shape, shape))
        or values.size == 1
    ):
        raise ValueError(
            f"weights must have one entry for each of {n} observations, or the shape of data, "
            f"{shape}; got shape {values.shape}"
        )
    return np.broadcast_to(values, shape)


def _without(sample: Sample, absent: Array) -> Sample:
    """Drop the rows that no problem has; give the others a count of 0 where they are absent."""
    kept = ~absent.all(0)
    if not kept.any():
        raise ValueError("data has no rows left: all are missing, or their weights add to 0")
    absent = absent[:, kept]
    x = tuple(component[:, kept] for component in sample.x)
    weights = None if sample.weights is None else np.where(absent, 0, sample.weights[:, kept])
    result = Sample(x, weights, None, None, sample.labels, sample.shape)
    if sample.codes is not None:
        left, result.codes = np.unique(sample.codes[kept], return_inverse=True)
        result.labels = [sample.labels[code] for code in left]
    if absent.any():
        result.counts = 1.0 - absent
        # An absent row repeats one of its own stratum, where T's functions are defined.
        for _, rows in result.strata():
            present = absent[:, rows].argmin(1)[:, None]
            for component in x:
                stand_in = np.take_along_axis(component[:, rows], present, 1)
                component[:, rows] = np.where(absent[:, rows], stand_in, component[:, rows])
    return result
