"""How far the cdf of a sum ripples about a smooth curve, for any number of terms.

A sum on a lattice of step p has a cdf like a staircase, which strays from a smooth curve by half a
step's probability: p / (2 sd sqrt(2 pi)) at the centre. No cumulant shows this. The characteristic
function does, since its modulus returns to 1 at the frequency t = 2 pi / p. Near a lattice, as for
counts with nearly equal weights, it returns part of the way, and the ripple is less in proportion.

Those peaks are too narrow to find on a grid of frequencies when the terms are many. But they lie at
the minima of a function that is as wide for many terms as for one,

    psi(t) = the sum of mass * (1 - cos(t * jump)),

over the jumps from each term's likeliest value to its others.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ecf._checks import Array

from .convolution import Summands, exactly

_SPACING = 0.2  # of the frequencies, in units of one over a typical jump
_FREQUENCIES = 2**13
_CELLS = 16 * _FREQUENCIES  # so that rounding a jump to a cell barely moves psi
_SLACK = 0.02  # of the total mass: how far that grid may overstate a minimum of psi
_DAMPED = 30  # where psi is larger, there is no peak to speak of
_PEAKS = 4  # that are measured
_NEWTON_STEPS = 4
_FEW_STEPS = 4  # with more, the atoms of a sum are too small to count


class _Jumps(NamedTuple):
    sizes: Array
    masses: Array  # the expected number of each


def ripple(terms: list[Summands], longest: float = np.inf) -> float:
    """The height of the largest ripple whose period is under `longest`, and under the sd."""
    sd = np.sqrt(sum(term.counts @ term.variances for term in terms))
    heights = [0.0]
    for t in _peaks(_jumps(terms), lowest=2 * np.pi / min(longest, sd)):
        period = 2 * np.pi / t
        heights.append(_modulus(terms, t) * period / (2 * sd * np.sqrt(2 * np.pi)))
    return float(max(heights))


def likeliest_atom(terms: list[Summands]) -> float:
    """A chance that some value of a discrete sum has, though the sum is on no lattice.

    Terms with the same step, such as counts of equal weight, add up to a lattice variable.
    This is the chance that each of those totals is at its mode.
    """
    steps = [_steps(term) for term in terms]
    distinct = np.unique(np.concatenate(steps))
    if len(distinct) > _FEW_STEPS:
        return 0.0
    chance = 1.0
    for step in distinct[np.isfinite(distinct)]:
        alike = [term.take(own == step) for term, own in zip(terms, steps) if step in own]
        total = exactly(alike)
        chance *= 0.0 if total is None else total.masses.max()
    return chance


def _steps(term: Summands) -> Array:
    """Each distribution's least gap between values, to seven digits. A constant's is infinite."""
    gaps = np.diff(np.sort(term.values))
    return np.where(gaps > 0, gaps, np.inf).min(1, initial=np.inf).astype(np.float32)


def _jumps(terms: list[Summands]) -> _Jumps:
    sizes = []
    masses = []
    for term in terms:
        likeliest = np.take_along_axis(term.values, term.masses.argmax(1)[:, None], 1)
        is_move = (term.values != likeliest) & (term.masses > 0)
        sizes.append(abs(term.values - likeliest)[is_move])
        masses.append((term.counts[:, None] * term.masses)[is_move])
    return _Jumps(sizes=np.concatenate(sizes), masses=np.concatenate(masses))


def _peaks(jumps: _Jumps, lowest: float) -> list[float]:
    """The frequencies above the lowest at which the largest ripples are likely to be."""
    if len(jumps.sizes) == 0:
        return []
    variances = jumps.masses * (jumps.sizes / jumps.sizes.max()) ** 2
    spacing = _SPACING / np.average(jumps.sizes, weights=variances)
    t = spacing * np.arange(_FREQUENCIES)
    cells = np.rint(jumps.sizes * spacing / (2 * np.pi) % 1 * _CELLS).astype(int) % _CELLS
    waves = fft.rfft(np.bincount(cells, jumps.masses, _CELLS)).real[:_FREQUENCIES]
    total = jumps.masses.sum()
    psi = total - waves

    minima = 1 + np.flatnonzero((psi[1:-1] < psi[:-2]) & (psi[1:-1] <= psi[2:]))
    damping = np.maximum(psi - _SLACK * total, 0)
    minima = minima[(t[minima] > lowest) & (damping[minima] < _DAMPED)]
    largest_first = minima[np.argsort(damping[minima] + np.log(minima))]
    peaks = [_at_minimum(jumps, t[k], spacing) for k in largest_first[:_PEAKS]]

    # A lattice may be too fine for that grid, as that of a Poisson variable with a large mean is.
    finest = 2 * np.pi / jumps.sizes.min()
    return [*peaks, finest] if finest > max(lowest, t[-1]) else peaks


def _at_minimum(jumps: _Jumps, t: float, spacing: float) -> float:
    """By Newton's method, from a frequency within one spacing of a minimum of psi."""
    start = t
    for _ in range(_NEWTON_STEPS):
        angles = t * jumps.sizes
        slope = jumps.masses @ (angles * np.sin(angles))
        curvature = jumps.masses @ (angles**2 * np.cos(angles))
        if curvature <= 0:
            break
        t = np.clip(t * (1 - slope / curvature), start - spacing / 2, start + spacing / 2)
    return t


def _modulus(terms: list[Summands], t: float) -> float:
    """That of the characteristic function of the sum."""
    modulus = 1.0
    for term in terms:
        each = abs((term.masses * np.exp(1j * t * term.deviations)).sum(1)) / term.masses.sum(1)
        modulus *= np.prod(each**term.counts)
    return modulus
