"""Everything about an analysis that follows from the image size and the settings, worked out once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pivcore.kernels import Backend, Blocks, Cells, GridMap, Pooling, Spreading, Taps, Windows
from pivcore.kernels.constants import MATCH_CELL, SURVEY_CELL, prefilter
from pivcore.velocimetry import lattice, waves
from pivcore.velocimetry.lattice import EvenPoints
from pivcore.velocimetry.settings import SMALLEST_WINDOW, PivSettings, both_axes

HANN_PER_WINDOW = 1.5  # a Hann window this much wider averages as many pixels as the plain one
GAIN_WIDTH = 96  # px over which the contrast is evened out
REGION = 80  # px; streaked particles keep their direction over a few times this
AROUND = 10  # vectors across the Hann window that judges their surroundings
BLOCK = 32  # vectors along each side of the filter's blocks
BLOCK_STRIDE = BLOCK // 2
SEARCH_PLANES = 5  # that a correlation pass hands on; `search` names them
FINE_DIVISOR = 4  # the fine preset's vectors are this much closer

# Empirical: tuned on synthetic images of known displacement.
BINNED_FROM = 32  # px; an early pass with such a window runs on binned images, twice binned at twice this if fast
TELLING_FROM = 24  # px
STRIDES = (1.3, 1.3), (1.3, 1.3), (1.15, 1.15)  # of the rounds of refinement; see `Round.stride`
FAST_STRIDES = (1.12, 1.2), (1.08, 1.3)
FAST_OVERLAP = 0.75  # share of the overlap that the fast preset keeps after its first pass
FIRST_TOLERANCE = 0.15  # squared misfit that halves a weight in the first round; frames have a variance near 0.3
# A particle is matched by the mean of the field over its image. The deformation makes up for that by sharpening it.
PARTICLE_BLUR = 0.25  # px^2, times the second derivative
COLUMN_BLUR = 0.16  # more for v along x, since each column under a pixel moves by its own v
DETAIL_ROUNDS, FINE_ROUNDS = 5, 6
NEARBY = 2.5  # last windows across the Hann window under which a finer grid finds the typical misfit
Lattice = tuple[EvenPoints, ...]  # along y, along x


class Regions(NamedTuple):
    """Wide local means, taken on a coarse grid."""

    down: GridMap
    up: GridMap


@dataclass(frozen=True)
class Pass:
    """One correlation pass, on images halved `level` times."""

    level: int
    windows: Windows
    grid: Lattice
    dense: Spreading  # from the grid before to this level's pixels, and to displacements in those
    onto: GridMap  # from the grid before to this one
    around_unsure: GridMap | None  # likewise, widened, for a pass that runs only where the one before was unsure
    last: bool  # has the last window
    telling: bool  # its windows are large enough for a clear peak to be more than chance


@dataclass(frozen=True)
class Round:
    """One round of refinement, on images halved `level` times."""

    level: int
    stride: tuple[float, float]  # stretches a step: a short one in matching frames, and any other
    dense: Spreading  # from the main grid to this level's pixels, and to displacements in those
    pooling: Pooling
    cells: float  # in a window


@dataclass(frozen=True)
class Stage:
    """Rounds on a grid that is finer than the main one."""

    grid: Lattice
    rounds: int
    cells: Cells
    onto: GridMap  # from the grid before
    spread: GridMap  # from the main grid, with a margin
    dense: Spreading
    to_cells: GridMap | None  # None if the cells are the grid
    from_cells: GridMap | None
    nearby: GridMap
    regions: Regions
    blocks: Blocks


def _centred(pixels: int, size: int, step: int) -> tuple[int, int]:
    """The corner of the first window and their number."""
    return (pixels - size) % step // 2, (pixels - size) // step + 1


def _steps(sizes: Iterable[int], overlap: float | tuple[float, float], divisor: int = 1) -> tuple[int, ...]:
    return tuple(max(1, round(size * (1 - share) / divisor)) for size, share in zip(sizes, both_axes(overlap)))


def _centres(shape: tuple[int, ...], sizes: tuple[int, int], steps: tuple[int, ...]) -> Lattice:
    placed = (_centred(*along) for along in zip(shape, sizes, steps))
    return tuple(
        EvenPoints(corner + (size - 1) / 2, step, count) for (corner, count), size, step in zip(placed, sizes, steps)
    )


def final_grid(shape: tuple[int, ...], settings: PivSettings) -> Lattice:
    """Where the result's vectors lie."""
    sizes = both_axes(settings.windows[-1])
    if any(pixels < size for pixels, size in zip(shape, sizes)):
        raise ValueError(
            f"an image of {shape[0]} rows by {shape[1]} columns is smaller than the last window "
            f"({settings.windows[-1]} px). Use smaller windows, down to {SMALLEST_WINDOW} px."
        )
    if settings.step is not None:
        return _centres(shape, sizes, both_axes(settings.step))
    return _centres(shape, sizes, _steps(sizes, settings.overlap, FINE_DIVISOR if settings.preset == "fine" else 1))


