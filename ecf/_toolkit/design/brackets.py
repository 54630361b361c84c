"""The square brackets of `ecf.brackets`, integrated over the engine's points.

Each distribution is a set of points with masses, so the integrand is a table with an axis for each
distinct subscript and an axis of points for each digit. [1,2^2,12]_ij has the axes (i, j, x1, x2).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha1
from itertools import combinations_with_replacement, permutations
from math import comb, prod
from string import ascii_lowercase
from typing import Any, NamedTuple, TypeVar

import numpy as np
import sympy
from scipy.linalg import qr, solve_triangular

from ecf import brackets
from ecf._caching import cached_method
from ecf._checks import Array, as_count, quietly
from ecf._toolkit.distributions.grids import is_continuous
from ecf._toolkit.distributions.integration import Fitted, expand_at, standardized
from ecf._toolkit.distributions.rules import Rule, stacked
from ecf._toolkit.engine.contraction import MAX_ORDER
from ecf._toolkit.engine.faults import OutOfReach, check_limit
from ecf.brackets import CURLY, MAX_TABLE, Name, read, uses
from ecf.designs import Design
from ecf.functionals import as_single_sample, is_function_of_means

from .arrays import as_design, for_engine, layout_of
from .coefficients import is_for_engine
from .derivatives import derivative_at

Subscripts = str | tuple[int, ...]  # letters, or the observations that are picked
Values = TypeVar("Values", Array, float)

MAX_OBSERVATIONS = 1000
_MOST_CURLY_DIGITS = 4
_MOST_LOST = 1e-9  # of a moment, when the points are thinned


class _BracketNeeds(NamedTuple):
    """What a bracket needs of the expansion."""

    order: int  # whose moments the points must keep
    degree: int  # of its highest derivative


class Brackets(brackets.Brackets):
    """The square and curly brackets of Section 2 of the paper, by name.

    A name lists von Mises derivatives by their arguments: ``"1,2^2,12"`` is
    T(x1) T(x2)**2 T(x1, x2). Each digit is integrated against the distribution of its subscript.
    This does all that `ecf.brackets.Brackets` does, and also takes roots, kernels and hard
    distributions.

    Parameters
    ----------
    T : functional
        Without strata. A kernel functional needs discrete distributions.
    design : Design
        Of at most 1,000 observations for a root or a kernel. A bracket whose table has more than
        20 million entries is refused.

    Examples
    --------
    >>> import ecf
    >>> pair = [ecf.Discrete([0, 2]), ecf.Discrete([0, 4], [0.25, 0.75])]
    >>> b = ecf.Brackets(ecf.variance, ecf.Design(pair, weights=[3, 1]))
    >>> b.square("1,12").round(9)
    array([[ -0.5,   1.5],
           [  7.5, -22.5]])
    >>> print(round(b.curly("1^2"), 9), round(b.coefficients()[2, 1], 9))
    1.5 1.5
    """

    def __init__(self, T: sympy.Expr, design: Design):
        n = as_count(as_design(design).n, "the number of observations for Brackets", 1, MAX_TABLE)
        self._has_engine = is_for_engine(T, design, is_past_its_limit=n > MAX_OBSERVATIONS)
        if not self._has_engine:
            super().__init__(T, design)
            return
        as_count(n, "the number of observations for Brackets", 1, MAX_OBSERVATIONS)
        self._T = as_single_sample(for_engine(T, design))
        self._design = design
        self._layout = replace(layout_of(design), keeps_each_observation=True)
        at_F = self._fitted(_BracketNeeds(order=0, degree=0)).expansion
        self._value = float(at_F.value()[0])
        if at_F.program.has_kernel and any(map(is_continuous, self._layout.families)):
            raise ValueError(
                "design must have discrete distributions for the brackets of a kernel functional; "
                "ecf.coefficients takes continuous ones too"
            )

    @quietly()
    def square(self, name: str, subscripts: str | Sequence[int] | None = None) -> Any:
        """A square bracket with subscripts, such as [1,12]_ij.

        Parameters
        ----------
        name : str
        subscripts : str or sequence of int, optional
            One for each digit. Letters, as in ``"ji"`` or ``"ijj"``, range over the observations;
            integers, counted from 0, pick one each. The default is distinct letters in order.

        Returns
        -------
        ndarray or float
            One axis for each distinct letter, in alphabetical order.
        """
        if subscripts is None or isinstance(subscripts, str):
            return _finite(name, super().square(name, subscripts))
        listed = subscripts if np.iterable(subscripts) else [subscripts]
        picks = tuple(as_count(i, "a subscript", 0, self._design.n - 1) for i in listed)
        count = len(uses(read(name)))
        if len(picks) != count:
            raise ValueError(f"subscripts must be {count} letters or integers; got {subscripts!r}")
        return _finite(name, self._integrate(read(name), picks).item())

    @quietly()
    def total(self, name: str) -> float:
        """A square bracket without subscripts, [S]: the mean of w_i**lambda_1 ... [S]_ij..."""
        return _finite(name, super().total(name))

    @quietly()
    def curly(self, name: str) -> float:
        """A curly bracket of the paper, such as {1,2,13,23}, or {1^r} for any r.

        The order of the derivatives, and the numbering of the digits, do not matter.
        """
        return _finite(name, super().curly(_as_in_paper(name)))

    @cached_method
    def _integrate(self, name: Name, subscripts: Subscripts) -> Array:
        """By the engine or, past its limits, by the paper's sums over features."""
        try:
            if self._has_engine:
                return self._over_points(name, subscripts)
        except OutOfReach as refusal:
            if refusal.highest_order is not None or not is_function_of_means(self._T):
                raise
        if isinstance(subscripts, str):
            return super()._integrate(name, subscripts)
        # Each distinct pick becomes a letter, of which one entry is kept.
        picks = sorted(set(subscripts))
        letters = "".join(ascii_lowercase[picks.index(pick)] for pick in subscripts)
        return np.asarray(super()._integrate(name, letters)[tuple(picks)])

    def _over_points(self, name: Name, subscripts: Subscripts) -> Array:
        needs = _needs_of(name)
        rules = [self._along_axes(name, subscripts, digit) for digit in range(len(subscripts))]
        dF = [rule.masses for rule in rules]
        size = prod(map(max, zip(*(mass.shape for mass in dF))))
        if size > MAX_TABLE:
            raise OutOfReach(
                f"this bracket needs a table of {size:,} entries, past the limit of "
                f"{MAX_TABLE:,}. Use fewer observations or points, or ecf.coefficients."
            )
        table = np.asarray(prod(dF))
        for digits, power in Counter(name).items():
            points = [rules[digit].points for digit in digits]
            table = table * derivative_at(self._fitted(needs), points) ** power
        return table.sum(axis=tuple(range(-len(dF), 0)))  # over the points of every digit

    def _along_axes(self, name: Name, subscripts: Subscripts, digit: int) -> Rule:
        """A digit's points and masses, along the axis of its subscript and an axis of its own."""
        points, masses, _ = self._rule(_needs_of(name), uses(name)[digit])
        subscript = subscripts[digit]
        if isinstance(subscript, int):
            points = points[:, [subscript]]
            masses = masses[[subscript]]
        distinct = sorted(set(subscripts), key=str)
        shape = [1] * (len(distinct) + len(subscripts))
        shape[distinct.index(subscript)] = masses.shape[0]
        shape[len(distinct) + digit] = masses.shape[1]
        return Rule(points=points.reshape(len(points), *shape), masses=masses.reshape(shape))

    def __repr__(self) -> str:
        return f"Brackets({self._T}, {self._design})"

    @cached_method
    def _fitted(self, needs: _BracketNeeds) -> Fitted:
        return expand_at(self._layout, (self._T,), needs.order, needs.degree)[0]

    @cached_method
    def _rule(self, needs: _BracketNeeds, times: int) -> Rule:
        """That of each observation in turn, for a digit that occurs so many times."""
        fitted = self._fitted(needs)
        rules = []
        thinned: dict[bytes, Rule] = {}  # observations often share a distribution
        for block in fitted.measure.blocks:
            *components, masses = np.broadcast_arrays(*block.x, block.probability)
            dists = range(masses.shape[1]) if block.pick is None else block.pick
            for dist in dists:
                has_mass = masses[0, dist] != 0
                x = np.array([component[0, dist, has_mass] for component in components])
                mass = masses[0, dist, has_mass]
                key = sha1(x.tobytes() + mass.tobytes()).digest()
                if key not in thinned:
                    x, mass = _thinned(fitted, x, mass, times)
                    thinned[key] = Rule(points=x[:, None], masses=mass[None])
                rules.append(thinned[key])
        return stacked([rules[dist] for dist in fitted.rows.argsort()])


