"""scipy's scalar distributions, of its frozen and its newer kind, behind one interface.

Location and scale are kept apart, in `families.Scalar`, so that a distant distribution loses no
digits. Values have one row for each distribution, or one row that all share. What has to be known
to integrate particular ones is here: their knots, the ends of a histogram, and densities that scipy
gets wrong far out.

Four of scipy's private attributes are read, each with a fallback that costs only time or a warning:
`_pdf`, `_ppf` and `_rvs`, which it documents for subclasses, and a histogram's `_hbins`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import boxcox, boxcox1p, ndtr

from ecf._checks import Array
from ecf._scipy import GENERATORS, ScipyObject, checked_quantiles, standard_support, stock_name
from ecf._toolkit.engine.newton import bisect

from .rules import TINY

# Their `_pdf` broadcasts, so the checks and copies of `pdf`, two thirds of its cost, are skipped.
_PLAIN_DENSITIES = frozenset({"beta", "chi2", "expon", "gamma", "logistic", "norm", "weibull_min"})
_SLOW_QUANTILES = frozenset({"ksone", "kstwo", "norminvgauss"})  # their `_ppf` is itself a search
_STABLE_REACH = 1e5  # from about 1e6 levy_stable's density dies away, and passes for a light tail
_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}

# Where the pieces of a piecewise density meet, from its shapes.
_KNOTS: dict[str | None, Callable[..., Array]] = {
    "crystalball": lambda beta, m: -beta,
    "irwinhall": lambda n: np.minimum(np.arange(1, 12), n),  # with more pieces they join smoothly
    "laplace_asymmetric": lambda kappa: np.zeros_like(kappa),
    "skewcauchy": lambda a: np.zeros_like(a),
    "trapezoid": lambda c, d: np.hstack([c, d]),
    "triang": lambda c: c,
}


def _tukey_lambda_density(z: Array, lam: Array) -> Array:
    """scipy's has the tail probability p only to 1e-15, and so levels off; here log p is found."""

    def is_beyond(log_p: Array) -> Array:
        p = np.exp(log_p)
        quantile = boxcox1p(-p, lam) - boxcox(p, lam)  # ((1 - p)**lam - p**lam) / lam
        return quantile > abs(z)

    log_p, _ = bisect(np.log([TINY]), np.log([0.5]), is_beyond)
    p = np.where(is_beyond(log_p), np.exp(log_p), np.nan)  # else z is too far out for any p
    return np.nan_to_num(1 / (p ** (lam - 1) + (1 - p) ** (lam - 1)))


