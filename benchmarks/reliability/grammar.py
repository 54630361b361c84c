"""Random statistics. Each is a text, such as "log(E(abs(X - 0.3)))", for ecf and numpy to read.

A rule is a template. Its numbers are taken from a pilot sample of the design, so that a threshold
lies among the observations, and a kink or a pole of T lies where some samples reach it.
"""

from typing import Any

import numpy as np
import sympy

import ecf

from .designs import Array, Generator, RandomDesign
from .in_numpy import FUNCTIONS, at_samples

# Functions of a component {x}. {z} is {x} in its own units, {a} < {b} are values that it takes,
# {h} is between a thousandth of its spread and the whole, and {k} is a frequency.
INTEGRANDS = {
    "power": ["{x}", "{x}", "{x}", "{x}**2", "({x} - {a})**2", "{z}**3"],
    "smooth": ["log({x})", "sqrt({x})", "exp({z} / 2)", "tanh({z})", "atan({x})", "xlogx({x})"],
    "nested": [
        "({x} - E({x}))**2",
        "({x} - E({x}))**2",
        "({x} - E({x}))**3",
        "xlogx({x} / E({x}))",
        "tanh({z} - E({z}))",
        "exp({z} * E(tanh({z})))",
    ],
    "kink": ["abs({x} - {a})", "Max({x} - {b}, 0)", "Min({x}, {b})", "abs(tanh({z}) - 0.3)"],
    "condition": [
        "{x} > {a}",
        "{x} <= {b}",
        "({x} >= {a}) & ({x} < {b})",
        "({x} == {a}) | ({x} > {b})",
        "Eq({x}, {a})",
        "{x} / 10 <= {a} / 10",
        "{x} * ({x} > {a})",
        "{z}**2 > 0.5",
        "abs({x} - {a}) < {h}",
        "Piecewise(({z}**2, {x} < {a}), (1 + {z}, True))",
        "floor({z})",
    ],
    "pole": ["1 / {x}", "1 / ({x} - {a})", "log(abs({x} - {b}))", "1 / (1 + {z}**2)"],
    "narrow kernel": ["exp(-(({x} - {a}) / {h})**2 / 2)", "1 / (1 + (({x} - {b}) / {h})**2)"],
    "oscillation": ["cos({k} * {z})", "sin({x})", "{z} * sin({k} * {z})"],
    "true value": [
        "({x} - true_value(E({x})))**2",
        "abs({x} - true_value(E({x})))",
        "{x} > true_value(E({x} * ({x} > {a})) / E({x} > {a}))",
    ],
}
_HOW_OFTEN = np.array([8, 4, 5, 2, 4, 1.5, 1.5, 1.5, 1.5]) / 29

# Functions of both components, {x} and {y}, which are {z} and {v} in their own units.
OF_PAIRS = [
    "{x} * {y}",
    "({x} - E({x})) * ({y} - E({y}))",
    "{z} > {v}",
    "abs({z} - {v})",
    "{z} * tanh({v})",
    "{y} * ({x} > {a})",
]

# Functions of the means {m} and {n}. Samples come near {c} and {d}, and {m} varies by about {s}.
OF_MEANS = {
    "plain": ["{m}", "{m}", "1e6 + 3 * {m}", "{m} - true_value({m})"],
    "smooth": ["log({m})", "sqrt({m})", "exp(({m} - {c}) / {s} / 3)", "{m} * {n}", "{m} - 2 * {n}"],
    "fold": ["{m}**2", "({m} - {c})**2", "cos(({m} - {c}) / {s})", "({m} - {c})**2 + {n}"],
    "kink": ["abs({m} - {c})", "Max({m}, {c})", "Min({m} - {c}, {n} - {d})"],
    "cut": ["atan2({m} - {c}, {n} - {d})", "Piecewise(({m}, {m} > {c}), ({m} - {s}, True))"],
    "pole": ["1 / {m}", "{m} / {n}", "{n} / ({m} - {c})"],
    "offset": ["E({x}**2) - E({x})**2", "sqrt(E({x}**2) - E({x})**2)"],
    "studentized": ["(E({x}) - true_value(E({x}))) / sqrt(E(({x} - E({x}))**2))"],
}
_HOW_OFTEN_OF_MEANS = np.array([9, 6, 3, 2, 1.5, 3, 0.7, 0.8]) / 26

