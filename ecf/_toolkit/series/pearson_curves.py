"""Pearson's distributions: one for each skewness and kurtosis.

With mean 0 and variance 1, Pearson's density f solves

    f'(x) / f(x) = -(d x + c1) / (c0 + c1 x + c2 x**2),

and the roots of the quadratic decide its form. Roots on both sides of the mean give a beta, one
root a gamma, two on one side a beta prime, and none Pearson's type IV, a skewed Student's t. So the
family holds the exact results of normal theory: skewness sqrt(8 / 19) with kurtosis 12 / 19 gives
the chi-square on 19 degrees of freedom. scipy has no type IV, and no fit by moments.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.special import betaincinv, gammainccinv, gammaincinv, ndtr

from ecf._checks import Array

from .kinds import scores_after

_NEARLY_NORMAL = 1e-3  # below this skewness, Cornish and Fisher's quantile is the same to 1e-9
_ON_A_BORDER = 1e-6  # between two forms
_GRID = np.linspace(-8, 8, 8001)  # of asinh(x), which brings the long tails within reach


class _PearsonEquation(NamedTuple):
    """The coefficients of the equation above."""

    d: float
    c0: float
    c1: float
    c2: float

    @property
    def discriminant(self) -> float:
        return self.c1**2 - 4 * self.c0 * self.c2


def quantiles(skewness: float, kurtosis: float, z: Array) -> Array:
    """The quantiles of the standardized distribution, at normal scores z."""
    if skewness < 0:
        return -quantiles(-skewness, kurtosis, -z)
    if max(skewness**2, abs(kurtosis)) < _NEARLY_NORMAL**2:
        return _nearly_normal(skewness, kurtosis, z)

    beta1 = skewness**2
    beta2 = kurtosis + 3
    equation = _PearsonEquation(
        d=10 * beta2 - 12 * beta1 - 18,
        c0=4 * beta2 - 3 * beta1,
        c1=skewness * (beta2 + 3),
        c2=2 * beta2 - 3 * beta1 - 6,
    )
    if abs(equation.c2) <= _ON_A_BORDER * beta1:
        return _gamma(4 / beta1, z)
    if equation.discriminant <= _ON_A_BORDER * equation.c1**2:
        return _type_four(equation, z)
    return _beta_or_beta_prime(equation, z)


def _nearly_normal(skewness: float, kurtosis: float, z: Array) -> Array:
    """Cornish and Fisher's z + g_1 + g_2."""
    g_1 = skewness * (z**2 - 1) / 6
    g_2 = kurtosis * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36
    return z + g_1 + g_2


def _gamma(shape: float, z: Array) -> Array:
    """Each quantile is found from its nearer tail."""
    x = np.where(z < 0, gammaincinv(shape, ndtr(z)), gammainccinv(shape, ndtr(-z)))
    return (x - shape) / np.sqrt(shape)


def _beta_or_beta_prime(equation: _PearsonEquation, z: Array) -> Array:
    """With two roots, partial fractions give f = |x - near|**(p - 1) |x - far|**(q - 1)."""
    d, c0, c1, c2 = equation
    near = -2 * c0 / (c1 + np.sqrt(equation.discriminant))
    far = c0 / (c2 * near)
    p = 1 - (d * near + c1) / (c2 * (near - far))
    q = 1 - (d * far + c1) / (c2 * (far - near))
    if far > 0:
        return near + (far - near) * betaincinv(p, q, ndtr(z))
    # A beta prime is B / (1 - B) for a beta B, and 1 - B keeps its digits as a beta of its own.
    B = betaincinv(p, 1 - p - q, ndtr(z))
    one_less_B = betaincinv(1 - p - q, p, ndtr(-z))
    return near + (near - far) * B / one_less_B


def _type_four(equation: _PearsonEquation, z: Array) -> Array:
    """Integrate the equation once for log f, and again for the cdf."""
    d, c0, c1, c2 = equation
    x = np.sinh(_GRID)
    dx = np.cosh(_GRID)
    # On the border with the beta prime the quadratic touches zero, and the density ends there.
    quadratic = np.maximum(c0 + c1 * x + c2 * x**2, _ON_A_BORDER * c0)
    log_density = cumulative_simpson(-(d * x + c1) / quadratic * dx, x=_GRID, initial=0)
    masses = np.exp(log_density - log_density.max()) * dx

    edges = (_GRID[:-1] + _GRID[1:]) / 2
    scores = scores_after(masses / masses.sum())[:-1]
    is_finite = np.isfinite(scores)
    return np.sinh(np.interp(z, scores[is_finite], edges[is_finite]))


def gamma_kurtosis(skewness: float) -> float:
    """That of the gamma distribution with this skewness."""
    return 1.5 * skewness**2


def fifth_cumulant(skewness: float, kurtosis: float) -> float:
    """That of the standardized distribution, to order n**(-3/2)."""
    return 6 * skewness * (kurtosis - skewness**2)


def sixth_cumulant(skewness: float, kurtosis: float) -> float:
    """That of the standardized distribution, to order n**-2."""
    return 20 / 3 * kurtosis**2 + 10 * skewness**2 * kurtosis - 45 / 2 * skewness**4
