"""How often 95% intervals miss on each side, written to results/coverage.csv.

Run it as `python benchmarks/interval_coverage.py`. A number after it sets the samples for a
trial, which is printed but not stored. Every method sees the same samples.
"""

import sys
import warnings
import zlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import resampling
from populations import GRIDS, Problem
from reporting import write_results

import ecf

LEVEL = 0.95
SAMPLES = 10_000
SAMPLES_AT_ONCE = 50  # these share their resampling counts
ORDERS = {"ecf order 2": 2, "ecf": 3, "ecf order 4": 4}


class Row(NamedTuple):
    grid: str
    problem: str
    n: int
    method: str
    too_high: float  # percent of intervals wholly above the true value
    too_low: float
    width: float  # the median, over the bootstrap-t's


def limits(problem: Problem, n: int, samples: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([zlib.crc32(problem.name.encode()), n])
    statistic, found = problem.statistic, defaultdict(list)
    for _ in range(max(samples // SAMPLES_AT_ONCE, 1)):
        data, weights, strata, kind = problem.draw(rng, (SAMPLES_AT_ONCE, n))
        labels = np.zeros(n, int) if strata is None else strata
        terms = np.array([np.ones(data[0].shape), *statistic.features(*data, labels)])
        terms *= 1 if weights is None else weights
        for method, ends in resampling.intervals(
            statistic.of_sums, terms, labels, LEVEL, rng
        ).items():
            found[method].append(ends)
        for method, order in ORDERS.items():
            result = ecf.infer(
                statistic.functional,
                data,
                weights=weights,
                weight_kind=kind,
                strata=strata,
                confidence_level=LEVEL,
                order=order,
                axis=1,
            )
            found[method].append(np.transpose(result.confidence_interval))
    return {method: np.vstack(parts) for method, parts in found.items()}


def cell(grid: str, problem: Problem, n: int, samples: int) -> list[Row]:
    found = limits(problem, n, samples)
    widths = {method: np.median(np.diff(ends)) for method, ends in found.items()}
    # Written so that an interval with a NaN limit counts as a miss.
    return [
        Row(
            grid,
            problem.name,
            n,
            method,
            100 - 100 * np.mean(ends[:, 0] <= problem.truth),
            100 - 100 * np.mean(ends[:, 1] >= problem.truth),
            widths[method] / widths["bootstrap-t"],
        )
        for method, ends in found.items()
    ]


def summarize(rows: list[Row]) -> None:
    half = 50 * (1 - LEVEL)
    groups = defaultdict(list)
    for row in rows:
        groups[row.grid, row.method].append(row[-3:])
    print(f"{'grid':10}{'method':14}{'tail error':>11}{'two-sided':>11}{'width':>8}")
    for (grid, method), cells in groups.items():
        high, low, width = np.transpose(cells)
        tail, both = abs(high - half) + abs(low - half), abs(high + low - 2 * half)
        print(f"{grid:10}{method:14}{tail.mean():11.2f}{both.mean():11.2f}{width.mean():8.3f}")


def main(samples: int) -> None:
    warnings.simplefilter("ignore", ecf.AccuracyWarning)
    cells = [
        (grid, p, n) for grid, (problems, sizes) in GRIDS.items() for p in problems for n in sizes
    ]
    rows = []
    for done, (grid, problem, n) in enumerate(cells):
        print(f"[{done + 1}/{len(cells)}] {problem.name}, n = {n}", file=sys.stderr, flush=True)
        rows += cell(grid, problem, n, samples)
    summarize(rows)
    if samples == SAMPLES:
        write_results("coverage", rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else SAMPLES)
