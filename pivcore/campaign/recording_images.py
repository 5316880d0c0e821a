"""The phase average of a recording of image pairs.

A few pairs are surveyed first, for the background and the blade. Then each pair in turn has its blade measured
and masked, its vectors computed and turned to the recording's mean azimuth, and is added to the statistics.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pivcore.blade.follow import pair_variables, stray_notes
from pivcore.blade.mask import fill_convex
from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.strip import RotorInImage
from pivcore.blade.track import SURVEYED, BladeTracker, Sighting
from pivcore.blade.turn import turn_field
from pivcore.field import Flag
from pivcore.notes import Note, note_attrs
from pivcore.stitching import View
from pivcore.velocimetry.background import PairMinimum
from pivcore.velocimetry.engine import without_minimum
from pivcore.velocimetry.running_mean import RunningMean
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
        self.background: tuple[np.ndarray, np.ndarray] | None = None
        sound = [index for index, name in enumerate(pairs.names) if name not in pairs.skipped]
        minimum = minimum and len(sound) >= FEWEST_FOR_MINIMUM
        if not (tracker or minimum):
            return
        chosen = np.linspace(0, len(sound) - 1, min(SURVEYED, len(sound))).round().astype(int)
        darkest = PairMinimum()
        for count, pair in enumerate(pairs.read([sound[at] for at in chosen]), 1):
            if tracker:
                tracker.survey(*pair)
            if minimum:
                darkest.add(pair.a, pair.b)
            if count * 2 * pair.a.nbytes <= KEPT_BYTES:
                self._kept[pair.name] = pair
        if darkest.has_enough:
            self.background = darkest.result()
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


def _masks(fixed: np.ndarray | None, outlines: list[np.ndarray] | None) -> Any:
    """Return the engine's mask for one pair: the user's, the blade's outline in each frame, or both."""
    if outlines is None:
        return fixed
    if fixed is None:
        return tuple(outlines)
    masks = fixed.copy(), fixed.copy()
    for mask, outline in zip(masks, outlines):
        fill_convex(mask, outline, True)
    return masks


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
    fixed = pairs.mask
    sightings: dict[str, Sighting] = {}
    waiting: deque[str] = deque()

    def jobs() -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        for name, a, b in survey.all_pairs():
            sighting = tracker.sight(name, a, b) if tracker else Sighting()
            sightings[name] = sighting._replace(outlines=None)
            if sighting.stray:
                pairs.skip(name, f"{name} is a stray trigger: {sighting.stray}.", fault=False)
                progress(1)
            else:
                waiting.append(name)
                yield a, b, _masks(fixed, sighting.outlines)

    mean, fractions = RunningMean(), np.zeros(LOCKING_BINS, int)
    for field in engine.stream(jobs(), background=survey.background):
        name = waiting.popleft()
        if isinstance(field, ValueError):
            pairs.skip(name, f"{name}: {field}")
            if tracker:
                tracker.forget(name)
        else:
            fractions += _fractions(field)
            turn = rotor.sense * sightings[name].turn
            field = field.drop_vars(["peak_height", "peak_ratio"])  # not averaged, so not worth turning
            mean.add(turn_field(field, turn, to_turbine=view.to_turbine, to_pixel=view.to_pixel))
        progress(1)
    if not mean.samples:
        first = next(iter(pairs.skipped.values()), "It has no pair.")
        raise ValueError(f"{recording.label} has no usable image pair. {first}")

    average = view.place(mean.result()).assign(
        peak_locking=("fraction", fractions, {"units": "1"}),
        **pair_variables(sightings, [name not in pairs.skipped for name in sightings]),
    )
    average = average.assign_coords(
        fraction=("fraction", (np.arange(LOCKING_BINS) + 0.5) / LOCKING_BINS - 0.5, {"units": "px"}),
        pair_name=("pair", list(sightings), {"units": "1"}),
    )
    notes = stray_notes(sightings, recording.label)
    if lacks_minimum:
        message = (
            f"{recording.label} has under {FEWEST_FOR_MINIMUM} pairs, so their minimum still holds "
            "particles and was not subtracted. Record more, or turn subtract_minimum off in [piv]."
        )
        notes.append(Note("no-minimum", message))
    strays = sum(1 for each in sightings.values() if each.stray)
    blade = tracker.measured() if tracker else MeasuredBlade()
    return average.assign_attrs(samples=mean.samples, strays=strays, **note_attrs(notes), **blade.to_attrs())
