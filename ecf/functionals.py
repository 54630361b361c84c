"""Functionals T(F), written with the mean `E` and the observation `X` (Section 1).

The same expression is the parameter T(F), the statistic T(F-hat), and T(G) at any signed measure G
of total mass 1. To add a statistic, write it down: every other module takes it as it is.

>>> harmonic_mean = 1 / E(1 / X)

All are plug-in values: a variance has the divisor n, not n - 1.
"""

from collections.abc import Hashable
from fractions import Fraction
from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from ._checks import as_count, plain_label, warn
from ._expressions import (
    HOW_TO_COMPARE,
    DependsOnDesign,
    Expectation,
    Group,
    Held,
    Is,
    Statistic,
    TrueValue,
    X,
    indicator,
    is_condition,
    observations,
)

__all__ = [
    "E",
    "X",
    "central_moment",
    "correlation",
    "covariance",
    "cv",
    "geometric_mean",
    "indicator",
    "inverse_cv",
    "kurtosis",
    "mean",
    "ratio",
    "skewness",
    "slope",
    "std",
    "studentized_mean",
    "true_value",
    "variance",
    "within",
]

HOW_TO_WRITE = "Write it with ecf.E and ecf.X, as in E((X - E(X))**2) or sympy.log(E(X))."


def E(integrand: sympy.Basic | float, stratum: Hashable = None) -> sympy.Expr:
    """The mean of a function of the observation ``X``.

    ``X[0]``, ``X[1]``, ... are the components of a vector observation.
    Expectations may be nested.

    Two more forms need the toolkit. ``X["name"]`` is a column of a data frame. An integrand that
    also holds ``Y``, an independent copy of ``X``, is a kernel: the mean runs over all pairs, an
    observation paired with itself included.

    Parameters
    ----------
    integrand : sympy expression or condition
        A condition such as ``X > 2`` or ``X["answer"] == "Yes"`` stands for its indicator.
    stratum : label or pair of labels, optional
        Take the mean within this stratum. A kernel takes a pair: the strata of X and Y.

    Returns
    -------
    sympy.Expr
        A functional, to combine with others by any smooth sympy function.

    Examples
    --------
    >>> import ecf
    >>> print(ecf.evaluate(E((X - E(X))**2), [1, 3]))
    1.0
    >>> E(X, stratum="a") - E(X, stratum="b")
    E(X, stratum='a') - E(X, stratum='b')
    """
    if is_condition(integrand):
        integrand = indicator(integrand)
    integrand = as_expression(integrand, "the argument of E")
    free = observations(integrand)
    if not free:
        if stratum is not None and integrand.has(Statistic):
            warn(
                f"stratum={stratum!r} has no effect: the argument of E is a statistic already, and "
                f"keeps its own means. To take them there, write ecf.within(T, {stratum!r})."
            )
        return integrand
    if not isinstance(stratum, Hashable):
        raise TypeError(f"stratum must be a label, or a tuple of two for a kernel; got {stratum!r}")
    x = max(free, key=lambda x: x.is_copy)  # Y, if it is there, makes the mean that of a kernel
    return x.averaged(integrand, plain_label(stratum))


def within(T: sympy.Expr, stratum: Hashable) -> sympy.Expr:
    """The functional T of one stratum alone: every mean in it is taken there.

    Parameters
    ----------
    T : functional
        It must not name another stratum.
    stratum : label

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> import ecf
    >>> ecf.within(ecf.variance, "a")
    E((X - E(X, stratum='a'))**2, stratum='a')
    """
    T = as_expression(T, "T")
    as_functional(T, symbols_allowed=True)
    if stratum is None or not isinstance(stratum, Hashable):
        raise TypeError(f"stratum must be a label; got {stratum!r}")
    label = plain_label(stratum)
    groups = T.atoms(Group)
    for group in groups:
        if group.stratum not in (None, label):
            raise ValueError(f"T is to be within {stratum!r}, but has a mean in {group.stratum!r}")
    return T.xreplace({group: Group(label) for group in groups})


def true_value(functional: sympy.Expr) -> sympy.Expr:
    """The value of a functional at the design's F, held fixed while the sample varies.

    Parameters
    ----------
    functional : sympy.Expr

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> from scipy import stats
    >>> import ecf
    >>> error = E(X) - true_value(E(X))
    >>> a = ecf.coefficients(error, ecf.Design(stats.expon(), n=10))
    >>> print(a[1, 0], round(a[2, 1], 9))
    0.0 1.0
    """
    return TrueValue(as_expression(functional, "functional"))


def central_moment(r: int) -> sympy.Expr:
    """The central moment of order r.

    Parameters
    ----------
    r : int
        At least 2.

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> import ecf
    >>> ecf.central_moment(3)
    E((X - E(X))**3)
    """
    return E((X - E(X)) ** as_count(r, "r", 2))


