"""Bad laws, weights, strata and functionals get an error that names the fault."""

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import gammas, iid
from scipy import stats

import ecf
from ecf import Design, Discrete, E, Moments, X

NORMAL = stats.norm()
FORWARD, BACKWARD = pd.Series([1, 2], index=[5, 6]), pd.Series([1, 2], index=[6, 5])

VALUE_ERRORS = [
    (lambda: Design(NORMAL, [1, np.nan]), "weights.*finite.*position 1"),
    (lambda: Design(NORMAL, [1, 2, np.inf]), "weights.*finite.*position 2"),
    (lambda: Design(NORMAL, np.ma.array([1, 2], mask=[1, 0])), "weights.*position 0"),
    (lambda: Design(NORMAL, [sympy.S.One, np.nan]), "weights.*position 1"),
    (lambda: Design(NORMAL, [0.1, 0.2, -0.3]), "weights must not add to 0"),
    (lambda: Design(NORMAL, [[1, 2], [3, 4]]), "weights.*shape"),
    (lambda: Design([NORMAL] * 3, [1, 2]), "weights.*each of 3"),
    (lambda: Design([NORMAL] * 3, n=4), "n is 4.*3 distributions"),
    (lambda: Design(NORMAL), "pass n or weights"),
    (lambda: Design(NORMAL, n=0), "n must be at least 1"),
    (lambda: Design([]), "distributions must not be empty"),
    (lambda: Design(stats.gamma([1, -2])), "position 1 has invalid parameters"),
    (lambda: Design([NORMAL, stats.norm(np.nan)]), "position 1 has invalid parameters"),
    (lambda: Design(stats.norm([1, 2], [1, 2, 3])), "distributions.*one length"),
    (lambda: Design([NORMAL, stats.multivariate_normal([0, 0])]), "dimension.*position 1"),
    (lambda: Design(ecf.Independent([1, 2], [1, 2, 3])), "differ in length"),
    (lambda: Design(NORMAL, n=3, strata=["a", "b"]), "strata.*each of 3"),
    (lambda: Design(NORMAL, strata=["a", None]), "strata.*position 1"),
    (lambda: Design(NORMAL, FORWARD, strata=BACKWARD), "indexes that differ"),
    (lambda: Design(FORWARD.map(stats.gamma), BACKWARD), "indexes that differ"),
    (lambda: Discrete([]), "points"),
    (lambda: Discrete([1, np.inf]), "points.*position 1"),
    (lambda: Discrete([1, sympy.oo]), "points.*position 1"),
    (lambda: Discrete([1, 2], [0.5, 0.6]), "probabilities must add to 1"),
    (lambda: Discrete([1, 2], [1.5, -0.5]), "probabilities.*negative.*position 1"),
    (lambda: Discrete([1, 2], [1]), "probabilities.*each of 2"),
    (lambda: Moments(0, [-1]), "central.*negative"),
    (lambda: iid(Moments(0, [1, 0, 0.5])), "no distribution has"),
    (lambda: iid(Moments(0, [1])).simulate(ecf.mean, 5), "cannot be simulated"),
    (lambda: ecf.evaluate(E(sympy.exp(X)), iid(Moments(0, [1]))), "function of moments"),
    (lambda: ecf.evaluate(ecf.mean, gammas(), weights=[1] * 6), "design has its own"),
    (lambda: ecf.coefficients(ecf.mean, gammas(), 0), "order must be at least 1"),
    (lambda: ecf.coefficients(ecf.variance, gammas(scale=1e60)), "overflow"),
    (lambda: ecf.coefficients(ecf.variance, gammas(scale=1e-60)), "underflow"),
]
TYPE_ERRORS = [
    (lambda: Design([1.0, 2.0]), r"distributions\[0\] must be a distribution"),
    (lambda: Design(stats.gamma, n=3), "frozen"),
    (lambda: Design(stats.dirichlet([1, 2]), n=3), "must be a distribution"),
    (lambda: Design(NORMAL, n=2.5), "n must be an integer"),
    (lambda: Design(NORMAL, ["a", "b"]), "weights must hold real numbers"),
    (lambda: Design(NORMAL, [1j, 2]), "weights must hold real numbers"),
    (lambda: Discrete([sympy.S.One, "a"]), "points"),
    (lambda: ecf.distribution(ecf.mean, gammas(), 2.5), "order must be an integer"),
    (lambda: ecf.distribution(np.median, gammas()), "Write it with ecf.E and ecf.X"),
    (lambda: ecf.distribution("mean", gammas()), "Write it with ecf.E and ecf.X"),
    (lambda: ecf.distribution([ecf.mean, ecf.std], gammas()), "one sympy expression"),
    (lambda: ecf.distribution(sympy.zeta(E(X)), gammas()), "zeta"),
]


