"""The distribution of a statistic as a user meets it: like scipy's, and it knows its own error."""

from __future__ import annotations

from collections.abc import Callable
from inspect import getmembers, isfunction
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri

from ecf._checks import (
    Array,
    as_choice,
    as_count,
    as_floats,
    as_points,
    as_probabilities,
    quietly,
    require,
    warn,
)
from ecf._display import Rows, Tabular, number
from ecf._plotting import axes_or_new
from ecf.cumulants import Coefficients
from ecf.series import Series

from .arguments import function_given, limits_given, points_given, probabilities_given
from .kinds import POINT, Approximation
from .moments import doubt_of_moment, lettered_moments
from .plotting import plot_distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FloatOrArray = float | Array  # a number for a number, and an array for an array
RandomState = int | np.random.Generator | np.random.RandomState | None
Class = TypeVar("Class", bound=type)

_DOUBTFUL = 2 * POINT  # an error past this brings a warning
_QUADRATURE_OPTIONS = frozenset({"epsabs", "epsrel", "limit", "points"})  # of scipy's `expect`
_SHOWN_LEVELS = (0.025, 0.5, 0.975)
_NO_EXPANSION = "this distribution was simulated where T has no expansion"


def _ignoring_float_errors(cls: Class) -> Class:
    """Run every method `quietly`.

    Far tails underflow, and the ends of a range are infinite, whatever `np.seterr` says.
    """
    for name, method in getmembers(cls, isfunction):
        setattr(cls, name, quietly()(method))
    return cls


