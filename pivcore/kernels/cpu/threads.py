"""Sharing the rows of a result among threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined, unused-ignore]
_LEAST_WORK = 60_000  # in pixels of a heavy kernel: less is not worth waking a thread for
_LEAST_RANGE = 600_000  # likewise: each range repeats some rows of its neighbours


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(THREADS - 1, thread_name_prefix="pivcore")


def share_rows(rows: int, work: int, job: Callable[[int, int], None]) -> None:
    """Call ``job(first, last)`` on ranges that cover the rows. Results never depend on the cut.

    Cores seldom run equally fast, so ranges shrink towards the end and go to whichever thread is free.
    """
    threads = max(1, min(THREADS, rows, work // _LEAST_WORK))
    least = rows if threads == 1 else min(-(-rows // threads), max(1, rows * _LEAST_RANGE // work))
    waiting: deque[tuple[int, int]] = deque()
    first = 0
    while first < rows:
        last = min(rows, first + max(least, (rows - first) * 2 // (3 * threads)))
        waiting.append((first, last))
        first = last

    def drain() -> None:
        while True:
            try:
                part = waiting.popleft()
            except IndexError:
                return
            job(*part)

    others = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    drain()
    for other in others:
        if not other.cancel():  # a thread that has not yet woken is not waited for
            other.result()
