"""Devices, streams, events and memory, with the order of all work checked.

Work is done at once, but each piece carries a vector clock: what CUDA would guarantee to have finished before it.
Two uses of one allocation, one of them a write, that nothing orders are a fault, however they might fall by luck.
Copies to the host arrive only when the host has waited for them.
"""

import sys
import threading
import weakref
from typing import NamedTuple

import cupy
import numpy as np

from tests.kernels.emulator.compiler import DeviceFault

POISON = 0xFA  # fills fresh memory; as a float it is -6.5e35, and not NaN, which has a meaning here


class Step(NamedTuple):
    kind: str  # "kernel", "array" (a kernel of CuPy's), "upload", "download" or "wait" (the host does)
    name: str
    stream: "Queue | None" = None
    clock: dict | None = None
    size: int = 0  # bytes of the arrays involved


def _join(clock, other):
    for stream, tick in list(other.items()):
        clock[stream] = max(clock.get(stream, 0), tick)


class Queue:
    """The device's side of a stream."""

    def __init__(self, device):
        self.device, self.clock = device, {}


class Allocation:
    """Device memory from the pool of the current stream."""

    def __init__(self, timeline, size):
        self.timeline, self.size, self.uses = timeline, 0, {}
        self.stream = timeline.stream()
        self.device = self.stream.device
        used = timeline.used[self.device]
        if used + size > timeline.free[self.device]:
            raise cupy.cuda.memory.OutOfMemoryError(size, used, 0)
        self.size = size
        timeline.used[self.device] += size
        timeline.peak = max(timeline.peak, used + size)

    def unordered(self, clock, writes):
        return any(tick > clock.get(stream, 0) and (writes or wrote) for (stream, wrote), tick in self.uses.items())

    def __del__(self, exiting=sys.is_finalizing):
        if self.size and not exiting():
            self.timeline.used[self.device] -= self.size
            clock = dict(self.stream.clock)
            _join(clock, self.timeline.host)
            if self.unordered(clock, True):
                self.timeline.faults.append("device memory went back to its pool while another stream may still use it")


class Pinned(bytearray):
    copies = 0  # under way

    def __del__(self):
        if self.copies:
            self.timeline.faults.append("pinned memory was freed while a copy may still use it")


def _pinned_under(array):
    while isinstance(array, np.ndarray | memoryview):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return array if isinstance(array, Pinned) else None


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [0], []


class Timeline:
    def __init__(self, memories):
        self.total, self.free = list(memories), list(memories)
        self.used, self.peak = [0] * len(memories), 0
        self.current = _Current()
        self.host = {}  # what the host has waited for
        self.log, self.faults = [], []
        self._copies = []

    def raise_faults(self):
        """Faults that come to light in finalisers are raised at the next chance."""
        faults, self.faults = self.faults, []
        if faults:
            raise DeviceFault("; ".join(dict.fromkeys(faults)))

    def stream(self):
        device = self.current.devices[-1]
        for stream in reversed(self.current.streams):
            if stream.device == device:
                return stream
        raise DeviceFault(f"work on the default stream of device {device}, which nothing orders with ours")

    def own(self, thing, what):
        if thing.device != self.current.devices[-1]:
            raise DeviceFault(
                f"{what} of device {thing.device} is used while device {self.current.devices[-1]} is current"
            )

    def enqueue(self, step, reads=(), writes=(), stream=None):
        """Add work on allocations to a stream, by default the current one."""
        self.raise_faults()
        stream = stream or self.stream()
        self.own(stream, "a stream")
        _join(stream.clock, self.host)
        stream.clock[stream] = stream.clock.get(stream, 0) + 1
        for wrote, allocations in ((False, reads), (True, writes)):
            for allocation in allocations:
                self.own(allocation, "an array")
                if allocation.unordered(stream.clock, wrote):
                    raise DeviceFault(f"{step.name} is not ordered after another stream's use of the same array")
                allocation.uses[stream, wrote] = stream.clock[stream]
        self.log.append(step._replace(stream=stream, clock=dict(stream.clock)))
        return stream

    def follow(self, stream, clock):
        _join(stream.clock, clock)

    def copy(self, stream, host, data=None):
        """Watch the host's array of the copy just enqueued: one from it or, given `data`, to it."""
        pinned = _pinned_under(host)
        if pinned is None:
            self.log.append(Step("wait", "a copy with pageable memory"))
            reach = lambda: host  # noqa: E731
        else:
            pinned.copies += 1
            owner, layout = weakref.ref(pinned), (host.shape, host.dtype)
            offset = host.ctypes.data - np.frombuffer(pinned, np.uint8).ctypes.data
            reach = lambda: None if owner() is None else np.ndarray(*layout, owner(), offset)  # noqa: E731
        if data is not None:
            host.reshape(-1).view(np.uint8)[:] = POISON
        self._copies.append((stream, stream.clock[stream], reach, host.tobytes(), data))

    def wait(self, clock, name):
        self.log.append(Step("wait", name))
        _join(self.host, clock)
        for entry in list(self._copies):
            stream, tick, reach, before, data = entry
            if tick > self.host.get(stream, 0):
                continue
            self._copies = [other for other in self._copies if other is not entry]
            if (host := reach()) is None:
                continue
            if (pinned := _pinned_under(host)) is not None:
                pinned.copies -= 1
            if host.tobytes() != before:
                self.faults.append("the host changed an array while a copy may still use it")
            if data is not None:
                host[...] = data
        self.raise_faults()

    def pinned(self, size):
        memory = Pinned(bytes([POISON]) * size)
        memory.timeline = self
        return memory
