"""How objects appear in a notebook, and tables that go along with another."""

import textwrap
from abc import ABC, abstractmethod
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


def card(title: str, tables: Iterable[pd.DataFrame] = (), notes: Iterable[str] = ()) -> str:
    body = "".join(table.to_html(float_format="{:.4g}".format, border=0) for table in tables)
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    # Those classes stop MathJax from reading users' dollar signs.
    return (
        '<div class="tex2jax_ignore '
        f'mathjax_ignore"><p><b>{escape(title)}</b></p>{body}<ul>{items}</ul></div>'
    )


def as_notes(notes: Iterable[str], label: str = "Note") -> list[str]:
    """For a terminal."""
    wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return [wrapper.fill(f"{label}: {note}") for note in notes]


def chance(probability: float) -> str:
    if probability < 0.01:
        return "<1%"
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


class Shown(ABC):
    """A result that appears as its verdict, its tables and its notes."""

    notes: tuple[str, ...]

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @property
    @abstractmethod
    def _tables(self) -> list[pd.DataFrame]: ...

    def __repr__(self) -> str:
        verdict = textwrap.fill(self.verdict, 100, break_on_hyphens=False)
        tables = [table.to_string() for table in self._tables]
        return "\n\n".join([verdict, *tables, "\n".join(as_notes(self.notes))]).rstrip()

    def _repr_html_(self) -> str:
        return card(self.verdict, self._tables, self.notes)
