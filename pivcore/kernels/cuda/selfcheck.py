"""A quick comparison of every kernel with the reference, so that a faulty GPU or compiler cannot pass unseen."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from pivcore.kernels.constants import FORMULA_INPUTS, LARGEST_BLOCK, MATCH_CELL, SURVEY_CELL, Table, prefilter
from pivcore.kernels.cuda.program import TILE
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
_Call = tuple[str, tuple[Any, ...]]  # a kernel's name, and its arguments on the host
_REFERENCE = NumpyBackend()


def _formula(planes: Array, numbers: Array, *others: Array) -> list[Array]:
    """Every operation once, and every input."""
    first, second = planes
    limited = np.clip(np.sqrt(first) - second * numbers[1], -0.1, 0.6)
    return [np.where(np.isnan(limited) | (first < 0.5), numbers[0], limited / (second + 1)), *others]


class _Cases:
    """Small arguments that take each kernel along each of its ways, those that skip work included."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._mask = np.zeros(_SHAPE, bool)
        self._mask[30:37, 58:66] = True

    def __iter__(self) -> Iterator[_Call]:
        return chain(self._images(), self._correlations(), self._refinements(), self._vectors())

    def _noise(self, *shape: int) -> np.ndarray:
        return self._rng.random(shape, np.float32)

    def _bands(self, source: tuple[int, ...], target: tuple[int, ...], taps: int = 4) -> GridMap:
        starts = (np.linspace(0, old - taps, new).astype(np.int32) for old, new in zip(source, target))
        return GridMap(*(Taps(start, (1 + self._noise(len(start), taps) / 10) / taps) for start in starts))

    def _pair(self, grid: tuple[int, ...] = _GRID) -> tuple[np.ndarray, np.ndarray, np.ndarray, Spreading]:
        """New frames each time, so that what an earlier call left in memory is of no help.

        Half the shift passes a whole number of pixels along both axes, and reaches beyond the edges.
        """
        a, taps = np.where(self._mask, 0, self._noise(*_SHAPE) - 0.5), min(*grid, 4)
        field = 2.2 - self._noise(2, *grid) * 0.6
        field[0] *= -1
        between = self._bands(grid, (1, _SHAPE[1] + 5), taps).cols
        return a, np.roll(a, (3, -1), (0, 1)), field, Spreading(*self._bands(grid, _SHAPE, taps), between)

    def _images(self) -> Iterator[_Call]:
        counts, background = 200 * self._noise(*_SHAPE), 20 * self._noise(*_SHAPE)
        small, words = Exposure(counts.astype(np.uint8), background, self._mask), (9 * counts).astype(np.uint16)
        floats = Exposure(np.where(counts < 1, np.inf, np.where(counts < 2, np.nan, counts)), None, self._mask)
        yield "survey", (small, Exposure(words))
        yield "survey", (floats, Exposure(words, background, self._mask[::-1]))
        for exposure in (small, floats, Exposure(words)):
            maps = self._noise(3, *_cells(SURVEY_CELL)) * np.array([100, 0.01, 1], np.float32)[:, None, None]
            maps[2] *= maps[2] > 0.1
            yield "condition", (exposure, maps, prefilter(0))
        a, b, *_ = self._pair()
        yield "halve", (a,)
        yield "present", (a, b, Windows((2, 1), (1, 2), (3, 3), _GRID, (0, 0)))

    def _correlations(self) -> Iterator[_Call]:
        yield "correlate", (*self._pair((2, 3)), Windows((64, 64), (2, 3), (20, 24), (1, 1), (31, 31)))
        yield "correlate", (*self._pair(), Windows((8, 24), (2, 3), (20, 24), (3, 2), (3, 3)))
        for side, reach, count in ((32, 15, (3, 3)), (16, 5, (4, 4))):
            windows = Windows((side, side), (1, 2), (16, 19), count, (reach, reach))
            wanted, totals = np.zeros(count, np.float32), np.zeros(windows.totals, np.float32)
            wanted[0, 1] = wanted[1, -1] = 1  # they share a block with idle ones; other blocks and tiles are all idle
            _REFERENCE.correlate(*self._pair(), windows, None, totals)
            yield "correlate", (*self._pair(), windows, wanted)
            yield "correlate", (*self._pair(), windows, None if side == 16 else wanted, totals)

    def _refinements(self) -> Iterator[_Call]:
        for cell in (2, 4):
            tolerance = (self._noise(*_cells(cell)) - 0.2).clip(0)
            tolerance[: TILE[0] // cell, : TILE[1] // cell] = 0
            yield "match_cells", (*self._pair(), tolerance, Cells(cell, 4, 4))
        nearest = (np.linspace(0, n - 1, m).astype(np.int32) for n, m in zip(_GRID, _cells(MATCH_CELL)))
        matching = *self._pair(), 0.1 + self._noise(*_GRID), Pooling(self._bands(_cells(MATCH_CELL), _GRID), *nearest)
        yield "match", matching
        yield "solve", (_REFERENCE.match(*matching), 0.25)

    def _vectors(self) -> Iterator[_Call]:
        noise = self._noise
        yield "resample", (noise(6, *_GRID), self._bands(_GRID, (21, 23), 6))
        yield "resample", (noise(2, 40, 30), self._bands((40, 30), (120, 90), 18))  # a launch for each axis
        yield "evaluate", (_formula, noise(2, *_GRID) - 0.1, noise(2), *noise(FORMULA_INPUTS - 2, *_GRID))
        holed = np.where(noise(*_GRID) < 0.2, np.nan, np.round(8 * noise(4, *_GRID) ** 4))  # whole, so no near ties
        yield "validate", (holed, 0.3, 2.5)
        yield "validate", (holed[:2], 0.3, 7.5, np.round(noise(*_GRID)))
        yield "extend", (holed[:2],)

        side, along = LARGEST_BLOCK, list[Any]()
        for points in _GRID:
            index = (np.arange(-side // 2, points, side // 2)[:, None] + np.arange(side)).clip(0, points - 1)
            along += index.astype(np.int32), ((index - index.mean(axis=1, keepdims=True)) / 200).astype(np.float32)
        tables, scatter = (noise(len(Table), side, side) - 0.5) / 2, noise(2, *_GRID)
        tables[Table.BACKWARD] = tables[Table.FORWARD].T
        tables[Table.WEIGHT :] = abs(tables[Table.WEIGHT :]) * 4
        scatter[0] /= 100
        scatter[:, side // 2 :] = 0  # the last row of blocks is idle
        yield "denoise", (noise(2, *_GRID), scatter, Blocks._make([*along, tables]))


def _cells(size: int) -> tuple[int, ...]:
    return tuple(-(-n // size) for n in _SHAPE)


def _uploaded(backend: Backend, value: Any) -> Any:
    if isinstance(value, Blocks | Exposure | GridMap | Pooling | Spreading | Taps):
        return type(value)(*(_uploaded(backend, part) for part in value))
    return backend.upload(value.copy()) if isinstance(value, np.ndarray) else value


def _run(backend: Backend, name: str, args: tuple[Any, ...]) -> np.ndarray:
    """Return the planes that a kernel writes."""
    moved = [_uploaded(backend, arg) for arg in args]
    result = backend.download(getattr(backend, name)(*moved))
    if name == "correlate" and len(args) == 7:  # with an ensemble's sums
        return np.concatenate([result, np.moveaxis(backend.download(moved[-1]), -1, 0)])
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
    wrong = [name for name, args in _Cases() if not _agree(_run(backend, name, args), _run(_REFERENCE, name, args))]
    if not _agree(_array_steps(backend), _array_steps(_REFERENCE)):
        wrong.append("the array library")
    return list(dict.fromkeys(wrong))
