"""The picture of the paper's series."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from ecf.series import from_coefficients

# The mean of three exponentials, whose series of order 2 dips below zero.
SERIES = from_coefficients({(1, 0): 1, (2, 1): 1, (3, 2): 2}, n=3, order=2)
NORMAL = stats.norm(1, 3**-0.5)


def edgeworth(kind, x):
    y, term = (x - 1) * 3**0.5, 2 / 3**0.5 / 6
    if kind == "pdf":
        return NORMAL.pdf(x) * (1 + term * (y**3 - 3 * y))
    return NORMAL.cdf(x) - stats.norm.pdf(y) * term * (y**2 - 1)


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
def test_a_plot_draws_the_series_as_it_is_and_the_normal_beside_it(kind):
    ax = Figure().subplots()
    assert SERIES.plot(ax, kind=kind) is ax
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    x, y = lines["series of order 2"]
    assert_allclose(y, edgeworth(kind, x), atol=1e-12)
    assert y.min() < 0
    x, y = lines["normal"]
    assert_allclose(y, getattr(NORMAL, kind)(x), atol=1e-12)


def test_draws_go_behind_as_a_histogram():
    exact = stats.gamma(3, scale=1 / 3)
    ax = SERIES.plot(Figure().subplots(), draws=exact.ppf(np.arange(0.5, 10_000) / 10_000))
    heights, edges, _ = ax.patches[0].get_data()
    assert_allclose(heights * np.diff(edges), np.diff(exact.cdf(edges)), atol=1e-4)


@pytest.mark.parametrize(("option", "value"), [("kind", "sf"), ("draws", [])])
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        SERIES.plot(Figure().subplots(), **{option: value})
