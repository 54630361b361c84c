"""A reader can change a chapter's examples: the results follow, and a claim fails in a sentence."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

BOOK = Path(__file__).parents[1] / "book"
each_chapter = pytest.mark.parametrize("chapter", sorted(p.stem for p in BOOK.glob("*.ipynb")))
SENTENCE = re.compile(r"With the book's own numbers, .+\. Here that is not so\.")
ROUNDING = 1e-6
RUNS = 200_000


def read(chapter):
    return nbformat.read(BOOK / f"{chapter}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def is_visible(cell):
    return not cell.metadata.get("tags")


# What is written


def typed(node):
    """The numbers in an expression that is made of nothing else."""
    parts = list(ast.walk(node))
    if any(isinstance(part, ast.Name) for part in parts):
        return []
    values = [part.value for part in parts if isinstance(part, ast.Constant)]
    return [value for value in values if isinstance(value, int | float)]


def is_rounding(node):
    return (
        node.value <= ROUNDING
        if isinstance(node, ast.Constant)
        else ast.unparse(node) == "rounding"
    )


def is_claim(node):
    """Whether it has an inequality, a tolerance beyond rounding, or a typed answer."""
    if isinstance(node, ast.Compare):
        if any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops):
            return not (isinstance(node.ops[0], ast.Lt) and is_rounding(node.comparators[-1]))
        sides = [node.left, *node.comparators]
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("close"):
        if not all(map(is_rounding, [*node.args[2:], *(k.value for k in node.keywords)])):
            return True
        sides = node.args[:2]
    else:
        return False
    return any(value not in (0, 1) for side in sides for value in typed(side))


def bare_claims(source):
    """The checks that would fail with no sentence, and yet are not identities."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Assert | ast.Expr | ast.With | ast.Raise):
            text = ast.unparse(node)
            is_refusal = re.match(r"raise Assertion|with [\w.]*assert_", text)
            is_check = re.match(r"[\w.]*assert", text)
            if is_refusal or (is_check and any(map(is_claim, ast.walk(node)))):
                yield text


