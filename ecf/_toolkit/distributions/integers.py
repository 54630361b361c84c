"""Rules that sum given functions under distributions on the integers.

A window about the median is doubled until it is enough. It never is for a power tail, which is
closed with an atom: see `tails`. scipy's nsum returns sums, where the engine needs points. It also
assumes that the terms decrease, and gives poisson(2000) a total of 0.
"""

from typing import NamedTuple

import numpy as np

from ecf._checks import Array
from ecf._toolkit.engine.faults import check_limit

from .coordinate import LEFT, RIGHT
from .rules import TOLERANCE, Integrands, Rule, concatenated, refuse
from .standard import Standard
from .tails import closing_atom

# The first window is enough for a Poisson distribution.
_SPREADS = 8  # its reach, in interquartile ranges
_SLACK = 32  # and so many integers more

_MOST_TERMS = 2**24  # a bound on memory
_POWER_TAIL_TERMS = 2**20  # after so many, a power tail is closed with an atom
_STEADY = 1.2  # a power tail falls by one factor at each doubling; a lighter one by more each time
_LAST_TERM = TOLERANCE / 10  # beside the largest: the rest of a tail is a few such terms
_FAINT = 1e-280  # a probability that is about to underflow
_RUN = 1 / 300  # the length of a pooled run, beside its distance from the mode
_NEARLY_ALL = 1 - 1e-6  # a window with less probability may have stopped in a gap


class _IntegerTail(NamedTuple):
    """One side of a window, in t = log |k - median|."""

    median: Array
    sign: int  # LEFT or RIGHT
    probes: Array  # (dists, 3): at a quarter, a half and the whole of the window's reach
    log_pdf: Array  # of t, at those; -inf where the window reaches the end of the support

    def point(self, t: Array) -> Array:
        """The integer at t, as an observation."""
        return _integer_at(t, self.median, self.sign)[None]

    def log_terms(self, integrands: Integrands) -> Array:
        """Of density times integrand, as (1 + functions, dists, probes)."""
        return self.log_pdf + integrands.log_sizes(self.point(self.probes))


def lattice_rule(dists: Standard, integrands: Integrands) -> Rule:
    rule = _summed(dists, integrands)
    is_faint = (rule.masses > 0) & (rule.masses < _FAINT)
    if is_faint.any():
        # Past these points the probabilities are 0 to a float, but their terms need not be.
        logs = np.log(rule.masses) + integrands.log_sizes(rule.points)
        matters = ~(logs < np.fmax.reduce(logs, 2, keepdims=True) + np.log(_LAST_TERM))
        reason = "lies where the probabilities underflow, if it exists"
        refuse((is_faint & matters).any(2)[1:], reason)
    return rule


def pooled(rule: Rule) -> Rule:
    """A shorter rule. Far from the mode, the middle one of each run of integers stands for it."""
    x = rule.points[0]
    mode = np.take_along_axis(x, rule.masses.argmax(1)[:, None], 1)
    runs = np.arcsinh(x - mode) // _RUN
    firsts = np.flatnonzero(np.diff(runs, prepend=np.nan).any(0))
    middles = firsts + (np.diff(firsts, append=rule.node_count) - 1) // 2
    masses = np.add.reduceat(rule.masses, firsts, axis=1)
    return rule._replace(points=rule.points[..., middles], masses=masses)


def _summed(dists: Standard, integrands: Integrands) -> Rule:
    lowest, highest = dists.support
    widest_spread = int(np.ptp(dists.quartiles, axis=1).max())
    reach = _SPREADS * widest_spread + _SLACK
    earlier_fall = 0.0
    while True:
        low = np.maximum(_median(dists) - reach, lowest)
        high = np.minimum(_median(dists) + reach, highest)
        window = _window(dists, low, high)
        is_cut_below = low > lowest
        is_cut_above = high < highest
        if not (is_cut_below | is_cut_above).any():
            return window

        # The window is enough if its last terms are small beside its largest.
        peak = np.fmax.reduce(np.log(window.masses) + integrands.log_sizes(window.points), 2)
        left = _probed(dists, LEFT, reach, is_cut_below)
        right = _probed(dists, RIGHT, reach, is_cut_above)
        logs = np.array([left.log_terms(integrands), right.log_terms(integrands)])
        log_last_term = np.fmax.reduce(logs[..., -1] - peak, None, initial=-np.inf)
        if log_last_term < np.log(_LAST_TERM) and window.masses.sum(1).min() > _NEARLY_ALL:
            return window

        # No window is enough for a power tail, or for an integrand that overflows.
        log_pdf = logs[:, 0]  # (sides, dists, probes)
        fall = np.fmax.reduce(log_pdf[..., 1] - log_pdf[..., 2], None, initial=0)
        is_power = window.masses.size > _POWER_TAIL_TERMS and fall < _STEADY * earlier_fall
        if is_power or log_last_term == np.inf:
            atoms = [_atom_beyond(tail, integrands, peak) for tail in (left, right)]
            return concatenated([window, *atoms])
        earlier_fall = fall
        reach *= 2


def _median(dists: Standard) -> Array:
    return dists.quartiles[:, 1:2]


def _integer_at(t: Array, median: Array, sign: int) -> Array:
    return median + sign * np.rint(np.exp(t))


def _window(dists: Standard, low: Array, high: Array) -> Rule:
    """Every integer from low to high. A shorter row is padded with points of no mass."""
    count = int((high - low).max()) + 1
    check_limit(count * len(low), _MOST_TERMS, "discrete values", "Use a continuous distribution")
    k = low + np.arange(count)
    points = np.minimum(k, high)
    masses = np.where(k <= high, dists.call("pmf", points), 0)
    return Rule(points=points[None], masses=masses)


def _probed(dists: Standard, sign: int, reach: int, is_cut: Array) -> _IntegerTail:
    """`is_cut` says which distributions go on past the window, on this side."""
    median = _median(dists)
    t = np.log([[reach // 4, reach // 2, reach]]).repeat(len(median), 0)
    masses = np.where(is_cut, dists.call("pmf", _integer_at(t, median, sign)), 0)
    # The density of t is mass * |dk / dt|, and |dk / dt| = exp(t).
    return _IntegerTail(median=median, sign=sign, probes=t, log_pdf=np.log(masses) + t)


def _atom_beyond(tail: _IntegerTail, integrands: Integrands, peak: Array) -> Rule:
    """One atom for the rest of a tail."""
    atom = closing_atom(tail.probes, tail.log_pdf, integrands.after(tail.point).log_sizes, peak)
    point = tail.point(atom.t)
    # It cannot stand for a function that differs from one integer to the next, as X mod 2 does.
    jumps = atom.mass * abs(np.diff(integrands.values(point + [0, 1])))
    return Rule(points=point, masses=atom.mass, error=max(atom.error, jumps.max(initial=0)))