@pytest.mark.parametrize(("call", "message"), VALUE_ERRORS, ids=[m for _, m in VALUE_ERRORS])
def test_value_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("call", "message"), TYPE_ERRORS, ids=[m for _, m in TYPE_ERRORS])
def test_type_errors(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize("function", [ecf.coefficients, ecf.distribution])
@pytest.mark.parametrize(
    ("T", "law", "message"),
    [
        (ecf.mean, Discrete([3]), "a21 = 0"),
        (E(X**2) - E(X) ** 2 - ecf.variance, stats.gamma(9), "a21 = 0"),
        (E(sympy.sin(X) ** 2 + sympy.cos(X) ** 2), stats.gamma(9), "a21 = 0"),
        (abs(E(X)), NORMAL, "not smooth"),
        (sympy.sqrt(E(X)), NORMAL, "not smooth"),
        (sympy.Max(E(X), 0), NORMAL, "not smooth"),
        (sympy.Piecewise((E(X), E(X) > 0), (2 * E(X), True)), NORMAL, "not smooth"),
        (E(abs(X - E(X))), NORMAL, "not smooth.*true_value"),
        (E(E(X) < X), NORMAL, "not smooth"),
        (1 / E(X), NORMAL, "not defined at F"),
        (sympy.log(E(X)), stats.norm(-1), "not defined at F"),
        (ecf.geometric_mean, stats.norm(1), "not defined at F"),
        (ecf.skewness, Discrete([3]), "not defined at F"),
        (X - E(X), NORMAL, "outside any E.*Write it with"),
        (E(X - sympy.Symbol("c")), NORMAL, "stray symbol c.*subs"),
        (E(sympy.Symbol("X")), NORMAL, "The observation is ecf.X"),
        (sympy.Function("f")(E(X)), NORMAL, "without a definition"),
        (E(X) - E(X), NORMAL, "does not depend on the observations"),
        (E(X * X[0]), NORMAL, "both X and its components"),
        (ecf.ratio, NORMAL, r"X\[1\].*only 1 component"),
        (ecf.mean, stats.multivariate_normal([0, 0]), "2 components"),
        (E(X, "a"), NORMAL, "no strata were given"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_functionals(function, T, law, message):
    with pytest.raises(ValueError, match=message):
        function(T, iid(law))


@pytest.mark.parametrize(
    ("T", "population"), [(E(X) ** 2, NORMAL), (ecf.variance, stats.bernoulli(0.5))]
)
def test_a_stationary_point_has_no_expansion(T, population):
    with pytest.raises(ValueError, match="a21 = 0"):
        ecf.coefficients(T, iid(population))
    with pytest.raises(ValueError, match='a21 = 0.*method="simulation"'):
        ecf.distribution(T, iid(population), method="expansion")


@pytest.mark.parametrize(
    ("T", "weights", "message"),
    [
        (E(X, "c"), [1, 1, 1], r"stratum 'c'.*\['a', 'b'\]"),
        (E(X, "a"), [1, -1, 1], "stratum 'a' must not add to 0"),
        (E(X - E(X, "b"), "b"), [1, 1, 1], "a21 = 0"),
    ],
)
def test_unusable_strata(T, weights, message):
    with pytest.raises(ValueError, match=message):
        ecf.distribution(T, Design(NORMAL, weights, strata=["a", "a", "b"]))
