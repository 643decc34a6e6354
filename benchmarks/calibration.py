"""Simulation-based calibration of the pooled NUTS fit.

    python -m benchmarks.calibration [--repeats 200]

Coefficients come from the prior, data from those coefficients, and the posterior from the data.
If the fit is right, the truth's rank among the draws is uniform. The log-likelihood is ranked
too: it catches a posterior that ignores the data, which the coefficients' ranks would not.
"""

import numpy as np
from scipy import stats

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.progress import track
from benchmarks.tables import Script

SCRIPT = Script("calibration", __doc__)
SCRIPT.parser.add_argument("--repeats", type=int, default=200)

PRIORS = {
    "mu": (0.02, 0.015),
    "beta": (0.002, 0.0012),  # cut off at 0, which some posteriors come close to
    "gamma": (0.0005, 0.0003),
    "eta": (0.25, 0.05),
    "kappa": (0.0007, 0.0007),
    "idle": (1.3, 0.5),
}
PLANS = [bi.Plan("small", 10, 250, 0.55), bi.Plan("large", 20, 500, 0.4)]
KEPT, BINS = 99, 10


def ranks(rng):
    truth = {"beta": -1}
    while truth["beta"] < 0:
        truth = {name: rng.normal(*prior) for name, prior in PRIORS.items()}
    usage = bi.Policy(bi.Utility(**truth)).simulate(PLANS, cycles=2, customers=2, seed=rng)
    fit = bi.Model(priors=PRIORS).fit(usage, seed=rng, draws=5 * KEPT, chains=2, progress=False)
    points = np.vstack([[*truth.values()], fit.idata.posterior["coefficients"][0, ::5]])
    likelihood = Likelihood.of(result_of(fit).model.family(states_of(usage)), states_of(usage))
    points = np.column_stack([points, [likelihood.value(x)[0] for x in points]])
    return (points[1:] < points[0]).sum(axis=0)


@SCRIPT.study(*(f"`{name}`" for name in PRIORS), "Log-likelihood")
def p_values(asked):
    generators = np.random.default_rng(0).spawn(asked.repeats)
    bins = np.array([ranks(rng) for rng in track(generators, "Fits")]) * BINS // (KEPT + 1)
    counts = [np.bincount(column, minlength=BINS) for column in bins.T]
    yield [f"{p:.2f}" for p in stats.chisquare(counts, axis=1).pvalue]


if __name__ == "__main__":
    SCRIPT.run()
