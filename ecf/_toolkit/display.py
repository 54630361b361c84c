"""How results show themselves: as a table in a terminal or a notebook.

A label comes from the user's data, so wherever it is written it must stay text.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence

from ecf._display import as_html, number

_ERROR_DIGITS = 3
_MOST_PLACES = 8  # on either side of the point; past them a number is written with an exponent


def beside_error(value: float, error: float) -> str:
    """A number, to the decimal place at which its standard error has three digits.

    >>> beside_error(108.0833, 37.65), beside_error(-2e-33, 0.25)
    ('108.1', '0.000')
    """
    if not (math.isfinite(value) and 0 < error < math.inf):
        return number(value)
    decimals = _ERROR_DIGITS - 1 - math.floor(math.log10(error))
    rounded = round(float(value), decimals)
    if abs(decimals) <= _MOST_PLACES:
        return f"{rounded:z.{max(decimals, 0)}f}"  # z drops the sign of a zero
    if rounded == 0:
        return "0"
    exponent = math.floor(math.log10(abs(rounded)))
    return f"{rounded:.{max(decimals + exponent, 0)}e}"


def label_text(label: object) -> str:
    """A label on one line."""
    if isinstance(label, tuple):
        return ", ".join(map(label_text, label))
    if isinstance(label, datetime.datetime) and label.time() == datetime.time():
        return str(label.date())
    if isinstance(label, float) and label.is_integer() and abs(label) < 1e15:
        return str(int(label))  # one missing value makes floats of a column of integers
    return "".join(sign if sign.isprintable() else " " for sign in str(label))


def text_grid(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Lines of aligned cells: so many columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths))
        ]
        lines.append(("  " + "  ".join(cells)).rstrip())
    return lines


def html_grid(
    title: str,
    rows: Sequence[Sequence[str]],
    left: int,
    header: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """The same as a table, between a title and some notes."""
    columns = len(rows[0])
    head = _html_across(title, "th", columns)
    if header:
        head += _html_line(header, "th", left)
    body = "".join(_html_line(row, "td", left) for row in rows)
    sections = f"<thead>{head}</thead><tbody>{body}</tbody>"
    if notes:
        foot = "".join(_html_across(note, "td", columns) for note in notes)
        sections += f"<tfoot>{foot}</tfoot>"
    return f'<table class="dataframe">{sections}</table>'


def _html_line(cells: Sequence[str], tag: str, left: int) -> str:
    tagged = []
    for k, cell in enumerate(cells):
        side = "left" if k < left else "right"
        tagged.append(f'<{tag} style="text-align:{side}">{as_html(cell)}</{tag}>')
    return f"<tr>{''.join(tagged)}</tr>"


def _html_across(text: str, tag: str, columns: int) -> str:
    opening = f'<{tag} colspan="{columns}" style="text-align:left">'
    return f"<tr>{opening}{as_html(text)}</{tag}></tr>"
