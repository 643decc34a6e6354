"""Coefficients by customer and by segment."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.errors import InputError
from bayes_irl.inference.hierarchy import population
from bayes_irl.inference.hierarchy.coordinates import BETA, MU
from bayes_irl.inference.hierarchy.modes import separate_modes
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.inference.mode import inverse
from bayes_irl.inference.new_customers import about_customers, completed, in_unseen_segment
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.real import posterior as real_posterior
from bayes_irl.inference.real import separate
from bayes_irl.inference.real.layout import KINDS
from bayes_irl.inference.result import Result, describe
from bayes_irl.reading.listed import read_customers
from bayes_irl.usage.doubt import without_doubt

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
    if result.model.is_flexible:
        return real_posterior.coefficients_for(result.groups["posterior"], customers, draws, rng)
    return _reported(result, customers, draws, rng)


def _reported(
    result: Result, customers: pd.DataFrame, draws: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (draws, customers, columns)."""
    posterior = result.groups["posterior"]
    if result.model.is_flexible:
        return real_posterior.reported_for(posterior, customers, draws, rng)
    if result.model.by:
        return population.coefficients_for(posterior, customers, draws, rng)
    common = population.flat(posterior["coefficients"], draws)
    return np.broadcast_to(common[:, None], (len(draws), len(customers), common.shape[1]))


def customer_table(result: Result, customers: Customers) -> pd.DataFrame:
    """Attributes by customer, from ids or a frame. The fit's own fill in what is not given."""
    known = result.usage.customers
    if customers is None:
        return known
    given = read_customers(customers, known.columns)
    return completed(known, tuple(result.model.predictors), given)


def _with_intervals(draws: Floats, index: pd.Index, names: list[str]) -> pd.DataFrame:
    table: dict[str, pd.Series] = {}
    for k, name in enumerate(names):
        found = describe(np.asarray(draws[..., k], float), index)
        table |= {
            name: found["mean"],
            f"{name}_lower": found["lower"],
            f"{name}_upper": found["upper"],
        }
    return pd.DataFrame(table)


def _is_unseen(result: Result, customers: pd.DataFrame) -> Mask:
    """Those whose own coefficients, or whose segment's, are drawn from the population."""
    unseen = in_unseen_segment(result, customers)
    if result.is_per_customer:
        return unseen | ~customers.index.isin(result.groups["posterior"].indexes["customer"])
    return unseen


def _described(result: Result, customers: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Where a few draws far out in a tail would decide the mean, the figure is the median."""
    names, unseen = columns(result), _is_unseen(result, customers)
    draws = _reported(result, customers, picks(result), np.random.default_rng(seed))
    table = _with_intervals(draws, customers.index, names)
    chances = [kind.name for kind in KINDS] if result.model.is_flexible else []
    for k, name in enumerate(names):
        if unseen.any() and name not in chances:
            table.loc[unseen, name] = np.median(draws[:, unseen, k], axis=0)
    return table


def by_customer(result: Result, customers: Customers, rng: np.random.Generator) -> pd.DataFrame:
    """What was assumed of `customers` is in `attrs["notes"]`."""
    table, draws = customer_table(result, customers), picks(result)
    parts = (table.iloc[start : start + _BATCH] for start in range(0, len(table), _BATCH))
    if _has_groups(result):
        seed = int(rng.integers(2**62))  # one for all parts, so that none depends on its place
        found = pd.concat(_described(result, part, seed) for part in parts)
    else:
        one = _with_intervals(
            _reported(result, table[:1], draws, rng), table.index[:1], columns(result)
        )
        found = one.iloc[np.zeros(len(table), int)].set_axis(table.index)
    if result.model.is_flexible:  # a chance needs no interval
        ends = [f"{kind.name}_{end}" for kind in KINDS for end in ("lower", "upper")]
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
        population.flat(posterior["by_segment"]), posterior.indexes["segment"], columns(result)
    )
    return table.assign(customers=pd.Series(result.usage.census.segments))


def unpooled(result: Result) -> pd.DataFrame:
    if result.model.is_flexible:
        return separate.Separate.of(result, result.usage).table()
    return separate_estimates(one_by_one(result))


def one_by_one(result: Result) -> Structure:
    spec = replace(result.model, by="customer", vary=None, predictors=(), penalty=None, priors={})
    return Structure.of(Problem(spec, without_doubt(result.usage)))


def separate_estimates(structure: Structure) -> pd.DataFrame:
    """Each customer on their own, under priors wide enough only to keep the estimates finite."""
    layout, sd = structure.layout, structure.population_prior.scale.copy()
    sd[[MU, BETA]] = 4.0
    u, sites = separate_modes(structure, sd)
    jacobian = structure.chart.jacobian(u)
    spread = inverse(sites.precision + np.diag(sd**-2)) @ jacobian
    mean, margin = structure.chart(u), 1.96 * np.sqrt((jacobian * spread).sum(axis=1))
    table: dict[str, Floats] = {}
    for k, name in enumerate(layout.columns):
        lower, upper = mean[:, k] - margin[:, k], mean[:, k] + margin[:, k]
        table |= {name: mean[:, k], f"{name}_lower": lower, f"{name}_upper": upper}
    return pd.DataFrame(table, structure.problem.usage.customers.index)
