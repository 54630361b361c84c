"""The cumulant coefficients a_rj of any order, in numbers or in symbols (Section 2).

    kappa_r(T(F-hat)) = the sum over j >= r - 1 of a_rj / n**j

The paper derives the first few in brackets, which `ecf.brackets` sums as printed. This module takes
the same road as that derivation (Section 2 and Appendix B), but lets the machine do the algebra:

1. T(F-hat) - T(F) is a power series in the errors z_a of a few means (`ecf.von_mises`).
2. The z_a are weighted means of independent terms, so their joint cumulants are known: `K`.
3. Those give the moments of the z_a, in powers of 1 / n: `moment_of_errors`.
4. Those give the moments of T(F-hat) - T(F), whose coefficients are the a'_rj: `a_prime`.
5. Those give its cumulants: `a`.

So a_43, the term in n**-3 of the fourth cumulant, is found by raising the series to the fourth
power, taking the mean of each monomial, and removing the products of lower moments. What is left
has a term for each way to tie four copies of the series together with blocks K: one block of four,
a pair and a triple, or three pairs. Those are the brackets of equation (4) of Section 2.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import prod

import numpy as np
import sympy
from numpy.polynomial.polynomial import polypow
from sympy.printing.printer import Printer

from ._averages import AnyDesign, checked
from ._caching import cached_method
from ._checks import Value, as_count
from ._display import Rows, Tabular, number, subscripted
from ._formulas import (
    Algebra,
    Equation,
    TooLarge,
    as_equations,
    as_text,
    in_notebook,
    shortened,
)
from ._moments import splits
from ._results import MOST_LOST, HoldsFormulas, as_results
from ._size import MAX_PRODUCTS, MAX_TERMS, check_monomials, forecast, too_large
from .von_mises import Expansion, Polynomial, multiply

__all__ = ["Coefficients", "CumulantExpansion", "coefficients"]

Key = tuple[int, int]  # the (r, j) of a coefficient
Indices = tuple[int, ...]

HIGHEST_ORDER = 30  # a mean gets so far; the work for any other statistic stops it sooner
_QUICK_ORDER = 8  # past this, even numbers may take too long
FLAT = (
    "a21 = 0: T does not vary to first order, so it has no normal limit to expand about. This "
    "happens with constant observations, and at a stationary point such as E(X)**2 at mean 0."
)


def order_of(r: int, j: int) -> int:
    """The first order that uses a_rj, whose size in the standardized statistic is n**(r/2-j)."""
    return 2 * j - r + 1


def keys_to(order: int) -> list[Key]:
    """The (r, j) of an expansion of this order, but for (1, 0). Order 1 is the normal limit."""
    pairs = [(r, j) for r in range(1, order + 2) for j in range(max(r - 1, 1), order + 1)]
    return [(r, j) for r, j in pairs if order_of(r, j) <= order]


class CumulantExpansion:
    """The moments and cumulants of some statistics T_0, T_1, ..., in powers of 1 / n.

    A tuple t says which statistics a joint moment or cumulant is of. For one statistic it is
    (0,) * r, and ``a((0,) * r, j)`` is a_rj. For several, ``a((0, 0, 1), 2)`` is the a_2^{001} of
    Appendix A, where the subscript is misprinted as 1 (E23).

    Examples
    --------
    >>> from ecf import SymbolicDesign, variance
    >>> steps = CumulantExpansion([variance], SymbolicDesign(iid=True), order=2)
    >>> steps.errors[0]
    {(1,): 1, (0, 0): -1}
    >>> steps.K((0, 0)), steps.a((0,), 1)
    (W_2*mu_2, -W_2*mu_2)
    """

    def __init__(
        self,
        functionals: Sequence[sympy.Expr],
        design: AnyDesign,
        order: int,
        add_up: Callable[[Iterable[Value]], Value] | None = None,
    ):
        """`add_up` does the arithmetic. By default it gives floats, or sympy's expressions."""
        self.design = design
        self.order = order
        self.add_up = add_up or (_expanded_sum if design.is_exact else _float_sum)
        expansion = Expansion(design, degree=order)
        series = [as_results(expansion.of(T), design.is_exact) for T in functionals]
        self.errors = [self._tidied(terms) for terms in series]
        self.values = [terms.pop((), 0) for terms in self.errors]  # T(F)
        self.features = expansion.features

    def _tidied(self, series: Polynomial) -> Polynomial:
        tidied = {m: self.add_up([c]) for m, c in series.items()}
        return {m: c for m, c in tidied.items() if c}

    @cached_method
    def K(self, m: Indices) -> Value:
        """The joint cumulant of r of the z_a is K / n**(r - 1), since cumulants of sums add:

            K = n**-1 times the sum over i of w_i**r kappa(u_a(X_i), u_b(X_i), ...).

        Section 4 calls the first two C(ab) and C(abc).
        """
        us, groups = zip(*(self.features[a] for a in m))
        return self.add_up([self.design.average(lambda F_i: F_i.cumulant(us), groups)])

    @cached_method
    def moment_of_errors(self, m: Indices, j: int) -> Value:
        """The coefficient of n**-j in E z_a z_b ..., for the monomial m = (a, b, ...).

        The moment is the sum of kappa(block) E(the rest), over the blocks that hold z_a. Each z has
        mean 0, so a block has at least two members, and r factors give n**-(r/2) to n**-(r-1).
        """
        if not len(m) / 2 <= j < len(m):
            return 1 if m == () and j == 0 else 0  # the empty product has the mean 1
        terms = []
        for block, rest, ways in splits(m):
            if len(block) > 1:
                others = self.moment_of_errors(rest, j - len(block) + 1)
                if others:
                    terms.append(ways * self.K(block) * others)
        return self.add_up(terms)

    @cached_method
    def power(self, t: Indices) -> Polynomial:
        """The product of the T(F-hat) - T(F), as a series in the z_a, as far as the order needs."""
        if not t:
            return {(): 1}
        degree = len(t) + self.order - 1
        product = multiply(self.errors[t[0]], self.power(t[1:]), degree)
        # A zero stays, since it may have underflowed beside a moment that is huge.
        return {m: self.add_up([c]) for m, c in product.items()}

    @cached_method
    def a_prime(self, t: Indices, j: int) -> Value:
        """a'_rj, the coefficient of n**-j in the moment E (T(F-hat) - T(F))**r."""
        return self.add_up(c * self.moment_of_errors(m, j) for m, c in self.power(t).items())

    @cached_method
    def a(self, t: Indices, j: int) -> Value:
        """a_rj. A cumulant is the moment, less kappa(block) E(the rest) for each smaller block."""
        terms = [self.a_prime(t, j)]
        for block, rest, ways in splits(t)[:-1]:  # the last block is the whole of t
            first = max(len(block) - 1, 1)  # kappa(block) starts at this power of 1 / n
            last = j - (len(rest) + 1) // 2  # and E(the rest) at half of its size
            for k in range(first, last + 1):
                terms.append(-ways * self.a(block, k) * self.a_prime(rest, j - k))
        return self.add_up(terms)

    def coefficients(self) -> dict[Key, Value]:
        """Those of the first statistic, to the order."""
        a = {(r, j): self.a((0,) * r, j) for r, j in keys_to(self.order)}
        return {(1, 0): self.values[0], **a}


