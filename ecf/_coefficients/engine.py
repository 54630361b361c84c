"""Join a local expansion to the cumulants of a measure: the a_rj, in floats or in symbols."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import EPSILON, Array, warn
from .._cumulants.kernels import KernelTensors
from .._cumulants.moments import Cumulants, Signature, Terms, central_moments
from .._expansion.local import Expansion
from .networks import Shape, plan

MAX_ORDER = 8
MAX_KERNEL_ORDER = 4

Key = tuple[int, int]


class Found(NamedTuple):
    """Coefficients of T / unit, or of its pivot. The unit keeps high powers within range."""

    a: dict[Key, Array]
    variance: Array  # a21 of T / unit
    unit: Any
    variance_by_law: Array  # what each law adds to it

    @property
    def is_flat(self) -> Array:
        """Whether a21 is zero to rounding; features are scaled to size 1."""
        return self.variance <= (16 * EPSILON) ** 2


def contract(
    expansion: Expansion,
    derivatives: dict[int, Array],
    measure: Any,
    order: int,
    pivot: str | None = None,
) -> Found:
    """Evaluate the diagrams of an order. `pivot` names the kind of weights to Studentize for."""
    program = expansion.program
    kind = object if measure.is_symbolic else float
    if 1 not in derivatives:
        derivatives = {1: np.zeros((measure.problems, program.size), kind)} | derivatives
    unit: Any = 1
    if not measure.is_symbolic:
        unit = np.abs(derivatives[1]).sum(1)
        unit += unit == 0
        derivatives = {k: d / unit.reshape(-1, *(1,) * k) for k, d in derivatives.items()}
    gradient = derivatives[1][:, : program.linear]
    shape = Shape(order, max(derivatives), pivot)
    kernels = None
    if not measure.is_symbolic:
        terms = Terms(measure, expansion, gradient)
        if program.kernels:
            kernels = KernelTensors(terms, expansion)
            sizes = _rough(measure.share.shape[1]), _rough(kernels.points)
            shape = shape._replace(kernel=(*sizes, kernels.has_own_points))
    steps = plan(shape)
    if measure.is_symbolic:
        cumulants = measure.cumulants(expansion, gradient, steps.moments)
    else:
        cumulants = Cumulants(measure.share, central_moments(terms, steps.moments))

    def operand(name: str, *details: Any) -> Array:
        if name != "derivative":
            return getattr(cumulants if hasattr(cumulants, name) else kernels, name)(*details)
        free, paired = details
        k = free + paired
        tensor = derivatives.get(k)
        if tensor is None:
            tensor = np.zeros((len(gradient), *(program.size,) * k), kind)
        return program.part(tensor, free, paired)

    values, variance = steps.run(operand)
    by_law = cumulants.moment(Signature(2, 0, 0)) * cumulants.share
    return Found(dict(zip(steps.keys, values)), variance, unit, by_law)


def _rough(size: int) -> int:
    """Sizes of one magnitude share a plan."""
    return 8 ** ((size.bit_length() + 1) // 3)


def warn_of_rounding(variance: Array, rounding: float) -> None:
    if variance.min(initial=1) < (1e4 * rounding) ** 2:
        warn(
            "T varies very little beside the size of its terms, so rounding may spoil the result. "
            "Subtract a constant from the observations, or write T about the mean, as in "
            "E((X - E(X))**2) for E(X**2) - E(X)**2."
        )


def check_kernel_order(order: int, most: int = MAX_KERNEL_ORDER) -> None:
    if order > most:
        raise ValueError(f"order is {order}, past the limit of {most} for a kernel functional")
