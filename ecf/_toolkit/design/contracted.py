"""From the engine's expansion at a design to its coefficients, in floats."""

from collections.abc import Sequence

import numpy as np

from ecf._checks import Array, quietly, warn
from ecf._toolkit.distributions.integration import Fitted, richardson
from ecf._toolkit.engine import contraction
from ecf._toolkit.engine.contraction import ScaledCoefficients
from ecf._toolkit.engine.faults import OutOfReach
from ecf.cumulants import Key

OUT_OF_RANGE = "the coefficients overflow or underflow; rescale the data, or lower the order"
_COARSE = 0.1  # of the spread: a grid's error that would move the cdf by a few percentage points


@quietly()
def found_at(
    fits: Sequence[Fitted], order: int, mix: Sequence[float] = (1,), n: int = 1
) -> tuple[ScaledCoefficients, dict[Key, float] | None]:
    """Coefficients of a linear combination of the fitted functionals, and their grid error.

    `n` serves only to judge that error beside the spread of the statistic.
    """
    if fits[0].expansion.program.kernels:
        contraction.check_kernel_order(order)
    results = [contraction.contract(fit.expansion, fit.measure, order, mix=mix) for fit in fits]
    for fit, found in zip(fits, results):
        found.a[1, 0] = sum(m * fit.expansion.value(k) for k, m in enumerate(mix)) / found.scale
    best = results[0]
    if not np.isfinite(list(best.a.values())).all():
        raise OutOfReach(OUT_OF_RANGE)
    if not best.is_flat[0]:
        contraction.warn_of_conditioning(fits[0].expansion.condition, order)
        contraction.warn_of_rounding(best.variance, fits[0].measure.rounding)
    if best.is_flat[0] or len(results) == 1:
        return best, None

    a, error = _extrapolated(results)
    _warn_of_coarse_grid(error, best.variance, n)
    return best._replace(a=a), unscaled(best._replace(a=error))


def _extrapolated(grids: list[ScaledCoefficients]) -> tuple[dict[Key, Array], dict[Key, Array]]:
    """Of a kernel's three grids, the two finest give the coefficients, and all three the error."""
    finest = grids[0]
    a = {}
    error = {}
    for r, j in finest.a:
        fine, half, quarter = (grid.a[r, j] * (grid.scale / finest.scale) ** r for grid in grids)
        a[r, j] = richardson(fine, half)
        error[r, j] = np.maximum(abs(fine - half), abs(half - quarter) / 2)
    return a, error


def _warn_of_coarse_grid(error: dict[Key, Array], variance: Array, n: int) -> None:
    in_centre = error[1, 0] / np.sqrt(variance / n)
    in_variance = error[2, 1] / variance
    worst = max(in_centre[0], in_variance[0])
    if worst > _COARSE:
        warn(
            f"the grid for this kernel is coarse: its error may reach {worst:.0%} of the spread. "
            "See quadrature_error in the coefficients, and check with design.simulate."
        )


@quietly()
def unscaled(found: ScaledCoefficients) -> dict[Key, float]:
    """The coefficients of T itself, from those of T / scale."""
    return {(r, j): float((a * found.scale**r)[0]) for (r, j), a in found.a.items()}
