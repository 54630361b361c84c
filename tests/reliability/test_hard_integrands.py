"""Integrands that a quadrature rule or a sum can get wrong without noticing, in both layers."""

import numpy as np
import pytest
import sympy
from helpers import assert_same, close, iid, of_a_mean
from scipy import stats
from scipy.special import zeta
from sympy import Max, Rational, cos, exp, log

import ecf
from ecf import E, X, brackets, cumulants, designs

A, B = X[0], X[1]
evaluators = pytest.mark.parametrize("evaluate", [designs.evaluate, ecf.evaluate])
layers = pytest.mark.parametrize("coefficients", [cumulants.coefficients, ecf.coefficients])


def kernel(u, h):
    return exp(-((u / h) ** 2) / 2) / (h * np.sqrt(2 * np.pi))


def smoothed_normal(x, h):
    return stats.norm.pdf(x, scale=np.hypot(1, h))


@evaluators
@pytest.mark.parametrize("h", [0.03, 0.003, 0.001, 1e-4])
@pytest.mark.parametrize("at", [0.46, 0, -2.71])
def test_a_narrow_kernel(evaluate, h, at):
    design = iid(stats.norm())
    assert evaluate(E(kernel(X - at, h)), design) == close(smoothed_normal(at, h), 1e-7)
    on_a_slope = evaluate(E(X**2 + h * kernel(X - at, h)), design)
    assert on_a_slope == close(1 + h * smoothed_normal(at, h), 1e-8)


@evaluators
def test_a_narrow_kernel_however_it_is_written(evaluate):
    h = 0.002
    multiplied_out = E(exp(sympy.expand(-(((X - 0.046) / h) ** 2) / 2)))
    expected = smoothed_normal(0.046, h) * h * np.sqrt(2 * np.pi)
    assert evaluate(multiplied_out, iid(stats.norm())) == close(expected, 1e-7)
    in_the_logarithm = E(kernel(log(X) - 0.46, h))
    assert evaluate(in_the_logarithm, iid(stats.lognorm(1))) == close(
        smoothed_normal(0.46, h), 1e-7
    )
    laplace = E(exp(-abs(X - 0.46) / 1e-4) / 2e-4)
    assert evaluate(laplace, iid(stats.uniform())) == close(1, 1e-7)


@layers
def test_a_narrow_kernel_with_unlike_distributions_and_weights(coefficients):
    h = 0.002
    means = np.array([0, 0.3, 1])
    w = np.array([0.5, 1, 1.5])
    first = smoothed_normal(0.46 - means, h)
    second = smoothed_normal(0.46 - means, h / np.sqrt(2)) / (2 * h * np.sqrt(np.pi))
    a = coefficients(E(kernel(X - 0.46, h)), ecf.Design(stats.norm(means), w), 1)
    assert a[1, 0] == close(np.mean(w * first), 1e-7)
    assert a[2, 1] == close(np.mean(w**2 * (second - first**2)), 1e-7)


@evaluators
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "F",
    [
        ecf.Independent(stats.norm(), stats.norm(), stats.norm()),
        stats.multivariate_normal([0, 0, 0]),
    ],
)
@pytest.mark.parametrize("both", [False, True])
def test_a_narrow_kernel_in_a_vector_is_right_or_is_not_given_in_silence(evaluate, F, both):
    h = 0.003
    T = E(kernel(A - 0.46, h) * (kernel(B - 0.2, h) if both else 1 + B))
    expected = smoothed_normal(0.46, h) * (smoothed_normal(0.2, h) if both else 1)
    try:
        found = evaluate(T, iid(F))
    except (ValueError, ecf.AccuracyWarning):
        return
    assert found == close(expected, 1e-6)


def test_two_gauss_rules_do_not_agree_to_miss_a_narrow_kernel():
    design = ecf.Design(ecf.Independent(stats.norm(np.arange(40) / 40), stats.norm()))
    with pytest.raises(ValueError, match="do not settle"):
        ecf.evaluate(E(kernel(A - 0.46, 0.003) * (1 + B)), design)


@evaluators
def test_an_integrand_that_divides_by_a_mean_of_zero(evaluate):
    with pytest.raises(ValueError, match="defined"):
        evaluate(E(X / E(X) * log(X / E(X))), iid(stats.laplace()))


