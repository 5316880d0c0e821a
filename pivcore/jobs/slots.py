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


@dataclass(frozen=True)
class ExecutorSlot:
    """The way into an executor, the device that it uses, and how many jobs it should hold at a time."""

    submit: Callable[..., Future]
    device: int
    room: Callable[[], int]


@contextmanager
def open_processes(count: int, device: int, threads: int) -> Iterator[ExecutorSlot]:
    """Start `count` processes of `threads` threads each, which use one device."""
    import loky

    lifeline, held = multiprocessing.Pipe(duplex=False)
    limits = {"NUMBA_NUM_THREADS": os.environ.get("NUMBA_NUM_THREADS", str(threads))}
    executor = loky.ProcessPoolExecutor(count, initializer=_follow_parent, initargs=(lifeline,), env=limits)
    try:
        yield ExecutorSlot(executor.submit, device, lambda: count)
    finally:
        executor.shutdown(kill_workers=True)
        held.close()
        lifeline.close()


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the main process, and end with it even if it is killed outright."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
