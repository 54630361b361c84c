"""The von Mises expansion and derivatives (Section 1), by the chain rule (Section 4).

A functional is built from means by smooth functions. So near F it is a power series in the errors

    z_a = the integral of u_a d(G - F)

of the means of a few functions u_a of the observation, its *features*. The variance has the
features u_0 = X and u_1 = (X - mu)**2, and its series ends after three terms:

    T(G) = mu_2 + z_1 - z_0**2.

This is the von Mises expansion, equation (3) of Section 1. Write f for the series, f_ab... for its
ordinary derivatives at z = 0, and v_a(x) = u_a(x) - E u_a. Then

    T_F(x_1, ..., x_r) = the sum over a_1, ..., a_r of f_a1...ar v_a1(x_1) ... v_ar(x_r).

That is symmetric and has mean 0 in each argument, the two conditions that define the derivative.
For the variance it gives T_x = (x - mu)**2 - mu_2 and T_xy = -2 (x - mu) (y - mu).
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, product
from math import factorial, prod
from typing import Any, NamedTuple

import sympy
from sympy.utilities.iterables import multiset_permutations

from ._averages import AnyDesign, Term, checked
from ._checks import Value, as_count
from ._expressions import (
    DependsOnDesign,
    Expectation,
    Group,
    Held,
    Statistic,
    inner_statistics,
    observations,
    renamed,
    rough_points,
)
from ._results import as_results, as_sympy, check_poles, defined, vanishes
from .functionals import as_functional, as_single_sample, is_function_of_means

__all__ = ["Expansion", "chain_rule", "derivative_formula"]

MAX_DERIVATIVE = 50  # past this, even the series of a skewness takes hours

# A monomial lists its variables in order, so 5 + z_1 - z_0**2 is {(): 5, (1,): 1, (0, 0): -1}.
Monomial = tuple[Any, ...]  # of any variables that can be sorted
Polynomial = dict[Monomial, Value]


def multiply(p: Polynomial, q: Polynomial, degree: int) -> Polynomial:
    """The product, without its terms past a degree."""
    result: Polynomial = defaultdict(int)
    for (m_p, c_p), (m_q, c_q) in product(p.items(), q.items()):
        if len(m_p) + len(m_q) <= degree:
            result[tuple(sorted(m_p + m_q))] += c_p * c_q
    return result


class TaylorTerm(NamedTuple):
    slope: sympy.Expr  # a derivative of f, over its factorials
    power: Polynomial  # the product of d's that it multiplies


def taylor_terms(
    term: TaylorTerm, s: sympy.Symbol, d: Polynomial, degree: int
) -> Iterator[TaylorTerm]:
    """g(s + d) p as the terms g^(k)(s) / k! times d**k p, for k = 0, 1, ... until either is 0."""
    g, p = term
    for k in count(1):
        yield TaylorTerm(slope=g, power=p)
        p = multiply(p, d, degree)
        if not p:
            return
        g = g.diff(s) / k
        if g == 0:
            return


def chain_rule(f: sympy.Expr, inner: dict[sympy.Expr, Polynomial], degree: int) -> Polynomial:
    """The series of f(S_1, ..., S_p), from the series of each S_a (Section 4).

    With S_a = s_a + d_a, Taylor's theorem is applied to one argument after another:

        f(s + d) = the sum over k of f^(k)(s) d**k / k!.

    Examples
    --------
    >>> from ecf import mean
    >>> dict(chain_rule(sympy.log(mean), {mean: {(): sympy.Integer(2), (0,): 1}}, degree=2))
    {(): log(2), (0,): 1/2, (0, 0): -1/8}
    """
    s = {S: sympy.Dummy(real=True) for S in inner}
    at_F = {s[S]: series[()] for S, series in inner.items()}
    changes = {s[S]: {m: c for m, c in series.items() if m} for S, series in inner.items()}
    g = f.xreplace(s)
    for zero in rough_points(g):
        is_moving = any(changes.get(symbol) for symbol in zero.free_symbols)
        if is_moving and (observations(zero) or vanishes(zero, at_F)):
            raise ValueError(f"T is not smooth: in {f} a jump or a kink moves with the sample")
    check_poles(g, at_F)

    terms = [TaylorTerm(slope=g, power={(): 1})]
    for s_a, d_a in changes.items():
        terms = [new for old in terms for new in taylor_terms(old, s_a, d_a, degree)]

    result: Polynomial = defaultdict(int)
    for slope, power in terms:
        # Only subs can put a value into the derivative of an undefined function.
        value = slope.subs(at_F) if slope.has(sympy.Derivative) else slope.xreplace(at_F)
        for m, c in power.items():
            result[m] += value * c
    return result


def features_in(g: sympy.Expr) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """Each (factor, u) in g(X) = the sum of factor * u(X). A constant term has u = 1."""
    for term in sympy.Add.make_args(g):
        factor, u = term.as_independent(*observations(g), as_Add=False)
        if u.is_Add:
            yield from ((factor * inner_factor, v) for inner_factor, v in features_in(u))
        else:
            yield factor, u


class Expansion:
    """Power series in the z_a about the F of a design, up to a degree.

    Attributes
    ----------
    features : list
        For each z_a, the function u_a and the group of observations that it is averaged over.
    means : list
        For each z_a, the mean of u_a under F.

    Examples
    --------
    >>> from ecf import SymbolicDesign, variance
    >>> expansion = Expansion(SymbolicDesign(), degree=3)
    >>> expansion.of(variance)
    {(): mu_2, (1,): 1, (0, 0): -1}
    >>> [u for u, group in expansion.features]
    [X, (X - mu)**2]
    """

    def __init__(self, design: AnyDesign, degree: int):
        self.design = design
        self.degree = degree
        self.features: list[tuple[sympy.Expr, Group]] = []
        self.means: list[sympy.Expr] = []

    def of(self, T: sympy.Expr) -> Polynomial:
        """The series of a functional, or of an integrand, whose coefficients then hold X."""
        if isinstance(T, Held):
            series = {(): defined(self.of(T.args[0])[()])}
        elif isinstance(T, Expectation):
            integrand, group = T.args
            series = self._integrated(self.of(integrand), group)
        else:
            inner = {S: self.of(S) for S in _inner_parts(T)}
            series = chain_rule(T, inner, self.degree)
        return {m: sympy.sympify(c) for m, c in series.items() if not m or c != 0}

    def _integrated(self, integrand: Polynomial, group: Group) -> Polynomial:
        """Under G, the mean of a feature u_a is its mean under F plus z_a."""
        result: Polynomial = defaultdict(int)
        for m, g in integrand.items():
            for factor, u in features_in(g):
                mean: Polynomial = {(): 1} if u == 1 else self._mean_under_G(u, group)
                for monomial, c in multiply({m: factor}, mean, self.degree).items():
                    result[monomial] += c
        return result

    def _mean_under_G(self, u: sympy.Expr, group: Group) -> Polynomial:
        if (u, group) not in self.features:
            self.means.append(as_sympy(self.design._mean(u, group)))
            self.features.append((u, group))
        a = self.features.index((u, group))
        return {(): self.means[a], (a,): 1}


def _inner_parts(T: sympy.Expr) -> list[sympy.Expr]:
    """The statistics of which T is a function, and each sum of them under a root or a quotient.

    The derivatives of such a power would otherwise swell with every statistic in the sum.
    """
    is_inverse_or_root = T.is_Pow and T.exp.is_Rational and not (T.exp.is_Integer and T.exp > 0)
    if is_inverse_or_root and len(set(inner_statistics(T))) > 1 and not observations(T):
        return [T.base]
    if isinstance(T, Statistic):
        return [T]
    return [part for argument in T.args for part in _inner_parts(argument)]


def ordinary_derivatives(series: Polynomial, r: int) -> Iterator[tuple[list[int], Value]]:
    """Each (a_1, ..., a_r) with its f_a1...ar. The term c z_0**2 z_1 has f_001 = 2! 1! c."""
    for m, c in series.items():
        if len(m) == r:
            f = c * prod(map(factorial, Counter(m).values()))
            for indices in multiset_permutations(m):
                yield indices, f


class UnspecifiedF(AnyDesign):
    """Any F, with equal weights. Its means stay as they are written."""

    is_exact = True
    _labels = [None]

    def _mean(self, u: sympy.Expr, group: Group) -> sympy.Expr:
        return Expectation(u, group)

    def _share(self, group: Group) -> sympy.Expr:
        return sympy.S.One

    def average(self, term: Term, groups: Sequence[Group]) -> sympy.Expr:
        raise NotImplementedError("only its means can be written")


def derivative_formula(
    T: sympy.Expr, order: int = 1, design: AnyDesign | None = None
) -> sympy.Expr:
    """The von Mises derivative T_F(x_1, ..., x_r) of order r. The first is the influence function.

    The symbols are ``x_1``, ``x_2``, ..., or for vector observations ``x_1[0]``, ``x_1[1]``, ...
    Each E in it is a mean under F. If a design is given, those means are worked out at its F.

    Examples
    --------
    >>> from ecf import SymbolicDesign, variance
    >>> derivative_formula(variance)
    (x_1 - E(X))**2 - E((X - E(X))**2)
    >>> derivative_formula(variance, 2, SymbolicDesign())
    -2*(-mu + x_1)*(-mu + x_2)
    """
    order = as_count(order, "order", 1, MAX_DERIVATIVE)
    if design is None:
        design = UnspecifiedF()
        T = as_single_sample(as_functional(T, symbols_allowed=True))
        if not is_function_of_means(T):
            raise ValueError("T must be a function of means; ecf.derivative_formula takes the rest")
        T = T.xreplace({part: part.at(design) for part in T.atoms(DependsOnDesign)})
    else:
        T = as_single_sample(checked(T, design))
    expansion = Expansion(design, degree=order)
    series = as_results(expansion.of(T))
    v = [u - mean for (u, _), mean in zip(expansion.features, expansion.means)]

    # The sum of f_a1...ar v_a1(x_1) ... v_ar(x_r)
    total = sympy.S.Zero
    for indices, f in ordinary_derivatives(series, order):
        factors = [renamed(v[a], {"X": f"x_{k}"}) for k, a in enumerate(indices, 1)]
        total += f * prod(factors)
    return total
