"""Samples from a design, and the statistic T(F-hat) at each."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ._averages import checked, value_at
from ._checks import EPSILON, Array, warn
from ._expressions import (
    Expectation,
    Group,
    Held,
    Vectorized,
    in_plain_functions,
    inner_statistics,
)
from .functionals import as_functional, is_function_of_means

if TYPE_CHECKING:
    from .designs import Design

AtSamples = Callable[[Array], Array]  # from (components, samples, rows) to a value for each sample

AT_ONCE = 2**19  # observations, so that a simulation needs little memory
_PATIENCE = 3.0  # seconds before a simulation shows its progress unasked


def simulate(
    design: "Design",
    functionals: Sequence[sympy.Expr],
    size: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Array:
    """Shape (size, functionals)."""
    batches = simulated_batches(design, functionals, size, rng, AT_ONCE)
    is_watched = sys.stderr is not None and (sys.stderr.isatty() if progress is None else progress)
    toolkit = _toolkit() if is_watched else None
    if toolkit:
        batches = toolkit.with_progress_bar(batches, size, delay=0 if progress else _PATIENCE)
    with np.errstate(all="ignore"):
        draws = np.concatenate([np.empty((0, len(functionals))), *batches])
    undefined = np.isnan(draws).any(axis=1).sum()
    if undefined:
        warn(f"T is not defined at {undefined} of {size} samples, which give NaN; try a larger n")
    return draws


def simulated_batches(
    design: "Design",
    functionals: Sequence[sympy.Expr],
    size: int,
    rng: np.random.Generator,
    at_once: int,
) -> Iterator[Array]:
    """Each is (samples, functionals), with NaN where one is not defined."""
    rows = np.flatnonzero(design.weights)
    statistics = [_at_samples(T, design, rows) for T in functionals]
    stride = max(1, at_once // len(rows))
    for start in range(0, size, stride):
        x = draw(design, rows, rng, min(stride, size - start))
        values = np.transpose([statistic(x) for statistic in statistics])
        yield np.where(np.isfinite(values), values, np.nan)


def draw(design: "Design", rows: Array, rng: np.random.Generator, count: int) -> Array:
    """Samples of some observations, as (components, count, rows). A stack is drawn at once."""
    stacks, stack_of, member_of = design._stacks
    stack_of = np.broadcast_to(stack_of, design.n)[rows]
    member_of = np.broadcast_to(member_of, design.n)[rows]
    x = np.empty((design._dimension, count, len(rows)))
    for k in np.unique(stack_of):
        at = np.flatnonzero(stack_of == k)
        if len(stacks[k]) == 1:
            drawn = stacks[k].draw(rng, count * len(at)).reshape(len(x), count, -1)
        else:
            drawn = stacks[k].take(member_of[at]).draw(rng, count)
        if len(at) == len(rows):
            return drawn.astype(float, copy=False)
        x[:, :, at] = drawn
    return x


def _at_samples(T: sympy.Expr, design: "Design", rows: Array) -> AtSamples:
    """The toolkit solves roots, sums kernels, and integrates harder true values."""
    T = as_functional(T)
    toolkit = None if is_function_of_means(T) and not T.has(Held) else _toolkit()
    if toolkit:
        return toolkit.at_samples(T, design, rows)
    T = checked(T, design)
    return plugged_in(T.xreplace({S: value_at(S, design) for S in T.atoms(Held)}), design, rows)


def _toolkit() -> ModuleType | None:
    """The one place where the paper's modules call upward. None if the toolkit is not there."""
    if find_spec("ecf._toolkit") is None:
        return None
    from ._toolkit.design import simulation

    return simulation


def plugged_in(T: sympy.Expr, design: "Design", rows: Array | slice) -> AtSamples:
    """A function of means, for samples of some of a design's observations."""
    weights = {group: design._weights_of(group)[rows] for group in T.atoms(Group)}
    masses = {group: np.asarray(w, float) / design.n for group, w in weights.items()}
    return partial(plug_in, T, masses)


def plug_in(T: sympy.Expr, masses: dict[Group, Array], x: Array) -> Array:
    """T(F-hat) for many samples. The axes of x are the component, the sample and i.

    `masses` holds the w_i / n of each group of observations that T averages over.
    """

    def values_of(expression: sympy.Expr, x: Array) -> Array:
        function, inner = _as_function(expression)
        return function([statistic(S) for S in inner], x)[0]

    @cache
    def statistic(S: sympy.Expr) -> Array:
        if not isinstance(S, Expectation):
            return values_of(S.args[0], x)
        integrand, group = S.args
        has_mass = masses[group] != 0  # the integrand need not be defined at the others
        kept = slice(None) if has_mass.all() else has_mass  # a slice makes no copy
        inside = x[..., kept]
        values = np.broadcast_to(values_of(integrand, inside), inside.shape[1:])
        return _weighted_mean(values, masses[group][kept])

    return np.broadcast_to(values_of(T, x), (x.shape[1], 1))[:, 0]


@lru_cache(maxsize=1024)
def _as_function(expression: sympy.Expr) -> tuple[Vectorized, list[sympy.Expr]]:
    """A numpy function of the statistics in an expression, and those statistics."""
    symbols = {S: sympy.Dummy(real=True) for S in inner_statistics(expression)}
    formula = in_plain_functions(expression.xreplace(symbols))
    return Vectorized([formula], list(symbols.values())), list(symbols)


def _weighted_mean(values: Array, masses: Array) -> Array:
    """Of each row. A sum about one of the values is exact for a constant, and loses no digits."""
    sizes = abs(masses)
    anchor = values[:, [sizes.argmax()]]
    excess = values - anchor
    mean = anchor + excess @ masses[:, None]
    size = abs(anchor) + np.abs(excess, out=excess) @ sizes[:, None]
    return np.where(abs(mean) < 4 * EPSILON * size, 0.0, mean)  # so that 1 / mean is undefined
