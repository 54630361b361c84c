"""For every kind of result, the density, the cdf, the quantiles and the moments agree."""

import inspect
from functools import cache

import numpy as np
import pytest
import sympy
from helpers import close, ignore_accuracy, iid
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import ecf
from ecf import E, X

PAIRS = ecf.Independent(stats.norm(1), stats.norm(1))
SIMULATED = {"method": "simulation", "size": 20_000}

# For each kind: the start of its method, T, the design and any options.
SMOOTH = {
    "Pearson": ("Pearson", ecf.variance, iid(stats.norm()), {}),
    "another scale": ("Pearson", ecf.std, iid(stats.expon(), 60), {"method": "expansion"}),
    "damped": ("gamma", ecf.variance, iid(stats.lognorm(1)), {"method": "expansion"}),
    "an order": ("order 3", ecf.variance, iid(stats.expon(), 100), {"order": 3}),
    "sum": ("convolution", E(X), iid(stats.lognorm(1), 5), {}),
    "falling": ("convolution", -sympy.log(E(X)), iid(stats.lognorm(1), 5), {}),
    "fold": ("convolution", E(X) ** 2, iid(stats.norm(1), 10), {}),
    "kink": ("convolution", abs(E(X)), iid(stats.norm(0.2), 10), {}),
    "many folds": ("convolution", sympy.cos(9 * E(X)), iid(stats.norm(1), 10), {}),
    "pole": ("convolution", 1 / E(X), iid(stats.norm(1), 10), {}),
    "partly undefined": ("convolution", sympy.log(E(X)), iid(stats.norm(1), 10), {}),
    "simulated": ("simulation", ecf.variance, iid(stats.expon(), 5), SIMULATED),
    "no normal limit": ("simulation", E(X) ** 2, iid(stats.norm(), 5), SIMULATED),
}
ATOMS = {
    "lattice": ("exact", E(X), iid(stats.poisson(2)), {}),
    "folded lattice": ("exact", (E(X) - 2.01) ** 2, iid(stats.poisson(2)), {}),
    "ranks": ("Pearson", ecf.signed_rank, iid(stats.norm(), 12), {}),
    "grid": ("convolution", E(sympy.Max(X - 3, 0)), iid(stats.expon(), 30), {}),
    "folded grid": ("convolution", sympy.Min(E(X) ** 2, 1), iid(stats.norm(0.5), 5), {}),
    "simulated lattice": ("simulation", ecf.variance, iid(stats.poisson(2), 8), SIMULATED),
    "simulated atom": ("simulation", sympy.Max(ecf.std, 0.7), iid(stats.expon(), 8), SIMULATED),
}
levels = st.floats(0.002, 0.998)
few = settings(max_examples=15, deadline=None)


@cache
def result(kind):
    method, T, design, options = (SMOOTH | ATOMS)[kind]
    found = ecf.distribution(T, design, **options)
    assert found.method.startswith(method)
    return found


def area(found, p, q):
    """Under the density between two quantiles, by midpoints that are close where it is high."""
    edges = np.unique(found.ppf(np.linspace(p, q, 2001)))
    edges = np.interp(np.arange(0, len(edges) - 0.99, 1 / 4), np.arange(len(edges)), edges)
    return found.pdf((edges[1:] + edges[:-1]) / 2) @ np.diff(edges)


@ignore_accuracy
@pytest.mark.parametrize("kind", SMOOTH)
@few
@given(levels, levels)
def test_a_smooth_result(kind, p, q):
    found = result(kind)
    p, q = sorted([p, q])
    x = found.ppf([p, q])
    assert_allclose(found.cdf(x), [p, q], atol=1e-7)
    assert_allclose(found.sf(x), [1 - p, 1 - q], atol=1e-7)
    assert not found.pmf(x).any()
    assert area(found, p, q) == close(q - p, 0.002, 0.001)


@ignore_accuracy
@pytest.mark.parametrize("kind", ATOMS)
@few
@given(levels)
def test_a_result_with_atoms(kind, p):
    found = result(kind)
    x = found.ppf(p)
    assert found.cdf(x) - found.pmf(x) - 1e-9 < p < found.cdf(x) + 1e-9
    assert found.cdf(x) + found.sf(x) == close(1)
    assert found.pdf(x) > 0


