"""The symbolic work on a functional, done once: the features that its `steps` average.

Take the variance E((X - E(X))**2), and write t for the value of the inner mean at F and d for
its deviation. The integrand is (X - t)**2 - 2 (X - t) d + d**2. Its coefficients hold two
*features*, (X - t)**2 and X, and near F the variance is a polynomial in their means.

The step's *table* lists those coefficients, each as offset + factor * feature:

    of      offset   factor   feature
    1       0        1        (X - t)**2
    d       2 t      -2       X
    d**2    1

A *bundle* is the features of one table, which are evaluated together.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy

from ecf._caching import cached_method
from ecf._checks import Array
from ecf._expressions import Group, Observation, Vectorized, observations, phases, rough_points
from ecf._results import MOST_LOST

from .faults import check_limit
from .features import differentiate, feature_of, is_step_function
from .steps import Graph, Step, varying, with_copies_swapped
from .taylor import MultiIndex

MAX_DERIVATIVES = 5_000_000  # entries in one tensor, of which the arithmetic holds a few at once
_ROUNDING = 1e-13  # of a mean

_MOVING_JUMP = (
    "T is not smooth: in {part} a jump or a kink moves with the sample, as in a median, a trimmed "
    "mean or a mean absolute deviation. Use a smooth function such as tanh, or a threshold that "
    "does not come from the data: a number chosen in advance or, under a design, ecf.true_value. "
    "Do not plug in the sample's own quantiles or mean as numbers: that ignores their error, and "
    'the interval can be far too short. For the exception, see "Expected shortfall and trimmed '
    'means" in the book\'s chapter "Your own functional" (own-functional).'
)


class Feature(NamedTuple):
    """A function of X to average over a group; Y, if present, is averaged over a partner."""

    expression: sympy.Expr
    group: Group
    partner: Group | None = None

    def mirrored(self) -> Feature:
        """The same kernel as its partner sees it."""
        assert self.partner is not None
        swapped = with_copies_swapped(self.expression)
        return Feature(expression=swapped, group=self.partner, partner=self.group)


class Bundle(NamedTuple):
    """Features that are evaluated together."""

    features: list[Feature]
    formulas: Vectorized
    group: Group
    partner: Group | None


class TaylorTable(NamedTuple):
    """The Taylor coefficients of a function in its inputs, by rising degree."""

    places: dict[MultiIndex, int | None]  # of each monomial's feature in a bundle, if it has one
    constants: Vectorized  # each monomial's offset and factor, in turn
    bundles: list[Bundle]  # a kernel between two groups has one for each


def _derivatives(step: Step, degree: int) -> dict[MultiIndex, sympy.Expr]:
    """The partial derivatives of a function in its inputs, but for those that vanish."""
    moving = {j: inner.symbol for j, inner in enumerate(step.inputs) if inner.varies_with}
    found: dict[MultiIndex, sympy.Expr] = {(): step.expression}
    for k in range(degree):
        latest = [index for index in found if len(index) == k]
        for index in latest:
            for j, symbol in moving.items():
                if index and j < index[-1]:
                    continue  # the variables of a monomial are sorted
                derivative = differentiate(found[index], symbol)
                if derivative != 0:
                    found[*index, j] = derivative
    found[()] += _undefined_at_huge_phases(step.expression)
    if degree > 0:
        joins = _undefined_at_joins(step.expression)
        for j, symbol in moving.items():
            if joins.has(symbol):
                found[j,] = found.get((j,), 0) + joins
    return dict(sorted(found.items(), key=lambda item: len(item[0])))


def _undefined_at_joins(expression: sympy.Expr) -> sympy.Expr:
    """0, but NaN within rounding of a kink or a jump. sympy's first derivatives overlook them."""
    marks = []
    for zero in rough_points(expression):
        if not observations(zero):
            rounding = _ROUNDING * sum(map(abs, sympy.Add.make_args(zero)))
            marks.append(_undefined_unless_positive(abs(zero) - rounding))
    return sympy.Add(*marks)


def _undefined_at_huge_phases(expression: sympy.Expr) -> sympy.Expr:
    """0, but NaN where rounding decides a sine or a cosine of means."""
    of_means = [phase for phase in phases(expression) if not observations(phase)]
    return sympy.Add(*(_undefined_unless_positive(MOST_LOST - abs(phase)) for phase in of_means))


def _undefined_unless_positive(margin: sympy.Expr) -> sympy.Expr:
    return sympy.DiracDelta(sympy.Max(margin, 0, evaluate=False))


def _bundles(mean: Step, expressions: list[sympy.Expr]) -> list[Bundle]:
    """A mean's features as its group sees them and, if that is another, as its partner does."""
    if not expressions:
        return []
    group = mean.groups[0]
    partner = mean.groups[1] if mean.is_kernel else None
    features = [Feature(expression=each, group=group, partner=partner) for each in expressions]
    bundles = [_bundle(mean, features)]
    if mean.is_kernel and partner != group:
        bundles.append(_bundle(mean, [feature.mirrored() for feature in features]))
    return bundles


