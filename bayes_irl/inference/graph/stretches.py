"""nutpie's chains, run a stretch at a time so that they can be judged on the way."""

import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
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


class Run(NamedTuple):
    accept: float
    tune: int
    depth: int
    is_warm: bool = False  # whether it starts with the step and metric that suit a standard normal
    is_brief: bool = False  # whether its warm-up and paths are only as long as that needs


class Draws(NamedTuple):
    points: Floats  # a row for each draw, chain after chain
    statistics: xr.Dataset


def usual_step(size: int) -> float:
    """At which NUTS accepts about three quarters on a standard normal of this size."""
    return float(1.7 * size**-0.25)


class _Gate:
    """Keeps each chain's points. It holds a chain that has all that are wanted so far, and any
    for which there is no core."""

    def __init__(self) -> None:
        self.points: dict[int, list[Floats]] = defaultdict(list)
        self.count = 0
        self.error: Exception | None = None  # of the density, which nutpie would turn into a panic
        self._wanted, self._is_open = 0, False
        self._running: set[int] = set()
        self._changed = threading.Condition()

    def record(self, key: int, point: Floats) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._is_open or self._may_run(key))
            self._running.add(key)
            self.points[key].append(np.array(point))
            self.count += 1
            if len(self.points[key]) == self._wanted:
                self._running.remove(key)
                self._changed.notify_all()

    def _may_run(self, key: int) -> bool:
        has_core = key in self._running or len(self._running) < cores()
        return has_core and len(self.points[key]) < self._wanted

    def allow(self, count: int) -> None:
        with self._changed:
            self._wanted = count
            self._changed.notify_all()

    def open(self) -> None:
        with self._changed:
            self._is_open = True
            self._changed.notify_all()


def draws_so_far(
    evaluate: PointFunction,
    size: int,
    looks: Sequence[int],
    settings: Settings,
    run: Run,
    rng: np.random.Generator,
) -> Generator[Draws, None, None]:
    """All the draws up to each look. The chains wait meanwhile, so timing changes nothing."""
    gate = _Gate()

    def density(x: Floats) -> tuple[float, Floats]:
        try:
            logp, gradient = evaluate(x)
        except Exception as error:
            gate.error = error
            return 0.0, np.ones(size)
        return float(logp), gradient

    def start(seed: int) -> Floats:
        # nutpie's first metric is 1/|gradient|, which for a standard normal is right at ±1.
        point = np.random.default_rng(seed).uniform(-1, 1, size)
        return np.sign(point) if run.is_warm else point

    options: dict[str, Any] = {"initial_step": usual_step(size)} if run.is_warm else {}
    sampler = nutpie.sample(
        internals.nutpie_model(density, start, size, gate.record),
        draws=looks[-1],
        tune=run.tune,
        chains=settings.chains,
        cores=settings.chains,  # or a chain that waits would keep another from starting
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
        gate.open()
        sampler.cancel()


def _waited_for(sampler: Any, gate: _Gate, count: int, bar: tqdm) -> Any:
    """The trace, once it has `count` draws of each chain."""
    while True:
        try:
            trace = sampler.wait(timeout=0.05)
        except TimeoutError:
            trace = None
        if gate.error:
            raise gate.error
        if trace is not None:
            return trace
        bar.update(gate.count - bar.n)
        if gate.count == bar.total:
            trace = sampler.inspect()
            logp = arviz_versions.group(trace, "sample_stats")["logp"]
            if logp.sizes["draw"] == count and logp.notnull().all():
                return trace
