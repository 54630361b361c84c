"""Designs: the distribution F_i and the weight w_i of each observation (Section 1).

The weights add to n. The weighted empirical distribution and its mean are

    F-hat(x) = n**-1 sum of w_i I(X_i <= x),        F(x) = n**-1 sum of w_i F_i(x).

Every number in the paper is an average n**-1 sum of w_i**k (something about F_i). The method
`average` takes it, and is all that the other modules need: a `Design` gives a number, and a
`SymbolicDesign` gives the paper's symbols W_r and M^k_rs....
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence, Sized
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.function import AppliedUndef

from ._averages import AnyDesign, Term, checked, value_at
from ._caching import cached_method
from ._checks import (
    MISSING,
    Array,
    Labels,
    Value,
    as_count,
    as_labels,
    as_numbers,
    check_indexes,
    check_totals,
    has_symbols,
)
from ._expressions import Group, Observation
from ._formulas import shortened
from ._results import as_result, exact, unless_rounding
from ._simulation import plugged_in, simulate
from ._stacks import is_distribution, labelled_parameters, read_distributions
from .distributions import AnyDistribution, Discrete, Integrator, Moments
from .functionals import as_functional
from .symbolic import SymbolicDesign

__all__ = ["Design", "SymbolicDesign", "chernoff_zacks_weights", "evaluate"]

Strata = ArrayLike | Sequence[Hashable]  # a label for each observation

_HOW_TO_CONTRAST = (
    "they are rescaled to add to n. Write a contrast as a difference of means within strata, "
    'E(X, "a") - E(X, "b"), or as E(X[0] * X[1]) under Independent(multipliers, distribution)'
)


def chernoff_zacks_weights(n: int) -> Array:
    """The weights 2i / (n + 1), i = 1, ..., n, for testing for a jump in the mean.

    Parameters
    ----------
    n : int

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import ecf
    >>> ecf.chernoff_zacks_weights(3)
    array([0.5, 1. , 1.5])
    """
    i = np.arange(1, as_count(n, "n") + 1)
    return 2 * i / (n + 1)


def rescaled(weights: ArrayLike | None, n: int, name: str = "weights") -> Array:
    """Checked weights that add to n. They cannot be written to."""
    if weights is None:
        return np.broadcast_to(1.0, n)
    w = as_numbers(weights, name)
    if w.shape != (n,):
        raise ValueError(f"{name} must have one entry for each of {n}; got shape {w.shape}")
    _check_total(w, name)
    if w.dtype != object:
        w = w / abs(w).max()  # so that their sum neither overflows nor underflows
    return np.broadcast_to(w * n / w.sum(), n)


def _check_total(w: Array, name: str) -> None:
    try:
        if not has_symbols(w):
            check_totals(w.astype(float), name)
    except ValueError as fault:
        raise ValueError(f"{fault}: {_HOW_TO_CONTRAST}") from None


class Design(AnyDesign):
    """Independent observations with known distributions and fixed weights.

    Parameters
    ----------
    distributions : distribution, or a sequence of them
        Each is a frozen scipy distribution (continuous, discrete or multivariate normal), one of
        the ``stats.Normal()`` kind, `Discrete`, `Moments` or `Independent`. One with array
        parameters stands for several. A single one serves every observation.
    weights : array_like, optional
        Rescaled to add to n. Zero and negative weights are allowed.
    n : int, optional
        The number of observations, when nothing else gives it.
    strata : array_like, optional
        A label for each observation, for use in ``E(..., stratum=label)``.
    laws : optional
        Another name for `distributions`.

    Attributes
    ----------
    n : int
    weights : ndarray
        As rescaled.

    Examples
    --------
    >>> import numpy as np, ecf
    >>> from scipy import stats
    >>> t = np.arange(1, 21) / 20
    >>> design = ecf.Design(stats.expon(scale=1 + t), weights=t)
    >>> design
    Design(n=20, 20 distinct distributions, W2=1.302, effective size 15.4)
    """

    def __init__(
        self,
        distributions: AnyDistribution | Sequence[AnyDistribution] = None,
        weights: ArrayLike | None = None,
        n: int | None = None,
        strata: Strata | None = None,
        *,
        laws: AnyDistribution | Sequence[AnyDistribution] = None,
    ):
        if (distributions is None) == (laws is None):
            raise TypeError("Design needs its distributions, given once: as distributions or laws")
        name = "distributions" if laws is None else "laws"
        given: Any = distributions if laws is None else laws
        is_sequence = _is_sequence(given)
        self._given = list(given) if is_sequence else [given]
        if not self._given:
            raise ValueError(f"{name} must not be empty; to repeat one, pass n or weights with it")

        # Inputs are paired by position, so any labels of theirs must agree.
        labelled = [(name, given)] if is_sequence else labelled_parameters(given, name)
        self._inputs = [*labelled, ("weights", weights), ("strata", strata)]
        check_indexes(self._inputs, 0)

        names = [f"{name}[{k}]" for k in range(len(self._given))] if is_sequence else [name]
        self._stacks = read_distributions(self._given, names)
        count = len(self._stacks.member)
        serves_all = count == 1 and not is_sequence
        self.n = _sample_size(n, None if serves_all else count, weights, strata)
        self._size = self.n
        self.weights = rescaled(weights, self.n)
        self._codes, self._labels = _as_strata(strata, self.n)
        self._dimension = self._stacks.stacks[0].dimension

        ours = [F for F in self._given if isinstance(F, Discrete | Moments)]
        numbers = [self.weights, *(array for F in ours for array in F._numbers)]
        are_all_ours = len(ours) == len(self._given)
        self._has_symbols = any(map(has_symbols, numbers))
        if self._has_symbols and not are_all_ours:
            raise ValueError(f"{name}: symbols go with Discrete and Moments only")
        has_vector_moments = any(isinstance(F, Moments) and F._is_vector for F in ours)
        holds_sympy = any(array.dtype == object for array in numbers)
        self.is_exact = are_all_ours and (holds_sympy or has_vector_moments)

    def _gives_floats(self, T: sympy.Expr) -> bool:
        if not self.is_exact:
            return True
        given = [value for F in self._given for array in F._numbers for value in array.flat]
        has_floats = any(exact(value).has(sympy.Float) for value in given)
        return has_floats and not (self._has_symbols or T.free_symbols or T.atoms(AppliedUndef))

    def W(self, r: int) -> Value:
        """W_r, the mean of the r-th powers of the weights."""
        r = as_count(r, "r", 0)
        return np.float64(1) if self._is_unweighted else (self.weights**r).sum() / self.n

    @property
    def _is_unweighted(self) -> bool:
        """Whether no weights were given. They are then one number, repeated by its strides."""
        return self.weights.strides == (0,) and self.weights.dtype != object

    @cached_property
    def _integrators(self) -> list[Integrator]:
        """One for each distinct distribution."""
        members = [stack.member(k) for stack in self._stacks.stacks for k in range(len(stack))]
        return [Integrator(member, self.is_exact) for member in members]

    @cached_property
    def _integrator_of(self) -> Array:
        """For each observation, the place of its distribution among the distinct ones."""
        stacks, stack_of, member_of = self._stacks
        starts = np.cumsum([0, *map(len, stacks)])
        return np.broadcast_to(starts[stack_of] + member_of, self.n)

    @property
    def F(self) -> list[Integrator]:
        """F_1, ..., F_n. Observations with the same distribution share its integrals."""
        return [self._integrators[k] for k in self._integrator_of]

    def average(self, term: Term, groups: Sequence[Group]) -> Value:
        """n**-1 times the sum of w_i**k term(F_i), with one factor w_i for each of k groups.

        A group says which weights a mean has. Without strata they are the design's own.
        """
        totals = zip(self._integrators, self._totals(tuple(groups)))
        terms = [total * term(F_i) / self.n for F_i, total in totals if total != 0]
        if self.is_exact:
            return shortened(sympy.Add(*terms))
        return unless_rounding(float(sum(terms)), size=sum(map(abs, terms)))

    @cached_method
    def _totals(self, groups: tuple[Group, ...]) -> Array:
        """For each distinct distribution, the sum of w_i**k over its observations."""
        products = np.asarray(prod(map(self._weights_of, groups)))
        totals = np.zeros(len(self._integrators), products.dtype)
        np.add.at(totals, self._integrator_of, products)
        return totals

    def _weights_of(self, group: Group) -> Array:
        """The weights in one mean, which add to n. Outside its stratum they are 0."""
        w = self._unscaled_weights(group)
        if group.stratum is None and group.power == 1:
            return w
        return rescaled(w, self.n, f"weights in stratum {group.stratum!r}")

    def _unscaled_weights(self, group: Group) -> Array:
        w = np.array(group.weighting) if group.weighting else self.weights
        w = _as_fractions(w) if self.is_exact else w.astype(float, copy=False)
        if group.power != 1:
            w = w**group.power
        if group.stratum is None:
            return w
        is_inside = self._codes == self._labels.index(group.stratum)
        return w * is_inside.astype(int)

    @cached_method
    def _share(self, group: Group) -> Value:
        is_plainly_one = group.power < 2 or (self._is_unweighted and not group.weighting)
        if group.stratum is None and is_plainly_one:
            return sympy.S.One
        share = self._unscaled_weights(group).sum() / self.n
        return shortened(share) if self.is_exact else float(share)

    def simulate(
        self,
        T: sympy.Expr | Sequence[sympy.Expr],
        size: int,
        *,
        rng: int | np.random.Generator | None = None,
        progress: bool | None = None,
    ) -> Array:
        """Draw values of the statistic T(F-hat).

        Parameters
        ----------
        T : functional, or a list of them
        size : int
            The number of samples.
        rng : int or numpy.random.Generator, optional
        progress : bool, optional
            Whether to show a progress bar on standard error. By default it appears in a
            terminal, after a few seconds.

        Returns
        -------
        ndarray
            Shape (size,), or (size, q) for q functionals. A sample at which T is not
            defined gives NaN, with a warning.

        Examples
        --------
        >>> import ecf
        >>> from scipy import stats
        >>> draws = ecf.Design(stats.expon(), n=5).simulate(ecf.mean, 10_000, rng=0)
        >>> print(round(draws.mean(), 1), round(draws.var(), 1))
        1.0 0.2
        """
        if self._has_symbols:
            raise ValueError("a simulation needs a design of numbers, and this one has symbols")
        size = as_count(size, "size", 0)
        generator = np.random.default_rng(rng)
        if isinstance(T, list | tuple):
            return simulate(self, T, size, generator, progress)
        return simulate(self, [T], size, generator, progress)[:, 0]

    def __repr__(self) -> str:
        distinct = sum(map(len, self._stacks.stacks))
        facts = [f"n={self.n}"]
        facts.append("one distribution" if distinct == 1 else f"{distinct} distinct distributions")
        if self._labels != [None]:
            facts.append(f"{len(self._labels)} strata")
        if has_symbols(self.weights):
            facts.append("symbolic weights")
        elif self._is_unweighted or np.ptp(self.weights) == 0:
            facts.append("equal weights")
        else:
            W_2 = float(self.W(2))
            facts.append(f"W2={W_2:.4g}, effective size {self.n / W_2:.1f}")
        return f"Design({', '.join(facts)})"


def _is_sequence(given: object) -> bool:
    return isinstance(given, Sized) and not isinstance(given, str) and not is_distribution(given)


def _sample_size(n: int | None, count: int | None, weights: object, strata: object) -> int:
    """`count` is the number of distributions, or None if one serves every observation."""
    if n is not None:
        n = as_count(n, "n")
        if count not in (None, n):
            raise ValueError(f"n is {n}, but {count} distributions were given")
        return n
    if count:
        return count
    for column in (weights, strata):
        if isinstance(column, Sized) and np.iterable(column) and len(column):
            return len(column)
    raise ValueError("one distribution does not give the sample size; pass n or weights")


def _as_strata(strata: Strata | None, n: int) -> Labels:
    if strata is None:
        return Labels(codes=np.broadcast_to(0, n), names=[None])
    labels = as_labels(strata, n, "strata")
    is_missing = labels.codes == MISSING
    if is_missing.any():
        raise ValueError(f"strata must not be missing; see position {is_missing.argmax()}")
    return labels._replace(codes=labels.codes.copy())


def _as_fractions(w: Array) -> Array:
    """Floats as the simple fractions that they stand for."""
    if w.dtype == object:
        return w
    fractions = {w_i: _as_fraction(w_i) for w_i in set(w)}
    return np.array([fractions[w_i] for w_i in w])


def _as_fraction(w_i: float) -> sympy.Rational:
    """A small weight needs a longer denominator to keep its digits."""
    fractions = (sympy.Rational(w_i).limit_denominator(1000**k) for k in itertools.count(3))
    return next(near for near in fractions if abs(near - w_i) <= 1e-13 * abs(w_i))


def evaluate(
    T: sympy.Expr,
    at: AnyDesign | ArrayLike,
    *,
    weights: ArrayLike | None = None,
    strata: Strata | None = None,
) -> Value:
    """T(F) at a design, or T(F-hat) at data, with any signed weights.

    Data are n numbers, n rows of components, or a tuple with an array for each component.
    If they or the weights hold sympy objects, the value is exact.

    Examples
    --------
    >>> from ecf import variance
    >>> print(evaluate(variance, [0, 4], weights=[3, 1]))
    3.0
    """
    if isinstance(at, AnyDesign):
        if weights is not None or strata is not None:
            raise ValueError("weights and strata go with data; a design has its own")
        return as_result(shortened(value_at(checked(T, at), at), at._positive), at.is_exact)

    # F-hat is the F of a design whose observations are certain.
    rows = _as_rows(T, at, [("weights", weights), ("strata", strata)])
    w = rescaled(weights, len(rows))
    if rows.dtype == object or w.dtype == object:
        return evaluate(T, Design([Discrete([row]) for row in rows], w, strata=strata))
    # For floats it is quicker to plug in all the rows at once.
    design = Design(Discrete(rows[:1]), weights, len(rows), strata)
    statistic = plugged_in(checked(T, design), design, slice(None))
    with np.errstate(all="ignore"):
        return as_result(statistic(rows.T[:, None])[0], is_exact=False)


def _as_rows(T: sympy.Expr, data: ArrayLike, others: list[tuple[str, object]]) -> Array:
    """Data as (observations, components)."""
    needed = components_of(T)
    if isinstance(data, tuple) and is_by_component(data, needed):
        check_indexes([(f"data[{k}]", column) for k, column in enumerate(data)] + others, 0)
        rows = as_numbers(data, "data").T
    else:
        check_indexes([("data", data), *others], 0)
        rows = as_numbers(data, "data")
    if rows.ndim not in (1, 2) or rows.size == 0:
        raise ValueError(f"data must be numbers or rows of them, and not empty; got {rows.shape}")
    rows = rows.reshape(len(rows), -1)
    check_spare_components(rows.shape[1], needed, len(rows))
    return rows


def components_of(T: sympy.Expr) -> int:
    """How many components of the observation a functional needs."""
    used = as_functional(T, symbols_allowed=True).atoms(Observation)
    return 1 + max((x.position for x in used), default=0)


def is_by_component(data: tuple[object, ...], needed: int) -> bool:
    """Whether a tuple holds an array for each component. It may instead hold many rows."""
    first = data[0] if data else None
    if not isinstance(first, Sized) or isinstance(first, str):
        return False
    return len(first) != needed or len(data) <= needed


def check_spare_components(components: int, needed: int, rows: int) -> None:
    """Many components that T does not use suggest that the data lie on their side."""
    if components > max(needed, rows):
        raise ValueError(
            f"data reads as {components} components, but T has {needed}. Put the components "
            "on the last axis of an array, or give one array for each as a tuple, (x, y)."
        )
