"""Bayesian inverse reinforcement learning for customers on quota plans.

The names below are the public interface. Each is imported on first use, so that the command
line starts at once.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_irl import caches, errors

if TYPE_CHECKING:
    from bayes_irl.api.fit import Fit as Fit
    from bayes_irl.api.model import Model as Model
    from bayes_irl.api.model import fit as fit
    from bayes_irl.api.model import load as load
    from bayes_irl.api.noise_study import noise_study as noise_study
    from bayes_irl.api.policy import Policy as Policy
    from bayes_irl.api.read import read_usage as read_usage
    from bayes_irl.api.segments import find_segments as find_segments
    from bayes_irl.api.trials import read_trial as read_trial
    from bayes_irl.api.usage import PartitionedUsage as PartitionedUsage
    from bayes_irl.api.usage import Usage as Usage
    from bayes_irl.errors import DataWarning as DataWarning
    from bayes_irl.errors import FitWarning as FitWarning
    from bayes_irl.errors import InputError as InputError
    from bayes_irl.inference.graph.distribution import Consumption as Consumption
    from bayes_irl.inference.specification import L1 as L1
    from bayes_irl.inference.specification import L2 as L2
    from bayes_irl.policy.terms import Term as Term
    from bayes_irl.policy.utility import Reference as Reference
    from bayes_irl.policy.utility import Utility as Utility
    from bayes_irl.reading.read import read_plans as read_plans
    from bayes_irl.tariffs.plan import Plan as Plan
    from bayes_irl.tariffs.proposal import Proposal as Proposal
    from bayes_irl.tariffs.seasons import Season as Season

__version__ = "0.1.0"

_HOMES = {
    "Consumption": "inference.graph.distribution",
    "DataWarning": "errors",
    "Fit": "api.fit",
    "FitWarning": "errors",
    "InputError": "errors",
    "L1": "inference.specification",
    "L2": "inference.specification",
    "Model": "api.model",
    "PartitionedUsage": "api.usage",
    "Plan": "tariffs.plan",
    "Season": "tariffs.seasons",
    "Policy": "api.policy",
    "Proposal": "tariffs.proposal",
    "Reference": "policy.utility",
    "Term": "policy.terms",
    "Usage": "api.usage",
    "Utility": "policy.utility",
    "find_segments": "api.segments",
    "fit": "api.model",
    "load": "api.model",
    "noise_study": "api.noise_study",
    "read_plans": "reading.read",
    "read_trial": "api.trials",
    "read_usage": "api.read",
}
__all__ = list(_HOMES)

with suppress(errors.InputError):  # it is raised again on first use
    caches.provide()


def __getattr__(name: str) -> Any:
    if name != "plots" and name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES.get(name) != "errors":
        caches.provide()
    if name == "plots":
        return import_module(f"{__name__}.plots")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
