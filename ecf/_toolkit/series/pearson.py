"""The Pearson fit: the best distribution that a table of cumulants supports, with its error.

The series for the cumulants converge long after Cornish and Fisher's polynomials have begun to
swing. So the first four cumulants are summed, and the distribution is Pearson's with those. Its
error is judged by how far the last two terms of the series move the cdf, and by how far the fifth
cumulant is from Pearson's. This is done on a few scales, and the one with the least error is kept.
All of that can vanish, as it does for a symmetric sum, so the error is no less than what the next
gaps show. If the series diverge on every scale, only their first terms are used, damped.

For the standard deviation of 40 exponentials, the fit on the statistic's own scale is 26 percentage
points out, and that on the scale of its square 0.1.

The rule is ours and not the paper's. Its constants and the forms of its damping are calibrated on
simulations, and the accuracy benchmark tests them. Tables are as in `scales`, and the distributions
themselves are in `pearson_curves`.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from ecf._checks import Array
from ecf.cumulants import Key
from ecf.series import normal_density

from .kinds import POINT, Approximation, Placement, Smooth
from .monotone import interpolated
from .pearson_curves import fifth_cumulant, gamma_kurtosis, quantiles, sixth_cumulant
from .scales import OWN_SCALE, Scale, candidates, cumulants_on, unbounded

BEST_ORDER = 5
_CAUTION = 0.8  # the error, as a share of the last terms; simulations mostly show far less
_DIVERGING = 4.8 * POINT  # past this error the damped first terms do better
_NEXT_TERM = 1 / 3  # a term that is out of reach, as a share of the two before it
_GAIN = 0.5  # another scale must cut the error by this factor
_NO_GAIN = 0.02 * POINT  # too little to leave a plainer scale for
_PROPORTIONAL = 0.3 * POINT  # up to which the later misfits move the cdf in proportion
_INTERPOLATION = 2e-7  # the error of a curve through a table of Pearson's quantiles

# Only two points give kurtosis + 2 = skewness**2. Series that begin to diverge pass close to that,
# so a fit must stay this far above it.
_MARGIN = 0.01
_DOUBTFUL_MARGIN = 1.2  # for a fit that is not good to a point

# The normal score to which a fit is followed.
_REACH = 7
_REACH_ON_ANOTHER_SCALE = 4  # which would magnify the far tails

# A change d in the r-th cumulant lowers the cdf at z by d He_{r-1}(z) phi(z) / r!. Axes (z, r - 1).
_Z = np.linspace(-3, 3, 25)
_EFFECTS = hermevander(_Z, 5) * normal_density(_Z)[:, None] / factorial(np.arange(1, 7))


def as_table(scaled: Mapping[Key, float], order: int) -> Array:
    """The table of y's cumulants to an order, from A_rj / n**(j - r/2)."""
    table = np.zeros((order + 2, order))
    table[2, 0] = 1
    for (r, j), term in scaled.items():
        k = 2 * j - r
        if k < order:
            table[r, k] = term
    return table


def _order(table: Array) -> int:
    return table.shape[1]


def fitted(place: Placement, table: Array) -> Approximation:
    """The distribution by the rule above."""
    if _order(table) == 1:
        dist = normal(place)
        return Approximation(
            dist=dist,
            error=sum(dist.leaks.values()),
            method="normal approximation",
            doubt="the terms past order 1 are out of reach",
        )
    if _order(table) > 2:
        summed = _summed(place, table)
        if summed is not None:
            return summed
    return _damped(place, table)


def normal(place: Placement) -> Smooth:
    return _pearson(place, OWN_SCALE, mean=0, sd=1, skewness=0, kurtosis=0)


def _pearson(
    place: Placement, scale: Scale, mean: float, sd: float, skewness: float, kurtosis: float
) -> Smooth:
    """Pearson's distribution with these moments on a scale."""
    reach = _REACH if scale == OWN_SCALE else _REACH_ON_ANOTHER_SCALE
    z = np.arange(-16 * reach, 16 * reach + 1) / 16
    u = mean + sd * quantiles(skewness, kurtosis, z)
    return Smooth(place=place, curve=interpolated(z, u), scale=scale)


def _summed(place: Placement, table: Array) -> Approximation | None:
    """The Pearson fit on the best scale, unless the series diverge on all."""
    best = None
    to_beat = _DIVERGING
    for scale in candidates(place.ends):
        found = _summed_on(scale, place, table, to_beat)
        if found is not None:
            best = found
            # Its own scale is favoured: only there does the fit keep T's mean and variance.
            gain = _GAIN if scale == OWN_SCALE else 1
            to_beat = found.error * gain - _NO_GAIN
    if best is None:
        return None
    on_scale = cumulants_on(cast(Smooth, best.dist).scale, table)
    return best.with_least_error(_later_misfits(on_scale) + _INTERPOLATION)


