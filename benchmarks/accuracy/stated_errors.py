"""The default's own `error` beside its true one, stored in results/stated_errors.csv."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ecf
from benchmarks.accuracy import drawn_exact_problems, exact_problems
from benchmarks.accuracy.errors import Target
from benchmarks.accuracy.exact_cdfs import Case, true_error
from benchmarks.reporting import write_results

RESULTS = Path(__file__).parent / "results" / "stated_errors.csv"

SEED = 23  # first used after the last change to the method
DRAWS = 6  # of each kind of problem


class Row(NamedTuple):
    held_out: bool
    kind: str
    problem: str
    n: int
    true: float  # the largest error of the cdf
    stated: float
    warned: bool  # of the whole distribution, and not of a far tail alone
    method: str


def row_of(case: Case, kind: str = "", held_out: bool = False) -> Row:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ecf.AccuracyWarning)
        result = ecf.distribution(case.T, case.design)
        result.median()
    with warnings.catch_warnings(action="ignore", category=ecf.AccuracyWarning):
        true = true_error(result, case.cdf)
    return Row(
        held_out=held_out,
        kind=kind,
        problem=case.name,
        n=case.design.n,
        true=true,
        stated=result.error,
        warned=any(warning.category is ecf.AccuracyWarning for warning in caught),
        method=result.method,
    )


def chosen_rows() -> Iterator[Row]:
    for kind, problems in exact_problems.KINDS.items():
        for make, sizes in problems.items():
            yield from (row_of(make(n), kind) for n in sizes)


def drawn_rows(seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    for kind, problems in drawn_exact_problems.KINDS.items():
        for make in problems:
            yield from (row_of(make(rng), kind, held_out=True) for _ in range(DRAWS))


def targets(rows: Sequence[Row]) -> list[Target]:
    silent = [row.true / row.stated for row in rows if not row.warned]
    excess = [row.stated / max(row.true, 1e-16) for row in rows]
    return [
        Target("worst true over stated, with no warning", found=max(silent), most=3),
        Target("median stated over true", found=float(np.median(excess)), most=10),
    ]


def store() -> None:
    write_results(RESULTS, [*chosen_rows(), *drawn_rows(SEED)])
