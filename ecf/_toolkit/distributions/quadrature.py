"""Rules that integrate given functions under continuous distributions, and notice when they cannot.

A density is integrated in the `coordinate` y, cut at *knots* into `panels` of 20 Gauss-Legendre
nodes. For E max(X - 1, 0) under a gamma distribution, the knots are ever longer steps from the
median out to where nothing is left, and the kink at 1. The worst panels are then halved until every
integral has settled. If something is left past the last knot, one atom stands for it: see `tails`.

scipy's tanhsinh and cubature return integrals, where the engine needs points that serve for all
products of its features. They were also measured on the first 12 moments of 1,000 gamma
distributions, and took over 50 times as long as this module. And tanhsinh reports an error of 2e-12
for the total probability of beta(0.5, 0.5) when it is out by 5e-9.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ecf._checks import Array
from ecf._toolkit.engine.newton import bisect

from .density import Density, Side, Tail
from .panels import refined_rule, rough_rule
from .rows import last_true, pick, without_repeats
from .rules import NEGLIGIBLE, ArrayFunction, Integrands, Rule, concatenated
from .tails import closing_atom

_BESIDE = 16.0 ** -np.arange(1, 5)  # of a panel: where to look for a narrow part beside a knot
_SCANNED = np.linspace(0, 1, 17)  # of a panel: where to look for a change of sign
_ABOUT_A_PEAK = np.array([-1e-2, -1e-4, 1e-4, 1e-2])  # of its panel: where to put knots
_SCANS = 2  # one jump or kink can hide another, as in abs(X - 1) < 0.001
_UNLIKELY = 1e-6  # of the greatest density: below it, an undefined value is put down to overflow
_RETREATS = 16  # halvings of a step that met an overflow, which bring the stop close enough

# The share of the way to a stop that lies between two probes.
_CLOSE = 0.05  # if it comes early, where a light tail bends
_WELL_APART = 0.2  # at the end of the floats, where points are about to round


class _HalfLine(NamedTuple):
    """What one side of the median gives to a rule."""

    knots: Array  # in y
    atoms: list[Rule]  # one for what lies past the last knot, or none


class _IntegralStop(NamedTuple):
    """Where nothing is left of any integral, or else as far as they can be followed."""

    distance: Array  # from the median
    is_cut: Array  # an integrand overflows there, or leaves its domain
    is_unfinished: Array  # something may lie beyond
    peak: Array  # (1 + functions, dists): the largest log of density times integrand


def continuous_rule(density: Density, integrands: Integrands, is_spiky: bool = False) -> Rule:
    """`is_spiky` says that narrow parts of the distribution may hide beside the knots."""
    left, right = [_half_line(density, tail, integrands) for tail in density.tails]
    knots = without_repeats(np.hstack([left.knots, right.knots]))
    if is_spiky:
        fractions = np.hstack([0, _BESIDE, 1 - _BESIDE, 1])
        knots = without_repeats(_divided(knots, fractions))
    in_y = integrands.after(density.line.point)
    knots = _with_breaks(_with_peaks(knots, in_y.peaks), in_y.breaks)
    if integrands.rough:
        body = rough_rule(density, knots)
    else:
        body = refined_rule(density, knots, integrands)
    return concatenated([body, *left.atoms, *right.atoms])


# From the median outwards


def _half_line(density: Density, tail: Tail, integrands: Integrands) -> _HalfLine:
    """The knots from the median out to a *stop*, and an atom for what lies past it, if anything."""
    side = Side(whole=density, sign=tail.sign)
    log_sizes = integrands.after(lambda distance: side.z(distance)[None]).log_sizes
    steps = without_repeats(tail.knots)
    stop = _stop(side, steps, log_sizes)
    knots = side.y(np.minimum(steps, stop.distance))
    needs_atom = stop.is_unfinished | (tail.doubt > 0)
    if not needs_atom.any():
        return _HalfLine(knots=knots, atoms=[])
    return _HalfLine(knots=knots, atoms=[_atom_beyond(side, tail, stop, log_sizes)])


def _stop(side: Side, steps: Array, log_sizes: ArrayFunction) -> _IntegralStop:
    """One step past the last at which some integrand still matters."""
    sizes = log_sizes(steps)  # (1 + functions, dists, steps)
    in_range = np.isfinite(sizes.sum(0))
    logs = np.where(in_range, np.log(side.density(steps)) + sizes, -np.inf)
    peak = logs.max(2)
    matters = logs > peak[..., None] + np.log(NEGLIGIBLE)
    last = last_true(matters.any(0))
    inner = pick(steps, last)
    stop = pick(steps, last + 1)

    def can_be_computed(distance: Array) -> Array:
        return np.isfinite(log_sizes(distance).sum(0))

    is_cut = ~pick(in_range, last + 1)
    if is_cut.any():
        retreated, _ = bisect(inner, stop, can_be_computed, _RETREATS)
        stop = np.where(is_cut, retreated, stop)
        is_likely = np.log(side.density(stop)) > peak[0, :, None] + np.log(_UNLIKELY)
        is_undefined = np.isnan(pick(sizes.max(0), last + 1))
        if (is_likely & is_undefined).any():
            raise ValueError(
                "T is not defined at F: it takes a function such as log or sqrt outside its domain"
            )
    is_unfinished = is_cut | (inner == stop)  # they are equal when the steps have run out
    return _IntegralStop(distance=stop, is_cut=is_cut, is_unfinished=is_unfinished, peak=peak)


def _atom_beyond(side: Side, tail: Tail, stop: _IntegralStop, log_sizes: ArrayFunction) -> Rule:
    """One point for all that lies past the stop."""
    apart = np.where(stop.distance < side.farthest, _CLOSE, _WELL_APART)
    probes = side.rounded(stop.distance * (1 - apart * [2, 1, 0]))
    has_ended = tail.is_end & (stop.distance == tail.edge)
    log_pdf = np.where(has_ended, -np.inf, np.log(side.density(probes)))
    peak = np.fmax(stop.peak, np.fmax.reduce(log_pdf + log_sizes(probes), 2))

    # A doubtful rate of decay does harm in proportion to the height from which it is used.
    edge = np.minimum(tail.edge, stop.distance)
    log_at_edge = np.log(side.density(edge)) + log_sizes(edge)
    height_at_edge = np.exp(log_at_edge[..., 0] - peak)
    atom = closing_atom(
        probes,
        log_pdf,
        log_sizes,
        peak,
        farthest=np.where(stop.is_cut, stop.distance, side.farthest)[:, 0],
        doubt=height_at_edge * tail.doubt.T,
    )
    return Rule(points=side.z(atom.t)[None], masses=atom.mass, error=atom.error)


# Jumps, kinks and narrow peaks


def _divided(knots: Array, fractions: Array) -> Array:
    """Points at these fractions of the way through every panel."""
    points = knots[:, :-1, None] + np.diff(knots)[..., None] * fractions
    return points.reshape(len(knots), -1)


def _with_peaks(knots: Array, functions: ArrayFunction) -> Array:
    """The knots, with a few more about each place where an integrand may have a narrow peak."""
    added = []
    for zeros in _zeros(knots, functions):
        about = zeros.y[..., None] + zeros.panel_width[..., None] * _ABOUT_A_PEAK
        added.append(about.reshape(len(knots), -1).clip(knots[:, :1], knots[:, -1:]))
    return without_repeats(np.hstack([knots, *added])) if added else knots


def _with_breaks(knots: Array, functions: ArrayFunction) -> Array:
    """The knots, with one more wherever an integrand jumps or has a kink."""
    for _ in range(_SCANS):
        breaks = [zeros.y for zeros in _zeros(knots, functions)]
        if not breaks:
            break
        knots = without_repeats(np.hstack([knots, *breaks]))
    return knots


class _Zeros(NamedTuple):
    """Those of one function, as (dists, zeros). A row is padded with its first knot."""

    y: Array
    panel_width: Array  # 0 in the padding


def _zeros(knots: Array, functions: ArrayFunction) -> Iterator[_Zeros]:
    """For each function of y that has any."""
    if len(functions(knots[None])) == 0:
        return
    grid = _divided(knots, _SCANNED)
    for k, is_positive in enumerate(functions(grid[None]) > 0):
        changes = is_positive[:, 1:] != is_positive[:, :-1]
        count = changes.sum(1).max()
        if count == 0:
            continue
        cells = np.argsort(~changes, 1, kind="stable")[:, :count]  # those that change come first
        start = pick(grid, cells)
        end = pick(grid, cells + 1)
        is_unchanged = partial(_has_sign, functions, k, pick(is_positive, cells))
        y, _ = bisect(start, end, is_unchanged)
        is_zero = pick(changes, cells)
        yield _Zeros(
            y=np.where(is_zero, y, knots[:, :1]),
            panel_width=np.where(is_zero, (end - start) / _SCANNED[1], 0),
        )


def _has_sign(functions: ArrayFunction, k: int, is_positive: Array, y: Array) -> Array:
    return (functions(y[None])[k] > 0) == is_positive
