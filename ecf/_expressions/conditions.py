"""Conditions on an observation, and their indicators."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
import sympy
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.printer import Printer

from ecf._checks import plain_label
from ecf._display import as_latex

from .printable import Printable

HOW_TO_COMPARE = "Between expressions, == gives True or False. Write sympy.Eq(X % 2, 0), or Ne."


class Is(Printable, Boolean):
    """The condition that an observation holds a value: a text, a number or that of another.

    Unlike sympy.Eq it has a truth value, False, for code that asks with == what a symbol is.
    """

    precedence = PRECEDENCE["Relational"]
    is_Boolean = True  # so that its negation is printed with brackets

    @classmethod
    def of(cls, column: sympy.Symbol, value: Hashable) -> Is:
        if isinstance(value, str):
            return cls(column, Str(plain_label(value)))
        if isinstance(value, bool | np.bool_):
            value = int(value)
        if isinstance(value, np.generic):
            value = value.item()
        return cls(column, sympy.sympify(value))

    @property
    def text(self) -> str | None:
        value = self.args[1]
        return value.name if isinstance(value, Str) else None

    @property
    def binary_symbols(self) -> set[sympy.Symbol]:
        """None. sympy 1.12 would take the observation for a truth value."""
        return set()

    def __bool__(self) -> bool:
        return False

    def _written(self, printer: Printer, sign: str, quoted: Callable[[str], str]) -> str:
        column, value = self.args
        right = printer._print(value) if self.text is None else quoted(self.text)
        return f"{printer._print(column)} {sign} {right}"

    def _sympystr(self, printer: Printer) -> str:
        return self._written(printer, "==", repr)

    def _latex(self, printer: Printer) -> str:
        return self._written(printer, "=", as_latex)


class Indicator(sympy.Piecewise):
    """A piecewise 0 or 1 that prints as an indicator."""

    @classmethod
    def eval(cls, *pieces: sympy.Tuple) -> sympy.Expr | None:
        """Keep a condition as written. Piecewise makes X / 10 <= 0.3 into X <= 2.99999..."""
        values = {piece.expr for piece in pieces}
        return values.pop() if len(values) == 1 else None

    @property
    def is_zero_or_one(self) -> bool:
        return [piece.expr for piece in self.args] == [1, 0]

    def _written(self, printer: Printer, form: str) -> str:
        if not self.is_zero_or_one:
            return printer._print(sympy.Piecewise(*self.args))
        return form % printer._print(self.args[0].cond)

    def _sympystr(self, printer: Printer) -> str:
        return self._written(printer, "indicator(%s)")

    def _latex(self, printer: Printer) -> str:
        return self._written(printer, r"\mathbf{1}\left\{%s\right\}")


def is_condition(value: object) -> bool:
    return isinstance(value, Boolean) and not isinstance(value, sympy.Expr)


def indicator(condition: Boolean) -> sympy.Expr:
    """One where a condition on the observation holds, and zero elsewhere.

    ``E(X > 2)`` needs no such wrapper, nor does ``X * (X > 2)``, but sympy can do no other
    arithmetic with a bare condition.

    Parameters
    ----------
    condition : sympy condition
        Such as ``X > 2``, ``(X > 0) & (X < 1)``, ``X == 0`` or ``X["answer"] == "Yes"``. To
        compare anything longer than ``X`` or one component, write ``sympy.Eq(X % 2, 0)``.

    Returns
    -------
    sympy.Expr

    Notes
    -----
    Conditions compare as numpy does, for 32-bit floats too, but arithmetic inside them is in 64
    bits. A comparison of integers above 2**53 is refused if rounding could change the result.
    sympy rearranges ``X / 0.7 >= 2``, and the conditions in a ``Piecewise`` of your own, so that a
    value exactly on the threshold can fall on the other side.

    Examples
    --------
    >>> import ecf
    >>> from ecf import E, X
    >>> tail_mean = E(X * ecf.indicator(X > 2)) / E(X > 2)
    >>> print(ecf.evaluate(tail_mean, [1, 2, 3, 5]))
    4.0
    """
    if not is_condition(condition):
        raise TypeError(f"condition must be one such as X > 2 or sympy.Eq(X, 0); got {condition!r}")
    canonical = condition.replace(lambda part: part.is_Relational, lambda part: part.canonical)
    return Indicator((1, canonical), (0, True))
