"""Check what a chapter says about its own examples, and still let a reader change them.

A chapter has two kinds of check. An identity holds for any input, and is a plain ``assert``.
A claim, such as "order 3 is within one point", may be true only of the book's own numbers. When
one fails, a reader is told so in a sentence and the chapter runs on, but the book's tests fail.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from typeset import say


def claim(sentence: str, condition: object, *others: object) -> None:
    """Every condition should hold. The sentence says what they mean."""
    if condition and all(others):
        return
    message = (
        f"With the book's own numbers, {sentence}. Here that is not so."
    )
    if "PYTEST_CURRENT_TEST" in os.environ:  # nbval's kernel inherits it
        raise AssertionError(message)
    print(
        message, file=sys.stderr
    )  # the site's build takes this as an error


@contextmanager
def refused(saying: str) -> Iterator[None]:
    """Claim that the block raises a ValueError that matches a pattern, and show the message."""
    message = ""
    try:
        yield
    except ValueError as error:
        message = str(error)
        say("> " + message.replace("*", r"\*"))
    claim(
        "this is refused for the reason in the text",
        re.search(saying, message),
    )
