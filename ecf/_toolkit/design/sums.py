"""Sums of independent terms, whose distributions need no expansion.

A *plain mean* is an E with no other statistic inside it and no Y. It is a sum over observations,
of w_i f(X_i) over the total weight, and so is any linear combination of plain means. Its
distribution is a convolution.

For 2 E(X, "a") - E(X**2, "b"), an observation of stratum a adds 2 x / W_a for each unit of its
weight, and one of b adds -x**2 / W_b: these are the *integrands*. A discrete distribution enters by
its atoms, a continuous one by its quantiles at many normal scores, and a step function of either by
the quadrature rule that knows its jumps.
"""

from collections.abc import Hashable
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
import sympy
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from ecf._expressions import Vectorized, is_jump, observations
from ecf._scipy import stock_name
from ecf._toolkit.distributions.families import Continuous, Family, Finite, Lattice, Mixture
from ecf._toolkit.distributions.grids import atoms
from ecf._toolkit.distributions.integration import Fitted, expand_at
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.distributions.products import MultivariateNormal, ProductFamily
from ecf._toolkit.distributions.rules import Rule, outer
from ecf._toolkit.engine.features import is_step_function
from ecf._toolkit.engine.measure import holds
from ecf._toolkit.language.ranges import WHOLE_LINE, Bounds, range_on
from ecf._toolkit.series.convolution import (
    Convolved,
    Listed,
    Summands,
    blurred_by,
    exactly,
    on_fine_grid,
    on_grid,
)
from ecf._toolkit.series.ripples import likeliest_atom, ripple

from .arrays import is_one_number, weighted_count, weights_of

# Limits that keep the work to about a second.
_MAX_DISTS = 2048  # distinct pairs of a distribution and a weight, off a lattice
_MAX_POINTS = 2**23  # of all the terms together

# Up to these, a convolution costs about what an expansion does.
_FEW_DISTS = 8
_MANY_TERMS = 10_000

# A first try, which serves for most sums of densities.
_QUICK_POINTS = 2**11
_QUICK_ERROR = 1e-4

# Enough to see a jump of half a percentage point.
_ROUGH_POINTS = 2**10
_ROUGH_CELLS = 2**12
_ROUGH_SCORES = np.arange(-14, 15) / 4  # a smooth cdf is nearly straight between these

_LEFT_OUT = 1e-8  # the probability of the tails that are cut from continuous terms, together
_FARTHEST = 7.5  # the normal score past which scipy's quantiles lose their digits

# A density has a valley where it falls this far below its peaks on both sides.
_VALLEY = 0.05
_VALLEY_REACH = 2.5  # in normal scores
_VALLEY_STEPS = 10  # on each side
_VALLEY_DISTS = 8  # that are looked at, of a family


def independent_parts(family: Family) -> list[Family]:
    """The independent components of the observations, or else the observations whole."""
    if isinstance(family, ProductFamily) and not isinstance(family, MultivariateNormal):
        return list(family.parts)
    return [family]


class _Fineness(NamedTuple):
    """How finely a continuous distribution is listed."""

    points: int
    terms: int  # in the sum, which says how far out the points must reach
    stride: int = 1  # 2 keeps every other point, and every other quantile that they come from


class _SumTerm(NamedTuple):
    """What the observations of one batch add to a sum, through some of their components."""

    batch: int  # its place in the layout
    integrand: sympy.Expr
    factors: list[Family]  # the independent families that it draws on

    @property
    def wide_factors(self) -> list[Family]:
        """Those that have no list of atoms."""
        return [factor for factor in self.factors if not isinstance(factor, Finite | Lattice)]

    @property
    def is_discrete(self) -> bool:
        return not self.wide_factors or is_step_function(self.integrand)

    @property
    def levels_off(self) -> bool:
        """A bounded integrand may be all but a step, as tanh(1000 X) is."""
        return bool(np.isfinite(range_on(self.integrand, (WHOLE_LINE,))).all())


def _integrands(total: sympy.Expr, layout: Layout) -> dict[Hashable, sympy.Expr]:
    """For each stratum, what an observation adds for each unit of its weight."""
    integrands = dict.fromkeys(layout.labels, sympy.S.Zero)
    for mean, factor in total.as_coefficients_dict().items():
        integrand, group = mean.args
        w = weights_of(group, layout)
        total_weight = w[0] * len(w) if is_one_number(w) else w.sum()
        for stratum in layout.labels:
            if holds(group, stratum):
                integrands[stratum] += float(factor / total_weight) * integrand
    return integrands


def _terms(total: sympy.Expr, layout: Layout) -> list[_SumTerm]:
    integrands = _integrands(total, layout)
    terms = []
    for k, batch in enumerate(layout.batches):
        whole = integrands[batch.stratum]
        is_separable = len(independent_parts(batch.family)) > 1
        for integrand in _separated(whole) if is_separable else [whole]:
            if integrand != 0:
                factors = _factors(batch.family, _components(integrand))
                terms.append(_SumTerm(batch=k, integrand=integrand, factors=factors))
    return terms


