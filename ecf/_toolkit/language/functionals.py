"""Functionals that are not functions of means: roots of equations, and abbreviations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import sympy
from sympy.printing.printer import Printer
from sympy.utilities.iterables import iterable

from ecf import _expressions, functionals
from ecf._expressions import Held, Is, Observation, Statistic, observations
from ecf.functionals import as_expression

from .kernels import MovedCopy


class Unknown(sympy.Symbol):
    """A symbol that a root solves for."""


class Centre(Held):
    """A point of reference that cancels in the end, and so can be taken as a constant."""

    def _sympystr(self, printer: Printer) -> str:
        return printer._print(self.args[0])

    _latex = _sympystr


class Abbreviation(Statistic):
    """A short form of a long functional. Data may have a quick route for it."""

    def spelled_out(self) -> sympy.Expr:
        raise NotImplementedError


@lru_cache(maxsize=256)
def spelled_out(T: sympy.Expr) -> sympy.Expr:
    """T with no abbreviation left."""
    return T.replace(lambda part: isinstance(part, Abbreviation), lambda part: part.spelled_out())


class Root(Statistic):
    """Arguments: equations, unknowns, starting values, and which unknown this is."""

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return super().free_symbols - set(self.args[1])

    def _sympystr(self, printer: Printer) -> str:
        equations, unknowns, _, which = self.args
        if len(unknowns) == 1:
            return f"root({printer._print(equations[0])}, {unknowns[0]})"
        return f"root({printer._print(list(equations))}, {list(unknowns)})[{which}]"

    def _latex(self, printer: Printer) -> str:
        equations, unknowns, _, which = self.args
        rows = r" \\ ".join(f"{printer._print(equation)} = 0" for equation in equations)
        unknown = printer._print(unknowns[int(which)])
        return rf"\left\{{{unknown} : \begin{{array}}{{l}}{rows}\end{{array}}\right\}}"


def root(
    equations: sympy.Basic | Sequence[sympy.Basic],
    unknowns: sympy.Symbol | Sequence[sympy.Symbol],
    start: float | sympy.Expr | Sequence[float | sympy.Expr] | None = None,
) -> sympy.Expr | tuple[sympy.Expr, ...]:
    """The functional that solves estimating equations.

    Parameters
    ----------
    equations : sympy expression, or a list of them
        Functionals that hold the unknowns; each is set to zero.
    unknowns : sympy.Symbol, or a list of them
        As many as there are equations.
    start : number or functional, or a list of them, optional
        Where Newton's method begins; zero by default. It selects among several roots.
        If Newton's method fails on a single equation, a sole change of sign is used instead.

    Returns
    -------
    sympy.Expr, or a tuple of them when lists are given

    Examples
    --------
    >>> import sympy, ecf
    >>> from ecf import E, X
    >>> m = sympy.Symbol("m")
    >>> location = ecf.root(E(sympy.tanh(X - m)), m, start=E(X))
    >>> print(round(ecf.evaluate(location, [1, 2, 3, 4, 50]), 3))
    3.019
    """
    symbols = _as_list(unknowns)
    if not all(type(symbol) in (sympy.Symbol, sympy.Dummy) for symbol in symbols):
        raise TypeError(f"unknowns must be sympy symbols other than X and Y; got {unknowns!r}")
    system = sympy.Tuple(*map(_as_zero, _as_list(equations)))
    starts = _as_starts(start, len(symbols))
    _check_system(system, symbols, starts)

    bound = _bound(symbols, system)
    bound_system = system.xreplace(bound)
    bound_unknowns = sympy.Tuple(*bound.values())
    roots = tuple(
        Root(bound_system, bound_unknowns, starts, sympy.Integer(which))
        for which in range(len(symbols))
    )
    are_several = iterable(unknowns) or isinstance(unknowns, sympy.MatrixBase)
    return roots if are_several else roots[0]


def _as_zero(equation: sympy.Basic) -> sympy.Expr:
    """The expression that an equation sets to zero."""
    if isinstance(equation, sympy.Eq):
        equation = equation.lhs - equation.rhs
    return as_expression(equation, "equations")


def _as_starts(start: object, count: int) -> sympy.Tuple:
    """A single one serves every unknown."""
    if start is None:
        start = 0
    starts = [as_expression(value, "start") for value in _as_list(start)]
    if len(starts) == 1:
        starts *= count
    return sympy.Tuple(*starts)


def _check_system(system: sympy.Tuple, symbols: list[sympy.Symbol], starts: sympy.Tuple) -> None:
    are_distinct = len(set(symbols)) == len(symbols)
    do_counts_agree = len(system) == len(symbols) == len(starts)
    if not (symbols and are_distinct and do_counts_agree):
        raise ValueError(
            "root needs one equation and one start for each distinct unknown; got "
            f"{len(system)} equations, {len(starts)} starts and the unknowns {symbols}"
        )
    for symbol in symbols:
        if symbol not in system.free_symbols:
            raise ValueError(f"unknowns: {symbol} is in none of the equations")
        if symbol in starts.free_symbols:
            raise ValueError(f"start must not depend on the unknown {symbol}")
    if observations(system):
        raise ValueError("equations: X stands outside any E. Write them as in E(X - m).")


def _bound(symbols: list[sympy.Symbol], system: sympy.Tuple) -> dict[sympy.Symbol, Unknown]:
    """An unknown for each symbol, with a prime where an inner root has used the name."""
    taken = {unknown.name for unknown in system.atoms(Unknown)}
    bound = {}
    for symbol in symbols:
        name = symbol.name
        while name in taken:
            name += "'"
        taken.add(name)
        bound[symbol] = Unknown(name, real=True)
    return bound


def _as_list(value: object) -> list[sympy.Basic]:
    if isinstance(value, list | tuple | np.ndarray | sympy.MatrixBase | sympy.Tuple):
        return list(value)
    return [value]


# Within a root's equations, an unknown moves with the sample as a statistic does.
inner_statistics = partial(_expressions.inner_statistics, kinds=(Statistic, Unknown))


def in_normal_form(
    T: object, *, symbols_allowed: bool = False, columns_allowed: bool = False
) -> sympy.Expr:
    """`as_functional`, with the further checks and rewriting that the engine needs."""
    expression = T if isinstance(T, sympy.Expr) else as_expression(T, "T")
    return _checked(expression, symbols_allowed, columns_allowed)


@lru_cache(maxsize=256)
def _checked(T: sympy.Expr, symbols_allowed: bool, columns_allowed: bool) -> sympy.Expr:
    T = as_expression(T, "T").replace(MovedCopy, lambda value, name: value)
    T = functionals.as_functional(T, symbols_allowed)
    _check_observations(T, columns_allowed)
    # Only data, which may have columns, have explicit routes for abbreviations.
    return T if columns_allowed else spelled_out(T)


def _check_observations(T: sympy.Expr, columns_allowed: bool) -> None:
    symbols = sorted(T.atoms(Observation), key=str)
    named = [symbol for symbol in symbols if symbol.is_named]
    others = [symbol for symbol in symbols if not symbol.is_named]
    of_data = [*named, *T.atoms(Is)]
    if of_data and not columns_allowed:
        raise ValueError(
            f"T has {of_data[0]}, but only data have named columns and text. For a design "
            "write X, or X[0], X[1], ..., and compare them with numbers."
        )
    if named and others:
        raise ValueError(f"T uses both {named[0]} and {others[0]}; name every column, or none")
    has_whole = any(symbol.component is None for symbol in others)
    has_components = any(symbol.component is not None for symbol in others)
    if has_whole and has_components:
        raise ValueError("T uses both X and its components X[0], X[1], ...; use one or the other")


@lru_cache(maxsize=256)
def components(T: sympy.Expr) -> int | None:
    """How many components of the observation T needs; None if it takes X whole."""
    used = {symbol.component for symbol in T.atoms(Observation)}
    return max(used) + 1 if used and None not in used else None
