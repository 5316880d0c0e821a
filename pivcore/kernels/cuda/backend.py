"""Memory and launch shapes for the CUDA kernels. Nothing here waits for the device."""

from collections.abc import Callable
from functools import wraps
from math import prod
from typing import Any, TypeVar, cast

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, FORMULA_INPUTS, MATCH_CELL, SURVEY_CELL, SURVEY_PLANES, Op
from pivcore.kernels.cuda import program
from pivcore.kernels.cuda.device import Device
from pivcore.kernels.cuda.program import FORMULA_POINTS, FORMULA_THREADS, PLANES_AT_ONCE, THREADS, TILE
from pivcore.kernels.formulas import Formula, grid_of, is_array, translate, unpack
from pivcore.kernels.interface import Array, Blocks, Cells, Exposure, GridMap, Pooling, Spreading, Taps, Windows

_Method = TypeVar("_Method", bound=Callable[..., Any])
_WHOLE_NUMBERS = int, np.integer  # made once, since a pair passes some 2000 arguments
_NUMBERS = int, float, np.number
_NULL = np.uintp(0)
_MOST_TAPS = 300  # along both axes together, for a map that is applied in one launch
_FEW_POINTS = 20_000  # of a result for which the number of taps does not matter


def _on_device(method: _Method) -> _Method:
    @wraps(method)
    def call(self: "CudaBackend", *args: Any, **options: Any) -> Any:
        with self.current():
            return method(self, *args, **options)

    return cast(_Method, call)


def _argument(value: Any) -> Any:
    """CuPy would pass Python's numbers as 64-bit ones."""
    if value is None:
        return _NULL
    if not isinstance(value, _NUMBERS):
        return value
    return np.int32(value) if isinstance(value, _WHOLE_NUMBERS) else np.float32(value)


