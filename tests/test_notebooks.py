"""The chapters as files, and each kind of fault that .ci/check_lab.py looks for."""

import json
import pkgutil
import re
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
import sympy
from scipy import stats

import ecf

ROOT = Path(__file__).parents[1]
each_chapter = pytest.mark.parametrize(
    "chapter", sorted(ROOT.glob("book/*.ipynb")), ids=lambda path: path.stem
)


def cells(chapter, kind):
    every = json.loads(chapter.read_text("utf-8"))["cells"]
    return [cell for cell in every if cell["cell_type"] == kind]


def sources(chapter, kind):
    return ["".join(cell["source"]) for cell in cells(chapter, kind)]


@each_chapter
def test_a_chapter_is_stored_without_outputs(chapter):
    assert not any(cell["outputs"] for cell in cells(chapter, "code"))


@each_chapter
def test_links_are_to_files_so_that_jupyterlab_can_follow_them(chapter):
    text = "\n".join(sources(chapter, "markdown"))
    assert re.findall(r"\{(?:doc|ref|cite|func|class|meth|py)[:\w]*\}`[^`]*`", text) == []
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$", "", text, flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [name for name in targets if not (chapter.parent / name).is_file()] == []


def prose(page):
    if page.suffix == ".md":
        return page.read_text("utf-8")
    return "\n".join(sources(page, "markdown"))


@each_chapter
def test_a_link_to_a_section_of_a_chapter_names_its_cell_so_that_jupyterlab_lands_there(chapter):
    for file, by_cell, label in re.findall(
        r"\(([\w-]+\.ipynb)#(cell-id=)?([\w-]+)\)", prose(chapter)
    ):
        target = chapter.with_name(file)
        if by_cell:
            texts = {cell["id"]: "".join(cell["source"]) for cell in cells(target, "markdown")}
            assert texts[label].startswith(f"({label})=")
        else:
            assert f"({label})=" not in prose(target), f"write {file}#cell-id={label}"


