"""Results as they appear in a terminal."""

import textwrap

import pandas as pd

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


def forecast(table: pd.DataFrame) -> str:
    head, total = table.head(_MOST_ROWS), table.attrs["total"]
    shown = head[["plan", "start"]].dropna(axis=1, how="all")
    for name in ("usage", "bill", "run_out"):
        figures = head[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        shown[_HEADINGS[name]] = [_with_interval(name, *row) for row in figures]
    lines = [f"The next cycle, with 95% intervals. {units(table.attrs['unit'])}", shown.to_string()]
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


def backtest(table: pd.DataFrame) -> str:
    heading = f"The last cycle of {table.attrs['customers']:,} customers, held out and forecast:"
    return f"{heading}\n{table.rename_axis(None).to_string(float_format='{:.1%}'.format)}"


def units(unit: str | None) -> str:
    usage = f"in {unit}" if unit else "in the file's unit"
    return f"Usage is {usage}, and money in the plans' currency."


def notes(table: pd.DataFrame) -> list[str]:
    return [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in table.attrs["notes"]]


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
