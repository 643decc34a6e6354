"""Small files written on one line, and the days that they give."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import bayes_irl as bi

UNLIMITED = bi.Plan("p", 1, np.inf, 0)
DAYS = [datetime.date(2024, 3, day) for day in range(14, 18)]


def saved(folder, text, name="usage.csv", encoding="utf-8"):
    """A file in which each | is a line's end."""
    (folder / name).write_bytes(text.replace("|", "\n").encode(encoding))
    return folder / name


def write(path, customer=("a",), date=None, usage=None, int96=False, **more):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = len(customer)
    columns = {"customer": customer, "date": DAYS[:1] * size if date is None else date}
    table = pa.table(columns | {"usage": [1.0] * size if usage is None else usage} | more)
    pq.write_table(table, path, use_deprecated_int96_timestamps=int96, store_schema=not int96)
    return path


def daily(usage):
    """One customer's usage by month and day."""
    days = usage.to_frame()[["date", "usage"]].to_numpy()
    return {f"{day:%m-%d}": round(amount, 9) for day, amount in days}


def by_customer(usage):
    return usage.to_frame().groupby("customer").usage.agg(list).to_dict()
