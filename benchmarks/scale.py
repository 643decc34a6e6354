"""How the cost of a fit grows with the data, on simulated customers.

Name the parts to run: constant, parquet, each, real. The second needs about 4 GB of scratch space.
`real` takes the numbers of customers, as in `real=10000,30000`.
"""

import sys
import tempfile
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
from benchmarks.measure import best_times, in_fresh_process, print_machine, timed
from tests.populations import sized, usage_of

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


def constant():
    found = {days: in_fresh_process(ours, days)[0] for days in (30_000, 10**6, 10**7)}
    for days, (whole, seconds, ess, record) in found.items():
        print(
            f"{days:>10,} days: in all {whole:.1f} s, NUTS {seconds:.1f} s "
            f"({seconds / found[30_000][1]:.2f}×), ESS {ess:.0f}, {record}",
            flush=True,
        )
    # Plain PyMC would take hours, so it is extrapolated, with all cores perfectly used.
    (ess, _, steps), _ = in_fresh_process(pooled_speed.plain_pymc, 3000)
    gradient, _ = in_fresh_process(plain_gradient, 10**6)
    theirs = ess / (steps * gradient / min(pa.cpu_count(), pooled_speed.SAMPLING["chains"]))
    whole, _, ess, _ = found[10**6]
    print(
        f"1,000,000 days: {ess / whole:.0f} effective samples a second; plain PyMC "
        f"{theirs:.3f} ({steps:,} gradients of {gradient:.2f} s), "
        f"{ess / whole / theirs:.0f}×",
        flush=True,
    )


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
    return (
        f"{len(usage):,} days: reading {reading:.0f} s, fitting {fitting:.0f} s, report "
        f"{reporting:.0f} s; scratch {scratch / 2**30:.1f} GB, fit "
        f"{(folder / 'fit.nc').stat().st_size / 2**20:.0f} MB; converged: {fit.converged}; eta "
        f"within {(abs(table.eta - truth.eta.to_numpy()) / sd).max():.1f} sd of the truth; "
        f"{fit.diagnostics['compression']}"
    )


def parquet():
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "usage").mkdir()
        for files in (range(8), range(8, 84)):
            in_fresh_process(write, Path(name), files)
            said, peak = in_fresh_process(from_parquet, Path(name))
            print(f"{said}; peak {peak:.2f} GB", flush=True)


def score_each(folder):
    usage = bi.read_usage(folder / "usage", folder / "plans.csv", scheduler="local", workdir=folder)
    fit, fitting = timed(bi.Model(by="customer").fit, usage, "laplace", 1)
    plans = [PAPER_PLAN, bi.Plan("small", 12, 400, 0.4), bi.Plan("medium", 16, 500, 0.5)]
    _, estimating = timed(fit.apply, usage, folder / "estimates")
    _, comparing = timed(fit.apply, usage, folder / "scores", plans)
    written = sum(path.stat().st_size for path in (folder / "scores").rglob("*.parquet"))
    return (
        f"{len(usage):,} days: the population {fitting:.0f} s, each customer {estimating:.0f} s, "
        f"or with {len(plans)} plans {comparing:.0f} s and {written / 2**20:.0f} MB"
    )


def each():
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "usage").mkdir()
        in_fresh_process(write, Path(name), range(5))
        said, peak = in_fresh_process(score_each, Path(name))
        print(f"{said}; peak {peak:.2f} GB", flush=True)


def write_worlds(folder, customers):
    """Three cycles each of customers from another model, of whom some plan ahead."""
    for number in track(range(-(-customers // CUSTOMERS)), "Simulating"):
        count = min(CUSTOMERS, customers - number * CUSTOMERS)
        days = worlds.Population(worlds.WORLDS["mixed"], count, cycles=3, seed=2 * number).usage()
        days["customer"] = f"{number}-" + days["customer"]
        days.to_parquet(folder / "usage" / f"{number}.parquet")
    pd.DataFrame(worlds.SOLD).to_csv(folder / "plans.csv", index=False)


def score_with_real(folder):
    given = folder / "usage", folder / "plans.csv"
    usage, reading = timed(bi.read_usage, *given, scheduler="local", workdir=folder)
    fit, fitting = timed(bi.Model.read("real").fit, usage, seed=1)
    means, scoring = timed(fit.apply, usage, folder / "scores")
    count = len(pd.read_parquet(folder / "scores" / "customers", columns=["scale"]))
    return (
        f"{count:,} customers: reading {reading:.0f} s, the population {fitting:.0f} s, each "
        f"customer {scoring:.0f} s ({1000 * scoring / count:.1f} ms a customer); "
        f"{means.loc['plans_ahead', 'mean']:.0%} plan ahead, of a true "
        f"{worlds.WORLDS['mixed'].planners:.0%}"
    )


def real(sizes="10000,30000,100000"):
    for customers in map(int, sizes.split(",")):
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "usage").mkdir()
            write_worlds(Path(name), customers)
            said, peak = in_fresh_process(score_with_real, Path(name))
            print(f"{said}; peak {peak:.2f} GB", flush=True)


if __name__ == "__main__":
    print_machine()
    for part in sys.argv[1:] or ["constant", "parquet", "each", "real"]:
        name, *sizes = part.split("=")
        {f.__name__: f for f in (constant, parquet, each, real)}[name](*sizes)
