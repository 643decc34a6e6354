"""Draws from short exact chains that start at the approximation, where those are affordable.

No Gaussian has the long tail of a spread that may be zero, or the cliff beside a customer's
memory. The customers and the population step in turn, and each customer's step is accepted on its
own. So steps stay long however many there are, where NUTS must suit the most awkward of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from bayes_irl.arrays import Floats
from bayes_irl.inference.real import accuracy
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.density import Density, drawn
from bayes_irl.inference.real.draws import Individuals, Population, stacked
from bayes_irl.inference.result import DRAWS, Settings
from bayes_irl.inference.walkers import WARM_UP, Walkers
from bayes_irl.progress import bar_options
from bayes_irl.threads import in_threads

_CHAINS = 2
_FEWEST, _STRETCH = 1000, 200  # steps of all the chains; a sweep has two
_MOST_FOR_A_DRAW = 5
_WORTHWHILE = 2000  # steps that the budget must cover; with fewer, the Gaussian is as close
_BUDGET = 3e8  # steps × their cost in days: one to three minutes on two cores
_MOST_BUDGETS = 5  # for a user who asks for more draws than usual
_ENOUGH = 0.17  # an error, in posterior sds
_BATCHES = 4  # of each chain, whose means give that error
_FOLLOWING_SPEED = 0.5  # of the dates and other effects, whose number would shorten every step


class Refined(NamedTuple):
    population: Population
    individuals: Individuals
    diagnostics: dict[str, Any]


def is_affordable(fitted: Approximation, settings: Settings) -> bool:
    """Not if nothing varies between customers, as the Gaussian is then good as it is."""
    if not fitted.problem.layout.varying:
        return False
    density = Density(fitted)
    if _affordable_steps(density, settings) < _WORTHWHILE:
        return False
    log_density, _ = density(np.zeros(density.size))
    return bool(log_density > -np.inf)


def _affordable_steps(density: Density, settings: Settings) -> int:
    budgets = np.clip((settings.draws or DRAWS) / DRAWS, 1, _MOST_BUDGETS)
    return int(budgets * _BUDGET / density.cost)


def refined(fitted: Approximation, settings: Settings, rng: np.random.Generator) -> Refined:
    """The chains go on until their error is small or the budget is spent.

    The draws are evenly spaced steps, which repeat if there are too few.
    """
    density, count = Density(fitted), settings.draws or DRAWS
    most = max(_FEWEST, min(_MOST_FOR_A_DRAW * count, _affordable_steps(density, settings)))
    most -= most % _STRETCH
    fewest = min(max(_FEWEST, count), most)
    chains = [_Chain(density, own) for own in rng.spawn(_CHAINS)]
    with tqdm(total=most, **bar_options("Refining", settings.progress)) as bar:
        for steps in range(_STRETCH, most + 1, _STRETCH):
            in_threads(lambda chain: chain.go_on(_STRETCH // _CHAINS // 2), chains)
            bar.update(_STRETCH)
            if steps < fewest:
                continue
            errors = _errors(density, np.array([chain.points for chain in chains]))
            if errors.max() < _ENOUGH:
                break
    points = np.vstack([chain.points for chain in chains])
    individuals = [one for chain in chains for one in chain.individuals]
    kept = np.arange(count) * steps // count
    diagnostics = accuracy.diagnostics(fitted.problem.layout, errors) | {"exact_steps": steps}
    return Refined(
        density.populations(points[kept]), stacked(individuals[k] for k in kept), diagnostics
    )


def _errors(density: Density, points: Floats) -> Floats:
    """Twice the standard errors of what is reported, in sds, from points by chain and step."""
    root = accuracy.reported(density.fitted.problem.layout, density.fitted.root.T)
    values = points[..., : len(root)] @ root
    batches = values.reshape(_CHAINS * _BATCHES, -1, values.shape[-1])
    standard_error = batches.mean(axis=1).std(axis=0, ddof=1) / math.sqrt(len(batches))
    with np.errstate(all="ignore"):  # chains that never moved are off by a whole sd or so
        return np.nan_to_num(2 * standard_error / values.std(axis=(0, 1)), nan=1.0)


class _Chain:
    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        layout, white = density.fitted.problem.layout, density.white(np.zeros(density.size))
        speed, leading = np.ones(density.shared), len(layout.leading) + len(layout.varying)
        speed[leading : len(density.fitted.root)] = _FOLLOWING_SPEED
        self._population = Walkers(1, speed, rng)
        self._customers = Walkers(len(white), np.ones(white.shape[1]), rng)
        self._density, self._rng = density, rng
        self._terms = density.customers(self._point, white)
        self.points: list[Floats] = []  # the population's white numbers, after each step
        self.individuals: list[Individuals] = []

    @property
    def _point(self) -> Floats:
        return np.asarray(self._population.position[0])

    def go_on(self, sweeps: int) -> None:
        for _ in range(0 if self.points else WARM_UP):
            self._move_customers()
            self._move_population()
        for _ in range(sweeps):
            for move in (self._move_customers, self._move_population):
                move()
                own, kind = drawn(self._terms, self._rng)
                self.points.append(self._point)
                self.individuals.append(Individuals(own.astype(np.float32), kind.astype(np.int8)))

    def _move_customers(self) -> None:
        proposal = self._customers.proposal(self._terms.by_white)
        there = self._density.customers(self._point, proposal.position)
        moves = self._customers.take(proposal, there.value - self._terms.value, there.by_white)
        for field, new in zip(self._terms, there, strict=True):
            field[moves] = new[moves]

    def _move_population(self) -> None:
        here = self._density.total(self._point, self._terms)
        proposal = self._population.proposal(here.by_population)
        terms = self._density.customers(proposal.position[0], self._customers.position)
        there = self._density.total(proposal.position[0], terms)
        gain = there.log_density - here.log_density
        if self._population.take(proposal, gain, there.by_population).all():
            self._terms = terms
