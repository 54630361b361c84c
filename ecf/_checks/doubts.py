"""Warnings: how an answer says that it may be wrong."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

# `quietly` stands between the user and some of our functions.
_OUR_MODULES = ("ecf.", "contextlib")

# Unlike warnings.catch_warnings, a context variable belongs to one thread.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class AccuracyWarning(UserWarning):
    """An answer was given, but there is a stated reason to doubt it.

    Examples
    --------
    >>> import warnings, ecf
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     quantile = ecf.from_cumulants([0, 1, 0, 12]).ppf(0.6)
    >>> caught[0].category is ecf.AccuracyWarning
    True
    """

    __module__ = "ecf"  # as a traceback should name it


def warn(message: str) -> None:
    """Issue an AccuracyWarning that points at the user's line."""
    held = _held.get()
    if held is not None:
        held.append(message)
        return
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OUR_MODULES):
        level += 1
        frame = frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn`, so that the caller can say what they are about."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


@contextmanager
def quietly(*kinds: str) -> Iterator[None]:
    """A decorator that turns off numpy's warnings of some kinds, such as "under", or of all.

    Before numpy 2, np.errstate as a decorator leaves them off for good if its function recurs.
    """
    settings: dict[str, Any] = dict.fromkeys(kinds or ["all"], "ignore")
    with np.errstate(**settings):
        yield
