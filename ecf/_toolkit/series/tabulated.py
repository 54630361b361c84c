"""Smooth distributions through a table of quantiles.

The curve is a cubic through a few of them, as a function of the normal score. Knots are added only
where it strays from the cdf by more than that is known. So the density is smooth, and yet follows a
gap, a fold or a second mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ecf._checks import Array

from .kinds import Placement, Smooth
from .monotone import interpolated, stand_apart
from .scales import Scale

_SCORES = 2**11 + 1  # in a table
_MOST_TURNS = 500  # of a function that is followed


class QuantileTable(NamedTuple):
    """Quantiles at evenly spaced scores, and the cdf that they came from."""

    z: Array
    quantiles: Array
    cdf: Callable[[Array], Array]
    noise: float  # how far that cdf may stray from the true one between two knots

    def misfit(self, dist: Smooth, z: Array) -> Array:
        """How far a distribution strays from the cdf, at its own quantiles."""
        return abs(self.cdf(dist.quantile(z)) - ndtr(z))


def table_of_draws(draws: Array, reach: float, noise: float) -> QuantileTable:
    """For sorted draws, out to a normal score."""

    def cdf(x: Array) -> Array:
        return np.searchsorted(draws, x) / len(draws)

    z = np.linspace(-reach, reach, _SCORES)
    quantiles = np.interp(ndtr(z), np.linspace(0, 1, len(draws)), draws)
    return QuantileTable(z=z, quantiles=quantiles, cdf=cdf, noise=noise)


def table_of_function(
    values: Array, masses: Array, reach: float, noise: float
) -> QuantileTable | None:
    """For g(S), from the values of g at close and increasing values of S, and the masses of those.

    Each stretch on which g rises or falls adds its share to the cdf. None if there are too many.
    """
    turns = _turns(values)
    if len(turns) > _MOST_TURNS:
        return None
    below = (np.cumsum(masses) - masses / 2) / masses.sum()
    ends = [0, *turns, len(values) - 1]
    stretches = []
    for first, last in zip(ends, ends[1:]):
        way = 1 if values[last] >= values[first] else -1
        rising = values[first : last + 1][::way]
        chances = below[first : last + 1][::way]
        stretches.append((rising.copy(), abs(chances - chances[0])))

    def cdf(x: Array) -> Array:
        return sum((np.interp(x, *stretch, left=0) for stretch in stretches), start=below[0])

    z = np.linspace(-reach, reach, _SCORES)
    x = np.sort(values)
    quantiles = np.interp(ndtr(z), cdf(x), x)
    unresolved = masses[turns].max(initial=0) / masses.sum()  # g is not straight across a turn
    return QuantileTable(z=z, quantiles=quantiles, cdf=cdf, noise=noise + unresolved)


def _turns(values: Array) -> Array:
    """The places at which a sequence stops rising, or stops falling."""
    steps = np.diff(values)
    moves = np.flatnonzero(steps)
    return moves[1:][np.diff(np.sign(steps[moves])) != 0]


def smoothed(
    table: QuantileTable, place: Placement, scale: Scale, stride: int
) -> tuple[Smooth, float] | None:
    """The distribution, and how far it strays from the table's cdf. None if it is all but flat.

    The knots are at first `stride` scores apart, which is a power of 2.
    """
    z = table.z
    u = scale.forward((table.quantiles - place.centre) / place.sd)
    is_knot = np.arange(len(z)) % stride == 0
    while True:
        kept = is_knot & np.isfinite(u)
        if stand_apart(u[kept]).sum() < 2:
            return None
        dist = Smooth(place=place, curve=interpolated(z[kept], u[kept]), scale=scale)
        misfit = table.misfit(dist, z)
        strays = np.flatnonzero(misfit[:-1] > table.noise)
        if stride == 1 or len(strays) == 0:
            return dist, float(misfit.max())
        is_knot[strays // stride * stride + stride // 2] = True  # midway between the knots there
        stride //= 2
