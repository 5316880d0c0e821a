"""Which of the lines of ruled paper a pitch refers to."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import ndimage

from pivcore.calibration.lattice import FEWEST_MARKS, Lattice, on_steps
from pivcore.calibration.marks import Marks, Pyramid
from pivcore.calibration.smooth import fit_smooth

_SAMPLES = 200  # across one step of the lattice
_HEAVIER = 1.12  # least ratio of a heavy line's ink to a light one's
_HEAVY_PITCH_MM = 10
_AS_HEAVY, _CLEAR_LINE, _FAINT_LINE = 0.7, 0.4, 0.2  # shares of the ink of the lattice's own lines
_ALONG = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5


def as_ruled(pyramid: Pyramid, mesh: Marks) -> Marks | None:
    """Return the crossings of the heavy lines, if a mesh has such lines both ways and so is ruled paper.

    The marks of the mesh may be the crossings of the fine lines, or the spaces between them.
    """
    to_pixel = fit_smooth(mesh.lattice.index, mesh.lattice.points)
    for shift, bright in ((0, mesh.bright), (0.5 + 0.5j, not mesh.bright)):
        crossings = replace(Lattice.predicted(to_pixel, mesh.lattice.index + shift), index=mesh.lattice.index)
        found = []
        for lattice in (crossings, on_steps(crossings, 1j, 1)):
            lattice, ink = _ink(pyramid, replace(mesh, bright=bright, lattice=lattice))
            weights, lowest = _line_weights(lattice, ink, 1)
            if heavy := _heavy_lines(weights, (4, 5, 10)):
                found.append((heavy[0], heavy[1] + lowest))
        if len(found) < 2:
            continue
        (every_i, first_i), (every_j, first_j) = found
        every = max(every_i, every_j)
        counted = (mesh.lattice.index - complex(first_i, first_j)) / every
        index = np.unique(np.round(counted))
        if every % every_i == every % every_j == 0 and index.size >= FEWEST_MARKS:
            fine = Lattice.predicted(to_pixel, every * index + complex(first_i, first_j) + shift)
            return Marks("paper", bright, 0.4, Lattice(fine.points, index, every * fine.a, every * fine.b))
    return None


def with_every_line(pyramid: Pyramid, marks: Marks) -> Marks:
    """Return the lattice with the lines that it skips although they are as heavy as its own."""
    weakest = []  # for each step, by the number of parts: the least ink of a line between them, over the lattice's own
    lattice = marks.lattice.smoothed()
    for turned in (lattice, on_steps(lattice, 1j, 1)):
        ahead = replace(turned, points=turned.points + 0.4 * turned.a)  # so that no line lies at the profile's ends
        spread = ndimage.uniform_filter1d(_ink(pyramid, replace(marks, lattice=ahead))[1], 25)
        profile = np.percentile(spread, 75, axis=0)  # a lattice skips lines most readily where some are hidden
        ink = (profile - profile.min())[_SAMPLES // 10 :]
        weakest.append({parts: ink[_SAMPLES * np.arange(parts) // parts].min() / ink[0] for parts in range(1, 5)})
    # Both steps must join lines of one weight, or the cells come out oblong. Which weight that is matters less.
    counts = [max(parts for parts, share in own.items() if share > _CLEAR_LINE) for own in weakest]
    along_i, along_j = (max(counts) if own[max(counts)] > _FAINT_LINE else n for own, n in zip(weakest, counts))
    if along_i == along_j and min(own[along_i] for own in weakest) < _AS_HEAVY:
        return marks
    return replace(marks, lattice=on_steps(marks.lattice, 1 / along_i, 1j / along_j))


def lattice_step_mm(pyramid: Pyramid, marks: Marks, pitch_mm: float) -> tuple[float, list[str]]:
    """Return the length of one step between the crossings that were found, and the doubt about it if there is one.

    The crossings may be those of any weight of line. On millimetre paper a pitch of 1, 5 or 10 mm gives the same
    answer. On other paper with heavy lines, 10 mm or more means the heaviest lines and less means the finest.
    """
    # An oblique view may blur the fine lines of one direction away.
    readings = [
        _ruling(pyramid, replace(marks, lattice=one)) for one in (marks.lattice, on_steps(marks.lattice, 1j, 1))
    ]
    fine, levels = max(readings, key=lambda reading: len(reading[1]))
    if len(levels) == 1 or (levels[1] in (5, 10) and pitch_mm in levels):
        return fine * (pitch_mm if len(levels) == 1 else 1.0), []
    heaviest = pitch_mm >= _HEAVY_PITCH_MM
    doubt = (
        f"every {levels[-1]} lines of this paper one is heaviest, and the pitch of {pitch_mm:g} mm was taken for the "
        f"{'heaviest' if heaviest else 'finest visible'} lines. Compare the bar in the check picture with the paper."
    )
    return fine * pitch_mm / (levels[-1] if heaviest else 1), [doubt]


def _ink(pyramid: Pyramid, marks: Marks) -> tuple[Lattice, np.ndarray]:
    """Some of the crossings, and the ink along the step i through each, shape (n, samples)."""
    lattice = marks.lattice.some(1200)
    offsets = _ALONG + 1j * np.linspace(-0.45, 0.45, 8)[:, None]
    ink = (1 if marks.bright else -1) * pyramid.sample(lattice, offsets, _SAMPLES / 2).mean(axis=1)
    return lattice, ink - np.percentile(ink, 10, axis=1, keepdims=True)


def _line_weights(lattice: Lattice, ink: np.ndarray, fine: int) -> tuple[np.ndarray, int]:
    """The mean ink of each line, of which there are `fine` to a step, and the number of the first line."""
    line = np.rint((lattice.index.real[:, None] + _ALONG) * fine).astype(int).ravel()
    counts = np.bincount(line - line.min())
    weights = np.bincount(line - line.min(), ink.ravel()) / np.where(counts > 0, counts, np.nan)
    weights[[0, -1]] = np.nan  # may be half lines
    return weights, int(line.min())


def _ruling(pyramid: Pyramid, marks: Marks) -> tuple[int, list[int]]:
    """How many of the finest lines go to the step i, and how many to the distance between lines of each weight."""
    lattice, ink = _ink(pyramid, marks)
    fine = _lines_per_step(ink.mean(axis=0))
    weights, levels = _line_weights(lattice, ink, fine)[0], [1]
    while (found := _heavy_lines(weights, (2, 4, 5, 10))) is not None:
        every, first = found
        levels.append(levels[-1] * every)
        weights = weights[first::every]
    return fine, sorted({*levels, fine})


def _lines_per_step(profile: np.ndarray) -> int:
    """The greatest count for which a line shows at nearly every equal part of the mean profile."""
    peaks = scipy.signal.find_peaks(np.tile(profile, 3), prominence=0.02 * np.ptp(profile))[0]
    at = (peaks[(peaks >= _SAMPLES) & (peaks < 2 * _SAMPLES)] + 0.5) / _SAMPLES - 1.5
    for count in (10, 8, 5, 4, 2):
        on_line = abs(at * count - np.rint(at * count)) < 0.2
        # A heavy line may swallow its two neighbours.
        if np.unique(np.rint(at[on_line] * count) % count).size >= 0.75 * count and on_line.mean() > 0.8:
            return count
    return 1


def _heavy_lines(weights: np.ndarray, periods: tuple[int, ...]) -> tuple[int, int] | None:
    """The least period at which one line is heavier than the rest, and the first such line."""
    for every in periods:
        groups = [group[np.isfinite(group)] for group in (weights[first::every] for first in range(every))]
        if min(group.size for group in groups) < 2:
            return None
        typical = [np.median(group) for group in groups]
        first = int(np.argmax(typical))
        if np.percentile(groups[first], 20) > _HEAVIER * max(np.delete(typical, first)):
            return every, first
    return None
