"""The phase average of a recording of image pairs.

A few pairs are surveyed first, for the background and the blade. Then each pair in turn has its blade measured
and masked, and its vectors are computed and added to the statistics. Last, the jitter is taken out of those.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pivcore.blade.follow import pair_variables, stray_notes
from pivcore.blade.jitter import JitterRegression
from pivcore.blade.mask import MovingMask
from pivcore.blade.picture import picture_variables
from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.scene import RotorInImage
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.track import SURVEYED, BladeTracker, Sighting
from pivcore.campaign.recording_stereo import StereoStage
from pivcore.field import Flag
from pivcore.fields.mean import RunningMean
from pivcore.fields.screening import Screen
from pivcore.notes import Note, note_attrs
from pivcore.sources.masks import PairMask
from pivcore.sources.provenance import camera_attrs
from pivcore.stitching import View
from pivcore.velocimetry.background import Background, TooFewPairsError, find_background
from pivcore.velocimetry.engine import without_minimum
from pivcore.velocimetry.settings import FEWEST_FOR_MINIMUM

if TYPE_CHECKING:
    from pivcore.campaign.settings import Campaign
    from pivcore.campaign.table import Recording
    from pivcore.sources.pairs import Pair, Pairs
    from pivcore.velocimetry import Engine

KEPT_BYTES = 200e6  # of surveyed frames stay in memory; the others are read again
LOCKING_BINS = 20
LOCKING_VECTORS = 2e4  # of each field, about, go into the histogram of peak locking


class _Survey:
    """What a few pairs tell before the main pass."""

    def __init__(self, pairs: Pairs, tracker: BladeTracker | None, minimum: bool) -> None:
        self._pairs, self._kept = pairs, dict[str, "Pair"]()
        self.background: Background | None = None
        sound = [index for index, name in enumerate(pairs.names) if name not in pairs.skipped]
        minimum = minimum and len(sound) >= FEWEST_FOR_MINIMUM
        if not (tracker or minimum):
            return
        chosen = np.linspace(0, len(sound) - 1, min(SURVEYED, len(sound))).round().astype(int)
        for count, pair in enumerate(pairs.read([sound[at] for at in chosen]), 1):
            if tracker:
                tracker.survey(*pair)
            if count * 2 * pair.a.nbytes <= KEPT_BYTES:
                self._kept[pair.name] = pair
        if minimum:
            with suppress(TooFewPairsError):
                self.background = find_background(pairs.take(sound[at] for at in chosen))
        if tracker:
            tracker.lock()

    def all_pairs(self) -> Iterator[Pair]:
        """Yield every sound pair in order, reading only those that were not kept."""
        ranks = {name: rank for rank, name in enumerate(self._pairs.names)}
        kept = deque(self._kept.values())
        others = [rank for name, rank in ranks.items() if name not in self._kept]
        self._kept = {}
        for pair in self._pairs.read(others):
            while kept and ranks[kept[0].name] < ranks[pair.name]:
                yield kept.popleft()
            yield pair
        while kept:
            yield kept.popleft()


class _Masks:
    """The engine's masks for each pair: the user's, the blade's outline in each frame, or both."""

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._in_use: dict[str, list[MovingMask]] = {}
        self._spare: list[MovingMask] = []

    def of(self, name: str, outlines: list[np.ndarray] | None) -> PairMask | tuple[np.ndarray, ...]:
        users = self._pairs.mask_of(name)
        if outlines is None:
            return users
        each = users if isinstance(users, tuple) else (users, users)
        self._in_use[name] = masks = [self._take() for _ in each]
        return tuple(mask.draw(outline, own) for mask, outline, own in zip(masks, outlines, each))

    def release(self, name: str) -> None:
        """Let a pair's masks be drawn over. A GPU reads them until the pair's field is back."""
        self._spare += reversed(self._in_use.pop(name, []))

    def _take(self) -> MovingMask:
        return self._spare.pop() if self._spare else MovingMask(self._pairs.empty(self._pairs.shape, bool))


def _fractions(field: xr.Dataset) -> np.ndarray:
    """Count the sub-pixel parts of the measured displacements, which pile up at 0 under peak locking."""
    flag, u, v = (field.variables[name].values for name in ("flag", "u_unfiltered", "v_unfiltered"))
    some = (slice(None, None, max(1, round(np.sqrt(flag.size / LOCKING_VECTORS)))),) * 2
    parts = [part[some][flag[some] == Flag.MEASURED] for part in (u, v)]
    bins = np.floor((np.concatenate(parts) + 0.5) * LOCKING_BINS).astype(int) % LOCKING_BINS
    return np.bincount(bins, minlength=LOCKING_BINS)