def _factors(family: Family, used: list[int]) -> list[Family]:
    """The margins of the components that are used, if those are independent."""
    are_independent = len(independent_parts(family)) > 1 or len(used) == 1
    if isinstance(family, ProductFamily) and are_independent:
        return [family.margins()[k] for k in used]
    return [family]


class SumOfMeans:
    """A linear combination of plain means under a design."""

    def __init__(self, total: sympy.Expr, layout: Layout):
        self._total = total
        self._layout = layout
        self._terms = _terms(total, layout)
        self._count = weighted_count(layout)
        self._dists = sum(len(layout.batches[term.batch].pick) for term in self._terms)
        self.is_discrete = all(term.is_discrete for term in self._terms)

        factors = [factor for term in self._terms for factor in term.factors]
        self._slow_dists = sum(factor.size for factor in factors if _has_slow_quantiles(factor))
        has_flats = total.has(sympy.Min, sympy.Max) or bool(total.find(is_jump))
        self.may_have_lumps = has_flats or any(map(_may_have_lumps, factors))
        self.may_ripple = self.may_have_lumps or any(term.levels_off for term in self._terms)
        is_small = self._dists <= _FEW_DISTS and self._count <= _MANY_TERMS
        self.is_cheap = is_small and self._slow_dists == 0

    def support(self) -> Bounds:
        """The ends of the terms, added up."""
        ends = np.zeros(2)
        for term in self._terms:
            batch = self._layout.batches[term.batch]
            supports, which = np.unique(batch.family.support(), axis=1, return_inverse=True)
            if self._dists > _MAX_DISTS and supports.shape[1] > 1:
                return WHOLE_LINE
            boxes = [tuple(map(tuple, box)) for box in supports.swapaxes(0, 1).tolist()]
            of_boxes = np.array([range_on(term.integrand, box) for box in boxes])
            ranges = of_boxes[which.ravel()[batch.pick]]
            weights = self._layout.weights[0][batch.rows] * batch.counts
            ends += np.sort(weights[:, None] * ranges).sum(0)
        low, high = ends.tolist()
        return Bounds(low=low, high=high)

    @cached_property
    def _fit(self) -> Fitted:
        return expand_at(self._layout, (self._total,), 0)[0]

    def _summands(self, count: int, stride: int = 1) -> list[Summands] | None:
        """The terms with so many points for a continuous one; None if too many, or constant."""
        fineness = _Fineness(points=count, terms=self._count, stride=stride)
        found = []
        size = 0
        for term in self._terms:
            rules = self._rules(term, fineness)
            if rules is None:
                return None
            dists = len(self._layout.batches[term.batch].pick)
            size += dists * prod(rule.node_count for rule in rules)
            if size > _MAX_POINTS:
                return None
            found.append(self._at_points(term, outer(rules)))
        spread = sum(np.ptp(each.values, axis=1).max() for each in found)
        return found if 0 < spread < np.inf else None

    def _rules(self, term: _SumTerm, fineness: _Fineness) -> list[Rule] | None:
        """Points for each independent factor of a term. At most one may be continuous."""
        wide = term.wide_factors
        if wide and is_step_function(term.integrand):  # quadrature has a knot at every jump
            block = self._fit.measure.blocks[term.batch]
            points = np.array(block.x)[:, 0] + self._fit.origin[:, None, None]
            return [Rule(points=points, masses=block.probability[0])]
        most_wide = 0 if self._slow_dists > _FEW_DISTS else 1
        if len(wide) > most_wide or not all(isinstance(factor, Continuous) for factor in wide):
            return None
        return [_as_points(factor, fineness) for factor in term.factors]

    def _at_points(self, term: _SumTerm, rule: Rule) -> Summands:
        batch = self._layout.batches[term.batch]
        x = rule.points
        dimension = batch.family.dimension
        if len(x) < dimension:  # any will do for the other components, which are not looked at
            x = x[np.searchsorted(_components(term.integrand)[:-1], range(dimension))]
        (values,) = Vectorized([term.integrand], [])([], list(x))
        values = np.broadcast_to(values, rule.masses.shape)
        weights = self._layout.weights[0][batch.rows, None]
        found = Summands(
            values=weights * values[batch.pick], masses=rule.masses[batch.pick], counts=batch.counts
        )
        return found.merged() if term.is_discrete else found

    @cached_property
    def _rough_summands(self) -> list[Summands] | None:
        """Discrete terms as they are, and continuous ones at a few points."""
        is_feasible = self.is_discrete or self._dists <= _MAX_DISTS
        return self._summands(_ROUGH_POINTS) if is_feasible else None

    @cached_property
    def exact(self) -> Listed | None:
        summands = self._rough_summands if self.is_discrete else None
        return None if summands is None else exactly(summands)

    def convolved(self) -> Convolved | None:
        """On a quick grid if that serves, or else with about a million points in all."""
        if self._dists > _MAX_DISTS:
            return None
        count = int(np.clip(2**20 >> self._dists.bit_length(), _ROUGH_POINTS, 2**15))
        if count > _QUICK_POINTS and not self.may_have_lumps:
            found = self._convolved_at(_QUICK_POINTS, is_quick=True)
            if found is None or (found.quantiles is not None and found.error < _QUICK_ERROR):
                return found
        return self._convolved_at(count, is_quick=False)

    def _convolved_at(self, count: int, *, is_quick: bool) -> Convolved | None:
        fine = self._summands(count)
        coarse = None if fine is None else self._summands(count, stride=2)
        if fine is None or coarse is None:
            return None
        mean = float(self._fit.expansion.value()[0])
        return on_fine_grid(fine, coarse, mean, is_quick=is_quick)

    def ripple(self, longest: float = np.inf) -> float:
        """The largest ripple of its cdf with a period under this. An atom has a period of 0."""
        summands = self._rough_summands if self.may_ripple else None
        if summands is None:
            return 0.0
        atom = likeliest_atom(summands) if self.is_discrete else 0.0
        return max(ripple(summands, longest), atom / 2)

    def roughness(self) -> float:
        """How far its cdf lies from a smooth curve."""
        if not self.may_have_lumps:
            return self.ripple()
        if self.exact is not None:
            return _roughness(self.exact)
        summands = self._rough_summands
        if summands is None or self._count > _MANY_TERMS:
            return self.ripple()
        grid = on_grid(summands, _ROUGH_CELLS)
        return max(_roughness(grid), self.ripple(longest=blurred_by(grid, summands)))


