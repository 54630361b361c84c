"""Problems whose distributions are known exactly. They were in view while `error` was designed.

Each function gives one kind of problem, at a size n.
"""

from math import comb

import numpy as np
import sympy
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import ndtr

import ecf
from benchmarks.accuracy.exact_cdfs import (
    Case,
    Steps,
    averaged,
    inverted,
    mixed,
    of_counts,
    of_gamma_sum,
)
from ecf import Design, E, Independent, X

A = E(X[0])
B = E(X[1])


def normal_pair(first: float, second: float, n: int) -> Design:
    return Design(Independent(stats.norm(first), stats.norm(second)), n=n)


# Symmetric


def laplace_mean(n: int) -> Case:
    cdf = of_gamma_sum(n, np.array([1, -1]) / n)
    return Case("mean of Laplace values", E(X), Design(stats.laplace(), n=n), cdf)


def laplace_mean_by_moments(n: int) -> Case:
    design = Design(ecf.Moments(0, [2, 0, 24, 0, 720]), n=n)
    return laplace_mean(n)._replace(name="the same, from their moments", design=design)


def difference_of_exponentials(n: int) -> Case:
    design = Design(stats.expon(), strata=["a", "b"] * n)
    T = E(X, "a") - E(X, "b")
    return Case("difference of exponential means", T, design, laplace_mean(n).cdf)


def uniform_sum(n: int) -> Case:
    cdf = BSpline.basis_element(np.arange(n + 1)).antiderivative()
    return Case("sum of uniforms", n * E(X), Design(stats.uniform(), n=n), cdf)


def weighted_logistic_mean(n: int) -> Case:
    w = np.arange(1, n + 1) / (n * (n + 1) / 2)

    def characteristic(t: np.ndarray) -> np.ndarray:
        angles = np.minimum(np.pi * np.outer(t, w), 500)
        return (angles / np.sinh(angles)).prod(1)

    cdf = inverted(characteristic, sd=np.pi * np.sqrt(w @ w / 3))
    return Case("weighted mean of logistic values", E(X), Design(stats.logistic(), w), cdf)


def student(n: int) -> Case:
    cdf = stats.t(n - 1, scale=(n - 1) ** -0.5).cdf
    return Case("Student's t", ecf.studentized_mean, Design(stats.norm(), n=n), cdf)


def null_correlation(n: int) -> Case:
    cdf = stats.beta(n / 2 - 1, n / 2 - 1, loc=-1, scale=2).cdf
    return Case("null correlation", ecf.correlation, normal_pair(0, 0, n), cdf)


def log_ratio_of_gammas(n: int) -> Case:
    design = Design(Independent(stats.gamma(2), stats.gamma(2)), n=n)
    ratio = stats.f(4 * n, 4 * n)
    T = sympy.log(A / B)
    return Case("log ratio of like means", T, design, lambda x: ratio.cdf(np.exp(x)))


def mann_whitney(n: int) -> Case:
    """Of n and n + 3 values. The counts are the coefficients of a Gaussian binomial."""
    m = n + 3
    counts = np.zeros(m * n + 1, object)
    counts[0] = 1
    for i in range(1, n + 1):
        counts[m + i :] -= counts[: -m - i].copy()
        for start in range(i):
            counts[start::i] = np.cumsum(counts[start::i])
    cdf = Steps(np.arange(m * n + 1) / (m * n), (counts / comb(m + n, n)).astype(float))
    design = Design(stats.norm(), strata=["a"] * n + ["b"] * m)
    return Case("Mann and Whitney's U", ecf.mann_whitney("a", "b"), design, cdf)


# On a lattice, or near one


def proportion(n: int) -> Case:
    cdf = of_counts(lambda k: k / n, stats.binom(n, 0.3))
    return Case("proportion", E(X), Design(stats.bernoulli(0.3), n=n), cdf)


def large_counts(n: int) -> Case:
    cdf = of_counts(lambda k: k / n, stats.poisson(n * 1e6))
    return Case("mean of counts near a million", E(X), Design(stats.poisson(1e6), n=n), cdf)


