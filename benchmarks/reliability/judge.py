"""Put one random case to every route, and judge each answer.

An answer is *right*, *warned* of or *refused*. Anything else is a *fault*: a wrong number without a
warning, a warning from numpy, an exception that ecf did not raise itself, or no answer in a minute.
A warning is *needless* if the answer would have passed without it.
"""

import signal
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import ecf
from ecf import brackets, cumulants, designs

from . import in_numpy
from .designs import Array, random_design
from .grammar import for_ecf, random_statistic

LEVELS = np.array([0.005, 0.025, *np.arange(1, 20) / 20, 0.975, 0.995])
TIMES_STATED = 3  # a cdf may be out by this many times its `error`
MATERIAL = 0.01  # an error in a cdf that deserves a warning
ONE_BIN = 0.03  # a simulation's density is a histogram, whose bins hold up to this much
CHANCE = 1e-8  # that noise alone makes one comparison fail
DIGITS = 1e-3  # the relative error allowed in a number at F
LAST_DIGITS = 1 + 1e-15 * np.linspace(-1, 1, 8)[:, None]  # factors that rounding may give a mean
PATIENCE = 60  # seconds
SIMULATED = 2000  # samples asked of Design.simulate

Complaint = str | None  # what is wrong with an answer, if anything


class Verdict(NamedTuple):
    route: str
    outcome: str  # right, warned, needless, refused or fault
    reason: str = ""


class Answer(NamedTuple):
    value: Any = None
    warning: str = ""
    refusal: str = ""
    fault: str = ""


class OutOfTime(BaseException):
    """Not an Exception, so that no handler on the way can swallow it."""


def _give_up(*_: object) -> None:
    raise OutOfTime


def asked(question: Callable[[], Any]) -> Answer:
    signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    settings = np.geterr()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            value = question()
    except (Exception, OutOfTime) as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = Path(ecf.__file__).parent in Path(where.filename).parents
        if isinstance(error, ValueError | TypeError) and is_ours and "raise" in (where.line or ""):
            return Answer(refusal=str(error))
        return Answer(fault=f"{error!r} at {where.filename}:{where.lineno}")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    for each in caught:
        if each.category is not ecf.AccuracyWarning:
            return Answer(fault=f"{each.message!r} at {each.filename}:{each.lineno}")
    if np.geterr() != settings:
        return Answer(fault="numpy's settings were changed")
    return Answer(value, warning="; ".join(str(each.message) for each in caught))


def judged(route: str, answer: Answer, check: Callable[[Any], Complaint]) -> Verdict:
    if answer.fault:
        return Verdict(route, "fault", answer.fault)
    if answer.refusal:
        return Verdict(route, "refused", answer.refusal)
    with np.errstate(all="ignore"):
        complaint = check(answer.value)
    if answer.warning:
        return Verdict(route, "warned" if complaint else "needless", answer.warning)
    return Verdict(route, "fault", complaint) if complaint else Verdict(route, "right")


class Readings(NamedTuple):
    """What is asked of a distribution."""

    method: str
    error: float
    below: Array  # its cdf just below each true quantile
    above: Array
    inconsistency: Complaint


