"""Usage from outside a fit, in the unit that the fit's coefficients have."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.reading.columns.unit_names import UNITS, known
from bayes_irl.reading.rules import option
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import pairs_as_text, pairs_in
from bayes_irl.usage import habit
from bayes_irl.usage.daily import ADDED, PACK, ROUNDED, UNSEEN, DailyStates, rounded_column

_APART = 50  # times; a wrong unit is at least 60


@dataclass(frozen=True)
class Conversion:
    """One unit of the new usage is `size` of the fit's `unit`."""

    size: float
    unit: str | None
    notes: tuple[str, ...] = ()

    @classmethod
    def between(cls, new: DailyStates, fitted: DailyStates) -> "Conversion":
        if new.unit is None or fitted.unit is None:
            return cls(1.0, fitted.unit, _about_unknown_units(new, fitted))
        source, target = (UNITS.get(known(unit) or "") for unit in (new.unit, fitted.unit))
        if source is None and new.unit.casefold() == fitted.unit.casefold():
            return cls(1.0, fitted.unit)
        if not source or not target or source.measures != target.measures:
            raise InputError(
                f"This usage is in {new.unit}, which cannot be converted to the fit's "
                f"{fitted.unit}. Give it in {fitted.unit}, or fit to it."
            )
        if new.kilo != fitted.kilo and source.kilo_power:
            raise InputError(
                f"This usage was read with {new.kilo} MB to a GB, and the fit's with "
                f"{fitted.kilo}. Read it with {option('kilo', str(fitted.kilo))}."
            )
        powers = source.kilo_power - target.kilo_power
        size = source.size / target.size * float(fitted.kilo) ** powers
        note = (
            f"This usage and its plans were converted from {new.unit} to the fit's {fitted.unit}, "
            f"at {size:,.10g} each. Figures, and any other plan without a unit, are in "
            f"{fitted.unit}."
        )
        return cls(size, fitted.unit, () if size == 1 else (note,))

    def plan(self, plan: Plan) -> Plan:
        if self.size == 1:
            return plan
        seasons = [replace(season, **self._terms(season.changes)) for season in plan.seasons]
        amounts = ("quota", "price", "tiers", "packs", "block", "increment")
        return replace(
            plan, **self._terms({name: getattr(plan, name) for name in amounts}), seasons=seasons
        )

    def _terms(self, terms: dict[str, Any]) -> dict[str, Any]:
        converters: dict[str, Callable[[Any], Any]] = {
            "fee": float,
            "price": self._price,
            "tiers": lambda tiers: [(self._amount(at), self._price(price)) for at, price in tiers],
            "packs": lambda packs: [(self._amount(size), cost) for size, cost in packs],
        }
        return {name: converters.get(name, self._amount)(value) for name, value in terms.items()}

    def states(self, usage: DailyStates) -> DailyStates:
        if self.size == 1:
            return usage
        days, census = self._days(usage.days), usage.given_census
        # Rounding must not take a day past a hard cap.
        cap = (days["quota_left"] + days.get(PACK, 0.0)).where(np.isinf(days["price"]), np.inf)
        days["usage"] = np.minimum(days["usage"], cap)
        if census:
            census = replace(census, largest_left=census.largest_left * self.size)
        plans = tuple(map(self.plan, usage.plans))
        prices = None if usage.prices is None else usage.prices.copy()
        for name, convert in ("price", self._price), ("quota", self._amount):
            if prices is not None and name in prices:
                prices[name] = prices[name].map(convert)
        if prices is not None and "tiers" in prices:
            prices["tiers"] = prices["tiers"].map(self._tiers_as_text, na_action="ignore")
        ledger = usage.ledger
        cycles = ledger.cycles._replace(room=ledger.cycles.room * self.size)
        ledger = replace(ledger, cycles=cycles, other_days=self._days(ledger.other_days))
        converted = replace(usage, days=days, plans=plans, prices=prices, given_ledger=ledger)
        return replace(converted, unit=self.unit, given_census=census)

    def _days(self, given: pd.DataFrame) -> pd.DataFrame:
        rounded = {
            name: rounded_column(self._amount(float(name.removeprefix(ROUNDED))))
            for name in given
            if name.startswith(ROUNDED)
        }
        days = given.rename(columns=rounded)
        amounts = ["usage", "quota_left", ADDED, UNSEEN, *habit.COLUMNS, *rounded.values()]
        for name in days.columns.intersection(amounts):
            days[name] = days[name] * self.size
        for name, convert in ("price", self._price), (PACK, self._amount):
            if name in days:
                days[name] = days[name].map(
                    {value: convert(value) for value in days[name].unique()}
                )
        return days

    def _tiers_as_text(self, text: str) -> str:
        return pairs_as_text(self._terms({"tiers": pairs_in(text)})["tiers"]) or text

    def _amount(self, amount: float) -> float:
        return _rounded(amount * self.size)

    def _price(self, price: float) -> float:
        return _rounded(price / self.size)


def _rounded(value: float) -> float:
    """So that 0.4 GB is the 400 MB of a plan that was written so."""
    return float(f"{value:.14g}")


def _about_unknown_units(new: DailyStates, fitted: DailyStates) -> tuple[str, ...]:
    remedy = f"If they differ, read both with their units: {option('unit', 'NAME')}."
    usual, before = (usage.days["usage"].mean() for usage in (new, fitted))
    if usual and not before / _APART < usual < before * _APART:
        return (
            f"A day of this usage averages {usual:,.3g}, and one of the fit's {before:,.3g}: "
            f"orders of magnitude apart. Both were taken to be in one unit. {remedy}",
        )
    if unit := new.unit or fitted.unit:
        unstated = "This usage" if new.unit is None else "The fit's usage"
        return (f"{unstated} has no stated unit, and was taken to be in {unit} too. {remedy}",)
    return ()
