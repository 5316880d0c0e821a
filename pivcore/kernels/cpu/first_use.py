"""Compiling the kernels in two processes at once, since Numba does so on one thread only.

A kernel is compiled by using it once. The processes meet in the cache on disk, and whatever the second fails to put
there, the first compiles when it needs it.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.kernels.constants import LARGEST_BLOCK, Table
from pivcore.kernels.cpu.compiler import awaits_caching
from pivcore.kernels.cpu.correlation import correlate
from pivcore.kernels.cpu.threads import THREADS
from pivcore.kernels.interface import Backend, Blocks, Cells, GridMap, Pooling, Spreading, Taps, Windows

_SECOND = f"from {__package__} import CpuBackend, first_use; first_use.use_image_kernels(CpuBackend())"


def _ones(*shape: int) -> np.ndarray:
    return np.ones(shape, np.float32)


def _all_from_the_first(count: int) -> Taps:
    return Taps(np.zeros(count, np.int32), _ones(count, 1))


def use_image_kernels(backend: Backend) -> None:
    """Those that deform images, in the order in which an analysis needs them. They are half of the work."""
    pixels, one, nearest = _all_from_the_first(8), _all_from_the_first(1), np.zeros(2, np.int32)
    pair = _ones(8, 8), _ones(8, 8), _ones(2, 1, 1), Spreading(pixels, pixels, _all_from_the_first(13))
    backend.correlate(*pair, Windows((8, 8), (0, 0), (8, 8), (1, 1), (1, 1)))
    backend.match(*pair, _ones(1, 1), Pooling(GridMap(one, one), nearest, nearest))
    backend.match_cells(*pair, _ones(2, 2), Cells(4, 8, 8))


def _use_vector_kernels(backend: Backend) -> None:
    """An analysis needs these only after `correlate`, for which it would otherwise wait idly."""
    field, along = _ones(2, 1, 1), (np.zeros((2, LARGEST_BLOCK), np.int32), _ones(2, LARGEST_BLOCK))
    backend.extend(backend.validate(field, 1, 1))
    backend.denoise(field, field, Blocks(*along, *along, _ones(len(Table), LARGEST_BLOCK, LARGEST_BLOCK)))


@cache
def compile_side_by_side(backend: Backend) -> None:
    """Does nothing if the kernels are cached, on one core, or where Python is embedded in another program."""
    if THREADS == 1 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with suppress(OSError):
        if awaits_caching(correlate):
            second = subprocess.Popen([sys.executable, "-P", "-c", _SECOND], env=environment, **quiet)
            atexit.register(second.wait)
            atexit.register(second.kill)  # runs first; a file of the cache appears whole or not at all
            _use_vector_kernels(backend)
