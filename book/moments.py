"""Moments of a frozen scipy distribution, for checks that must not rest on ecf's own integrals.

scipy's ``moment`` is slow and rough past the fourth, except in a few families.
"""

import numpy as np
from scipy import special, stats

Frozen = stats.distributions.rv_frozen
FARTHEST = 16  # normal score
NODES, WEIGHTS = special.roots_legendre(200)


def moment(F: Frozen, r: int, about: float = 0) -> np.ndarray:
    """The mean of (X - about)**r under each distribution.

    >>> print(moment(stats.expon(scale=[1, 2]), 5).round(6))
    [ 120. 3840.]
    >>> print(moment(stats.poisson(3), 4, about=3).round(6))
    [30.]
    """
    is_discrete = isinstance(F.dist, stats.rv_discrete)
    points, masses = _lattice(F) if is_discrete else _gauss_rule(F)
    return np.sum(masses * (points - about) ** r, axis=0)


def _lattice(F: Frozen) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.min(F.ppf(1e-15)), np.max(F.isf(1e-15))
    points = np.arange(2 * low - high, 2 * high - low + 1)[:, None]
    return points, F.pmf(points)


def _gauss_rule(F: Frozen) -> tuple[np.ndarray, np.ndarray]:
    """In the normal score, on each side of the median."""
    z = FARTHEST * (NODES[:, None] + 1) / 2
    tail = stats.norm.sf(z)
    points = np.vstack([F.ppf(tail), F.isf(tail)])
    points[~np.isfinite(points)] = 0  # scipy cannot reach every far tail
    masses = np.vstack([WEIGHTS[:, None] * stats.norm.pdf(z)] * 2)
    return points, masses / masses.sum()
