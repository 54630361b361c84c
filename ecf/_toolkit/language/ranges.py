"""The range of a functional: bounds that it obeys at every distribution on given supports.

The bounds are read from the form of T by interval arithmetic. A mean lies within the bounds of its
integrand, so `E(X > 2)` lies in [0, 1] and a difference of two such means in [-1, 1]. Arithmetic
alone forgets that two means are of the same observations, so three inequalities are added:

    Jensen                 E(g(X)) >= g(E(X)) for a convex g    Theil's index, E(X**2) - E(X)**2
    Cauchy and Schwarz     E(U V)**2 <= E(U**2) E(V**2)         a correlation, the kurtosis
    the triangle           E(|X - Y|) <= 2 E(X) for X >= 0      Gini's index

The result holds every value of T, but need not be the shortest interval that does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import erf

from ecf._expressions import Expectation, Group, Held, Observation, X, observations

from .functionals import inner_statistics
from .kernels import Y


class Bounds(NamedTuple):
    """A closed interval, whose ends may be infinite."""

    low: float
    high: float


WHOLE_LINE = Bounds(-np.inf, np.inf)
_NOT_NEGATIVE = Bounds(0.0, np.inf)
_UNIT = Bounds(0.0, 1.0)
_SIGNED_UNIT = Bounds(-1.0, 1.0)
_INEQUALITIES = (sympy.Gt, sympy.Ge, sympy.Lt, sympy.Le)

_INCREASING: dict[type, Callable[[float], float]] = {
    sympy.exp: np.exp,
    sympy.log: lambda x: np.log(max(x, 0.0)),
    sympy.tanh: np.tanh,
    sympy.sinh: np.sinh,
    sympy.asinh: np.arcsinh,
    sympy.atan: np.arctan,
    sympy.erf: erf,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
}


def _product(a: Bounds, b: Bounds) -> Bounds:
    corners = [_times(x, y) for x in a for y in b]
    return Bounds(min(corners), max(corners))


def _times(x: float, y: float) -> float:
    """An infinite end is never reached, so its product with 0 is 0."""
    return 0.0 if x == 0 or y == 0 else x * y


def _size(value: Bounds) -> Bounds:
    """The bounds of the absolute value."""
    return Bounds(max(0.0, value.low, -value.high), max(-value.low, value.high))


def _power(base: Bounds, exponent: sympy.Expr) -> Bounds:
    ends = np.array(_size(base)) ** float(exponent)
    size = Bounds(float(ends.min()), float(ends.max()))
    if not exponent.is_odd or base.low >= 0:
        return size
    if base.high <= 0:
        return Bounds(-size.high, -size.low)
    if exponent < 0:  # a pole
        return WHOLE_LINE
    return Bounds(base.low ** int(exponent), base.high ** int(exponent))


class _BoundedRatio(NamedTuple):
    """A ratio of means that a classical inequality bounds."""

    ratio: sympy.Expr
    bounds: Bounds


@dataclass(frozen=True)
class _PartBounds:
    """Bounds for each part of an expression."""

    supports: tuple[Bounds, ...]  # of each component; a single one serves them all
    negative_share: float = 0.0  # as in `range_on`
    given: tuple[sympy.Basic, ...] = ()  # conditions that hold in this branch

    def bounds(self, part: sympy.Basic) -> Bounds:
        low, high = self._by_form(part)
        for test in self.given:
            if not isinstance(test, _INEQUALITIES):
                continue
            if test.gts == part and test.lts.is_number:
                low = max(low, float(test.lts))
            if test.lts == part and test.gts.is_number:
                high = min(high, float(test.gts))
        return Bounds(low, high)

    def _by_form(self, part: sympy.Basic) -> Bounds:
        if part.is_number:
            return Bounds(float(part), float(part))
        if isinstance(part, Observation):
            return self._support(part)
        if isinstance(part, Expectation):
            return replace(self, given=())._of_mean(part)
        if isinstance(part, Held):
            return self.bounds(part.args[0])
        if part.is_Add:
            lows, highs = zip(*map(self.bounds, part.args))
            return self._narrowed_by_jensen(part, Bounds(sum(lows), sum(highs)))
        if part.is_Mul:
            return self._of_product(part)
        if part.is_Pow and part.exp.is_number:
            return _power(self.bounds(part.base), part.exp)
        return self._of_function(part)

    def _support(self, x: Observation) -> Bounds:
        if len(self.supports) == 1:
            return self.supports[0]
        return self.supports[x.position]

    def _of_mean(self, mean: Expectation) -> Bounds:
        integrand, *groups = mean.args
        low, high = self.bounds(integrand)
        if self.negative_share and high > low:
            # Negative weights carry a mean past its integrand's bounds; a kernel's, twice over.
            for _ in groups:
                beyond = self.negative_share * (high - low)
                low -= beyond
                high += beyond
        return self._narrowed_by_jensen(mean, Bounds(low, high))

    def _of_branches(self, branches: sympy.Piecewise, factor: sympy.Expr) -> Bounds:
        """The bounds of factor * branches, with each branch read under its own condition."""
        found = []
        failed = self.given
        for value, condition in branches.args:
            within = replace(self, given=(*failed, *sympy.And.make_args(condition)))
            found.append(within.bounds(factor * value))
            failed = (*failed, ~condition)
        lows, highs = zip(*found)
        return Bounds(min(lows), max(highs))

    def _of_function(self, part: sympy.Basic) -> Bounds:
        if isinstance(part, sympy.Piecewise):
            return self._of_branches(part, sympy.S.One)
        if isinstance(part, sympy.Max | sympy.Min):
            extreme = max if isinstance(part, sympy.Max) else min
            lows, highs = zip(*map(self.bounds, part.args))
            return Bounds(extreme(lows), extreme(highs))
        if isinstance(part, sympy.Abs):
            return _size(self.bounds(part.args[0]))
        if part.func in _INCREASING:
            function = _INCREASING[part.func]
            inner = self.bounds(part.args[0])
            return Bounds(float(function(inner.low)), float(function(inner.high)))
        if isinstance(part, sympy.sin | sympy.cos):
            return _SIGNED_UNIT
        if isinstance(part, sympy.atan2):
            return Bounds(-np.pi, np.pi)
        if isinstance(part, sympy.Heaviside):
            return _UNIT
        return _NOT_NEGATIVE if part.is_nonnegative else WHOLE_LINE

    def _of_product(self, product: sympy.Mul) -> Bounds:
        branching, rest = sympy.sift(product.args, lambda f: f.is_Piecewise, binary=True)
        if len(branching) == 1:
            return self._of_branches(branching[0], sympy.Mul(*rest))
        known = None if self.negative_share else self._bounded_ratio(product)
        if known is None:
            return reduce(_product, map(self.bounds, product.args))
        return _product(known.bounds, self.bounds(product / known.ratio))

    def _bounded_ratio(self, product: sympy.Mul) -> _BoundedRatio | None:
        """A factor of the product that a classical inequality bounds."""
        every_power = product.as_powers_dict()
        powers = {base: k for base, k in every_power.items() if isinstance(base, Expectation)}
        for top, k in powers.items():
            if not k.is_number:
                continue
            integrand = top.args[0]
            group = top.args[1]
            below = [mean for mean in powers if mean != top and mean.args[1] == group]
            for u, v in combinations(below, 2):
                # |E(U V)| <= sqrt(E(U**2) E(V**2))
                if powers[u] == powers[v] == -k / 2 and u.args[0] * v.args[0] == integrand**2:
                    ratio = top**k / u ** (k / 2) / v ** (k / 2)
                    return _BoundedRatio(ratio=ratio, bounds=_power(_SIGNED_UNIT, k))
            for u in below:
                # E(U**2) >= E(U)**2
                if powers[u] == -2 * k and u.args[0] ** 2 == integrand:
                    ratio = top**k / u ** (2 * k)
                    return _BoundedRatio(ratio=ratio, bounds=_power(Bounds(1.0, np.inf), k))
                # E(|X - Y|) <= 2 E(X)
                if powers[u] == -k and self._is_mean_difference(top, u.args[0]):
                    ratio = top**k / u**k
                    return _BoundedRatio(ratio=ratio, bounds=_power(Bounds(0.0, 2.0), k))
        return None

    def _is_mean_difference(self, mean: Expectation, x: sympy.Expr) -> bool:
        """Whether this is E(|X - Y|) within one group, for a component x that is not negative."""
        if not isinstance(x, Observation) or self._support(x).low < 0:
            return False
        copy = Y if x == X else Y[x.position]
        return mean.args[0] == abs(x - copy) and mean.args[1] == mean.args[2]

    def _narrowed_by_jensen(self, total: sympy.Expr, bounds: Bounds) -> Bounds:
        """If one term c E(g(X)) of a sum has a convex c g, the sum is least with c g(E(X))."""
        if self.negative_share:
            return bounds
        for term in sympy.Add.make_args(total):
            factor, mean = term.as_coeff_Mul()
            is_plain_mean = isinstance(mean, Expectation) and len(mean.args) == 2  # not a kernel
            if not is_plain_mean:
                continue
            integrand = factor * mean.args[0]
            x, *others = observations(integrand)
            if others:
                continue
            extreme = total - term + _at_mean(integrand, x, group=mean.args[1])
            if extreme.is_number and extreme.is_finite and extreme.is_real:
                bend = self._curvature(integrand, x)
                if bend.low >= 0:
                    return Bounds(max(bounds.low, float(extreme)), bounds.high)
                if bend.high <= 0:
                    return Bounds(bounds.low, min(bounds.high, float(extreme)))
        return bounds

    def _curvature(self, integrand: sympy.Expr, x: Observation) -> Bounds:
        """The bounds of the second derivative, for an integrand of powers, logs and exps."""
        functions = {type(call) for call in integrand.atoms(sympy.Function)}
        has_pole = self._support(x).low < 0 and not integrand.is_polynomial(x)
        if has_pole or functions - {sympy.log, sympy.exp}:
            return WHOLE_LINE
        return self.bounds(integrand.diff(x, 2))


def _at_mean(g: sympy.Expr, x: Observation, group: Group) -> sympy.Expr:
    """g(E(x)), with the mean taken over a group."""
    # The inner means map to themselves, which keeps their own X from being replaced.
    replacements = {inner: inner for inner in inner_statistics(g)}
    replacements[x] = Expectation(x, group)
    return sympy.powdenest(g.xreplace(replacements), force=True)


@lru_cache(maxsize=256)
def range_on(
    T: sympy.Expr, supports: tuple[tuple[float, float], ...], negative_share: float = 0.0
) -> Bounds:
    """The range of T when component k of every observation lies within `supports[k]`.

    A single pair serves every component. `negative_share` is the size of the negative weights
    together, when all the weights add to 1.
    """
    as_bounds = tuple(Bounds(float(low), float(high)) for low, high in supports)
    reader = _PartBounds(supports=as_bounds, negative_share=negative_share)
    with np.errstate(all="ignore"):
        low, high = reader.bounds(sympy.expand_power_base(T, force=True))
    # inf - inf says nothing about that end.
    if np.isnan(low):
        low = -np.inf
    if np.isnan(high):
        high = np.inf
    return Bounds(low + 0.0, high + 0.0)  # adding 0 turns -0.0 into 0.0
