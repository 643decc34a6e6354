"""All that the rest of the product may ask of a family's inference."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.engine.methods import Sampled
from bayes_irl.inference.mode import Prior
from bayes_irl.inference.result import Result, Settings
from bayes_irl.inference.screening import Screen
from bayes_irl.inference.specification import Specification
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import DailyStates

T = TypeVar("T")
Source = DailyStates | Partitions


class Estimated(NamedTuple):
    """What a method found, before any verdict on it."""

    sampled: Sampled
    is_from_sample: bool  # whether the population was estimated from the partitions' sample


class PriceEffect(NamedTuple):
    """Its first two are NaN if the data do not identify η."""

    eta: float
    sd: float
    log_likelihood: float


class Separate(Protocol):
    """What each customer's own days say of their coefficients, without the population's pull."""

    def table(self) -> pd.DataFrame: ...

    def alike(self, replicas: int, rng: np.random.Generator) -> dict[str, Floats]:
        """By name, what identical customers would have given, shaped (replicas, customers)."""


class CustomerLikelihoods(NamedTuple):
    """Each customer's, as a function of parameters that a segment would share."""

    derivatives: Callable[[Floats, int], tuple[Floats, Floats, Floats]]  # up to this order
    prior: Prior
    pooled: Floats  # the parameters of one segment for all
    coefficients: Callable[[Floats], pd.DataFrame]  # from a row of parameters for each segment


class Estimator(Protocol):
    @property
    def default_method(self) -> str: ...

    @property
    def chances(self) -> tuple[str, ...]:
        """The columns by customer that are probabilities, and so need no interval."""

    def screen(self, spec: Specification, usage: DailyStates) -> Screen: ...

    def fit(
        self,
        spec: Specification,
        source: Source,
        settings: Settings,
        rng: np.random.Generator,
        compress: bool,
    ) -> Estimated:
        """The diagnostics may have `eta`: the ends of its 95% interval, and between them it."""

    def build(self, spec: Specification, source: Source) -> Any:
        """The PyMC model."""

    def refit(
        self,
        earlier: Result,
        spec: Specification,
        usage: DailyStates,
        draws: int,
        rng: np.random.Generator,
    ) -> Sampled:
        """Gaussian draws to simulate from, for some of the customers or another foresight."""

    def newcomers(
        self, result: Result, posterior: xr.Dataset, seed: int
    ) -> Callable[[DailyStates, Collection[str]], Floats]:
        """Gives customers' draws from their own days, one for each of this population's.

        It is told which of them are set apart.
        """

    def reported(
        self,
        posterior: xr.Dataset,
        customers: pd.DataFrame,
        picks: Places,
        rng: np.random.Generator,
    ) -> Floats:
        """Shaped (picks, customers, columns). One whom the fit has not seen is drawn afresh."""

    def coefficients(
        self,
        posterior: xr.Dataset,
        customers: pd.DataFrame,
        picks: Places,
        rng: np.random.Generator,
    ) -> Floats:
        """The same for the names of the family, and perhaps more after them."""

    def assumer(self, spec: Specification) -> Callable[[Result, float, float], Result]:
        """Puts a range of elasticities in place of a fit's response. A model may refuse one."""

    def elasticity(self, result: Result, eta: Floats) -> Floats:
        """The typical customer's at each η, on the fit's tariffs; NaN if they have no price."""

    def throttle_cost(self, posterior: xr.Dataset) -> xr.DataArray:
        """The price that would hold usage back as much as throttling does."""

    def prior_densities(
        self, result: Result, rng: np.random.Generator
    ) -> dict[str, Callable[[Floats], Floats]]:
        """Of the typical customer's coefficients, by name."""

    def price_effect(self, result: Result, usage: DailyStates) -> PriceEffect:
        """Of the fit's model on other days."""

    def separate(self, result: Result, usage: DailyStates) -> Separate: ...

    def cycle_pulls(
        self, result: Result, test: Callable[[DailyStates, Floats], T], progress: bool
    ) -> tuple[dict[str, float], list[T]]:
        """The estimates if all customers are alike, and `test` of each part of the data.

        That is given each cycle's score there, as a change in each estimate × the days in all.
        """

    def pooled_estimate(self, spec: Specification, usage: DailyStates) -> pd.DataFrame:
        """The `mean` and `sd` of each main parameter, or NaN, if all customers are alike."""

    def customer_likelihoods(
        self, spec: Specification, usage: DailyStates, progress: bool
    ) -> CustomerLikelihoods: ...
