"""Simulation-based calibration of `real` by NUTS.

    python -m benchmarks.real_calibration [REPEATS]

Everything is drawn from the prior, for five customers × one cycle. The priors' units, which a fit
takes from the data, are held fixed.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
from scipy import stats

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.engine.density import Density
from bayes_irl.inference.engine.scaling import HyperScaling
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.graph import sampler
from bayes_irl.inference.real.problem import Problem
from bayes_irl.inference.result import Settings
from bayes_irl.policy.real.family import RealFamily
from benchmarks.measure import print_machine
from tests import flexible

PLAN, CUSTOMERS = bi.Plan("plain", 10, 300, 0.3, days=20), 5
SPEC = specification_of(replace(flexible.REAL, foresight=0))
KEPT, THINNING, BINS = 39, 4, 5


def ranks(like, rng):
    """Of the truth among the draws: for the effects, the spreads and one customer's deviations."""
    layout, effects = like.layout, like.layout.effects
    hyper = rng.normal(layout.hyperprior.center, layout.hyperprior.sd)
    shared = rng.normal(effects.center, effects.sds(hyper))
    deviations = rng.normal(0, np.exp(hyper[:-1]), (CUSTOMERS, len(layout.varying)))
    points = effects.means(shared, like.design)
    points[:, layout.varying] += deviations
    coefficients = np.hstack([layout.coefficients(points), np.tile([0, 0, 1.0], (CUSTOMERS, 1))])
    family = RealFamily(SPEC.all_terms)
    days = flexible.simulate(coefficients, PLAN, 1, rng, family, effects.shocks(shared))
    problem = Problem.of(SPEC, states_of(bi.read_usage(days, PLAN)), layout)
    mode = search(problem.start(), progress=False)
    density = Density(mode, HyperScaling.averaged(mode, rng, progress=False))
    settings = Settings("nuts", KEPT * THINNING, tune=150, chains=1, progress=False)
    run = sampler.Run(0.8, settings.tune, depth=7)
    ((points, _),) = sampler.draws_so_far(
        density, density.size, [settings.draws], settings, run, rng
    )
    population, groups, _ = density.draws(points[::THINNING], 1, rng)
    draws = (
        population.shared[:, : effects.count],
        population.hyper,
        groups(slice(1)).deviations[:, 0],
    )
    truth = np.concatenate([shared[: effects.count], hyper, deviations[0]])
    return (np.hstack(draws) < truth).sum(axis=0)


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    calibration(*map(int, sys.argv[1:]))
