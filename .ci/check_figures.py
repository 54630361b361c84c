"""Move each control of a figure in a browser, and compare what is drawn with the package.

The state is read from the controls' labels, and a curve from its pixels and its axes' labels. The
expected values come from the package's top-level functions, and use nothing of book/explore.
Every setting is then tried, to see that nothing leaves its axes or the screen.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np
import sympy
from contrast import contrast_faults
from playwright.sync_api import Locator
from scipy import integrate, stats

import ecf

PIXEL = 0.2  # the tolerance for a curve: its values are rounded, and then its coordinates
LAST_DIGIT = 0.0051  # for a percentage with two decimals
Comparison = tuple[str, object, object, float]  # what, as drawn, as expected, and the tolerance

READ = """figure => {
    const root = figure.shadowRoot;
    const all = (query, within = root) => [...within.querySelectorAll(query)];
    const number = element => Number(element.textContent.replace("−", "-").replace(/[%<]/g, ""));
    const axis = (plot, name) =>
        all(`text.${name}`, plot).map(t => [+t.getAttribute(name), number(t)]);
    return {
        controls: Object.fromEntries([
            ...all("output").map(output => [output.htmlFor.value, output.textContent]),
            ...all("form :checked").map(input => [input.name, input.parentElement.textContent]),
        ]),
        curves: Object.fromEntries(all(".plot").flatMap(plot => all("polyline", plot).map(line => [
            line.dataset.name,
            {
                x: axis(plot, "x"),
                y: axis(plot, "y"),
                label: plot.querySelector(".label")?.textContent,
                points: [...line.points].map(p => [p.x, p.y]),
            },
        ]))),
        table: all("tbody tr").map(row => all("td", row).map(number)),
        needed: all(".needed").map(number),
        terms: all(".term input").map(input => input.ariaLabel),
        term: root.querySelector(".term :checked")?.ariaLabel,
        values: all(".value").map(number),
        arguments: all(".diagram .argument").length,
    };
}"""

# What is wrong with the layout, at the first setting at which it is wrong.
EVERY_SETTING = """figure => {
    const root = figure.shadowRoot;
    const all = (query, within = root) => [...within.querySelectorAll(query)];
    const faults = new Map();

    function* layoutFaults() {
        for (const frame of all(".plot > svg")) {
            const {x, y, width, height} = frame.viewBox.baseVal;
            const boxes = all("polyline, circle", frame).map(mark => mark.getBBox());
            const [top, bottom] = [
                Math.min(...boxes.map(box => box.y)),
                Math.max(...boxes.map(box => box.y + box.height)),
            ];
            const isOut = box => box.x < x - 0.1 || box.x + box.width > x + width + 0.1;
            const name = frame.parentElement.ariaLabel;
            if (!(top >= y && bottom <= y + height) || boxes.some(isOut))
                yield `a curve leaves the axes of '${name}'`;
            if (frame.querySelector("polyline") && bottom - top < height / 2)
                yield `the curves of '${name}' are too flat to see`;
            if (!frame.parentElement.querySelector(".label")?.textContent)
                yield `'${name}' has no vertical label`;
        }
        const edge = figure.getBoundingClientRect().right + 1;
        const parts = all("form, label, .plot, .plot > text, table, .value, .sides p");
        if (parts.some(part => part.getBoundingClientRect().right > edge))
            yield "it is too wide for the screen";
    }

    function tryEach([name, ...others], setting) {
        const inputs = () => all(`[name=${name}]`);
        if (!name) {
            for (const fault of layoutFaults()) faults.set(fault, faults.get(fault) ?? setting);
            return;
        }
        const isSlider = inputs()[0].type === "range";
        const count = isSlider ? Number(inputs()[0].max) + 1 : inputs().length;
        for (let k = 0; k < count; k++) {
            const input = inputs()[isSlider ? 0 : k];
            Object.assign(input, isSlider ? {value: k} : {checked: true});
            input.dispatchEvent(new Event("input", {bubbles: true}));
            tryEach(others, `${setting} ${name}[${k}]`);
        }
    }

    tryEach([...new Set(all("input").map(input => input.name))], "");
    return [...faults].map(([fault, setting]) => `at${setting}: ${fault}`);
}"""

# The controls that no text explains.
UNEXPLAINED = """figure => [...figure.shadowRoot.querySelectorAll("form input")].filter(input => {
    const id = input.closest("[aria-describedby]")?.getAttribute("aria-describedby");
    return !figure.shadowRoot.getElementById(id)?.textContent;
}).map(input => input.name)"""
SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def drawn_points(drawn: dict, name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """A curve's x and y, and the height of a pixel."""
    found = drawn["curves"][name]
    across, up = np.array(found["points"]).T
    if across[-1] == across[0]:  # a shaded curve returns along the axis
        across, up = across[:-2], up[:-2]
    to_x, to_y = (np.polyfit(*np.transpose(found[axis]), 1) for axis in "xy")
    _, _, power = found["label"].partition("units of 10")
    to_y *= 10.0 ** int(power.translate(SUPERSCRIPTS) or 0)
    return np.polyval(to_x, across), np.polyval(to_y, up), abs(to_y[0])


