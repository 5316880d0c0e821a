"""Where jobs run: in this process, in processes that share this machine's GPUs or cores, or on a Dask cluster.

A job is a picklable callable that takes a `JobContext`. It reads its inputs from the disk and stages its results
there, so little travels between processes and a job that runs twice does no harm.
"""

import logging
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from pivcore import velocimetry
from pivcore.errors import describe
from pivcore.jobs.cluster import open_cluster
from pivcore.jobs.folder import WriteError
from pivcore.jobs.slots import ExecutorSlot, open_processes
from pivcore.kernels import BACKENDS

# While one process reads, finds the blade or writes, which is Python's work, the others keep the GPU busy.
PROCESSES_PER_GPU = 3

# An engine uses a whole GPU or all the process's cores, so threads of one Dask worker take turns.
_ENGINE_IN_USE = threading.Lock()


@dataclass(frozen=True)
class JobContext:
    """What a job works with. Whatever it passes to `notify` reaches its listener in the main process."""

    backend: str
    device: int
    notify: Callable[[Any], None]

    def engine(self, settings: velocimetry.PivSettings) -> velocimetry.Engine:
        return _engine(settings, self.backend, self.device)


@dataclass(frozen=True)
class Failure:
    """The outcome of a job that raised an error."""

    reason: str


Job = Callable[[JobContext], Any]
Listener = Callable[[Any], None]


@lru_cache(1)
def _engine(settings: velocimetry.PivSettings, backend: str, device: int) -> velocimetry.Engine:
    return velocimetry.Engine(settings, backend=backend, device=device)


def describe_engine(backend: str, device: int = 0) -> str:
    """Say what a back end runs on here, or raise if it cannot run."""
    return velocimetry.Engine(velocimetry.PivSettings(), backend=backend, device=device).description


def _attempt(job: Job, context: JobContext) -> Any:
    try:
        return job(context)
    except WriteError:
        raise
    except Exception as error:
        logging.getLogger("pivcore").debug("A job failed.", exc_info=True)
        return Failure(describe(error))


def _attempt_apart(job: Job, backend: str, device: int, heavy: bool) -> tuple[Any, list[Any]]:
    events: list[Any] = []
    with _ENGINE_IN_USE if heavy else nullcontext():
        return _attempt(job, JobContext(backend, device, events.append)), events


class Workers:
    """Runs jobs and hands back their outcomes. Heavy jobs do PIV; light ones need no GPU.

    Without slots, a job runs in this process as it is submitted.
    """

    def __init__(
        self, backend: str, description: str, slots: tuple[ExecutorSlot, ...] = (), light: ExecutorSlot | None = None
    ) -> None:
        self.backend, self.description, self._slots, self._light = backend, description, slots, light
        self._running: dict[Future, tuple[Callable[[Any, list[Any]], None], ExecutorSlot | None]] = {}

    def busy(self) -> bool:
        return bool(self._running)

    def has_room(self) -> bool:
        """Tell whether another heavy job should start now."""
        return any(self._spare(slot) > 0 for slot in self._slots) if self._slots else not self._running

    def keeps_apart(self) -> bool:
        """Tell whether light jobs can run without taking a worker from the heavy ones."""
        return self._light not in self._slots

    def _spare(self, slot: ExecutorSlot) -> int:
        return slot.room() - sum(used is slot for _, used in self._running.values())

    def submit(
        self,
        job: Job,
        done: Listener,
        *,
        heavy: bool = False,
        listen: Listener = lambda _: None,
        samples: int = 0,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Start a job; `collect` calls `done` with its result or a `Failure`.

        Before that, the numbers that the job notifies go to `advance`, made up to `samples` in all, and its other
        events go to `listen`.
        """

        def hear(event: Any) -> None:
            nonlocal samples
            if isinstance(event, int):
                step = min(event, samples)
                samples -= step
                advance(step)
            else:
                listen(event)

        def end(outcome: Any, events: list[Any]) -> None:
            for event in events:
                hear(event)
            done(outcome)
            hear(samples)

        slot = max(self._slots, key=self._spare) if heavy and self._slots else self._light
        if slot:
            with _losing_workers():
                future = slot.submit(_attempt_apart, job, self.backend, slot.device, heavy)
        else:
            future = Future()
            future.set_result((_attempt(job, JobContext(self.backend, 0, hear)), []))
        self._running[future] = (end, slot)

    def collect(self) -> None:
        """Hand over the outcomes of the jobs that have ended, waiting a moment for one."""
        for future in wait(self._running, timeout=1, return_when=FIRST_COMPLETED).done:
            end, _ = self._running.pop(future)
            with _losing_workers():
                outcome, events = future.result()
            end(outcome, events)


@contextmanager
def _losing_workers() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise RuntimeError(
            "A worker process died, most likely for want of memory. Run the same command with fewer --workers: "
            "it goes on from the work that is done."
        ) from error


@contextmanager
def open_workers(
    backend: str, *, scheduler: str | None, workers: int | None, folder: Path, heavy_jobs: int, tell: Listener
) -> Iterator[Workers]:
    """Start what suits the options, the machine and the number of PIV jobs; all workers must see `folder`."""
    if scheduler:
        with open_cluster(scheduler, folder, partial(describe_engine, backend), tell) as (slot, description):
            tell(f"Back end: {description}")
            yield Workers(backend, description, (slot,), slot)
        return
    gpus = len(velocimetry.devices()) if heavy_jobs and backend in ("auto", "cuda") else 0
    shares = share_processes(gpus, workers, heavy_jobs)
    description = "; ".join(describe_engine(backend, device) for device in range(len(shares))) if heavy_jobs else ""
    description += f", shared by {sum(shares)} processes" if description and sum(shares) > 1 else ""
    if description:
        tell(f"Back end: {description}")
    if sum(shares) <= 1:
        yield Workers(backend, description)
        return
    with ExitStack() as stack:
        threads = max(1, (os.cpu_count() or 1) // sum(shares))
        slots = tuple(stack.enter_context(open_processes(share, at, threads)) for at, share in enumerate(shares))
        light = stack.enter_context(open_processes(min(4, sum(shares)), 0, 1))
        yield Workers(backend, description, slots, light)


def check_options(backend: str, scheduler: str | None, workers: int | None) -> None:
    if backend not in BACKENDS:
        raise ValueError(f"backend={backend!r} is unknown. Use one of {', '.join(BACKENDS)}.")
    if workers is not None and (workers < 1 or scheduler):
        raise ValueError(f"workers={workers} cannot be used. Give 1 or more, and only without a scheduler.")


def share_processes(gpus: int, workers: int | None, heavy_jobs: int) -> list[int]:
    """Return the number of processes on each device that is used; without GPUs the CPU is the one device."""
    total = workers or PROCESSES_PER_GPU * gpus or 1
    total = min(total, heavy_jobs) if heavy_jobs else total
    return list(Counter(at % max(gpus, 1) for at in range(total)).values())
