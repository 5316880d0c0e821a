"""The phase average of a recording of image pairs.

A few pairs are surveyed first, for the blade. Then each pair in turn has its blade measured
and masked, and its vectors are computed and added to the statistics. Last, the jitter is taken out of those.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pivcore.blade.by_hand import place_blade
from pivcore.blade.follow import pair_variables, stray_notes
from pivcore.blade.jitter import JitterRegression
from pivcore.blade.mask import MovingMask
from pivcore.blade.picture import picture_variables
from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.scene import RotorInImage
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.track import SURVEYED, BladeTracker, Sighting
from pivcore.calibration.sheet import DifferentSheetsError
from pivcore.campaign.checks.finding import overruled_note, way_out
from pivcore.field import Flag
from pivcore.fields.mean import RunningMean, add_remarks
from pivcore.fields.screening import Screen
from pivcore.notes import Note, note_attrs, read_notes
from pivcore.sources.calibration import for_pixels_of, stereo_calibration
from pivcore.sources.cropping import choose_region
from pivcore.sources.measuring import Measurement, minimum_backgrounds
from pivcore.sources.provenance import camera_attrs
from pivcore.sources.stereo_pairs import StereoPairs
from pivcore.stereo.fields import as_first_camera_sees
from pivcore.stitching import View
from pivcore.velocimetry.background import TooFewPairsError
from pivcore.velocimetry.engine import without_minimum
from pivcore.velocimetry.settings import FEWEST_FOR_MINIMUM

if TYPE_CHECKING:
    from pivcore.campaign.rows import Recording
    from pivcore.campaign.settings import Campaign
    from pivcore.sources.pairs import Pair, Pairs
    from pivcore.stereo import StereoCalibration
    from pivcore.velocimetry import Engine

KEPT_BYTES = 200e6  # of surveyed frames stay in memory; the others are read again
LOCKING_BINS = 20
LOCKING_VECTORS = 2e4  # of each field, about, go into the histogram of peak locking


class _FirstLook:
    """Shows the tracker a few pairs before the main pass, and keeps them for it."""

    def __init__(self, pairs: Pairs, tracker: BladeTracker | None) -> None:
        self._pairs, self._kept = pairs, dict[str, "Pair"]()
        if not tracker:
            return
        sound = pairs.sound()
        chosen = np.linspace(0, len(sound) - 1, min(SURVEYED, len(sound))).round().astype(int)
        for count, pair in enumerate(pairs.read([sound[at] for at in chosen]), 1):
            tracker.survey(pair.name, pair.a, pair.b)
            if count * sum(2 * own.a.nbytes for own in pair.cameras) <= KEPT_BYTES:
                self._kept[pair.name] = pair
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


class _BladeMasks:
    """Adds the blade's outline in each frame to the user's masks, for one camera or two."""

    def __init__(self, pairs: Pairs, calibration: StereoCalibration | None) -> None:
        self._pairs, self._calibration = pairs, calibration
        self._in_use: dict[str, list[tuple[int, MovingMask]]] = defaultdict(list)
        self._spare: list[list[MovingMask]] = [[], []]  # of each camera

    def on(self, pair: Pair, outlines: list[np.ndarray] | None) -> Pair:
        """Return a pair with the blade masked, whose `outlines` are (n, 2) in the first camera's px."""
        if outlines is None:
            return pair
        if pair.second and self._calibration:
            to_plane, to_pixel = self._calibration.to_plane, self._calibration.to_pixel
            seen = [np.column_stack(to_pixel(*to_plane(*outline.T), camera=1)) for outline in outlines]
            seen = [corners[np.isfinite(corners).all(axis=1)] for corners in seen]
            if min(map(len, seen)) > 2:
                pair = pair._replace(second=self._masked(pair.name, 1, pair.second, seen))
        return self._masked(pair.name, 0, pair, outlines)

    def release(self, name: str) -> None:
        """Let a pair's masks be drawn over. A GPU reads them until the pair's field is back."""
        for camera, mask in reversed(self._in_use.pop(name, [])):
            self._spare[camera].append(mask)

    def _masked(self, name: str, camera: int, pair: Pair, outlines: list[np.ndarray]) -> Pair:
        spare, drawn = self._spare[camera], []
        for outline, users in zip(outlines, pair.mask if isinstance(pair.mask, tuple) else (pair.mask, pair.mask)):
            mask = spare.pop() if spare else MovingMask(self._pairs.empty(pair.a.shape, bool))
            self._in_use[name].append((camera, mask))
            drawn.append(mask.draw(outline, users))
        return pair._replace(mask=(drawn[0], drawn[1]))