_PILOT = 200  # samples
_ATTEMPTS = 2

IN_ECF: dict[str, Any] = {
    "E": ecf.E,
    "X": ecf.X,
    "true_value": ecf.true_value,
    "xlogx": lambda u: u * sympy.log(u),
    **{name: getattr(sympy, name) for name in FUNCTIONS if hasattr(sympy, name)},
}


def for_ecf(statistic: str) -> sympy.Expr:
    return eval(statistic, dict(IN_ECF))


def random_statistic(rng: Generator, design: RandomDesign) -> str:
    """One that is constant or mostly undefined is drawn again, but not for ever."""
    pilot = design.draw(rng, _PILOT)
    for _ in range(_ATTEMPTS):
        statistic = _any_statistic(rng, design, pilot)
        values = _defined_values(statistic, design, pilot)
        if len(values) > _PILOT / 2 and (np.ptp(values) or "true_value" in statistic):
            break
    return statistic


def _any_statistic(rng: Generator, design: RandomDesign, pilot: Array) -> str:
    first = _random_mean(rng, design, pilot)
    second = _random_mean(rng, design, pilot)
    centre, spread = _place(first, design, pilot)
    other_centre, other_spread = _place(second, design, pilot)
    rule = _pick(rng, OF_MEANS, _HOW_OFTEN_OF_MEANS)
    return rule.format(
        m=first,
        n=second,
        c=_near(centre + rng.uniform(-5, 5) * spread, spread),
        d=_near(other_centre + rng.uniform(-5, 5) * other_spread, other_spread),
        s=_rounded(spread),
        x="X" if len(pilot) == 1 else "X[0]",
    )


def _random_mean(rng: Generator, design: RandomDesign, pilot: Array) -> str:
    names = ["X"] if len(pilot) == 1 else ["X[0]", "X[1]"]
    order = rng.permutation(len(names))
    values = pilot[order[0]].ravel()
    fields = {
        "x": names[order[0]],
        "y": names[order[-1]],
        "z": _in_own_units(names[order[0]], values),
        "v": _in_own_units(names[order[-1]], pilot[order[-1]]),
        "h": _rounded(_spread(values) * 10 ** rng.uniform(-3, 0)),
        "k": _rounded(10 ** rng.uniform(0, 1.6)),
    }
    for name, value in zip("ab", np.sort(rng.choice(values, 2))):
        is_atom = np.count_nonzero(values == value) > 1
        fields[name] = f"({value})" if is_atom else _near(value, _spread(values))
    is_of_pair = len(names) > 1 and rng.random() < 0.5
    rule = str(rng.choice(OF_PAIRS)) if is_of_pair else _pick(rng, INTEGRANDS, _HOW_OFTEN)
    stratum = rng.choice(["", ", 'a'", ", 'b'"]) if design.has_strata else ""
    return f"E({rule.format(**fields)}{stratum})"


def _pick(rng: Generator, rules: dict[str, list[str]], how_often: Array) -> str:
    kind = rng.choice(list(rules), p=how_often)
    return str(rng.choice(rules[kind]))


def _defined_values(statistic: str, design: RandomDesign, pilot: Array) -> Array:
    """Each sample's own value stands in for a true value."""
    values = at_samples(statistic.replace("true_value", ""), design, pilot)
    return values[np.isfinite(values)]


def _place(mean: str, design: RandomDesign, pilot: Array) -> tuple[float, float]:
    """Roughly, the centre and the spread of a statistic."""
    values = _defined_values(mean, design, pilot)
    return (np.median(values), _spread(values)) if len(values) else (0, 1)


def _spread(values: Array) -> float:
    low, high = np.quantile(values, [0.16, 0.84])
    return float((high - low) / 2 or values.std() or 1)


def _in_own_units(name: str, values: Array) -> str:
    spread = _spread(values)
    return f"(({name} - {_near(np.median(values), spread)}) / {_rounded(spread)})"


def _near(value: float, spread: float) -> str:
    """To a hundredth of the spread, or so."""
    return f"({round(float(value), 2 - int(np.floor(np.log10(spread))))})"


def _rounded(value: float) -> str:
    return f"{value:.2g}"
