"""What sympy has to be told about X, conditions and means. There is no mathematics here.

A functional is an ordinary sympy expression in *statistics*, each of which stands for a number that
depends on the distribution. In E((X - E(X))**2) both means are statistics. X is bound by the E
around it, as the variable of an integral is.

    printable       what all of our expressions share
    statistics      means, true values, and the observations that a mean runs over
    conditions      indicators, and the condition that a column holds a value
    observation     X, its components and its columns
    sympy_patch     the changes to sympy itself
    roughness       where an expression jumps, has a kink or may have a narrow peak
    holes           where a formula has a limit, though floats give NaN
    vectorized      expressions as numpy functions
"""

from . import sympy_patch
from .conditions import HOW_TO_COMPARE, Indicator, Is, indicator, is_condition
from .observation import Observation, X, observations, polynomial_degree, renamed
from .roughness import STAIRS, STEPS, in_plain_functions, is_jump, peak_points, phases, rough_points
from .statistics import (
    DependsOnDesign,
    Expectation,
    Group,
    Held,
    Statistic,
    TrueValue,
    inner_statistics,
)
from .vectorized import Apart, Vectorized, integer_power

__all__ = [
    "HOW_TO_COMPARE",
    "STAIRS",
    "STEPS",
    "Apart",
    "DependsOnDesign",
    "Expectation",
    "Group",
    "Held",
    "Indicator",
    "Is",
    "Observation",
    "Statistic",
    "TrueValue",
    "Vectorized",
    "X",
    "in_plain_functions",
    "indicator",
    "inner_statistics",
    "integer_power",
    "is_condition",
    "is_jump",
    "observations",
    "peak_points",
    "phases",
    "polynomial_degree",
    "renamed",
    "rough_points",
]

sympy_patch.apply()
