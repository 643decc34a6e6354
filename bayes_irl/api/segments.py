"""`find_segments`."""

import os
import textwrap
from dataclasses import dataclass

import pandas as pd

from bayes_irl.api.model import Model, specification_of
from bayes_irl.api.usage import Usage, states_of, usage_from
from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics import segments
from bayes_irl.errors import InputError
from bayes_irl.seeds import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Segments:
    """Segments "1", "2", ... in order of rising usage.

    usage: the data with each customer's likeliest segment, ready for by="segment".
    membership: each customer's probability of each segment.
    table: each segment's share of customers and its coefficients.
    scores: the held-out log score of each number of segments tried, and its gain on one fewer.
    """

    usage: Usage
    membership: pd.DataFrame
    table: pd.DataFrame
    scores: pd.DataFrame

    @property
    def count(self) -> int:
        return len(self.table)

    @property
    def labels(self) -> pd.Series:
        return self.usage.customers["segment"]

    def __repr__(self) -> str:
        said = "One segment: no split predicts held-out customers clearly better."
        if self.count > 1:
            sure = (self.membership.max(axis=1) > 0.9).mean()
            said = (
                f"{self.count} segments; {sure:.0%} of customers are placed with over 90% "
                "certainty."
            )
        if 1 < self.count == len(self.scores):
            said += (
                " That is the most that were tried. Customers may differ by degree and not by "
                'kind, which by="customer" describes better.'
            )
        return f"{textwrap.fill(said, 100)}\n{self.table.to_string(float_format='{:.4g}'.format)}"


def find_segments(
    usage: Usage,
    model: Model | PathLike | None = None,
    *,
    most: int = 6,
    seed: Seed = None,
    progress: bool = True,
) -> Segments:
    """Group customers by behaviour, adding segments while they predict held-out customers better.

    The terms, reference and priors are those of `model`, by default the pooled one. It may also be
    a preset's name or a model file.
    """
    states = states_of(usage_in_memory(usage))
    if isinstance(model, str | os.PathLike):
        model = Model.read(model)
    found = segments.find_segments(states, specification_of(model or Model()), most, seed, progress)
    return Segments(usage_from(found.usage), found.membership, found.table, found.scores)


def usage_in_memory(usage: object) -> Usage:
    """`usage`, if segments can be found from it."""
    if not isinstance(usage, Usage):
        raise InputError(
            "Finding segments needs a Usage in memory, such as a partitioned one's sample."
        )
    return usage
