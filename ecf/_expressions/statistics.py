"""Means and true values: the numbers of which a functional is a function."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import sympy
from sympy.printing.printer import Printer

from ecf._display import as_latex

from .printable import Bound, Printable


class Group(sympy.Atom):
    """The observations that a mean runs over: a stratum (None for all), and their weights.

    The weighting is 0 for the design's own weights. `ecf.multivariate` gives a statistic others.
    A sandwich variance is a mean with the weights to the power 2.
    """

    stratum: Hashable
    weighting: Any  # the weights as a tuple, or the place of a vector of them in the engine's list
    power: int

    def __new__(cls, stratum: Hashable = None, weighting: Hashable = 0, power: int = 1) -> Group:
        group = super().__new__(cls)
        group.stratum = stratum
        group.weighting = weighting
        group.power = power
        return group

    def __getnewargs__(self) -> tuple[Hashable, Hashable, int]:
        return self.stratum, self.weighting, self.power

    def _hashable_content(self) -> tuple[str, Hashable, int]:
        return repr(self.stratum), self.weighting, self.power

    def _sympystr(self, printer: Printer) -> str:
        return repr(self.stratum)


class Statistic(Printable, sympy.Expr):
    """A number that depends on the distribution: what smooth functions are applied to."""

    is_commutative = True
    is_real = True
    is_number = False
    _diff_wrt = True  # so that the derivative of an undefined function can be written at it

    def _eval_evalf(self, precision: int) -> Statistic:
        return self

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        return None if symbol in self.free_symbols else sympy.S.Zero

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return {symbol for symbol in super().free_symbols if not isinstance(symbol, Bound)}


class Expectation(Statistic):
    """The weighted mean of a function of the observation X, as `ecf.E` makes it."""

    # Its arguments are the integrand and the group, and for a kernel a second group.

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if isinstance(symbol, Bound):
            return sympy.S.Zero
        integrand, *groups = self.args
        slope = integrand.diff(symbol)
        is_constant = not any(isinstance(free, Bound) for free in slope.free_symbols)
        return slope if is_constant else self.func(slope, *groups)

    @property
    def stratum(self) -> Hashable:
        return self.args[1].stratum

    def _sympystr(self, printer: Printer) -> str:
        within = "" if self.stratum is None else f", stratum={self.stratum!r}"
        return f"E({printer._print(self.args[0])}{within})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        within = "" if self.stratum is None else f"_{{{as_latex(self.stratum)}}}"
        tex = rf"\mathbb{{E}}{within}\left[{printer._print(self.args[0])}\right]"
        return tex if exp is None else f"{tex}^{{{exp}}}"


class Held(Statistic):
    """A statistic that is held at its value at F while the sample varies."""


class TrueValue(Held):
    def _sympystr(self, printer: Printer) -> str:
        return f"true_value({printer._print(self.args[0])})"

    def _latex(self, printer: Printer) -> str:
        return rf"\left.{printer._print(self.args[0])}\right|_{{F}}"


class DependsOnDesign(Statistic):
    """A function of means that can be written out only once the weights and strata are known."""

    def at(self, design: Any) -> sympy.Expr:
        raise NotImplementedError


def inner_statistics(
    expression: sympy.Basic, kinds: type | tuple[type, ...] = Statistic
) -> list[sympy.Expr]:
    """The outermost statistics in an expression."""
    if isinstance(expression, kinds):
        return [expression]
    return [S for argument in expression.args for S in inner_statistics(argument, kinds)]
