"""Simulated CSV files to daily states, beside the time that pyarrow takes to parse them.

python -m benchmarks.reading
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bayes_irl as bi
from benchmarks.measure import in_fresh_process, timed
from benchmarks.tables import Script, rounded

SCRIPT = Script("reading", __doc__)
PLAN = bi.Plan("basic", 20, 600, 0.55)


def days(rows, rng):
    customer, day = np.divmod(np.arange(rows), 365)
    ids = pa.array([f"C{k:07}" for k in range(customer[-1] + 1)]).take(customer)
    usage = rng.gamma(2, 10, rows).round(3)
    return {"customer": ids, "date": np.datetime64("2023-01-01") + day, "usage": usage}


def half_hours(rows, rng):
    """A meter's power, stamped with each interval's end, with columns of quality and units."""
    customer, slot = np.divmod(np.arange(rows), 48 * 125)
    return {
        "customer": customer,
        "interval_end": np.datetime64("2023-01-01T00:30:00") + 1800 * slot,
        "usage": rng.gamma(2, 0.4, rows).round(3),
        "quality": rng.choice(["actual", "estimated"], rows),
        "unit": np.full(rows, "kW"),
    }


def events(rows, rng):
    """Sessions in no order, each with its id and its app."""
    return {
        "event_id": pa.array([f"e{k:09}" for k in range(rows)]),
        "customer": rng.integers(0, rows // 300, rows),
        "timestamp": np.datetime64("2023-01-01T00:00:00") + rng.integers(0, 90 * 86400, rows),
        "usage": rng.gamma(1, 6, rows).round(2),
        "app": rng.choice(["mail", "maps", "video"], rows),
    }


def write(path, shape, rows):
    table = pa.table(shape(rows, np.random.default_rng(1)))
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))


def best_of_three(path):
    rounds = [
        (timed(pyarrow.csv.read_csv, path)[1], timed(bi.read_usage, path, PLAN)[1])
        for _ in range(3)
    ]
    return np.min(rounds, axis=0)


FILES = {
    "1 million days": (days, 10**6),
    "10 million days": (days, 10**7),
    "1 million half-hours of power, stamped with their ends": (half_hours, 10**6),
    "1 million sessions with ids, in no order": (events, 10**6),
}


@SCRIPT.study("Rows", "Seconds", "Times pyarrow's parsing", "GB")
def speed(_):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "usage.csv"
        for title, (shape, rows) in FILES.items():
            in_fresh_process(write, path, shape, rows)
            (parse, ours), peak = in_fresh_process(best_of_three, path)
            yield title, rounded(ours), f"{ours / parse:.1f}", f"{peak:.1f}"


if __name__ == "__main__":
    SCRIPT.run()
