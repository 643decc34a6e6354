"""`Policy`, and the one of the paper's experiments."""

from bayes_irl.plans import Plan
from bayes_irl.policy.daily import DailyPolicy, Utility
from bayes_irl.policy.family import Reference
from bayes_irl.questions import PlanQuestions


class Policy(DailyPolicy, PlanQuestions):
    __doc__ = DailyPolicy.__doc__


# The paper sets its reference equal to its utility.
PAPER_POLICY = Policy(
    Utility(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, kappa=0.0007),
    Reference(mu=0.018, beta=0.00125, gamma=0.0005, eta=0.1666, nu=0.05),
)
PAPER_PLAN = Plan("basic", fee=20, quota=600, price=0.55)
