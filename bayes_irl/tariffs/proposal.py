"""A new line-up: the plans that are to be on sale, from when, and whose holders are moved."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from bayes_irl.errors import InputError, listed, require_count
from bayes_irl.tariffs.plan import Plan, as_plans

TODAY = "today"  # the name of the line-up that proposals are set against
MAX_PROPOSALS, MAX_PLANS = 50, 200


@dataclass(frozen=True)
class Proposal:
    """The `plans` on sale. One that keeps its name changes for those who hold it, and a new name
    goes on sale. One that is left out is closed, and its holders keep it.

    start: the date, as "2027-04-01", from which cycles begin on it; by default, the next cycle.
    moves: {closed plan: plan on sale}, by name, to move a closed plan's holders at that start.
    """

    plans: Sequence[Plan]
    _: KW_ONLY
    start: str | datetime.date | None = None
    moves: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "plans", as_plans(self.plans))
        require_count("The number of plans in a line-up", len(self.plans), most=MAX_PLANS)
        object.__setattr__(self, "start", as_date(self.start))
        if not isinstance(self.moves, Mapping):
            raise InputError('Give `moves` by the plans\' names, as {"old": "new"}.')
        object.__setattr__(self, "moves", dict(self.moves))
        on_sale = [plan.name for plan in self.plans]
        for closed, target in self.moves.items():
            if closed in on_sale:
                raise InputError(
                    f"The holders of {closed!r} are to be moved, but it is still on sale. Leave it "
                    "out of the line-up."
                )
            if target not in on_sale:
                raise InputError(
                    f"The holders of {closed!r} are to be moved to {target!r}, which is not in the "
                    f"line-up ({listed([*map(repr, on_sale)])}). Add it or correct the name."
                )

    def require_known(self, known: Iterable[Plan]) -> None:
        """Refuse a move from a plan that is not among these."""
        names = [plan.name for plan in known]
        for closed in self.moves:
            if closed not in names:
                raise InputError(
                    f"The holders of {closed!r} are to be moved, but there is no such plan today "
                    f"({listed([*map(repr, names)])}). Correct the name."
                )


def as_date(given: object) -> datetime.date | None:
    if given is None:
        return None
    try:
        return datetime.date.fromisoformat(str(given)[:10] if _is_a_date(given) else str(given))
    except ValueError:
        raise InputError(f'The start must be a date such as "2027-04-01", not {given!r}.') from None


def _is_a_date(given: object) -> bool:
    return isinstance(given, datetime.date | np.datetime64)