def assigned(node):
    """The names that a statement binds in the notebook's own namespace."""
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        yield node.id
    elif not isinstance(node, ast.FunctionDef | ast.Lambda | ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from assigned(child)


def inputs(source):
    """The names that are given a typed number, a design or a distribution."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.Assign):
            text = ast.unparse(node.value)
            if typed(node.value) or re.match(r"(ecf\.)?Design\(|stats\.|np\.(ara|arr|lin)", text):
                yield from assigned(node)


@each_chapter
def test_no_claim_is_a_bare_assert(chapter):
    assert [text for cell in code_cells(read(chapter)) for text in bare_claims(cell.source)] == []


@pytest.mark.parametrize(
    ("source", "is_bare"),
    [
        ("assert third < first / 5", True),
        ("assert all(error < 0.01 for error in errors)", True),
        ("assert round(factor) == 2", True),
        ("assert np.isclose(a[3, 2], 130 / 27)", True),
        ("np.testing.assert_allclose(slopes, theory, atol=0.07)", True),
        ("with assert_raises_regex(ValueError, 'singular'):\n    fit()", True),
        ("assert abs(listed - stated) < 1e-14", False),
        ("assert sympy.expand(stated - derived) == 0", False),
        ("assert_allclose(found, stated, rtol=1e-8)", False),
    ],
)
def test_a_claim_is_told_from_an_identity(source, is_bare):
    assert bool(list(bare_claims(source))) == is_bare


@each_chapter
def test_a_folded_cell_does_not_set_again_what_a_visible_one_has_set(chapter):
    given, again = set(), set()
    for cell in code_cells(read(chapter)):
        if is_visible(cell):
            given |= set(inputs(cell.source))
        else:
            again |= given & set(assigned(ast.parse(cell.source)))
    assert again == set()


@each_chapter
def test_the_repair_times_are_defined_at_most_once_and_in_sight(chapter):
    cells = [cell for cell in code_cells(read(chapter)) if "# The solution" not in cell.source]
    homes = [cell for cell in cells if "(1 + t) / 4" in cell.source]
    assert len(homes) <= 1 and all(map(is_visible, homes))


# What happens


def run_changed(chapter, changes, result):
    """Run All as a reader does. Returns the value of an expression, and the notes on the way."""
    notebook = read(chapter)
    for old, new in changes.items():
        (cell,) = [c for c in code_cells(notebook) if is_visible(c) and old in c.source]
        cell.source = cell.source.replace(old, new)
    notebook.cells.append(nbformat.v4.new_code_cell(f"np.array({result}, float).tolist()"))

    readers = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=BOOK, env=readers)
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    notes = "".join(output.text for output in outputs if output.get("name") == "stderr")
    assert all(map(SENTENCE.fullmatch, notes.splitlines())), notes
    return ast.literal_eval(outputs[-1].data["text/plain"]), notes


def weighted_variances(times, weights):
    x = times.rvs((RUNS, len(weights)), random_state=0)
    masses = weights / weights.sum()
    return x**2 @ masses - (x @ masses) ** 2


def test_the_variance_chapter_follows_its_example():
    changes = {
        "n = 40": "n = 80",
        "stats.gamma(3, loc": "stats.weibull_min(1.5, loc",
        "{0: 1, 4: 3}], weights=[3, 1]": "{0: 1, 4: 3}, {1: 1, 7: 2}], weights=[3, 1, 2]",
    }
    result = "[right.mean() / n, *found['repair times']]"
    (variance, skewness, first, third), notes = run_changed("variance", changes, result)

    t = np.arange(1, 81) / 80
    draws = weighted_variances(stats.weibull_min(1.5, 10 * t, (1 + t) / 4), t)
    assert variance == pytest.approx(draws.var(), rel=0.02)
    assert skewness == pytest.approx(stats.skew(draws), abs=0.03)
    assert third < 0.005 < first < 0.03
    assert "the last ten repairs give over four fifths" in notes


def test_the_one_page_method_follows_its_example():
    changes = {"n = 40": "n = 90", "= 3, 10 * t": "= 7, 10 * t"}
    quantiles, _ = run_changed("one-page", changes, "ours")

    t = np.arange(1, 91) / 90
    draws = weighted_variances(stats.gamma(7, 10 * t, (1 + t) / 4), t)
    shares = np.mean(draws[:, None] <= quantiles, axis=0)
    assert shares == pytest.approx([0.025, 0.5, 0.975], abs=0.004)


def test_the_test_for_a_jump_follows_its_example():
    changes = {"n = 20": "n = 45", "stats.expon(scale": "stats.gamma(3, scale"}
    (threshold, normal_power), notes = run_changed("jump", changes, "[threshold, power[1]]")

    time = np.arange(1, 46)
    x = np.random.default_rng(0).gamma(3, size=(RUNS, 45)) * time / time.sum()
    assert np.mean(x.sum(1) > threshold) == pytest.approx(0.05, abs=0.002)
    # The figure's last curve is the normal one, for a jump after four fifths of the time.
    jumped = x @ np.where(time > 36, 1.2, 1)
    normal = stats.norm(jumped.mean(), jumped.std())
    assert normal.sf(threshold) == pytest.approx(normal_power, abs=0.005)
    assert "rejects about twice too often" in notes


def test_a_failed_claim_fails_under_nbval(tmp_path):
    sources = [
        "from claims import claim, refused\nclaim('all is well', True, 1 < 2)",
        "claim('two is the smaller', True, 2 < 1)",
        "with refused('literal'):\n    int('a')",
        "with refused('literal'):\n    int('1')",
        "with refused('singular'):\n    int('a')",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbformat.write(notebook, tmp_path / "claims.ipynb")
    command = [sys.executable, "-m", "pytest", "-v", "--nbval-lax", "--nbval-current-env"]
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "PYTHONPATH": str(BOOK)}
    report = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True).stdout

    outcomes = re.findall(r"Cell \d (PASSED|FAILED)", report)
    assert outcomes == ["PASSED", "FAILED", "PASSED", "FAILED", "FAILED"], report
    assert "With the book's own numbers, two is the smaller." in report
