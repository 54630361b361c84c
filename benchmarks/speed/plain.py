"""What the paper's modules cost on large inputs, stored in results/plain.csv."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import sympy
from scipy import stats

import ecf
from benchmarks.reporting import write_results
from benchmarks.speed.comparisons import describe
from benchmarks.speed.timing import Row, seconds, within
from ecf import E, X, designs, series

RESULTS = Path(__file__).parent / "results" / "plain.csv"

CAP = 2 * 10**9  # bytes of address space
OF_TRIVARIATE_NORMALS = {
    "correlation": ecf.correlation,
    "a mean that is no polynomial": E(sympy.exp((X[0] - X[2]) / 4)),
}


def evaluation() -> Iterator[Row]:
    x = np.random.default_rng(0).gamma(2, size=10**6)
    times = seconds(partial(designs.evaluate, ecf.variance, x), partial(np.var, x))
    yield within("designs.evaluate: variance, n = 1,000,000", "np.var", *times, 50)


def _megabytes_under_cap(name: str, count: int) -> float:
    """The most that this process has held, once it has expanded for so many distributions."""
    import resource  # which Windows lacks, where the book must still import this module

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    normals = [stats.multivariate_normal([1, 2 + t, 3], 1 + t) for t in np.arange(count) / count]
    series.expansion(OF_TRIVARIATE_NORMALS[name], ecf.Design(normals), order=1)
    # getrusage would count what the parent process held.
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1e3


def many_normals() -> Iterator[Row]:
    """Each is run in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in OF_TRIVARIATE_NORMALS:
            peaks = pool.map(partial(_megabytes_under_cap, name), [300, 3])
            work = f"series.expansion: {name}, 300 trivariate normals, peak memory"
            yield within(work, "that for 3", *peaks, 1.5, unit="MB")


def store() -> None:
    rows = [*evaluation(), *many_normals()]
    print(*map(describe, rows), sep="\n")
    write_results(RESULTS, rows)
