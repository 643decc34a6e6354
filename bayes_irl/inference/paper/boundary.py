"""Whether β is at its bound, where usage is exponential and NUTS needs short steps."""

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.mode import Mode
from bayes_irl.inference.paper.coordinates import BETA
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.paper.structure import Structure


def at_boundary(problem: Problem, mode: Mode) -> bool:
    """Whether β's bound is within two standard deviations of the mode."""
    return bool((mode.point - problem.prior.lower < 2 * mode.sd).any())


def mostly_exponential(structure: Structure, coefficients: Floats) -> bool:
    """Whether a quarter of the groups have β × (mean usage)² below 0.1."""
    total, days = structure.activity
    beta = coefficients[:, BETA] - structure.problem.family.least_beta
    return bool(np.mean((beta * total**2 < 0.1 * days**2)[days > 0]) >= 0.25)