def _needs_of(name: Name) -> _BracketNeeds:
    """The bracket enters a_rj at order 2j - r + 1, so it needs only that order's moments."""
    degree = max(map(len, name))
    check_limit(degree, MAX_ORDER, "arguments of one derivative", "Use fewer")
    r = len(name)
    j = sum(uses(name)) - len(uses(name))
    for_coefficient = min(2 * j - r + 1, 3)
    for_one_digit = max(uses(name)) - 1
    return _BracketNeeds(order=max(for_coefficient, for_one_digit, 1), degree=degree)


def _as_in_paper(name: str) -> str:
    """The paper's spelling of a curly bracket, or the name as it is if there is none."""
    factors = read(name, "{}")
    is_power = set(factors) == {(0,)} and "," not in name
    if is_power or len(uses(factors)) > _MOST_CURLY_DIGITS:
        return name
    for known in CURLY:
        if _standard(factors) == _standard(read(known)):
            return known
    return name


def _standard(name: Name) -> list[list[int]]:
    """One spelling, whatever the order of the derivatives and the numbering of the digits."""
    numberings = permutations(range(len(uses(name))))
    return min(sorted(sorted(to[d] for d in digits) for digits in name) for to in numberings)


def _finite(name: str, values: Values) -> Values:
    if not np.isfinite(values).all():
        raise ValueError(f"the bracket {name!r} overflows; rescale the observations")
    return values


