"""Increasing maps from a normal score to a quantile, and their inverses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import PPoly

from ._checks import Array
from ._series import NORMAL_RANGE

LEAST_SLOPE = 0.1


def inverse(increasing: Callable[[Array], Array], target: Array) -> Array:
    """Solve by bisection, within the range of normal scores that floats can tell from 0 and 1."""
    z, step = np.zeros(target.shape), NORMAL_RANGE + 1
    for _ in range(60):
        step /= 2
        z = z + step * np.sign(target - increasing(z))
    return z


class Rising:
    """A polynomial whose slope is raised to a floor wherever it would be less.

    It equals the polynomial on the interval about zero where the floor is not reached. For a
    Cornish-Fisher quantile that interval grows without bound with n, so the order is kept.
    """

    def __init__(self, polynomial: Polynomial):
        slope = polynomial.deriv()
        end = NORMAL_RANGE + 1
        # A negligible leading coefficient would spoil the other roots.
        reach = np.abs(slope.coef) * end ** np.arange(len(slope.coef))
        roots = (
            (slope - LEAST_SLOPE)
            .cutdeg(int(np.flatnonzero(reach >= 1e-14 * reach.max())[-1]))
            .roots()
        )
        inside = roots.real[(roots.imag == 0) & (abs(roots.real) < end)]
        self.breaks = np.unique([-end, *inside, *np.arange(-8.0, 9, 2), end])
        is_raised = slope((self.breaks[:-1] + self.breaks[1:]) / 2) < LEAST_SLOPE
        # Each piece is written about its end nearer to zero, from where the map is integrated.
        self._sides = []
        for sign in (-1, 1):
            own = np.flatnonzero(sign * (self.breaks[:-1] + self.breaks[1:]) > 0)[::sign]
            knots = np.sort(abs(self.breaks[sign * self.breaks >= 0]))
            table = np.zeros((len(slope.coef), len(own)))
            for column, (piece, knot) in enumerate(zip(own, knots)):
                local = (
                    [LEAST_SLOPE]
                    if is_raised[piece]
                    else slope(Polynomial([sign * knot, sign])).coef
                )
                table[: len(local), column] = local
            self._sides.append(PPoly(table[::-1], knots).antiderivative())
        self._origin = polynomial(0.0)
        starts, stops = self.breaks[:-1][is_raised], self.breaks[1:][is_raised]
        self._kept = (
            max(stops[stops <= 0], default=-np.inf),
            min(starts[starts >= 0], default=np.inf),
        )

    def __call__(self, z: Any) -> Array:
        size = np.minimum(abs(z), NORMAL_RANGE + 1)
        rise = np.where(z < 0, -self._sides[0](size), self._sides[1](size))
        return np.where(np.isinf(z), z, self._origin + rise)

    def slope(self, z: Array) -> Array:
        return np.where(z < 0, self._sides[0](abs(z), 1), self._sides[1](abs(z), 1))

    def is_altered(self, z: Array) -> Array:
        return (z <= self._kept[0]) | (z >= self._kept[1])
