"""Other problems whose distributions are known exactly, with parameters and sizes drawn at random.

Each function gives one kind of problem. A new seed gives problems that nobody has seen.
"""

from functools import reduce

import numpy as np
import sympy
from numpy.random import Generator
from scipy import stats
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
from benchmarks.accuracy.exact_problems import A, B, normal_pair
from ecf import Design, E, Independent, X


def size(rng: Generator, least: int, most: int) -> int:
    """Uniform on the log scale."""
    return round(stats.loguniform(least, most).rvs(random_state=rng))


def masses(rng: Generator, n: int) -> np.ndarray:
    """Unequal weights that add to 1."""
    w = rng.uniform(0.2, 1, n) ** rng.uniform(0, 3)
    return w / w.sum()


def two_strata(first: object, second: object, m: int, n: int) -> Design:
    return Design([first] * m + [second] * n, strata=["a"] * m + ["b"] * n)


# Symmetric


def unlike_uniforms(rng: Generator) -> Case:
    n = size(rng, 4, 300)
    w = masses(rng, n)
    reach = rng.uniform(0.5, 2, n)

    def characteristic(t: np.ndarray) -> np.ndarray:
        return np.sinc(np.outer(t, w * reach) / np.pi).prod(1)

    cdf = inverted(characteristic, sd=np.linalg.norm(w * reach) / 3**0.5)
    return Case("mean of unlike uniforms", E(X), Design(stats.uniform(-reach, 2 * reach), w), cdf)


def hyperbolic_secants(rng: Generator) -> Case:
    w = masses(rng, size(rng, 2, 500))

    def characteristic(t: np.ndarray) -> np.ndarray:
        return (1 / np.cosh(np.minimum(np.pi / 2 * np.outer(t, w), 500))).prod(1)

    cdf = inverted(characteristic, sd=np.pi / 2 * np.linalg.norm(w))
    return Case("mean of hyperbolic secants", E(X), Design(stats.hypsecant(), w), cdf)


def difference_of_gammas(rng: Generator) -> Case:
    n = size(rng, 4, 5000)
    each = stats.gamma(rng.uniform(0.5, 4))
    cdf = of_gamma_sum(n * each.mean(), np.array([1, -1]) / n)
    return Case("paired difference of gammas", A - B, Design(Independent(each, each), n=n), cdf)


def null_covariance(rng: Generator) -> Case:
    n = size(rng, 5, 2000)
    cdf = of_gamma_sum((n - 1) / 2, np.array([1, -1]) / n)
    return Case("null covariance", ecf.covariance, normal_pair(*rng.normal(size=2), n), cdf)


def null_slope(rng: Generator) -> Case:
    n = size(rng, 5, 2000)
    cdf = stats.t(n - 1, scale=(n - 1) ** -0.5).cdf
    return Case("null slope", ecf.slope, normal_pair(*rng.normal(size=2), n), cdf)


def log_variance_ratio(rng: Generator) -> Case:
    n = size(rng, 4, 1000)
    T = sympy.log(ecf.within(ecf.variance, "a") / ecf.within(ecf.variance, "b"))
    design = two_strata(stats.norm(), stats.norm(rng.normal()), n, n)
    return Case("log ratio of variances", T, design, lambda x: stats.f.cdf(np.exp(x), n - 1, n - 1))


def even_share(rng: Generator) -> Case:
    n = size(rng, 2, 1000)
    shape = rng.uniform(0.5, 4)
    design = Design(Independent(stats.gamma(shape), stats.gamma(shape)), n=n)
    return Case("share of like gammas", A / (A + B), design, stats.beta(n * shape, n * shape).cdf)


def signed_rank(rng: Generator) -> Case:
    """A positive value of absolute rank r makes 2 r - 1 of the n**2 pairs positive."""
    n = size(rng, 6, 120)
    terms = [np.bincount([0, 2 * r - 1]) / 2 for r in range(1, n + 1)]
    cdf = Steps(np.arange(n * n + 1) / n**2, reduce(np.convolve, terms))
    return Case("signed ranks", ecf.signed_rank, Design(stats.logistic(), n=n), cdf)


