"""The blade's azimuth in each sample of a film: from an encoder's log, from the rotor's speed, or from the images."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import io, rig
from pivcore.blade.film import FilmSighting, corrected_azimuths, find_start, sight_blades
from pivcore.blade.follow import follow_blade
from pivcore.blade.pose import MAGNIFICATION, PITCH, MeasuredBlade
from pivcore.campaign.film.samples import FEWEST_SAMPLES, FilmSamples
from pivcore.campaign.film.settings import FilmSettings
from pivcore.campaign.settings import Campaign
from pivcore.io.records import AZIMUTH_NAMES
from pivcore.notes import Consequence, Note, add_assumption, add_notes

LEAST_FOUND = 0.5  # share of the searches in which the blade must show
MOST_SEARCHES = 12  # where the images only check the azimuths, and shape the masks


def track_film(samples: FilmSamples, campaign: Campaign) -> xr.Dataset:
    """Return the first blade's `azimuth` and `speed` in each sample, NaN where they are not known.

    The attributes tell how the blade shows in the images: its `lead` on those azimuths and its `more_pitch` (degrees),
    how far `outward` of its path it is (m), and the `magnification` of its near end.
    """
    film, rotor, flow = samples.camera.film, campaign.rotor, campaign.flow
    track = xr.Dataset(attrs={"lead": 0.0, "more_pitch": 0.0, "outward": 0.0, "magnification": 1.0, "sightings": 0})
    add_notes(track, *samples.notes)
    add_assumption(track, *samples.assumed)
    if film.encoder:
        azimuths = _logged(film.encoder, campaign.film, film.start + samples.times, track)
    else:
        start = rotor.time_at(0.0 if math.isnan(film.azimuth) else film.azimuth, flow)
        azimuths = rotor.azimuth_at(start + samples.times, flow)
    known = np.isfinite(azimuths)
    known[known] = azimuths[known] > np.append(-np.inf, np.maximum.accumulate(azimuths[known])[:-1])
    if known.sum() < FEWEST_SAMPLES:
        raise ValueError(
            f"{film.encoder} shows no rotor that turns forward from {film.start + samples.times[0]:g} to "
            f"{film.start + samples.times[-1]:g} s. Check film_start, and encoder_reverse in [film]."
        )
    if not known.all():
        message = f"{np.sum(~known)} fields are left out, for which the encoder's log has no azimuth. Check film_start."
        add_notes(track, Note("no_azimuth", message, Consequence.DATA_LEFT_OUT))
    places, times, azimuths = np.flatnonzero(known), samples.times[known], azimuths[known]

    from_images = False
    if samples.pairs and campaign.blade.find:
        azimuths, from_images = _by_images(samples, campaign, places, azimuths, track)
    if not (film.encoder or from_images):
        add_assumption(track, "the rotor keeps its stated speed all through a film; an encoder_log would decide")
    motion = np.full((2, known.size), np.nan)
    motion[:, known] = azimuths, np.gradient(np.radians(azimuths), times)
    return track.assign(
        time=("sample", film.start + samples.times, {"units": "s"}),
        azimuth=("sample", motion[0], {"units": "degree"}),
        speed=("sample", motion[1], {"units": "rad/s"}),
    )


def _logged(path: Path, settings: FilmSettings, times: np.ndarray, track: xr.Dataset) -> np.ndarray:
    """Return the azimuths at `times` from the log of an angle, or of an encoder's signal. `track` takes any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        record, offset = io.Record(path), settings.encoder_offset
        clock = _column(record, "time", "time", "t")
        try:
            if settings.encoder_slots:
                signal = _column(record, None, "encoder")
                index = record.values("index") if record.find(None, "index") else None
                motion = rig.motion_from_encoder(
                    clock, signal, slots=settings.encoder_slots, index=index, offset=offset
                )
            else:
                angles = _column(record, "angle", *AZIMUTH_NAMES)
                motion = rig.motion_from_azimuth(clock, angles, offset=offset, reverse=settings.encoder_reverse)
        except ValueError as error:
            raise ValueError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    add_notes(
        track, *(Note("encoder", f"{path.name}: {each.message}") for each in caught if each.category is UserWarning)
    )
    return np.interp(times, motion.time, motion.azimuth, left=np.nan, right=np.nan)


def _column(record: io.Record, kind: str | None, *names: str) -> np.ndarray:
    if not (found := record.find(kind, *names)):
        raise ValueError(
            f"{record.path} has no column '{names[0]}'. {record.listing()} A log needs 'time' and 'azimuth', or 'time' "
            "and 'encoder' with encoder_slots in [film]."
        )
    return record.values(found, kind)


def _by_images(
    samples: FilmSamples, campaign: Campaign, places: np.ndarray, azimuths: np.ndarray, track: xr.Dataset
) -> tuple[np.ndarray, bool]:
    """Look for the blade. Return the azimuths, and whether the images gave them; `track` takes how the blade shows.

    An encoder is believed, and a camera that moves with the blade cannot see how far that has come.
    """
    camera, pairs, rotor = samples.camera, samples.pairs, campaign.rotor
    film, fixed = camera.film, camera.film.follows == "no"
    assert pairs is not None
    speeds, decides = np.gradient(azimuths, samples.times[places]), fixed and not film.encoder

    def search(place: int, azimuth: float, reach: float | None) -> MeasuredBlade:
        frames = [(pair.a, pair.b) for pair in pairs.read([places[place]], depth=0)]
        if not frames:
            return MeasuredBlade()
        settings = replace(campaign.blade, search_azimuth=reach or campaign.blade.search_azimuth)
        sweep = float(speeds[place]) * (camera.camera.pulse_delay or 0) * fixed
        found = follow_blade(frames, camera.view(azimuth), rotor, azimuth=azimuth, sweep=sweep, settings=settings)
        return MeasuredBlade.from_attrs(found.attrs)

    if decides and math.isnan(film.azimuth):
        start = find_start(azimuths, camera.middle, int(rotor.blades), campaign.blade.search_azimuth, search)
        if start is None:
            raise ValueError(
                "no blade was found in its images. Give its azimuth at the first frame, or an encoder_log."
            )
        started = rotor.time_at(azimuths[0] + start, campaign.flow) - samples.times[0]
        azimuths = rotor.azimuth_at(started + samples.times, campaign.flow)
    offsets = [360 * blade / rotor.blades for blade in camera.blades]
    apart = 0.0 if decides else float(np.ptp(azimuths)) / MOST_SEARCHES
    sightings, searches = sight_blades(azimuths, offsets, camera.seen, search, may_drift=decides, apart=apart)
    if len(sightings) < max(LEAST_FOUND * searches, 1):
        message = (
            f"the blade was found in only {len(sightings)} of {searches} searches, and is masked where the settings "
            "put it. Check [rotor], [camera], and the row's x, y and azimuth."
        )
        add_notes(track, Note("blade-not-found", message))
        return azimuths, False
    track.attrs |= _look(sightings, campaign)
    if decides:
        azimuths, track.attrs["azimuth_scatter"] = corrected_azimuths(azimuths, sightings)
        track.attrs["lead"] = 0.0
    return azimuths, decides


def _look(sightings: list[FilmSighting], campaign: Campaign) -> dict[str, float]:
    """Return how the blade usually shows."""
    each = [
        (lead, pose.values[PITCH] - campaign.rotor.pitch_at(pose.azimuth), pose.outward, pose.values[MAGNIFICATION])
        for _, lead, pose in sightings
    ]
    medians = np.median(each, axis=0).tolist()
    return dict(zip(("lead", "more_pitch", "outward", "magnification"), medians), sightings=len(sightings))
