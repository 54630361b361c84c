"""Between floats and sympy's numbers: what goes into a formula, and what comes out."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import sympy

from ._checks import LAST_DIGITS, Value
from ._expressions import phases

Name = TypeVar("Name", bound=Hashable)

SAMPLE_SIZE = sympy.Symbol("n", positive=True)
UNDEFINED = "T is not defined, or not smooth, at F; if it overflows, rescale X"
MOST_LOST = 1e11  # terms this many times their sum, or a phase this large, leave four digits
NOT_REAL = (
    sympy.nan,
    sympy.zoo,
    sympy.oo,
    -sympy.oo,
    sympy.I,
    sympy.DiracDelta,
    sympy.AccumBounds,
)


class HoldsFormulas:
    """A result that is made of formulas, which a `SymbolicDesign` can explain and evaluate."""

    def _formulas(self) -> list[Value]:
        raise NotImplementedError

    def _at(self, value_of: Callable[[sympy.Expr], Value]) -> Any:
        """The same result, with the value of each formula in its place."""
        raise NotImplementedError


def exact(value: Value) -> sympy.Expr:
    """Whole numbers may have been stored as floats, which would clutter a formula."""
    is_whole = isinstance(value, float) and value.is_integer()
    return sympy.sympify(int(value) if is_whole else value)


def as_sympy(value: Value) -> sympy.Expr:
    """A computed float with all of its digits, of which sympy would keep only 15.

    The spare digits also tell `Vectorized` that it has been rounded, and was not typed.
    """
    return sympy.Float(value, 20) if isinstance(value, float) else value


def unless_rounding(total: float, size: float) -> float:
    """A sum, or 0 if it is within rounding of 0. `size` is the sum of the terms' sizes."""
    return total if abs(total) > LAST_DIGITS * size else 0.0


def vanishes(expression: sympy.Expr, values: Mapping[sympy.Expr, Value]) -> bool:
    """Whether it is 0 at some values, or would be but for their rounding."""
    terms = [sympy.sympify(term.xreplace(values)) for term in sympy.Add.make_args(expression)]
    total = sympy.Add(*terms)
    if not (total.is_Float and all(term.is_comparable for term in terms)):
        return bool(total.is_zero)
    return bool(abs(total) <= 1e-13 * sum(map(abs, terms)))


def check_poles(f: sympy.Expr, values: Mapping[sympy.Expr, Value]) -> None:
    """Refuse to divide by rounding error, take its logarithm, or let it decide a phase."""
    divisors = [power.base for power in f.atoms(sympy.Pow) if power.exp.is_negative]
    logged = [logarithm.args[0] for logarithm in f.atoms(sympy.log)]
    sums = [part for part in divisors + logged if part.is_Add]
    if f.has(sympy.Piecewise):
        return
    angles = [sympy.sympify(phase.xreplace(values)) for phase in phases(f)]
    is_phase_lost = any(angle.is_Float and abs(angle) > MOST_LOST for angle in angles)
    if is_phase_lost or any(vanishes(part, values) for part in sums):
        raise ValueError(UNDEFINED)


def defined(value: Value) -> sympy.Expr:
    """The value, which must be real and finite."""
    formula = sympy.sympify(value)
    if formula.has(*NOT_REAL) or (formula.is_number and formula.is_real is False):
        raise ValueError(UNDEFINED)
    return formula


def as_result(value: Value, is_exact: bool = True) -> Value:
    """A real number or a formula. A number is a float if any float went into it."""
    formula = defined(value)
    is_float = not is_exact or (formula.is_number and formula.has(sympy.Float))
    return float(formula) if is_float else formula


def as_results(values: Mapping[Name, Value], is_exact: bool = True) -> dict[Name, Value]:
    """Several results of one kind: all floats, or all sympy expressions."""
    results = [as_result(value, is_exact) for value in values.values()]
    formulas = [sympy.sympify(value) for value in values.values()]
    has_floats = any(isinstance(result, float) for result in results)
    if has_floats and all(formula.is_number for formula in formulas):
        return dict(zip(values, map(float, results)))
    return dict(zip(values, formulas))
