"""Arrays for the compiled kernels.

Fresh pages cost as much as filling them does, so the memory of large arrays is used again once they have been let go.
"""

import weakref
from collections import deque
from contextlib import suppress
from math import prod

import numpy as np

_LARGE = 200_000  # floats
_MOST_SPARE = 75_000_000  # floats; about what a 16-megapixel pair lets go
_spare: deque[np.ndarray] = deque()  # oldest first; every step on it is atomic, since any thread may let an array go


def filled(value: float, *shape: int) -> np.ndarray:
    """Scratch memory that starts on a cache line."""
    size = prod(shape)
    memory = np.full(size + 16, value, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


def _take(size: int) -> np.ndarray:
    """Return spare memory of this size, or else new memory, for which the oldest spare memory makes room."""
    kept = 0
    with suppress(IndexError):  # another thread took the last
        for _ in range(len(_spare)):
            memory = _spare.popleft()
            if memory.size == size:
                return memory
            kept += memory.size
            _spare.append(memory)
        while kept > _MOST_SPARE - size:
            kept -= _spare.popleft().size
    return np.empty(size, np.float32)


def empty(*shape: int) -> np.ndarray:
    size = prod(shape)
    if size < _LARGE:
        return np.empty(shape, np.float32)
    memory = _take(size)
    array = np.frombuffer(memory.data, np.float32)  # every view of this keeps it alive
    weakref.finalize(array, _spare.append, memory).atexit = False
    return array.reshape(shape)
