"""One camera position: from its pixels, or its own millimetres, to turbine coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.field import Flag, make_field
from pivcore.fields.sampling import Sampler, is_even, spacing
from pivcore.fields.variables import VECTORS, Planes, transform, units_for
from pivcore.notes import add_assumption
from pivcore.stitching.settings import CalibratedCamera, CameraSettings

_EVEN_ENOUGH = 0.25  # steps by which a node may be off an even grid
_MOST_GROWTH = 100  # times its nodes that a field may have once it is placed
_CENTRED_WITHIN = 2  # vector spacings between a file's origin and its grid's middle

Transform = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class View:
    """A camera at one position.

    Parameters
    ----------
    camera : CameraSettings
        The scale, the pulse delay and the orientation of the pictures.
    centre : (x, y)
        The image centre in turbine coordinates (m), where it was during the recording.
    image_shape : (rows, cols), optional
        Needed for pixels. In `place`, the size that a field states stands in for it, or else the field's extent.
    mirrored : bool
        The rotor turned the other way for this recording. All results are mirrored back in y.

    Examples
    --------
    A shift of 4 px along the columns, at 10 px/mm and 0.1 ms between the frames, is 4 m/s along x:

    >>> import numpy as np
    >>> from pivcore import make_field
    >>> from pivcore.stitching import CameraSettings, View
    >>> view = View(CameraSettings(pixels_per_mm=10, pulse_delay=1e-4), centre=(-0.5, 0.1), image_shape=(101, 101))
    >>> np.round(view.to_turbine(100, 50), 3).tolist()
    [-0.495, 0.1]
    >>> nodes, shift = [25, 50, 75], np.full((3, 3), 4.0)
    >>> field = view.place(make_field(nodes, nodes, shift, 0 * shift, length_units="px", velocity_units="px"))
    >>> round(float(field.u.mean()), 3), field.u.units
    (4.0, 'm/s')
    """

    camera: CameraSettings
    centre: tuple[float, float] = (0.0, 0.0)
    image_shape: tuple[int, ...] | None = None
    mirrored: bool = False

    def __post_init__(self) -> None:
        if np.shape(self.centre) != (2,) or not np.isfinite(self.centre).all():
            raise ValueError(f"centre={self.centre} is not a point. Give the image centre's x and y in m.")
        if isinstance(self.camera, CalibratedCamera) and self.image_shape is not None:
            (rows, cols), (known_rows, known_cols) = self.image_shape[-2:], self.camera.mapping.image_shape
            if (rows, cols) != (known_rows, known_cols):
                raise ValueError(
                    f"the images have {cols} x {rows} px, but {self.camera.calibration or 'the calibration'} was made "
                    f"for {known_cols} x {known_rows} px. Calibrate with a picture of the same size."
                )

    @property
    def position(self) -> tuple[float, float]:
        """The image centre in turbine coordinates, as (x, y) in m, mirrored back."""
        return float(self.centre[0]), float(-self.centre[1] if self.mirrored else self.centre[1])

    @property
    def pixel_size(self) -> float:
        """The side of a pixel at the image centre, in m."""
        col, row = self.to_pixel(*self.position)
        return float(np.sqrt(abs(np.linalg.det(self._jacobian(col, row)))))

    def to_turbine(self, col: ArrayLike, row: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the turbine coordinates of points in the image.

        Parameters
        ----------
        col, row : array_like, of one shape
            In px, from the centre of the top left pixel.

        Returns
        -------
        x, y : ndarray, of that shape
            In m.
        """
        if isinstance(self.camera, CalibratedCamera):
            return self._from_picture(*self.camera.mapping.to_plane(col, row))
        size, middle_col, middle_row = self._plain_scale()
        return self._from_picture((np.asarray(col) - middle_col) * size, (middle_row - np.asarray(row)) * size)

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return where points of the light sheet lie in the image.

        Parameters
        ----------
        x, y : array_like, of one shape
            Turbine coordinates in m.

        Returns
        -------
        col, row : ndarray, of that shape
            In px, from the centre of the top left pixel. They may lie outside the image.
        """
        right, up = self._to_picture(x, y)
        if isinstance(self.camera, CalibratedCamera):
            return self.camera.mapping.to_pixel(right, up)
        size, middle_col, middle_row = self._plain_scale()
        return middle_col + right / size, middle_row - up / size

    def place(self, field: xr.Dataset) -> xr.Dataset:
        """Return `field`, given in px or in the picture's own m and m/s, in turbine coordinates and SI units.

        Deviations, uncertainties and Reynolds stresses are converted with the velocity. Flips and quarter turns
        are exact; any other rotation, or a calibration, resamples the field by cubic splines. A ``w`` is taken to
        point at the camera, and is returned pointing up.

        Parameters
        ----------
        field : xarray.Dataset
            ``u`` and ``v`` on an evenly spaced ``(y, x)`` grid, with positions and vectors both in px or both in SI.

        Returns
        -------
        xarray.Dataset
            The same variables on ascending ``(y, x)`` in m, with velocities and their deviations in m/s and stresses
            in m2/s2. The attributes ``view_x`` and ``view_y`` are the image centre, in m.
        """
        in_pixels = _is_in_pixels(field)
        x, y, assumed = field.x.values, field.y.values, list[str]()
        curved = in_pixels and isinstance(self.camera, CalibratedCamera)
        if in_pixels and isinstance(self.camera, CalibratedCamera):
            assumed += getattr(self.camera.mapping, "assumed", ())
        if in_pixels and not curved and self.image_shape is None:
            if "image_width" in field.attrs:
                shape = int(field.attrs["image_height"]), int(field.attrs["image_width"])
                return replace(self, image_shape=shape).place(field)
            centred = {name: field[name].copy(data=at - (at[0] + at[-1]) / 2) for name, at in (("x", x), ("y", y))}
            placed = replace(self, image_shape=(1, 1)).place(field.assign_coords(centred))
            add_assumption(placed, "the size of the images is not stated, so the middle of the grid is their centre")
            return placed

        on_grid = field[[name for name, item in field.data_vars.items() if {"y", "x"} <= set(item.dims)]]
        on_grid = on_grid.transpose(..., "y", "x")
        planes: Planes = {str(name): item.values for name, item in on_grid.items()}
        units = {str(name): item.attrs.get("units", "1") for name, item in on_grid.items()}
        if in_pixels and field.attrs.get("y_axis") == "up":
            planes = {name: values[..., ::-1, :] for name, values in transform(planes, np.diag([1, -1])).items()}
            rows = self.camera.mapping.image_shape if isinstance(self.camera, CalibratedCamera) else self.image_shape
            y = (rows or (1, 1))[-2] - 1 - y[::-1]
        forward: Transform = self.to_turbine if in_pixels else self._from_picture
        backward: Transform = self.to_pixel if in_pixels else self._to_picture
        if in_pixels:
            self.camera.check_for_pixels()
            at = np.meshgrid(x, y) if curved else (x[0], y[0])
            matrix = self._jacobian(*at) / self.camera.pulse_delay
        else:
            matrix = self._orientation
            x, y, assumed = self._centred(field)
        # Scaled averages from pivcore 0.1 kept their noise in px, at a scale that is not known here. It stays so.
        scaled = {name: values for name, values in planes.items() if in_pixels or not units[name].startswith("px")}
        planes |= transform(scaled, matrix, -1 if self.camera.seen_from_below else 1)
        units |= {name: units_for(name, "m/s") or units[name] for name in scaled}

        world_x, world_y = forward(*np.meshgrid(x, y))
        if curved or self.camera.rotation % 90:
            new_x, new_y = _covering_grid(world_x, world_y)
            planes = _resample(planes, x, y, *backward(*np.meshgrid(new_x, new_y)))
        elif self.camera.rotation % 180:
            new_x, new_y = world_x[:, 0], world_y[0]
            planes = {name: values.swapaxes(-1, -2) for name, values in planes.items()}
        else:
            new_x, new_y = world_x[0], world_y[:, 0]

        stacked = {name: planes.pop(name) for name in list(planes) if planes[name].ndim > 2}
        u, v, flag = planes.pop("u"), planes.pop("v"), planes.pop("flag", None)
        extra: dict[str, Any] = {name: (values, units[name]) for name, values in planes.items()}
        placed = make_field(new_x, new_y, u, v, flag=flag, extra=extra)
        up, right = np.ix_(np.argsort(new_y), np.argsort(new_x))
        for name, values in stacked.items():
            placed[name] = on_grid[name].dims, values[..., up, right], {"units": units[name]}
        placed = placed.merge(field.drop_dims(["x", "y"]))
        placed.attrs = {**field.attrs, "view_x": self.position[0], "view_y": self.position[1]}
        placed.attrs.pop("y_axis", None)
        if assumed:
            add_assumption(placed, *assumed)
        return placed

    @cached_property
    def _orientation(self) -> np.ndarray:
        """The orthogonal matrix from the picture's right and up to the turbine's x and y."""
        camera, angle = self.camera, np.radians(self.camera.rotation)
        turn = np.round([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], 15)
        flips = np.diag([-1 if camera.flip_x else 1, -1 if camera.flip_y != camera.seen_from_below else 1])
        return np.diag([1, -1 if self.mirrored else 1]) @ turn @ flips

    def _from_picture(self, right: ArrayLike, up: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        (a, b), (c, d) = self._orientation
        right, up = np.asarray(right), np.asarray(up)
        return self.position[0] + a * right + b * up, self.position[1] + c * right + d * up

    def _to_picture(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        (a, b), (c, d) = self._orientation
        dx, dy = np.asarray(x) - self.position[0], np.asarray(y) - self.position[1]
        return a * dx + c * dy, b * dx + d * dy

    def _plain_scale(self) -> tuple[float, float, float]:
        """The pixel size, and the column and row of the image centre."""
        self.camera._check_scale()
        assert self.camera.pixels_per_mm is not None
        if self.image_shape is None:
            raise ValueError("this View has no image_shape, so its centre pixel is unknown. Give (rows, cols).")
        return 1e-3 / self.camera.pixels_per_mm, (self.image_shape[-1] - 1) / 2, (self.image_shape[-2] - 1) / 2

    def _jacobian(self, col: np.ndarray, row: np.ndarray) -> np.ndarray:
        """d(x, y) / d(col, row), shape (2, 2, ...)."""
        along = np.subtract(self.to_turbine(col + 0.5, row), self.to_turbine(col - 0.5, row))
        down = np.subtract(self.to_turbine(col, row + 0.5), self.to_turbine(col, row - 0.5))
        return np.stack([along, down], axis=1)

    def _centred(self, field: xr.Dataset) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """A calibrated file's axes, measured from the point that `centre` gives, and what that assumes."""
        x, y, origin = field.x.values, field.y.values, self.camera.vector_origin
        if origin == "auto" and {"image_width", "view_x"} <= field.attrs.keys():  # it states its image's centre
            return x - field.attrs["view_x"], y - field.attrs["view_y"], []
        middle_x, middle_y = (x[0] + x[-1]) / 2, (y[0] + y[-1]) / 2
        # An origin this near the middle is the image centre, which the grid's middle only approximates.
        near = abs(middle_x) <= _CENTRED_WITHIN * spacing(x) and abs(middle_y) <= _CENTRED_WITHIN * spacing(y)
        if origin == "file" or (origin == "auto" and near):
            return x, y, []
        guess = "the image centre is the middle of the grid, not the files' origin; vector_origin in [camera] decides"
        return x - middle_x, y - middle_y, [guess] if origin == "auto" else []