def _thinned(fitted: Fitted, x: Array, mass: Array, degree: int) -> tuple[Array, Array]:
    """A few of the points, with signed masses that keep the features' moments to a degree.

    A derivative is linear in the features of each argument, so no bracket is changed.
    """
    expansion = fitted.expansion
    features = list(expansion.program.features)
    if expansion.program.has_kernel or len(mass) <= comb(len(features) + degree, degree):
        return x, mass
    values = standardized(fitted.measure, expansion.bundled(features), x[:, None])[:, 0]
    centred = values - (values @ mass)[:, None]  # (features, points)
    rows = [np.ones(len(mass)), *_uncorrelated(centred, abs(mass))]
    # (moments, points): what each point adds to each moment, in units of that moment's size
    products = combinations_with_replacement(rows, degree)
    table = np.array([prod(factors, start=mass) for factors in products])
    size = abs(table).sum(1, keepdims=True)
    table /= np.where(size == 0, 1, size)
    # Pivoting picks points whose columns span the rest; multiples of them give the same row sums.
    triangle, kept = _spanning(table)
    multiples = solve_triangular(triangle[:, : len(kept)], triangle.sum(1))
    thin = multiples * mass[kept]

    # A feature with a huge moment can take the digits of another's.
    powers = centred**degree
    lost = abs(powers[:, kept] @ thin - powers @ mass)
    is_faithful = np.all(lost <= _MOST_LOST * abs(powers) @ abs(mass))
    return (x[:, kept], thin) if is_faithful else (x, mass)


def _uncorrelated(features: Array, mass: Array) -> Array:
    """A basis for centred features. Far from 0, X and X**2 are nearly the same one."""
    scaled = np.array([row / (abs(row) @ mass) for row in features if row.any()])
    if len(scaled) == 0:
        return scaled
    triangle, kept = _spanning((scaled * np.sqrt(mass)).T)
    return solve_triangular(triangle[:, : len(kept)], scaled[kept], trans="T")


def _spanning(table: Array) -> tuple[Array, Array]:
    """The triangle of a pivoted QR decomposition, and the columns that span the rest."""
    _, triangle, order = qr(table, mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(np.diag(triangle)) > 1e-13 * abs(triangle[0, 0]))
    return triangle[:rank], order[:rank]
