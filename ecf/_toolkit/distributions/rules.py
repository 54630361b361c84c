"""Quadrature rules, and the functions that they are fitted to.

A *rule* is points and masses that stand for a distribution. Rules are made for many distributions
at once, so their arrays have an axis of *dists* before that of the nodes.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ecf._checks import Array

TOLERANCE = 1e-12  # the relative error aimed at
NEGLIGIBLE = 1e-17  # of an integrand's peak: below the last digit of its integral
TINY = 1e-295  # smaller numbers are about to lose digits to underflow

ArrayFunction = Callable[[Array], Array]


class Rule(NamedTuple):
    """For each of some distributions, E g(X) = sum of mass * g(point)."""

    points: Array  # (components, dists, nodes)
    masses: Array  # (dists, nodes)
    error: float = 0.0  # the worst relative error of the integrals that it was fitted to

    @property
    def node_count(self) -> int:
        return self.masses.shape[1]


def _no_functions(points: Array) -> Array:
    """The values of none, as (0, dists, nodes)."""
    return points[:0]


@dataclass(frozen=True)
class Integrands:
    """Functions g, each with the power p up to which E |g(X)|**p is needed. By default, none.

    They may differ from one distribution to the next. Each may be given several rows in turn, one
    for each component of a mixture or each node of an outer integral.
    """

    values: ArrayFunction = _no_functions  # from points to (functions, dists, nodes)
    powers: Sequence[float] = ()
    degrees: Sequence[float] = ()  # of the functions as polynomials; infinite for others
    breaks: ArrayFunction = _no_functions  # functions whose zeros are the jumps and kinks
    peaks: ArrayFunction = _no_functions  # and those whose zeros may be narrow peaks
    used: Collection[int] = ()  # the components that they depend on, if not all
    rough: bool = False  # only check the tails, and give a coarse rule
    single_degree: float = np.inf  # if known, the highest degree of any g**p in one component

    @property
    def degree(self) -> float:
        """The degree that each component's rule needs, at least 2. Higher moments may not exist."""
        of_powers = np.multiply(self.degrees, self.powers)
        return min(self.single_degree, max([2, *of_powers]))

    def log_sizes(self, x: Array) -> Array:
        """log |g|**p, as (1 + functions, dists, nodes). The function 1 comes first."""
        powers = np.reshape(self.powers, (-1, 1, 1))
        logs = powers * np.log(np.abs(self.values(x)) + TINY)
        log_of_one = np.zeros((1, *logs.shape[1:]))
        return np.concatenate([log_of_one, logs])

    def after(self, observe: ArrayFunction) -> Self:
        """The same functions, of something that `observe` turns into an observation."""
        return replace(
            self,
            values=lambda z: self.values(observe(z)),
            breaks=lambda z: self.breaks(observe(z)),
            peaks=lambda z: self.peaks(observe(z)),
            single_degree=np.inf,
        )


class NoMean(Exception):
    """A rule cannot give the mean of some integrands."""

    def __init__(self, failed: Array, reason: str):
        super().__init__(failed, reason)
        self.failed = failed  # (functions, dists)
        self.reason = reason  # it completes "the mean ..."


def refuse(failed: Array, reason: str) -> None:
    """Raise `NoMean` if any have failed."""
    if failed.any():
        raise NoMean(failed, reason)


def tidied(rule: Rule) -> Rule:
    """Scale masses to add to 1, and move points that have none to where functions are defined."""
    points, masses, error = rule
    has_mass = masses > 0
    likeliest = np.take_along_axis(points, masses.argmax(1)[None, :, None], 2)
    points = np.where(has_mass, points, likeliest)
    is_used = has_mass.any(0)
    if not is_used.all():
        points = points[:, :, is_used]
        masses = masses[:, is_used]
    return Rule(points=points, masses=masses / masses.sum(1, keepdims=True), error=error)


def stacked(rules: Sequence[Rule]) -> Rule:
    """Rules for several sets of distributions as one, padded with points of no mass."""
    width = max(rule.node_count for rule in rules)
    points = []
    masses = []
    for rule in rules:
        padding = (0, width - rule.node_count)
        points.append(np.pad(rule.points, [(0, 0), (0, 0), padding], "edge"))
        masses.append(np.pad(rule.masses, [(0, 0), padding]))
    return Rule(points=np.concatenate(points, 1), masses=np.concatenate(masses))


def concatenated(rules: Sequence[Rule]) -> Rule:
    """Rules for several pieces of the same distributions as one."""
    return Rule(
        points=np.concatenate([rule.points for rule in rules], 2),
        masses=np.hstack([rule.masses for rule in rules]),
        error=max(rule.error for rule in rules),
    )


def outer(rules: Sequence[Rule]) -> Rule:
    """The rule of independent components: every combination of their points."""
    points, masses, _ = rules[0]
    for rule in rules[1:]:
        earlier = points.repeat(rule.node_count, 2)
        latest = np.tile(rule.points, masses.shape[1])
        points = np.concatenate([earlier, latest])
        masses = (masses[:, :, None] * rule.masses[:, None]).reshape(len(masses), -1)
    return Rule(points=points, masses=masses, error=max(rule.error for rule in rules))
