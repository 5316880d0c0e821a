"""Running jobs on a Dask cluster whose workers share the file system."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pivcore import __version__
from pivcore.jobs.slots import ExecutorSlot

CONNECT_SECONDS = 30


@contextmanager
def open_cluster(
    scheduler: str, folder: Path, describe_engine: Callable[[], str], tell: Callable[[str], None]
) -> Iterator[tuple[ExecutorSlot, Counter[str]]]:
    """Connect to a scheduler, given by its address or its scheduler file, and check its workers.

    Give the way into the cluster, and how many workers gave each answer to `describe_engine`.
    """
    try:
        import distributed
        from distributed.comm import CommClosedError
    except ImportError:
        raise RuntimeError('A scheduler needs Dask. Install it with: pip install "pivcore[cluster]"') from None
    with _connect(distributed, scheduler) as client:
        if not client.nthreads():
            tell(f"Waiting for a worker to join {scheduler}. Start one with 'dask worker'.")
            client.wait_for_workers(1)
        engines = Counter(client.run(_inspect, describe_engine, __version__, folder).values())
        counted, size = 0.0, 1

        def room() -> int:
            """Keep a second job ready for each worker, also for those that join later."""
            nonlocal counted, size
            if time.monotonic() > counted + 5:
                counted, size = time.monotonic(), max(1, len(client.nthreads()))
            return 2 * size

        slot = ExecutorSlot(partial(client.get_executor(pure=False).submit, _on_its_own), room)
        try:
            yield slot, engines
        except (distributed.KilledWorker, CancelledError, CommClosedError) as error:
            raise RuntimeError(
                f"The cluster at {scheduler} lost a job or its scheduler ({type(error).__name__}). See the workers' "
                "logs, then run the same command: it goes on from the work that is done."
            ) from error


def _connect(distributed: Any, scheduler: str) -> Any:
    is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
    deadline = time.monotonic() + CONNECT_SECONDS
    while is_file and not Path(scheduler).is_file():  # a scheduler that is just starting has yet to write it
        if time.monotonic() > deadline:
            raise FileNotFoundError(f"There is no {scheduler}. Start 'dask scheduler --scheduler-file {scheduler}'.")
        time.sleep(0.2)
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        return distributed.Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RuntimeError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that 'dask scheduler' prints, "
            "like tcp://node1:8786, or its scheduler file."
        ) from error


def _on_its_own(task: Callable[..., Any], *arguments: Any) -> Any:
    """Hide the cluster from xarray, which would lock each file that it writes through the scheduler."""
    import dask

    with dask.config.set(scheduler="synchronous"):
        return task(*arguments)


def _inspect(describe_engine: Callable[[], str], version: str, folder: Path, dask_worker: Any) -> str:
    worker = f"The Dask worker {dask_worker.address}"
    if version != __version__:
        raise RuntimeError(f"{worker} has pivcore {__version__}, not {version}. Install the same version there.")
    if not folder.is_dir():
        raise RuntimeError(f"{worker} cannot see {folder}. Keep images and results on a shared file system.")
    return describe_engine()