def curve(drawn: dict, name: str, function) -> Comparison:
    """A drawn curve beside a function, on the vertical scale of pixels."""
    x, y, pixel = drawn_points(drawn, name)
    return f"the curve '{name}'", y / pixel, function(x) / pixel, PIXEL


def series(T: object, design: ecf.Design, order: int) -> ecf.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecf.AccuracyWarning)
        return ecf.distribution(T, design, order=order).series


@cache
def gamma_mean(size: int, skewness: float) -> tuple[object, list[ecf.Series]]:
    """The exact distribution of the standardized mean, and its series of orders 1 to 5."""
    shape = 4 / skewness**2
    # The mean of these is already standardized.
    observation = stats.gamma(shape, -np.sqrt(size * shape), np.sqrt(size / shape))
    exact = stats.gamma(size * shape, -np.sqrt(size * shape), 1 / np.sqrt(size * shape))
    design = ecf.Design(observation, n=size)
    return exact, [ecf.expansion(ecf.mean, design, k) for k in range(1, 6)]


def largest_error(size: int, skewness: float, order: int) -> float:
    exact, orders = gamma_mean(size, skewness)
    x = np.linspace(-6, 6, 20_001)
    return abs(orders[order - 1].cdf(x) - exact.cdf(x)).max()


def density(drawn: dict, n: str, skewness: str, order: str) -> Iterator[Comparison]:
    size, skew = int(n), float(skewness)
    exact, orders = gamma_mean(size, skew)
    chosen, following = orders[int(order) - 1 : int(order) + 1]
    yield curve(drawn, "exact", exact.pdf)
    yield curve(drawn, "normal", stats.norm.pdf)
    yield curve(drawn, "series", chosen.pdf)
    yield curve(drawn, "still missing", lambda x: exact.pdf(x) - chosen.pdf(x))
    yield curve(drawn, "next term", lambda x: following.pdf(x) - chosen.pdf(x))

    tails = [[d.cdf(-1.96), 1 - d.cdf(1.96)] for d in (exact, *orders[:4])]
    yield "the tails", [row[:2] for row in drawn["table"]], 100 * np.array(tails), LAST_DIGIT
    errors = [max(100 * largest_error(size, skew, k), 0.01) for k in range(1, 5)]
    yield "the errors", [row[2] for row in drawn["table"][1:]], errors, LAST_DIGIT
    for k, needed in enumerate(drawn["needed"], start=1):
        is_first = needed == 2 or largest_error(needed - 1, skew, k) >= 0.01
        is_right = is_first and largest_error(needed, skew, k) < 0.01
        yield f"the size that order {k} needs", int(is_right), 1, 0


def drift(drawn: dict, drift: str, weights: str) -> Iterator[Comparison]:
    hours, i = float(drift.split()[0]), np.arange(1, 41)
    repairs = stats.gamma(3, loc=hours * i / 40, scale=(1 + hours * i / 400) / 4)
    w = {"equal": i**0, "i": i, "i²": i**2}[weights]
    design = ecf.Design(repairs, weights=w)
    central = [ecf.evaluate(ecf.central_moment(r), design) for r in range(2, 9)]
    mixture = ecf.Design(ecf.Moments(ecf.evaluate(ecf.mean, design), central), weights=w)
    theories = series(ecf.variance, mixture, 3), series(ecf.variance, design, 3)
    yield curve(drawn, "iid theory", theories[0].pdf)
    yield curve(drawn, "the paper", theories[1].pdf)
    draws = design.simulate(ecf.variance, 40_000, rng=1)
    x, y, _ = drawn_points(drawn, "exact")
    area = integrate.cumulative_trapezoid(y, x, initial=0)
    yield "the exact density", area, np.searchsorted(np.sort(draws), x) / len(draws), 0.01
    errors = [100 * stats.kstest(draws, theory.cdf).statistic for theory in theories]
    yield "the errors", [row[1] for row in drawn["table"]], errors, 1  # the simulation's noise


