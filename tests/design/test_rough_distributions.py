"""Kinks, atoms, lumps and long tails: the default is right, or its error says otherwise."""

import warnings

import numpy as np
import pytest
import sympy
from helpers import close, ignore_accuracy, iid
from numpy.testing import assert_allclose
from scipy import stats

import ecf
from ecf import E, X

A, B = E(X, "a"), E(X, "b")
STRATA = np.repeat(["a", "b"], 15)
POINTS = np.linspace(-0.5, 1.5, 41)
NARROW = stats.Mixture([stats.Normal(mu=mu, sigma=0.01) for mu in (0, 1)])


def simulated_error(found, T, design):
    draws = design.simulate(T, 40_000, rng=1)
    x = np.quantile(draws, np.linspace(0.005, 0.995, 199)) + 1e-5  # past any rounding
    return abs(found.cdf(x) - stats.ecdf(draws).cdf.evaluate(x)).max()


@pytest.mark.parametrize(
    ("f", "chance"),
    [
        (sympy.KroneckerDelta(X, 3), stats.poisson(2).pmf(3)),
        (sympy.SingularityFunction(X, 3, 0), stats.poisson(2).sf(2)),
        (ecf.indicator(sympy.Contains(X, sympy.Interval(0, 2))), stats.poisson(2).cdf(2)),
    ],
)
def test_functions_that_hide_a_condition(f, chance):
    found = ecf.distribution(E(f), iid(stats.poisson(2), 9))
    k = np.arange(10)
    for name in ("pmf", "cdf", "sf", "logpmf", "logcdf", "logsf"):
        exact = getattr(stats.binom(9, chance), name)(k[:-1])
        assert_allclose(getattr(found, name)(k=k[:-1] / 9), exact, 1e-7)
    with pytest.raises(TypeError, match="x or k"):
        found.cdf(0, k=0)


@ignore_accuracy
def test_kinks_between_independent_means():
    design = ecf.Design(stats.norm(np.repeat([0, 0.1], 15)), strata=STRATA)
    a = stats.norm(0, 15**-0.5)
    b = stats.norm(0.1, 15**-0.5)
    gap = stats.norm(0.1, 7.5**-0.5)
    for T, exact, ceiling, most_reported in [
        (sympy.Max(A, B), a.cdf(POINTS) * b.cdf(POINTS), 0.002, 0.005),
        (abs(A - B), np.maximum(gap.cdf(POINTS) - gap.cdf(-POINTS), 0), 0.002, 0.002),
        (
            B + sympy.sign(A + 0.1) / 2,
            a.sf(-0.1) * b.cdf(POINTS - 0.5) + a.cdf(-0.1) * b.cdf(POINTS + 0.5),
            0.0035,
            0.005,
        ),
    ]:
        found = ecf.distribution(T, design)
        true_error = abs(found.cdf(POINTS) - exact).max()
        assert true_error < ceiling
        assert true_error < found.error < most_reported


def test_a_capped_ratio():
    found = ecf.distribution(sympy.Min(A / B, 1.1), ecf.Design(stats.gamma(3), strata=STRATA))
    x = np.array([0.6, 0.9, 1.098])
    ratio = stats.f(90, 90)
    assert_allclose(found.cdf(x), ratio.cdf(x), atol=0.0018)
    assert_allclose(found.cdf(x), ratio.cdf(x), atol=found.error)
    assert found.pmf(1.1) == close(ratio.sf(1.1), 0.004)
    assert abs(found.pmf(1.1) - ratio.sf(1.1)) < found.error < 0.005


@pytest.mark.parametrize(
    ("T", "ceiling"),
    [(sympy.Max(E(X), E(X**2)), 0.18), (E((X - sympy.Max(E(X), 0.5)) ** 2), 0.04)],
)
def test_a_kink_counts_as_error_in_an_expansion(T, ceiling):
    design = iid(stats.expon(scale=0.55))
    found = ecf.distribution(T, design, method="expansion")
    with pytest.warns(ecf.AccuracyWarning, match="not a bound.*kink"):
        true_error = simulated_error(found, T, design)
    assert true_error < ceiling
    assert true_error < found.error
    assert simulated_error(ecf.distribution(T, design), T, design) < 0.012


def test_a_kink_out_of_reach_changes_nothing():
    design = iid(stats.norm())
    found = ecf.distribution(sympy.Min(ecf.variance, 9), design)
    assert_allclose(found.cdf(POINTS), stats.chi2(19).cdf(20 * POINTS), atol=1e-6)


@pytest.mark.parametrize(
    ("f", "population", "n", "at", "chance"),
    [
        (X * (X > 2), stats.norm(), 100, 0, stats.norm.cdf(2)),
        (X * (X < -3), stats.laplace(), 20, 0, stats.laplace.sf(-3)),
        (X * (X > 3), stats.expon(), 60, 0, stats.expon.cdf(3)),
        (X * (X > 3), stats.expon(), 20, 0, stats.expon.cdf(3)),
        (X * (abs(X) > 2), stats.norm(), 20, 0, stats.chi2(1).cdf(4)),
        (sympy.Min(X, 0.3), stats.expon(), 5, 0.3, stats.expon.sf(0.3)),
    ],
)
def test_the_atom_of_a_sum(f, population, n, at, chance):
    found = ecf.distribution(E(f), iid(population, n))
    assert abs(found.pmf(at) - chance**n) < 1e-3
    assert found.error < 0.003
    assert simulated_error(found, E(f), iid(population, n)) < 0.01


