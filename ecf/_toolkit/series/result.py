"""The distribution of a statistic as a user meets it: like scipy's, and it knows its own error."""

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
    require,
    warn,
)
from ecf._display import Rows, Tabular, number
from ecf._plotting import axes_or_new
from ecf._toolkit.language.ranges import Bounds
from ecf.cumulants import Coefficients
from ecf.series import Series

from .expectations import Integrand
from .kinds import POINT, Approximation
from .plotting import plot_distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FloatOrArray = float | Array  # a number for a number, and an array for an array
RandomState = int | np.random.Generator | np.random.RandomState | None
Class = TypeVar("Class", bound=type)

_DOUBTFUL = 2 * POINT  # an error past this brings a warning
_FAR = 5.0  # a normal score
_FAR_SHARE = 0.005  # the part of a moment that may lie past it
_UNSEEN_SHARE = 0.05  # and the part that may lie past the reach of a simulation
_QUADRATURE_OPTIONS = frozenset({"epsabs", "epsrel", "limit", "points"})  # of scipy's `expect`
_SHOWN_LEVELS = (0.025, 0.5, 0.975)


def _ignoring_float_errors(cls: Class) -> Class:
    """Put every method under np.errstate(all="ignore").

    Far tails underflow, and the ends of a range are infinite, whatever `np.seterr` says.
    """
    for name, method in getmembers(cls, isfunction):
        setattr(cls, name, np.errstate(all="ignore")(method))
    return cls


@_ignoring_float_errors
class Distribution(Tabular):
    """The distribution of a statistic, with the methods of a frozen one of scipy's.

    It is a proper distribution, on the range of the statistic. When `error` is over 0.02, every
    answer comes with an `AccuracyWarning`. So does a tail of a simulation that holds fewer than 10
    draws. `distribution` and `from_cumulants` make it.

    Attributes
    ----------
    error : float
        An estimate of the largest error of `cdf`, and not a bound: a large one can be under half
        the truth. It is absolute, so it does not vouch for a tail probability smaller than itself.
    method : str
        How it was made, in words.
    series : Series
        The paper's truncated series, untouched.
    coefficients : Coefficients
    order : int
        That of `series` and `coefficients`.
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

    def __init__(self, found: Approximation, series: Series, a: Coefficients, n: int, title: str):
        self.error = found.error
        self.method = found.method
        self.series = series
        self.coefficients = a
        self.order = series.order
        self.n = n
        self._found = found
        self._dist = found.dist
        self._title = title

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
        """P(statistic <= x). Here and in the like calls, `k` is another name for x."""
        return ndtr(self._score(_points(x, k)))

    def sf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """P(statistic > x)."""
        return ndtr(-self._score(_points(x, k)))

    def pdf(self, x: ArrayLike) -> FloatOrArray:
        """The derivative of `cdf`. On a lattice, each probability spread over its step."""
        return np.exp(self.logpdf(x))

    def pmf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """P(statistic == x), which is 0 unless the distribution has atoms."""
        points = _points(x, k)
        self._warn_at_points(points, self._dist.score(points))
        return _unwrapped(self._dist.mass(points))

    def logcdf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of `cdf`."""
        return log_ndtr(self._score(_points(x, k)))

    def logsf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of `sf`."""
        return log_ndtr(-self._score(_points(x, k)))

    def logpdf(self, x: ArrayLike) -> FloatOrArray:
        """The logarithm of `pdf`."""
        points = _points(x, k=None)
        self._warn_at_points(points, self._dist.score(points))
        return _unwrapped(self._dist.log_density(points))

    def logpmf(self, x: ArrayLike | None = None, *, k: ArrayLike | None = None) -> FloatOrArray:
        """The logarithm of `pmf`."""
        return np.log(self.pmf(x, k=k))

    def ppf(self, p: ArrayLike | None = None, *, q: ArrayLike | None = None) -> FloatOrArray:
        """The inverse of `cdf`. scipy's name for the probability is `q`."""
        z = ndtri(_probabilities(p, q))
        return _unwrapped(self._quantile(z))

    def isf(self, p: ArrayLike | None = None, *, q: ArrayLike | None = None) -> FloatOrArray:
        """The inverse of `sf`. scipy's name for the probability is `q`."""
        z = -ndtri(_probabilities(p, q))
        return _unwrapped(self._quantile(z))

    def interval(self, confidence: ArrayLike) -> tuple[FloatOrArray, FloatOrArray]:
        """The interval with this probability and equal tails."""
        tail = (1 - as_probabilities(confidence, "confidence")) / 2
        z = ndtri(tail)
        low, high = self._quantile(np.array([z, -z]))
        return low, high

    def two_sided(self, radius: ArrayLike) -> FloatOrArray:
        """P(abs(statistic - T(F)) <= radius)."""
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
        integrand = _on_arrays(func, function)
        limits = _limits(lb, ub)
        scores = self._dist.score(np.array(limits))
        self._warn_at(np.nan_to_num(scores, posinf=0, neginf=0))  # no limit needs no caution
        if not conditional:
            return self._dist.integral(integrand, limits)
        chance = self._dist.integral(np.ones_like, limits)
        if chance == 0:
            raise ValueError(f"there is no probability from lb={lb} to ub={ub} to condition on")
        return self._dist.integral(integrand, limits) / chance

    def _check_moment(self, order: int) -> None:
        """Warn of a moment that owes much to the farthest tails, which are cut short."""
        self._warn_at()
        score = min(self._found.reach, _FAR)
        share = _FAR_SHARE if self._found.reach > _FAR else _UNSEEN_SHARE
        of_y = self._dist.standardized()
        low, high = of_y.quantile(np.array([-score, score]))

        def size(y: Array) -> Array:
            return abs(y) ** order

        def size_if_far(y: Array) -> Array:
            return np.where((y < low) | (y > high), size(y), 0)

        whole = of_y.integral(size)
        far = of_y.integral(size_if_far)
        if self.error <= _DOUBTFUL and far > share * whole:
            doubt = f"the moment of order {order} depends on tails too far out to follow"
            warn(f"{doubt}. The true one may be much larger, or infinite.")

    def moment(self, order: int = 1) -> float:
        """A moment about zero."""
        order = as_count(order, "order", 0)
        self._check_moment(order)
        return self._dist.integral(lambda x: x**order)

    def stats(self, moments: str = "mv") -> float | tuple[float, ...]:
        """Any of the mean, variance, skewness and excess kurtosis, by the letters "mvsk"."""
        if not moments or set(moments) - set("mvsk"):
            raise ValueError(f"moments must be made of the letters 'mvsk'; got {moments!r}")
        highest_order = 1 + max("mvsk".index(letter) for letter in moments)
        self._check_moment(highest_order)
        found = tuple(value for letter, value in self._stats().items() if letter in moments)
        return found if len(found) > 1 else found[0]

    def _stats(self) -> dict[str, float]:
        """All four, by their letters. They are found for y, so that a far centre costs no digit."""
        place = self._dist.place
        of_y = self._dist.standardized()
        mean = of_y.integral(lambda y: y)

        def central_moment(r: int) -> float:
            # numpy's float gives NaN, and no exception, for the skewness of a constant.
            return np.float64(of_y.integral(lambda y: (y - mean) ** r))

        variance = central_moment(2)
        return {
            "m": place.centre + place.sd * mean,
            "v": place.sd**2 * variance,
            "s": central_moment(3) / variance**1.5,
            "k": central_moment(4) / variance**2 - 3,
        }

    def mean(self) -> float:
        """The mean of this distribution."""
        self._check_moment(1)
        return self._stats()["m"]

    def var(self) -> float:
        """The variance of this distribution."""
        self._check_moment(2)
        return self._stats()["v"]

    def std(self) -> float:
        """The standard deviation of this distribution."""
        return self.var() ** 0.5

    def median(self) -> float:
        """The median of this distribution."""
        return cast(float, self.ppf(0.5))

    def entropy(self) -> float:
        """The mean of -logpdf, or on a lattice of -logpmf."""
        self._warn_at()
        return self._dist.entropy()

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "pdf", draws: ArrayLike | None = None
    ) -> "Axes":
        """Draw the distribution beside its normal approximation, and return the matplotlib axes.

        `kind` is "pdf" or "cdf". `draws`, such as those of `Design.simulate`, go behind.
        """
        is_density = as_choice(kind, "kind", ("pdf", "cdf")) == "pdf"
        sample = None if draws is None else np.sort(as_floats(draws, "draws"), axis=None)
        if sample is not None and not sample.size:
            raise ValueError("draws must not be empty")
        ax = axes_or_new(ax)
        plot_distribution(ax, self._found, self.series, sample, is_density)
        return ax

    def _table(self) -> tuple[str, Rows]:
        error = f"about {self.error:.2g} in the cdf" if self.error > 1e-9 else "under 1e-09"
        rows = [
            ("method", self.method),
            ("error", error),
            ("centre", number(self.series.centre)),
            ("first-order sd", number(self.series.scale)),
        ]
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


