"""The speed of this version beside a release's, each with its defaults, in one run.

    python -m benchmarks.beside_release RELEASE DATA [--parts ...]

RELEASE is a folder with a checkout of the other version, and DATA holds water/ (see docs/water.md).
Each figure is from a fresh process, by the clock, once a small run has filled the compiler's cache.
How long NUTS's chains need varies much with the seed, so its small parts give a mean of several.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import water, worlds
from benchmarks.measure import timed
from benchmarks.tables import Script, rounded
from tests.populations import differing, usage_of

# It uses the public interface alone, so that any version can run it.
JOB = """
import json, sys, time, warnings
import bayes_irl as bi
warnings.simplefilter("ignore")
work, options, seed = sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3])
if work == "score":
    usage = bi.read_usage("usage.parquet", "plans.csv", scheduler="local", workdir=".")
    fit = bi.load(options["fit"])
    start = time.perf_counter()
    fit.apply(usage, "scores", progress=False)
else:
    usage = bi.read_usage("usage.parquet", "plans.csv")
    model = bi.Model.read("real") if work == "real" else bi.Model(**options)
    start = time.perf_counter()
    fit = model.fit(usage, seed=seed, progress=False)
seconds = time.perf_counter() - start
if work == "real":
    fit.save(options["fit"])
print(json.dumps([seconds, fit.converged]))
"""
WARM_UP = """
import bayes_irl as bi
policy = bi.Policy(bi.Utility(0.036, 0.0025, eta=0.3))
usage = policy.simulate(bi.Plan("plain", 9, 300, 0.5), cycles=3, customers=8, seed=1)
for model in bi.Model(), bi.Model(by="customer"):
    model.fit(usage, draws=9, tune=20)
bi.Model.read("real").fit(usage, "map").report("report.html")
"""
COMMAND = "-m bayes_irl fit usage.parquet --plans plans.csv --model real --seed 1 --out out"
SEEDS = {"pooled": 3, "customers-100": 4}
TITLES = {
    "mixed-150": "`real` on the mixed world, 150 customers × 8 cycles",
    "mixed-1000": "The same, 1,000 × 9",
    "water": "`real` on water",
    "command-100": "The whole command on 100 customers, with its report",
    "scoring-10000": "Scoring 10,000 customers from partitions",
    "pooled": "The paper's pooled NUTS, mean of three seeds",
    "customers-100": "Its NUTS by customer, 100 × 9 cycles, mean of four seeds",
    "customers-1000": "The same, 1,000 × 9, one seed",
}

SCRIPT = Script("beside_release", __doc__)
SCRIPT.parser.add_argument("release", type=Path)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("--parts", nargs="+", choices=TITLES, default=list(TITLES))


def mixed(customers, cycles):
    days = worlds.Population(worlds.WORLDS["mixed"], customers, cycles=cycles).usage()
    return days, pd.DataFrame(worlds.SOLD)


def as_tables(usage):
    (plan,) = usage.plans
    plans = pd.DataFrame([worlds.Plan(plan.name, plan.fee, plan.quota, plan.price)])
    return usage.to_frame()[["customer", "date", "usage"]], plans


def of_the_paper(customers):
    return as_tables(usage_of(differing(customers, np.random.default_rng(1)), 1))


def parts(data):
    """Each one's work, options and tables. Scoring uses the release's fit of `mixed-150`."""
    return {
        "mixed-150": ("real", {}, lambda: mixed(150, 8)),
        "mixed-1000": ("real", {}, lambda: mixed(1000, 9)),
        "water": ("real", {}, lambda: as_tables(water.read(data / "water"))),
        "command-100": ("command", {}, lambda: mixed(100, 6)),
        "scoring-10000": ("score", {}, lambda: mixed(10_000, 3)),
        "pooled": ("paper", {}, lambda: of_the_paper(100)),
        "customers-100": ("paper", {"by": "customer"}, lambda: of_the_paper(100)),
        "customers-1000": ("paper", {"by": "customer"}, lambda: of_the_paper(1000)),
    }


def run(checkout, work, options, tables, seed):
    """Seconds, and whether the fit converged."""
    with tempfile.TemporaryDirectory() as folder:
        days, plans = tables
        days.to_parquet(Path(folder, "usage.parquet"))
        plans.to_csv(Path(folder, "plans.csv"), index=False)
        job = ["-c", JOB, work, json.dumps(options), str(seed)]
        line = COMMAND.split() if work == "command" else job
        settings = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(checkout.resolve())}}
        done, seconds = timed(
            subprocess.run, [sys.executable, *line], check=True, capture_output=True, **settings
        )
    if work == "command":
        words = b" ".join(done.stdout.lower().split())  # a warning may be wrapped over lines
        return seconds, b"not converge" not in words
    return json.loads(done.stdout)


def warm(checkout):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(checkout.resolve())}}
        subprocess.run([sys.executable, "-c", WARM_UP], check=True, capture_output=True, **settings)


def seconds_cell(seconds, converged):
    return rounded(seconds) if converged == 1 else f"{rounded(seconds)} (not converged)"


@SCRIPT.study("Work", "Seconds", "The release's", "Times as fast")
def speed(asked):
    known, checkouts = parts(asked.data), [Path(__file__).parents[1], asked.release]
    for checkout in checkouts:
        warm(checkout)
    with tempfile.TemporaryDirectory() as folder:
        for name in asked.parts:
            work, options, make = known[name]
            if work != "paper":
                options = {"fit": f"{folder}/{'mixed-150' if work == 'score' else name}.nc"}
            tables = make()
            seeds = range(1, 1 + SEEDS.get(name, 1))
            runs = [[run(own, work, options, tables, seed) for own in checkouts] for seed in seeds]
            (now, converged), (before, converged_before) = np.mean(runs, axis=0)
            times = seconds_cell(now, converged), seconds_cell(before, converged_before)
            yield TITLES[name], *times, rounded(before / now)


if __name__ == "__main__":
    SCRIPT.run()
