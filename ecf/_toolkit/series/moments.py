"""The moments of a distribution that was made here, and whether to believe them.

Every such distribution has all its moments, since its tails are cut short. The statistic may not.
"""

import numpy as np

from ecf._checks import Array

from .kinds import Approximation, Atoms, Smooth

_FAR = 5.0  # a normal score
_FAR_SHARE = 0.005  # the part of a moment that may lie past it
_UNSEEN_SHARE = 0.05  # and the part that may lie past the reach of a simulation


def doubt_of_moment(found: Approximation, order: int) -> str | None:
    """Why the statistic's moment may be infinite or far from this distribution's, if it may."""
    subject = f"the moment of order {order}"
    is_bounded = np.isfinite(found.dist.place.bounds).all()
    if order > found.finite_moments.highest and not is_bounded:
        return f"{subject} may not exist: {found.finite_moments.reason}"
    if _lies_in_far_tails(found, order):
        doubt = f"{subject} depends on tails too far out to follow"
        return f"{doubt}. The true one may be much larger, or may not exist"
    return None


def _lies_in_far_tails(found: Approximation, order: int) -> bool:
    score = min(found.reach, _FAR)
    share = _FAR_SHARE if found.reach > _FAR else _UNSEEN_SHARE
    of_y = found.dist.standardized()
    low, high = of_y.quantile(np.array([-score, score]))

    def size(y: Array) -> Array:
        return abs(y) ** order

    def size_if_far(y: Array) -> Array:
        return np.where((y < low) | (y > high), size(y), 0)

    return of_y.integral(size_if_far) > share * of_y.integral(size)


def lettered_moments(dist: Smooth | Atoms, letters: str) -> list[float]:
    """Those of "mvsk" that are named. They are found for y, so a far centre costs no digit."""
    place = dist.place
    of_y = dist.standardized()
    mean = of_y.integral(lambda y: y)

    def central_moment(r: int) -> float:
        # numpy's float gives NaN, and no exception, for the skewness of a constant.
        return np.float64(of_y.integral(lambda y: (y - mean) ** r))

    ways = {
        "m": lambda: place.centre + place.sd * mean,
        "v": lambda: place.sd**2 * central_moment(2),
        "s": lambda: central_moment(3) / central_moment(2) ** 1.5,
        "k": lambda: central_moment(4) / central_moment(2) ** 2 - 3,
    }
    return [way() for letter, way in ways.items() if letter in letters]
