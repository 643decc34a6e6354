"""Whether customers also seem to respond to quotas that they do not have.

A real price lowers usage past the real quota. Drift that the model lacks lowers it past any
point. This is the score test for a second, made-up price step on the way to the quota.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_irl.inference.likelihood import Likelihood
from bayes_irl.inference.problem import Problem
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.terms import Term, finite_price

SHARES = (0.25, 0.5, 0.75)  # of the quota


def false_responses(
    problem: Problem, coefficients: Floats, absorb: Callable[[Floats], float]
) -> list[dict[str, float]]:
    """The apparent η at each share of the quota, with its sd.

    `coefficients` are by customer. `absorb` takes the information that the step shares with each
    customer's coefficients, and returns how much of the step's own they could take over.
    """
    usage, base = problem.usage, problem.likelihood
    quota = np.array([plan.quota for plan in usage.plans])[usage._days["plan"].cat.codes]
    price = finite_price({"price": usage._days["price"].to_numpy()})
    family = replace(base.family, terms=(*base.family.terms, Term("placebo")))
    point, found = np.pad(coefficients, [(0, 0), (0, 1)]), []
    for share in SHARES:
        past = np.isfinite(quota) & (base.quota < (1 - share) * quota)
        extended = Likelihood(
            family, np.vstack([base.features, -price * past]), base.offset, base.quota, base.usage
        )
        _, score, information = extended.derivatives(point, usage._customer_bounds)
        own = information[:, -1, -1].sum()
        left = own - absorb(information[:, -1, :-1])
        if left > 1e-6 * own > 0:
            found.append(
                {"share": share, "eta": float(score[:, -1].sum() / left), "sd": float(left**-0.5)}
            )
    return found
