"""The way into an executor, and the executor made of processes on this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

NO_GPU = "-1"  # for CUDA_VISIBLE_DEVICES, since Windows has no empty variables


@dataclass(frozen=True)
class ExecutorSlot:
    """The way into an executor, and how many jobs it should hold at a time."""

    submit: Callable[..., Future]
    room: Callable[[], int]


def visible_name(gpu: int) -> str:
    """Return the value of CUDA_VISIBLE_DEVICES that shows just this one of the GPUs that we see."""
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    return chosen.split(",")[gpu].strip() if chosen else str(gpu)


@contextmanager
def open_processes(count: int, threads: int, gpu: int | None = None, sharers: int = 1) -> Iterator[ExecutorSlot]:
    """Start `count` processes of `threads` threads each. They see one `gpu`, which has `sharers` in all, or none."""
    import loky

    lifeline, held = multiprocessing.Pipe(duplex=False)
    variables = {
        "NUMBA_NUM_THREADS": os.environ.get("NUMBA_NUM_THREADS", str(threads)),
        "CUDA_VISIBLE_DEVICES": NO_GPU if gpu is None else visible_name(gpu),
        "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**60),  # loky would take the first large images for a leak, and restart
    }
    executor = loky.ProcessPoolExecutor(count, initializer=_start, initargs=(lifeline, gpu, sharers), env=variables)
    try:
        yield ExecutorSlot(executor.submit, lambda: count)
    finally:
        executor.shutdown(kill_workers=True)
        held.close()
        lifeline.close()


def _start(lifeline: Any, gpu: int | None, sharers: int) -> None:
    _follow_parent(lifeline)
    if gpu is not None:
        from pivcore.kernels.cuda.device import take_share

        take_share(gpu, sharers)


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the main process, and end with it even if it is killed outright."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
