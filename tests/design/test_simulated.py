"""When the default simulates, and what a simulated distribution gives, against exact ones."""

import pickle
import sys

import numpy as np
import pytest
import sympy
from helpers import close, gammas, ignore_accuracy, iid
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ecf
from ecf import E, X, _simulation

LEVELS = np.array([0.001, 0.025, 0.25, 0.5, 0.75, 0.975, 0.999])
W = np.array([0.5, 0.8, 1.2, 1.5])
HETEROSCEDASTIC = ecf.Design(stats.norm(0, W**-0.5), W)
EXACT = stats.chi2(3, scale=1 / 4)  # of their variance
m = sympy.Symbol("m")


@pytest.fixture(scope="module")
def simulated():
    return ecf.distribution(ecf.variance, HETEROSCEDASTIC, method="simulation")


@pytest.fixture
def no_draws(monkeypatch):
    monkeypatch.delattr(_simulation, "draw")


def test_it_is_a_smooth_distribution_on_the_range(simulated):
    x = EXACT.ppf(np.linspace(0.001, 0.999, 500))
    assert abs(simulated.cdf(x) - EXACT.cdf(x)).max() < simulated.error < 0.005
    assert_allclose(simulated.pdf(x[10:-10]), EXACT.pdf(x[10:-10]), 0.05)
    assert np.count_nonzero(np.diff(np.sign(np.diff(simulated.pdf(x))))) == 1  # one mode
    assert_allclose(simulated.cdf(simulated.ppf(LEVELS)), LEVELS, 1e-9)
    assert simulated.support() == tuple(simulated.ppf([0, 1])) == (0, np.inf)
    assert simulated.stats("mv") == close(EXACT.stats("mv"), 0.02)
    assert not simulated.pmf(x).any()


def test_it_keeps_the_papers_series(simulated):
    third = ecf.distribution(ecf.variance, HETEROSCEDASTIC, 3)
    assert dict(simulated.coefficients) == close(dict(third.coefficients))
    assert_allclose(simulated.series.ppf(LEVELS), third.series.ppf(LEVELS), 1e-9)


def test_it_is_repeatable_and_leaves_global_state_alone(simulated):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    again = ecf.distribution(ecf.variance, HETEROSCEDASTIC, method="simulation")
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert_array_equal(pickle.loads(pickle.dumps(again)).ppf(LEVELS), simulated.ppf(LEVELS))


@pytest.mark.parametrize(("name", "at"), [("ppf", 1e-6), ("isf", 1e-5), ("sf", 9.0)])
def test_a_tail_beyond_the_draws(simulated, name, at):
    with pytest.warns(ecf.AccuracyWarning, match="draws reach"):
        getattr(simulated, name)(at)


def test_atoms():
    p = np.linspace(0.1, 0.4, 12)
    law, k = ecf.distribution(ecf.variance, ecf.Design(stats.bernoulli(p))), np.arange(7)
    counts = stats.poisson_binom(p)
    exact = counts.pmf(k) + counts.pmf(12 - k) * (k < 6)
    assert_allclose(law.pmf(k * (12 - k) / 144), exact, atol=law.error)
    assert law.error < 0.005


def test_an_atom_beside_a_density():
    design = ecf.Design(stats.gamma(3), strata=["a", "b"] * 3)
    law = ecf.distribution(sympy.Max(E(X, "a") / E(X, "b"), 0.9), design)
    x = np.linspace(1.1, 2, 10)
    assert abs(law.pmf(0.9) - stats.f(18, 18).cdf(0.9)) < law.error
    assert_allclose(law.pdf(x), stats.f(18, 18).pdf(x), 0.15)
    with pytest.warns(ecf.AccuracyWarning, match="draws reach"):
        assert law.sf(100) == 0


@pytest.mark.parametrize(
    ("T", "design", "exact"),
    [
        (ecf.ratio, iid(ecf.Independent(stats.norm(), stats.norm(1e-9)), 3), stats.cauchy()),
        (ecf.mean, iid(stats.gamma(0.05), 5), stats.gamma(0.25, scale=0.2)),
        (sympy.exp(8 * E(X)), iid(stats.norm(), 2), stats.lognorm(32**0.5)),
        (ecf.mean, ecf.Design(stats.norm(1), [2, -1, 0]), stats.norm(1, 5**0.5)),
        (ecf.root(E(sympy.tanh(X - m)), m, E(X)), iid(stats.norm(), 2), stats.norm(0, 0.5**0.5)),
        (E(X), iid(stats.beta(0.3, 0.3), 1), stats.beta(0.3, 0.3)),
    ],
    ids=["heavy tails", "spike", "many decades", "signed weights", "root", "two ends"],
)
@ignore_accuracy
def test_hard_shapes_are_within_the_stated_error(T, design, exact):
    law = ecf.distribution(T, design, method="simulation")
    levels = np.linspace(0.001, 0.999, 200)
    assert abs(law.cdf(exact.ppf(levels)) - levels).max() < law.error < 0.005


def test_a_product_over_many_decades_is_not_lumped_at_zero():
    law = ecf.distribution(sympy.exp(40 * E(sympy.log(X))), iid(stats.lognorm(1.3), 40))
    exact = stats.lognorm(1.3 * 40**0.5)
    assert abs(law.cdf(exact.ppf(LEVELS)) - LEVELS).max() < law.error < 0.005


def test_floats_that_recur_far_from_zero_are_no_atoms():
    law = ecf.distribution(E(X), iid(stats.expon(1e12), 3), method="simulation")
    exact = stats.gamma(3, 1e12, 1 / 3)
    assert abs(law.cdf(exact.ppf(LEVELS)) - LEVELS).max() < law.error < 0.005
    assert law.pdf(1e12 + 1) == close(exact.pdf(1e12 + 1), 0.05)


