"""The three jobs of a film: its survey, the fields of some of its pairs, and the loads of one passage."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.blade.mask import blade_polygons
from pivcore.blade.pose import MAGNIFICATION, OUTWARD, plain_pose
from pivcore.blade.scene import RotorInImage
from pivcore.blade.silhouette import Silhouette
from pivcore.blade.track import SURVEYED
from pivcore.campaign.film.camera import FilmCamera, Passage
from pivcore.campaign.film.checks import check_film
from pivcore.campaign.film.samples import FilmSamples, Stored, StoredFields
from pivcore.campaign.film.track import track_film
from pivcore.campaign.recording_images import measurement_of
from pivcore.campaign.settings import Campaign
from pivcore.campaign.stages import stage
from pivcore.fields.polygons import fill_polygon
from pivcore.jobs.folder import Staged, Staging
from pivcore.jobs.workers import JobContext
from pivcore.loads import passage_loads
from pivcore.notes import Note, add_assumption, add_notes
from pivcore.sources.pairs import Pair, Pairs
from pivcore.sources.provenance import camera_attrs


def survey_job(
    campaign: Campaign, samples: FilmSamples, staging: Staging, name: str, key: str, context: JobContext
) -> Staged:
    """Find the blade in each sample, and check the settings against a few fields."""
    track = track_film(samples, campaign)

    def fields(places: np.ndarray) -> list[xr.Dataset | None]:
        read: Callable[[int], xr.Dataset | None]
        if samples.pairs:
            work = PairsOfFilm.of(samples, track, places)
            by_name = dict(work.fields(campaign, JobContext(context.backend, lambda _: None)))
            read = [by_name.get(name) for name in work.pairs.names].__getitem__
        else:
            read = StoredFields([samples.stored[place] for place in places], samples.camera.film.mask).__call__
        return list(_Placed(read, samples.camera, track.isel(sample=places), campaign))

    verdict = check_film(campaign, samples.camera, track, fields)
    return stage(staging, name, key, track, verdict=verdict.to_dict())


@dataclass(frozen=True)
class PairsOfFilm:
    """Some `pairs` of a film with their part of its `track`, and the few of the whole film that give its background."""

    camera: FilmCamera
    pairs: Pairs
    track: xr.Dataset
    for_background: Pairs

    @classmethod
    def of(cls, samples: FilmSamples, track: xr.Dataset, places: Sequence[int] | np.ndarray) -> "PairsOfFilm":
        assert samples.pairs is not None
        spread = np.unique(np.linspace(0, len(samples.pairs) - 1, SURVEYED).round().astype(int))
        return cls(samples.camera, samples.pairs.take(places), track.isel(sample=places), samples.pairs.take(spread))

    def fields(self, campaign: Campaign, context: JobContext) -> Iterator[tuple[str, xr.Dataset]]:
        """Yield each sound pair's name and its field in px, with the blades masked."""
        self.pairs.empty = context.frame_memory()
        engine, places = context.engine(campaign.piv), {name: at for at, name in enumerate(self.pairs.names)}
        measurement = measurement_of(self.pairs, None, engine, self.camera.film.roi, self.for_background)
        masked = (self._masked(pair, places[pair.name], campaign) for pair in self.pairs.read())
        for pair, field, _ in measurement.fields(masked, done=lambda _: context.notify(1)):
            time = (), float(self.track.time[places[pair.name]]), {"units": "s"}
            made_from = self.pairs.made_from([pair.name]) | camera_attrs(self.camera.camera, self.pairs.shape)
            yield pair.name, field.assign_coords(time=time).assign_attrs(made_from)

    def _masked(self, pair: Pair, place: int, campaign: Campaign) -> Pair:
        half_sweep = np.degrees(float(self.track.speed[place])) * (self.camera.camera.pulse_delay or 0) / 2
        masks = []
        for side, users in zip((-1, 1), pair.mask if isinstance(pair.mask, tuple) else (pair.mask, pair.mask)):
            masks.append(mask := self.pairs.empty(pair.a.shape, bool))
            mask[:] = False if users is None else users
            for polygon in self._blades(float(self.track.azimuth[place]) + side * half_sweep, campaign):
                fill_polygon(mask, polygon)
        return pair._replace(mask=(masks[0], masks[1]))

    def _blades(self, azimuth: float, campaign: Campaign) -> Iterator[np.ndarray]:
        """Yield each blade's silhouette in a frame, as (n, 2) in px."""
        rotor, look, view = campaign.rotor, self.track.attrs, self.camera.view(azimuth)
        for own in azimuth + 360 * np.arange(rotor.blades) / rotor.blades:
            imaged = RotorInImage(rotor, view.to_pixel, self.pairs.shape, own, 0.0)
            pose = plain_pose(own + look["lead"], imaged.rotor.pitch + look["more_pitch"])
            pose[OUTWARD], pose[MAGNIFICATION] = look["outward"], look["magnification"]
            yield from blade_polygons(Silhouette(imaged), [pose], campaign.blade.mask_margin * imaged.chord)


def fields_job(
    campaign: Campaign, work: PairsOfFilm, files: dict[str, tuple[str, str]], staging: Staging, context: JobContext
) -> tuple[list[Staged], dict[str, str]]:
    """Return the fields of the pairs, for which `files` has the names and keys, and why any are missing."""
    staged = [
        staging.write(*files[name], partial(io.write_field, field)) for name, field in work.fields(campaign, context)
    ]
    return staged, work.pairs.faults()


@dataclass(frozen=True)
class _Placed(Sequence):
    """Fields in turbine coordinates, which `read` gives in the camera's own when they are asked for."""

    read: Callable[[int], xr.Dataset | None]
    camera: FilmCamera
    track: xr.Dataset
    campaign: Campaign

    def __len__(self) -> int:
        return self.track.sizes["sample"]

    def __getitem__(self, index: Any) -> Any:
        if (field := self.read(index)) is None:
            return None
        is_relative = self.camera.film.kind == "images" or self.campaign.film.relative_vectors
        azimuth, speed = (float(self.track[name][index]) for name in ("azimuth", "speed"))
        return self.camera.place(field.drop_vars(["time", "frame"], errors="ignore"), azimuth, speed * is_relative)


@dataclass(frozen=True)
class PassageOfFilm:
    """A `passage`, with the part of the `track` and the `stored` fields that it needs, and the `notes` of its film."""

    camera: FilmCamera
    passage: Passage
    track: xr.Dataset
    stored: list[Stored | None]
    notes: list[Note]


def passage_job(
    campaign: Campaign, work: PassageOfFilm, staging: Staging, name: str, key: str, _: JobContext
) -> Staged:
    """Find the load curve of one passage."""
    film, track = work.camera.film, work.track
    read = StoredFields(work.stored, film.mask if film.kind == "vectors" else None)
    curve = passage_loads(
        _Placed(read, work.camera, track, campaign),
        track.time.values,
        track.azimuth.values + work.passage.ahead,
        campaign.rotor,
        campaign.flow,
        campaign.loads,
        at=work.passage.wanted,
        window=campaign.film.window,
    )
    add_notes(curve, *work.notes)
    add_assumption(curve, *campaign.assumed)
    curve = curve.assign_attrs(film=film.label, blade=work.passage.blade + 1)
    return stage(staging, name, key, curve, skipped=read.files.faults(), forces=int(curve.normal.count()))
