"""A stack for each kind of distribution, and how to draw from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np
from scipy import stats
from scipy.special import xlogy

from ecf._checks import Array
from ecf._scipy import AsFrozen, Frozen, ScipyObject, square_root, standard_support, stock_name
from ecf.distributions import AnyDistribution, Discrete, Independent, Moments

Listed = TypeVar("Listed", bound=AnyDistribution)

INVALID = -1  # in place of a member's ends, if its parameters are invalid


class Stack(ABC):
    """Distributions of one kind."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of members."""

    @property
    def dimension(self) -> int:
        """The number of components of an observation."""
        return 1

    @property
    def kind(self) -> Hashable:
        """Stacks of one kind are joined."""
        return id(self)

    def joined(self, others: Sequence[Self]) -> Self:
        """These members, followed by those of other stacks of the same kind."""
        raise NotImplementedError

    @abstractmethod
    def take(self, members: Array) -> Self:
        """Some members, which may be repeated."""

    @abstractmethod
    def member(self, k: int) -> AnyDistribution:
        """One distribution on its own."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent observations, as (components, count, members)."""

    @property
    def has_points(self) -> bool:
        """Whether points and probabilities can stand for each member, as the engine needs."""
        return True

    def finite_ends(self) -> Array:
        """For each member, a code for which ends of its support are finite, or INVALID."""
        return np.zeros(len(self), int)


def _code_of_ends(low: Array, high: Array) -> Array:
    return np.where(low <= high, np.isfinite(low) + 2 * np.isfinite(high), INVALID)


@dataclass
class FrozenStack(Stack):
    """scipy's frozen kind: loc + scale * Z, where Z is standard."""

    generator: ScipyObject
    shapes: Array  # (shapes, members)
    loc: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.loc)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.generator, stats.rv_discrete)

    @property
    def shift(self) -> Array:
        """What is added to scale * Z. At alpha = 1, a stable distribution's scale moves it."""
        if stock_name(self.generator) != "levy_stable" or self.generator.parameterization != "S1":
            return self.loc
        alpha, beta = self.shapes
        return self.loc + (alpha == 1) * 2 / np.pi * beta * xlogy(self.scale, self.scale)

    @property
    def kind(self) -> Hashable:
        return stock_name(self.generator) or id(self)

    def joined(self, others: Sequence[Self]) -> Self:
        stacks = [self, *others]
        return replace(
            self,
            shapes=np.hstack([stack.shapes for stack in stacks]),
            loc=np.hstack([stack.loc for stack in stacks]),
            scale=np.hstack([stack.scale for stack in stacks]),
        )

    def take(self, members: Array) -> Self:
        shapes = self.shapes[:, members]
        return replace(self, shapes=shapes, loc=self.loc[members], scale=self.scale[members])

    def member(self, k: int) -> AnyDistribution:
        scale = {} if self.is_discrete else {"scale": self.scale[k]}
        return Frozen(self.generator, tuple(self.shapes[:, k]), {"loc": self.loc[k], **scale})

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        shapes = list(self.shapes)
        if self.is_discrete:  # numpy wants counts as integers
            shapes = [s.astype(int) if (s == np.rint(s)).all() else s for s in shapes]
        # The location is added here, because scipy would truncate or wrap the sum.
        z = self.generator.rvs(*shapes, size=(count, len(self)), random_state=rng)
        return (self.shift + self.scale * z)[None]

    def finite_ends(self) -> Array:
        is_valid = np.isfinite(self.loc + self.scale) & (self.scale > 0)
        ends = _code_of_ends(*standard_support(self.generator, self.shapes))
        return np.where(is_valid, ends, INVALID)


@dataclass
class NewerStack(Stack):
    """scipy's newer kind. Its parameters cannot be indexed, so a member is a place in them."""

    distribution: ScipyObject
    count: int  # of the distributions that it stands for
    places: Array

    def __len__(self) -> int:
        return len(self.places)

    def take(self, members: Array) -> Self:
        return replace(self, places=self.places[members])

    def member(self, k: int) -> AnyDistribution:
        return AsFrozen(self.distribution, self.places[k])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.count == 1:
            return self.distribution.sample((count, len(self)), rng=rng).reshape(1, count, -1)
        return self.distribution.sample(count, rng=rng)[None, :, self.places]

    def finite_ends(self) -> Array:
        low, high = (np.broadcast_to(end, self.count) for end in self.distribution.support())
        return _code_of_ends(low, high)[self.places]


