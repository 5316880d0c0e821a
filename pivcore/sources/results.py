"""Whatever a user names to be drawn: a field, a series, a station, its loads, or all the stations of a rotor."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import analysis, io
from pivcore.analysis.grid import central_phase, series_dimension, units_of
from pivcore.analysis.phases import USUAL_BINS
from pivcore.analysis.probes import outside_error
from pivcore.analysis.quantities import quantities_of
from pivcore.field import y_points_down
from pivcore.io.files import StrPath
from pivcore.sources.field_series import lazy_series
from pivcore.sources.vectors import AS_THEY_ARE, Reading, camera_view, open_vectors, planar_calibration
from pivcore.stitching import View


class Result:
    """Vector files, opened with the options of `open_series`.

    Attributes
    ----------
    files : list of Path
    data : xarray.Dataset
        One field, or a series along `along`. Of several stations it is the first.
    along : str or None
    is_rotor : bool
        The files are several stations of a campaign.
    """

    def __init__(
        self, names: Sequence[StrPath], reading: Reading = AS_THEY_ARE, time_step: float | None = None
    ) -> None:
        given = [name for name, value in (vars(reading) | {"time_step": time_step}).items() if value is not None]
        self._reading, self._vectors = reading, open_vectors(names, reading)
        self.files = self._vectors.files
        whole = _campaign_result(self.files[0])
        if whole is not None and given:
            option = given[0].replace("_", " ")
            raise ValueError(f"{self.files[0]} is a campaign's result, in m and m/s. Leave out the {option}.")
        if whole is not None and len(self.files) > 1 and "outline" not in whole:
            raise ValueError(f"{self.files[0]} and the others are no series. Name one of them.")
        self.is_rotor = whole is not None and len(self.files) > 1
        self.data = lazy_series(self._vectors, time_step=time_step) if whole is None else whole
        if self.data.sizes.get("time") == 1:
            if time_step:
                raise ValueError(f"{self.files[0]} is a single field, which has no time step. Leave it out.")
            self.data = self.data.isel(time=0, drop=True).load()
        self.along = series_dimension(self.data)

    def average_by_phase(self, period: float, bins: int | None) -> None:
        """Let the means at each phase of a period in s take the place of the series."""
        self.data, self.along = (
            analysis.phase_means(self.data, period, bins=USUAL_BINS if bins is None else bins),
            "phase",
        )

    def __len__(self) -> int:
        return self.data.sizes[self.along] if self.along else 1

    def stations(self) -> Iterator[xr.Dataset]:
        return map(io.read_dataset, self.files)

    def field(self, index: int) -> xr.Dataset:
        """Return one field of the series, counted from 0."""
        if not 0 <= index < len(self):
            raise ValueError(f"there is no field {index} in {self.files[0]}. Ask for 0 to {len(self) - 1}.")
        return self.data.isel({self.along: index}).load() if self.along else self.data

    def typical(self) -> tuple[xr.Dataset, str]:
        """Return the one field that stands for all, and words that say which it is if there was a choice."""
        if self.along is None:
            return self.data, ""
        if self.along == "phase":
            index = central_phase(self.data) if "azimuth" in self.data.variables else 0
            return self.field(index), f"phase {index} of 0 to {len(self) - 1}"
        if "u" not in self.data:  # the maps of `pivcore loads`
            return self.field(len(self) // 2), f"field {len(self) // 2} of 0 to {len(self) - 1}"
        if stored := self._vectors.listing.mean:
            return self._vectors.remarked(open_vectors(stored, self._reading).mean()[0]), f"the mean in {stored}"
        mean, count = self._vectors.mean()
        return mean, f"the mean of {count} fields"

    def mode(self, number: int) -> tuple[xr.Dataset, xr.Dataset]:
        """Return a mode, counted from 1 and at its rms size; and the `coefficient` and `share` of all up to it."""
        modes = analysis.pod(self.data, modes=number)
        if modes.sizes["mode"] < number:
            raise ValueError(f"the series has only {modes.sizes['mode']} modes. Ask for one of them.")
        mode = modes.sel(mode=number)
        size, attrs = float(mode.coefficient.std(ddof=1)), {"units": units_of(self.data.u)}
        parts = {name: (size * mode[name]).assign_attrs(attrs) for name in "uvw" if name in mode}
        return xr.Dataset(parts, attrs=modes.attrs), modes[["coefficient", "share"]].transpose("mode", ...)

    def named(self, quantity: str | None) -> str:
        """Return a quantity's name as the data spell it; by default the speed, or else their first map."""
        known = quantities_of(self.data)
        if quantity is None:
            return known[0] if known else "speed"
        return quantity if quantity in known else quantity.lower()

    def backdrop(self, image: Path | None, outlines: Sequence[Path]) -> dict[str, Any]:
        """Read a picture and bodies, as the arguments of `plot_map` that put them with these fields."""
        picture = io.read_frame(image, 0) if image else None
        view = None if picture is None else self._view(picture.shape)
        return {"image": picture, "view": view, "outlines": [body for path in outlines for body in self._bodies(path)]}

    def from_pixels(self, points: np.ndarray) -> np.ndarray:
        """Return where points (n, 2) of the images from which `pivcore piv` made these fields lie in them."""
        attrs = self.data.attrs
        if units_of(self.data.x) == "px":
            return points
        view = self._view((attrs["image_height"], attrs["image_width"])) if "image_width" in attrs else None
        if view is None:
            raise ValueError(f"{self.files[0]} does not say where its images lie.")
        return np.column_stack(view.to_turbine(*points.T))

    def as_stored(self, points: np.ndarray) -> tuple[np.ndarray, str]:
        """Return points (n, 2) in the coordinates of the files, before any pixels per mm, and their unit."""
        if self._reading.pixels_per_mm is None:
            return points, units_of(self.data.x)
        stored = self._vectors.load(0)[0][1]
        first = [stored.x.values[0], stored.y.values[-1 if y_points_down(stored) else 0]]
        offsets = 1000 * self._reading.pixels_per_mm * (points - [self.data.x.values[0], self.data.y.values[0]])
        return first + offsets * [1, -1 if y_points_down(stored) else 1], "px"

    def _view(self, shape: tuple[int, ...]) -> View | None:
        """The scale that was given, or else the one that `pivcore piv` recorded."""
        attrs = self.data.attrs
        size = attrs.get("image_height", shape[0]), attrs.get("image_width", shape[1])
        if size != shape:
            raise ValueError(
                f"the image has {shape[1]} x {shape[0]} px, but {self.files[0]} is from images of {size[1]} x "
                f"{size[0]} px. Give one of those."
            )
        if view := self._reading.view(shape):
            return view
        if "pulse_delay" not in attrs or "station" in attrs:  # a campaign's camera may be turned and moved
            return None
        if "calibration" not in attrs:
            return camera_view(
                pulse_delay=attrs["pulse_delay"], pixels_per_mm=attrs["pixels_per_mm"], image_shape=shape
            )
        calibration = planar_calibration(self.calibration_file())
        if not np.isclose(calibration.pixels_per_mm, attrs["pixels_per_mm"], rtol=1e-9):
            raise ValueError(
                f"{self.calibration_file()} has changed since {self.files[0]} was made. Compute that again."
            )
        return camera_view(pulse_delay=attrs["pulse_delay"], calibration=calibration, image_shape=shape)

    def calibration_file(self) -> Path:
        """Return the file that scaled the fields. If its recorded name fails from here, it is sought beside them."""
        name = Path(self.data.attrs["calibration"])
        above = self.files[0].absolute().parents
        return next((path for path in (name, *(folder / name.name for folder in above[:3])) if path.is_file()), name)

    def _bodies(self, path: Path) -> list[np.ndarray]:
        if units_of(self.data.x) == "px":
            return io.read_mask_polygons(path)
        bodies = io.read_outlines(path)
        if len(bodies) > 1:
            raise ValueError(f"{path} has outlines for {len(bodies)} times. Give one that holds for what is drawn.")
        x, y = bodies[0].T
        if (
            x.min() > self.data.x.max()
            or x.max() < self.data.x.min()
            or y.min() > self.data.y.max()
            or y.max() < self.data.y.min()
        ):
            raise outside_error(self.data, f"the outline in {path} lies outside the grid")
        return bodies


def _campaign_result(path: Path) -> xr.Dataset | None:
    """Return a station's stitched field or loads, or the maps of `pivcore loads`; None for any other file."""
    with suppress(ValueError):  # the reader of fields says what is wrong with it
        stored = io.read_dataset(path)
        if "pivcore_version" in stored.attrs and {"x", "y"} <= set(stored.dims):
            return stored if "outline" in stored or "u" not in stored else None
    return None
