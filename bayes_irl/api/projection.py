"""The arguments of a projection, checked; and the models of moves and leaving as users see them."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypedDict, Unpack, cast

import numpy as np
import pandas as pd

from bayes_irl.api.questions import Elasticity, Plans, plans_for
from bayes_irl.api.usage import PartitionedUsage, Usage, source_of
from bayes_irl.choice import moves
from bayes_irl.diagnostics.assuming import assuming
from bayes_irl.diagnostics.warnings import choices as choice_warnings
from bayes_irl.diagnostics.warnings.choices import Stated
from bayes_irl.display import card
from bayes_irl.errors import (
    InputError,
    listed,
    require_choice,
    require_count,
    require_known,
    require_number,
)
from bayes_irl.inference import choices
from bayes_irl.inference.estimates import Customers
from bayes_irl.inference.result import Result, by_chain, describe
from bayes_irl.pricing.behaviour import Barred, stated
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import FutureColumns, future_covariates
from bayes_irl.pricing.projection.job import DRAWS, Question
from bayes_irl.pricing.projection.line_ups import MOST_MONTHS
from bayes_irl.pricing.projection.run import Asked, todays_line_up
from bayes_irl.reading.files.sources import Source, is_source
from bayes_irl.reading.listed import as_label
from bayes_irl.reading.read import read_proposals
from bayes_irl.seeds import Seed, repeatable
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import MAX_PROPOSALS, TODAY, Proposal
from bayes_irl.usage.daily import DailyStates

Proposals: TypeAlias = Mapping[str, Proposal | Plans] | Proposal | Plans | None
LineUp: TypeAlias = Proposals
Assumption = float | tuple[float, float] | None
Names = str | Iterable[str]


class Options(TypedDict, total=False):
    """Of `Fit.project`."""

    months: int
    unit_cost: float
    today: Names | None
    barred: bool | Names
    looking: Assumption
    churn: Assumption
    churn_elasticity: Assumption
    elasticity: Elasticity
    newcomers: float
    columns: FutureColumns
    customers: Customers
    usage: Usage | PartitionedUsage | None
    draws: int
    seed: Seed


def asked_of(result: Result, **options: Unpack[Options]) -> Asked:
    """About no proposal yet."""
    for name in options:
        require_choice("An option of a projection", name, Options.__annotations__)
    result = assuming(result, options.get("elasticity"))
    usage, customers = options.get("usage"), options.get("customers")
    source = None if usage is None else source_of(usage, "Give usage as read_usage returns it.")
    if source is not None and customers is not None:
        raise InputError("Everyone in `usage` is projected. Give it or `customers`, not both.")
    if source is None and customers is None and result.usage.is_sample:
        source = result.partitions
    draws = require_count("draws", options.get("draws", DRAWS), least=DRAWS, most=2000)
    knows_everyone = source is None and not result.usage.is_sample
    question = Question(
        {},
        require_count("months", options.get("months", Question.months), most=MOST_MONTHS),
        require_number("unit_cost", options.get("unit_cost", 0.0), least=0),
        on_sale_today(result, options.get("today")),
        stated(*map(options.get, Stated._fields)),
        barred_for(result, options.get("barred", False), knows_everyone),
        require_number("newcomers", options.get("newcomers", 0.0), least=0),
        future_covariates(result, options.get("columns")),
        draws + draws % 2,
        repeatable(options.get("seed", 0)),
    )
    return Asked(Cohort.of(result, customers), question, source)


def one_proposal(asked: Asked, given: LineUp) -> tuple[str, Proposal]:
    """With its name. By default, it is the line-up that is on sale today."""
    result = asked.cohort.fit
    assert result
    if given is None:
        on_sale = todays_line_up(result.usage, asked.question, choices.choices_of(result)).on_sale
        given = [plan for plan in result.usage.plans if plan.name in on_sale]
    return only_proposal(proposals_for(result.usage, given))


def only_proposal(proposals: Mapping[str, Proposal]) -> tuple[str, Proposal]:
    if len(proposals) != 1:
        names = listed([*map(repr, proposals)])
        raise InputError(
            f"Give one line-up here, not {len(proposals)} ({names}). Choose one (--proposal)."
        )
    return next(iter(proposals.items()))


def proposals_for(
    usage: DailyStates, given: Proposals, ignore: Iterable[str] = ()
) -> dict[str, Proposal]:
    """By name. One line-up by itself is called "proposal"."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) and is_source(given):
        source, left_out = cast("Source", given), [*ignore]
        return read_proposals(
            source, known=usage.plans, unit=usage.unit, kilo=usage.kilo, ignore=left_out
        )
    named = given if isinstance(given, Mapping) else {"proposal": given}
    require_count("The number of proposals", len(named), least=0, most=MAX_PROPOSALS)
    proposals = {}
    for name, line_up in named.items():
        if not isinstance(name, str) or name.strip().casefold() in ("", TODAY):
            raise InputError(
                f"A proposal's name must be some text other than {TODAY!r}, not {name!r}."
            )
        try:
            if not isinstance(line_up, Proposal):
                line_up = Proposal(plans_for(usage, line_up))
            proposals[name] = line_up
        except InputError as error:
            raise InputError(f"Proposal {name!r}: {error}") from None
    return proposals


