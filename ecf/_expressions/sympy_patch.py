"""The changes to sympy itself. No method of ours is consulted in these calls, and all others
are left as they are.

- `sympy.Eq(X["answer"], "Yes")` and `sympy.Ne` take a text, where they would have raised.
- `(X % 2 == 0) | (X > 3)` warns. Its first half is Python's False, which sympy drops in silence.
- `has(Piecewise)` does not look inside a mean. sympy folds out any Piecewise that it finds, in a
  condition and in `simplify`, and would so take X out of the mean that binds it.
- `Piecewise` leaves the floats of a condition on X alone. It would make X / 10 <= 0.3 into
  X <= 2.9999999999999996, even inside a mean.
"""

from collections.abc import Callable
from functools import wraps

import sympy
from sympy.core.relational import Relational
from sympy.functions.elementary import piecewise
from sympy.logic.boolalg import Boolean

from ecf._checks import warn

from .conditions import HOW_TO_COMPARE, Is
from .observation import Observation
from .statistics import Statistic, inner_statistics


def apply() -> None:
    _allow_text_in(sympy.Eq, meaning=lambda condition: condition)
    _allow_text_in(sympy.Ne, meaning=sympy.Not)
    for operator in ("and", "or", "xor"):
        _warn_of_bools_in(f"__{operator}__")
        _warn_of_bools_in(f"__r{operator}__")
    _keep_pieces_inside_means()
    _keep_thresholds_as_written()


def _allow_text_in(relation: type, meaning: Callable[[Is], Boolean]) -> None:
    construct: Callable[..., Boolean] = relation.__new__

    def with_text(cls: type, lhs: object, rhs: object, **options: bool) -> Boolean:
        for column, text in [(lhs, rhs), (rhs, lhs)]:
            if isinstance(column, Observation) and isinstance(text, str):
                return meaning(Is.of(column, text))
        return construct(cls, lhs, rhs, **options)

    relation.__new__ = staticmethod(with_text)  # type: ignore[method-assign, assignment]


def _warn_of_bools_in(method: str) -> None:
    combine = getattr(Boolean, method)

    @wraps(combine)
    def with_warning(condition: Boolean, other: object) -> Boolean:
        if isinstance(other, bool) and condition.has(Observation):
            warn(f"{condition} is combined with the Python value {other}. {HOW_TO_COMPARE}")
        return combine(condition, other)

    setattr(Boolean, method, with_warning)


def _keep_pieces_inside_means() -> None:
    has_anywhere = sympy.Basic.has

    @wraps(has_anywhere)
    def has(expression: sympy.Basic, *patterns: type | sympy.Basic) -> bool:
        found = has_anywhere(expression, *patterns)
        if not (found and len(patterns) == 1 and patterns[0] is sympy.Piecewise):
            return found
        outermost = inner_statistics(expression, (Statistic, sympy.Piecewise))
        return any(isinstance(part, sympy.Piecewise) for part in outermost)

    sympy.Basic.has = has


def _keep_thresholds_as_written() -> None:
    # The name is private to sympy. Should it go, nothing will call ours.
    rescale = getattr(piecewise, "_canonical_coeff", sympy.sympify)

    def unless_rounded(condition: Relational) -> Boolean:
        would_round = condition.has(Observation) and condition.has(sympy.Float)
        return condition.canonical if would_round else rescale(condition)

    piecewise._canonical_coeff = unless_rounded
