"""What is shared and what is each customer's own. It is saved with a fit.

A customer's coordinates are shared effects times their row of the design, plus their own
deviations. The design has a constant, their predictors, their plan and their segment.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import InputError
from bayes_irl.inference.engine.hierarchy import SharedEffects, Spreads
from bayes_irl.inference.predictors import Predictor, predictors_from
from bayes_irl.inference.real.coordinates import LINKS, Coordinate, Link, coordinates_for
from bayes_irl.inference.real.identification import untold
from bayes_irl.inference.real.kinds import Kind, saved_kind
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import CORE, WEEKDAYS, Core
from bayes_irl.policy.real.cues import Cue
from bayes_irl.policy.real.elasticity import PaidPrices
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.real.tables import DayTables
from bayes_irl.tariffs.traits import simplified, unit_prices
from bayes_irl.usage import variation
from bayes_irl.usage.daily import DailyStates, require_attribute
from bayes_irl.usage.price_changes import price_changes

PLAN = "(plan)"  # a column of the customers table: the plan that each had for longest
MAX_SEGMENTS, MAX_DATES = 200, 1500
_MAX_PLANS = 30
_LEAST_SHARING = 5  # customers on a date, for it to have an effect
_MAIN = ("scale", "variation", "idle", "sensitivity")
_DATE_SPREAD, FREE_DATE_SD = 0.02, 0.5
_SPREAD_SD = 1.0  # of the prior on the logarithm of each spread
_LEFT_OUT = {"eta": "sensitivity", "gamma": "trend"}


@dataclass(frozen=True)
class Layout:
    coordinates: tuple[Coordinate, ...]
    fixed: tuple[int, ...]  # the coordinates that stay at 0
    varying: tuple[int, ...]  # between customers
    grouped: tuple[int, ...]  # with predictors and segments
    predictors: tuple[Predictor, ...]
    plans: Mapping[str, float]  # their shares of the customers
    segments: Mapping[str, float]
    dates: tuple[int, ...]
    kinds: tuple[Kind, ...]
    has_free_dates: bool  # whether they are not pooled
    counting_step: float = 0.0  # of usage that comes in a few whole units a day
    paid: tuple[float, float] | None = None  # as `PaidPrices`; a fit of format 1 has none

    @classmethod
    def of(cls, spec: Specification, family: RealFamily, usage: DailyStates) -> "Layout":
        amount = usage.days["usage"].to_numpy()
        if not amount.any():
            raise InputError("Usage is zero on every day, so there is nothing to fit.")
        medians = pd.Series(amount[amount > 0]).groupby(usage.customer[amount > 0]).median()
        state = family.calendar(usage)
        features = DayTables.of(family.terms, state, state.shape).features
        coordinates = coordinates_for(
            family.terms, features, float(medians.median()), _usual_price(usage)
        )
        stated = {_own_name(name) for name in spec.priors}
        coordinates = tuple(
            replace(one, sd=5 * one.sd) if one.name in stated else one for one in coordinates
        )
        names = [one.name for one in coordinates]
        fixed = [names.index(_LEFT_OUT[name]) for name in spec.without if name in _LEFT_OUT]
        fixed += (names.index(name) for name in untold(usage) if name not in stated)
        if not variation.is_ever_free(usage):
            # Nothing shows the odds of an idle day at no price. The offset makes the coefficient 0.
            fixed.append(Core.idle_price.value)
            coordinates = tuple(
                replace(one, low=-0.5) if one.name == Core.idle_price.name else one
                for one in coordinates
            )
        chosen = [one.name for one in coordinates if one.varies]
        grouped = [name for name in chosen if name in _MAIN or name not in (*CORE, *WEEKDAYS)]
        if spec.vary:
            chosen = grouped = [_own_name(name) for name in spec.vary]

        def places(among: list[str]) -> tuple[int, ...]:
            return tuple(k for k, name in enumerate(names) if name in among and k not in fixed)

        by_customer = "customer" in spec.levels
        plans = with_plans(usage)[PLAN].value_counts(normalize=True).head(_MAX_PLANS)
        # Pooling leaves some of a season in the data, which a change of price would be given.
        changes = price_changes(usage)
        return cls(
            coordinates,
            tuple(sorted(set(fixed))),
            varying=places(chosen) if by_customer else (),
            grouped=places(grouped),
            predictors=predictors_from(usage.customers, spec.predictors),
            plans=plans.to_dict() if by_customer and len(plans) > 1 else {},
            segments=_segment_shares(usage) if "segment" in spec.levels else {},
            dates=_shared_dates(usage),
            has_free_dates=changes.controlled > changes.dates / 2,
            kinds=(Kind("all", 0.0 if spec.foresight == "fit" else float(spec.foresight), 1.0),),
            counting_step=variation.counting_step(usage),
            paid=PaidPrices.of(usage, 1 / coordinates[Core.sensitivity].unit),
        )

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        saved = json.loads(text)
        saved["coordinates"] = [Coordinate(**one) for one in saved["coordinates"]]
        saved["predictors"] = [Predictor(**one) for one in saved["predictors"]]
        saved["kinds"] = [saved_kind(*one) for one in saved["kinds"]]
        for name, value in saved.items():
            saved[name] = tuple(value) if isinstance(value, list) else value
        return cls(**saved)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.coordinates]

    @property
    def cues(self) -> tuple[Cue, ...]:
        return tuple(kind.cue for kind in self.kinds if kind.cue)

    @property
    def price(self) -> float:
        """The usual price, at which the coordinate of the sensitivity is the fall in log usage."""
        return 1 / self.coordinates[Core.sensitivity].unit

    @property
    def column_labels(self) -> list[str]:
        plans = [f"plan={name}" for name in self.plans]
        segments = [f"segment={name}" for name in self.segments]
        return ["", *(predictor.label for predictor in self.predictors), *plans, *segments]

    @cached_property
    def first_segment(self) -> int:
        """The design's first column for segments."""
        return 1 + len(self.predictors) + len(self.plans)

    @cached_property
    def effects(self) -> SharedEffects:
        own = self.coordinates
        rows = [(k, 0, one.center, one.sd, -1) for k, one in enumerate(own) if k not in self.fixed]
        column = 1
        for _ in self.predictors:
            rows += [(k, column, 0.0, 2 * own[k].spread, -1) for k in self.grouped]
            column += 1
        for _ in self.plans:  # customers choose a plan that suits their size
            rows.append((Core.scale, column, 0.0, 1.0, -1))
            column += 1
        for _ in self.segments:
            pools = enumerate(self.grouped, len(self.varying))
            rows += [(k, column, 0.0, 1.0, pool) for pool, k in pools]
            column += 1
        coordinate, columns, center, sd, pool = map(np.array, zip(*rows, strict=True))
        dates = np.ones(len(self.dates), np.int64)
        return SharedEffects(
            len(own),
            coordinate,
            columns,
            np.append(center, 0 * dates),
            np.append(sd, FREE_DATE_SD * dates),
            np.append(pool, (-1 if self.has_free_dates else len(self.spreads) - 1) * dates),
        )

    @property
    def effect_labels(self) -> list[str]:
        names, columns = self.names, self.column_labels
        pairs = zip(self.effects.coordinate, self.effects.column, strict=True)
        return [f"{names[k]}[{columns[j]}]" if j else names[k] for k, j in pairs]

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The prior medians of the sds: between customers, between segments, and of the dates."""
        own = self.coordinates
        found = {own[k].name: own[k].spread for k in self.varying}
        if self.segments:
            found |= {f"{own[k].name}[segment]": own[k].spread for k in self.grouped}
        return found | {"dates": _DATE_SPREAD}

    @cached_property
    def hyperprior(self) -> Spreads:
        """Log-normal spreads. Customers deviate in each coordinate independently."""
        center = np.log(list(self.spreads.values()))
        return Spreads(
            np.array(self.varying, np.int64),
            center,
            sd=np.full(len(center), _SPREAD_SD),
            is_half_normal=np.zeros(len(center), bool),
            loadings=np.zeros((0, 2), np.int64),
        )

    def design(self, customers: pd.DataFrame) -> Floats:
        """Shaped (customers, columns). What is not known of a customer counts as average."""
        columns = [np.ones(len(customers)), *(one.values(customers) for one in self.predictors)]
        plan = customers.get(PLAN, pd.Series(None, customers.index, object))
        for name, share in self.plans.items():
            columns.append(np.where(plan.isin(list(self.plans)), (plan == name) - share, 0.0))
        segment = customers.get("segment", pd.Series(None, customers.index, object))
        columns += [1.0 * (segment == name).to_numpy() for name in self.segments]
        return np.column_stack(columns)

    @cached_property
    def typical(self) -> Floats:
        """The design's row for the typical customer."""
        row = np.eye(1, self.first_segment)[0]
        return np.append(row, list(self.segments.values()))

    def typical_point(self, shared: Floats) -> Floats:
        """The typical customer's coordinates."""
        return self.effects.means(shared, self.typical[None])[..., 0, :]

    @cached_property
    def _units(self) -> Floats:
        return np.array([one.unit for one in self.coordinates])

    @cached_property
    def _lows(self) -> Floats:
        return np.array([one.low for one in self.coordinates])

    @cached_property
    def _by_link(self) -> list[tuple[Link, Places]]:
        links = np.array([one.link for one in self.coordinates])
        return [(link, np.flatnonzero(links == name)) for name, link in LINKS.items()]

    def _linked(self, x: Floats, way: str) -> Floats:
        found = np.empty_like(x, float)
        for link, places in self._by_link:
            found[..., places] = getattr(link, way)(x[..., places])
        return found

    def coefficients(self, x: Floats) -> Floats:
        coefficients = self._linked(x, "forward")
        coefficients *= self._units
        coefficients += self._lows
        return coefficients

    def named(self, x: Floats) -> dict[str, Floats]:
        """The coefficients by name, with η on a usual day."""
        coefficients = self.coefficients(x)
        named = dict(zip(self.names, np.moveaxis(coefficients, -1, 0), strict=True))
        return named | {"eta": named["sensitivity"] * RealFamily.eta_per_sensitivity(coefficients)}

    def slopes(self, x: Floats) -> Floats:
        return self._linked(x, "slope") * self._units

    def coordinates_of(self, coefficients: Floats) -> Floats:
        linked = (coefficients[..., : len(self._units)] - self._lows) / self._units
        return self._linked(linked, "inverse").clip(-20, 20)


