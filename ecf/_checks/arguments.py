"""Rules for counts and choices, and the first position at which a rule fails."""

from typing import SupportsIndex, TypeAlias

import numpy as np
import sympy

Array: TypeAlias = np.ndarray
Value: TypeAlias = float | sympy.Expr  # a number, or a formula

EPSILON = float(np.finfo(float).eps)
LAST_DIGITS = 1e-14  # the share of a computed number that rounding may have changed


def first_position(mask: Array) -> int | tuple[int, ...]:
    where = tuple(np.argwhere(mask)[0].tolist())
    return where[0] if len(where) == 1 else where


def require(holds: Array | np.bool_, name: str, rule: str, values: Array) -> None:
    """Raise with the first position at which a rule fails."""
    if np.all(holds):
        return
    if values.ndim == 0:
        raise ValueError(f"{name} must {rule}; got {values}")
    at = first_position(np.logical_not(holds))
    raise ValueError(f"{name} must {rule}; found {values[at]} at position {at}")


def as_count(value: object, name: str, least: int = 1, most: int | None = None) -> int:
    # int comes first because a test against a protocol is slow.
    if isinstance(value, bool) or not isinstance(value, (int, SupportsIndex)):
        raise TypeError(f"{name} must be an integer; got {value!r}")
    count = value.__index__()
    if count < least:
        raise ValueError(f"{name} must be at least {least}; got {count}")
    if most is not None and count > most:
        raise ValueError(f"{name} is {count}, past the limit of {most}")
    return count


def as_choice(value: object, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}")
    return value
