"""Arrays for the compiled kernels.

Fresh pages cost as much as filling them does, so the memory of large arrays is used again once they have been let go.
"""

import threading
import weakref
from collections import deque
from math import prod

import numpy as np

_LARGE = 200_000  # floats
_MOST_SPARE = 75_000_000  # floats; about what a 16-megapixel pair lets go
_ROOMIEST = 2  # times the size asked for
_returned: deque[np.ndarray] = deque()  # needs no lock, which matters since an array may be let go at any moment
_spare: list[np.ndarray] = []  # oldest first
_lock = threading.Lock()


def filled(value: float, *shape: int) -> np.ndarray:
    """Scratch memory that starts on a cache line."""
    size = prod(shape)
    memory = np.full(size + 16, value, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


def _take(size: int) -> np.ndarray:
    """Return the least spare memory that fits, or else new memory, for which the oldest spare memory makes room."""
    with _lock:
        while _returned:
            _spare.append(_returned.popleft())
        fitting = [
            (memory.size, index) for index, memory in enumerate(_spare) if size <= memory.size <= _ROOMIEST * size
        ]
        if fitting:
            return _spare.pop(min(fitting)[1])
        while _spare and sum(memory.size for memory in _spare) > _MOST_SPARE - size:
            del _spare[0]
    return np.empty(size, np.float32)


def empty(*shape: int) -> np.ndarray:
    size = prod(shape)
    if size < _LARGE:
        return np.empty(shape, np.float32)
    memory = _take(size + 16)
    array = np.frombuffer(memory.data, np.float32, size, -memory.ctypes.data % 64)  # every view of this keeps it alive
    weakref.finalize(array, _returned.append, memory).atexit = False
    return array.reshape(shape)