def as_expression(value: object, name: str, hint: str = HOW_TO_WRITE) -> sympy.Expr:
    if isinstance(value, bool):
        raise TypeError(f"{name} is the Python value {value}. {HOW_TO_COMPARE}")
    if isinstance(value, list | tuple):
        raise TypeError(f"{name} must be one sympy expression, not {len(value)}; pick one by index")
    try:
        result = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        result = None
    if not isinstance(result, sympy.Expr) or result.is_Matrix or result.is_commutative is False:
        raise TypeError(f"{name} must be one sympy expression; got {value!r}. {hint}")
    return result


def as_functional(T: object, symbols_allowed: bool = False) -> sympy.Expr:
    """Check that T is a functional."""
    functional = as_expression(T, "T")
    outside = observations(functional)
    if outside:
        raise ValueError(f"T: {min(map(str, outside))} stands outside any E in {T}. {HOW_TO_WRITE}")
    if not symbols_allowed:
        _check_has_no_symbols(functional)
    if not functional.has(Statistic):
        raise ValueError(f"T = {T} does not depend on the observations. {HOW_TO_WRITE}")
    if functional.has(sympy.I, sympy.nan, sympy.zoo):
        raise ValueError(f"T = {T} is not a real number, so it is not defined at F")
    tests = functional.atoms(Is, sympy.Eq, sympy.Ne)
    functional = functional.xreplace({test: _between_numbers(test) for test in tests})
    functional = functional.replace(lambda part: part.is_Mul, _one_exponential)
    return functional.replace(sympy.Pow, _exact_power)


def _check_has_no_symbols(T: sympy.Expr) -> None:
    if T.free_symbols:
        stray = min(map(str, T.free_symbols))
        hint = f"Give it a value, as in T.subs({stray}, 2), or solve for it with ecf.root."
        raise ValueError(f"T has the stray symbol {stray}. {hint} The observation is ecf.X.")
    undefined = T.atoms(AppliedUndef)
    if undefined:
        raise ValueError(f"T uses {undefined.pop()}, a function without a definition")


def _between_numbers(test: sympy.Basic) -> sympy.Basic:
    """An equality as sympy's own, with 1 and 0 for True and False. One with a text stays."""
    if isinstance(test, Is):
        return sympy.Eq(*test.args) if test.text is None else test
    sides = [int(bool(side)) if isinstance(side, BooleanAtom) else side for side in test.args]
    return test if sides == list(test.args) else test.func(*sides)


def _one_exponential(product: sympy.Expr) -> sympy.Expr:
    """sympy splits exp(X - 2020.0) into factors that overflow. With a fraction it stays whole."""
    number, rest = product.as_coeff_Mul()
    exponentials, others = sympy.sift(sympy.Mul.make_args(rest), _is_exponential, binary=True)
    if not (exponentials and number.is_Float) or 1e-50 < abs(number) < 1e50:
        return product
    exponent = sympy.Rational(sympy.log(abs(number))) + sum(each.exp for each in exponentials)
    return sympy.Mul(sympy.sign(number), sympy.exp(exponent), *others)


def _is_exponential(factor: sympy.Expr) -> bool:
    return isinstance(factor, sympy.exp)


def _exact_power(base: sympy.Expr, k: sympy.Expr) -> sympy.Expr:
    """A simple fraction for a float keeps X**2.0 a polynomial, and X**(1 / 3) a cube root."""
    if k.is_Float:
        fraction = Fraction(float(k)).limit_denominator(10_000)
        if float(fraction) == float(k):
            return base ** sympy.Rational(fraction)
    return base**k


@lru_cache(maxsize=256)
def is_function_of_means(T: sympy.Expr) -> bool:
    """Whether T is built from means of functions of one observation, with no root or kernel."""
    statistics = T.atoms(Statistic) - T.atoms(Held, DependsOnDesign)
    return all(map(_is_plain_mean, statistics))


def _is_plain_mean(S: Statistic) -> bool:
    return type(S) is Expectation and not any(x.is_copy for x in observations(S.args[0]))


def as_single_sample(T: sympy.Expr) -> sympy.Expr:
    if any(group.stratum is not None for group in T.atoms(Group)):
        raise ValueError("T must not use strata: a von Mises derivative is along one distribution")
    if any(group.power != 1 for group in T.atoms(Group)):
        raise ValueError(
            "with unequal weights, a Studentized statistic is not a functional of F-hat alone, "
            "and has no von Mises derivatives. ecf.coefficients and ecf.expansion take it."
        )
    return T


mean = E(X)  # Example 3.1
variance = central_moment(2)  # Example 3.2
std = sympy.sqrt(variance)
studentized_mean = (mean - true_value(mean)) / std  # Example 4.2
inverse_cv = mean / std  # Example 4.3
cv = std / mean
skewness = central_moment(3) / std**3
kurtosis = central_moment(4) / variance**2 - 3
geometric_mean = sympy.exp(E(sympy.log(X)))

ratio = E(X[0]) / E(X[1])
covariance = E((X[0] - E(X[0])) * (X[1] - E(X[1])))
correlation = covariance / (std.subs(X, X[0]) * std.subs(X, X[1]))
slope = covariance / variance.subs(X, X[0])
