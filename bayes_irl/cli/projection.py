"""A projection and its backtest, as they appear in a terminal."""

import textwrap

import pandas as pd

from bayes_irl.cli import printing
from bayes_irl.diagnostics.warnings.choices import MEASURED
from bayes_irl.display import chance
from bayes_irl.pricing.projection.sums import BRIDGE
from bayes_irl.tariffs.proposal import TODAY

_STEPS = dict(zip(BRIDGE, ("re-rating", "usage response", "moves", "churn"), strict=True))


def files(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    parts = {k: own for k, own in table.attrs.items() if isinstance(own, pd.DataFrame)}
    return {"projection.csv": table} | {f"projection_{k}.csv": own for k, own in parts.items()}


def shown(table: pd.DataFrame, has_cost: bool) -> str:
    months, today = table.attrs["by_month"].loc[TODAY].index, table.loc[TODAY]
    money = ["revenue", "margin"] if has_cost else ["revenue"]
    digits = 0 if today["revenue"] >= 1000 else 2
    lines = [
        f"{table.attrs['customers']:,} customers, months {months[0]} to {months[-1]}, with 95% "
        f"intervals.\n{printing.units(table.attrs['unit'])}",
        "\nOn today's line-up:",
        *(f"  {name}: {_figure(today, name, f',.{digits}f')}" for name in (*money, "usage")),
        f"  customers who leave: {_figure(today, 'left', ',.0f')}",
        f"  changes of plan: {_figure(today, 'moved', ',.0f')}",
    ]
    if len(table) > 1:
        changes = {name: _changes(row, today, money, digits) for name, row in table[1:].iterrows()}
        bridge = table.attrs["bridge"][[*_STEPS]].rename(columns=_STEPS).rename_axis(None)
        lines += ["\nThe change under each proposal:", pd.DataFrame(changes).T.to_string()]
        lines += ["\nWhere the change in revenue comes from:"]
        lines += [bridge.to_string(float_format=f"{{:+z,.{digits}f}}".format)]
    basis = table.attrs["basis"]
    measured = " ".join(basis["words"][basis["status"] == MEASURED])
    return "\n".join([*lines, "", textwrap.fill(measured, 100), *printing.notes(table)])


def _changes(row: pd.Series, today: pd.Series, money: list[str], digits: int) -> dict[str, str]:
    found = {name: _figure(row, f"{name}_change", f"+z,.{digits}f") for name in money}
    if today["revenue"]:
        found["of revenue"] = f"{row['revenue_change'] / today['revenue']:+z.1%}"
    break_even = row["break_even_churn"]
    return found | {
        "leavers": f"{row['left_change']:+z,.0f}",
        "chance of a loss": chance(row["probability_of_loss"]),
        "break-even churn": f"{break_even:.1%}" if break_even > 0 else "",
    }


def _figure(row: pd.Series, name: str, form: str) -> str:
    mean, lower, upper = (f"{row[name + end]:{form}}" for end in ("", "_lower", "_upper"))
    return f"{mean} ({lower} to {upper})"


def backtest(table: pd.DataFrame) -> str:
    months = table.attrs["by_month"].loc["revenue"].index
    heading = (
        f"{months[0]} to {months[-1]}, held out and projected for the {table.attrs['customers']:,} "
        "customers who were there:"
    )
    return f"{heading}\n{table.rename_axis(None).to_string(float_format='{:,.0f}'.format)}"
