"""Random designs. Each can be given to ecf, and can be drawn from and integrated without it."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import ecf

Array = NDArray[Any]
Generator = np.random.Generator

REACH = 8  # of a grid, in normal scores

# Each shape is drawn from between its two ends, and is whole if they are.
CATALOGUE: dict[str, dict[str, list[tuple[float, float]]]] = {
    "symmetric": {
        "norm": [],
        "uniform": [],
        "laplace": [],
        "logistic": [],
        "arcsine": [],
        "hypsecant": [],
        "anglit": [],
        "gennorm": [(0.7, 5.0)],
        "dweibull": [(0.8, 4.0)],
        "tukeylambda": [(0.1, 2.0)],
    },
    "skewed": {
        "expon": [],
        "rayleigh": [],
        "gumbel_r": [],
        "halfnorm": [],
        "gamma": [(0.4, 9.0)],
        "beta": [(0.5, 5.0), (0.5, 5.0)],
        "triang": [(0.1, 0.9)],
        "weibull_min": [(0.7, 4.0)],
        "powerlaw": [(0.5, 4.0)],
        "truncexpon": [(0.5, 5.0)],
        "laplace_asymmetric": [(0.5, 2.0)],
        "genextreme": [(0.05, 0.5)],
        "loguniform": [(0.1, 1.0), (2.0, 20.0)],
    },
    "long-tailed": {
        "cauchy": [],
        "t": [(1.5, 14.0)],
        "lognorm": [(0.2, 1.5)],
        "pareto": [(1.5, 14.0)],
        "lomax": [(2.0, 14.0)],
        "fisk": [(2.0, 12.0)],
        "invweibull": [(2.0, 12.0)],
        "burr12": [(1.0, 4.0), (1.0, 4.0)],
        "johnsonsu": [(-1.0, 1.0), (1.0, 3.0)],
    },
    "lattice": {
        "bernoulli": [(0.02, 0.98)],
        "binom": [(2, 30), (0.05, 0.95)],
        "poisson": [(0.1, 30.0)],
        "geom": [(0.1, 0.95)],
        "nbinom": [(1, 8), (0.2, 0.8)],
        "randint": [(-3, 1), (3, 12)],
        "skellam": [(0.5, 5.0), (0.5, 5.0)],
        "dlaplace": [(0.3, 2.0)],
        "betabinom": [(3, 20), (0.5, 4.0), (0.5, 4.0)],
    },
}
KINDS = [*CATALOGUE, "finite"]
FINE = 100_000  # points in a grid
SIZES = [1, 3, 5, 8, 12, 20, 30, 50, 120, 400]
_HOW_OFTEN = np.array([1, 2, 4, 5, 6, 7, 5, 4, 2, 1]) / 37


class Grid(NamedTuple):
    x: Array  # (components, points)
    mass: Array
    score: Array  # how far out each point is, in normal scores


class Member(Protocol):
    """The distribution of one observation."""

    def for_ecf(self) -> Any: ...

    def draw(self, rng: Generator, shape: tuple[int, int]) -> Array:
        """With the components first."""

    def grid(self, count: int, rng: Generator) -> Grid:
        """About so many points if it is continuous, shifted at random."""


class FromScipy(NamedTuple):
    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0
    scale: float = 1

    @property
    def generator(self) -> Any:
        return getattr(stats, self.name)

    @property
    def is_lattice(self) -> bool:
        return isinstance(self.generator, stats.rv_discrete)

    def for_ecf(self) -> Any:
        scale = {} if self.is_lattice else {"scale": self.scale}
        return self.generator(*self.shapes, loc=self.loc, **scale)

    def draw(self, rng: Generator, shape: tuple[int, int]) -> Array:
        z = self.generator.rvs(*self.shapes, size=shape, random_state=rng)
        return (self.loc + self.scale * z)[None]

    def grid(self, count: int, rng: Generator) -> Grid:
        if self.is_lattice:
            k = np.arange(-400.0, 401)
            mass = self.generator.pmf(k, *self.shapes)
            is_kept = mass > stats.norm.sf(REACH)
            return Grid(self.loc + k[None, is_kept], mass[is_kept], stats.norm.isf(mass[is_kept]))
        z = (np.arange(count) + rng.random()) * 2 * REACH / count - REACH
        tail = stats.norm.sf(abs(z))
        left = self.generator.ppf(tail[z < 0], *self.shapes)
        right = self.generator.isf(tail[z >= 0], *self.shapes)
        mass = stats.norm.pdf(z)
        return Grid(self.loc + self.scale * np.append(left, right)[None], mass / mass.sum(), abs(z))


class Finite(NamedTuple):
    points: list[float]
    probabilities: list[float]

    def for_ecf(self) -> Any:
        return ecf.Discrete(self.points, self.probabilities)

    def draw(self, rng: Generator, shape: tuple[int, int]) -> Array:
        return rng.choice(self.points, shape, p=self.probabilities)[None]

    def grid(self, count: int, rng: Generator) -> Grid:
        mass = np.array(self.probabilities)
        return Grid(np.array([self.points]), mass, np.zeros(len(mass)))


class Pair(NamedTuple):
    """Two independent components."""

    first: Member
    second: Member

    def for_ecf(self) -> Any:
        return ecf.Independent(self.first.for_ecf(), self.second.for_ecf())

    def draw(self, rng: Generator, shape: tuple[int, int]) -> Array:
        return np.concatenate([part.draw(rng, shape) for part in self])

    def grid(self, count: int, rng: Generator) -> Grid:
        """Either component may be the finer, so that some grids see a narrow peak in each."""
        counts = int(count**0.5) + rng.integers(20, size=2)
        if count > FINE:
            counts = rng.permutation([count // 64, 64])
        a, b = (part.grid(own, rng) for part, own in zip(self, counts))
        x = np.reshape(np.meshgrid(a.x, b.x, indexing="ij"), (2, -1))
        return Grid(x, np.outer(a.mass, b.mass).ravel(), np.maximum.outer(a.score, b.score).ravel())


class NormalPair(NamedTuple):
    mean: list[float]
    correlation: float

    def for_ecf(self) -> Any:
        return stats.multivariate_normal(self.mean, [[1, self.correlation], [self.correlation, 1]])

    def _mixed(self, z: Array) -> Array:
        second = self.correlation * z[0] + np.sqrt(1 - self.correlation**2) * z[1]
        return np.array([self.mean[0] + z[0], self.mean[1] + second])

    def draw(self, rng: Generator, shape: tuple[int, int]) -> Array:
        return self._mixed(rng.standard_normal((2, *shape)))

    def grid(self, count: int, rng: Generator) -> Grid:
        z = Pair(FromScipy("norm"), FromScipy("norm")).grid(count, rng)
        return z._replace(x=self._mixed(z.x))


class RandomDesign(NamedTuple):
    members: list[Member]  # the observations take these in turn
    weights: Array  # which add to n
    has_strata: bool  # if so, the first half of the observations is "a" and the rest "b"

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def member_of(self) -> Array:
        return np.arange(self.n) % len(self.members)

    @property
    def strata(self) -> Array:
        return np.where(np.arange(self.n) < self.n // 2, "a", "b")

    def for_ecf(self) -> ecf.Design:
        members = [member.for_ecf() for member in self.members]
        return ecf.Design(
            [members[k] for k in self.member_of],
            weights=self.weights if np.ptp(self.weights) else None,
            strata=self.strata if self.has_strata else None,
        )

    def draw(self, rng: Generator, size: int) -> Array:
        """Samples, as (components, size, n)."""
        counts = np.bincount(self.member_of)
        parts = [member.draw(rng, (size, count)) for member, count in zip(self.members, counts)]
        x = np.empty((len(parts[0]), size, self.n))
        for k, part in enumerate(parts):
            x[..., k :: len(parts)] = part
        return x

    def __str__(self) -> str:
        weights = np.array2string(self.weights, precision=2, threshold=6)
        return f"{self.members}, n={self.n}, weights={weights}"


def random_design(rng: Generator) -> RandomDesign:
    n = int(rng.choice(SIZES, p=_HOW_OFTEN))
    count = min(n, rng.choice([1, 1, 2, 3]))
    shape = rng.choice(["scalar", "pair", "normal pair"], p=[0.8, 0.14, 0.06])
    members: list[Member]
    if shape == "scalar":
        members = _scalars(rng, count)
    elif shape == "pair":
        members = list(map(Pair, _scalars(rng, count), _scalars(rng, count)))
    else:
        means = rng.normal(1, 2, 2) + rng.normal(0, 0.3, (count, 2))
        members = [NormalPair(m.round(2).tolist(), round(rng.uniform(-0.9, 0.9), 2)) for m in means]
    weights = _weights(rng, n)
    return RandomDesign(members, weights / weights.mean(), n >= 8 and rng.random() < 0.15)


def _scalars(rng: Generator, count: int) -> list[Member]:
    """Distributions of one family, which may all lie far from 0."""
    kind = rng.choice(KINDS, p=[0.25, 0.28, 0.15, 0.22, 0.1])
    offset = float(rng.choice([0, 200, -0.3, 0.5, 3, 1e4], p=[0.57, 0.05, 0.08, 0.1, 0.12, 0.08]))
    if kind == "finite":
        return [_finite(rng, offset) for _ in range(count)]
    name = str(rng.choice(list(CATALOGUE[kind])))
    scale = float(rng.choice([1, 1, 1, 0.01, 0.2, 25]))
    members: list[Member] = []
    for k in range(count):
        shapes = tuple(_between(rng, *ends) for ends in CATALOGUE[kind][name])
        members.append(FromScipy(name, shapes, offset, 1 if kind == "lattice" else scale * (1 + k)))
    return members


def _between(rng: Generator, low: float, high: float) -> float:
    if isinstance(low, int):
        return int(rng.integers(low, int(high) + 1))
    return round(rng.uniform(low, high), 2)


def _finite(rng: Generator, offset: float) -> Finite:
    """On a lattice, near one, or anywhere."""
    count = rng.integers(2, 5)
    jitter = rng.choice([0, 0.01, 1])
    points = (offset + np.arange(count) + jitter * rng.normal(size=count)).round(3)
    shares = rng.integers(1, 10, count)
    return Finite(points.tolist(), (shares / shares.sum()).tolist())


def _weights(rng: Generator, n: int) -> Array:
    t = np.arange(1, n + 1) / n
    choices = {
        "equal": np.ones(n),
        "rising": t,
        "whole": rng.integers(1, 4, n).astype(float),
        "lognormal": rng.lognormal(0, 1, n),
        "one is zero": np.where(np.arange(n) == 1, 0, 1 + t),
        "some are negative": t - 0.15,
    }
    return choices[rng.choice(list(choices), p=[0.55, 0.15, 0.1, 0.1, 0.05, 0.05])]
