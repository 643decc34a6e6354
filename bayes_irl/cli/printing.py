"""Results as they appear in a terminal."""

from collections.abc import Collection, Mapping

import pandas as pd

from bayes_irl.display import as_notes
from bayes_irl.usage.bills import Statement

_HEADINGS = {
    "usage": "usage",
    "run_out": "runs out",
    "packs": "packs",
    "rerated_bill": "rerated_bill",
    "bill": "bill",
    "surplus_change": "surplus_change",
}
RERATED = "rerated_bill is the bill if usage stayed the same."
_MOST_ROWS = 20


def comparison(table: pd.DataFrame) -> str:
    head, shown = table.head(_MOST_ROWS), {}
    for name, heading in _HEADINGS.items():
        figures = head.reindex(columns=[name, f"{name}_lower", f"{name}_upper"])
        if figures[name].notna().any():
            shown[heading] = [_with_interval(name, *row) for row in figures.to_numpy()]
    ranks = head[["rank_surplus", "p_best_surplus"]].dropna(axis=1, how="all")
    lines = [
        f"Per customer and cycle, with 95% intervals. {units(table.attrs['unit'])}",
        pd.DataFrame(shown, head.index).join(ranks).to_string(float_format="{:.2g}".format),
    ]
    if len(table) > len(head):
        lines.append(f"... and {len(table) - len(head):,} more rows.")
    return "\n".join([*lines, RERATED, *notes(table)])


def forecast(table: pd.DataFrame, cycles: int) -> str:
    head, total = table.head(_MOST_ROWS), table.attrs["total"]
    shown = head[["plan", "start"]].dropna(axis=1, how="all")
    for name in ("usage", "bill", "run_out"):
        figures = head[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        shown[_HEADINGS[name]] = [_with_interval(name, *row) for row in figures]
    period = "The next cycle" if cycles == 1 else f"The next {cycles} cycles together"
    lines = [f"{period}, with 95% intervals. {units(table.attrs['unit'])}", shown.to_string()]
    if len(table) > len(head):
        lines.append(f"... and {len(table) - len(head):,} more rows.")
    lines.append(f"\nOver the {len(table):,} customers:")
    for name, label in (
        ("usage", "usage"),
        ("bill", "bills"),
        ("run_out", "customers who run out"),
    ):
        figure = _with_interval(
            "total", total[name], total[f"{name}_lower"], total[f"{name}_upper"]
        )
        lines.append(f"  {label}: {figure or 'withheld'}")
    return "\n".join([*lines, *notes(table)])


def revenue(statements: Mapping[str, Statement], said: Collection[str]) -> str:
    """The last statement by month and plan, each one's total, and the notes not yet `said`."""
    *earlier, (label, last) = statements.items()
    by_plan = last.revenue["revenue"].unstack(fill_value=0.0).rename_axis(columns=None)
    by_plan = by_plan.rename(index=str)
    if len(by_plan.columns) > 1:
        by_plan.insert(
            len(by_plan.columns), "all plans", by_plan.sum(axis=1), allow_duplicates=True
        )
    by_plan.loc["all"] = by_plan.sum()
    table = by_plan.to_string(float_format="{:,.2f}".format, max_rows=40, max_cols=8)
    lines = [f"Revenue {label}, in the plans' currency:", table, ""]
    for name, statement in statements.items():
        total = statement.bills.attrs["total"]
        line = f"{name.capitalize()}: {total['bill']:,.2f} from {total['cycles']:,} cycles"
        if total["bill_upper"] - total["bill_lower"] >= 0.01:
            line += f" (95%: {total['bill_lower']:,.2f} to {total['bill_upper']:,.2f})"
        lines.append(f"{line}.")
    if earlier:
        name, before = earlier[-1]
        change = last.bills["bill"].sum() - before.bills["bill"].sum()
        lines.append(f"If usage stays the same, that is {change:+,.2f} on the revenue {name}.")
    return "\n".join([*lines, *notes(last.bills, said)])


def backtest(table: pd.DataFrame) -> str:
    heading = f"The last cycle of {table.attrs['customers']:,} customers, held out and forecast:"
    return f"{heading}\n{table.rename_axis(None).to_string(float_format='{:.1%}'.format)}"


def units(unit: str | None) -> str:
    usage = f"in {unit}" if unit else "in the file's unit"
    return f"Usage is {usage}, and money in the plans' currency."


def notes(table: pd.DataFrame, said: Collection[str] = ()) -> list[str]:
    return as_notes(note for note in table.attrs["notes"] if note not in said)


def _with_interval(name: str, mean: float, lower: float, upper: float) -> str:
    if pd.isna(mean):
        return ""
    if name == "run_out":
        form = ".0%"
    elif abs(mean) < 100:
        form = ",.2f"
    else:
        form = ",.0f"
    if pd.isna(lower):
        return f"{mean:{form}}"
    return f"{mean:{form}} ({lower:{form}} to {upper:{form}})"
