"""What a model is, apart from any data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

from bayes_irl.errors import InputError, require_choice, require_number
from bayes_irl.policy.families import FLEXIBLE, PaperChoice, RealChoice, choice_of
from bayes_irl.policy.interface import PolicyFamily
from bayes_irl.policy.terms import Term, as_terms
from bayes_irl.policy.utility import Reference, Utility, coefficients_of
from bayes_irl.tariffs.traits import largest_quota
from bayes_irl.usage.daily import DailyStates

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")

FORMAT = 1
LEVELS = ("segment", "customer")


@dataclass(frozen=True)
class Penalty:
    lam: float
    center: Utility | Mapping[str, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lam", require_number("lam", self.lam, least=0))
        center = self.center
        if isinstance(center, Utility):  # its idle of 0 is a default, not a guess
            center = {k: v for k, v in coefficients_of(center).items() if k != "idle" or v}
        if not isinstance(center, Mapping | None):
            raise InputError("A penalty's center is a Utility, or coefficients by name.")
        checked = {k: require_number(f"The center of {k}", v) for k, v in (center or {}).items()}
        object.__setattr__(self, "center", checked)


class L2(Penalty):
    """The penalty lam·‖θ - θ⁽⁰⁾‖₂², a Gaussian prior. `center` is in the user's units."""


class L1(Penalty):
    """The penalty lam·‖θ - θ⁽⁰⁾‖₁, a Laplace prior. `center` is in the user's units."""


@dataclass(frozen=True, kw_only=True)
class Specification:
    reference: Reference | str | None = None
    penalty: L1 | L2 | None = None
    priors: Mapping[str, Any] = field(default_factory=dict, hash=False)
    terms: Sequence[str | Term] = ()
    without: Sequence[str] = ()
    by: str | Sequence[str] | None = None
    vary: Sequence[str] | None = None
    predictors: Sequence[str] = ()
    foresight: float | str = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "foresight", _foresight(self.foresight))
        if not isinstance(self.penalty, L1 | L2 | None):
            raise InputError("The penalty must be L2(lam), L1(lam) or None.")
        if not isinstance(self.priors, Mapping | None):
            raise InputError('Give priors by name, as in {"eta": (mean, sd)}.')
        object.__setattr__(self, "terms", as_terms(self.terms or ()))
        object.__setattr__(self, "without", _names("without", self.without))
        for name in self.without:
            require_choice("A term to leave out", name, ("gamma", "eta", "kappa"))
        self.choice.require_suitable(self.penalty is not None)
        priors = {name: _normal(name, prior) for name, prior in (self.priors or {}).items()}
        object.__setattr__(self, "priors", priors)
        for name in (*priors, *self.center):
            if name in priors or name not in self.without:
                require_choice("A coefficient given a prior or center", name, self.names)
        self._check_hierarchy()

    def _check_hierarchy(self) -> None:
        given = _names("by", () if self.by is None else self.by)
        for level in given:
            require_choice("`by`", level, LEVELS)
        levels = tuple(level for level in LEVELS if level in given)
        object.__setattr__(self, "by", levels if len(levels) > 1 else next(iter(levels), None))
        object.__setattr__(self, "predictors", _names("predictors", self.predictors))
        if self.vary is not None:
            object.__setattr__(self, "vary", _names("vary", self.vary))
            if not levels or not self.vary:
                raise InputError('`vary` needs at least one name, and by="segment" or "customer".')
            for name in self.vary:
                require_choice("What varies", name, dict.fromkeys(["scale", *self.names]))
        if self.predictors and "customer" not in levels:
            raise InputError('Predictors describe customers, so they need by="customer".')
        if levels and isinstance(self.penalty, L1):
            raise InputError("The L1 penalty is for pooled models. With `by`, use L2 or priors.")

    @property
    def choice(self) -> PaperChoice | RealChoice:
        return choice_of(self.reference, as_terms(self.terms), self.without, self.foresight)

    @property
    def spliced(self) -> Reference | None:
        """The paper's reference, if the model has it."""
        return self.reference if isinstance(self.reference, Reference) else None

    @property
    def pooled(self) -> Self:
        return replace(self, by=None, vary=None, predictors=())

    @property
    def levels(self) -> tuple[str, ...]:
        return _names("by", self.by or ())

    @property
    def all_terms(self) -> tuple[Term, ...]:
        return self.choice.terms

    @property
    def names(self) -> list[str]:
        return self.choice.parameters

    @property
    def center(self) -> Mapping[str, float]:
        center = self.penalty and self.penalty.center
        return center if isinstance(center, Mapping) else {}

    def for_usage(self, usage: DailyStates) -> Self:
        """With the terms that throttled plans and packs need, if the data have any."""
        return replace(self, terms=[*self.terms, *self.choice.needed_for(usage.used_plans)])

    def family(self, usage: DailyStates) -> PolicyFamily:
        # Rollover can take the quota left past every plan's quota.
        cap = max(largest_quota(usage.used_plans), usage.census.largest_left)
        return self.choice.family(cap)

    def to_dict(self) -> dict[str, Any]:
        """The form that a TOML file and a saved fit hold."""
        written: dict[str, Any] = {
            "format": FORMAT,
            "reference": asdict(self.spliced) if self.spliced else self.reference or "flat",
            "terms": [{k: v for k, v in asdict(t).items() if v} for t in as_terms(self.terms)],
            "without": list(self.without),
            "by": list(self.levels),
            "vary": list(self.vary or ()),
            "predictors": list(self.predictors),
            "foresight": self.foresight,
            "priors": {name: {"mean": m, "sd": sd} for name, (m, sd) in self.priors.items()},
        }
        if self.penalty:
            written["penalty"] = {"kind": type(self.penalty).__name__, **asdict(self.penalty)}
        return {key: value for key, value in written.items() if value}

    @classmethod
    def from_dict(cls, written: Mapping[str, Any]) -> Self:
        given = dict(written)
        if (version := given.pop("format", FORMAT)) != FORMAT:
            raise InputError(
                f"The model has format {version!r}, and this version of bayes_irl reads format "
                f"{FORMAT}. Upgrade bayes_irl."
            )
        if given.get("reference", "flat") == "flat":
            given["reference"] = None
        elif given["reference"] != FLEXIBLE:
            given["reference"] = _construct(Reference, given["reference"], "The reference")
        if isinstance(given.get("penalty"), Mapping):
            penalty = dict(given["penalty"])
            kind = penalty.pop("kind", None)
            require_choice("The penalty's kind", kind, ("L2", "L1"))
            given["penalty"] = _construct(L2 if kind == "L2" else L1, penalty, "The penalty")
        if isinstance(given.get("terms"), list):
            given["terms"] = [
                term if isinstance(term, str) else _construct(Term, term, "A term")
                for term in given["terms"]
            ]
        return _construct(cls, given, "A model")


