"""The demo: from simulated data to a recommended offer."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_irl.api.model import Model
from bayes_irl.api.read import read_usage
from bayes_irl.api.usage import Usage, usage_from
from bayes_irl.arrays import Values
from bayes_irl.cli import outputs, printing
from bayes_irl.policy.paper import family_for
from bayes_irl.policy.simulation import simulate
from bayes_irl.reading.files.export import write_csv
from bayes_irl.tariffs.plan import Plan

PLANS = (Plan("small", fee=12, quota=400, price=0.4), Plan("large", fee=64, quota=700, price=0.55))
CUSTOMERS, CYCLES, UNIT_COST = 60, 9, 0.03


def tell(out: Path, seed: int) -> None:
    rng = np.random.default_rng(seed % 2**63)
    size = rng.lognormal(0, 0.25, CUSTOMERS)
    eta = 0.33 * rng.lognormal(0, 0.2, CUSTOMERS)
    truth: dict[str, Values] = {
        "mu": 0.036 / size,
        "beta": 0.0025 / size**2,
        "gamma": 0.001 / size,
        "eta": eta,
        "kappa": 0.0007,
        "idle": 1.3 + np.log(size),
    }
    print(f"1. Simulating {CUSTOMERS} customers who differ in size and in price sensitivity (eta).")
    family = family_for((), (), None, None)
    simulated = simulate(family, truth, PLANS, CYCLES, CUSTOMERS, rng, {})
    outputs.write_simulated(usage_from(simulated), out)
    usage = read_usage(out / "usage.csv", out / "plans.csv")
    assert isinstance(usage, Usage)
    usage = replace(usage, notes=("Simulated.", *usage.notes))

    print(f"\n2. Reading them back.\n{usage}\n\n3. Fitting a policy for each customer.")
    fit = Model(by="customer").fit(usage, "laplace", seed)
    own = fit.customers()
    inside = ((own["eta_lower"] <= eta) & (eta <= own["eta_upper"])).sum()
    print(f"The 95% intervals hold the true eta of {inside} of the {CUSTOMERS} customers.")

    print("\n4. What would a plan in between do?")
    table = fit.compare_plans([*PLANS, Plan("medium", fee=38, quota=550, price=0.45)], seed=seed)
    write_csv(table, out / "comparison.csv")
    print(printing.comparison(table))

    print(f"\n5. Which offer earns most, if a unit costs us {UNIT_COST}?")
    offer = fit.design_offers(
        fee=(10, 80), quota=(400, 700), price=(0.4, 0.55), unit_cost=UNIT_COST, seed=seed
    )
    write_csv(offer.assignments, out / "offers.csv")
    print(
        f"{offer}\nWrote comparison.csv and offers.csv in {out}.\n\n6. The fit, its checks and the "
        "report."
    )
    outputs.publish(fit, out, table, [offer])
