"""The brackets of Section 2, summed as the paper prints them once its errata are corrected.

A *square* bracket lists von Mises derivatives by their arguments, and integrates each digit against
the distribution of the observation that its subscript names:

    [1,2^2,12]_ij = the integral of T(x1) T(x2)**2 T(x1, x2) dF_i(x1) dF_j(x2).

A *curly* bracket is a weighted mean of square ones over i, j, k, and the a_rj are sums of curly
ones. This takes time in proportion to n**3. It shares only the derivatives with `ecf.cumulants`, so
each is a check on the other. These summands differ from the printed ones:

    E03  {1^r} has the weight w_i**r, printed as w_i**2
    E04  {1^4} has a factor [1^3]_i once, printed twice
    E05, E06, E07  the marked terms have a factor 2, which is not printed
    E08  the marked term is not printed
"""

import re
from collections.abc import Callable
from functools import cache
from math import comb, prod
from typing import NamedTuple

import numpy as np
import sympy

from ._averages import checked, not_a_design
from ._caching import cached_method
from ._checks import Array, as_count
from ._results import MOST_LOST, as_results
from .cumulants import Key
from .designs import Design, evaluate
from .functionals import as_single_sample
from .von_mises import Expansion, Polynomial, multiply, ordinary_derivatives

__all__ = ["Brackets"]

MAX_TABLE = 20_000_000  # entries, or 160 megabytes
_ROUNDING = 4e-15  # the relative error of a square bracket
_FOUR_DIGITS = 1e-4

Name = tuple[tuple[int, ...], ...]  # the digits of each derivative: "1,2^2,12" is 1, 2, 2 and 12
Square = Callable[[str], Array]  # s("[1,12]_ij") has an axis for each of i, j and k


class Weights(NamedTuple):
    """The weights, along each of the three axes."""

    i: Array
    j: Array
    k: Array


def cumulant_coefficients(curly: Callable[[str], float]) -> dict[Key, float]:
    """Equations (1) to (5) of Section 2: the a_rj of order 3, and the second-order bias a_12."""
    a21 = curly("1^2")
    a11 = curly("11") / 2
    a32 = curly("1^3") + 3 * curly("1,2,12")
    a22 = curly("1,11") + curly("12^2") / 2 + curly("1,122")
    a43 = (
        curly("1^4")
        - 3 * curly("1^2,1^2")
        + 12 * curly("1,2^2,12")
        + 12 * curly("1,2,13,23")
        + 4 * curly("1,2,3,123")
    )
    a12 = curly("111") / 6 + curly("1122") / 8
    return {(2, 1): a21, (1, 1): a11, (3, 2): a32, (2, 2): a22, (4, 3): a43, (1, 2): a12}


def curly_power(s: Square, w: Weights, r: int) -> float:
    """{1^r}: the r-th central moment of the influence function, with E03 and E04."""
    summand = (-s("[1]_i")) ** r
    for k in range(r):
        summand = summand + comb(r, k) * s(f"[1^{r - k}]_i") * (-s("[1]_i")) ** k
    return np.mean(w.i**r * summand)


def curly_11(s: Square, w: Weights) -> float:
    """{11}"""
    return np.mean(w.i**2 * (s("[11]_i") - s("[12]_ii")))


def curly_1_2_12(s: Square, w: Weights) -> float:
    """{1,2,12}"""
    summand = (
        s("[1,2,12]_ij")
        - 2 * s("[1]_j") * s("[1,12]_ij")
        + s("[1]_i") * s("[1]_j") * s("[12]_ij")
    )  # fmt: skip
    return np.mean(w.i**2 * w.j**2 * summand)


def curly_1_11(s: Square, w: Weights) -> float:
    """{1,11}"""
    summand = (
        s("[1,11]_i")
        - s("[1]_i") * s("[11]_i")
        - 2 * s("[1,12]_ii")
        + 2 * s("[1]_i") * s("[12]_ii")
    )
    return np.mean(w.i**3 * summand)


