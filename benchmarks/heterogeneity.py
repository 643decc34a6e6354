"""The heterogeneity test, customers' intervals and segment finding, on simulated data."""

import warnings

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.api.policy import PAPER_PLAN, PAPER_POLICY
from bayes_irl.policy.utility import coefficients_of
from bayes_irl.progress import track
from tests.populations import differing, sized, usage_of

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


def main():
    warnings.simplefilter("ignore")
    tables = []
    for seed in track(range(15), "Populations"):
        truth = differing(200, np.random.default_rng([0, seed]))
        tables.append(
            accuracy(
                bi.Model(by="customer").fit(usage_of(truth, seed), "laplace", seed, draws=400),
                truth,
            )
        )
    mean = sum(tables) / len(tables)
    print(
        mean.assign(**{k: mean[k] / mean.error for k in ("pooled", "unpooled")})
        .drop(columns="error")
        .round(3)
    )
    print(
        f"coverage in all: {mean.coverage.mean():.3f}; errors are multiples of the "
        "hierarchical one",
        flush=True,
    )

    size = np.repeat([1.0, 2.0], 50)
    for name, scale in {"planted": size, "identical": np.ones(100)}.items():
        found = [bi.find_segments(usage_of(sized(scale), seed), seed=seed) for seed in range(5)]
        placed = min((f.labels.astype(float) == scale).mean() for f in found)
        print(
            f"{name}: {[f.count for f in found]} segments, at least {placed:.0%} placed rightly",
            flush=True,
        )

    same = pd.DataFrame(coefficients_of(PAPER_POLICY.utility), range(100))
    print("false alarms, one plan:", rejections(same, [PAPER_PLAN], 200), flush=True)
    print("false alarms, two plans:", rejections(same, TWO_PLANS, 200), flush=True)
    halves = same.assign(eta=same.eta * np.repeat([0.67, 1.33], 50))
    print("power at eta ± 33%:", rejections(halves, [PAPER_PLAN], 100))


if __name__ == "__main__":
    main()
