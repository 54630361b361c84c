"""What every design offers: averages over its observations, and so the value of a functional."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache

import sympy

from ._checks import Value
from ._expressions import DependsOnDesign, Expectation, Group, Held, Observation, inner_statistics
from ._results import as_sympy, check_poles, defined
from .distributions import Integrator
from .functionals import as_functional, is_function_of_means

Term = Callable[[Integrator], Value]  # something about F_i

BESIDE_A_ROOT = "T must not hold a root or a kernel beside a Studentized statistic"
_OTHER_DESIGNS = {
    "SymbolicDesign": "That gives formulas, through ecf.coefficients and ecf.expansion.",
    "SmoothDesign": "Use its .coefficients(T), which ecf.from_coefficients takes, or its .at(n).",
}


class AnyDesign(ABC):
    """A `Design` or a `SymbolicDesign`."""

    is_exact: bool  # whether averages are sympy expressions
    _size: int | sympy.Symbol  # n
    _dimension: int  # the number of components of an observation
    _labels: list[Hashable]  # of the strata; [None] if there are none
    _positive: Sequence[sympy.Symbol] = ()  # symbols whose sign sympy does not know

    @abstractmethod
    def average(self, term: Term, groups: Sequence[Group]) -> Value:
        """n**-1 times the sum of w_i**k term(F_i), with one factor w_i for each of k groups."""

    @abstractmethod
    def _share(self, group: Group) -> Value:
        """n**-1 times the sum of the weights, to the group's power, over the group's stratum."""

    def _mean(self, u: sympy.Expr, group: Group) -> Value:
        """The mean of u(X) under F."""
        return self.average(lambda F_i: F_i.mean(u), [group])

    def _gives_floats(self, T: sympy.Expr) -> bool:
        """Whether the coefficients of T are floats, and so are subject to rounding."""
        return not self.is_exact

    def _has_equal_weights(self, weighting: Hashable = 0) -> bool:
        """Weights that add to n are all 1 just when their squares add to n too."""
        return bool(self._share(Group(None, weighting, power=2)) - 1 == 0)


def checked(T: object, design: AnyDesign) -> sympy.Expr:
    """T, if it is a function of means of the design's observations."""
    if not isinstance(design, AnyDesign):
        raise not_a_design(design)
    functional = as_functional(T, symbols_allowed=design.is_exact)
    if not is_function_of_means(functional):
        raise ValueError(
            "T must be a function of moments or other means. A root or a kernel has no formula; "
            "for its numbers, give a Design of numbers to ecf.coefficients or ecf.expansion."
        )
    return written_out(functional, design)


def written_out(T: sympy.Expr, design: AnyDesign) -> sympy.Expr:
    """T, checked against a design, and with any sandwich variance as a function of means."""
    check_observations(T, design._dimension, design._labels, "the design")
    parts = T.atoms(DependsOnDesign)
    if parts and not is_function_of_means(T):
        raise ValueError(BESIDE_A_ROOT)
    return T.xreplace({part: part.at(design) for part in parts})


def not_a_design(given: object) -> TypeError:
    hint = _OTHER_DESIGNS.get(type(given).__name__, "For data, use ecf.infer.")
    return TypeError(
        "design must be an ecf.Design, as in ecf.Design(stats.gamma(3), n=20); "
        f"got {type(given).__name__}. {hint}"
    )


def check_observations(T: sympy.Expr, dimension: int, labels: list[Hashable], where: str) -> None:
    """Whether a design or some data have the components and the strata that T uses."""
    for x in _observations_in(T):
        if x.is_named:
            raise ValueError(f"T uses {x}, but {where} has no named columns; write X[0], X[1], ...")
        if x.component is None and dimension > 1:
            fault = f"T uses X as a number, but {where} has {dimension} components"
            raise ValueError(f"{fault}; write X[0], X[1], ...")
        if x.position >= dimension:
            raise ValueError(f"T uses {x}, but {where} has only {dimension} component(s)")
    for stratum in strata_of(T):
        if stratum not in labels:
            known = "no strata were given" if labels == [None] else f"the strata are {labels[:10]}"
            raise ValueError(f"T uses the stratum {stratum!r}, but {known}")


@lru_cache(maxsize=256)
def _observations_in(T: sympy.Expr) -> list[Observation]:
    """The last component first, since it says how many T needs."""
    return sorted(T.atoms(Observation), key=lambda x: (-x.position, x.name))


@lru_cache(maxsize=256)
def strata_of(T: sympy.Expr) -> list[Hashable]:
    """Those that T names."""
    return sorted({group.stratum for group in T.atoms(Group)} - {None}, key=repr)


def value_at(T: sympy.Expr, design: AnyDesign) -> sympy.Expr:
    """T with each mean replaced by its value at F, from the inside out."""
    if isinstance(T, Held):
        return defined(value_at(T.args[0], design))
    if isinstance(T, Expectation):
        integrand, group = T.args
        return as_sympy(design._mean(value_at(integrand, design), group))
    values = {S: value_at(S, design) for S in inner_statistics(T)}
    check_poles(T, values)
    return T.xreplace(values)
