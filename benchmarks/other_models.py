"""Errors of plan comparisons on simulated customers from another model, beside re-rating's.

    python -m benchmarks.other_models [--model customers] [--seed 0]

Each world has 150 customers × 8 cycles on two plans. Errors are mean absolute percentages over
seven plans, five of which nobody had.
"""

import argparse
import warnings

import pandas as pd

import bayes_irl as bi
from benchmarks import worlds
from benchmarks.measure import print_machine

PLANS = [bi.Plan(*plan) for plan in worlds.SOLD + worlds.ASKED]


def errors(model, population):
    usage = bi.read_usage(population.usage(), PLANS[: len(worlds.SOLD)])
    fit = model.fit(usage, "laplace", seed=1, progress=False)
    found, truth = fit.compare_plans(PLANS, draws=40, progress=False), population.truth()
    return {
        name: 100 * (found[name] / truth[name.removeprefix("rerated_")] - 1).abs().mean()
        for name in ("usage", "bill", "rerated_usage", "rerated_bill")
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--model", default="customers")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    rows = {
        name: errors(bi.Model.read(asked.model), worlds.Population(world, seed=asked.seed))
        for name, world in worlds.WORLDS.items()
    }
    print(pd.DataFrame(rows).T.round(1).to_string())
