"""Who holds which plan in each cycle, given the chances of moving and of leaving."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask


class Chances(NamedTuple):
    """Plans come first, then (draws, customers), and last the steps.

    Step 0 follows the last cycle on record, and step k the kth of the future.
    """

    leaving: Floats  # by plan, with one more step than there are cycles
    looking: Floats  # by plan
    picking: Floats  # by the plan that is held, and then by the one that is picked
    forced: list[tuple[int, int, Mask]]  # from a plan to another, by customer and step

    def as_they_fall(self, to_leave: Floats, to_look: Floats, tastes: Floats) -> "Chances":
        """Each is 0 or 1, by two sets of uniform numbers and a Gumbel number for each plan."""
        with np.errstate(divide="ignore"):
            best = (np.log(self.picking) + tastes).argmax(axis=1)
        picking = best[:, None] == np.arange(len(best))[:, None, None, None]
        return Chances(
            1.0 * (to_leave < self.leaving), to_look < self.looking, picking, self.forced
        )


class Course(NamedTuple):
    """Expected numbers of customers, by plan and then by (draws, customers, cycles)."""

    holding: Floats  # as each cycle opens
    leaving: Floats  # at each step
    moving: Floats  # into each cycle; by the plan that is left, and then by the one that is taken


def run(chances: Chances, holding: Floats, joining: Floats | None = None) -> Course:
    """From those `holding` each plan at the end of the record, with any `joining` in each cycle."""
    plans, *_, cycles = chances.looking.shape
    course = Course(
        *(np.zeros(own.shape) for own in (chances.looking, chances.leaving, chances.picking))
    )
    own = np.arange(plans)
    for step in range(cycles):
        course.leaving[..., step] = holding * chances.leaving[..., step]
        staying = holding - course.leaving[..., step]
        looking = staying * chances.looking[..., step]
        flows = looking[:, None] * chances.picking[..., step]
        flows[own, own] += staying - looking
        for closed, target, is_due in chances.forced:
            moved = flows[:, closed] * is_due[:, step]
            flows[:, closed] -= moved
            flows[:, target] += moved
        holding = flows.sum(axis=0) + (0.0 if joining is None else joining[..., step])
        flows[own, own] = 0.0
        course.holding[..., step], course.moving[..., step] = holding, flows
    course.leaving[..., -1] = holding * chances.leaving[..., -1]
    return course
