"""Designed line-ups and trials, against a market's truth and on random splits of measured usage.

    python -m benchmarks.design [STUDY...] [--data DATA] [--seeds 0 1 2] [--problem "a new plan"]

search: 1,500 simulated customers × 24 months in each market. The line-up's true gain is a share of
    the best that a plain search of the market itself finds; the time is over that of the fit.
power: trials that were designed on those fits, and run in the market with fresh assignments.
splits: London's flat-rate households and the water meters, split at random with nothing changed.
    DATA holds london/ and water/ (see docs/london.md and docs/water.md).
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.pricing.trials.assignment import assign, base_of
from benchmarks import market
from benchmarks.measure import timed
from benchmarks.tables import Script, number
from benchmarks.year_ahead import usage_of

UNIT_COST = 0.01
_EVERY_TERM = {
    plan.plan: {
        "fee": (0.7 * plan.fee, 1.3 * plan.fee),
        "quota": (0.6 * plan.quota, 1.4 * plan.quota),
        "price": (plan.price / 2, 2 * plan.price),
    }
    for plan in market.TODAY
}
PROBLEMS = {  # ranges, and the further share of customers who may leave
    "every term": (_EVERY_TERM, None),
    "churn limited": (_EVERY_TERM, 0.02),
    "a new plan": ({"new": {"fee": (20, 60), "quota": (500, 1500), "price": (0.05, 0.3)}}, None),
}
TRIALS = {  # a proposal, and the outcome to tell
    "fees up 5%": (tuple(plan._replace(fee=1.05 * plan.fee) for plan in market.TODAY), "revenue"),
    "more for the same": (market.PROPOSALS["more for the same"], "revenue"),
    "overage doubled": (market.PROPOSALS["overage doubled"], "revenue"),
    "quotas halved": (tuple(plan._replace(quota=plan.quota / 2) for plan in market.TODAY), "usage"),
    "fees doubled": (tuple(plan._replace(fee=2 * plan.fee) for plan in market.TODAY), "churn"),
}

SCRIPT = Script("design", __doc__)
SCRIPT.parser.add_argument("--data", type=Path, default=Path("data"))
SCRIPT.parser.add_argument("--seeds", type=int, nargs="+", help="by default, each study's own")
SCRIPT.parser.add_argument("--problem", choices=PROBLEMS, default="every term")
SCRIPT.parser.add_argument("--repeats", type=int, default=100, help="of each trial")
SCRIPT.parser.add_argument("--splits", type=int, default=1000, help="of each panel")


@cache
def fitted(name, seed):
    """The operator, its fit, and the seconds that took."""
    operator = market.Operator(market.MARKETS[name], 1500, seed)
    return operator, *timed(bi.fit, usage_of(operator.tables()), seed=1, progress=False)


class Truth:
    """Of line-ups in some ranges, over so many repeats of the market's luck from the `first`."""

    def __init__(self, operator, ranges, repeats, first):
        self.future = lambda plans: operator.future(plans, repeats, first)
        self.levers = [(name, term) for name, terms in ranges.items() for term in terms]
        self.lowest, self.highest = np.transpose([ranges[name][term] for name, term in self.levers])
        self.today, self.customers = self.future(market.TODAY), operator.state["stays"].sum()

    def of(self, point):
        """The gain in margin, and the further share who leave."""
        plans = {plan.plan: plan for plan in market.TODAY}
        for (name, term), value in zip(self.levers, point, strict=True):
            plans[name] = plans.get(name, market.Plan(name, 0, 0, 0))._replace(**{term: value})
        change = self.future([*plans.values()]) - self.today
        return change.revenue - UNIT_COST * change.usage, change.left / self.customers

    def best(self, start, most_churn, rng, tries):
        """From the best of a start and some random points, by random steps that shrink."""

        def worth(point):
            gain, churn = self.of(point)
            return gain - 1e7 * max(churn - most_churn, 0)

        width = self.highest - self.lowest
        points = [start, *(self.lowest + width * rng.random((tries // 5, len(width))))]
        value, point = max(((worth(own), own) for own in points), key=lambda pair: pair[0])
        for reach in np.geomspace(0.4, 0.04, tries):
            step = reach * width * rng.standard_normal(len(width))
            step *= rng.permutation(len(width)) < 3
            other = np.clip(point + step, self.lowest, self.highest)
            if not np.array_equal(other, point) and (own := worth(other)) > value:
                value, point = own, other
        return point


def searched(name, seed, problem):
    (operator, fit, fitting), (ranges, most_churn) = fitted(name, seed), PROBLEMS[problem]
    found, searching = timed(
        fit.best_line_up, ranges, unit_cost=UNIT_COST, max_extra_churn=most_churn, progress=False
    )
    rough, fresh = Truth(operator, ranges, 6, 100), Truth(operator, ranges, 60, 0)
    plans = {plan.name: plan for plan in found}
    point = np.array([getattr(plans[name], term) for name, term in rough.levers])
    (gain, churn), promised = fresh.of(point), found.projection.loc["best"]
    as_many = rough.of(point)[1] if most_churn else np.inf  # as it really loses, to be fair
    best_gain = fresh.of(rough.best(point, as_many, np.random.default_rng(seed), 100))[0]
    return {
        "promised": promised.margin_change,
        "true": gain,
        "best": best_gain,
        "share": gain / max(gain, best_gain),
        "covered": promised.margin_change_lower <= gain <= promised.margin_change_upper,
        "churn": churn,
        "time": searching / fitting,
    }


@SCRIPT.study(
    "Market",
    "Seed",
    "Promised gain",
    "True gain",
    "Best gain",
    "Share of the best",
    "Inside the interval",
    "Further churn",
    "Time over the fit's",
)
def search(asked):
    for name in market.MARKETS:
        for seed in asked.seeds or [0, 1, 2]:
            run = searched(name, seed, asked.problem)
            yield (
                f"`{name}`",
                seed,
                *(number(run[gain], ",.0f") for gain in ("promised", "true", "best")),
                number(run["share"], ".0%"),
                "yes" if run["covered"] else "no",
                number(run["churn"], "z.1%"),
                f"{run['time']:.1f}",
            )


def tried(operator, fit, plans, outcome, repeats):
    design = fit.design_trial([bi.Plan(*plan) for plan in plans], outcome=outcome, progress=False)
    base = base_of(0, result_of(fit).usage)
    size, treated_size, found = len(design.assignment), len(design.treated), []
    for repeat in range(repeats):
        groups = assign(base, size, treated_size, np.random.default_rng(repeat)).group
        treated, control = (groups.index[groups == group] for group in ("treated", "control"))
        usage = usage_of(operator.trial(plans, treated, control, design.cycles, repeat))
        readout = bi.read_trial(
            usage, groups.reset_index(), start=design.start, line_up=design.line_up
        )
        found.append(readout.effects.loc[outcome])
    found = pd.DataFrame(found)
    return {
        "customers": size,
        "cycles": design.cycles,
        "predicted": design.effects.predicted[outcome],
        "effect": found.effect.mean(),
        "stated": design.power,
        "met": found.significant.mean(),
    }


@SCRIPT.study(
    "Market",
    "Trial",
    "Outcome",
    "Customers",
    "Cycles",
    "Predicted effect",
    "Mean effect",
    "Stated power",
    "Significant",
)
def power(asked):
    for name in market.MARKETS:
        for seed in asked.seeds or [1]:
            for trial, (plans, outcome) in TRIALS.items():
                run = tried(*fitted(name, seed)[:2], plans, outcome, asked.repeats)
                style = "z.3f" if outcome == "churn" else "z.1f"
                yield (
                    f"`{name}`",
                    trial.capitalize(),
                    outcome,
                    f"{run['customers']:,}",
                    run["cycles"],
                    *(number(run[effect], style) for effect in ("predicted", "effect")),
                    f"{run['stated']:.1%}",
                    f"{run['met']:.0%}",
                )


def _measured(data):
    london = pd.read_csv(data / "london" / "daily.csv.gz").query("plan != 'dtou'")
    flat = bi.Plan("flat", 5, 0, 0.14228)
    yield "London", bi.read_usage(london.drop(columns="plan"), flat, missing="skip"), "2013-04-01"
    water = data / "water" / "daily.csv"
    yield (
        "Water",
        bi.read_usage(water, bi.Plan("flat", 8, 0, 0.0015), negative="drop"),
        "2016-06-01",
    )


def on_random_splits(usage, first, repeats, rng):
    """Three cycles, from any of seven months. Every other split treats only a fifth."""
    effects, ids = [], usage.customers.index
    for repeat in range(repeats):
        is_treated = rng.permutation(len(ids)) < len(ids) / (5 if repeat % 2 else 2)
        groups = pd.DataFrame({"customer": ids, "group": np.where(is_treated, "new", "control")})
        start = pd.Timestamp(first) + pd.DateOffset(months=repeat % 7)
        effects.append(bi.read_trial(usage, groups, start=start, cycles=3).effects)
    effects = pd.concat(effects, keys=range(repeats))
    return {
        **effects.significant.groupby("outcome").mean(),
        "any": effects.significant.groupby(level=0).any().mean(),
        "adjusted se": (effects.se / effects.unadjusted_se).xs("usage", level="outcome").mean(),
    }


@SCRIPT.study(
    "Panel",
    "Significant in revenue",
    "In usage",
    "In churn",
    "In any",
    "Usage's standard error, over the unadjusted",
)
def splits(asked):
    rng = np.random.default_rng(0)
    for name, usage, first in _measured(asked.data):
        shares = on_random_splits(usage, first, asked.splits, rng)
        alarms = (f"{shares[outcome]:.1%}" for outcome in ("revenue", "usage", "churn", "any"))
        yield name, *alarms, f"{shares['adjusted se']:.2f}"


if __name__ == "__main__":
    SCRIPT.run()
