"""A few thousand draws, as a check on an expansion that seems good.

An expansion sees T only near F. It cannot know of a second root, or of a steep step a few standard
errors away. A pilot is too small to measure a small error, but it can disprove one.
"""

import numpy as np
from scipy.special import ndtr, rel_entr

from ecf._checks import Array
from ecf._toolkit.series.kinds import Approximation

_SCORES = np.linspace(-5, 5, 201)  # at which the draws are counted
_SURPRISE = 12  # a count is so far out with a chance under exp(-12), by Chernoff's bound


def checked_by(draws: Array, expansion: Approximation) -> Approximation:
    """The expansion, with the error that the draws show if its own cannot explain them.

    A draw of NaN, at which T is not defined, is one that the expansion should not have had.
    """
    x = expansion.dist.quantile(_SCORES)
    x = x + expansion.dist.place.rounding(x)
    expected = np.append(ndtr(expansion.dist.score(x)), 1)
    seen = np.searchsorted(np.sort(draws), np.append(x, np.inf), "right") / len(draws)

    # Of the chances that the stated error allows, the nearest to each share that was seen.
    allowed = np.clip(seen, expected - expansion.error, expected + expansion.error)
    surprise = len(draws) * (rel_entr(seen, allowed) + rel_entr(1 - seen, 1 - allowed))
    if surprise.max() < _SURPRISE:
        return expansion
    doubt = f"a pilot of {len(draws):,} samples disagrees with the expansion"
    return expansion._replace(error=float(abs(seen - expected).max()), doubt=doubt)
