"""A fit's table of parameters, and the way that it prints."""

import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.diagnostics.warnings.assumption import ASSUMED, implied, is_assumed
from bayes_irl.diagnostics.warnings.fit import about_compression
from bayes_irl.display import card
from bayes_irl.inference.result import DIAGNOSTICS, Result, describe, population_parameters

_OF_THE_RESPONSE = (
    r"(?:^|\[|, )(?:eta|sensitivity|elasticity)\]?$"  # with their spreads and effects
)
APPROXIMATE = (
    "A row that is marked approximate can be off by more than its interval. The nuts method "
    "gives it exactly."
)


def parameter_table(result: Result) -> pd.DataFrame:
    """By parameter: mean, sd, 95% interval, diagnostics, whether the data identify it, and
    whether the method gives it only roughly."""
    scalars = population_parameters(result.groups["posterior"])
    draws = np.column_stack([np.ravel(values) for values in scalars.values()])
    table = describe(draws, pd.Index(list(scalars), name="parameter"))
    table[list(DIAGNOSTICS)] = np.nan
    if result.method == "nuts":
        from bayes_irl.inference.graph import arviz_versions

        for check, values in arviz_versions.chain_diagnostics(scalars).items():
            table[check] = [float(values[name]) for name in scalars]
    unidentified = result.diagnostics["unidentified"]
    of_the_response = table.index.str.contains(_OF_THE_RESPONSE)
    is_unknown = of_the_response & ("eta" in unidentified)
    left_out = result.diagnostics.get("left_out", ())
    if "sensitivity" in left_out:
        table[is_unknown] = np.nan
    assumed = of_the_response & is_assumed(result)
    if ASSUMED in result.diagnostics:
        table.loc[assumed, list(DIAGNOSTICS)] = np.nan
    not_estimated = table.index.isin(left_out) | assumed
    table = table.assign(
        identified=~(table.index.isin(unidentified) | is_unknown | not_estimated),
        approximate=table.index.isin(result.diagnostics.get("approximate", ())) & ~not_estimated,
    )
    return table.assign(**{ASSUMED: assumed}) if assumed.any() else table


def with_the_verdict(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """A table by group, with a response that is assumed marked, and one that is unknown empty."""
    if is_assumed(result):
        return table.assign(**{ASSUMED: True})
    if "sensitivity" in result.diagnostics.get("left_out", ()):
        unknown = table.filter(regex="^(eta|sensitivity)(_lower|_upper)?$")
        return table.assign(**dict.fromkeys(unknown, np.nan))
    return table


class Overview(NamedTuple):
    """What a fit shows of itself in a terminal or a notebook."""

    title: str
    table: pd.DataFrame
    notes: list[str]

    def as_text(self) -> str:
        wrapped = (textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes)
        return "\n".join([self.title, self.table.to_string(float_format="{:.4g}".format), *wrapped])

    def as_html(self) -> str:
        return card(self.title, [self.table], self.notes)


def overview(result: Result) -> Overview:
    table = parameter_table(result).dropna(axis=1, how="all").rename_axis(None)
    if result.method == "nuts":
        for name in table.columns.intersection(list(DIAGNOSTICS)):  # one chain: no R-hat
            form = "{:.3f}" if name == "r_hat" else "{:.0f}"
            table[name] = table[name].map(form.format)
    notes = []
    if table["approximate"].any():
        notes.append(APPROXIMATE)
    else:
        table = table.drop(columns="approximate")
    if result.diagnostics.get("price_response") == "positive" and "elasticity" not in table.index:
        eta = float(result.groups["posterior"]["eta"].mean())
        notes.append(f"The typical customer has {implied(result, eta, eta)}.")
    if result.method == "map":
        notes.append("A point estimate has no intervals; laplace and nuts give them.")
    if count := result.diagnostics.get("population_from"):
        notes.append(f"The population was estimated from a random {count:,} of the customers.")
    notes += about_compression(result.diagnostics)
    notes += [f"Warning: {warning}" for warning in result.warnings]
    state = "converged" if result.converged else "NOT converged"
    return Overview(f"Fit by {result.method} to {result.fitted.days:,} days: {state}", table, notes)
