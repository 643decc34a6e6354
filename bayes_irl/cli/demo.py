"""The demo: from simulated data to a recommended offer, with the truth beside the estimates."""

from dataclasses import replace

import numpy as np

from bayes_irl.api.model import fit
from bayes_irl.api.read import read_usage
from bayes_irl.api.usage import Usage, usage_from
from bayes_irl.arrays import Values
from bayes_irl.cli import outputs, printing
from bayes_irl.cli.folder import results_in
from bayes_irl.locations import Location
from bayes_irl.policy.real.coefficients import CALENDAR
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.simulation import simulate
from bayes_irl.tariffs.plan import Plan
from bayes_irl.writing.tables import write_together

PLANS = (Plan("small", fee=12, quota=400, price=0.4), Plan("large", fee=64, quota=700, price=0.55))
MEDIUM = Plan("medium", fee=38, quota=550, price=0.45)
CUSTOMERS, CYCLES, UNIT_COST = 60, 9, 0.03
_FAMILY = RealFamily(CALENDAR)
_SHARED = {
    **{"variation": 0.5, "skew": -0.2, "tails": 0.4, "bound": 0.15},
    **{"fast_gain": 0.3, "fast_decay": 0.5, "slow_gain": 0.02, "slow_decay": 0.98},
    **{"spread_gain": 0.05, "spread_decay": 0.8, "saturday": 0.2, "sunday": 0.2},
    **{"idle": -3.0, "idle_fast": 1.0, "idle_slow": 0.2, "idle_price": 0.3},
}


def tell(out: Location, seed: int) -> None:
    rng = np.random.default_rng(seed % 2**63)
    kind = rng.permutation(CUSTOMERS) % 5
    plans_ahead, heeds = kind < 2, kind < 4
    truth: dict[str, Values] = {
        **dict.fromkeys(_FAMILY.names, 0.0),
        **_SHARED,
        "scale": 20 * rng.lognormal(0, 0.25, CUSTOMERS),
        "sensitivity": 2 * rng.lognormal(0, 0.2, CUSTOMERS),
        "foresight": 1.0 * plans_ahead,
        "heeds": 1.0 * heeds,
    }

    def simulated(plans: tuple[Plan, ...]) -> Usage:
        """The same customers and the same luck each time."""
        luck = np.random.default_rng([seed % 2**63, 1])
        return usage_from(simulate(_FAMILY, truth, plans, CYCLES, CUSTOMERS, luck, {}))

    print(
        f"1. Simulating {CUSTOMERS} customers who differ in size and in their sensitivity to price."
        f"\n{plans_ahead.sum()} plan ahead, {(heeds & ~plans_ahead).sum()} react once over the "
        f"quota, and {(~heeds).sum()} ignore the price."
    )
    outputs.write_simulated(simulated(PLANS), out)
    usage = read_usage(out / "usage.csv", out / "plans.csv")
    assert isinstance(usage, Usage)
    usage = replace(usage, notes=("Simulated.", *usage.notes))

    print(f"\n2. Reading them back.\n{usage}\n\n3. Fitting a policy for each customer.")
    fitted = fit(usage, seed=seed)
    true = {
        "sensitivity": np.median(np.asarray(truth["sensitivity"])[heeds]),
        "plans_ahead": plans_ahead.mean(),
        "ignores_price": 1 - heeds.mean(),
    }
    estimates = fitted.summary()[["mean", "lower", "upper"]].reindex(list(true)).assign(truth=true)
    print(estimates.rename_axis(None).to_string(float_format="{:.2f}".format))

    print("\n4. What would a plan in between do?")
    table = fitted.compare_plans([*PLANS, MEDIUM], seed=seed)
    print(printing.comparison(table))
    print("\nThe truth, from simulating the same customers with the same luck on each plan:")
    for plan in (*PLANS, MEDIUM):
        # As many plans as before give each customer the same random numbers.
        bills = simulated(tuple(replace(plan, name=one.name) for one in PLANS)).bills()
        print(f"  {plan.name}: usage {bills['usage'].mean():.0f}, bill {bills['bill'].mean():.2f}")

    print(f"\n5. Which offer earns most, if a unit costs us {UNIT_COST}?")
    offer = fitted.design_offers(
        fee=(10, 80), quota=(400, 700), price=0.4, unit_cost=UNIT_COST, seed=seed
    )
    write_together(out, {"comparison.csv": table, "offers.csv": offer.assignments})
    print(f"{offer}\nWrote comparison.csv and offers.csv in {out}.")

    print("\n6. The fit, its checks and the report.")
    with results_in(out, "fit") as results:
        outputs.publish(fitted, results, table, [offer])
