"""Run a program at a measure F, to get T's Taylor series in the means of its features.

The paper needs the von Mises derivatives of T. Near F, T is an ordinary function of a few sample
means, so ordinary derivatives in those means give them all. They are found by doing each step of
T on truncated series in place of numbers.

Take the variance, at an F with mean 1 and variance 4. Let z_0 and z_1 be the amounts by which the
sample means of the features X and (X - 1)**2 exceed their means at F.

    the step E(X) gives                          1 + z_0
    the table of (X - t)**2, at t = 1 + d, is    (X - 1)**2 + (2 - 2 X) d + d**2
    with sample means for its features,          (4 + z_1) - 2 z_0 d + d**2
    and with the first step's d = z_0,           4 + z_1 - z_0**2

In the code each z is also divided by the typical size of its feature, to keep powers in range.

The words:

    problem        one of a batch of measures; the first axis of every array
    variable       one of the z
    error          a feature's sample mean less its mean at F, as a series in the variables
    run            one evaluation of the steps. Solving equations takes side runs, in which the
                   means stay at F and the variables are the unknowns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ecf._checks import Array
from ecf._expressions import Group

from . import newton, taylor
from .measure import Averager
from .program import Bundle, Feature, Program
from .steps import Step
from .taylor import Taylor, add, convolve, deviation, power, times


class Source(NamedTuple):
    """A bundle of features as evaluated at F."""

    bundle: Bundle
    parameters: Sequence[Array]  # each (problems, 1): the inner means that the features hold
    means: Array  # (problems, features)
    scales: Array  # (problems, features): their typical sizes


class Selection(NamedTuple):
    """Those of a list of features that come from one source."""

    source: Source
    places: list[int]  # in its bundle
    positions: list[int]  # in the list


@dataclass
class TaylorExpansion:
    """T near F as a series in the variables (mean of feature - its value at F) / scale."""

    program: Program
    series: list[Taylor] = field(default_factory=list)  # one for each functional
    sources: dict[Feature, tuple[Source, int]] = field(default_factory=dict)  # with its place there
    # If given, (problems, features, variables): the features are this matrix times the variables.
    basis: Array | None = None
    condition: Array | float = 1.0  # for each problem, the worst of its roots' Jacobians
    rootless: Array | bool = False  # for each problem, whether equations had no regular root

    def value(self, output: int = 0) -> Array:
        """T(F), for each problem."""
        return self.series[output][0][:, 0]

    def part(self, k: int) -> Array:
        """The terms of degree k in the first functional, as (problems, variables, ...).

        They are not symmetric: the derivative is their sum over all k! orders of the axes.
        """
        series = self.series[0]
        shape = (len(series[0]),) + (self.program.size,) * k
        return series[k].reshape(shape) if k in series else np.zeros(shape)

    def derivatives(self, mix: Sequence[float] = (1,)) -> dict[int, Array]:
        """The derivatives of a linear combination of the functionals, by order.

        Each is symmetric, with the axes (problems, variables, variables, ...).
        """
        terms = [series if m == 1 else times(series, m) for series, m in zip(self.series, mix)]
        return taylor.derivatives(add(*terms), self.program.size)

    def is_defined(self) -> Array:
        """For each problem, whether the functionals and their derivatives are finite."""
        parts = [part for series in self.series for part in series.values()]
        return np.isfinite(np.concatenate(parts, 1)).all(1)

    def fault(self, where: str, problem: int = 0) -> str:
        """Why the expansion of a problem is not defined."""
        if np.broadcast_to(self.rootless, self.value().shape)[problem]:
            return (
                f"T is not defined at {where}: its equations have no root near the start (0 unless "
                "given), are undefined there, or their Jacobian is singular. Try another start; "
                "in a regression, look for collinear columns or separated data"
            )
        if all(np.isfinite(series[0][problem, 0]) for series in self.series):
            return f"T is not smooth at {where}: a derivative is infinite or undefined"
        return (
            f"T is not defined at {where}: it divides by zero, overflows, or takes a function "
            "such as log or sqrt outside its domain"
        )

    def bundled(self, features: Iterable[Feature]) -> list[Selection]:
        """Some features, gathered by their sources."""
        found: dict[int, Selection] = {}
        for position, feature in enumerate(features):
            source, place = self.sources[feature]
            if id(source) not in found:
                found[id(source)] = Selection(source=source, places=[], positions=[])
            selection = found[id(source)]
            selection.places.append(place)
            selection.positions.append(position)
        return list(found.values())


def expand(program: Program, measure: Averager, basis: Array | None = None) -> TaylorExpansion:
    """Expand a program's functionals about a measure. What is undefined comes out as NaN."""
    expansion = TaylorExpansion(program=program, basis=basis)
    run = _Run(measure=measure, degree=program.degree, expansion=expansion, results={})
    expansion.series = [run.series(step) for step in program.outputs]
    return expansion


