"""The best distribution that can be had without simulation, and how far it may be out.

`series.pearson` makes one from the coefficients of the highest order that works. What a few
cumulants cannot show counts as error: missing moments, a kink or a pole that samples cross, one
dominant observation, and the jumps of a cdf. That is how the default knows when to simulate. Two
kinds of statistic allow better: a sum is convolved, and a rank statistic is put on its lattice.
"""

from functools import cached_property

import numpy as np
import sympy

from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.language.ranges import Bounds
from ecf._toolkit.series.kinds import (
    NEGLIGIBLE,
    POINT,
    TOO_FINE,
    Approximation,
    FiniteMoments,
    Placement,
    distance,
    lost_in_rounding,
)
from ecf._toolkit.series.pearson import normal
from ecf.designs import Design
from ecf.distributions import Moments

from .crossings import chance_of_jumps, chances_of_poles, range_by_form
from .expanded import Expanded
from .lattices import is_of_lattice_variables, missed_jumps, on_rank_lattice
from .of_sums import FunctionOfSums, as_sums
from .weights import DOMINANT

_SETTLED = 0.1 * POINT  # an error that a convolution would not visibly improve
_SHOWS_ITS_SHAPE = 0.1  # of the variance: cumulants may miss the shape of a term with more
_OUT_OF_REACH = 1e-12  # a pole that is crossed so rarely shows in no sample's moments
_LUMPY = "the statistic is built from lattice variables, or from others with atoms or gaps"


def range_under(T: sympy.Expr, layout: Layout | None, ways: list[FunctionOfSums]) -> Bounds:
    """Read from the form of T, the supports of the observations, and any sums that T is made of."""
    low, high = range_by_form(T, layout)
    for way in ways:  # the same end, but for rounding, is left as it is
        least, most = way.range()
        if least > low and not np.isclose(least, low, rtol=1e-12, atol=0):
            low = least
        if most < high and not np.isclose(most, high, rtol=1e-12, atol=0):
            high = most
    return Bounds(low=low, high=high)


class Problem:
    """T under a design, with its coefficients. The layout is None for vector moments."""

    def __init__(self, T: sympy.Expr, design: Design, layout: Layout | None, a: Expanded):
        self._T = T
        self._design = design
        self._layout = layout
        self._a = a
        self._ways = as_sums(T, layout)

    def range(self) -> Bounds:
        low, high = range_under(self._T, self._layout, self._ways)
        # Rounding can put T(F) on an end, which then says nothing.
        centre = self._a.centre
        return Bounds(low=low if low < centre else -np.inf, high=high if high > centre else np.inf)

    @property
    def is_linear(self) -> bool:
        """Whether T is a sum of independent terms, and so does nothing surprising far from F."""
        return any(way.is_linear for way in self._ways)

    @cached_property
    def _poles(self) -> dict[sympy.Expr, float]:
        return chances_of_poles(self._T, self._design, self._layout)

    def finite_moments(self) -> FiniteMoments:
        """A divisor with a density at 0 leaves T no mean. One on a lattice never comes close."""
        for divisor, chance in self._poles.items():
            is_spaced = self._layout is not None and is_of_lattice_variables(divisor, self._layout)
            if chance > _OUT_OF_REACH and not is_spaced:
                return FiniteMoments(highest=0, reason=f"T divides by {divisor}, which can be 0")
        return self._a.finite_moments

    def by_expansion(self, bounds: Bounds) -> Approximation:
        found = self._best(bounds).with_least_error(NEGLIGIBLE)
        doubt = "floats are too far apart to show the spread of T"
        return found.with_least_error(lost_in_rounding(found.dist), doubt)

    def _best(self, bounds: Bounds) -> Approximation:
        fit = self._a.fitted(bounds).with_least_error(_least_error(self._design, self._a.order))
        crossed = chance_of_jumps(self._T, self._design)
        fit = fit.with_more_error(crossed, "T has a kink or a jump that samples often cross")
        fit = fit.with_more_error(sum(self._poles.values()), "a divisor in T often changes sign")
        if self._layout is None:
            return fit
        summed = self._by_sums(fit)
        if summed is not None:
            return summed
        fit = self._with_error_of_dominance(fit)
        ranked = on_rank_lattice(self._T, self._layout, fit)
        if ranked is not None:
            return ranked
        return fit.with_more_error(missed_jumps(self._T, self._layout), _LUMPY)

    def _with_error_of_dominance(self, fit: Approximation) -> Approximation:
        """An observation that carries much of the variance keeps its own shape, at any n."""
        share = self._a.largest.share
        if share <= DOMINANT:
            return fit
        gap = distance(fit.dist, normal(Placement(centre=self._a.centre, sd=self._a.sd)))
        return fit.with_more_error(share * gap, "one observation carries much of the variance")

    def _by_sums(self, fit: Approximation) -> Approximation | None:
        """The better of the fit and a convolution, if T allows one."""
        place = fit.dist.place
        for way in self._ways:
            exact = way.exactly(place)
            if exact is not None:
                return exact
        for way in self._ways:
            if not self._is_worth_convolving(way, fit):
                return fit
            total = way.convolved(coarsest=max(fit.error, POINT / 2))
            if total is not None:
                better = _better(fit, way.by_convolution(total, place))
                return better.with_least_error(way.sums[0].ripple(total.blurred), _LUMPY)
        return None

    def _is_worth_convolving(self, way: FunctionOfSums, fit: Approximation) -> bool:
        if fit.error >= _SETTLED or self._a.largest.share > _SHOWS_ITS_SHAPE:
            return True
        can_improve = fit.error > lost_in_rounding(fit.dist)
        return any(
            total.may_have_lumps or (total.is_cheap and can_improve) or total.ripple() > fit.error
            for total in way.sums
        )


def _better(fit: Approximation, convolved: Approximation) -> Approximation:
    gap = distance(convolved.dist, fit.dist)
    # A gap that the grid's own error explains says nothing against a fit that seems good.
    if not gap < convolved.error < _SETTLED:
        fit = fit.with_least_error(2 * gap, TOO_FINE)  # a grid blurs what the fit misses
    return convolved if convolved.error < fit.error else fit


def _least_error(design: Design, order: int) -> float:
    """Where moments run out, the approach to the normal is slow. The factors are calibrated."""
    size = design.n / float(design.W(2))
    if order == 1:
        return 0.5 * size ** (-1 / 6)
    if order == 2:
        # A fourth moment that was not given probably exists; one that is infinite does more harm.
        is_withheld = all(isinstance(each, Moments) for each in design._given)
        return (0.2 if is_withheld else 0.7) / size**0.5
    return 0.0
