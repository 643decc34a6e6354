"""What each family's parameters mean, in a sentence."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bayes_irl.policy.real.coefficients import WEEKDAYS
from bayes_irl.policy.terms import Term

_MEANINGS = {
    "mu": "Appetite: the worth of the day's first {unit}.",
    "beta": "Satiation: how fast further units lose their worth, per {unit}².",
    "gamma": "Added worth per {unit} for each day left. If positive, usage is higher early in the "
    "cycle.",
    "eta": "Price sensitivity: the worth of one unit of money.",
    "kappa": "Pull towards an idle day, per {unit} of quota left.",
    "idle": "Base weight of an idle day, as a logarithm.",
    "habit": "Added worth per {unit} for each {unit} of recent daily usage.",
    "weekend": "Added worth per {unit} on Saturdays and Sundays.",
    "pace": "Worth lost per {unit} as the quota threatens to run out.",
    "throttle": "Worth lost on each slow {unit} past the quota.",
    "throttle_cost": "The same in money: the price per {unit} that would be disliked as much.",
    "pack": "Readiness to buy a pack, apart from its cost and today's use of it.",
    "pack_need": "Added readiness to buy a pack as the quota runs out.",
    "pack_days": "Added readiness to buy a pack, by the logarithm of the days left.",
    "foresight": "The weight given to the rest of the cycle: 0 for none, 1 for planning it all.",
    "foresight_log_odds": "The same, on the scale on which it is fitted.",
    "scale": "Size: roughly the usage on an active day with quota to spare.",
}
_REAL_MEANINGS = {
    "scale": "Size: the usage of a middling active day, if it were free.",
    "variation": "How far log usage strays from its prediction in a day.",
    "idle": "The log odds of an idle day.",
    "sensitivity": "At a price p, usage is 1 / (1 + sensitivity × p) of what it would be if free.",
    "skew": "Below 0, light days stray further than heavy ones.",
    "tails": "How common spikes and lulls are; 0 is log-normal.",
    "bound": "Past 1/bound² times the usual day, spikes quickly become rarer.",
    "fast_gain": "The share of a surprise that carries over to the next days.",
    "fast_decay": "The share of that which is left a day later.",
    "slow_gain": "The share of a surprise that lasts for months.",
    "slow_decay": "The share of that which is left a day later.",
    "spread_gain": "How far a large surprise widens the next days' variation.",
    "spread_decay": "The share of that which is left a day later.",
    "spread_level": "Below 0, usage varies more in a lull.",
    "idle_fast": "What an unexpected idle day adds to the next days' log odds of one.",
    "idle_slow": "What it adds to those of the next weeks.",
    "idle_level": "Below 0, a lull makes idle days likelier.",
    "idle_price": "From 0, if no price brings about an idle day, to 1 if it is a free choice.",
    **{day: f"Log usage on a {day.capitalize()}, against the week's mean." for day in WEEKDAYS},
    "trend": "The change in log usage over a month's cycle, apart from any price.",
    "throttle": "Past the quota, slow usage is 1 / (1 + exp(throttle)) of what it would be.",
    "cap": "The higher this is, the more customers stop short of a hard cap, rather than hit it.",
    "plans_ahead": "The share of customers who pace their quota.",
    "reacts": "The share who react only once they are over it.",
    "goes_by_last_bill": "The share who hold back all through a cycle after a bill with overage.",
    "goes_by_alerts": "The share who hold back once they are told that most of the quota is used.",
    "paces_by_rule": "The share who hold back when they are ahead of an even pace.",
    "ignores_price": "The share who ignore the price.",
    "elasticity": "The % change in usage that is paid for, for each 1% on all unit prices.",
}


class Glossary(NamedTuple):
    meanings: Mapping[str, str]
    slots: Mapping[str, str]  # what a term adds to, where its `on` does not say
    preamble: str = ""
    main: tuple[str, ...] = ()  # the parameters worth a plot, if not all are

    def meaning(self, name: str, terms: Iterable[Term], unit: str | None) -> str:
        """Empty for what is neither one of the family's parameters nor one of these terms."""
        unit = (unit or "unit").removesuffix("s")
        if name in self.meanings:
            return self.meanings[name].replace("{unit}", unit)
        term = {term.name: term for term in terms}.get(name)
        if term is None:
            return ""
        if term.on != "tail":
            return (
                f"Added to the {self.slots.get(term.on, term.on)} for each unit of “{term.column}”."
            )
        multiples = {"1": "", "usual_usage": " times a usual day"}
        multiple = multiples.get(str(term.column), f" × “{term.column}”")
        return (
            f"Added worth per {unit} beyond {term.knot:g}{multiple}. If positive, heavy days are "
            "commoner."
        )


PAPER_GLOSSARY = Glossary(
    _MEANINGS,
    slots={},
    preamble="Worth is measured in log odds: a choice worth 1 more is made 2.7 times as often.",
)
REAL_GLOSSARY = Glossary(
    _MEANINGS | _REAL_MEANINGS,
    slots={"slope": "log usage", "curvature": "log variation", "kink": "sensitivity"},
    main=("scale", "variation", "idle", "sensitivity"),
)
