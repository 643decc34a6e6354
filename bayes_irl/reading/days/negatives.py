"""Negative usage, and the spikes that it takes back."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.days.audit import Audit
from bayes_irl.reading.days.records import Records
from bayes_irl.reading.days.series import DAY, Series
from bayes_irl.reading.files.table import Column
from bayes_irl.reading.rules import Rules, option

_SPIKE = 5  # times the customer's upper quartile
_WITHIN = 35 * DAY  # from a spike to the value that reverses it
_NEAREST = 50  # spikes on each side that are tried


def settle(
    column: Column,
    usage: Floats,
    records: Records,
    moments: Moments | None,
    rules: Rules,
    audit: Audit,
) -> Floats:
    """A column's usage by row without its negative values, unless they are to be netted."""
    if not (negative := usage < 0).any():
        return usage
    if rules.negative == "net" and rules.readings != "cumulative":
        return usage
    if rules.negative in ("error", "net"):
        remedy = f"Correct it, or use {option('negative', 'drop|zero')}."
        if rules.readings != "cumulative":
            remedy += " If it corrects an earlier row, use --negative net."
        column.refuse(negative, f"is negative. {remedy}")
    if rules.readings != "cumulative":
        usage = _without_spikes(usage, records, moments, audit)
    if rules.negative == "drop":
        audit.mark("negative_dropped", np.flatnonzero(negative))
        return np.where(negative, np.nan, usage)
    audit.mark("negative_zeroed", np.flatnonzero(negative))
    return np.where(negative, 0.0, usage)


def _without_spikes(
    usage: Floats, records: Records, moments: Moments | None, audit: Audit
) -> Floats:
    """Take each large negative value off the nearest spike of about its size."""
    affected = np.isin(records.customer, records.customer[usage[records.row] < 0])
    records = records.take(affected)
    series = Series.of_records(records, moments, None)
    rows = records.row[series.order]
    values = usage[rows]
    spikes, reversals = _outsized(values, series)
    usage = usage.copy()
    for at in reversals:
        middle = np.searchsorted(spikes, at)
        near = spikes[max(middle - _NEAREST, 0) : middle + _NEAREST]
        apart = np.abs(series.instant[near] - series.instant[at])
        fits = (
            (series.customer[near] == series.customer[at])
            & (apart <= _WITHIN)
            & (np.abs(usage[rows[near]] + values[at]) <= -0.25 * values[at])
        )
        if fits.any():
            row = rows[near[fits][apart[fits].argmin()]]
            usage[row] = max(usage[row] + values[at], 0.0)
            audit.mark("spikes_reversed", np.array([row]))
    return usage


def _outsized(values: Floats, series: Series) -> tuple[Places, Places]:
    """The values far above their customer's usual ones, and the rare ones as far below zero."""
    positive = pd.Series(np.where(values > 0, values, np.nan)).groupby(series.customer)
    large = _SPIKE * positive.transform("quantile", 0.75, interpolation="lower").to_numpy()
    # Where many values are negative they are net exports, not faults.
    negatives = np.bincount(series.customer, values < 0)
    are_rare = negatives <= np.maximum(0.1 * np.bincount(series.customer), 3)
    reversals = (values < -large) & are_rare[series.customer]
    return np.flatnonzero(values > large), np.flatnonzero(reversals)
