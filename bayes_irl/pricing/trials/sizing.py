"""A trial's design: how many customers and cycles it takes, and who they are."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.atomic import PathLike
from bayes_irl.diagnostics.warnings.choices import UNKNOWN
from bayes_irl.display import Shown, chance
from bayes_irl.errors import InputError
from bayes_irl.locations import located
from bayes_irl.pricing.projection.line_ups import MOST_MONTHS, Horizon
from bayes_irl.pricing.projection.run import Asked, Projector
from bayes_irl.pricing.trials import earlier, wording
from bayes_irl.pricing.trials.assignment import assign, base_of
from bayes_irl.pricing.trials.power import Outcomes, PowerCurve
from bayes_irl.pricing.trials.trial import (
    OUTCOMES,
    PREDICTED,
    Schedule,
    Trial,
    held_plans,
    per_cycle,
)
from bayes_irl.pricing.uncertainty import hull, smooth_interval
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.tariffs.proposal import Proposal, as_date
from bayes_irl.usage.bills import bill_everyone
from bayes_irl.usage.calendar import as_dates, first_of, month_of
from bayes_irl.usage.daily import DailyStates
from bayes_irl.writing.tables import Content, write_together

_LENGTHS = (1, 2, 3, 6, 12)  # cycles
_USUAL = 3  # cycles: customers often answer a bill, so the first shows too little
_YEAR = 366  # days
_LEAST_GROUP = 30  # below this, a mean of skewed bills is too far from normal


class Aim(NamedTuple):
    """What a trial is to tell, how surely, and what the user has settled."""

    outcome: str
    power: float
    treated_share: float
    cycles: int | None
    size: int | None


@dataclass(frozen=True, eq=False, repr=False)
class TrialDesign(Trial, Shown):
    """A trial of `cycles` from its `start`, on the customers in its `assignment`.

    effects: by outcome, what is predicted, the trial's power, and the least effect that it detects.
    sizes: by cycles and outcome, the customers that are needed, of a `base` of so many.
    """

    _: KW_ONLY
    effects: pd.DataFrame
    sizes: pd.DataFrame
    base: int
    notes: tuple[str, ...]
    _aim: Aim
    _schedule: Schedule

    @property
    def power(self) -> float:
        """The chance of a significant effect on the outcome that it was designed for."""
        return float(self.effects["power"][self._aim.outcome])

    @property
    def is_large_enough(self) -> bool:
        return self.power >= self._aim.power

    @property
    def files(self) -> dict[str, Content]:
        return super().files | {"trial_effects.csv": self.effects, "trial_sizes.csv": self.sizes}

    @property
    def verdict(self) -> str:
        assert self.cycles
        outcome, treated, power = self._aim.outcome, len(self.treated), chance(self.power)
        trial = (
            f"{treated:,} of the {self.base:,} customers for "
            f"{wording.period(self._schedule, self.cycles)}, with "
            f"{len(self.assignment) - treated:,} others as a control"
        )
        if self.is_large_enough:
            return f"Try it on {trial}. The chance of telling its effect on {outcome} is {power}."
        needed = self.sizes["customers"][self.cycles, outcome]
        why = f"That takes {needed:,.0f} customers"
        if np.isinf(needed):
            why = "No number of customers would do, as the effect may well be none"
        return (
            f"The {'base' if needed > self.base else 'trial'} is too small to tell the effect on "
            f"{outcome} with a chance of {self._aim.power:.0%}. {why}. On {trial}, the chance is "
            f"{power}."
        )

    def save(self, folder: PathLike) -> None:
        """Write the assignment, the line-up and the predictions, for `read_trial`."""
        write_together(located(folder), self.files)

    @property
    def _tables(self) -> list[pd.DataFrame]:
        return [wording.of_effects(self.effects), wording.of_sizes(self.sizes)]


def design(asked: Asked, name: str, proposal: Proposal, aim: Aim, progress: bool) -> TrialDesign:
    """Among the cohort, or else among everyone in the source."""
    cohort, question, source = asked
    assert cohort.fit
    if source is None and cohort.is_sample:
        raise InputError("This fit holds only a sample of the customers. Pass them all as usage=.")
    latest = source.sample if isinstance(source, Partitions) else source or cohort.fit.usage
    schedule = _schedule(latest, proposal)
    proposal = Proposal(proposal.plans, start=schedule.start, moves=proposal.moves)
    lengths = _lengths(schedule, aim.cycles)
    months = _months(cohort.fit.usage, schedule.after(lengths[-1]))
    projector = Projector.of(cohort, replace(question, proposals={name: proposal}, months=months))
    if aim.outcome == "churn" and projector.basis["churn"].status == UNKNOWN:
        raise InputError(
            "Nobody left on record, so a trial of churn cannot be sized. Assume churn= and "
            "churn_elasticity= (--churn, --churn-elasticity)."
        )
    base = _base(asked, schedule.after(0), progress)
    if (aim.size or 0) > len(base):
        raise InputError(f"The trial is to have {aim.size:,} customers, of only {len(base):,}.")

    curves, sizes = _curves(projector, schedule, lengths, aim.treated_share, progress)
    least = int(np.ceil(_LEAST_GROUP / min(aim.treated_share, 1 - aim.treated_share)))
    sizes["customers"] = [float(curve.needed(aim.power, least)) for curve in curves.values()]
    sizes["power_with_all"] = [curve.power(len(base)) for curve in curves.values()]
    cycles, size = _chosen(sizes["customers"].xs(aim.outcome, level="outcome"), aim, len(base))
    treated = round(size * aim.treated_share)
    wording.require_groups(size - treated, treated)
    effects = sizes.loc[cycles, ["control", *PREDICTED]]
    for outcome in OUTCOMES:
        curve, per = curves[cycles, outcome], per_cycle(outcome, cycles)
        effects.loc[outcome, "power"] = curve.power(size)
        effects.loc[outcome, "detectable"] = curve.detectable(aim.power, size) / per
    return TrialDesign(
        assign(base, size, treated, np.random.default_rng([question.seed, 4])),
        schedule.start,
        cycles,
        proposal,
        sizes[PREDICTED],
        cohort.fit.usage.unit,
        is_designed=True,
        effects=effects,
        sizes=sizes,
        base=len(base),
        notes=tuple(replace(projector, source=source).notes),
        _aim=aim,
        _schedule=schedule,
    )


def _months(usage: DailyStates, end: int) -> int:
    """From the end of the fit's record, whose customers are the ones that are simulated."""
    months = int(month_of(np.array([end - 1]))[0]) + 1 - _first_month(usage)
    if not 0 < months <= MOST_MONTHS:
        raise InputError(
            f"The trial would end {months} months after the fit's record, and 1 to {MOST_MONTHS} "
            "can be projected. Change its start, or make it shorter."
        )
    return months