def null_kendall(rng: Generator) -> Case:
    """The number of discordant pairs is a sum of independent uniform counts."""
    n = size(rng, 6, 120)
    chances = reduce(np.convolve, [np.full(k, 1 / k) for k in range(1, n + 1)])
    cdf = Steps((n * (n - 1) - 4 * np.arange(len(chances))) / n**2, chances)
    return Case("null Kendall's tau", ecf.kendall_tau, normal_pair(0, 0, n), cdf)


# On a lattice, or near one


def two_proportions(rng: Generator) -> Case:
    m, n = size(rng, 5, 5000), size(rng, 5, 5000)
    p, q = rng.uniform(0.05, 0.95, 2)
    design = two_strata(stats.bernoulli(p), stats.bernoulli(q), m, n)
    cdf = of_counts(lambda j, k: j / m - k / n, stats.binom(m, p), stats.binom(n, q))
    return Case("difference of proportions", E(X, "a") - E(X, "b"), design, cdf)


def empirical_logit(rng: Generator) -> Case:
    n = size(rng, 10, 10**8)
    p = rng.uniform(0.05, 0.95)
    T = sympy.log((n * E(X) + 0.5) / (n - n * E(X) + 0.5))
    cdf = of_counts(lambda k: np.log((k + 0.5) / (n - k + 0.5)), stats.binom(n, p))
    return Case("empirical logit", T, Design(stats.bernoulli(p), n=n), cdf)


def standardized_rate(rng: Generator) -> Case:
    n = size(rng, 2, 3000)
    rates = rng.uniform(0.2, 3, 2)
    heavier = rng.integers(1, 4) + 10 ** rng.uniform(-4, -1)
    design = Design(stats.poisson(np.repeat(rates, n)), np.repeat([1, heavier], n))
    totals = map(stats.poisson, n * rates)
    cdf = of_counts(lambda j, k: (j + heavier * k) / (n * (1 + heavier)), *totals)
    return Case("rate with weights nearly in whole ratio", E(X), design, cdf)


def exceedances(rng: Generator) -> Case:
    n = size(rng, 5, 3000)
    each = stats.gumbel_r(np.linspace(0, rng.uniform(0.2, 2), n))
    threshold = rng.uniform(0, 4)
    chances = reduce(np.convolve, [[1 - p, p] for p in each.sf(threshold)])
    cdf = Steps(np.arange(n + 1) / n, chances)
    return Case("share over a threshold", E(threshold < X), Design(each), cdf)


def waiting_rate(rng: Generator) -> Case:
    n = size(rng, 3, 10**6)
    p = rng.uniform(0.05, 0.9)
    cdf = of_counts(lambda k: n / (n + k), stats.nbinom(n, p))
    return Case("rate from geometric waits", 1 / E(X), Design(stats.geom(p), n=n), cdf)


def product_of_proportions(rng: Generator) -> Case:
    n = size(rng, 5, 5000)
    p, q = rng.uniform(0.1, 0.95, 2)
    design = Design(Independent(stats.bernoulli(p), stats.bernoulli(q)), n=n)
    cdf = of_counts(lambda j, k: j * k / n**2, stats.binom(n, p), stats.binom(n, q))
    return Case("product of proportions", A * B, design, cdf)


def claims_of_like_size(rng: Generator) -> Case:
    """Each claim is nearly 1, and at least 20 are expected."""
    n = size(rng, 100, 20_000)
    p = rng.uniform(20 / n, 40 / n + 0.1)
    shape = 10 ** rng.uniform(1, 5)
    design = Design(Independent(stats.bernoulli(p), stats.gamma(shape, scale=1 / shape)), n=n)
    cdf = mixed(stats.binom(n, p), lambda x, k: stats.gamma.cdf(n * x * shape, k * shape + 1e-300))
    return Case("claims of nearly equal size", E(X[0] * X[1]), design, cdf)


# Others


