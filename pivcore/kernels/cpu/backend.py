"""Calling the compiled kernels, which allocate nothing themselves."""

from typing import Any

import numpy as np

from pivcore.kernels.constants import SURVEY_CELL
from pivcore.kernels.cpu import correlation, images, refinement, vectors
from pivcore.kernels.cpu.memory import empty, empty_frame, filled
from pivcore.kernels.cpu.threads import THREADS, share_rows
from pivcore.kernels.cpu.warp import SCRATCH
from pivcore.kernels.interface import Exposure, GridMap, HostMemory, Pooling, Taps, Windows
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


class CpuBackend(HostMemory):
    name = "cpu"
    description = f"cpu (Numba, {THREADS} thread{'s' * (THREADS > 1)})"

    def capacity(self) -> int:
        return 64_000_000

    def survey(self, a: Exposure, b: Exposure) -> np.ndarray:
        rows, cols = a.counts.shape
        out = empty(9, -(-rows // SURVEY_CELL), -(-cols // SURVEY_CELL))

        def job(first: int, last: int) -> None:
            images.survey(first, last, _image(a), _image(b), rows, cols, filled(np.nan, 2, 10, _padded(cols) + 16), out)

        share_rows(out.shape[1], rows * cols // 4, job)
        return out

    def condition(self, exposure: Exposure, maps: np.ndarray, taps: np.ndarray) -> np.ndarray:
        rows, cols = exposure.counts.shape
        out = empty_frame(rows, cols)

        def job(first: int, last: int) -> None:
            images.condition(first, last, _image(exposure), maps, taps, filled(0, 20, _padded(cols) + 16), out)

        share_rows(rows, rows * cols // 4, job)
        return out

    def halve(self, frame: np.ndarray) -> np.ndarray:
        rows, cols = frame.shape
        out = empty_frame(rows // 2, cols // 2)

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

    def _pair(self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: GridMap) -> tuple[Any, ...]:
        """Everything that `deform_row` reads."""
        nodes, cols = field.shape[1], np.minimum(np.arange(_padded(a.shape[1])), a.shape[1] - 1)
        same_rows = Taps(np.arange(nodes, dtype=np.int32), np.ones((nodes, 1), np.float32))
        wide = self.resample(field, GridMap(same_rows, Taps(dense.cols.start[cols], dense.cols.weights[cols])))
        return a, b, wide, *dense.rows

    def correlate(
        self,
        a: np.ndarray,
        b: np.ndarray,
        field: np.ndarray,
        dense: GridMap,
        windows: Windows,
        totals: np.ndarray | None = None,
    ) -> np.ndarray:
        pair, out = self._pair(a, b, field, dense), empty(6, *windows.count)
        rows, cols = windows.padded
        width = _padded(a.shape[1])
        sums = empty(0, 0, 0) if totals is None else totals

        def job(first: int, last: int) -> None:
            ring = filled(np.nan, 2, rows, width + 8 * windows.step[1] + 16)  # idle lanes read past the last window
            planes, lags = filled(0, 2, rows, cols + 1, 16), filled(0, 8 * (windows.totals[2] + 7))
            scratch = ring, filled(0, SCRATCH), planes, lags, np.empty(cols + 1, np.int64)
            correlation.correlate(first, last, pair, tuple(windows), (rows, cols), sums, scratch, out)

        share_rows(windows.count[0], a.size, job)
        return out

    def match(
        self, a: np.ndarray, b: np.ndarray, field: np.ndarray, dense: GridMap, tolerance: np.ndarray, pooling: Pooling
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

    def solve(self, sums: np.ndarray) -> np.ndarray:
        out = empty(7, *sums.shape[:2])
        share_rows(len(sums), out[0].size, lambda first, last: refinement.solve(first, last, sums, out))
        return out

    def validate(self, candidates: np.ndarray, floor: float, reach: float) -> np.ndarray:
        out = empty(2, *candidates.shape[1:])

        def job(first: int, last: int) -> None:
            vectors.validate(first, last, candidates, float(floor), float(reach), filled(0, 32), out)

        share_rows(out.shape[1], out[0].size, job)
        return out

    def extend(self, field: np.ndarray) -> np.ndarray:
        out = field.copy()
        share_rows(out.shape[1], out[0].size, lambda first, last: vectors.extend(first, last, field, out))
        return out

    def denoise(self, field: np.ndarray, deviation: np.ndarray, spectrum: np.ndarray, blocks: GridMap) -> np.ndarray:
        out = np.zeros((3, *deviation.shape), np.float32)
        taps = *blocks.rows, *blocks.cols

        def job(first: int, last: int) -> None:
            vectors.denoise(first, last, field, deviation, spectrum, taps, vectors.TRANSFORMS, filled(0, 5, 512), out)

        share_rows(len(deviation), 4 * deviation.size, job)
        return out

    accumulate = staticmethod(accumulate)  # bound by memory traffic, so compiling it gains little
