"""The report: one HTML file that needs nothing else."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd
import tomli_w
from markupsafe import Markup, escape
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings import fit as fit_warnings
from bayes_irl.diagnostics.warnings.assumption import ASSUMED, is_assumed
from bayes_irl.diagnostics.warnings.refusals import of_model
from bayes_irl.diagnostics.warnings.trust import placebo_verdict
from bayes_irl.inference import estimates
from bayes_irl.pricing.curves import curves
from bayes_irl.pricing.market import Offers
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.days import large_days
from bayes_irl.report import (
    answers,
    check_plots,
    decision_plots,
    fit_plots,
    numbers,
    response_plots,
)
from bayes_irl.report.advice import Advice, in_words
from bayes_irl.report.canvas import own_style
from bayes_irl.report.decision import Decision
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import other_terms
from bayes_irl.usage.account import ACCOUNT
from bayes_irl.usage.daily import DailyStates
from bayes_irl.writing.tables import for_a_spreadsheet

MAX_ROWS = 30  # of any table that grows with the data
_PICTURED = 8  # proposals
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayes_irl",
    "font.size": 9,
    "text.usetex": False,
}
_CHECK_PLOTS = {
    "daily": check_plots.daily_usage,
    "idle": check_plots.idle_days,
    "by_day": check_plots.usage_by_day,
    "totals": check_plots.cycle_totals,
    "over_quota": check_plots.over_quota,
    "calibration": check_plots.calibration,
    "autocorrelation": check_plots.autocorrelation,
}


def _picture(
    plot: Callable[..., object], *arguments: object, size: tuple[float, float] = (4.3, 2.6)
) -> str:
    """As SVG whose text is left to the browser, which has fonts for every script."""
    with own_style(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, content = Figure(size), io.BytesIO()
        plot(*arguments, ax=figure.subplots())
        ConstrainedLayoutEngine().execute(figure)  # left to `savefig`, it costs a further drawing
        figure.savefig(content, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _prose(text: str) -> Markup:
    """With code set as such, and with no line break between a sign and its currency."""
    html = re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text)))
    return Markup(re.sub(r"[+−][$€£¥₹][\d,.]+", r'<span class="whole">\g<0></span>', html))


def _span(usage: DailyStates, plan: Plan, term: str, digits: int) -> str:
    """The plan's fee, quota or price, or its range if that changed; with any period."""
    values = [getattr(version, term) for version in usage.versions if version.name == plan.name]
    values = values or [getattr(plan, term)]
    ends = " to ".join(numbers.number(end, digits) for end in sorted({min(values), max(values)}))
    period = getattr(plan, f"{term}_per", None)
    return f"{ends} a {period}" if period else ends


def _period(days: pd.DataFrame) -> str:
    dates = days["date"].dropna()
    if len(dates) and dates.max().year < 9999:
        return f"{dates.min().date()} to {dates.max().date()}"
    return ""


def _csv(table: pd.DataFrame) -> str:
    """As a link's address. The byte-order mark makes Excel read it as UTF-8."""
    text = for_a_spreadsheet(table).to_csv(index=False)
    return "data:text/csv;charset=utf-8," + quote(text, encoding="utf-8-sig", errors="replace")


def render(
    decision: Decision, summary: pd.DataFrame, comparison: pd.DataFrame, offers: Sequence[Offers]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        other_terms=other_terms,
        number=numbers.number,
        money=numbers.money,
        percent=numbers.percent,
        month=numbers.month,
        months=numbers.months,
        chance=in_words,
        csv=_csv,
        prose=_prose,
        plainly=answers.plainly,
        count="{:,}".format,
    )
    fit = decision.fit
    usage, glossary = fit.usage, fit.family.glossary
    several = len(usage.customers) > 1
    shifted = cached.shifted(fit)
    not_estimated = set(fit.diagnostics.get("left_out", ()))
    if ASSUMED in fit.diagnostics:
        not_estimated.add("sensitivity")
    findings = (
        answers.trust(fit),
        answers.price(fit),
        answers.planning(fit),
        answers.differences(fit),
        answers.plans(fit, comparison, offers),
    )
    return environment.get_template("page.html").render(
        decision=decision,
        advice=Advice(decision),
        decision_plots=decision_plots,
        plans_table=plans_table,
        frame=pd.DataFrame,
        fit=fit,
        usage=usage,
        warnings=fit_warnings.without_ids(fit.warnings, fit.diagnostics),
        compression=fit_warnings.about_compression(fit.diagnostics),
        span=partial(_span, usage),
        reading_notes=[*map(large_days.without_ids, usage.notes)],
        period=_period(usage.days),
        findings=[finding for finding in findings if finding],
        curves=curves(fit, progress=True),
        rejection=of_model(fit),
        backtest=cached.tested(fit),
        has_pacing=cached.paced(fit) is not None,
        events=cached.events(fit),
        response=fit.diagnostics.get("response", {}),
        fall=answers.fall,
        response_plots=response_plots,
        drawn=[
            name
            for name in fit.model.names
            if name in (glossary.main or summary.index) and name not in not_estimated
        ],
        assumed=is_assumed(fit) or ASSUMED in comparison,
        preamble=glossary.preamble,
        steps=answers.next_steps(fit),
        account={ACCOUNT.get(key, key): count for key, count in usage.account.items() if count},
        summary=summary,
        meaning=lambda name: glossary.meaning(name, fit.model.all_terms, usage.unit),
        checks=cached.checks(fit),
        replicas=fit.family.budget.replicas,
        shifted=shifted,
        placebo_verdict=placebo_verdict(shifted) if len(shifted) else None,
        differences=cached.differences(fit) if several else None,
        segments=estimates.by_segment(fit) if "segment" in fit.model.levels else None,
        comparison=comparison,
        offers=offers,
        specification=tomli_w.dumps(fit.model.to_dict()),
        picture=_picture,
        check_plots=_CHECK_PLOTS,
        placebo_plot=check_plots.placebo,
        plots=fit_plots,
        interval=numbers.with_interval,
        most=MAX_ROWS,
        pictured=_PICTURED,
    )
