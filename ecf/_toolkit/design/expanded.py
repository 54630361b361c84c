"""The coefficients from which a distribution is made: to a given order, or as far as they go."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy

from ecf._checks import held_warnings
from ecf._expressions import Expectation
from ecf._toolkit.distributions.integration import Fitted, expand_at
from ecf._toolkit.engine.contraction import MAX_KERNEL_ORDER, ScaledCoefficients
from ecf._toolkit.engine.faults import OutOfReach
from ecf._toolkit.language.ranges import WHOLE_LINE, Bounds
from ecf._toolkit.series.kinds import Approximation, FiniteMoments, Placement
from ecf._toolkit.series.pearson import BEST_ORDER, as_table, fitted
from ecf.cumulants import FLAT, Key
from ecf.designs import Design
from ecf.series import normal_density, scaled_terms

from .arrays import has_points, layout_of
from .coefficients import coefficients
from .contracted import found_at, unscaled
from .weights import LargestShare, largest_share

PAPER_ORDER = 3
_MAX_KERNEL_POINTS = 1000  # for the terms of order 4, whose cost is the cube of the points
_EXTRAPOLATED = 1 / 3  # the share of the gap between two grids that extrapolation adds
_FEW_MOMENTS = "the observations have too few moments that are known to be finite"


class NoVariation(ValueError):
    """T does not vary to first order: a21 = 0."""


class Expanded(NamedTuple):
    """The coefficients to some order."""

    order: int
    a: Mapping[Key, float]
    sd: float  # to first order
    scaled: Mapping[Key, float]  # A_rj / n**(j - r/2)
    quadrature_error: dict[Key, float] | None = None
    largest: LargestShare = LargestShare()
    finite_moments: FiniteMoments = FiniteMoments()

    @property
    def centre(self) -> float:
        """T(F)."""
        return self.a[1, 0]

    def fitted(self, bounds: Bounds = WHOLE_LINE) -> Approximation:
        place = Placement(centre=self.centre, sd=self.sd, bounds=bounds)
        table = as_table(self.scaled, min(self.order, BEST_ORDER))
        return fitted(place, table).with_least_error(self._error_of_grid())

    def _error_of_grid(self) -> float:
        """How far a kernel's grid may move the cdf, through the centre and the variance."""
        if self.quadrature_error is None:
            return 0.0
        shift = self.quadrature_error[1, 0] / self.sd
        stretch = self.quadrature_error[2, 1] / self.a[2, 1] / 2
        return _EXTRAPOLATED * float([shift, stretch] @ normal_density(np.array([0, 1])))


def to_order(T: sympy.Expr, design: Design, order: int, *, quick: bool = False) -> Expanded:
    """With `quick`, a kernel's terms of order 4, which are small, come from a coarser grid."""
    if not has_points(design):
        return _from_moments(T, design, order)
    fits = expand_at(layout_of(design), (T,), order)
    if not (quick and order > PAPER_ORDER and _has_kernel(T)):
        return _from_fits(fits, order, design.n)

    found = _from_fits(fits, PAPER_ORDER, design.n)
    coarse = fits[len(fits) // 2]
    if sum(block.points for block in coarse.measure.blocks) > _MAX_KERNEL_POINTS:
        return found
    on_coarse_grid, _ = found_at([coarse], order)
    return found._replace(order=order, scaled={**_scaled(on_coarse_grid, design.n), **found.scaled})


def _from_moments(T: sympy.Expr, design: Design, order: int) -> Expanded:
    """For vector moments, which no set of points stands for."""
    a = {key: float(value) for key, value in coefficients(T, design, order).items()}
    sd = np.sqrt(a[2, 1] / design.n)
    return Expanded(order=order, a=a, sd=sd, scaled=scaled_terms(a, design.n))


def _from_fits(fits: list[Fitted], order: int, n: int) -> Expanded:
    found, error = found_at(fits, order, n=n)
    if found.is_flat[0]:
        raise NoVariation(FLAT)
    return Expanded(
        order=order,
        a=unscaled(found),
        sd=float(found.scale[0] * np.sqrt(found.a[2, 1][0] / n)),
        scaled=_scaled(found, n),
        quadrature_error=error,
        largest=largest_share(found, fits[0], n),
    )


def _has_kernel(T: sympy.Expr) -> bool:
    return any(len(mean.args) > 2 for mean in T.atoms(Expectation))


def _scaled(found: ScaledCoefficients, n: int) -> dict[Key, float]:
    return scaled_terms({key: value[0] for key, value in found.a.items()}, n)


def fullest(T: sympy.Expr, design: Design) -> tuple[Expanded, list[str]]:
    """The highest order that works, and its warnings. Past the paper's order it must have none."""
    order = MAX_KERNEL_ORDER if _has_kernel(T) else BEST_ORDER
    moments = FiniteMoments()
    while True:
        try:
            with held_warnings() as doubts:
                found = to_order(T, design, order, quick=True)
            if order <= PAPER_ORDER or not doubts:
                return found._replace(finite_moments=moments), doubts
        except OutOfReach as refusal:
            if order == 1:
                raise _without_any_order(refusal) from None
            if refusal.highest_order is not None:  # it has tried the orders between
                order = min(order, max(refusal.highest_order, 1) + 1)
                moments = FiniteMoments(highest=refusal.highest_order + 1, reason=_FEW_MOMENTS)
        except ValueError:  # T is undefined or not smooth, which a lower order would only hide
            if order <= PAPER_ORDER:
                raise
        order -= 1


def _without_any_order(refusal: OutOfReach) -> ValueError:
    if refusal.highest_order != 0:
        return refusal
    return ValueError(f"even a normal limit needs a variance, and {refusal}")
