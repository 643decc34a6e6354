"""What is said of a trial's design and of its read-out."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask
from bayes_irl.errors import InputError, listed
from bayes_irl.pricing.trials.trial import OUTCOMES, Schedule, Trial

_FEWEST = 10  # in a group
_NOTABLE = 0.05  # a share of days or customers


def require_groups(control: int, treated: int) -> None:
    if min(control, treated) < _FEWEST:
        raise InputError(
            f"With {treated:,} customers treated and {control:,} as a control, the trial is too "
            f"small to tell anything. Each group needs at least {_FEWEST}."
        )


def period(schedule: Schedule, cycles: int) -> str:
    count = "1 cycle" if cycles == 1 else f"{cycles} cycles"
    return f"{count} ({schedule.start} to {schedule.last_day(cycles)})"


def _amount(outcome: str, value: float, sign: str = "+") -> str:
    if outcome == "churn":
        return f"{value:{sign}z.1%}"
    return f"{value:{sign}z,.2f}" if abs(value) < 100 else f"{value:{sign}z,.0f}"


def _with_interval(row: pd.Series, name: str) -> str:
    mean, lower, upper = (
        _amount(str(row.name), row[name + end]) for end in ("", "_lower", "_upper")
    )
    return f"{mean} ({lower} to {upper})"


def of_effects(effects: pd.DataFrame) -> pd.DataFrame:
    """Of a design or of a read-out, as text."""
    shown = {}
    for outcome, row in effects.iterrows():
        own = {"control": _amount(str(outcome), row["control"], "")}
        own |= {name: _with_interval(row, name) for name in ("effect", "predicted") if name in row}
        if "power" in row:
            own["power"] = f"{row['power']:.0%}"
            own["detectable"] = _amount(str(outcome), row["detectable"], "")
        else:
            own["p"] = "<0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}"
        shown["churn, in all" if outcome == "churn" else f"{outcome}, a cycle"] = own
    return pd.DataFrame(shown).T.rename_axis(columns="per customer")


def of_sizes(sizes: pd.DataFrame) -> pd.DataFrame:
    needed = sizes["customers"].unstack("cycles").loc[[*OUTCOMES]]
    shown = needed.map(lambda count: "none do" if np.isinf(count) else f"{count:,.0f}")
    return shown.rename_axis(index=None, columns="customers needed, by cycles")


def of_a_readout(effects: pd.DataFrame, is_treated: Mask, schedule: Schedule, cycles: int) -> str:
    said = [
        f"{is_treated.sum():,} customers were treated for {period(schedule, cycles)}, with "
        f"{(~is_treated).sum():,} as a control."
    ]
    for outcome, row in effects.iterrows():
        scale, unit = (
            (100.0, " points") if outcome == "churn" else (100 / (row["control"] or np.nan), "%")
        )
        effect, lower, upper = scale * row[["effect", "effect_lower", "effect_upper"]]
        interval = "" if np.isnan(scale) else f" (95%: {lower:+z.1f} to {upper:+z.1f}{unit})"
        finding = f"No effect on {outcome} is clear{interval}"
        if row["significant"]:
            size = "" if np.isnan(scale) else f" by {abs(effect):.1f}{unit}"
            way = "rose" if row["effect"] > 0 else "fell"
            finding = f"{str(outcome).capitalize()} {way}{size}{interval}"
        if not row.get("as_predicted", True):
            finding += ", which is not what was predicted"
        said.append(f"{finding}.")
    return " ".join(said)


def about_a_readout(
    trial: Trial, cycles: int, ids: pd.Index, during: pd.DataFrame, is_new: pd.Series
) -> list[str]:
    """`ids` are those who took part, `during` their bills, and `is_new` those with none before."""
    said = []
    if trial.cycles and cycles < trial.cycles:
        said.append(
            f"Only {cycles} of the trial's {trial.cycles} cycles are on record. Do not stop it for "
            "what they show: looking again and again finds effects that are not there."
        )
    if len(absent := trial.assignment.index.difference(ids)):
        said.append(
            f"{len(absent):,} of the assigned had left before the start or had not joined by the "
            f"end, and are left out. {absent.isin(trial.treated).sum():,} were to be treated."
        )
    is_treated = during["customer"].isin(trial.treated)
    if trial.line_up is None and set(during["plan"][is_treated]) <= set(
        during["plan"][~is_treated]
    ):
        said.append(
            "On record the treated hold the same plans as the control, and are billed so. If they "
            "had other terms under the same names, pass those as line_up= (--line-up)."
        )
    if twins := sorted(name for name in set(during["plan"]) if name.endswith(" (trial)")):
        said.append(
            f"The treated are billed on the trial's terms, as {listed([*map(repr, twins)])}. To "
            "fit these data so, take the read-out's `usage` (fit --trial)."
        )
    if trial.is_designed and (trial.predicted is None or cycles not in trial.predicted.index):
        said.append("The design made no prediction for these terms, dates and cycles.")
    if (share := during["estimated_days"].sum() / during["days"].sum()) > _NOTABLE:
        said.append(
            f"{share:.0%} of the trial's days are not on record, and were estimated. That can make "
            "an effect look smaller."
        )
    if is_new.mean() > _NOTABLE:
        said.append(
            f"{is_new.sum():,} customers have no cycle on record before the trial. With their "
            "earlier usage too, the intervals would be narrower."
        )
    return said
