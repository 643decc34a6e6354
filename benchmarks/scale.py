"""How the cost of a fit grows with the data, on simulated customers.

    python -m benchmarks.scale [STUDY...] [--customers 10000 100000]

`parquet` and `parquet_checks` share their fits, which need about 4 GB of scratch space.
"""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

import bayes_irl as bi
from bayes_irl.api.model import specification_of
from bayes_irl.api.policy import PAPER_PLAN
from bayes_irl.api.usage import states_of
from bayes_irl.progress import track
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.writing.tables import write_csv
from benchmarks import pooled_speed, worlds
from benchmarks.measure import best_times, in_fresh_process, timed
from benchmarks.tables import Script, count, rounded
from tests.populations import sized, usage_of

SCRIPT = Script("scale", __doc__)
SCRIPT.parser.add_argument(
    "--customers", type=int, nargs="+", default=[10_000, 100_000], help="of the study `real`"
)

SCALES = np.array([0.8, 1.0, 1.3, 1.7])  # of the segments
CUSTOMERS, CYCLES = 4000, 10  # in one file: 1.2 million days


def ours(days):
    """Seconds for the whole fit and for NUTS alone (the median of three), and the diagnostics."""
    from bayes_irl.inference.graph import nuts, ops, pooled, sampler
    from bayes_irl.inference.paper.problem import Problem
    from bayes_irl.inference.result import Settings

    spec, few, _ = pooled_speed.setting()
    spec.fit(few, seed=1, draws=10, tune=20, progress=False)  # loads the compiled code
    usage, options = pooled_speed.simulated(days), {"progress": False, **pooled_speed.SAMPLING}
    fit, whole = timed(spec.fit, usage, seed=1, **options)
    model = pooled.pooled_model(
        Problem.of(specification_of(spec), states_of(usage), True, False), ops.as_shared
    )
    run = sampler.Run(0.8, options["tune"], depth=10)

    def sample(rng):
        density = nuts.log_density_and_gradient(model)
        return list(
            sampler.draws_so_far(*density, [options["draws"]], Settings(**options), run, rng)
        )

    sampling = np.median([timed(sample, rng)[1] for rng in np.random.default_rng(1).spawn(3)])
    return whole, sampling, fit.summary().ess_bulk.min(), fit.diagnostics["compression"]


def plain_gradient(days):
    given = pooled_speed.setting(days)
    return min(best_times(pooled_speed.plain_gradients(*given), rounds=3).values())


@SCRIPT.study("Days", "Whole fit", "NUTS alone", "ESS", "Nodes", "Error in the log-likelihood")
def constant(_):
    sizes = {"30,000": 30_000, "1 million": 10**6, "10 million": 10**7}
    runs = {title: in_fresh_process(ours, days)[0] for title, days in sizes.items()}
    smallest = runs["30,000"][1]
    for title, (whole, sampling, ess, compression) in runs.items():
        times = f"{whole:.1f} s", f"{sampling:.1f} s ({sampling / smallest:.2f}×)"
        yield (
            title,
            *times,
            f"{ess:,.0f}",
            f"{compression['nodes']:,}",
            f"{compression['error']:.0e}",
        )


@SCRIPT.study("Days", "One gradient of plain PyMC", "Our ESS a second, over plain PyMC's")
def beside_pymc(_):
    """Plain PyMC would take hours, so it is extrapolated, with all cores perfectly used."""
    (whole, _, ess, _), _ = in_fresh_process(ours, 10**6)
    (plain_ess, _, steps), _ = in_fresh_process(pooled_speed.plain_pymc, 3000)
    gradient, _ = in_fresh_process(plain_gradient, 10**6)
    cores = min(pa.cpu_count(), pooled_speed.SAMPLING["chains"])
    ratio = (ess / whole) / (plain_ess / (steps * gradient / cores))
    yield "1 million", f"{gradient:.2f} s", rounded(float(f"{ratio:.2g}"))


