"""Whether a statistic is a function of rates, by its form and by the data.

An *event* is the one indicator, or the one column, through which a group's means see the data. If
it takes just two values, each of those means is fixed by the rate p of the higher:

    E g(event) = g(low) (1 - p) + g(high) p.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from ecf._checks import Array
from ecf._expressions import Expectation, Group, Indicator, Statistic, Vectorized, observations
from ecf._toolkit.engine.empirical import Sample

_LEAST_ROWS = 10  # fewer may take just two values by chance, unless those are 0 and 1
_GLANCE = 8  # rows


class RateForm(NamedTuple):
    """T as a function of rates. Rate j is the share of its group in which its event is high."""

    groups: list[Group]
    events: list[Vectorized]  # an indicator, or a component of the observation
    formulas: Vectorized  # T and its gradient, from the rates and each event's low and high values


class TwoValues(NamedTuple):
    """Those of the events, in each problem. All of T's events have the same two."""

    applies: Array  # whether they take no others
    low: Array
    high: Array


@lru_cache(maxsize=256)
def rate_form(T: sympy.Expr) -> RateForm | None:
    """None unless T has plain means only, of one event in each of some separate groups."""
    means = sorted(T.atoms(Statistic), key=sympy.default_sort_key)
    events = _event_of_each_group(means)
    if events is None:
        return None
    groups = list(events)
    if len(groups) > 1 and any(group.stratum is None for group in groups):
        return None

    rates = [sympy.Dummy(real=True) for _ in groups]
    lows = [sympy.Dummy(real=True) for _ in groups]
    highs = [sympy.Dummy(real=True) for _ in groups]
    in_rates = {}
    for mean in means:
        integrand, group = mean.args
        j = groups.index(group)
        at_low = integrand.xreplace({events[group]: lows[j]})
        at_high = integrand.xreplace({events[group]: highs[j]})
        in_rates[mean] = at_low * (1 - rates[j]) + at_high * rates[j]
    value = T.xreplace(in_rates)
    gradient = [value.diff(rate) for rate in rates]
    return RateForm(
        groups=groups,
        events=[Vectorized([event], []) for event in events.values()],
        formulas=Vectorized([value, *gradient], [*rates, *lows, *highs]),
    )


def _event_of_each_group(means: list[Statistic]) -> dict[Group, sympy.Expr] | None:
    events: dict[Group, sympy.Expr] = {}
    for mean in means:
        if not isinstance(mean, Expectation) or len(mean.args) > 2 or mean.args[0].has(Statistic):
            return None
        integrand, group = mean.args
        event = _event(integrand)
        if event is None or events.get(group, event) != event:
            return None
        events[group] = event
    return events


def _event(integrand: sympy.Expr) -> sympy.Expr | None:
    """The one indicator, or else the one component, through which an integrand sees the data."""
    for indicator in integrand.atoms(Indicator):
        if not observations(integrand.xreplace({indicator: sympy.Dummy()})):
            return indicator
    used = observations(integrand)
    return used.pop() if len(used) == 1 and not integrand.atoms(sympy.Piecewise) else None


def may_be_rates(form: RateForm, sample: Sample) -> bool:
    """A glance at the first rows, which is all that most data need."""
    if len(form.groups) > 1 or len(sample.labels) > 1:
        return True
    (first,) = form.events[0]([], [x[:, :_GLANCE] for x in sample.x])
    if sample.problems == 1:
        return len(set(first[0].tolist())) <= 2
    is_end = (first == first.min(1, keepdims=True)) | (first == first.max(1, keepdims=True))
    return bool(is_end.all(1).any())


def events_at_rows(form: RateForm, sample: Sample) -> list[Array]:
    """Each event as (problems, rows), on the rows outside its group too."""
    return [np.broadcast_to(event([], sample.x)[0], sample.x[0].shape) for event in form.events]


def two_values_of(events: list[Array], groups: list[Group], sample: Sample) -> TwoValues:
    members = [np.broadcast_to(sample.members(group)[0], sample.rows) for group in groups]
    in_groups = [event[:, rows] for event, rows in zip(events, members)]
    lows = np.array([values.min(1) for values in in_groups], float)
    highs = np.array([values.max(1) for values in in_groups], float)
    is_yes_no = (np.isin(lows, [0, 1]) & np.isin(highs, [0, 1])).all(0)
    low = np.where(is_yes_no, 0, lows.min(0))
    high = np.where(is_yes_no, 1, highs.max(0))
    does_vary = (highs > lows).any(0)
    applies = is_yes_no | (does_vary & (sample.size >= _LEAST_ROWS))
    for values in in_groups:
        applies &= ((values == low[:, None]) | (values == high[:, None])).all(1)
    return TwoValues(applies=applies, low=low, high=high)
