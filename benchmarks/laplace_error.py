"""How far `laplace` is from NUTS in each row of the summary, and above all in the response.

    python -m benchmarks.laplace_error DATA [--model real] [--seeds 11 12 13] [--keep DIRECTORY]

DATA holds london/ (see docs/london.md). A gap is between the posterior means, in NUTS's sds. With
--keep, NUTS's summaries are saved and reused. Its health goes to the standard error stream.
"""

import sys
from pathlib import Path

import pandas as pd

import bayes_irl as bi
from benchmarks import worlds
from benchmarks.london import read_days, sample
from benchmarks.price_changes import read_prices, with_prices
from benchmarks.tables import Script, span


def london(folder):
    return with_prices(sample(read_days(folder), 150, seed=0), read_prices(folder))


def planners(_):
    days = worlds.Population(worlds.WORLDS["planners_rough"], 60, cycles=6).usage()
    return bi.read_usage(days, pd.DataFrame(worlds.SOLD))


PANELS = {"planners": planners, "london": london}
TITLES = {
    "planners": "60 simulated planners × 6 cycles",
    "london": "150 London households, with their prices",
}

SCRIPT = Script("laplace_error", __doc__)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("--model", default="real")
SCRIPT.parser.add_argument("--panels", nargs="+", choices=PANELS, default=list(PANELS))
SCRIPT.parser.add_argument("--draws", type=int, default=150, help="of each of NUTS's chains")
SCRIPT.parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="of laplace")
SCRIPT.parser.add_argument("--keep")  # not a Path, as a run that reuses summaries must not write


def exact(name, usage, draws, kept):
    if kept and kept.exists():
        return pd.read_csv(kept, index_col=0)
    fit = bi.Model.read(name).fit(usage, "nuts", 1, draws=draws, progress=False)
    health = {key: round(fit.diagnostics[key], 3) for key in ("r_hat", "ess", "divergences")}
    print(f"NUTS: {health}", file=sys.stderr)
    if kept:
        fit.summary().to_csv(kept)
    return fit.summary()


def compare(name, usage, truth, seed):
    fit = bi.Model.read(name).fit(usage, "laplace", seed, progress=False)
    summary = fit.summary().loc[truth.index]
    return pd.DataFrame(
        {
            "gap": (summary["mean"] - truth["mean"]) / truth.sd,
            "sd_ratio": summary.sd / truth.sd,
            "is_marked": summary["approximate"].astype(bool),
        }
    )


@SCRIPT.study(
    "Panel",
    "Gap in the response",
    "Unmarked rows: median, largest",
    "Their sds over NUTS's",
    "Marked rows: median, largest",
)
def gaps(asked):
    for panel in asked.panels:
        kept = Path(asked.keep, f"{asked.model}-{panel}.csv") if asked.keep else None
        usage = PANELS[panel](asked.data)
        truth = exact(asked.model, usage, asked.draws, kept).query("sd > 0")
        rows = pd.concat(compare(asked.model, usage, truth, seed) for seed in asked.seeds)
        response = "sensitivity" if "sensitivity" in truth.index else "eta"
        marked, unmarked = rows[rows.is_marked], rows[~rows.is_marked]
        yield (
            TITLES[panel],
            span(rows.gap[response], "z.2f"),
            f"{unmarked.gap.abs().median():.2f}, {unmarked.gap.abs().max():.2f}",
            span(unmarked.sd_ratio, ".2f"),
            f"{marked.gap.abs().median():.2f}, {marked.gap.abs().max():.1f}",
        )


if __name__ == "__main__":
    SCRIPT.run()
