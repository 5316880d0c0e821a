"""A film's pairs or vector fields, and the time of each."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.campaign.film.camera import FilmCamera
from pivcore.campaign.recording_files import open_recording
from pivcore.campaign.rows import Film, selection_of
from pivcore.campaign.settings import Campaign
from pivcore.field import make_field
from pivcore.notes import Note
from pivcore.sources.calibration import for_pixels_of, stereo_calibration
from pivcore.sources.cropping import choose_region
from pivcore.sources.field_series import lazy_series
from pivcore.sources.listing import Listing
from pivcore.sources.numbering import in_order, places_in_time
from pivcore.sources.pairing import Source
from pivcore.sources.pairs import Pairs
from pivcore.sources.vectors import Reading, VectorFiles
from pivcore.stitching import CameraSettings

FEWEST_SAMPLES = 3
STAMP_ROUNDING = 0.1  # of a period: a step between stamps that is this near to whole periods is taken as whole

Stored = tuple[Path, int]  # a vector file, and the place of a field in it


@dataclass(frozen=True)
class FilmSamples:
    """A film that is ready to read: its `pairs` of images, or its `stored` fields.

    `times` (s) count from the first frame of its files to the middle of each sample.
    """

    camera: FilmCamera
    files: tuple[Path, ...]
    times: np.ndarray
    pairs: Pairs | None
    stored: list[Stored]
    notes: list[Note]
    assumed: list[str]

    def first(self, count: int) -> "FilmSamples":
        pairs = self.pairs.take(range(min(count, len(self.pairs)))) if self.pairs else None
        return replace(self, times=self.times[:count], pairs=pairs, stored=self.stored[:count])


def open_film(film: Film, campaign: Campaign) -> FilmSamples:
    """Check a film's files, and give each sample its time."""
    if film.kind == "images" and stereo_calibration(campaign.camera):
        raise ValueError("a film's images must be of one camera. Give the vector files of 'pivcore piv' for stereo.")
    is_sought = film.kind == "images" and film.follows == "no" and campaign.blade.find
    if math.isnan(film.azimuth) and not (film.encoder or is_sought):
        raise ValueError(
            "nothing tells where the blade is, since it is searched for only in the images of a fixed camera. "
            "Give its azimuth at the first frame, or an encoder_log."
        )
    samples = open_recording(replace(film, frames=(1, None)), campaign.camera)  # time counts from the very first
    opened = _of_images(film, campaign, samples) if isinstance(samples, Pairs) else _of_vectors(film, campaign, samples)
    if opened.times.size < FEWEST_SAMPLES:
        raise ValueError(f"a film needs {FEWEST_SAMPLES} fields or more. Check its cells 'files' and 'frames'.")
    if not opened.camera.seen.any():
        moving = "" if film.follows == "no" else ", which must hold at an azimuth of 0"
        raise ValueError(f"the blade never lies well within the view. Check the scale, and x and y{moving}.")
    return opened


def _of_vectors(film: Film, campaign: Campaign, files: VectorFiles) -> FilmSamples:
    series = lazy_series(files, time_step=1 / film.rate)
    counts = [len(list(run)) for _, run in groupby(series.file.values)]
    counts = counts if len(counts) == len(files) else [1] * len(files)
    stored = [(file, index) for file, count in zip(files.files, counts) for index in range(count)]
    kept = [place for place in range(len(stored)) if selection_of(film).takes(place + 1)]
    camera = FilmCamera.of(film, campaign.camera, campaign.rotor, None, files.load(0)[0][1])
    assumed = list(files.assumed)
    if film.follows != "no" and campaign.film.relative_vectors:
        assumed.append("the vectors of a camera that moves are relative to it (relative_vectors in [film])")
    return FilmSamples(
        camera, film.files, series.time.values[kept], None, [stored[at] for at in kept], files.warnings, assumed
    )


