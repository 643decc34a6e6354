"""The opening of the report, and its warnings, as they appear in a terminal."""

import textwrap

import pandas as pd

from bayes_irl.display import as_notes, chance
from bayes_irl.report import answers, numbers
from bayes_irl.report.advice import Advice
from bayes_irl.report.decision import Decision

_MOST_PLANS = 6


def shown(decision: Decision) -> str:
    fit, verdict = decision.fit, Advice(decision).verdict
    opening = [_wrapped(verdict.answer, ""), _wrapped(verdict.detail, "")]
    warnings = [*fit.warnings]
    if decision.projection is not None:
        for status, topics in decision.rests_on.items():
            opening.append(_wrapped(f"  {status.capitalize()}: {topics}.", "    "))
        warnings = [*decision.projection.attrs["notes"], *warnings]
    questions = answers.price(fit), answers.differences(fit), answers.trust(fit)
    parts = [
        "\n".join(opening),
        _proposals(decision),
        _recorded(decision),
        "\n".join(f"{found.question} {found.answer}" for found in questions),
        "\n".join(as_notes(dict.fromkeys(warnings), "Warning")),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)


def _proposals(decision: Decision) -> str:
    money, rows = decision.money, {}
    for name, row in decision.proposals.iterrows():
        ends = (money(row[f"margin_change_{end}"], True) for end in ("lower", "upper"))
        rows[name] = {
            f"change in {decision.goal}": decision.change(name),
            "95% range": " to ".join(ends),
            "chance of a loss": chance(row["probability_of_loss"]),
            "pay more": f"{decision.pay_more(name):.0%}",
        }
        if decision.knows_leaving:
            rows[name]["extra leavers"] = decision.extra_leavers(name)
    return str(pd.DataFrame(rows).T.to_string()) if rows else ""


def _recorded(decision: Decision) -> str:
    by_plan, money = decision.by_month.sum(), decision.money
    said = (
        f"Billed so far to {decision.billed_customers:,} customers, "
        f"{numbers.months(decision.by_month.index)}: {money(by_plan.sum())}"
    )
    if 1 < len(by_plan) <= _MOST_PLANS:
        said += f" ({', '.join(f'{name} {money(total)}' for name, total in by_plan.items())})"
    return _wrapped(f"{said}.")
