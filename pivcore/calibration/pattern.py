"""From a picture to all the marks of its target, each with its place on the target."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pivcore.calibration import cell as cells
from pivcore.calibration.labelling import (
    LAYOUTS,
    Evidence,
    Labelling,
    as_found,
    gather_evidence,
    middle_steps,
    rank_labellings,
)
from pivcore.calibration.lattice import FEWEST_MARKS, Lattice, as_pairs, on_steps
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
_OVAL = np.log(1.25)  # the stretch of marks on the plate from which they are not round
# Differences of cost under which two labellings fit alike, and under which the likelier is in doubt. Between a plain
# and a staggered plate only the turn decides, and that is in doubt from 15 degrees on.
_ALIKE, _DOUBTFUL, _DOUBTFUL_TURN = 0.5, 2.0, 0.6
_REGULAR = 0.04  # steps: the greatest median miss of a real target's marks by a smooth map
_OBLONG = np.log(1.7)  # ratio of a cell's sides, as in a view from 54 degrees
_MESH_PATCH = 1.9  # steps: the radius that locates a mark of a mesh, which is too faint alone


@dataclass(frozen=True)
class Pattern:
    """A target as one picture shows it. Points are complex."""

    pyramid: Pyramid
    marks: Marks
    labelling: Labelling  # its layout is a key of TARGETS
    step_mm: float
    levels: Levels | None
    doubts: tuple[str, ...]  # other ways in which the picture or the pitch could be read

    @property
    def places(self) -> np.ndarray:
        """Where the marks are on the target, in steps of `step_mm`."""
        return self.labelling.places(self.marks.lattice.index)

    @property
    def pixels(self) -> np.ndarray:
        """Where the marks are seen, as column + i row."""
        return self.marks.lattice.points

    @property
    def midway_pixels(self) -> np.ndarray:
        """Where the marks would be seen on a flat plate midway between its levels."""
        if self.levels is None:
            return self.pixels
        return self.pixels - (level_of(self.marks.lattice.index, self.levels.pattern) - 0.5) * self.levels.parallax

    @property
    def words(self) -> str:
        return ("two-level " if self.levels else "") + TARGETS[self.labelling.layout][1]


def not_found(target: str) -> ValueError:
    """Return the error for a picture without a usable target."""
    return ValueError(
        f"no {'dot plate, chequer board or ruled paper' if target == 'auto' else TARGETS[target][1]} was found. The "
        "picture must show a regular grid of at least 4 x 4 marks, in focus and 6 px or more apart."
    )


def find_pattern(image: ArrayLike, pitch_mm: float, target: str, like: Marks | None = None) -> Pattern:
    """Find the target in a picture; `target` is "auto" or a key of `TARGETS`.

    The marks of another picture of the same target, `like`, shorten the search.
    """
    if not (np.isfinite(pitch_mm) and pitch_mm > 0):
        raise ValueError(f"a pitch of {pitch_mm} is not a length. Give the distance between marks, in mm.")
    pyramid = Pyramid(_prepared(image))
    if like and like.kind != "paper" and not like.mesh:
        marks = find_marks(pyramid, (like.kind,), like.bright)
    else:
        marks = find_marks(pyramid, ("dots", "chequer", "paper") if target == "auto" else (TARGETS[target][0],))
    if marks is None:
        raise not_found(target)
    marks, doubts = _all_marks(pyramid, marks, target)
    if len(marks.lattice) < FEWEST_MARKS or np.linalg.matrix_rank(as_pairs(np.diff(marks.lattice.index))) < 2:
        raise not_found(target)

    lattice, step_mm = marks.lattice, pitch_mm
    levels = find_levels(lattice.index, lattice.points) if marks.kind == "dots" else None
    if marks.kind == "dots":
        usual = ("dots", "staggered") if levels else tuple(LAYOUTS)  # two levels go with square cells
        labelling, doubt = _label_dots(pyramid, marks, usual if target == "auto" else (target,))
        doubts += doubt
    else:
        labelling = as_found(Evidence(*middle_steps(lattice)), marks.kind)
        if abs(np.log(abs(lattice.a.mean() / lattice.b.mean()))) > _OBLONG:
            doubts.append(
                "the target's cells look oblong, and were taken for squares seen at a steep angle. If they are not "
                "square, the scale is wrong along one side."
            )
    if marks.kind == "paper":
        step_mm, doubt = lattice_step_mm(pyramid, marks, pitch_mm)
        doubts += doubt
    if levels and target == "auto" and labelling.layout == "dots":
        doubts.append(
            f"the plate has two levels, and the pitch of {pitch_mm:g} mm was taken from one dot to the next, whichever "
            "level that is on. Halve it if you measured within one level, and name the target 'dots' to confirm."
        )
    pattern = Pattern(pyramid, marks, labelling, step_mm, levels, tuple(doubts))
    flat = pattern.midway_pixels
    if not np.median(abs(fit_smooth(lattice.index, flat)(lattice.index) - flat)) < _REGULAR * lattice.step:
        raise not_found(target)
    return pattern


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
        lattice = on_steps(lattice[level_of(lattice.index, levels.pattern) == 0], first, second)
    for _ in range(4):
        marks = replace(marks, lattice=lattice.smoothed())
        cell = cells.read_cell(pyramid, marks)
        step = cells.repeat_within(cell) if cell.others.size > 1 or marks.mesh else None
        if step is None:
            break
        lattice = on_steps(lattice, *cells.finer_steps(step, cell))
    nearest = abs(cells.wrapped(cell.others)).min(initial=1)
    radius = min(1.5 * cell.radius + 3 / lattice.step, max(nearest / 2, nearest - 1.5 * cell.radius), 0.5)
    centres = marks.lattice.around(np.array(0j if marks.mesh else cell.centre))
    return replace(marks, radius=radius, lattice=replace(marks.lattice, points=centres)), cell


def _with_second_level(pyramid: Pyramid, marks: Marks, cell: cells.Cell) -> Marks:
    """Add the other dot of each cell. It is followed on its own, since it may be seen well off its place."""
    locator, half = Locator(pyramid, marks), cells.second_level_place(cell)
    first = spread(locator, marks.lattice)
    if len(first) < FEWEST_MARKS // 2:
        return replace(marks, lattice=first)
    seen_at = half + cells.wrapped(cell.others[0] - half)
    guess = Lattice.predicted(fit_smooth(first.index, first.points), first.index + seen_at)
    second = spread(locator, replace(guess, index=first.index))
    both = on_steps(first.joined(replace(second, index=second.index + half)), *cells.finer_steps(half, cell))
    return replace(marks, lattice=both, radius=marks.radius * first.step / both.step)


def _label_dots(pyramid: Pyramid, marks: Marks, layouts: tuple[str, ...]) -> tuple[Labelling, list[str]]:
    """Return the likeliest labelling and the doubts about it. Refuse where the target's name would decide a tie."""
    cell = cells.read_cell(pyramid, marks)
    stretch = None if marks.mesh else cell.stretch
    evidence = gather_evidence(marks.lattice, pyramid.levels[0].shape, stretch, cell.radius_in_pixels)
    best, *rivals = rank_labellings(evidence, layouts)

    def described(labelling: Labelling) -> str:
        return f"a {TARGETS[labelling.layout][1]} seen from {labelling.viewing_angle:.0f} degrees"

    doubts = []
    only_turned = [rival for rival in rivals if abs(rival.stretch - best.stretch) < 1e-6]
    if only_turned and only_turned[0].cost - best.cost < _DOUBTFUL_TURN:
        doubts.append(
            f"the plate is turned by {best.turn:.0f} degrees and was read as a {TARGETS[best.layout][1]}. A plain and "
            "a staggered plate differ only by 45 degrees and a factor 1.41, so name the target to be sure."
        )
    rival = next((rival for rival in rivals if rival not in only_turned), None)
    if rival and rival.layout != best.layout and rival.cost - best.cost < _ALIKE:
        raise ValueError(
            f"the picture shows {described(best)} or {described(rival)}, and their scales differ. Name the target: "
            f"{best.layout} or {rival.layout}."
        )
    tolerated = _OVAL * (2 if abs(cell.stretch) > abs(best.stretch) else 1)  # bright marks bloom into streaks
    if rival and rival.cost - best.cost < _DOUBTFUL:
        doubts.append(
            f"the picture was read as {described(best)}, but may show {described(rival)}. See that the plate's rows "
            f"are level in the check picture{', and name the target' * (rival.layout != best.layout)}."
        )
    elif best.ovality > tolerated and abs(best.stretch) > _OVAL / 2:
        doubts.append(
            f"the picture was read as {described(best)}, although its marks are then oval by "
            f"{np.expm1(best.ovality):.0%}. If its rows and columns have different pitches, the scale is wrong."
        )
    return best, doubts
