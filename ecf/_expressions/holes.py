"""Removable singularities, or *holes*: points at which a formula has a limit, but floats give NaN.

Theil's index is the mean of (X / t) log(X / t), which at X = 0 is 0 * -inf, with the limit 0.
Derivatives have holes even where the formula has none: sqrt(X / t) is fine at X = 0, while its
derivative in t comes as a multiple of X / sqrt(X / t).

A *pole* is an expression, linear in an observation, at whose zero a logarithm or a power may be
infinite: X in both examples. A product that has the same finite limit on both sides of a pole is
given that value there. Any other stays undefined, as X / abs(X) and log(X) do.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import inf

import sympy
from sympy.logic.boolalg import Boolean

from .conditions import Indicator
from .observation import observations, polynomial_degree
from .roughness import is_jump

_NO_LIMIT = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.AccumBounds, sympy.Limit)


def poles(expression: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """The poles of all the products in an expression."""
    products = expression.atoms(sympy.Mul)
    return tuple({pole for product in products for pole in _own_poles(product)})


def _own_poles(product: sympy.Expr) -> list[sympy.Expr]:
    factors = [factor for factor in sympy.Mul.make_args(product) if observations(factor)]
    if len(factors) < 2:  # a hole needs one factor that vanishes and another that grows
        return []
    logged = [logarithm.args[0] for logarithm in product.atoms(sympy.log)]
    divisors = [power.base for power in product.atoms(sympy.Pow) if not power.exp.is_nonnegative]
    found = {pole for part in logged + divisors for pole in _linear_factors(part)}
    return sorted(found, key=str)


def _linear_factors(expression: sympy.Expr) -> Iterator[sympy.Expr]:
    """Linear expressions at whose zeros this one is zero or infinite."""
    observed = observations(expression)
    if not observed:
        return
    if 1 < polynomial_degree(expression) < inf and expression.is_Add:
        expression = sympy.factor(expression)
    if expression.is_Mul:
        for factor in expression.args:
            yield from _linear_factors(factor)
    elif polynomial_degree(expression) == 1:
        yield expression
    elif expression.is_Pow or isinstance(expression, sympy.Abs):
        yield from _linear_factors(expression.args[0])
    elif len(observed) == 1 and expression.xreplace(dict.fromkeys(observed, sympy.S.Zero)) == 0:
        yield from observed  # as for exp(X) - 1 or sinh(X), which vanish with X


@lru_cache(maxsize=1024)
def with_holes_filled(expression: sympy.Basic) -> sympy.Basic:
    """The same expression, with each product equal to its limit at a pole where it has one."""
    if not expression.args or not observations(expression):
        return expression
    if not expression.is_Mul:
        return expression.func(*map(with_holes_filled, expression.args))
    # A factor that jumps, such as an indicator, keeps its own value at the pole.
    jumping = [factor for factor in expression.args if factor.find(is_jump)]
    continuous = [factor for factor in expression.args if factor not in jumping]
    product = sympy.Mul(*continuous)
    filled = sympy.Mul(*map(with_holes_filled, continuous))
    for pole in _own_poles(product):
        limit, holds = _limit_at(product, pole)
        if not limit.has(*_NO_LIMIT):
            is_hole = sympy.Eq(pole, 0) & holds
            filled = Indicator((with_holes_filled(limit), is_hole), (filled, True))
    return sympy.Mul(filled, *map(with_holes_filled, jumping))


def _limit_at(product: sympy.Expr, pole: sympy.Expr) -> tuple[sympy.Expr, Boolean]:
    """The limit at a pole, NaN if there is none, and the condition under which it holds."""
    x = min(observations(pole), key=str)
    zero = -pole.xreplace({x: sympy.S.Zero}) / pole.diff(x)

    # The limit of X**t log(X) depends on the sign of t, so it is taken for positive exponents.
    exponents = sympy.Tuple(*(power.exp for power in product.atoms(sympy.Pow)))
    positive = {symbol: sympy.Dummy(positive=True) for symbol in exponents.free_symbols - {x}}
    # And no limit mends a division by a mean that is 0.
    divisors = [power.base for power in product.atoms(sympy.Pow) if power.exp.is_negative]
    nonzero = [sympy.Ne(divisor, 0) for divisor in divisors if not observations(divisor)]
    holds = sympy.And(*(symbol > 0 for symbol in positive), *nonzero)

    distance = sympy.Dummy(positive=True)
    above = _limit_at_zero(product.xreplace({x: zero + distance}).xreplace(positive), distance)
    below = _limit_at_zero(product.xreplace({x: zero - distance}).xreplace(positive), distance)
    if above != below:
        return sympy.nan, holds
    return above.xreplace({dummy: symbol for symbol, dummy in positive.items()}), holds


def _limit_at_zero(expression: sympy.Expr, distance: sympy.Symbol) -> sympy.Expr:
    try:
        return sympy.limit(expression, distance, 0)
    except (NotImplementedError, TypeError, ValueError, sympy.PoleError):
        return sympy.nan