@dataclass
class _Run:
    """One evaluation of steps, to a degree."""

    measure: Averager
    degree: int
    expansion: TaylorExpansion  # where to note the features that were averaged, and any trouble
    results: dict[Step, Taylor]  # begins with the values of the unknowns
    means_vary: bool = True  # False in a side run

    def series(self, step: Step) -> Taylor:
        if step not in self.results:
            self.results[step] = self._evaluated(step)
        return self.results[step]

    def _evaluated(self, step: Step) -> Taylor:
        if step.kind == "system":
            return self._solved(step)
        if step.kind == "fixed":
            return self._held(step.inputs[0])
        inputs = [self.series(inner) for inner in step.inputs]
        match step.kind:
            case "function":
                # A condition would hide a threshold that is not defined.
                held = [self.series(inner) for inner in step.inputs if inner.kind == "fixed"]
                undefined = [value for value in held if np.isnan(value[0]).any()]
                return add(self._function(step, inputs), *(times(value, 0) for value in undefined))
            case "sum":
                constant = self._total([term[0] for term in inputs])
                return add(*map(deviation, inputs), {0: constant})
            case "product":
                return reduce(partial(convolve, degree=self.degree), inputs)
            case "power":
                exponent = step.source.exp
                return power(inputs[0], exponent.p / exponent.q, self.degree)
            case "log":
                return taylor.logarithm(inputs[0], self.degree)
            case _:  # a root, since the unknowns are among the results from the start
                which = int(step.source.args[-1])
                return _one_unknown(inputs[0], which)

    def _held(self, step: Step) -> Taylor:
        """Its value at F. The features that this takes are noted, unless they are already."""
        run = self._run_at_F()
        value = run.series(step)
        self.expansion.sources = run.expansion.sources | self.expansion.sources
        return value

    def _total(self, terms: list[Array]) -> Array:
        """A sum that is exactly zero when it cancels to rounding, so that zeros are noticed."""
        total = sum(terms[1:], start=terms[0])
        is_rounding = abs(total) < self.measure.rounding * abs(terms[0])
        return np.where(is_rounding, 0.0, total) if np.count_nonzero(is_rounding) else total

    def _constant(self, value: Array | float) -> Taylor:
        return {0: np.full((self.measure.problems, 1), value, float)}

    # Functions and means

    def _function(self, step: Step, inputs: list[Taylor]) -> Taylor:
        """The sum over a table of (offset + factor * sample mean of a feature) d_i d_j ...."""
        program = self.expansion.program
        # The passes through a root's equations share one table, which is costly to compile.
        table = program.table(step, program.degree if self.means_vary else self.degree)
        values = [series[0] for series in inputs]
        # Formulas are many times quicker in plain numbers than in arrays of one.
        at = (0, 0) if self.measure.problems == 1 else ...
        constants = table.constants([value[at] for value in values])
        offsets = constants[::2]
        factors = constants[1::2]
        sources = [self._source(bundle, values) for bundle in table.bundles]

        coefficients = {}
        for (monomial, place), offset, factor in zip(table.places.items(), offsets, factors):
            degree_left = self.degree - len(monomial)
            if degree_left < 0:
                break
            if place is None:
                coefficients[monomial] = self._constant(offset)
            else:
                mean = self._sample_mean(sources, place, degree_left)
                coefficients[monomial] = self._affine(offset, factor, mean)
        return taylor.substitute(coefficients, list(map(deviation, inputs)), self.degree)

    def _source(self, bundle: Bundle, parameters: list[Array]) -> Source:
        """Average a bundle at F, and note it as the source of its features."""
        means, scales = self.measure.means(bundle, parameters)
        source = Source(bundle=bundle, parameters=parameters, means=means, scales=scales)
        # The last one in wins, so a root leaves its features as they are at the solution.
        for place, feature in enumerate(bundle.features):
            self.expansion.sources[feature] = (source, place)
        return source

    def _affine(self, offset: Array, factor: Array, series: Taylor) -> Taylor:
        """offset + factor * series. Most factors are the integer 1, and most offsets 0."""
        if not isinstance(factor, int) or factor != 1:
            series = times(series, factor)
        if not isinstance(offset, int) or offset != 0:
            series = series | {0: self._total([series[0], offset])}
        return series

    def _sample_mean(self, sources: list[Source], place: int, degree: int) -> Taylor:
        """That of a feature: its mean at F, plus its error."""
        at_F = {0: sources[0].means[:, place, None]}
        if not self.means_vary or degree == 0:
            return at_F
        return at_F | self._error(sources, place, degree)

    def _error(self, sources: list[Source], place: int, degree: int) -> Taylor:
        """How the sample mean of a feature departs from its mean at F."""
        source = sources[0]
        feature = source.bundle.features[place]
        on_X = self._linear_error(source, place, degree)
        if feature.partner is None:
            return on_X
        # A kernel has three parts: its projections on X and on Y, and the degenerate rest.
        # Within one group the projections are the same, and there is no second source.
        on_Y = self._linear_error(sources[-1], place, degree)
        position = self.expansion.program.kernels[feature]
        groups = [feature.group, feature.partner]
        degenerate = self._variable(position, source.scales[:, place], groups, degree)
        return add(on_X, on_Y, degenerate)

    def _linear_error(self, source: Source, place: int, degree: int) -> Taylor:
        """That of a mean over single observations: of a feature, or of a kernel's projection."""
        feature = source.bundle.features[place]
        position = self.expansion.program.features[feature]
        return self._variable(position, source.scales[:, place], [feature.group], degree)

    def _variable(self, position: int, scale: Array, groups: list[Group], degree: int) -> Taylor:
        """scale * z, divided by the total weight 1 + z_g of each group if that is random."""
        series = {1: self._linear_part(position, scale)}
        totals = self.expansion.program.totals
        if not totals:
            return series
        for group in groups:
            total = self._constant(1) | {1: self._linear_part(totals[group], 1)}
            series = convolve(series, power(total, -1, degree - 1), degree)
        return series

    def _linear_part(self, position: int, scale: Array | int) -> Array:
        """The part of degree 1 in scale * z, for the z at a position."""
        part = np.zeros((self.measure.problems, self.expansion.program.size))
        basis = self.expansion.basis
        if basis is None or position >= basis.shape[1]:
            part[:, position] = scale
        else:
            part[:, : basis.shape[1]] = basis[:, position] * np.reshape(scale, (-1, 1))
        return part

    # Roots

    def _unknowns(self) -> dict[Step, Taylor]:
        """Those of the roots that this run lies inside."""
        return {step: series for step, series in self.results.items() if step.kind == "unknown"}

    def _side_run(
        self, degree: int, expansion: TaylorExpansion, seeds: dict[Step, Taylor]
    ) -> "_Run":
        """A run in which nothing varies but the seeds."""
        held = {step: {0: series[0]} for step, series in self._unknowns().items()}
        return _Run(
            measure=self.measure,
            degree=degree,
            expansion=expansion,
            results=held | seeds,
            means_vary=False,
        )

    def _run_at_F(self) -> "_Run":
        """A side run for values alone, which keeps its notes to itself."""
        return self._side_run(0, TaylorExpansion(program=self.expansion.program), {})

    def _parts(self, steps: Sequence[Step], k: int, width: int = 1) -> Array:
        """The parts of degree k of some steps, as (problems, steps, variables**k)."""
        zero = np.zeros((self.measure.problems, width))
        parts = [self.series(step).get(k, zero) for step in steps]
        return np.stack(np.broadcast_arrays(*parts), 1)

    def _values(self, steps: Sequence[Step]) -> Array:
        """(problems, steps)."""
        return self._parts(steps, 0)[..., 0]

    def _linearized(self, system: Step, point: Array) -> tuple[Array, Array]:
        """The residuals and the Jacobian of a system at a point, with the means at F."""
        count = len(system.unknowns)
        identity = np.eye(count)[None].repeat(self.measure.problems, 0)
        seeds = _by_unknown(system, {0: point[..., None], 1: identity})
        run = self._side_run(1, self.expansion, seeds)
        return run._values(system.inputs), run._parts(system.inputs, 1, count)

    def _root_at_F(self, system: Step) -> Array:
        """(problems, unknowns), with NaN where there is no regular root."""
        # A start need not be accurate, so quadrature is not asked to vouch for its means.
        start = self._run_at_F()._values(system.starts)
        root = newton.solve(partial(self._linearized, system), start)
        if self.means_vary:
            is_rootless = np.isnan(root).any(1)
            self.expansion.rootless = np.logical_or(self.expansion.rootless, is_rootless)
        return root

    def _solved(self, system: Step) -> Taylor:
        """The series of the unknowns, by implicit differentiation. Axis 1 runs over them.

        If the equations hold to degree k - 1 and leave a residual r_k of degree k, then adding
        -J**-1 r_k to the unknowns makes them hold to degree k. J is the Jacobian at F.
        """
        root = self._root_at_F(system)
        solution = {0: root[..., None]}
        if self.degree == 0:
            return solution
        _, jacobian = self._linearized(system, root)
        inverse = newton.invert(jacobian)
        self.expansion.condition = np.fmax(self.expansion.condition, inverse.condition)
        equations = system.inputs
        for k in range(1, self.degree + 1):
            so_far = self._unknowns() | _by_unknown(system, solution)
            run = replace(self, degree=k, results=so_far)
            if any(k in run.series(equation) for equation in equations):
                solution[k] = -inverse.matrix @ run._parts(equations, k)
        return solution


def _by_unknown(system: Step, solution: Taylor) -> dict[Step, Taylor]:
    return {unknown: _one_unknown(solution, j) for j, unknown in enumerate(system.unknowns)}


def _one_unknown(solution: Taylor, which: int) -> Taylor:
    return {k: part[:, which] for k, part in solution.items()}
