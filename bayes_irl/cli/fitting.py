"""From an export to a report: the commands `fit` and `report`."""

import textwrap
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from bayes_irl.api import report as reports
from bayes_irl.api.fit import Fit, result_of
from bayes_irl.api.model import Model, specification_of
from bayes_irl.api.projection import proposals_for
from bayes_irl.api.questions import plans_for
from bayes_irl.api.segments import find_segments, usage_in_memory
from bayes_irl.api.trials import with_the_trial
from bayes_irl.api.usage import PartitionedUsage, Usage, sample_of
from bayes_irl.atomic import require_writable
from bayes_irl.cli import answer, projection
from bayes_irl.cli.folder import results_in
from bayes_irl.cli.inputs import assumptions, input_files, reading_of, saved_fit, trial_of, usage_of
from bayes_irl.errors import InputError
from bayes_irl.locations import located
from bayes_irl.report.decision import Decision
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.writing.tables import Content, write_together


def fit(arguments: Namespace) -> None:
    require_writable(arguments.out)
    model = Model.read(arguments.model)
    fit_and_report(model, usage_of(reading_of(arguments)), arguments)


def fit_and_report(model: Model, usage: Usage | PartitionedUsage, arguments: Namespace) -> Decision:
    """The fit is written first, so that it is kept if what follows fails or is interrupted."""
    if trial := trial_of(usage, arguments):
        if trial.line_up is None:
            raise InputError("To fit a trial, give the terms of the treated as --line-up.")
        usage = with_the_trial(usage, trial)
    proposals = proposals_for(sample_of(usage), arguments.proposals, arguments.ignore)
    print(f"Fitting {len(usage):,} days of usage...")
    tables: dict[str, Content] = {}
    remarks = []
    if arguments.find_segments:
        segments = find_segments(usage_in_memory(usage), model, seed=arguments.seed)
        usage, tables["membership.csv"] = segments.usage, segments.membership
        remarks.append(str(segments))
        if segments.count > 1:
            try:  # whoever asks to find them expects the fit to tell them apart
                model = replace(model, by=["segment", *specification_of(model).levels])
            except InputError as error:
                remarks.append(f"The fit does not tell these segments apart. {error}")
    fitted = _fitted(model, usage, arguments)
    tables = {"fit.nc": fitted.save, **_parameters(fitted), **tables}
    others = [*tables, *(["projection*.csv"] if proposals else [])]
    with results_in(arguments.out, "fit", input_files(arguments, tables)) as results:
        results.write(tables)
        decision = _decision(fitted, proposals, arguments)
        print("", answer.shown(decision), *remarks, f"How the files were read:\n{usage}", sep="\n")
        files = _report_files(decision, None)
        input_files(arguments, files)
        results.write(files)
        if decision.fit.is_per_customer and decision.fit.usage.is_sample:
            fitted.apply(usage, results.data_set("by_customer"), seed=fitted.seed)
            others.append("by_customer/")
    page = arguments.out / "report.html"
    wrote = f"Wrote {page}, and beside it {', '.join(others)} (seed {fitted.seed})."
    print(f"\n{textwrap.fill(wrote, 100, break_long_words=False, break_on_hyphens=False)}")
    return decision


def _fitted(model: Model, usage: Usage | PartitionedUsage, arguments: Namespace) -> Fit[Model]:
    names = ("draws", "tune", "chains", "target_accept")
    sampling = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return model.fit(
        usage,
        arguments.method,
        arguments.seed,
        elasticity=arguments.elasticity,
        compress=not arguments.exact,
        **sampling,
    )


def _parameters(fitted: Fit[Model]) -> dict[str, pd.DataFrame]:
    result, tables = result_of(fitted), {"summary.csv": fitted.summary()}
    if "segment" in result.model.levels:
        tables["by_segment.csv"] = fitted.segments()
    if result.is_per_customer and not result.usage.is_sample:
        tables["by_customer.csv"] = fitted.customers()
    if set_apart := result.set_apart:
        tables["set_apart.csv"] = pd.Series(set_apart).rename_axis("customer").to_frame("reason")
    return tables


def _decision(
    fitted: Fit[Model], proposals: Mapping[str, Proposal], arguments: Namespace
) -> Decision:
    try:
        return reports.decision_for(result_of(fitted), proposals, **assumptions(arguments))
    except InputError as error:
        raise InputError(
            f"{error} The fit is saved, so `bayes-irl report {arguments.out / 'fit.nc'}` can go on "
            "from there."
        ) from None


def _report_files(decision: Decision, plans: tuple[Plan, ...] | None) -> dict[str, Content]:
    compared = reports.comparison_for(decision.fit, plans)
    page = partial(reports.write, decision=decision, compared=compared)
    if decision.projection is None or decision.proposals.empty:
        return {"report.html": page}
    return {"report.html": page, **projection.files(decision.projection)}


def report(arguments: Namespace) -> None:
    out = arguments.out or located(arguments.fit).parent / "report.html"
    out = out if out.suffix.lower() in (".html", ".htm") else out / "report.html"
    require_writable(out.parent)
    result = result_of(saved_fit(arguments))
    plans = plans_for(result, arguments.plans, arguments.ignore) if arguments.plans else None
    proposals = proposals_for(result.usage, arguments.proposals, arguments.ignore)
    decision = reports.decision_for(result, proposals, **assumptions(arguments))
    print(answer.shown(decision))
    files = _report_files(decision, plans)
    if out.name == "report.html":
        with results_in(out.parent, "report", input_files(arguments)) as results:
            results.write(files)
    else:
        write_together(out.parent, {out.name: files["report.html"]})
    print(f"Wrote {out}.")