def _either(what: str, **names: ArrayLike | None) -> tuple[ArrayLike, str]:
    """The value of an argument that has two names, and the name by which it was given."""
    given = [(value, name) for name, value in names.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"give one {what} argument, by position or as {' or '.join(names)}")
    return given[0]


def _points(x: ArrayLike | None, k: ArrayLike | None) -> Array:
    value, name = _either("point", x=x, k=k)
    return as_points(value, name)


def _probabilities(p: ArrayLike | None, q: ArrayLike | None) -> Array:
    value, name = _either("probability", p=p, q=q)
    return as_probabilities(value, name)


def _on_arrays(
    func: Callable[[float], float] | None, function: Callable[[float], float] | None
) -> Integrand:
    """The function that was given to `expect`, by either name, or else the identity."""
    if func is not None and function is not None:
        raise TypeError("func and function are two names for one argument; give one")
    given = function if func is None else func
    if given is None:
        return lambda x: x
    if not callable(given):
        raise TypeError(f"func must be a function of one number; got {given!r}")
    return np.vectorize(given, otypes=[float])


def _limits(lb: float | None, ub: float | None) -> Bounds:
    low = -np.inf if lb is None else _one_number(lb, "lb")
    high = np.inf if ub is None else _one_number(ub, "ub")
    if low > high:
        raise ValueError(f"lb must not be above ub; got {lb} and {ub}")
    return Bounds(low=low, high=high)


def _one_number(value: float, name: str) -> float:
    points = as_points(value, name)
    if points.ndim > 0:
        raise ValueError(f"{name} must be one number; got shape {points.shape}")
    return float(points)
