"""A piecewise law is integrated piece by piece."""

import numpy as np
import pytest
import sympy
from helpers import assert_same, close, cumulants_from, iid, of_a_mean
from scipy import integrate, special, stats

import ecf
from ecf import E, X

RNG = np.random.default_rng(0)
HISTOGRAMS = {
    "500 bins": np.histogram(RNG.lognormal(size=5000), 500),
    "5,000 bins, mostly empty": np.histogram(RNG.pareto(1, 50_000), 5000),
    "empty ends": np.histogram(RNG.normal(size=500), 900, (-50, 50)),
    "geometric bins": np.histogram(RNG.lognormal(0, 4, 5000), np.geomspace(1e-9, 1e9, 300)),
}


def of_uniforms(low, high, shares):
    """The coefficients of the mean under a mixture of uniform laws."""
    powers = [sum(low**k * high ** (r - k) for k in range(r + 1)) / (r + 1) for r in (1, 2, 3, 4)]
    return of_a_mean(cumulants_from([shares @ power / shares.sum() for power in powers]))


@pytest.mark.parametrize("name", HISTOGRAMS)
def test_histograms(name):
    counts, edges = HISTOGRAMS[name]
    law = stats.rv_histogram((counts, edges), density=False)
    assert_same(ecf.coefficients(ecf.mean, iid(law)), of_uniforms(edges[:-1], edges[1:], counts))


def test_a_histogram_with_a_location_and_a_scale_for_each_observation():
    counts, edges = HISTOGRAMS["500 bins"]
    one = of_uniforms(edges[:-1], edges[1:], counts)
    laws = stats.rv_histogram((counts, edges), density=False)(loc=[0, 4], scale=[1, 2])
    expected = {(1, 0): 3 + 1.75 * one[1, 0], (2, 1): (0.25 + 2.25 * 4) / 2 * one[2, 1]}
    assert_same(ecf.coefficients(ecf.mean, ecf.Design(laws, [1, 3])), expected)


def test_a_mixture_of_many_narrow_parts():
    low, shares = RNG.normal(0, 100, 12), RNG.dirichlet(np.ones(12))
    law = stats.Mixture([stats.Uniform(a=a, b=a + 0.01) for a in low], weights=shares)
    assert_same(ecf.coefficients(ecf.mean, iid(law)), of_uniforms(low, low + 0.01, shares))


def test_a_kernel_density_estimate():
    centres = RNG.normal(0, 100, 200)
    law = stats.Mixture([stats.Normal(mu=centre, sigma=0.01) for centre in centres])
    assert ecf.evaluate(ecf.variance, iid(law)) == close(centres.var() + 1e-4)


def test_a_mixture_needs_the_moments_of_each_part_that_has_weight():
    parts = [stats.Normal(), stats.make_distribution(stats.cauchy)()]
    if np.isnan(stats.Mixture(parts).icdf(0.25)):
        pytest.skip("this scipy has no quantiles for a mixture with a Cauchy part")
    assert ecf.evaluate(ecf.variance, iid(stats.Mixture(parts, weights=[1.0, 0.0]))) == close(1)
    with pytest.raises(ValueError, match="position 1 it does not exist"):
        mixture = stats.Mixture(parts, weights=[1 - 1e-12, 1e-12])
        ecf.evaluate(ecf.mean, ecf.Design([stats.norm(), mixture]))


def test_a_mixture_beside_another_component():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=3), stats.Uniform(a=0, b=1)])
    exact = (0.5 + special.ndtr(3 / 2**0.5) + integrate.quad(special.ndtr, 0, 1)[0]) / 3
    found = ecf.evaluate(E(X[0] > X[1]), iid(ecf.Independent(mixture, stats.norm())))
    assert found == close(exact)


def test_corners_anywhere():
    c, d = np.linspace(0, 0.6, 41), np.linspace(1, 0.6, 41)
    for law in stats.triang(c), stats.trapezoid(c, d), stats.laplace_asymmetric(0.5 + c):
        a = ecf.coefficients(ecf.mean, ecf.Design(law), 1)
        assert_same(a, {(1, 0): law.mean().mean(), (2, 1): law.var().mean()}, 1e-12)


