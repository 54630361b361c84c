"""Rewrite a functional, without changing its value, so that floats serve it better."""

from __future__ import annotations

from functools import lru_cache

import sympy
from sympy.core.relational import Relational

from ecf._expressions import Apart, Expectation, Held, Observation, Statistic, is_jump

Origin = dict[Observation, sympy.Rational]


@lru_cache(maxsize=64)
def from_origin(
    functionals: tuple[sympy.Expr, ...], origin: tuple[float, ...]
) -> tuple[sympy.Expr, ...]:
    """The functionals in terms of observations less an origin, one number for each component.

    With origin c, E(X) becomes c + E(X), and the variance stays as it is: c cancels exactly.
    """
    if not any(origin):
        return functionals
    symbols = sympy.Tuple(*functionals).atoms(Observation)
    exact = {symbol: sympy.Rational(origin[symbol.position]) for symbol in symbols}
    return tuple(_shifted(T, exact) for T in functionals)


def _shifted(part: sympy.Basic, origin: Origin) -> sympy.Basic:
    if not part.args:
        return part + origin[part] if part in origin else part
    if is_jump(part) and _is_scaled_in_floats(part):
        # The 3998.8 of floor(0.4 * X - 3998.8) is rounded, which would not show once it cancelled.
        return part.xreplace({x: x + Apart(c) for x, c in origin.items() if c})
    arguments = [_shifted(argument, origin) for argument in part.args]
    if isinstance(part, Expectation | Held):
        constant, rest = arguments[0].as_coeff_Add()
        return constant + part.func(rest, *arguments[1:])
    if part.is_Relational and _can_cancel(part):
        return part.func(arguments[0] - arguments[1], 0)
    return part.func(*arguments)


def _is_scaled_in_floats(jump: sympy.Basic) -> bool:
    factors = [product.as_coeff_Mul()[0] for product in jump.atoms(sympy.Mul)]
    is_scaled = any(abs(factor) != 1 for factor in factors)
    return is_scaled and jump.has(sympy.Float) and not jump.has(Statistic)


def _can_cancel(condition: Relational) -> bool:
    """Whether to cancel the origin between the two sides of a condition.

    In X / 10 <= 0.3 that would round otherwise than the user's own arithmetic does.
    """
    is_plain = all(side.is_Atom for side in condition.args)
    is_between_variables = not any(side.is_number for side in condition.args)
    return is_plain or is_between_variables or condition.has(Statistic)


@lru_cache(maxsize=64)
def with_ties_split(functionals: tuple[sympy.Expr, ...]) -> tuple[sympy.Expr, ...]:
    """Count a tie in a kernel's inequality as half: continuous data have none, but grids do."""
    return tuple(T.replace(_is_kernel, _with_half_ties) for T in functionals)


def _is_kernel(part: sympy.Basic) -> bool:
    return isinstance(part, Expectation) and len(part.args) == 3


def _with_half_ties(kernel: Expectation) -> sympy.Expr:
    """The average of the kernel with every inequality strict, and with none."""
    integrand, *groups = kernel.args
    strict = integrand.xreplace({c: c.strict for c in integrand.atoms(sympy.Ge, sympy.Le)})
    weak = integrand.xreplace({c: c.weak for c in integrand.atoms(sympy.Gt, sympy.Lt)})
    return kernel if strict == weak else kernel.func((strict + weak) / 2, *groups)
