"""Show a table, a formula, a sentence or the package's code, alike on the site and in JupyterLab.

Importing this module also makes JupyterLab do two things as the site does: show the caption in a
cell's metadata, and keep back the output of a closed solution.
"""

from __future__ import annotations

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby
from numbers import Rational, Real

import sympy
from IPython import get_ipython
from IPython.core.interactiveshell import ExecutionResult
from IPython.display import Markdown, Math, clear_output, display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

# From a docstring's first underlined heading, or first example, to its closing quotes.
REFERENCE_SECTIONS = re.compile(
    r'''\n\s*\n *(?:\w[\w ]*\n *-{3,}\n|>>>).*?(?=\n *""")''', re.S
)
BETWEEN_CONSTANTS = re.compile(r"^(\w+ = .*)\n+(?=\w+ = )", re.M)


def tex(value: object, digits: int | str = 4) -> str:
    r"""TeX for a number or an expression. ``digits`` is a count, or a format such as ".1%".

    >>> print(tex(sympy.Rational(8, 2)), tex(sympy.Rational(-1, 3)), tex(0.025, ".1%"))
    4 -1/3 2.5\%
    >>> print(tex(1234.0), tex(1.5e-7, 2))
    1234 1.5\times 10^{-7}
    """
    if isinstance(value, str):
        return value
    if isinstance(value, Rational):
        top, bottom = int(value.numerator), int(value.denominator)
        return (
            f"{top:,}".replace(",", "{,}")
            if bottom == 1
            else f"{top}/{bottom}"
        )
    if not isinstance(value, Real):
        return sympy.latex(value)
    text = format(
        float(value), f"z#.{digits}g" if isinstance(digits, int) else digits
    )
    text = re.sub(
        r"\.(?!\d)", "", text
    )  # "#" keeps final zeros, but also a bare point
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text)
    return (
        text.replace("%", r"\%")
        .replace(",", "{,}")
        .replace("inf", r"\infty")
    )


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    digits: int | str = 4,
) -> None:
    """Show a table. Strings are Markdown, and all else is mathematics, set flush right."""

    def cell(value: object) -> str:
        if value is None:
            return ""
        return (
            value.replace("|", r"\|")
            if isinstance(value, str)
            else f"${tex(value, digits)}$"
        )

    body = [list(row) for row in rows]
    numeric = [
        any(isinstance(value, Real) for value in column)
        for column in zip(*body)
    ]
    lines = [header, ["--:" if flag else ":--" for flag in numeric], *body]
    say(
        "\n".join(
            "| " + " | ".join(map(cell, line)) + " |" for line in lines
        )
    )


def formula(*lines: Sequence[object], digits: int | str = 4) -> None:
    """Show equations, a line each: ``formula(("a_{21}", value), ("a_{11}", value))``."""
    rows = [
        tex(left, digits)
        + " &= "
        + " = ".join(tex(side, digits) for side in right)
        for left, *right in lines
    ]
    # Without the {}, an opening square bracket would be read as an option.
    body = "{}" + r" \\ ".join(rows)
    display(Math(r"\begin{aligned}" + body + r"\end{aligned}"))


def say(text: str) -> None:
    """Show Markdown, so that a sentence can quote a computed number."""
    display(Markdown(text))


def show_source(*objects: object) -> None:
    """Show the code of functions, classes or methods, read from the package as it is now.

    A constant is given by its dotted name, as a string. Docstrings keep their summary and
    formulas, and lose the sections that the API page has.
    """
    found = map(_find_source, objects)
    for module, group in groupby(found, key=lambda pair: pair[0]):
        code = "\n\n".join(_abridge(source) for _, source in group)
        code = BETWEEN_CONSTANTS.sub(r"\1\n", code)
        _show_code(f"# {module.replace('.', '/')}.py\n\n{code}")


def _show_code(code: str) -> None:
    """The site takes the Markdown. JupyterLab would not colour that, and takes the HTML."""
    forms = {
        "text/markdown": f"````python\n{code}````",
        "text/html": highlight(code, PythonLexer(), HtmlFormatter()),
    }
    display(forms, raw=True)


def _find_source(target: object) -> tuple[str, str]:
    """The name of the module that defines the target, and the target's code."""
    if not isinstance(target, str):
        for wrapped in ("fget", "func"):  # a property, plain or cached
            target = getattr(target, wrapped, target)
        return target.__module__, inspect.getsource(target)
    module, _, name = target.rpartition(".")
    text = inspect.getsource(importlib.import_module(module))
    for statement in ast.parse(text).body:
        code = ast.get_source_segment(text, statement)
        if re.match(rf"{name}\s*[:=]", code):
            return module, code + "\n"
    raise ValueError(f"{module} assigns no constant called {name}")


def _abridge(source: str) -> str:
    """The code without its docstrings' reference sections."""
    code = REFERENCE_SECTIONS.sub("", textwrap.dedent(source))
    return re.sub(r'("""[^"\n]+)\n *"""', r'\1"""', code)


def _follow_metadata(result: ExecutionResult) -> None:
    """JupyterLab sends a cell's metadata with its code. The site's builder sends none."""
    metadata = get_ipython().kernel.get_parent().get("metadata", {})
    for_site = metadata.get("mystnb", {})
    caption = for_site.get("figure", {}).get("caption")
    if caption:
        say(f"**Figure.** {caption}")

    # Running a cell opens its output, even if its code stays closed.
    is_solution = for_site.get("code_prompt_show", "").startswith(
        "The solution"
    )
    is_closed = metadata.get("jupyter", {}).get("source_hidden")
    if is_solution and is_closed and result.success:
        clear_output()


if hasattr(get_ipython(), "kernel"):
    get_ipython().events.register("post_run_cell", _follow_metadata)
