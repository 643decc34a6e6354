"""What a customer's choice of plan says about η.

The chosen plan must be worth at least each other one: W(η) - ηF. With hard caps W is free of η and
each rival gives one bound, as in the paper. With a finite price it is not, so W is simulated on a
grid of η and the inequalities are solved along it.
"""

import textwrap
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import interpolate

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.errors import InputError, require_choice
from bayes_irl.inference.methods import estimator_of
from bayes_irl.pricing import simulation_check
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.effort import Effort
from bayes_irl.pricing.outcomes import Batch
from bayes_irl.pricing.scenario import Scenario
from bayes_irl.pricing.uncertainty import interval
from bayes_irl.progress import track
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import unit_prices

_VALUES = {"utility": "reward", "surplus": "log_sum"}
_DAYS, _DAYS_IF_PRICED = 100_000, 3_000  # replayed for a fit whose customers are all alike
# η in units of 1/(a day's usage × price): where W is simulated, and where it is solved.
_SIMULATED = 0.02 * np.sinh(np.linspace(0, 13, 40))
_TINY = 1e-6
_SOLVED = 0.02 * np.sinh(np.linspace(0, 30, 3000))


@dataclass(frozen=True, eq=False, repr=False)
class EtaBounds:
    """The η from `lower` to `upper` make the choice the best one; both are NaN if none does.

    outer: those ends widened for the uncertainty in the other coefficients (95%).
    table: the bounds that each rival plan gives on its own.
    usage_estimate: η's lower, mean and upper from usage, or None if usage does not identify it.
    has_gaps: whether some η between the ends do not explain the choice.
    elasticities: what `lower` and `upper` imply on the fit's tariffs, if those have a price.
    """

    chosen: str
    lower: float
    upper: float
    outer: tuple[float, float]
    table: pd.DataFrame
    usage_estimate: tuple[float, float, float] | None
    has_gaps: bool
    value: str
    elasticities: tuple[float, float] = (np.nan, np.nan)

    @property
    def explained(self) -> bool:
        return not np.isnan(self.lower)

    @property
    def range(self) -> tuple[float, float]:
        """What `compare_plans(eta=...)` takes from these bounds."""
        if not self.explained:
            raise InputError(
                f"No eta explains the choice of {self.chosen!r}, so there is none to use."
            )
        return self.outer

    @property
    def agrees(self) -> bool | None:
        """Whether the estimate from usage overlaps the bounds, if there is one."""
        if self.usage_estimate is None:
            return None
        lower, _, upper = self.usage_estimate
        return self.explained and lower <= self.outer[1] and self.outer[0] <= upper

    @property
    def verdict(self) -> str:
        if not self.explained:
            return self._why_unexplained()
        ends = []
        least, most = (
            f" (an elasticity of {end:.2g})" if np.isfinite(end) else ""
            for end in self.elasticities
        )
        if self.lower > 0:
            ends.append(f"at least {self.lower:.3g}{least}")
        if self.upper < np.inf:
            ends.append(f"at most {self.upper:.3g}{most}")
        meaning = f"implies an eta of {' and '.join(ends)}" if ends else "says nothing about eta"
        said = f"Choosing {self.chosen!r} {meaning}"
        said += ", though not every value in that range." if self.has_gaps else "."
        if self.usage_estimate is None:
            return said + " Usage says nothing about eta, so this is the only evidence."
        verdict = "agrees" if self.agrees else "does not agree, so one of the two is wrong"
        return said + f" The estimate from usage, {self.usage_estimate[1]:.3g}, {verdict}."

    def _why_unexplained(self) -> str:
        always = ", ".join(map(repr, self.table.index[self.table["lower"].isna()]))
        why = f"{always} is better at every eta" if always else "the rivals' bounds conflict"
        said = (
            f"No positive eta explains the choice of {self.chosen!r}: {why}. Something other "
            "than this usage and these fees decided it"
        )
        if self.value == "utility":
            return said + ", or the paper's utility misranks these plans: try surplus."
        return said + "."

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4g}".format)
        return f"{textwrap.fill(self.verdict, 100)}\n{table}"


def _ends(eta: Floats, gaps: Floats) -> Floats:
    """The least and greatest η at which every gap (first axis) is at least 0; NaN if none is."""
    gap = gaps.min(axis=0)
    holds = np.flatnonzero(gap[1:] >= 0) + 1
    if not len(holds):
        return np.full(2, np.nan)

    def crossing(inside: int, outside: int) -> float:
        failing = gaps[gaps[:, outside] < 0]
        share = (failing[:, inside] / (failing[:, inside] - failing[:, outside])).min(initial=1.0)
        return float(eta[inside] + share * (eta[outside] - eta[inside]))

    first, last = holds[0], holds[-1]
    return np.array(
        [crossing(first, first - 1), crossing(last, last + 1) if last + 1 < len(eta) else np.inf]
    )


def _worth(batch: Batch, plan: Plan, eta: float, value: str) -> Floats:
    """Before the fee, in utility, with this η: shaped (draws, units)."""
    family = batch.cohort.family
    coefficients = family.with_eta(batch.coefficients, eta)
    values = getattr(batch.resampled(Scenario.whole(plan), instead=coefficients), _VALUES[value])
    to_utility = eta / family.value_of_money(coefficients) if eta else 1.0
    return np.asarray(values.mean(axis=1) * to_utility)


