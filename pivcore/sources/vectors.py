"""The one reader of vector files: their fields one at a time, on one grid, masked, and scaled if that is asked for."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from pivcore import io
from pivcore.analysis.grid import units_of
from pivcore.field import same_grid, y_points_down
from pivcore.fields.mean import RunningMean
from pivcore.fields.screening import Screen, screened_statistics
from pivcore.io.files import StrPath
from pivcore.io.zero_fill import without_zero_fill
from pivcore.sources.calibration import read_calibration
from pivcore.sources.deviations import Named, without_deviations
from pivcore.sources.field_masks import FieldMask
from pivcore.sources.listing import Listing, find_fields
from pivcore.sources.pairing import Frame, unique
from pivcore.sources.provenance import source_attrs
from pivcore.sources.samples import Samples
from pivcore.stitching import CameraSettings, View

if TYPE_CHECKING:
    from pivcore.velocimetry import Calibration

_FILE_OPTIONS = ("length_units", "velocity_units", "columns", "spacing", "region")
_OF_A_RUN = ("pulse_delay", "pixels_per_mm", "settings")  # attributes


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What a user says about vector files; see `open_series`."""

    length_units: str | None = None
    velocity_units: str | None = None
    columns: str | None = None
    spacing: float | None = None
    region: Sequence[float] | None = None
    mask: StrPath | None = None
    pixels_per_mm: float | None = None
    calibration: "Calibration | StrPath | None" = None
    pulse_delay: float | None = None

    def fields(self, path: Path, deviation: Path | None = None) -> list[xr.Dataset]:
        """Return every field of a file, as it stands there."""
        options: dict[str, Any] = {name: value for name in _FILE_OPTIONS if (value := getattr(self, name)) is not None}
        return [io.read_field(path, deviation=deviation, **options)] if deviation else io.read_fields(path, **options)

    def view(self, image_shape: tuple[int, ...] | None = None) -> View | None:
        """Return the view that brings fields in px to m and m/s, if a scale is given."""
        scale = {name: getattr(self, name) for name in ("pixels_per_mm", "calibration", "pulse_delay")}
        return camera_view(**scale, image_shape=image_shape) if any(v is not None for v in scale.values()) else None


AS_THEY_ARE = Reading()


def camera_view(
    *,
    pulse_delay: float | None,
    pixels_per_mm: float | None = None,
    calibration: "Calibration | StrPath | None" = None,
    image_shape: tuple[int, ...] | None = None,
) -> View:
    """Return the view that puts the image centre at the origin, with y up."""
    if pulse_delay is None or (pixels_per_mm is None) == (calibration is None):
        raise ValueError("m and m/s need the pulse delay, and either the pixels per mm or a calibration. Give two.")
    camera = CameraSettings(pixels_per_mm=pixels_per_mm, pulse_delay=pulse_delay)
    if calibration is not None:
        camera = camera.with_mapping(planar_calibration(calibration))
    return View(camera, image_shape=image_shape)


def planar_calibration(calibration: "Calibration | StrPath") -> "Calibration":
    """Return one camera's calibration, which may be given as its file."""
    from pivcore.velocimetry import Calibration

    found = read_calibration(calibration) if isinstance(calibration, str | os.PathLike) else calibration
    if not isinstance(found, Calibration):
        raise ValueError("a stereo calibration cannot scale one camera's field. Give it to 'pivcore piv' instead.")
    return found


def scaled(field: xr.Dataset, view: View) -> xr.Dataset:
    """Return a field in px as `view` places it."""
    if units_of(field.x) == "m":
        raise ValueError("the field is in m already, and would be scaled twice. Leave the scale and the delay out.")
    return view.place(field)


def open_vectors(names: StrPath | Sequence[StrPath], reading: Reading = AS_THEY_ARE) -> "VectorFiles":
    """Return the fields that names, folders or patterns stand for, ready to read."""
    return VectorFiles(find_fields(names, reading.fields), reading)


