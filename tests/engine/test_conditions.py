"""Before a jump the last digit decides, so a condition must hold where it does in numpy."""

import numpy as np
import pytest
import sympy
from helpers import close, iid
from scipy import stats

import ecf
from ecf import E, X, indicator
from ecf._expressions import Vectorized

WHOLE = np.arange(-30.0, 131)

# Each is called with the symbol X and with an array.
CONDITIONS = [
    lambda x: x / 10 <= 0.3,
    lambda x: x / 10 > 0.7,
    lambda x: x / 100 >= 0.07,
    lambda x: (x - 1) / 10 <= 0.3,
    lambda x: 3 * x / 10 < 0.9,
    lambda x: 0.1 * x <= 0.3,
    lambda x: x / 10 + 0.1 <= 0.4,
    lambda x: x / 49 >= 1,
    lambda x: abs(x - 5) / 10 <= 0.3,
    lambda x: x**3 / 1000 <= 0.343,
    lambda x: (x / 10 > 0.3) & (x / 10 <= 1.2),
]


@pytest.mark.parametrize("condition", CONDITIONS, ids=lambda condition: str(condition(X)))
def test_a_condition_holds_where_it_does_in_numpy(condition):
    assert ecf.evaluate(E(condition(X)), WHOLE) == close(condition(WHOLE).mean())
    law, counts = stats.binom(20, 0.3), np.arange(21.0)
    chance = law.pmf(counts) @ condition(counts)
    assert ecf.evaluate(E(condition(X)), iid(law)) == close(chance, abs=1e-14)


@pytest.mark.parametrize("condition", CONDITIONS, ids=lambda condition: str(condition(X)))
def test_a_condition_is_the_same_in_a_piecewise(condition):
    share = condition(WHOLE).mean()
    in_integrand = E(sympy.Piecewise((2, condition(X)), (0, True)))
    assert ecf.evaluate(in_integrand, WHOLE) == close(2 * share)
    is_near = abs(E(condition(X)) - share) < 1e-3
    assert ecf.evaluate(sympy.Piecewise((E(X), is_near), (-E(X), True)), WHOLE) == close(50)


def test_a_piecewise_is_undefined_where_no_condition_holds():
    T = E(sympy.Piecewise((X, X > 0)))
    assert ecf.evaluate(T, [1.0, 2.0]) == 1.5
    with pytest.raises(ValueError, match="not defined"):
        ecf.evaluate(T, [1.0, -2.0])


def test_a_condition_on_distant_data():
    x = 1e9 + np.arange(10.0)
    for threshold in (x / 10).tolist():
        found = ecf.evaluate(E(threshold >= X / 10), x)
        assert found == close(np.mean(x / 10 <= threshold))


def test_a_condition_under_an_exact_law():
    design = iid(ecf.Discrete([sympy.Integer(3), 4]))
    assert ecf.evaluate(E(X / 10 <= 0.3), design) == sympy.S.Half


def test_steps_fall_where_they_do_in_numpy():
    assert ecf.evaluate(E(sympy.floor(X / 49)), WHOLE) == close(np.floor(WHOLE / 49).mean())
    assert ecf.evaluate(E(sympy.sign(X / 10 - 0.3)), WHOLE) == close(np.sign(WHOLE - 3).mean())


def test_a_quotient_survives_the_sharing_of_common_parts():
    x, y = np.array([3.0, 7, 49]), np.array([10.0, 10, 49])
    shared = [X[0] ** k / X[1] for k in range(1, 6)]
    *_, found = Vectorized([*shared, indicator(sympy.Eq(X[0] / X[1], 0.3))], [])([], [x, y])
    assert found.tolist() == [1, 0, 0]
