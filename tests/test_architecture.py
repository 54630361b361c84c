"""The paper's modules stand alone, imports run one way, and a name means one thing."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import assert_same
from scipy import stats

import ecf

FLOOR = {"display"}
MAY_IMPORT = {
    "display": set(),
    "language": FLOOR,
    "engine": FLOOR | {"language"},
    "series": FLOOR | {"language", "engine"},
    "distributions": FLOOR | {"language", "engine"},
    "data": FLOOR | {"language", "engine", "series"},
    "design": FLOOR | {"language", "engine", "series", "distributions"},
    "evaluate": FLOOR | {"language", "engine", "distributions", "design", "data"},
}
MODULES = {
    found.name: importlib.import_module(found.name)
    for found in pkgutil.walk_packages(ecf.__path__, "ecf.")
}
TOOLKIT = [name for name in MODULES if name.startswith("ecf._toolkit.")]
PAPER = [name for name in MODULES if not name.startswith("ecf._toolkit")]
PUBLIC = [ecf, *(MODULES[name] for name in PAPER if not name.startswith("ecf._"))]
DOCUMENTED = {
    f"{module.__name__}.{name}": value
    for module in PUBLIC
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
}


def source(name):
    return inspect.getsource(sys.modules[name])


def statements(node):
    """The imports that run, wherever they stand; those for type checkers alone are left out."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from statements(child)


def imports(name):
    """The full name of everything that a module imports."""
    names = set()
    for node in statements(ast.parse(source(name))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        else:
            home = resolve_name("." * node.level + (node.module or ""), MODULES[name].__package__)
            names |= {f"{home}.{alias.name}" for alias in node.names}
    return names


def own_imports(name):
    ours = [used for used in imports(name) if used.startswith("ecf.")]
    return {used if used in MODULES else used.rpartition(".")[0] for used in ours}


def box(name):
    return name.split(".")[2]


GRAPH = {name: own_imports(name) for name in MODULES}
UPWARD = ("ecf._simulation", "ecf._toolkit.design.simulation")
NAMESAKES = {
    "Brackets": ecf.brackets,
    "coefficients": ecf.cumulants,
    "derivative_formula": ecf.von_mises,
    "evaluate": ecf.designs,
    "expansion": ecf.series,
    "joint_expansion": ecf.multivariate,
}


def test_the_papers_modules_need_only_each_other_and_the_scientific_stack():
    assert [(name, used) for name in PAPER for used in GRAPH[name] - set(PAPER)] == [UPWARD]
    needs = {(name, used.split(".")[0]) for name in PAPER for used in imports(name)}
    libraries = {library for _, library in needs - {("ecf._plotting", "matplotlib")}}
    assert libraries - sys.stdlib_module_names == {"ecf", "numpy", "scipy", "sympy"}


def test_each_part_of_the_toolkit_imports_only_from_those_below_it():
    upward = [
        (user, used)
        for user in TOOLKIT
        for used in GRAPH[user] - set(PAPER)
        if box(used) not in MAY_IMPORT[box(user)] | {box(user)}
    ]
    assert upward == []


def test_the_steps_of_an_inference_import_only_from_those_before_them():
    """Three files lie beneath them all. The others beside the folders call the steps."""
    steps = ["totals", "batches", "calibration", "read", "derive", "interval", "show"]

    def place(name):
        step = name.split(".")[3]
        return steps.index(step) if step in steps else len(steps)

    data = {name for name in TOOLKIT if name.startswith("ecf._toolkit.data.")}
    pairs = [(user, used) for user in data for used in GRAPH[user] & data]
    assert {place(user) for user in data} == set(range(len(steps) + 1))
    assert [(user, used) for user, used in pairs if place(used) > place(user)] == []


def test_there_is_no_cycle():
    downward = {name: {u for u in used if (name, u) != UPWARD} for name, used in GRAPH.items()}
    assert set(TopologicalSorter(downward).static_order()) == set(GRAPH)


def test_no_two_things_share_a_name_but_for_the_stated_pairs():
    """A leading underscore does not make a class's name another word."""
    homes = defaultdict(list)
    for name in MODULES:
        for node in ast.parse(source(name)).body:
            is_shared = isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
            if is_shared or isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(name)
    expected = {
        name: sorted([plain.__name__, getattr(ecf, name).__module__])
        for name, plain in NAMESAKES.items()
    }
    assert {name: sorted(found) for name, found in homes.items() if len(found) > 1} == expected


@pytest.mark.parametrize("module", PUBLIC[1:], ids=lambda module: module.__name__)
def test_any_other_name_in_two_public_modules_is_one_object(module):
    shared = (set(module.__all__) & set(ecf.__all__)) - set(NAMESAKES)
    assert [name for name in shared if getattr(module, name) is not getattr(ecf, name)] == []


@pytest.mark.parametrize("name", NAMESAKES)
def test_a_top_level_name_has_the_arguments_of_its_namesake(name):
    plain = inspect.signature(getattr(NAMESAKES[name], name)).parameters.values()
    top = inspect.signature(getattr(ecf, name)).parameters.values()
    described = [[(p.name, p.kind, p.default) for p in parameters] for parameters in (plain, top)]
    assert described[0] == described[1][: len(plain)]


@pytest.mark.parametrize("brackets", [ecf.brackets.Brackets, ecf.Brackets], ids=["plain", "fast"])
def test_the_brackets_share_no_contraction_with_the_engine(brackets, monkeypatch):
    """So each is a check on the other. The brackets must not move when the others are broken."""
    design = ecf.Design(stats.gamma([3, 4, 6], loc=[0, 1, 2]), [1, 2, 4])
    expected = ecf.coefficients(ecf.cv, design)

    def broken(*arguments, **options):
        raise AssertionError("the brackets ran another route's code")

    parts = ["terms", "partitions", "diagrams", "networks", "plan", "cumulants", "contraction"]
    routes = ["ecf.cumulants", *(f"ecf._toolkit.engine.{part}" for part in parts)]
    for name in routes:
        for value in vars(MODULES[name]).values():
            if getattr(value, "__module__", None) == name and inspect.isclass(value):
                monkeypatch.setattr(value, "__init__", broken)
            elif getattr(value, "__module__", None) == name and inspect.isfunction(value):
                monkeypatch.setattr(value, "__code__", broken.__code__)
    for route in (ecf.coefficients, ecf.cumulants.coefficients):
        with pytest.raises(AssertionError, match="another route"):
            route(ecf.cv, design)
    assert_same(brackets(ecf.cv, design).coefficients(), expected, 1e-7)


def test_the_engine_knows_no_scipy_distribution_and_no_container_of_data():
    foreign = ("scipy.stats", "pandas", "narwhals", "polars", "pyarrow", "formulaic")
    engine = [name for name in TOOLKIT if box(name) == "engine"]
    assert [used for name in engine for used in imports(name) if used.startswith(foreign)] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_function_or_class_has_an_example(name):
    assert doctest.DocTestParser().get_examples(DOCUMENTED[name].__doc__)


def test_caches_that_outlive_a_call_are_bounded():
    values = [value for module in MODULES.values() for value in vars(module).values()]
    caches = [value for value in values if hasattr(value, "cache_parameters")]
    assert caches
    assert [c for c in caches if c.cache_parameters()["maxsize"] is None] == []
