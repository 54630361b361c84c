"""The distribution of a sum of independent terms, by the fast Fourier transform.

Each term is given as points and masses. The masses are put on an evenly spaced grid, and the
transform of the sum is the product of their transforms. For a count of Bernoulli trials the grid
is the whole numbers, every point lies on it, and the result is exact. A point that lies between
two grid points shares its mass between them so as to keep its mean.

The grid is a *window* about the mean of the sum. The transform wraps whatever lies outside around
to the other end, so the window is made wide enough for that to be negligible.

A term such as max(X - 3, 0) has an atom, and the sum has one where every term is at its own. Each
term's *anchor*, which is that atom or else its least value, is put exactly on a grid point.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtr

from ecf._checks import EPSILON, Array

SCORES = np.linspace(-5.5, 5.5, 2**16 + 1)  # at which a smooth distribution is tabulated
_KNOTS = np.arange(-80, 81) / 16  # a smooth cdf is all but straight between these scores

SMOOTH = 0.001  # an error of the cdf that calls for no more care
_SPREADS = 12  # standard deviations to each side of a window
_ROUNDING = 2e-16  # that the transform leaves in a mass

# Limits that keep the work to about a second, and the memory to tens of megabytes.
_FEWEST_CELLS = 2**14
_USUAL_CELLS = 2**17
_MOST_CELLS = 2**20
_MOST_WORK = 2**25  # distributions times cells
_MOST_TERMS = 200  # of a sum that is enumerated
_MOST_VALUES = 2**16  # and of its values


@dataclass(frozen=True)
class Summands:
    """Some of the terms of a sum."""

    values: Array  # (dists, points)
    masses: Array  # (dists, points)
    counts: Array  # (dists,): how many terms have each distribution

    @cached_property
    def means(self) -> Array:
        return (self.values * self.masses).sum(1)

    @property
    def deviations(self) -> Array:
        return self.values - self.means[:, None]

    @cached_property
    def variances(self) -> Array:
        return (self.deviations**2 * self.masses).sum(1)

    @cached_property
    def anchors(self) -> Array:
        """As (dists, 1). An atom shows as neighbouring points of equal value."""
        is_repeat = np.diff(self.values, prepend=np.nan) == 0
        repeated = np.where(is_repeat, self.masses, 0)
        has_atom = repeated.any(1)
        place = np.where(has_atom, repeated.argmax(1), self.values.argmin(1))
        return np.take_along_axis(self.values, place[:, None], 1)

    def take(self, dists: Array) -> "Summands":
        return Summands(self.values[dists], self.masses[dists], self.counts[dists])

    def merged(self) -> "Summands":
        """The same terms, with each distribution given once."""
        mix = np.sqrt(np.arange(2, self.values.shape[1] + 2))  # to bring equal rows together
        order = np.lexsort([(self.values * mix).sum(1), (self.masses * mix).sum(1)])
        rows = np.hstack([self.values, self.masses])[order]
        firsts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(1)))
        kept = order[firsts]
        counts = np.add.reduceat(self.counts[order], firsts)
        return Summands(values=self.values[kept], masses=self.masses[kept], counts=counts)


class Listed(NamedTuple):
    """Increasing values of a sum, and their masses."""

    values: Array
    masses: Array

    @property
    def mean(self) -> float:
        return float(self.values @ self.masses)

    @property
    def sd(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.masses) ** 0.5

    def without_zeros(self) -> "Listed":
        has_mass = self.masses > 0
        return Listed(values=self.values[has_mass], masses=self.masses[has_mass])

    def quantiles(self, scores: Array) -> Array:
        middles_of_steps = np.cumsum(self.masses) - self.masses / 2
        return np.interp(ndtr(scores), middles_of_steps, self.values)

    def roughness(self, scores: Array) -> float:
        """How far the middles of the cdf's steps stray from a curve through these quantiles."""
        curve = ndtr(np.interp(self.values, self.quantiles(scores), scores))
        return float(abs(curve - np.cumsum(self.masses) + self.masses / 2).max())


