"""The right answers, in bare numpy: a statistic's text is run on arrays. Nothing here uses ecf."""

import ast
from collections.abc import Callable
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .designs import REACH, Array, Finite, Generator, RandomDesign

GRID_POINTS = 2**14  # for each distribution: their step is a thousandth of its spread
GRIDS = 4  # shifted at random, so that their differences show their error
VARIATES = 1_500_000  # for one simulation
MOST_SAMPLES = 100_000
FEWEST_SAMPLES = 10_000

Mean = Callable[..., Array]


def _piecewise(first: tuple[Array, Array], otherwise: tuple[Array, bool]) -> Array:
    value, condition = first
    return np.where(condition, value, otherwise[0])


@np.vectorize
def _without_last_digits(value: float) -> float:
    """So that a true value which is one of a distribution's points equals it."""
    return float(f"{value:.14g}")


FUNCTIONS: dict[str, Any] = {
    "true_value": _without_last_digits,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "Max": np.maximum,
    "Min": np.minimum,
    "Eq": np.equal,
    "Piecewise": _piecewise,
    "xlogx": lambda u: special.xlogy(u, u),
    **{name: getattr(np, name) for name in ["log", "sqrt", "exp", "tanh", "cos", "sin", "floor"]},
}


def _run(statistic: str, x: Array, mean: Mean) -> Array:
    with np.errstate(all="ignore"):
        return eval(statistic, {**FUNCTIONS, "X": x[0] if len(x) == 1 else x, "E": mean})


def _masses(weights: Array, strata: Array, stratum: str | None) -> Array:
    inside = weights if stratum is None else weights * (strata == stratum)
    return inside / inside.sum()


def at_samples(statistic: str, design: RandomDesign, x: Array, wobble: Array | int = 1) -> Array:
    """T(F-hat), NaN where it is not defined. x is (components, samples, n)."""

    def mean(g: Array, stratum: str | None = None) -> Array:
        masses = _masses(design.weights, design.strata, stratum)
        inside = g if masses.all() else g[:, masses != 0]
        # The mean of equal values is that value, so that their variance is 0 and has a root.
        are_equal = (inside == inside[:, :1]).all(1, keepdims=True)
        return np.where(are_equal, inside[:, :1], inside @ masses[masses != 0, None]) * wobble

    values = _run(statistic, x, mean)[:, 0]
    return np.where(np.isfinite(values), values, np.nan)


class Population(NamedTuple):
    """F as weighted points. A cell is the observations of one distribution and stratum."""

    x: Array
    probability: Array  # within the cell
    cell: Array
    stratum: Array
    weight: Array  # of the cell: the sum of its w_i / n
    squared_weight: Array  # the sum of its w_i**2 / n
    score: Array

    def masses(self, stratum: str | None) -> Array:
        return _masses(self.probability * self.weight, self.stratum, stratum)

    def value(self, statistic: str) -> float:
        """T(F)."""
        return float(_run(statistic, self.x, lambda g, stratum=None: g @ self.masses(stratum)))

    def variance(self, statistic: str, rng: Generator) -> float:
        """a21. The influence function adds up each E's integrand, times T's slope in that E."""
        means: list[tuple[Array, str | None]] = []

        def noted(g: Array, stratum: str | None = None) -> Array:
            means.append((g, stratum))
            return g @ self.masses(stratum)

        value = _run(statistic, self.x, noted)
        influence = np.zeros(len(self.cell))
        for k, (g, stratum) in enumerate(means):
            masses = self.masses(stratum)
            step = rng.uniform(1e-5, 1e-4) * abs(g - g @ masses) @ abs(masses)
            if 0 < step < 1e-14 * abs(value):
                return np.nan  # T cannot show so small a step
            if step > 0:
                rise = self._rise(statistic, k, step)
                if abs(self._rise(statistic, k, step / 10)) > abs(rise) + 1e-6 * (abs(value) + 1):
                    return np.nan  # the step has crossed a pole
                in_group = masses / (self.probability * self.weight)
                influence += rise / (2 * step) * (g - g @ masses) * in_group
        centred = influence - np.bincount(self.cell, influence * self.probability)[self.cell]
        return float(centred**2 @ (self.probability * self.squared_weight))

    def _rise(self, statistic: str, k: int, step: float) -> float:
        return self._nudged(statistic, k, step) - self._nudged(statistic, k, -step)

    def _nudged(self, statistic: str, k: int, step: float) -> float:
        """T(F), with a step added to its k-th mean."""
        places = iter(range(-k, 1000))

        def mean(g: Array, stratum: str | None = None) -> Array:
            return g @ self.masses(stratum) + step * (next(places) == 0)

        return float(_run(statistic, self.x, mean))

    def without_far_tails(self) -> "Population":
        is_near = self.score < REACH - 1
        return Population(*(column[..., is_near] for column in self))