def normal_sd(rng: Generator) -> Case:
    n = size(rng, 3, 2000)
    design = Design(stats.norm(10 ** rng.uniform(0, 6)), n=n)
    return Case("sd of distant normals", ecf.std, design, stats.chi(n - 1, scale=n**-0.5).cdf)


def lognormal_geometric_mean(rng: Generator) -> Case:
    n = size(rng, 2, 300)
    w = masses(rng, n)
    sd = rng.uniform(0.3, 2, n)
    cdf = stats.lognorm(np.linalg.norm(w * sd)).cdf
    return Case("geometric mean", ecf.geometric_mean, Design(stats.lognorm(sd), w), cdf)


def inverse_gaussian_mean(rng: Generator) -> Case:
    n = size(rng, 2, 20_000)
    mean = rng.uniform(0.2, 4)
    cdf = stats.invgauss(mean / n, scale=n).cdf
    return Case("mean of inverse Gaussians", E(X), Design(stats.invgauss(mean), n=n), cdf)


def variance_ratio(rng: Generator) -> Case:
    m, n = size(rng, 5, 1000), size(rng, 5, 1000)
    T = ecf.within(ecf.variance, "a") / ecf.within(ecf.variance, "b")
    cdf = stats.f(m - 1, n - 1, scale=(1 - 1 / m) / (1 - 1 / n)).cdf
    return Case("ratio of variances", T, two_strata(stats.norm(), stats.norm(3), m, n), cdf)


def drifting_variance(rng: Generator) -> Case:
    n = size(rng, 4, 1000)
    means = np.linspace(0, rng.uniform(1, 8), n)
    cdf = stats.ncx2(n - 1, n * means.var(), scale=1 / n).cdf
    return Case("variance of drifting normals", ecf.variance, Design(stats.norm(means)), cdf)


def product_of_means(rng: Generator) -> Case:
    n = size(rng, 2, 1000)
    first, second = rng.uniform(0.2, 2, 2)

    def given(x: np.ndarray, b: float) -> np.ndarray:
        return ndtr(np.sign(b) * (x / b - first) * n**0.5)

    cdf = averaged(given, stats.norm(second, n**-0.5))
    return Case("product of normal means", A * B, normal_pair(first, second, n), cdf)


def normal_cv(rng: Generator) -> Case:
    n = size(rng, 4, 300)
    mean = rng.uniform(0.5, 3)

    def given(x: np.ndarray, sd: float) -> np.ndarray:
        return ndtr(-mean * n**0.5) - ndtr((sd / x - mean) * n**0.5) + (x > 0)

    cdf = averaged(given, stats.chi(n - 1, scale=n**-0.5))
    return Case("coefficient of variation", ecf.cv, Design(stats.norm(mean), n=n), cdf)


def absolute_difference(rng: Generator) -> Case:
    n = size(rng, 2, 1000)
    gap = rng.uniform(0.1, 1)
    sd = (2 / n) ** 0.5
    cdf = stats.foldnorm(gap / sd, scale=sd).cdf
    return Case("absolute difference", abs(A - B), normal_pair(gap, 0, n), cdf)


def amplitude(rng: Generator) -> Case:
    n = size(rng, 2, 1000)
    means = rng.uniform(0.1, 1, 2)
    cdf = stats.rice(np.hypot(*means) * n**0.5, scale=n**-0.5).cdf
    return Case("amplitude", sympy.sqrt(A**2 + B**2), normal_pair(*means, n), cdf)


KINDS = {
    "symmetric": [
        unlike_uniforms,
        hyperbolic_secants,
        difference_of_gammas,
        null_covariance,
        null_slope,
        log_variance_ratio,
        even_share,
        signed_rank,
        null_kendall,
    ],
    "lattice": [
        two_proportions,
        empirical_logit,
        standardized_rate,
        exceedances,
        waiting_rate,
        product_of_proportions,
        claims_of_like_size,
    ],
    "other": [
        normal_sd,
        lognormal_geometric_mean,
        inverse_gaussian_mean,
        variance_ratio,
        drifting_variance,
        product_of_means,
        normal_cv,
        absolute_difference,
        amplitude,
    ],
}
