"""nutpie's chains on a plain function, looked at as they run."""

import timeit
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from tqdm import tqdm

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import arviz_versions
from bayes_irl.inference.result import Settings
from bayes_irl.progress import bar_options
from bayes_irl.threads import cores

PointFunction = Callable[[Floats], tuple[Any, ...]]  # gives the log density and its gradient
_STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]
_QUICK_GRADIENT = 45e-6  # seconds, below which threads lose more over Python's lock than they gain
_POLL = 0.1  # seconds


class Run(NamedTuple):
    accept: float
    tune: int
    depth: int
    is_warm: bool = False  # whether it starts with the step and metric that suit a standard normal
    is_brief: bool = False  # whether its warm-up and paths are only as long as that needs


class Look(NamedTuple):
    points: Floats  # a row for each draw, chain after chain
    statistics: xr.Dataset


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
) -> Generator[Look, None, None]:
    """Each chain's first so many draws. They depend on the seed alone, not on which chain leads."""
    chains = _Chains(evaluate, size, settings.chains, run)
    options = {"initial_step": usual_step(size)} if run.is_warm else {}
    sampler = nutpie.sample(
        chains.model(),
        draws=looks[-1],
        tune=run.tune,
        chains=settings.chains,
        # A chain keeps its thread to the end, so chains that may stop early must all have one.
        cores=settings.chains if len(looks) > 1 else chains_at_once(evaluate, size),
        seed=int(rng.integers(2**63)),
        target_accept=run.accept,
        maxdepth=run.depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **options,
    )
    trace = None
    try:
        with tqdm(**bar_options("Sampling", settings.progress)) as bar:
            for count in looks:
                bar.total, end = settings.chains * (run.tune + count), run.tune + count
                # A draw's statistics are stored only once the next one has begun.
                while trace is None and min(map(len, chains.points)) <= end and not chains.errors:
                    with suppress(TimeoutError):
                        trace = sampler.wait(timeout=_POLL)
                    bar.update(sum(min(len(own), end) for own in chains.points) - bar.n)
                if chains.errors:
                    raise chains.errors[0]
                seen = arviz_versions.group(trace or sampler.inspect(), "sample_stats")
                statistics = seen[_STATISTICS].isel(draw=slice(count)).drop_attrs()
                yield Look(np.vstack([own[run.tune : end] for own in chains.points]), statistics)
    finally:
        if trace is None:
            sampler.cancel()


def chains_at_once(evaluate: PointFunction, size: int) -> int:
    """The draws are the same whatever this is."""
    point = np.zeros(size)
    seconds = min(timeit.repeat(lambda: evaluate(point), number=1, repeat=5))
    return 1 if seconds < _QUICK_GRADIENT else cores()


class _Chains:
    """The functions that nutpie calls. They keep the points, which its trace would copy at each
    look, and any error of the density, which it would turn into a panic."""

    def __init__(self, evaluate: PointFunction, size: int, count: int, run: Run) -> None:
        self._evaluate, self._size, self._run = evaluate, size, run
        self.points: list[list[Floats]] = [[] for _ in range(count)]
        self.errors: list[Exception] = []

    def model(self) -> Any:
        return from_pyfunc(
            self._size,
            lambda: self._density,
            self._recorder,
            [np.dtype(float)],
            [(1,)],
            ["unused"],
            make_initial_point_fn=self._start,
        )

    def _density(self, point: Floats) -> tuple[float, Floats]:
        try:
            log_density, gradient = self._evaluate(point)
        except Exception as error:
            self.errors.append(error)
            return np.nan, np.ones(self._size)
        return float(log_density), gradient

    def _recorder(self, _seed: int, _other_seed: int, chain: int) -> Callable[..., Any]:
        def record(point: Floats) -> dict[str, Floats]:
            self.points[chain].append(np.array(point))
            return {"unused": np.zeros(1)}

        return record

    def _start(self, seed: int) -> Floats:
        # nutpie's first metric is 1/|gradient|, which for a standard normal is right at ±1.
        point = np.random.default_rng(seed).uniform(-1, 1, self._size)
        return np.sign(point) if self._run.is_warm else point
