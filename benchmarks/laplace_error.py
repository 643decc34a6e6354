"""How far `laplace` is from NUTS in each row of the summary: the population's means and spreads.

    python -m benchmarks.laplace_error FOLDER [--models real] [--seeds 1 2 3] [--keep DIRECTORY]

FOLDER holds water/ and london/ (see docs/water.md and docs/london.md). The panels are water, 200
London households on a made-up quota, and 1,000 simulated customers × 3 cycles. NUTS runs to
convergence, but for `real` on the last, where that takes hours: there it has two chains of --draws.
`noise` is NUTS's own Monte Carlo error in the row. With --keep, its summaries are reused.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_irl as bi
from benchmarks import water
from benchmarks.london import on_a_quota, sample
from benchmarks.measure import print_machine, timed
from tests.populations import differing, usage_of


def london(folder):
    days = pd.read_csv(folder / "london" / "daily.csv.gz", parse_dates=["date"])
    return on_a_quota(sample(days, 200, seed=0), 0.9)


PANELS = {
    "water": lambda folder: water.read(folder / "water"),
    "london": london,
    "simulated": lambda _: usage_of(differing(1000, np.random.default_rng(1)), 1, cycles=3),
}


def exact(name, usage, short, kept):
    if kept and kept.exists():
        return pd.read_csv(kept, index_col=0)
    fit, seconds = timed(bi.Model.read(name).fit, usage, "nuts", 1, progress=False, **short)
    health = {key: round(fit.diagnostics[key], 3) for key in ("r_hat", "ess", "divergences")}
    print(f"  NUTS: {seconds:.0f} s, {health}", flush=True)
    if kept:
        fit.summary().to_csv(kept)
    return fit.summary()


def compare(name, usage, truth, seed, draws):
    model = bi.Model.read(name)
    fit, seconds = timed(model.fit, usage, "laplace", seed, draws=draws, progress=False)
    found = fit.summary().loc[truth.index]
    table = pd.DataFrame(
        {
            "gap": (found["mean"] - truth["mean"]) / truth.sd,
            "noise": truth.ess_bulk**-0.5,
            "sd ratio": found.sd / truth.sd,
        }
    )
    keys = [key for key in fit.diagnostics if key.endswith("_error") or key == "exact_steps"]
    own = {key: round(fit.diagnostics[key], 2) for key in keys}
    warned = any("Laplace" in text for text in fit.warnings)
    gaps = table.gap.abs().sort_values(ascending=False)
    print(f"  laplace: {seconds:.0f} s, {own}, {'a' if warned else 'no'} warning")
    print(f"  {(gaps <= 0.25).sum()} of {len(gaps)} within 0.25 sd; median {gaps.median():.2f}")
    print(f"  sds from {table['sd ratio'].min():.2f} to {table['sd ratio'].max():.2f} of NUTS's")
    print(table.loc[gaps.index[:8]].round(2).T.to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["customers", "real"])
    parser.add_argument("--panels", nargs="+", default=list(PANELS))
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--laplace-draws", type=int)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="of laplace")
    parser.add_argument("--keep", type=Path)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for panel in asked.panels:
        for name in asked.models:
            print(f"{name} on {panel}", flush=True)
            kept = asked.keep / f"{name}-{panel}.csv" if asked.keep else None
            is_slow = (name, panel) == ("real", "simulated")
            short = {"draws": asked.draws, "chains": 2} if is_slow else {}
            usage = PANELS[panel](asked.folder)
            truth = exact(name, usage, short, kept).query("sd > 0")
            for seed in asked.seeds:
                compare(name, usage, truth, seed, asked.laplace_draws)
