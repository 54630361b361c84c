"""Where to cut an integral, so that no piece has a jump, a kink or a narrow peak inside it."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy.optimize import brentq

from ._checks import Array
from ._expressions import Vectorized, in_plain_functions, observations, peak_points, rough_points
from ._quadrature import Grid

_CLOSER = 4.0 ** -np.arange(14)  # shares of the grid's step, at which a peak is looked for
_ROUNDING = 1e-9  # of a function's values


class Cut(NamedTuple):
    component: int
    value: float


Cuts = frozenset[Cut | None]  # None stands for a jump or a kink that no cut can follow


def at_points(u: sympy.Expr, x: Array) -> Array:
    """u at points that have the components first."""
    (values,) = _vectorized(u)([], x)
    return np.broadcast_to(values, x.shape[1:])


@lru_cache(maxsize=1024)
def _vectorized(u: sympy.Expr) -> Vectorized:
    return Vectorized([in_plain_functions(sympy.sympify(u))], [])


@lru_cache(maxsize=1024)
def jumps_and_kinks(u: sympy.Expr) -> Cuts:
    return frozenset(_cut(zero) for zero in rough_points(u) if observations(zero))


def _cut(zero: sympy.Expr) -> Cut | None:
    """Where an expression is 0, if it is linear in just one component."""
    x, *others = observations(zero)
    slope = zero.diff(x)
    if others or not slope.is_number or not zero.is_polynomial(x):
        return None
    return Cut(x.position, float(-zero.subs(x, 0) / slope))


@lru_cache(maxsize=1024)
def possible_peaks(u: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that are 0 at them."""
    return list(dict.fromkeys(peak_points(sympy.sympify(u))))


def narrow_peaks(u: sympy.Expr, grid: Grid) -> Cuts:
    """The peaks of u that could fall between a grid's points."""
    point = grid.x[:, grid.mass.argmax()].copy()
    steps: dict[Cut, float] = {}
    for zero in possible_peaks(u):
        k = min(x.position for x in observations(zero))
        for value, step in _zeros(partial(_along, zero, point, k), np.unique(grid.x[k])):
            steps[Cut(k, value)] = step
            point[k] = value  # a peak in two components shows only at the centre of both
    return frozenset(
        cut
        for cut, step in steps.items()
        if _is_narrow(partial(_along, u, point, cut.component), cut.value, step)
    )


def _along(u: sympy.Expr, point: Array, k: int, values: Array) -> Array:
    """u at a point whose component k is moved to each of some values."""
    x = np.multiply.outer(point, np.ones(np.shape(values)))
    x[k] = values
    return np.nan_to_num(at_points(u, x))


def _zeros(f: Callable[[Array], Array], line: Array) -> Iterator[tuple[float, float]]:
    """Each place where f changes sign between two points, with the distance between those."""
    is_positive = f(line) > 0
    for i in np.flatnonzero(is_positive[1:] != is_positive[:-1]):
        step = line[i + 1] - line[i]
        yield brentq(f, line[i], line[i + 1], xtol=1e-12 * step, disp=False), step


def _is_narrow(f: Callable[[Array], Array], centre: float, step: float) -> bool:
    """A second difference falls as the step squared, unless there is a peak within the step."""
    values = f(centre + np.outer([0, 1, 2], step * _CLOSER))
    bends = abs(values[0] - 2 * values[1] + values[2])
    allowed = 2 * _CLOSER * bends[:2].max() + _ROUNDING * abs(values).max()
    return bool((bends > allowed)[2:].any())