@evaluators
@pytest.mark.parametrize("scale", [4 * np.pi, 25, 8 * np.pi, 16 * np.pi, 54, 108, 64 * np.pi])
def test_an_oscillation_does_not_keep_step_with_the_grid(evaluate, scale):
    assert evaluate(E(cos(X)), iid(stats.norm(1000, scale))) == pytest.approx(0, abs=1e-8)


@layers
def test_a_logarithm_at_the_end_of_a_support(coefficients):
    of_minus_an_exponential = of_a_mean([-1, 1, -2, 6])
    assert_same(coefficients(E(log(1 - X)), iid(stats.uniform())), of_minus_an_exponential, 1e-7)
    with pytest.raises(ValueError):
        coefficients(E(1 / (1 - X)), iid(stats.uniform()), 1)


@layers
def test_a_kink_at_zero(coefficients):
    a = coefficients(E(abs(X)) * E(sympy.atan(X) + 1), iid(stats.norm()))
    assert a[1, 0] == close(np.sqrt(2 / np.pi), 1e-8)


@layers
def test_a_sum_whose_terms_lie_where_the_probabilities_underflow(coefficients):
    # E exp(3 X) is infinite for the first, and E exp(4 X) is 1e116 for the second.
    for F, order in [(stats.geom(0.95), 2), (stats.poisson(5), 3), (stats.binom(3000, 0.01), 3)]:
        with pytest.raises(ValueError, match="exp"):
            coefficients(E(exp(X)), iid(F), order)
    first, second = np.exp(5 * np.expm1([1, 2]))
    a = coefficients(E(exp(X)), iid(stats.poisson(5)), 1)
    assert [a[1, 0], a[2, 1]] == close([first, second - first**2], 1e-8)


@layers
@pytest.mark.filterwarnings("ignore::ecf.AccuracyWarning")  # some versions of scipy manage, roughly
def test_a_count_too_large_for_scipy_is_right_or_refused_clearly(coefficients):
    try:
        a = coefficients(ecf.mean, iid(stats.poisson(1e11)), 1)
    except ValueError as refusal:
        assert "continuous distribution" in str(refusal) or "ecf.coefficients" in str(refusal)
    else:
        assert a[2, 1] == close(1e11, 1e-3)


@layers
@pytest.mark.parametrize("F", [stats.poisson(3), stats.gamma(30, scale=0.1), stats.binom(30, 0.1)])
@pytest.mark.parametrize("f", [abs, sympy.sign, lambda m: 1 / m, log, lambda m: Max(m + 3, 3)])
def test_rounding_does_not_move_a_mean_off_a_kink_or_a_pole(coefficients, F, f):
    with pytest.raises(ValueError, match="not smooth|not defined"):
        coefficients(f(ecf.mean - 3), iid(F), 1)


@pytest.mark.parametrize("Brackets", [brackets.Brackets, ecf.Brackets])
@pytest.mark.parametrize("apart", [1, 30, 300, 1e3, 1e4, 1e7])
def test_brackets_of_distant_distributions_are_right_or_refused(Brackets, apart):
    design = ecf.Design(stats.gamma(3, apart * np.arange(5)))
    try:
        a = Brackets(ecf.mean, design).coefficients()
    except ValueError as refusal:
        assert "rounding" in str(refusal)
        assert apart > 30
    else:
        assert [a[2, 1], a[3, 2], a[4, 3]] == close([3, 6, 18], 1e-3)


def test_floats_among_fractions_are_treated_as_floats():
    T = E(X**2) - E(X) ** 2
    thirds = [Rational(1, 3)] * 3
    exact = ecf.coefficients(T, iid(ecf.Discrete([0, Rational(11, 10), 3], thirds)))
    distant = iid(ecf.Discrete([1e4, 1e4 + 1.1, 1e4 + 3], thirds))
    assert_same(ecf.coefficients(T, distant), exact, 1e-8)
    with pytest.raises(ValueError, match="rounding"):
        cumulants.coefficients(T, distant)


def test_an_exact_design_keeps_a_tiny_weight():
    certain = [ecf.Discrete([Rational(k)]) for k in (0, 1)]
    assert ecf.evaluate(ecf.mean, ecf.Design(certain, [1, 1e-10])) == Rational(1, 10**10 + 1)


class Exponential(stats.rv_continuous):
    def __init__(self, rate):
        super().__init__(a=0)
        self.rate = rate

    def _pdf(self, x):
        return self.rate * np.exp(-self.rate * x)

    def _sf(self, x):
        return np.exp(-self.rate * x)

    def _cdf(self, x):
        return -np.expm1(-self.rate * x)

    def _ppf(self, p):
        return -np.log1p(-p) / self.rate


