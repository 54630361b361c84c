"""Turn what a user passes into clean arrays, or say what is wrong with it.

    arguments     counts and choices, and the first position at which a rule fails
    containers    numbers out of lists, arrays, series and frames
    labels        the labels of strata, as integer codes
    doubts        the warning that an answer may be wrong

An error names the argument, the rule and the first place that breaks it.
"""

from .arguments import (
    EPSILON,
    LAST_DIGITS,
    Array,
    Value,
    as_choice,
    as_count,
    first_position,
    require,
)
from .containers import (
    as_finite,
    as_floats,
    as_numbers,
    as_points,
    as_probabilities,
    check_indexes,
    check_totals,
    has_symbols,
    holds_sympy,
    is_missing,
)
from .doubts import AccuracyWarning, held_warnings, quietly, warn
from .labels import MISSING, Labels, as_labels, plain_label, ranked

__all__ = [
    "EPSILON",
    "LAST_DIGITS",
    "MISSING",
    "AccuracyWarning",
    "Array",
    "Labels",
    "Value",
    "as_choice",
    "as_count",
    "as_finite",
    "as_floats",
    "as_labels",
    "as_numbers",
    "as_points",
    "as_probabilities",
    "check_indexes",
    "check_totals",
    "first_position",
    "has_symbols",
    "held_warnings",
    "holds_sympy",
    "is_missing",
    "plain_label",
    "quietly",
    "ranked",
    "require",
    "warn",
]
