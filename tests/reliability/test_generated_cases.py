"""A few of the benchmark's random cases, and that its judge can tell a fault."""

import warnings

import numpy as np
import pytest

import ecf
from benchmarks.reliability.judge import Case, asked
from ecf import cumulants, designs

SEED = 1


def outcomes_of(case):
    return {verdict.route: verdict.outcome for verdict in case.verdicts()}


ONCE_FAULTS = [(3, 197), (6, 55), (6, 653), (7, 121), (7, 1012), (7, 2265), (8, 2172)]
ONCE_FAULTS += [(12, 836), (12, 1398), (12, 2347), (13, 493), (13, 2419), (14, 242), (14, 653)]
ONCE_FAULTS += [(16, 789), (16, 2416), (17, 329), (17, 576), (17, 995), (18, 156), (20, 97)]


@pytest.mark.parametrize(("seed", "number"), [(SEED, k) for k in range(30)] + ONCE_FAULTS)
def test_every_route_is_right_or_warns_or_refuses(seed, number):
    case = Case(seed, number)
    assert [verdict for verdict in case.verdicts() if verdict.outcome == "fault"] == [], str(case)


@pytest.fixture(scope="module")
def plain_case():
    cases = (Case(SEED, number) for number in range(30))
    return next(case for case in cases if set(outcomes_of(case).values()) == {"right"})


@pytest.mark.parametrize(
    ("owner", "name", "route"),
    [
        (designs, "evaluate", "value at F, plain"),
        (ecf, "evaluate", "value at data, toolkit"),
        (cumulants, "coefficients", "coefficients, plain"),
        (ecf, "distribution", "distribution"),
    ],
)
def test_the_answer_to_another_question_is_a_fault(monkeypatch, plain_case, owner, name, route):
    right = getattr(owner, name)
    shift = plain_case.spread / 3
    monkeypatch.setattr(owner, name, lambda T, *more, **named: right(T + shift, *more, **named))
    assert outcomes_of(plain_case)[route] == "fault"


def test_a_traceback_is_told_from_a_refusal():
    assert asked(lambda: ecf.Design([])).refusal
    assert asked(lambda: np.arange(np.nan)).fault
    assert asked(lambda: warnings.warn("overflow", RuntimeWarning, stacklevel=1)).fault
