"""What an expansion needs of a rule: each feature's moments, and a knot at each jump or kink.

The variance has the features (X - mu)**2, which is in its gradient, and X - mu, which is not. At
order 3 the first enters the fourth cumulant and is needed to the power 4, so X must have 8 moments.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy

from ecf._checks import Array
from ecf._expressions import Vectorized, observations, peak_points, polynomial_degree, rough_points
from ecf._toolkit.engine.expansion import Selection, TaylorExpansion
from ecf._toolkit.engine.program import Feature
from ecf._toolkit.engine.taylor import Taylor

from .rules import TOLERANCE

_SMOOTH_SHIFT = 1e-3  # a smooth integrand keeps its rule if its parameters move by less than this


def powers_needed(expansion: TaylorExpansion, order: int) -> dict[Feature, float]:
    """The highest absolute moment of each feature that enters the coefficients of an order."""
    program = expansion.program
    needed = np.ones(program.size)
    if order > 0:
        for series in expansion.series:
            needed = np.maximum(needed, _powers_of_variables(series, program.size, order))
    # A feature that is no variable of the expansion needs only its mean.
    of_variables = {feature: float(needed[place]) for feature, place in program.features.items()}
    return {feature: of_variables.get(feature, 1.0) for feature in expansion.sources}


def _powers_of_variables(series: Taylor, size: int, order: int) -> Array:
    """For one functional. A variable in the gradient enters the cumulant of order + 1.

    One outside the gradient is of second order, and counts for two in a cumulant, unless its
    partner in a second derivative is outside the gradient too.
    """
    gradient = abs(series[1][0]) if 1 in series else np.zeros(size)
    is_outside = gradient <= TOLERANCE * gradient.max()  # NaN counts as inside, to be safe
    second = series[2].reshape(size, size) if 2 in series else np.zeros((size, size))
    are_partners = (second != 0) | (second.T != 0)
    has_partner_outside = (are_partners & is_outside).any(1)
    if_outside = np.where(has_partner_outside, order, (order + 1) / 2)
    return np.where(is_outside, if_outside, order + 1)


def degree_in_one_component(needed: Mapping[Feature, float]) -> float:
    """The highest that any feature has at its power, and at least 2."""
    highest = 2.0
    for feature, power in needed.items():
        for x in observations(feature.expression):
            highest = max(highest, power * polynomial_degree(feature.expression, x.position))
    return highest


def break_values(selections: Sequence[Selection], x: Array) -> Array:
    """Functions that change sign where some features jump or have a kink, at points x."""
    return _values(_break_formulas, selections, x)


def peak_values(selections: Sequence[Selection], x: Array) -> Array:
    """Functions that change sign where some features may have a narrow peak, at points x."""
    return _values(_peak_formulas, selections, x)


def _values(
    formulas_for: Callable[[Vectorized], Vectorized], selections: Sequence[Selection], x: Array
) -> Array:
    found: list[Array] = []
    for source, _, _ in selections:
        formulas = formulas_for(source.bundle.formulas)
        is_kernel = source.bundle.partner is not None
        if formulas.expressions and not is_kernel:
            found.extend(formulas(source.parameters, list(x)))
    return np.array(found).reshape(len(found), *x.shape[1:])


@lru_cache(maxsize=256)
def _break_formulas(formulas: Vectorized) -> Vectorized:
    """Those functions, for one bundle of features."""
    found = _distinct(rough_points(sympy.Tuple(*formulas.expressions)))

    # A curved one may cross zero twice between probes, but then it turns in between.
    slopes: list[sympy.Expr] = []
    for function in found:
        if 1 < polynomial_degree(function) < np.inf:
            slopes.extend(function.diff(x) for x in sorted(observations(function), key=str))
    return Vectorized(found + slopes, formulas.parameters)


@lru_cache(maxsize=256)
def _peak_formulas(formulas: Vectorized) -> Vectorized:
    found = _distinct(peak_points(sympy.Tuple(*formulas.expressions)))
    return Vectorized(found, formulas.parameters)


def _distinct(functions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    return list(dict.fromkeys(filter(observations, functions)))


def needs_have_settled(before: TaylorExpansion, after: TaylorExpansion, order: int) -> bool:
    """Whether rules that were fitted to one expansion's features serve for the next one's."""
    if any(_has_moved(feature, before, after) for feature in after.sources):
        return False
    fitted_to = powers_needed(before, order)
    needed = powers_needed(after, order)
    if any(power > fitted_to[feature] for feature, power in needed.items()):
        return False
    return bool(before.is_defined()[0] == after.is_defined()[0])


def _has_moved(feature: Feature, before: TaylorExpansion, after: TaylorExpansion) -> bool:
    """Whether the inner means that a feature holds have changed too much for its rule."""
    if polynomial_degree(feature.expression) < np.inf:
        return False  # the same moments serve wherever a polynomial is centred
    old, _ = before.sources[feature]
    new, _ = after.sources[feature]
    # A knot has to lie on its jump, but a smooth integrand may move a little.
    has_knots = len(_break_formulas(new.bundle.formulas).expressions) > 0
    allowed = TOLERANCE if has_knots else _SMOOTH_SHIFT
    return not np.allclose(old.parameters, new.parameters, rtol=allowed, atol=0)