def _chosen(masses: Array, rng: np.random.Generator, count: int) -> Array:
    """The places of points drawn with these probabilities."""
    return np.searchsorted(masses.cumsum()[:-1], rng.random(count), "right")


@dataclass
class PointStack(Stack):
    """Scalar distributions on equally many points. A fixed component has one."""

    points: Array  # (members, points)
    masses: Array

    def __len__(self) -> int:
        return len(self.points)

    def take(self, members: Array) -> Self:
        return replace(self, points=self.points[members], masses=self.masses[members])

    def member(self, k: int) -> AnyDistribution:
        return Discrete(self.points[k], self.masses[k])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        draws = [x[_chosen(p, rng, count)] for x, p in zip(self.points, self.masses)]
        return np.transpose(draws)[None]


@dataclass
class ListedStack(Stack, Generic[Listed]):
    """Distributions that are kept as they were given."""

    members: list[Listed]

    def __len__(self) -> int:
        return len(self.members)

    @property
    def kind(self) -> Hashable:
        return type(self), self.dimension

    def joined(self, others: Sequence[Self]) -> Self:
        return replace(self, members=[F for stack in [self, *others] for F in stack.members])

    def take(self, members: Array) -> Self:
        return replace(self, members=[self.members[k] for k in members])

    def member(self, k: int) -> AnyDistribution:
        return self.members[k]


class DiscreteStack(ListedStack[Discrete]):
    @property
    def dimension(self) -> int:
        return self.members[0]._rows.shape[1]

    @property
    def kind(self) -> Hashable:
        """Members have about equally many points, so that a table of them wastes little."""
        points = self.members[0].points
        return type(self), points.shape[1:], len(points).bit_length()

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        draws = [F._rows[_chosen(F.probabilities.astype(float), rng, count)] for F in self.members]
        return np.array(draws, float).T


class MomentsStack(ListedStack[Moments]):
    @property
    def dimension(self) -> int:
        return self.members[0].mean.size

    @property
    def has_points(self) -> bool:
        return all(F._has_points for F in self.members)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        raise ValueError("Moments cannot be simulated; give the distribution itself")


class NormalStack(ListedStack[ScipyObject]):
    """Multivariate normal distributions: mean + A Z, where Z is standard normal."""

    @property
    def dimension(self) -> int:
        return self.members[0].dim

    @property
    def means(self) -> Array:
        """(components, members)"""
        return np.array([F.mean for F in self.members], float).T

    @property
    def mixing(self) -> Array:
        """Each A, as (members, components, components)."""
        return np.array([square_root(F.cov) for F in self.members])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        z = rng.standard_normal((self.dimension, count, len(self)))
        return self.means[:, None] + np.einsum("dcp,pmd->cmd", self.mixing, z)


@dataclass
class IndependentStack(Stack):
    """Vector distributions with a scalar stack for each of their independent components."""

    parts: list[Stack]

    def __len__(self) -> int:
        return len(self.parts[0])

    @property
    def dimension(self) -> int:
        return len(self.parts)

    @property
    def has_points(self) -> bool:
        return all(part.has_points for part in self.parts)

    def take(self, members: Array) -> Self:
        return replace(self, parts=[part.take(members) for part in self.parts])

    def member(self, k: int) -> AnyDistribution:
        return Independent(*(part.member(k) for part in self.parts))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.concatenate([part.draw(rng, count) for part in self.parts])

    def finite_ends(self) -> Array:
        codes = np.array([part.finite_ends() for part in self.parts])
        _, patterns = np.unique(codes, axis=1, return_inverse=True)
        return np.where((codes == INVALID).any(0), INVALID, patterns.ravel())
