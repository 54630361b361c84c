"""Inference from data: Studentize T, and take the pivot's coefficients at the empirical law."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from .._checks import (
    EPSILON,
    Array,
    as_choice,
    as_count,
    as_floats,
    first_position,
    require,
    warn,
    warn_of_dominant_weights,
)
from .._coefficients.engine import (
    check_kernel_order,
    contract,
    warn_of_conditioning,
    warn_of_rounding,
)
from .._coefficients.networks import BIAS
from .._data.reading import read_sample
from .._data.sample import Sample, rows_of
from .._expansion.local import expand
from .._expansion.program import Program, compiled
from .._functional.language import TrueValue, as_functional
from .._measure import PointMeasure, check_kernel_size, holds
from .pivot import LATTICE_ORDER, MAX_PIVOT_ORDER, Pivot
from .range import statistic_range
from .result import ALTERNATIVES, Inference, as_level

_WORK = 2**17  # numbers held for the problems of a batch that are solved together
_LEAST_PER_UNKNOWN = 6
_LATTICE = (
    "the statistic is built from lattice variables (zeros and ones, signs or ranks), whose jumps "
    "no smooth expansion follows, so no more than order 2 is used. With few observations the "
    "result tends to be conservative; an exact test, where one exists, has more power."
)
_CONSTANT = (
    "the standard error is zero (a21 = 0): the data are constant, or T does not vary with them "
    "to first order, as with an exact fit, groups that do not overlap, or E(X)**2 at mean 0"
)


@lru_cache(maxsize=256)
def _program(T: sympy.Expr, order: int, random_weights: bool) -> Program:
    if T.has(TrueValue):
        raise ValueError(
            "T holds a true_value, which data cannot give. infer Studentizes by itself: for the "
            "Studentized mean pass ecf.mean."
        )
    if compiled((T,), 0).has_kernel:
        check_kernel_order(order, 3)
    return compiled((T,), max(order, 2), random_weights)  # the bias needs second derivatives


def _effective_sizes(measure: PointMeasure, n: Array) -> Array:
    """Kish's effective size of each stratum."""
    sizes = measure.share * n[:, None]
    for block in measure.blocks:
        if block.weight is not None:
            mass = abs(block.mass)
            sizes[:, block.laws] *= mass.sum(-1) ** 2 / (mass * abs(block.weight)).sum(-1)
    return sizes


def _stratum_faults(program: Program, measure: PointMeasure, n: Array) -> list[tuple[Array, str]]:
    faults = []
    for block in measure.blocks:
        if any(holds(feature.group, block.stratum) for feature in program.features):
            where = "the data" if block.stratum is None else f"stratum {block.stratum!r}"
            lone = ~(measure.share[:, block.laws.start] * n > 1.5)
            faults.append((lone, f"a21 = 0: a spread needs two observations in {where}"))
            if measure.fixed_weights:
                cancel = ~(abs(block.total) > 1e-12 * abs(block.mass).sum(-1))[:, 0]
                faults.append((cancel, f"weights must not add to 0, as they do in {where}"))
    return faults


def _solve(
    program: Program, sample: Sample, order: int, fixed_weights: bool
) -> tuple[dict[Any, Array], str | None]:
    """What is needed of each problem, NaN where it fails, and the reason for the first failure."""
    measure, n = sample.measure(fixed_weights), sample.size
    expansion = expand(program, measure)
    pivot = "fixed" if fixed_weights else "random"
    found = contract(expansion, measure, order, pivot)
    estimate, spread = expansion.value(), found.unit * np.sqrt(found.variance)
    # Welch and Satterthwaite's rule, so that a stratum counts as much as it adds to the variance.
    shares = found.variance_by_law / found.variance[:, None]
    size = np.maximum(1 / (shares * shares / _effective_sizes(measure, n)).sum(1), 2)
    values = found.a | {"estimate": estimate, "error": spread / np.sqrt(n), "size": size}
    values["bias"] = values.pop(BIAS) * spread / n
    faults = _stratum_faults(program, measure, n)
    is_rounding = spread < 32 * EPSILON * abs(estimate)  # as in an exact fit
    failed = found.is_flat | is_rounding | ~np.isfinite(list(values.values())).all(0)
    for mask, _ in faults:
        failed |= mask
    if program.unknowns:
        warn_of_conditioning(np.where(failed, 1, expansion.condition), order)
    warn_of_rounding(found.variance[~failed], measure.rounding)
    if not failed.any():
        return values, None
    first = int(failed.argmax())
    reasons = [reason for mask, reason in faults if mask[first % len(mask)]]
    if not expansion.is_defined()[first]:
        is_constant = any(np.ptp(component[first]) == 0 for component in sample.x)
        hint = ". The data hold a constant column" if is_constant else ""
        reasons.append(expansion.fault("these data", first) + hint)
    values = {key: np.where(failed, np.nan, value) for key, value in values.items()}
    return values, reasons[0] if reasons else _CONSTANT


