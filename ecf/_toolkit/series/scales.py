"""Other scales for a statistic, and the series of its cumulants on each.

The series for a standard deviation may diverge where those for its square converge, and a ratio
is more nearly normal in logarithms. The cumulants on any such scale follow from those of the
statistic by algebra alone, with no further expectations.

Everything here is standardized: y = (T - T(F)) / sd, with the first-order sd. A scale is a map
u(y) = y + ..., made in two steps:

    h'(y) = 1 / ((1 + left y) (1 - right y))     sends the ends -1 / left and 1 / right to infinity
    u     = (exp(bend h) - 1) / bend

For a positive T with sd / T(F) = 0.2, left = 0.2 makes h the logarithm of T, and bend = 0.4 then
makes u its square. With two ends h is a logit, which for a correlation is Fisher's z.

A *table* of cumulants has the axes (r, k). It holds the term of order n**(-k/2) in the r-th
cumulant, with its power of n, so that a row adds up to the cumulant.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ecf._checks import Array, quietly
from ecf._toolkit.language.ranges import Bounds

_POWERS = (0.5, 2.0)  # of the distance from an end: a square root and a square
_BENDS = (-0.3, -0.15, 0.15, 0.3)  # where there is no end; a bend b adds about 3 b to the skewness
_CUMULANTS = 6  # four for a Pearson fit, and an odd and an even one to test it


class Scale(NamedTuple):
    """A map u(y). By default it leaves y as it is."""

    name: str = "its own scale"
    left: float = 0.0
    right: float = 0.0
    bend: float = 0.0

    @property
    def _opening(self) -> float:
        """It is 0 if no end is sent to infinity, and h is then y."""
        return self.left + self.right

    def forward(self, y: Array) -> Array:
        """u(y), for y within the range of the statistic."""
        h = y
        if self._opening != 0:
            # h = (log(1 + left y) - log(1 - right y)) / (left + right)
            h = (_log_of_line(self.left, y) - _log_of_line(-self.right, y)) / self._opening
        if self.bend == 0:
            return h
        return np.expm1(self.bend * h) / self.bend

    def image(self, ends: Bounds) -> Bounds:
        """The range of u. An end sent to infinity is taken from beyond, lest rounding keep it."""
        low = ends.low if self.left == 0 else 2 * ends.low
        high = ends.high if self.right == 0 else 2 * ends.high
        low, high = self.forward(np.array([low, high])).tolist()
        return Bounds(low=low, high=high)

    @quietly("divide")  # at u = 0, which gives y = 0
    def backward(self, u: Array) -> Array:
        """y(u)."""
        h = u if self.bend == 0 else _log_of_line(self.bend, u) / self.bend
        if self._opening == 0:
            return h
        return 1 / (self.right + self._opening / np.expm1(self._opening * h))

    def stretch(self, u: Array) -> Array:
        """dy / du."""
        y = self.backward(u)
        return (1 + self.left * y) * (1 - self.right * y) / (1 + self.bend * u)

    def taylor(self, terms: int) -> Array:
        """The coefficients of y, y**2, ... in u(y), from u' = h' (1 + bend u)."""
        powers = np.arange(terms)
        h_slope = _times((-self.left) ** powers, self.right**powers)
        u = np.zeros(terms + 1)
        for k in powers:
            u[k + 1] = (h_slope[k] + self.bend * _times(h_slope, u)[k]) / (k + 1)
        return u[1:]


OWN_SCALE = Scale()


def _log_of_line(slope: float, y: Array) -> Array:
    """log(1 + slope y), and -inf past the zero of that line."""
    if slope == 0:
        return np.zeros(np.shape(y))  # even at an infinite y
    return np.log1p(np.maximum(slope * y, -1))


def unbounded(ends: Bounds) -> Scale:
    """The scale on which the range is the whole line."""
    left = -1 / ends.low
    right = 1 / ends.high
    if left == 0 and right == 0:
        return OWN_SCALE
    has_both_ends = left != 0 and right != 0
    return Scale(name="a logit scale" if has_both_ends else "a log scale", left=left, right=right)


def candidates(ends: Bounds) -> list[Scale]:
    """The scales to try, the plainest first. They suit a + b T as they suit T."""
    whole = unbounded(ends)
    if whole == OWN_SCALE:
        bent = [Scale(name="an exponential scale", bend=bend) for bend in _BENDS]
        return [OWN_SCALE, *bent]
    scales = [OWN_SCALE, whole]
    for power in _POWERS:
        name = f"the scale of power {power:g}"
        if whole.left != 0:
            scales.append(Scale(name=name, left=whole.left, bend=power * whole.left))
        if whole.right != 0:
            scales.append(Scale(name=name, right=whole.right, bend=-power * whole.right))
    return scales


def _times(a: Array, b: Array) -> Array:
    """The product of two power series, as long as the first."""
    return np.convolve(a, b)[: len(a)]


def cumulants_on(scale: Scale, table: Array) -> Array:
    """The table of the first six cumulants of u(y), from the table of y."""
    of_y = _moments(table)
    of_u = _moments_on(scale, of_y)
    return _cumulants(of_u)


def _moments(table: Array) -> list[Array]:
    """The series of E y**m, for each m from 0 that the cumulants of u need.

    E y**m = the sum over r of C(m - 1, r - 1) kappa_r E y**(m - r)
    """
    terms = table.shape[1]
    one = np.eye(terms)[0]
    moments = [one]
    for m in range(1, _CUMULANTS + terms):
        moment = np.zeros(terms)
        for r in range(1, min(m + 1, len(table))):
            moment += comb(m - 1, r - 1) * _times(table[r], moments[m - r])
        moments.append(moment)
    return moments


def _moments_on(scale: Scale, of_y: list[Array]) -> list[Array]:
    """The series of E u**m, from those of E y**m.

    u**m = y**m (p_0 + p_1 y + ...), where p_i is of order n**(-i/2) and so moves a term up by i.
    """
    one = of_y[0]
    terms = len(one)
    taylor = scale.taylor(terms)
    p = one
    moments = [one]
    for m in range(1, _CUMULANTS + 1):
        p = _times(p, taylor)
        moment = np.zeros(terms)
        for i in range(terms):
            moment[i:] += p[i] * of_y[m + i][: terms - i]
        moments.append(moment)
    return moments


def _cumulants(moments: list[Array]) -> Array:
    """The table with these moments: the relation in `_moments`, solved for its last cumulant."""
    table = np.zeros_like(moments)
    for m in range(1, len(moments)):
        lower = sum(comb(m - 1, r - 1) * _times(table[r], moments[m - r]) for r in range(1, m))
        table[m] = moments[m] - lower
    return table
