"""Bad input gets an error that names the argument, the rule and the first offending position."""

import numpy as np
import pandas as pd
import pytest
from helpers import gammas, iid
from scipy import stats

import ecf
from ecf import E, X

FORWARD, BACKWARD = pd.Series([1, 2], index=[5, 6]), pd.Series([1, 2], index=[6, 5])

VALUE_ERRORS = [
    (lambda: ecf.evaluate(ecf.mean, FORWARD, weights=BACKWARD), "indexes that differ"),
    (lambda: ecf.evaluate(ecf.mean, [1, np.inf]), "data.*position 1"),
    (lambda: ecf.evaluate(ecf.mean, []), "empty"),
    (lambda: ecf.evaluate(ecf.mean, [1, 2], weights=[1]), "weights.*each of 2"),
    (lambda: ecf.evaluate(ecf.slope, ([1, 2], [1, 2, 3])), "shape"),
    (lambda: ecf.central_moment(1), "r must be at least 2"),
]
TYPE_ERRORS = [
    (lambda: ecf.distribution(ecf.mean, [1, 2, 3]), "design must be an ecf.Design.*infer"),
    (lambda: E(X % 2 == 0), r"sympy.Eq\(X % 2, 0\)"),
    (lambda: X[-1], "component"),
    (lambda: ecf.indicator(X), "condition"),
]


@pytest.mark.parametrize(("call", "message"), VALUE_ERRORS, ids=[m for _, m in VALUE_ERRORS])
def test_value_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("call", "message"), TYPE_ERRORS, ids=[m for _, m in TYPE_ERRORS])
def test_type_errors(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ecf.coefficients(ecf.mean, gammas(), 31), "limit of 30"),
        (lambda: ecf.distribution(ecf.mean, gammas(), 10**6), "limit of 8"),
        (lambda: ecf.distribution(ecf.gini_index, gammas(), 5), "limit of 4"),
        (lambda: ecf.from_cumulants(np.ones(40)), "limit of 15"),
        (lambda: ecf.series_polynomial("h", 99), "limit of 8"),
        (lambda: ecf.derivative_formula(ecf.skewness, 99), "limit of 50"),
        (lambda: ecf.derivative_formula(ecf.gini_index, 9), "limit of 8"),
        (lambda: ecf.coefficients(sum(E(X**k) for k in range(40)), gammas(), 8), "features.*limit"),
        (lambda: ecf.evaluate(E(abs(X * ecf.Y - 1)), np.arange(1e6)), "limit of 10,000"),
        (lambda: ecf.evaluate(ecf.mean, iid(stats.randint(0, 10**9))), "limit of"),
    ],
)
def test_limits(call, message):
    with pytest.raises(ValueError, match=message):
        call()
