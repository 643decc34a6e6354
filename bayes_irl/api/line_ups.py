"""The questions about whole line-ups that a `Fit` answers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Unpack

import pandas as pd

from bayes_irl.api.projection import (
    Assumption,
    Choices,
    LineUp,
    Names,
    Options,
    Proposals,
    asked_of,
    one_proposal,
    proposals_for,
)
from bayes_irl.api.questions import Elasticity, Range, warn
from bayes_irl.api.usage import PartitionedUsage, Usage
from bayes_irl.errors import (
    InputError,
    require_choice,
    require_count,
    require_number,
    require_share,
)
from bayes_irl.inference import choices, estimates
from bayes_irl.inference.result import Result
from bayes_irl.pricing.covariates import FutureColumns
from bayes_irl.pricing.design import best, solving
from bayes_irl.pricing.design.levers import Scaling
from bayes_irl.pricing.design.limits import Limits
from bayes_irl.pricing.design.space import Space
from bayes_irl.pricing.projection.job import DRAWS
from bayes_irl.pricing.trials import sizing
from bayes_irl.pricing.trials.trial import OUTCOMES
from bayes_irl.seeds import Seed


class LineUpQuestions(ABC):
    """The `options` of each are those of `project`."""

    @property
    @abstractmethod
    def _source(self) -> Result: ...

    def choices(self) -> Choices:
        """Who moves between plans and who leaves: a verdict, a `summary()` and `idata`."""
        return Choices(choices.choices_of(self._source))

    def project(
        self,
        proposals: Proposals = None,
        months: int = 12,
        *,
        unit_cost: float = 0.0,
        today: Names | None = None,
        barred: bool | Names = False,
        looking: Assumption = None,
        churn: Assumption = None,
        churn_elasticity: Assumption = None,
        elasticity: Elasticity = None,
        newcomers: float = 0.0,
        columns: FutureColumns = None,
        customers: estimates.Customers = None,
        usage: Usage | PartitionedUsage | None = None,
        draws: int = DRAWS,
        seed: Seed = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """What today's customers bring in the next `months`: a row for "today" and each proposal.

        `proposals` are line-ups or `Proposal`s by name, or a plans table with a `proposal` column.
        `revenue`, `margin`, `usage`, `left` and `moved` each have a `_change` from today, and a
        `_lower` and `_upper` (95%). The `attrs` have the tables `by_month`, `by_plan`,
        `by_month_and_plan`, `bridge`, `moves`, `by_customer` and `basis`, and the `notes`.

        today: the names of the plans that are on sale now; by default, all.
        barred: True if nobody may choose to move; or plans whose holders may not, and ids.
        looking, churn, churn_elasticity: a number or a range, to assume in place of the record:
            the share who look at the line-up in a cycle, the share who leave in a month, and the
            elasticity of that to the bill.
        newcomers: how many join each month.
        usage: everyone in it is projected, part by part; by default, any partitions of the fit.
        """
        asked = asked_of(
            self._source,
            months=months,
            unit_cost=unit_cost,
            today=today,
            barred=barred,
            looking=looking,
            churn=churn,
            churn_elasticity=churn_elasticity,
            elasticity=elasticity,
            newcomers=newcomers,
            columns=columns,
            customers=customers,
            usage=usage,
            draws=draws,
            seed=seed,
        )
        table = asked.about(proposals_for(self._source.usage, proposals)).project(progress).table
        warn(table.attrs["notes"])
        return table

    def solve(
        self,
        line_up: LineUp = None,
        vary: str | Sequence[str] = "price",
        revenue_change: float = 0.0,
        *,
        progress: bool = True,
        **options: Unpack[Options],
    ) -> solving.Solution:
        """The line-up, with some terms scaled by one factor until revenue changes by this share.

        `vary` names them, or is a list of such names: "fee", "minimum", "quota", "price" (of every
        tier and pack), "tier 2", a plan for all of its charges, or both, as "small:fee". The
        line-up is today's by default. The `options` are those of `project`.

        The result is a list of plans and a proposal. It has the `factor`, the
        `probability_of_shortfall`, the bills `by_customer` and its `projection`.
        """
        target = require_number("revenue_change", revenue_change)
        if not -1 < target < 1:
            raise InputError(f"Give revenue_change as a share, as 0.05 for 5%; not {target:g}.")
        asked = asked_of(self._source, **options)
        scaling = Scaling.of(one_proposal(asked, line_up)[1], vary)
        solution = solving.solve(asked, scaling, target, progress)
        warn(solution.notes)
        return solution

    def best_line_up(
        self,
        ranges: Mapping[str, Mapping[str, Range]] | None = None,
        *,
        within: float | None = None,
        line_up: LineUp = None,
        max_extra_churn: float | None = None,
        max_usage_change: float | None = None,
        max_bill_rise: float | str | None = None,
        share_above: float = 0.0,
        extrapolate: bool = False,
        progress: bool = True,
        **options: Unpack[Options],
    ) -> best.BestLineUp:
        """The terms within the `ranges` that do most for the expected margin, rounded for print.

        `ranges` are by plan and term, as {"small": {"fee": (15, 25), "quota": (400, 600)}}. A new
        name is a new plan. Any other fee, quota or price may move `within` this share of its value.
        The rest stays as in the `line_up`, which is today's by default. The `options` are those of
        `project`, such as `unit_cost` and `months`.

        max_extra_churn: the further share of today's customers who may leave in those months.
        max_usage_change: of the total, as a share; below zero for a saving.
        max_bill_rise: in money for a cycle, or as "10%". A `share_above` of customers may pass it.
        extrapolate: go beyond half and twice the terms on record.

        The result is a list of plans and a proposal. It has its `projection`, the bills
        `by_customer`, and the `trade_off` with gentler `alternatives`.
        """
        if within is not None:
            require_share("within", within)
        limits = Limits.of(max_extra_churn, max_usage_change, max_bill_rise, share_above)
        asked = asked_of(self._source, **options)
        space = Space.of(one_proposal(asked, line_up)[1], ranges, within)
        if not extrapolate:
            space = space.near(self._source.usage.versions)
        found = best.best_line_up(asked, space, limits, progress)
        warn(found.notes)
        return found

    def design_trial(
        self,
        proposal: LineUp,
        *,
        outcome: str = "revenue",
        power: float = 0.8,
        cycles: int | None = None,
        size: int | None = None,
        treated_share: float = 0.5,
        progress: bool = True,
        **options: Unpack[Options],
    ) -> sizing.TrialDesign:
        """The smallest trial that tells the proposal's effect on "revenue", "usage" or "churn".

        `power` is the chance of a significant read-out. `cycles` and `size`, which counts both
        groups, are chosen unless they are given. The `options` are those of `project`.

        The result has the `assignment`, the predicted `effects`, and the `sizes` that other
        outcomes and lengths would take. `save` writes what `read_trial` needs.
        """
        require_choice("The outcome", outcome, OUTCOMES)
        require_share("power", power)
        require_share("treated_share", treated_share)
        if unused := {"months", "unit_cost", "newcomers"} & options.keys():
            raise InputError(f"A trial takes no {min(unused)}=. Its length is given by cycles=.")
        if proposal is None:
            raise InputError("Give the line-up that is to be tried.")
        aim = sizing.Aim(
            outcome,
            power,
            treated_share,
            None if cycles is None else require_count("cycles", cycles, most=1000),
            None if size is None else require_count("size", size),
        )
        asked = asked_of(self._source, **options)
        design = sizing.design(asked, *one_proposal(asked, proposal), aim, progress)
        warn(design.notes)
        return design
