"""Statistics of counts, signs and ranks that are not sums, and so have no exact route.

Their cdfs have jumps, and a smooth distribution passes near the middle of each. Where the values of
the statistic are known, as for Mann and Whitney's U, each is given the smooth probability between
the midpoints on either side. Otherwise the jumps count as error. They are measured on the means
that T is made of, since those can be convolved.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import ndtr

from ecf._checks import warn
from ecf._expressions import Expectation, Group, Observation, indicator, is_jump, observations
from ecf._toolkit.distributions.grids import has_no_atoms, is_lattice
from ecf._toolkit.distributions.integration import value_at_F
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.engine.features import is_step_function
from ecf._toolkit.engine.measure import holds
from ecf._toolkit.language.functionals import inner_statistics
from ecf._toolkit.language.kernels import twin
from ecf._toolkit.series.convolution import lattice_points
from ecf._toolkit.series.kinds import Approximation, on_values

from .arrays import is_one_number, weighted_count, weights_of
from .sums import SumOfMeans

_MAX_VALUES = 2**17  # of a rank statistic; with more, its jumps are too small to matter
_LISTED = np.array([-7.0, 7.0])  # the normal scores between which its values are listed


def warn_of_lattices(T: sympy.Basic, layout: Layout) -> None:
    """Past the first order, the paper's series assume that there is none."""
    if is_of_lattice_variables(T, layout):
        warn(
            "the statistic is built from lattice variables (counts, indicators or ranks), so "
            "its cdf has jumps that no series follows. Read it midway between attainable values."
        )


def is_of_lattice_variables(T: sympy.Basic, layout: Layout) -> bool:
    if all(is_step_function(mean.args[0]) for mean in T.atoms(Expectation)):
        return True
    components = frozenset(x.position for x in T.atoms(Observation))
    groups = T.atoms(Group)
    used = [batch for batch in layout.batches if any(holds(g, batch.stratum) for g in groups)]
    return all(is_lattice(batch.family, components) for batch in used)


# Jumps that a smooth distribution misses


def missed_jumps(T: sympy.Expr, layout: Layout) -> float:
    """How far the cdf of the roughest mean in T lies from a smooth curve.

    A mean with squared weights, as in a sandwich variance, is judged with the plain weights.
    """
    plain_means: set[Expectation] = set()
    gaps = [0.0]
    for mean in T.atoms(Expectation):
        _, *groups = mean.args
        if len(groups) == 1 and not mean.free_symbols:
            plain_means |= _lumpy_parts(mean, layout)
        elif _is_of_ranks(mean, layout):  # it takes about n**2 values, with a spread of n**1.5
            gaps.append(min(weighted_count(layout, group) for group in groups) ** -1.5)
        else:
            plain_means |= _means_of_components(mean)
    sums = [SumOfMeans(mean, layout) for mean in plain_means]
    gaps += [total.roughness() for total in sums if total.may_have_lumps]
    return max(gaps)


def _lumpy_parts(mean: Expectation, layout: Layout) -> set[Expectation]:
    """The mean with its inner statistics held at F, and the count beyond each of its thresholds."""
    if not SumOfMeans(mean, layout).may_have_lumps:
        return set()
    integrand, group = mean.args
    at_F = {S: sympy.Float(value_at_F(layout, S), 17) for S in inner_statistics(integrand)}
    integrand = integrand.xreplace(at_F)
    # T's other means may cancel the spread that hides the count beyond a threshold.
    steps = [indicator(step) if step.is_Relational else step for step in integrand.find(is_jump)]
    return {Expectation(f, group) for f in [integrand, *steps] if observations(f)}


def _means_of_components(mean: Expectation) -> set[Expectation]:
    """A kernel or an equation is as rough as the mean of each component that it uses."""
    integrand, *groups = mean.args
    return {
        Expectation(twin(x), groups[1]) if x.is_copy else Expectation(x, groups[0])
        for x in observations(integrand)
    }


# Rank statistics