def _bundle(mean: Step, features: list[Feature]) -> Bundle:
    expressions = [feature.expression for feature in features]
    return Bundle(
        features=features,
        formulas=_in_inputs(mean, expressions),
        group=features[0].group,
        partner=features[0].partner,
    )


def _in_inputs(step: Step, expressions: list[sympy.Expr]) -> Vectorized:
    """As a numpy function whose parameters are the inputs of a step."""
    return Vectorized(expressions, [inner.symbol for inner in step.inputs])


class Program:
    """Functionals as steps, with the variables of their expansion to a degree.

    The variables are, in this order:

    - the mean of each feature, numbered by `features`;
    - when weights are random, the total weight of each group, numbered by `totals`;
    - the degenerate part of each kernel, numbered by `kernels`.

    There are `size` in all. The first `linear` of them are sums over single observations.
    """

    def __init__(
        self, functionals: Sequence[sympy.Expr], degree: int, random_weights: bool = False
    ):
        graph = Graph(functionals)
        self.degree = degree
        self.outputs = graph.outputs
        self._steps = graph.steps
        self.has_kernel = any(step.is_kernel for step in self._steps)
        self.unknowns = sum(len(step.unknowns) for step in self._steps)
        observed = sympy.Tuple(*functionals).atoms(Observation)
        self.components = frozenset(symbol.position for symbol in observed)

        features, kernels = self._features_and_kernels()
        groups = dict.fromkeys(feature.group for feature in features) if random_weights else {}
        self.linear = len(features) + len(groups)
        self.size = self.linear + len(kernels)
        self._check_size(self.size)
        self.features = {feature: i for i, feature in enumerate(features)}
        self.totals = {group: i for i, group in enumerate(groups, len(features))}
        self.kernels = {kernel: i for i, kernel in enumerate(kernels, self.linear)}
        # Step functions take few values, whatever the observations are.
        self.is_lattice = all(is_step_function(feature.expression) for feature in features)

    def _features_and_kernels(self) -> tuple[list[Feature], list[Feature]]:
        """Those whose sample means enter the expansion, each once."""
        if self.degree == 0:
            return [], []
        features: dict[Feature, None] = {}
        kernels: dict[Feature, None] = {}
        means = [step for step in varying(self.outputs) if step.is_mean]
        for mean in means:
            _check_smooth(mean)
            # A coefficient of the top degree enters by its value at F alone.
            bundles = self.table(mean, self.degree - 1).bundles
            for bundle in bundles:
                features.update(dict.fromkeys(bundle.features))
            if bundles and mean.is_kernel:
                kernels.update(dict.fromkeys(bundles[0].features))
            self._check_size(len(features))  # at once, since tables are slow to make
        return list(features), list(kernels)

    def _check_size(self, size: int) -> None:
        most = int(MAX_DERIVATIVES ** (1 / max(self.degree, 2)))
        what = f"or more different sample means (the features of T) at order {self.degree}"
        check_limit(size, most, what, "Lower the order, or use fewer means or unknowns")

    @cached_method
    def table(self, step: Step, degree: int) -> TaylorTable:
        """That of a function or a mean, to a degree."""
        places: dict[MultiIndex, int | None] = {}
        constants = []
        features: dict[sympy.Expr, int] = {}  # each with its place
        for index, derivative in _derivatives(step, degree).items():
            # The coefficient of d_0**a d_1**b ... is the derivative over a! b! ...
            repeats = sympy.prod(sympy.factorial(index.count(j)) for j in set(index))
            offset, factor, feature = feature_of(derivative)
            constants.append(offset / repeats)
            constants.append(factor / repeats)
            if factor == 0:
                places[index] = None
            else:
                places[index] = features.setdefault(feature, len(features))
        return TaylorTable(
            places=places,
            constants=_in_inputs(step, constants),
            bundles=_bundles(step, list(features)),
        )

    def part(self, derivatives: Array, means: int, kernels: int) -> Array:
        """Of derivatives (problems, variables, ...), the part in so many means, then kernels."""
        in_means = [slice(None, self.linear)] * means
        in_kernels = [slice(self.linear, None)] * kernels
        return derivatives[:, *in_means, *in_kernels]

    def readable(self, expression: sympy.Expr) -> sympy.Expr:
        """An expression in the symbols of steps, in the user's own terms."""
        return expression.xreplace({step.symbol: step.source for step in self._steps})


def _check_smooth(mean: Step) -> None:
    moving = {inner.symbol for inner in mean.inputs if inner.varies_with}
    for function in rough_points(mean.expression):
        if observations(function) and function.free_symbols & moving:
            raise ValueError(_MOVING_JUMP.format(part=mean.source))


@lru_cache(maxsize=128)
def compiled(
    functionals: tuple[sympy.Expr, ...], degree: int, random_weights: bool = False
) -> Program:
    return Program(functionals, degree, random_weights)
