"""Imports run one way, and every public name is documented with an example."""

import ast
import doctest
import importlib
import inspect
import pkgutil
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import ecf

LINE = [
    "_checks", "_display", "_functional", "_expansion", "_measure", "_data", "_design",
    "_cumulants", "_coefficients", "_distribution", "_inference",
]  # fmt: skip
MODULES = [
    importlib.import_module(found.name) for found in pkgutil.walk_packages(ecf.__path__, "ecf.")
]
DOCUMENTED = [
    n for n in ecf.__all__ if inspect.isfunction(v := getattr(ecf, n)) or inspect.isclass(v)
]


def imports(module):
    return {
        resolve_name("." * node.level + (node.module or node.names[0].name), module.__package__)
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(node, ast.ImportFrom) and node.level
    }


def place(name):
    """Modules beside the line come after all of it."""
    box = name.split(".")[1]
    return LINE.index(box) if box in LINE else len(LINE)


def test_imports_run_from_left_to_right_without_cycles():
    graph = {module.__name__: imports(module) for module in MODULES}
    backwards = [(a, b) for a, used in graph.items() for b in used if place(b) > place(a)]
    assert backwards == []
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_brackets_share_no_contraction_with_the_engine():
    assert not any("_cumulants" in name or "networks" in name for name in imports(ecf._brackets))


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_function_or_class_has_an_example(name):
    assert doctest.DocTestParser().get_examples(getattr(ecf, name).__doc__)


def test_caches_that_outlive_a_call_are_bounded():
    caches = [v for m in MODULES for v in vars(m).values() if hasattr(v, "cache_parameters")]
    assert caches
    assert [c for c in caches if c.cache_parameters()["maxsize"] is None] == []
