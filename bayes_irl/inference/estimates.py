"""Coefficients by customer and by segment."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.errors import InputError
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.new_customers import about_customers, completed, in_unseen_segment
from bayes_irl.inference.result import Result, flat, with_intervals
from bayes_irl.reading.listed import read_customers

Customers: TypeAlias = str | int | Iterable[str | int] | pd.DataFrame | None
_BATCH = 250  # customers at a time, to bound the memory


def picks(result: Result, most: float = np.inf) -> Places:
    """Evenly spaced draws."""
    sizes = result.groups["posterior"].sizes
    count = sizes["chain"] * sizes["draw"]
    return np.linspace(0, count - 1, int(min(count, most))).astype(np.int64)


def columns(result: Result) -> list[str]:
    """The terms, and the scale if it varies."""
    posterior = result.groups["posterior"]
    return list(posterior.indexes["parameter" if _has_groups(result) else "term"])


def _has_groups(result: Result) -> bool:
    return bool(result.model.by) or result.is_per_customer


def coefficients(
    result: Result, customers: pd.DataFrame, draws: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (draws, customers, names of the family and perhaps more)."""
    return estimator_of(result.model).coefficients(
        result.groups["posterior"], customers, draws, rng
    )


def _reported(result: Result, customers: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Shaped (draws, customers, columns)."""
    posterior = result.groups["posterior"]
    return estimator_of(result.model).reported(posterior, customers, picks(result), rng)


def customer_table(result: Result, customers: Customers) -> pd.DataFrame:
    """Attributes by customer, from ids or a frame. The fit's own fill in what is not given."""
    known = result.usage.customers
    if customers is None:
        return known
    given = read_customers(customers, known.columns)
    return completed(known, tuple(result.model.predictors), given)


def _with_intervals(draws: Floats, index: pd.Index, names: list[str]) -> pd.DataFrame:
    """Means and central 95% intervals. One draw has no interval."""
    mean = draws.mean(axis=0, dtype=float)
    if len(draws) == 1:
        return with_intervals(mean, mean * np.nan, mean * np.nan, index, names)
    # Sorting along contiguous rows is several times as quick as `np.quantile` down the first axis.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)))
    below, share = np.divmod(np.array([0.025, 0.975]) * (len(draws) - 1), 1)
    ends = (
        ordered[..., below.astype(int)] * (1 - share) + ordered[..., below.astype(int) + 1] * share
    )
    return with_intervals(mean, ends[..., 0], ends[..., 1], index, names)


def _is_unseen(result: Result, customers: pd.DataFrame) -> Mask:
    """Those whose own coefficients, or whose segment's, are drawn from the population."""
    unseen = in_unseen_segment(result, customers)
    if result.is_per_customer:
        return unseen | ~customers.index.isin(result.groups["posterior"].indexes["customer"])
    return unseen


def _described(result: Result, customers: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Where a few draws far out in a tail would decide the mean, the figure is the median."""
    names, unseen = columns(result), _is_unseen(result, customers)
    draws = _reported(result, customers, np.random.default_rng(seed))
    table = _with_intervals(draws, customers.index, names)
    chances = estimator_of(result.model).chances
    for k, name in enumerate(names):
        if unseen.any() and name not in chances:
            table.loc[unseen, name] = np.median(draws[:, unseen, k], axis=0)
    return table


def by_customer(result: Result, customers: Customers, rng: np.random.Generator) -> pd.DataFrame:
    """What was assumed of `customers` is in `attrs["notes"]`."""
    table = customer_table(result, customers)
    parts = (table.iloc[start : start + _BATCH] for start in range(0, len(table), _BATCH))
    if _has_groups(result):
        seed = int(rng.integers(2**62))  # one for all parts, so that none depends on its place
        found = pd.concat(_described(result, part, seed) for part in parts)
    else:
        one = _with_intervals(_reported(result, table[:1], rng), table.index[:1], columns(result))
        found = one.iloc[np.zeros(len(table), int)].set_axis(table.index)
    chances = estimator_of(result.model).chances
    ends = [f"{name}_{end}" for name in chances for end in ("lower", "upper")]
    found = found.drop(columns=ends, errors="ignore")
    if customers is not None:
        found = found.assign(seen=table.index.isin(result.usage.customers.index))
        found.attrs["notes"] = about_customers(result, table)
    return found


def by_segment(result: Result) -> pd.DataFrame:
    posterior = result.groups["posterior"]
    if "by_segment" not in posterior:
        raise InputError('This fit has no segments. Fit a model with by="segment".')
    table = _with_intervals(
        flat(posterior["by_segment"]), posterior.indexes["segment"], columns(result)
    )
    return table.assign(customers=pd.Series(result.usage.census.segments))


def unpooled(result: Result) -> pd.DataFrame:
    return estimator_of(result.model).separate(result, result.usage).table()
