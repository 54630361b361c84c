"""The exact distribution under the front page's figure, checked by two other routes."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ecf

SOURCE = Path(__file__).parents[1] / "book" / "explore" / "exact.py"
spec = importlib.util.spec_from_file_location("exact", SOURCE)
exact = importlib.util.module_from_spec(spec)
spec.loader.exec_module(exact)

N = 40
TIMES = np.arange(1, N + 1) / N


def quadrature(distribution, low, high):
    nodes, masses = special.roots_sh_legendre(150)
    points = low + (high - low) * nodes
    masses = masses * distribution.pdf(points)
    return points, masses / masses.sum()


def test_the_variance_of_normal_observations_is_chi_squared():
    points, chances = quadrature(stats.norm(5, 2), -9, 19)
    found = exact.WeightedVariance(np.tile(points, (N, 1)), chances, np.full(N, 1 / N))
    truth = stats.chi2(N - 1, scale=4 / N)
    x = np.linspace(-50, 80, 2001)  # and far outside the window
    assert_allclose(found.cdf(x), truth.cdf(x), atol=1e-7)
    assert_allclose(found.pdf(x), truth.pdf(x), atol=1e-7)


@pytest.mark.parametrize(("hours", "power"), [(0, 2), (3, 0), (10, 1)])
def test_the_repair_times_have_the_cumulants_that_the_series_gives(hours, power):
    location, scale = hours * TIMES, (1 + hours * TIMES / 10) / 4
    share = TIMES**power / np.sum(TIMES**power)
    points, chances = quadrature(stats.gamma(3), 0, 24)
    found = exact.WeightedVariance(location[:, None] + scale[:, None] * points, chances, share)

    # The series of the mean and the variance end by order 5, and the third lacks only a_35.
    design = ecf.Design(stats.gamma(3, location, scale), weights=share)
    a = ecf.coefficients(ecf.variance, design, order=6)
    mean, variance, third = (sum(a[r, j] / N**j for j in range(r - 1, r + 2)) for r in (1, 2, 3))
    z = np.linspace(-8, 22, 6001)
    sd = np.sqrt(variance)
    density = sd * found.pdf(mean + sd * z)
    moments = [integrate.trapezoid(z**r * density, z) for r in range(3)]
    assert_allclose(moments, [1, 0, 1], atol=1e-3)
    assert_allclose(integrate.trapezoid(z**3 * density, z), third / sd**3, rtol=0.01)