def _float_sum(terms: Iterable[Value]) -> float:
    return float(sum(terms))


def _expanded_sum(terms: Iterable[Value]) -> sympy.Expr:
    return sympy.expand(sympy.Add(*terms))


def coefficients(T: sympy.Expr, design: AnyDesign, order: int = 3) -> "Coefficients":
    """The cumulant coefficients a_rj of the statistic T(F-hat).

    Parameters
    ----------
    T : functional
        A smooth function of means.
    design : Design or SymbolicDesign
        One that holds sympy objects gives sympy expressions, up to 150,000 terms in all.
    order : int, optional
        Order k gives a_10 and the a_rj with 2j - r <= k - 1.

    Examples
    --------
    >>> from scipy import stats
    >>> from ecf import Design, variance
    >>> a = coefficients(variance, Design(stats.expon(scale=[1, 2]), weights=[1, 3]))
    >>> print(round(a[1, 0], 6), round(a[2, 1], 6))
    3.4375 163.65625
    """
    T = checked(T, design)
    order = as_count(order, "order", 1, HIGHEST_ORDER)
    a = _in_floats(T, design, order) if design._gives_floats(T) else _in_symbols(T, design, order)
    if a[2, 1] == 0:
        raise ValueError(FLAT)
    return Coefficients(a, order)


def _in_floats(T: sympy.Expr, design: AnyDesign, order: int) -> dict[Key, Value]:
    if order > _QUICK_ORDER:
        (errors,) = CumulantExpansion([T], design, 2).errors
        is_linear = all(len(m) == 1 for m in errors)
        variables = len(set().union(*errors))
        check_monomials(variables, order + 1 if is_linear else 2 * order, order)
    steps = CumulantExpansion([T], design, order)
    a = as_results(steps.coefficients(), is_exact=False)
    if a[2, 1] != 0:
        check_rounding(steps, a)
    return a


