"""The distribution and the quantiles of one statistic (Appendix A), in numbers or in symbols.

The coefficients a_rj give the standardized A_rj = a_rj / a_21**(r/2), and those go into the
polynomials of `ecf.polynomials`. For Y = sqrt(n / a_21) (T(F-hat) - T(F)), those of order 3 are

    P(Y <= x)       = Phi(x) - phi(x) (h_1(x) / sqrt(n) + h_2(x) / n)
    its quantile    = z + g_1(z) / sqrt(n) + g_2(z) / n,  at probability Phi(z)
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from sympy.polys.rings import PolyElement, ring
from sympy.printing.printer import Printer

from ._averages import AnyDesign
from ._caching import cached_method
from ._checks import (
    Array,
    Value,
    as_choice,
    as_count,
    as_points,
    as_probabilities,
    quietly,
    require,
)
from ._display import Rows, Tabular, number, subscripted
from ._formulas import (
    Equation,
    as_equations,
    as_text,
    collected,
    count_terms,
    in_notebook,
    shortened,
)
from ._plotting import Curve, asks_for_density, plot_beside_normal
from ._results import SAMPLE_SIZE, HoldsFormulas
from .cumulants import Key, coefficients, keys_to
from .polynomials import (
    MAX_TERM,
    NAMES,
    cornish_fisher,
    corrections,
    density,
    edgeworth,
    general_polynomial,
    series_polynomial,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Series", "SymbolicSeries", "expansion", "from_coefficients", "series_polynomial"]

NORMAL_RANGE = 38.5  # the normal tail underflows here
_MULTIPLIED_OUT = 2000  # terms, past which a product of the A_rj is left as a product
_PUT_IN = 30  # terms, past which a series is shown in the A_rj, with their formulas below
_PLOTTED = 4.5  # standard deviations each way, enough to show a long tail or a negative one
_X = sympy.Symbol("x")


def normal_density(z: Array) -> Array:
    size = np.minimum(abs(z), 2 * NORMAL_RANGE)
    return np.exp(-(size**2) / 2) / np.sqrt(2 * np.pi)


class Terms(NamedTuple):
    """The polynomials of one statistic in floats, each list from r = 0."""

    h: list[Polynomial]
    f: list[Polynomial]
    g: list[Polynomial]
    hbar: list[Polynomial]

    @classmethod
    def of(cls, scaled: Mapping[Key, float], order: int) -> Terms:
        """`scaled` holds A_rj / n**(j - r/2), so that the terms need no further powers of n."""
        _, x = ring("x", sympy.QQ)
        A = {key: sympy.QQ(*float(value).as_integer_ratio()) for key, value in scaled.items()}
        h = edgeworth(x, A, order - 1)
        families = {"h": h, "hbar": density(x, h), **cornish_fisher(x, h)}
        return cls(**{name: list(map(_in_floats, terms)) for name, terms in families.items()})


def scaled_terms(a: Mapping[Key, float], n: int) -> dict[Key, float]:
    """A_rj / n**(j - r/2) for the corrections to the normal, with A_rj = a_rj / a_21**(r/2)."""
    scaled = {}
    for r, j in a.keys() - {(1, 0), (2, 1)}:
        with np.errstate(all="ignore"):  # in logarithms, since a21**(r/2) may be out of range
            size = np.exp(np.log(abs(a[r, j])) - r / 2 * np.log(a[2, 1]))
        scaled[r, j] = float(np.sign(a[r, j]) * size) / n ** (j - r / 2)
        if not abs(scaled[r, j]) ** (1 / (2 * j - r)) < 1e15:  # its powers would overflow
            raise ValueError("the higher cumulants are too large, beside the variance, to expand")
    return scaled


def _in_floats(term: PolyElement) -> Polynomial:
    return Polynomial([float(c) for c in term.to_dense()[::-1]] or [0.0])


def _total(terms: list[Polynomial]) -> Polynomial:
    return sum(terms, Polynomial([0.0]))


class Series(Tabular):
    """The paper's truncated series, on the scale of the statistic.

    Its cdf may leave [0, 1], its density may be negative and its quantile need not be monotone.
    It is made by `expansion` or `from_coefficients`, and is the ``series`` of a `Distribution`.

    Attributes
    ----------
    centre, scale : float
        The statistic is centre + scale * Y, where Y is the standardized variable.
    order : int

    Examples
    --------
    >>> series = from_coefficients({(1, 0): 0, (2, 1): 1, (3, 2): 0.6}, n=1)
    >>> print(round(series.ppf(0.5), 6), round(series.cdf(0.0), 6))
    -0.1 0.539894
    """

    def __init__(self, centre: float, scale: float, terms: Terms, n: int = 1):
        self.centre = centre
        self.scale = scale
        self.order = len(terms.h)
        self._terms = terms
        self._n = n

    def polynomial(self, name: str, r: int) -> sympy.Expr:
        """The polynomial h_r, f_r, g_r or hbar_r in x, as `series_polynomial` names them."""
        _check_polynomial(name, r, self.order)
        term = getattr(self._terms, name)[r] * self._n ** (r / 2)
        return sympy.Add(*(float(c) * _X**power for power, c in enumerate(term.coef) if c))

    def _standardized(self, x: ArrayLike, reach: float = 2 * NORMAL_RANGE) -> Array:
        with np.errstate(over="ignore"):
            y = (as_points(x, "x") - self.centre) / self.scale
        return np.clip(y, -reach, reach)

    @quietly("under")
    def _tail(self, x: ArrayLike, sign: int) -> Array:
        y = self._standardized(x)
        h = _total(self._terms.h)
        return ndtr(sign * y) - sign * normal_density(y) * h(y)

    def cdf(self, x: ArrayLike) -> Array:
        """Phi - phi * (the sum of the h_r)."""
        return self._tail(x, 1)

    def sf(self, x: ArrayLike) -> Array:
        """1 - cdf, without cancellation."""
        return self._tail(x, -1)

    @quietly("under")
    def pdf(self, x: ArrayLike) -> Array:
        """The derivative of `cdf`."""
        y = self._standardized(x)
        hbar = _total(self._terms.hbar)
        return normal_density(y) * (1 + hbar(y)) / self.scale

    @quietly("under")
    def two_sided(self, radius: ArrayLike) -> Array:
        """The chance of lying within a radius of the centre. The odd terms cancel."""
        radius = as_points(radius, "radius")
        require(radius >= 0, "radius", "not be negative", radius)
        y = np.minimum(radius, 2 * NORMAL_RANGE * self.scale) / self.scale
        even_terms = _total(self._terms.h[::2])
        return 2 * ndtr(y) - 1 - 2 * normal_density(y) * even_terms(y)

    def normal_score(self, x: ArrayLike) -> Array:
        """The series y - (the sum of the f_r) for the normal quantile of the cdf."""
        return _moved(self._standardized(x, np.inf), -_total(self._terms.f))

    def ppf(self, p: ArrayLike) -> Array:
        """The Cornish-Fisher quantile, from z + (the sum of the g_r)."""
        return self._quantile(p, 1)

    def isf(self, p: ArrayLike) -> Array:
        """ppf(1 - p), without cancellation."""
        return self._quantile(p, -1)

    def _quantile(self, p: ArrayLike, sign: int) -> Array:
        z = sign * ndtri(as_probabilities(p, "p"))
        return self.centre + self.scale * _moved(z, _total(self._terms.g))

    def plot(
        self, ax: Axes | None = None, *, kind: str = "pdf", draws: ArrayLike | None = None
    ) -> Axes:
        """Draw the series beside its normal approximation, and return the matplotlib axes.

        `kind` is "pdf" or "cdf". `draws`, such as those of `Design.simulate`, go behind.
        """
        is_density = asks_for_density(kind)
        x = self.centre + self.scale * np.linspace(-_PLOTTED, _PLOTTED, 401)
        heights = self.pdf(x) if is_density else self.cdf(x)
        curve = Curve(x, heights, f"series of order {self.order}", is_density)
        return plot_beside_normal(ax, curve, self.centre, self.scale, draws)

    def _table(self) -> tuple[str, Rows]:
        rows = [("centre", number(self.centre)), ("scale", number(self.scale))]
        return f"Truncated series of order {self.order}", rows

    def _latex(self, printer: Printer) -> str:
        a = {(1, 0): self.centre, (2, 1): self.scale**2 * self._n}
        return as_equations(_equations(a, self._n, self.order, self.polynomial), _X)


def _moved(z: Array, shift: Polynomial) -> Array:
    """z + shift(z), with infinite and all but infinite z left alone."""
    return z + shift(np.where(abs(z) > 1e15, 0, z))


class SymbolicSeries(Tabular, HoldsFormulas):
    """The paper's truncated series as formulas in x and n.

    It is made by `expansion` from a design in symbols, and displays as equations.
    ``sympy.latex(series)`` gives them for a manuscript.

    Attributes
    ----------
    centre, scale : sympy.Expr
        The statistic is centre + scale * Y, where Y is the standardized variable.
    x, n : sympy.Expr
        The argument of the polynomials, and the sample size.
    order : int

    Examples
    --------
    Hall's q_1 for the Studentized mean is -h_1:

    >>> import ecf
    >>> d = ecf.SymbolicDesign(iid=True, weighted=False, standardized=True)
    >>> series = ecf.expansion(ecf.studentized(ecf.mean), d)
    >>> series.polynomial("h", 1)
    -lambda_3*x**2/3 - lambda_3/6
    """

    x = _X

    def __init__(self, a: Mapping[Key, Value], n: Value, order: int):
        self._a = {key: sympy.sympify(a.get(key, 0)) for key in [(1, 0), *keys_to(order)]}
        if _X in sympy.Tuple(*self._a.values()).free_symbols:
            raise ValueError("the series is in x, so give the symbol x another name")
        self.n = sympy.sympify(n)
        self.order = order
        self.centre = self._a[1, 0]
        self.scale = sympy.sqrt(self._a[2, 1] / self.n)

    @cached_method
    def _A(self, r: int, j: int) -> sympy.Expr:
        """A_rj = a_rj / a_21**(r/2)."""
        return shortened(self._a[r, j] / self._a[2, 1] ** sympy.Rational(r, 2))

    @cached_method
    def polynomial(self, name: str, r: int) -> sympy.Expr:
        """The polynomial h_r, f_r, g_r or hbar_r of `series_polynomial`, with the A_rj put in."""
        _check_polynomial(name, r, self.order)
        A = [self._A(*key) for key in corrections(r + 1)]
        by_power: dict[int, sympy.Expr] = defaultdict(int)
        for (power, *exponents), c in general_polynomial(name, r).terms():
            by_power[power] += sympy.Mul(sympy.QQ.to_sympy(c), *map(pow, A, exponents))
        if self._size_of(name, r) <= _MULTIPLIED_OUT:
            by_power = {power: shortened(c) for power, c in by_power.items()}
        return collected(by_power, _X)

    def _size_of(self, name: str, r: int) -> int:
        """How many terms a polynomial has when multiplied out, before like terms are added."""
        sizes = [count_terms(self._a[key]) for key in corrections(r + 1)]
        monomials = general_polynomial(name, r).monoms()
        return sum(prod(map(pow, sizes, exponents)) for _, *exponents in monomials)

    def _correction(self, name: str, at: sympy.Expr) -> sympy.Expr:
        """The sum of n**(-r/2) times the r-th polynomial."""
        total = sympy.S.Zero
        for r in range(1, self.order):
            total += self.polynomial(name, r).xreplace({_X: at}) / sympy.sqrt(self.n) ** r
        return total

    def cdf(self, x: Value) -> sympy.Expr:
        """Phi - phi * (the sum of the h_r), on the scale of the statistic."""
        y = (x - self.centre) / self.scale
        Phi = (1 + sympy.erf(y / sympy.sqrt(2))) / 2
        phi = sympy.exp(-(y**2) / 2) / sympy.sqrt(2 * sympy.pi)
        return Phi - phi * self._correction("h", y)

    def ppf(self, p: Value) -> sympy.Expr:
        """The Cornish-Fisher quantile, from z + (the sum of the g_r)."""
        if sympy.sympify(p).is_number:
            as_probabilities(p, "p")
        z = sympy.sqrt(2) * sympy.erfinv(2 * p - 1)
        return self.centre + self.scale * (z + self._correction("g", z))

    def _formulas(self) -> list[Value]:
        return list(self._a.values())

    def _at(self, value_of: Callable[[sympy.Expr], Value]) -> Series | SymbolicSeries:
        a = {key: value_of(formula) for key, formula in self._a.items()}
        n = sympy.sympify(value_of(self.n))
        return from_coefficients(a, int(n) if n.is_number else n, self.order)

    def _is_short(self) -> bool:
        last = self.order - 1
        if last == 0:
            return True
        is_multiplied_out = self._size_of("h", last) <= _MULTIPLIED_OUT
        return is_multiplied_out and count_terms(self.polynomial("h", last)) <= _PUT_IN

    def _equations(self) -> list[Equation]:
        if self._is_short():
            return _equations(self._a, self.n, self.order, self.polynomial)
        general = _equations(self._a, self.n, self.order, series_polynomial)
        standardizing = Equation("A_{rj}", "a_{rj} / a_{21}^{r/2}")
        others = [Equation(subscripted("a", *key), self._a[key]) for key in corrections(self.order)]
        return [*general, standardizing, *others]

    def _latex(self, printer: Printer) -> str:
        return as_equations(self._equations(), _X)

    def _repr_latex_(self) -> str:
        return in_notebook(self._equations(), _X)

    def _repr_html_(self) -> None:
        return None

    def _table(self) -> tuple[str, Rows]:
        rows = [("centre", as_text(self.centre)), ("scale", as_text(self.scale))]
        if self._is_short():
            rows += [(f"h_{r}", str(self.polynomial("h", r))) for r in range(1, self.order)]
        else:
            rows += [(f"a{list(key)}", as_text(self._a[key])) for key in corrections(self.order)]
        return f"Truncated series of order {self.order}, in x and n", rows


def _check_polynomial(name: str, r: int, order: int) -> None:
    as_choice(name, "name", NAMES)
    if as_count(r, "r") >= order:
        raise ValueError(f"{name}_{r} comes with order {r + 1}, and this series has order {order}")


def _equations(
    a: Mapping[Key, Value], n: Value, order: int, polynomial: Callable[[str, int], sympy.Expr]
) -> list[Equation]:
    """A series for a reader: the standardized statistic, its cdf and its quantile function Q."""
    terms = range(1, order)
    powers = [f"n^{{-{sympy.Rational(r, 2)}}}" for r in terms]
    h = " + ".join(f"{power} h_{r}(x)" for r, power in zip(terms, powers))
    g = "".join(f" + {power} g_{r}(x)" for r, power in zip(terms, powers))
    cdf = rf"\Phi(x) - \phi(x) \bigl({h}\bigr)" if h else r"\Phi(x)"
    equations = [
        Equation("Y", r"\sqrt{n / a_{21}}\, \bigl(T(\widehat{F}) - a_{10}\bigr)"),
        Equation(r"P(Y \le x)", cdf, r"\approx"),
        Equation(r"Q_Y(\Phi(x))", f"x{g}", r"\approx"),
    ]
    for name in ("h", "g"):
        equations += [Equation(f"{name}_{r}(x)", polynomial(name, r)) for r in terms]
    equations += [
        Equation(subscripted("a", *key), sympy.sympify(a[key])) for key in [(1, 0), (2, 1)]
    ]
    if n != SAMPLE_SIZE:
        equations.append(Equation("n", sympy.sympify(n)))
    return equations


def from_coefficients(
    a: Mapping[Key, Value], n: int | sympy.Expr, order: int | None = None
) -> Series | SymbolicSeries:
    """The series for a sample of size n, from the a_rj. One that is not given counts as 0.

    If n or a coefficient holds a symbol, the series is a `SymbolicSeries`.
    Order k needs a_(k+1),k. By default the order is the highest for which that is given.

    Examples
    --------
    The mean of 10 exponentials, whose true median is 0.9669:

    >>> series = from_coefficients({(1, 0): 1, (2, 1): 1, (3, 2): 2}, n=10)
    >>> print(series.order, series.ppf(0.5).round(4))
    2 0.9667
    """
    highest = max(j for r, j in a if r == j + 1)
    order = as_count(highest if order is None else order, "order", 1, highest)
    is_any_size = isinstance(n, sympy.Expr) and not n.is_number
    if not is_any_size:
        n = as_count(n, "n")
    if is_any_size or not all(sympy.sympify(value).is_number for value in a.values()):
        return SymbolicSeries(a, n, as_count(order, "order", 1, MAX_TERM + 1))
    used = {key: float(a.get(key, 0)) for key in keys_to(order)}
    if not used[2, 1] > 0:
        raise ValueError(f"a21 is a variance, and must be positive; got {used[2, 1]}")
    terms = Terms.of(scaled_terms(used, n), order)
    return Series(centre=float(a[1, 0]), scale=(used[2, 1] / n) ** 0.5, terms=terms, n=n)


def expansion(T: sympy.Expr, design: AnyDesign, order: int = 3) -> Series | SymbolicSeries:
    """The paper's Edgeworth and Cornish-Fisher series for the statistic T(F-hat).

    Order 1 is the normal approximation, and order k has an error of size n**(-k/2). For a statistic
    on a lattice, such as a count, the series passes through the steps of the cdf and no more.
    `ecf.distribution` follows the steps, and estimates its own error.

    A `SymbolicDesign`, or a `Design` that holds symbols, gives a `SymbolicSeries`.

    Examples
    --------
    >>> from scipy import stats
    >>> from ecf import Design, mean
    >>> series = expansion(mean, Design(stats.expon(), n=10))
    >>> print(series.cdf(1.5).round(3), stats.gamma(10).cdf(15).round(3))
    0.931 0.93
    """
    a = coefficients(T, design, order)
    return from_coefficients(a, design._size)
