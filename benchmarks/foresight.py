"""What foresight costs: the CPU time of a Laplace fit with it, over that of the same fit without.

    python -m benchmarks.foresight [--customers 1000]

The customers are simulated planners who differ in every coefficient, each with 9 cycles. The fit
by customer is made on all of them, and every model on a tenth.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import bayes_irl as bi
from bayes_irl.api.usage import usage_from
from bayes_irl.policy.foresight.planner import with_foresight
from bayes_irl.policy.paper import family_for
from bayes_irl.policy.simulation import simulate
from benchmarks.measure import in_fresh_process, print_machine
from tests.populations import differing

PLANS = (bi.Plan("small", 10, 400, 0.4), bi.Plan("large", 20, 600, 0.2))


def planners(customers):
    rng = np.random.default_rng(1)
    own = {name: column.to_numpy() for name, column in differing(customers, rng).items()}
    family = with_foresight(family_for([], (), None, None), 1.0)
    return usage_from(simulate(family, own, PLANS, 9, customers, rng, {}))


def cost(model, customers):
    """CPU seconds and convergence, once a small fit has loaded the compiled code."""
    model.fit(planners(6), "laplace", seed=1, draws=10, progress=False)
    usage, start = planners(customers), time.process_time()
    fit = model.fit(usage, "laplace", seed=1, progress=False)
    return time.process_time() - start, fit.converged


def measure(name, model, customers, foresights):
    """Prints a line for each foresight, and returns the seconds by foresight."""
    seconds = []
    for foresight in foresights:
        (spent, converged), peak = in_fresh_process(
            cost, replace(model, foresight=foresight), customers
        )
        seconds.append(spent)
        ratio = f"{spent / seconds[0]:.1f} times none" if foresight else ""
        print(
            f"{name:12} {customers:6,} customers, foresight {foresight!s:4} {spent:7.1f} s "
            f"{peak:5.2f} GB  converged: {converged}  {ratio}",
            flush=True,
        )
    return dict(zip(foresights, seconds, strict=True))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--customers", type=int, default=1000)
    customers = parser.parse_args().customers
    print_machine()
    by_customer, tenth = bi.Model(by="customer"), customers // 10
    many = measure("by customer", by_customer, customers, (0.0, 1.0))
    few = measure("by customer", by_customer, tenth, (0.0, 1.0, "fit"))
    measure("pooled", bi.Model(), tenth, (0.0, 1.0))
    measure("customers", bi.Model.read("customers"), tenth, (0.0, 1.0))
    print(f"Ten times the customers cost {many[1.0] / few[1.0]:.1f} times as much.")


if __name__ == "__main__":
    main()
