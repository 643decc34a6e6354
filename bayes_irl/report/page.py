"""The report: one HTML file that needs nothing else."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jinja2
import pandas as pd
import tomli_w
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings import fit as fit_warnings
from bayes_irl.diagnostics.warnings.trust import placebo_verdict
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result
from bayes_irl.plans import other_terms
from bayes_irl.policy.terms import Term
from bayes_irl.pricing.market import Offers
from bayes_irl.report import answers, check_plots, fit_plots
from bayes_irl.report.canvas import own_style
from bayes_irl.usage.daily import ACCOUNT

MAX_ROWS = 30  # of any table that grows with the data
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
_MEANINGS = {
    "mu": "Appetite: the worth of the day's first {unit}.",
    "beta": "Satiation: how fast further units lose their worth, per {unit}².",
    "gamma": "Added worth per {unit} for each day left. If positive, usage is higher early in the "
    "cycle.",
    "eta": "Price sensitivity: the worth of one unit of money.",
    "kappa": "Pull towards an idle day, per {unit} of quota left.",
    "idle": "Base weight of an idle day, as a logarithm.",
    "habit": "Added worth per {unit} for each {unit} of recent daily usage.",
    "weekend": "Added worth per {unit} on Saturdays and Sundays.",
    "pace": "Worth lost per {unit} as the quota threatens to run out.",
    "throttle": "Worth lost on each slow {unit} past the quota.",
    "throttle_cost": "The same in money: the price per {unit} that would be disliked as much.",
    "pack": "Readiness to buy a pack, apart from its cost and today's use of it.",
    "pack_need": "Added readiness to buy a pack as the quota runs out.",
    "pack_days": "Added readiness to buy a pack, by the logarithm of the days left.",
    "foresight": "The weight given to the rest of the cycle: 0 for none, 1 for planning it all.",
    "foresight_log_odds": "The same, on the scale on which it is fitted.",
    "scale": "Size: roughly the usage on an active day with quota to spare.",
}


def _picture(
    plot: Callable[..., object], *arguments: object, size: tuple[float, float] = (4.3, 2.6)
) -> str:
    """As SVG whose text is left to the browser, which has fonts for every script."""
    with own_style(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, content = Figure(size, layout="constrained"), io.BytesIO()
        plot(*arguments, ax=figure.subplots())
        figure.savefig(content, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _prose(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _meaning(fit: Result, name: str) -> str:
    unit = (fit.usage.unit or "unit").removesuffix("s")
    if name in _MEANINGS:
        return _MEANINGS[name].replace("{unit}", unit)
    terms = {term.name: term for term in fit.model.all_terms}
    return _meaning_of_term(terms[name], unit) if name in terms else ""


def _meaning_of_term(term: Term, unit: str) -> str:
    if term.on != "tail":
        return f"Added to the {term.on} for each unit of “{term.column}”."
    multiples = {"1": "", "usual_usage": " times a usual day"}
    multiple = multiples.get(str(term.column), f" × “{term.column}”")
    return (
        f"Added worth per {unit} beyond {term.knot:g}{multiple}. If positive, heavy days are "
        "commoner."
    )


def _period(days: pd.DataFrame) -> str:
    dates = days["date"].dropna()
    if len(dates) and dates.max().year < 9999:
        return f"{dates.min().date()} to {dates.max().date()}"
    return ""


def render(
    fit: Result, summary: pd.DataFrame, comparison: pd.DataFrame, offers: Sequence[Offers]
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
        number=answers.number,
        money=answers.money,
        percent=answers.percent,
        prose=_prose,
        count="{:,}".format,
    )
    usage = fit.usage
    several = len(usage.customers) > 1
    shifted = cached.shifted(fit)
    return environment.get_template("page.html").render(
        fit=fit,
        usage=usage,
        warnings=fit_warnings.without_ids(fit.warnings, fit.diagnostics),
        compression=fit_warnings.about_compression(fit.diagnostics),
        period=_period(usage.days),
        findings=[
            answers.trust(fit),
            answers.price(fit),
            answers.differences(fit),
            answers.plans(fit, comparison, offers),
        ],
        steps=answers.next_steps(fit),
        account={ACCOUNT.get(key, key): count for key, count in usage.account.items() if count},
        summary=summary,
        meaning=lambda name: _meaning(fit, name),
        checks=cached.checks(fit),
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
        interval=answers.with_interval,
        most=MAX_ROWS,
    )