def _cells(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    return tuple(-(-n // size) for n in shape)


def _tiles(rows: int, cols: int, shrink: int = 1) -> int:
    return -(-rows * shrink // TILE[0]) * -(-cols * shrink // TILE[1])


def _blocks(threads: int) -> int:
    return -(-threads // THREADS)


def _image(exposure: Exposure) -> tuple[Any, ...]:
    return exposure.counts, exposure.counts.dtype.itemsize, exposure.background, exposure.mask


def _pair(a: Array, b: Array, field: Array, dense: Spreading) -> tuple[Any, ...]:
    """The arguments that make a `Pair` in warp.cu."""
    taps = dense.rows.weights.shape[1], dense.cols.weights.shape[1]
    return a, b, *a.shape, field, *field.shape[1:], *dense.rows, *dense.cols, *dense.between, *taps


def _bands(mapping: GridMap) -> tuple[Any, ...]:
    rows, cols = mapping
    return *rows, *rows.weights.shape, *cols, *cols.weights.shape


def _bits(power_of_two: int) -> int:
    return power_of_two.bit_length() - 1


def team_and_memory(padded: tuple[int, int]) -> tuple[int, int]:
    """Return the threads that share a correlation window, and the bytes of shared memory for a block's windows."""
    rows, cols = padded
    team = min(rows * cols // 8, THREADS)
    return team, THREADS // team * rows * (cols + 1) * 8


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device) -> None:
        self.description = f"cuda (GPU {device.number}: {device.description})"
        self.xp = device.cupy
        self.current, self.pipeline = device.current, device.pipeline
        self.upload, self.download = device.upload, device.download
        self._capacity = device.capacity
        self._module = self.xp.RawModule(code=program.source(), options=program.OPTIONS)
        self._kernels: dict[str, Any] = {}
        self._programs: dict[bytes, tuple[Array, int]] = {}  # each formula's code, and the registers that it uses

    def capacity(self) -> int:
        return self._capacity

    def _launch(self, name: str, blocks: int, *args: Any, shared: int = 0, threads: int = THREADS) -> None:
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        if blocks:
            self._kernels[name]((int(blocks),), (threads,), tuple(map(_argument, args)), shared_mem=int(shared))

    def _empty(self, *shape: int) -> Array:
        return self.xp.empty(shape, np.float32)

    def all_zero(self, array: Array) -> bool:
        return False  # looking would make the host wait; the kernels skip idle tiles themselves

    @_on_device
    def evaluate(self, formula: Formula, *args: Any) -> Any:
        code, planes, layout = translate(formula, args)
        if (key := code.tobytes()) not in self._programs:
            self._programs[key] = self.upload(code), int(code[code[:, 0] != Op.STORE, 1].max()) + 1
        (uploaded, registers), out = self._programs[key], self._empty(planes, *grid_of(args))
        inputs, size = [arg for arg in args if is_array(arg)] + [None] * FORMULA_INPUTS, out.size // planes
        points, launched = FORMULA_THREADS * FORMULA_POINTS, (uploaded, len(code), *inputs[:FORMULA_INPUTS], size, out)
        self._launch("evaluate", -(-size // points), *launched, shared=4 * points * registers, threads=FORMULA_THREADS)
        return unpack(out, layout)

    @_on_device
    def survey(self, a: Exposure, b: Exposure) -> Array:
        shape = a.counts.shape
        out = self._empty(SURVEY_PLANES, *_cells(shape, SURVEY_CELL))
        self._launch("survey", _tiles(*shape), *_image(a), *_image(b), *shape, out)
        return out

    @_on_device
    def condition(self, exposure: Exposure, maps: Array, taps: Array) -> Array:
        out = self._empty(*exposure.counts.shape)
        self._launch("condition", _tiles(*out.shape), *_image(exposure), *out.shape, maps, taps, out)
        return out

    @_on_device
    def halve(self, frame: Array) -> Array:
        rows, cols = frame.shape
        out = self._empty(rows // 2, cols // 2)
        self._launch("halve", _tiles(rows // 2, cols // 2, 2), frame, rows, cols, out)
        return out

    def _along(self, values: Array, axis: int, taps: Taps) -> Array:
        before, length, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
        out = self._empty(*before, taps.start.size, *after)
        shape = prod(before), length, prod(after)
        self._launch("resample", _blocks(out.size), values, *shape, *taps, *taps.weights.shape, out)
        return out

    @_on_device
    def resample(self, planes: Array, mapping: GridMap) -> Array:
        rows, cols = mapping
        points = rows.start.size * cols.start.size
        if rows.weights.shape[1] * cols.weights.shape[1] > _MOST_TAPS and len(planes) * points > _FEW_POINTS:
            return self._along(self._along(planes, 1, rows), 2, cols)
        out, groups = self._empty(len(planes), rows.start.size, cols.start.size), -(-len(planes) // PLANES_AT_ONCE)
        self._launch("resample_both", _blocks(groups * points), planes, *planes.shape, *_bands(mapping), out)
        return out

    @_on_device
    def present(self, a: Array, b: Array, windows: Windows) -> Array:
        out, lattice = self._empty(*windows.count), (*windows.size, *windows.first, *windows.step, *windows.count)
        self._launch("present", _blocks(out.size), a, b, a.shape[1], *lattice, out)
        return out

    @_on_device
    def correlate(
        self,
        a: Array,
        b: Array,
        field: Array,
        dense: Spreading,
        windows: Windows,
        wanted: Array | None = None,
        totals: Array | None = None,
    ) -> Array:
        deformed, out = self._empty(*a.shape, 2), self._empty(6, *windows.count)
        lattice = *windows.size, *windows.first, *windows.step, *windows.count
        self._launch("deform", _tiles(*a.shape), *_pair(a, b, field, dense), *lattice, wanted, deformed)
        team, shared = team_and_memory(windows.padded)
        sizes = a.shape[1], *lattice, *windows.reach, *map(_bits, (*windows.padded, team))
        blocks = _blocks(prod(windows.count) * team)
        self._launch("correlate", blocks, deformed, *sizes, wanted, totals, out, shared=shared)
        return out

    @_on_device
    def match_cells(self, a: Array, b: Array, field: Array, dense: Spreading, tolerance: Array, cells: Cells) -> Array:
        out = self._empty(CELL_PLANES, *tolerance.shape)
        sizes = _bits(cells.size), cells.tile_rows, cells.tile_cols
        self._launch("match_cells", _tiles(*a.shape), *_pair(a, b, field, dense), tolerance, *sizes, out)
        return out

    @_on_device
    def match(self, a: Array, b: Array, field: Array, dense: Spreading, tolerance: Array, pooling: Pooling) -> Array:
        cells = self._empty(*_cells(a.shape, MATCH_CELL), 12)
        allowance = tolerance, tolerance.shape[1], pooling.nearest_row, pooling.nearest_col
        self._launch("match", _tiles(*a.shape), *_pair(a, b, field, dense), *allowance, cells)
        out = self._empty(*(taps.start.size for taps in pooling.weights), 12)
        self._launch("pool", _blocks(out.size // 4), cells, cells.shape[1], *_bands(pooling.weights), out)
        return out

    @_on_device
    def solve(self, sums: Array, least_correlation: float) -> Array:
        rows, cols, _ = sums.shape
        out = self._empty(8, rows, cols)
        self._launch("solve", _blocks(rows * cols), sums, rows * cols, float(least_correlation), out)
        return out

    @_on_device
    def validate(self, candidates: Array, floor: float, reach: float, trusted: Array | None = None) -> Array:
        planes, rows, cols = candidates.shape
        out = self._empty(2, rows, cols)
        limits = float(floor), float(reach) ** 2
        self._launch("validate", _blocks(rows * cols), candidates, planes // 2, rows, cols, *limits, trusted, out)
        return out

    @_on_device
    def extend(self, field: Array) -> Array:
        _, rows, cols = field.shape
        out = self._empty(2, rows, cols)
        self._launch("extend", _blocks(rows * cols), field, rows, cols, out)
        return out

    @_on_device
    def denoise(self, field: Array, noise: Array, blocks: Blocks) -> Array:
        shape, (down, n), across = field.shape[1:], blocks.rows.shape, len(blocks.cols)
        parts, out = (self._empty(down, across, n, n, 2), self._empty(down, across)), self._empty(3, *shape)
        self._launch("filter_blocks", down * across, field, noise, *shape, *blocks, across, *parts)
        self._launch("blend_blocks", _blocks(prod(shape)), field, *parts, *shape, blocks.tables, across, out)
        return out