def test_a_sum_that_is_nearly_on_a_lattice():
    found = ecf.distribution(ecf.mean, iid(NARROW, 30))
    k = np.arange(31)
    x = np.linspace(0.3, 0.7, 101)
    exact = stats.norm(k / 30, 0.01 / 30**0.5).cdf(x[:, None]) @ stats.binom(30, 0.5).pmf(k)
    assert_allclose(found.cdf(x), exact, atol=1e-3)


def test_a_gap_in_a_distribution_counts_as_error():
    design = iid(stats.rv_histogram(([1, 0, 1], [0, 0.01, 1, 1.01]), density=False)())
    found = ecf.distribution(ecf.mean, design, method="expansion")
    with pytest.warns(ecf.AccuracyWarning, match="too fine"):
        true_error = simulated_error(found, ecf.mean, design)
    assert true_error < 0.07
    assert found.error == close(true_error, 0.2)


def test_a_short_symmetric_sum():
    found = ecf.distribution(ecf.mean, iid(stats.uniform(), 2))
    assert_allclose(found.cdf(POINTS), stats.triang(0.5).cdf(POINTS), atol=1e-3)


@ignore_accuracy
@pytest.mark.parametrize(
    ("T", "design", "ceiling"),
    [
        (E(X > 0) + 0.01 * ecf.variance, iid(stats.norm()), 0.075),
        (A / B, ecf.Design(NARROW, strata=STRATA), 0.065),
        (E(sympy.tanh(100 * X)), iid(stats.norm()), 0.03),
        (ecf.slope, ecf.Design(ecf.Independent(np.r_[np.arange(9.0), 40], stats.expon())), 0.05),
        (
            E(X * (X > 2.5)) / sympy.sqrt(E(X**2)),
            iid(stats.fisk(10, scale=np.linspace(1, 3, 20))),
            0.05,
        ),
        (E(X), ecf.Design(stats.bernoulli(0.5), 1 + 1e-4 * np.sin(np.arange(300))), 0.035),
    ],
    ids=["blurred count", "narrow mixture", "nearly a sign", "leverage", "threshold", "weights"],
)
def test_lumps_and_dominant_observations_count_as_error(T, design, ceiling):
    found = ecf.distribution(T, design, method="expansion")
    true_error = simulated_error(found, T, design)
    assert true_error < ceiling
    assert 0.02 < true_error < found.error < 0.15
    assert simulated_error(ecf.distribution(T, design), T, design) < 0.01


@pytest.mark.parametrize(
    "design",
    [
        iid(stats.rv_histogram(([1, 0, 1], [1, 1.01, 3, 3.01]), density=False)(), 60),
        ecf.Design(stats.beta(0.1, 0.1, 1), [1] * 30 + [30] * 4),
    ],
    ids=["gap", "U-shaped"],
)
def test_a_density_with_lumps_is_not_trusted_to_be_smooth(design):
    T = E(X) / E(X**2)
    with pytest.warns(ecf.AccuracyWarning, match="may be out by"):
        assert simulated_error(ecf.distribution(T, design, method="expansion"), T, design) > 0.02
    assert simulated_error(ecf.distribution(T, design), T, design) < 0.01


def test_a_rare_count_with_thousands_of_nearly_equal_weights():
    design = ecf.Design(stats.bernoulli(0.02), 1 + 1e-3 * np.sin(np.arange(3000)))
    assert ecf.distribution(E(X), design, method="expansion").error > 0.02  # its jumps are 0.05


@pytest.mark.filterwarnings("ignore:Error in function boost:RuntimeWarning")
def test_a_kernel_where_scipy_loses_the_far_quantiles():
    design = ecf.Design(stats.invgauss(np.linspace(0.22, 0.6, 20), scale=6))
    found = ecf.distribution(ecf.gini_index, design, method="expansion")
    with warnings.catch_warnings(action="ignore"):
        true_error = simulated_error(found, ecf.gini_index, design)
    assert true_error < 0.016
    assert true_error < found.error + 0.005


def test_a_spike_is_not_taken_for_an_atom():
    found = ecf.distribution(ecf.mean, iid(stats.gamma(0.02), 5), method="expansion")
    x = np.append(0, np.logspace(-12, 0, 25))
    with pytest.warns(ecf.AccuracyWarning, match="too fine"):
        cdf = found.cdf(x)
    errors = abs(cdf - stats.gamma(0.1).cdf(5 * x))
    assert cdf[0] < 1e-12
    assert errors.max() < 0.42
    assert errors.max() < found.error
    assert errors[x > 5e-4].max() < 0.01


@pytest.mark.parametrize(
    ("population", "n", "letter"), [(stats.pareto(2.2), 50, "v"), (stats.t(3), 10, "k")]
)
def test_a_moment_that_lies_in_the_far_tails(population, n, letter):
    found = ecf.distribution(ecf.mean, iid(population, n))
    assert abs(found.mean() - population.mean()) < 1e-3
    with pytest.warns(ecf.AccuracyWarning, match="moment of order"):
        found.stats(letter)


def test_with_no_variance_the_refusal_says_so():
    with pytest.raises(ValueError, match=r"^even a normal limit needs a variance.*\*\*2"):
        ecf.distribution(ecf.mean, iid(stats.cauchy()))


def test_the_support_under_negative_weights():
    found = ecf.distribution(ecf.mean, ecf.Design(stats.bernoulli(0.4), [1] * 12 + [-1] * 4))
    assert found.support() == (-0.5, 1.5)
    assert found.pmf(-0.5) == close(0.6**12 * 0.4**4, 1e-6)


def test_irregular_points_beside_an_outlier_are_no_lattice(recwarn):
    points = np.append(np.random.default_rng(0).gamma(2, size=8000), 1e9)
    ecf.distribution(ecf.variance, iid(ecf.Discrete(points)), 3)
    assert not recwarn.list
