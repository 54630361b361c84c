"""SmoothDesign against sums over i that are done in full."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy
from scipy import stats
from sympy import Rational

import ecf

t, h = sympy.symbols("t h")
i, n = sympy.symbols("i n", positive=True, integer=True)


def exponential(scale, count=8):
    return [sympy.factorial(r - 1) * scale**r for r in range(1, count + 1)]


def mean_over_i(g):
    """The mean of a polynomial over t = i / n, by Faulhaber's formula, in h = 1 / n."""
    return sum(c * power_sum(k) for (k,), c in sympy.poly(g, t).terms()).as_poly(h)


@cache
def power_sum(k):
    return sympy.expand(sympy.summation(i**k, (i, 1, n)).subs(n, 1 / h) * h ** (k + 1))


def assert_series(a, r, numerator, denominator=1):
    terms = {j: value for (s, j), value in a.items() if s == r}
    series = sympy.Poly(sum(value * h**j for j, value in terms.items()), h)
    assert (numerator - series * denominator).rem(sympy.Poly(h ** (max(terms) + 1))).is_zero


@pytest.mark.parametrize("rescale", [True, False])
@pytest.mark.parametrize("w", [2 * t, 3 + t**2, 4 * t - 1])
def test_mean_against_closed_sums(w, rescale):
    cumulants = exponential(1 + t)
    a = ecf.SmoothDesign(t, cumulants, w).coefficients(order=7, rescale=rescale)
    assert set(a) == set(ecf.coefficients(ecf.mean, ecf.Design(stats.expon(), n=3), 7))
    total = mean_over_i(w) if rescale else 1
    for r in range(1, 9):
        assert_series(a, r, mean_over_i(w**r * cumulants[r - 1]) * h ** (r - 1), total**r)


def test_mean_has_no_limit_on_its_order():
    a = ecf.SmoothDesign(t, [t**6, *[1] * 12]).coefficients(order=12)
    assert_series(a, 1, mean_over_i(t**6))
    assert a[1, 6] == Rational(1, 42)


def test_variance_against_its_exact_mean():
    w, scale = 1 + 2 * t, 1 + t**2
    a = ecf.SmoothDesign(t, exponential(scale, 10), w).coefficients(ecf.variance, 4)
    total = mean_over_i(w)
    mean_of_square = mean_over_i(w * scale) ** 2 + mean_over_i(w**2 * scale**2) * h
    assert_series(a, 1, mean_over_i(2 * w * scale**2) * total - mean_of_square, total**2)


@pytest.mark.parametrize("T", [ecf.mean, ecf.variance, ecf.inverse_cv, ecf.studentized_mean])
@pytest.mark.parametrize(("scale", "w"), [(1 + t, 2 * t), (sympy.sqrt(1 + t), sympy.exp(t))])
def test_against_extrapolation_in_n(T, scale, w):
    """Fit a polynomial in 1 / n to the cumulants under scipy laws, which share no code with it."""
    a = ecf.SmoothDesign(t, exponential(scale), w).coefficients(T)
    sizes, found = np.array([40, 50, 70, 100, 160, 400]), []
    for size in sizes:
        scales, weights = sympy.lambdify(t, (scale, w))(np.arange(1, size + 1) / size)
        found.append(ecf.coefficients(T, ecf.Design(stats.expon(scale=scales), weights)))
    for r in range(1, 5):
        scaled = [
            sum(value / size ** (j - r + 1) for (s, j), value in b.items() if s == r)
            for size, b in zip(sizes, found)
        ]
        fit = np.polynomial.Polynomial.fit(1 / sizes, scaled, 5).convert().coef
        for j in (j for s, j in a if s == r):
            assert float(a[r, j]) == pytest.approx(fit[j - r + 1], rel=1e-6, abs=1e-9)


def test_at_is_exact():
    p = (1 + t) / 3
    cumulants = [p, p * (1 - p), p * (1 - p) * (1 - 2 * p)]
    a = ecf.coefficients(ecf.mean, ecf.SmoothDesign(t, cumulants, t).at(3), 2)
    chances = [p.subs(t, Rational(k, 3)) for k in (1, 2, 3)]
    third = sum(
        sympy.prod(q if b else 1 - q for q, b in zip(chances, x))
        * (Rational(x[0] + 2 * x[1] + 3 * x[2], 6) - a[1, 0]) ** 3
        for x in product([0, 1], repeat=3)
    )
    assert a[3, 2] / 9 == third


