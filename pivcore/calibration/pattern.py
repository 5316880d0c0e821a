"""From a picture to all the marks of its target, each with its place on the target."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pivcore.calibration import cell as cells
from pivcore.calibration.lattice import FEWEST_MARKS, Lattice
from pivcore.calibration.levels import Levels, find_levels, level_of
from pivcore.calibration.locating import Locator, spread
from pivcore.calibration.marks import Marks, Pyramid, find_marks
from pivcore.calibration.ruling import as_ruled, lattice_step_mm, with_every_line
from pivcore.calibration.smooth import fit_smooth

# target: the kind of mark, and the words for it
TARGETS = {
    "dots": ("dots", "dot plate"),
    "staggered": ("dots", "staggered dot plate"),
    "hexagonal": ("dots", "hexagonal dot plate"),
    "chequer": ("chequer", "chequer board"),
    "paper": ("paper", "ruled paper"),
}
_DOUBTFUL_STRETCH = np.log(1.25)  # of the lattice against its dots
_OBLONG = np.log(1.7)  # ratio of a cell's sides, as in a view from 54 degrees
_MESH_PATCH = 1.9  # steps: the radius that locates a mark of a mesh, which is too faint alone


@dataclass(frozen=True)
class Pattern:
    """A target as one picture shows it. Points are complex."""

    pyramid: Pyramid
    marks: Marks
    layout: str  # a key of TARGETS
    places: np.ndarray  # in steps of `step_mm`, with x along the rows that are nearest to level and y up
    step_mm: float
    levels: Levels | None
    doubts: tuple[str, ...]  # other ways in which the pitch could be meant

    @property
    def pixels(self) -> np.ndarray:
        """Where the marks are seen, as column + i row."""
        return self.marks.lattice.points


def not_found(target: str) -> ValueError:
    """Return the error for a picture without a usable target."""
    return ValueError(
        f"no {'dot plate, chequer board or ruled paper' if target == 'auto' else TARGETS[target][1]} was found. The "
        "picture must show a regular grid of at least 4 x 4 marks, in focus and 6 px or more apart."
    )


def find_pattern(image: ArrayLike, pitch_mm: float, target: str) -> Pattern:
    """Find the target in a picture; `target` is "auto" or a key of `TARGETS`."""
    if not (np.isfinite(pitch_mm) and pitch_mm > 0):
        raise ValueError(f"a pitch of {pitch_mm} is not a length. Give the distance between marks, in mm.")
    pyramid = Pyramid(_prepared(image))
    marks = find_marks(pyramid, ("dots", "chequer", "paper") if target == "auto" else (TARGETS[target][0],))
    if marks is None:
        raise not_found(target)
    marks, doubts = _all_marks(pyramid, marks, target)
    if len(marks.lattice) < FEWEST_MARKS:
        raise not_found(target)

    layout, step_mm = marks.kind if target == "auto" else target, pitch_mm
    if marks.kind == "dots":
        marks, layout, doubt = _dot_layout(pyramid, marks, target)
        doubts += doubt
    elif marks.kind == "paper":
        step_mm, doubt = lattice_step_mm(pyramid, marks, pitch_mm)
        doubts += doubt
    if marks.kind != "dots" and abs(np.log(abs(marks.lattice.a.mean() / marks.lattice.b.mean()))) > _OBLONG:
        doubts.append(
            "the target's cells look oblong, and were taken for squares seen at a steep angle. If they are not square, "
            "the scale is wrong along one side."
        )
    lattice = marks.lattice
    levels = find_levels(lattice.index, lattice.points) if marks.kind == "dots" else None
    if levels and target == "auto" and layout == "dots":
        doubts.append(
            f"the plate has two levels, and the pitch of {pitch_mm:g} mm was taken from one dot to the next, whichever "
            "level that is on. Halve it if you measured within one level, and name the target 'dots' to confirm."
        )
    return Pattern(pyramid, marks, layout, _places(lattice, layout), step_mm, levels, tuple(doubts))


def _prepared(image: ArrayLike) -> np.ndarray:
    """The picture as float32 from 0 to 1."""
    picture = np.array(image, np.float32)
    if picture.ndim != 2 or min(picture.shape) < 24:
        raise ValueError(
            f"an image of shape {picture.shape} cannot be used. Give one grey frame, at least 24 px a side."
        )
    if not np.isfinite(picture).all():
        raise ValueError("the image has pixels that are not finite. Replace them, for example by numpy.nan_to_num.")
    if np.ptp(picture) == 0:
        raise ValueError(f"the image is blank (every pixel is {picture.flat[0]:g}). Give a lit picture of the target.")
    low, high = np.percentile(picture[::2, ::2], (0.1, 99.9))
    if high > low:  # hot pixels and glints would outshine the marks
        np.clip(picture, 2 * low - high, 2 * high - low, out=picture)
    picture -= picture.min()
    picture /= picture.max()
    return picture


def _all_marks(pyramid: Pyramid, marks: Marks, target: str) -> tuple[Marks, list[str]]:
    """Complete the lattice that was seen first: between its marks, beyond its gaps and on a second level."""
    doubts = []
    if marks.kind == "dots":
        marks, cell = _finest_regular(pyramid, marks)
        if marks.mesh and target in ("auto", "paper") and (ruled := as_ruled(pyramid, marks)):
            marks = ruled
        elif marks.mesh:
            marks = replace(marks, kind="paper" if target == "paper" else "dots", radius=_MESH_PATCH)
            if target in ("auto", "paper"):
                doubts.append(
                    f"the marks run into each other, and the pitch was taken for those {marks.lattice.step:.1f} px "
                    "apart. If they are the fine lines of ruled paper, give the distance between those."
                )
        elif cell.others.size == 1:
            return _with_second_level(pyramid, marks, cell), doubts
        elif cell.others.size or cell.lesser:
            doubts.append(
                f"there are further marks between those that were used, which are {marks.lattice.step:.0f} px apart. "
                "The pitch must be that of the used ones: compare the bar in the check picture with the target."
            )
    elif marks.kind == "paper":
        marks = with_every_line(pyramid, marks)
    return replace(marks, lattice=spread(Locator(pyramid, marks), marks.lattice)), doubts


def _finest_regular(pyramid: Pyramid, marks: Marks) -> tuple[Marks, cells.Cell]:
    """Return the lattice by which the picture repeats, which on a plate of two levels is that of one level."""
    lattice = marks.lattice
    if levels := find_levels(lattice.index, lattice.points):
        first, second = (1 + 1j, 1 - 1j) if levels.pattern == 1 + 1j else (2 * levels.pattern, 1j * levels.pattern)
        lattice = cells.on_steps(lattice[level_of(lattice.index, levels.pattern) == 0], first, second)
    for _ in range(4):
        marks = replace(marks, lattice=lattice.smoothed())
        cell = cells.read_cell(pyramid, marks)
        step = cells.repeat_within(cell) if cell.others.size > 1 or marks.mesh else None
        if step is None:
            break
        lattice = cells.on_steps(lattice, *cells.finer_steps(step, cell.roundness))
    nearest = abs(cells.wrapped(cell.others)).min(initial=1)
    radius = min(1.5 * cell.radius + 3 / lattice.step, max(nearest / 2, nearest - 1.5 * cell.radius), 0.5)
    return replace(marks, radius=radius), cell


def _with_second_level(pyramid: Pyramid, marks: Marks, cell: cells.Cell) -> Marks:
    """Add the other dot of each cell. It is followed on its own, since it may be seen well off its place."""
    locator, half = Locator(pyramid, marks), cells.second_level_place(cell)
    first = spread(locator, marks.lattice)
    if len(first) < FEWEST_MARKS // 2:
        return replace(marks, lattice=first)
    seen_at = half + cells.wrapped(cell.others[0] - half)
    guess = Lattice.predicted(fit_smooth(first.index, first.points), first.index + seen_at)
    second = spread(locator, replace(guess, index=first.index))
    both = cells.on_steps(
        first.joined(replace(second, index=second.index + half)), *cells.finer_steps(half, cell.roundness)
    )
    return replace(marks, lattice=both, radius=marks.radius * first.step / both.step)


def _steps(lattice: Lattice) -> tuple[complex, complex]:
    """The mean steps with y up."""
    return complex(lattice.a.mean().conjugate()), complex(lattice.b.mean().conjugate())


def _dot_layout(pyramid: Pyramid, marks: Marks, target: str) -> tuple[Marks, str, list[str]]:
    """Tell how the dots are laid out. They are round on the plate, so their shape undoes an oblique view."""
    lattice = marks.lattice
    roundness = (
        complex(lattice.b.mean() / lattice.a.mean()) if marks.mesh else cells.read_cell(pyramid, marks).roundness
    )
    first, second = cells.finer_steps(0j, roundness)
    ratio = (second.real + second.imag * roundness) / (first.real + first.imag * roundness)
    square, hexagonal = (cells.stretch(ratio, shape) for shape in ("square", "hexagonal"))
    lattice = cells.on_steps(lattice, first, second if ratio.real > 0 else -second)
    a, b = _steps(lattice)
    if target != "auto":
        layout = target
    elif hexagonal < square - _DOUBTFUL_STRETCH:
        layout = "hexagonal"
    else:
        layout = "dots" if ((a / abs(a)) ** 4 + (b / abs(b)) ** 4).real > 0 else "staggered"
    doubts = []
    misfit = hexagonal if layout == "hexagonal" else square
    if target == "auto" and misfit > _DOUBTFUL_STRETCH:
        doubts.append(
            f"the picture was read as a {TARGETS[layout][1]} seen at an angle, but its dots are then oval by "
            f"{np.expm1(misfit):.0%}. If the plate is hexagonal, or its rows and columns have different pitches, the "
            "scale is wrong. Name the target to be sure."
        )
    return replace(marks, lattice=lattice), layout, doubts


def _places(lattice: Lattice, layout: str) -> np.ndarray:
    """The marks on the target, in pitches, with x along the rows that are nearest to level and y up."""
    a, b = _steps(lattice)
    second = complex(0, np.sign((b / a).imag))
    if layout == "hexagonal":  # its two steps are 60 degrees apart
        second = 1 / 2 + second * np.sqrt(3) / 2
    places = lattice.index.real + lattice.index.imag * second
    if layout == "staggered":
        places = places * (1 + 1j) / 2
    centred = places - places.mean()
    seen = np.angle(np.vdot(centred, lattice.points.conj()))
    symmetry = np.pi / (6 if layout == "hexagonal" else 2)  # rows of a hexagonal plate may be level or upright
    return places * np.exp(1j * symmetry * np.rint(seen / symmetry))
