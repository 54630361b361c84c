"""The arguments of a `Distribution`'s methods, several of which have scipy's name and ours."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ecf._checks import Array, as_points, as_probabilities
from ecf._toolkit.language.ranges import Bounds

from .expectations import Integrand


def _either(what: str, **names: ArrayLike | None) -> tuple[ArrayLike, str]:
    """The value of an argument that has two names, and the name by which it was given."""
    given = [(value, name) for name, value in names.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"give one {what} argument, by position or as {' or '.join(names)}")
    return given[0]


def points_given(x: ArrayLike | None, k: ArrayLike | None) -> Array:
    value, name = _either("point", x=x, k=k)
    return as_points(value, name)


def probabilities_given(p: ArrayLike | None, q: ArrayLike | None) -> Array:
    value, name = _either("probability", p=p, q=q)
    return as_probabilities(value, name)


def function_given(
    func: Callable[[float], float] | None, function: Callable[[float], float] | None
) -> Integrand:
    """The function that was given to `expect`, by either name, or else the identity."""
    if func is not None and function is not None:
        raise TypeError("func and function are two names for one argument; give one")
    given = function if func is None else func
    if given is None:
        return lambda x: x
    if not callable(given):
        raise TypeError(f"func must be a function of one number; got {given!r}")
    return np.vectorize(given, otypes=[float])


def limits_given(lb: float | None, ub: float | None) -> Bounds:
    low = -np.inf if lb is None else _one_number(lb, "lb")
    high = np.inf if ub is None else _one_number(ub, "ub")
    if low > high:
        raise ValueError(f"lb must not be above ub; got {lb} and {ub}")
    return Bounds(low=low, high=high)


def _one_number(value: float, name: str) -> float:
    points = as_points(value, name)
    if points.ndim > 0:
        raise ValueError(f"{name} must be one number; got shape {points.shape}")
    return float(points)
