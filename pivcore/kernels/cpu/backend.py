"""Calling the compiled kernels, which allocate nothing themselves."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, REGISTERS, SURVEY_CELL, SURVEY_PLANES
from pivcore.kernels.cpu import correlation, denoise, formulas, images, refinement, vectors, warp
from pivcore.kernels.cpu.first_use import compile_side_by_side
from pivcore.kernels.cpu.memory import empty, filled
from pivcore.kernels.cpu.simd import LANES, padded
from pivcore.kernels.cpu.threads import THREADS, share_rows
from pivcore.kernels.cpu.warp import BAND, RUN
from pivcore.kernels.formulas import Formula, grid_of, is_array, translate, unpack
from pivcore.kernels.interface import Blocks, Cells, Exposure, GridMap, HostMemory, Pooling, Spreading, Taps, Windows
from pivcore.kernels.reference.images import present

_STRIP = 1024  # px; images are deformed in upright strips about this wide, whose rows stay in the second-level cache


def _strips(count: int, width: int) -> Iterator[tuple[int, int]]:
    return ((begin, min(begin + width, count)) for begin in range(0, count, width))


def _ring(planes: int, rows: int, cols: int) -> np.ndarray:
    """Rows of NaN with room for vectors to each side. Their stride spreads them over the sets of the cache."""
    return filled(np.nan, planes, rows, (-(-cols // 16) + 4 | 1) * 16)


def _flat(array: np.ndarray | None, dtype: type) -> np.ndarray:
    """One compiled version serves all pixel types, present or not, writable or not."""
    view: np.ndarray = np.empty(0, dtype) if array is None else array.reshape(-1).view(dtype)
    view.flags.writeable = False
    return view


def _image(exposure: Exposure) -> tuple[Any, ...]:
    counts, background, mask = exposure
    return _flat(counts, np.uint8), counts.itemsize, _flat(background, np.float32), _flat(mask, np.uint8)


@lru_cache(maxsize=32)
def _covering(pixels: int, part: int, first: int, step: int, size: int, count: int) -> Taps:
    """Sum, for each `part` of the pixels, over the `count` windows from `first` on that reach into it."""
    begin = np.arange(0, pixels, part)[:, None]
    taps = min((part + size) // step + 1, count)
    start = np.clip((begin - size - first) // step + 1, 0, count - taps)
    corner = first + (start + np.arange(taps)) * step
    return Taps(start[:, 0].astype(np.int32), ((corner < begin + part) & (corner + size > begin)).astype(np.float32))


class CpuBackend(HostMemory):
    name = "cpu"
    description = f"cpu (Numba, {THREADS} thread{'s' * (THREADS > 1)})"

    def capacity(self) -> int:
        return 64_000_000

    def evaluate(self, formula: Formula, *args: Any) -> Any:
        code, planes, layout = translate(formula, args)
        out = empty(planes, *grid_of(args))
        arrays, flat = [np.ascontiguousarray(arg, np.float32) for arg in args if is_array(arg)], out.reshape(planes, -1)
        inputs = np.array([array.ctypes.data for array in arrays], np.int64)

        def job(first: int, last: int) -> None:
            places = np.zeros((2, REGISTERS), np.int64)
            formulas.evaluate(first, last, code, inputs, places, filled(0, formulas.SCRATCH), flat)

        share_rows(-(-flat.shape[1] // formulas.STRETCH), flat.shape[1] * len(code) // 100, job)
        return unpack(out, layout)

    def survey(self, a: Exposure, b: Exposure) -> np.ndarray:
        compile_side_by_side(self)  # every analysis starts here
        rows, cols = a.counts.shape
        out = empty(SURVEY_PLANES, -(-rows // SURVEY_CELL), -(-cols // SURVEY_CELL))

        def job(first: int, last: int) -> None:
            images.survey(first, last, _image(a), _image(b), rows, cols, _ring(2, 11, cols), out)

        share_rows(out.shape[1], rows * cols // 4, job)
        return out

    def condition(self, exposure: Exposure, maps: np.ndarray, taps: np.ndarray) -> np.ndarray:
        rows, cols = exposure.counts.shape
        out = empty(rows, cols)

        def job(first: int, last: int) -> None:
            images.condition(
                first, last, _image(exposure), maps, taps.ravel(), filled(0, 21, padded(cols) + 3 * LANES), out
            )

        share_rows(rows, rows * cols // 4, job)
        return out

    def halve(self, frame: np.ndarray) -> np.ndarray:
        rows, cols = frame.shape
        out = empty(rows // 2, cols // 2)

        def job(first: int, last: int) -> None:
            images.halve(first, last, frame, filled(0, 4, padded(cols) + 4 * LANES), out)

        share_rows(len(out), frame.size // 8, job)
        return out

    def resample(self, planes: np.ndarray, mapping: GridMap) -> np.ndarray:
        out = empty(len(planes), len(mapping.rows.start), len(mapping.cols.start))
        width = padded(max(planes.shape[2], out.shape[2])) | LANES

        def job(first: int, last: int) -> None:
            images.resample(
                first, last, planes, tuple(mapping.rows), tuple(mapping.cols), filled(0, 3 * LANES, width), out
            )

        share_rows(padded(out.shape[1]) // LANES, out.size // 4, job)
        return out

    def present(self, a: np.ndarray, b: np.ndarray, windows: Windows) -> np.ndarray:
        out = empty(*windows.count)

        def job(first: int, last: int) -> None:
            corner = windows.first[0] + first * windows.step[0], windows.first[1]
            out[first:last] = present(a, b, windows._replace(first=corner, count=(last - first, out.shape[1])))

        share_rows(len(out), out.size, job)
        return out

    def _needed(self, shape: tuple[int, ...], wanted: np.ndarray, windows: Windows) -> np.ndarray:
        """A number for each band and run of pixels, which is 0 unless a wanted window reaches into it."""
        along = zip(shape, (BAND, RUN), windows.first, windows.step, windows.size, windows.count)
        return self.resample(wanted[None], GridMap(*(_covering(*each) for each in along)))[0]

    def _pair(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, needed: np.ndarray | None = None
    ) -> tuple[Any, ...]:
        """Everything that `deform_row` reads."""
        rows, cols = a.shape
        if needed is None:
            needed = np.ones((-(-rows // BAND), -(-cols // RUN)), np.float32)
        halves = np.zeros((rows, 4), np.float32)
        halves[:, : dense.rows.weights.shape[1]] = dense.rows.weights / 2
        return a, b, field, *warp.along_x(dense, cols), dense.rows.start, halves, needed

    def correlate(
        self,
        a: np.ndarray,
        b: np.ndarray,
        field: np.ndarray,
        dense: Spreading,
        windows: Windows,
        wanted: np.ndarray | None = None,
        totals: np.ndarray | None = None,
    ) -> np.ndarray:
        chosen = np.ones(windows.count, np.float32) if wanted is None else wanted
        out = empty(6, *windows.count)
        out[:4], out[4:] = np.nan, 0
        share = np.count_nonzero(chosen != 0) / chosen.size
        if not share:
            return out
        pair = self._pair(a, b, field, dense, None if wanted is None else self._needed(a.shape, wanted, windows))
        (rows, cols), across = windows.padded, windows.count[1]
        layout = tuple(windows), windows.padded, correlation.places(windows.padded, windows.reach)
        sums = empty(0, 0, 0) if totals is None else totals
        # The fewer windows are wanted, the wider a strip must be to fill the lanes.
        width = 2 * LANES * max(1, round(_STRIP / (2 * LANES * windows.step[1] * share)))

        def job(first: int, last: int) -> None:
            planes = filled(0, 2, rows + 1, cols + 1, correlation.COMPLEX)
            lags, queue = filled(0, windows.totals[2] + 7, LANES), np.empty((2, across + LANES), np.int64)
            scratch = _ring(2, rows, a.shape[1]), filled(0, warp.scratch_size(a.shape[1])), planes, lags, queue
            for strip in _strips(across, width):
                correlation.correlate(first, last, *strip, pair, *layout, chosen, sums, scratch, out)

        share_rows(windows.count[0], a.size, job)
        return out

    def match_cells(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, cells: Cells
    ) -> np.ndarray:
        out, cell, cols = empty(CELL_PLANES, *tolerance.shape), cells.size, a.shape[1]
        with_rims = Windows((cell + 4, cell + 4), (-2, -2), (cell, cell), out.shape[1:], (0, 0))
        pair = self._pair(a, b, field, dense, self._needed(a.shape, tolerance, with_rims))
        tile_of = np.arange(cols) // cells.tile_cols

        def job(first: int, last: int) -> None:
            out[:, first:last] = 0
            strain = filled(0, 3, padded(cols + cells.tile_cols) + LANES)
            scratch = _ring(3, 8, cols), filled(0, warp.scratch_size(cols)), strain, filled(0, CELL_PLANES, RUN)
            for strip in _strips(cols, _STRIP):
                refinement.match_cells(first, last, *strip, pair, tolerance, tuple(cells), tile_of, scratch, out)

        share_rows(len(tolerance), a.size, job)
        return out

    def match(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, pooling: Pooling
    ) -> np.ndarray:
        pair, out = self._pair(a, b, field, dense), empty(*tolerance.shape, refinement.POOLED)
        (along_y, along_x), *nearest = pooling
        cols, nodes = a.shape[1], out.shape[1]
        width = -(-nodes // max(1, round(cols / _STRIP)))

        def job(first: int, last: int) -> None:
            cells = padded(cols) // 4 + LANES
            pooled = filled(
                0, 1 << (along_y.weights.shape[1] - 1).bit_length(), padded(refinement.POOLED * width) + LANES
            )
            deforming = _ring(3, 8, cols), filled(0, warp.scratch_size(cols))
            scratch = *deforming, filled(0, cells, refinement.CELL_STRIDE), filled(0, cells), pooled
            for strip in _strips(nodes, width):
                refinement.match(first, last, *strip, pair, tolerance, (*along_y, *along_x, *nearest), scratch, out)

        share_rows(len(out), a.size, job)
        return out

    def solve(self, sums: np.ndarray, least_correlation: float) -> np.ndarray:
        out = empty(8, *sums.shape[:2])

        def job(first: int, last: int) -> None:
            refinement.solve(first, last, sums, float(least_correlation), filled(0, refinement.POOLED, LANES), out)

        share_rows(len(sums), out[0].size, job)
        return out

    def validate(
        self, candidates: np.ndarray, floor: float, reach: float, trusted: np.ndarray | None = None
    ) -> np.ndarray:
        out, spared = empty(2, *candidates.shape[1:]), empty(0, 0) if trusted is None else trusted

        def job(first: int, last: int) -> None:
            lines = filled(np.nan, 7, padded(out.shape[2]) + 8 * LANES)
            vectors.validate(first, last, candidates, float(floor), float(reach), spared, lines, out)

        share_rows(out.shape[1], out[0].size, job)
        return out

    def extend(self, field: np.ndarray) -> np.ndarray:
        out = empty(*field.shape)
        share_rows(out.shape[1], out[0].size, lambda first, last: vectors.extend(first, last, field, out))
        return out

    def denoise(self, field: np.ndarray, noise: np.ndarray, blocks: Blocks) -> np.ndarray:
        out, matrices, half = empty(3, *field.shape[1:]), denoise.folded(blocks.tables), blocks.rows.shape[1] // 2

        def job(first: int, last: int) -> None:
            out[2, first * half : last * half] = 0
            denoise.denoise(first, last, field, noise, tuple(blocks), matrices, filled(0, 6, 2 * half, 2 * half), out)

        share_rows(len(blocks.rows) - 1, 2 * field.size, job)
        return out
