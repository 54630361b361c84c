"""The default's `error` against the true one, on problems whose distributions are known exactly."""

import numpy as np
import pytest
import sympy
from helpers import close, ignore_accuracy, iid
from scipy import stats
from scipy.special import ndtr

import ecf
from benchmarks.accuracy import exact_problems as problems
from benchmarks.accuracy.exact_cdfs import averaged, mixed, of_counts, true_error
from benchmarks.accuracy.stated_errors import row_of
from ecf import E, X


@pytest.mark.parametrize(
    ("make", "n", "most"),
    [
        (problems.laplace_mean, 10, 1e-4),
        (problems.laplace_mean, 100_000, 1e-6),
        (problems.laplace_mean_by_moments, 10, 2e-3),
        (problems.difference_of_exponentials, 10, 1e-4),
        (problems.weighted_logistic_mean, 40, 1e-4),
        (problems.uniform_sum, 4, 1e-4),
        (problems.large_counts, 3, 1e-8),
        (problems.large_counts, 1000, 1e-5),
        (problems.nearly_equal_weights, 30_000, 5e-3),
        (problems.rare_variant, 20_000, 1e-8),
        (problems.blurred_count, 50_000, 3e-3),
        (problems.variance_of_trials, 50_000, 5e-3),
        (problems.moving_average, 20, 1e-4),
        (problems.squared_mean, 10, 1e-4),
        (problems.reciprocal_mean, 10, 1e-4),
        (problems.angle, 4, 5e-3),
        (problems.angle, 80, 2e-5),
        (problems.steep_step, 50, 5e-3),
        (problems.squared_distance, 5, 5e-3),
    ],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_the_error_is_small_and_can_be_believed(make, n, most):
    row = row_of(make(n))
    assert row.true < 3 * row.stated
    assert row.stated < most
    assert not row.warned


def test_a_rare_variant_past_any_grid_is_warned_of():
    row = row_of(problems.rare_variant(100_000))
    assert row.warned
    assert row.stated == close(row.true, 0.3)


@pytest.mark.parametrize(("n", "heavier"), [(200, 2.003), (600, 1.03)])
def test_a_sum_of_two_counts_is_out_by_half_its_likeliest_atom(n, heavier):
    design = ecf.Design(stats.poisson(1), np.repeat([1, heavier * 1.0001**0.5], n))
    ratio = design.weights[-1] / design.weights[0]
    cdf = of_counts(lambda j, k: (j + ratio * k) / (n * (1 + ratio)), *[stats.poisson(n)] * 2)
    found = ecf.distribution(E(X), design)
    assert cdf.masses.max() / 2.01 < found.error < 0.005
    assert true_error(found, cdf) < 3 * found.error


def test_a_fifth_cumulant_that_is_pearsons_by_chance():
    """So it is to leading order, for the product of means that are 2.3 and 2.8 errors from 0."""
    cdf = averaged(lambda x, b: ndtr(np.sign(b) * (x / b - 2.29)), stats.norm(2.82))
    design = problems.normal_pair(2.29 / 4, 2.82 / 4, 16)
    found = ecf.distribution(16 * E(X[0]) * E(X[1]), design)
    assert true_error(found, cdf) < 3 * found.error < 0.01


@pytest.mark.parametrize(
    ("T", "x"), [(sympy.sign(E(X)) * E(X) ** 2, 0), (-sympy.Mod(E(X), 1), -0.6)], ids=str
)
def test_a_spike_or_a_gap_in_the_density_counts_as_error(T, x):
    found = ecf.distribution(T, iid(stats.norm(0.1), 100))
    exact = ndtr(-1) + (ndtr(-5) if x else 0)
    assert abs(found.cdf(x) - exact) < 1.5 * found.error < 0.002


def test_the_tails_of_a_convolution():
    found = ecf.distribution(E(X), iid(stats.invgauss(0.3), 30))
    exact = stats.invgauss(0.01, scale=30)
    assert found.method.startswith("convolution")
    assert exact.cdf(found.ppf(1e-6)) == close(1e-6, 0.01)
    assert exact.sf(found.isf(1e-6)) == close(1e-6, 0.01)


def test_the_coverage_interval_of_four_uniforms():
    """From Supplement 1 to the Guide to the Expression of Uncertainty in Measurement."""
    found = ecf.distribution(4 * E(X), iid(stats.uniform(-(3**0.5), 12**0.5), 4))
    assert found.ppf(0.975) == close(12**0.5 * (2 - 0.6**0.25), 1e-5)


def test_the_sixth_cumulant_counts_if_it_is_given():
    found = ecf.from_cumulants([0, 1, 0, 0, 0, 0.3], order=3)
    series = ecf.from_cumulants([0, 1, 0, 0, 0, 0.3]).series
    x = np.linspace(-3, 3, 61)
    assert found.error == close(abs(found.cdf(x) - series.cdf(x)).max(), 0.2)


def test_a_pole_that_is_hidden_in_a_bounded_function():
    """atan(A / B) is smooth through B = 0 to every order, and yet jumps there by pi."""
    design = iid(ecf.Independent(stats.norm(100), stats.norm(3)), 1)
    found = ecf.distribution(sympy.atan(E(X[0]) / E(X[1])), design, method="expansion")
    assert abs(found.cdf(0) - ndtr(-3)) < found.error < 0.005


@ignore_accuracy  # of the far tails
def test_a_step_is_found_at_a_large_n():
    case = problems.steep_step(1000)
    assert ecf.distribution(case.T, case.design, method="expansion").error < 1e-5
    found = ecf.distribution(case.T, case.design)
    assert true_error(found, case.cdf) < found.error < 0.02


def test_an_integrand_that_is_nearly_a_step():
    design = ecf.Design(stats.norm(0, np.linspace(1, 2, 30)))
    T = 30 * E(sympy.tanh(1e5 * X))
    half_a_jump = stats.binom(30, 0.5).pmf(15) / 2
    assert ecf.distribution(T, design, method="expansion").error > half_a_jump
    # Each value is within 1e-3 of 1 or -1, but for a chance of 3e-5.
    k = np.arange(10, 20)
    cdf = ecf.distribution(T, design).cdf(2 * k - 30 + 0.1)
    assert abs(cdf - stats.binom(30, 0.5).cdf(k)).max() < 0.005


def test_a_density_of_scipys_with_two_narrow_peaks():
    """A double gamma is a gamma with a random sign."""
    design = ecf.Design(stats.dgamma(5000, scale=1 / 5000), 1 + 1e-9 * np.arange(20))
    found = ecf.distribution(20 * E(X), design, method="expansion")
    sd = (20 / 5000) ** 0.5  # given the signs, the sum is normal to four digits
    cdf = mixed(stats.binom(20, 0.5), lambda x, k: ndtr((x - 2 * k + 20) / sd))
    assert true_error(found, cdf) < max(3 * found.error, 1e-3) < 0.02


def test_floats_too_far_apart_count_as_error():
    half_a_float = stats.norm(0, 0.01).cdf(np.spacing(1e12) / 2) - 0.5
    assert ecf.distribution(E(X), iid(stats.norm(1e12), 10**4)).error == close(half_a_float, 0.2)


@ignore_accuracy
def test_a_fit_over_many_decades_knows_what_rounding_loses():
    found = ecf.distribution(sympy.exp(200 * E(X)), iid(stats.norm(), 100))
    levels = np.array([0.001, 0.01, 0.05, 0.5, 0.99])
    exact = stats.lognorm(20).ppf(levels)
    assert abs(found.cdf(exact) - levels).max() < 3 * found.error


@pytest.mark.parametrize("shape", [1.5, 2.5, 3.14, 6])
def test_a_density_that_falls_to_zero_between_two_humps(shape):
    """The size of a double Weibull is a Weibull, whose power is an exponential."""
    found = ecf.distribution(E(abs(X) ** shape), iid(stats.dweibull(shape), 10))
    assert true_error(found, stats.gamma(10, scale=0.1).cdf) < 3 * found.error < 1e-3
    double = ecf.distribution(E(abs(X)), iid(stats.dweibull(shape), 10))
    single = ecf.distribution(E(X), iid(stats.weibull_min(shape), 10))
    assert true_error(double, single.cdf) < 3 * (double.error + single.error) < 0.01


@pytest.mark.parametrize("n", range(3, 8))
def test_no_value_of_a_lattice_sum_wraps_round_the_window(n):
    """Whether the ends fall on the grid exactly depends on the last digits of the mean."""
    rng = np.random.default_rng(n)
    weights = np.arange(1, 2 * n, 2)
    for chances in rng.uniform(0.2, 0.8, (40, n)):
        found = ecf.distribution(E(X), ecf.Design(stats.bernoulli(chances), weights))
        assert found.pmf(1) == close(chances.prod())
        assert found.pmf(0) == close((1 - chances).prod())


@ignore_accuracy
def test_the_values_of_a_reciprocal_stay_apart_when_its_true_value_is_huge():
    chances = stats.binom(11, 0.5)
    found = ecf.distribution(1 / (E(X) - 0.5 + 1e-7), iid(stats.bernoulli(0.5), 11))
    assert found.pmf(1 / (0.5 + 1e-7)) == close(chances.pmf(11))
    assert found.cdf(0) == close(0.5)


@pytest.mark.parametrize("slope", [5, 60, 200])
def test_a_likelihood_ratio_keeps_its_atoms_over_many_powers_of_ten(slope):
    k = np.arange(13)
    found = ecf.distribution(sympy.exp(slope * E(X)), iid(stats.bernoulli(0.7), 12))
    assert found.pmf(np.exp(slope * k / 12)) == close(stats.binom(12, 0.7).pmf(k))


def test_tiny_sums_stay_apart_for_a_function_that_magnifies_them():
    points = np.array([1e-90, 1e-40, 1e-20, 1, np.pi])
    found = ecf.distribution(sympy.log(E(X)), iid(ecf.Discrete(points), 2))
    every = np.log(np.add.outer(points, points) / 2).ravel()
    assert found.cdf(every + 1e-6) == close(np.mean(every <= every[:, None] + 1e-6, axis=1))


def test_atoms_that_a_long_tail_hides_in_wide_cells():
    F = stats.nbinom(8, 0.64)
    k = np.arange(40)
    x, mass = np.exp(k / 5), F.pmf(k)
    means = (np.add.outer(np.add.outer(x, x), x) / 3).ravel()
    masses = np.outer(np.outer(mass, mass), mass).ravel()
    likeliest = means[np.argsort(-masses)[:200]] + 1e-9
    found = ecf.distribution(E(sympy.exp(X / 5)), iid(F, 3))
    assert abs(found.cdf(likeliest) - (means <= likeliest[:, None]) @ masses).max() < found.error


def test_simulated_atoms_in_a_bulk_far_narrower_than_the_spread():
    points = np.array([0, 1e-8, 2e-8, 1])
    design = iid(ecf.Discrete(points, [0.3, 0.3, 0.39, 0.01]), 3)
    found = ecf.distribution(E(X) * E(1 + X**2), design, method="simulation")
    assert found.cdf(1e-8 / 3 - 1e-12) == pytest.approx(0.3**3, abs=found.error)
    assert found.cdf(1e-8 / 3) == pytest.approx(4 * 0.3**3, abs=found.error)


def test_simulated_atoms_that_cannot_be_told_apart_are_warned_of():
    """T is nearly always 1 or 148, but its first-order spread is over 1e27."""
    design = iid(ecf.Discrete([0, 1, 10], [0.5, 0.47, 0.03]), 2)
    with pytest.warns(ecf.AccuracyWarning, match="too fine"):
        ecf.distribution(sympy.exp(20 * ecf.variance), design).median()
