"""Who or what is at fault when the algebra of a fit fails."""

import numpy as np

from bayes_irl.errors import listed
from bayes_irl.inference.paper.priors import starting_points
from bayes_irl.inference.paper.problem import Problem

_HEAVY = 0.5  # share of all the information on a term


def explain(problem: Problem) -> str:
    """From each customer's information at the first guess, which takes no algebra that can fail."""
    start = starting_points(problem.family, problem.scales)[0]
    with np.errstate(all="ignore"):
        information = problem.likelihood.derivatives(
            start, problem.usage.customer_bounds
        ).information
        own = np.diagonal(information, axis1=1, axis2=2)
        shares = own / np.nansum(own, axis=0)
    at_fault = ~np.isfinite(own)
    if not at_fault.any():
        at_fault = shares >= min(_HEAVY, np.nanmax(shares))
    customers = [*map(repr, problem.usage.customers.index[at_fault.any(axis=1)])]
    terms = np.array(problem.family.names)[at_fault.any(axis=0)].tolist()
    return (
        f"No fit can be made: the terms {listed(terms)} are too ill-determined, and rest most on "
        f"the usage of {listed(customers)}. Check those customers' records and the terms' "
        "columns, give the terms priors, or leave them out."
    )
