"""What a trial showed: the difference between its groups as they were assigned."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask
from bayes_irl.display import Shown
from bayes_irl.errors import InputError
from bayes_irl.pricing.trials import earlier, estimates, wording
from bayes_irl.pricing.trials.estimates import Effect
from bayes_irl.pricing.trials.trial import PREDICTED, Schedule, Trial
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.bills import bill_everyone
from bayes_irl.usage.calendar import as_times
from bayes_irl.usage.daily import DailyStates


@dataclass(frozen=True, eq=False, repr=False)
class Readout(Shown):
    """`effects` are by outcome, over so many `cycles`. `by_customer` has what they rest on."""

    effects: pd.DataFrame
    by_customer: pd.DataFrame
    cycles: int
    _verdict: str
    notes: tuple[str, ...]

    @property
    def verdict(self) -> str:
        return self._verdict

    @property
    def _tables(self) -> list[pd.DataFrame]:
        return [wording.of_effects(self.effects)]


class _Billed(NamedTuple):
    """The rows of the ledger of those who were assigned, and each one's last day under contract."""

    rows: pd.DataFrame
    ends: pd.Series


def _billed(
    trial: Trial, schedule: Schedule, seed: int, usage: DailyStates, _number: int
) -> _Billed:
    rows = bill_everyone(None, seed, trial.applied(usage, schedule)).rows
    ends = usage.ledger.customers["end"].reindex(usage.billed_customers.index)
    assigned = trial.assignment.index
    return _Billed(rows[rows["customer"].isin(assigned)], ends[ends.index.isin(assigned)])


def read_out(source: DailyStates | Partitions, trial: Trial, seed: int) -> Readout:
    usage = source if isinstance(source, DailyStates) else source.sample
    schedule = trial.schedule(usage)
    of_part = partial(_billed, trial, schedule, seed)
    parts = [of_part(usage, 0)] if source is usage else source.map_parts(of_part, "Billing")
    rows, ends = (pd.concat(own) for own in zip(*parts, strict=True))
    if len(absent := trial.assignment.index.difference(ends.index)):
        raise InputError(
            f"The usage lacks {len(absent):,} of the trial's customers, such as {absent[0]!r}. "
            "Leaving out those who left would bias the result: export them all, and check that ids "
            "are spelled alike. If it is a log of events, list them in the customers table."
        )
    cycles = _cycles_on_record(rows, schedule, trial.cycles)
    start, until = schedule.after(0), schedule.after(cycles)
    opens = as_times(rows["start"].to_numpy())
    during = rows[(opens >= start) & (opens < until)]
    has_joined = ends.index.isin(rows["customer"][opens < until])
    ids = ends.index[has_joined & (ends >= start)].sort_values()
    is_treated = np.asarray(ids.isin(trial.treated))
    wording.require_groups(int((~is_treated).sum()), int(is_treated.sum()))

    totals = during.groupby("customer")[["bill", "usage"]].sum().reindex(ids, fill_value=0.0)
    each = trial.assignment.loc[ids, ["group"]].assign(
        revenue=totals["bill"], usage=totals["usage"], left=ends[ids] < until
    )
    before = earlier.earlier(rows, ids, start, until)
    effects = {
        name: _row(*_of_amounts(each[name] / cycles, is_treated, earlier.covariates(before, name)))
        for name in ("revenue", "usage")
    }
    churn = estimates.of_shares(each["left"].to_numpy(), is_treated)
    table = pd.DataFrame.from_dict(effects | {"churn": _row(churn, churn)}, orient="index")
    table = _beside_the_prediction(table.rename_axis("outcome"), trial, cycles)
    notes = wording.about_a_readout(trial, cycles, ids, during, before["usage 1"].isna())
    verdict = wording.of_a_readout(table, is_treated, schedule, cycles)
    return Readout(table, each, cycles, verdict, tuple(notes))


def _cycles_on_record(rows: pd.DataFrame, schedule: Schedule, most: int | None) -> int:
    """How many of the trial's are known for everybody."""
    opens = as_times(rows["start"].to_numpy())
    is_cut = (rows["status"] == "cut").to_numpy() & (opens >= schedule.after(0))
    first_cut, last = opens[is_cut].min(initial=np.iinfo(np.int64).max), opens.max()
    cycles = 0
    while (
        cycles != most
        and schedule.after(cycles) <= last
        and schedule.after(cycles + 1) <= first_cut
    ):
        cycles += 1
    if not cycles:
        raise InputError(
            f"The usage ends on {rows['last_day'][rows['bill'].notna()].max().date()}, and has no "
            f"whole cycle of a trial that starts on {schedule.start}. Give the later usage too, or "
            "correct the start."
        )
    return cycles


def _of_amounts(outcome: pd.Series, is_treated: Mask, covariates: Floats) -> list[Effect]:
    """With the adjustment, and without."""
    values = outcome.to_numpy()
    return [estimates.adjusted(values, is_treated, own) for own in (covariates, covariates[:, :0])]


def _row(found: Effect, plain: Effect) -> dict[str, float]:
    return {
        "control": found.control,
        "effect": found.effect,
        "effect_lower": found.effect - found.reach,
        "effect_upper": found.effect + found.reach,
        "se": found.se,
        "p_value": found.p_value,
        "significant": found.p_value < estimates.LEVEL,
        "unadjusted_effect": plain.effect,
        "unadjusted_se": plain.se,
    }


def _beside_the_prediction(table: pd.DataFrame, trial: Trial, cycles: int) -> pd.DataFrame:
    """They agree unless they lie further apart than their two intervals allow together."""
    if trial.predicted is None or cycles not in trial.predicted.index:
        return table
    table = table.join(trial.predicted.loc[cycles, PREDICTED])
    gap = table["effect"] - table["predicted"]
    facing = table["predicted_upper"].where(gap > 0, table["predicted_lower"])
    allowed = np.hypot(table["effect_upper"] - table["effect"], facing - table["predicted"])
    return table.assign(as_predicted=gap.abs() <= allowed)