def _listed(name: str, given: object) -> list[str]:
    if not isinstance(given, Iterable) or isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"Give {name} as a list of names, not {given!r}.")
    items = [given] if isinstance(given, str) else given
    return [item.name if isinstance(item, Plan) else as_label(item) for item in items]


def on_sale_today(result: Result, given: Names | None) -> list[str] | None:
    if given is None:
        return None
    names = _listed("today", given)
    for name in names:
        require_known("plan", name, [plan.name for plan in result.usage.plans])
    return [*dict.fromkeys(names)]


def barred_for(result: Result, given: bool | Names, knows_everyone: bool) -> Barred:
    """From True, or from plans' names and customers' ids."""
    if isinstance(given, bool | np.bool_):
        return Barred(is_everyone=bool(given))
    names, plans = set(_listed("barred", given)), {plan.name for plan in result.usage.plans}
    customers = result.usage.ledger.customers.index
    if both := [name for name in names & plans if name in customers]:
        raise InputError(f"{min(both)!r} is both a plan and a customer. Rename the plan to bar it.")
    for name in sorted(names - plans) if knows_everyone else ():
        require_known("plan or customer", name, customers)
    return Barred(ids=frozenset(names - plans), plans=frozenset(names & plans))


@dataclass(frozen=True, eq=False, repr=False)
class Choices:
    """Who moves between plans and who leaves, as learnt from the ledger. It prints as a verdict.

    A model that has no events on record has no rows and no draws.
    """

    _fitted: choices.Choices

    @property
    def moves(self) -> int:
        return int(self._fitted.counts["moves"])

    @property
    def leavers(self) -> int:
        return int(self._fitted.counts["leavers"])

    @property
    def bills_drive_churn(self) -> bool:
        """Whether the record shows that a dearer bill for the same usage makes customers leave."""
        return self._fitted.bill_effect == "measured"

    @property
    def _draws(self) -> dict[str, Any]:
        draws = self._fitted.draws.items()
        return {k: own for k, own in draws if (self.moves if k in moves.PRIORS else self.leavers)}

    def summary(self) -> pd.DataFrame:
        """By parameter: the mean, sd, 95% interval and meaning."""
        names, priors = pd.Index([*self._draws], dtype=str), self._fitted.priors
        table = describe(
            np.reshape([*self._draws.values()], (len(names), -1 if len(names) else 1)).T, names
        )
        return table.assign(meaning=[priors[name].meaning for name in names])

    @cached_property
    def idata(self) -> Any:
        """The draws, for ArviZ."""
        from bayes_irl.inference.graph import arviz_versions

        if not self._draws:
            raise InputError("Nobody moved or left on record, so there is no posterior.")
        variables = {name: ((), np.array(values)) for name, values in self._draws.items()}
        return arviz_versions.inference_data({"posterior": by_chain(variables, {}, chains=4)})

    @property
    def _sentences(self) -> list[str]:
        said = [own.words for own in choice_warnings.bases(self._fitted, Stated()).values()]
        return said + choice_warnings.about_the_sampling(self._fitted)

    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, self._sentences))

    def _repr_html_(self) -> str:
        return card("Moves and leaving", [self.summary()], self._sentences)
