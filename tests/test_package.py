"""The package's front door."""

import subprocess
import sys
from pathlib import Path

import ecf


def test_all_lists_exactly_the_public_names():
    assert sorted(ecf.__all__) == sorted(name for name in vars(ecf) if not name.startswith("_"))


def test_every_public_function_and_class_is_documented():
    assert [n for n in ecf.__all__ if callable(v := getattr(ecf, n)) and not v.__doc__] == []


def test_computing_imports_neither_matplotlib_nor_pandas():
    code = (
        "import sys, ecf; ecf.from_cumulants([0, 1, 0.1]).cdf(1); ecf.evaluate(ecf.std, [1, 2]);"
        "print(sorted({'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    home = Path(ecf.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=home, text=True) == "[]\n"
