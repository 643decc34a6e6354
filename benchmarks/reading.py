"""A clean CSV file to daily states, beside the time that pyarrow takes to parse it."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bayes_irl as bi
from benchmarks.measure import in_fresh_process, print_machine, timed

PLAN = bi.Plan("basic", 20, 600, 0.55)


def write(path, rows):
    customer, day = np.divmod(np.arange(rows), 365)
    ids = pa.array([f"C{k:07}" for k in range(customer[-1] + 1)]).take(customer)
    usage = np.random.default_rng(1).gamma(2, 10, rows).round(3)
    table = pa.table({"customer": ids, "date": np.datetime64("2023-01-01") + day, "usage": usage})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def best_of_three(path):
    rounds = [
        (timed(pyarrow.csv.read_csv, path)[1], timed(bi.read_usage, path, PLAN)[1])
        for _ in range(3)
    ]
    return np.min(rounds, axis=0)


def main():
    print_machine()
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**6, 10**7):
            in_fresh_process(write, path := Path(folder) / "usage.csv", rows)
            (parse, ours), peak = in_fresh_process(best_of_three, path)
            print(
                f"{rows:,} rows: {ours:.2f} s, {ours / parse:.1f}× pyarrow's {parse:.2f} s, "
                f"{peak:.2f} GB"
            )
            seconds.append(ours)
    print(f"ten times the rows take {seconds[1] / seconds[0]:.1f} times as long")


if __name__ == "__main__":
    main()
