"""The `real` policy's posterior as a dataset, in the user's units, and coefficients from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.engine.draws import Groups, batches, kinds_at
from bayes_irl.inference.engine.hierarchy import Population
from bayes_irl.inference.real.kinds import HEEDLESS, KIND_NAMES, PLANNER, REACTOR
from bayes_irl.inference.real.layout import Layout
from bayes_irl.inference.result import by_chain, flat
from bayes_irl.policy.real.coefficients import CORE, WEEKDAYS, Core
from bayes_irl.policy.real.elasticity import PaidPrices
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.threads import in_threads
from bayes_irl.usage.census import lots

ASSUMED_AT = "assumed_at"  # an attribute, if the response is assumed: the usual mean price paid


def with_sensitivity(named: Mapping[str, Floats], new: Floats, prices: Floats) -> dict[str, Floats]:
    """Coefficients shaped (draws, customers), with everyone heeding the price by these draws.

    Each one's level moves so that, at their mean price, they use what they did.
    """

    def factor(sensitivity: Floats) -> Floats:
        pull = sensitivity * prices
        return np.asarray((1 + np.abs(pull)) ** np.sign(pull))

    scale = named["scale"] * factor(new[:, None]) / factor(named["sensitivity"])
    changed = {**named, "scale": scale, "sensitivity": new[:, None] + 0 * scale}
    changed["idle_price"] = 0 * named["idle_price"]  # or more idle days would add to the response
    core = np.stack(np.broadcast_arrays(*(changed[name] for name in CORE)), axis=-1)
    changed["eta"] = changed["sensitivity"] * RealFamily.eta_per_sensitivity(core)
    if HEEDLESS.name in named:
        changed[REACTOR.name] = 1.0 * named[REACTOR.name] + named[HEEDLESS.name]
        changed[HEEDLESS.name] = 0.0 * named[HEEDLESS.name]
    return changed


def spread_between(by_customer: Floats, columns: list[str]) -> Floats:
    """Shaped (draws, columns). A kind's chance has none."""
    spread = np.array([draw.std(axis=0, dtype=float) for draw in by_customer])
    return np.asarray(spread * ~np.isin(columns, KIND_NAMES))


class Assumed(NamedTuple):
    sensitivity: Floats  # by draw
    usual_price: float  # for a customer whose own is not known


