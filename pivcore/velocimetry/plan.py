"""Everything about an analysis that follows from the image size and the settings, worked out once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pivcore.kernels import Backend, GridMap, Pooling, Taps, Windows
from pivcore.kernels.constants import BLOCK, MATCH_CELL, SURVEY_CELL, prefilter
from pivcore.velocimetry import lattice
from pivcore.velocimetry.lattice import Axis
from pivcore.velocimetry.settings import SMALLEST_WINDOW, PivSettings, both_axes

HANN_PER_WINDOW = 1.5  # a Hann window this much wider averages as many pixels as the plain one
GAIN_WIDTH = 96  # px over which the contrast is evened out
BLOCK_STRIDE = 8  # vectors between the Wiener filter's blocks, which so overlap by half

# Empirical, like the numbers in `passes`: tuned on synthetic images of known displacement.
STRETCH = 1.3  # of the step of every round but the last; see `Round.stride`
FAST_LAST_STRETCH = 1.25  # the fast preset's second round is its last, and still has far to go
ANCHOR_WIDTH = 6  # steps of the first pass over which its valid vectors vouch for the final ones
BINNED_FROM, FAST_BINNED_FROM = 48, 32  # px; an early pass with such a window runs on binned images
NOISE_FALL_OFF = 0.6  # power of the window's response that shapes the noise; it would be 2 after a single round
LEAST_RESPONSE = 0.02  # so that no cosine counts as free of noise
Grid = tuple[Axis, ...]  # along y, along x


@dataclass(frozen=True)
class Pass:
    """One correlation pass, on images halved `level` times."""

    level: int
    windows: Windows
    grid: Grid
    dense: GridMap  # from the grid before to this level's pixels
    onto: GridMap  # from the grid before to this one


@dataclass(frozen=True)
class Round:
    """One round of refinement, on images halved `level` times."""

    level: int
    stride: float  # robust weights and pooling shorten a step, so it is stretched by this
    dense: GridMap  # from the final grid to this level's pixels
    pooling: Pooling
    cells: float  # in a window


def _centred(pixels: int, size: int, step: int) -> tuple[int, int]:
    """The corner of the first window and their number."""
    return (pixels - size) % step // 2, (pixels - size) // step + 1


def final_grid(shape: tuple[int, ...], settings: PivSettings) -> Grid:
    """Centres of the last pass's windows."""
    sizes = both_axes(settings.windows[-1])
    if any(pixels < size for pixels, size in zip(shape, sizes)):
        raise ValueError(
            f"an image of {shape[0]} rows by {shape[1]} columns is smaller than the last window "
            f"({settings.windows[-1]} px). Use smaller windows, down to {SMALLEST_WINDOW} px."
        )
    steps = _steps(sizes, settings) if settings.step is None else both_axes(settings.step)
    placed = (_centred(*along) for along in zip(shape, sizes, steps))
    return tuple(
        Axis(corner + (size - 1) / 2, step, count) for (corner, count), size, step in zip(placed, sizes, steps)
    )


def _steps(sizes: Iterable[int], settings: PivSettings) -> tuple[int, ...]:
    return tuple(max(1, round(size * (1 - share))) for size, share in zip(sizes, both_axes(settings.overlap)))


