"""A doubtful answer is given, with one AccuracyWarning that says why.

The configuration of pytest makes any warning that is not expected an error.
"""

import numpy as np
import pytest
from helpers import close, iid
from scipy import stats

import ecf
from ecf import E, X


@pytest.mark.parametrize(
    ("T", "design"),
    [
        (ecf.mean, iid(stats.poisson(3))),
        (ecf.variance, iid(stats.binom(5, 0.3))),
        (ecf.mean, iid(ecf.Discrete([0.1, 0.3, 0.7]))),
        (E(X > 1), iid(stats.norm())),
        (ecf.signed_rank, iid(stats.norm())),
        (ecf.mann_whitney("a", "b"), ecf.Design(stats.norm(), strata=["a", "b"] * 10)),
        (ecf.kendall_tau, iid(ecf.Discrete([[0, 1], [np.pi, 0], [5, 7.1]]))),
        (E(X[0]), iid(ecf.Independent(stats.poisson(2), stats.norm()))),
        (E(X, "a"), ecf.Design([stats.poisson(2), stats.norm()] * 20, strata=["a", "b"] * 20)),
    ],
    ids=[
        "poisson",
        "binomial",
        "decimal grid",
        "indicator",
        "signed rank",
        "two-sample",
        "kendall",
        "one component",
        "one stratum",
    ],
)
def test_an_explicit_order_on_a_lattice(T, design):
    with pytest.warns(ecf.AccuracyWarning, match="lattice") as caught:
        d = ecf.distribution(T, design, 3)
    assert [w.filename for w in caught] == [__file__]
    assert d.coefficients[2, 1] == close(ecf.coefficients(T, design)[2, 1])


@pytest.mark.parametrize(
    ("T", "design"),
    [
        (ecf.mean, ecf.Design([stats.poisson(2), stats.norm()] * 10)),
        (ecf.mean, iid(ecf.Discrete([0, 1, np.pi]))),
        (E(X * ecf.indicator(X > 0)), iid(stats.norm())),
        (ecf.gini_mean_difference, iid(stats.uniform())),
        (ecf.mean, ecf.Design(stats.expon(), ecf.chernoff_zacks_weights(20))),
        (E(X, "a"), ecf.Design(stats.expon(), [1] * 20 + [1000], strata=["a"] * 20 + ["b"])),
    ],
)
def test_ordinary_cases_are_quiet(T, design, recwarn):
    ecf.distribution(T, design).interval(0.95)
    assert not recwarn.list


def test_dominant_weights():
    with pytest.warns(ecf.AccuracyWarning, match="few observations dominate"):
        d = ecf.distribution(ecf.mean, ecf.Design(stats.logistic(), [1] * 30 + [100]), 3)
    assert d.std() == close(stats.logistic.std() * np.sqrt(10_030) / 130, 0.01)


def test_a_dominant_normal_observation_does_no_harm(recwarn):
    d = ecf.distribution(ecf.mean, ecf.Design(stats.norm(), [1] * 30 + [100]), 3)
    assert d.std() == close(np.sqrt(10_030) / 130)
    assert not recwarn.list


def test_dominance_is_judged_by_the_variance_and_not_by_the_weights(recwarn):
    precisions = np.append(np.ones(30), 100)
    even = ecf.Design(stats.logistic(0, 1 / precisions), precisions)
    ecf.distribution(ecf.mean, even, 3)
    ecf.joint_distribution([ecf.mean], even)
    assert not recwarn.list
    wild = ecf.Design(stats.logistic(0, precisions))
    for call in (
        lambda: ecf.distribution(ecf.mean, wild, 3),
        lambda: ecf.joint_distribution([E(np.e ** -(X**2)), ecf.mean], wild, 1),
    ):
        with pytest.warns(ecf.AccuracyWarning, match="one carries 100% of the variance"):
            call()


@pytest.mark.parametrize("law", [stats.bernoulli(0.3), stats.expon()])
def test_dominant_weights_do_no_harm_to_a_convolution(law, recwarn):
    d = ecf.distribution(ecf.mean, ecf.Design(law, [1] * 30 + [100]))
    assert "convolution" in d.method
    assert d.std() == close(law.std() * np.sqrt(10_030) / 130, 1e-3)
    assert not recwarn.list


@pytest.mark.parametrize(
    ("cumulants", "p", "reason"),
    [([0, 1, 0, 12], 0.55, "not monotone"), ([0, 1, 1], 1e-5, "not monotone|diverging")],
)
def test_a_series_that_turns_back(cumulants, p, reason):
    d = ecf.from_cumulants(cumulants)
    with pytest.warns(ecf.AccuracyWarning, match=reason):
        x = d.ppf(p)
    with pytest.warns(ecf.AccuracyWarning, match=reason):
        assert d.cdf(x) == close(p)


def test_only_the_point_asked_for_matters():
    d = ecf.from_cumulants([0, 1, 1])
    assert d.ppf(0.9) == close(d.series.ppf(0.9))


def test_a_diverging_series():
    d = ecf.distribution(ecf.variance, iid(stats.lognorm(1)), method="expansion")
    with pytest.warns(ecf.AccuracyWarning, match="diverging|not monotone"):
        d.ppf(0.9)


def test_undefined_entries_of_a_batch_are_nan_with_one_warning():
    data = np.array([[1, 1, 1], [1, 2, 6], [4, 4, 4]])
    with pytest.warns(ecf.AccuracyWarning, match="2 of 3") as caught:
        found = ecf.evaluate(ecf.skewness, data, axis=1)
    assert len(caught) == 1
    assert np.isnan(found[::2]).all()
    assert found[1] == close(stats.skew(data[1]))