def nearly_equal_weights(n: int) -> Case:
    heavier = 1 + np.sqrt(2) / n**0.5 / 20
    design = Design(stats.bernoulli(0.5), np.repeat([1, heavier], n // 2))
    half = stats.binom(n // 2, 0.5)
    cdf = of_counts(lambda j, k: (j + heavier * k) / (n / 2 * (1 + heavier)), half, half)
    return Case("proportion with nearly equal weights", E(X), design, cdf)


def rare_variant(n: int) -> Case:
    """A score test in genetics, for a variant that 40 people carry."""
    g = (np.arange(n) < 40) - 40 / n
    design = Design(Independent(g, stats.bernoulli(0.05)))
    counts = stats.binom(40, 0.05), stats.binom(n - 40, 0.05)
    cdf = of_counts(lambda j, k: j - (j + k) * 40 / n, *counts)
    return Case("score for a rare variant", n * E(X[0] * X[1]), design, cdf)


def blurred_count(n: int) -> Case:
    design = Design(Independent(stats.bernoulli(0.4), stats.norm(0, 0.15 / n**0.5)), n=n)
    cdf = mixed(stats.binom(n, 0.4), lambda x, k: ndtr((n * x - k) / 0.15))
    return Case("proportion with a little noise", A + B, design, cdf)


def variance_of_trials(n: int) -> Case:
    cdf = of_counts(lambda k: k / n * (1 - k / n), stats.binom(n, 0.2))
    return Case("variance of trials", ecf.variance, Design(stats.bernoulli(0.2), n=n), cdf)


def ratio_of_counts(n: int) -> Case:
    design = Design(Independent(stats.poisson(3), stats.poisson(5)), n=n)
    cdf = of_counts(lambda j, k: j / (n + k), stats.poisson(3 * n), stats.poisson(5 * n))
    return Case("ratio of counts", A / (1 + B), design, cdf)


# Others


def normal_variance(n: int) -> Case:
    cdf = stats.chi2(n - 1, scale=1 / n).cdf
    return Case("variance of normals", ecf.variance, Design(stats.norm(), n=n), cdf)


def unlike_variance(n: int) -> Case:
    sd = np.linspace(1, 3, n)
    form = np.outer(sd, sd) * (np.eye(n) - 1 / n) / n
    cdf = of_gamma_sum(0.5, 2 * np.linalg.eigvalsh(form))
    return Case("variance of unlike normals", ecf.variance, Design(stats.norm(0, sd)), cdf)


def moving_average(n: int) -> Case:
    w = 0.8 ** np.arange(n)
    cdf = of_gamma_sum(2, w / w.sum())
    return Case("exponentially weighted mean of gammas", E(X), Design(stats.gamma(2), w), cdf)


def ratio_of_gammas(n: int) -> Case:
    design = Design(Independent(stats.gamma(1), stats.gamma(3)), n=n)
    return Case("ratio of gamma means", A / B, design, stats.betaprime(n, 3 * n).cdf)


def noncentral_t(n: int) -> Case:
    cdf = stats.nct(n - 1, n**0.5, scale=(n - 1) ** -0.5).cdf
    return Case("mean over sd", ecf.inverse_cv, Design(stats.norm(1), n=n), cdf)


def squared_mean(n: int) -> Case:
    cdf = stats.ncx2(1, n / 4, scale=1 / n).cdf
    return Case("square of a mean", E(X) ** 2, Design(stats.norm(0.5), n=n), cdf)


def reciprocal_mean(n: int) -> Case:
    mean = stats.norm(1, n**-0.5)

    def cdf(x: np.ndarray) -> np.ndarray:
        return mean.cdf(0) - mean.cdf(1 / x) + (x > 0)

    return Case("reciprocal of a mean", 1 / E(X), Design(stats.norm(1), n=n), cdf)


def ratio_of_normals(n: int) -> Case:
    def given(x: np.ndarray, b: float) -> np.ndarray:
        return ndtr(np.sign(b) * (x * b - 2) * n**0.5)

    cdf = averaged(given, stats.norm(1, n**-0.5))
    return Case("ratio of normal means", A / B, normal_pair(2, 1, n), cdf)


def larger_mean(n: int) -> Case:
    def cdf(x: np.ndarray) -> np.ndarray:
        return ndtr(x * n**0.5) * ndtr((x - 0.5) * n**0.5)

    return Case("larger of two means", sympy.Max(A, B), normal_pair(0, 0.5, n), cdf)


def angle(n: int) -> Case:
    """The true angle is near pi, where atan2 jumps to -pi."""

    def given(x: np.ndarray, b: float) -> np.ndarray:
        is_on_side = np.sign(x) == np.sign(b)
        within = ndtr(np.sign(b) * (-5 - b / np.tan(x)) * n**0.5)
        return np.where(is_on_side, within, x > 0)

    cdf = averaged(given, stats.norm(0.5, n**-0.5))
    return Case("angle near its cut", sympy.atan2(B, A), normal_pair(-5, 0.5, n), cdf)


def steep_step(n: int) -> Case:
    """No derivative at F shows the step, which is 1.5 standard errors away."""
    sd = n**-0.5

    def given(x: np.ndarray, b: float) -> np.ndarray:
        return ndtr((x - sd * np.tanh(20 * (b / sd - 1.5))) / sd)

    T = A + sd * sympy.tanh(20 * (B / sd - 1.5))
    return Case("a steep step nearby", T, normal_pair(0, 0, n), averaged(given, stats.norm(0, sd)))


def squared_distance(n: int) -> Case:
    cdf = stats.chi2(2, scale=1 / n).cdf
    return Case("squared distance from 0", A**2 + B**2, normal_pair(0, 0, n), cdf)


SYMMETRIC = {
    laplace_mean: (3, 10, 50, 1000, 100_000),
    laplace_mean_by_moments: (5, 20, 200),
    difference_of_exponentials: (3, 10, 100, 10_000),
    uniform_sum: (2, 4, 12, 40),
    weighted_logistic_mean: (4, 12, 40, 300),
    student: (6, 15, 50, 500),
    null_correlation: (8, 25, 200),
    log_ratio_of_gammas: (2, 10, 100),
    mann_whitney: (6, 15, 60),
}
LATTICE = {
    proportion: (10, 1000, 10**6, 10**10),
    large_counts: (1, 3, 1000),
    nearly_equal_weights: (20, 200, 3000, 30_000),
    rare_variant: (2000, 20_000, 100_000),
    blurred_count: (10, 100, 3000, 50_000),
    variance_of_trials: (20, 500, 50_000),
    ratio_of_counts: (5, 50, 500),
}
OTHERS = {
    normal_variance: (5, 15, 50, 500),
    unlike_variance: (10, 20, 60, 300),
    moving_average: (3, 6, 20, 50),
    ratio_of_gammas: (3, 10, 40, 300),
    noncentral_t: (8, 20, 60, 500),
    squared_mean: (3, 10, 50, 500),
    reciprocal_mean: (4, 10, 30, 300),
    ratio_of_normals: (5, 20, 60, 500),
    larger_mean: (5, 30, 100, 300),
    angle: (4, 30, 80, 400),
    steep_step: (5, 50),
    squared_distance: (5, 100),
}
KINDS = {"symmetric": SYMMETRIC, "lattice": LATTICE, "other": OTHERS}