class Plan:
    def __init__(self, shape: tuple[int, ...], settings: PivSettings, backend: Backend) -> None:
        self.shape, self.settings, self.backend = shape, settings, backend
        self.fast = settings.preset == "fast"
        self.window = both_axes(settings.windows[-1])
        self.grid = final_grid(shape, settings)
        self.prefilter = prefilter(settings.blur)

        cells = [Axis.of_cells(pixels, SURVEY_CELL) for pixels in shape]
        width = HANN_PER_WINDOW * settings.sliding_background
        self.sliding = self._upload(lattice.hann(axis, axis.points, width) for axis in cells) if width else None
        self.evening = self._upload(lattice.hann(axis, axis.points, GAIN_WIDTH) for axis in cells)
        self.cell_boxes = {n: self._upload(lattice.box(axis.size, n) for axis in cells) for n in (3, 5, 7)}

        self.passes: list[Pass] = []
        sizes = settings.windows[:-1] if self.fast and len(settings.windows) > 1 else settings.windows
        for index, size in enumerate(sizes):
            self.passes.append(self._pass(both_axes(size), last=index == len(settings.windows) - 1))

        self.onto = self._upload(lattice.cubic(old, new.points) for old, new in zip(self.passes[-1].grid, self.grid))
        first = zip(self.passes[0].grid, self.grid)
        self.from_first = self._upload(lattice.hann(old, new.points, ANCHOR_WIDTH * old.step) for old, new in first)
        self.boxes = {n: self._upload(lattice.box(axis.size, n) for axis in self.grid) for n in (3, 5)}
        self.blocks = self._upload(lattice.blocks(axis.size, BLOCK_STRIDE) for axis in self.grid)
        full = self._round(0)
        self.rounds = [replace(full, stride=STRETCH)] * 3 + [full]
        if self.fast:
            level = int(min(self.window) >= 16 and any(each.level for each in self.passes))
            self.rounds = [replace(self._round(level), stride=STRETCH), replace(full, stride=FAST_LAST_STRETCH)]
        self.spectrum = backend.upload(self._noise_spectrum())

    def _upload(self, along: Iterable[Taps]) -> GridMap:
        return GridMap(*(Taps(*map(self.backend.upload, taps)) for taps in along))

    def _pass(self, wanted: tuple[int, int], *, last: bool) -> Pass:
        """Early passes only predict, so large windows are correlated on binned images."""
        wanted = min(wanted[0], self.shape[0]), min(wanted[1], self.shape[1])
        level = int(min(wanted) >= (FAST_BINNED_FROM if self.fast else BINNED_FROM) and not last)
        while max(wanted) >> level > 64 and min(self.shape) >> level >= 8:
            level += 1
        shape = [pixels >> level for pixels in self.shape]
        size = tuple(min(max(n >> level, 4), 64) for n in wanted)
        step = _steps(size, self.settings)
        if last and not level:
            step = tuple(int(axis.step) for axis in self.grid)
        corner, count = zip(*map(_centred, shape, size, step))
        # Once there is a predictor, a far peak is more likely noise than flow.
        reach = tuple(max(n // 3, 1) if self.passes else (n - 1) // 2 for n in size)
        grid = tuple(
            Axis((first + n / 2) * 2**level - 0.5, pitch * 2**level, number)
            for first, n, pitch, number in zip(corner, size, step, count)
        )
        before = self.passes[-1].grid if self.passes else grid
        pixels = (Axis.of_cells(n << level, 2**level).points for n in shape)
        return Pass(
            level,
            Windows(size, corner, step, count, reach),  # type: ignore[arg-type]
            grid,
            self._upload(lattice.cubic(axis, points, smooth=True) for axis, points in zip(before, pixels)),
            self._upload(lattice.cubic(old, new.points, smooth=True) for old, new in zip(before, grid)),
        )

    def _round(self, level: int) -> Round:
        pixels = [Axis.of_cells(n >> level << level, 2**level) for n in self.shape]
        cells = [Axis.of_cells(n >> level << level, MATCH_CELL << level) for n in self.shape]
        along = list(zip(cells, self.grid, self.window))
        weights = (lattice.hann(source, axis.points, HANN_PER_WINDOW * size) for source, axis, size in along)
        nearest = (self.backend.upload(axis.nearest(source.points)) for source, axis, _ in along)
        dense = self._upload(lattice.cubic(axis, each.points) for axis, each in zip(self.grid, pixels))
        count = self.window[0] * self.window[1] / (MATCH_CELL << level) ** 2
        return Round(level, 1.0, dense, Pooling(self._upload(weights), *nearest), count)

    def _noise_spectrum(self) -> np.ndarray:
        """What the window passes of each cosine of a block shapes the noise, which is white before pooling.

        Repeated rounds partly undo the window, so the noise falls off more slowly than after one.
        """
        widths = (HANN_PER_WINDOW * size / axis.step for size, axis in zip(self.window, self.grid))
        turns = (np.arange(BLOCK) / (2 * BLOCK) * width for width in widths)
        response = np.outer(*(np.sinc(t) + (np.sinc(t - 1) + np.sinc(t + 1)) / 2 for t in turns))
        noise = response**2
        shaped = np.maximum(response, LEAST_RESPONSE) ** NOISE_FALL_OFF
        return np.array([shaped / noise.mean(), noise / noise.sum()], np.float32)

    @cached_property
    def pyramid(self) -> list[tuple[GridMap, GridMap]]:
        """Maps down to ever coarser copies of the first pass's grid, and back up."""
        levels, fine = [], self.passes[0].grid
        while max(axis.size for axis in fine) > 1:
            coarse = tuple(Axis(axis.first + axis.step / 2, 2 * axis.step, -(-axis.size // 2)) for axis in fine)
            down = (lattice.hann(old, new.points, 2 * new.step) for old, new in zip(fine, coarse))
            up = (
                lattice.hann(new, old.points.clip(*new.points[[0, -1]]), 2 * new.step) for old, new in zip(fine, coarse)
            )
            levels.append((self._upload(down), self._upload(up)))
            fine = coarse
        return levels