def own_law(pdf, ppf, **support):
    """A user's law, which tells us nothing of its pieces."""
    methods = {"_pdf": lambda self, x: pdf(x), "_ppf": lambda self, p: ppf(p)}
    return type("Own", (stats.rv_continuous,), methods)(**support)()


def test_unknown_steps_are_found_or_warned_of(recwarn):
    counts, edges = HISTOGRAMS["500 bins"]
    steps = stats.rv_histogram((counts, edges), density=False)
    found = ecf.evaluate(ecf.mean, iid(own_law(steps.pdf, steps.ppf, a=edges[0], b=edges[-1])))
    exact = of_uniforms(edges[:-1], edges[1:], counts)[1, 0]
    assert found == close(exact, 1e-5 if recwarn.list else 1e-8)


def test_an_unknown_distant_part_is_found_from_the_quantiles():
    def pdf(x):
        return 0.99 * stats.norm.pdf(x) + 0.01 * stats.norm.pdf(x, 1000, 0.01)

    def ppf(p):
        far = stats.norm.ppf((p - 0.99) / 0.01, 1000, 0.01)
        return np.where(p < 0.99, stats.norm.ppf(p / 0.99), far)

    assert ecf.evaluate(ecf.mean, iid(own_law(pdf, ppf))) == close(10)


@pytest.mark.parametrize(
    ("pdf", "ppf", "support", "square"),
    [
        (lambda x: 1.0 * (abs(x - 0.5) < 0.5), lambda p: p, {}, 1 / 3),
        (lambda x: 1.0 * (abs(x - 0.501) < 0.5), lambda p: p, {"a": 0}, 0.501**2 + 1 / 12),
        (lambda x: np.maximum(1 - abs(x), 0), stats.triang(0.5, -1, 2).ppf, {}, 1 / 6),
        (
            stats.truncpareto(2, 1000).pdf,
            stats.truncpareto(2, 1000).ppf,
            {"a": 1},
            2 * np.log(1000) / (1 - 1e-6),
        ),
    ],
    ids=["flat", "just above 0", "tapering", "a power tail cut short"],
)
def test_a_law_that_ends_before_its_stated_support(pdf, ppf, support, square):
    assert ecf.evaluate(E(X**2), iid(own_law(pdf, ppf, **support))) == close(square)


@pytest.mark.parametrize(
    ("pdf", "ppf", "support", "variance"),
    [
        (lambda x: np.maximum(stats.norm.pdf(x), 1e-30), special.ndtri, {}, 1),
        (lambda x: np.exp(-x) + 1e-16, stats.expon.ppf, {"a": 0}, 1),
        (
            lambda x: 100 * x**99 / (1 + x**5) ** 21,
            stats.mielke(100, 5).ppf,
            {"a": 0},
            20 * special.beta(20.4, 0.6) - (20 * special.beta(20.2, 0.8)) ** 2,
        ),
    ],
    ids=["a floor", "a constant added", "an early overflow"],
)
def test_a_users_density_that_goes_wrong_far_out(pdf, ppf, support, variance):
    assert ecf.evaluate(ecf.variance, iid(own_law(pdf, ppf, **support))) == close(variance)


@pytest.mark.parametrize("factor", [0.5, 2, np.nan])
def test_a_density_that_does_not_integrate_to_one(factor):
    with pytest.raises(ValueError, match="probabilities of a distribution come to"):
        ecf.evaluate(ecf.mean, iid(own_law(lambda x: factor * stats.norm.pdf(x), special.ndtri)))


def test_masses_that_do_not_add_to_one():
    class Short(stats.rv_discrete):
        def _pmf(self, k):
            return np.full(k.shape, 0.09)

    with pytest.raises(ValueError, match="come to 0.9, not 1"):
        ecf.evaluate(ecf.mean, iid(Short(a=0, b=9)))


def test_an_integral_that_does_not_settle():
    with pytest.raises(ValueError, match="could not be computed"):
        ecf.evaluate(E(sympy.sin(1e9 * X)), iid(stats.uniform()))
