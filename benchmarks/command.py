"""What the command `bayes-irl fit` costs, as ratios measured in one run.

    python -m benchmarks.command FOLDER BASELINE [PART...]

FOLDER holds london/ and water/ (see docs/london.md and docs/water.md). BASELINE is a script that is
given London's daily.csv.gz, and fits and scores a statistician's smoothing model; only the part
`london` runs it. The parts are:

    london, water   `--model real` on the measured usage
    real-N          `--model real` on N simulated customers, of whom 40% plan ahead, for six cycles
    customers-N     `--model customers --method laplace` on the same

Each part runs the whole command in a fresh process, once a small run has filled the compiler's
cache. `fit` is the time inside `Model.fit`, and `rest` is all that follows it: saving, the checks,
the backtest, the comparison, the placebos and the report. `whole` also has starting Python, the
imports and reading, as the baseline's time does. Figures are by the clock, with those by the
processor's time in brackets.
"""

import argparse
import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import worlds
from benchmarks.measure import in_fresh_process, print_machine, timed

PARTS = ("london", "water", "real-100", "real-1000", "customers-1000")
LONDON_PLANS = "plan,fee,quota,price\ndtou,0,0,0.1176\nflat,0,0,0.14228\n"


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


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def command(arguments):
    """Seconds for the fit and for the rest, on both clocks; and the processor's for it all."""
    from bayes_irl import Model
    from bayes_irl.cli import main

    marks, fit = [], Model.fit

    def marked(*args, **kwargs):
        marks.append(clocks())
        fitted = fit(*args, **kwargs)
        marks.append(clocks())
        return fitted

    with mock.patch.object(Model, "fit", marked), contextlib.redirect_stdout(io.StringIO()):
        if main(["fit", *map(str, arguments), "--seed", "1"]):
            raise RuntimeError("The command failed.")
    start, fitted = marks
    return fitted - start, clocks() - fitted, time.process_time()


def measured(part, folder):
    with tempfile.TemporaryDirectory() as name:
        arguments = [*arguments_for(part, folder, Path(name)), "--out", Path(name) / "out"]
        ((fit, rest, processor), peak), whole = timed(in_fresh_process, command, arguments)
    return fit, rest, np.array([whole, processor]), peak


def baseline(script, folder):
    def processor():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, line = processor(), [sys.executable, script, folder / "london" / "daily.csv.gz"]
    _, seconds = timed(subprocess.run, line, check=True, capture_output=True)
    return np.array([seconds, processor() - before])


def both(values):
    return "{:.1f} ({:.1f})".format(*values)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("baseline", type=Path)
    parser.add_argument("parts", nargs="*", default=PARTS)
    asked = parser.parse_args()
    print_machine()
    for model in {"customers" if part.startswith("customers") else "real" for part in asked.parts}:
        measured(f"{model}-6", asked.folder)
    for part in asked.parts:
        fit, rest, whole, peak = measured(part, asked.folder)
        print(
            f"{part}: fit {both(fit)} s, rest {both(rest)} s, rest ÷ fit {both(rest / fit)}; "
            f"whole {both(whole)} s, peak {peak:.2f} GB",
            flush=True,
        )
        if part == "london":
            theirs = baseline(asked.baseline, asked.folder)
            print(f"baseline {both(theirs)} s, whole ÷ baseline {both(whole / theirs)}", flush=True)


if __name__ == "__main__":
    main()
