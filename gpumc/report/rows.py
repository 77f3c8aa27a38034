"""The table in HTML: its first rows as markup, and all of them as data for the page's script."""

import base64
import json
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from gpumc.driver.outcome import Outcome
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
    "samples": "Resamples",
    "note": "Note",
}
_WORDS = ("id", "comparison", "verdict", "note")


def shown_columns(outcome: Outcome) -> dict[str, Any]:
    """Return the columns of `--out` that hold anything, those that matter most first."""
    found = columns(outcome)
    for name in ("statistic", "effect", "effect_se"):
        if np.isnan(found[name]).all():
            del found[name]
    if not found["note"].astype(bool).any():
        del found["note"]
    return {name: found[name] for name in _HEADINGS if name in found} | found


def table_html(outcome: Outcome, most: int, buttons: bool = False) -> str:
    """Return a table of the rows with the `most` smallest p-values, with `buttons` to sort by.

    Monte Carlo p-values often tie, and then the larger statistic comes first, as in page.js.
    """
    order = np.lexsort((-np.nan_to_num(np.abs(outcome.statistic)), outcome.pvalue))
    shown = shown_columns(outcome)
    heading = '<button type="button">{}</button>' if buttons else "{}"
    head = "".join(
        f'<th scope="col" class="{_style(name)}" data-column="{name}">'
        f"{heading.format(_HEADINGS.get(name, name))}</th>"
        for name in shown
    )
    body = "\n".join(
        f"<tr>{''.join(_cell(name, values[row]) for name, values in shown.items())}</tr>"
        for row in order[:most]
    )
    return f"<table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>"


def data_blocks(outcome: Outcome) -> Iterator[str]:
    """Yield an inert script element for each column.

    Numbers go as the bytes of their float64 values, since JSON has no infinity and rounded digits
    would sort wrongly. Other words than IDs go as a list of their kinds and an index into it.
    """
    for name, values in shown_columns(outcome).items():
        content: Any
        if name == "id":
            content = [str(value) for value in values.tolist()]
        elif name in _WORDS:
            kinds: dict[str, int] = {}
            codes = [kinds.setdefault(str(value), len(kinds)) for value in values.tolist()]
            content = {"kinds": list(kinds), "codes": codes}
        else:
            content = base64.b64encode(values.astype("<f8").tobytes()).decode()
        # Without a "<", nothing in the text can end the element or open a comment.
        text = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
        yield f'<script type="application/json" id="column-{name}">{text}</script>\n'


def _style(name: str) -> str:
    return name if name in _WORDS else "number"


def _cell(name: str, value: Any) -> str:
    if name == "verdict":
        return f'<td class="verdict {value}">{value}</td>'
    if name in _WORDS:
        text = escape(str(value))
    elif name == "samples":
        text = f"{value:,}"
    else:
        text = "" if np.isnan(value) else f"{value + 0.0:.4g}".replace("inf", "∞")
    return f'<td class="{_style(name)}">{text}</td>'
