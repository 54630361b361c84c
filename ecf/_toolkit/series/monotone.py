"""Increasing maps from a normal score z to a quantile, and their inverses.

Any increasing map Q defines a proper distribution, that of Q(Z) for a standard normal Z. Its cdf at
x is Phi(z) and its density phi(z) / Q'(z), where Q(z) = x. So a polynomial such as
z + 0.1 (z**2 - 1), which falls below z = -5, gives a distribution once its slope is kept positive.
"""

from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from ecf._checks import Array
from ecf.series import NORMAL_RANGE

_LEAST_SLOPE = 0.1  # so the density is never over ten times the normal's at the same score
_END = NORMAL_RANGE + 1
_HALVINGS = _END / 2.0 ** np.arange(1, 61)  # down to the precision of a float


class Increasing(NamedTuple):
    """A piecewise polynomial that rises, and runs straight on past its last pieces."""

    pieces: PPoly

    def __call__(self, z: Array) -> Array:
        inner = self._within_pieces(z)
        return self.pieces(inner) + (z - inner) * self.pieces(inner, nu=1)

    def slope(self, z: Array) -> Array:
        return self.pieces(self._within_pieces(z), nu=1)

    def _within_pieces(self, z: Array) -> Array:
        return np.clip(z, self.pieces.x[0], self.pieces.x[-1])

    def inverse(self, target: Array | float) -> Array:
        """By bisection. On a few points, scipy's elementwise.find_root takes twice as long."""
        z = np.zeros(np.shape(target))
        for step in _HALVINGS:
            z = z + step * np.sign(target - self(z))
        # One step of Newton's method is exact on the straight part, past the bisection's reach.
        by_newton = z + (target - self(z)) / self.slope(z)
        return np.where(abs(z) > NORMAL_RANGE, by_newton, z)


def stand_apart(quantiles: Array) -> Array:
    """Which of them differ from both their neighbours by more than rounding."""
    rises = np.diff(quantiles) > 1e-12
    return np.append(rises, True) & np.append(True, rises)


def interpolated(scores: Array, quantiles: Array) -> Increasing:
    """An increasing cubic through the quantiles of a table that stand apart."""
    kept = stand_apart(quantiles)
    z = scores[kept]
    q = quantiles[kept]

    # Two more points on the line of each last step make the cubic end on that line.
    below = np.array([-2, -1])
    above = np.array([1, 2])
    slopes = np.diff(q) / np.diff(z)
    knots = np.concatenate([z[0] + below, z, z[-1] + above])
    values = np.concatenate([q[0] + below * slopes[0], q, q[-1] + above * slopes[-1]])

    # A spline gives the smoother density, but it may dip where the table bends sharply.
    spline = CubicSpline(knots, values)
    does_dip = spline.derivative().roots(extrapolate=False).size > 0
    return Increasing(pieces=PchipInterpolator(knots, values) if does_dip else spline)


def kept_rising(polynomial: Polynomial) -> Increasing:
    """A polynomial whose slope is raised to a floor wherever it would be less.

    It equals the polynomial on the interval about zero where the floor is not reached. For a
    Cornish-Fisher quantile that interval grows without bound with n, so the order is kept.
    """
    excess = polynomial.deriv() - _LEAST_SLOPE
    even_numbers = range(-int(NORMAL_RANGE), int(_END), 2)
    knots = np.unique([-_END, *_crossings(excess), *even_numbers, _END])
    starts = knots[:-1]
    widths = np.diff(knots)
    is_raised = excess(starts + widths / 2) < 0

    # Taylor's coefficients about the start of each piece, as (power, piece).
    table = np.array([polynomial.deriv(k)(starts) / factorial(k) for k in range(len(polynomial))])
    table[:, is_raised] = 0
    table[1, is_raised] = _LEAST_SLOPE
    rises = np.where(is_raised, _LEAST_SLOPE * widths, np.diff(polynomial(knots)))
    table[0] = polynomial(0.0) + _heights(starts, rises)
    return Increasing(pieces=PPoly(table[::-1], knots))


def _crossings(polynomial: Polynomial) -> Array:
    """Its real roots, within the range of normal scores."""
    # A leading coefficient that is lost in rounding would spoil the other roots.
    sizes = np.abs(polynomial.coef) * _END ** np.arange(len(polynomial.coef))
    degree = np.flatnonzero(sizes >= 1e-14 * sizes.max())[-1]
    roots = polynomial.cutdeg(degree).roots()
    return roots.real[(roots.imag == 0) & (abs(roots.real) < _END)]


def _heights(starts: Array, rises: Array) -> Array:
    """At the start of each piece, above that at zero.

    They are added up outwards from zero, so that far pieces cost near ones no digits.
    """
    leftwards = -np.cumsum(rises[starts < 0][::-1])
    rightwards = np.cumsum(rises[starts >= 0])
    return np.concatenate([leftwards[::-1], [0], rightwards[:-1]])