def _solve_all(program: Program, sample: Sample, order: int, fixed_weights: bool) -> dict[Any, Any]:
    rows = sample.x[0].shape[1]
    if program.kernels:
        check_kernel_size(rows, len(program.kernels))
    if not sample.shape:
        values, reason = _solve(program, sample, order, fixed_weights)
        if reason:
            raise ValueError(reason)
        return {key: value[0] for key, value in values.items()}
    work = rows * rows // 8 if program.kernels else rows // len(sample.labels) * program.size
    work += program.size**program.degree
    stride = max(1, _WORK // max(work, 1))
    parts, reasons = zip(
        *(
            _solve(program, sample.part(slice(start, start + stride)), order, fixed_weights)
            for start in range(0, sample.problems, stride)
        )
    )
    values = {
        key: np.concatenate([part[key] for part in parts]).reshape(sample.shape) for key in parts[0]
    }
    if any(reasons):
        failed = np.isnan(values["estimate"])
        warn(
            f"{failed.sum()} of {failed.size} problems give NaN. In the first, at position "
            f"{first_position(failed)}, {next(filter(None, reasons))}"
        )
    return values


def _is_two_valued(sample: Sample) -> Any:
    """For each problem, whether its data are in effect zeros and ones."""
    found: Any = sample.size > 2
    for values in sample.x:
        if len(values) == 1 and len(set(values[0, :16].tolist())) > 2:
            return np.False_
        is_end = (values == values.min(1)[:, None]) | (values == values.max(1)[:, None])
        found &= is_end.all(1) & (np.ptp(values, axis=1) > 0)
    return found.reshape(sample.shape)[()]


def _warn_of_sample(program: Program, sample: Sample, size: Any) -> None:
    if sample.weights is not None:
        for group in sorted({feature.group for feature in program.features}, key=str):
            warn_of_dominant_weights(sample.weights[:, rows_of(group, sample.codes, sample.labels)])
    if program.unknowns > 1 and np.any(size < _LEAST_PER_UNKNOWN * program.unknowns):
        warn(
            f"there are fewer than {_LEAST_PER_UNKNOWN} observations for each of "
            f"{program.unknowns} unknowns. Fitted residuals are then too small, and the interval "
            "may be too short; fit fewer unknowns, or assume a model for the errors."
        )


def _bounds(T: sympy.Expr, sample: Sample, estimate: Any, given: Any) -> tuple[Any, Any]:
    """The range of T, for each problem."""
    if given is not None:
        ends = as_floats(given, "bounds")
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"bounds must be a pair (low, high) with low < high; got {given!r}")
        low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends)
        require(~((estimate < low) | (estimate > high)), "the estimate", "be in bounds", estimate)
        return low, high
    general: Any = statistic_range(T, False)
    low, high = general
    if (positive := statistic_range(T, True)) != general:
        is_positive = np.all([c.min(1) >= 0 for c in sample.x], 0).reshape(sample.shape)
        low, high = (np.where(is_positive, *ends) for ends in zip(positive, general))
    if sample.weights is not None:  # negative weights can take the estimate itself out of range
        is_outside = (estimate < low) | (estimate > high)
        low, high = np.where(is_outside, -np.inf, low), np.where(is_outside, np.inf, high)
    return low, high


