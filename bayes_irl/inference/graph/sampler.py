"""nutpie's chains on a plain function, looked at as they run."""

import threading
import timeit
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import cache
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
    turns = _Turns(settings.chains, run.tune + looks[-1], chains_at_once(evaluate, size))
    chains = _Chains(evaluate, size, run, turns)
    options = {"initial_step": usual_step(size)} if run.is_warm else {}
    sampler = nutpie.sample(
        chains.model(),
        draws=looks[-1],
        tune=run.tune,
        chains=settings.chains,
        cores=settings.chains,  # a chain keeps its thread to the end, even while it waits
        seed=int(rng.integers(2**63)),
        target_accept=run.accept,
        maxdepth=run.depth,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        **options,
    )
    finished = None
    try:
        with tqdm(**bar_options("Sampling", settings.progress)) as bar:
            for count in looks:
                bar.total, end = settings.chains * (run.tune + count), run.tune + count
                turns.run_past(end)  # a draw is stored only once the next one has begun
                while finished is None and not chains.errors and not turns.all_passed:
                    with suppress(TimeoutError):
                        finished = sampler.wait(timeout=_POLL)
                    bar.update(sum(min(own, end) for own in turns.counts) - bar.n)
                if chains.errors:
                    raise chains.errors[0]
                trace = sampler.inspect() if finished is None else finished
                points = arviz_versions.group(trace, "posterior")["point"][:, :count].to_numpy()
                statistics = arviz_versions.group(trace, "sample_stats")[_STATISTICS]
                yield Look(
                    points.reshape(-1, size), statistics.isel(draw=slice(count)).drop_attrs()
                )
    finally:
        turns.release()
        if finished is None:
            sampler.cancel()


def chains_at_once(evaluate: PointFunction, size: int) -> int:
    """The draws are the same whatever this is."""
    point = np.zeros(size)
    seconds = min(timeit.repeat(lambda: evaluate(point), number=1, repeat=5))
    return 1 if seconds < _QUICK_GRADIENT else cores()


class _Turns:
    """Lets a few chains draw at once, as far as the next look.

    More threads than cores slow each other, and draws past the last look would be wasted.
    """

    def __init__(self, chains: int, length: int, at_once: int) -> None:
        self.counts: list[int] = []
        self._chains, self._length, self._at_once = chains, length, at_once
        self._end, self._is_released = 0, False
        self._change = threading.Condition()

    @property
    def all_passed(self) -> bool:
        return sum(count > self._end for count in self.counts) == self._chains

    def run_past(self, draws: int) -> None:
        with self._change:
            self._end = draws
            self._change.notify_all()

    def release(self) -> None:
        with self._change:
            self._is_released = True
            self._change.notify_all()

    def join(self) -> int:
        """A new chain's number."""
        with self._change:
            self.counts.append(0)
            return len(self.counts) - 1

    def count_and_wait(self, chain: int) -> None:
        with self._change:
            self.counts[chain] += 1
            if not self._is_behind(chain):
                self._change.notify_all()
            self._change.wait_for(lambda: self._may_go_on(chain))

    def _is_behind(self, chain: int) -> bool:
        return self.counts[chain] <= min(self._end, self._length - 1)

    def _may_go_on(self, chain: int) -> bool:
        if self._is_released or self.counts[chain] == self._length:
            return True
        return self._is_behind(chain) and sum(map(self._is_behind, range(chain))) < self._at_once


class _Chains:
    """The functions that nutpie calls. They keep any error of the density, which nutpie would turn
    into a panic."""

    def __init__(self, evaluate: PointFunction, size: int, run: Run, turns: _Turns) -> None:
        self._evaluate, self._size, self._run, self._turns = evaluate, size, run, turns
        self.errors: list[Exception] = []

    def model(self) -> Any:
        return from_pyfunc(
            self._size,
            lambda: self._density,
            self._recorder,
            [np.dtype(float)],
            [(self._size,)],
            ["point"],
            make_initial_point_fn=self._start,
        )

    def _density(self, point: Floats) -> tuple[float, Floats]:
        try:
            log_density, gradient = self._evaluate(point)
        except Exception as error:
            self.errors.append(error)
            return np.nan, np.ones(self._size)
        return float(log_density), gradient

    def _recorder(self, *_: int) -> Callable[[Floats], dict[str, Floats]]:
        """One for each chain."""
        chain = cache(self._turns.join)  # on its first draw: nutpie also makes one that has none

        def record(point: Floats) -> dict[str, Floats]:
            self._turns.count_and_wait(chain())
            return {"point": np.array(point)}

        return record

    def _start(self, seed: int) -> Floats:
        # nutpie's first metric is 1/|gradient|, which for a standard normal is right at ±1.
        point = np.random.default_rng(seed).uniform(-1, 1, self._size)
        return np.sign(point) if self._run.is_warm else point
