"""NUTS on a function of white numbers, with nutpie, for as long as convergence needs."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from tqdm import tqdm

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import arviz_versions, internals
from bayes_irl.inference.result import DRAWS, MAX_DIVERGENT, MAX_R_HAT, MIN_ESS, TUNE, Settings
from bayes_irl.progress import bar_options

PointFunction = Callable[[Floats], tuple[Floats, ...]]

_STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept")
_FEWEST, _MOST, _GROWTH = 800, 8000, 1.2  # draws of all chains, and from one look to the next
_GLANCE = 80  # draws of each chain at the first look, which only seeks what has gone wrong
_STUCK = 1.2  # an R-hat that shows it
_HOPELESS = 1.05  # an R-hat at which more than the usual draws are not worth the wait
# Acceptance rates. A run that diverges is repeated at a higher one.
_USUAL, _WARY, _CAREFUL = 0.8, 0.9, 0.99
_WARM_UP, _LONG_WARM_UP = 40, 200
_DEEPEST = 10
# Lengths of a path, in sds. NUTS draws from all along it, and at π/2 the start is forgotten.
_LONG_ENOUGH, _TOO_SHORT = 2.7, 1.6


class Target(NamedTuple):
    """A posterior that is close to a standard normal in `size` numbers."""

    evaluate: PointFunction  # the log density and its gradient
    size: int
    watched: Callable[[Floats], xr.Dataset]  # what must converge, from a row for each draw
    depth: int = _DEEPEST  # of NUTS's trees, at most


class Run(NamedTuple):
    accept: float
    tune: int
    depth: int
    is_warm: bool = False  # whether it starts with the step and metric that suit a standard normal
    is_brief: bool = False  # whether its warm-up and paths are only as long as that needs


class Draws(NamedTuple):
    points: Floats  # a row for each draw, chain after chain
    statistics: xr.Dataset


class Sampled(NamedTuple):
    points: Floats
    statistics: xr.Dataset
    health: dict[str, Any]


def sample(target: Target, settings: Settings, rng: np.random.Generator, accept: float) -> Sampled:
    """First on the approximation's word, and again with more care if the chains belie it."""
    run = Run(float(settings.target_accept or accept), settings.tune or TUNE, target.depth)
    if settings.tune is None:
        run = run._replace(tune=_LONG_WARM_UP, is_warm=True)
        if settings.target_accept is None and accept <= _USUAL:
            depth = math.ceil(math.log2(1 + _LONG_ENOUGH / _usual_step(target.size)))
            run = run._replace(tune=_WARM_UP, depth=min(depth, target.depth), is_brief=True)
    while True:
        with closing(draws_so_far(target.evaluate, target.size, settings, run, rng)) as stages:
            for found in stages:
                health = _health(target.watched(found.points), found.statistics, run)
                again = _instead(run, health, found.statistics, target, settings)
                if again or _is_enough(health, settings):
                    break
        if again is None:
            return Sampled(*found, health)
        run = again


def _usual_step(size: int) -> float:
    """At which NUTS accepts about three quarters on a standard normal of this size."""
    return float(1.7 * size**-0.25)


def _instead(
    run: Run, health: dict[str, Any], statistics: xr.Dataset, target: Target, settings: Settings
) -> Run | None:
    """The run that should replace this one, if any."""
    planned = settings.chains * settings.draws if settings.draws else _FEWEST
    diverges = health["divergences"] >= MAX_DIVERGENT * max(health["draws"], planned)
    if run.is_brief:
        longest = float(statistics["step_size"].mean()) * (2**run.depth - 1)
        is_cut_short = run.depth < target.depth and longest < _TOO_SHORT
        is_stuck = settings.draws is None and health["r_hat"] > _STUCK
        if diverges or is_cut_short or is_stuck:
            return Run(_WARY if diverges else _USUAL, _LONG_WARM_UP, target.depth, is_warm=True)
    elif diverges and settings.target_accept is None and run.accept < _CAREFUL:
        return Run(_CAREFUL, settings.tune or TUNE, target.depth)
    return None


def _health(watched: xr.Dataset, statistics: xr.Dataset, run: Run) -> dict[str, Any]:
    shape = statistics["diverging"].shape
    joined = np.dstack([own.to_numpy().reshape(*shape, -1) for own in watched.values()])
    checks = arviz_versions.chain_diagnostics(xr.Dataset({"all": (("chain", "draw", "k"), joined)}))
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


class _Gate:
    """Keeps each chain's points, and holds a chain that has all that are wanted so far."""

    def __init__(self) -> None:
        self.points: dict[int, list[Floats]] = defaultdict(list)
        self.count = 0
        self._wanted = 0.0
        self._changed = threading.Condition()

    def record(self, key: int, point: Floats) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self.points[key]) < self._wanted)
            self.points[key].append(np.array(point))
            self.count += 1

    def allow(self, count: float) -> None:
        with self._changed:
            self._wanted = count
            self._changed.notify_all()


def draws_so_far(
    evaluate: PointFunction, size: int, settings: Settings, run: Run, rng: np.random.Generator
) -> Generator[Draws, None, None]:
    """All the draws up to each look. The chains wait meanwhile, so timing changes nothing."""

    def density(x: Floats) -> tuple[float, Floats]:
        logp, gradient = evaluate(x)
        return float(logp), gradient

    def start(seed: int) -> Floats:
        # nutpie's first metric is 1/|gradient|, which for a standard normal is right at ±1.
        point = np.random.default_rng(seed).uniform(-1, 1, size)
        return np.sign(point) if run.is_warm else point

    looks, gate = _looks(settings), _Gate()
    options: dict[str, Any] = {"initial_step": _usual_step(size)} if run.is_warm else {}
    if len(looks) > 1:  # a chain that waits must not keep another from starting
        options["cores"] = settings.chains
    sampler = nutpie.sample(
        internals.nutpie_model(density, start, size, gate.record),
        draws=looks[-1],
        tune=run.tune,
        chains=settings.chains,
        seed=int(rng.integers(2**63)),
        target_accept=run.accept,
        maxdepth=run.depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **options,
    )
    try:
        with tqdm(**bar_options("Sampling", settings.progress)) as bar:
            for count in looks:
                gate.allow(run.tune + count)
                bar.total = settings.chains * (run.tune + count)
                trace = _waited_for(sampler, gate, count, bar)
                keys = arviz_versions.group(trace, "posterior")["key"].to_numpy()[:, 0, 0]
                points = [point for key in keys for point in gate.points[int(key)][run.tune :]]
                statistics = arviz_versions.group(trace, "sample_stats")[list(_STATISTICS)]
                yield Draws(np.array(points), statistics.drop_attrs())
    finally:
        gate.allow(math.inf)
        sampler.cancel()


def _waited_for(sampler: Any, gate: _Gate, count: int, bar: tqdm) -> Any:
    """The trace, once it has `count` draws of each chain."""
    while True:
        try:
            return sampler.wait(timeout=0.05)
        except TimeoutError:
            bar.update(gate.count - bar.n)
        if gate.count == bar.total:
            trace = sampler.inspect()
            logp = arviz_versions.group(trace, "sample_stats")["logp"]
            if logp.sizes["draw"] == count and logp.notnull().all():
                return trace