def terms(drawn: dict, coefficient: str, statistic: str, observations: str) -> Iterator[Comparison]:
    brackets, coefficients = tiny_example(statistic, observations)
    values = []
    for term in drawn["terms"]:
        factor, bracket = term.split(" ")
        values.append(Fraction(factor or 1) * brackets.curly(bracket))
    values.append(coefficients[int(coefficient[1]), int(coefficient[2])])
    for name, shown, value in zip([*drawn["terms"], "the sum"], drawn["values"], values):
        yield name, shown, value, 1e-9 + 6e-4 * abs(value)  # four figures are shown
    groups = re.findall(r"(\d+)(?:\^(\d))?", drawn["term"].split(" ")[1])
    arguments = sum(len(digits) * int(power or 1) for digits, power in groups)
    yield "the lines of the diagram", drawn["arguments"], arguments, 0


@cache
def tiny_example(statistic: str, observations: str) -> tuple[ecf.Brackets, ecf.Coefficients]:
    chances = np.array([[1 / 2, 1 / 2, 0], [1 / 4, 0, 3 / 4]])
    if observations == "iid":
        chances[:] = np.average(chances, axis=0, weights=[3, 1])
    design = ecf.Design([ecf.Discrete([0, 2, 4], p) for p in chances], weights=[3, 1])
    T = {
        "mean": ecf.mean,
        "variance": ecf.variance,
        "sd/mean": sympy.sqrt(ecf.variance) / ecf.mean,
    }[statistic]
    return ecf.Brackets(T, design), ecf.coefficients(T, design, order=4)


def value_faults(figure: Locator) -> Iterator[str]:
    """Move each control by the keyboard, and then by the pointer."""
    kind = figure.get_attribute("kind")
    compare = {"density": density, "drift": drift, "terms": terms}[kind]
    names = figure.locator("input").evaluate_all("inputs => inputs.map(input => input.name)")
    drawn = figure.evaluate(READ)
    # The terms are listed last, but moved first, while the coefficient has several.
    for name in reversed(dict.fromkeys(names)):
        for means in ("key", "pointer"):
            inputs = figure.locator(f"input[name={name}]")
            is_slider = inputs.first.get_attribute("type") == "range"
            if means == "key":
                current = inputs if is_slider else inputs.and_(figure.locator(":checked"))
                current.press("ArrowLeft")
            elif is_slider:
                inputs.click(position={"x": 0.7 * inputs.bounding_box()["width"], "y": 18})
            else:
                inputs.and_(figure.locator(":not(:checked)")).last.click()
            before, drawn = drawn, figure.evaluate(READ)
            where = f"figure '{kind}' at {drawn['controls']}"
            if (before["controls"], before.get("term")) == (drawn["controls"], drawn.get("term")):
                yield f"{where}: the {means} does not move '{name}'"
            for what, shown, expected, tolerance in compare(drawn, **drawn["controls"]):
                gap = np.max(np.abs(np.subtract(shown, expected)))
                if not gap <= tolerance:
                    yield f"{where}: {what} is out by {gap:.3g}"


def appearance_faults(figure: Locator) -> Iterator[str]:
    yield from figure.evaluate(EVERY_SETTING)
    yield from (f"nothing explains '{name}'" for name in set(figure.evaluate(UNEXPLAINED)))
    figure.locator("form :checked").first.press("ArrowRight")  # so that a focus ring shows
    yield from contrast_faults(figure)


def figure_faults(figure: Locator) -> Iterator[str]:
    """Motion must be switched off."""
    figure.locator("form").wait_for()
    yield from value_faults(figure)
    kind = figure.get_attribute("kind")
    yield from (f"figure '{kind}': {fault}" for fault in appearance_faults(figure))
