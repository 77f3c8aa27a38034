"""The table in HTML: its first rows as markup, and all of them as data for the page's script."""

import base64
import json
from collections.abc import Iterator
from html import escape
from typing import Any, NamedTuple

import numpy as np

from gpumc.driver.outcome import Outcome
from gpumc.report.leading import is_text, naming_column
from gpumc.report.table import columns

_HEADINGS = {
    "id": "ID",
    "comparison": "Comparison",
    "verdict": "Verdict",
    "pvalue": "p-value",
    "pvalue_low": "p low",
    "pvalue_high": "p high",
    "pvalue_adjusted": "p adjusted",
    "statistic": "Statistic",
    "effect": "Effect",
    "effect_se": "SE",
    "mean": "Mean",
    "samples": "Resamples",
    "note": "Note",
    "pvalue_source": "p from",
}
_WORDS = ("id", "comparison", "verdict", "pvalue_source", "note")
_MOST_MORE = 3  # further columns of text, and of numbers
_LONGEST = 300  # characters in a cell of those


class Column(NamedTuple):
    """A column of the page's table."""

    heading: str
    style: str  # the cells' class: "number", "text" or one of `_WORDS`
    values: np.ndarray


def shown_columns(outcome: Outcome) -> dict[str, Column]:
    """Return the columns that hold anything, those that matter most first, by a name for markup.

    Of the further columns of text, such as the input's annotation, only a few are shown.
    """
    found = columns(outcome)
    for name in ("statistic", "effect", "effect_se"):
        if np.isnan(found[name]).all():
            del found[name]
    if not found["note"].astype(bool).any():
        del found["note"]
    if found.get("contrast", np.zeros(0)).dtype == object:  # the page's title and plots say it
        del found["contrast"]
    shown = {
        name: Column(heading, name if name in _WORDS else "number", found.pop(name))
        for name, heading in _HEADINGS.items()
        if name in found
    }
    naming = naming_column(outcome)
    kinds = {name: "text" if is_text(values) else "number" for name, values in found.items()}
    texts = [name for name in found if kinds[name] == "text"]
    numbers = [name for name in found if found[name].dtype.kind in "iuf"]
    texts = sorted(texts, key=lambda name: name != naming)[:_MOST_MORE]
    more = {
        f"{'whole' if found[name].dtype.kind in 'iu' else 'more'}-{at}": Column(
            name, kinds[name], found[name]
        )
        for at, name in enumerate(numbers[:_MOST_MORE] + texts)
    }
    first = {"id": shown["id"]} | {
        key: each for key, each in more.items() if each.heading == naming
    }
    return first | shown | more


def table_html(outcome: Outcome, most: int, buttons: bool = False) -> str:
    """Return a table of the rows with the `most` smallest p-values, with `buttons` to sort by.

    Monte Carlo p-values often tie, and then the larger statistic comes first, as in page.js.
    """
    order = np.lexsort((-np.nan_to_num(np.abs(outcome.statistic)), outcome.pvalue))
    shown = shown_columns(outcome)
    heading = '<button type="button">{}</button>' if buttons else "{}"
    head = "".join(
        f'<th scope="col" class="{column.style}" data-column="{name}">'
        f"{heading.format(escape(column.heading))}</th>"
        for name, column in shown.items()
    )
    body = "\n".join(
        f"<tr>{''.join(_cell(name, column, row) for name, column in shown.items())}</tr>"
        for row in order[:most]
    )
    return f"<table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>"


def data_blocks(outcome: Outcome) -> Iterator[str]:
    """Yield an inert script element for each column.

    Numbers go as the bytes of their float64 values, since JSON has no infinity and rounded digits
    would sort wrongly. Other words than IDs go as a list of their kinds and an index into it.
    """
    for name, (_, style, values) in shown_columns(outcome).items():
        content: Any
        if name == "id":
            content = [str(value) for value in values.tolist()]
        elif style != "number":
            kinds: dict[str, int] = {}
            codes = [kinds.setdefault(str(value), len(kinds)) for value in values.tolist()]
            content = {"kinds": [_clipped(text, style) for text in kinds], "codes": codes}
        else:
            content = base64.b64encode(values.astype("<f8").tobytes()).decode()
        # Without a "<", nothing in the text can end the element or open a comment.
        text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
        yield f'<script type="application/json" id="column-{name}">{text}</script>\n'


def _clipped(text: str, style: str) -> str:
    return f"{text[:_LONGEST]}…" if style == "text" and len(text) > _LONGEST else text


def _cell(name: str, column: Column, row: int) -> str:
    value = column.values[row]
    if name == "verdict":
        return f'<td class="verdict {value}">{value}</td>'
    if column.style != "number":
        text = escape(_clipped(str(value), column.style))
    elif column.values.dtype.kind in "iu":
        text = f"{value:,}" if name == "samples" else str(value)
    else:
        text = "" if np.isnan(value) else f"{value + 0.0:.4g}".replace("inf", "∞")
    return f'<td class="{column.style}">{text}</td>'