def _summed_on(
    scale: Scale, place: Placement, table: Array, to_beat: float
) -> Approximation | None:
    """The Pearson fit on one scale, if there is one and its error is less than `to_beat`."""
    on_scale = cumulants_on(scale, table)
    mean, variance, third, fourth = on_scale[1:5].sum(1)
    skewness = third / variance**1.5
    kurtosis = fourth / variance**2
    error = _error(on_scale)
    margin = _DOUBTFUL_MARGIN if error > POINT else _MARGIN * (1 + skewness**2)
    is_possible = variance > 0 and kurtosis + 2 - skewness**2 > margin
    if not (is_possible and error < to_beat):
        return None

    dist = _pearson(place, scale, mean, np.sqrt(variance), skewness, kurtosis)
    error += _CAUTION * sum(dist.leaks.values())  # which is known to be misplaced
    found = Approximation(
        dist=dist,
        error=error,
        method=f"Pearson fit, cumulants to order {_order(table)} on {scale.name}",
        doubt="the series have not quite settled",
    )
    return found if error < to_beat else None


def _movements(table: Array, variance: float = 1.0) -> list[float]:
    """For each k, the most that the terms of order n**(-k/2) in four cumulants move the cdf."""
    r = np.arange(1, 5)[:, None]
    standardized = table[1:5] / variance ** (r / 2)
    return abs(_EFFECTS[:, :4] @ standardized).max(0).tolist()


def _error(table: Array) -> float:
    """The movement of the cdf by the last two terms, and by a fifth cumulant not Pearson's."""
    # A variance that is itself diverging must not make the terms look small.
    movements = _movements(table, variance=min(table[2].sum(), 1))
    while len(movements) < BEST_ORDER:
        movements.append(_NEXT_TERM * (movements[-1] + movements[-2]))
    return float(_CAUTION * (movements[3] + movements[4] + _odd_misfit(table)))


def _odd_misfit(table: Array) -> float:
    """The movement of the cdf by the gap between the fifth cumulant and Pearson's."""
    if _order(table) <= 3:
        return 0.0  # the fifth cumulant comes with order 4
    gap = table[5, 3] - fifth_cumulant(skewness=table[3, 1], kurtosis=table[4, 2])
    return _movement_by(gap, r=5, proportional=POINT)


def _later_misfits(table: Array) -> float:
    """The same for the gaps that come next in size, since any one gap can vanish by chance."""
    if _order(table) <= 4:
        return 0.0  # the sixth cumulant comes with order 5
    skewness = table[3, 1]
    kurtosis = table[4, 2]
    sixth = abs(table[6, 4] - sixth_cumulant(skewness, kurtosis))
    sixth += abs(kurtosis - gamma_kurtosis(skewness)) ** 3  # its next term, which a gamma lacks

    # The fifth again, from the summed cumulants and not their leading terms.
    summed = table.sum(1) / table[2].sum() ** (np.arange(len(table)) / 2)
    fifth = summed[5] - fifth_cumulant(skewness=summed[3], kurtosis=summed[4])
    return max(_movement_by(fifth, 5, _PROPORTIONAL), _movement_by(sixth, 6, _PROPORTIONAL))


def _movement_by(gap: float, r: int, proportional: float) -> float:
    """That of the cdf, by a gap in the r-th cumulant. Up to some size it is in proportion."""
    movement = abs(gap * _EFFECTS[:, r - 1]).max()
    # A large gap comes from a far tail, which moves the cdf much less than in proportion.
    return proportional * np.log1p(movement / proportional)


def _damped(place: Placement, table: Array) -> Approximation:
    """A gamma from the first corrections, each damped so as to stay sensible when large."""
    scale = unbounded(place.ends)
    first = cumulants_on(scale, table[:, :3])
    mean, sd = _damped_mean_and_sd(bias=first[1, 1], widening=first[2, 2:].sum())
    skewness = first[3, 1] / (1 + 2 * abs(first[3, 1]))
    dist = _pearson(place, scale, mean, sd, skewness, gamma_kurtosis(skewness))

    movement = sum(_movements(first)[1:])
    error = min(movement, 2 * (movement * POINT) ** 0.5, 0.5)
    if _order(table) == 2:
        doubt = "the terms past order 2 are out of reach"
    else:
        doubt = "the series are diverging"
        error = max(error, _DIVERGING)
    method = f"gamma fit, damped first corrections on {scale.name}"
    return Approximation(dist=dist, error=error, method=method, doubt=doubt)


def _damped_mean_and_sd(bias: float, widening: float) -> tuple[float, float]:
    """From the first corrections to the mean 0 and to the variance 1."""
    if widening < 0:  # the first-order variance comes from samples too rare to be seen
        sd = (1 - widening) ** -0.25
        return bias * sd, sd
    # T has a long tail of its own, which says little of its bulk.
    sd = np.sqrt(1 + widening / (1 + widening) ** 2)
    damping = abs(bias) if widening == 0 else widening  # order 2 does not know the widening
    return bias / (1 + damping), sd
