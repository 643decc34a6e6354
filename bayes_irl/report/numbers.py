"""Numbers as the report writes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd


def number(value: float, digits: int = 3) -> str:
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e12 else f"{value + 0:.{digits}g}"


def money(value: float) -> str:
    return f"{value:,.2f}" if np.isfinite(value) else number(value)


def percent(share: float) -> str:
    return f"{share:.0%}" if np.isfinite(share) else number(share)


def with_interval(mean: float, lower: float, upper: float, form: str = "") -> str:
    """Enough digits to tell the ends apart."""
    digits = 3
    if upper > lower:
        digits = int(np.clip(2 + np.log10(abs(mean) / (upper - lower) + 1), 3, 8))
    middle, low, high = (
        f"{x:{form}}" if form and np.isfinite(x) else number(x, digits)
        for x in (mean, lower, upper)
    )
    if np.isnan(lower) or low == high:
        return middle
    return f"{middle} ({low} to {high})"


class Money(NamedTuple):
    """Totals, with their currency if it is known, and to so many decimal places."""

    currency: str | None
    places: int

    def __call__(self, value: float, is_change: bool = False) -> str:
        text = f"{abs(value):,.{self.places}f}"
        sign = "−" if value < 0 else "+" if is_change else ""
        if not text.strip("0."):
            sign = ""
        if not self.currency:
            return sign + text
        if self.currency[-1].isalpha():
            return f"{sign}{text}\xa0{self.currency}"
        return f"{sign}{self.currency}{text}"

    def roughly(self, value: float, is_change: bool = False) -> str:
        """To three digits, for a sentence."""
        return self(float(f"{value:.3g}"), is_change)

    @property
    def unit(self) -> str:
        return self.currency or "the plans' currency"


def months(labels: pd.Index) -> str:
    """From the first to the last of these months, or of numbered ones."""
    first, last = month(labels.min()), month(labels.max())
    span = first if first == last else f"{first} to {last}"
    return span if isinstance(labels, pd.PeriodIndex) else f"{labels.name}s {span}"


def month(label: object) -> str:
    return label.strftime("%b %Y") if isinstance(label, pd.Period) else str(label)
