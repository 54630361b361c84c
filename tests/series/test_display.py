"""Laws and coefficients as text, HTML, LaTeX and plots."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import close, gammas
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import ecf
from ecf import E, X


@pytest.fixture(scope="module")
def law():
    return ecf.distribution(ecf.mean, gammas(30))


def test_a_law_shows_its_quantiles(law):
    for text in (repr(law), law._repr_html_()):
        assert "E(X) at n=30" in text
        assert "Pearson fit" in text and "order 3" not in text
        assert f"{law.ppf(0.975):.6g}" in text
        assert "caution" not in text
    assert "order 3" in repr(law.series)


def test_a_doubtful_law_says_so_without_a_warning():
    assert "caution" in repr(ecf.from_cumulants([0, 1, 0, 12]))


def test_html_is_escaped():
    html = ecf.distribution(E(X) + E(X < 15), gammas())._repr_html_()
    assert "X &lt; 15" in html


def test_coefficients_show_a_table_or_formulas(law):
    assert f"{law.coefficients[4, 3]:.6g}" in law.coefficients._repr_html_()
    symbolic = ecf.coefficients(ecf.mean, ecf.SymbolicDesign(iid=True), 1)
    assert r"W_{2} \mu_{2}" in symbolic._repr_latex_()


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
def test_a_plot_draws_the_law_and_its_normal_approximation(law, kind):
    ax = Figure().subplots()
    assert law.plot(ax, kind=kind) is ax
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    normal = stats.norm(law.series.centre, law.series.scale)
    for label, drawn in [("Pearson fit", law), ("normal", normal)]:
        x, y = lines[label]
        assert_allclose(y, getattr(drawn, kind)(x), 1e-9)


@pytest.mark.parametrize(
    ("options", "label"),
    [({"order": 3}, "order 3"), ({"method": "simulation"}, "simulation of 100,000 samples")],
)
def test_a_result_is_called_what_it_is(options, label):
    law = ecf.distribution(ecf.variance, gammas(30), **options)
    assert law.plot(Figure().subplots()).lines[-1].get_label() == label
    assert label in repr(law)


def test_dollars_in_a_name_are_no_formula():
    design = ecf.Design(stats.expon(), strata=["$a_^$"] * 5)
    for ax in Figure().subplots(2, sharex=True):
        ecf.distribution(E(X, "$a_^$"), design).plot(ax)
    ax.figure.savefig(picture := io.BytesIO())
    assert picture.getvalue().startswith(b"\x89PNG")


def test_draws_go_behind_as_a_density(law):
    ax = law.plot(draws=law.rvs(2000, 0))
    heights, edges, _ = ax.patches[0].get_data()
    plt.close(ax.figure)
    assert heights @ np.diff(edges) == close(1, 0.005)


@pytest.mark.parametrize(("option", "value"), [("kind", "sf"), ("draws", [])])
def test_bad_plot_options(law, option, value):
    with pytest.raises(ValueError, match=option):
        law.plot(Figure().subplots(), **{option: value})