def test_a_warning_points_at_the_users_line(simulated):
    with pytest.warns(ecf.AccuracyWarning) as caught:
        simulated.ppf(1e-9)
    assert [w.filename for w in caught] == [__file__]


def test_a_constant():
    law = ecf.distribution(ecf.variance, iid(stats.expon(), 1))
    assert (law.pmf(0), law.mean(), law.std()) == (1, 0, 0)


def test_a_moment_that_the_draws_cannot_give():
    law = ecf.distribution(ecf.variance, iid(stats.lognorm(1.5), 5))
    with pytest.warns(ecf.AccuracyWarning, match="moment of order 2"):
        law.std()


def test_atkinsons_index_of_two_lognormals():
    """It is tanh(D / 4)**2 / (1 + tanh(D / 4)**2), where D is the difference of the logarithms."""
    law = ecf.distribution(1 - E(sympy.sqrt(X)) ** 2 / E(X), ecf.Design(stats.lognorm([0.6, 0.8])))
    square = np.tanh(stats.halfnorm.ppf(LEVELS) / 4) ** 2
    assert abs(law.cdf(square / (1 + square)) - LEVELS).max() < law.error < 0.005


@pytest.mark.parametrize("T", [sympy.log(E(X)), ecf.root(E(X) - sympy.exp(m), m)], ids=str)
def test_samples_where_T_is_not_defined_count_as_error(T):
    law, mean = (
        ecf.distribution(T, iid(stats.norm(0.3), 16), method="simulation"),
        stats.norm(0.3, 0.25),
    )
    assert mean.cdf(0) < law.error < mean.cdf(0) + 0.02
    with pytest.warns(ecf.AccuracyWarning, match="not defined"):
        assert law.sf(np.log(0.3)) == close(0.5 / mean.sf(0), 0.02)


def test_a_statistic_that_no_sample_defines():
    with pytest.raises(ValueError, match="not defined at 100,000 of 100,000"):
        ecf.distribution(ecf.skewness, iid(stats.expon(), 1))


def test_a_kernel_is_charged_for_its_pairs():
    design = iid(ecf.Discrete([1, 2, 5, 300], [0.5, 0.3, 0.1999, 0.0001]), 2000)
    law = ecf.distribution(ecf.gini_index, design)
    with pytest.warns(ecf.AccuracyWarning, match="past its budget"):
        law.median()


class Triangle(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        (iid(stats.lognorm(2), 10**9), "past its budget"),
        (iid(Triangle(a=0, b=1)(), 3), "past its budget"),
        (iid(ecf.Moments(1, [1, 2, 9, 44, 265, 1854, 14833]), 10), "Moments"),
    ],
    ids=["large", "slow to draw", "moments"],
)
def test_what_cannot_be_simulated_is_expanded_with_a_warning(design, reason, no_draws):
    with pytest.warns(ecf.AccuracyWarning, match=reason):
        ecf.distribution(ecf.variance, design).median()
    with pytest.raises(ValueError, match="past the limit|cannot be simulated"):
        ecf.distribution(ecf.variance, design, method="simulation")


@pytest.mark.parametrize("options", [{"method": "expansion"}, {"order": 3}])
def test_an_expansion_draws_nothing_even_to_judge_its_error(options, no_draws):
    assert ecf.distribution(ecf.variance, iid(stats.expon(), 10), **options).error > 0.02


def test_a_good_expansion_is_not_simulated():
    found = ecf.distribution(ecf.cv, gammas(300))
    assert found.method.startswith("Pearson")
    assert found.error == ecf.distribution(ecf.cv, gammas(300), method="expansion").error < 0.01


@pytest.mark.parametrize(("T", "n"), [(ecf.mean, 30), (ecf.cv, 3000)])
def test_a_sum_or_a_large_design_has_no_pilot(T, n, no_draws):
    assert ecf.distribution(T, gammas(n)).error < 0.01


def test_bad_methods():
    with pytest.raises(ValueError, match="method must be one of"):
        ecf.distribution(ecf.mean, gammas(), method="bootstrap")
    with pytest.raises(ValueError, match="never simulates"):
        ecf.distribution(ecf.mean, gammas(), 3, method="simulation")


@pytest.mark.parametrize("progress", [None, True])
def test_simulation_with_no_standard_error_stream(monkeypatch, progress):
    expected = gammas().simulate(ecf.mean, 5, rng=0)
    monkeypatch.setattr(sys, "stderr", None)
    assert_array_equal(gammas().simulate(ecf.mean, 5, rng=0, progress=progress), expected)


@ignore_accuracy
@pytest.mark.parametrize(
    ("law", "options"),
    [
        (stats.expon(), {"method": "expansion"}),
        (stats.expon(), {"order": 3}),
        (stats.poisson(2), {}),
        (stats.uniform(), {"method": "simulation"}),
    ],
)
def test_numpy_errors_that_raise(law, options):
    def answers():
        d, x = ecf.distribution(ecf.mean, iid(law, 3), **options), [-1e300, 1e-320, 0.5, 90, 1e300]
        at_points = [f(x) for f in (d.cdf, d.logsf, d.pdf, d.logpmf)]
        return np.hstack([*at_points, d.ppf([0, 1e-300, 1]), d.var(), d.entropy(), d.expect(abs)])

    expected = answers()
    with np.errstate(all="raise"):
        assert_array_equal(answers(), expected)