@ignore_accuracy
@pytest.mark.parametrize("kind", ATOMS)
@few
@given(levels, levels)
def test_the_density_of_atoms_is_their_histogram(kind, p, q):
    found = result(kind)
    low, high = found.ppf(sorted([p, q]))
    x = np.linspace(low, high, 200_001)[1::2]
    between = found.cdf(high) - found.pmf(high) - found.cdf(low) if high > low else 0
    # The atoms at the ends lie partly outside, and so may a bin at each end.
    slack = found.pmf(low) + found.pmf(high)
    area = found.pdf(x).mean() * (high - low)
    assert between - 0.03 < area < between + slack + 0.03


@ignore_accuracy
@pytest.mark.parametrize("kind", [kind for kind in SMOOTH | ATOMS if kind != "pole"])
def test_the_mean_is_that_of_the_quantiles(kind):
    found = result(kind)
    x = found.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert abs(found.mean() - x.mean()) < 0.002 * x.std()
    assert found.std() == close(x.std(), 0.02)


def test_the_density_of_a_folded_mean():
    x = np.array([0.01, 0.5, 1, 1.5, 4])
    assert_allclose(result("fold").pdf(x), stats.ncx2(1, 10, scale=0.1).pdf(x), 1e-3)


def test_the_density_of_a_folded_mean_beside_an_atom():
    x = np.array([0.05, 0.2, 0.5, 0.8])
    assert_allclose(result("folded grid").pdf(x), stats.ncx2(1, 1.25, scale=0.2).pdf(x), 0.1)


@pytest.mark.parametrize(
    ("T", "design", "options", "order"),
    [
        (1 / E(X), iid(stats.norm(1), 10), {}, 1),
        (1 / E(X), iid(stats.norm(1), 30), {"order": 3}, 1),
        (E(X[0]) / E(X[1]), iid(PAIRS, 30), {"method": "expansion"}, 1),
        (E(X[0]) / E(X[1]), iid(PAIRS, 30), SIMULATED, 1),
        (1 / E(X), iid(stats.expon(), 2), {}, 2),
        (E(X), iid(stats.t(4), 10**7), {}, 4),
        (E(X), iid(stats.t(1.5), 5), SIMULATED, 2),
        (E(X), iid(stats.cauchy(), 5), SIMULATED, 1),
    ],
    ids=["pole", "an order", "fit", "simulated", "pole at an end", "tails", "t", "Cauchy"],
)
def test_a_moment_that_does_not_exist(T, design, options, order):
    found = ecf.distribution(T, design, **options)
    with pytest.warns(ecf.AccuracyWarning, match=f"order {order} .*may not exist"):
        found.moment(order)
    with pytest.warns(ecf.AccuracyWarning, match="may not exist"):
        found.stats("mvsk"[order - 1])


def test_moments_that_exist_bring_no_warning():
    assert ecf.distribution(1 / E(X), iid(stats.expon(), 10)).mean() == close(10 / 9, 1e-3)
    assert ecf.distribution(1 / E(X), iid(stats.norm(1), 400)).mean() == close(1.0025, 1e-4)
    angle = ecf.distribution(sympy.atan(1 / E(X)), iid(stats.norm(1), 10))
    exact = stats.norm(1, 10**-0.5).expect(lambda m: np.arctan(1 / m), lb=-2, ub=4)
    assert angle.mean() == close(exact, 1e-3)


@ignore_accuracy
def test_moments_past_the_range_of_floats():
    found = ecf.distribution(sympy.exp(200 * E(X)), iid(stats.poisson(2), 12), **SIMULATED)
    assert found.var() == np.inf


@pytest.mark.parametrize("method", ["pdf", "logpdf"])
def test_no_point(method):
    with pytest.raises(TypeError, match="x must be a number"):
        getattr(result("Pearson"), method)(None)


@pytest.mark.parametrize("name", [name for name in dir(ecf.Distribution) if name[0] != "_"])
def test_the_help_of_a_method_is_short_and_says_what_it_is(name):
    member = getattr(ecf.Distribution, name)
    assert len(inspect.getdoc(member).split()) > 5
    if not isinstance(member, property):
        assert "numpy._typing" not in str(inspect.signature(member))