@_ignoring_float_errors
class Distribution(Tabular):
    """The distribution of a statistic, with the methods of a frozen one of scipy's.

    It is a proper distribution, on the range of the statistic. When `error` is over 0.02, every
    answer comes with an `AccuracyWarning`. So does a tail of a simulation that holds fewer than 10
    draws, and a moment that may not exist. `distribution` and `from_cumulants` make it.

    Where it has atoms, values that differ by under a billionth of its spread may count as equal.

    Attributes
    ----------
    error : float
        An estimate of the largest error of `cdf`, and not a bound: a large one can be under half
        the truth. It is absolute, so it does not vouch for a tail probability smaller than itself.
    method : str
        How it was made, in words.
    n : int
        1 for a distribution made from cumulants.

    Examples
    --------
    >>> import ecf
    >>> d = ecf.from_cumulants([10, 20, 80, 480])
    >>> print(round(d.ppf(0.975), 2), round(d.cdf(d.ppf(0.975)), 6))
    20.51 0.975
    >>> print(d.method, d.error < 0.005)
    order 3, the Cornish-Fisher series True
    """

    def __init__(
        self,
        found: Approximation,
        series: Series | None,
        a: Coefficients | None,
        n: int,
        title: str,
    ):
        self.error = found.error
        self.method = found.method
        self.n = n
        self._series = series
        self._a = a
        self._found = found
        self._dist = found.dist
        self._title = title

    @property
    def series(self) -> Series:
        """The paper's truncated series, untouched. There is none if T has no normal limit."""
        if self._series is None:
            raise AttributeError(f"there is no series: {_NO_EXPANSION}")
        return self._series

    @property
    def coefficients(self) -> Coefficients:
        """The cumulant coefficients a_rj from which `series` is made."""
        if self._a is None:
            raise AttributeError(f"there are no coefficients: {_NO_EXPANSION}")
        return self._a

    @property
    def order(self) -> int:
        """The order of `series` and `coefficients`."""
        return self.series.order

    def _caution(self, z: Array) -> str | None:
        """Why an answer at these scores may be poor, if it may."""
        found = self._found
        fault = None if found.fault_at is None else found.fault_at(z)
        if self.error > _DOUBTFUL:
            size = f"about {self.error:.2g} (an estimate, not a bound)"
            reason = found.doubt if fault is None else fault
            return f"probabilities may be out by {size}: {reason}"
        is_unseen = np.isfinite(z) & (abs(z) > found.reach)
        if is_unseen.any():
            tail = f"{ndtr(-found.reach):.1g}"
            fault = f"a tail of less than {tail} is farther out than the simulation's draws reach"
            return f"{fault}, so the answer there may be poor without a larger size"
        if fault is None:
            return None
        return f"{fault}, so the answer there may be poor"

    def _warn_at(self, z: ArrayLike = 0.0) -> None:
        """Give any warning that an answer at these scores needs; by default, at the median."""
        caution = self._caution(np.asarray(z))
        if caution is not None:
            warn(f"{caution}. Check it with design.simulate.")

    def _warn_at_points(self, x: Array, z: Array) -> None:
        """The same, for points x with the scores z."""
        low, high = self.support()
        # Past the last atom and yet within the range, a probability of 0 is a far tail.
        is_open = (low < x) & (x < high) & (self._dist.mass(x) == 0)
        self._warn_at(np.where(is_open, np.nan_to_num(z), z))

    def _score(self, x: Array) -> Array:
        z = self._dist.score(x)
        self._warn_at_points(x, z)
        return z

    def _quantile(self, z: Array) -> Array:
        self._warn_at(z)
        return self._dist.quantile(np.asarray(z))

    def cdf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The distribution function, P(statistic <= x). `k` is scipy's name for a discrete x."""
        return ndtr(self._score(points_given(x, k)))

    def sf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The survival function, P(statistic > x), which keeps its digits in the upper tail."""
        return ndtr(-self._score(points_given(x, k)))

    def pdf(self, x: ArrayLike) -> FloatOrArray:
        """The density: the derivative of `cdf`. If there are atoms, it is their histogram."""
        return np.exp(self.logpdf(x))

    def pmf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The probability mass, P(statistic == x), which is 0 unless there is an atom at x."""
        points = points_given(x, k)
        self._warn_at_points(points, self._dist.score(points))
        return _unwrapped(self._dist.mass(points))

    def logcdf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of the distribution function, `cdf`."""
        return log_ndtr(self._score(points_given(x, k)))

    def logsf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of the survival function, `sf`."""
        return log_ndtr(-self._score(points_given(x, k)))

    def logpdf(self, x: ArrayLike) -> FloatOrArray:
        """The logarithm of the density, `pdf`."""
        if x is None:
            raise TypeError("x must be a number or an array of numbers; got None")
        points = as_points(x, "x")
        self._warn_at_points(points, self._dist.score(points))
        return _unwrapped(self._dist.log_density(points))

    def logpmf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of the probability mass, `pmf`."""
        return np.log(self.pmf(x, k=k))

    def ppf(self, p: ArrayLike | None = None, *, q: ArrayLike | None = None) -> FloatOrArray:
        """The quantile: the least x with cdf(x) >= p. `q` is scipy's name for p."""
        z = ndtri(probabilities_given(p, q))
        return _unwrapped(self._quantile(z))

    def isf(self, p: ArrayLike | None = None, *, q: ArrayLike | None = None) -> FloatOrArray:
        """The upper quantile: the least x with sf(x) <= p. `q` is scipy's name for p."""
        z = -ndtri(probabilities_given(p, q))
        return _unwrapped(self._quantile(z))

    def interval(self, confidence: ArrayLike) -> tuple[FloatOrArray, FloatOrArray]:
        """The interval (low, high) that has this probability, and leaves equal tails."""
        tail = (1 - as_probabilities(confidence, "confidence")) / 2
        z = ndtri(tail)
        low, high = self._quantile(np.array([z, -z]))
        return low, high

    def two_sided(self, radius: ArrayLike) -> FloatOrArray:
        """The probability that the statistic lies within a radius of its true value, T(F)."""
        if self._series is None:
            raise ValueError(f"two_sided is about T(F), but {_NO_EXPANSION}. Use cdf.")
        radius = as_points(radius, "radius")
        require(radius >= 0, "radius", "not be negative", radius)
        ends = self.series.centre + np.array([-radius, radius])
        below, above = ndtr(self._score(ends))
        return above - below + self._dist.mass(ends[0])

    def support(self) -> tuple[float, float]:
        """The range of the statistic, as far as it is known."""
        low, high = self._dist.place.bounds
        return low, high

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> FloatOrArray:
        """Draws from this distribution. `Design.simulate` draws the statistic itself."""
        self._warn_at()
        if isinstance(random_state, np.random.RandomState):
            z = random_state.standard_normal(size)
        else:
            z = np.random.default_rng(random_state).standard_normal(size)
        return _unwrapped(self._dist.quantile(np.asarray(z)))

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        *,
        function: Callable[[float], float] | None = None,
        **options: object,
    ) -> float:
        """The mean of a function of the statistic, which may have jumps and kinks.

        Parameters
        ----------
        func : callable, optional
            Of one number; by default the statistic itself. `function` is another name for it.
        lb, ub : float, optional
            Only values from `lb` to `ub`, ends included, are counted.
        conditional : bool, optional
            Whether to divide by the probability of those values, as for a tail mean.
        **options
            scipy's epsabs, epsrel, limit and points are accepted, and not needed.

        Examples
        --------
        >>> import ecf
        >>> normal = ecf.from_cumulants([0, 1])
        >>> print(round(normal.expect(lb=normal.ppf(0.995), conditional=True), 3))
        2.892
        """
        unknown = options.keys() - _QUADRATURE_OPTIONS
        if unknown:
            raise TypeError(f"expect has no argument {min(unknown)!r}")
        integrand = function_given(func, function)
        limits = limits_given(lb, ub)
        scores = self._dist.score(np.array(limits))
        self._warn_at(np.nan_to_num(scores, posinf=0, neginf=0))  # no limit needs no caution
        if not conditional:
            return self._dist.integral(integrand, limits)
        chance = self._dist.integral(np.ones_like, limits)
        if chance == 0:
            raise ValueError(f"there is no probability from lb={lb} to ub={ub} to condition on")
        return self._dist.integral(integrand, limits) / chance

    def _check_moment(self, order: int) -> None:
        """One warning at most: of the moment itself, or else of the distribution."""
        doubt = doubt_of_moment(self._found, order)
        caution = self._caution(np.zeros(()))
        if doubt is None:
            self._warn_at()
        else:
            warn(f"{doubt}." if caution is None else f"{doubt}. Also, {caution}.")

    def moment(self, order: int = 1) -> float:
        """The moment about zero, E(statistic**order), with a warning if it may not exist."""
        order = as_count(order, "order", 0)
        self._check_moment(order)
        return self._dist.integral(lambda x: x**order)

    def stats(self, moments: str = "mv") -> float | tuple[float, ...]:
        """Any of the mean, variance, skewness and excess kurtosis, by the letters "mvsk"."""
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be made of the letters 'mvsk'; got {moments!r}")
        highest_order = 1 + max("mvsk".index(letter) for letter in moments)
        self._check_moment(highest_order)
        found = tuple(lettered_moments(self._dist, moments))
        return found if len(found) > 1 else found[0]

    def mean(self) -> float:
        """The mean of the statistic, with a warning if it may not exist."""
        return cast(float, self.stats("m"))

    def var(self) -> float:
        """The variance of the statistic, with a warning if it may not exist."""
        return cast(float, self.stats("v"))

    def std(self) -> float:
        """The standard deviation of the statistic, with a warning if it may not exist."""
        return self.var() ** 0.5

    def median(self) -> float:
        """The median of the statistic, which is ppf(0.5)."""
        return cast(float, self.ppf(0.5))

    def entropy(self) -> float:
        """The entropy: the mean of -logpdf, or of -logpmf if there are atoms."""
        self._warn_at()
        return self._dist.entropy()

    def plot(
        self, ax: Axes | None = None, *, kind: str = "pdf", draws: ArrayLike | None = None
    ) -> Axes:
        """Draw the distribution beside its normal approximation, and return the matplotlib axes.

        `kind` is "pdf" or "cdf". `draws`, such as those of `Design.simulate`, go behind.
        """
        is_density = as_choice(kind, "kind", ("pdf", "cdf")) == "pdf"
        sample = None if draws is None else np.sort(as_floats(draws, "draws"), axis=None)
        if sample is not None and not sample.size:
            raise ValueError("draws must not be empty")
        ax = axes_or_new(ax)
        plot_distribution(ax, self._found, self._series, sample, is_density)
        return ax

    def _table(self) -> tuple[str, Rows]:
        error = f"about {self.error:.2g} in the cdf" if self.error > 1e-9 else "under 1e-09"
        rows = [("method", self.method), ("error", error)]
        if self._series is not None:
            rows.append(("centre", number(self._series.centre)))
            rows.append(("first-order sd", number(self._series.scale)))
        z = ndtri(_SHOWN_LEVELS)
        for p, x in zip(_SHOWN_LEVELS, self._dist.quantile(z)):
            rows.append((f"{p:.1%} quantile", number(x)))
        caution = self._caution(z)
        if caution is not None:
            rows.append(("caution", caution))
        return f"Distribution {self._title}", rows


def _unwrapped(values: Array) -> FloatOrArray:
    """An array with no axes as a number, and any other as it is."""
    return values[()]
