"""Compile sympy expressions to numpy, mending what sympy's own translation gets wrong.

Three things differ from a plain `sympy.lambdify`:

- Before a jump the last digit decides, so there the arithmetic is done as a user of numpy would
  write it. sympy holds X / 10 as (1/10) * X, and at X = 3 that is more than 0.3. Where it has
  multiplied out a float, as in (X - 3.0) / 5, a value within rounding of the jump is put on it.
  So is one beside a computed mean: that of a Poisson variable may come out as 2.9999999999999996.
- A product with an indicator is zero where the indicator is, even if the rest is undefined there.
- Functions whose namesake in scipy has another domain or meaning are replaced.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence, Set
from functools import cached_property, lru_cache, partial, reduce

import numpy as np
import sympy
from scipy import special
from sympy.core.function import Application
from sympy.printing.numpy import SciPyPrinter

from ecf._checks import EPSILON, Array

from .conditions import Indicator
from .holes import poles, with_holes_filled
from .observation import observations
from .roughness import is_jump

Inputs = Sequence[Array | float] | Array

_IN_A_PRODUCT = 2  # roundings
_IN_A_MEAN = 16

_UNSUPPORTED = (NameError, NotImplementedError, TypeError)
# Parts that are not numbers at each point: scipy would take an array of points for one number.
_NOT_POINTWISE = (sympy.Derivative, sympy.Subs, sympy.Integral, sympy.Limit)


class Vectorized:
    """Expressions in X, Y and some parameters as one numpy function, compiled on first use."""

    def __init__(self, expressions: Sequence[sympy.Expr], parameters: Sequence[sympy.Symbol]):
        self.expressions = tuple(expressions)
        self.parameters = tuple(parameters)
        self._whole = sympy.Tuple(*expressions)
        self.observed = sorted(observations(self._whole), key=str)
        self._places = [(symbol.is_copy, symbol.position) for symbol in self.observed]
        self._inputs = (*self.observed, *parameters)
        self._poles = poles(self._whole)
        # Arithmetic keeps real arrays real; some of scipy's functions do not.
        self._may_be_complex = self._whole.has(Application, sympy.I)

    def __call__(self, parameters: Inputs, x: Inputs = (), y: Inputs = ()) -> list[Array]:
        """Each expression's values, NaN where it is not real. A constant comes as a number.

        `x` and `y` hold an array for each component of X and of Y.
        """
        inputs = [*self._observed_in(x, y), *parameters] if self._places else parameters
        try:
            values = self._function(*inputs)
            # Limits take sympy a while, so they wait until a point lies on a pole.
            if self._poles and self._meets_a_pole(values, inputs):
                filled = with_holes_filled(self._whole).args
                values = _compiled(self._inputs, filled)(*inputs)
        except _UNSUPPORTED:
            raise self._refusal() from None
        return list(map(_real, values)) if self._may_be_complex else values

    def _observed_in(self, x: Inputs, y: Inputs) -> Inputs:
        observed = [y[k] if is_copy else x[k] for is_copy, k in self._places]
        return np.broadcast_arrays(*observed) if len(y) else observed

    def _meets_a_pole(self, values: list[Array], inputs: Inputs) -> bool:
        if not any(np.isnan(array).any() for array in values):
            return False
        distances = _compiled(self._inputs, self._poles)(*inputs)
        return any(np.any(distance == 0) for distance in distances)

    @cached_property
    def _function(self) -> Callable[..., list[Array]]:
        if any(part.free_symbols for part in self._whole.atoms(*_NOT_POINTWISE)):
            raise self._refusal()
        return _compiled(self._inputs, self.expressions)

    def _refusal(self) -> TypeError:
        used = {type(part) for part in self._whole.atoms(Application, sympy.Integral, sympy.Limit)}
        names = ", ".join(sorted(kind.__name__ for kind in used - {Indicator, sympy.DiracDelta}))
        among = f" (among: {names})" if names else ""
        return TypeError(
            f"T uses a function that cannot be evaluated or differentiated{among}. "
            "Write it with elementary or special functions, and conditions such as X > 2."
        )


def _real(values: Array) -> Array:
    if isinstance(values, complex) or (isinstance(values, np.ndarray) and values.dtype.kind == "c"):
        return np.where(values.imag == 0, values.real, np.nan)
    return values


class Apart(sympy.Function):
    """A number that sympy does not add to others, so that the size of each stays in view."""

    is_real = True


# Unknown to sympy, which therefore cannot rearrange them.
_divide = sympy.Function("divide")
_power = sympy.Function("power")
_tidy_sum = sympy.Function("tidy_sum")


def integer_power(base: Array, exponent: int) -> Array:
    """By repeated squaring: many times faster than numpy's general power."""
    if exponent == 1:
        return base
    half = integer_power(base * base, exponent // 2)
    return half * base if exponent % 2 else half


def _sum_or_whole_number(roundings: int, *terms: Array) -> Array:
    """The sum, or the whole number that lies within so many roundings of its terms."""
    total = sum(terms[1:], start=terms[0])
    whole = np.rint(total)
    return np.where(abs(total - whole) <= roundings * EPSILON * sum(map(abs, terms)), whole, total)


def _binomial(n: Array, k: Array) -> Array:
    """scipy's is NaN at a negative whole n, where C(n, k) = (-1)**k C(k - n - 1, k)."""
    is_reflected = (n < 0) & (n % 1 == 0) & (k >= 0) & (k % 1 == 0)
    reflected = (1 - 2 * (k % 2)) * special.binom(k - n - 1, k)
    return np.where(is_reflected, reflected, special.binom(n, k))


# By the names of sympy's classes.
_OURS = {
    # Two arguments at a time. sympy stacks them, which fails for a number and an array.
    "Max": lambda *arguments: reduce(np.maximum, arguments),
    "Min": lambda *arguments: reduce(np.minimum, arguments),
    "And": lambda *arguments: reduce(np.logical_and, arguments),
    "Or": lambda *arguments: reduce(np.logical_or, arguments),
    # Zero, but undefined at 0, so that a kink at F is noticed.
    "DiracDelta": lambda x, order=0: np.where(x == 0, np.nan, 0.0),
    "binomial": _binomial,
    # At negative x, scipy's factorial is 0, and the next two drop an imaginary part.
    "factorial": lambda x: special.gamma(x + 1),
    "loggamma": lambda x: np.where(special.gammasgn(x) < 0, np.nan, special.gammaln(x)),
    "Ci": lambda x: np.where(x < 0, np.nan, special.sici(x)[1]),
    "euler": None,  # scipy's function of this name makes a table, so it is refused
    "Apart": float,
    "integer_power": integer_power,
    "tidy_sum": _sum_or_whole_number,
}


class _Printer(SciPyPrinter):
    """sympy calls the method `_print_Name` for each part of the class Name."""

    def _call(self, name: str, *arguments: sympy.Basic) -> str:
        return f"{name}({', '.join(map(self._print, arguments))})"

    def _print(self, part: sympy.Basic, **options: object) -> str:
        name = type(part).__name__
        if name in _OURS:
            return self._call(name, *part.args)
        return super()._print(part, **options)

    def _print_Float(self, number: sympy.Float) -> str:
        return repr(float(number))  # sympy's own form drops the last two digits

    def _print_Integer(self, number: sympy.Integer) -> str:
        return str(number) if abs(number) < 2**31 else repr(float(number))  # ints can overflow

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and 2 < power.exp <= 32:  # a matter of speed alone
            return self._call("integer_power", *power.args)
        if power.base.is_number and power.base.is_negative:
            # Python would give a complex number, where numpy gives NaN.
            return self._call("float_power", *power.args)
        return super()._print_Pow(power, rational=rational)

    def _print_ComplexInfinity(self, _: sympy.Expr) -> str:
        return self._print(sympy.nan)

    _print_Indicator = SciPyPrinter._print_Piecewise


def _as_indicator(*pieces: sympy.Tuple) -> sympy.Expr:
    """Once X is renamed, only that kind of Piecewise keeps its conditions as they were written."""
    return Indicator(*pieces, (sympy.nan, True))


def _guarded(expression: sympy.Basic) -> sympy.Basic:
    """Turn indicator(c) * f into "f where c holds, else 0"."""
    if not expression.has(Indicator):
        return expression
    if expression.is_Mul:
        for i, factor in enumerate(expression.args):
            if isinstance(factor, Indicator) and factor.is_zero_or_one:
                rest = sympy.Mul(*expression.args[:i], *expression.args[i + 1 :])
                return Indicator((_guarded(rest), factor.args[0].cond), (0, True))
    return expression.func(*map(_guarded, expression.args))


def _exact(jump: sympy.Basic, parameters: Set[sympy.Symbol]) -> sympy.Basic:
    """A condition or a step, with its arguments as a user wrote them."""
    numbers = jump.atoms(sympy.Float)
    has_mean = bool(jump.free_symbols & parameters) or any(map(_is_computed, numbers))
    if jump.is_Relational and (has_mean or any(map(_may_be_multiplied_out, jump.args))):
        roundings = _IN_A_MEAN if has_mean else _IN_A_PRODUCT
        return jump.func(_tidied(roundings, jump.lhs, -jump.rhs), 0, evaluate=False)
    arguments = [_tidied(_IN_A_MEAN, part) if has_mean else _as_written(part) for part in jump.args]
    return jump.func(*arguments, evaluate=False)


def _is_computed(number: sympy.Float) -> bool:
    return number._prec > 53  # bits: see `as_sympy`


def _tidied(roundings: int, *sums: sympy.Basic) -> sympy.Basic:
    terms = [term for each in sums for term in sympy.Add.make_args(each)]
    return _tidy_sum(roundings, *map(_as_written, terms))


def _may_be_multiplied_out(expression: sympy.Basic) -> bool:
    """As X / 5 - 0.6000000000000001 is, from (X - 3.0) / 5. The user's form is then lost."""
    if not (expression.is_Add and expression.has(sympy.Float)):
        return False
    factors = [term.as_coeff_Mul()[0] for term in expression.args if term.free_symbols]
    return all(abs(factor) != 1 for factor in factors)


def _as_written(expression: sympy.Basic) -> sympy.Basic:
    """Divide last, as in (X - 1) / 10, which sympy has made X * (1/10) - 1/10."""
    if expression.is_Atom:
        return expression
    if _may_be_multiplied_out(expression):
        return _tidied(_IN_A_PRODUCT, expression)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 2:
        return _power(_as_written(expression.base), expression.exp)
    if not (expression.is_Add or expression.is_Mul):
        return expression.func(*map(_as_written, expression.args))
    above: dict[sympy.Expr, list[sympy.Expr]] = defaultdict(list)  # numerators by denominator
    for term in sympy.Add.make_args(expression):
        numerator, denominator = sympy.fraction(term)
        factors = map(_as_written, sympy.Mul.make_args(numerator))
        above[denominator].append(sympy.Mul(*factors))
    whole = above.pop(sympy.S.One, [])
    quotients = [_divide(sympy.Add(*terms), _as_written(below)) for below, terms in above.items()]
    return sympy.Add(*whole, *quotients)


@lru_cache(maxsize=256)
def _compiled(
    inputs: tuple[sympy.Symbol, ...], expressions: tuple[sympy.Expr, ...]
) -> Callable[..., list[Array]]:
    """A function of one array for each input, that gives a list with each expression's value."""
    plain = {symbol: sympy.Symbol(f"v{i}", real=True) for i, symbol in enumerate(inputs)}
    kept = [sympy.sympify(each).replace(sympy.Piecewise, _as_indicator) for each in expressions]
    renamed = [expression.xreplace(plain) for expression in kept]
    parameters = {plain[symbol] for symbol in inputs if not observations(symbol)}
    exact = partial(_exact, parameters=parameters)
    mended = [_guarded(expression).replace(is_jump, exact) for expression in renamed]
    settings = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}
    return sympy.lambdify(
        list(plain.values()),
        mended,
        [_OURS, "scipy", "numpy"],
        printer=_Printer(settings),
        cse=len(mended) > 4,  # for a few, finding their common parts takes longer than it saves
        docstring_limit=0,
    )