def curly_12sq(s: Square, w: Weights) -> float:
    """{12^2}"""
    return np.mean(w.i**2 * w.j**2 * (s("[12^2]_ij") - 2 * s("[12,13]_ijj") + s("[12]_ij") ** 2))


def curly_1_122(s: Square, w: Weights) -> float:
    """{1,122}"""
    summand = (
        s("[1,122]_ij")
        - s("[1,123]_ijj")
        - s("[1]_i") * s("[122]_ij")
        + s("[1]_i") * s("[123]_ijj")
    )
    return np.mean(w.i**2 * w.j**2 * summand)


def curly_1sq_1sq(s: Square, w: Weights) -> float:
    """{1^2,1^2}"""
    return np.mean(w.i**4 * (s("[1^2]_i") - s("[1]_i") ** 2) ** 2)


def curly_1_2sq_12(s: Square, w: Weights) -> float:
    """{1,2^2,12}"""
    tau = (
        s("[1^2,12]_ji")
        - s("[1^2]_j") * s("[12]_ij")
        - 2 * s("[1]_j") * s("[1,12]_ji")  # E06
        + 2 * s("[1]_j") ** 2 * s("[12]_ij")
    )
    summand = (
        s("[1,2^2,12]_ij")
        - s("[1^2]_j") * s("[1,12]_ij")
        - 2 * s("[1]_j") * s("[1,2,12]_ij")  # E05
        + 2 * s("[1]_j") ** 2 * s("[1,12]_ij")
        - s("[1]_i") * tau
    )
    return np.mean(w.i**2 * w.j**3 * summand)


def curly_1_2_13_23(s: Square, w: Weights) -> float:
    """{1,2,13,23}"""
    summand = (
        s("[1,2,13,23]_ijk")
        - 2 * s("[1]_k") * s("[1,12,23]_ijk")  # E07
        + s("[1]_i") * s("[1]_k") * s("[12,23]_ijk")  # E08
        - s("[1,12]_ij") * s("[1,12]_kj")
        + 2 * s("[1]_k") * s("[12]_jk") * s("[1,12]_ij")
        - s("[1]_i") * s("[1]_k") * s("[12]_ij") * s("[12]_jk")
    )
    return np.mean(w.i**2 * w.j**2 * w.k**2 * summand)


def curly_1_2_3_123(s: Square, w: Weights) -> float:
    """{1,2,3,123}"""
    summand = (
        s("[1,2,3,123]_ijk")
        - 3 * s("[1]_k") * s("[1,2,123]_ijk")
        + 3 * s("[1]_j") * s("[1]_k") * s("[1,123]_ijk")
        - s("[1]_i") * s("[1]_j") * s("[1]_k") * s("[123]_ijk")
    )
    return np.mean(w.i**2 * w.j**2 * w.k**2 * summand)


def curly_111(s: Square, w: Weights) -> float:
    """{111}"""
    return np.mean(w.i**3 * (s("[111]_i") - 3 * s("[122]_ii") + 2 * s("[123]_iii")))


def curly_1122(s: Square, w: Weights) -> float:
    """{1122}"""
    return np.mean(w.i**2 * w.j**2 * (s("[1122]_ij") - 2 * s("[1233]_iij") + s("[1234]_iijj")))


# By the names that the paper gives them. {1^r} stands apart, since it takes r.
CURLY = {
    "11": curly_11,
    "1,2,12": curly_1_2_12,
    "1,11": curly_1_11,
    "12^2": curly_12sq,
    "1,122": curly_1_122,
    "1^2,1^2": curly_1sq_1sq,
    "1,2^2,12": curly_1_2sq_12,
    "1,2,13,23": curly_1_2_13_23,
    "1,2,3,123": curly_1_2_3_123,
    "111": curly_111,
    "1122": curly_1122,
}


