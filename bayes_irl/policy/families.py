"""Which family a model's settings name, and which terms and parameters it then has."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from bayes_irl.errors import InputError
from bayes_irl.policy.foresight.planner import with_foresight
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.policy.paper import PaperFamily
from bayes_irl.policy.real import coefficients as real
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.terms import FORESIGHT, IDLE, PAPER, Term, lacking
from bayes_irl.policy.utility import Reference
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import has_hard_cap

FLEXIBLE = "flexible"  # the reference of the `real` preset


class PaperChoice(NamedTuple):
    reference: Reference | None
    extra: tuple[Term, ...]
    without: Sequence[str]
    foresight: float | str

    @property
    def name(self) -> Literal["paper"]:
        return "paper"

    @property
    def terms(self) -> tuple[Term, ...]:
        standard = (*PAPER, IDLE) if self.reference is None else PAPER
        terms = (*(term for term in standard if term.name not in self.without), *self.extra)
        return (*terms, FORESIGHT) if self.foresight == "fit" else terms

    @property
    def parameters(self) -> list[str]:
        return [term.name for term in self.terms]

    def require_suitable(self, has_penalty: bool) -> None:
        self.family(None)  # which refuses what a planner cannot have

    def needed_for(self, plans: Sequence[Plan]) -> list[str | Term]:
        return [*lacking(self.terms, plans)]

    def family(self, quota_cap: float | None) -> PaperFamily:
        family = PaperFamily(self.terms, self.reference, quota_cap)
        return with_foresight(family, None if isinstance(self.foresight, str) else self.foresight)


class RealChoice(NamedTuple):
    extra: tuple[Term, ...]
    without: Sequence[str]

    @property
    def name(self) -> Literal["real"]:
        return "real"

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*real.CALENDAR, *self.extra)

    @property
    def parameters(self) -> list[str]:
        eta = [] if "eta" in self.without else ["eta"]
        return [*real.CORE, *(term.name for term in self.terms), *eta]

    def require_suitable(self, has_penalty: bool) -> None:
        real.require_suitable(self.extra)
        if has_penalty:
            raise InputError("The paper's penalties are for its own terms. Give priors instead.")

    def needed_for(self, plans: Sequence[Plan]) -> list[str | Term]:
        needs_cap = any(map(has_hard_cap, plans)) and real.CAP not in self.extra
        return [*lacking(self.terms, plans), *[real.CAP] * needs_cap]

    def family(self, quota_cap: float | None) -> PolicyFamily:
        return RealFamily(self.terms)


def choice_of(
    reference: object, extra: tuple[Term, ...], without: Sequence[str], foresight: float | str
) -> PaperChoice | RealChoice:
    if isinstance(reference, Reference | None):
        return PaperChoice(reference, extra, without, foresight)
    if isinstance(reference, str) and reference == FLEXIBLE:
        return RealChoice(extra, without)
    raise InputError(f'The reference must be a Reference, "{FLEXIBLE}", or None for the flat one.')
