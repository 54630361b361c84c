"""What has to be known of scipy's distributions.

They come in two kinds. A *frozen* one, such as stats.gamma(3), is a generator with its shapes,
location and scale. One of the *newer* kind, such as stats.Normal(), is an object of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ._checks import Array

ScipyObject: TypeAlias = Any  # scipy has no public type for either kind

GENERATORS = (stats.rv_continuous, stats.rv_discrete)
MULTIVARIATE_NORMAL = type(stats.multivariate_normal())

_LEAST_SKEW = 0.1  # below this, pearson3's end is over 20 standard deviations out


def is_frozen(value: object) -> bool:
    return isinstance(getattr(value, "dist", None), GENERATORS)


def is_of_newer_kind(value: object) -> bool:
    return hasattr(value, "iccdf")


def is_discrete(distribution: ScipyObject) -> bool:
    """Of either kind. The newer one's base class is private: if it is renamed, a test fails."""
    is_newer = any("DiscreteDistribution" in kind.__name__ for kind in type(distribution).__mro__)
    return is_newer or isinstance(getattr(distribution, "dist", None), stats.rv_discrete)


class Frozen(NamedTuple):
    """A generator with its parameters. scipy's own rebuilds it, and so loses a subclass's state."""

    dist: ScipyObject
    args: tuple[float, ...]
    kwds: dict[str, float]

    def __getattr__(self, method: str) -> Callable[..., Array]:
        function = getattr(self.dist, method)
        return lambda *values: function(*values, *self.args, **self.kwds)


class AsFrozen(NamedTuple):
    """A distribution of the newer kind, with the method names of the frozen one."""

    distribution: ScipyObject
    place: int = 0  # among those that its array parameters stand for

    def _call(self, method: str, values: ArrayLike) -> Array:
        return getattr(self.distribution, method)(np.asarray(values)[..., None])[..., self.place]

    def cdf(self, x: ArrayLike) -> Array:
        return self._call("cdf", x)

    def sf(self, x: ArrayLike) -> Array:
        return self._call("ccdf", x)

    def ppf(self, p: ArrayLike) -> Array:
        return self._call("icdf", p)

    def isf(self, p: ArrayLike) -> Array:
        return self._call("iccdf", p)

    def pmf(self, x: ArrayLike) -> Array:
        return self._call("pmf", x)

    def support(self) -> tuple[float, float]:
        low, high = (np.ravel(end) for end in self.distribution.support())
        return low[self.place % len(low)], high[self.place % len(high)]


def stock_name(generator: ScipyObject) -> str | None:
    """The name of one of scipy's catalogue, and None for a user's own, whatever it is called."""
    name = getattr(generator, "name", None)
    return name if type(getattr(stats, str(name), None)) is type(generator) else None


def parameters_of(frozen: ScipyObject) -> dict[str, Any]:
    """The shapes, location and scale of a frozen distribution, in that order."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen.args)), **frozen.kwds}
    return {name: given[name] for name in names}


def checked_quantiles(found: Array) -> Array:
    if not np.isfinite(found).all():
        raise ValueError(
            "scipy cannot find the quantiles of one of the distributions, whose parameters may be "
            "too large. Give a continuous distribution in its place, or its ecf.Moments."
        )
    return found


def standard_support(generator: ScipyObject, shapes: Array) -> Array:
    """The two ends at location 0 and scale 1, with an axis for them. NaN marks invalid shapes."""
    low, high = generator.support(*shapes)
    if stock_name(generator) == "pearson3":  # scipy says that it has no end
        skewness = shapes[0]
        end = -2 / np.where(abs(skewness) > _LEAST_SKEW, skewness, np.nan)
        low = np.where(end < 0, end, low)
        high = np.where(end > 0, end, high)
    return np.array([np.broadcast_to(end, shapes.shape[1:]) for end in (low, high)], float)


def square_root(covariance: Array) -> Array:
    """A matrix A for which A A' is the covariance."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # it is singular
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.maximum(variances, 0))
