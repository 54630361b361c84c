"""The places where T is not smooth, and how often a sample lies beyond one.

An expansion about F knows nothing of what T does past a kink, a jump or a pole. Each is the zero of
some statistic, such as A - B for abs(A - B), so the chance comes from the distribution of that.
"""

from typing import NamedTuple

import numpy as np
import sympy
from scipy.special import ndtr

from ecf._expressions import Group, Statistic, rough_points
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.language.ranges import WHOLE_LINE, Bounds, range_on
from ecf.designs import Design

from .arrays import is_one_number, weights_of
from .expanded import fullest


class _Sign(NamedTuple):
    """What is known of the sign of a statistic."""

    is_negative: bool  # at F
    chance_of_other: float  # that a sample gives the other sign
    error: float  # of that chance


_UNKNOWN = _Sign(is_negative=True, chance_of_other=0.0, error=0.5)


def chance_of_jumps(T: sympy.Expr, design: Design) -> float:
    """How often a sample may lie past a kink, a jump or a cut."""
    kinks = {*rough_points(T), *(angle.args[0] for angle in T.atoms(sympy.acot))}
    chance = sum(_at_most(_sign(kink, design)) for kink in kinks if _is_statistic(kink))
    for angle in filter(_is_statistic, T.atoms(sympy.atan2)):
        # atan2(y, x) jumps where y changes sign and x is negative.
        y, x = (_sign(part, design) for part in angle.args)
        chance += _at_most(y) if x.is_negative else min(_at_most(y), _at_most(x))
    return chance


def chances_of_poles(
    T: sympy.Expr, design: Design, layout: Layout | None
) -> dict[sympy.Expr, float]:
    """For each divisor in T that may change sign, how often it does."""
    divisors = {power.base for power in T.atoms(sympy.Pow) if power.exp.is_negative}
    chances = {}
    for divisor in filter(_is_statistic, divisors):
        low, high = range_by_form(divisor, layout)
        if low < 0 < high:
            chances[divisor] = _sign(divisor, design).chance_of_other
    return chances


def _is_statistic(part: sympy.Expr) -> bool:
    """Whether samples move it, and no observation or unknown does."""
    return part.has(Statistic) and not part.free_symbols


def _at_most(sign: _Sign) -> float:
    return max(sign.chance_of_other, sign.error)


def _sign(S: sympy.Expr, design: Design) -> _Sign:
    if S.is_number:
        return _Sign(is_negative=bool(S < 0), chance_of_other=0.0, error=0.0)
    try:
        expanded, _ = fullest(S, design)
    except ValueError:  # it has no normal limit
        return _UNKNOWN
    found = expanded.fitted()
    score_of_zero = found.dist.score(np.array(0.0))
    chance = float(ndtr(-abs(score_of_zero)))
    return _Sign(is_negative=expanded.centre < 0, chance_of_other=chance, error=found.error)


def range_by_form(T: sympy.Expr, layout: Layout | None) -> Bounds:
    """From the supports of the observations, and the signs of their weights."""
    if layout is None:
        return range_on(T, (WHOLE_LINE,), negative_share=np.inf)
    supports = tuple((low, high) for low, high in layout.support().tolist())
    shares = [_negative_share(group, layout) for group in T.atoms(Group)]
    return range_on(T, supports, negative_share=max(shares, default=0.0))


def _negative_share(group: Group, layout: Layout) -> float:
    """The size of a group's negative weights together, when all of them add to 1."""
    w = weights_of(group, layout)
    if is_one_number(w):
        return 0.0
    return float(np.maximum(-w / w.sum(), 0).sum())
