"""Where jobs run: in this process, in processes that share this machine's GPUs or cores, or on a Dask cluster.

A job is a picklable callable that takes a `JobContext`. It reads its inputs from the disk and stages its results
there, so little travels between processes and a job that runs twice does no harm.
"""

import logging
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import velocimetry
from pivcore.errors import describe
from pivcore.io.files import Empty
from pivcore.jobs.cluster import open_cluster
from pivcore.jobs.folder import WriteError
from pivcore.jobs.machine import USUAL_PIXELS, share_processes, usable_cores
from pivcore.jobs.slots import ExecutorSlot, open_processes
from pivcore.kernels import BACKENDS, select_backend
from pivcore.kernels.cuda import census, open_backend
from pivcore.kernels.cuda.discovery import empty_for_upload
from pivcore.kernels.selection import warn_of_the_cpu

MOST_LIGHT_PROCESSES = 4

# An engine uses a whole GPU or all the process's cores, so threads of one Dask worker take turns.
_ENGINE_IN_USE = threading.Lock()


@dataclass(frozen=True)
class JobContext:
    """What a job works with. Whatever it passes to `notify` reaches its listener in the main process."""

    backend: str
    notify: Callable[[Any], None]

    def engine(self, settings: velocimetry.PivSettings) -> velocimetry.Engine:
        return _engine(settings, self.backend)

    def frame_memory(self) -> Empty:
        """Return what makes the arrays for images and masks: on a GPU, ones that it can fetch without a copy."""
        return empty_for_upload if select_backend(self.backend, 0).name == "cuda" else np.empty


@dataclass(frozen=True)
class Failure:
    """The outcome of a job that raised an error."""

    reason: str


Job = Callable[[JobContext], Any]
Listener = Callable[[Any], object]


@lru_cache(1)
def _engine(settings: velocimetry.PivSettings, backend: str) -> velocimetry.Engine:
    return velocimetry.Engine(settings, backend=backend)


def describe_engine(backend: str) -> str:
    """Say what a back end runs on here, or raise if it cannot run."""
    return select_backend(backend, 0).description


def _attempt(job: Job, context: JobContext) -> Any:
    try:
        return job(context)
    except WriteError:
        raise
    except Exception as error:
        logging.getLogger("pivcore").debug("A job failed.", exc_info=True)
        return Failure(describe(error))


def _attempt_apart(job: Job, backend: str, heavy: bool) -> tuple[Any, list[Any]]:
    events: list[Any] = []
    with _ENGINE_IN_USE if heavy else nullcontext():
        return _attempt(job, JobContext(backend, events.append)), events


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
                future = slot.submit(_attempt_apart, job, self.backend, heavy)
        else:
            future = Future()
            future.set_result((_attempt(job, JobContext(self.backend, hear)), []))
        self._running[future] = (end, slot)

    def collect(self) -> None:
        """Hand over the outcomes of the jobs that have ended, waiting a moment for one."""
        for future in wait(self._running, timeout=1, return_when=FIRST_COMPLETED).done:
            end, _ = self._running.pop(future)
            with _losing_workers():
                outcome, events = future.result()
            end(outcome, events)

    def finish(self) -> None:
        """Wait for all jobs, and hand over their outcomes."""
        while self.busy():
            self.collect()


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
    backend: str,
    *,
    scheduler: str | None,
    workers: int | None,
    folder: Path,
    heavy_jobs: int,
    tell: Callable[[str], None],
    pixels: int = USUAL_PIXELS,
) -> Iterator[Workers]:
    """Start what suits the options, the machine, the number of PIV jobs and the `pixels` of their largest frame.

    All workers must see `folder`. Jobs get the back end that was announced, so none can fall back to another.
    """
    with ExitStack() as stack:
        if scheduler:
            pool = _on_cluster(stack, backend, scheduler, folder, tell)
        else:
            memories = census().memories if heavy_jobs and backend in ("auto", "cuda") else ()
            shares = share_processes(memories, workers, heavy_jobs, pixels)
            if memories and sum(shares) > 1:
                pool = _on_gpus(stack, backend, shares) or _on_host(stack, "cpu", sum(shares) if workers else 1)
            else:
                pool = _on_host(stack, backend, sum(shares), piv=heavy_jobs > 0)
        if pool.description:
            tell(f"Back end: {pool.description}")
        yield pool


def _on_cluster(stack: ExitStack, backend: str, scheduler: str, folder: Path, tell: Callable[[str], None]) -> Workers:
    slot, engines = stack.enter_context(open_cluster(scheduler, folder, partial(describe_engine, backend), tell))
    description = ", ".join(f"{count} Dask worker(s) with {engine}" for engine, count in engines.items())
    if all(engine.startswith("cuda") for engine in engines):
        backend = "cuda"  # also for a worker that joins later
    return Workers(backend, description, (slot,), slot)


def _on_host(stack: ExitStack, backend: str, processes: int, *, piv: bool = True) -> Workers:
    """Work in this process, on any back end, or in several that share the cores."""
    description = describe_engine(backend) if piv else ""
    if processes == 1:
        return Workers(backend, description)
    slot = stack.enter_context(open_processes(processes, max(1, usable_cores() // processes)))
    backend = "cpu" if backend == "auto" else backend
    return _with_light_slot(stack, backend, description, [slot])


def _with_light_slot(stack: ExitStack, backend: str, description: str, slots: list[ExecutorSlot]) -> Workers:
    processes = sum(slot.room() for slot in slots)
    light = stack.enter_context(open_processes(min(MOST_LIGHT_PROCESSES, processes), 1))
    shared = f", shared by {processes} processes" if description and processes > 1 else ""
    return Workers(backend, description + shared, tuple(slots), light)


def _open_own_gpu() -> str:
    return open_backend(0).description


def _on_gpus(stack: ExitStack, backend: str, shares: list[int]) -> Workers | None:
    """Start processes that each see one GPU, and keep those that can open it. None if "auto" must take the CPU.

    A card may be broken, full, or set to admit only one process. This process opens none.
    """
    threads = max(1, usable_cores() // sum(shares))
    started = []
    for gpu in (gpu for turn in range(max(shares)) for gpu, share in enumerate(shares) if turn < share):
        own = stack.enter_context(ExitStack())
        slot = own.enter_context(open_processes(1, threads, gpu, shares[gpu]))
        started.append((own, slot, slot.submit(_open_own_gpu)))
    slots, descriptions, problems = [], [], []
    for own, slot, opening in started:
        try:
            descriptions.append(opening.result())
            slots.append(slot)
        except Exception as error:  # also of a process that the driver ended, or that sees no GPU after all
            died = "a process ended while it opened its GPU. Check nvidia-smi and the free memory"
            problems.append(died if isinstance(error, BrokenExecutor) else describe(error).rstrip("."))
            own.close()
    if not slots and backend == "cuda":
        raise RuntimeError(f"{problems[0]}. Until then, use backend='cpu'.")
    if not slots:
        warn_of_the_cpu(problems[0])
        return None
    for problem, count in Counter(problems).items():
        warnings.warn(f"going on without {count} of {len(started)} processes, since {problem}.", stacklevel=2)
    return _with_light_slot(stack, "cuda", "; ".join(dict.fromkeys(descriptions)), slots)


def check_options(backend: str, scheduler: str | None, workers: int | None) -> None:
    if backend not in BACKENDS:
        raise ValueError(f"backend={backend!r} is unknown. Use one of {', '.join(BACKENDS)}.")
    if workers is not None and (workers < 1 or scheduler):
        raise ValueError(f"workers={workers} cannot be used. Give 1 or more, and only without a scheduler.")
