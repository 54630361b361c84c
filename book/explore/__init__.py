"""Three figures with controls. Every state is computed here, and figure.js only draws it."""

from __future__ import annotations

import json
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache, partial
from html import escape
from pathlib import Path

import numpy as np
import sympy
from IPython.display import HTML, display
from scipy import special, stats

import typeset  # noqa: F401  It shows the captions in JupyterLab.
from ecf import functionals
from ecf.brackets import Brackets, cumulant_coefficients
from ecf.cumulants import Coefficients, coefficients
from ecf.designs import Design
from ecf.distributions import Discrete
from ecf.series import Series, from_coefficients

from .exact import WeightedVariance

POINTS = 161  # on a curve
FINE_POINTS = 4001  # on which a largest error is sought
DECIMALS = 4
N = 40  # repairs in the running example
TIMES = np.arange(1, N + 1) / N

SIZES = (
    *(2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50),
    *(70, 100, 120, 150, 180, 200, 250, 300, 400),
)
SKEWNESSES = (0.5, 1, 1.5, 2, 2.5)
ORDERS = (1, 2, 3, 4)
STANDARD_RANGE = (-3.5, 4.5)
SMALL_ERROR = 0.01

DRIFTS = (0, 1, 2, 3, 5, 7, 10)
WEIGHTS = {"equal": 0, "i": 1, "i²": 2}  # powers of i

MEANINGS = {
    (2, 1): "leading variance",
    (1, 1): "leading bias",
    (3, 2): "third cumulant",
    (2, 2): "correction to the variance",
    (4, 3): "fourth cumulant",
    (1, 2): "correction to the bias",
}
STATISTICS = {
    "mean": functionals.mean,
    "variance": functionals.variance,
    "sd/mean": functionals.cv,
}


def density() -> None:
    """The Edgeworth density of a mean of gamma observations, and what each order leaves out."""
    controls = [
        _slider(
            "n",
            "Sample size",
            SIZES,
            start=10,
            hint="The number n of observations in the mean.",
        ),
        _slider(
            "skewness",
            "Skewness",
            SKEWNESSES,
            start=2,
            hint="That of one observation. An exponential has 2.",
        ),
        _buttons(
            "order",
            "Order",
            ORDERS,
            start=2,
            hint="1 is the normal curve. Each order adds a term.",
        ),
    ]
    _show(
        "density",
        controls,
        states=[_density_states(skewness) for skewness in SKEWNESSES],
        range=STANDARD_RANGE,
        smallError=SMALL_ERROR,
    )


class GammaMean:
    """The standardized mean of n gamma observations, exactly and as a series."""

    def __init__(self, skewness: float, n: int) -> None:
        self.n = n
        self.a = _gamma_coefficients(skewness)
        shape = 4 * n / skewness**2
        self.exact = stats.gamma(shape, -np.sqrt(shape), 1 / np.sqrt(shape))

    def pdf(self, x: np.ndarray, order: int) -> np.ndarray:
        root_n = np.sqrt(self.n)
        return self._series(order).pdf(x / root_n) / root_n

    def cdf(self, x: np.ndarray, order: int) -> np.ndarray:
        return self._series(order).cdf(x / np.sqrt(self.n))

    def largest_error(self, order: int) -> float:
        x = np.linspace(*STANDARD_RANGE, FINE_POINTS)
        return abs(self.cdf(x, order) - self.exact.cdf(x)).max()

    def _series(self, order: int) -> Series:
        return from_coefficients(self.a, self.n, order)


@cache
def _gamma_coefficients(skewness: float) -> Coefficients:
    """For observations of mean 0 and variance 1. They do not depend on the sample size."""
    observation = stats.gamma(4 / skewness**2, -2 / skewness, skewness / 2)
    design = Design(observation, n=2)
    return coefficients(functionals.mean, design, max(ORDERS) + 1)


def size_needed(skewness: float, order: int) -> int:
    """The first n at which the largest error in the distribution function is small."""

    def is_enough(n: int) -> bool:
        return GammaMean(skewness, n).largest_error(order) < SMALL_ERROR

    sizes = range(min(SIZES), max(SIZES) + 1)
    return sizes[bisect_left(sizes, True, key=is_enough)]


