"""Statistics that are functions of independent sums, and their distributions by convolution.

one sum, or a function of one     200 * E(X),  exp(E(log(X))),  E(X, "a") - E(X, "b")
a function of lattice sums, each  E(X, "a") / E(X, "b") for counts, by going through
over a stratum of its own         every combination of their values
"""

from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import ndtr

from ecf._checks import Array
from ecf._expressions import Expectation, Vectorized, X, inner_statistics
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.language.ranges import Bounds, range_on
from ecf._toolkit.series.convolution import SCORES, SMOOTH, Convolved, Listed
from ecf._toolkit.series.kinds import TOO_FINE, UNDEFINED, Approximation, Placement, on_values
from ecf._toolkit.series.scales import OWN_SCALE
from ecf._toolkit.series.tabulated import smoothed, table_of_function

from .sums import SumOfMeans

_MAX_COMBINATIONS = 2**21  # of the values of several sums, which take about a second
_REACH = 5  # the normal score to which a curve is followed
_STRIDE = 16  # between its first knots, which makes 129 of them
_METHOD = "convolution of the terms of the sum"


class FunctionOfSums(NamedTuple):
    """T as a function of independent sums, which stand in it as X[0], X[1], ..."""

    function: sympy.Expr
    sums: list[SumOfMeans]

    @property
    def is_linear(self) -> bool:
        return len(self.sums) == 1 and self.function.diff(X[0]).is_number

    def range(self) -> Bounds:
        return range_on(self.function, tuple(total.support() for total in self.sums))

    def _at(self, *values: Array) -> Array:
        (found,) = Vectorized([self.function], [])([], values)
        return np.asarray(found, float).ravel()

    def exactly(self, place: Placement) -> Approximation | None:
        """From every combination of the values of the sums, if those are known."""
        lists = [total.exact for total in self.sums if total.exact is not None]
        combinations = prod(len(listed.values) for listed in lists)
        if len(lists) < len(self.sums) or combinations > _MAX_COMBINATIONS:
            return None
        return self._on_lists(lists, place, "exact discrete distribution, by convolution")

    def _on_lists(
        self, lists: list[Listed], place: Placement, method: str, *, is_ragged: bool = False
    ) -> Approximation:
        """T may be far flatter at a value than at F, so each value has a rounding of its own."""
        sums = np.meshgrid(*(listed.values for listed in lists), indexing="ij")
        masses = reduce(np.multiply.outer, [listed.masses for listed in lists]).ravel()
        values = self._at(*sums)
        change = np.zeros(len(values))
        for k, listed in enumerate(lists):
            nudge = Placement(centre=listed.mean, sd=listed.sd).rounding(sums[k])
            for moved in sums[k] - nudge, sums[k] + nudge:
                nearby = self._at(*sums[:k], moved, *sums[k + 1 :])
                change = np.fmax(change, abs(nearby - values))
        rounding = place.rounding(values, at_most=change)
        return on_values(place, values, masses, method, rounding=rounding, is_ragged=is_ragged)

    def convolved(self, coarsest: float) -> Convolved | None:
        """The sum, if there is only one, unless too coarse a grid errs by over `coarsest`."""
        found = self.sums[0].convolved() if len(self.sums) == 1 else None
        # A fine grid that errs has met atoms or gaps, which the expansion would miss as well.
        if found is None or (found.error > coarsest and not found.is_fine):
            return None
        return found

    def by_convolution(self, total: Convolved, place: Placement) -> Approximation:
        """The distribution of T from that of its one sum. One with lumps is left on the grid."""
        smooth = self._smoothly(total, place)
        if smooth is not None:
            # A long tail makes the cells wide, and all the mass in one may be a single atom.
            hidden = total.atom / 2 if self.sums[0].is_discrete else 0
            return smooth.with_least_error(hidden, TOO_FINE)
        listed = self._on_lists([total.listed], place, f"{_METHOD}, on a grid", is_ragged=True)
        return listed.with_more_error(total.error + total.atom, TOO_FINE)

    def _smoothly(self, total: Convolved, place: Placement) -> Approximation | None:
        if total.quantiles is None:
            return None
        values = self._at(total.quantiles)
        midpoints = (SCORES[1:] + SCORES[:-1]) / 2
        masses = np.diff(ndtr(midpoints), prepend=0, append=1)
        is_defined = np.isfinite(values)
        if not is_defined.any():
            return None
        table = table_of_function(values[is_defined], masses[is_defined], _REACH, total.error)
        curve = None if table is None else smoothed(table, place, OWN_SCALE, _STRIDE)
        if table is None or curve is None:
            return None
        dist, misfit = curve
        if misfit > table.noise + SMOOTH:  # T has atoms, or goes past its bounds
            return None
        # A spike or a gap in the density can lie between the table's scores.
        misfit = float(table.misfit(dist, SCORES[::4]).max())
        undefined = float(masses[~is_defined].sum() / masses.sum())
        found = Approximation(
            dist=dist, error=undefined, method=_METHOD, doubt=UNDEFINED, left_out=undefined
        )
        return found.with_more_error(np.hypot(table.noise, misfit), TOO_FINE)


def as_sums(T: sympy.Expr, layout: Layout | None) -> list[FunctionOfSums]:
    """The ways to write T as a function of independent sums: none, one or two."""
    means = sorted(set(inner_statistics(T)), key=str)
    if layout is None or not all(map(_is_plain, means)):
        return []
    ways = [_of_one_sum(T, means, layout), _of_separate_strata(T, means, layout)]
    return [way for way in ways if way is not None]


def _is_plain(S: sympy.Expr) -> bool:
    return isinstance(S, Expectation) and len(S.args) == 2 and not inner_statistics(S.args[0])


def _of_one_sum(T: sympy.Expr, means: list[sympy.Expr], layout: Layout) -> FunctionOfSums | None:
    """Look for a linear part of T outside which no mean stands."""
    symbols = sympy.symbols(f"mean:{len(means)}", real=True)
    function = T.xreplace(dict(zip(means, symbols)))
    for part in [*symbols, *function.atoms(sympy.Add)]:
        slopes = [part.diff(symbol) for symbol in symbols]
        if not all(slope.is_number for slope in slopes):
            continue
        constant = part.subs(dict.fromkeys(symbols, 0))
        rest = function.xreplace({part: X[0] + constant})
        if not rest.has(*symbols):
            total = sympy.Add(*(float(slope) * mean for slope, mean in zip(slopes, means)))
            return FunctionOfSums(function=rest, sums=[SumOfMeans(total, layout)])
    return None


def _of_separate_strata(
    T: sympy.Expr, means: list[sympy.Expr], layout: Layout
) -> FunctionOfSums | None:
    """If each mean has a stratum of its own, they are independent."""
    strata = {mean.stratum for mean in means} - {None}
    if len(means) < 2 or len(strata) < len(means):
        return None
    function = T.xreplace({mean: X[k] for k, mean in enumerate(means)})
    return FunctionOfSums(function=function, sums=[SumOfMeans(mean, layout) for mean in means])
