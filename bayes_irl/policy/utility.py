"""The coefficients of a utility, and of the paper's reference policy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from bayes_irl.errors import InputError, require_number
from bayes_irl.policy.terms import STANDARD


@dataclass(frozen=True)
class Utility:
    """The coefficients of r = μa - βa²/2 + γad - ηp(a - q)₊ + (κq + idle)·1[a = 0].

    `extra` holds those of any further terms, by name.
    """

    mu: float
    beta: float
    gamma: float = 0.0
    eta: float = 0.0
    kappa: float = 0.0
    idle: float = 0.0
    extra: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name in STANDARD:
            object.__setattr__(self, name, require_number(name, getattr(self, name)))
        if not isinstance(self.extra, Mapping) or set(self.extra) & set(STANDARD):
            raise InputError("`extra` must map the names of extra terms to their coefficients.")
        extra = {name: require_number(name, value) for name, value in self.extra.items()}
        object.__setattr__(self, "extra", extra)


def utility_from(coefficients: Mapping[str, float]) -> Utility:
    standard = {name: coefficients.get(name, 0.0) for name in STANDARD}
    extra = {name: value for name, value in coefficients.items() if name not in STANDARD}
    return Utility(**standard, extra=extra)


def coefficients_of(utility: Utility) -> dict[str, float]:
    return {**{name: getattr(utility, name) for name in STANDARD}, **utility.extra}


@dataclass(frozen=True)
class Reference:
    """The paper's reference policy: idle with probability `nu`, else a spliced Gaussian."""

    mu: float
    beta: float
    gamma: float
    eta: float
    nu: float

    def __post_init__(self) -> None:
        for own in fields(self):
            value = require_number(f"The reference's {own.name}", getattr(self, own.name))
            object.__setattr__(self, own.name, value)
        if self.beta <= 0 or not 0 < self.nu < 1:
            raise InputError("A reference needs beta > 0, and nu strictly between 0 and 1.")