def test_no_label_is_used_twice():
    text = "\n".join(map(prose, [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/*.md")]))
    forms = r"^\(([\w-]+)\)=$|^:label: (\S+)|\$\$ \(([\w-]+)\)$"
    uses = Counter(map("".join, re.findall(forms, text, re.M)))
    assert len(uses) > 200 and [label for label in uses if uses[label] > 1] == []


def test_the_download_holds_what_the_chapters_import_read_and_link_to(tmp_path):
    pytest.importorskip("sphinx")
    runpy.run_path(str(ROOT / "book" / "_ext" / "download.py"))["pack"](ROOT, tmp_path)
    with ZipFile(tmp_path / "ecf-book.zip") as archive:
        held = {name.removeprefix("ecf-book/") for name in archive.namelist()}
    chapters = list(ROOT.glob("book/*.ipynb"))
    linked = re.findall(r"\]\(\.\./([^)#]+)", "\n".join(map(prose, chapters)))
    beside = [f"book/{path.name}" for path in [*chapters, *ROOT.glob("book/*.py")]]
    assert {"START.txt", "tests/reference/edgee.json", *linked, *beside} <= held
    assert [name for name in held if "__pycache__" in name or "/." in name] == []


@pytest.mark.parametrize("page", ["README.md", "book/index.ipynb"])
def test_a_page_gives_the_two_commands_of_the_download(page):
    instructions = (ROOT / "book" / "lab" / "START.txt").read_text()
    install, start = re.findall(r"^    (.+)", instructions, re.M)
    assert f"{install}\n{start}\n" in prose(ROOT / page)


def test_the_map_of_the_paper_names_code_that_exists():
    text = (ROOT / "book" / "paper-map.md").read_text("utf-8")
    names = re.findall(r"`(\w+\.[\w.]+)`", text)
    assert len(names) > 20 and all(pkgutil.resolve_name(f"ecf.{name}") for name in names)


@pytest.mark.parametrize(
    "module",
    ["von_mises", "brackets", "cumulants", "smooth", "polynomials", "series", "multivariate"],
)
def test_the_chapters_show_the_mathematics_of_the_papers_modules(module):
    code = [s for path in ROOT.glob("book/*.ipynb") for s in sources(path, "code")]
    shown = set(re.findall(r"\w+", " ".join(s for s in code if "show_source(" in s)))
    defined = re.findall(r"^def ([a-z]\w+)", (ROOT / "ecf" / f"{module}.py").read_text(), re.M)
    plumbing = {
        *("read", "check_rounding", "normal_density", "series_polynomial"),
        *("corrections", "general_polynomial"),
        *("as_functionals", "weight_vectors", "reweighted"),
    }
    assert defined and set(defined) - shown - plumbing == set()


GAMMA = ecf.Design(stats.gamma(2), n=30)
PAIRS = np.random.default_rng(0).normal(size=(10_100, 2))
MOMENTS = [ecf.E(ecf.X**k) for k in range(1, 8)]
TOO_LARGE = {
    "order, in `coefficients`": lambda: ecf.coefficients(ecf.mean, GAMMA, order=40),
    "order, in `distribution`": lambda: ecf.distribution(ecf.mean, GAMMA, order=20),
    "order, in `infer`": lambda: ecf.infer(ecf.mean, PAIRS[:30, 0], order=20),
    "order, in `regress`": lambda: ecf.joint_distribution(MOMENTS[:2], GAMMA, order=20),
    "order, in `from_cumulants`": lambda: ecf.from_cumulants([0, 1] + [0] * 30, order=20),
    "$r$": lambda: ecf.series_polynomial("h", 20),
    "terms, in the formulas": lambda: ecf.coefficients(ecf.kurtosis, ecf.SymbolicDesign(), 20),
    "joint moments": lambda: ecf.coefficients(ecf.kurtosis, GAMMA, 20),
    "statistics": lambda: ecf.joint_distribution(MOMENTS, GAMMA),
    "regression coefficients": lambda: ecf.regress(
        "y ~ C(g)", {"y": PAIRS[:, 0], "g": np.arange(10_100) // 2}
    ),
    "features": lambda: ecf.coefficients(sympy.Mul(*MOMENTS), GAMMA, order=8),
    "distinct values": lambda: ecf.infer(ecf.kendall_tau, PAIRS),
    "observations": lambda: ecf.Brackets(ecf.gini_index, ecf.Design(stats.norm(PAIRS[:, 0]))),
}


@pytest.mark.parametrize("what", TOO_LARGE)
def test_the_api_page_gives_the_size_at_which_a_call_is_refused(what):
    with pytest.raises(ValueError, match="limit of") as refusal:
        TOO_LARGE[what]()
    number = r"\d+(?:,\d{3})*"
    limit = re.search(f"limit of ({number})", str(refusal.value))[1]
    page = (ROOT / "book" / "api.md").read_text("utf-8")
    row = next(line for line in page.splitlines() if line.startswith(f"| {what}"))
    assert f"{int(limit.replace(',', '')):,}" in re.findall(number, row)


def test_each_figure_with_controls_is_in_a_chapter():
    code = "\n".join(s for path in ROOT.glob("book/*.ipynb") for s in sources(path, "code"))
    assert sorted(re.findall(r"^explore\.(\w+)\(\)", code, re.M)) == ["density", "drift", "terms"]


def test_faults_in_jupyterlab_are_found_and_sound_markup_is_not(tmp_path):
    pytest.importorskip("playwright")
    planted = {
        "Undefined control sequence: \\own": r"A macro $\own$.",
        "Unexpected end of input": "$$\n\\frac{a}{b\n$$",
        "nosuch - Unknown Directive": "```{nosuch}\ntext\n```",
        "Citation Not Found": "{cite:t}`key`",
        "raw $ in prose": "An open $x",
        "Undefined control sequence: \\folded": "```{dropdown} Solution\n$\\folded$\n```",
    }
    sound = "```{prf:theorem} Sound\n:label: a\n$x^2$ and `$y`\n```\n\nBy {prf:ref}`a`."
    notebook = {
        "cells": [
            {"cell_type": "markdown", "id": str(k), "metadata": {}, "source": text}
            for k, text in enumerate([sound, *planted.values()])
        ],
        "metadata": {},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    path = tmp_path / "planted.ipynb"
    path.write_text(json.dumps(notebook))
    command = [sys.executable, ROOT / ".ci" / "check_lab.py", path]
    run = subprocess.run(command, capture_output=True, text=True)
    if "chromium is not on PATH" in run.stdout:
        pytest.skip("chromium is not on PATH")
    assert run.returncode == 1
    assert [fault for fault in planted if fault not in run.stdout] == [], run.stdout + run.stderr
    assert f"{len(planted)} faults in 1 notebooks" in run.stdout
