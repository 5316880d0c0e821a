"""Calling the compiled kernels, which allocate nothing themselves."""

from functools import lru_cache
from typing import Any

import numpy as np

from pivcore.kernels.constants import CELL_PLANES, REGISTERS, SURVEY_CELL, SURVEY_PLANES
from pivcore.kernels.cpu import correlation, denoise, formulas, images, refinement, vectors
from pivcore.kernels.cpu.memory import empty, filled
from pivcore.kernels.cpu.threads import THREADS, share_rows
from pivcore.kernels.cpu.warp import BAND, MARGIN, RUN, SCRATCH
from pivcore.kernels.formulas import Formula, grid_of, is_array, translate, unpack
from pivcore.kernels.interface import Blocks, Cells, Exposure, GridMap, HostMemory, Pooling, Spreading, Taps, Windows
from pivcore.kernels.reference.images import present
from pivcore.kernels.reference.vectors import accumulate


def _padded(count: int) -> int:
    return -(-count // 8) * 8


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
        rows, cols = a.counts.shape
        out = empty(SURVEY_PLANES, -(-rows // SURVEY_CELL), -(-cols // SURVEY_CELL))

        def job(first: int, last: int) -> None:
            images.survey(first, last, _image(a), _image(b), rows, cols, filled(np.nan, 2, 10, _padded(cols) + 16), out)

        share_rows(out.shape[1], rows * cols // 4, job)
        return out

    def condition(self, exposure: Exposure, maps: np.ndarray, taps: np.ndarray) -> np.ndarray:
        rows, cols = exposure.counts.shape
        out = empty(rows, cols)

        def job(first: int, last: int) -> None:
            images.condition(first, last, _image(exposure), maps, taps.ravel(), filled(0, 20, _padded(cols) + 16), out)

        share_rows(rows, rows * cols // 4, job)
        return out

    def halve(self, frame: np.ndarray) -> np.ndarray:
        rows, cols = frame.shape
        out = empty(rows // 2, cols // 2)

        def job(first: int, last: int) -> None:
            images.halve(first, last, frame, filled(0, 4, _padded(cols) + 48), out)

        share_rows(len(out), frame.size // 8, job)
        return out

    def resample(self, planes: np.ndarray, mapping: GridMap) -> np.ndarray:
        out = empty(len(planes), len(mapping.rows.start), len(mapping.cols.start))
        width = _padded(max(planes.shape[2], out.shape[2]))

        def job(first: int, last: int) -> None:
            images.resample(first, last, planes, tuple(mapping.rows), tuple(mapping.cols), filled(0, 16, width), out)

        share_rows(_padded(out.shape[1]) // 8, out.size // 4, job)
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
        """Everything that `deform_row` reads. Only the rows of the field that it will need are spread along x."""
        rows, cols = a.shape
        if needed is None:
            needed = np.ones((-(-rows // BAND), -(-cols // RUN)), np.float32)
        starts = dense.rows.start[needed.any(axis=1).repeat(BAND)[:rows]]
        used = np.zeros(field.shape[1], bool)
        used[starts[:, None] + np.arange(dense.rows.weights.shape[1])] = True
        nodes = np.flatnonzero(used).astype(np.int32)
        chosen, pixels = Taps(nodes, np.ones((len(nodes), 1), np.float32)), np.arange(-MARGIN, _padded(cols) + MARGIN)
        along = Taps(*(part.take(pixels, 0, mode="clip") for part in dense.cols))
        between = Taps(*(part.take(pixels + 2, 0, mode="clip") for part in dense.between))
        wide = (
            self.resample(field[:1], GridMap(chosen, along))[0],
            self.resample(field[1:], GridMap(chosen, between))[0],
        )
        return a, b, wide, np.searchsorted(nodes, dense.rows.start), dense.rows.weights, needed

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
        if not chosen.any():
            return out
        pair = self._pair(a, b, field, dense, self._needed(a.shape, chosen, windows))
        rows, cols = windows.padded
        width = _padded(a.shape[1])
        sums = empty(0, 0, 0) if totals is None else totals

        def job(first: int, last: int) -> None:
            ring = filled(np.nan, 2, rows, width + 8 * windows.step[1] + 16)  # idle lanes read past the last window
            planes, lags = filled(0, 2, rows, cols + 1, 16), filled(0, 8 * (windows.totals[2] + 7))
            scratch = ring, filled(0, SCRATCH), planes, lags, np.empty(cols + 1, np.int64)
            correlation.correlate(first, last, pair, tuple(windows), (rows, cols), chosen, sums, scratch, out)

        share_rows(windows.count[0], a.size, job)
        return out

    def match_cells(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, cells: Cells
    ) -> np.ndarray:
        if not tolerance.any():
            return np.zeros((CELL_PLANES, *tolerance.shape), np.float32)
        out, cell, width = empty(CELL_PLANES, *tolerance.shape), cells.size, _padded(a.shape[1])
        with_rims = Windows((cell + 4, cell + 4), (-2, -2), (cell, cell), out.shape[1:], (0, 0))
        pair = self._pair(a, b, field, dense, self._needed(a.shape, tolerance, with_rims))

        def job(first: int, last: int) -> None:
            ring, strain = filled(np.nan, 3, 8, width + 24), filled(0, 3, width + cells.tile_cols + 8)
            scratch = ring, filled(0, SCRATCH), strain, filled(0, (CELL_PLANES + 2) * RUN)
            refinement.match_cells(first, last, pair, field, tolerance, tuple(cells), scratch, out)

        share_rows(len(tolerance), a.size, job)
        return out

    def match(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: Spreading, tolerance: np.ndarray, pooling: Pooling
    ) -> np.ndarray:
        pair, out = self._pair(a, b, field, dense), empty(*tolerance.shape, 12)
        (rows, cols), *nearest = pooling
        width = _padded(a.shape[1])

        def job(first: int, last: int) -> None:
            pooled = filled(0, rows.weights.shape[1], 12 * out.shape[1] + 8)
            scratch = filled(np.nan, 3, 8, width + 24), filled(0, SCRATCH), filled(0, 4 * width), pooled
            refinement.match(first, last, pair, tolerance, (*rows, *cols, *nearest), scratch, out)

        share_rows(len(out), a.size, job)
        return out

    def solve(self, sums: np.ndarray, least_correlation: float) -> np.ndarray:
        out, least = empty(8, *sums.shape[:2]), float(least_correlation)
        share_rows(len(sums), out[0].size, lambda first, last: refinement.solve(first, last, sums, least, out))
        return out

    def validate(
        self, candidates: np.ndarray, floor: float, reach: float, trusted: np.ndarray | None = None
    ) -> np.ndarray:
        out, spared = empty(2, *candidates.shape[1:]), empty(0, 0) if trusted is None else trusted

        def job(first: int, last: int) -> None:
            vectors.validate(first, last, candidates, float(floor), float(reach), spared, filled(0, 32), out)

        share_rows(out.shape[1], out[0].size, job)
        return out

    def extend(self, field: np.ndarray) -> np.ndarray:
        out = field.copy()
        share_rows(out.shape[1], out[0].size, lambda first, last: vectors.extend(first, last, field, out))
        return out

    def denoise(self, field: np.ndarray, noise: np.ndarray, blocks: Blocks) -> np.ndarray:
        out = empty(3, *field.shape[1:])
        out[2] = 0

        def job(first: int, last: int) -> None:
            denoise.denoise(first, last, field, noise, tuple(blocks), filled(0, 7, *blocks.tables.shape[1:]), out)

        share_rows(len(blocks.rows) - 1, 2 * field.size, job)
        return out

    accumulate = staticmethod(accumulate)  # bound by memory traffic, so compiling it gains little