def _construct(kind: type[T], given: object, what: str) -> T:
    """A dataclass from a table of its fields. `what` names it in errors."""
    keys = [field.name for field in fields(kind)]
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table of {', '.join(keys)}; got {given!r}.")
    if unknown := [key for key in given if key not in keys]:
        raise InputError(f"{what} has no setting {unknown[0]!r}. It takes {', '.join(keys)}.")
    try:
        return kind(**given)
    except TypeError as error:
        raise InputError(f"{what} is incomplete: {str(error).partition('() ')[2]}.") from None


def _foresight(given: object) -> float | str:
    if isinstance(given, str) and given == "fit":
        return given
    if isinstance(given, str) or not 0 <= (weight := require_number("foresight", given)) <= 1:
        raise InputError(f'foresight must be a number from 0 to 1, or "fit"; got {given!r}.')
    return weight


def _names(what: str, given: object) -> tuple[str, ...]:
    listed = [given] if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise InputError(f"`{what}` must be a list of names, not {given!r}.")
    return tuple(dict.fromkeys(listed))


def _normal(name: str, prior: object) -> tuple[float, float]:
    if isinstance(prior, Mapping) and set(prior) == {"mean", "sd"}:
        prior = prior["mean"], prior["sd"]
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise InputError(f"The prior of {name} must be a mean and an sd; got {prior!r}.")
    mean, sd = (require_number(f"The prior of {name}", value) for value in prior)
    if sd <= 0:
        raise InputError(f"The prior sd of {name} must be positive.")
    return mean, sd