def main_steps(settings: PivSettings) -> tuple[int, ...]:
    """The spacing of the main grid, on which the field is measured whatever the result's own spacing."""
    return _steps(both_axes(settings.windows[-1]), 0.5)


def detail_steps(settings: PivSettings) -> list[tuple[int, ...]]:
    """The spacing of each finer grid: a quarter of the last window, then an eighth, in whole cells."""
    divisors = {"fast": (), "default": (4,), "fine": (4, 8)}[settings.preset]
    sizes = both_axes(settings.windows[-1])
    cells = (MATCH_CELL if min(sizes) >= 3 * divisor else 2 for divisor in divisors)
    return [tuple(cell * max(1, round(size / n / cell)) for size in sizes) for n, cell in zip(divisors, cells)]


def _around_centres(grid: Lattice) -> Windows:
    """The one or two pixels along each axis that lie round each vector."""
    along = [(1 + int(axis.first % 1 > 0), int(axis.first), int(axis.step), axis.size, 0) for axis in grid]
    return Windows(*zip(*along))


class PivPlan:
    def __init__(self, shape: tuple[int, ...], settings: PivSettings, backend: Backend) -> None:
        self.shape, self.settings, self.backend = shape, settings, backend
        self.fast = settings.preset == "fast"
        self.window = both_axes(settings.windows[-1])
        self.output = final_grid(shape, settings)
        self.grid = _centres(shape, self.window, main_steps(settings))
        self.centres, self.output_centres = _around_centres(self.grid), _around_centres(self.output)
        self.prefilters = backend.upload(np.array([prefilter(blurs) for blurs in range(3)])[:, None])

        cells = tuple(EvenPoints.of_cells(pixels, SURVEY_CELL) for pixels in shape)
        width = HANN_PER_WINDOW * settings.sliding_background
        self.sliding = self._map(partial(lattice.hann, width=width), cells, cells) if width else None
        self.evening = self._map(partial(lattice.hann, width=GAIN_WIDTH), cells, cells)
        self.cell_boxes = {n: self._boxes(cells, n) for n in (3, 7)}
        self.cell_regions = self._regions(cells, (REGION, REGION))
        self.from_cells = self._map(lattice.linear, cells, self.grid)

        self.passes: list[Pass] = []
        *early, last = map(both_axes, settings.windows)
        for size in early:
            self.passes.append(self._pass(size, binned=min(size) >= BINNED_FROM))
        if early and not self.fast:
            self.passes.append(self._pass(early[-1], on_demand=True))
        if not (early and self.fast):
            self.passes.append(self._pass(last, on_demand=bool(early), last=True))
        self.unsearched = backend.upload(np.zeros((SEARCH_PLANES, *self.passes[0].windows.count), np.float32))
        searched = self.passes[-1].grid
        self.onto = None if searched == self.grid else self._map(lattice.cubic, searched, self.grid)

        self.boxes = {n: self._boxes(self.grid, n) for n in (3, 7)}
        self.around = self._upload(lattice.hann(axis, axis.points, AROUND * axis.step) for axis in self.grid)
        self.over_block = self._upload(lattice.hann(axis, axis.points, BLOCK * axis.step) for axis in self.grid)
        self.smoothing = self._upload(lattice.smoothing(axis.size) for axis in self.grid)
        widths = [HANN_PER_WINDOW * size for size in self.window]
        self.blocks = self._blocks(self.grid, widths)
        self.first_tolerance = backend.upload(np.full(self.centres.count, FIRST_TOLERANCE, np.float32))
        full = self._round(0)
        first = self._round(1) if min(self.window) >= 16 and any(each.level for each in self.passes) else full
        strides = FAST_STRIDES if self.fast and early else STRIDES  # a single pass leaves more to do
        self.rounds = [replace(full if index else first, stride=stride) for index, stride in enumerate(strides)]

        self.stages: list[Stage] = []
        for steps, rounds in zip(detail_steps(settings), (DETAIL_ROUNDS, FINE_ROUNDS)):
            self.stages.append(self._stage(steps, rounds))
        if self.stages:
            finest = self.stages[-1].grid
            self.pool_detail = self._upload(map(lattice.hann, finest, (axis.points for axis in self.grid), widths))
            self.sample_detail = self._map(lattice.quintic, finest, self.grid)
            self.detail_to_output = self._map(lattice.quintic, finest, self.output)
        self.to_output = self._map(lattice.quintic, self.grid, self.output)
        self.linear_to_output = self._map(lattice.linear, self.grid, self.output)

    def _upload(self, along: Iterable[Taps]) -> GridMap:
        return GridMap(*(Taps(*map(self.backend.upload, taps)) for taps in along))

    def _map(self, kind: Callable[[EvenPoints, np.ndarray], Taps], source: Lattice, target: Lattice) -> GridMap:
        return self._upload(kind(old, new.points) for old, new in zip(source, target))

    def _boxes(self, grid: Lattice, width: int) -> GridMap:
        return self._upload(lattice.box(axis.size, width) for axis in grid)

    def _regions(self, grid: Lattice, steps: tuple[int, ...]) -> Regions:
        """Means under Hann windows four times as wide as these steps."""
        coarse = tuple(map(EvenPoints.of_cells, self.shape, steps))
        down = self._upload(lattice.hann(old, new.points, 4 * new.step) for old, new in zip(grid, coarse))
        return Regions(down, self._map(lattice.linear, coarse, grid))

    def _blocks(self, grid: Lattice, pooled_over: list[float] | None = None) -> Blocks:
        return Blocks(*map(self.backend.upload, waves.blocks(grid, BLOCK, pooled_over)))

    def _dense(self, grid: Lattice, level: int = 0, *, smooth: bool = False) -> Spreading:
        scale = 2**level
        y, x = (EvenPoints.of_cells(n >> level << level, scale) for n in self.shape)
        between = EvenPoints(x.first - 2.5 * scale, scale, x.size + 5)
        rows = lattice.cubic(grid[0], y.points, smooth=smooth, sharpen=PARTICLE_BLUR)
        cols = lattice.cubic(grid[1], x.points, smooth=smooth, sharpen=PARTICLE_BLUR)
        beside = lattice.cubic(grid[1], between.points, smooth=smooth, sharpen=PARTICLE_BLUR + COLUMN_BLUR)
        along = Taps(rows.start, rows.weights / scale), cols, beside
        return Spreading(*(Taps(*map(self.backend.upload, taps)) for taps in along))

    def _pass(
        self, wanted: tuple[int, int], *, binned: bool = False, on_demand: bool = False, last: bool = False
    ) -> Pass:
        """Early passes only predict, so large windows are correlated on binned images."""
        wanted = min(wanted[0], self.shape[0]), min(wanted[1], self.shape[1])
        level = int(binned and min(wanted) >= BINNED_FROM)
        if level and self.fast and min(wanted) >= 2 * BINNED_FROM:
            level = 2
        while max(wanted) >> level > 64 and min(self.shape) >> level >= 8:
            level += 1
        shape = [pixels >> level for pixels in self.shape]
        size = tuple(min(max(n >> level, 4), 64) for n in wanted)
        share = FAST_OVERLAP if self.fast and self.passes else 1
        step = _steps(size, 0.5 if last else tuple(share * each for each in both_axes(self.settings.overlap)))
        corner, count = zip(*map(_centred, shape, size, step))
        telling = not self.passes or min(wanted) >= TELLING_FROM
        # Once there is a predictor, a far peak is more likely noise than flow, unless that predictor is unsure.
        searches_freely = not self.passes or (on_demand and not last and telling)
        reach = tuple((n - 1) // 2 if searches_freely else max(n // 3, 1) for n in size)
        grid = tuple(
            EvenPoints((first + n / 2) * 2**level - 0.5, pitch * 2**level, number)
            for first, n, pitch, number in zip(corner, size, step, count)
        )
        before = self.passes[-1].grid if self.passes else grid
        points, widths = (axis.points for axis in grid), (3 * axis.step for axis in before)
        return Pass(
            level,
            Windows(size, corner, step, count, reach),  # type: ignore[arg-type]
            grid,
            self._dense(before, level, smooth=not on_demand),
            self._map(partial(lattice.cubic, smooth=not on_demand), before, grid),
            self._upload(map(lattice.hann, before, points, widths)) if on_demand else None,
            last,
            telling,
        )

    def _round(self, level: int) -> Round:
        cells = [EvenPoints.of_cells(n >> level << level, MATCH_CELL << level) for n in self.shape]
        along = list(zip(cells, self.grid, self.window))
        weights = (lattice.hann(source, axis.points, HANN_PER_WINDOW * size) for source, axis, size in along)
        nearest = (self.backend.upload(axis.nearest(source.points)) for source, axis, _ in along)
        count = self.window[0] * self.window[1] / (MATCH_CELL << level) ** 2
        return Round(level, (1, 1), self._dense(self.grid, level), Pooling(self._upload(weights), *nearest), count)

    def _stage(self, steps: tuple[int, ...], rounds: int) -> Stage:
        cell = 2 if any(step % MATCH_CELL for step in steps) else MATCH_CELL
        grid = tuple(map(EvenPoints.of_cells, self.shape, steps))
        cells = tuple(EvenPoints.of_cells(pixels, cell) for pixels in self.shape)
        to_cells = from_cells = None
        if cells != grid:
            to_cells = self._map(lattice.linear, grid, cells)
            from_cells = self._upload(lattice.sums(axis.size, step // cell) for axis, step in zip(cells, steps))
        return Stage(
            grid,
            rounds,
            Cells(cell, *steps),
            onto=self._map(lattice.quintic, self.stages[-1].grid if self.stages else self.grid, grid),
            spread=self._upload(lattice.hann(old, new.points, 6 * old.step) for old, new in zip(self.grid, grid)),
            dense=self._dense(grid),
            to_cells=to_cells,
            from_cells=from_cells,
            nearby=self._upload(
                lattice.hann(axis, axis.points, NEARBY * size) for axis, size in zip(grid, self.window)
            ),
            regions=self._regions(grid, self.window),
            blocks=self._blocks(grid),
        )

    @cached_property
    def pyramid(self) -> list[tuple[GridMap, GridMap]]:
        """Maps down to two coarser copies of the first pass's grid, and back up. The last has no holes."""
        fine = self.passes[0].grid
        middle, coarse = (tuple(axis.coarser(ratio) for axis in fine) for ratio in (3, 24))
        near = self._upload(lattice.hann(old, new.points, 2 * new.step) for old, new in zip(fine, middle))
        far = self._upload(lattice.far_reaching(old, new.points, new.step) for old, new in zip(middle, coarse))
        return [(near, self._map(lattice.linear, middle, fine)), (far, self._map(lattice.linear, coarse, middle))]
