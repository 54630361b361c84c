"""Exact distribution functions, in bare numpy and scipy, and how far a result lies from one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy
from scipy import integrate, stats
from scipy.stats.distributions import rv_frozen

import ecf

Function = Callable[[np.ndarray], np.ndarray]

LEVELS = stats.norm.cdf(np.linspace(-4, 4, 601))
MOST_JUMPS = 2000  # that are looked at


class Steps(NamedTuple):
    """The cdf of some values, in any order, with their probabilities."""

    values: np.ndarray
    masses: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        order = np.argsort(self.values)
        below = np.append(0, np.cumsum(self.masses[order]))
        return below[np.searchsorted(self.values[order], x, "right")]

    def beside_jumps(self) -> np.ndarray:
        """Points just below and just above the largest."""
        values = self.values[np.argsort(-self.masses)[:MOST_JUMPS]]
        margin = 1e-8 * np.ptp(values)
        return np.append(values - margin, values + margin)


class Case(NamedTuple):
    name: str
    T: sympy.Expr
    design: ecf.Design
    cdf: Function


def true_error(result: ecf.Distribution, cdf: Function) -> float:
    """The largest gap, on both sides of the jumps or else at many of the result's quantiles."""
    x = cdf.beside_jumps() if isinstance(cdf, Steps) else result.ppf(LEVELS)
    return float(abs(result.cdf(x) - cdf(x)).max())


def of_counts(statistic: Callable[..., np.ndarray], *counts: rv_frozen) -> Steps:
    """That of a function of independent whole numbers, by going through all their values."""
    ranges = [np.arange(count.ppf(1e-13), count.isf(1e-13) + 1) for count in counts]
    grids = np.meshgrid(*ranges, indexing="ij", sparse=True)
    # Differences of the cdf keep more digits than scipy's pmf does for a large mean.
    masses = np.ones(())
    for count, k in zip(counts, grids):
        masses = masses * (count.cdf(k) - count.cdf(k - 1))
    values = np.broadcast_to(statistic(*grids), masses.shape)
    return Steps(values=values.ravel(), masses=masses.ravel())


def inverted(characteristic: Function, sd: float) -> Function:
    """By Gil-Pelaez's formula and the midpoint rule, for a variable within 40 sd of 0."""
    halves = np.arange(2**13) + 0.5
    t = halves * 2 * np.pi / (100 * sd)
    terms = characteristic(t) / (np.pi * halves)
    is_felt = abs(terms) > 1e-16

    def cdf(x: np.ndarray) -> np.ndarray:
        return 0.5 - (np.exp(-1j * np.outer(x, t[is_felt])) @ terms[is_felt]).imag

    return cdf


def of_gamma_sum(shapes: np.ndarray | float, scales: np.ndarray) -> Function:
    """That of a sum of gammas, whose scales may be negative."""
    mean = np.sum(shapes * scales)

    def characteristic(t: np.ndarray) -> np.ndarray:
        logs = -shapes * np.log(1 - 1j * np.outer(t, scales))
        return np.exp(logs.sum(1) - 1j * t * mean)

    centred = inverted(characteristic, sd=np.sum(shapes * scales**2) ** 0.5)
    return lambda x: centred(x - mean)


def averaged(given: Callable[[np.ndarray, float], np.ndarray], other: rv_frozen) -> Function:
    """The mean of a conditional cdf given(x, b), over another variable b. It may jump at b = 0."""
    ends = other.ppf(1e-14), other.isf(1e-14)

    def cdf(x: np.ndarray) -> np.ndarray:
        def integrand(b: float) -> np.ndarray:
            return given(x, b) * other.pdf(b)

        return integrate.quad_vec(integrand, *ends, epsabs=1e-11, norm="max", points=[0])[0]

    return cdf


def mixed(count: rv_frozen, given: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Function:
    """The mean of a conditional cdf given(x, k), over a count k."""
    k = np.arange(count.ppf(1e-13), count.isf(1e-13) + 1)
    return lambda x: given(x[:, None], k) @ count.pmf(k)
