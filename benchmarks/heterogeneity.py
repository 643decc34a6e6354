"""The heterogeneity test, customers' intervals and segment finding, on simulated data.

python -m benchmarks.heterogeneity [STUDY...]
"""

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.api.policy import PAPER_PLAN, PAPER_POLICY
from bayes_irl.policy.utility import coefficients_of
from bayes_irl.progress import track
from benchmarks.tables import Script, count, span
from tests.populations import differing, sized, usage_of

SCRIPT = Script("heterogeneity", __doc__)
TWO_PLANS = [PAPER_PLAN, bi.Plan("small", 12, 400, 0.4)]


def rejections(table, plans, repeats):
    """The paper's policy and model, on 100 customers × 9 cycles."""
    model, found = bi.Model.read("paper"), []
    for seed in track(range(repeats), "Populations"):
        usage = usage_of(table, seed, plans=plans, reference=PAPER_POLICY.reference)
        found.append(model.fit(usage, "map").heterogeneity(permutations=199, seed=seed).differ)
    return np.mean(found)


def accuracy(fit, truth):
    table, separate = fit.customers(), fit.unpooled()
    pooled, truth = bi.Model().fit(fit.usage, "map").summary()["mean"], truth.set_axis(table.index)
    rows = {
        name: {
            "coverage": values.between(table[f"{name}_lower"], table[f"{name}_upper"]).mean(),
            "error": np.sqrt(((table[name] - values) ** 2).mean()),
            "pooled": np.sqrt(((pooled[name] - values) ** 2).mean()),
            "unpooled": np.sqrt(((separate[name] - values) ** 2).mean()),
        }
        for name, values in truth.items()
    }
    return pd.DataFrame(rows).T


@SCRIPT.study("100 customers", "Populations", "Found to differ")
def differences(_):
    same = pd.DataFrame(coefficients_of(PAPER_POLICY.utility), range(100))
    halves = same.assign(eta=same.eta * np.repeat([0.67, 1.33], 50))
    for title, table, plans, repeats in (
        ("Identical, on one plan", same, [PAPER_PLAN], 200),
        ("Identical, on two plans", same, TWO_PLANS, 200),
        ("With η at ±33% in two halves", halves, [PAPER_PLAN], 100),
    ):
        yield title, repeats, f"{rejections(table, plans, repeats):.1%}"


@SCRIPT.study("Customers' own parameters, by `laplace`", "Result")
def estimates(_):
    tables = []
    for seed in track(range(15), "Populations"):
        truth = differing(200, np.random.default_rng([0, seed]))
        fit = bi.Model(by="customer").fit(usage_of(truth, seed), "laplace", seed, draws=400)
        tables.append(accuracy(fit, truth))
    mean = sum(tables) / len(tables)
    yield "Coverage of the 95% intervals", f"{mean.coverage.mean():.1%}"
    yield "The same, by parameter", span(mean.coverage, ".1%")
    for name in ("pooled", "unpooled"):
        title = f"Error of {name} estimates over the hierarchy's, by parameter"
        yield title, span(mean[name] / mean.error, ".1f")


@SCRIPT.study("100 customers", "Right number of segments", "Placed rightly, at least")
def segments(_):
    for title, scale in (
        ("Two planted segments, one twice the other in scale", np.repeat([1.0, 2.0], 50)),
        ("Identical", np.ones(100)),
    ):
        runs = [bi.find_segments(usage_of(sized(scale), seed), seed=seed) for seed in range(5)]
        placed = min((run.labels.astype(float) == scale).mean() for run in runs)
        yield title, count([run.count == len(set(scale)) for run in runs]), f"{placed:.0%}"


if __name__ == "__main__":
    SCRIPT.run()
