"""Moves between plans. Few customers look at the line-up, and one who does picks by a logit.

No plan has a constant of its own, so a new one can be predicted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice.history import History
from bayes_irl.choice.imposed import Imposed
from bayes_irl.choice.parameters import Parameters, Prior
from bayes_irl.choice.quotes import Quote, Timeline

PRIORS = {
    "looks": Prior(-3.0, 1.5, "the chance of looking after a cycle with no overage", expit),
    "looks_overage": Prior(1.5, 2.0, "its log odds, on the share of the bill beyond the fee"),
    "looks_overage_squared": Prior(0.0, 2.0, "and on the square of that share"),
    "looks_rise": Prior(0.0, 1.0, "and on the log rise of the bill over the three before"),
    "never_look": Prior(-2.0, 1.5, "the share of customers who never look", expit),
    "blur": Prior(-1.9, 1.0, "the logit's scale, as a share of the mean bill", np.exp),
    "loyalty": Prior(1.0, 1.5, "the log odds in favour of the plan that they hold"),
    "overage_weight": Prior(0.2, 0.4, "of overage charges, beside fees", np.exp),
    "in_money": Prior(0.5, 1.5, "1 if they compare bills by difference, and 0 by ratio", expit),
    "last_cycle": Prior(-1.0, 1.5, "its weight in the usage that they go by", expit),
    "last_twelve": Prior(0.0, 1.5, "of the rest, that of twelve cycles against three", expit),
}
WINDOWS = (1, 3, 12)  # cycles
_SLIGHT = 0.01  # of the mean bill: added to costs, so that a free cycle has a logarithm
_FREAK = 1e-4  # the least chance of a pick: some have reasons that no bill shows


def prompts(own: Quote, timeline: Timeline, mean_bill: float) -> Floats:
    """What makes a customer look: the share of the bill beyond the fee, and its rise."""
    cost = own.cost + _SLIGHT * mean_bill
    before = np.roll(timeline.recent(cost, 3), 1, axis=-1)
    follows = np.pad(timeline.weight[:, :-1], ((0, 0), (1, 0))) > 0
    return np.array([own.extra / cost, np.log(cost / before).clip(0) * follows])


def look_chance(given: Parameters, prompted: Floats) -> Floats:
    """Of a customer who ever looks, after each cycle."""
    share, rise = prompted
    shift = share * (given["looks_overage"] + share * given["looks_overage_squared"])
    odds = given["looks"] * np.exp(shift + given["looks_rise"] * rise)
    return np.asarray(odds / (odds + 1 - given["looks"]))


def recent_extras(quote: Quote, timeline: Timeline) -> list[Floats]:
    return [timeline.recent(quote.extra, cycles) for cycles in WINDOWS]


def appeal(given: Parameters, fixed: Floats, extras: list[Floats], mean_bill: float) -> Floats:
    """A plan's log odds, before any loyalty, from its `recent_extras`."""
    cycle, three, twelve = extras
    longer = three + given["last_twelve"] * (twelve - three)
    extra = longer + given["last_cycle"] * (cycle - longer)
    cost = (fixed + given["overage_weight"] * extra) / mean_bill + _SLIGHT
    power = np.maximum(given["in_money"], 1e-6)
    return np.asarray(-np.expm1(power * np.log(cost)) / (power * given["blur"]))


@dataclass(frozen=True)
class Occasions:
    """The ends of whole cycles after which a customer stayed, along the last axis.

    Those with a first axis have it by plan: of the `plans`, which are places among the usage's.
    """

    customers: int
    customer: Places
    mean_bill: float
    plans: Places
    is_on_trial: Mask
    prompted: Floats
    fixed: Floats
    extras: list[Floats]
    is_held: Mask
    is_open: Mask
    taken: Places

    @classmethod
    def of(cls, history: History, mean_bill: float) -> "Occasions":
        """A plan is on sale from when somebody first had it, if anyone ever took it up."""
        held, following = history.plan, np.roll(history.plan, -1, axis=1)
        is_occasion = history.is_whole.copy()
        is_occasion[:, -1] = False
        plans, imposed = np.unique(held), Imposed.of(history, is_occasion)
        is_occasion &= ~imposed.is_migration
        quotes = [history.quote(plan) for plan in plans]
        is_held = held == plans[:, None, None]
        by_plan = [prompts(quote, history.timeline, mean_bill) for quote in quotes]
        extras = [recent_extras(quote, history.timeline) for quote in quotes]

        renewal, months = history.start + history.length, history.months
        is_open = np.zeros(is_held.shape, bool)
        for place, (plan, holds) in enumerate(zip(plans, is_held, strict=True)):
            if (is_occasion & ~holds & (following == plan)).any():
                opened = history.start[holds].min() if history.source.ledger.is_dated else 0
                is_open[place] = (renewal >= opened) & (months == months[holds][0])
        is_open &= imposed.is_on_trial[plans, None, None] == imposed.is_on_trial[held]
        is_open |= is_held
        taken = np.searchsorted(plans, following)
        is_occasion &= np.take_along_axis(is_open, taken[None], axis=0)[0]
        return cls(
            customers=len(held),
            customer=np.nonzero(is_occasion)[0],
            mean_bill=mean_bill,
            plans=plans,
            is_on_trial=imposed.is_on_trial[plans],
            prompted=(np.array(by_plan) * is_held[:, None]).sum(axis=0)[:, is_occasion],
            fixed=np.array([quote.fixed[is_occasion] for quote in quotes]),
            extras=[np.array([own[k][is_occasion] for own in extras]) for k in range(len(WINDOWS))],
            is_held=is_held[:, is_occasion],
            is_open=is_open[:, is_occasion],
            taken=taken[is_occasion],
        )

    def without(self, customers: Mask) -> "Occasions":
        kept = ~customers[self.customer]
        names = ("customer", "prompted", "fixed", "is_held", "is_open", "taken")
        own = {name: getattr(self, name)[..., kept] for name in names}
        return replace(self, extras=[values[:, kept] for values in self.extras], **own)

    @cached_property
    def stayed(self) -> Mask:
        return np.asarray(self.is_held[self.taken, np.arange(len(self.taken))])

    def log_likelihood(self, given: Parameters) -> Floats:
        """By customer."""
        appeals = appeal(given, self.fixed, self.extras, self.mean_bill)
        appeals = np.where(self.is_open, appeals + given["loyalty"] * self.is_held, -np.inf)
        picked = softmax(appeals, axis=0)[self.taken, np.arange(len(self.taken))]
        looks = look_chance(given, self.prompted)
        chances = looks * (picked + _FREAK * ~self.stayed) + (1 - looks) * self.stayed
        looking = np.bincount(self.customer, np.log(chances + 1e-300), self.customers)
        has_moved = np.bincount(self.customer, ~self.stayed, self.customers) > 0
        never = np.where(has_moved, -np.inf, np.log(given["never_look"]))
        return np.asarray(np.logaddexp(np.log1p(-given["never_look"]) + looking, never))
