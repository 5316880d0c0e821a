"""Finding a target's marks, at whatever size they have."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pivcore.calibration.lattice import Lattice, find_lattices, on_steps

_SIGMAS = (1.2, 1.7)  # px at each level of the pyramid
_QUICK_PIXELS = 5_000_000  # larger levels are searched only if the smaller ones show nothing
_PLENTY, _WIDE, _WELL_APART = 60, 0.25, 10  # marks, their share of the picture, and px between them
_SMALLEST_SIDE = 24
_SAMPLED = 150  # marks that are looked at to tell their kind
_ROUND = 0.16  # curvatures within 1 to 4: a bump on a line is no spot
_CELL = np.linspace(-0.5, 0.5, 33)
_RING = np.exp(2j * np.pi * np.arange(16) / 16)
_PLAIN_WAVE = 0.93  # of a cell's variance
_AS_ALIKE = 0.85  # of the likeness of the best dots
# The sides of a square, in the two shortest steps. From a steep angle, a diagonal is one of those.
_SIDES = ((1, 1j), (1, 1 + 1j), (1, -1 + 1j), (1 + 1j, 1j), (1 - 1j, 1j))
_ENOUGH_LINES = 40  # crossings of heavy lines that make finer ones needless


class Pyramid:
    """A picture and its halvings."""

    def __init__(self, image: np.ndarray) -> None:
        self.levels = [image]
        while min(shape := self.levels[-1].shape) >= 2 * _SMALLEST_SIDE:
            even = self.levels[-1][: shape[0] // 2 * 2, : shape[1] // 2 * 2]
            self.levels.append((even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]) / 4)

    def level(self, length: float, pixels: float) -> int:
        """Return the coarsest level at which `length` spans at least `pixels`."""
        return int(np.clip(np.log2(length / pixels), 0, len(self.levels) - 1))

    def sample(self, lattice: Lattice, offsets: np.ndarray, resolution: float) -> np.ndarray:
        """Return the grey values round each point, from a level with at least `resolution` px a step."""
        level = self.level(lattice.step, resolution)
        return sample(self.levels[level], lattice.enlarged(0.5**level).around(offsets))


@dataclass(frozen=True)
class Marks:
    kind: str  # "dots", "chequer" or "paper"
    bright: bool  # of dots and lines
    radius: float  # of the patch that locates a mark, in steps
    lattice: Lattice
    mesh: bool = False  # a plain wave along both steps, which blurred dots and blurred lines both make
    likeness: float = 1.0  # of dots: the share of their surroundings' variance that all have in common


def sample(image: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the grey values at column + i row."""
    return ndimage.map_coordinates(image, [z.imag, z.real], order=1, mode="nearest")


def find_marks(pyramid: Pyramid, kinds: tuple[str, ...], bright: bool | None = None) -> Marks | None:
    """Return the best target of one of `kinds`, as a part of its marks at their rough places.

    `bright` says whether dots and lines are brighter than their ground, if that is known.
    """
    signs = [0] if "chequer" in kinds else []
    if kinds != ("chequer",):
        signs += [1, -1] if bright is None else [1 if bright else -1]
    found: list[Marks] = []
    for level, image in reversed(list(enumerate(pyramid.levels))):
        if found and image.size > _QUICK_PIXELS:
            break
        for sigma in _SIGMAS:
            for sign, points, strength in _candidates(image, sigma, signs):
                for lattice in find_lattices(points, strength):
                    lattice = lattice.enlarged(2**level)
                    marks = _as_spots(pyramid, lattice, sign) if sign else _as_chequer(pyramid, lattice)
                    if marks is not None and (marks.kind in kinds or (marks.mesh and "paper" in kinds)):
                        found.append(marks)
            if found and _is_well_seen(best := _choose(found), level, pyramid):
                return best
    return _choose(found) if found else None


def _is_well_seen(marks: Marks, level: int, pyramid: Pyramid) -> bool:
    """Tell whether marks are so many, and so far apart at this level, that a finer one can show no better target."""
    lattice = marks.lattice
    plenty = len(lattice) >= _PLENTY and lattice.area > _WIDE * pyramid.levels[0].size
    return marks.kind != "paper" and not marks.mesh and plenty and lattice.step > _WELL_APART * 2**level


def _choose(found: list[Marks]) -> Marks:
    """Pick one of the ways in which the same target was seen."""

    def merit(one: Marks) -> float:
        return one.lattice.merit

    def straightness(one: Marks) -> float:
        return one.lattice.merit / len(one.lattice)

    widest = max(one.lattice.area for one in found)
    # A chequer board's squares pass for staggered dots, but no dots pass for its corners.
    if boards := [one for one in found if one.kind == "chequer" and one.lattice.area > 0.3 * widest]:
        return max(boards, key=merit)
    rivals = [one for one in found if one.lattice.area > 0.6 * widest]
    # The ends of narrow dots and the arms of crosses make a lattice too, of more marks that are less alike.
    dots = [one for one in rivals if one.kind == "dots" and not one.mesh]
    least = _AS_ALIKE * max((one.likeness for one in dots), default=0)
    rivals = [one for one in rivals if one.likeness >= least]
    best = max(rivals, key=merit)
    # The fine lines of paper blur into dots or beat with the pixels, so its heavy lines are the surer guide.
    coarser = [one for one in rivals if one.kind == "paper" and one.lattice.step > 1.8 * best.lattice.step]
    heavy = [one for one in coarser if merit(one) >= min(_ENOUGH_LINES, merit(best) / 2)]
    # Noise lowers the merit of all, and most that of the fine lines, which it may leave too crooked to fit.
    heavy += [one for one in coarser if len(one.lattice) >= _ENOUGH_LINES and straightness(one) > straightness(best)]
    if not heavy:
        return best
    step = max(one.lattice.step for one in heavy)
    return max((one for one in heavy if one.lattice.step > 0.8 * step), key=merit)