def infer(
    T: Any,
    data: Any,
    *,
    weights: Any = None,
    weight_kind: str = "fixed",
    strata: Any = None,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    order: int = 3,
    axis: int = 0,
    nan_policy: str = "raise",
    bounds: tuple[float | None, float | None] | None = None,
) -> Inference:
    """Estimate a functional from data, with an interval and p-values, and no resampling.

    Parameters
    ----------
    T : functional
    data : array_like, or a tuple of them
        For a T with components: a tuple of paired arrays, a DataFrame, or an array with the
        components on its last axis. Any other axes hold independent problems.
    weights : array_like, optional
        One for each observation, or an array of the shape of the data.
    weight_kind : {"fixed", "sampling", "frequency"}, optional
        Fixed weights were chosen in advance, and the observations may differ in spread.
        Sampling weights are random with the observation, as survey and importance weights
        are. Frequency weights are counts of repeated rows.
    strata : array_like, optional
        A label for each observation. The size of each stratum is taken as fixed.
    confidence_level : float, optional
    alternative : {"two-sided", "less", "greater"}, optional
        As in scipy.stats: "less" gives an upper limit, and "greater" a lower one.
    order : int, optional
        1 is the normal interval. The limit is 4, or 3 for a kernel. Proportions and rank
        statistics get order 2 at most, which covers better for them.
    axis : int, optional
        The axis along which the observations lie.
    nan_policy : {"raise", "omit"}, optional
        "omit" drops a row, with its weight, where any of its values is missing.
    bounds : (float, float), optional
        The range of T. By default it is read from T's form. A limit outside it is moved to it,
        with a warning. None leaves an end open.

    Returns
    -------
    Inference
        In a batch, a problem that cannot be solved gives NaN, with one warning for them all.

    Notes
    -----
    From order 2 on, each tail's coverage error is O(1/n), as for BCa and the bootstrap-t;
    the order changes only the constant. Data cannot tell unlike means from spread: if the
    observations' means differ and no strata say so, the interval is conservative.

    Examples
    --------
    >>> import ecf
    >>> hours = [3, 5, 7, 18, 43, 85, 91, 98, 100, 130, 230, 487]
    >>> result = ecf.infer(ecf.mean, hours)
    >>> print(round(result.estimate, 2), round(result.standard_error, 2))
    108.08 37.65
    >>> low, high = result.confidence_interval
    >>> print(round(result.pvalue(high), 9))
    0.05
    """
    T, order = as_functional(T), as_count(order, "order", 1, MAX_PIVOT_ORDER)
    kind = as_choice(weight_kind, "weight_kind", ("fixed", "sampling", "frequency"))
    level, alternative = (
        as_level(confidence_level),
        as_choice(alternative, "alternative", ALTERNATIVES),
    )
    with np.errstate(all="ignore"):
        sample = read_sample(T, data, weights, kind, strata, axis, nan_policy)
        is_weighted = sample.weights is not None
        centred, moved = sample.from_origin(T)
        program = _program(centred, order, is_weighted and kind == "sampling")
        if program.is_lattice:  # higher terms would go unused
            order = min(order, LATTICE_ORDER)
        values = _solve_all(program, moved, order, is_weighted and kind == "fixed")
        n = effective = sample.size.reshape(sample.shape)[()]
        if sample.weights is not None:
            kish = sample.weights.sum(1) ** 2 / np.einsum(
                "bn,bn->b", sample.weights, sample.weights
            )
            effective = np.broadcast_to(kish, sample.problems).reshape(sample.shape)[()]
        is_lattice = np.True_ if program.is_lattice else _is_two_valued(sample)
        if is_lattice.any():
            warn(_LATTICE)
        _warn_of_sample(program, sample, values["size"])
        error, bias = values["error"], values["bias"]
        return Inference(
            T,
            (values["estimate"], error, bias),
            Pivot.of(values, bias / error, n, values["size"], order, is_lattice),
            _bounds(T, sample, values["estimate"], bounds),
            order=min(order, LATTICE_ORDER) if is_lattice.all() else order,
            confidence_level=level,
            alternative=alternative,
            weight_kind=None if weights is None else kind,
            strata=len(sample.labels),
            n=n,
            effective_sample_size=effective,
        )
