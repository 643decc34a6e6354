"""What each customer would pay if their usage stayed the same, and who would gain or lose."""

from dataclasses import dataclass, fields

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.pricing.audience import Audience
from bayes_irl.pricing.record import Record
from bayes_irl.pricing.scenario import Scenario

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
_BATCH = 20_000  # customers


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

    @classmethod
    def of(cls, audience: Audience, scenarios: list[Scenario]) -> "Rerating":
        """A newcomer gets the mean over the cycles on record, but has paid nothing to compare."""
        found = np.full((len(fields(cls)), len(audience.unit), len(scenarios)), np.nan)
        if audience.fit is None:
            return cls(*found)
        usage, known = audience.fit.usage, audience.rows >= 0
        wanted = np.sort(audience.rows) if known.all() else np.arange(len(usage.customers))
        parts = np.split(wanted, range(_BATCH, len(wanted), _BATCH))
        records = (Record(usage.of_customers(part)) for part in parts)
        own = np.hstack([np.stack([_means(r, s) for s in scenarios], axis=-1) for r in records])
        found[:, known] = own[:, np.searchsorted(wanted, audience.rows[known])]
        rerating = cls(*found)
        if not known.all():
            counts = usage.cycles_by_customer
            weights = counts[:, None] * ~np.isnan(own)
            total = (weights * np.nan_to_num(own)).sum(axis=1, keepdims=True)
            counted = weights.sum(axis=1, keepdims=True)
            found[:, ~known] = total / np.where(counted, counted, np.nan)
            rerating.paid[~known], rerating.untried[~known] = np.nan, 1.0
        return rerating

    def bands(self, bill: Floats) -> Floats:
        """1 in the band of each customer's change to this bill: (customers, plans, bands)."""
        ends = np.array(list(BANDS.values())[:-1])
        band = (bill[..., None] > (1 + ends + 1e-9) * self.paid[..., None]).sum(axis=-1)
        band = np.where(bill == self.paid, list(BANDS).index("within 1%"), band)
        inside = band[..., None] == np.arange(len(BANDS))
        return np.where(np.isnan(bill + self.paid)[..., None], np.nan, inside)


def _means(record: Record, scenario: Scenario) -> Floats:
    """The fields of `Rerating`, shaped (fields, customers)."""
    usage, own = record.usage, record.cycles
    count, cycles = len(usage.customers), record.cycles_for(scenario)
    rerated = record.rerate(cycles, scenario)
    lengths = np.array([plan.days for plan in usage.plans])[record.plan[own.bounds[1:] - 1]]
    paid = record.paid * scenario.plan.days / lengths
    by_cycle = rerated.usage, rerated.overage, rerated.run_out, rerated.run_out_days, rerated.bill
    return np.array(
        [
            *(cycles.means(values, count) for values in by_cycle),
            own.means(paid if scenario.is_whole else np.nan * paid, count),
            1 - np.bincount(own.customer, record.was_on(scenario)) / np.bincount(own.customer),
            cycles.means(np.diff(cycles.bounds), count),
        ]
    )
