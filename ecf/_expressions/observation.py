"""The observation X, its components X[0], X[1], ... and its named columns."""

from __future__ import annotations

import ast
from collections.abc import Hashable
from functools import cached_property, lru_cache
from math import inf
from numbers import Integral, Real

import numpy as np
import sympy
from sympy.printing.printer import Printer

from ecf._checks import plain_label
from ecf._display import as_latex

from .conditions import Is, indicator, is_condition
from .printable import Bound
from .statistics import Expectation, Group

MAX_COMPONENTS = 1000


class Observation(Bound):
    """An observation, one of its components X[0], or one of its columns X["name"].

    The symbol's name is the code that makes it, and holds all that there is to know of it.
    So sympy compares, substitutes and pickles it like any other symbol.
    """

    is_copy = False  # the toolkit's Y is an independent copy of X
    _iterable = False  # indexing must not make sympy take it for a sequence
    __hash__ = sympy.Symbol.__hash__

    def __getitem__(self, key: Hashable) -> Observation:
        if self.key is not None:
            raise TypeError(f"{self} is a number and has no components")
        if isinstance(key, Integral) and 0 <= key < MAX_COMPONENTS:
            return type(self)(f"{self.name}[{int(key)}]", real=True)
        if _is_column_name(plain_label(key)):
            return type(self)(f"{self.name}[{plain_label(key)!r}]", real=True)
        raise TypeError(f"a component of {self} is chosen by 0, 1, ... or by a name; got {key!r}")

    def __eq__(self, other: object) -> bool | Is:
        return Is.of(self, other) if self._is_tested_by(other) else super().__eq__(other)

    def _is_tested_by(self, other: object) -> bool:
        """Whether == states a condition. sympy's own comparisons must stay True or False."""
        if isinstance(other, Observation):
            return self.name != other.name
        return isinstance(other, str | Real | np.bool_) and not isinstance(other, sympy.Basic)

    def __ne__(self, other: object) -> bool | sympy.Not:
        equality = self == other
        return ~equality if isinstance(equality, Is) else not equality

    def __mul__(self, factor: object) -> sympy.Expr:
        return super().__mul__(indicator(factor) if is_condition(factor) else factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: sympy.Expr) -> sympy.Expr:
        # sympy would make X / 10.0 into 0.1 * X, which rounds otherwise than numpy's quotient.
        is_whole = isinstance(divisor, float) and divisor.is_integer() and 0 < abs(divisor) < 2**31
        return super().__truediv__(int(divisor) if is_whole else divisor)

    @cached_property
    def key(self) -> Hashable:
        """What stands between the brackets; None if there are none."""
        return ast.literal_eval(self.name[2:-1]) if len(self.name) > 1 else None

    @property
    def component(self) -> int | None:
        return self.key if isinstance(self.key, int) else None

    @property
    def position(self) -> int:
        """Its place in a vector observation. A scalar observation is a vector of one."""
        return self.component or 0

    @property
    def is_named(self) -> bool:
        return isinstance(self.key, str | tuple)

    def averaged(self, integrand: sympy.Expr, stratum: Hashable) -> Expectation:
        return Expectation(integrand, Group(stratum))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        if self.key is None:
            return self.name
        index = as_latex(self.key) if self.is_named else self.name[1:]
        return f"{self.name[0]}_{{{index}}}"


def _is_column_name(key: Hashable) -> bool:
    """A text or, as pandas allows, a tuple of texts and integers with at least one text."""
    levels = key if isinstance(key, tuple) else (key,)
    has_text = any(type(level) is str for level in levels)
    return has_text and all(type(level) in (str, int) for level in levels)


X = Observation("X", real=True)


def observations(expression: sympy.Basic) -> set[Observation]:
    """The observations that no E inside the expression integrates out."""
    return {symbol for symbol in expression.free_symbols if isinstance(symbol, Observation)}


def renamed(g: sympy.Expr, names: dict[str, str]) -> sympy.Expr:
    """g with new names, such as {"X": "x_1"}, for the observations that no inner E has bound."""
    if isinstance(g, Observation):
        name = names[g.name[0]] + g.name[1:]
        return Observation(name, real=True) if name[0] == "X" else sympy.Symbol(name)
    if not observations(g):
        return g
    return g.func(*(renamed(part, names) for part in g.args))


@lru_cache(maxsize=1024)
def polynomial_degree(expression: sympy.Expr, component: int | None = None) -> float:
    """The degree in the observation, or in one component; infinite if it is not a polynomial."""
    if not any(component in (None, x.position) for x in observations(expression)):
        return 0
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return polynomial_degree(expression.base, component) * int(expression.exp)
    if expression.is_Add or expression.is_Mul:
        degrees = [polynomial_degree(part, component) for part in expression.args]
        return max(degrees) if expression.is_Add else sum(degrees)
    return 1 if isinstance(expression, Observation) else inf
