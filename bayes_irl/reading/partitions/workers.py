"""Where partitioned work runs, and the scratch folder that it shares."""

import operator
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bayes_irl.atomic import PathLike, writing
from bayes_irl.errors import InputError
from bayes_irl.progress import bar_options, track
from bayes_irl.threads import cores

Output = TypeVar("Output")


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
        with writing(workdir or tempfile.gettempdir()):
            if workdir:
                os.makedirs(workdir, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix="bayes-irl-", dir=workdir)).resolve()
        made.callback(shutil.rmtree, self.folder, ignore_errors=True)
        self.client = _client(distributed, scheduler, made)
        if self.client and not all(self.client.run(os.path.isdir, str(self.folder)).values()):
            raise InputError(
                f"Not every worker can see {self.folder.parent}. Name a folder that all the "
                "machines share, with --workdir DIR (workdir= in Python)."
            )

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
            done = distributed.as_completed(futures, loop=self.client.loop)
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