def _density_states(skewness: float) -> dict:
    """The terms of the series are given for one size, since they go as powers of n."""
    x = np.linspace(*STANDARD_RANGE, POINTS)
    smallest = GammaMean(skewness, min(SIZES))
    orders = [*ORDERS, max(ORDERS) + 1]
    series = [smallest.pdf(x, order) for order in orders]
    return {
        "terms": _rounded(np.diff(series, axis=0, prepend=0), 12),
        "needed": [size_needed(skewness, order) for order in ORDERS],
        "sizes": [_density_state(GammaMean(skewness, n), x) for n in SIZES],
    }


def _density_state(mean: GammaMean, x: np.ndarray) -> dict:
    ends = np.array([-1.96, 1.96])

    def tails(below: float, not_above: float) -> list[float]:
        return [below, 1 - not_above]

    return {
        "shrinkage": np.sqrt(min(SIZES) / mean.n),
        # The last order may leave out as little as 1e-9.
        "exact": _rounded(mean.exact.pdf(x), 12),
        "exactTails": tails(*mean.exact.cdf(ends)),
        "tails": [tails(*mean.cdf(ends, order)) for order in ORDERS],
        "errors": [mean.largest_error(order) for order in ORDERS],
    }


def drift() -> None:
    """Iid theory and the paper's, for the weighted variance of the repair times."""
    controls = [
        _slider(
            "drift",
            "Drift",
            [f"{hours} h" for hours in DRIFTS],
            start="10 h",
            hint="The hours added to a repair by the end. The spread "
            "grows too, and at 10 h it doubles.",
        ),
        _buttons(
            "weights",
            "Weights",
            [*WEIGHTS],
            start="i",
            hint="Repairs count equally, or in proportion to their "
            "number i, or to its square.",
        ),
    ]
    states = [drift_states(hours) for hours in DRIFTS]
    longest = max(max(row[0]["sample"]) for row in states)
    _show("drift", controls, states=states, longest=longest)


@cache
def drift_states(hours: float) -> list[dict]:
    """A state for each choice of weights. A drift of 10 hours is the book's running example."""

    def repair_times(gammas: np.ndarray) -> np.ndarray:
        """A row for each repair."""
        drifted = hours * TIMES[:, None]
        return drifted + (1 + drifted / 10) / 4 * gammas

    sample = repair_times(np.random.default_rng(0).gamma(3, size=(N, 1)))

    # Five Gauss points have the eight moments that order 3 needs.
    nodes, masses = special.roots_genlaguerre(5, 2)
    points, chances = repair_times(nodes), masses / masses.sum()
    repairs = [Discrete(row, chances) for row in points]

    # The exact distribution needs many more. The chance beyond 24 is 1e-8.
    nodes, masses = special.roots_sh_legendre(150)
    masses = masses * stats.gamma.pdf(24 * nodes, 3)
    densities = repair_times(24 * nodes), masses / masses.sum()

    states = []
    for power in WEIGHTS.values():
        share = TIMES**power / np.sum(TIMES**power)
        mixture = Discrete(points.ravel(), np.outer(share, chances).ravel())
        designs = Design(mixture, share), Design(repairs, share)
        exact = WeightedVariance(*densities, share)
        dots = {
            "sample": _rounded(sample.ravel()),
            "weights": _rounded(N * share),
        }
        states.append(dots | _two_theories(designs, exact))
    return states


def _two_theories(
    designs: tuple[Design, Design], exact: WeightedVariance
) -> dict:
    both = [
        coefficients(functionals.variance, design) for design in designs
    ]
    theories = [[from_coefficients(a, N, k) for k in (1, 3)] for a in both]
    (normal, iid), (_, series) = theories
    low, high = normal.ppf([0.0005, 0.9999])
    x = np.linspace(low, high, POINTS)
    fine = np.linspace(low, high, FINE_POINTS)
    truth = exact.cdf(fine)
    return {
        "range": [low, high],
        "exact": _rounded(exact.pdf(x)),
        "iid": _rounded(iid.pdf(x)),
        "series": _rounded(series.pdf(x)),
        "errors": [
            [abs(s.cdf(fine) - truth).max() for s in theory]
            for theory in theories
        ],
    }