@dataclass
class Standard:
    """The stats.gamma(3) kind, at location 0 and scale 1."""

    generator: ScipyObject
    shapes: Array  # (shapes, dists, 1)

    @property
    def size(self) -> int:
        """The number of distributions."""
        return self.shapes.shape[1]

    def take(self, members: Array) -> Self:
        taken = replace(self, shapes=self.shapes[:, members])
        if "quartiles" in vars(self):  # scipy may have had to search for them
            taken.quartiles = self.quartiles[members]
        return taken

    def call(self, method: str, values: Array) -> Array:
        """One of scipy's methods, by its name in the frozen kind."""
        function = getattr(self.generator, method)
        first = self.shapes[:, :1]
        if len(values) == 1 and (self.shapes == first).all():  # one call serves for all
            return function(values, *first).repeat(self.size, 0)
        return function(values, *self.shapes)

    def at_scores(self, reach: float, half: int) -> Array:
        """The quantiles at 2 half + 1 evenly spaced normal scores, from -reach to reach."""
        tail = ndtr(np.linspace(-reach, 0, half + 1))[None]
        up_to_median = self.call("ppf", tail)
        above_median = self.call("isf", tail[:, -2::-1])
        return np.hstack([up_to_median, above_median])

    def density(self, z: Array) -> Array:
        name = stock_name(self.generator)
        if name in _PLAIN_DENSITIES:
            unchecked_pdf = getattr(self.generator, "_pdf", self.generator.pdf)
            return unchecked_pdf(z, *self.shapes)
        if name == "tukeylambda":
            return _tukey_lambda_density(z, *self.shapes)
        pdf = self.call("pdf", z)
        if name == "levy_stable":
            return np.where(abs(z) < _STABLE_REACH, pdf, 0)
        is_sound = (pdf > 0) & (pdf < np.inf)
        if name is None or is_sound.all():
            return pdf
        # The powers in a density such as mielke's overflow long before its logarithm does.
        return np.where(is_sound, pdf, np.exp(self.call("logpdf", z)))

    @cached_property
    def quartiles(self) -> Array:
        return checked_quantiles(self.call("ppf", np.array([[0.25, 0.5, 0.75]])))

    @cached_property
    def support(self) -> Array:
        """The two ends, as (2, dists, 1). They are NaN for invalid parameters."""
        support = standard_support(self.generator, self.shapes)
        if isinstance(self.generator, stats.rv_histogram) and self.knots.size:
            # A histogram ends where its empty outer bins begin.
            edges = self.knots[0]
            middles = (edges[1:] + edges[:-1]) / 2
            filled = np.flatnonzero(self.generator.pdf(middles))
            support[0] = edges[filled[0]]
            support[1] = edges[filled[-1] + 1]
        return support

    @property
    def knots(self) -> Array:
        """The points at which the density is known to jump or bend, as (dists, knots)."""
        name = stock_name(self.generator)
        if name in _KNOTS:
            return _KNOTS[name](*self.shapes)
        edges = np.array(getattr(self.generator, "_hbins", ()), float)
        return np.tile(edges, (self.size, 1))

    def has_formula(self, method: str) -> bool:
        """Whether scipy can do "ppf" or "rvs" by other means than a search of the cdf."""
        if method == "ppf" and stock_name(self.generator) in _SLOW_QUANTILES:
            return False
        name = f"_{method}"
        own = getattr(type(self.generator), name, None)
        generic = [getattr(base, name, None) for base in GENERATORS]
        return own not in generic


@dataclass
class NewerStandard(Standard):
    """The stats.Normal() kind. Its array parameters cannot be indexed, so `shapes` holds places."""

    count: int  # of the distributions that the generator stands for

    def call(self, method: str, values: Array) -> Array:
        function = getattr(self.generator, _NEWER_NAMES.get(method, method))
        places = self.shapes.ravel()
        values = np.broadcast_to(values, (len(places), values.shape[1]))
        if self.count == 1:
            return function(values)
        # All the distributions are evaluated at once, along the last axis. One that occurs for
        # the k-th time has its values in layer k.
        layer = _earlier_occurrences(places)
        whole = np.full((layer.max() + 1, values.shape[1], self.count), values.flat[0])
        whole[layer, :, places] = values
        return function(whole)[layer, :, places]

    @cached_property
    def support(self) -> Array:
        ends = [np.broadcast_to(end, self.count) for end in self.generator.support()]
        places = self.shapes[0]
        return np.array(ends, float)[:, places]

    def has_formula(self, method: str) -> bool:
        try:
            if method == "ppf":
                self.generator.icdf(0.5, method="formula")
            else:
                self.generator.sample(rng=np.random.default_rng(0), method="formula")
        except NotImplementedError:
            return method == "rvs" and isinstance(self.generator, stats.Mixture)
        return True


def _earlier_occurrences(places: Array) -> Array:
    """How often each has occurred before: 5, 7, 5, 5 gives 0, 0, 1, 2."""
    order = np.argsort(places, kind="stable")
    in_order = places[order]
    first_of_its_run = np.searchsorted(in_order, in_order)
    occurrences = np.empty_like(order)
    occurrences[order] = np.arange(len(order)) - first_of_its_run
    return occurrences


def standard_normals(size: int) -> Standard:
    """So many copies of the standard normal distribution, which has no shapes."""
    return Standard(generator=stats.norm, shapes=np.zeros((0, size, 1)))
