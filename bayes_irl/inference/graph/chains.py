"""NUTS on a function of standard normal numbers, with nutpie, for as long as convergence needs."""

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import arviz_versions
from bayes_irl.inference.graph.sampler import PointFunction, Run, draws_so_far, usual_step
from bayes_irl.inference.result import DRAWS, MAX_DIVERGENT, MAX_R_HAT, MIN_ESS, TUNE, Settings

_FEWEST, _MOST, _GROWTH = 800, 8000, 1.12  # draws of all chains, and from one look to the next
_GLANCE = 80  # draws of each chain at the first look, which only seeks what has gone wrong
_STUCK = 1.2  # an R-hat that shows it
_HOPELESS = 1.05  # an R-hat at which more than the usual draws are not worth the wait
# Acceptance rates. A run that diverges is repeated at a higher one.
_BRISK = 0.65  # the most efficient for a Gaussian of many numbers (Beskos and others 2013)
_USUAL, _WARY, _CAREFUL = 0.8, 0.9, 0.99
_WARM_UP, _LONG_WARM_UP = 40, 200
_DEEPEST = 8  # of NUTS's trees: in standardised coordinates, longer paths add nothing
# Lengths of a path, in sds. NUTS draws from all along it, and at π/2 the start is forgotten.
_LONG_ENOUGH, _TOO_SHORT = 2.2, 1.6
_FASTEST = 2.5  # times the groups' speed, for the population's numbers
_ADDED_ERROR = 0.5  # by their speed, as a share of the variance of a path's error in energy


class Target(NamedTuple):
    """A posterior that is close to a standard normal in `size` numbers."""

    evaluate: PointFunction  # the log density and its gradient
    size: int
    watched: Callable[[Floats], xr.Dataset]  # what must converge, from a row for each draw
    population: int = 0  # how many of the first numbers describe it, beside its members


class Sampled(NamedTuple):
    points: Floats
    statistics: xr.Dataset
    health: dict[str, Any]


class _Metric(NamedTuple):
    """Thousands of groups' numbers keep the step short. The population's few can then move several
    times as fast at little cost in acceptance, and it is they that mix slowly.

    nutpie takes no metric but the diagonal one that it adapts, which would undo such speeds. So
    the chains move in the cosine transform of the point, where every number looks alike.
    """

    speeds: Floats | None

    @classmethod
    def of(cls, target: Target, run: Run) -> "_Metric":
        if not (run.is_brief and target.population):
            return cls(None)
        # Each number's part in a path's error grows with the fourth power of its speed.
        fastest = min((1 + _ADDED_ERROR * target.size / target.population) ** 0.25, _FASTEST)
        return cls(np.where(np.arange(target.size) < target.population, fastest, 1.0))

    def points(self, moved: Floats) -> Floats:
        return moved if self.speeds is None else self.speeds * fft.dct(moved, norm="ortho")

    def evaluate(self, evaluate: PointFunction, moved: Floats) -> tuple[Any, ...]:
        log_density, gradient = evaluate(self.points(moved))
        if self.speeds is None:
            return log_density, gradient
        return log_density, fft.idct(self.speeds * gradient, norm="ortho")


def sample(target: Target, settings: Settings, rng: np.random.Generator, accept: float) -> Sampled:
    """First on the approximation's word, and again with more care if the chains belie it."""
    run = Run(float(settings.target_accept or accept), settings.tune or TUNE, _DEEPEST)
    if settings.tune is None:
        run = run._replace(tune=_LONG_WARM_UP, is_warm=True)
        if settings.target_accept is None and accept <= _USUAL:
            depth = math.ceil(math.log2(1 + _LONG_ENOUGH / usual_step(target.size)))
            rate = _BRISK if target.population else _USUAL
            run = Run(rate, _WARM_UP, min(depth, _DEEPEST), is_warm=True, is_brief=True)
    while True:
        metric = _Metric.of(target, run)
        evaluate = partial(metric.evaluate, target.evaluate)
        stages = draws_so_far(evaluate, target.size, _looks(settings), settings, run, rng)
        watched: list[Floats] = []
        with closing(stages):
            for moved, statistics in stages:
                points = metric.points(moved)
                by_chain = points.reshape(settings.chains, -1, target.size)
                new = by_chain[:, sum(own.shape[1] for own in watched) :]
                watched.append(_joined(target.watched(new.reshape(-1, target.size))))
                health = _health(np.hstack(watched), statistics, run)
                again = _instead(run, health, statistics, settings)
                if again or _is_enough(health, settings):
                    break
        if again is None:
            return Sampled(points, statistics, health)
        run = again


def _instead(
    run: Run, health: dict[str, Any], statistics: xr.Dataset, settings: Settings
) -> Run | None:
    """The run that should replace this one, if any."""
    planned = settings.chains * settings.draws if settings.draws else _FEWEST
    diverges = health["divergences"] >= MAX_DIVERGENT * max(health["draws"], planned)
    if run.is_brief:
        longest = float(statistics["step_size"].mean()) * (2**run.depth - 1)
        is_cut_short = run.depth < _DEEPEST and longest < _TOO_SHORT
        is_stuck = settings.draws is None and health["r_hat"] > _STUCK
        if diverges:
            return Run(_WARY, _LONG_WARM_UP, _DEEPEST, is_warm=True)
        if is_cut_short or is_stuck:
            return Run(_USUAL, _LONG_WARM_UP, _DEEPEST, is_warm=True)
    elif diverges and settings.target_accept is None and run.accept < _CAREFUL:
        return Run(_CAREFUL, settings.tune or TUNE, _DEEPEST)
    return None


def _joined(quantities: xr.Dataset) -> Floats:
    """Shaped (chains, draws, numbers)."""
    shape = quantities.sizes["chain"], quantities.sizes["draw"], -1
    return np.dstack([own.to_numpy().reshape(shape) for own in quantities.values()])


def _health(watched: Floats, statistics: xr.Dataset, run: Run) -> dict[str, Any]:
    checks = arviz_versions.chain_diagnostics(
        xr.Dataset({"all": (("chain", "draw", "k"), watched)})
    )
    values = {name: found["all"].to_numpy() for name, found in checks.items()}
    return {
        "r_hat": float(values["r_hat"].max()),
        "ess": float(np.minimum(values["ess_bulk"], values["ess_tail"]).min()),
        "divergences": int(statistics["diverging"].sum()),
        "draws": statistics["diverging"].size,
        "tune": run.tune,
        "target_accept": run.accept,
    }


def _is_enough(health: dict[str, Any], settings: Settings) -> bool:
    if health["draws"] < _FEWEST:
        return False
    if health["r_hat"] <= MAX_R_HAT and health["ess"] >= MIN_ESS:
        return bool(health["divergences"] < MAX_DIVERGENT * health["draws"])
    return health["draws"] >= DRAWS * settings.chains and not health["r_hat"] < _HOPELESS


def _looks(settings: Settings) -> list[int]:
    """The draws of each chain at which convergence is judged."""
    if settings.draws is not None:
        return [settings.draws]
    looks = [_GLANCE, max(math.ceil(_FEWEST / settings.chains), 100)]
    most = max(_MOST // settings.chains, DRAWS)
    while looks[-1] < most:
        looks.append(min(10 * math.ceil(_GROWTH * looks[-1] / 10), most))
    return looks
