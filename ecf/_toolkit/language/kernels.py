"""Y, an independent copy of X, and the mean of a function of both, which is a kernel."""

from __future__ import annotations

from collections.abc import Hashable

import sympy
from sympy.core.symbol import Str
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.printer import Printer

from ecf._expressions import Expectation, Group, Observation, observations


class ObservationCopy(Observation):
    """A second observation Y, independent of X, with the same components and columns."""

    is_copy = True

    def averaged(self, integrand: sympy.Expr, stratum: Hashable) -> Expectation:
        pair = stratum if isinstance(stratum, tuple) else (stratum, stratum)
        if len(pair) != 2:
            raise ValueError(f"stratum={stratum!r}: a kernel in X and Y takes a pair of strata")
        return KernelMean(integrand, *map(Group, pair))


Y = ObservationCopy("Y", real=True)


def twin(x: Observation) -> Observation:
    """Y[k] for X[k], and X[k] for Y[k]."""
    brackets = x.name[1:]
    if x.is_copy:
        return Observation("X" + brackets, real=True)
    return ObservationCopy("Y" + brackets, real=True)


class KernelMean(Expectation):
    """The weighted mean of a function of X and Y over all pairs, as `ecf.E` makes it."""

    # Its arguments are the kernel, the group of X and the group of Y.

    @property
    def stratum(self) -> Hashable:
        pair = self.args[1].stratum, self.args[2].stratum
        return None if pair == (None, None) else pair

    def _eval_subs(self, old: sympy.Basic, new: sympy.Basic) -> sympy.Expr | None:
        """When X moves to a column or a component, Y goes with it."""
        if not isinstance(old, Observation) or old.is_copy:
            return None
        moved = observations(new)
        # A key's type tells the whole observation, a component and a column apart.
        is_move = all(not x.is_copy and type(x.key) is not type(old.key) for x in moved)
        if not (moved and is_move):
            return None
        old_copy = twin(old)
        new_copy = new.xreplace({x: twin(x) for x in moved})
        kernel, *groups = self.args
        kernel = kernel.subs(old, new)
        kernel = kernel.xreplace({old_copy: MovedCopy(new_copy, Str(old_copy.name))})
        return self.func(kernel, *groups)


class MovedCopy(sympy.Expr):
    """What Y became because X was replaced. Arguments: the new value and the name of the old.

    In gini_index.subs(X, X["y"]) the kernel's Y must follow X to the column y. But sympy makes
    several substitutions one by one, and the next may be the user's own for Y, which then wins.
    """

    is_commutative = True
    is_real = True

    def _eval_subs(self, old: sympy.Basic, new: sympy.Basic) -> sympy.Basic | None:
        _, replaced = self.args
        is_for_the_copy = isinstance(old, Observation) and old.name == replaced.name
        return new if is_for_the_copy else None

    def _sympystr(self, printer: Printer) -> str:
        return printer.parenthesize(self.args[0], PRECEDENCE["Pow"])

    _latex = _sympystr