class Case:
    """A statistic and a design, which a seed and a number determine."""

    def __init__(self, seed: int, number: int):
        self.rng = np.random.default_rng([seed, number])
        self.random_design = random_design(self.rng)
        self.text = random_statistic(self.rng, self.random_design)
        self.order = int(self.rng.choice([1, 2, 3, 3]))
        self.sample = self.random_design.draw(self.rng, 1)
        self.design = self.random_design.for_ecf()
        with np.errstate(all="ignore"):
            grids = range(in_numpy.GRIDS)
            self.populations = [in_numpy.population(self.random_design, self.rng) for _ in grids]
            self.in_numbers = self.text
            if "true_value" in self.text:
                self.in_numbers = in_numpy.with_true_values(self.text, self._finer_populations)
            self.truth = in_numpy.outcomes(self.in_numbers, self.random_design, self.rng)

    def __str__(self) -> str:
        return f"{self.text} to order {self.order}, under {self.random_design}"

    def verdicts(self) -> Iterator[Verdict]:
        written = asked(partial(for_ecf, self.text))
        if written.value is None:
            yield judged("writing T", written, str)
            return
        T = written.value
        yield from self.of_values(T)
        yield from self.of_coefficients(T)
        yield self.of_simulation(T)
        yield self.of_distribution(T)

    # Values

    def of_values(self, T: Any) -> Iterator[Verdict]:
        design = self.random_design
        data = np.squeeze(self.sample[:, 0].T, 1) if len(self.sample) == 1 else self.sample[:, 0].T
        survey = {"weights": design.weights, "strata": design.strata if design.has_strata else None}
        for layer, evaluate in [("plain", designs.evaluate), ("toolkit", ecf.evaluate)]:
            at_F = asked(partial(evaluate, T, self.design))
            yield judged(f"value at F, {layer}", at_F, self._check_value)
            at_data = asked(partial(evaluate, T, data, **survey))
            yield judged(f"value at data, {layer}", at_data, self._check_value_at_data)

    @cached_property
    def spread(self) -> float:
        """Of the statistic. One that is constant takes its unit from its distance to T(F)."""
        if len(np.unique(self.truth.values)) < 2:
            return float(np.fmax.reduce(abs(self.truth.values - self.value.value), initial=1))
        low, high = self.truth.ppf(np.array([0.16, 0.84]))
        return float((high - low) / 2 or self.truth.values.std())

    @cached_property
    def value(self) -> in_numpy.Estimate:
        return in_numpy.on_grids(self.populations, lambda F: F.value(self.in_numbers))

    @cached_property
    def _finer_populations(self) -> list[in_numpy.Population]:
        """For a second opinion. At a jump or a narrow peak, a few grids can all err alike."""
        points = 8 * in_numpy.GRID_POINTS
        return [in_numpy.population(self.random_design, self.rng, points) for _ in range(8)]

    @cached_property
    def finer_value(self) -> in_numpy.Estimate:
        return in_numpy.on_grids(self._finer_populations, lambda F: F.value(self.in_numbers))

    def _check_value(self, found: float) -> Complaint:
        def is_near(right: in_numpy.Estimate) -> bool:
            allowed = right.error + DIGITS * self.spread + 1e-9 * (abs(found) + 1e-3)
            return np.isfinite(found) and not abs(found - right.value) > allowed

        if is_near(self.value) or is_near(self.finer_value):
            return None
        return f"T(F) is {found}, not {self.finer_value}"

    def _check_value_at_data(self, found: float) -> Complaint:
        text = self.text.replace("true_value", "")  # at data, F is F-hat
        (right,) = in_numpy.at_samples(text, self.random_design, self.sample)
        # What rounding may do is seen by moving the data and the means in their last digits.
        is_smooth = "true_value" in self.text or not any(sign in self.text for sign in "<>=q")
        wobble = 1 + is_smooth * 1e-14 * self.rng.normal(size=(1, 8, self.random_design.n))
        wobble[:, 0] = 1  # so that ties stay, with a true value too
        moved = in_numpy.at_samples(
            self.text, self.random_design, self.sample * wobble, LAST_DIGITS
        )
        moves = abs(moved - right)
        # A mean that lies on a jump crosses it in one direction only.
        cancelled = np.ptp([right, *moved]) if is_smooth else 2 * moves.reshape(2, -1).max(1).min()
        allowed = 1e-7 * (abs(right) + self.spread) + cancelled
        if not np.isfinite(found) or abs(found - right) > allowed:
            return f"T(F-hat) is {found}, not {right}"
        return None

    # Coefficients

    def of_coefficients(self, T: Any) -> Iterator[Verdict]:
        routes = {
            "coefficients, plain": partial(cumulants.coefficients, T, self.design, self.order),
            "coefficients, toolkit": partial(ecf.coefficients, T, self.design, self.order),
        }
        if self.design.n <= 5 and self.order == 3:
            routes["brackets, plain"] = lambda: brackets.Brackets(T, self.design).coefficients()
            routes["brackets, toolkit"] = lambda: ecf.Brackets(T, self.design).coefficients()
        answers = {route: asked(question) for route, question in routes.items()}
        trusted = [each.value for each in answers.values() if each.value and not each.warning]
        for route, answer in answers.items():
            yield judged(route, answer, partial(self._check_coefficients, others=trusted))

    def _variance_at(self, F: in_numpy.Population) -> float:
        return F.variance(self.in_numbers, self.rng)

    @cached_property
    def variance(self) -> in_numpy.Estimate:
        return in_numpy.on_grids(self.populations, self._variance_at)

    @cached_property
    def finer_variance(self) -> in_numpy.Estimate:
        return in_numpy.on_grids(self._finer_populations, self._variance_at)

    def _check_coefficients(self, a: Any, others: list[Any]) -> Complaint:
        """numpy has a10 and a21. For the rest the routes are held to one another."""

        def is_far(right: in_numpy.Estimate) -> bool:
            if right.error > right.value:  # the grids do not even show its order of magnitude
                return False
            return abs(a[2, 1] - right.value) > right.error + 10 * DIGITS * abs(a[2, 1])

        if is_far(self.variance) and is_far(self.finer_variance):
            return f"a21 is {a[2, 1]}, not {self.finer_variance}"
        for other in others:
            for r, j in (set(a) & set(other)) - {(1, 0)}:
                size = abs(a[r, j]) + abs(a[2, 1]) ** (r / 2)
                if not abs(a[r, j] - other[r, j]) <= DIGITS * size:
                    return f"a{r}{j} is {a[r, j]}, and by another route {other[r, j]}"
        return self._check_value(a[1, 0])

    # Distributions

    @cached_property
    def _beside_quantiles(self) -> tuple[Array, Array]:
        """Just below and just above the true quantiles, so that rounding cannot miss an atom."""
        x = self.truth.ppf(LEVELS) if len(self.truth.values) else np.zeros(len(LEVELS))
        has_true_values = "true_value" in self.text
        from_true_values = self.value.error + self.finer_value.error if has_true_values else 0
        samples = self.sample.repeat(len(LAST_DIGITS), 1)
        moved = in_numpy.at_samples(self.in_numbers, self.random_design, samples, LAST_DIGITS)
        cancelled = np.fmin(np.ptp(moved), 1e-4 * self.spread)  # a larger move is a jump
        slack = 1e-6 * self.spread + 1e-12 * (abs(x) + 1e-3) + cancelled + from_true_values
        return x - slack, x + slack

    def _excess(self, below: Array, above: Array) -> float:
        """The most by which a cdf, read beside the true quantiles, is surely out."""
        if not len(self.truth.values):
            return 1.0
        x = self.truth.ppf(LEVELS)
        right = self.truth.cdf(np.array([np.nextafter(x, -np.inf), x]))
        gaps = np.array([below - right[0], right[1] - above])
        variances = (right * (1 - right)).clip(LEVELS[0]) / self.truth.size
        return float(np.max(gaps - stats.norm.isf(CHANCE) * np.sqrt(variances)))

    def of_simulation(self, T: Any) -> Verdict:
        drawn = asked(lambda: self.design.simulate(T, SIMULATED, rng=self.rng))
        return judged("simulate", drawn, self._check_draws)

    def _check_draws(self, draws: Array) -> Complaint:
        noise = np.sqrt(np.log(2 / CHANCE) / (2 * SIMULATED))  # Dvoretzky, Kiefer and Wolfowitz
        if np.isnan(draws).any() or self.truth.undefined > noise:
            return f"{np.isnan(draws).mean():.1%} are NaN, for {self.truth.undefined:.1%}"
        below, above = (np.mean(draws[:, None] <= x, 0) for x in self._beside_quantiles)
        excess = self._excess(below, above)
        return f"the draws' cdf is out by {excess:.3f}" if excess > noise else None

    def of_distribution(self, T: Any) -> Verdict:
        answer = asked(lambda: self._read(ecf.distribution(T, self.design)))
        return judged("distribution", answer, partial(self._check_cdf, bool(answer.warning)))

    def _read(self, d: ecf.Distribution) -> Readings:
        """A warning counts only if the median has it too. One about a tail excuses nothing."""
        d.median()
        with warnings.catch_warnings(action="ignore", category=ecf.AccuracyWarning):
            below, above = map(d.cdf, self._beside_quantiles)
            return Readings(d.method, d.error, below, above, _inconsistency(d, self.spread))

    def _check_cdf(self, has_warned: bool, found: Readings) -> Complaint:
        allowed = MATERIAL if has_warned else TIMES_STATED * found.error + 1e-9
        excess = max(self._excess(found.below, found.above), self.truth.undefined - MATERIAL / 2)
        if has_warned and self.truth.undefined > 1e-9:
            return "T is sometimes undefined"
        if not excess <= allowed:
            return f"the cdf is out by {excess:.2g}; error={found.error:.2g}, {found.method}"
        return found.inconsistency


def _inconsistency(d: ecf.Distribution, spread: float) -> Complaint:
    """Whether the quantiles invert the cdf, and the density integrates to it."""
    x = d.ppf(LEVELS)
    slack = 1e-6 * max(np.ptp(x) or 1, spread) + 1e-12 * abs(x)
    if not np.all((d.cdf(x - slack) <= LEVELS + 1e-6) & (d.cdf(x + slack) >= LEVELS - 1e-6)):
        return f"the quantiles do not invert the cdf; {d.method}"
    x = d.ppf(np.linspace(0.1, 0.9, 801))
    if d.pmf(x).max() > 1e-4:  # more than one draw: the density of atoms is only a histogram
        return None
    for parts in 8, 2048:  # of each step, since the density may have spikes
        between = x[:-1] + np.diff(x) * (np.arange(parts)[:, None] + 0.5) / parts
        integral = np.cumsum(d.pdf(between).mean(0) * np.diff(x))
        gap = abs(integral - (d.cdf(x[1:]) - d.cdf(x[0]))).max()
        if gap < ONE_BIN:
            return None
    return f"the density's integral is out by {gap:.2g}; {d.method}"
