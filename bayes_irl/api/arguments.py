"""Arguments that several fronts take in more than one form."""

import functools
import os
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import pandas as pd

from bayes_irl.errors import InputError, require_known
from bayes_irl.usage.daily import DailyStates

Class = TypeVar("Class", bound=type)


def keywords_only(remedy: str) -> Callable[[Class], Class]:
    """A class decorator, which answers arguments without names with this remedy."""

    def decorate(cls: Any) -> Any:
        initialise = cls.__init__

        @functools.wraps(initialise)
        def checked(instance: object, *unnamed: object, **named: object) -> None:
            if unnamed:
                raise InputError(f"{cls.__name__} takes its settings by name. {remedy}")
            initialise(instance, **named)

        cls.__init__ = checked
        return cls

    return decorate


def with_names_resolved(usage: DailyStates, plans: Any) -> Any:
    """With the record's own plans in place of their names. A file comes before a name."""
    own = {plan.name: plan for plan in usage.plans}
    if isinstance(plans, str):
        return own[plans] if plans in own and not os.path.isfile(plans) else plans
    if not isinstance(plans, list | tuple | pd.Index | pd.Series):
        return plans
    for plan in plans:
        if isinstance(plan, str):
            require_known("plan", plan, own)
    return [own[plan] if isinstance(plan, str) else plan for plan in plans]


def as_comparison(table: object) -> pd.DataFrame:
    """A result of `compare_plans`, with any index that was reset put back."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"Give the table from fit.compare_plans(plans) here, not {type(table).__name__}."
        )
    levels = [name for name in ("segment", "customer", "plan") if name in table]
    comparison = table.set_index(levels) if "plan" in levels else table
    if "plan" not in comparison.index.names:
        raise InputError("The comparison has lost its plans' names. Give it as it was returned.")
    return comparison


def as_whole_comparison(table: pd.DataFrame) -> pd.DataFrame:
    """The same, if it still has all its columns and notes."""
    table = as_comparison(table)
    columns: Iterable[str] | None = table.attrs.get("columns")
    if columns is None or not set(columns) <= set(table.columns):
        raise InputError(
            "The report needs all the columns and notes of a comparison. Give the table as "
            "compare_plans returned it, or give the plans."
        )
    return table
