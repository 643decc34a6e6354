"""Where partitioned work runs."""

import logging
import operator
import shutil
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bayes_irl.atomic import PathLike
from bayes_irl.errors import InputError
from bayes_irl.progress import bar_options, track
from bayes_irl.reading.partitions import scratch
from bayes_irl.threads import cores

Output = TypeVar("Output")

PATIENCE = 30.0  # seconds that a cluster may go without any worker
_POLL, _ROLL_CALL = 0.005, 1.0  # seconds between looks at the tasks, and at the workers


class Workers:
    """A Dask cluster, or this machine's threads. What it made goes when it does."""

    def __init__(self, scheduler: object, workdir: PathLike | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'Reading in partitions needs Dask. Install the extra: pip install ".[dask]".'
            ) from None
        made = ExitStack()
        weakref.finalize(self, made.close)
        self.folder = scratch.private_folder(workdir, made)
        self.client = _client(distributed, scheduler, made)
        if self.client:
            self.map(bool, [0], label=None)  # a cluster that scales on demand needs a task to start
            self.folder = scratch.shared_with(self.client, self.folder)

    def subfolder(self, name: str) -> Path:
        """One that the workers can write, and this process can remove."""
        folder = self.folder / name
        folder.mkdir(exist_ok=True)
        shutil.copymode(self.folder, folder)
        return folder

    def map(
        self, function: Callable[..., Output], *items: Iterable[object], label: str | None
    ) -> list[Output]:
        """Results in order. An item may be a Dask `Delayed`, which is then computed."""
        import dask
        import distributed
        from tqdm import tqdm
        from tqdm.dask import TqdmCallback

        delayed = partial(dask.delayed, traverse=False, pure=False)
        call = delayed(operator.call)
        shared = delayed(function)  # sent once, not with every task
        tasks = [call(shared, *map(delayed, arguments)) for arguments in zip(*items, strict=True)]
        if self.client is None:
            bar = TqdmCallback(tqdm_class=tqdm, **bar_options(label or "", bool(label)))
            with ThreadPoolExecutor(cores()) as pool, bar:
                return list(dask.compute(*tasks, scheduler=pool))
        futures = self.client.compute(tasks)
        try:
            done = _while_staffed(
                self.client, distributed.as_completed(futures, loop=self.client.loop)
            )
            for future in track(done, label or "", bool(label), len(futures)):
                future.result()  # a failure ends the wait at once
            return list(self.client.gather(futures))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise InputError(
                f"The cluster could not finish ({error}). Check that it is up, and that each "
                "worker thread has 1 GB of memory."
            ) from None
        finally:
            self.client.cancel(futures)


def _while_staffed(client: Any, completed: Any) -> Iterator[Any]:
    """The futures as they finish. Dask itself would wait for ever on a cluster with no workers."""
    last_roll_call = last_staffed = time.monotonic()
    has_said_so = False
    while not completed.is_empty():
        if completed.has_ready():
            yield next(completed)
            continue
        time.sleep(_POLL)
        if (now := time.monotonic()) - last_roll_call < _ROLL_CALL:
            continue
        last_roll_call = now
        if client.nthreads():
            last_staffed, has_said_so = now, False
        elif not has_said_so:
            last_staffed, has_said_so = now, True
            logging.getLogger("bayes_irl").warning(
                "The Dask cluster has no workers. Waiting up to %g seconds for one.", PATIENCE
            )
        elif now - last_staffed > PATIENCE:
            raise InputError(
                f"The Dask cluster at {client.scheduler.address} has no workers. Start some (if "
                "they are queued, call client.wait_for_workers(1) first), or use the "
                'scheduler "local".'
            )


def _client(distributed: Any, scheduler: object, made: ExitStack) -> Any:
    """The Dask client to use, or None for threads. One that is opened here closes with `made`."""
    if scheduler is None:
        try:
            return distributed.default_client()
        except ValueError:
            return None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str):
        raise InputError('The scheduler is an address, a Dask client, or "local".')
    if scheduler == "local":
        return None
    try:
        return made.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, which is "
            "such as tcp://host:8786."
        ) from None