@pytest.mark.parametrize("w", [t, sympy.exp(t)])
def test_at_gives_a_distribution(w):
    grid = np.arange(1, 21) / 20
    design = ecf.Design(stats.expon(scale=1 + grid), sympy.lambdify(t, w)(grid))
    by_moments = ecf.SmoothDesign(t, exponential(1 + t), w).at(20)
    series, expected = (ecf.distribution(ecf.mean, each, order=5) for each in (by_moments, design))
    assert series.ppf(0.9) == pytest.approx(expected.ppf(0.9), rel=1e-10)

    # Moments cannot be convolved, so the defaults agree only to their errors.
    fit, convolved = (ecf.distribution(ecf.mean, each) for each in (by_moments, design))
    assert abs(convolved.cdf(fit.ppf(0.9)) - 0.9) < fit.error + convolved.error


def test_symbols_and_undefined_functions():
    c = sympy.Symbol("c", positive=True)
    a = ecf.SmoothDesign(t, exponential(c), 2 * t).coefficients()
    assert (a[1, 1], a[2, 2]) == (0, -2 * c**2 / 3)
    w = sympy.Function("w")(t)
    general = ecf.SmoothDesign(t, exponential(c), w).coefficients()
    assert general[2, 2].replace(w.func, lambda x: 2 * x).doit() == a[2, 2]


@pytest.mark.parametrize(("offset", "unit"), [(10**9, 1), (0, Rational(1, 10**30))])
def test_location_and_scale_cost_no_digits(offset, unit):
    def a21(offset, unit):
        first, *rest = exponential(unit * sympy.exp(t), 4)
        return ecf.SmoothDesign(t, [first + offset, *rest], t).coefficients(ecf.variance, 1)[2, 1]

    assert a21(offset, unit) / float(unit) ** 4 == pytest.approx(a21(0, 1), rel=1e-11)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((np.arange(3), [0, 1]), TypeError, "t must be a sympy.Symbol"),
        ((t, stats.expon()), ValueError, "cumulants must list"),
        ((t, [t]), ValueError, "cumulants must list"),
        (
            (t, [0, 1], lambda x: x),
            TypeError,
            "weights must be one sympy expression.*a number, or a formula",
        ),
        ((t, [0, "t"]), TypeError, r"cumulants\[1\] must be"),
        ((t, [0, 1], sympy.Symbol("t", real=True)), ValueError, "another symbol named t"),
        ((t, [0, 1], 1 / t), ValueError, "weights must be finite and real.* at t = 0"),
        ((t, [np.nan, 1]), ValueError, r"cumulants\[0\] must be finite"),
        ((t, [sympy.sqrt(t - 1), 1]), ValueError, "finite and real"),
        ((t, [0, 1], abs(2 * t - 1)), ValueError, "weights must be smooth"),
        ((t, [0, 2 * t - 1]), ValueError, "the variance, is negative at t = 0"),
    ],
)
def test_bad_designs(arguments, error, message):
    with pytest.raises(error, match=message):
        ecf.SmoothDesign(*arguments)


@pytest.mark.parametrize(
    ("w", "options", "message"),
    [
        (sympy.sqrt(t), {}, "derivative 1 of weights is not finite at t = 0.* works is 1"),
        ((1 - t) ** Rational(3, 2), {"order": 4}, "derivative 2 .* at t = 1.* works is 3"),
        (2 * t - 1, {}, "must not integrate to 0"),
        (sympy.sin(2 * sympy.pi * t), {}, "must not integrate to 0"),
        (1 / (7 * t - 1) ** 2, {}, "an integral over"),
        (t, {"order": 6}, "more than the 6 cumulants"),
        (t, {"T": ecf.variance}, "more than the 6 cumulants"),
        (t, {"order": 0}, "order must be at least 1"),
        (t, {"T": ecf.variance, "rescale": False}, "rescale=False is for the mean"),
        (t, {"T": ecf.geometric_mean}, "function of moments"),
        (t, {"T": 1 / (ecf.mean - Rational(5, 3))}, "not defined"),
        (t, {"T": (ecf.mean - Rational(5, 3)) ** 2}, "a21 = 0"),
    ],
)
def test_bad_requests(w, options, message):
    with pytest.raises(ValueError, match=message):
        ecf.SmoothDesign(t, exponential(1 + t, 6), w).coefficients(**options)
