"""Whether customers differ by more than noise."""

import textwrap
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayes_irl.arrays import Values
from bayes_irl.diagnostics.permutations import Permutations
from bayes_irl.errors import InputError
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result, describe

LEVEL = 0.05
_DETECTABLE = 1.96 + 0.84  # standard errors, for 80% power at the 5% level


@dataclass(frozen=True, eq=False, repr=False)
class Heterogeneity:
    """`p_value` tests whether customers on one plan differ at all. In `table`, by parameter:

    p_value: the same for this parameter, allowing for there being several.
    estimate: the pooled value.
    spread, spread_lower, spread_upper: the sd between the fit's groups, if it has any.
    apparent_sd: the sd between customers' separate estimates.
    noise_share: the share of that variance that is noise.
    cycle_sd: the noise in an estimate from one cycle.
    cycles_needed: cycles of each, to tell two typical customers apart; inf if none differ.
    """

    p_value: float
    table: pd.DataFrame
    customers: int
    cycles: int
    testable: bool
    _out_of: int

    @property
    def differ(self) -> bool:
        return self.p_value <= LEVEL

    def cycles_to_detect(self, parameter: str, difference: float) -> float:
        """Cycles of each that show a given difference between two customers 4 times in 5."""
        if parameter not in self.table.index or not difference:
            raise InputError(f"Give one of {', '.join(self.table.index)}, and a difference.")
        return float(_cycles_for(self.table.loc[parameter, "cycle_sd"], difference))

    @property
    def verdict(self) -> str:
        said = self._finding()
        if self.customers < self._out_of:
            said += f" The test used a random {self.customers:,} of {self._out_of:,} customers."
        return said

    def _finding(self) -> str:
        table = self.table
        if not self.testable:
            return (
                "These data cannot tell whether customers differ: that takes several customers on "
                "one plan, with two or more cycles each."
            )
        found = table[table["p_value"] <= LEVEL]
        if not self.differ:
            said = (
                f"No evidence that customers differ (p = {self.p_value:.3g}): noise alone explains "
                "the spread of their separate estimates. That does not prove them alike."
            )
            if "eta" in table.index:
                needed = self.cycles_to_detect("eta", table.loc["eta", "estimate"] / 2 or np.nan)
                said += (
                    f" To see two customers' eta differ by half would take {needed:,.0f} cycles of "
                    "each."
                )
            return said
        said = f"Customers really differ (p = {self.p_value:.3g})"
        if found.empty:
            return said + ", though no one parameter can be singled out."
        clearest = found["noise_share"].idxmin()
        share, needed = found.loc[clearest, ["noise_share", "cycles_needed"]]
        cycles = "cycle" if needed == 1 else "cycles"
        said += (
            f". The clearest difference is in {clearest}: noise explains {share:.0%} of it, and "
            f"{needed:,.0f} {cycles} of usage would tell two typical customers apart."
        )
        if others := [name for name in found.index if name != clearest]:
            said += (
                f" They also seem to differ in {', '.join(others)}, but the first difference "
                "could cause that."
            )
        return said

    def __repr__(self) -> str:
        table = self.table.dropna(axis=1, how="all").rename_axis(None)
        return (
            f"{textwrap.fill(self.verdict, 100)}\n{table.to_string(float_format='{:.3g}'.format)}"
        )


def _cycles_for(cycle_sd: Values, difference: Values) -> Values:
    return np.ceil(2 * (_DETECTABLE * cycle_sd / difference) ** 2)


def heterogeneity(
    result: Result, permutations: int, rng: np.random.Generator, progress: bool = True
) -> Heterogeneity:
    if len(result.described.customers) < 2:
        raise InputError("There is one customer in this fit, and it takes two to differ.")
    seed = int(rng.integers(2**62))
    test = partial(Permutations.of, count=permutations, seed=seed, progress=progress)
    estimates, parts = estimator_of(result.model).cycle_pulls(result, test, progress)
    names, found = list(estimates), Permutations.joined(parts)
    testable = bool(names and found.testable)
    p_values = found.p_values() if testable else np.ones(1 + len(names))
    table = pd.DataFrame(
        {"p_value": p_values[1:], "estimate": list(estimates.values())},
        pd.Index(names, name="parameter"),
    )
    table[["spread", "spread_lower", "spread_upper"]] = np.nan
    if result.model.by:
        spread = result.groups["posterior"]["spread"].reindex(parameter=names).to_numpy()
        own = describe(spread.reshape(-1, len(table)), table.index)
        table[["spread", "spread_lower", "spread_upper"]] = own[["mean", "lower", "upper"]]
    within, between, typical_days = found.variances()
    with np.errstate(divide="ignore", invalid="ignore"):
        real = np.maximum(between - within, 0) / typical_days
        cycle_sd = np.sqrt(within * found.cycles / found.days)
        table = table.assign(
            apparent_sd=np.sqrt(between / typical_days),
            noise_share=np.minimum(within / between, 1),
            cycle_sd=cycle_sd,
            cycles_needed=_cycles_for(cycle_sd, np.sqrt(2 * real)),
        )
    table.loc[table["p_value"] > LEVEL, "cycles_needed"] = np.inf
    return Heterogeneity(
        p_value=float(p_values.min()),
        table=table,
        customers=int(found.customers),
        cycles=int(found.cycles),
        testable=testable,
        _out_of=result.usage.census.customers - len(result.set_apart),
    )