def require_even_plane(field: xr.Dataset, name: str) -> None:
    """Raise ValueError unless `field` has u and v on ascending, evenly spaced axes."""
    if not ({"u", "v", "x", "y"} <= set(field.variables) and set(field.u.dims) == {"y", "x"}):
        raise ValueError(f"{name} has no u and v on (y, x). Give one plane of vectors, as read_field returns it.")
    for axis in (field.x.values, field.y.values):
        if axis.size < 2:
            raise ValueError(f"{name} has only {field.x.size} x {field.y.size} vectors. It needs at least 2 x 2.")
        if axis[-1] <= axis[0] or not is_even(axis, _EVEN_ENOUGH):
            raise ValueError(f"{name} is not on an ascending, evenly spaced grid. Export it on a regular grid.")


def _is_in_pixels(field: xr.Dataset) -> bool:
    require_even_plane(field, "the field")
    length, velocity = field.x.attrs.get("units"), str(field.u.attrs.get("units"))
    if (length, velocity) == ("m", "m/s"):
        return False
    if length == "px" and velocity in ("px", "px/frame"):
        return True
    raise ValueError(
        f"the field has positions in {length!r} and vectors in {velocity!r}, so it cannot be placed. "
        "Export it with both in pixels or both calibrated, or state its units with 'pivcore convert'."
    )


