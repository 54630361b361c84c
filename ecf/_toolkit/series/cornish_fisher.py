"""The distribution of a chosen order: Cornish and Fisher's quantile, kept increasing and in range.

`from_cumulants` gives it for cumulants that the user knows.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ecf._checks import Array, as_count, as_finite, as_floats, quietly
from ecf._toolkit.language.ranges import WHOLE_LINE, Bounds
from ecf.cumulants import Coefficients, Key
from ecf.series import Series, Terms, scaled_terms

from .kinds import NEGLIGIBLE, Approximation, Placement, Smooth, distance
from .monotone import Increasing, kept_rising
from .pearson import BEST_ORDER, as_table, fitted
from .pearson_curves import fifth_cumulant, gamma_kurtosis, sixth_cumulant
from .result import Distribution

GivenBounds = tuple[float | None, float | None]

_MAX_ORDER = 15  # the exact arithmetic of more terms takes seconds
_TELLING = 7.0  # past this normal score a probability is 0 or 1 for every purpose
_LARGE_TERM = 0.4  # in standard deviations; calibrated


def of_order(g: list[Polynomial], place: Placement, best: Approximation) -> Approximation:
    """z + g_1(z) + g_2(z) + ... It errs by its distance from the best, plus the error of that."""
    order = len(g)
    z = Polynomial([0, 1])
    curve = kept_rising(sum(g, start=z))
    name = "the Cornish-Fisher series" if order > 1 else "the normal approximation"
    found = Approximation(
        dist=Smooth(place=place, curve=curve),
        error=best.error,
        method=f"order {order}, {name}",
        doubt=best.doubt,
        fault_at=partial(_fault_at, g, curve),
    )
    doubt = f"the series of order {order} is diverging, or stops too soon"
    return found.with_more_error(distance(found.dist, best.dist), doubt)


def _fault_at(g: list[Polynomial], curve: Increasing, z: Array) -> str | None:
    """What is wrong at these scores: a far quantile can be poor though `error` is small."""
    z = z[abs(z) < _TELLING]
    series = f"the series of order {len(g)}"
    unaltered = z + sum(g_r(z) for g_r in g)
    is_altered = ~np.isclose(curve(z), unaltered, rtol=NEGLIGIBLE, atol=NEGLIGIBLE)
    if is_altered.any():
        p = ndtr(z[is_altered][0])
        return f"{series} is not monotone, or nearly flat, between the median and p = {p:.4g}"
    is_large = abs(g[-1](z)) > _LARGE_TERM * np.maximum(1, abs(z))
    if is_large.any():
        p = ndtr(z[is_large][0])
        return f"{series} is diverging, with a last term that is not small, at p = {p:.4g}"
    return None


def checked_bounds(given: GivenBounds, centre: float) -> Bounds:
    ends = as_floats(given, "bounds")
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"bounds must be a pair (low, high) with low < high; got {given!r}")
    if centre <= ends[0] or centre >= ends[1]:
        raise ValueError(f"bounds must have the centre, {centre:.6g}, between them; got {given!r}")
    low, high = np.where(np.isnan(ends), WHOLE_LINE, ends).tolist()  # None was read as NaN
    return Bounds(low=low, high=high)


@quietly()
def from_cumulants(
    cumulants: ArrayLike, order: int | None = None, *, bounds: GivenBounds = (None, None)
) -> Distribution:
    """The distribution with given cumulants, the r-th being taken to be of order n**(1 - r/2).

    It is Cornish and Fisher's. Its `error` comes from the given cumulants alone, so it takes the
    later ones to follow suit: two cumulants give the normal distribution, with next to no error.

    Parameters
    ----------
    cumulants : array_like
        The mean, the variance, the third cumulant and so on.
    order : int, optional
        Order k uses k + 1 cumulants. By default all are used; the limit is 15.
    bounds : (low, high), optional
        The range of the distribution. None stands for no end.

    Returns
    -------
    Distribution

    Examples
    --------
    >>> import ecf
    >>> chi_square_10 = ecf.from_cumulants([10, 20, 80, 480, 3840])
    >>> print(round(chi_square_10.sf(18.307), 4))
    0.05
    """
    kappa = _checked_cumulants(cumulants)
    order = _checked_order(order, most=len(kappa) - 1)

    # With n = 1, the r-th cumulant is a_(r, r-1). Those past the order serve to judge the error.
    needed = kappa[: max(order, BEST_ORDER) + 1]
    a = {(r, r - 1): kappa_r for r, kappa_r in enumerate(needed, start=1)}
    centre = a[1, 0]
    place = Placement(centre=centre, sd=a[2, 1] ** 0.5, bounds=checked_bounds(bounds, centre))
    scaled = scaled_terms(a, n=1)
    terms = Terms.of(scaled, order)
    best = fitted(place, as_table(_completed(scaled), BEST_ORDER))

    found = of_order(terms.g, place, best)
    series = Series(place.centre, place.sd, terms)
    used = Coefficients({(r, j): value for (r, j), value in a.items() if j <= order}, order)
    return Distribution(found, series, used, n=1, title="from cumulants")


def _checked_cumulants(cumulants: ArrayLike) -> list[float]:
    k = as_finite(cumulants, "cumulants")
    if k.ndim != 1 or len(k) < 2:
        raise ValueError(f"cumulants must list the mean, the variance, ...; got shape {k.shape}")
    if k[1] <= 0:
        raise ValueError(f"cumulants: the variance, at position 1, must be positive; got {k[1]}")
    return k.tolist()


def _checked_order(order: int | None, most: int) -> int:
    order = as_count(most if order is None else order, "order", 1, _MAX_ORDER)
    if order > most:
        needs = f"order {order} needs {order + 1} cumulants"
        raise ValueError(f"{needs}; the highest order that works is {most}")
    return order


def _completed(scaled: dict[Key, float]) -> dict[Key, float]:
    """A fourth cumulant that was not given is a gamma's, and a later one Pearson's."""
    skewness = scaled.get((3, 2), 0.0)
    kurtosis = scaled.get((4, 3), gamma_kurtosis(skewness))
    fifth = scaled.get((5, 4), fifth_cumulant(skewness, kurtosis))
    sixth = scaled.get((6, 5), sixth_cumulant(skewness, kurtosis))
    return {**scaled, (4, 3): kurtosis, (5, 4): fifth, (6, 5): sixth}
