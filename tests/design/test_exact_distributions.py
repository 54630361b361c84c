"""Distributions against statistics whose laws are known exactly."""

from functools import cache

import mpmath
import numpy as np
import pytest
from helpers import close, ignore_accuracy, iid
from numpy.testing import assert_allclose
from scipy import stats

import ecf

GRID = np.linspace(-2.5, 3, 23)
LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


@cache
def exponentials(n):
    """The design, points on the scale of its weighted mean, and the exact cdf at them."""
    scales, weights = 1 + np.arange(1, n + 1) / n, ecf.chernoff_zacks_weights(n)
    parts = scales * weights / n
    x = parts.sum() + np.sqrt(parts @ parts) * GRID
    with mpmath.workdps(30 + n):  # the partial fractions cancel heavily
        means = [mpmath.mpf(part) for part in parts]
        terms = [(c, mpmath.fprod(c / (c - d) for d in means if d != c)) for c in means]
        cdf = [float(1 - sum(k * mpmath.exp(-float(at) / c) for c, k in terms)) for at in x]
    return ecf.Design(stats.expon(scale=scales), weights), x, np.array(cdf)


def series_error(n, order):
    design, x, exact = exponentials(n)
    return abs(ecf.distribution(ecf.mean, design, order).series.cdf(x) - exact).max()


def law_error(n, order):
    design, x, exact = exponentials(n)
    return abs(ecf.distribution(ecf.mean, design, order).cdf(x) - exact).max()


@pytest.mark.parametrize(("order", "error"), [(1, 0.041), (2, 0.0077), (3, 0.0024), (4, 0.0009)])
def test_series_error_for_twenty_exponentials(order, error):
    assert series_error(20, order) == close(error, 0.06)  # one or two digits are quoted


def test_default_law_for_twenty_exponentials():
    design, x, exact = exponentials(20)
    assert abs(ecf.distribution(ecf.mean, design).cdf(x) - exact).max() < 0.0025


@ignore_accuracy
@pytest.mark.parametrize("error", [series_error, law_error])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_errors_fall_as_a_power_of_n(error, order):
    assert np.log2(error(40, order) / error(80, order)) == pytest.approx(order / 2, abs=0.15)


@ignore_accuracy
@pytest.mark.parametrize(
    ("T", "quantile"),
    [
        (ecf.variance, lambda p, n: stats.chi2(n - 1).ppf(p) / n),
        (ecf.std, lambda p, n: stats.chi(n - 1).ppf(p) / np.sqrt(n)),
        (ecf.studentized_mean, lambda p, n: stats.t(n - 1).ppf(p) / np.sqrt(n - 1)),
        (ecf.inverse_cv, lambda p, n: stats.nct(n - 1, np.sqrt(n)).ppf(p) / np.sqrt(n - 1)),
    ],
    ids=["chi-square", "chi", "student", "noncentral t"],
)
def test_normal_theory_is_approached_as_the_order_rises(T, quantile):
    laws = [ecf.distribution(T, iid(stats.norm(1), 50), order) for order in (1, 3, 5)]
    first, third, fifth = (abs(d.ppf(LEVELS) - quantile(LEVELS, 50)).max() for d in laws)
    assert fifth < third / 10 < first / 100


def test_null_correlation_is_a_beta():
    n = 50
    d = ecf.distribution(ecf.correlation, iid(stats.multivariate_normal([3, -1], [1, 9]), n))
    exact = stats.beta(n / 2 - 1, n / 2 - 1, loc=-1, scale=2)
    assert_allclose(d.ppf(LEVELS), exact.ppf(LEVELS), atol=d.series.scale / n**2 * 2)


@pytest.mark.parametrize("T", [ecf.slope, ecf.least_squares(1)[1]], ids=["moments", "root"])
def test_slope_under_unlike_normal_errors_is_normal(T):
    x = np.linspace(1, 4, 12) ** 2
    sd, w = 0.3 + x / 5, 1 / np.sqrt(x)
    multipliers = w * (x - np.average(x, weights=w))
    multipliers /= multipliers @ x
    exact = stats.norm(2, np.linalg.norm(multipliers * sd))
    d = ecf.distribution(T, ecf.Design(ecf.Independent(x, stats.norm(1 + 2 * x, sd)), w))
    assert_allclose(d.ppf(LEVELS), exact.ppf(LEVELS), rtol=1e-10)
