"""Usage from outside a fit, in the unit that the fit's coefficients have."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.plans import Plan
from bayes_irl.reading.columns.unit_names import UNITS, known
from bayes_irl.reading.rules import option
from bayes_irl.usage import habit
from bayes_irl.usage.daily import PACK, DailyStates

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
        return replace(
            plan,
            quota=self._amount(plan.quota),
            price=self._price(plan.price),
            tiers=[(self._amount(start), self._price(price)) for start, price in plan.tiers],
            packs=[(self._amount(size), cost) for size, cost in plan.packs],
            block=self._amount(plan.block),
        )

    def states(self, usage: DailyStates) -> DailyStates:
        if self.size == 1:
            return usage
        days, census = usage.days.copy(), usage.given_census
        for name in days.columns.intersection(["usage", "quota_left", *habit.COLUMNS]):
            days[name] = days[name] * self.size
        for name, convert in ("price", self._price), (PACK, self._amount):
            if name in days:
                days[name] = days[name].map(
                    {value: convert(value) for value in days[name].unique()}
                )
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
        converted = replace(usage, days=days, plans=plans, prices=prices)
        return replace(converted, unit=self.unit, given_census=census)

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
