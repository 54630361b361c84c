"""Expand a functional at a design, with quadrature rules fitted to its features.

A rule must be fitted to the features, but the features depend on means, which need a rule: for
E(exp(X / E(X))) the function to integrate is not known until E(X) is. So the work goes in passes.

1. A *rough* rule, fitted to nothing, gives a first expansion, and so the inner means.
2. Rules are fitted to the features of that expansion, to the powers that the order `needs`. This is
   where a moment that does not exist is noticed.
3. The functional is expanded again. If its features have moved, step 2 is repeated.

A kernel is evaluated at pairs of points, and takes the shared points of `grids` instead.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from ecf._checks import Array, warn
from ecf._expressions import polynomial_degree
from ecf._toolkit.engine.expansion import Selection, TaylorExpansion, expand
from ecf._toolkit.engine.faults import OutOfReach
from ecf._toolkit.engine.measure import (
    Block,
    PointMeasure,
    check_kernel_size,
    check_table_size,
    holds,
)
from ecf._toolkit.engine.program import Feature, Program, compiled
from ecf._toolkit.language.rewriting import from_origin, with_ties_split
from ecf.distributions import MissingMoment

from .families import Continuous, Finite
from .grids import has_no_atoms, is_continuous, shared_rules
from .layout import Batch, Layout
from .needs import (
    break_values,
    degree_in_one_component,
    needs_have_settled,
    peak_values,
    powers_needed,
)
from .rules import Integrands, NoMean, Rule

_PASSES = 6  # each settles one more level of nested means
_ROUNDING = 1e-13  # a mean this small, beside its feature, is zero
_DOUBTFUL = 1e-8  # a relative error that brings a warning
_FAILED = 0.3  # and one that brings a refusal


class Fitted(NamedTuple):
    """An expansion, and the finite distributions at which it was made."""

    expansion: TaylorExpansion
    measure: PointMeasure
    origin: Array  # what was subtracted from the observations
    rows: Array  # (dists,): the first observation that each distribution of the measure stands for


def expand_at(
    layout: Layout, functionals: tuple[sympy.Expr, ...], order: int, degree: int = 0
) -> list[Fitted]:
    """The expansion for coefficients of an order, with derivatives up to that order or a degree.

    Order 0 gives only T(F). A kernel under continuous distributions gives three expansions: on a
    grid, and on grids half and a quarter as fine.
    """
    layout.check(functionals)
    if all(has_no_atoms(batch.family) for batch in layout.batches):
        functionals = with_ties_split(functionals)
    with np.errstate(all="ignore"):
        origin = layout.origin()
        functionals = from_origin(functionals, tuple(origin))
        attempt = partial(_expansions, layout, functionals, origin)
        try:
            fits, error = attempt(order, degree)
        except MissingMoment as missing:
            if order == 0:
                raise
            raise refusal(str(missing), attempt, order) from None
    finest = fits[0].expansion
    if not finest.is_defined()[0]:
        raise ValueError(finest.fault("F"))
    if error > _DOUBTFUL:
        warn(
            f"expectations under these distributions are good only to about {error:.0e}: a tail is "
            "very heavy, or an integrand is rough. Lower the order, or check with design.simulate."
        )
    return fits


def value_at_F(layout: Layout, T: sympy.Expr) -> float:
    """T(F)."""
    values = [fit.expansion.value() for fit in expand_at(layout, (T,), order=0)]
    best = values[0] if len(values) == 1 else richardson(values[0], values[1])
    return float(best[0])


def richardson(fine: Array, half: Array) -> Array:
    """Extrapolate from a grid and one half as fine: the error falls as the cell width squared."""
    return fine + (fine - half) / 3


def refusal(reason: str, attempt: Callable[[int], object], failed: int) -> OutOfReach:
    """That of an order which failed, with the highest order below it that the moments allow."""
    for order in range(failed - 1, 0, -1):
        try:
            attempt(order)
        except MissingMoment:
            continue
        return OutOfReach(f"{reason} The highest order that works is {order}.", order)
    return OutOfReach(f"{reason} No order works, not even order 1.", 0)


def _expansions(
    layout: Layout, functionals: tuple[sympy.Expr, ...], origin: Array, order: int, degree: int = 0
) -> tuple[list[Fitted], float]:
    """Those of `expand_at`, and the relative error of their integrals. A grid states none."""
    program = compiled(functionals, order if degree == 0 else degree)
    if program.has_kernel:
        return _on_grids(layout, program, order, origin), 0.0
    fitted, error = _on_rules(layout, program, order, origin)
    return [fitted], error


def _fitted(
    layout: Layout, program: Program, batches: list[Batch], rules: list[Rule], origin: Array
) -> Fitted:
    """The expansion about the measure that has a rule for each batch."""
    blocks = []
    start = 0
    for batch, rule in zip(batches, rules):
        stop = start + len(batch.pick)
        sets_share_rows = len(batch.pick) > len(rule.masses)
        block = Block(
            dists=slice(start, stop),
            stratum=batch.stratum,
            x=tuple(rule.points[:, None]),
            probability=rule.masses[None],
            pick=batch.pick if sets_share_rows else None,
        )
        blocks.append(block)
        start = stop
    rows = np.concatenate([batch.rows for batch in batches])
    counts = np.concatenate([batch.counts for batch in batches])
    measure = PointMeasure(
        blocks=blocks,
        share=counts[None] / len(layout.codes),
        weights=np.array([vector[rows] for vector in layout.weights]),
        rounding=_ROUNDING,
    )
    return Fitted(expansion=expand(program, measure), measure=measure, origin=origin, rows=rows)


# Functions of means


def _on_rules(layout: Layout, program: Program, order: int, origin: Array) -> tuple[Fitted, float]:
    """Steps 1 to 3: the expansion, and the relative error of its integrals."""
    nothing = Integrands(used=program.components, rough=True)
    rules = [batch.family.rule(nothing, origin) for batch in layout.batches]
    fitted = _fitted(layout, program, layout.batches, rules, origin)
    if all(isinstance(batch.family, Finite) for batch in layout.batches):
        return fitted, 0.0
    for _ in range(_PASSES):
        earlier = fitted
        try:
            rules = [_fitted_rule(batch, earlier, order) for batch in layout.batches]
        except ValueError:
            if _has_undefined_mean(earlier.expansion):
                return earlier, 0.0  # the fault is a function outside its domain, not a tail
            raise
        fitted = _fitted(layout, program, layout.batches, rules, origin)
        error = max(rule.error for rule in rules)
        if needs_have_settled(earlier.expansion, fitted.expansion, order):
            return fitted, error
    return fitted, max(error, _last_change(earlier.expansion, fitted.expansion))


def _last_change(before: TaylorExpansion, after: TaylorExpansion) -> float:
    """The most by which a feature's mean moved in one pass, beside the feature's size."""
    changes = [0.0]
    for feature, (new, place) in after.sources.items():
        old, _ = before.sources[feature]
        changes.append(abs(new.means - old.means)[0, place] / new.scales[0, place])
    return float(np.nanmax(changes))


def _has_undefined_mean(expansion: TaylorExpansion) -> bool:
    return any(np.isnan(source.means).any() for source, _ in expansion.sources.values())


def _fitted_rule(batch: Batch, earlier: Fitted, order: int, rough: bool = False) -> Rule:
    """A rule that is fitted to the features of an earlier expansion."""
    in_any_stratum = powers_needed(earlier.expansion, order)
    needed = {f: power for f, power in in_any_stratum.items() if holds(f.group, batch.stratum)}
    integrands = _integrands(earlier, needed, rough)
    who = "T" if order == 0 else f"order {order}"
    try:
        rule = batch.family.rule(integrands, earlier.origin)
    except NoMean as fault:
        missing = _first_missing(fault, batch, earlier.expansion.program, needed)
        raise MissingMoment(f"{who} needs {missing}.") from None
    if not (rough or rule.error < _FAILED):
        raise MissingMoment(
            f"{who} needs means that could not be computed under these distributions: the "
            "integrals do not settle. Use design.simulate, or give their points to ecf.Discrete."
        )
    return rule


def _integrands(earlier: Fitted, needed: dict[Feature, float], rough: bool) -> Integrands:
    """Some features of an earlier expansion, each with the power to which it is needed."""
    features = list(needed)
    selections = earlier.expansion.bundled(features)
    return Integrands(
        values=partial(standardized, earlier.measure, selections),
        powers=list(needed.values()),
        degrees=[polynomial_degree(feature.expression) for feature in features],
        breaks=partial(break_values, selections),
        peaks=partial(peak_values, selections),
        used=earlier.expansion.program.components,
        rough=rough,
        single_degree=degree_in_one_component(needed),
    )


def _first_missing(
    fault: NoMean, batch: Batch, program: Program, needed: dict[Feature, float]
) -> str:
    """In words, which mean could not be had, under which distribution, and why."""
    k, row = np.argwhere(fault.failed)[0]
    feature, power = list(needed.items())[k]
    degree = polynomial_degree(feature.expression)
    what = f"|{program.readable(feature.expression)}|"
    if power != 1:
        what += f"**{power:g}"
    if degree < np.inf:
        what += f", a moment of order {degree * power:g},"

    # A member has several rows in turn if it is a mixture, or lies inside an outer integral.
    member = row * batch.family.size // fault.failed.shape[1]
    position = batch.rows[batch.pick == member].min()
    return f"the mean of {what} but for the distribution at position {position} it {fault.reason}"


def standardized(measure: PointMeasure, selections: Sequence[Selection], x: Array) -> Array:
    """(feature - its mean) / its scale, at points x. Both have the axes (..., dists, nodes)."""
    count = sum(len(places) for _, places, _ in selections)
    found = np.empty((count, *x.shape[1:]))
    for source, places, positions in selections:
        raw = measure.values(source.bundle, source.parameters, tuple(x[:, None]))[0]
        # An earlier rule may have failed, and must not keep the next from finding out why.
        means = np.where(np.isfinite(source.means[0]), source.means[0], 0)
        scales = np.where(np.isfinite(source.scales[0]), source.scales[0], 1)
        for place, position in zip(places, positions):
            found[position] = (raw[:, place] - means[place]) / scales[place]
    return found


# Kernels


def _on_grids(layout: Layout, program: Program, order: int, origin: Array) -> list[Fitted]:
    """The expansion on the finest grid, and on two coarser ones if anything is continuous."""
    if len(layout.weights) > 1:
        raise ValueError("weights: kernel functionals cannot have a weight vector each")
    sharing = _sharing_points(layout.batches)
    is_exact = not any(is_continuous(batch.family) for batch in layout.batches)
    coarsenesses = [1] if is_exact else [1, 2, 4]
    fits = [_on_grid(layout, program, sharing, coarseness, origin) for coarseness in coarsenesses]
    for batch in layout.batches:  # a grid cannot see a missing moment
        _fitted_rule(batch, fits[-1], order, rough=True)
    return fits


def _sharing_points(batches: list[Batch]) -> list[list[Batch]]:
    """The continuous scalar distributions of a stratum share their points; other batches do not."""
    sharing: dict[Hashable, list[Batch]] = defaultdict(list)
    for place, batch in enumerate(batches):
        if isinstance(batch.family, Continuous):
            sharing["stratum", batch.stratum].append(batch)
        else:
            sharing["alone", place].append(batch)
    return list(sharing.values())


def _on_grid(
    layout: Layout, program: Program, sharing: list[list[Batch]], coarseness: int, origin: Array
) -> Fitted:
    sets_of_families = [[batch.family for batch in some] for some in sharing]
    batches = [_as_one(some) for some in sharing]
    rules = []
    for batch, shared in zip(batches, shared_rules(sets_of_families, coarseness, origin)):
        check_table_size(len(batch.pick), shared.node_count)
        rules.append(Rule(points=shared.points, masses=shared.masses[batch.pick]))
    node_count = sum(rule.node_count for rule in rules)
    check_kernel_size(node_count, max(len(program.kernels), 1))
    return _fitted(layout, program, batches, rules, origin)


def _as_one(batches: list[Batch]) -> Batch:
    """Batches whose families will be laid end to end in one rule."""
    sizes = [batch.family.size for batch in batches]
    starts = np.cumsum([0, *sizes])
    return Batch(
        family=batches[0].family,
        stratum=batches[0].stratum,
        pick=np.concatenate([batch.pick + start for batch, start in zip(batches, starts)]),
        rows=np.concatenate([batch.rows for batch in batches]),
        counts=np.concatenate([batch.counts for batch in batches]),
    )
