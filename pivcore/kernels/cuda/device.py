"""One GPU: its streams, its memory, and the copies to and from it.

CuPy hands freed memory straight to the next array made on the stream that it was taken on. That is safe for work on
that one stream, so all computing shares one. An array that a second stream touches is held until the host has seen
that stream finish with it.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from pivcore.kernels.interface import Array, Tag

BYTES_PER_PIXEL = 160  # covers float images with masks and backgrounds, the fine preset, and the pool's slack
LARGEST_IMAGE = 2**27  # px; 12 sums for a vector at every pixel can still be indexed in 32 bits
CONTEXT_BYTES = 2**29  # that CUDA itself takes on the card, for each process
AHEAD = 2  # jobs under way while the host waits for an earlier one
_NO_MEMORY = 2  # the status in both the runtime and the driver interface


@dataclass
class Share:
    """This process's part in a batch, which shows it one GPU only."""

    number: int | None = None  # of that GPU, as users know it
    sharers: int = 1  # processes on it


SHARE = Share()


def take_share(number: int, sharers: int) -> None:
    """Tell a worker process, before it opens its GPU, which one that is and how many processes use it."""
    SHARE.number, SHARE.sharers = number, sharers


def known_as(number: int) -> int:
    """Return the number by which users know a GPU of this process."""
    return number if SHARE.number is None else SHARE.number


def sharers_that_fit(memory: int, pixels: int) -> int:
    """Return how many processes can work on whole frames in a GPU's `memory`; at least one, which may cut strips."""
    return max(1, memory // (CONTEXT_BYTES + BYTES_PER_PIXEL * pixels))


def describe(cupy: Any, number: int) -> str:
    facts = cupy.cuda.runtime.getDeviceProperties(number)
    name, memory = facts["name"].decode(errors="replace"), facts["totalGlobalMem"] / 2**30
    return f"{name}, {memory:.0f} GiB, compute capability {facts['major']}.{facts['minor']}"


class _Pinned(np.ndarray):
    """Stands at the end of the chain of bases of every view of page-locked memory."""


def pinned_empty(cupy: Any, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return page-locked host memory, from CuPy's pool, which a copy can use while the host goes on."""
    memory = cupy.cuda.alloc_pinned_memory(max(prod(shape) * np.dtype(dtype).itemsize, 1))
    return _Pinned(shape, dtype, memory).view(np.ndarray)


def _is_pinned(array: Any) -> bool:
    return isinstance(array, _Pinned) or (isinstance(array, np.ndarray) and _is_pinned(array.base))


@dataclass
class _Flight:
    """A job that is under way."""

    tag: Any
    held: list[Any] = field(default_factory=list)  # pinned and device arrays that a stream may still use
    results: list[np.ndarray] = field(default_factory=list)  # pinned
    landed: Any = None  # the event after which the results are there and nothing need be held


class Device:
    def __init__(self, cupy: Any, number: int) -> None:
        self.cupy, self._index, self.number = cupy, number, known_as(number)
        self.description = describe(cupy, number)
        with cupy.cuda.Device(number):
            self._inward, self._compute, self._outward = (cupy.cuda.Stream(non_blocking=True) for _ in range(3))
            free, total = cupy.cuda.runtime.memGetInfo()
            limit = cupy.get_default_memory_pool().get_limit() or total
        # Fixed now, since the strips of a series must not change; and the same on every run unless the GPU is crowded.
        share = max(total // SHARE.sharers - CONTEXT_BYTES, total // SHARE.sharers // 2)
        self.capacity: int = min(min(share, free, limit) // BYTES_PER_PIXEL, LARGEST_IMAGE)

    @contextmanager
    def current(self) -> Iterator[None]:
        """Direct this thread's CuPy calls to this GPU and its computing stream."""
        cuda = self.cupy.cuda
        try:
            with cuda.Device(self._index), self._compute:
                yield
        except (cuda.memory.OutOfMemoryError, cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if getattr(error, "status", _NO_MEMORY) != _NO_MEMORY:
                raise
            raise RuntimeError(
                f"GPU {self.number} ({self.description}) ran out of memory: {str(error).rstrip('.')}. Close other "
                "programs that use it, run fewer --workers, space the vectors further apart, or use backend='cpu'."
            ) from error

    def upload(self, array: np.ndarray) -> Array:
        source = np.asarray(array, order="C")
        with self.current():
            copy = self.cupy.empty(source.shape, source.dtype)
            copy.set(source)
            self._compute.synchronize()  # the caller may now change or drop its array
        return copy

    def download(self, array: Array) -> np.ndarray:
        with self.current():
            return array.get()

    def pipeline(
        self, jobs: Iterable[tuple[Tag, list[np.ndarray]]], work: Callable[[Tag, list[Array]], list[Array]]
    ) -> Iterator[tuple[Tag, list[np.ndarray]]]:
        """The caller's code, in `jobs` and between results, runs with its own device and stream current."""
        flights: deque[_Flight] = deque()
        source, failure = iter(jobs), None
        try:
            while True:
                try:
                    if (job := next(source, None)) is None:
                        break
                    flights.append(_Flight(job[0]))
                    self._start(flights[-1], job[1], work)
                except Exception as error:  # the jobs before it still count, as on the host
                    failure = error
                    break
                if len(flights) > AHEAD:
                    yield self._finish(flights)
            while flights and flights[0].landed is not None:
                yield self._finish(flights)
            if failure is not None:
                raise failure
        finally:
            if flights:
                with self.current():
                    for stream in (self._inward, self._compute, self._outward):
                        stream.synchronize()
                flights.clear()

    def _staged(self, array: np.ndarray) -> np.ndarray:
        """Return the array in page-locked memory, which it may be in already."""
        if array.flags.c_contiguous and _is_pinned(array):
            return array
        staged = pinned_empty(self.cupy, array.shape, array.dtype)
        np.copyto(staged, array)
        return staged

    def _mark(self, stream: Any) -> Any:
        """An event that the host sleeps on, where by default it would spin."""
        return stream.record(self.cupy.cuda.Event(block=True, disable_timing=True))

    def _start(
        self, flight: _Flight, arrays: list[np.ndarray], work: Callable[[Any, list[Array]], list[Array]]
    ) -> None:
        cupy, inputs = self.cupy, []
        with self.current():
            with self._inward:
                for array in arrays:
                    staged, copy = self._staged(array), cupy.empty(array.shape, array.dtype)
                    flight.held += staged, copy
                    copy.set(staged)
                    inputs.append(copy)
            self._compute.wait_event(self._mark(self._inward))
            outputs = [cupy.ascontiguousarray(output) for output in work(flight.tag, inputs)]
            flight.held += outputs
            self._outward.wait_event(self._mark(self._compute))
            for output in outputs:
                flight.results.append(pinned_empty(cupy, output.shape, output.dtype))
                output.get(stream=self._outward, out=flight.results[-1], blocking=False)
            flight.landed = self._mark(self._outward)

    def _finish(self, flights: deque[_Flight]) -> tuple[Any, list[np.ndarray]]:
        """Wait for the oldest job. Its results are copied, so that pinned memory goes back to the pool."""
        with self.current():
            flights[0].landed.synchronize()
        flight = flights.popleft()
        return flight.tag, [result.copy() for result in flight.results]
