"""Some customers' chances of moving and leaving under a line-up, from its bills."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.choice import leaving, moves
from bayes_irl.choice.chain import Chances
from bayes_irl.choice.quotes import Quote
from bayes_irl.pricing.behaviour import Behaviour
from bayes_irl.pricing.projection.line_ups import LineUp
from bayes_irl.pricing.projection.usage import BEFORE, ComingCycles, Totals
from bayes_irl.seeds import key_of
from bayes_irl.tariffs.periods import MONTHLY
from bayes_irl.tariffs.plan import Plan

_STEPS = np.s_[..., BEFORE - 1 :]  # the last cycle on record, and the coming ones


class Prospects(NamedTuple):
    """Under a line-up. Arrays have a first axis for the plans, which begin with today's."""

    names: list[str]
    totals: Totals
    chances: Chances
    has_begun: Mask  # by customer and coming cycle
    first_picks: Floats | None  # of a newcomer who is like them


@dataclass(frozen=True, eq=False)
class Customers:
    """Their cycles are alike in length, and they may all move to the same plans."""

    cycles: ComingCycles
    behaviour: Behaviour
    today: LineUp
    moves_to: str
    has_newcomers: bool
    _appeals: dict[tuple[Plan, Plan], Floats] = field(default_factory=dict)

    @cached_property
    def held(self) -> list[str]:
        """By customer, the plan of their next cycle, unless they move."""
        record = self.cycles.future.record
        return [
            record.plans[plan].name for plan in record.plan[record.bounds[self.cycles.rows[:, 0]]]
        ]

    @cached_property
    def _renewals(self) -> Places:
        return (
            np.hstack([self.cycles.recent.start, self.cycles.starts]) + self.cycles.timeline.length
        )

    @cached_property
    def is_last(self) -> Mask:
        """By customer and step, whether their contract is known to end with the cycle before it."""
        return np.asarray(self.cycles.recent.ends[:, None] < self._renewals[_STEPS])

    @cached_property
    def _unseen(self) -> Floats:
        """By customer and step, the share of the chance to leave that is still to come."""
        history = self.cycles.recent
        unseen = np.ones(self.is_last.shape)
        still_open = (1 - self.behaviour.norms.exposure(history)) * (history.share > 0)
        unseen[:, 0] = still_open[:, -2:].sum(axis=1)
        return unseen

    @cached_property
    def parting(self) -> Floats:
        """By customer and step: `Norms`' figures for those who leave in mid-cycle, as a factor."""
        within = self.behaviour.norms.in_mid_cycle
        return np.asarray(~self.is_last / np.maximum(self._unseen, max(within, 1e-9)))

    @cached_property
    def _numbers(self) -> Floats:
        """Uniform and each customer's own, shaped (2 + 2 × steps, draws, customers).

        The first two are spread evenly over the draws.
        """
        draws, found = self.cycles.prospect.count, []
        for name in self.cycles.future.record.ids:
            rng = np.random.default_rng([self.cycles.prospect.seed, key_of(name), 1])
            even = rng.permuted((np.arange(draws) + rng.random((2, 1))) / draws, axis=1)
            found.append(np.vstack([even, rng.random((2 * self.is_last.shape[1], draws))]))
        return np.stack(found, axis=-1)

    def as_they_fall(self, prospects: Prospects) -> Chances:
        """With the same luck under every line-up."""
        to_leave, to_look = (np.moveaxis(self._numbers[k::2], 0, -1) for k in (2, 3))
        seed = [self.cycles.prospect.seed, key_of(self.cycles.future.record.ids[0])]
        tastes = [
            np.random.default_rng([*seed, key_of(name)]).gumbel(size=to_look[..., :-1].shape)
            for name in prospects.names
        ]
        return prospects.chances.as_they_fall(to_leave, to_look[..., :-1], np.array(tastes))

    @cached_property
    def _factors(self) -> Floats:
        return self.behaviour.factors(self.cycles.history, self._numbers[0][..., None])

    @cached_property
    def _may_look(self) -> Mask:
        """Shaped (draws, customers, steps). One whose next plan is announced has chosen it."""
        history = self.cycles.history
        ever = self._numbers[1] < self.behaviour.share_who_look(history)
        may = np.repeat(ever[..., None], self.cycles.starts.shape[1], axis=-1)
        last = np.array([plan.name for plan in history.source.plans])[history.plan[:, -1]]
        may[..., 0] &= last == self.held
        return np.asarray(may & self.cycles.is_there)

    def _appeal(self, held: Plan, other: Plan) -> Floats:
        if (held, other) not in self._appeals:
            quote, behaviour = self.cycles.quote(other, held), self.behaviour
            extras = [
                own[_STEPS][..., :-1] for own in moves.recent_extras(quote, self.cycles.timeline)
            ]
            fixed, mean_bill = quote.fixed[_STEPS][..., :-1], behaviour.norms.mean_bill
            self._appeals[held, other] = moves.appeal(behaviour.given, fixed, extras, mean_bill)
        return self._appeals[held, other]

    def _choices(self, line_up: LineUp) -> list[str]:
        return line_up.open_to(self.today.plans[self.held[0]], self.moves_to, self.today)

    def _picks(self, line_up: LineUp, names: list[str], is_new: bool = False) -> Floats:
        """By the plan that is held and the one that is picked. A newcomer is loyal to none."""
        choices, plans = self._choices(line_up), line_up.plans
        appeals = np.full((len(names), len(names), *self._may_look.shape), -np.inf)
        for row, name in enumerate(names):
            if name not in plans or not choices:
                appeals[row, row] = 0.0
                continue
            for other in choices:
                appeals[row, names.index(other)] = self._appeal(plans[name], plans[other])
            if not is_new:
                loyalty = self.behaviour.given["loyalty"]
                appeals[row, row] = self._appeal(plans[name], plans[name]) + loyalty
        return np.asarray(softmax(appeals, axis=1))

    @cached_property
    def months(self) -> float:
        """The usual length of their cycles, in 30 days."""
        return self.today.plans[self.held[0]].cycle_days / MONTHLY

    @cached_property
    def _traits(self) -> list[Floats]:
        """From their usage on the plan that they hold today."""
        cycles, held = self.cycles, np.array(self.held)[:, None]
        names = sorted(set(self.held))
        usage = np.select(
            [held == name for name in names],
            [cycles.full_usage(self.today.plans[name]) for name in names],
        )
        ages = cycles.recent.ages(self._renewals)
        traits = self.behaviour.norms.traits(usage / self.months, ages, cycles.timeline)
        return [own[_STEPS] for own in traits]

    def _own(self, before: Plan, after: Plan, has_begun: Mask) -> tuple[Floats, Floats]:
        """The chances of leaving and of looking, for the holders of a plan that may change."""
        given, norms, timeline = self.behaviour.given, self.behaviour.norms, self.cycles.timeline
        quotes = zip(
            self.cycles.quote(after, after), self.cycles.quote(before, before), strict=True
        )
        quote = Quote(*(np.where(has_begun, new, old) for new, old in quotes))
        usage = np.where(has_begun, self.cycles.full_usage(after), self.cycles.full_usage(before))
        dearness = norms.dearness(quote.cost, usage / self.months, timeline)
        features = [own[_STEPS] for own in dearness] + self._traits
        rate = leaving.rate(given, norms, features, norms.began_on(self.cycles.history))
        hazard = self._factors * rate * self._unseen * timeline.length[_STEPS] / MONTHLY
        prompted = moves.prompts(quote, timeline, norms.mean_bill)[_STEPS][..., :-1]
        looking = moves.look_chance(given, prompted) * self._may_look
        return np.where(self.is_last, 1.0, -np.expm1(-hazard)), looking

    def under(self, line_up: LineUp) -> Prospects:
        """A choice goes by the line-up of the cycle that has just ended."""
        today = self.today
        names = [*dict.fromkeys([*sorted(set(self.held)), *self._choices(today)])]
        targets = [target for closed, target in line_up.moves.items() if closed in names]
        names = [*dict.fromkeys([*names, *self._choices(line_up), *targets])]
        has_begun = np.pad(self.cycles.starts >= line_up.start, ((0, 0), (BEFORE, 0)))
        coming, before_each = has_begun[:, BEFORE:], has_begun[_STEPS][:, :-1]

        totals, own = [], []
        for name in names:
            after = line_up.plans[name]
            before = today.plans.get(name, after)
            totals.append(np.where(coming, self.cycles.totals(after), self.cycles.totals(before)))
            own.append(self._own(before, after, has_begun))
        picks = np.where(before_each, self._picks(line_up, names), self._picks(today, names))
        forced = [
            (names.index(closed), names.index(target), coming)
            for closed, target in line_up.moves.items()
            if closed in names
        ]
        to_leave, to_look = (np.array(chances) for chances in zip(*own, strict=True))
        first_picks = None
        if self.has_newcomers:
            new, old = (self._picks(each, names, is_new=True) for each in (line_up, today))
            like = [*map(names.index, self.held)], np.arange(len(self.held))
            first_picks = np.moveaxis(np.where(coming, new, old)[like[0], :, :, like[1]], 0, 2)
        chances = Chances(to_leave, to_look, picks, forced)
        return Prospects(names, Totals(*np.stack(totals, axis=1)), chances, coming, first_picks)

    def forget(self, but: Iterable[Plan] = ()) -> None:
        """Of other plans than these and today's, to bound the memory."""
        kept = {*self.today.plans.values(), *but}
        for pair in [pair for pair in self._appeals if not set(pair) <= kept]:
            del self._appeals[pair]
        self.cycles.forget(kept)
