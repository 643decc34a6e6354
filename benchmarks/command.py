"""What the command `bayes-irl fit` costs, as ratios measured in one run.

    python -m benchmarks.command DATA BASELINE [--parts ...]

DATA holds london/ and water/ (see docs/london.md and docs/water.md). BASELINE is a script that is
given London's daily.csv.gz, and fits and scores a statistician's smoothing model; only the part
`london` runs it. The parts are:

    london, water   `--model real` on the measured usage
    real-N          `--model real` on N simulated customers, of whom 40% plan ahead, for six cycles
    customers-N     `--model customers --method laplace` on the same

Each part runs the whole command in a fresh process, once a small run has filled the compiler's
cache. "Fit" is the time inside `Model.fit`, and "the rest" is all that follows it. "Whole" also has
starting Python, the imports and reading, as the baseline's time does.
"""

import contextlib
import io
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import pandas as pd

from benchmarks import worlds
from benchmarks.measure import in_fresh_process, timed
from benchmarks.tables import Script, rounded

TITLES = {
    "london": "All of London, with its prices",
    "water": "Water",
    "real-100": "100 simulated customers × 6 cycles",
}
LONDON_PLANS = "plan,fee,quota,price\ndtou,0,0,0.1176\nflat,0,0,0.14228\n"

SCRIPT = Script("command", __doc__)
SCRIPT.parser.add_argument("data", type=Path)
SCRIPT.parser.add_argument("baseline", type=Path)
SCRIPT.parser.add_argument("--parts", nargs="+", default=list(TITLES))


def arguments_for(part, folder, scratch):
    """The command's, with any input that it needs written in `scratch`."""
    plans = scratch / "plans.csv"
    if part == "london":
        plans.write_text(LONDON_PLANS)
        daily, prices = folder / "london" / "daily.csv.gz", folder / "london" / "prices.csv"
        return [daily, "--plans", plans, "--prices", prices, "--model", "real"]
    if part == "water":
        daily, plans = folder / "water" / "daily.csv", folder / "water" / "plans.csv"
        columns = ["--column", "customer=user_key", "--column", "usage=litres"]
        return [daily, "--plans", plans, *columns, "--negative", "drop", "--model", "real"]
    model, customers = part.split("-")
    population = worlds.Population(worlds.WORLDS["mixed"], int(customers), cycles=6)
    population.usage().to_csv(scratch / "usage.csv", index=False)
    pd.DataFrame(worlds.SOLD).to_csv(plans, index=False)
    return [scratch / "usage.csv", "--plans", plans, "--model", model, "--method", "laplace"]


def command(arguments):
    """Seconds for the fit and for the rest."""
    from bayes_irl import Model
    from bayes_irl.cli import main

    marks, fit = [], Model.fit

    def marked(*args, **kwargs):
        marks.append(time.perf_counter())
        fitted = fit(*args, **kwargs)
        marks.append(time.perf_counter())
        return fitted

    with mock.patch.object(Model, "fit", marked), contextlib.redirect_stdout(io.StringIO()):
        if main(["fit", *map(str, arguments), "--seed", "1"]):
            raise RuntimeError("The command failed.")
    start, fitted = marks
    return fitted - start, time.perf_counter() - fitted


def measured(part, folder):
    with tempfile.TemporaryDirectory() as name:
        arguments = [*arguments_for(part, folder, Path(name)), "--out", Path(name) / "out"]
        ((fit, rest), peak), whole = timed(in_fresh_process, command, arguments)
    return fit, rest, whole, peak


def baseline(script, folder):
    line = [sys.executable, script, folder / "london" / "daily.csv.gz"]
    return timed(subprocess.run, line, check=True, capture_output=True)[1]


@SCRIPT.study("Data", "Fit", "The rest", "Whole", "GB", "Whole, over the baseline's time")
def cost(asked):
    for model in {"customers" if part.startswith("customers") else "real" for part in asked.parts}:
        measured(f"{model}-6", asked.data)
    for part in asked.parts:
        fit, rest, whole, peak = measured(part, asked.data)
        ratio = ""
        if part == "london":
            ratio = rounded(whole / baseline(asked.baseline, asked.data))
        yield TITLES.get(part, part), *map(rounded, (fit, rest, whole)), f"{peak:.2f}", ratio


if __name__ == "__main__":
    SCRIPT.run()
