"""Whether the stated blade lies where the vectors leave room for it."""

import numpy as np
from numpy.typing import ArrayLike

from pivcore.campaign.checks.sketch import Station
from pivcore.fields.sampling import spacing

POINTS = 20  # along the chord
THICK = (0.03, 0.85)  # chords from the nose: the part that is thick enough to leave a blank
THICKEST = (0.03, 0.7)  # and the part that even a tight mask covers
CLEAR = 0.06  # share of that part that may lie on vectors, for a blade that fits its blank
WORSE = 0.15  # a share on vectors that no bend, jitter or traverse error explains
WORSE_IN_IMAGES = 0.8  # the same, where the glare of a blade that was not masked gives vectors too


def most_on_vectors(station: Station) -> float:
    """Return the share of a rightly placed blade that may lie on vectors."""
    return WORSE_IN_IMAGES if station.planes[0].attrs["source"] == "images" else WORSE


def on_vectors(
    station: Station, turns: ArrayLike = 0.0, shifts: ArrayLike = 0.0, part: tuple[float, float] = THICK
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of a `part` of the chord that lie on measured vectors, and that lie outside all views.

    The blade is tried at each of `turns` (degrees later) and `shifts` (m, complex), which are broadcast together.
    """
    rotor = station.rotor
    turn, shift = (np.atleast_1d(each)[..., None] for each in np.broadcast_arrays(turns, shifts))
    covered, seen = np.zeros((2, *turn.shape[:-1], POINTS), bool)
    for view in station.views:
        plane = min(view.planes, key=lambda plane: abs(plane.azimuth - station.azimuth))
        chord = station.on_chord(plane.azimuth, np.linspace(*part, POINTS))
        points = chord * np.exp(1j * rotor.sense * np.radians(turn)) + shift
        row = np.rint((points.imag - plane.y[0]) / spacing(plane.y)).clip(-1, plane.y.size).astype(int)
        col = np.rint((points.real - plane.x[0]) / spacing(plane.x)).clip(-1, plane.x.size).astype(int)
        seen |= np.pad(np.ones_like(plane.measured), 1)[row + 1, col + 1]
        covered |= np.pad(plane.measured, 1)[row + 1, col + 1]
    return covered.mean(axis=-1), 1 - seen.mean(axis=-1)


def best_place(station: Station, turns: ArrayLike = 0.0, shifts: ArrayLike = 0.0) -> tuple[float, complex] | None:
    """Return the turn and the shift amid those that put the blade in a blank, or None if none does."""
    turns, shifts = (part.ravel() for part in np.broadcast_arrays(turns, shifts))
    misplaced = np.add(*on_vectors(station, turns, shifts))
    if misplaced.min() > CLEAR:
        return None
    fits = misplaced == misplaced.min()
    places = (np.radians(turns) * station.rotor.radius + shifts)[fits]
    middle = np.argmin(abs(places - complex(np.median(places.real), np.median(places.imag))))
    return float(turns[fits][middle]), complex(shifts[fits][middle])
