"""What a back end offers the driver.

Arrays live on the back end's device, are C-contiguous, and are float32 unless said otherwise. A kernel
returns new arrays and leaves its input alone, except where it says so. A *frame* is an image ready for
interpolation, in which exactly 0 marks a pixel that is left out. A *field* is ``(2, ny, nx)``: u, v in px.
The NumPy back end in `reference` defines every result; the others must agree with it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

Array = Any
Tag = TypeVar("Tag")


class Exposure(NamedTuple):
    """One camera image."""

    counts: Array  # uint8, uint16 or float32; a pixel that is not finite is left out
    background: Array | None = None  # subtracted from the counts
    mask: Array | None = None  # bool; True leaves a pixel out


class Taps(NamedTuple):
    """A banded linear map along one axis: ``out[i] = weights[i] @ values[start[i] : start[i] + taps]``."""

    start: Array  # int32, (n,); no band runs past either end of the values
    weights: Array  # (n, taps)


class GridMap(NamedTuple):
    """A separable linear map between two grids."""

    rows: Taps
    cols: Taps


class Spreading(NamedTuple):
    """A separable map from a field to the pixels of a frame, with at most four taps along each axis."""

    rows: Taps
    cols: Taps  # for u
    between: Taps  # for v: at the 5 + cols places from x = -2.5 on, between the pixels


class Windows(NamedTuple):
    """A lattice of correlation windows that lie inside the frame; each pair is (along y, along x), in px."""

    size: tuple[int, int]  # 4 to 64
    first: tuple[int, int]  # corner of the first window
    step: tuple[int, int]
    count: tuple[int, int]  # type: ignore[assignment]
    reach: tuple[int, int]  # largest lag searched, below size / 2

    @property
    def padded(self) -> tuple[int, int]:
        """Size of the transforms: the next power of two, 8 or more."""
        rows, cols = (max(8, 1 << (n - 1).bit_length()) for n in self.size)
        return rows, cols

    @property
    def totals(self) -> tuple[int, int, int]:
        """Shape of an ensemble's sums: per window its lags (reach + 1 each way), two energies and a pixel count."""
        return *self.count, (2 * self.reach[0] + 3) * (2 * self.reach[1] + 3) + 3


class Pooling(NamedTuple):
    """How the 4 px cells of `Backend.match` belong to the vectors."""

    weights: GridMap  # from cells to vectors
    nearest_row: Array  # int32: the nearest row of vectors for each row of cells
    nearest_col: Array


class Cells(NamedTuple):
    """The cells of `Backend.match_cells`, and the tiles of the image that its field has one vector for; in px."""

    size: int  # 2 or 4
    tile_rows: int
    tile_cols: int


class Blocks(NamedTuple):
    """The Wiener filter's square blocks of 32 vectors. They overlap by half; the first starts half outside."""

    rows: Array  # int32, (blocks, n): the rows that each takes, mirrored at the edges
    row_slope: Array  # (blocks, n): a slope down those rows, as a unit vector over a whole block
    cols: Array
    col_slope: Array
    tables: Array  # (8, n, n); see `constants.Table`


class Backend(Protocol):
    name: str
    description: str
    xp: Any  # the array namespace, for allocating and summing

    def current(self) -> AbstractContextManager[None]:
        """Direct `xp` and the arrays' operators to this back end's device. `pipeline` does so for its `work`."""

    def upload(self, array: np.ndarray) -> Array: ...

    def download(self, array: Array) -> np.ndarray: ...

    def capacity(self) -> int:
        """Return the most pixels per image to take at once; the driver cuts larger images into strips."""

    def pipeline(
        self, jobs: Iterable[tuple[Tag, list[np.ndarray]]], work: Callable[[Tag, list[Array]], list[Array]]
    ) -> Iterator[tuple[Tag, list[np.ndarray]]]:
        """Upload each job's arrays, call `work` on them and yield its downloaded results, in order.

        A device may run ahead by a job or two to overlap copying and computing. Either list may be empty.
        """

    def all_zero(self, array: Array) -> bool:
        """Whether it is known, without waiting for a device, that an array holds only zeros."""

    def evaluate(self, formula: Callable[..., Any], *args: Any) -> Any:
        """Return ``formula(*args)``, computed in one pass; `formulas` says what a formula may do."""

    def survey(self, a: Exposure, b: Exposure) -> Array:
        """Sum brightness and texture over 8 px cells: ``(11, ceil(rows / 8), ceil(cols / 8))``."""

    def condition(self, exposure: Exposure, maps: Array, taps: Array) -> Array:
        """Return the frame of an image, given per 8 px cell its mean, gain and ceiling (0 to leave it out)."""

    def halve(self, frame: Array) -> Array:
        """Return the frame at half the resolution."""

    def resample(self, planes: Array, mapping: GridMap) -> Array:
        """Apply a separable map to each plane of ``(k, rows, cols)``."""

    def present(self, a: Array, b: Array, windows: Windows) -> Array:
        """Return 1 for each window, of 1 or 2 px a side, whose pixels both frames have, and 0 for the others."""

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
        """Deform both frames by half the field and find each wanted window's two best lags: ``(6, ny, nx)``."""

    def match_cells(self, a: Array, b: Array, field: Array, dense: Spreading, tolerance: Array, cells: Cells) -> Array:
        """Deform both frames and sum the normal equations over small cells: ``(9, *tolerance.shape)``."""

    def match(self, a: Array, b: Array, field: Array, dense: Spreading, tolerance: Array, pooling: Pooling) -> Array:
        """Deform both frames and pool the normal equations of what still differs: ``(ny, nx, 12)``."""

    def solve(self, sums: Array, least_correlation: float) -> Array:
        """Solve the pooled equations: ``(8, ny, nx)``."""

    def validate(self, candidates: Array, floor: float, reach: float, trusted: Array | None = None) -> Array:
        """Choose among ``(2, ny, nx)`` or ``(4, ny, nx)`` candidates by the median test; NaN where none passes."""

    def extend(self, field: Array) -> Array:
        """Fill the NaN vectors that touch known ones."""

    def denoise(self, field: Array, noise: Array, blocks: Blocks) -> Array:
        """Wiener-filter a field in overlapping blocks: ``(3, ny, nx)``."""


class HostMemory:
    """The transfers of a back end that works in the host's own memory."""

    xp: Any = np

    def current(self) -> AbstractContextManager[None]:
        return nullcontext()

    def upload(self, array: np.ndarray) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Array) -> np.ndarray:
        return array

    def all_zero(self, array: Array) -> bool:
        return not array.any()

    def pipeline(
        self, jobs: Iterable[tuple[Tag, list[np.ndarray]]], work: Callable[[Tag, list[Array]], list[Array]]
    ) -> Iterator[tuple[Tag, list[np.ndarray]]]:
        for tag, arrays in jobs:
            yield tag, work(tag, [self.upload(array) for array in arrays])
