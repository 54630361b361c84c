"""The distribution F_i of one observation, and the moments and cumulants of functions of it.

F_i is a distribution of scipy's, such as ``stats.gamma(3)``, ``stats.poisson(2)`` or
``stats.multivariate_normal(mean, cov)``, or it is one of the three classes here. `Integrator` takes
functions of up to three continuous components, and any polynomial of a multivariate normal.
It refuses a moment that does not exist or an integral that has not settled, and names the function
of the toolkit to try.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike

from . import _quadrature as quadrature
from ._caching import cached_method
from ._checks import LAST_DIGITS, Array, Value, as_numbers, check_indexes, has_symbols, require
from ._cuts import Cuts, at_points, jumps_and_kinks, narrow_peaks, possible_peaks
from ._expressions import Observation, X, observations, polynomial_degree
from ._formulas import shortened, with_powers_replaced
from ._moments import Powers, factors_of, is_variance, moment_from_cumulants, splits
from ._results import exact, unless_rounding
from ._scipy import MULTIVARIATE_NORMAL, AsFrozen, ScipyObject, is_discrete, is_frozen

__all__ = ["Discrete", "Independent", "Integrator", "Moments"]

Functions = tuple[sympy.Expr, ...]  # u_1(X), ..., u_r(X)

_TOO_ROUGH = "it has a narrow peak, a jump or a kink that the rule cannot follow"


class Discrete:
    """A distribution on finitely many points.

    Parameters
    ----------
    points : array_like
        Shape (m,), or (m, s) for a vector observation.
    probabilities : array_like, optional
        They must add to 1, and are equal by default. Sympy numbers or symbols, here or
        among the points, give exact coefficients for functions of moments.

    Examples
    --------
    >>> import ecf
    >>> coin = ecf.Discrete([0, 1], [0.75, 0.25])
    >>> print(ecf.evaluate(ecf.variance, ecf.Design(coin, n=10)))
    0.1875
    """

    def __init__(self, points: ArrayLike, probabilities: ArrayLike | None = None):
        check_indexes([("points", points), ("probabilities", probabilities)], 0)
        self.points = as_numbers(points, "points")
        if self.points.ndim not in (1, 2) or self.points.size == 0:
            raise ValueError(f"points must have shape (m,) or (m, s); got {self.points.shape}")
        m = len(self.points)
        if probabilities is None:
            each = sympy.Rational(1, m) if self.points.dtype == object else 1 / m
            probabilities = np.full(m, each)
        self.probabilities = _as_probabilities(probabilities, m)
        self._rows = self.points.reshape(m, -1)
        self._numbers = (self.points, self.probabilities)

    def __repr__(self) -> str:
        listed = [np.array2string(array, separator=", ", threshold=12) for array in self._numbers]
        return " ".join(f"Discrete({listed[0]}, {listed[1]})".split())


def _as_probabilities(given: ArrayLike, m: int) -> Array:
    p = as_numbers(given, "probabilities")
    if p.shape != (m,):
        raise ValueError(f"probabilities must have one entry for each of {m} points")
    total = sympy.expand(p.sum()) if p.dtype == object else p.sum()
    if not has_symbols(p):
        floats = p.astype(float)
        require(floats >= 0, "probabilities", "not be negative", floats)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"probabilities must add to 1; they add to {total}")
    return p / total


class Moments:
    """A distribution known by its moments alone, which is enough for any function of moments.

    Parameters
    ----------
    mean : number or sympy expression
        For a vector observation, a sequence.
    central : sequence or mapping
        The central moments of orders 2, 3, ... For a vector observation, a mapping from
        powers to central moments, as in ``{(2, 0): 1, (1, 1): rho, (0, 2): 1}``.

    Examples
    --------
    >>> import ecf
    >>> mu2, mu3, mu4 = sympy.symbols("mu2:5")
    >>> design = ecf.Design(ecf.Moments(0, [mu2, mu3, mu4]), n=10)
    >>> ecf.coefficients(ecf.variance, design, order=1)[2, 1]
    -mu2**2 + mu4
    """

    def __init__(self, mean: ArrayLike, central: Sequence[Value] | Mapping[Powers, Value]):
        self.mean = as_numbers(mean, "mean")
        self._is_vector = self.mean.ndim == 1
        powers, values = _by_powers(central, self.mean, "central")
        self.central = dict(zip(powers, values.tolist()))
        self._numbers = (self.mean, values)
        self._cumulants: dict[Powers, Value] | None = None  # if they, and not these, were given
        for power, value in self.central.items():
            is_even = all(r % 2 == 0 for r in power)
            if is_even and sympy.sympify(value).is_negative:
                raise ValueError(f"central: the moment of order {sum(power)} is negative, {value}")

    @classmethod
    def from_cumulants(
        cls, mean: ArrayLike, cumulants: Sequence[Value] | Mapping[Powers, Value]
    ) -> Moments:
        """The distribution with this mean and these cumulants. All other cumulants are 0.

        Parameters
        ----------
        mean : number or sympy expression
            For a vector observation, a sequence.
        cumulants : sequence or mapping
            Those of orders 2, 3, ... For a vector observation, a mapping from powers to them.

        Examples
        --------
        The bias of the correlation of normal pairs:

        >>> import ecf
        >>> rho = sympy.Symbol("rho")
        >>> normal = ecf.Moments.from_cumulants([0, 0], {(2, 0): 1, (1, 1): rho, (0, 2): 1})
        >>> ecf.coefficients(ecf.correlation, ecf.Design(normal, n=20))[1, 1]
        rho**3/2 - rho/2
        """
        powers, values = _by_powers(cumulants, as_numbers(mean, "mean"), "cumulants")
        given = dict(zip(powers, values.tolist()))
        for power, value in given.items():
            _check_cumulant(power, value)
        central = [moment_from_cumulants(lambda own: given.get(own, 0), p) for p in powers]
        moments = cls(mean, dict(zip(powers, central)) if np.ndim(mean) else central)
        moments._cumulants = given
        return moments

    @property
    def _has_points(self) -> bool:
        """Whether the toolkit can stand a few points in its place. Made-up cumulants have none."""
        return not self._is_vector and self._cumulants is None

    @cached_method
    def _moment(self, powers: Powers) -> sympy.Expr:
        """The central moment with these powers."""
        if self._cumulants is not None:
            given = {own: exact(value) for own, value in self._cumulants.items()}
            moment = moment_from_cumulants(lambda own: given.get(own, 0), powers)
            return sympy.expand(moment)
        if sum(powers) < 2:
            return sympy.S.Zero if any(powers) else sympy.S.One
        if powers not in self.central:
            which = f"with powers {powers}" if self._is_vector else f"of order {powers[0]}"
            raise MissingMoment(f"T needs the moment {which}, which was not given")
        return exact(self.central[powers])

    def __repr__(self) -> str:
        name = "Moments" if self._cumulants is None else "Moments.from_cumulants"
        given = self.central if self._cumulants is None else self._cumulants
        return f"{name}({self.mean.tolist()}, {given if self._is_vector else [*given.values()]})"


def _check_cumulant(powers: Powers, value: Value) -> None:
    if not all(isinstance(r, int | np.integer) and r >= 0 for r in powers) or sum(powers) < 2:
        raise ValueError(f"cumulants: the powers {powers} must be counts that add to 2 or more")
    if is_variance(powers) and sympy.sympify(value).is_negative:
        raise ValueError(f"cumulants: the variance at {powers} is negative, {value}")


def _by_powers(
    given: Sequence[Value] | Mapping[Powers, Value], mean: Array, name: str
) -> tuple[list[Powers], Array]:
    """The powers and the values in a mapping, or in a list that starts at order 2."""
    if isinstance(given, Mapping):
        powers = list(given)
        values = as_numbers(list(given.values()), name)
        has_shape = mean.ndim == 1 and values.ndim == 1
    else:
        values = as_numbers(given, name)
        powers = [(r,) for r in range(2, values.size + 2)]
        has_shape = mean.ndim == 0 and values.ndim == 1
    if not has_shape:
        raise ValueError(
            f"mean and {name} must be a number and a list or, for a vector observation, "
            "a list and a mapping from powers such as (2, 0)"
        )
    for power in powers:
        if not isinstance(power, tuple) or len(power) != mean.size:
            raise ValueError(f"{name}: {power!r} is not a tuple of {mean.size} powers")
    return powers, values


class Independent:
    """A vector observation with independent components, some of which may be fixed.

    This is the distribution of (x, y) in a regression on fixed regressors.

    Parameters
    ----------
    *components : distribution, number or array_like
        Each is a scalar distribution, or values held fixed. An array of n values, or a scipy
        distribution with array parameters, makes n distributions. An (n, k) array gives k fixed
        components.

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> x = np.arange(1.0, 11)
    >>> design = ecf.Design(ecf.Independent(x, stats.norm(1 + 2 * x, x)))
    >>> print(round(ecf.evaluate(ecf.slope, design), 9))
    2.0
    """

    def __init__(self, *components: AnyDistribution | ArrayLike):
        if not components:
            raise ValueError("Independent needs at least one component")
        self.components = components

    def __repr__(self) -> str:
        return f"Independent({len(self.components)} components)"


class KnownByMoments(NamedTuple):
    """A distribution for which the mean of any polynomial can be found."""

    centre: Sequence[Value]  # a number for each component
    moment: Callable[[Powers], Value]  # about the centre


AnyDistribution: TypeAlias = Discrete | Moments | Independent | ScipyObject


class MissingMoment(ValueError):
    """A moment is needed that a `Moments` was not given."""


class Integrator:
    """Means and joint cumulants of functions u(X), for X from one distribution.

    They are sympy expressions if `is_exact`, and otherwise floats.

    Examples
    --------
    >>> from scipy import stats
    >>> from ecf import X
    >>> F_i = Integrator(stats.expon())
    >>> print(round(F_i.mean(X**2), 9), round(F_i.cumulant((X, X, X, X)), 9))
    2.0 6.0
    """

    def __init__(self, distribution: AnyDistribution, is_exact: bool = False):
        self.distribution = distribution
        self.is_exact = is_exact

    def mean(self, u: sympy.Expr) -> Value:
        return self.moment((u,), (0,))

    def central_moment(self, us: Functions) -> Value:
        return self.moment(us, tuple(map(self.mean, us)))

    @cached_method
    def cumulant(self, us: Functions) -> Value:
        """kappa(u_1(X), ..., u_r(X)) for r > 1: the central moment, less its smaller blocks."""
        total = self.central_moment(us)
        for block, rest, ways in splits(us):
            if len(block) > 1 and len(rest) > 1:
                total -= ways * self.cumulant(block) * self.central_moment(rest)
        return total

    @cached_method
    def moment(self, us: Functions, about: tuple[Value, ...]) -> Value:
        """E (u_1(X) - c_1) ... (u_r(X) - c_r), about the numbers c."""
        are_components = all(isinstance(u, Observation) for u in us)
        if are_components and isinstance(self.distribution, Independent):
            return self._of_independent_components(us, about)
        if self.is_exact or self._by_moments:
            value = self._exact_mean(prod(u - c for u, c in zip(us, about)))
            return value if self.is_exact else float(value)
        try:
            with np.errstate(all="ignore"):
                return self._by_quadrature(us, about)
        except quadrature.Unsettled as reason:
            raise ValueError(
                f"the mean of {sympy.Mul(*us).evalf(4)} is needed, but {reason}. "
                "ecf.coefficients and ecf.expansion have the toolkit's integrals, which do more."
            ) from None

    def _of_independent_components(self, xs: Functions, about: tuple[Value, ...]) -> Value:
        """The mean of a product is the product of the means."""
        moment: Value = 1.0
        for k, part in enumerate(self._parts):
            own = tuple(c for x, c in zip(xs, about) if x.position == k)
            moment *= part.moment((X,) * len(own), own) if own else 1.0
        return moment

    @cached_property
    def _parts(self) -> list[Integrator]:
        """Those of independent components."""
        return [Integrator(part) for part in getattr(self.distribution, "components", ())]

    @cached_property
    def _by_moments(self) -> KnownByMoments | None:
        """The distribution as moments, if that is all that is known of it or of a component."""
        F = self.distribution
        if isinstance(F, KnownByMoments):
            return F
        if isinstance(F, Moments):
            return KnownByMoments(centre=list(map(exact, np.ravel(F.mean))), moment=F._moment)
        if not (isinstance(F, Independent) and any(part._by_moments for part in self._parts)):
            return None
        centre = [part.mean(X) for part in self._parts]

        def moment(powers: Powers) -> Value:
            xs = tuple(X[k] for k in factors_of(powers))
            return self.moment(xs, tuple(centre[x.position] for x in xs))

        return KnownByMoments(centre, moment)

    def _exact_mean(self, g: sympy.Expr) -> sympy.Expr:
        if self._by_moments:
            return _mean_of_polynomial(self._by_moments, g)
        F: ScipyObject = self.distribution
        terms = [exact(p) * _value_at(g, x) for x, p in zip(F._rows, F.probabilities) if p != 0]
        return shortened(sympy.Add(*terms))

    def _by_quadrature(self, us: Functions, about: tuple[float, ...]) -> float:
        """Take smaller steps until the integral settles."""
        cuts = frozenset().union(*map(self._cuts, us))
        for step in quadrature.STEP_SIZES:
            grid = self._grid(us, step, cuts)
            values = {u: at_points(u, grid.x) for u in set(us)}
            g = quadrature.multiplied([_less(values[u], c) for u, c in zip(us, about)], grid)
            moment = quadrature.integral(g, grid)
            # A step that misses a narrow peak of some u would seem to settle once u is centred.
            means = [quadrature.integral(h, grid) for h in values.values()]
            if moment is not None and None not in means:
                is_noise = len(us) == 1 and abs(moment) < _from_last_digits(us[0], grid)
                return 0.0 if is_noise else unless_rounding(moment, size=abs(g) @ grid.mass)
        raise quadrature.Unsettled("its integral has not settled")

    @cached_method
    def _cuts(self, u: sympy.Expr) -> Cuts:
        if not possible_peaks(u):
            return jumps_and_kinks(u)
        uncut = self._grid((u,), quadrature.STEP_SIZES[0], frozenset())
        return jumps_and_kinks(u) | narrow_peaks(u, uncut)

    def _grid(self, us: Functions, step: float, cuts: Cuts) -> quadrature.Grid:
        """That of a vector spans only the components in use, and is too large to keep."""
        F = self.distribution
        if not isinstance(F, Independent | MULTIVARIATE_NORMAL):
            return self._own_grid(step, cuts)
        used = sorted({x.position for x in observations(sympy.Tuple(*us))})
        if isinstance(F, Independent):
            grids = [quadrature.finite_grid(np.zeros(1), np.ones(1))] * len(self._parts)
            for k in used:
                own = frozenset(cut for cut in cuts if cut is None or cut.component == k)
                grids[k] = self._parts[k]._own_grid(step, own)
            return quadrature.joint_grid(grids)
        if cuts:
            raise quadrature.Unsettled(_TOO_ROUGH)
        return quadrature.normal_grid(F, used or [0], step, sum(map(polynomial_degree, us)))

    @cached_method
    def _own_grid(self, step: float, cuts: Cuts) -> quadrature.Grid:
        F: ScipyObject = self.distribution
        if isinstance(F, Discrete):
            return quadrature.finite_grid(F._rows.astype(float), F.probabilities.astype(float))
        if is_discrete(F.distribution if isinstance(F, AsFrozen) else F):
            return quadrature.discrete_grid(F)
        if not (is_frozen(F) or isinstance(F, AsFrozen)):
            raise quadrature.Unsettled(f"there is no rule here for a {type(F).__name__}")
        if None in cuts:
            raise quadrature.Unsettled(_TOO_ROUGH)
        return quadrature.continuous_grid(F, step, [cut.value for cut in cuts if cut])


def _less(values: Array, centre: float) -> Array:
    """Deviations from a centre. Those of a constant from its computed mean are only rounding."""
    deviations = values - centre
    is_rounding = abs(deviations).max() < LAST_DIGITS * abs(centre)
    return np.zeros_like(deviations) if is_rounding else deviations


def _from_last_digits(u: sympy.Expr, grid: quadrature.Grid) -> float:
    """How far u's mean can move with the last digits of points far from 0. Jumps do not count."""
    values = at_points(u, grid.x)
    moves = abs(at_points(u, grid.x + 4 * np.spacing(grid.x)) - values)
    is_slight = moves < 1e-6 * abs(values) @ grid.mass
    return float(moves[is_slight] @ grid.mass[is_slight])


def _mean_of_polynomial(F: KnownByMoments, g: sympy.Expr) -> sympy.Expr:
    """With X = centre + z, g is a polynomial in z, and each power of z has a moment."""
    if polynomial_degree(g) == np.inf:
        raise ValueError(
            f"moments alone cannot give E({g}); T must be a function of moments. Make any other "
            "function of the observation a component: for E(log(X)), write E(X[1]) with "
            "components=2, and let X[1] stand for log(X[0])."
        )
    z = [sympy.Symbol(f"z[{k}]", real=True) for k in range(len(F.centre))]
    moved = g.xreplace({x: F.centre[x.position] + z[x.position] for x in observations(g)})
    return with_powers_replaced(moved, z, F.moment)


def _value_at(g: sympy.Expr, point: Array) -> sympy.Expr:
    """g at a point, or the limit there if it has no value, as for x log x at 0."""
    for x in observations(g):
        at = exact(point[x.position])
        value = g.xreplace({x: at})
        g = sympy.limit(g, x, at, "+-") if value.has(sympy.nan) else value
    return g
