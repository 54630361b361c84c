"""Judge many random cases, print each fault, and store the counts.

python -m benchmarks.reliability SEED COUNT
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from benchmarks.reporting import write_results

from .judge import Case, Verdict

RESULTS = Path(__file__).with_name("results.csv")


class Row(NamedTuple):
    route: str
    seed: int
    cases: int
    right: int
    warned: int
    needless: int  # of those warnings
    refused: int
    faults: int


def verdicts_of(seed: int, number: int) -> list[Verdict]:
    case = Case(seed, number)
    verdicts = list(case.verdicts())
    for route, outcome, reason in verdicts:
        if outcome == "fault":
            print(f"Case({seed}, {number}): {case}\n    {route}: {reason}", flush=True)
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    seed, count = vars(parser.parse_args()).values()
    counts: dict[str, Counter[str]] = {}
    with ProcessPoolExecutor() as pool:
        judged = pool.map(partial(verdicts_of, seed), range(count))
        for verdicts in tqdm(judged, total=count, disable=None):
            for route, outcome, _ in verdicts:
                counts.setdefault(route, Counter())[outcome] += 1
    rows = [_row(route, seed, outcomes) for route, outcomes in sorted(counts.items())]
    write_results(RESULTS, rows)
    print(RESULTS.read_text())


def _row(route: str, seed: int, outcomes: Counter[str]) -> Row:
    return Row(
        route=route,
        seed=seed,
        cases=outcomes.total(),
        right=outcomes["right"],
        warned=outcomes["warned"] + outcomes["needless"],
        needless=outcomes["needless"],
        refused=outcomes["refused"],
        faults=outcomes["fault"],
    )


if __name__ == "__main__":
    main()
