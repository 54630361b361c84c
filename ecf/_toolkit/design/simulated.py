"""A distribution made from simulated values of a statistic.

The budget of a simulated distribution is a count of variates and never a time, and the default
seed is fixed. So the distribution is the same on every call and every machine.

If some value recurs, the statistic has atoms, and the distribution is the empirical one. Otherwise
it is a curve through the empirical quantiles, on the log or logit scale if the range has ends.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import sympy
from scipy.special import kolmogi, ndtri

from ecf._checks import Array
from ecf._expressions import Expectation
from ecf._simulation import simulated_batches
from ecf._toolkit.distributions.families import FromMoments
from ecf._toolkit.distributions.layout import Layout
from ecf._toolkit.engine.program import compiled
from ecf._toolkit.series.kinds import POINT, TOO_FINE, Approximation, Placement, on_values
from ecf._toolkit.series.scales import unbounded
from ecf._toolkit.series.tabulated import smoothed, table_of_draws
from ecf.designs import Design
from ecf.functionals import is_function_of_means

from .arrays import weighted_count
from .pilot import checked_by
from .simulation import with_progress_bar
from .sums import independent_parts

_BUDGET = 30_000_000  # variates, or their worth in other work: a second or two
_MOST_SAMPLES = 100_000  # their error is under half a percentage point
FEWEST_SAMPLES = 500  # fewer are 7 points out, and show little of a tail
_FEWEST_IF_ASKED = 10_000  # enough for no warning
_MOST_IF_ASKED = 30 * _BUDGET  # about a minute
MOST_SIZE = 10**7  # of a size that is given: its draws take most of a gigabyte to sort and smooth
_MOST_FOR_SIZE = 1000 * _BUDGET  # about half an hour
_PILOT_BUDGET = _BUDGET // 60
_PILOT_SAMPLES = 20_000  # at most
_PATIENCE = 3.0  # seconds before a simulation shows its progress
_KOLMOGOROV = kolmogi(0.02)  # over sqrt(draws), an empirical cdf errs by less 49 times in 50

# What other work is worth in variates, each rounded from timings.
_INTEGRAND = 1 / 6  # one value of an integrand, or of a kernel at one pair
_NEWTON = 20  # solving evaluates them this often for each unknown,
_NO_ROOT = 30  # and this many times more in a batch where some sample has no root
_SEARCH = 50_000  # a variate that scipy finds by inverting a cdf numerically

_AT_ONCE = 2**16  # observations; few, so that no batch overspends by much

_RECURS = 5  # times; by chance, a float is drawn less often than this
_FEW_FLOATS = 100  # too few to draw a curve through
_LAST_DRAWS = 10  # fewer than this in a tail do not give its probability within a factor of 2
_NOISE = 0.7  # over sqrt(draws): how far an empirical cdf strays between two knots
_STRIDE = 128  # between the first knots, which makes 17 of them


@dataclass(frozen=True)
class Simulation:
    """Samples of T under a design. With no `size`, the budget says how many."""

    T: sympy.Expr
    design: Design
    layout: Layout | None
    size: int | None
    rng: np.random.Generator

    @cached_property
    def _unknowns(self) -> int:
        return 0 if is_function_of_means(self.T) else compiled((self.T,), 0).unknowns

    @cached_property
    def cost(self) -> float:
        """That of one sample, in variates. It is infinite if the design cannot be simulated."""
        if self.layout is None:
            return np.inf
        variates = 0
        for batch in self.layout.batches:
            for part in independent_parts(batch.family):
                if isinstance(part, FromMoments):
                    return np.inf
                each = part.dimension if part.has_quick_draws else _SEARCH
                variates += int(batch.counts.sum()) * each
        values = sum(_values_in(mean, self.layout) for mean in self.T.atoms(Expectation))
        passes = max(1, _NEWTON * self._unknowns)
        return variates + _INTEGRAND * values * passes

    @property
    def is_affordable(self) -> bool:
        return _BUDGET / self.cost >= FEWEST_SAMPLES

    def piloted(self, expansion: Approximation) -> Approximation:
        """An expansion that would be kept, checked against a few samples if those are cheap."""
        count = min(int(_PILOT_BUDGET / self.cost), _PILOT_SAMPLES)
        if count < FEWEST_SAMPLES or not self._would_keep(expansion):
            return expansion
        # The seed is its own, so that the choice of method does not depend on the user's.
        batches = self._batches(count, np.random.default_rng(1))
        return checked_by(np.concatenate(list(batches)), expansion)

    def _would_keep(self, expansion: Approximation) -> bool:
        """If it is good to a point, and to the least tail that a given size would resolve."""
        enough = POINT if self.size is None else min(POINT, _LAST_DRAWS / self.size)
        return expansion.error - expansion.left_out <= enough

    def instead_of(self, expansion: Approximation) -> Approximation:
        """The expansion if it is good enough, or better than a simulation within the budget."""
        place = expansion.dist.place
        if self._would_keep(expansion):
            return expansion
        if self.size is not None:
            return self.distribution(place)
        curable = expansion.error - expansion.left_out
        if self.is_affordable and _BUDGET / self.cost >= (_KOLMOGOROV / curable) ** 2:
            found = self.distribution(place, FEWEST_SAMPLES)
            # Equations without a root may have left it too few samples to be the better.
            if found.error - found.left_out <= curable + found.left_out:
                return found
        is_impossible = self.cost == np.inf
        why = "Moments cannot be simulated" if is_impossible else "simulation is past its budget"
        return expansion._replace(doubt=f"{expansion.doubt}, and {why}")

    def check_possible(self) -> None:
        if self.cost == np.inf:
            raise ValueError(
                "a design given by Moments cannot be simulated; give its distributions"
            )

    def distribution(self, place: Placement, fewest: int = _FEWEST_IF_ASKED) -> Approximation:
        """From the given number of samples, or as many as the budget allows but at least so few."""
        self.check_possible()
        if self.size is None:
            self._check_cost(fewest, _MOST_IF_ASKED, 'Give a smaller size, or use method="auto".')
            affordable = max(fewest, _BUDGET / self.cost)
            draws = self._draws(min(int(affordable), _MOST_SAMPLES), affordable)
        else:
            self._check_cost(self.size, _MOST_FOR_SIZE, "Give a smaller size, or none.")
            draws = self._draws(self.size, affordable=np.inf)
        return _from_draws(draws, place)

    def _check_cost(self, count: int, limit: int, advice: str) -> None:
        if count * self.cost > limit:
            raise ValueError(
                f"{count:,} samples of this design cost as much as {count * self.cost:.2g} "
                f"variates, past the limit of {limit:.0e}. {advice}"
            )

    def _batches(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        return (
            batch[:, 0] for batch in simulated_batches(self.design, [self.T], count, rng, _AT_ONCE)
        )

    def _draws(self, count: int, affordable: float) -> Array:
        """So many, or fewer if equations without a root use up what can be afforded."""
        batches = self._batches(count, self.rng)
        if sys.stderr is not None and (self.size is not None or sys.stderr.isatty()):
            batches = with_progress_bar(batches, count, delay=_PATIENCE)
        penalty = _NO_ROOT if self._unknowns else 1
        draws = []
        for batch in batches:
            draws.append(batch)
            affordable -= len(batch) * (penalty if np.isnan(batch).any() else 1)
            if affordable <= 0:
                break
        return np.concatenate(draws)


def _values_in(mean: Expectation, layout: Layout) -> int:
    """One for each observation or, in a kernel, for each pair."""
    _, *groups = mean.args
    return prod(weighted_count(layout, group) for group in groups)


def _from_draws(draws: Array, place: Placement) -> Approximation:
    """NaN stands for a sample at which T is not defined. With no expansion, the sd is infinite."""
    defined = np.sort(np.clip(draws[~np.isnan(draws)], *place.bounds))
    count = len(defined)
    if count <= 2 * _LAST_DRAWS:
        raise ValueError(
            f"T is not defined at {len(draws) - count:,} of {len(draws):,} simulated samples, "
            "so it has no distribution to speak of; try a larger n"
        )
    if place.sd == np.inf:
        place = place._replace(sd=_any_spread(defined))
    has_atoms = _has_atoms(defined, place)
    place = _about_bulk(defined, place, has_atoms)
    reach = -float(ndtri(_LAST_DRAWS / count))
    masses = np.full(len(draws), 1 / len(draws))
    method = f"simulation of {len(draws):,} samples"
    found = on_values(place, draws, masses, method, is_ragged=True)
    if not has_atoms:
        table = table_of_draws(defined, reach, noise=_NOISE / np.sqrt(count))
        dist, misfit = smoothed(table, place, unbounded(place.ends), _STRIDE)
        found = found._replace(dist=dist, error=found.left_out)
        found = found.with_more_error(max(misfit - table.noise, 0), TOO_FINE)
    doubt = "the simulation has too few samples, and needs a larger size"
    return found._replace(reach=reach).with_more_error(_KOLMOGOROV / count**0.5, doubt)


def _any_spread(draws: Array) -> float:
    """The interquartile range of sorted draws, or failing that their range, or 1."""
    quarter = len(draws) // 4
    spreads = [draws[-quarter] - draws[quarter], draws[-1] - draws[0], 1.0]
    return next(spread for spread in spreads if spread > 0)


def _spread(draws: Array, place: Placement) -> float:
    """That of sorted draws, or the first-order one if it is less."""
    return min(draws[-_LAST_DRAWS] - draws[_LAST_DRAWS], place.sd)


def _has_atoms(draws: Array, place: Placement) -> bool:
    """Whether some value recurs more often than the spacing of floats explains."""
    spread = _spread(draws, place)
    median = draws[len(draws) // 2]
    if spread <= _FEW_FLOATS * np.spacing(abs(median)):  # a constant, but for rounding
        return True
    # There are many draws to a float if T is far from 0.
    per_float = len(draws) * np.spacing(abs(median)) / spread
    _, counts = np.unique(draws, return_counts=True)
    return counts.max() >= _RECURS * (1 + per_float)


def _about_bulk(draws: Array, place: Placement, has_atoms: bool) -> Placement:
    """T(F) and the first-order spread can be far from the bulk of a small sample's values."""
    count = len(draws)
    lower, median, upper = draws[[count // 4, count // 2, 3 * count // 4]]
    spread = _spread(draws, place) if has_atoms else upper - lower
    return Placement(centre=median, sd=spread if spread > 0 else place.sd, bounds=place.bounds)
