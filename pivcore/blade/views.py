"""Which of a station's recordings show one view, and which one phase."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import SAME_PHASE, wrapped

SAME_VIEW = 1e-4  # m between image centres
TRAVEL_SLACK = 0.5  # share of the blade's travel by which a camera that goes with it may miss its expected place


def number_views(recordings: Sequence[Mapping[Any, Any]], rotor: Rotor | None = None) -> np.ndarray:
    """Return each recording's view as a number, in order of first appearance; `recordings` are averages' attributes.

    A view is a camera position. With a `rotor`, it is also the positions of a camera that goes with the blade.
    """
    centres = np.array([complex(each["view_x"], each["view_y"]) for each in recordings])
    mirrored, azimuths = (np.array([each[name] for each in recordings]) for name in ("mirrored", "table_azimuth"))
    alike = np.equal.outer(mirrored, mirrored)
    same = alike & (abs(centres - centres[:, None]) <= SAME_VIEW)
    if rotor:
        same |= alike & _travelled(centres, azimuths, same, rotor)
    return np.unique(same.argmax(axis=1), return_inverse=True)[1]


def _travelled(centres: np.ndarray, azimuths: np.ndarray, same: np.ndarray, rotor: Rotor) -> np.ndarray:
    """Tell for each two recordings whether one camera has gone round with the rotor, or along with the blade.

    Only positions count that were recorded at one phase alone; `same` tells which recordings share theirs.
    """
    steps, mounts = wrapped(azimuths - azimuths[:, None]), rotor.position(azimuths) @ np.array([1, 1j])
    other_phase, travel = abs(steps) > SAME_PHASE, mounts - mounts[:, None]
    seen_once = ~(same & other_phase).any(axis=1)
    if not seen_once.any():
        return same
    expected = centres[:, None] * np.exp(1j * rotor.sense * np.radians(steps)), centres[:, None] + travel
    miss = abs(np.array(expected) - centres).min(axis=0)
    least_in_phase = np.where(other_phase, np.inf, miss[:, None, :]).min(axis=2)
    fits = (miss == least_in_phase) & (miss <= TRAVEL_SLACK * abs(travel))
    return fits & other_phase & np.outer(seen_once, seen_once)


def view_centres(recordings: Sequence[Mapping[Any, Any]], views: np.ndarray) -> list[complex]:
    """Return one centre for each view: the place of its recording that lies amid the others."""
    centres = np.array([complex(each["view_x"], each["view_y"]) for each in recordings])
    groups = (centres[views == view] for view in range(views.max() + 1))
    return [complex(group[abs(group - group.mean()).argmin()]) for group in groups]


def number_phases(azimuths: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Return each recording's phase as a number that grows with azimuth.

    Close azimuths are one phase, unless one view was recorded at both.
    """
    values, groups = np.unique(azimuths.round(6), return_inverse=True)
    owner = np.arange(values.size)
    gaps = np.diff(values)
    for index in np.argsort(gaps):
        left, right = (owner[groups] == owner[side] for side in (index, index + 1))
        if gaps[index] <= SAME_PHASE and not np.intersect1d(views[left], views[right]).size:
            owner[owner == owner[index + 1]] = owner[index]
    return np.unique(owner[groups], return_inverse=True)[1]
