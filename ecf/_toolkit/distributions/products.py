"""Vector distributions built from independent scalar *parts*, the multivariate normal among them.

A part is *wide* if it is one of scipy's distributions, whose rule has hundreds of points. There are
two ways to combine rules:

- Iterated: fit the second part's rule afresh at every node of the first. For P(X[0] > X[1]) this
  puts a knot on the jump each time. It is accurate, but too large past two wide parts.
- Gauss: shorten each part's rule and take every combination. It is exact for polynomials.

Where the result is not exact, a second rule is made and the difference is taken as the error.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ecf._checks import Array
from ecf._toolkit.engine.faults import check_limit

from .families import Continuous, Family, Finite, Lattice, Scalar
from .gauss import compressed, compressed_robustly
from .integers import pooled
from .rules import Integrands, Rule, outer, tidied
from .standard import standard_normals

MAX_COORDINATES = 10_000_000  # nodes times components, for one distribution: a bound on memory
_FULL_SIZED = 8  # distributions may each have that many; more must share them
_GAUSS_NODES = 60_000  # aimed at for one distribution, as a bound on the work
_FEWEST_PAIRS = 2  # of nodes for one part: fewer cannot be checked
_MOST_PAIRS = 24  # which are ample
_MOST_ITERATED = 32  # distributions, each of which takes the square of a rule's nodes
# While one part is fitted, the others are held at this mixture of their quartiles: off the
# median, where a centred factor would vanish and hide the rest.
_HELD = (0, 0.382, 0.618)
_SHARES = (0.382, 0.9)  # of each integrand's mass: where two iterated rules hold their inner part
_FEWEST_INNER = 100  # nodes, in a rule for a continuous part
_LONGEST_OUTER = 50_000  # nodes: more, as a power tail has, leave no room for an inner part


@dataclass
class ProductFamily(Family):
    """The observation is the vector z of the parts."""

    parts: Sequence[Family]

    def __post_init__(self) -> None:
        self.size = self.parts[0].size
        self.dimension = len(self.parts)

    def take(self, members: Array) -> ProductFamily:
        return ProductFamily(parts=[part.take(members) for part in self.parts])

    def margins(self) -> Sequence[Family]:
        return self.parts

    def quartiles(self) -> Array:
        return np.concatenate([margin.quartiles() for margin in self.margins()])

    def support(self) -> Array:
        return np.concatenate([margin.support() for margin in self.margins()])

    def rule(self, integrands: Integrands, origin: Array) -> Rule:
        if 0 < len(integrands.used) < self.dimension:
            return self._with_only(integrands.used).rule(replace(integrands, used=()), origin)
        if self._wide_count < 2:
            return self._iterated(integrands, integrands, origin)
        if integrands.degree < np.inf:
            return self._for_polynomials(integrands, origin)
        if self._wide_count > 2 or self.size > _MOST_ITERATED:
            return self._for_smooth_functions(integrands, origin)
        return self._for_two_wide_parts(integrands, origin)

    @property
    def _wide_count(self) -> int:
        return sum(_is_wide(part) for part in self.parts)

    def _with_only(self, used: Collection[int]) -> ProductFamily:
        """The other parts are made constant, so that they need no nodes and no moments."""
        constant = Finite(np.zeros((1, self.size, 1)), np.ones((self.size, 1)))
        parts = [part if k in used else constant for k, part in enumerate(self.parts)]
        return ProductFamily(parts=parts)

    def _quartiles_from(self, origin: Array) -> Array:
        return self.quartiles() - origin[:, None, None]

    def _near_middle(self, origin: Array) -> Array:
        """A mixture of each part's quartiles, as (parts, dists, 1)."""
        return (self._quartiles_from(origin) @ _HELD)[..., None]

    @property
    def _turns(self) -> list[int]:
        return sorted(range(self.dimension), key=lambda k: _turn(self.parts[k]))

    def _for_two_wide_parts(self, integrands: Integrands, origin: Array) -> Rule:
        """Two iterated rules, which hold the inner part where each integrand has its mass.

        Near its middle one may vanish, as X[0] * (X[1] > 2) does, and hide the outer part's tails.
        """
        if integrands.rough or len(integrands.powers) == 0:
            return self._iterated(integrands, integrands, origin)
        roughly = replace(integrands, rough=True)
        first = self._iterated(roughly, roughly, origin)
        inner = self._turns[-1]
        rule, other = (
            self._iterated(_each_held(integrands, inner, places), integrands, origin)
            for places in _two_places(first, inner, integrands)
        )
        return _compared(rule, other, integrands)

    def _iterated(self, for_outer: Integrands, for_inner: Integrands, origin: Array) -> Rule:
        """One part at a time, in their turns. Those still to come are held."""
        *outer_parts, inner = self._turns
        rule = Rule(points=self._near_middle(origin), masses=np.ones((self.size, 1)))
        for k in outer_parts:
            rule = self._nested(rule, k, for_outer, origin)
        return self._nested(rule, inner, for_inner, origin)

    def _nested(self, so_far: Rule, k: int, integrands: Integrands, origin: Array) -> Rule:
        """Fit part k at each node so far, which for that purpose is a distribution of its own."""
        part = self.parts[k]
        if isinstance(part, Continuous):
            self._check_nodes(so_far.node_count * _FEWEST_INNER)
        if so_far.node_count > 1:
            part = part.take(np.arange(self.size).repeat(so_far.node_count))
        held = so_far.points.reshape(self.dimension, -1, 1)
        inner = _of_part(part, k, held, integrands, origin)
        is_outer_count = isinstance(part, Lattice) and k != self._turns[-1]
        if is_outer_count and inner.node_count > _LONGEST_OUTER:
            inner = _compared(pooled(inner), inner, integrands.after(partial(_with_part, k, held)))
        self._check_nodes(so_far.node_count * inner.node_count)
        points = _with_part(k, held, inner.points).reshape(self.dimension, self.size, -1)
        masses = (so_far.masses.reshape(-1, 1) * inner.masses).reshape(self.size, -1)
        return tidied(Rule(points=points, masses=masses, error=max(so_far.error, inner.error)))

    def _for_polynomials(self, integrands: Integrands, origin: Array) -> Rule:
        """Gauss rules of the degree that is needed, which are exact."""
        rules = self._rules_of_parts(integrands, origin)
        return self._combined([compressed(rule, int(integrands.degree)) for rule in rules])

    def _for_smooth_functions(self, integrands: Integrands, origin: Array) -> Rule:
        """Gauss rules as long as can be afforded, checked against shorter ones."""
        rules = self._rules_of_parts(integrands, origin)
        quartiles = self._quartiles_from(origin)
        held = self._near_middle(origin)

        def gauss(pairs: int) -> Rule:
            """An even number of nodes keeps one from landing on a jump at the centre."""
            parts = []
            for k, rule in enumerate(rules):
                short = compressed_robustly(rule, 4 * pairs - 1, quartiles[k])
                # Two Gauss rules may both miss a narrow peak, which the fitted rule has seen.
                parts.append(_compared(short, rule, integrands.after(partial(_with_part, k, held))))
            return self._combined(parts)

        nodes_of_each = _GAUSS_NODES ** (1 / self._wide_count)
        pairs = int(np.clip(nodes_of_each / 2, _FEWEST_PAIRS, _MOST_PAIRS))
        return _compared(gauss(pairs), gauss(pairs * 3 // 4), integrands)

    def _rules_of_parts(self, integrands: Integrands, origin: Array) -> list[Rule]:
        held = self._near_middle(origin)
        return [_of_part(part, k, held, integrands, origin) for k, part in enumerate(self.parts)]

    def _combined(self, rules: Sequence[Rule]) -> Rule:
        self._check_nodes(np.prod([rule.node_count for rule in rules], dtype=float))
        return tidied(outer(rules))

    def _check_nodes(self, nodes: float) -> None:
        count = nodes * self.dimension * max(self.size / _FULL_SIZED, 1)
        what = f"coordinates of quadrature nodes for {self.dimension} components"
        check_limit(count, MAX_COORDINATES, what, "Lower the order, or use ecf.Discrete")


@dataclass
class MultivariateNormal(ProductFamily):
    """The observation is mean + mixing @ z, and the parts z are standard normal."""

    mean: Array  # (components, dists, 1)
    mixing: Array  # (dists, components, parts)

    def take(self, members: Array) -> MultivariateNormal:
        return MultivariateNormal(
            parts=[part.take(members) for part in self.parts],
            mean=self.mean[:, members],
            mixing=self.mixing[members],
        )

    def margins(self) -> Sequence[Family]:
        sds = np.linalg.norm(self.mixing, axis=2).T[..., None]
        normal = standard_normals(self.size)
        return [Continuous(standard=normal, loc=mean, scale=sd) for mean, sd in zip(self.mean, sds)]

    def support(self) -> Array:
        return Family.support(self)

    def rule(self, integrands: Integrands, origin: Array) -> Rule:
        mixing = self._mixing_for(sorted(integrands.used))
        part_count = mixing.shape[2]

        def observe(z: Array) -> Array:
            by_distribution = z.reshape(len(z), self.size, -1)
            deviations = np.einsum("dcp,pdm->cdm", mixing, by_distribution)
            x = self.mean - origin[:, None, None] + deviations
            return x.reshape(len(x), *z.shape[1:])

        normals = ProductFamily(parts=self.parts[:part_count])
        in_z = replace(integrands.after(observe), used=())
        rule = normals.rule(in_z, origin=np.zeros(part_count))
        return rule._replace(points=observe(rule.points))

    def _mixing_for(self, used: list[int]) -> Array:
        """A triangular root of the used components' covariance needs only as many parts."""
        if not 0 < len(used) < self.dimension:
            return self.mixing
        # If A' = Q R, then A A' = R' R.
        _, R = np.linalg.qr(self.mixing[:, used].swapaxes(1, 2))
        mixing = np.zeros((self.size, self.dimension, len(used)))
        mixing[:, used] = R.swapaxes(1, 2)
        return mixing


def _is_wide(part: Family) -> bool:
    return isinstance(part, Scalar)


def _turn(part: Family) -> int:
    """A continuous part comes last, since its knots can follow the jumps that the others place."""
    return _is_wide(part) + isinstance(part, Continuous)


def _of_part(part: Family, k: int, held: Array, integrands: Integrands, origin: Array) -> Rule:
    """A rule for part k, with the others held at values (parts, dists, 1)."""
    return part.rule(integrands.after(partial(_with_part, k, held)), origin[[k]])


def _with_part(k: int, held: Array, points: Array) -> Array:
    """Vectors that have part k at these points, and the others where they are held."""
    nodes_of_each = points[0].size // held.shape[1]
    z = held.repeat(nodes_of_each, 2).reshape(len(held), *points.shape[1:])
    z[k] = points[0]
    return z


def _two_places(rule: Rule, k: int, integrands: Integrands) -> tuple[Array, Array]:
    """Two values of part k where each |g|**p has much of its mass, each as (functions, dists)."""
    log_terms = integrands.log_sizes(rule.points)[1:] + np.log(rule.masses)
    running_share = softmax(log_terms, axis=-1).cumsum(-1)  # (functions, dists, nodes)
    early, late = (np.argmax(running_share >= share, axis=-1) for share in _SHARES)

    def at(nodes: Array) -> Array:
        return rule.points[k, np.arange(len(rule.masses)), nodes]

    is_same = at(early) == at(late)  # and equal rules would check nothing
    return at(early), np.where(is_same, at(late - 1), at(late))


def _each_held(integrands: Integrands, k: int, places: Array) -> Integrands:
    """The functions, each with part k held at its own place. Those are (functions, dists)."""

    def held_at(place: Array, x: Array) -> Array:
        moved = x.copy()
        moved[k] = place.repeat(x[k].size // len(place)).reshape(x[k].shape)
        return moved

    each = [integrands.after(partial(held_at, place)) for place in places]
    return replace(
        integrands,
        values=lambda x: np.array([held.values(x)[j] for j, held in enumerate(each)]),
        breaks=lambda x: np.concatenate([held.breaks(x) for held in each]),
        peaks=lambda x: np.concatenate([held.peaks(x) for held in each]),
    )


def _compared(rule: Rule, other: Rule, integrands: Integrands) -> Rule:
    """The rule, with its disagreement with another, on each g and g**p, counted as error."""
    ones = np.ones(len(integrands.powers))
    powers = np.array([ones, integrands.powers], int)[..., None, None]
    ours = integrands.values(rule.points) ** powers * rule.masses
    theirs = integrands.values(other.points) ** powers * other.masses
    gaps = np.nan_to_num(abs(ours.sum(-1) - theirs.sum(-1)) / abs(ours).sum(-1))
    return rule._replace(error=max(rule.error, float(gaps.max())))
