"""nutpie's chains, warmed up and then run a stretch at a time, so that they can be judged."""

import threading
import timeit
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from tqdm import tqdm

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import arviz_versions, internals
from bayes_irl.inference.result import Settings
from bayes_irl.progress import bar_options
from bayes_irl.threads import cores

PointFunction = Callable[[Floats], tuple[Floats, ...]]

_STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept")
_MOST_HASTE = 2.5
_HASTE_COST = 0.5  # what haste may add to the variance of a path's error in energy, as a share
_SCALE_DRAWS = 100  # at most, of each chain's warm-up
_QUICK_GRADIENT = 45e-6  # seconds, below which threads lose more over Python's lock than they gain


class Run(NamedTuple):
    accept: float
    tune: int
    depth: int
    is_warm: bool = False  # whether it starts with the step and metric that suit a standard normal
    is_brief: bool = False  # whether its warm-up and paths are only as long as that needs
    hastened: int = 0  # how many of the first numbers move faster than the rest


class Draws(NamedTuple):
    points: Floats  # a row for each draw, chain after chain
    statistics: xr.Dataset


class _Stretch(NamedTuple):
    """Of one chain."""

    points: Floats
    statistics: xr.Dataset

    @property
    def step(self) -> float:
        """That on which the warm-up settled."""
        return float(self.statistics["step_size_bar"][0, -1])


def usual_step(size: int) -> float:
    """At which NUTS accepts about three quarters on a standard normal of this size."""
    return float(1.7 * size**-0.25)


def draws_so_far(
    evaluate: PointFunction,
    size: int,
    looks: Sequence[int],
    settings: Settings,
    run: Run,
    rng: np.random.Generator,
) -> Generator[Draws, None, None]:
    """All the draws up to each look. Each stretch of each chain has a seed of its own."""
    chains = range(settings.chains)
    with tqdm(**bar_options("Sampling", settings.progress)) as bar:
        bar.total = settings.chains * (run.tune + looks[0])
        sampler = _Sampler(evaluate, size, run, bar)
        latest = sampler.side_by_side(sampler.warm_up, [() for _ in chains], rng)
        steps = [stretch.step for stretch in latest]
        scales = _scales(evaluate, latest) * _haste(run.hastened, size)
        points, statistics = np.zeros((settings.chains, 0, size)), []
        for count in looks:
            bar.total = settings.chains * (run.tune + count)
            more = count - points.shape[1]
            tasks = [(latest[k].points[-1], steps[k], scales, more) for k in chains]
            latest = sampler.side_by_side(sampler.go_on, tasks, rng)
            points = np.concatenate([points, [stretch.points for stretch in latest]], axis=1)
            own = [stretch.statistics[list(_STATISTICS)] for stretch in latest]
            statistics.append(xr.concat(own, "chain"))
            joined = xr.concat(statistics, "draw").drop_attrs()
            labelled = joined.assign_coords(chain=list(chains), draw=np.arange(count))
            yield Draws(points.reshape(-1, size), labelled)


def _scales(evaluate: PointFunction, warm_ups: list[_Stretch]) -> Floats:
    """nutpie's metric, √(sd of a number ÷ sd of its gradient), but from all the chains at once."""
    kept = min(_SCALE_DRAWS, (len(warm_ups[0].points) + 1) // 2)
    points = np.vstack([stretch.points[-kept:] for stretch in warm_ups])
    gradients = np.array([evaluate(point)[1] for point in points])
    with np.errstate(all="ignore"):  # chains that never moved
        scales = np.sqrt(points.std(axis=0) / gradients.std(axis=0))
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)


def _haste(hastened: int, size: int) -> Floats:
    """Thousands of customers' numbers keep the step short. The population's few can then move
    several times as fast at little cost in acceptance, and it is they that mix slowly."""
    haste = np.ones(size)
    if hastened:
        # Each number's part in the error grows with the fourth power of its speed.
        haste[:hastened] = min((1 + _HASTE_COST * size / hastened) ** 0.25, _MOST_HASTE)
    return haste


def chains_at_once(evaluate: PointFunction, size: int) -> int:
    """The draws are the same whatever this is."""
    point = np.zeros(size)
    seconds = min(timeit.repeat(lambda: evaluate(point), number=1, repeat=5))
    return 1 if seconds < _QUICK_GRADIENT else cores()


class _Sampler:
    """Runs each chain by a call of nutpie's, several at once where that is quicker."""

    def __init__(self, evaluate: PointFunction, size: int, run: Run, bar: tqdm) -> None:
        self.evaluate, self.size, self.run, self.bar = evaluate, size, run, bar
        self._at_once = chains_at_once(evaluate, size)
        self._is_stopped = threading.Event()

    def side_by_side(
        self,
        function: Callable[..., _Stretch],
        tasks: Sequence[tuple[Any, ...]],
        rng: np.random.Generator,
    ) -> list[_Stretch]:
        seeds = rng.integers(2**63, size=len(tasks)).tolist()
        with ThreadPoolExecutor(self._at_once) as pool:
            jobs = zip(seeds, tasks, strict=True)
            futures = [pool.submit(function, seed, *task) for seed, task in jobs]
            try:
                return [future.result() for future in futures]
            except BaseException:  # an interruption too
                self._is_stopped.set()
                raise

    def warm_up(self, seed: int) -> _Stretch:
        def start(attempt: int) -> Floats:
            # nutpie's first metric is 1/|gradient|, which for a standard normal is right at ±1.
            point = np.random.default_rng(attempt).uniform(-1, 1, self.size)
            return np.sign(point) if self.run.is_warm else point

        options = {"initial_step": usual_step(self.size)} if self.run.is_warm else {}
        return self._chain(self.evaluate, start, seed, tune=self.run.tune, draws=1, **options)

    def go_on(self, seed: int, point: Floats, step: float, scales: Floats, draws: int) -> _Stretch:
        def scaled(x: Floats) -> tuple[Floats, Floats]:
            logp, gradient = self.evaluate(scales * x)
            return logp, scales * gradient

        points, statistics = self._chain(
            internals.with_unit_metric(scaled),
            lambda _: point / scales,
            seed,
            draws=draws,
            **internals.fixed_step(step),
        )
        return _Stretch(scales * points[-draws:], statistics)

    def _chain(
        self, evaluate: PointFunction, start: Callable[[int], Floats], seed: int, **options: Any
    ) -> _Stretch:
        points: list[Floats] = []
        errors: list[Exception] = []  # of the density, which nutpie would turn into a panic

        def density(x: Floats) -> tuple[float, Floats]:
            try:
                logp, gradient = evaluate(x)
            except Exception as error:
                errors.append(error)
                return 0.0, np.ones(self.size)
            return float(logp), gradient

        def record(x: Floats) -> None:
            if points:  # each call makes one draw more than is counted
                self.bar.update()
            points.append(np.array(x))

        sampler = nutpie.sample(
            internals.nutpie_model(density, start, self.size, record),
            chains=1,
            seed=seed,
            target_accept=self.run.accept,
            maxdepth=self.run.depth,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            **options,
        )
        trace = self._waited_for(sampler, errors)
        if errors:
            raise errors[0]
        if trace is None:
            raise CancelledError
        return _Stretch(np.array(points), arviz_versions.group(trace, "sample_stats"))

    def _waited_for(self, sampler: Any, errors: list[Exception]) -> Any:
        """The trace, or None if the chain had to be stopped."""
        while not errors and not self._is_stopped.is_set():
            with suppress(TimeoutError):
                return sampler.wait(timeout=0.1)
        sampler.cancel()
        return None
