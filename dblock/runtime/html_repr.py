"""What a notebook shows of an object: plain HTML that takes the notebook's own theme."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

LONGEST_CELL = 80
_LEFT = 'style="text-align:left"'


def panel(title: str, facts: Mapping[str, Any], *parts: str) -> str:
    """A title, some named facts, then parts that `table` or `bullet_list` made."""
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(str(value))}</td></tr>"
        for name, value in facts.items()
    )
    # The classes keep MathJax from setting a node named $x$ as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="border-left:3px solid #3b6fb6;'
        f'padding-left:1em"><p><b>{escape(title)}</b></p><table style="margin-left:0">{rows}'
        f"</table>{''.join(parts)}</div>"
    )


def table(caption: str, rows: Sequence[Mapping[str, Any]]) -> str:
    """Some rows, folded away under a caption."""
    head = "".join(f"<th>{escape(shortened(name))}</th>" for name in rows[0]) if rows else ""
    body = "".join(
        f"<tr>{''.join(f'<td>{escape(_cell(value))}</td>' for value in row.values())}</tr>"
        for row in rows
    )
    return (
        f"<details><summary>{escape(caption)}</summary>"
        f'<table style="margin-left:0"><tr>{head}</tr>{body}</table></details>'
    )


def bullet_list(sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f"<ul>{items}</ul>" if items else ""


def shortened(name: Any, length: int = LONGEST_CELL) -> str:
    """A user's text on one line of bounded length, with its control characters spelled out."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name)[: length + 1])
    return text if len(text) <= length else text[: length - 1] + "…"


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else "" if value is None else shortened(value)