def _of_images(film: Film, campaign: Campaign, pairs: Pairs) -> FilmSamples:
    lag, takes = (film.lag or 1) * (film.pairing == "sliding"), selection_of(film).takes
    settings = _with_delay(campaign, lag / film.rate) if lag else campaign.camera
    settings.check_for_pixels()
    settings = for_pixels_of(pairs, settings)
    if not lag:
        pairs.assumed.append("film_rate counts pairs, whose two frames are pulse_delay apart")
    ends = [(rank + 1, rank + 1 + lag) if lag else (2 * rank + 1, 2 * rank + 2) for rank in range(len(pairs))]
    kept = [rank for rank, (first, second) in enumerate(ends) if takes(first) and takes(second)]
    times = _middles(pairs, lag) / film.rate + (0 if lag else (settings.pulse_delay or 0) / 2)
    region = choose_region(film.roi, pairs.shape)
    x, y = ([start, start + size - 1] for start, size in ((region.x, region.width), (region.y, region.height)))
    corners = make_field(x, y, *np.zeros((2, 2, 2)), length_units="px", velocity_units="px")
    camera = FilmCamera.of(film, settings, campaign.rotor, pairs.shape, corners)
    return FilmSamples(camera, film.files, times[kept], pairs.take(kept), [], pairs.warnings, pairs.assumed)


def _with_delay(campaign: Campaign, delay: float) -> CameraSettings:
    """Return the camera of a film whose frames are each paired with a later one."""
    stated, rows = campaign.camera.pulse_delay, (*campaign.recordings, *campaign.films)
    is_for_others = any(not isinstance(row, Film) or row.pairing != "sliding" for row in rows)
    if stated and not is_for_others and not math.isclose(stated, delay, rel_tol=1e-3):
        raise ValueError(
            f"film_rate puts {delay:.4g} s between the frames of a pair, but pulse_delay in [camera] is {stated:g}. "
            "Remove that setting."
        )
    return replace(campaign.camera, pulse_delay=delay)


def _middles(pairs: Pairs, lag: int) -> np.ndarray:
    """Return the periods from the film's start to the middle of each pair, or without a `lag` to its first frame.

    A missing file leaves a gap, and so does a frame that a video's stamps show to be dropped.
    """
    firsts = [source.a.path for source in pairs.sources]
    if len(set(firsts)) < len(firsts):  # files of many frames, each of which goes on where the last one ended
        middles, start = [], 0.0
        for _, run in groupby(pairs.sources, lambda source: source.a.path):
            numbers = start + _frame_numbers(list(run), lag)
            middles.append((numbers[lag:] + numbers[: numbers.size - lag]) / 2)
            start = numbers[-1] + 1
        return np.concatenate(middles)
    files = in_order({frame.path for source in pairs.sources for frame in source.frames}) if lag else firsts
    if (places := places_in_time(files)) is None:
        message = f"the numbers in the names from {files[0]} on keep no one step, so no file is taken to be missing."
        pairs.warnings.append(Note("uneven-numbering", message))
    by_file = dict(zip(files, places or range(len(files))))
    return np.array([by_file[file] for file in firsts]) + lag / 2


def _frame_numbers(sources: list[Source], lag: int) -> np.ndarray:
    """Return the periods from a file's start to each pair's first frame, and to the last `lag` frames after those."""
    stamps = [source.stamps for source in sources if source.stamps]
    if len(stamps) < max(len(sources), lag, 2):
        return np.arange(len(sources) + lag, dtype=float)
    steps = np.diff([first for first, _ in stamps] + [second for _, second in stamps[len(stamps) - lag :]])
    steps /= np.median(steps)
    return np.append(0, np.cumsum(np.where(abs(steps - steps.round()) < STAMP_ROUNDING, steps.round(), steps)))


class StoredFields:
    """Reads fields from vector files when they are asked for. One that is missing or damaged is None."""

    def __init__(self, stored: list[Stored | None], mask: Path | None) -> None:
        paths = list(dict.fromkeys(place[0] for place in stored if place))
        self.files = VectorFiles(Listing(files=paths), Reading(mask=mask))
        self._stored, self._numbers = stored, {path: number for number, path in enumerate(paths)}
        self._read = lru_cache(1)(lambda path: list(self.files.read([self._numbers[path]], depth=0)))

    def __call__(self, index: int) -> xr.Dataset | None:
        place = self._stored[index]
        return self._read(place[0])[place[1]][1] if place and self._read(place[0]) else None
