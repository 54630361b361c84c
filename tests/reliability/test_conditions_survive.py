"""Conditions that Python or sympy could drop, or move out of their means."""

import numpy as np
import pytest
import sympy
from helpers import close, iid
from scipy import special, stats

import ecf
from ecf import E, X, designs, indicator, true_value

evaluators = pytest.mark.parametrize("evaluate", [designs.evaluate, ecf.evaluate])
POSITIVE_MEAN = E(X * (X > 0)) / E(X > 0)


@evaluators
@pytest.mark.parametrize(
    "condition",
    [
        lambda x: x == 0,
        lambda x: (x == 0) | (x > 3),
        lambda x: (x > 3) | (x == 0.0),
        lambda x: (x != 0) & (x < 3),
        lambda x: (x == 1) | (x == np.int64(2)),
        lambda x: ~(x == 2),
        lambda x: x * (x != 2),
        lambda x: x / 10 <= 0.7,
        lambda x: (x - 3.0) / 5 >= 0,
        lambda x: (x - 3.0) / 2.5 <= 0.4,
        lambda x: (x - 1.0) / 3 >= 1 / 3,
        lambda x: (x - 3.0) // 5,
    ],
)
def test_a_condition_means_what_it_does_in_numpy(evaluate, condition):
    k = np.arange(11)
    F = stats.binom(10, 0.35)
    assert evaluate(E(condition(X)), iid(F)) == close(condition(k) @ F.pmf(k))
    assert evaluate(E(condition(X)), k) == close(condition(k).mean())


@evaluators
def test_components_are_compared_with_each_other(evaluate):
    rows = np.array([[0, 0], [1, 2], [3, 0], [2, 2]])
    assert evaluate(E((X[0] == X[1]) | (X[0] > 2)), rows) == 0.75
    assert evaluate(E(sympy.Piecewise((0, X[1] == 0), (1 / X[1], True))), rows) == 0.25


@pytest.mark.parametrize(
    "write",
    [
        lambda: (X % 2 == 0) | (X > 3),
        lambda: (X > 3) & (abs(X) != 5),
        lambda: (X - 1 == 0) ^ (X > 3),
    ],
)
def test_a_comparison_that_python_has_already_decided_is_warned_of(write):
    with pytest.warns(ecf.AccuracyWarning, match="sympy.Eq") as caught:
        write()
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_sympy_is_as_it_was_for_other_expressions():
    x = sympy.Symbol("x")
    step = sympy.Piecewise((1, x > 0), (0, True))
    assert (False | (x > 3)) == (x > 3)
    assert sympy.exp(step).has(sympy.Piecewise)
    assert sympy.piecewise_fold(2 * step) == sympy.Piecewise((2, x > 0), (0, True))


@evaluators
def test_a_threshold_that_holds_a_condition(evaluate):
    share = evaluate(E(true_value(POSITIVE_MEAN) < X), iid(stats.norm()))
    assert share == close(stats.norm.sf(np.sqrt(2 / np.pi)), 1e-8)


@pytest.mark.parametrize(
    "rewrite", [sympy.simplify, sympy.piecewise_fold, sympy.cancel, sympy.factor, sympy.expand]
)
def test_rewriting_leaves_an_indicator_inside_its_mean(rewrite):
    p = stats.norm.sf(2)
    variance = E((indicator(X > 2) - E(X > 2)) ** 2)
    design = iid(stats.norm())
    assert ecf.evaluate(rewrite(variance), design) == close(p * (1 - p), 1e-8)
    ratio = ecf.evaluate(rewrite(variance / POSITIVE_MEAN + 1), design)
    assert ratio == close(p * (1 - p) * np.sqrt(np.pi / 2) + 1, 1e-8)


def test_entropy_with_empty_cells():
    chances = np.array([0.8, 0.15, 0.05])
    shares = [E(k == X) for k in range(3)]
    entropy = -sum(sympy.Piecewise((q * sympy.log(q), q > 0), (0, True)) for q in shares)
    counts = np.arange(21)[:, None]
    mean = np.sum(stats.binom.pmf(counts, 20, chances) * special.entr(counts / 20))
    design = ecf.Design(ecf.Discrete([0, 1, 2], chances), n=20)
    assert ecf.evaluate(entropy, design) == close(special.entr(chances).sum())
    assert ecf.distribution(entropy, design).mean() == pytest.approx(mean, abs=0.003)


@evaluators
@pytest.mark.parametrize(
    ("F", "mean"),
    [(stats.poisson(3), 3), (stats.binom(10, 0.3), 3), (stats.geom(0.2), 5)],
    ids=["Poisson", "binomial", "geometric"],
)
def test_an_atom_at_the_true_mean_is_on_it(evaluate, F, mean):
    m = ecf.true_value(E(X))
    design = ecf.Design(F, [1, 2, 0.3])
    assert evaluate(E(m < X), design) == close(F.sf(mean))
    assert evaluate(E(m <= X), design) == close(F.sf(mean - 1))
    assert evaluate(E(sympy.sign(X - m)), design) == close(F.sf(mean) - F.cdf(mean - 1))
    assert ecf.distribution(E(sympy.Eq(X, m)), design).mean() == close(F.pmf(mean))


@evaluators
def test_a_threshold_that_is_not_defined(evaluate):
    m = ecf.true_value(E(X * ecf.indicator(X > 1)) / E(X > 1))
    with pytest.raises(ValueError, match="not defined"):
        evaluate(E(m < X), iid(stats.bernoulli(0.6)))


def test_a_condition_that_never_holds_leaves_no_observation_in_a_true_value():
    never = E((X >= 2) & (X < 2))
    assert ecf.evaluate(never - ecf.true_value(never), [1, 2, 3]) == 0


@evaluators
@pytest.mark.parametrize("width", [2.5, 0.7, 3.0, 5, 7, 10])
@pytest.mark.parametrize("start", [9997.0, 2021, -731.0])
@pytest.mark.parametrize(
    "step",
    [
        lambda z, width: sympy.floor(z * 14),
        lambda z, width: sympy.floor(z),
        lambda z, width: z >= 2 / width,
        lambda z, width: z > 2 / width,
        lambda z, width: abs(z) <= 0,
    ],
)
def test_a_distant_count_lands_on_a_jump_as_a_near_one_does(evaluate, step, start, width):
    k = np.arange(-4, 12)
    decimal = sympy.Rational(str(width))
    exact = [step(j / decimal, decimal) for j in k]
    right = np.mean([int(bool(each)) if each.is_Boolean else int(each) for each in exact])
    T = E(step((X - start) / width, width))
    assert evaluate(T, iid(stats.randint(start - 4, start + 12))) == close(right)
    assert evaluate(T, start + k) == close(right)


def test_the_threshold_that_the_limits_page_warns_of():
    assert ecf.evaluate(E(X / 2.5 > 1.2), [3.0]) == 1
    assert ecf.evaluate(E(X > 3), [3.0]) == 0
