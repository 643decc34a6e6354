"""The ways in which a customer may respond to price."""

from typing import Any, NamedTuple

from bayes_irl.policy.real.cues import CUES, Cue


class Kind(NamedTuple):
    name: str
    foresight: float
    heeds: float
    cue: Cue | None = None


def cued(cue: Cue) -> Kind:
    return Kind(cue.NAME, 0.0, 1.0, cue)


def saved_kind(
    name: str, foresight: float, heeds: float, form: dict[str, Any] | None = None
) -> Kind:
    return cued(CUES[name](**form)) if form else Kind(name, foresight, heeds)


PLANNER = Kind("plans_ahead", 1.0, 1.0)
REACTOR = Kind("reacts", 0.0, 1.0)
HEEDLESS = Kind("ignores_price", 0.0, 0.0)
KINDS = (PLANNER, REACTOR, HEEDLESS)  # those that go by no cue
KIND_NAMES = (PLANNER.name, REACTOR.name, *CUES, HEEDLESS.name)
