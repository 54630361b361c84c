"""The two kinds of distribution behind a `Distribution`: smooth ones, and those made of atoms.

Both speak in normal scores. The *score* of x is the z with Phi(z) = P(T <= x), which keeps both
tails to full precision.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ecf._checks import EPSILON, LAST_DIGITS, Array
from ecf._toolkit.language.ranges import WHOLE_LINE, Bounds
from ecf.series import NORMAL_RANGE, normal_density

from .expectations import Integrand, adaptive_integral, weighted_values
from .monotone import Increasing
from .scales import OWN_SCALE, Scale

POINT = 0.01  # a percentage point of probability
NEGLIGIBLE = 1e-9  # as a probability or in standard deviations: rounding may leave this much

# Near a bound, a curve bends so as to stay within it.
_BENT_SHARE = 3  # the bend takes in this many times the probability that would have fallen outside,
_WIDEST_BEND = 0.05  # but no more than this share of the way from T(F) to the bound
_FAR_BOUND = 5  # standard deviations: a farther bound has no wider a bend

_REACH = 12  # in normal scores, of an expectation; a tail beyond is under 1e-32
_BIN_WIDTH = 1 / 16  # in normal scores, of a histogram of ragged values
_FAR_OUT = 1000 * EPSILON  # exp magnifies the rounding of its argument up to 700 times
_UNSEEN = 1e-7  # of the width of the bulk: a value may be moved so far
_COMPARED = np.linspace(-3.5, 3.5, 141)  # the scores at which two cdfs are compared

OUTSIDE = "that much of the distribution lies outside its bounds"
TOO_FINE = "the statistic has atoms, or a shape too fine to follow"
UNDEFINED = "T is infinite or not defined that often, and those samples are left out"


class Placement(NamedTuple):
    """Where a statistic lies: T = centre + sd * y, within its bounds."""

    centre: float
    sd: float
    bounds: Bounds = WHOLE_LINE

    @property
    def ends(self) -> Bounds:
        """The bounds of y."""
        low, high = self.bounds
        return Bounds(low=(low - self.centre) / self.sd, high=(high - self.centre) / self.sd)

    def standardized(self) -> "Placement":
        """That of y."""
        return Placement(centre=0.0, sd=1.0, bounds=self.ends)

    def within_bounds(self, x: Array, z: Array) -> Array:
        """Quantiles x at scores z, kept in range. An infinite score gives the bound itself."""
        return np.clip(np.where(np.isinf(z), z, x), *self.bounds)

    def rounding(self, values: Array, at_most: Array | float = np.inf) -> Array:
        """Values that differ by no more than this are one, as 0.1 + 0.2 and 0.3 are.

        `at_most` is what the rounding of T's means can do to each value, if that is known.
        """
        usual = NEGLIGIBLE * self.sd + _FAR_OUT * abs(values - self.centre)
        return np.minimum(usual, at_most) + LAST_DIGITS * abs(values)


@dataclass(frozen=True)
class Smooth:
    """The distribution of centre + sd * y, where u(y) = curve(Z) on some scale u.

    A curve may run out of the range. So close to each bound it is bent into a hyperbola that
    approaches the bound, with no break in its slope. Elsewhere it is untouched.
    """

    place: Placement
    curve: Increasing
    scale: Scale = OWN_SCALE

    @cached_property
    def leaks(self) -> dict[float, float]:
        """For each bound that is finite on the scale u, the curve's probability beyond it."""
        leaks = {}
        for end in self.scale.image(self.place.ends):
            if np.isfinite(end):
                inward = -np.sign(end)  # since u is 0 at T(F)
                leaks[end] = float(ndtr(inward * self.curve.inverse(end)))
        return leaks

    @cached_property
    def _bends(self) -> dict[float, float]:
        """For each of them, the way from there to where its bend begins."""
        widths = {}
        for end, leak in self.leaks.items():
            inward = -np.sign(end)
            bent_probability = np.clip(_BENT_SHARE * leak, 1e-15, 1 - 1e-15)
            start = self.curve(inward * ndtri(bent_probability))
            widest = _WIDEST_BEND * min(abs(end), _FAR_BOUND)
            widths[end] = inward * np.clip(inward * (start - end), 1e-8 * widest, widest)
        return widths

    def _on_scale(self, z: Array) -> tuple[Array, Array]:
        """u and du / dz."""
        u = self.curve(z)
        slope = self.curve.slope(z)
        for end, width in self._bends.items():
            # So many widths past the start of a bend, the curve is put width / (1 + depth) inside.
            depth = np.maximum(1 - (u - end) / width, 0)
            u = np.where(depth > 0, end + width / (1 + depth), u)
            slope = slope / (1 + depth) ** 2
        return u, slope

    def _unbent(self, u: Array) -> Array:
        """The value of the curve that is bent to u."""
        for end, width in self._bends.items():
            share = abs((u - end) / width)
            u = np.where(share < 1, end + width * (2 - 1 / share), u)
        return u

    def quantile(self, z: Array) -> Array:
        u, _ = self._on_scale(z)
        x = self.place.centre + self.place.sd * self.scale.backward(u)
        return self.place.within_bounds(x, z)

    def score(self, x: Array) -> Array:
        low, high = self.place.bounds
        y = (np.clip(x, low, high) - self.place.centre) / self.place.sd
        u = self.scale.forward(y)
        z = self.curve.inverse(self._unbent(u))
        z = np.where(x >= high, np.inf, z)
        return np.where(x <= low, -np.inf, z)

    def log_density(self, x: Array) -> Array:
        z = self.score(x)
        found = self._log_density_at(z)
        return np.where(np.isfinite(z) & (found < np.inf), found, -np.inf)

    def _log_density_at(self, z: Array) -> Array:
        """log(phi(z) / (dx / dz))."""
        u, du_dz = self._on_scale(z)
        dx_dz = self.place.sd * self.scale.stretch(u) * du_dz
        return -z * z / 2 - np.log(np.sqrt(2 * np.pi) * dx_dz)

    def mass(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def integral(self, function: Integrand, limits: Bounds = WHOLE_LINE) -> float:
        """E[function(T); low <= T <= high]."""
        z_low, z_high = np.clip(self.score(np.array(limits)), -NORMAL_RANGE, NORMAL_RANGE)
        # The reach is counted from the likeliest score between the limits.
        first = max(z_low, min(z_high, 0) - _REACH)
        last = min(z_high, max(z_low, 0) + _REACH)
        # The function may be infinite at a limit itself, as a logarithm is at zero.
        low, high = np.nextafter(np.clip(limits, *self.place.bounds), [np.inf, -np.inf])

        def integrand(z: Array) -> Array:
            x = np.clip(self.quantile(z), low, high)
            return weighted_values(function, x, normal_density(z))

        # The panels begin at the knots of a tabulated curve.
        edges = np.arange(np.floor(first), np.ceil(last) + 1, 1 / 16)
        return adaptive_integral(integrand, np.unique(np.clip(edges, first, last)))

    def entropy(self) -> float:
        def integrand(z: Array) -> Array:
            log_density = self._log_density_at(z)  # infinite where a quantile rounds to a bound
            return -np.where(np.isfinite(log_density), log_density, 0) * normal_density(z)

        return adaptive_integral(integrand, np.arange(-_REACH, _REACH, 1 / 16))

    def standardized(self) -> Self:
        """The distribution of y."""
        return replace(self, place=self.place.standardized())


def scores_after(masses: Array) -> Array:
    """The score just after each of a row of masses. Each tail is summed from its own end."""
    below = np.cumsum(masses)
    at_or_above = np.cumsum(masses[::-1])[::-1]
    above = np.append(at_or_above[1:], 0)
    return np.where(below < 0.5, ndtri(below), -ndtri(above))


def cell_edges(values: Array) -> Array:
    """Halfway between increasing values, and as far again past the first and the last."""
    padded = np.pad(values, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@dataclass(frozen=True)
class Atoms:
    """A distribution on increasing values, each with a positive mass."""

    place: Placement
    values: Array
    masses: Array
    rounding: Array  # how far from each value a number may be, and still mean that value
    is_ragged: bool = False  # if draws or a grid gave the values, so that their spacing is noise

    @cached_property
    def _scores(self) -> Array:
        return np.append(-np.inf, scores_after(self.masses))

    def _count_up_to(self, x: Array | float) -> Array:
        """How many values lie at or below x, but for rounding."""
        return np.searchsorted(self.values - self.rounding, x, "right")

    def _count_below(self, x: Array | float) -> Array:
        """How many lie below x by more than rounding."""
        return np.searchsorted(self.values + self.rounding, x)

    def quantile(self, z: Array) -> Array:
        x = self.values[np.searchsorted(self._scores[1:], z - NEGLIGIBLE)]
        return self.place.within_bounds(x, z)

    def score(self, x: Array) -> Array:
        return self._scores[self._count_up_to(x)]

    def mass(self, x: Array) -> Array:
        count = self._count_up_to(x)
        is_atom = count > self._count_below(x)
        return np.where(is_atom, self.masses[count - 1], 0)

    def log_density(self, x: Array) -> Array:
        """That of a histogram, in which each mass reaches halfway to its neighbours."""
        edges, masses = self._histogram()
        heights = np.pad(masses / np.diff(edges), 1)  # with 0 on either side
        return np.log(heights)[np.searchsorted(edges, x)]

    def _histogram(self) -> tuple[Array, Array]:
        """The edges of the bins, and their masses."""
        edges = cell_edges(self.values)
        if not self.is_ragged:
            return edges, self.masses
        middles = np.clip(np.cumsum(self.masses) - self.masses / 2, NEGLIGIBLE, 1 - NEGLIGIBLE)
        bins = ndtri(middles) // _BIN_WIDTH
        firsts = np.flatnonzero(np.diff(bins, prepend=-np.inf) != 0)
        return np.append(edges[firsts], edges[-1]), np.add.reduceat(self.masses, firsts)

    def integral(self, function: Integrand, limits: Bounds = WHOLE_LINE) -> float:
        """E[function(T); low <= T <= high]."""
        inside = slice(self._count_below(limits.low), self._count_up_to(limits.high))
        return float(weighted_values(function, self.values[inside], self.masses[inside]).sum())

    def entropy(self) -> float:
        return float(-self.masses @ np.log(self.masses))

    def standardized(self) -> Self:
        """The distribution of y."""
        y = (self.values - self.place.centre) / self.place.sd
        rounding = self.rounding / self.place.sd
        return replace(self, place=self.place.standardized(), values=y, rounding=rounding)


class FiniteMoments(NamedTuple):
    """The highest order of moment that a statistic is thought to have, and why it has no more."""

    highest: float = np.inf
    reason: str = ""


class Approximation(NamedTuple):
    """A distribution, the estimated largest error of its cdf, and how it was made."""

    dist: Smooth | Atoms
    error: float
    method: str
    doubt: str  # why the error may be large, should it be
    left_out: float = 0.0  # the part of the error where T is undefined or out of bounds
    reach: float = np.inf  # the normal score past which a simulation has too few draws
    fault_at: Callable[[Array], str | None] | None = None  # what else is wrong at some scores
    finite_moments: FiniteMoments = FiniteMoments()

    def with_least_error(self, error: float, doubt: str | None = None) -> Self:
        """For another measure of the same error, which is not to be added."""
        if error <= self.error:
            return self
        return self._replace(error=float(error), doubt=self.doubt if doubt is None else doubt)

    def with_more_error(self, error: float, doubt: str) -> Self:
        """The larger of the two errors gives the reason."""
        doubt = doubt if error > self.error else self.doubt
        return self._replace(error=min(self.error + float(error), 1.0), doubt=doubt)


def on_values(
    place: Placement,
    values: Array,
    masses: Array,
    method: str,
    *,
    rounding: Array | None = None,
    is_ragged: bool = False,
) -> Approximation:
    """The distribution with these atoms, in any order. Those undefined or outside are error."""
    is_defined = np.isfinite(values)
    clipped = np.clip(values, *place.bounds)
    is_outside = is_defined & (abs(values - clipped) > place.rounding(values))
    undefined = float(masses[~is_defined].sum())
    outside = float(masses[is_outside].sum())

    kept = np.flatnonzero(is_defined & (masses > 0))
    if not len(kept):
        raise ValueError("T is not defined at any sample, or it overflows; if so, rescale X")
    kept = kept[np.argsort(clipped[kept], kind="stable")]
    if rounding is None:
        rounding = place.rounding(clipped)
    shares = masses[kept] / masses[kept].sum()
    atoms, crowded = _merged(Atoms(place, clipped[kept], shares, rounding[kept], is_ragged))
    found = Approximation(
        dist=atoms,
        error=undefined + outside,
        method=method,
        doubt=UNDEFINED if undefined > outside else OUTSIDE,
        left_out=undefined + outside,
    )
    return found.with_more_error(crowded, TOO_FINE)


def _merged(apart: Atoms) -> tuple[Atoms, float]:
    """One atom for values that differ by rounding, and the largest mass that was wrongly merged."""
    values, masses = apart.values, apart.masses
    rounding, unseen = _in_view_of_bulk(apart)
    is_new = np.diff(values) > np.maximum(rounding[1:], rounding[:-1])
    firsts = np.flatnonzero(np.append(True, is_new))
    lengths = np.diff(firsts, append=len(values))
    merged = np.add.reduceat(masses, firsts)
    halfway = np.searchsorted(np.cumsum(masses), np.cumsum(merged) - merged / 2)
    medians = halfway.clip(firsts, firsts + lengths - 1)
    atoms = replace(apart, values=values[medians], masses=merged, rounding=rounding[medians])

    # A run of values can be wider than rounding. It is then an atom only where a value recurs.
    shifts = abs(values - np.repeat(atoms.values, lengths))
    is_far = shifts > unseen
    is_wide = np.repeat(np.logical_or.reduceat(is_far, firsts), lengths)
    rises = np.diff(values, prepend=-np.inf, append=np.inf) > 0
    is_alone = rises[:-1] & rises[1:]
    crowded = np.add.reduceat(masses * (is_far | (is_wide & is_alone)), firsts).max()
    return atoms, float(crowded)


def _in_view_of_bulk(atoms: Atoms) -> tuple[Array, Array]:
    """Each value's rounding, and how far it may be moved unnoticed.

    Over many powers of ten, the bulk of the values is far narrower than the spread, and sets both.
    A bulk that lies within rounding may be only noise. It is merged, and that counts as error.
    """
    bulk = np.ptp(atoms.quantile(np.array([-1.0, 1.0])))
    if bulk == 0:
        return atoms.rounding, atoms.rounding
    unseen = np.minimum(atoms.rounding, _UNSEEN * bulk + _FAR_OUT * abs(atoms.values))
    return np.where(bulk > atoms.rounding, unseen, atoms.rounding), unseen


def distance(first: Smooth | Atoms, second: Smooth | Atoms) -> float:
    """The largest difference between two cdfs, at quantiles of both from 0.02% to 99.98%."""
    x = np.append(first.quantile(_COMPARED), second.quantile(_COMPARED))
    gap = ndtr(first.score(x)) - ndtr(second.score(x))
    gap_just_below = gap - first.mass(x) + second.mass(x)
    return float(max(abs(gap).max(), abs(gap_just_below).max()))


def lost_in_rounding(dist: Smooth | Atoms) -> float:
    """How far the cdf at a quantile is from its level, as when T is far from 0 for its spread."""
    if isinstance(dist, Atoms):
        return 0.0  # `on_values` counts those that rounding has merged
    return float(abs(ndtr(dist.score(dist.quantile(_COMPARED))) - ndtr(_COMPARED)).max())