def _base(asked: Asked, start: int, progress: bool) -> pd.DataFrame:
    if asked.source is not None:
        label = "Billing" if progress else None
        return pd.concat(asked.source.map_parts(partial(base_of, start), label))
    assert asked.cohort.fit
    base = base_of(start, asked.cohort.fit.usage)
    return base[base.index.isin(asked.cohort.customers.index)]


def _curves(
    projector: Projector, schedule: Schedule, lengths: list[int], share: float, progress: bool
) -> tuple[dict[tuple[int, str], PowerCurve], pd.DataFrame]:
    """By cycles and outcome, with what is predicted."""
    start, ends = schedule.after(0), [schedule.after(cycles) for cycles in lengths]
    outcomes = Outcomes.of(projector, start, ends, progress)
    bills = bill_everyone(None, 0, projector.record.usage).rows
    curves, predicted = {}, {}
    for length, cycles in enumerate(lengths):
        before = earlier.earlier(bills, outcomes.ids, start, ends[length])
        for number, outcome in enumerate(OUTCOMES):
            covariates = None if outcome == "churn" else earlier.covariates(before, outcome)
            curves[cycles, outcome] = outcomes.power_curve(length, number, covariates, share)
            means = outcomes.means(length, number) / per_cycle(outcome, cycles)
            predicted[cycles, outcome] = _predicted(means)
    table = pd.DataFrame(predicted, ["control", *PREDICTED]).T
    return curves, table.rename_axis(["cycles", "outcome"])


def _first_month(usage: DailyStates) -> int:
    first = Horizon.after(usage.ledger, 1).first
    if first is None:
        raise InputError("A trial needs usage with dates. Give it a `date` column.")
    return first


def _schedule(usage: DailyStates, proposal: Proposal) -> Schedule:
    earliest: datetime.date = (
        as_dates(first_of(np.array([_first_month(usage)]))).astype("M8[D]").item()
    )
    start = as_date(proposal.start) or earliest
    if start < earliest:
        raise InputError(
            f"The trial is to start on {start}, before the record's last month is over. Start it "
            f"on {earliest} or later."
        )
    return Schedule.of(start, held_plans(usage))


def _lengths(schedule: Schedule, asked: int | None) -> list[int]:
    """The usual ones that fit in a year, and any that is asked for."""
    within = [n for n in _LENGTHS if schedule.after(n) - schedule.after(0) <= _YEAR]
    return sorted({1, asked or 1, *within})


def _predicted(means: Floats) -> list[float]:
    """The control's mean, and the effect with its interval. `means` are by view, group and draw."""
    effects = means[:, 1] - means[:, 0]
    ends = hull(effects[0].mean(), [smooth_interval(own) for own in effects])
    return [means[0, 0].mean(), effects[0].mean(), *map(float, ends)]


def _chosen(needed: pd.Series, aim: Aim, base: int) -> tuple[int, int]:
    """The cycles and the customers, from those that are `needed` for each number of cycles."""
    cycles = aim.cycles
    if cycles is None:
        usual = needed[needed.index >= min(_USUAL, needed.index.max())]
        enough = usual.index[usual <= (aim.size or base)]
        cycles = int(enough[0] if len(enough) else usual.idxmin())
    return cycles, aim.size or int(min(needed[cycles], base))
