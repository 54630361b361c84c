"""Measure the accuracy of ecf.distribution, and store three tables in results/.

Name a table, errors, sample_sizes or stated_errors, to store it alone. Name some groups of
scenarios for a trial, which is printed but not stored.
"""

from benchmarks.accuracy import errors, sample_sizes, stated_errors
from benchmarks.accuracy.scenarios import GROUPS
from benchmarks.reporting import requested_names

TABLES = {
    "errors": errors.store,
    "sample_sizes": sample_sizes.store,
    "stated_errors": stated_errors.store,
}


def main() -> None:
    for name in requested_names(__doc__, [*TABLES, *GROUPS]) or TABLES:
        if name in TABLES:
            TABLES[name]()
        else:
            errors.run(name)


if __name__ == "__main__":
    main()