class _RankTerms(NamedTuple):
    """Like terms of the double sum of a kernel."""

    values: list[sympy.Expr]  # that each can take
    number: int


class _EvenValues(NamedTuple):
    """The anchor, plus any whole number of steps."""

    anchor: float
    step: float


def on_rank_lattice(T: sympy.Expr, layout: Layout, smooth: Approximation) -> Approximation | None:
    """A smooth distribution moved to the values of T = a + b E(k(X, Y)), for a kernel of signs."""
    lattice = _lattice_of(T, layout)
    if lattice is None:
        return None
    anchor, step = lattice
    low, high = np.rint((smooth.dist.quantile(_LISTED) - anchor) / step)
    if high - low > _MAX_VALUES:
        return None
    values = lattice_points(anchor + step * low, step, int(high - low) + 1)
    cdf_at_midpoints = ndtr(smooth.dist.score(values[:-1] + step / 2))
    masses = np.diff(cdf_at_midpoints, prepend=0, append=1)
    atoms = on_values(smooth.dist.place, values, masses, smooth.method).dist
    return smooth._replace(dist=atoms, method=f"{smooth.method}, put on a lattice")


def _lattice_of(T: sympy.Expr, layout: Layout) -> _EvenValues | None:
    mean, *others = set(inner_statistics(T))
    if others or not _is_of_ranks(mean, layout):
        return None
    _, *groups = mean.args
    weights = [weights_of(group, layout) for group in groups]
    m, n = map(len, weights)
    terms = _terms_of(mean, m, n)
    gaps = [value - term.values[0] for term in terms for value in term.values]
    symbol = sympy.Dummy(real=True)
    slope = T.xreplace({mean: symbol}).diff(symbol)
    are_equal = all(is_one_number(w) or np.ptp(w) == 0 for w in weights)
    if not (terms and are_equal and slope.is_number and all(gap.is_Rational for gap in gaps)):
        return None
    one_total = sum(term.values[0] * term.number for term in terms)
    return _EvenValues(
        anchor=float(T.xreplace({mean: one_total / (m * n)})),
        step=abs(float(slope * sympy.gcd(gaps))) / (m * n),
    )


def _terms_of(mean: Expectation, m: int, n: int) -> list[_RankTerms]:
    """For a symmetric kernel within one group, or any between two strata; otherwise none."""
    kernel, first, second = mean.args
    if first != second:
        are_strata = None not in (first.stratum, second.stratum)
        return [_RankTerms(values=_values(kernel), number=m * n)] if are_strata else []
    swap = {x: twin(x) for x in observations(kernel)}
    if sympy.signsimp(kernel.xreplace(swap)) != sympy.signsimp(kernel):
        return []
    # Each of the n (n - 1) / 2 pairs occurs twice, and each observation once with itself.
    diagonal = kernel.xreplace({y: x for y, x in swap.items() if y.is_copy})
    return [
        _RankTerms(values=_values(2 * kernel), number=n * (n - 1) // 2),
        _RankTerms(values=_values(diagonal), number=n),
    ]


def _is_of_ranks(mean: sympy.Expr, layout: Layout) -> bool:
    """Whether it is the mean of a kernel of signs and indicators, with no ties."""
    is_kernel = isinstance(mean, Expectation) and len(mean.args) == 3
    has_no_ties = all(has_no_atoms(batch.family) for batch in layout.batches)
    return is_kernel and has_no_ties and is_step_function(mean.args[0])


def _values(kernel: sympy.Expr) -> list[sympy.Expr]:
    """Those that a function of signs and indicators can take when there are no ties."""
    steps = {step: [-1, 1] for step in kernel.atoms(sympy.sign)}
    for step in kernel.atoms(sympy.Piecewise):
        steps[step] = [piece.expr for piece in step.args]
    choices = (dict(zip(steps, choice)) for choice in product(*steps.values()))
    return [sympy.nsimplify(kernel.xreplace(choice), rational=True) for choice in choices]