@dataclass(frozen=True)
class Reporter:
    """From coordinates to what is reported. `misfit` is added to each draw's response to price."""

    layout: Layout
    population: Population
    misfit: Floats
    has_eta: bool
    seeks_planners: bool
    assumed: Assumed | None = None

    @classmethod
    def of(cls, posterior: xr.Dataset, picks: Places | slice = slice(None)) -> "Reporter":
        layout = layout_of(posterior)
        shared = [flat(posterior[name], picks) for name in ("population", "date_effect")]
        shares = np.ones((len(shared[0]), 1))
        if len(layout.kinds) > 1:
            shares = np.column_stack([flat(posterior[kind.name], picks) for kind in layout.kinds])
            shares = shares.clip(1e-12)  # under an assumed response, nobody ignores the price
        population = Population(np.hstack(shared), np.log(flat(posterior["hyper"], picks)), shares)
        misfit = flat(posterior["misfit"], picks)[:, 0]
        assumed = None
        if ASSUMED_AT in posterior.attrs:
            assumed = Assumed(flat(posterior["sensitivity"], picks), posterior.attrs[ASSUMED_AT])
        has_eta, seeks_planners = "eta" in posterior, PLANNER.name in posterior
        return cls(layout, population, misfit, has_eta, seeks_planners, assumed)

    @cached_property
    def mean_shocks(self) -> dict[int, float]:
        """By date, as its number of days."""
        shocks = self.layout.effects.shocks(self.population.shared).mean(axis=0)
        return dict(zip(self.layout.dates, shocks.tolist(), strict=True))

    @property
    def columns(self) -> list[str]:
        """Those that are kept for each customer."""
        layout = self.layout
        own = {Core.scale, *layout.varying}
        if layout.predictors or layout.segments:
            own.update(layout.grouped)
        names = {layout.names[k] for k in own}
        if names & set(WEEKDAYS):
            names.update(WEEKDAYS)
        if self.has_eta:
            names.add("sensitivity")
        return [name for name in layout.names if name in names] + self.derived

    @property
    def derived(self) -> list[str]:
        kinds = [PLANNER.name] if self.seeks_planners else []
        if len(self.layout.kinds) > 1:
            fitted = [kind.name for kind in self.layout.kinds]
            kinds = [name for name in KIND_NAMES if name in fitted]
        return (["eta"] if self.has_eta else []) + kinds

    def named(self, x: Floats) -> dict[str, Floats]:
        """Of customers who heed the price, from coordinates shaped (draws, customers, all)."""
        x = np.array(x, order="F")  # so that each coordinate's values lie together
        x[..., Core.sensitivity] += self.misfit[:, None]
        week = x[..., len(CORE) : len(CORE) + len(WEEKDAYS)]
        week -= week.mean(axis=-1, keepdims=True)  # only their differences count
        return self.layout.named(x)

    def table(self, design: Floats, groups: Groups, prices: Floats | None = None) -> Floats:
        """Shaped (draws, customers, columns). `prices` are the means that they paid, if known."""
        x = self.layout.effects.means(self.population.shared, design)
        x[..., list(self.layout.varying)] += groups.deviations
        found = self.named(x)
        heeds = np.array([kind.heeds for kind in self.layout.kinds])[groups.kind]
        found["sensitivity"], found["eta"] = found["sensitivity"] * heeds, found["eta"] * heeds
        names = np.array([kind.name for kind in self.layout.kinds])
        found |= {name: (names == name)[groups.kind] for name in KIND_NAMES}
        if self.assumed:
            prices = np.array([self.assumed.usual_price]) if prices is None else prices
            found = with_sensitivity(found, self.assumed.sensitivity, prices)
        return np.array([found[name].T for name in self.columns], np.float32).T

    def tables(
        self, design: Floats, draw: Callable[[slice], Groups], prices: Floats | None = None
    ) -> Floats:
        """The same a batch at a time, given a function that draws for some of the customers."""
        found = np.empty((len(self.misfit), len(design), len(self.columns)), np.float32)

        def fill(some: slice) -> None:
            found[:, some] = self.table(
                design[some], draw(some), None if prices is None else prices[some]
            )

        in_threads(fill, batches(len(design)))
        return found

    def at(self, design: Floats) -> dict[str, Floats]:
        """What is expected of customers with these rows of the design."""
        found = self.named(self.layout.effects.means(self.population.shared, design))
        shares = {
            kind.name: self.population.shares[:, k] for k, kind in enumerate(self.layout.kinds)
        }
        ones = np.ones((len(self.misfit), len(design)))
        found |= {name: shares.get(name, 0 * self.misfit)[:, None] * ones for name in KIND_NAMES}
        prices = PaidPrices(*self.layout.paid or [self.layout.price] * 2)
        found["elasticity"] = prices.elasticity(found["sensitivity"]) * (1 - found[HEEDLESS.name])
        return found


def layout_of(posterior: xr.Dataset) -> Layout:
    return Layout.from_json(posterior.attrs["layout"])


def dataset(
    reporter: Reporter, by_customer: Floats, customers: pd.Index, chains: int
) -> xr.Dataset:
    layout, population, columns = reporter.layout, reporter.population, reporter.columns
    effects, typical = layout.effects.count, reporter.at(layout.typical[None])
    scalars = [*layout.names, *reporter.derived, *(["elasticity"] if reporter.has_eta else [])]
    data: dict[str, Any] = {name: ((), typical[name][:, 0]) for name in scalars}
    data["population"] = ("coordinate",), population.shared[:, :effects]
    data["date_effect"] = ("date",), population.shared[:, effects:]
    data["hyper"] = ("hyperparameter",), np.exp(population.hyper)
    data["misfit"] = ("source",), reporter.misfit[:, None]
    data["by_customer"] = ("customer", "parameter"), by_customer
    data["spread"] = ("parameter",), spread_between(by_customer, columns)
    coords: dict[str, Any] = {
        "coordinate": layout.effect_labels,
        "date": np.array(layout.dates, "datetime64[D]").astype(str),
        "hyperparameter": list(layout.spreads),
        "source": ["made-up prices"],
        "customer": customers.tolist(),
        "parameter": columns,
    }

    def stacked(design: Floats) -> Floats:
        found = reporter.at(design)
        return np.stack([found[name] for name in columns], axis=-1)

    width = len(layout.typical)
    if layout.predictors:
        moved = layout.typical + np.eye(len(layout.predictors), width, 1)
        data["effect"] = ("predictor", "parameter"), stacked(moved) - stacked(layout.typical[None])
        coords["predictor"] = [predictor.label for predictor in layout.predictors]
    if layout.segments:
        rows = np.eye(1, width) + np.eye(len(layout.segments), width, layout.first_segment)
        data["by_segment"] = ("segment", "parameter"), stacked(rows)
        coords["segment"] = list(layout.segments)
    return by_chain(data, coords, chains).assign_attrs(layout=layout.to_json())