@evaluators
def test_a_subclass_keeps_an_argument_of_its_own(evaluate):
    design = ecf.Design([Exponential(rate=5), Exponential(rate=2)], [3, 1])
    assert evaluate(ecf.mean, design) == close(0.275, 1e-8)
    assert design.simulate(ecf.mean, 10_000, rng=0).mean() == close(0.275, 0.03)


@pytest.mark.parametrize(
    ("F", "mean"),
    [
        (stats.bernoulli(0.3, loc=-0.3), 0),
        (stats.poisson(3, loc=0.5), 3.5),
        (stats.vonmises(4, loc=3), 3),
    ],
)
def test_a_draw_keeps_its_location(F, mean):
    settings = np.geterr()
    assert iid(F).simulate(ecf.mean, 2000, rng=0).mean() == pytest.approx(mean, abs=0.04)
    assert np.geterr() == settings


def test_the_plain_module_takes_polynomials_of_many_normal_components():
    covariance = 0.5 ** abs(np.subtract.outer(range(6), range(6)))
    design = iid(stats.multivariate_normal(np.arange(6), covariance))
    T = E((X[1] - E(X[1])) * (X[4] - E(X[4]))) + E(X[5])
    isserlis = 1 + covariance[1, 4] ** 2 + 1
    assert cumulants.coefficients(T, design, 1)[2, 1] == close(isserlis)


@pytest.mark.filterwarnings("error")
def test_a_count_is_compared_with_a_continuous_component():
    count, time = stats.poisson(2), stats.gamma(3)
    k = np.arange(40)
    design = iid(ecf.Independent(time, count))
    assert ecf.evaluate(E(B > A), design) == close(count.pmf(k) @ time.cdf(k), 1e-8)


@layers
@pytest.mark.parametrize(
    "write",
    [
        lambda x: E(exp(x)),
        lambda x: E(1 / (1 + exp(-x))),
        lambda x: exp(E(x) / 3),
        lambda x: E(-x * exp(-x / 2)),
    ],
)
def test_an_exponential_of_a_distant_variable(coefficients, write):
    """sympy writes exp(X - 2020.0) as 5e-878 exp(X)."""
    near, far = (ecf.Design(stats.uniform(start, [1, 2]), [1, 3]) for start in (0, 2020))
    assert_same(coefficients(write(X - 2020.0), far), coefficients(write(X), near), 1e-7)


@pytest.mark.parametrize("loc", [100, 1e4])
def test_brackets_of_terms_that_cancel(loc):
    near, far = (ecf.Design(stats.gamma(6.5, start), [1, 2, 3]) for start in (0, loc))
    T = E(X**2) - E(X) ** 2
    right = ecf.coefficients(ecf.variance, near)[4, 3]
    assert ecf.Brackets(T, far).coefficients()[4, 3] == close(right, 1e-8)
    if loc > 1000:
        with pytest.raises(ValueError, match="lost in rounding"):
            brackets.Brackets(T, far).coefficients()
    else:
        assert brackets.Brackets(T, far).coefficients()[4, 3] == close(right, 1e-8)


@pytest.mark.parametrize("loc", [3, 30, 100, 300, 1000])
@pytest.mark.parametrize("outer", [sympy.sqrt, log, lambda v: E(X - 1) / v])
@pytest.mark.parametrize(
    "route", [cumulants.coefficients, lambda *given: brackets.Brackets(*given).coefficients()]
)
def test_a_function_of_terms_that_cancel_is_right_or_refused(route, outer, loc):
    """Its higher derivatives cancel far more than its first."""
    design = ecf.Design([stats.gamma(3, loc), stats.uniform(loc, 2)], weights=[1, 2])
    right = cumulants.coefficients(outer(ecf.variance), design)
    try:
        found = route(outer(E(X**2) - E(X) ** 2), design)
    except ValueError as refusal:
        assert "rounding" in str(refusal) and loc > 30
    else:
        assert_same(found, right, 3e-4)


@layers
@pytest.mark.parametrize("g", [sympy.Min(X, 1.0), sympy.sin(X) ** 2 + cos(X) ** 2])
def test_a_function_that_is_constant_on_the_support_has_no_variance(coefficients, g):
    with pytest.raises(ValueError, match="a21"):
        coefficients(E(g), ecf.Design(stats.geom([0.83, 0.17, 0.66])), 1)