def _in_symbols(T: sympy.Expr, design: AnyDesign, order: int) -> dict[Key, Value]:
    """The same steps in a faster arithmetic. Each lower order shows how large the next will be."""
    terms: list[int] = []
    products: list[int] = []
    for lower in range(1, order + 1):
        algebra = Algebra(design._positive, most_products=MAX_PRODUCTS)
        try:
            a = CumulantExpansion([T], design, lower, algebra.add_up).coefficients()
        except TooLarge:
            raise too_large(order) from None
        terms.append(sum(len(algebra.read(value).terms) for value in a.values()))
        products.append(algebra.products)
        if forecast(terms, order) > MAX_TERMS or forecast(products, order) > MAX_PRODUCTS:
            raise too_large(order)
    formulas = {key: algebra.written(value) for key, value in a.items()}
    return as_results({key: shortened(value, design._positive) for key, value in formulas.items()})


def check_rounding(steps: CumulantExpansion, a: Mapping[Key, Value]) -> None:
    """Refuse coefficients that rounding would leave with fewer than about four digits.

    Each term of the series is sized by the standard deviations of its z_a, beside that of T. A
    coefficient a_rj sums products of r terms, of degree 2j at most, and digits are lost if those
    dwarf it. If the quadratic terms dwarf T's own spread, then T is stationary but for rounding.
    """
    sd = abs(a[2, 1]) ** 0.5
    size = np.zeros(steps.order + 2)  # for each degree
    for m, c in steps.errors[0].items():
        size[len(m)] += abs(c) * prod(steps.K((b, b)) ** 0.5 for b in m) / sd
    with np.errstate(all="ignore"):
        products = [polypow(size, r)[: 2 * j + 1].sum() for r, j in a]
        standardized = [abs(a[r, j]) / np.power(sd, r) for r, j in a]
        do_cancel = np.any(products > MOST_LOST * (1 + np.array(standardized)))
    is_stationary = size[2] > 1e6
    if do_cancel or is_stationary:
        fault = "digits are lost in rounding: a21 is nearly 0, or the terms of T nearly cancel"
        raise ValueError(f"{fault}. Centre the data, or use the toolkit's ecf.coefficients.")


class Coefficients(Tabular, HoldsFormulas, Mapping[Key, Value]):
    """The a_rj, read as ``a[r, j]``. The r-th cumulant of T(F-hat) is the sum of a_rj / n**j.

    ``sympy.latex(a)`` gives them as aligned equations.

    Attributes
    ----------
    order : int
    quadrature_error : dict or None
        For a kernel under continuous distributions, each coefficient's estimated absolute error:
        how much it changes on grids half and a quarter as fine.

    Examples
    --------
    >>> from scipy import stats
    >>> from ecf import Design, variance
    >>> coefficients(variance, Design(stats.gamma(3), n=20), order=2)
    Cumulant coefficients to order 2
      a[1, 0]  3
      a[2, 1]  36
      a[1, 1]  -3
      a[3, 2]  1368
    """

    def __init__(
        self,
        values: Mapping[Key, Value],
        order: int,
        quadrature_error: Mapping[Key, float] | None = None,
    ):
        in_order = sorted(values, key=lambda key: (order_of(*key), key))
        self._values = {key: values[key] for key in in_order}
        self.order = order
        self.quadrature_error = quadrature_error
        self._is_symbolic = isinstance(values[2, 1], sympy.Basic)

    def __getitem__(self, key: Key) -> Value:
        if key not in self._values:
            is_later = key in keys_to(self.order + 10)
            hint = f"it comes with order {order_of(*key)}" if is_later else "a[r, j] has j >= r - 1"
            raise KeyError(f"there is no coefficient {key} at order {self.order}; {hint}")
        return self._values[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _table(self) -> tuple[str, Rows]:
        rows = []
        for (r, j), value in self.items():
            text = as_text(value) if self._is_symbolic else number(value)
            if self.quadrature_error:
                text += f" +/- {self.quadrature_error[r, j]:.1g}"
            rows.append((f"a[{r}, {j}]", text))
        return f"Cumulant coefficients to order {self.order}", rows

    def _repr_html_(self) -> str | None:
        return None if self._is_symbolic else super()._repr_html_()

    def _repr_latex_(self) -> str | None:
        return in_notebook(self._equations()) if self._is_symbolic else None

    def _latex(self, printer: Printer) -> str:
        return as_equations(self._equations())

    def _equations(self) -> list[Equation]:
        return [Equation(subscripted("a", *key), sympy.sympify(self[key])) for key in self]

    def _formulas(self) -> list[Value]:
        return list(self.values())

    def _at(self, value_of: Callable[[sympy.Expr], Value]) -> "Coefficients":
        values = {key: value_of(formula) for key, formula in self.items()}
        return Coefficients(as_results(values), self.order)