def _counts(terms: list[Summands]) -> Array:
    """For every distribution, how many terms have it."""
    return np.concatenate([term.counts for term in terms])


def _anchor(terms: list[Summands]) -> float:
    """The value of the sum when every term is at its anchor."""
    return sum(term.counts @ term.anchors[:, 0] for term in terms)


def _window(terms: list[Summands], jumps: int) -> tuple[float, float]:
    """How far below and above its mean the sum may lie, with so many of its largest jumps."""
    variance = sum(term.counts @ term.variances for term in terms)
    down = np.concatenate([-term.deviations.min(1) for term in terms])
    up = np.concatenate([term.deviations.max(1) for term in terms])
    farthest = np.array([down, up])  # (sides, dists)
    likely = _SPREADS * np.sqrt(variance) + jumps * farthest.max(1)
    possible = farthest @ _counts(terms)
    below, above = np.minimum(likely, possible)
    return below, above


# The transform


def _convolved(
    terms: list[Summands], step: float, below: float, cells: int, is_lattice: bool = False
) -> Listed:
    """On a window that begins so far below the mean."""
    masses = fft.irfft(_transform(terms, step, cells, is_lattice), cells)
    noise = max(_ROUNDING, -2 * masses.min())  # a negative mass shows its size
    masses[masses < noise] = 0

    # masses[k] belongs to the anchor plus k steps, up to whole turns of the window.
    anchor = _anchor(terms)
    mean = sum(term.counts @ term.means for term in terms)
    skipped = int(np.floor((mean - below - anchor) / step))
    values = lattice_points(anchor + skipped * step, step, cells)
    return Listed(values=values, masses=np.roll(masses, -skipped) / masses.sum())


