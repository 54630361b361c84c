"""Pearson's laws against scipy's, and cumulants on another scale against the engine's."""

from math import comb

import numpy as np
import pytest
import sympy
from helpers import gammas
from numpy.testing import assert_allclose
from scipy import stats

import ecf
from ecf._toolkit.series import pearson_curves
from ecf._toolkit.series.pearson import as_table
from ecf._toolkit.series.scales import Scale, cumulants_on
from ecf.series import scaled_terms

Z = np.linspace(-4, 4, 17)
LAWS = [stats.norm(), stats.uniform(), stats.beta(5, 0.8), stats.gamma(0.5), stats.gamma(1e7)]
LAWS += [stats.f(7, 30), stats.invgamma(9), stats.t(6), stats.t(1e4)]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_each_form(law):
    expected = (law.ppf(stats.norm.cdf(Z)) - law.mean()) / law.std()
    assert_allclose(pearson_curves.quantiles(*law.stats("sk"), Z), expected, 2e-4, 2e-4)


@pytest.mark.parametrize(("skewness", "kurtosis"), [(0.5, 1.5), (-1, 3), (0.01, 0.002)])
def test_type_four_has_its_moments(skewness, kurtosis):
    z = np.linspace(-7, 7, 1401)
    x, mass = pearson_curves.quantiles(skewness, kurtosis, z), stats.norm.pdf(z) / 100
    assert_allclose([mass @ x**r for r in range(1, 5)], [0, 1, skewness, kurtosis + 3], atol=2e-3)


def test_the_fifth_cumulant_of_a_gamma():
    assert pearson_curves.fifth_cumulant(2, 6) == 24


@pytest.mark.parametrize(
    ("p", "q", "sign"), [(1, 1, 1), (1, 3, 1), (2, 5, -1)], ids=["symmetric", "beta", "beta prime"]
)
def test_the_sixth_cumulant_is_the_limit_of_exact_ones(p, q, sign):
    n = 10**6
    a, b = sympy.Integer(p * n), sympy.Integer(q * n)
    ratios = [(a + k) / (a + b + k if sign > 0 else b - 1 - k) for k in range(6)]
    moments = [sympy.prod(ratios[:r]) for r in range(7)]
    kappa = {}
    for r in range(1, 7):
        lower = sum(comb(r - 1, k - 1) * kappa[k] * moments[r - k] for k in range(1, r))
        kappa[r] = moments[r] - lower
    third, fourth, sixth = (float(kappa[r]) / float(kappa[2]) ** (r / 2) for r in (3, 4, 6))
    assert_allclose(pearson_curves.sixth_cumulant(third, fourth), sixth, 1e-4)


@pytest.mark.parametrize(
    ("outer", "shape"),
    [
        (sympy.log, lambda cv: Scale(left=1 / cv)),
        (lambda T: T**2, lambda cv: Scale(left=1 / cv, bend=2 / cv)),
        (lambda T: sympy.log(T / (1 - T)), lambda cv: Scale(left=1 / cv, right=1 / (1 - cv))),
        (lambda T: -sympy.exp(-3 * T), lambda cv: Scale(bend=-3)),
    ],
    ids=["log", "square", "logit", "exponential"],
)
def test_cumulants_on_a_scale_are_those_of_the_transformed_statistic(outer, shape):
    plain, moved = (ecf.coefficients(T, gammas(30), 5) for T in (ecf.cv, outer(ecf.cv)))
    sd, unit = np.sqrt(plain[2, 1] / 30), shape(plain[1, 0])
    scale = Scale(left=sd * unit.left, right=sd * unit.right, bend=sd * unit.bend)
    before, after = (as_table(scaled_terms(a, 30), 5) for a in (plain, moved))
    assert_allclose(cumulants_on(scale, before), after, 1e-8, 1e-10)
    assert_allclose(scale.backward(scale.forward(Z)), Z, atol=1e-12)
