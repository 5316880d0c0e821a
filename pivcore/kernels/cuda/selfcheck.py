"""A quick comparison of every kernel with the reference, so that a faulty GPU or compiler cannot pass unseen."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pivcore.kernels.constants import MATCH_CELL, SURVEY_CELL, Table, prefilter
from pivcore.kernels.interface import (
    Array,
    Backend,
    Blocks,
    Cells,
    Exposure,
    GridMap,
    Pooling,
    Spreading,
    Taps,
    Windows,
)
from pivcore.kernels.reference import NumpyBackend

_SHAPE, _GRID = (67, 75), (17, 19)  # px and vectors: more than one tile and block, and no multiple of anything
_TOLERANCE = 1e-3  # of the largest value of a plane; rounding stays well below a tenth of this


def _formula(planes: Array, numbers: Array) -> list[Array]:
    """Every operation once."""
    first, second = planes
    limited = np.clip(np.sqrt(first) - second * numbers[1], -0.1, 0.6)
    return [np.where(np.isnan(limited) | (first < 0.5), numbers[0], limited / (second + 1))]


def _calls() -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Yield each kernel's name with arguments on the host."""
    rng = np.random.default_rng(0)

    def noise(*shape: int) -> np.ndarray:
        return rng.random(shape, np.float32)

    def bands(source: tuple[int, ...], target: tuple[int, ...], taps: int = 4) -> GridMap:
        starts = (np.linspace(0, old - taps, new).astype(np.int32) for old, new in zip(source, target))
        return GridMap(*(Taps(start, (1 + noise(len(start), taps) / 10) / taps) for start in starts))

    def cells(size: int) -> tuple[int, ...]:
        return tuple(-(-n // size) for n in _SHAPE)

    mask = np.zeros(_SHAPE, bool)
    mask[30:37, 58:66] = True
    counts = 200 * noise(*_SHAPE)
    first, second = Exposure(counts.astype(np.uint8), noise(*_SHAPE), mask), Exposure((9 * counts).astype(np.uint16))
    yield "survey", (first, second)
    yield "condition", (Exposure(counts, None, mask), noise(3, *cells(SURVEY_CELL)), prefilter(0))

    a = np.where(mask, 0, noise(*_SHAPE) - 0.5)
    dense = Spreading(*bands(_GRID, _SHAPE), bands(_GRID, (1, _SHAPE[1] + 5)).cols)
    pair = a, np.roll(a, (1, 2), (0, 1)), 0.6 + noise(2, *_GRID) / 4, dense
    yield "halve", (a,)
    yield "resample", (pair[2], bands(_GRID, _SHAPE))
    yield "resample", (noise(2, 40, 30), bands((40, 30), (120, 90), 18))  # long bands take a launch for each axis
    yield "present", (*pair[:2], Windows((2, 1), (1, 2), (3, 3), _GRID, (0, 0)))
    yield "evaluate", (_formula, noise(2, *_GRID) - 0.1, noise(2))
    yield "match_cells", (*pair, (noise(*cells(2)) - 0.2).clip(0), Cells(2, 4, 4))
    for size, count in (((16, 16), (3, 3)), ((8, 24), (3, 2)), ((64, 64), (1, 1))):
        yield "correlate", (*pair, Windows(size, (2, 3), (20, 24), count, (3, 3)))
    nearest = (np.linspace(0, n - 1, m).astype(np.int32) for n, m in zip(_GRID, cells(MATCH_CELL)))
    matching = *pair, 0.1 + noise(*_GRID), Pooling(bands(cells(MATCH_CELL), _GRID), *nearest)
    yield "match", matching
    yield "solve", (NumpyBackend.match(*matching), 0.25)

    holed = np.where(noise(*_GRID) < 0.2, np.nan, np.round(8 * noise(4, *_GRID) ** 4, 0))  # whole numbers: no near ties
    yield "validate", (holed, 0.3, 2.5)
    yield "extend", (holed[:2],)
    along: list[Any] = []
    for points in _GRID:
        index = (np.arange(-8, points, 8, dtype=np.int32)[:, None] + np.arange(16, dtype=np.int32)).clip(0, points - 1)
        along += index, ((index - index.mean(axis=1, keepdims=True)) / 80).astype(np.float32)
    along.append(noise(len(Table), 16, 16) / 4)
    yield "denoise", (pair[2], noise(2, *_GRID), Blocks(*along))


def _uploaded(backend: Backend, value: Any) -> Any:
    if isinstance(value, Blocks | Exposure | GridMap | Pooling | Spreading | Taps):
        return type(value)(*(_uploaded(backend, part) for part in value))
    return backend.upload(value.copy()) if isinstance(value, np.ndarray) else value


def _run(backend: Backend, name: str, args: tuple[Any, ...]) -> np.ndarray:
    moved = [_uploaded(backend, arg) for arg in args]
    result = backend.download(getattr(backend, name)(*moved))
    return np.moveaxis(result, -1, 0) if name == "match" else result


def _array_steps(backend: Backend) -> np.ndarray:
    """The pipeline, with a step of each kind that the driver leaves to the array library."""
    xp = backend.xp

    def work(_: None, arrays: list[Array]) -> list[Array]:
        (values,) = arrays
        return [(values + xp.full(values.shape, 2, "f4") + xp.zeros(values.shape, "f4")).sum(axis=(1, 2))[None]]

    jobs = [(None, [np.sin(np.arange(999, dtype=np.float32) + job).reshape(3, 9, -1)]) for job in range(4)]
    return np.concatenate([results[0] for _, results in backend.pipeline(jobs, work)])


def _agree(found: np.ndarray, wanted: np.ndarray) -> bool:
    if found.shape != wanted.shape:
        return False
    scale = np.nan_to_num(abs(wanted)).max(axis=(-2, -1), keepdims=True)
    return bool(((abs(found - wanted) <= _TOLERANCE * scale) | (np.isnan(found) & np.isnan(wanted))).all())


def self_check(backend: Backend) -> list[str]:
    """Return the names of the steps whose results are wrong."""
    reference = NumpyBackend()
    wrong = [name for name, args in _calls() if not _agree(_run(backend, name, args), _run(reference, name, args))]
    if not _agree(_array_steps(backend), _array_steps(reference)):
        wrong.append("the array library")
    return list(dict.fromkeys(wrong))