class VectorFiles(Samples[Named]):
    """The fields of a `Listing`, each with its file's name.

    `read` skips a file that is unfit, and keeps the reason. Going through the object itself refuses it.
    """

    def __init__(self, listing: Listing, reading: Reading = AS_THEY_ARE) -> None:
        taken: set[str] = set()
        super().__init__([unique(file.stem, taken) for file in listing.files])
        self.listing, self.files, self._reading, self._view = listing, listing.files, reading, reading.view()
        self.warnings += listing.notes
        self.assumed += listing.assumed
        self._mask = FieldMask(Path(reading.mask)) if reading.mask else None
        if self._mask and self._first:  # a mask that does not fit is a wrong setting, not a fault of each file
            self._mask.apply(self._first[1][0])
            self.warnings += self._mask.notes()

    def __iter__(self) -> Iterator[Named]:
        return chain.from_iterable(map(self.load, range(len(self))))

    def load(self, index: int) -> list[Named]:
        start, stored = self._first or (None, [])
        fields = stored if index == start else self._read(index)
        fields = [self._on_the_grid(field, self.files[index], stored[0], self.files[start or 0]) for field in fields]
        return [(self.names[index], self._mask.apply(field) if self._mask else field) for field in fields]

    def made_from(self) -> dict[str, str]:
        files = (Frame(file) for name, file in zip(self.names, self.files) if name not in self.skipped)
        return source_attrs(files, [Frame(self._mask.path)] if self._mask else [])

    def scaled(self, field: xr.Dataset) -> xr.Dataset:
        """Return one of the fields, or their mean, in m and m/s if the user gave a scale."""
        try:
            return scaled(field, self._view) if self._view else field
        except ValueError as error:
            raise ValueError(f"{self.files[0]}: {error}") from None

    def mean(self, fields: Iterable[Named] | None = None) -> tuple[xr.Dataset, int]:
        """Return the screened mean of all fields, or of `fields` from `read`, and their number. One is its own mean."""
        fields = without_deviations(self if fields is None else fields, self.warnings)
        first, second = next(fields, None), next(fields, None)
        if first is None:
            raise ValueError(f"none of the files from {self.files[0]} on can be used. Check them with 'pivcore info'.")
        if second is None:
            mean, count = first[1], 1
        else:
            statistics = screened_statistics(chain([first, second], fields), Screen(), RunningMean())
            if not (count := len(statistics)):
                raise ValueError(
                    f"next to no vectors were measured in the fields from {self.files[0]} on. Check them with "
                    "'pivcore info'."
                )
            mean = statistics.result()
        return self.scaled(self.remarked(mean.drop_vars(["time", "frame"], errors="ignore"))), count

    @cached_property
    def _first(self) -> tuple[int, list[xr.Dataset]] | None:
        """The first file that can be read, and its fields. The others are held to it."""
        for index in range(len(self)):
            with suppress(ValueError, OSError):  # reported when its turn comes
                return index, self._read(index)
        return None

    def _read(self, index: int) -> list[xr.Dataset]:
        file = self.files[index]
        fields = self._reading.fields(file, self.listing.deviations.get(file))
        if any(field.attrs.get("content") == "standard deviation" for field in fields):
            raise ValueError(f"{file} holds standard deviations, not velocities. Give the file of the mean.")
        return [without_zero_fill(field) for field in fields]

    def _on_the_grid(self, field: xr.Dataset, file: Path, first: xr.Dataset, first_file: Path) -> xr.Dataset:
        if field is first:
            return field
        if not same_grid(first, field) or _layout(field) != _layout(first):
            than = "its first field" if file == first_file else first_file
            raise ValueError(
                f"{file} has another grid or other units than {than}. Export the fields alike, or name only those of "
                "one series, with a pattern in quotes."
            )
        if self.listing.may_mix_runs and any(field.attrs.get(name) != first.attrs.get(name) for name in _OF_A_RUN):
            raise ValueError(
                f"{file} and {first_file} are from runs of 'pivcore piv' with different settings or scales. Run the "
                "right command again, after which only its fields are read."
            )
        return field.assign_coords(x=first.x.variable, y=first.y.variable)


def _layout(field: xr.Dataset) -> tuple:
    return units_of(field.x), units_of(field.u), y_points_down(field)
