"""The book's listings of code, and its displays for a desktop and a phone."""

import json
import re
import runpy
from pathlib import Path

import pytest

BOOK = Path(__file__).parents[1] / "book"
pytest.importorskip("sphinx")
displays = runpy.run_path(str(BOOK / "_ext" / "displays.py"))
typeset = runpy.run_path(str(BOOK / "typeset.py"))


def documented(x):
    """The summary.

        y = 2 x

    Parameters
    ----------
    x : float
    """

    def inner():
        """One line.

        >>> 1
        1
        """

    return 2 * x


def test_a_listing_keeps_code_and_formulas_and_drops_reference_sections(monkeypatch):
    shown = []
    monkeypatch.setitem(
        typeset["show_source"].__globals__, "display", lambda forms, raw: shown.append(forms)
    )
    typeset["show_source"](documented, f"{__name__}.BOOK")
    (forms,) = shown
    listing = forms["text/markdown"]
    assert '<span class="k">return</span>' in forms["text/html"]
    assert all(kept in listing for kept in ["y = 2 x", '"""One line."""', "return 2 * x", "BOOK ="])
    assert "Parameters" not in listing and ">>>" not in listing


def test_a_display_is_joined_for_a_desktop_and_broken_for_a_phone():
    broken = r"\begin{aligned} a &= b \\ &\quad {} + c \end{aligned}"
    assert displays["for_desktop"](broken) == "a = b + c"
    assert displays["for_phone"]("a = b + c") == "a = b + c"
    rows = displays["for_phone"]("a = " + " + ".join("b" * 20)).split(r"\\")
    assert len(rows) > 1 and max(map(displays["width"], rows)) <= displays["PHONE"]


def test_setting_a_display_changes_nothing_but_its_layout():
    layout = re.compile(r"\\(?:begin|end)\{aligned\}|\\\\(?:\[\w+\])?|\\q?quad|\{\}|[&\s]")
    for chapter in BOOK.glob("*.ipynb"):
        cells = json.loads(chapter.read_text("utf-8"))["cells"]
        text = "".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
        for tex in re.findall(r"\$\$(.*?)\$\$", text, re.S):
            for screen in ("for_desktop", "for_phone"):
                assert layout.sub("", displays[screen](tex)) == layout.sub("", tex)
