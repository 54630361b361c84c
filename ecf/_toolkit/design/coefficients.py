"""The cumulant coefficients a_rj of a functional under a design, and the series made from them.

In floats, the design is turned into points and the engine contracts them. Formulas, and orders past
the engine's limit, are left to `ecf.cumulants`.
"""

from functools import partial

import numpy as np
import sympy

from ecf import cumulants, designs
from ecf._averages import AnyDesign
from ecf._checks import Value, as_count
from ecf._toolkit.distributions.integration import expand_at, refusal, value_at_F
from ecf._toolkit.engine.contraction import MAX_ORDER
from ecf.cumulants import FLAT, Coefficients
from ecf.designs import Design, SymbolicDesign
from ecf.distributions import MissingMoment
from ecf.functionals import as_functional, is_function_of_means
from ecf.series import Series, SymbolicSeries, from_coefficients

from .arrays import as_design, for_engine, has_points, layout_of
from .contracted import OUT_OF_RANGE, found_at, unscaled


def is_for_engine(T: object, design: AnyDesign, *, is_past_its_limit: bool = False) -> bool:
    """Whether the engine answers, or else the paper's modules. Only it takes roots and kernels."""
    if isinstance(design, SymbolicDesign) or not has_points(design):
        return False
    if not (design.is_exact or is_past_its_limit):
        return True
    T = as_functional(T, symbols_allowed=True)
    return not is_function_of_means(T) or (design._gives_floats(T) and not is_past_its_limit)


def value_at_design(T: sympy.Expr, design: AnyDesign) -> Value:
    """T(F)."""
    if not is_for_engine(T, design):
        return designs.evaluate(T, design)
    design = as_design(design)
    return value_at_F(layout_of(design), for_engine(T, design))


def coefficients(T: sympy.Expr, design: Design | SymbolicDesign, order: int = 3) -> Coefficients:
    """The cumulant coefficients a_rj of the statistic T(F-hat).

    This does all that `ecf.cumulants.coefficients` does. It finds numbers faster, and also takes
    roots, kernels and distributions that are hard to integrate.

    Parameters
    ----------
    T : functional
    design : Design or SymbolicDesign
        A design that holds sympy objects gives sympy expressions, up to 150,000 terms in all.
    order : int, optional
        Order k gives a_10 and the a_rj with 2j - r <= k - 1. The limit is 8 for a root and 4 for
        a kernel. Orders 7 and 8 take seconds the first time, and higher ones always do.

    Returns
    -------
    Coefficients

    Notes
    -----
    Means under a scalar distribution of scipy's are found by adaptive quadrature or by a sum, to a
    relative error of about 1e-10 or that of scipy's density. Where that density underflows, or
    stops decreasing through rounding, it is extrapolated by a power law. For a vector, polynomials
    are exact, and other functions are checked against a second rule. An estimated error above 1e-8
    brings a warning, which can understate it tenfold for a piecewise density of your own.

    A kernel under continuous distributions is summed on a grid, whose error is given in
    ``quadrature_error``. That warns only if the error in T(F) may reach a tenth of the standard
    error, or the error in the variance may reach 10%.

    A mean that floats cannot reach is refused, although it exists: that of log(X) for a gamma
    variable of shape 0.003, or of exp(4 X) for a Poisson variable of mean 5. ``X * log(X)`` counts
    as 0 at 0 inside E, but is refused outside it.

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> design = ecf.Design([stats.gamma(4, scale=2), stats.expon()], weights=[3, 5])
    >>> a = ecf.coefficients(ecf.mean, design)
    >>> print(round(a[2, 1], 6), round(a[4, 3], 6))
    5.28125 68.074219
    """
    order = as_count(order, "order")
    if is_for_engine(T, design, is_past_its_limit=order > MAX_ORDER):
        return _by_engine(T, as_design(design), order)
    try:
        return cumulants.coefficients(T, design, order)
    except MissingMoment as missing:
        reason = f"order {order} needs more moments: {missing}."
        raise refusal(reason, partial(cumulants.coefficients, T, design), order) from None


def _by_engine(T: sympy.Expr, design: Design, order: int) -> Coefficients:
    as_count(order, "order", 1, MAX_ORDER)
    fits = expand_at(layout_of(design), (for_engine(T, design),), order)
    found, error = found_at(fits, order)
    if found.is_flat[0]:
        raise ValueError(FLAT)
    values = unscaled(found)
    is_representable = (order + 1) * np.log10(found.scale[0]) > -300
    if not (is_representable and np.isfinite(list(values.values())).all()):
        raise ValueError(OUT_OF_RANGE)
    return Coefficients(values, order, error)


def expansion(
    T: sympy.Expr, design: Design | SymbolicDesign, order: int = 3
) -> Series | SymbolicSeries:
    """The paper's Edgeworth and Cornish-Fisher series for the statistic T(F-hat).

    This does all that `ecf.series.expansion` does, with the coefficients of `ecf.coefficients`.
    So it also takes roots, kernels and large designs. The series is the paper's and no more:
    `distribution` makes a proper distribution, and estimates its error.

    Parameters
    ----------
    T : functional
    design : Design or SymbolicDesign
    order : int, optional
        Order 1 is the normal approximation, and order k has an error of size n**(-k/2).

    Returns
    -------
    Series or SymbolicSeries
        The second if the design holds symbols.

    Examples
    --------
    >>> import ecf
    >>> from scipy import stats
    >>> series = ecf.expansion(ecf.mean, ecf.Design(stats.expon(), n=10))
    >>> print(series.cdf(1.5).round(3), stats.gamma(10).cdf(15).round(3))
    0.931 0.93
    """
    a = coefficients(T, design, order)
    return from_coefficients(a, design._size)