def population(design: RandomDesign, rng: Generator, points: int = GRID_POINTS) -> Population:
    seed = rng.integers(2**32)  # one for all, so that each is the finer in the same component
    grids = [member.grid(points, np.random.default_rng(seed)) for member in design.members]
    strata = design.strata if design.has_strata else np.full(design.n, "a")
    cells = []
    for k, stratum in product(range(len(grids)), "ab"):
        w = design.weights[(design.member_of == k) & (strata == stratum)]
        if w.any():
            x, mass, score = grids[k]
            constants = len(cells), stratum, w.sum() / design.n, (w**2).sum() / design.n
            cells.append([x, mass, *(np.full(len(mass), c) for c in constants), score])
    return Population(*(np.concatenate(column, -1) for column in zip(*cells)))


class Estimate(NamedTuple):
    value: float
    error: float  # infinite if nothing is known


def on_grids(populations: list[Population], find: Callable[[Population], float]) -> Estimate:
    """A number at F. The far tails may hold much more than the grids see of them."""
    with np.errstate(all="ignore"):
        values = np.array([find(each) for each in populations])
        from_far_tails = abs(find(populations[0].without_far_tails()) - values[0])
        error = 5 * np.ptp(values) + 1000 * from_far_tails
    return Estimate(values.mean(), error if np.isfinite(error) else np.inf)


def with_true_values(statistic: str, populations: list[Population]) -> str:
    """The text, with a number for each true_value(...)."""

    class Replacer(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            self.generic_visit(call)
            if ast.unparse(call.func) != "true_value":
                return call
            # Some grids are coarse in the component that matters, and the median leaves them out.
            value = np.median([each.value(ast.unparse(call.args[0])) for each in populations])
            return ast.parse(f"float('{_without_last_digits(value)}')", mode="eval").body

    return ast.unparse(Replacer().visit(ast.parse(statistic)))


class Outcomes(NamedTuple):
    """The distribution of T(F-hat), where it is defined."""

    values: Array  # in order
    cumulative: Array  # 0, and then the probability up to each
    undefined: float  # the probability of the rest
    size: float  # of the simulation; infinite if every outcome is listed

    def cdf(self, x: Array) -> Array:
        return self.cumulative[np.searchsorted(self.values, x, "right")]

    def ppf(self, p: Array) -> Array:
        return self.values[np.searchsorted(self.cumulative[1:], p).clip(max=len(self.values) - 1)]


def outcomes(statistic: str, design: RandomDesign, rng: Generator) -> Outcomes:
    """By enumeration if there are few, and otherwise by simulation."""
    members = [design.members[k] for k in design.member_of]
    counts = [len(each.points) if isinstance(each, Finite) else np.inf for each in members]
    size = np.inf
    if prod(map(float, counts)) <= MOST_SAMPLES:
        x, masses = _every_sample(members)
    else:
        size = np.clip(VARIATES // design.n, FEWEST_SAMPLES, MOST_SAMPLES)
        x = design.draw(rng, size)
        masses = np.full(size, 1 / size)
    values = at_samples(statistic, design, x)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    cumulative = np.cumsum([0, *masses[order]])
    defined = cumulative[-1]
    return Outcomes(values[order], cumulative / (defined or 1), 1 - defined, size * defined)


def _every_sample(members: list[Any]) -> tuple[Array, Array]:
    def combinations(columns: list[list[float]]) -> Array:
        return np.reshape(np.meshgrid(*columns, indexing="ij"), (len(columns), -1)).T

    x = combinations([each.points for each in members])
    return x[None], combinations([each.probabilities for each in members]).prod(1)
