"""The columns that a user gives a policy."""

from collections.abc import Collection, Iterable

from bayes_irl.errors import InputError
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.policy.terms import DERIVED_COLUMNS
from bayes_irl.usage import habit

_STATE = {"quota_left", "days_left", "price"}  # these have arguments of their own


def require_read(
    family: PolicyFamily,
    names: Iterable[str],
    besides: Collection[str],
    worked_out: Collection[str] = (),
) -> None:
    """Refuse a column that no term reads, as a misspelt one would change nothing."""
    read = (family.columns - DERIVED_COLUMNS - _STATE - set(worked_out)) | set(besides)
    if read & set(habit.COLUMNS):  # they come as a pair
        read |= set(habit.COLUMNS)
    if unread := set(names) - read:
        raise InputError(
            f"No term of this policy reads the column {min(unread)!r}. It takes "
            f"{', '.join(sorted(read))}."
        )
