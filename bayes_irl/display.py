"""How objects appear in a notebook, and tables that go along with another."""

from collections.abc import Iterable
from html import escape
from typing import Any

import pandas as pd


class _Attached(pd.DataFrame):
    """pandas copies a frame's `attrs` at every step, and compares them to print or join it. With a
    plain frame among them, the first is slow and the second fails."""

    def __deepcopy__(self, memo: object = None) -> "_Attached":
        return self

    def __eq__(self, other: object) -> Any:
        return self.equals(other) if isinstance(other, _Attached) else super().__eq__(other)


def attached(table: pd.DataFrame) -> pd.DataFrame:
    """As it can be kept in another frame's `attrs`."""
    return _Attached(table)


def card(title: str, table: pd.DataFrame | None = None, notes: Iterable[str] = ()) -> str:
    body = "" if table is None else table.to_html(float_format="{:.4g}".format, border=0)
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    # Those classes stop MathJax from reading users' dollar signs.
    return (
        '<div class="tex2jax_ignore '
        f'mathjax_ignore"><p><b>{escape(title)}</b></p>{body}<ul>{items}</ul></div>'
    )
