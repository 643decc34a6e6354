"""`read_trial`."""

import datetime
import os
from dataclasses import dataclass
from functools import cached_property

from bayes_irl.api.projection import LineUp, only_proposal, proposals_for
from bayes_irl.api.usage import PartitionedUsage, Usage, sample_of, source_of, states_of, usage_from
from bayes_irl.errors import InputError, require_count
from bayes_irl.locations import located
from bayes_irl.pricing.trials import readout
from bayes_irl.pricing.trials import trial as trials
from bayes_irl.pricing.trials.trial import Trial
from bayes_irl.reading.files.sources import Source
from bayes_irl.reading.read import read_assignment
from bayes_irl.seeds import Seed, repeatable
from bayes_irl.tariffs.proposal import as_date


@dataclass(frozen=True, eq=False, repr=False)
class Readout(readout.Readout):
    """The `effects` by outcome over so many `cycles`, and the totals `by_customer`."""

    _usage: Usage | PartitionedUsage
    _trial: Trial

    @cached_property
    def usage(self) -> Usage:
        """With the treated on the trial's terms, for the next fit."""
        return with_the_trial(self._usage, self._trial)


def read_trial(
    usage: Usage | PartitionedUsage,
    trial: Trial | Source,
    *,
    start: str | datetime.date | None = None,
    cycles: int | None = None,
    line_up: LineUp = None,
    seed: Seed = 0,
) -> Readout:
    """A trial's effects on revenue, usage and churn: by assignment, adjusted for earlier usage.

    `usage` runs from before the trial to its end. `trial` is a result of `design_trial` or the
    folder that it was saved in; or a table of `customer` and `group`, with the `start`.
    `start`, `cycles` and `line_up` say how it was really run.
    """
    source = source_of(usage, "Give the trial's usage first, as read_usage returns it.")
    run = trial_for(usage, trial, start, cycles, line_up)
    found = readout.read_out(source, run, repeatable(seed))
    return Readout(**vars(found), _usage=usage, _trial=run)


def trial_for(
    usage: Usage | PartitionedUsage,
    given: Trial | Source,
    start: object,
    cycles: int | None,
    line_up: LineUp,
) -> Trial:
    states = sample_of(usage)
    terms = None if line_up is None else only_proposal(proposals_for(states, line_up))[1]
    first_day = as_date(start) or as_date(terms.start if terms else None)
    count = None if cycles is None else require_count("cycles", cycles, most=1000)
    if isinstance(given, str | os.PathLike):
        place = located(given)
        if place.name == trials.ABOUT:
            given = trials.load(place.parent, states.kilo)
        elif not place.suffix or os.path.isdir(place):
            given = trials.load(place, states.kilo)
    if isinstance(given, Trial):
        return given.changed(first_day, count, terms)
    if first_day is None:
        raise InputError(
            "With a table of groups, give the trial's first day as start= (--start). Or give the "
            "folder that design-trial wrote."
        )
    return Trial(read_assignment(given), first_day, count, terms)


def with_the_trial(usage: Usage | PartitionedUsage, trial: Trial) -> Usage:
    states = states_of(
        usage,
        "A trial's terms can be put only on usage in memory. Give its plans their own names in the "
        "export, and fit that.",
    )
    if not trial.treated.isin(states.customers.index).any():
        raise InputError(
            f"The usage has none of the treated, such as {trial.treated[0]!r}. Check that ids are "
            "spelled alike."
        )
    return usage_from(trial.applied(states, trial.schedule(states)))
