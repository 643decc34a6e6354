"""Small files written on one line, and the days that they give."""

import numpy as np

import bayes_irl as bi

UNLIMITED = bi.Plan("p", 1, np.inf, 0)


def saved(folder, text, name="usage.csv", encoding="utf-8"):
    """A file in which each | is a line's end."""
    (folder / name).write_bytes(text.replace("|", "\n").encode(encoding))
    return folder / name


def daily(usage):
    """One customer's usage by month and day."""
    days = usage.to_frame()[["date", "usage"]].to_numpy()
    return {f"{day:%m-%d}": round(amount, 9) for day, amount in days}


def by_customer(usage):
    return usage.to_frame().groupby("customer").usage.agg(list).to_dict()