def terms() -> None:
    """Each term of each coefficient, with its bracket, its diagram and its value."""
    # The chapter's tiny example, and two draws from its mixture.
    pair = [Discrete([0, 2]), Discrete([0, 4], [1 / 4, 3 / 4])]
    mixture = Discrete([0, 2, 4], [7 / 16, 6 / 16, 3 / 16])
    designs = {
        "non-iid": Design(pair, [3, 1]),
        "iid": Design(mixture, [3, 1]),
    }
    states = [
        [_terms_state(Brackets(T, design)) for design in designs.values()]
        for T in STATISTICS.values()
    ]
    formulas = [
        {
            "name": f'<span class="maths"><i>a</i><sub>{r}{j}</sub></span>',
            "meaning": MEANINGS[r, j],
            "terms": [_term(*term) for term in factors.items()],
        }
        for (r, j), factors in _factors().items()
    ]
    names = [formula["name"] for formula in formulas]
    controls = [
        _buttons(
            "coefficient",
            "Coefficient",
            names,
            start=names[2],
            hint="Choose one, and then one of its terms below.",
            wide=True,
        ),
        _buttons(
            "statistic",
            "Statistic",
            [*STATISTICS],
            start="variance",
            hint="A mean has one derivative, a variance two, "
            "and sd/mean has them all.",
        ),
        _buttons(
            "observations",
            "Observations",
            [*designs],
            start="non-iid",
            hint="Each from its own distribution, "
            "or both from their mixture.",
        ),
    ]
    _show("terms", controls, states=states, coefficients=formulas)


def _factors() -> dict[tuple[int, int], dict[str, sympy.Rational]]:
    """The multiple of each bracket in each a_rj, read from the package's formulas."""
    symbols: dict[str, sympy.Symbol] = {}
    sums = cumulant_coefficients(
        lambda name: symbols.setdefault(name, sympy.Symbol(name))
    )
    return {
        key: {
            name: total.coeff(s)
            for name, s in symbols.items()
            if total.has(s)
        }
        for key, total in sums.items()
    }


def _terms_state(brackets: Brackets) -> list[dict]:
    state = []
    for factors in _factors().values():
        values = [
            float(k) * brackets.curly(name) for name, k in factors.items()
        ]
        values = np.round(values, 12).tolist()  # a zero may come as 1e-17
        state.append({"values": values, "total": sum(values)})
    return state


def _term(bracket: str, factor: sympy.Rational) -> dict:
    # The two squares of {1^2,1^2} are two covariances of one observation.
    shared = bracket == "1^2,1^2"
    derivatives = []
    for group in ("1^2,2^2" if shared else bracket).split(","):
        digits, _, power = group.partition("^")
        derivatives += [digits] * int(power or 1)
    return {
        "bracket": bracket,
        "factor": "" if factor == 1 else str(factor),
        "derivatives": sorted(derivatives, key=_mean_digit),
        "shared": shared,
    }


def _mean_digit(digits: str) -> float:
    """Where a derivative stands in a diagram, so that few lines cross."""
    return np.mean([int(digit) for digit in digits])


def _rounded(values: np.ndarray, decimals: int = DECIMALS) -> list:
    return np.round(values, decimals).tolist()


def _buttons(
    name: str,
    label: str,
    options: Sequence,
    *,
    start: object,
    hint: str,
    **layout: bool,
) -> dict:
    return {
        "name": name,
        "label": label,
        "options": [str(option) for option in options],
        "start": options.index(start),
        "hint": hint,
        **layout,
    }


_slider = partial(_buttons, slider=True)


def _show(kind: str, controls: list[dict], **data: object) -> None:
    script, style = (
        Path(__file__).with_name(name).read_text("utf-8")
        for name in ("figure.js", "figure.css")
    )
    text = json.dumps({"controls": controls, **data}, separators=(",", ":"))
    # JupyterLab would otherwise take the arrow keys for its own shortcuts.
    element = (
        f'<ecf-figure kind="{kind}" data-lm-suppress-shortcuts data-figure="{escape(text)}">'
        "This figure needs JavaScript. In a notebook, run its cell.</ecf-figure>"
    )
    code = f"{{const STYLE = {json.dumps(style)};\n{script}}}"
    display(HTML(f"{element}<script>{code}</script>"))