def test_a_tiny_statistic_whose_fourth_power_underflows():
    assert cumulants.coefficients(1e-100 * E(X), iid(stats.expon()))[3, 2] / 1e-300 == close(2)


@layers
def test_a_phase_that_rounding_decides_is_refused(coefficients):
    design = iid(stats.expon())
    assert coefficients(cos(1e3 * E(X)), design, 1)[2, 1] == close((1e3 * np.sin(1e3)) ** 2, 1e-7)
    with pytest.raises(ValueError, match="not defined"):
        coefficients(cos(1e17 * E(X)), design, 1)


@pytest.mark.filterwarnings("ignore::ecf.AccuracyWarning")
@pytest.mark.parametrize(("power", "tolerance"), [(7, 1e-6), (5.5, 1e-3)])
def test_a_count_with_a_power_tail_beside_a_condition(power, tolerance):
    design = iid(ecf.Independent(stats.zipf(power), stats.norm()))
    m1, m2, m3, m4 = zeta(power - np.arange(1, 5)) / zeta(power) * stats.norm.sf(1)
    fourth_cumulant = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
    assert ecf.coefficients(E(A * (B > 1)), design)[4, 3] == close(fourth_cumulant, tolerance)


@evaluators
@pytest.mark.parametrize("offset", [1e2, 1e4, 1e6])
def test_an_offset_does_not_excuse_a_rough_mean(evaluate, offset):
    F = stats.triang(0.88, loc=offset)
    assert abs(evaluate(E(X), iid(F)) - F.mean()) < 3e-8


def by_brackets(T, design):
    return brackets.Brackets(T, design).coefficients()


@pytest.mark.parametrize("coefficients", [cumulants.coefficients, by_brackets])
@pytest.mark.parametrize("offset", [150, 175, 250, 400])
def test_a_term_that_underflows_beside_a_huge_moment_is_not_dropped(coefficients, offset):
    T = log(E(exp(X)))
    far = iid(stats.uniform(offset), 3)
    with pytest.raises(ValueError, match=r"ecf\.|rescale"):
        coefficients(T, far)
    assert ecf.coefficients(T, far)[4, 3] == close(coefficients(T, iid(stats.uniform(), 3))[4, 3])


@pytest.mark.parametrize("where", [B > 2, B < -2, (B > 1) & (B < 1.05)], ids=str)
def test_a_condition_on_one_component_does_not_hide_the_tail_of_another(where):
    T = E(A * ecf.indicator(where)) + E(exp(-(B**2))) * E(B < -1)
    with pytest.raises(ValueError, match="order 3 needs"):
        ecf.coefficients(T, iid(ecf.Independent(stats.t(3), stats.norm())))

    F = stats.t(4.5)
    chance = ecf.evaluate(E(where), iid(ecf.Independent(F, stats.norm())))
    a = ecf.coefficients(E(A * ecf.indicator(where)), iid(ecf.Independent(F, stats.norm())))
    fourth = (F.stats("k") + 3) * F.var() ** 2
    assert a[4, 3] == close(chance * fourth - 3 * (chance * F.var()) ** 2)


def test_a_huge_moment_of_one_feature_leaves_the_brackets_of_another():
    F = stats.dlaplace(1.35)
    scale = F.expect(lambda x: np.exp(x / 2), lb=-200, ub=200)
    found = ecf.Brackets(E(X) / E(exp(X / 2)), iid(F, 1))
    assert found.curly("1^4") == close(F.moment(4) / scale**4, 1e-6)


@pytest.mark.parametrize("shape", [1.16, 2.13, 3.5])
def test_a_pole_where_the_density_vanishes_too_slowly(shape):
    """Under a double Weibull, the mean of |X|**-r is gamma(1 - r / shape), if r < shape."""
    with pytest.raises(ValueError, match="order 3 needs"):
        ecf.coefficients(E(1 / X), iid(stats.dweibull(shape)))
    a = ecf.coefficients(E(1 / X), iid(stats.dweibull(shape + 1)), order=1)
    assert a[2, 1] == close(float(sympy.gamma(1 - 2 / (shape + 1))))


@evaluators
def test_a_divisor_of_a_trillionth_keeps_about_three_digits(evaluate):
    """Under a standard normal, the mean of cos(t X) is exp(-t**2 / 2)."""
    t = np.sqrt(2 * np.log(1e12))
    assert evaluate(1 / E(cos(t * X)), iid(stats.norm())) == close(1e12, 3e-3)
