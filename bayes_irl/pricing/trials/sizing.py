"""A trial's design: how many customers and cycles it takes, and who they are."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.atomic import PathLike
from bayes_irl.display import Shown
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
from bayes_irl.reading.files.export import Content, write_together
from bayes_irl.tariffs.proposal import Proposal, as_date
from bayes_irl.usage.bills import bill_everyone
from bayes_irl.usage.calendar import as_dates, first_of, month_of
from bayes_irl.usage.daily import DailyStates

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
    power: the chance of a significant effect on the outcome that it was designed for.
    """

    _: KW_ONLY
    effects: pd.DataFrame
    sizes: pd.DataFrame
    base: int
    power: float
    is_large_enough: bool
    _verdict: str
    notes: tuple[str, ...]

    @property
    def files(self) -> dict[str, Content]:
        return super().files | {"trial_effects.csv": self.effects, "trial_sizes.csv": self.sizes}

    @property
    def verdict(self) -> str:
        return self._verdict

    def save(self, folder: PathLike) -> None:
        """Write the assignment, the line-up and the predictions, for `read_trial`."""
        write_together(located(folder), self.files)

    @property
    def _tables(self) -> list[pd.DataFrame]:
        return [wording.of_effects(self.effects), wording.of_sizes(self.sizes)]


def design(asked: Asked, name: str, proposal: Proposal, aim: Aim, progress: bool) -> TrialDesign:
    """Among the cohort, or else among everyone in the source."""
    cohort, source = asked.cohort, asked.source
    assert cohort.fit
    usage = cohort.fit.usage
    if source is None and cohort.is_sample:
        raise InputError("This fit holds only a sample of the customers. Pass them all as usage=.")
    latest = (
        usage if source is None else source if isinstance(source, DailyStates) else source.sample
    )
    schedule = _schedule(latest, proposal)
    lengths = _lengths(schedule, aim.cycles)
    start, ends = schedule.after(0), [schedule.after(cycles) for cycles in lengths]
    proposal = Proposal(proposal.plans, start=schedule.start, moves=proposal.moves)

    # Who is simulated is on the fit's record, so the trial's dates are counted from its end.
    months = int(month_of(np.array([ends[-1] - 1]))[0]) + 1 - _first_month(usage)
    if months > MOST_MONTHS:
        raise InputError(
            f"The trial would end {months} months after the record, of at most {MOST_MONTHS}. "
            "Start it earlier, or make it shorter."
        )
    question = replace(asked.question, proposals={name: proposal}, months=months)
    projector = Projector.of(cohort, question)
    outcomes = Outcomes.of(projector, start, ends, progress)
    bills = bill_everyone(None, question.seed, usage).rows
    curves, predicted = {}, {}
    for length, cycles in enumerate(lengths):
        before = earlier.earlier(bills, outcomes.ids, start, ends[length])
        for number, outcome in enumerate(OUTCOMES):
            covariates = None if outcome == "churn" else earlier.covariates(before, outcome)
            curve = outcomes.power_curve(length, number, covariates, aim.treated_share)
            curves[cycles, outcome] = curve
            predicted[cycles, outcome] = _predicted(outcomes.means(length, number), outcome, cycles)

    if source is None:
        base = base_of(start, usage)
        base = base[base.index.isin(cohort.customers.index)]
    else:
        base = pd.concat(source.map_parts(partial(base_of, start), "Billing" if progress else None))
    least = int(np.ceil(_LEAST_GROUP / min(aim.treated_share, 1 - aim.treated_share)))
    sizes = _sizes(curves, predicted, aim.power, least, len(base))
    cycles, size = _chosen(sizes.xs(aim.outcome, level="outcome"), aim, len(base))
    treated = round(size * aim.treated_share)
    wording.require_groups(size - treated, treated)
    effects = sizes.loc[cycles, ["control", *PREDICTED]]
    for outcome in OUTCOMES:
        curve, per = curves[cycles, outcome], per_cycle(outcome, cycles)
        effects.loc[outcome, "power"] = curve.power(size)
        effects.loc[outcome, "detectable"] = curve.detectable(aim.power, size) / per
    power = float(effects["power"][aim.outcome])
    return TrialDesign(
        assign(base, size, treated, np.random.default_rng([question.seed, 4])),
        schedule.start,
        cycles,
        proposal,
        sizes[PREDICTED],
        usage.unit,
        is_designed=True,
        effects=effects,
        sizes=sizes,
        base=len(base),
        power=power,
        is_large_enough=power >= aim.power,
        _verdict=wording.of_a_design(
            aim.outcome, aim.power, power, sizes, len(base), size, treated, schedule, cycles
        ),
        notes=tuple(replace(projector, source=source).notes),
    )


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


def _predicted(means: Floats, outcome: str, cycles: int) -> list[float]:
    """The control's mean, and the effect with its interval. `means` are by view, group and draw."""
    means = means / per_cycle(outcome, cycles)
    effects = means[:, 1] - means[:, 0]
    ends = hull(effects[0].mean(), [smooth_interval(own) for own in effects])
    return [means[0, 0].mean(), effects[0].mean(), *map(float, ends)]


def _sizes(
    curves: dict[tuple[int, str], PowerCurve],
    predicted: dict[tuple[int, str], list[float]],
    power: float,
    least: int,
    base: int,
) -> pd.DataFrame:
    table = pd.DataFrame(predicted, ["control", *PREDICTED]).T.rename_axis(["cycles", "outcome"])
    return table.assign(
        customers=[float(curve.needed(power, least)) for curve in curves.values()],
        power_with_all=[curve.power(base) for curve in curves.values()],
    )


def _chosen(sizes: pd.DataFrame, aim: Aim, base: int) -> tuple[int, int]:
    """The cycles and the customers. `sizes` are those of the outcome that is aimed at."""
    most = base if aim.size is None else aim.size
    if most > base:
        raise InputError(f"The trial is to have {most:,} customers, but there are only {base:,}.")
    cycles = aim.cycles
    if cycles is None:
        usual = sizes[sizes.index >= min(_USUAL, sizes.index.max())]
        enough = usual.index[usual["customers"] <= most]
        cycles = int(enough[0] if len(enough) else usual["customers"].idxmin())
    return cycles, aim.size or int(min(sizes["customers"][cycles], base))