def write(folder, files):
    segment = np.arange(CUSTOMERS) % len(SCALES)
    for number in track(files, "Simulating"):
        days = states_of(usage_of(sized(SCALES[segment]), number, CYCLES)).days
        who = np.repeat(np.arange(CUSTOMERS), len(days) // CUSTOMERS)
        table = {
            "customer": pa.array([f"C{number:03}-{k:04}" for k in range(CUSTOMERS)]).take(who),
            "segment": pa.array([f"s{k}" for k in segment]).take(who),
            "cycle": np.tile(np.repeat(np.arange(CYCLES), 30), CUSTOMERS),
            "day": np.tile(np.arange(1, 31), CUSTOMERS * CYCLES),
            "usage": days["usage"].to_numpy(),
        }
        pyarrow.parquet.write_table(pa.table(table), folder / "usage" / f"{number}.parquet")
    write_csv(plans_table([PAPER_PLAN]), folder / "plans.csv")


def from_parquet(folder):
    given = folder / "usage", folder / "plans.csv"
    usage, reading = timed(bi.read_usage, *given, scheduler="local", workdir=folder)
    scratch = sum(path.stat().st_size for path in folder.glob("bayes-irl-*/*"))
    fit, fitting = timed(bi.Model.read("segments").fit, usage, seed=1)
    fit.save(folder / "fit.nc")
    _, reporting = timed(fit.report, folder / "report.html")
    table, truth = fit.segments(), sized(SCALES)
    sd = (table.eta_upper - table.eta_lower) / 3.92
    return {
        "days": len(usage),
        "seconds": (reading, fitting, reporting),
        "converged": fit.converged,
        "eta_error": (abs(table.eta - truth.eta.to_numpy()) / sd).max(),
        "scratch": scratch,
        "saved": (folder / "fit.nc").stat().st_size,
    }


@cache
def parquet_fits():
    runs = []
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "usage").mkdir()
        for files in (range(8), range(8, 84)):
            in_fresh_process(write, Path(name), files)
            run, peak = in_fresh_process(from_parquet, Path(name))
            runs.append(run | {"peak": peak})
    return pd.DataFrame(runs)


@SCRIPT.study("Days", "Reading", "Fitting", "Report", "GB")
def parquet(_):
    for run in parquet_fits().itertuples():
        times = (f"{seconds:.0f} s" for seconds in run.seconds)
        yield f"{run.days / 1e6:.1f} million", *times, f"{run.peak:.2f}"


@SCRIPT.study("Of those fits", "Result")
def parquet_checks(_):
    runs = parquet_fits()
    yield "Converged", count(runs.converged)
    yield "The largest error in a segment's η", f"{runs.eta_error.max():.1f} sds"
    yield "The larger's scratch space", f"{runs.scratch.iloc[-1] / 2**30:.1f} GB"
    yield "Its saved fit", f"{runs.saved.iloc[-1] / 2**20:.0f} MB"


def score_each(folder):
    usage = bi.read_usage(folder / "usage", folder / "plans.csv", scheduler="local", workdir=folder)
    fit = bi.Model(by="customer").fit(usage, "laplace", 1)
    plans = [PAPER_PLAN, bi.Plan("small", 12, 400, 0.4), bi.Plan("medium", 16, 500, 0.5)]
    _, estimating = timed(fit.apply, usage, folder / "estimates")
    _, comparing = timed(fit.apply, usage, folder / "scores", plans)
    written = sum(path.stat().st_size for path in (folder / "scores").rglob("*.parquet"))
    return estimating, comparing, written


@SCRIPT.study("Estimating each", "With three plans replayed", "Written", "GB")
def each(_):
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "usage").mkdir()
        in_fresh_process(write, Path(name), range(5))
        (estimating, comparing, written), peak = in_fresh_process(score_each, Path(name))
    yield f"{estimating:.0f} s", f"{comparing:.0f} s", f"{written / 2**20:.0f} MB", f"{peak:.2f}"


def write_worlds(folder, customers):
    """Three cycles each of customers from another model, of whom some plan ahead."""
    for number in track(range(-(-customers // CUSTOMERS)), "Simulating"):
        size = min(CUSTOMERS, customers - number * CUSTOMERS)
        days = worlds.Population(worlds.WORLDS["mixed"], size, cycles=3, seed=2 * number).usage()
        days["customer"] = f"{number}-" + days["customer"]
        days.to_parquet(folder / "usage" / f"{number}.parquet")
    pd.DataFrame(worlds.SOLD).to_csv(folder / "plans.csv", index=False)


def score_with_real(folder):
    given = folder / "usage", folder / "plans.csv"
    usage = bi.read_usage(*given, scheduler="local", workdir=folder)
    fit, fitting = timed(bi.Model.read("real").fit, usage, seed=1)
    _, scoring = timed(fit.apply, usage, folder / "scores")
    scored = len(pd.read_parquet(folder / "scores" / "customers", columns=["scale"]))
    return scored, fitting, scoring


@SCRIPT.study("Customers", "The population", "Scoring", "For each customer", "GB")
def real(asked):
    for customers in asked.customers:
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "usage").mkdir()
            write_worlds(Path(name), customers)
            (scored, fitting, scoring), peak = in_fresh_process(score_with_real, Path(name))
        times = f"{fitting:.0f} s", f"{scoring:.0f} s", f"{1000 * scoring / scored:.1f} ms"
        yield f"{scored:,}", *times, f"{peak:.2f}"


if __name__ == "__main__":
    SCRIPT.run()
