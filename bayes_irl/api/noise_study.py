"""`noise_study`: the paper's experiment, for its own parameters, a policy or a fit."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayes_irl.api.fit import Fit, result_of
from bayes_irl.api.model import Model
from bayes_irl.api.policy import PAPER_PLAN, PAPER_POLICY, Policy, known_policy
from bayes_irl.diagnostics.noise_study import Experiment, Scatter
from bayes_irl.errors import InputError
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.policy.known import with_changes
from bayes_irl.seeds import Seed, generator
from bayes_irl.tariffs.plan import Plan, as_plans

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class NoiseStudy(Scatter):
    __doc__ = Scatter.__doc__

    def plot(self, figure: "Figure | None" = None) -> NDArray[np.object_]:
        """Histograms of the estimates; returns their axes."""
        from bayes_irl.report import noise

        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure()
        return noise.grid(self, figure)


def noise_study(
    source: Policy | Fit[Model] | None = None,
    plans: Plan | Iterable[Plan] | None = None,
    *,
    cycles: Iterable[int] = (10, 100, 1000),
    repeats: int = 100,
    seed: Seed = None,
    progress: bool = True,
) -> NoiseStudy:
    """Simulate identical customers again and again, and estimate one policy for all each time.

    The truth is `source`: a policy, a fit's typical customer, or by default the paper's
    parameters. The plans default to the fit's, or the paper's. The estimate is by maximum
    likelihood, or under `real` the mode with its weak priors.
    """
    columns = {}
    offered = plans or PAPER_PLAN
    if isinstance(source, Fit):
        usage, policy = result_of(source).usage, source.policy()
        offered = plans or usage.used_plans
        spec = replace(result_of(source).model.pooled, penalty=None, priors={})
        covariates = usage.covariates(known_policy(policy).family.columns)
        columns = {name: usage.days[name].to_numpy() for name in covariates}
    elif isinstance(source, Policy | None):
        policy = source or PAPER_POLICY
        terms = [t for t in known_policy(policy).family.terms if t.name in policy.utility.extra]
        spec = Specification(reference=policy.reference, terms=terms)
    else:
        raise InputError(
            "The noise study takes a Policy, a Fit, or nothing for the paper's policy."
        )
    spec = replace(spec, foresight=policy.foresight)
    family, coefficients = known_policy(policy)
    # Setting η to itself gives one who ignores the price a sensitivity of 0, as it is estimated.
    family, changed = with_changes(family, coefficients, {"eta": coefficients["eta"]})
    truth = KnownPolicy(family, {name: float(value) for name, value in changed.items()})
    experiment = Experiment(truth, spec, as_plans(offered), columns)
    return NoiseStudy(**vars(experiment.run(cycles, repeats, generator(seed), progress)))
