"""What a question mark after a public name says in IPython."""

import doctest
import inspect
import re
from functools import cache

import pytest
import sympy

import ecf

InteractiveShell = pytest.importorskip("IPython.core.interactiveshell").InteractiveShell
STATISTICS = [
    name
    for name in ecf.__all__
    if isinstance(getattr(ecf, name), sympy.Expr) and name not in ("X", "Y")
]


@pytest.fixture(scope="module")
def ask():
    shell = InteractiveShell(user_ns={"ecf": ecf})
    return cache(lambda name: shell.object_inspect(f"ecf.{name}"))


@pytest.mark.parametrize("name", ecf.__all__)
def test_the_help_is_about_the_name_and_not_about_its_class(ask, name):
    found = ask(name)
    assert found["docstring"] not in ("<no docstring>", inspect.getdoc(type(getattr(ecf, name))))
    summary = found["docstring"].split("\n\n")[0]
    others = [ask(other)["docstring"].split("\n\n")[0] for other in ecf.__all__ if other != name]
    assert summary.endswith(".") and summary not in others
    assert "numpy._typing" not in (found["definition"] or found["init_definition"] or "")


@pytest.mark.parametrize("name", STATISTICS)
def test_a_statistic_is_what_its_help_defines_and_takes_the_calls_that_it_gives(ask, name):
    text = ask(name)["docstring"]
    names = vars(sympy) | {key: getattr(ecf, key) for key in ecf.__all__} | {"ecf": ecf}
    assert eval(re.search(rf"^    {name} = (.*)", text, re.M)[1], names) == getattr(ecf, name)

    x = [-9.0 if name == "signed_rank" else 2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29]
    names |= {"x": x, "y": x[4:] + x[:4]}
    call = re.search(r"ecf\.infer\(.*\)", text)[0]
    assert eval(call.removesuffix(")") + ", order=1, confidence_level=0.5)", names).estimate


@pytest.mark.parametrize("name", ["X", "Y"])
def test_the_example_in_the_help_of_an_observation_runs(ask, name):
    test = doctest.DocTestParser().get_doctest(ask(name)["docstring"], {"ecf": ecf}, name, None, 0)
    assert tuple(doctest.DocTestRunner().run(test)) == (0, 1)