def _covering_grid(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes that span the curved or turned grid `x`, `y` at its typical spacing."""
    step = min(np.median(np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis))) for axis in (0, 1))
    if not np.ptp(x) * np.ptp(y) <= _MOST_GROWTH * x.size * step**2:
        raise ValueError(
            "the calibration spreads the vectors too far to put them on one grid, as when the plane's horizon is in "
            "the picture. Measure only near the marks, with a region (roi)."
        )
    new_x, new_y = (part.min() + step * np.arange(int(np.ptp(part) / step + 1e-6) + 1) for part in (x, y))
    return new_x, new_y


def _resample(planes: Planes, x: np.ndarray, y: np.ndarray, at_x: np.ndarray, at_y: np.ndarray) -> Planes:
    """Interpolate every variable from the axes `x`, `y` to the points `at_x`, `at_y`."""
    at_x, at_y = (np.nan_to_num(part, nan=1e9) for part in (at_x, at_y))  # beyond the reach of a lens model
    valid = np.isfinite(planes["u"]) & np.isfinite(planes["v"])
    points = Sampler(x, y, valid).at(at_x, at_y)

    def moved(name: str, values: np.ndarray) -> np.ndarray:
        if values.ndim > 2:
            return np.array([moved(name, one) for one in values])
        if values.dtype.kind != "f":
            return points.nearest(values) if name == "flag" else points.nearest(values) * points.valid
        known = np.isfinite(values)
        own = points if np.array_equal(known, valid) else Sampler(x, y, known).at(at_x, at_y)
        smooth = own.cubic(values) if name in VECTORS else own.linear(values)
        return np.where(own.valid, smooth, np.nan).astype(values.dtype)

    result = {name: moved(name, values) for name, values in planes.items()}
    flag = result.get("flag", np.zeros(at_x.shape, np.uint8))
    result["flag"] = np.where(points.valid | (flag == Flag.FAILED), flag, Flag.MASKED)
    return result
