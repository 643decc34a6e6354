"""How far `laplace` is from NUTS in each row of the summary, and above all in the response.

    python -m benchmarks.laplace_error FOLDER [--models real] [--seeds 1 2 3] [--keep DIRECTORY]

FOLDER holds london/ (see docs/london.md). The panels are 150 London households with their real
prices, and 60 simulated planners × 6 cycles. A gap is between the posterior means, in NUTS's sds.
`noise` is NUTS's own Monte Carlo error in the row. With --keep, its summaries are reused.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import bayes_irl as bi
from benchmarks import worlds
from benchmarks.london import sample
from benchmarks.measure import print_machine, timed
from benchmarks.price_changes import with_prices

RESPONSE = ["sensitivity", "eta", "elasticity"]


def london(folder):
    days = pd.read_csv(folder / "london" / "daily.csv.gz", parse_dates=["date"])
    prices = pd.read_csv(folder / "london" / "prices.csv", parse_dates=["date"])
    return with_prices(sample(days, 150, seed=0), prices)


def planners(_):
    days = worlds.Population(worlds.WORLDS["planners_rough"], 60, cycles=6).usage()
    return bi.read_usage(days, pd.DataFrame(worlds.SOLD))


PANELS = {"planners": planners, "london": london}


def exact(name, usage, draws, kept):
    if kept and kept.exists():
        return pd.read_csv(kept, index_col=0)
    fit, seconds = timed(bi.Model.read(name).fit, usage, "nuts", 1, draws=draws, progress=False)
    health = {key: round(fit.diagnostics[key], 3) for key in ("r_hat", "ess", "divergences")}
    print(f"  NUTS: {seconds:.0f} s, {health}", flush=True)
    if kept:
        fit.summary().to_csv(kept)
    return fit.summary()


def compare(name, usage, truth, seed):
    model = bi.Model.read(name)
    fit, seconds = timed(model.fit, usage, "laplace", seed, progress=False)
    found = fit.summary().loc[truth.index]
    table = pd.DataFrame(
        {
            "gap": (found["mean"] - truth["mean"]) / truth.sd,
            "noise": truth.ess_bulk**-0.5,
            "sd ratio": found.sd / truth.sd,
        }
    )
    own = {key: round(fit.diagnostics[key], 2) for key in ("efficiency", "price_error")}
    print(f"  laplace: {seconds:.0f} s, {own}")
    print(table.filter(RESPONSE, axis=0).round(2).T.to_string())
    for is_marked, rows in table.groupby(found["approximate"].astype(bool)):
        gaps, ratios = rows.gap.abs(), rows["sd ratio"]
        print(
            f"  {len(rows)} rows {'marked' if is_marked else 'not marked'} as approximate: median "
            f"gap {gaps.median():.2f}, largest {gaps.max():.2f} ({gaps.idxmax()}); sds from "
            f"{ratios.min():.2f} to {ratios.max():.2f} of NUTS's",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["real"])
    parser.add_argument("--panels", nargs="+", default=list(PANELS))
    parser.add_argument("--draws", type=int, help="of each chain; by default, until converged")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="of laplace")
    parser.add_argument("--keep", type=Path)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    for panel in asked.panels:
        for name in asked.models:
            print(f"{name} on {panel}", flush=True)
            kept = asked.keep / f"{name}-{panel}.csv" if asked.keep else None
            usage = PANELS[panel](asked.folder)
            truth = exact(name, usage, asked.draws, kept).query("sd > 0")
            for seed in asked.seeds:
                compare(name, usage, truth, seed)
