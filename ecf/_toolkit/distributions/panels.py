"""Gauss-Legendre nodes on the *panels* between knots, halved until every integral has settled.

A panel's error is read from the Legendre series of the integrand through its 20 nodes: if the last
two coefficients are small, the integrand is resolved there. The integrals that are watched are
those of 1, of each integrand g, and of its highest power g**p.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ecf._checks import EPSILON, Array
from ecf._expressions import integer_power

from .density import Density
from .rules import TINY, TOLERANCE, Integrands, Rule, refuse
from .tails import UNKNOWN

# Places on (-1, 1), and their weights.
_NODE_COUNT = 20
_NODES = legendre.leggauss(_NODE_COUNT)
_ROUGH_NODES = legendre.leggauss(6)
# Takes a panel's terms to the last two coefficients of their Legendre series.
_TO_LAST_COEFFICIENTS = 2 * _NODE_COUNT * legendre.legvander(_NODES[0], _NODE_COUNT - 1)[:, -2:]

_MASSLESS = 1e-14  # a node this light may be dropped, if rounding has put it on a singularity
_NOISE = 8 * EPSILON  # features have size 1, so this is rounding error, which no panel resolves

# When to stop halving.
_PATIENCE = 1500  # panels, past which a round of halving must help
_HELPS = 0.8  # it helps if it cuts the error by this factor
_MOST_PANELS = 200_000  # a bound on memory
_MOST_ROUNDS = 400  # a bound on time
_NARROWEST = 64 * EPSILON  # beside its place: a narrower panel has too few floats for its nodes

# How a pole shows.
_POINT = 1e-9  # an error that stays in panels this narrow is that of a pole
_SPECK = 1e-50  # so is a share of the integral in these, near which a power overflows
_SOUND = 1e-6  # but only if the density's own integral is this good


class _Panels(NamedTuple):
    """Every array is (dists, panels, ...). The integrals are in the order of `_terms`."""

    start: Array
    width: Array
    points: Array  # (dists, panels, nodes)
    masses: Array
    errors: Array  # (dists, panels, integrals)
    sizes: Array  # the integrals of the absolute values

    def relative(self, amounts: Array) -> Array:
        """Each panel's error or size, as a share of the whole integral's size."""
        whole_sizes = self.sizes.sum(1, keepdims=True)
        return np.nan_to_num(amounts / (whole_sizes + TINY))


def rough_rule(density: Density, knots: Array) -> Rule:
    """A few nodes on each panel, with no estimate of the error."""
    return _gauss_legendre(density, knots[:, :-1], np.diff(knots), _ROUGH_NODES)


def refined_rule(density: Density, knots: Array, integrands: Integrands) -> Rule:
    """Halve the worst panels of each distribution until every integral has settled."""
    panels = _panels(density, knots[:, :-1], np.diff(knots), integrands)
    earlier_total = np.inf
    for _ in range(_MOST_ROUNDS):
        can_be_halved = panels.width > _NARROWEST * abs(panels.start)
        largest = panels.relative(panels.errors).max(2)  # (dists, panels)
        errors = np.where(can_be_halved, largest, 0)
        count = (errors > TOLERANCE).sum(1).max()
        total = errors.sum()
        # Halving halves the error at a jump, but does nothing for rounding error.
        is_futile = errors.shape[1] > _PATIENCE and total > _HELPS * earlier_total
        if count == 0 or is_futile or errors.size > _MOST_PANELS:
            break
        worst = np.argsort(-errors, 1)[:, :count]
        panels = _halved(density, panels, worst, integrands)
        earlier_total = total

    relative_errors = panels.relative(panels.errors)
    _refuse_poles(panels, relative_errors)
    error = float(relative_errors.sum(1).max())
    masses = panels.masses.reshape(len(knots), -1)
    points = panels.points.reshape(1, *masses.shape)
    return Rule(points=points, masses=masses, error=error)


def _refuse_poles(panels: _Panels, relative_errors: Array) -> None:
    """Refuse an integral whose error no halving could drive out of one point."""
    error_of_density = relative_errors.sum(1)[:, 0].max()
    if error_of_density < _SOUND:
        width = panels.width[..., None]
        doubts = np.where(width < _SPECK, panels.relative(panels.sizes), relative_errors)
        at_a_point = np.where(width < _POINT, doubts, 0).sum(1)  # (dists, integrals)
        of_g = at_a_point[:, 1::2]
        of_power = at_a_point[:, 2::2]
        refuse(np.maximum(of_g, of_power).T > UNKNOWN, "does not converge, as at a pole")


def _gauss_legendre(
    density: Density, start: Array, width: Array, nodes: tuple[Array, Array]
) -> Rule:
    places, weights = nodes
    half = width[..., None] / 2
    y = (start[..., None] + half * (1 + places)).reshape(len(start), -1)
    dy = (half * weights).reshape(y.shape)
    return Rule(points=density.line.point(y)[None], masses=density(y) * dy)


def _panels(density: Density, start: Array, width: Array, integrands: Integrands) -> _Panels:
    """The panels with these starts and widths, both (dists, panels)."""
    points, masses, _ = _gauss_legendre(density, start, width, _NODES)
    values = integrands.values(points)
    is_lost = ~np.isfinite(values).all(0) & (masses < _MASSLESS)
    masses[is_lost] = 0
    values[is_lost | (abs(values) < _NOISE)] = 0

    terms = _terms(values, masses, integrands)
    errors, sizes = _errors_and_sizes(terms.reshape(len(terms), start.size, _NODE_COUNT))
    by_panel = (*start.shape, -1)
    return _Panels(
        start=start,
        width=width,
        points=points.reshape(by_panel),
        masses=masses.reshape(by_panel),
        errors=errors.T.reshape(by_panel),
        sizes=sizes.T.reshape(by_panel),
    )


def _terms(values: Array, masses: Array, integrands: Integrands) -> Array:
    """The masses times 1, g_0, g_0**p_0, g_1, g_1**p_1, ..., as (integrals, dists, nodes)."""
    terms = np.empty((1 + 2 * len(values), *masses.shape))
    terms[0] = masses
    for k, (g, power) in enumerate(zip(values, integrands.powers)):
        terms[2 * k + 1] = masses * g
        terms[2 * k + 2] = masses * integer_power(g, max(int(power), 1))
    if not np.isfinite(terms.sum()):  # a power overflows, far out
        terms[~np.isfinite(terms) & (masses < _MASSLESS)] = 0
    return terms


def _errors_and_sizes(terms: Array) -> tuple[Array, Array]:
    """Both (integrals, panels), from terms (integrals, panels, nodes), which are overwritten."""
    # A product with ones is quicker than a sum over a short axis.
    last = np.abs(terms @ _TO_LAST_COEFFICIENTS) @ np.ones(2)
    sizes = np.abs(terms, out=terms) @ np.ones(_NODE_COUNT)
    # The rule has twice the degree of the series, so small last terms overstate its error.
    errors = last * np.minimum(1, np.sqrt(last / (sizes + TINY)))
    return errors, sizes


def _halved(density: Density, panels: _Panels, chosen: Array, integrands: Integrands) -> _Panels:
    """The left half of a chosen panel takes its place, and the right half goes at the end."""
    each_row = np.arange(len(chosen))[:, None]
    start = panels.start[each_row, chosen]
    half = panels.width[each_row, chosen] / 2
    halves = _panels(density, np.hstack([start, start + half]), np.tile(half, 2), integrands)

    def spliced(old: Array, new: Array) -> Array:
        left, right = np.split(new, 2, axis=1)
        whole = np.concatenate([old, right], 1)
        whole[each_row, chosen] = left
        return whole

    return _Panels(
        start=spliced(panels.start, halves.start),
        width=spliced(panels.width, halves.width),
        points=spliced(panels.points, halves.points),
        masses=spliced(panels.masses, halves.masses),
        errors=spliced(panels.errors, halves.errors),
        sizes=spliced(panels.sizes, halves.sizes),
    )
