"""The default distribution: its accuracy, its range, its error and its warnings."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import close, ignore_accuracy, iid
from numpy.testing import assert_allclose
from scipy import stats

import ecf
from ecf import E, X

LEVELS = np.array([0.001, 0.01, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 0.99, 0.999])
CLASSICAL = Path(__file__).parents[2] / "benchmarks/accuracy/quantiles/classical.json"
W = np.linspace(0.5, 1.5, 20)
UNLIKE_NORMALS = ecf.Design(stats.norm(0, W**-0.5), W)  # their variance is chi2(19) / 20
VARIANCES = [E((X - E(X, s)) ** 2, s) for s in "ab"]


def cdf_error(found, quantiles):
    return abs(found.cdf(quantiles) - LEVELS).max()


@pytest.mark.parametrize(
    ("T", "design", "quantiles", "most"),
    [
        (ecf.variance, UNLIKE_NORMALS, stats.chi2(19).ppf(LEVELS) / 20, 1e-7),
        (ecf.std, UNLIKE_NORMALS, stats.chi(19).ppf(LEVELS) / 20**0.5, 2e-4),
        (-ecf.variance, UNLIKE_NORMALS, -stats.chi2(19).isf(LEVELS) / 20, 1e-7),
        (ecf.studentized_mean, iid(stats.norm()), stats.t(19).ppf(LEVELS) / 19**0.5, 1e-3),
        (ecf.inverse_cv, iid(stats.norm(1)), stats.nct(19, 20**0.5).ppf(LEVELS) / 19**0.5, 2e-3),
        (
            VARIANCES[0] / VARIANCES[1],
            ecf.Design(stats.norm(), strata=["a", "b"] * 15),
            stats.f(14, 14).ppf(LEVELS),
            1e-3,
        ),
    ],
    ids=["chi-square", "chi", "mirrored", "student", "noncentral t", "F"],
)
def test_normal_theory_in_small_samples(T, design, quantiles, most):
    found = ecf.distribution(T, design)
    assert cdf_error(found, quantiles) < min(most, found.error)


def test_the_stored_scenarios_with_equal_weights_and_one_distribution():
    for scenario in json.loads(CLASSICAL.read_text())["scenarios"]:
        if scenario["weights"] != "1" or "+ t" in scenario["distribution"]:
            continue
        design = iid(eval(scenario["distribution"], vars(stats).copy()), scenario["n"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = ecf.distribution(
                getattr(ecf, scenario["functional"]), design, method="expansion"
            )
            error = cdf_error(found, scenario["quantiles"])
        normal = stats.norm(found.series.centre, found.series.scale)
        assert error < cdf_error(normal, scenario["quantiles"]), scenario
        assert error < found.error + 0.002, scenario  # the simulation's own error is under 0.002
        assert bool(caught) == (found.error > 0.02)


def test_the_variance_of_twenty_exponentials():
    found = ecf.distribution(ecf.variance, iid(stats.expon()), method="expansion")
    with pytest.warns(ecf.AccuracyWarning, match=rf"out by about {found.error:.2g}.*simulate"):
        low, less_low = found.ppf([0.001, 0.025])
    assert low == close(0.117, 0.3)  # by simulation; order 3 gives -0.47 and 0.42
    assert less_low == close(0.245, 0.1)
    assert found.support() == (0, np.inf)
    assert "caution" in repr(found)


@pytest.mark.parametrize(
    ("T", "population", "n"),
    [
        (ecf.skewness, stats.t(12, 2, 0.5 + np.arange(1, 101) / 100), 100),
        (ecf.variance, stats.lognorm(1), 30),
        (ecf.std, stats.t(5), 30),
    ],
)
def test_an_expansion_warns_of_long_tails(T, population, n):
    found = ecf.distribution(T, iid(population, n), method="expansion")
    quantiles = np.quantile(iid(population, n).simulate(T, 10_000, rng=1), LEVELS)
    with pytest.warns(ecf.AccuracyWarning, match="out by about"):
        assert 0.02 < cdf_error(found, quantiles) < 1.5 * found.error


def test_it_steps_down_where_an_explicit_order_is_refused():
    design = iid(stats.t(7), 2000)
    assert ecf.distribution(ecf.variance, design, method="expansion").order == 2
    with pytest.raises(ValueError, match="highest order that works is 2"):
        ecf.distribution(ecf.variance, design, 3)
    assert ecf.distribution(ecf.mean, iid(ecf.Moments(0, [1, 1]), 500)).order == 2


def test_it_steps_down_at_a_limit_of_size():
    T = sympy.log(sum(E(sympy.sqrt(X + k)) ** 2 for k in range(22)))
    design = iid(ecf.Discrete([1, 2, np.e, np.pi]), 300)
    assert "order 4" in ecf.distribution(T, design).method
    with pytest.raises(ValueError, match="limit of 21"):
        ecf.distribution(T, design, 5)


def test_the_series_stays_the_papers():
    default, third = (ecf.distribution(ecf.std, UNLIKE_NORMALS, order) for order in (None, 3))
    assert default.order == 3
    assert_allclose(default.series.ppf(LEVELS), third.series.ppf(LEVELS), 1e-10)
    assert_allclose(third.ppf(LEVELS), third.series.ppf(LEVELS), 1e-12)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_an_explicit_order_knows_its_error(order):
    found = ecf.distribution(ecf.variance, UNLIKE_NORMALS, order)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        error = cdf_error(found, stats.chi2(19).ppf(LEVELS) / 20)
    assert error <= found.error < 1.5 * error + 0.003
    assert bool(caught) == (order == 1)


def test_a_higher_order_is_not_trusted_silently():
    found = ecf.distribution(ecf.variance, iid(stats.expon(), 40), 5)
    with pytest.warns(ecf.AccuracyWarning, match="out by about"):
        found.median()


def test_a_distribution_from_cumulants_knows_its_error():
    for shape in (1, 3, 30):
        found = ecf.from_cumulants(shape * np.array([1, 1, 2]), bounds=(0, None))
        with warnings.catch_warnings(action="ignore"):
            x = np.linspace(0, 4 * shape, 2001)
            assert found.error == close(abs(found.cdf(x) - stats.gamma(shape).cdf(x)).max(), 0.1)


@ignore_accuracy
@pytest.mark.parametrize("order", [None, 1, 3, 5])
@pytest.mark.parametrize(
    ("T", "population", "support"),
    [
        (ecf.correlation, stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]]), (-1, 1)),
        (ecf.variance, stats.expon(), (0, np.inf)),
        (sympy.log(E(X)), stats.beta(3, 0.3), (-np.inf, 0)),
    ],
)
def test_every_result_is_a_true_distribution_on_the_range(T, population, support, order):
    found = pickle.loads(pickle.dumps(ecf.distribution(T, iid(population, 10), order)))
    assert found.support() == tuple(found.ppf([0, 1])) == support
    assert list(found.cdf(support)) == [0, 1]
    assert not found.pdf(np.array(support) + [-1, 1]).any()
    levels = LEVELS[3:-3]
    x = found.ppf(levels)
    h = 1e-9
    assert_allclose(found.cdf(x), levels, 1e-6)
    assert_allclose(found.pdf(x), (found.cdf(x + h) - found.cdf(x - h)) / (2 * h), 1e-3)
    assert support[0] <= found.rvs(1000, 0).min() < found.rvs(1000, 0).max() <= support[1]


def test_bounds_can_be_given():
    design = iid(ecf.Moments(1, [1, 2, 9, 44, 265]), 5)  # an exponential's
    found = ecf.distribution(ecf.mean, design, bounds=(0, None))
    assert found.support() == (0, np.inf)
    assert cdf_error(found, stats.gamma(5, scale=0.2).ppf(LEVELS)) < 1e-6
    assert ecf.distribution(ecf.variance, UNLIKE_NORMALS, bounds=(None, None)).ppf(0) == -np.inf


def test_bounds_that_cut_the_distribution_count_as_error():
    assert ecf.distribution(ecf.mean, iid(stats.norm()), bounds=(-0.2, None)).error > 0.1


@pytest.mark.parametrize("bounds", [(1, 0), (0,), (5, None)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        ecf.distribution(ecf.mean, UNLIKE_NORMALS, bounds=bounds)


def test_a_distribution_that_keeps_to_its_range_is_not_bent():
    found = ecf.distribution(ecf.mean, iid(stats.expon(), 1))
    assert cdf_error(found, stats.expon.ppf(LEVELS)) < 1e-6