def _own_name(name: str) -> str:
    return "sensitivity" if name == "eta" else name


def with_plans(usage: DailyStates) -> pd.DataFrame:
    """The customers table with the column PLAN."""
    codes, count = usage.days["plan"].cat.codes.to_numpy(np.int64), len(usage.plans)
    pairs, days = np.unique(usage.customer * count + codes, return_counts=True)
    longest = pairs[np.lexsort((days, pairs // count))]
    last = np.append(np.diff(longest // count) > 0, True)
    names = np.array([plan.name for plan in usage.plans], object)
    return usage.customers.assign(**{PLAN: names[longest[last] % count]})


def _usual_price(usage: DailyStates) -> float:
    price = usage.days["price"].to_numpy()
    paid = price[
        np.isfinite(usage.days["quota_left"].to_numpy()) & np.isfinite(price) & (price > 0)
    ]
    if len(paid):
        return float(np.median(paid))
    if others := [price for plan in usage.used_plans for price in unit_prices(plan)]:
        return float(np.median(others))
    fee = (
        float(np.mean([plan.fee / plan.cycle_days for plan in map(simplified, usage.used_plans)]))
        or 1.0
    )
    return fee / float(usage.days["usage"].mean())


def _segment_shares(usage: DailyStates) -> dict[str, float]:
    require_attribute(usage.customers, "segment")
    counts = pd.Series(usage.census.segments).sort_index()
    if len(counts) > MAX_SEGMENTS:
        raise InputError(
            f"There are {len(counts):,} segments, and the flexible reference takes at most "
            f"{MAX_SEGMENTS}. Merge some."
        )
    return {str(name): float(count / counts.sum()) for name, count in counts.items()}


def _shared_dates(usage: DailyStates) -> tuple[int, ...]:
    dates = usage.days["date"].dropna().to_numpy("datetime64[D]").view(np.int64)
    distinct, counts = np.unique(dates, return_counts=True)
    return tuple(distinct[counts >= _LEAST_SHARING][-MAX_DATES:].tolist())
