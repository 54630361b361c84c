"""The Edgeworth series of several statistics at once (the end of Appendix A).

    P(Y <= y) = (1 + P_1(-d/dy) / sqrt(n) + P_2(-d/dy) / n + ...) Phi_V(y)

The polynomials P_r(t) come from the joint cumulants just as for one statistic. So P_2 holds
P_1**2 / 2, where the paper leaves out the half (E24).

The rest of the work is to differentiate the normal cdf Phi_V many times. Write D_S for Phi_V
differentiated once in each y of a set S, the *given* components:

    D_S = (the normal density of y_S) * (the normal cdf of the rest, given y_S)

Any derivative is a sum of polynomials in y times such D_S. In one dimension D_{} = Phi and
D_{0} = phi, and the rule in `_differentiated` says that phi' = -y phi. The density of the series
starts from the D_S with every component given.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cache
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import stats
from sympy.polys.rings import PolyElement, ring

from ._averages import checked, not_a_design
from ._caching import cached_method
from ._checks import Array, as_count, as_points, check_indexes, quietly, warn
from ._display import Rows, Tabular, number
from ._expressions import Group
from ._moments import factors_of
from .cumulants import CumulantExpansion, Indices, Key, coefficients, keys_to
from .designs import Design, rescaled
from .functionals import as_functional
from .polynomials import generating_terms
from .series import NORMAL_RANGE

__all__ = ["JointDistribution", "joint_expansion"]

Derivative = dict[Indices, PolyElement]  # for each S, the polynomial that multiplies D_S

SINGULAR = 1e-9  # an eigenvalue of the correlation matrix that counts as 0


def joint_expansion(
    functionals: Sequence[sympy.Expr],
    design: Design,
    order: int = 3,
    *,
    weights: Sequence[ArrayLike | None] | None = None,
) -> JointDistribution:
    """The multivariate Edgeworth series of several statistics of one sample.

    `weights` may give each functional a weight vector of its own, or None for the design's.

    Examples
    --------
    >>> from ecf import mean, variance
    >>> joint_expansion([mean, variance], Design(stats.expon(), n=100)).covariance.round(6)
    array([[0.01, 0.02],
           [0.02, 0.08]])
    """
    if not isinstance(design, Design):
        raise not_a_design(design)
    if design._has_symbols:
        raise ValueError("the joint series needs a design of numbers, and this one has symbols")
    Ts = [as_functional(T, symbols_allowed=True) for T in as_functionals(functionals)]
    order = as_count(order, "order")
    if weights is not None:
        vectors = weight_vectors(weights, design, len(Ts))
        Ts = [reweighted(T, tuple(w)) for T, w in zip(Ts, vectors)]
    Ts = [checked(T, design) for T in Ts]
    margins = [coefficients(T, design, order) for T in Ts]  # refused if flat, or lost in rounding
    centre = np.array([a[1, 0] for a in margins], float)
    sd = np.sqrt([float(a[2, 1]) / design.n for a in margins])

    # The r-th cumulant of the sum of t_k T_k is the sum of a_j^{k1...kr} t_k1 ... t_kr / n**j.
    steps = CumulantExpansion(Ts, design, order)
    _, *t = ring(f"t:{len(Ts)}", sympy.RR)
    forms: dict[Key, PolyElement] = defaultdict(int)
    for r, j in keys_to(order):
        for ks in product(range(len(Ts)), repeat=r):
            a = float(steps.a(tuple(sorted(ks)), j)) / design.n**j
            forms[r, j] += prod(t[k] / float(sd[k]) for k in ks) * a
    return JointDistribution(centre, sd, forms, order, design.n)


def as_functionals(functionals: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    if isinstance(functionals, str) or not np.iterable(functionals):
        raise TypeError("functionals must be a list, as in [ecf.mean, ecf.variance]")
    listed = list(functionals)
    as_count(len(listed), "the number of functionals")
    return listed


def weight_vectors(weights: Sequence[ArrayLike | None], design: Design, q: int) -> list[Array]:
    """Checked weights for each of q functionals."""
    vectors = list(weights) if np.iterable(weights) else []
    if len(vectors) != q:
        raise ValueError(f"weights must hold a vector, or None, for each of {q} functionals")
    named = [(f"weights[{k}]", w) for k, w in enumerate(vectors)]
    check_indexes([*design._inputs, *named], 0)
    return [design.weights if w is None else rescaled(w, design.n, name) for name, w in named]


def reweighted(T: sympy.Expr, weighting: Hashable) -> sympy.Expr:
    """T with other weights in all its means."""
    groups = T.atoms(Group)
    return T.xreplace({group: Group(group.stratum, weighting, group.power) for group in groups})


class Conditional(NamedTuple):
    """The normal distribution of the rest of the components, given some."""

    rest: list[int]
    precision: Array  # the inverse of the covariance of those given
    slopes: Array  # of the rest on those given
    covariance: Array  # of the rest, given those


class JointDistribution(Tabular):
    """The multivariate Edgeworth series, on the scale of the statistics.

    Like `Series`, which are its margins, it need not be a proper distribution. A negative
    density, or a probability outside [0, 1], comes with an `AccuracyWarning`.

    Attributes
    ----------
    centre : ndarray
        The functionals at F.
    covariance : ndarray
        The first-order covariance of the statistics, V / n.
    order, n : int

    Examples
    --------
    >>> from ecf import mean, variance
    >>> both = joint_expansion([mean, variance], Design(stats.norm(), n=100))
    >>> print(both.cdf([0, np.inf]).round(6))
    0.5
    """

    def __init__(self, centre: Array, sd: Array, forms: dict[Key, PolyElement], order: int, n: int):
        """`forms` holds a_rj / n**j for the sum of t_k T_k / sd_k, as a polynomial in t."""
        variance = forms[2, 1]  # which is t' V t
        t = variance.ring.gens
        self._V = np.array([[float(variance.diff(a).diff(b).coeff(1)) / 2 for a in t] for b in t])
        _check_not_singular(self._V)
        self.centre = centre
        self.covariance = self._V * np.outer(sd, sd)
        self.order = order
        self.n = n
        self._sd = sd
        parts = {(r, j): form / factorial(r) for (r, j), form in forms.items()}
        P = sum(generating_terms(parts, order - 1), variance.ring.zero)
        self._P = {powers: float(c) for powers, c in P.items()}

    def _conditioned(self, given: Indices) -> Conditional:
        rest = [i for i in range(len(self._V)) if i not in given]
        precision = np.linalg.inv(self._V[np.ix_(given, given)])
        between = self._V[np.ix_(rest, given)]
        slopes = between @ precision
        covariance = self._V[np.ix_(rest, rest)] - slopes @ between.T
        return Conditional(rest=rest, precision=precision, slopes=slopes, covariance=covariance)

    def _differentiated(self, terms: Derivative, i: int) -> Derivative:
        """d/dy_i, by the product rule."""
        result: Derivative = defaultdict(int)
        for given, polynomial in terms.items():
            y = polynomial.ring.gens
            result[given] += polynomial.diff(y[i])
            if i not in given:
                # d D_S / dy_i = D_{S + i}
                result[tuple(sorted((*given, i)))] += polynomial
                continue
            # d D_S / dy_i = -(precision y_S)_i D_S - sum over the rest of slope_ji D_{S + j}
            rest, precision, slopes, _ = self._conditioned(given)
            at = given.index(i)
            score = sum(y[j] * float(c) for j, c in zip(given, precision[at]))
            result[given] -= polynomial * score
            for j, slope in zip(rest, slopes[:, at]):
                result[tuple(sorted((*given, j)))] -= polynomial * float(slope)
        return result

    @cached_method
    def _corrected(self, start: Indices) -> dict[Indices, dict[Indices, float]]:
        """(1 + P_1(-d/dy) / sqrt(n) + ...) D_start"""
        polynomials, *_ = ring(f"y:{len(self._V)}", sympy.RR)

        @cache
        def derivative(indices: Indices) -> Derivative:
            if not indices:
                return {start: polynomials.one}
            return self._differentiated(derivative(indices[1:]), indices[0])

        total: Derivative = defaultdict(int)
        for powers, c in self._P.items():
            indices = factors_of(powers)
            for given, polynomial in derivative(indices).items():
                total[given] += polynomial * (c * (-1) ** len(indices))
        return {given: {m: float(c) for m, c in p.items()} for given, p in total.items()}

    def _D(self, given: Indices, y: Array) -> Array:
        """D_S at y, which is (points, components)."""
        rest, precision, slopes, covariance = self._conditioned(given)
        square = ((y[:, given] @ precision) * y[:, given]).sum(1)
        density = np.exp(-square / 2) * np.sqrt(np.linalg.det(precision / (2 * np.pi)))
        if not rest or not len(y):
            return density
        residuals = y[:, rest] - y[:, given] @ slopes.T
        return density * stats.multivariate_normal(cov=covariance, seed=0).cdf(residuals)

    @quietly("under", "over")
    def _at(self, points: ArrayLike, start: Indices) -> Array:
        x = as_points(points, "x")
        q = len(self._V)
        if x.shape[-1:] != (q,):
            raise ValueError(f"x must have a last axis of length {q}; got shape {x.shape}")
        y = np.clip((x - self.centre) / self._sd, -NORMAL_RANGE, NORMAL_RANGE).reshape(-1, q)
        total = np.zeros(len(y))
        for given, polynomial in self._corrected(start).items():
            factor = sum(c * np.prod(y**powers, axis=1) for powers, c in polynomial.items())
            total += factor * self._D(given, y)
        return total.reshape(x.shape[:-1])[()]

    def cdf(self, x: ArrayLike) -> Array:
        """P(every statistic <= its x). The last axis of x holds the components; inf drops one."""
        value = self._at(x, ())
        if np.any(abs(value - 0.5) > 0.5 + 1e-6):
            warn("the joint series leaves [0, 1] here; check this tail by simulation")
        return value

    def pdf(self, x: ArrayLike) -> Array:
        """The joint density. The last axis of x holds the components."""
        value = self._at(x, tuple(range(len(self._V))))
        if np.any(value < -1e-6):
            warn("the joint series has a negative density here; check this tail by simulation")
        return value / self._sd.prod()

    def _table(self) -> tuple[str, Rows]:
        q = len(self._V)
        rows = [
            ("centre", number(self.centre)),
            ("first-order sd", number(self._sd)),
            ("correlations", number(self._V[np.triu_indices(q, 1)])),
        ]
        return f"Joint distribution of {q} statistics at n={self.n}, order {self.order}", rows


def _check_not_singular(V: Array) -> None:
    variances, axes = np.linalg.eigh(V)
    if variances[0] < SINGULAR:
        which = np.flatnonzero(abs(axes[:, 0]) > 1e-6).tolist()
        fault = f"to first order, functionals{which} are linearly dependent. Leave one out."
        raise ValueError(f"the covariance of the functionals is singular: {fault}")