def read(name: str, ends: str = "[]") -> Name:
    """From text such as "1,2^2,12", with or without the brackets at its ends."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as '1,2^2,12'; got {name!r}")
    opening, closing = tuple(ends)
    text = "".join(name.split())
    if text.startswith(opening) and text.endswith(closing):
        text = text[1:-1]
    factors: list[tuple[int, ...]] = []
    for part in text.split(","):
        if not re.fullmatch(r"[1-9]+(\^[1-9][0-9]*)?", part):
            example = f"{opening}1,12{closing}"
            raise ValueError(f"name must be like '1,2^2,12' or '{example}'; got {name!r}")
        digits, _, power = part.partition("^")
        arguments = tuple(int(digit) - 1 for digit in digits)
        factors += [arguments] * int(power or 1)
    if 0 in uses(tuple(factors)):
        raise ValueError(f"name must use the digits 1, 2, ... without a gap; got {name!r}")
    return tuple(factors)


def uses(name: Name) -> list[int]:
    """How often each digit occurs: the paper's lambda, which is the power of its weight."""
    return np.bincount(np.concatenate(name)).tolist()


class Brackets:
    """The square and curly brackets of Section 2 of the paper, by name.

    A name lists von Mises derivatives by their arguments: ``"1,2^2,12"`` is
    T(x1) T(x2)**2 T(x1, x2).

    Parameters
    ----------
    T : functional
        A smooth function of means, without strata.
    design : Design
        Of numbers, with at most 271 observations if a bracket has three subscripts.

    Examples
    --------
    >>> from ecf import Discrete, variance
    >>> F = [Discrete([0, 2]), Discrete([0, 4], [0.25, 0.75])]
    >>> b = Brackets(variance, Design(F, weights=[3, 1]))
    >>> b.square("1,12").round(9)
    array([[ -0.5,   1.5],
           [  7.5, -22.5]])
    >>> print(round(b.curly("1^2"), 9), round(b.coefficients()[2, 1], 9))
    1.5 1.5
    """

    def __init__(self, T: sympy.Expr, design: Design):
        if not isinstance(design, Design):
            raise not_a_design(design)
        self._T = as_single_sample(checked(T, design))
        self._design = design
        self._value = float(evaluate(T, design))

    @cached_method
    def _integrate(self, name: Name, letters: str) -> Array:
        """[name]_letters, with an axis for each distinct letter in alphabetical order.

        Each derivative is a sum of products of the v_a(x), so the integral of a product of them is
        a sum of products of Section 4's nu_i^{ab...} = E v_a(X_i) v_b(X_i) ..., one for each digit.
        """
        n = self._design.n
        distinct = sorted(set(letters))
        as_count(n, "for this bracket n", 1, most=int(MAX_TABLE ** (1 / len(distinct))))
        axes = np.ix_(*[range(n)] * len(distinct))
        observation = dict(zip(distinct, axes))

        expansion = Expansion(self._design, degree=max(map(len, name)))
        series = as_results(expansion.of(self._T), is_exact=False)
        integrand: Polynomial = {(): 1}  # in the variables (digit, a), which stand for v_a(x_digit)
        for digits in name:
            terms = ordinary_derivatives(series, len(digits))
            derivative = {tuple(zip(digits, indices)): f for indices, f in terms}
            integrand = multiply(integrand, derivative, sum(uses(name)))

        @cache
        def nu(indices: tuple[int, ...], letter: str) -> Array:
            us = tuple(expansion.features[a][0] for a in indices)
            means = [expansion.means[a] for a in indices]
            about = tuple(means if self._design.is_exact else map(float, means))
            moments = [F_i.moment(us, about) for F_i in self._design.F]
            return np.array(moments, float)[observation[letter]]

        total = np.zeros([n] * len(distinct))
        size = np.zeros_like(total)
        for m, c in integrand.items():
            by_digit = [tuple(a for d, a in m if d == digit) for digit in range(len(letters))]
            with np.errstate(all="ignore"):
                term = c * prod(map(nu, by_digit, letters))
                total += term
                size += abs(term)
        if not np.isfinite(total).all():
            raise ValueError("the terms of this bracket overflow. Rescale X, or use ecf.Brackets.")
        self._check_cancellation(name, total, size)
        return total

    def square(self, name: str, subscripts: str | None = None) -> Array:
        """A square bracket such as [1,12]_ij, with an axis for each letter in alphabetical order.

        The subscripts are a letter for each digit, as in "ji" or "ijj"; by default i, j, k, ...
        """
        count = len(uses(read(name)))
        letters = "ijklmnopq"[:count] if subscripts is None else subscripts
        if not isinstance(letters, str) or not letters.isalpha() or len(letters) != count:
            raise ValueError(f"subscripts must be {count} letters, one for each digit of {name!r}")
        return self._integrate(read(name), letters).copy()

    def total(self, name: str) -> float:
        """A square bracket without subscripts, [S]: the mean of w_i**lambda_1 ... [S]_ij..."""
        weights = self._design.weights.astype(float)
        w = np.ix_(*(weights**power for power in uses(read(name))))
        return float(np.mean(self.square(name) * prod(w)))

    def curly(self, name: str) -> float:
        """A curly bracket, with the paper's digits, such as "1,2,13,23", or "1^r" for any r."""
        value = self._summed(name, self._as_printed)
        self._check_rounding(name, value)
        return value

    def _summed(self, name: str, s: Square) -> float:
        factors = read(name, "{}")
        weights = self._design.weights.astype(float)
        w = Weights(i=weights[:, None, None], j=weights[None, :, None], k=weights[None, None, :])
        if set(factors) == {(0,)} and "," not in name:
            return float(curly_power(s, w, len(factors)))
        for known, formula in CURLY.items():
            if sorted(read(known)) == sorted(factors):
                return float(formula(s, w))
        raise ValueError(f"name must be one of the paper's curly brackets: {['1^r', *CURLY]}")

    def _check_rounding(self, name: str, value: float) -> None:
        """The summands cancel if the F_i lie far apart, which shows when their last digits move."""
        rng = np.random.default_rng(0)

        def nudged(bracket: str) -> Array:
            return self._as_printed(bracket) * (1 + _ROUNDING * rng.normal())

        change = max(abs(self._summed(name, nudged) - value) for _ in range(2))
        if change <= _FOUR_DIGITS * abs(value):
            return
        deviation = abs(self._summed("1^2", self._as_printed)) ** 0.5
        if change > _FOUR_DIGITS * deviation ** len(read(name, "{}")):
            raise ValueError(
                f"the bracket {name!r} loses its digits in rounding, as happens when the "
                "distributions lie far apart beside their spreads. Use ecf.coefficients."
            )

    def _check_cancellation(self, name: Name, total: Array, size: Array) -> None:
        """A bracket's terms may dwarf both it and the like power of the influence function."""
        least_sure = size.max() / MOST_LOST  # a smaller sum has under four digits
        if abs(total).max() >= least_sure:
            return
        is_variance = name == read("1^2")
        variance = abs(total if is_variance else self.square("1^2")).max()
        if variance > 0 and variance ** (len(name) / 2) < least_sure:
            raise ValueError(
                "digits are lost in rounding: the terms of T nearly cancel. "
                "Centre the data, or use the toolkit's ecf.Brackets."
            )

    def _as_printed(self, bracket: str) -> Array:
        """A square bracket such as "[1,12]_kj", with an axis for each of i, j and k."""
        name, letters = bracket.split("_")
        unused = [axis for axis, letter in enumerate("ijk") if letter not in letters]
        return np.expand_dims(self.square(name, letters), unused)

    def coefficients(self) -> dict[Key, float]:
        """a10, a21, a11, a32, a22, a43 and a12 by the paper's formulas, keyed (r, j)."""
        return {(1, 0): self._value, **cumulant_coefficients(self.curly)}