def _roughness(listed: Listed) -> float:
    return listed.roughness(_ROUGH_SCORES) + float(listed.masses.max()) / 2


def _has_slow_quantiles(family: Family) -> bool:
    """Whether scipy has to search for them."""
    return type(family) is Continuous and not family.has_quick_quantiles


def _may_have_lumps(family: Family) -> bool:
    """A constant has none, and nor has a density of scipy's own, unless it has a valley."""
    if isinstance(family, Continuous) and stock_name(family.standard.generator):
        return family.has_quick_quantiles and _has_valley(family)
    is_constant = isinstance(family, Finite) and family.masses.shape[1] == 1
    return isinstance(family, Continuous | Lattice | Finite) and not is_constant


def _has_valley(family: Continuous) -> bool:
    some = np.unique(np.linspace(0, family.size - 1, _VALLEY_DISTS).astype(int))
    x = family.take(some).at_scores(_VALLEY_REACH, _VALLEY_STEPS)
    z = np.linspace(-_VALLEY_REACH, _VALLEY_REACH, x.shape[1])
    density = np.diff(ndtr(z)) / np.diff(x)
    peak_on_left = np.maximum.accumulate(density, 1)
    peak_on_right = np.maximum.accumulate(density[:, ::-1], 1)[:, ::-1]
    return bool((density < _VALLEY * np.minimum(peak_on_left, peak_on_right)).any())


def _components(integrand: sympy.Expr) -> list[int]:
    used = sorted(x.position for x in observations(integrand))
    return used if used else [0]


def _separated(integrand: sympy.Expr) -> list[sympy.Expr]:
    """A sum, split into parts that share no component."""
    parts: list[sympy.Expr] = []
    for term in sympy.Add.make_args(integrand):
        used = set(_components(term))
        shared = [part for part in parts if used & set(_components(part))]
        parts = [part for part in parts if part not in shared]
        parts.append(sympy.Add(term, *shared))
    return parts


def _as_points(family: Family, fineness: _Fineness) -> Rule:
    if isinstance(family, Mixture):
        return _points_of_mixture(family, fineness)
    if isinstance(family, Continuous):
        return _at_even_scores(family, fineness)
    points, masses = atoms(family)
    return Rule(points=points, masses=masses)


def _points_of_mixture(mixture: Mixture, fineness: _Fineness) -> Rule:
    """Those of each part, since interpolation would fill the gaps between the parts."""
    count = fineness.points
    each = max(count // sum(part.size for part in mixture.parts), count // 16)
    rules = [_as_points(part, fineness._replace(points=each)) for part in mixture.parts]
    x = np.hstack([rule.points.ravel() for rule in rules])
    shared = [rule.masses * shares[:, None] for rule, shares in zip(rules, mixture.shares)]
    masses = np.concatenate(shared, axis=None)
    return Rule(points=np.tile(x, (1, mixture.size, 1)), masses=np.tile(masses, (mixture.size, 1)))


def _at_even_scores(family: Continuous, fineness: _Fineness) -> Rule:
    """Quantiles at evenly spaced normal scores, interpolated from some that scipy gives."""
    count, n, stride = fineness
    reach = min(-ndtri(_LEFT_OUT / n), _FARTHEST)
    half = max(count // 16, 128) if family.has_quick_quantiles else 128
    known = family.at_scores(reach, half)[:, ::stride]
    z = np.linspace(-reach, reach, count // stride)
    if np.isfinite(known).all():
        x = PchipInterpolator(np.linspace(-reach, reach, known.shape[1]), known, axis=1)(z)
    else:
        x = np.full((len(known), len(z)), np.nan)
    masses = np.exp(-z * z / 2)
    return Rule(points=x[None], masses=np.broadcast_to(masses / masses.sum(), x.shape))
