"""Errors of plan comparisons on simulated customers from other models, beside re-rating's.

    python -m benchmarks.other_models [STUDY...] [--model real] [--seeds 0 1 2]

worlds: 150 customers × 8 cycles on two plans, in each of six worlds. Errors are mean absolute
percentages over seven plans, five of which nobody had; that of the surplus is over the paid bill.
cues: the same where all go by their last bill, by alerts, or by a rule of thumb for their pace.
kept-back: further worlds of alerts and pace, which had no part in shaping the model.
varied: a world with random settings for each seed, of 100 customers × 6 cycles.
paper: 100 customers × 8 cycles who follow the paper's model.
offer: the gain from the designed offer in `mixed`, over the best on a grid, by the world's truth.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks import cued_worlds, cued_worlds_kept_back, worlds
from benchmarks.findings import reports_planning
from benchmarks.measure import print_machine

PLANS = [bi.Plan(*plan) for plan in worlds.SOLD + worlds.ASKED]
SOLD = PLANS[: len(worlds.SOLD)]
UNIT_COST = 0.02
CUED = {"cues": cued_worlds.WORLDS, "kept-back": cued_worlds_kept_back.WORLDS}


def errors(model, usage, truth):
    fit = model.fit(usage, "laplace", seed=1, progress=False)
    found = fit.compare_plans(PLANS, draws=40, progress=False)
    row = {
        name: 100 * (found[name] / truth[name.removeprefix("rerated_")] - 1).abs().mean()
        for name in ("usage", "bill", "rerated_usage", "rerated_bill")
    }
    inside = [truth[x].between(found[f"{x}_lower"], found[f"{x}_upper"]) for x in ("usage", "bill")]
    surplus = found.surplus_change - truth.get("surplus_change", np.nan)
    return row | {
        "surplus": 100 * (surplus / found.paid)[1:].abs().mean(),
        "covered": 100 * np.mean([*inside[0], *inside[1][:-1]]),  # an unlimited bill is certain
        "half_width": 50 * ((found.usage_upper - found.usage_lower) / truth.usage).median(),
        "wrong_signs": (
            ((truth.bill / truth.bill.iloc[0] - 1).abs() > 0.1)
            & ~((truth.bill - truth.bill.iloc[0]) * found.bill_change > 0)
        ).sum(),
        "planners": 100 * fit.summary()["mean"].get("plans_ahead", np.nan),
        "planning_reported": 100 * reports_planning(fit),
    }


def in_world(model, population):
    return errors(model, bi.read_usage(population.usage(), SOLD), population.truth())


def varied_world(seed):
    rng = np.random.default_rng([seed, 1])
    planners, heedless, hindsight, _ = rng.dirichlet([1.0, 0.5, 0.3, 1.0])
    ranges = {
        "persistence": (0, 0.7),
        "weekly": (0, 1.5),
        "drift": (0, 0.15),
        "noise": (0.3, 0.9),
        "size": (0.3, 0.7),
        "idle": (0, 0.2),
        "b": (0.4, 0.9),
        "k": (0.25, 1.5),
    }
    return worlds.World(
        planners, heedless, hindsight, **{k: rng.uniform(*r) for k, r in ranges.items()}
    )


def of_the_paper(model, seed):
    """The truth is the same customers, with the same luck, on each plan."""
    policy = bi.Policy(bi.Utility(mu=0.036, beta=0.0025, gamma=0.001, eta=0.33, idle=1.5))
    usage = policy.simulate(SOLD, cycles=8, customers=100, seed=seed)
    exact = bi.Model(
        without=["kappa"],
        priors={
            k: (getattr(policy.utility, k), 1e-7) for k in ("mu", "beta", "gamma", "eta", "idle")
        },
    )
    return errors(model, usage, exact.fit(usage, "map").compare_plans(PLANS, progress=False))


def offer_share(model, seed):
    """A customer is offered the plan if the fit says so, and takes it if truly better off."""
    population = worlds.Population(worlds.WORLDS["mixed"], seed=seed)
    fit = model.fit(bi.read_usage(population.usage(), SOLD), "laplace", seed=1, progress=False)
    ranges = {"fee": (20, 90), "quota": (450, 1200), "price": 0.3}
    found = fit.design_offers(**ranges, unit_cost=UNIT_COST, progress=False)

    def outcomes(plan):
        """Each customer's surplus and margin, before the fee."""
        usage, worth = (values.sum(axis=2) for values in population.run(plan))
        charges = plan.price * np.maximum(usage - plan.quota, 0)
        return np.array([worth - charges, charges - UNIT_COST * usage]).mean(axis=2)

    small, large = (outcomes(plan) + np.array([[-plan.fee], [plan.fee]]) for plan in worlds.SOLD)
    now = np.where(population.large, large, small)

    def gains(change, fee):
        surplus, margin = change
        return (surplus > fee) * (margin + fee)

    changes = [
        outcomes(worlds.Plan("", 0, quota, 0.3)) - now for quota in np.linspace(450, 1200, 16)
    ]
    pairs = itertools.product(changes, np.linspace(20, 90, 71))
    best = max(gains(change, fee).clip(0).mean() for change, fee in pairs)
    (offer,) = found.plans
    earned, is_sent = gains(outcomes(offer) - now, offer.fee), found.assignments.offer.notna()
    return {
        "as_sent": 100 * (earned * is_sent.to_numpy()).mean() / best,
        "sent_knowing_the_truth": 100 * earned.clip(0).mean() / best,
    }


def cases(study, model, seed):
    if study == "worlds":
        for name, world in worlds.WORLDS.items():
            yield name, in_world(model, worlds.Population(world, seed=seed))
    elif study in CUED:
        for name, world in CUED[study].items():
            yield name, in_world(model, cued_worlds.Population(world, seed=seed))
    elif study == "varied":
        world = varied_world(seed)
        row = in_world(model, worlds.Population(world, 100, 6, seed))
        yield (
            f"varied {seed}",
            row | {"true": 100 * world.planners, "hindsight": 100 * world.hindsight},
        )
    elif study == "paper":
        yield study, of_the_paper(model, seed)
    else:
        yield study, offer_share(model, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*", default=["worlds", "paper", "offer"])
    parser.add_argument("--model", default="real")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for study in asked.studies:
        rows = []
        for seed in asked.seeds:
            for name, row in cases(study, bi.Model.read(asked.model), seed):
                rows.append(pd.Series(row, name=name))
                print(name, seed, rows[-1].round(1).to_dict(), flush=True)
        table = pd.DataFrame(rows).groupby(level=0, sort=False).mean()
        table.loc["mean"] = table.mean()
        print(table.round(1).to_string(), flush=True)
