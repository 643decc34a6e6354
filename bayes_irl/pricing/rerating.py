"""What each customer would pay if their usage stayed the same, and who would gain or lose."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, add_up
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.threads import in_threads
from bayes_irl.usage.billing import Billing
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import Record, in_batches
from bayes_irl.usage.unknown_days import DRAWS

# Bands of the change in a customer's bill, by their upper ends.
BANDS = {
    "falls over 25%": -0.25,
    "falls 10 to 25%": -0.10,
    "falls 1 to 10%": -0.01,
    "within 1%": 0.01,
    "rises 1 to 10%": 0.10,
    "rises 10 to 25%": 0.25,
    "rises over 25%": np.inf,
}


def band_of(bill: Floats, before: Floats) -> np.ndarray:
    """The place among the BANDS of each change in a bill."""
    ends = np.array(list(BANDS.values())[:-1])
    band = (bill[..., None] > (1 + ends + 1e-9) * before[..., None]).sum(axis=-1)
    return np.where(bill == before, list(BANDS).index("within 1%"), band)


@dataclass(frozen=True)
class Rerating:
    """Means over each customer's cycles, shaped (customers, plans). NaN without a record."""

    usage: Floats
    overage: Floats
    run_out: Floats
    run_out_days: Floats
    bill: Floats
    paid: Floats  # on the plans that they had, over as many days; NaN from mid-cycle
    untried: Floats  # the share of their days that were on other terms
    recorded_days: Floats
    unknown_days: Floats
    bill_draws: Floats  # under each draw of the unknown days, along a first axis

    @classmethod
    def of(cls, cohort: Cohort, scenarios: list[Scenario]) -> "Rerating":
        """A newcomer gets the mean over the cycles on record, but has paid nothing to compare."""
        shape = (len(cohort.unit), len(scenarios))
        if cohort.fit is None:
            means = np.full((len(fields(cls)) - 1, *shape), np.nan)
            return cls(*[*means, np.full((1, *shape), np.nan)])
        usage, is_new = cohort.fit.usage, cohort.is_new
        ids = cohort.customers.index
        if is_new.any():
            ids = usage.billed_customers.index
        recorded = cls.of_customers(usage, ids, scenarios)
        places = ids.get_indexer(cohort.customers.index)
        weights = usage.ledger.counts[usage.ledger.places(ids)][:, None]

        def for_cohort(values: Floats) -> Floats:
            total = (weights * np.nan_to_num(values)).sum(axis=-2, keepdims=True)
            counted = (weights * ~np.isnan(values)).sum(axis=-2, keepdims=True)
            mean = total / np.where(counted, counted, np.nan)
            return np.where(is_new[:, None], mean, values[..., places, :])

        rerating = cls(*map(for_cohort, vars(recorded).values()))
        rerating.paid[is_new], rerating.untried[is_new] = np.nan, 1.0
        return rerating

    @classmethod
    def of_customers(
        cls, usage: DailyStates, ids: pd.Index, scenarios: list[Scenario]
    ) -> "Rerating":
        parts = in_threads(
            partial(_of_batch, usage, scenarios), list(in_batches(usage.ledger, ids))
        )
        draws = max(len(bills) for _, bills in parts)
        bills = [np.broadcast_to(bills, (draws, *bills.shape[1:])) for _, bills in parts]
        means = np.concatenate([means for means, _ in parts], axis=1)
        return cls(*[*means, np.concatenate(bills, axis=1)])

    def unknown_share(self, cycles: Floats) -> float:
        """Of all the days, for customers who have so many cycles."""
        unknown, recorded = (
            np.nansum(cycles * days[:, 0]) for days in (self.unknown_days, self.recorded_days)
        )
        return float(unknown / max(unknown + recorded, 1))

    def bands(self, bill: Floats) -> Floats:
        """1 in the band of each customer's change to this bill: (customers, plans, bands)."""
        inside = band_of(bill, self.paid)[..., None] == np.arange(len(BANDS))
        return np.where(np.isnan(bill + self.paid)[..., None], np.nan, inside)


def _of_batch(
    usage: DailyStates, scenarios: list[Scenario], ids: pd.Index
) -> tuple[Floats, Floats]:
    """The fields of `Rerating`: its means along a first axis, and its draws of the bill."""
    record = Record.of(usage, ids)
    mean_of_own = partial(_by_customer, record, record.counted)
    lengths = np.array([plan.cycle_days for plan in usage.plans])[record.last_plan]
    paid = Billing.as_paid(record, usage.price_list).rerated.total.mean(axis=0)
    lived = Billing.of(record, usage.price_list, record.plan)
    means, draws = [], []
    for scenario in scenarios:
        billing, rows = scenario.billing(record)
        bills, mean = billing.rerated, partial(_by_customer, billing.record, rows)
        is_unknown = np.isnan(billing.record.usage)
        is_asked = scenario.is_whole | (billing.record.days_left <= scenario.days_left)
        days = scenario.plan.cycle_days if scenario.is_whole else np.nan
        tried = record.sums(lived.charges_like(Billing.of(record, scenario.price_list)))
        named = {
            "usage": mean(bills.usage.mean(axis=0)),
            "overage": mean(bills.overage.mean(axis=0)),
            "run_out": mean((bills.run_out_day > 0).mean(axis=0)),
            "run_out_days": mean(billing.run_out_days.mean(axis=0)),
            "bill": mean(bills.total.mean(axis=0)),
            "paid": mean_of_own(paid * (days / lengths)),
            "untried": 1 - mean_of_own(tried) / mean_of_own(record.cycles.held),
            "recorded_days": mean(billing.record.sums(is_asked & ~is_unknown)),
            "unknown_days": mean(billing.record.sums(is_unknown)),
        }
        means.append(list(named.values()))
        shape = (DRAWS if len(record.unknown) else 1, len(ids))
        draws.append(np.broadcast_to(mean(bills.total.T).T, shape))
    return np.stack(means, axis=-1), np.stack(draws, axis=-1)


def _by_customer(record: Record, rows: Mask, by_row: Floats) -> Floats:
    """Means over these rows, which are the first axis. NaN for a customer who has none."""
    owner, count = record.cycles.customer, len(record.ids)
    counts = np.bincount(owner, rows, count)
    sums = add_up((by_row.T * rows).T, owner, count)
    return np.asarray((sums.T / np.where(counts, counts, np.nan)).T)