def _candidates(image: np.ndarray, sigma: float, signs: list[int]) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the peaks (+1), pits (-1) and saddles (0) of the smoothed picture, with their places and strengths."""
    smooth = ndimage.gaussian_filter(image, sigma, mode="nearest")
    middle = smooth[1:-1, 1:-1]
    xx, yy = smooth[1:-1, 2:] + smooth[1:-1, :-2] - 2 * middle, smooth[2:, 1:-1] + smooth[:-2, 1:-1] - 2 * middle
    xy = (smooth[2:, 2:] + smooth[:-2, :-2] - smooth[2:, :-2] - smooth[:-2, 2:]) / 4
    determinant = xx * yy - xy**2
    spots = determinant * (determinant > _ROUND * (xx + yy) ** 2)
    for sign, response in ((1, spots * (xx < 0)), (-1, spots * (xx > 0)), (0, -determinant)):
        if sign not in signs:
            continue
        peaks = (response == ndimage.maximum_filter(response, 3)) & (response > 1e-10)
        peaks &= response > 0.05 * ndimage.maximum_filter(response, 21)
        row, col = np.array(np.nonzero(peaks[1:-1, 1:-1])) + 1
        top = response[row, col]
        offsets = []
        for before, after in (
            (response[row, col - 1], response[row, col + 1]),
            (response[row - 1, col], response[row + 1, col]),
        ):
            offsets.append((after - before) / np.maximum(2 * (2 * top - before - after), 1e-20))
        points = col + 1 + offsets[0] + 1j * (row + 1 + offsets[1])
        # Two equal pixels side by side are one peak.
        keep = (top > response[row, col - 1]) & (top > response[row - 1, col]) & (top > response[row - 1, col - 1])
        if not sign:
            harmonics = abs(np.fft.rfft(sample(smooth, points[:, None] + 2 * sigma * _RING)))
            keep &= harmonics[:, 2] > 2 * np.hypot(harmonics[:, 1], harmonics[:, 3])
        yield sign, points[keep], np.sqrt(top[keep])


def _as_spots(pyramid: Pyramid, lattice: Lattice, sign: int) -> Marks | None:
    """Tell dots from crossings of lines, and both from the spaces between them, by the mean cell."""
    patches = sign * pyramid.sample(lattice.some(_SAMPLED), _CELL + 1j * _CELL[:, None], 24)
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    cell = patches.mean(axis=0)
    likeness = float(np.mean(cell**2) / (np.mean(patches**2) + 1e-20))
    if likeness <= 0.1 + 2 / len(patches):  # as patches of noise or texture would be
        return None
    cell = cell - np.median(cell)
    middle = _CELL.size // 2
    height = cell[middle - 1 : middle + 2, middle - 1 : middle + 2].max()
    if height < 0.45 * np.ptp(cell):
        return None
    if _is_plain_wave(cell):
        return Marks("dots", sign > 0, 0.5, lattice, mesh=True)
    if height < 0.55 * np.ptp(cell):
        return None
    # Lines run on unbroken from one crossing to the next, which rows of dots that the lattice skips do not.
    if min(np.percentile(cell[middle], 15), np.percentile(cell[:, middle], 15)) > 0.2 * height:
        return Marks("paper", sign > 0, 0.4, lattice)
    radius = np.sqrt(np.mean(cell > height / 2) / np.pi)
    return Marks("dots", sign > 0, min(1.5 * radius + 3 / lattice.step, 0.5), lattice, likeness=likeness)


def _is_plain_wave(cell: np.ndarray) -> bool:
    """Tell whether the cell is one wave along each step or each diagonal, and so looks alike in the negative."""
    power = abs(np.fft.fft2(cell[:-1, :-1] - cell[:-1, :-1].mean())) ** 2
    waves = max(min(power[0, 1], power[1, 0]), min(power[1, 1], power[1, -1]))
    both = max(power[0, 1] + power[1, 0], power[1, 1] + power[1, -1])
    return bool(2 * both > _PLAIN_WAVE * power.sum() and waves > 0.1 * both)


def _as_chequer(pyramid: Pyramid, lattice: Lattice) -> Marks | None:
    boards = (on_steps(lattice, complex(first), complex(second)) for first, second in _SIDES)
    return next((Marks("chequer", False, 0.25, board) for board in boards if _is_chequer(pyramid, board)), None)


def _is_chequer(pyramid: Pyramid, lattice: Lattice) -> bool:
    """Accept saddles whose four sectors alternate, and run right up to a middle of half their brightness."""
    few = lattice.some(_SAMPLED)
    radii = np.array([0, max(0.1, min(2 / lattice.step, 0.2)), 0.25, 0.6])
    parity = 1 - 2 * ((few.index.real + few.index.imag) % 2)
    patches = pyramid.sample(few, radii[:, None] * _RING, 24)
    patches -= patches.mean(axis=(1, 2), keepdims=True)
    sectors = abs((patches * parity[:, None, None]).mean(axis=0) @ (_RING**2).imag) / 8
    spot = abs(patches[:, 0].mean() - patches[:, 1].mean())
    squares = abs(patches[:, 0].mean() - patches[:, -1, 2::4].mean())
    sharp = sectors[1] > 0.45 * sectors.max()  # the squares may carry markers
    plain = sectors[1] > 0.15 * sectors.max() and squares < 0.2 * sectors[-1]  # the picture may be blurred
    return bool((sharp or plain) and sectors[1] > max(1.6 * spot, 0.5 * patches[:, 1].std()))