def average_images(
    recording: Recording, campaign: Campaign, pairs: Pairs, engine: Engine, progress: Callable[[int], object]
) -> xr.Dataset:
    """Return the mean field of the image pairs in turbine coordinates, with the blade's pose in each pair."""
    camera, rotor = campaign.camera, campaign.rotor
    camera.check_for_pixels()
    view = View(camera, (recording.x, recording.y), pairs.shape, recording.mirrored)
    sweep = float(np.degrees(rotor.angular_speed(campaign.flow) * (camera.pulse_delay or 0)))
    scene = RotorInImage(rotor, view.to_pixel, pairs.shape, recording.azimuth, sweep)
    tracker = BladeTracker(scene, campaign.blade) if campaign.blade.find else None
    survey = _Survey(pairs, tracker, campaign.piv.subtract_minimum)
    lacks_minimum = campaign.piv.subtract_minimum and survey.background is None
    if lacks_minimum:
        engine = without_minimum(engine)
    background, stereo = survey.background, StereoStage(pairs, camera, engine)
    fractions = np.zeros(LOCKING_BINS, int)
    sightings: dict[str, Sighting] = {}
    waiting: deque[tuple[str, Sighting, np.ndarray | None]] = deque()  # with its first frame until there is a picture
    picture: dict[str, tuple] = {}
    masks = _Masks(pairs)

    def jobs() -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        for name, a, b in survey.all_pairs():
            sighting = tracker.sight(name, a, b) if tracker else Sighting()
            sightings[name] = sighting._replace(outlines=None)
            if sighting.stray:
                pairs.skip(name, f"{name} is a stray trigger: {sighting.stray}.", fault=False)
                progress(1)
            else:
                waiting.append((name, sighting, None if picture else a))
                frames = background.matched(a, b) if background else (a, b)
                yield *frames, masks.of(name, sighting.outlines)

    def fields() -> Iterator[tuple[str, xr.Dataset]]:
        for field in engine.stream(jobs(), background=background.images if background else None):
            name, sighting, frame = waiting.popleft()
            masks.release(name)
            progress(1)
            if not isinstance(field, ValueError):  # peak locking shows only in the camera's own vectors
                fractions[:] += _fractions(field)
            field = stereo(name, field, sighting.outlines)
            if isinstance(field, ValueError):
                pairs.skip(name, f"{name}: {field}")
                if tracker:
                    tracker.forget(name)
                continue
            if frame is not None and not picture:
                picture.update(picture_variables(frame, field, Silhouette(scene), sighting.first_pose))
            yield name, field

    mean, screen = RunningMean(), Screen()
    jitter = JitterRegression() if tracker and tracker.state == "followed" and campaign.blade.correct_jitter else None
    for name, field in screen(fields()):
        mean.add(field)
        if jitter:
            jitter.add(field, sightings[name].azimuth)
    for name in screen.left_out:
        pairs.skip(name, f"{name} gave next to no vectors, or a flow unlike the other pairs'.", fault=False)
        if tracker:
            tracker.forget(name)
    if not len(mean):
        first = next(iter(pairs.skipped.values()), "It has no pair.")
        raise ValueError(f"{recording.label} has no usable image pair. {first}")

    statistics = jitter.correct(mean.result(), mean.part_of_each()) if jitter else mean.result()
    sightings = tracker.settled(sightings) if tracker else sightings
    variables = {
        **picture,
        "peak_locking": ("fraction", fractions, {"units": "1"}),
        **pair_variables(sightings, [name not in pairs.skipped for name in sightings]),
    }
    average = view.place(statistics).assign(variables)
    average = average.assign_coords(
        fraction=("fraction", (np.arange(LOCKING_BINS) + 0.5) / LOCKING_BINS - 0.5, {"units": "px"}),
        pair_name=("pair", list(sightings), {"units": "1"}),
    )
    notes = stray_notes(sightings, recording.label) + screen.notes() + (background.notes() if background else [])
    notes += stereo.notes
    if lacks_minimum:
        message = (
            f"{recording.label} has under {FEWEST_FOR_MINIMUM} pairs, so their minimum still holds "
            "particles and was not subtracted. Record more, or turn subtract_minimum off in [piv]."
        )
        notes.append(Note("no-minimum", message))
    strays = sum(1 for each in sightings.values() if each.stray)
    blade = tracker.measured() if tracker else MeasuredBlade()
    average.attrs |= camera_attrs(camera, pairs.shape)
    return average.assign_attrs(samples=len(mean), strays=strays, **note_attrs(notes), **blade.to_attrs())
