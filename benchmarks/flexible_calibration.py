"""Simulation-based calibration of `real` by NUTS, and the cost of its fits by `laplace`.

    python -m benchmarks.flexible_calibration ranks [REPEATS]
    python -m benchmarks.flexible_calibration cost [CUSTOMERS]

ranks: everything is drawn from the prior, for five customers × one cycle. The priors' units, which
a fit takes from the data, are held fixed.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
from bayes_irl.inference.real.approximation import approximate, first_guess
from bayes_irl.inference.real.averaging import corrected
from bayes_irl.inference.real.density import Density
from scipy import stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.graph import stretches
from bayes_irl.inference.real.fitting import DEPTH
from bayes_irl.inference.real.problem import SPREAD_SD, Problem
from bayes_irl.inference.result import Settings
from benchmarks import worlds
from benchmarks.measure import in_fresh_process, print_machine
from tests import flexible

PLAN, CUSTOMERS = bi.Plan("plain", 10, 300, 0.3, days=20), 5
SPEC = specification_of(replace(flexible.REAL, foresight=0))
KEPT, THINNING, BINS = 39, 4, 5


def ranks(like, rng):
    """Of the truth among the draws: for the effects, the spreads and one customer's deviations."""
    layout = like.layout
    log_spreads = rng.normal(np.log(list(layout.spreads.values())), SPREAD_SD)
    shared = rng.normal(layout.centers, layout.sds(log_spreads))
    own = rng.normal(0, np.exp(log_spreads[:-1]), (CUSTOMERS, len(layout.varying)))
    kind = np.tile([0.0, 0.0, 1.0], (CUSTOMERS, 1))
    coefficients = np.hstack([layout.coefficients(like.coordinates(shared, own)), kind])
    days = flexible.simulate(coefficients, PLAN, 1, rng, like.family, like.shocks(shared))
    problem = Problem.of(SPEC, states_of(bi.read_usage(days, PLAN)), layout)
    mode = approximate(problem, first_guess(problem), progress=False)
    density = Density(corrected(mode, rng, progress=False).fitted)
    settings = Settings("nuts", KEPT * THINNING, tune=150, chains=1, progress=False)
    run = stretches.Run(0.8, settings.tune, DEPTH)
    ((points, _),) = stretches.draws_so_far(
        density, density.size, [settings.draws], settings, run, rng
    )
    population, individuals = density.draws(points[::THINNING], rng)
    effects = len(layout.effects.center)
    draws = [population.shared[:, :effects], population.log_spreads, individuals.own[:, 0]]
    return (np.hstack(draws) < np.concatenate([shared[:effects], log_spreads, own[0]])).sum(axis=0)


def calibration(repeats=100):
    usage = flexible.usage_of(flexible.coefficients(CUSTOMERS), PLAN, 1, seed=0)
    like, found = Problem.of(SPEC, states_of(usage)), []
    for rng in np.random.default_rng(0).spawn(repeats):
        found.append(ranks(like, rng) * BINS // (KEPT + 1))
        if len(found) % 10 == 0:
            counts = [np.bincount(column, minlength=BINS) for column in np.transpose(found)]
            p = stats.chisquare(counts, axis=1).pvalue
            print(
                f"{len(found)} fits: ranks {np.sum(counts, axis=0)}; of {len(p)} parameters, "
                f"{(p < 0.05).sum()} have p < 0.05, and the least is {p.min():.3f}",
                flush=True,
            )


def processor_seconds(customers, foresight):
    plans, model = (
        [bi.Plan(*plan) for plan in worlds.SOLD],
        replace(flexible.REAL, foresight=foresight),
    )
    for size in (10, customers):  # the first loads the kernel
        days = worlds.Population(worlds.WORLDS["mixed"], size, cycles=9).usage()
        usage, start = bi.read_usage(days, plans), time.process_time()
        model.fit(usage, "laplace", seed=1, progress=False)
    return time.process_time() - start


def cost(customers=1000):
    for size, foresight in ((customers, 0), (customers, "fit"), (customers // 10, "fit")):
        seconds, memory = in_fresh_process(processor_seconds, size, foresight)
        print(
            f"{size} customers, foresight {foresight}: {seconds:.1f} s, {memory:.2f} GB", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    {"ranks": calibration, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
