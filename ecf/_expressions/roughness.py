"""Where an expression jumps, has a kink, or may have a narrow peak."""

from collections.abc import Iterator
from itertools import combinations
from math import inf

import sympy
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from .conditions import indicator
from .observation import Observation, observations, polynomial_degree

STAIRS = (sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod)  # they jump at multiples of a period
STEPS = (sympy.sign, sympy.Heaviside, sympy.floor, sympy.ceiling)  # constant between their jumps


def is_jump(part: sympy.Basic) -> bool:
    """Whether the outermost function is a condition or jumps; a kink does not count."""
    return part.is_Relational or isinstance(part, STEPS + STAIRS)


def rough_points(expression: sympy.Basic) -> Iterator[sympy.Expr]:
    """For each jump or kink, an expression that is 0 there: X - 2 for abs(X - 2) and for X > 2."""
    for part in sympy.preorder_traversal(expression):
        if part.is_Relational:
            yield part.lhs - part.rhs
        elif isinstance(part, sympy.Abs | sympy.sign | sympy.Heaviside | sympy.arg):
            yield part.args[0]
        elif isinstance(part, sympy.KroneckerDelta | sympy.SingularityFunction):
            yield part.args[0] - part.args[1]
        elif isinstance(part, STAIRS):
            period = sympy.Mul(*part.args[1:])
            yield sympy.sin(sympy.pi * part.args[0] / period)
        elif isinstance(part, sympy.Max | sympy.Min):
            for first, second in combinations(part.args, 2):
                yield second - first


def phases(expression: sympy.Basic) -> list[sympy.Expr]:
    """The arguments of its periodic functions."""
    return [call.args[0] for call in expression.atoms(TrigonometricFunction)]


def peak_points(expression: sympy.Basic, is_inside: bool = False) -> Iterator[sympy.Expr]:
    """Expressions that are 0 wherever a peak may be too narrow for a quadrature rule to see.

    A kernel such as exp(-((X - 2) / h)**2) is a function of something that vanishes or turns at
    its centre. So these are the sums, and the slopes of the polynomials, inside any function.
    """
    if expression.is_Relational or not observations(expression):
        return
    degree = polynomial_degree(expression)
    if is_inside and (expression.is_Add or isinstance(expression, Observation)):
        yield expression
        if degree == 1:
            return
        if degree < inf:
            yield from (expression.diff(x) for x in observations(expression))
    is_function = expression.is_Function or (expression.is_Pow and degree == inf)
    is_function &= not isinstance(expression, sympy.Piecewise | sympy.Abs | sympy.Max | sympy.Min)
    for part in expression.args:
        yield from peak_points(part, is_inside or is_function)


def in_plain_functions(T: sympy.Expr) -> sympy.Expr:
    """Write out the functions that hide a jump or a kink, so that it is seen like any other."""
    for function, definition in _DEFINITIONS.items():
        if T.has(function):
            T = T.replace(function, definition)
    return T


def _kronecker_delta(a: sympy.Expr, b: sympy.Expr, *_: sympy.Basic) -> sympy.Expr:
    return indicator(sympy.Eq(a, b))


def _singularity_function(x: sympy.Expr, a: sympy.Expr, n: sympy.Expr) -> sympy.Expr:
    if n.is_negative:
        return sympy.DiracDelta(x - a, -n - 1)
    return (x - a) ** n * indicator(x >= a)


_DEFINITIONS = {
    sympy.KroneckerDelta: _kronecker_delta,
    sympy.SingularityFunction: _singularity_function,
    sympy.Contains: lambda x, numbers: numbers.as_relational(x),
    sympy.arg: lambda x: sympy.pi * indicator(x < 0),
}
