"""Settings that make every run of the tests quick, repeatable and free of windows."""

import sys
from pathlib import Path

import matplotlib
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# For the benchmarks. It comes last, so that an installed ecf is the one tested.
sys.path.append(str(Path(__file__).parents[1]))

settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
