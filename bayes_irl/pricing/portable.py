"""A fit that travels to the parts of a data set, and estimates their customers there."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.scoring import require_fitted_terms
from bayes_irl.diagnostics.warnings.refusals import REJECTION
from bayes_irl.inference import estimates
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.new_customers import completed
from bayes_irl.inference.new_usage import Conversion
from bayes_irl.inference.result import Result, thinned, with_customers
from bayes_irl.inference.screening import Screen
from bayes_irl.pricing.coefficients import posterior_with_floor
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.splitting import after

_BLOCK = 1000  # customers whose draws are in hand at once


@dataclass(frozen=True)
class PortableFit:
    """The `fit` itself has no customers."""

    fit: Result
    earlier: DailyStates  # the fit's own days
    conversion: Conversion
    newcomers: Callable[[DailyStates, Collection[str]], Floats] | None  # in a fit by customer
    screen: Screen

    @classmethod
    def of(
        cls, cohort: Cohort, sample: DailyStates, draws: int, seed: int, for_plans: bool
    ) -> "PortableFit":
        """For usage like this `sample`, with at most so many draws."""
        result = cohort.fit
        assert result
        require_fitted_terms(cohort.family, sample.used_plans)
        posterior, estimator = posterior_with_floor(cohort), estimator_of(result.model)
        newcomers = None
        if result.is_per_customer:
            posterior = thinned(posterior, estimates.picks(result, draws))
            newcomers = estimator.newcomers(result, posterior, seed)
        bare = result.usage.of_customers(np.zeros(1, int)).with_own_ledger()
        bare = replace(bare, given_census=result.usage.census)
        fit = replace(result, usage=bare, groups={"posterior": posterior}, partitions=None)
        if for_plans:  # the checks need the fit's days
            fit = replace(fit, diagnostics={**fit.diagnostics, REJECTION: cohort.rejection})
        conversion = Conversion.between(sample, result.usage)
        screen = estimator.screen(result.model, result.usage)
        return cls(fit, result.usage, conversion, newcomers, screen)

    def for_part(self, part: DailyStates) -> tuple[Result, DailyStates]:
        """The fit with those of the part who are set apart; and the part in the fit's unit, with
        what the fit knows of its customers and of the whole."""
        fitted = self.fit.usage.census
        census = replace(fitted, plans=sorted({*fitted.plans, *part.census.plans}))
        customers = completed(
            self.earlier.customers, tuple(self.fit.model.predictors), part.customers
        )
        part = replace(self.conversion.states(part), customers=customers, given_census=census)
        set_apart = self.screen.reasons(self._with_history(part))
        return replace(self.fit, diagnostics={**self.fit.diagnostics, "set_apart": set_apart}), part

    def in_blocks(self, fit: Result, part: DailyStates) -> Iterator[Result]:
        """The fit as if to each block of customers, who are estimated given its population."""
        estimate = self.newcomers
        if estimate is None:
            yield replace(fit, usage=part)
            return
        for block in _blocks(part):
            posterior = with_customers(
                fit.groups["posterior"],
                self._with_history(block),
                lambda own: estimate(own, fit.set_apart),
            )
            yield replace(fit, usage=block, groups={"posterior": posterior})

    def _with_history(self, usage: DailyStates) -> DailyStates:
        """A customer whom the fit knows has its earlier days too."""
        return replace(after(usage, self.earlier)[0], given_census=usage.given_census)


def _blocks(part: DailyStates) -> Iterator[DailyStates]:
    count = len(part.customers)
    for first in range(0, count, _BLOCK):
        block = part.of_customers(np.arange(first, min(first + _BLOCK, count)))
        block = block.with_own_ledger(None if first else part.ledger.without_usage.index)
        yield replace(block, given_census=part.given_census)
