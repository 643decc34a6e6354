"""Errors of plan comparisons on simulated customers from other models, beside re-rating's.

    python -m benchmarks.other_models [STUDY...] [--model real] [--seeds 0 1 2]

six_worlds: 150 customers × 8 cycles on two plans. Errors are mean absolute percentages over seven
    plans, five of which nobody had; that of the surplus is over the paid bill.
paper: 100 customers × 8 cycles who follow the paper's model.
preset: the six worlds under the `customers` preset, whatever --model says.
offer: the gain from the designed offer in `mixed`, over the best on a grid, by the world's truth.
cues: worlds where all go by their last bill, by alerts, or by a rule of thumb for their pace.
kept_back: further worlds of alerts and pace, which had no part in shaping the model.
varied: a world with random settings for each seed, of 100 customers × 6 cycles. No page shows it.
"""

import itertools

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks import cued_worlds, cued_worlds_kept_back, worlds
from benchmarks.findings import reports_planning
from benchmarks.tables import Script, count, span

SCRIPT = Script("other_models", __doc__)
SCRIPT.parser.add_argument("--model", default="real")
SCRIPT.parser.add_argument("--seeds", type=int, nargs="+", help="by default, each study's own")

PLANS = [bi.Plan(*plan) for plan in worlds.SOLD + worlds.ASKED]
SOLD = PLANS[: len(worlds.SOLD)]
UNIT_COST = 0.02
WORLD_TITLES = {
    "myopic": "React once over",
    "myopic_rough": "React once over, rough",
    "heedless": "Ignore the price, rough",
    "planners": "Plan ahead",
    "planners_rough": "Plan ahead, rough",
    "mixed": "A mix with 40% planners, rough",
}
LASTING_RULES = {
    "bill_memory": "All earlier bills, with weights that halve",
    "bill_on_guard": "A guard that stays up until a low bill reassures",
}
WAY_TITLES = {"last bill": "The last bill, or the last two", "alert": "Alerts", "pace": "Pace"}
ERROR_HEADINGS = ("Usage", "Re-rated", "Bill", "Re-rated", "Surplus", "Covered", "Half-width")
CUE_HEADINGS = ("Rules", "Bill", "Re-rated", "Covered")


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
        "covered": np.mean([*inside[0], *inside[1][:-1]]),  # an unlimited bill is certain
        "half_width": ((found.usage_upper - found.usage_lower) / truth.usage).median() / 2,
        "wrong_signs": (
            ((truth.bill / truth.bill.iloc[0] - 1).abs() > 0.1)
            & ~((truth.bill - truth.bill.iloc[0]) * found.bill_change > 0)
        ).sum(),
        "planners": fit.summary()["mean"].get("plans_ahead", np.nan),
        "planning_reported": reports_planning(fit),
    }


def in_worlds(model, populations):
    """A row of errors for each population."""
    return pd.DataFrame(
        errors(model, bi.read_usage(population.usage(), SOLD), population.truth())
        for population in populations
    )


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
        "as_sent": (earned * is_sent.to_numpy()).mean() / best,
        "with_hindsight": earned.clip(0).mean() / best,
    }


def error_cells(runs):
    """Means over the runs, under ERROR_HEADINGS."""
    mean = runs.mean()
    names = ("usage", "rerated_usage", "bill", "rerated_bill", "surplus")
    return *(f"{mean[name]:.1f}" for name in names), f"{mean.covered:.0%}", f"{mean.half_width:.1%}"


@SCRIPT.study("World", *ERROR_HEADINGS, "Wrong signs", "Planners found", "Planning reported")
def six_worlds(asked):
    for name, title in WORLD_TITLES.items():
        seeds = asked.seeds or [20, 21, 22]
        populations = (worlds.Population(worlds.WORLDS[name], seed=seed) for seed in seeds)
        runs = in_worlds(bi.Model.read(asked.model), populations)
        planning = f"{runs.planners.mean():.0%}", count(runs.planning_reported)
        yield title, *error_cells(runs), runs.wrong_signs.sum(), *planning


@SCRIPT.study("World", "Usage", "Bill", "Covered")
def paper(asked):
    model = bi.Model.read(asked.model)
    mean = pd.DataFrame(of_the_paper(model, seed) for seed in asked.seeds or [0, 1, 2]).mean()
    yield "The paper's model", f"{mean.usage:.1f}", f"{mean.bill:.1f}", f"{mean.covered:.0%}"


@SCRIPT.study("World", "Checks passed, of seven", "η credible", "Bills given")
def preset(asked):
    for name, title in WORLD_TITLES.items():
        seeds = [*range(6), 20, 21, 22] if name == "heedless" else [20]
        passed, credible, given = [], [], []
        for seed in asked.seeds or seeds:
            usage = bi.read_usage(worlds.Population(worlds.WORLDS[name], seed=seed).usage(), SOLD)
            fit = bi.Model.read("customers").fit(usage, "laplace", seed=1, progress=False)
            passed.append(fit.checks().table.passed.sum())
            credible.append(fit.diagnostics["price_response"] == "positive")
            given.append(fit.compare_plans(PLANS, draws=40, progress=False).bill.notna().all())
        yield title, span(passed, "d"), count(credible), count(given)


@SCRIPT.study("The offer's share of the best gain", "Mean", "By seed")
def offer(asked):
    model = bi.Model.read(asked.model)
    shares = pd.DataFrame(offer_share(model, seed) for seed in asked.seeds or [10, 11, 12])
    for name, title in ("as_sent", "As sent"), ("with_hindsight", "If sent with hindsight"):
        yield title, f"{shares[name].mean():.0%}", span(shares[name], ".0%")


def cue_rows(cued, asked):
    """A row for each kind of rule, with the range of its worlds' means over the seeds."""
    model, kinds = bi.Model.read(asked.model), {}
    for name, world in cued.items():
        populations = (cued_worlds.Population(world, seed=seed) for seed in asked.seeds or [7, 8])
        title = LASTING_RULES.get(name, WAY_TITLES[world.way])
        kinds.setdefault(title, []).append(in_worlds(model, populations).mean())
    for title, rows in kinds.items():
        means = pd.DataFrame(rows)
        bills = span(means.bill, ".1f"), span(means.rerated_bill, ".0f")
        yield title, len(means), *bills, span(means.covered, ".0%")


@SCRIPT.study("Worlds", *CUE_HEADINGS)
def cues(asked):
    return cue_rows(cued_worlds.WORLDS, asked)


@SCRIPT.study("Worlds kept back", *CUE_HEADINGS)
def kept_back(asked):
    return cue_rows(cued_worlds_kept_back.WORLDS, asked)


@SCRIPT.study("Seed", *ERROR_HEADINGS, "Planners found", "Planners", "Hindsight", page=None)
def varied(asked):
    for seed in asked.seeds or [0, 1, 2]:
        world = varied_world(seed)
        runs = in_worlds(bi.Model.read(asked.model), [worlds.Population(world, 100, 6, seed)])
        shares = runs.planners.mean(), world.planners, world.hindsight
        yield seed, *error_cells(runs), *(f"{share:.0%}" for share in shares)


if __name__ == "__main__":
    SCRIPT.run()
