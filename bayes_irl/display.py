"""How objects appear in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def card(title: str, table: pd.DataFrame | None = None, notes: Iterable[str] = ()) -> str:
    body = "" if table is None else table.to_html(float_format="{:.4g}".format, border=0)
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    # Those classes stop MathJax from reading users' dollar signs.
    return (
        '<div class="tex2jax_ignore '
        f'mathjax_ignore"><p><b>{escape(title)}</b></p>{body}<ul>{items}</ul></div>'
    )
