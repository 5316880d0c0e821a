"""The blade in a sequence of image pairs, as a dataset."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.blade.settings import BladeSettings
from pivcore.checks import require_not_negative
from pivcore.geometry import Rotor
from pivcore.notes import Consequence, Note, note_attrs

if TYPE_CHECKING:
    from pivcore.blade.track import Sighting

NAMED_STRAYS = 5  # in a warning


class CameraView(Protocol):
    """What the finder needs of a `pivcore.stitching.View`."""

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]: ...


def follow_blade(
    pairs: Sequence[Sequence[ArrayLike]],
    view: CameraView,
    rotor: Rotor,
    *,
    azimuth: float,
    sweep: float = 0.0,
    settings: BladeSettings | None = None,
) -> xr.Dataset:
    """Measure the blade's azimuth and pitch in each image pair of one phase-locked recording.

    Parameters
    ----------
    pairs : sequence of (a, b), each of shape (rows, cols)
        The two frames of each pair. Pairs are taken one at a time, by index, so the sequence may read them on demand.
    view : pivcore.stitching.View
        Where the camera stood, with the frames' ``image_shape``.
    rotor : Rotor
        Gives the blade's outline and its path.
    azimuth : float
        The azimuth for which the trigger was set, in degrees. The blade is searched for near it.
    sweep : float
        The angle through which the rotor turns between the two frames, in degrees. It is only a first guess.
    settings : BladeSettings, optional
        ``search_azimuth``, ``search_radius`` and ``stray_limit`` govern the search. The other settings are those of
        masking, averaging and `resolve_phases`.

    Returns
    -------
    xarray.Dataset
        On ``(pair,)``: ``pair_azimuth``, midway between the frames, and ``pair_pitch``, both in degrees and NaN where
        that pair gave no measurement; and ``pair_used``, which is 0 for a stray trigger. The scalars ``azimuth`` and
        ``pitch`` (degrees) are those of the whole recording without its strays, and NaN if the blade was not found.
        The attribute ``blade_state`` is "followed", "faint" or "lost", and ``jitter`` is the rms scatter of the
        azimuth in degrees. ``blade_sweep`` and ``blade_sweep_uncertainty`` give the measured angle between the frames,
        in degrees. `resolve_phases` takes a mean of the used pairs' fields that carries these attributes.

    Examples
    --------
    A bright blade, 120 px long, that is half a degree later than the trigger was set for:

    >>> import numpy as np
    >>> from skimage.draw import polygon2mask
    >>> from pivcore import Rotor
    >>> from pivcore.blade import follow_blade
    >>> from pivcore.stitching import CameraSettings, View
    >>> rotor = Rotor(radius=0.5, chord=0.06)
    >>> view = View(CameraSettings(pixels_per_mm=2), centre=(0, 0.5), image_shape=(240, 240))
    >>> cols, rows = view.to_pixel(*rotor.outline(0.5).T)
    >>> blade = 500 * polygon2mask((240, 240), np.column_stack([rows, cols]))
    >>> pairs = blade + np.random.default_rng(0).normal(100, 10, (3, 2, 240, 240))
    >>> track = follow_blade(pairs, view, rotor, azimuth=0)
    >>> track.attrs["blade_state"], round(float(track.azimuth), 1)
    ('followed', 0.5)
    """
    from pivcore.blade.scene import RotorInImage
    from pivcore.blade.track import SURVEYED, BladeTracker

    settings = settings or BladeSettings()
    if not settings.find:
        raise ValueError("settings.find is False, which leaves nothing to measure. Leave it at True.")
    if not math.isfinite(azimuth):
        raise ValueError(f"azimuth={azimuth} is not an angle. Give the trigger's azimuth in degrees.")
    require_not_negative(sweep=sweep)
    if not len(pairs):
        raise ValueError("pairs is empty. Give at least one pair of frames.")
    shape = _frames(pairs, 0, getattr(view, "image_shape", None))[0].shape

    tracker = BladeTracker(RotorInImage(rotor, view.to_pixel, shape, azimuth, sweep), settings)
    names = [f"pair {index}" for index in range(len(pairs))]
    for index in np.linspace(0, len(pairs) - 1, min(SURVEYED, len(pairs))).round().astype(int).tolist():
        tracker.survey(names[index], *_frames(pairs, index, shape))
    tracker.lock()
    sightings = {name: tracker.sight(name, *_frames(pairs, index, shape)) for index, name in enumerate(names)}
    sightings = tracker.settled(sightings)

    blade, used = tracker.measured(), [not each.stray for each in sightings.values()]
    notes = stray_notes(sightings, "the recording")
    if blade.state == "lost":
        cure = "If it is in plain view, check the rotor, the view and the azimuth."
        notes.append(Note("blade-not-found", f"the blade was not measured ({blade.reason}). {cure}"))
    elif blade.state == "faint":
        notes.append(Note("blade-faint", "the blade shows only in the mean image. More light on its edge would help."))
    whole = {
        "azimuth": ((), blade.pose.azimuth if blade.pose else np.nan, {"units": "degree"}),
        "pitch": ((), blade.pose.pitch if blade.pose else np.nan, {"units": "degree"}),
    }
    attrs = {"table_azimuth": float(azimuth), "samples": sum(used), "strays": used.count(False)}
    return xr.Dataset(pair_variables(sightings, used) | whole, attrs=attrs | blade.to_attrs() | note_attrs(notes))


def _frames(
    pairs: Sequence[Sequence[ArrayLike]], index: int, shape: tuple[int, ...] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two frames of one pair, which must have `shape` if that is known."""
    frames = [np.asarray(frame) for frame in pairs[index]]
    if len(frames) != 2 or any(frame.ndim != 2 for frame in frames):
        raise ValueError(f"pair {index} is not two grey images. Give pairs as [(a, b), ...], each frame (rows, cols).")
    a, b = frames
    wanted = tuple(shape[-2:]) if shape else a.shape
    if not a.shape == b.shape == wanted:
        raise ValueError(
            f"pair {index} has frames of shapes {a.shape} and {b.shape}, not {wanted}. "
            "Give frames of one size, and a view with that image_shape."
        )
    return a, b


def pair_variables(sightings: Mapping[str, Sighting], used: Sequence[bool]) -> dict[str, tuple]:
    """Return the variables that give each pair's blade, and whether the pair counts."""
    return {
        "pair_azimuth": ("pair", [each.azimuth for each in sightings.values()], {"units": "degree"}),
        "pair_pitch": ("pair", [each.pitch for each in sightings.values()], {"units": "degree"}),
        "pair_used": ("pair", np.array(used, np.uint8), {"units": "1"}),
    }


def stray_notes(sightings: Mapping[str, Sighting], label: str) -> list[Note]:
    """Return the warning that names the stray pairs of the recording `label`, if it has any."""
    strays = [f"{name} ({each.stray})" for name, each in sightings.items() if each.stray]
    if not strays:
        return []
    named = "; ".join(strays[:NAMED_STRAYS])
    if len(strays) > NAMED_STRAYS:
        named += "; and more, see pair_used"
    message = (
        f"{len(strays)} of {len(sightings)} pairs of {label} are left out: {named}. "
        "If this is common, check the trigger, or raise stray_limit in [blade]."
    )
    return [Note("stray-triggers", message, Consequence.DATA_LEFT_OUT)]
