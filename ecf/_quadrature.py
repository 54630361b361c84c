"""Integrals against one distribution, each with a check that it exists and has settled.

For a continuous distribution with quantile function Q, the mean of g(X) is the integral of
g(Q(Phi(z))) phi(z) over the normal scores z. That integrand is smooth and dies away on both sides,
which is where the trapezoid rule is at its best. For a discrete distribution the mean is a sum.

The checks see only what the grid's points see. `_cuts` makes them see a narrow peak of g. They miss
one of the density that is narrower than a hundredth of its spread, and a pole that lies where the
density is below about 1e-20.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache, reduce
from itertools import pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.optimize.elementwise import bracket_root, find_root

from ._checks import LAST_DIGITS, Array
from ._scipy import AsFrozen, Frozen, ScipyObject, checked_quantiles, parameters_of, square_root

REACH = 20  # normal scores; far enough for the eighth moment of t with 9 degrees of freedom
STEP_SIZES = (1 / 4, 1 / 32, 1 / 512)  # a kink in a density, as in Laplace's, needs the last
TOLERANCE = 1e-8  # on an integral of g, as a share of g's mean deviation
NEGLIGIBLE = 1e-20  # a probability this small needs no point at the end of a bounded support
FAINT = 1e-250  # a probability that is about to underflow
BEND = 2.3  # the steps in z grow by the factor cosh(BEND) from the centre to the ends
MAX_POINTS = 5_000_000  # a few hundred megabytes


class Unsettled(ValueError):
    """An integral does not exist, or the grids here cannot find it."""


class Grid(NamedTuple):
    """The mean of g is the sum of mass * g(x)."""

    x: Array  # (components, points)
    mass: Array
    coarse_mass: Array  # of a grid with twice the step, which should give the same
    is_outermost: Array  # these points should add nothing


def finite_grid(points: Array, mass: Array) -> Grid:
    has_mass = mass > 0
    x = points.reshape(len(points), -1)[has_mass].T
    mass = mass[has_mass]
    return Grid(x=x, mass=mass, coarse_mass=mass, is_outermost=np.zeros(len(mass), bool))


def discrete_grid(F: ScipyObject) -> Grid:
    if isinstance(F, AsFrozen):
        return _lattice_grid(F, shift=0)
    *shapes, shift, _ = parameters_of(F).values()
    if hasattr(F.dist, "xk"):  # rv_discrete(values=...)
        return finite_grid(F.dist.xk + shift, F.dist.pk)
    # scipy's pmf misses the points of a shifted lattice by rounding, so the shift is taken off.
    return _lattice_grid(Frozen(F.dist, tuple(shapes), {}), shift)


def _lattice_grid(unshifted: ScipyObject, shift: float) -> Grid:
    """The points within ever wider limits, until the rest have no probability to speak of."""
    low, high = unshifted.support()
    middle = checked_quantiles(unshifted.ppf(0.5))
    for reach in 2 ** np.arange(6, 22, 3):
        x = np.arange(max(middle - reach, low), min(middle + reach, high) + 0.5)
        mass = unshifted.pmf(x)
        is_far = abs(x - middle) > reach / 2
        if mass[is_far].sum() < stats.norm.sf(REACH):
            break
    is_outermost = is_far | (mass < FAINT)
    return finite_grid(x + shift, mass)._replace(is_outermost=is_outermost[mass > 0])


def continuous_grid(F: ScipyObject, step: float, cuts: list[float]) -> Grid:
    """The trapezoid rule in normal scores, between each pair of cuts at which g is rough."""
    low, high = F.support()
    inside = sorted(cut for cut in cuts if low < cut < high)
    pieces = [_grid_between(F, step, a, b) for a, b in pairwise([low, *inside, high])]
    return Grid(*map(np.hstack, zip(*pieces)))


def _grid_between(F: ScipyObject, step: float, a: float, b: float) -> Grid:
    z, dz = _scores(step)
    F_a, F_b = F.cdf([a, b])
    S_a, S_b = F.sf([a, b])
    share = F_b - F_a if F_b < S_a else S_a - S_b  # the probability between a and b

    # Each point is found from its nearer tail, where its probability has all its digits.
    below = F_a + share * stats.norm.cdf(z)
    above = S_b + share * stats.norm.sf(z)
    low, high = F.support()
    left = _quantiles(F.ppf, F.cdf, below[below <= above], low)
    right = _quantiles(F.isf, F.sf, above[below > above], high)
    x = np.append(left, right)

    # A point of hardly any probability may round onto an end, where g may be infinite.
    is_slight = stats.norm.sf(abs(z)) < 1e-12
    x = np.where(is_slight, x.clip(np.nextafter(a, b), np.nextafter(b, a)), x)

    # The outermost points are those within one normal score of the last that scipy gives.
    is_known = np.isfinite(x)
    known = z[is_known]
    is_outermost = (known < known.min(initial=0) + 1) | (known > known.max(initial=0) - 1)
    mass = share * dz * stats.norm.pdf(z)
    is_odd = np.arange(len(z)) % 2 == 1
    return Grid(
        x=x[None, is_known],
        mass=mass[is_known],
        coarse_mass=np.where(is_odd, 2 * mass, 0)[is_known],
        is_outermost=is_outermost,
    )


def _scores(step: float) -> tuple[Array, Array]:
    """Normal scores and their steps. These are uneven, so that no oscillation keeps in step."""
    t = np.arange(-REACH, REACH + step, step) * BEND / REACH
    return REACH * np.sinh(t) / np.sinh(BEND), step * BEND * np.cosh(t) / np.sinh(BEND)


def _quantiles(
    inverse: Callable[..., Array], tail: Callable[[Array], Array], p: Array, end: float
) -> Array:
    """The points with these probabilities in one tail; NaN where they are not right to 0.1%."""

    def gap(x: Array, p: Array) -> Array:
        return tail(x) / p - 1

    with warnings.catch_warnings(action="ignore"):
        x = inverse(p)
        is_right = abs(gap(x, p)) < 1e-3
        if np.isfinite(end):
            return np.where(is_right | (p > NEGLIGIBLE), x, np.nan)
        # Far out in a tail, scipy often has a good cdf or sf but no good inverse of it.
        if not is_right.all():
            poor = p[~is_right]
            bracket = bracket_root(gap, inverse(0.5), args=(poor,)).bracket
            x[~is_right] = find_root(gap, bracket, args=(poor,)).x
        return np.where(abs(gap(x, p)) < 1e-3, x, np.nan)


def normal_grid(F: ScipyObject, components: list[int], step: float, degree: float) -> Grid:
    """For some components of a multivariate normal. They are mean + A Z, with Z standard."""
    Z = joint_grid([_standard_normal_grid(step, degree)] * len(components))
    A = square_root(F.cov[np.ix_(components, components)])
    x = np.zeros((F.dim, len(Z.mass)))
    x[components] = F.mean[components, None] + A @ Z.x
    return Z._replace(x=x)


@lru_cache(64)
def _standard_normal_grid(step: float, degree: float) -> Grid:
    """For a polynomial of a given degree, Gauss's few points are exact."""
    if degree == np.inf:
        return continuous_grid(stats.norm(), step, [])
    points, weights = hermegauss(int(degree) // 2 + 1)
    return finite_grid(points, weights / weights.sum())


def joint_grid(grids: list[Grid]) -> Grid:
    """The grid for independent components: every combination of their points."""
    if prod(len(grid.mass) for grid in grids) > MAX_POINTS:
        raise Unsettled(f"it needs more than {MAX_POINTS:,} points")
    axes = np.meshgrid(*(grid.x for grid in grids), indexing="ij")
    return Grid(
        x=np.array([axis.ravel() for axis in axes]),
        mass=reduce(np.outer, [grid.mass for grid in grids]).ravel(),
        coarse_mass=reduce(np.outer, [grid.coarse_mass for grid in grids]).ravel(),
        is_outermost=reduce(np.logical_or.outer, [grid.is_outermost for grid in grids]).ravel(),
    )


def multiplied(factors: list[Array], grid: Grid) -> Array:
    """At each of the grid's points."""
    g = np.prod(factors, axis=0)
    if abs(g) @ grid.mass < FAINT and np.all(factors, axis=0).any():
        raise Unsettled("it underflows, so rescale X")
    return g


def integral(g: Array, grid: Grid) -> float | None:
    """The mean of g, from its values at the grid's points. None if the step is too large."""
    size = abs(g) @ grid.mass
    if not np.isfinite(size):
        raise Unsettled(f"it is infinite or undefined at X = {grid.x[:, np.isfinite(g).argmin()]}")
    total_mass = grid.mass.sum()
    from_far_tails = abs(g) @ (grid.mass * grid.is_outermost)
    if from_far_tails > TOLERANCE * size or abs(total_mass - 1) > 1e-6:
        raise Unsettled("the far tails still add to it, so it may not exist. Try a lower order")
    value = float(g @ grid.mass) / total_mass

    # A large constant in g must not excuse an error that is large beside its spread.
    centred = g - value
    change = centred @ (grid.mass - grid.coarse_mass)
    allowed = TOLERANCE * abs(centred) @ grid.mass + LAST_DIGITS * size
    return value if abs(change) <= allowed else None
