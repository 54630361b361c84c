"""Functionals, designs and results survive copying and a trip to another process."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import pytest
import sympy
from helpers import assert_same, gammas, iid
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ecf
from ecf import E, X

m = sympy.Symbol("m")
STRATA = ecf.Design(stats.gamma([4, 5, 6, 7] * 10), [1, 2, 3, 4] * 10, strata=["a", "b"] * 20)
CASES = [
    (ecf.studentized_mean, gammas(40)),
    (ecf.root(E(sympy.tanh((X - m) / 9)), m, start=E(X)), gammas(40)),
    (E(X * ecf.indicator(X > 4), "a") / E(X, "b"), STRATA),
    (ecf.gini_index, STRATA),
    (ecf.least_squares(1)[1], ecf.Design(ecf.Independent(range(30), stats.expon()))),
    (ecf.mean, iid(ecf.Moments(0, [1, 1, 4]))),
]


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("clone", [pickled, copy.deepcopy])
@pytest.mark.parametrize(("T", "design"), CASES)
def test_round_trips(T, design, clone):
    d = ecf.distribution(T, design)
    assert clone(T) == T
    assert hash(clone(T)) == hash(T)
    assert_same(ecf.coefficients(clone(T), clone(design)), d.coefficients, 1e-13)
    assert_array_equal(clone(d).ppf([0.1, 0.9]), d.ppf([0.1, 0.9]))
    assert repr(clone(d.coefficients)) == repr(d.coefficients)
    assert repr(clone(design)) == repr(design)


def test_symbolic_results():
    a = ecf.coefficients(ecf.variance, pickled(ecf.SymbolicDesign()), 2)
    assert pickled(a) == ecf.coefficients(ecf.variance, ecf.SymbolicDesign(), 2)


def test_a_fresh_process_gives_the_same_laws():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        remote = list(pool.map(ecf.distribution, *zip(*CASES)))
    for d, case in zip(remote, CASES, strict=True):
        assert_allclose(d.ppf([0.1, 0.9]), ecf.distribution(*case).ppf([0.1, 0.9]), 1e-11)
