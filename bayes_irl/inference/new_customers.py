"""Customers from outside a fit: what it knows of them, and what it must assume."""

from dataclasses import dataclass

import pandas as pd

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError, listed
from bayes_irl.inference.result import Result
from bayes_irl.reading.columns.headers import spelling

_NAMED = 5  # in a note


def completed(
    known: pd.DataFrame, predictors: tuple[str, ...], given: pd.DataFrame
) -> pd.DataFrame:
    """The `given` customers with the columns and types of those `known`, which fill any gaps."""
    table = known.reindex(given.index)
    spelled = {spelling(str(name)): name for name in known if name not in given}
    for header, cells in given.items():
        name = header if header in known else spelled.get(spelling(str(header)), header)
        if name in predictors:
            cells = _like(known[name], cells.rename(name))
        elif name == "segment":
            cells = cells.astype("str")
        if name in table:
            cells = cells.astype(object).where(cells.notna(), table[name]).infer_objects()
        table[name] = cells
    for name in predictors:
        if not pd.api.types.is_numeric_dtype(known[name]):  # a text with no effect on record
            table[name] = table[name].where(table[name].isin(known[name].unique()))
    return table.astype({"segment": "str"}) if "segment" in table else table


def _like(known: pd.Series, cells: pd.Series) -> pd.Series:
    """A predictor's values as numbers or as text, whichever the fit had."""
    if pd.api.types.is_numeric_dtype(known):
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        if (odd := cells.notna() & ~(numbers.abs() < float("inf"))).any():
            raise InputError(
                f"The predictor {cells.name!r} is a number in this fit, but customer "
                f"{odd.idxmax()!r} has {cells[odd].iloc[0]!r}. Correct that, or leave it empty."
            )
        return numbers
    if not pd.api.types.is_numeric_dtype(cells):
        return cells
    # Codes such as "01" are read as numbers from a table that has no other kind.
    levels = pd.Series(known.unique())
    by_number = dict(zip(pd.to_numeric(levels, errors="coerce"), levels, strict=True))
    return cells.map(lambda number: by_number.get(number, str(number)), na_action="ignore")


def in_unseen_segment(result: Result, customers: pd.DataFrame) -> Mask:
    """Those whose segment the model needs and has no estimate of, or who have none."""
    indexes = result.groups["posterior"].indexes
    segment = customers.get("segment", pd.Series(None, customers.index, "str"))
    unseen: Mask = ~segment.isin(indexes.get("segment", ())).to_numpy()
    return unseen & ("segment" in indexes)


@dataclass(frozen=True)
class Gaps:
    """What a fit lacks of some customers' segments and predictors. Those of parts add up."""

    unseen_segments: pd.Series  # customers by segment
    without: pd.Series  # customers by the attribute that they lack

    @classmethod
    def of(cls, result: Result, customers: pd.DataFrame) -> "Gaps":
        """`customers` are `completed`."""
        unseen = customers[in_unseen_segment(result, customers)]
        segments = unseen["segment"].value_counts() if len(unseen) else pd.Series(dtype=int)
        return cls(segments, customers[_used(result)].isna().sum())

    def __add__(self, other: "Gaps") -> "Gaps":
        segments = self.unseen_segments.add(other.unseen_segments, fill_value=0).astype(int)
        return Gaps(segments, self.without + other.without)

    @property
    def notes(self) -> list[str]:
        notes = []
        if count := self.unseen_segments.sum():
            names = listed(sorted(map(repr, self.unseen_segments.index)), _NAMED)
            notes.append(
                f"{count:,} of these customers are in segments that the fit has not seen "
                f"({names}), of which it knows only how segments vary. Their figures are "
                "rough, so go by the intervals. Check the spelling, or fit again."
            )
        for name, count in self.without[self.without > 0].items():
            assumed = "They count as average in it"
            if name == "segment":
                assumed = "Each counts as a segment of their own"
            notes.append(
                f"{count:,} of these customers have no {name!r} that the fit knows. {assumed}. "
                "Give it in the customers table."
            )
        return notes


def about_customers(result: Result, customers: pd.DataFrame, ids_matter: bool = True) -> list[str]:
    """What is assumed in answering for these `completed` customers from the fit alone."""
    known = result.usage.customers
    if customers is known:
        return []
    notes, is_seen = [], customers.index.isin(known.index)
    if ids_matter and not is_seen.all():
        names = listed([*map(repr, customers.index[~is_seen])], _NAMED)
        where = "the sample that this fit keeps" if result.usage.is_sample else "this fit"
        notes.append(
            f"Not in {where}, and so predicted as new customers: {names}. Check the ids, or use "
            "`apply` to estimate them from their own usage."
        )
    if not result.is_per_customer:
        return notes + Gaps.of(result, customers).notes
    given = customers.loc[is_seen, _used(result)]
    differs = (given.astype(object) != known.loc[given.index, given.columns]) & given.notna()
    if differs.any(axis=None):
        names = listed([*map(repr, given.index[differs.any(axis=1)])], _NAMED)
        notes.append(
            f"The fit has estimates of their own for {names}, so the other attributes given for "
            "them change nothing. To ask about such a customer, use a new id."
        )
    return notes + Gaps.of(result, customers[~is_seen]).notes


def _used(result: Result) -> list[str]:
    """The attributes that the model reads."""
    segment = ["segment"] if "segment" in result.groups["posterior"].indexes else []
    return list(dict.fromkeys([*segment, *result.model.predictors]))
