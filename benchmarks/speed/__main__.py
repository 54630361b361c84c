"""Measure the time and memory that ecf takes, and store the tables in results/.

Name a table, comparisons, plain or scaling, to store it alone. Name some comparisons for a trial,
which is printed but not stored.
"""

import warnings

import ecf
from benchmarks.reporting import requested_names
from benchmarks.speed import comparisons, plain, scaling

TABLES = {"comparisons": comparisons.store, "plain": plain.store, "scaling": scaling.store}


def main() -> None:
    warnings.simplefilter("ignore", ecf.AccuracyWarning)
    for name in requested_names(__doc__, [*TABLES, *comparisons.BY_NAME]) or TABLES:
        if name in TABLES:
            TABLES[name]()
        else:
            comparisons.run(name)


if __name__ == "__main__":
    main()