def _daily_fee(plan: Plan) -> float:
    return Scenario.whole(plan).fee / plan.cycle_days


def _fee_beside(rival: Plan, chosen: Plan) -> str:
    """How the rival's fee for a day compares with the chosen plan's."""
    difference = _daily_fee(rival) - _daily_fee(chosen)
    if difference == 0:
        return "the same"
    return "dearer" if difference > 0 else "cheaper"


def eta_bounds(
    cohort: Cohort, chosen: Plan, rivals: list[Plan], value: str, effort: Effort, progress: bool
) -> EtaBounds:
    require_choice("value", value, _VALUES)
    if not rivals:
        raise InputError("The menu needs at least one plan besides the chosen one.")
    if cohort.rejection:
        raise InputError(f"No bounds are given, as {cohort.rejection}.")
    cohort.require_separate_eta()
    for plan in chosen, *rivals:
        if reason := refusals.why_unknowable(replace(cohort, eta=(1, 1)), plan):
            raise InputError(f"Plan {plan.name!r}: {reason}. Take it off the menu.")
    plans = [chosen, *rivals]
    priced = [bool(unit_prices(plan)) for plan in plans]
    draws = Batch.of(cohort, effort, np.zeros(1, np.int64)).coefficients
    fitted_eta = draws[:, 0, cohort.family.names.index("eta")]
    cohort = cohort.replaying(whole_cycles=True)
    if reason := refusals.of_simulation(simulation_check.overall_miss(cohort, effort)):
        raise InputError(f"No bounds are given, as {reason}.")
    units = cohort.some_units(_DAYS_IF_PRICED if any(priced) else _DAYS)
    batch = Batch.of(cohort, effort, units)
    weights = cohort.cycles[cohort.members[units]]
    estimate = None
    if "eta" not in cohort.unidentified:
        mean = fitted_eta.mean()
        lower, upper = np.nan_to_num(interval(fitted_eta), nan=mean)
        estimate = float(lower), float(mean), float(upper)

    free = Plan("free", 0, np.inf, 0, chosen.days, months=chosen.months)
    daily = batch.outcomes(Scenario.whole(free))[0].usage.mean() / free.cycle_days
    prices = [price for plan in plans for price in unit_prices(plan)]
    dearest_fee = max(Scenario.whole(plan).fee for plan in plans) or 1
    unit = 1 / (daily * np.mean(prices) if prices else dearest_fee)
    worth = []
    for plan, is_priced in zip(track(plans, "Simulating", progress), priced, strict=True):
        grid = _SIMULATED if is_priced else _SIMULATED[:1]
        least = _TINY * cohort.money_without_eta  # in money, a cap costs without limit at 0
        along = [_worth(batch, plan, unit * max(eta, least), value) for eta in grid]
        values = np.average(along, axis=-1, weights=weights).T
        if is_priced:  # past the grid, a price is as good as a hard cap
            spline = interpolate.CubicSpline(np.arcsinh(grid / 0.02), values, axis=1)
            values = spline(np.arcsinh(_SOLVED.clip(max=grid[-1]) / 0.02))
        worth.append(values / plan.cycle_days - unit * _SOLVED * _daily_fee(plan))

    eta = unit * _SOLVED
    gaps = worth[0] - np.array(worth[1:])  # shaped (rivals, draws, η)
    # Plans that differ in fee alone tie at η = 0, and equal fees must cancel at any η.
    gaps[np.abs(gaps) < 1e-13 * np.abs(worth[0])] = 0
    mean_gaps = gaps.mean(axis=1)
    lower, upper = _ends(eta, mean_gaps)
    by_draw = np.array([_ends(eta, gaps[:, draw]) for draw in range(gaps.shape[1])])
    by_draw = np.vstack([by_draw[~np.isnan(by_draw[:, 0])], [lower, upper]])
    outer = (
        np.quantile(by_draw[:, 0], 0.025, method="lower"),
        np.quantile(by_draw[:, 1], 0.975, method="higher"),
    )
    table = pd.DataFrame(
        [_ends(eta, gap[None]) for gap in mean_gaps],
        pd.Index([p.name for p in rivals], name="rival"),
        ["lower", "upper"],
    )
    table.insert(0, "fee", [_fee_beside(rival, chosen) for rival in rivals])
    inside = (eta > lower) & (eta < upper)
    elasticities = np.full(2, np.nan)
    if cohort.fit and not np.isnan(lower):
        ends = np.array([lower, min(upper, eta[-1])])
        elasticities = estimator_of(cohort.fit.model).elasticity(cohort.fit, ends)
    return EtaBounds(
        chosen=chosen.name,
        lower=float(lower),
        upper=float(upper),
        outer=(float(outer[0]), float(outer[1])),
        table=table,
        usage_estimate=estimate,
        has_gaps=bool((mean_gaps[:, inside] < 0).any()),
        value=value,
        elasticities=(float(elasticities[0]), float(elasticities[1])),
    )
