"""A stand-in for the `cupy` module on a machine with GPUs."""

from types import SimpleNamespace

import cupy
import numpy as np

from tests.kernels.emulator import compiler
from tests.kernels.emulator.arrays import Namespace, ndarray
from tests.kernels.emulator.compiler import DeviceFault
from tests.kernels.emulator.timeline import Queue, Step


def _cuda(timeline):
    """The stand-in for `cupy.cuda`."""
    current = timeline.current

    class Device:
        def __init__(self, device=None):
            if type(device) is not int or not 0 <= device < len(timeline.total):
                raise DeviceFault(f"there is no device {device!r}")
            self._number = device

        def __enter__(self):
            current.devices.append(self._number)

        def __exit__(self, *_):
            current.devices.pop()

    class Event:
        def __init__(self, block=False, disable_timing=False):
            self._origin, self._clock = Queue(current.devices[-1]), None

        def synchronize(self):
            timeline.wait(self._clock, "event")

    class Stream:
        def __init__(self, *, non_blocking=False):
            self._queue = Queue(current.devices[-1])

        def __enter__(self):
            timeline.own(self._queue, "a stream")
            current.streams.append(self._queue)

        def __exit__(self, *_):
            current.streams.pop()

        def record(self, event=None):
            event = event or Event()
            timeline.own(self._queue, "a stream")
            timeline.own(event._origin, "an event")
            event._clock = dict(self._queue.clock)
            return event

        def wait_event(self, event):
            timeline.follow(self._queue, event._clock)

        def synchronize(self):
            timeline.wait(self._queue.clock, "stream")

    def properties(device):
        return {"name": b"Emulated GPU", "totalGlobalMem": timeline.total[device], "major": 8, "minor": 9}

    def memory():
        device = current.devices[-1]
        return timeline.free[device] - timeline.used[device], timeline.total[device]

    return SimpleNamespace(
        Device=Device,
        Event=Event,
        Stream=Stream,
        alloc_pinned_memory=lambda size: timeline.pinned(size),
        runtime=SimpleNamespace(
            getDeviceCount=lambda: len(timeline.total),
            getDeviceProperties=properties,
            memGetInfo=memory,
            CUDARuntimeError=cupy.cuda.runtime.CUDARuntimeError,
        ),
        driver=SimpleNamespace(CUDADriverError=cupy.cuda.driver.CUDADriverError),
        memory=SimpleNamespace(OutOfMemoryError=cupy.cuda.memory.OutOfMemoryError),
    )


class _Pool:
    _limit = 0

    def get_limit(self):
        return self._limit


class _Module:
    def __init__(self, xp, program):
        self._xp, self._program = xp, program

    def get_function(self, name):
        if name not in self._program.kernels:
            raise DeviceFault(f"there is no kernel {name}")
        return _Kernel(self._xp, self._program, name)


class _Kernel:
    def __init__(self, xp, program, name):
        self._xp, self._program, self._name = xp, program, name

    def __call__(self, grid, block, args, *, shared_mem=0):
        program, name, timeline = self._program, self._name, self._xp._timeline
        if type(args) is not tuple or any(isinstance(arg, np.ndarray) for arg in args):
            raise DeviceFault(f"{name}: the arguments are not a tuple, or one is an array on the host")
        launch = name, grid, block, [arg._values if isinstance(arg, ndarray) else arg for arg in args], shared_mem
        program.check(*launch)
        arrays = {place: arg for place, arg in enumerate(args) if isinstance(arg, ndarray)}
        written = [arg for place, arg in arrays.items() if program.writes(name, place)]
        if self._xp._dry:
            for array in written:
                array._values[...] = 0
        else:
            program.run(*launch)
        step = Step("kernel", name, size=sum(arg.nbytes for arg in arrays.values()))
        timeline.enqueue(step, *([arg._allocation for arg in some] for some in (arrays.values(), written)))


class EmulatedCupy(Namespace):
    """With `dry`, launches are checked and logged but write zeros, which is quick enough for images of full size.

    `load` makes of the source what runs the kernels.
    """

    def __init__(self, timeline, *, dry=False, load=compiler.load):
        super().__init__(timeline)
        self._dry, self._load, self._pool = dry, load, _Pool()
        self.cuda = _cuda(timeline)

    def get_default_memory_pool(self):
        return self._pool

    def RawModule(self, code=None, *, options=()):
        return _Module(self, self._load(code))