def measurement_of(
    pairs: Pairs,
    calibration: StereoCalibration | None,
    engine: Engine,
    roi: tuple[int, ...] | None,
    for_background: Pairs | None = None,
) -> Measurement:
    """Return how the pairs become fields. Their minimum is their own, or that of those `for_background`.

    With two cameras, all three components come on the first camera's grid and in its pixels. So the rest of a campaign
    sees a planar recording that has a w.
    """
    if (calibration is None) == isinstance(pairs, StereoPairs):
        raise ValueError("a stereo calibration and the images of two cameras go together. Give both, or neither.")
    join, backgrounds, region = None, [], choose_region(roi, pairs.shape) if roi else None
    if calibration and isinstance(pairs, StereoPairs):
        join = partial(as_first_camera_sees, calibration=calibration)
    if engine.settings.subtract_minimum:
        try:
            backgrounds = minimum_backgrounds(for_background or pairs, region)
        except TooFewPairsError:
            engine = without_minimum(engine)
    return Measurement(pairs=pairs, engine=engine, backgrounds=backgrounds, region=region, join=join)


def _check_sheet(pairs: StereoPairs, calibration: StereoCalibration, *, overruled: bool) -> None:
    try:
        pairs.check_sheet(calibration)
    except DifferentSheetsError as error:
        if not overruled:
            raise ValueError(f"{error} {way_out('stereo_sheet')}") from None
        pairs.warnings.append(overruled_note("stereo_sheet", str(error)))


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
    campaign.camera.check_for_pixels()
    camera, rotor = for_pixels_of(pairs, campaign.camera), campaign.rotor
    view = View(camera, (recording.x, recording.y), pairs.shape, recording.mirrored)
    sweep = float(np.degrees(rotor.angular_speed(campaign.flow) * (camera.pulse_delay or 0)))
    scene = RotorInImage(rotor, view.to_pixel, pairs.shape, recording.azimuth, sweep)
    tracker = BladeTracker(scene, campaign.blade) if campaign.blade.find and not recording.nose else None
    unsought, usual = MeasuredBlade(), Sighting()
    if recording.nose and recording.tail:
        nose, tail = (complex(*view.to_turbine(*end)) for end in (recording.nose, recording.tail))
        unsought, usual = place_blade(nose, tail, scene, campaign.blade)
    if (calibration := stereo_calibration(camera)) and isinstance(pairs, StereoPairs):
        _check_sheet(pairs, calibration, overruled="stereo_sheet" in campaign.checks.overrule)
    measurement, masks = measurement_of(pairs, calibration, engine, recording.roi), _BladeMasks(pairs, calibration)
    first_look = _FirstLook(pairs, tracker)
    fractions = np.zeros(LOCKING_BINS, int)
    sightings: dict[str, Sighting] = {}
    picture: dict[str, tuple] = {}

    def masked() -> Iterator[Pair]:
        for pair in first_look.all_pairs():
            sighting = tracker.sight(pair.name, pair.a, pair.b) if tracker else usual
            sightings[pair.name] = sighting._replace(outlines=None)
            if sighting.stray:
                pairs.skip(pair.name, f"{pair.name} is a stray trigger: {sighting.stray}.", fault=False)
                progress(1)
            else:
                yield masks.on(pair, sighting.outlines)

    def done(pair: Pair) -> None:
        masks.release(pair.name)
        progress(1)

    def fields() -> Iterator[tuple[str, xr.Dataset]]:
        for pair, field, first in measurement.fields(masked(), done=done):
            fractions[:] += _fractions(first)  # peak locking shows only in the camera's own vectors
            if not picture:
                picture.update(picture_variables(pair.a, field, Silhouette(scene), sightings[pair.name].first_pose))
            yield pair.name, field

    mean, screen = RunningMean(), Screen()
    jitter = JitterRegression() if tracker and tracker.state == "followed" and campaign.blade.correct_jitter else None
    for name, field in screen(fields()):
        mean.add(field)
        if jitter:
            jitter.add(field, sightings[name].azimuth)
    for name in screen.left_out:
        pairs.skip(name, f"{name} gave next to no vectors, or a flow unlike the other pairs'.", fault=False)
    for name, sighting in sightings.items():
        if tracker and name in pairs.skipped and not sighting.stray:
            tracker.forget(name)
    if not len(mean):
        first = next(iter(pairs.skipped.values()), "It has no pair.")
        raise ValueError(f"{recording.label} has no usable image pair. {first}")

    add_remarks(mean, screen.notes())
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
    notes = stray_notes(sightings, recording.label) + read_notes(statistics)
    if campaign.piv.subtract_minimum and not measurement.backgrounds:
        message = (
            f"{recording.label} has under {FEWEST_FOR_MINIMUM} pairs, so their minimum still holds "
            "particles and was not subtracted. Record more, or turn subtract_minimum off in [piv]."
        )
        notes.append(Note("no-minimum", message))
    strays = sum(1 for each in sightings.values() if each.stray)
    blade = tracker.measured() if tracker else unsought
    average.attrs |= camera_attrs(camera, pairs.shape)
    return average.assign_attrs(samples=len(mean), strays=strays, **note_attrs(notes), **blade.to_attrs())