def reported_for(
    posterior: xr.Dataset, customers: pd.DataFrame, picks: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (picks, customers, parameters). One whom the fit has not seen is drawn afresh."""
    places = posterior.indexes["customer"].get_indexer(customers.index)
    found = np.asarray(flat(posterior["by_customer"])[np.ix_(picks, places)], float)
    if (new := places < 0).any():
        reporter = Reporter.of(posterior, picks)
        design = reporter.layout.design(customers[new])
        groups = _newcomers(reporter, customers[new], int(rng.integers(2**62)))
        found[:, new] = reporter.table(design, groups)
    return found


def _newcomers(reporter: Reporter, customers: pd.DataFrame, seed: int) -> Groups:
    """Their plan, and any segment that the fit lacks, add to what is unknown of them."""
    layout, population = reporter.layout, reporter.population
    spreads, varying = np.exp(population.hyper), len(layout.varying)
    variance = np.zeros((len(spreads), len(customers), len(layout.coordinates)))
    variance[..., list(layout.varying)] = spreads[:, None, :varying] ** 2
    if layout.segments:
        unseen = 1 - layout.design(customers)[:, layout.first_segment :].sum(axis=1)
        variance[..., list(layout.grouped)] += unseen[:, None] * spreads[:, None, varying:-1] ** 2
    if layout.plans:
        shares = np.array(list(layout.plans.values()))
        rows = np.eye(len(shares), len(layout.typical), 1 + len(layout.predictors))
        levels = layout.effects.means(population.shared, rows)[..., Core.scale]
        mean = np.average(levels, axis=1, weights=shares, keepdims=True)
        variance[..., Core.scale] += np.average((levels - mean) ** 2, 1, shares)[:, None]
    rngs = [np.random.default_rng([seed, int(key)]) for key in lots(customers.index)]
    white = np.stack([rng.standard_normal((len(spreads), varying)) for rng in rngs], axis=1)
    numbers = np.stack([rng.random(len(spreads)) for rng in rngs], axis=1)
    kind = kinds_at(population.shares.T[..., None], numbers)
    return Groups(white * np.sqrt(variance[..., list(layout.varying)]), kind)


def coefficients_for(
    posterior: xr.Dataset, customers: pd.DataFrame, picks: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (picks, customers, names of the family)."""
    layout, table = layout_of(posterior), reported_for(posterior, customers, picks, rng)
    own = dict(zip(posterior.indexes["parameter"], np.moveaxis(table, -1, 0), strict=True))
    typical = {name: flat(posterior[name], picks)[:, None] for name in layout.names}
    heeds = 1 - own.get(HEEDLESS.name, 0.0)
    # What a cap or throttling costs one who ignores the price is judged by the others.
    sensitivity = np.where(heeds, own.get("sensitivity", 0.0), typical["sensitivity"])
    foresight = own[PLANNER.name] if len(layout.kinds) > 1 else layout.kinds[0].foresight
    named = typical | own | {"sensitivity": sensitivity}
    cue = sum(number * own[one.NAME] for number, one in enumerate(layout.cues, 1))
    columns = [*(named[name] for name in layout.names), own.get("eta", 0.0), foresight, heeds, cue]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
