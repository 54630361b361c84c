"""What the search may quote of a page."""

import importlib.util
from pathlib import Path

import pytest

pytest.importorskip("myst_nb")
from docutils.core import publish_doctree  # noqa: E402

SOURCE = Path(__file__).parents[1] / "book" / "_ext" / "passages.py"
spec = importlib.util.spec_from_file_location("passages", SOURCE)
passages = importlib.util.module_from_spec(spec)
spec.loader.exec_module(passages)

PAGE = r"""
Skewness
========

It is 0.5 for :math:`x. Y`, as in eq. 3. (Is it?) Its formula is

.. math:: \mu_3 / \sigma^3

.. container:: dropdown

   The answer is 42.

::

   print("Some code.")

Works
-----

.. _ref-hall:

Hall, P. (1992). *The Bootstrap*. Springer.
"""


def test_a_page_gives_its_visible_sentences_under_their_headings():
    page = publish_doctree(PAGE, settings_overrides={"doctitle_xform": False, "report_level": 5})
    found = {p["heading"]: (p["anchor"], p["sentences"]) for p in passages.passages_of(page)}
    sentences = [r"It is 0.5 for \(x. Y\), as in eq. 3.", "(Is it?)", "Its formula is …"]
    assert found == {
        "Skewness": ("skewness", sentences),
        "Works": ("works", []),
        "Hall, P. (1992)": ("ref-hall", ["Hall, P. (1992). The Bootstrap. Springer."]),
    }
