"""The warning that a few observations dominate a statistic."""

from typing import NamedTuple

import numpy as np

from ecf._checks import warn
from ecf._toolkit.distributions.integration import Fitted
from ecf._toolkit.engine.contraction import ScaledCoefficients

DOMINANT = 0.25  # of the variance; calibrated
_UNFAIR = 3  # times an equal share; less than this says only that the sample is small


class LargestShare(NamedTuple):
    """That of one observation in the first-order variance, by its weight and its spread alike."""

    share: float = 0.0
    among: float = 1.0  # the number of observations that have any


def largest_share(found: ScaledCoefficients, fit: Fitted, n: int) -> LargestShare:
    parts = found.variance_parts[0]  # of each set of like observations
    counts = n * fit.measure.share[0]
    share = np.max(parts / counts) / parts.sum()
    return LargestShare(share=float(share), among=float(counts[parts > 0].sum()))


def warn_of_dominance(largest: LargestShare) -> None:
    if largest.share > max(DOMINANT, _UNFAIR / largest.among):
        warn(
            f"a few observations dominate: one carries {largest.share:.0%} of the variance, so an "
            "expansion in n may be poor. Check it by simulation."
        )