def _transform(terms: list[Summands], step: float, cells: int, is_lattice: bool) -> Array:
    """That of the sum less its anchor: the product of each term's, to the power of its count."""
    transform = np.ones(cells // 2 + 1, complex)
    at_once = max(1, _MOST_CELLS // cells)  # distributions
    for term in terms:
        places = (term.values - term.anchors) / step
        if is_lattice:
            places = np.rint(places)
        has_repeats = term.counts.max() > 1
        for start in range(0, len(places), at_once):
            some = slice(start, start + at_once)
            each = fft.rfft(_binned(places[some], term.masses[some], cells))
            each /= each[:, :1].copy()  # a total of 1 + 1e-16 would grow with a high power
            if has_repeats:
                each = each ** term.counts[some, None]
            transform *= each.prod(0)
    return transform


def _binned(places: Array, masses: Array, cells: int) -> Array:
    """Each distribution's masses on the grid, as (dists, cells)."""
    lower = np.floor(places).astype(np.int64)
    upper_masses = masses * (places - lower)
    neighbours = np.array([lower, lower + 1]) % cells
    shares = np.array([masses - upper_masses, upper_masses])

    # The grids are laid end to end, so that one count fills them all.
    starts = cells * np.arange(len(places))[:, None]
    totals = np.bincount((starts + neighbours).ravel(), shares.ravel(), cells * len(places))
    return totals.reshape(-1, cells)


def lattice_points(first: float, step: float, count: int) -> Array:
    """Where the step is a simple fraction, 6 steps of 1/40 give the very float 6 / 40."""
    steps = first / step + np.arange(count)
    fraction = Fraction(step).limit_denominator(10**7)
    is_simple = abs(fraction - step) < 1e-14 * step
    if is_simple and abs(steps[0] - np.rint(steps[0])) < 1e-9:
        return np.rint(steps) * fraction.numerator / fraction.denominator
    return steps * step


# Sums that can be listed exactly


def exactly(terms: list[Summands]) -> Listed | None:
    """The distribution of a sum that lies on a lattice which is not too fine, or has few values."""
    step = _common_step(terms)
    if step is None:
        return _enumerated(terms)
    below, above = _window(terms, jumps=20)
    cells = int(np.ceil((below + above) / step)) + 3  # the window may begin two steps early
    if cells > min(_MOST_CELLS, _MOST_WORK / len(_counts(terms))):
        return _enumerated(terms)
    cells = fft.next_fast_len(cells, real=True)
    return _convolved(terms, step, below + step, cells, is_lattice=True).without_zeros()


def _common_step(terms: list[Summands]) -> float | None:
    """The largest step of a lattice that holds every term, each from its own least value."""
    from_least = [term.values - term.values.min(1, keepdims=True) for term in terms]
    gaps = np.unique(np.concatenate(from_least, axis=None))
    widest = gaps[-1]
    largest = max(abs(term.values).max() for term in terms)
    rounding = min(1e-11 * widest + 4 * EPSILON * largest, widest / 2)
    step = gaps[gaps > rounding][0]
    while step * _MOST_CELLS > widest:
        step = _sharpened(step, widest, rounding)
        multiples = gaps / step
        is_missed = abs(multiples - np.rint(multiples)) * step > rounding
        if not is_missed.any():
            return float(widest / np.rint(multiples[-1]))
        # A gap of p / q steps needs a step q times as small.
        first_missed = Fraction(multiples[is_missed][0]).limit_denominator(_MOST_CELLS // 16)
        step /= max(first_missed.denominator, 2)
    return None


def _sharpened(step: float, widest: float, rounding: float) -> float:
    """A step's rounding grows with its multiples, so take it from the widest, if that is one."""
    whole = widest / np.rint(widest / step)
    return whole if abs(whole - step) <= rounding else step


def _enumerated(terms: list[Summands]) -> Listed | None:
    """By adding a term at a time."""
    if _counts(terms).sum() > _MOST_TERMS:
        return None
    total = Listed(values=np.zeros(1), masses=np.ones(1))
    for term in terms:
        for dist in np.repeat(np.arange(len(term.counts)), term.counts):
            if len(total.values) * term.values.shape[1] > _MOST_VALUES:
                return None
            total = _plus(total, term.values[dist], term.masses[dist])
    return total.without_zeros()


def _plus(total: Listed, values: Array, masses: Array) -> Listed:
    """A sum with one more term."""
    sums = np.add.outer(total.values, values).ravel()
    products = np.outer(total.masses, masses).ravel()
    sizes = np.add.outer(abs(total.values), abs(values)).ravel()
    order = np.argsort(sums)
    # Rounding goes by the size of the terms, so tiny sums stay apart. T may take their logarithm.
    is_new = np.diff(sums[order], prepend=-np.inf) > 1e-13 * sizes[order]
    firsts = np.flatnonzero(is_new)
    return Listed(values=sums[order[firsts]], masses=np.add.reduceat(products[order], firsts))


# Sums that are on no lattice


class Convolved(NamedTuple):
    """The distribution of a sum that is on no lattice."""

    listed: Listed  # the points of the grid, and last the anchor with its atom
    quantiles: Array | None  # at SCORES, unless it is too lumpy for a curve through them
    error: float  # of a curve through those
    atom: float  # the further error of the list, from a mass that the grid has blurred
    is_fine: bool  # whether the grid blurs it by less than a hundredth of its bulk
    blurred: float  # the longest period of a ripple that the grid may have smoothed away


def on_grid(terms: list[Summands], cells: int) -> Listed:
    """The distribution of a sum, on so many evenly spaced points."""
    below, above = _window(terms, jumps=2)
    spare = 0.05 * (below + above)  # sharing masses spreads the sum a little
    step = (below + above + 2 * spare) / cells
    return _convolved(terms, step, below + spare, cells)


def blurred_by(grid: Listed, terms: list[Summands]) -> float:
    """Sharing masses blurs a sum by 0.4 sqrt(terms) cells, which damps periods ten times that."""
    return 4 * _step(grid) * (1 + _counts(terms).sum() ** 0.5)


def on_fine_grid(
    fine: list[Summands], coarse: list[Summands], mean: float, *, is_quick: bool
) -> Convolved:
    """A sum with this mean. Half the points on half the cells show its error."""
    counts = _counts(fine)
    for cells in [_FEWEST_CELLS] if is_quick else _sizes_to_try(len(counts)):
        grid = on_grid(fine, cells)
        error = _cdf_gap(grid, on_grid(coarse, cells // 2), mean, _anchor(fine))
        if error < SMOOTH:
            break

    lumpiness = max(grid.roughness(_KNOTS), _largest_atom(grid.masses))
    is_smooth = lumpiness < max(SMOOTH, error)
    blur = int(counts.sum() ** 0.5)  # sharing masses spreads a sum over about so many cells
    bulk = np.ptp(np.searchsorted(np.cumsum(grid.masses), [0.01, 0.99]))  # in cells
    listed = _with_anchor(grid, fine)
    in_cells = listed.masses[:-1]
    return Convolved(
        listed=listed,
        quantiles=grid.quantiles(SCORES) + _shift(grid, mean) if is_smooth else None,
        error=error,
        atom=max(_largest_atom(in_cells, blur + 1), in_cells.max()),
        is_fine=bool(bulk > 100 * max(10, blur)),
        blurred=blurred_by(grid, fine),
    )


def _sizes_to_try(dists: int) -> list[int]:
    """A long tail makes the window wide, and only then is the finest grid worth its time."""
    affordable = _MOST_WORK // 2 ** dists.bit_length()  # a power of 2, as the transform likes
    most = int(np.clip(affordable, _FEWEST_CELLS, 2 * _MOST_CELLS))
    usual = int(np.clip(most // 4, _FEWEST_CELLS, _USUAL_CELLS))
    return [usual, most] if usual < most else [most]


def _step(grid: Listed) -> float:
    return grid.values[1] - grid.values[0]


def _shift(grid: Listed, mean: float) -> float:
    """Points that straddle a jump of the integrand err a little in each term, and that adds up."""
    return mean - grid.mean


def _cdf_gap(fine: Listed, coarse: Listed, mean: float, anchor: float) -> float:
    """Between two grids, at the upper edges of the coarse cells and away from the anchor."""
    fine_shift = _shift(fine, mean)
    coarse_shift = _shift(coarse, mean)
    fine_edges = fine.values + _step(fine) / 2
    edges = coarse.values + _step(coarse) / 2
    fine_cdf = np.interp(edges + coarse_shift - fine_shift, fine_edges, np.cumsum(fine.masses))
    gaps = abs(fine_cdf - np.cumsum(coarse.masses))
    is_clear = abs(edges - anchor) > _step(coarse) + abs(coarse_shift - fine_shift)
    return float(gaps[is_clear].max(initial=0))


def _with_anchor(grid: Listed, terms: list[Summands]) -> Listed:
    """The anchor takes its atom out of its cell, and comes last."""
    counts = _counts(terms)
    anchor = _anchor(terms)
    at_anchors = [np.where(term.values == term.anchors, term.masses, 0).sum(1) for term in terms]
    atom = np.prod(np.concatenate(at_anchors) ** counts)
    cell = abs(grid.values - anchor).argmin()
    masses = np.append(grid.masses, atom)
    masses[cell] = max(masses[cell] - atom, 0)

    # What is spread over a cell does not lie at an end.
    least = np.concatenate([term.values.min(1) for term in terms])
    greatest = np.concatenate([term.values.max(1) for term in terms])
    low, high = np.array([least, greatest]) @ counts
    margin = _step(grid) / 4
    values = np.clip(grid.values, low + margin, high - margin)
    return Listed(values=np.append(values, anchor), masses=masses)


def _largest_atom(masses: Array, width: int = 2) -> float:
    """An atom is spread over so many cells. A density gives twice as much to twice as many."""
    cdf = np.cumsum(np.pad(masses, 2 * width))
    in_width = (cdf[width:] - cdf[:-width]).max()
    in_twice_the_width = (cdf[2 * width :] - cdf[: -2 * width]).max()
    return 2 * in_width - in_twice_the_width
