"""One camera position: from its pixels, or its own millimetres, to turbine coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.field import Flag, make_field
from pivcore.geometry.stresses import STRESSES, TOTAL_STRESSES
from pivcore.sampling import Sampler, spacing
from pivcore.stitching.settings import CalibratedCamera, CameraSettings

_VECTORS = (("u", "v"), ("u_unfiltered", "v_unfiltered"), ("u_parts", "v_parts"))
_DEVIATIONS = (("u_std", "v_std"), ("u_uncertainty", "v_uncertainty"), ("u_noise", "v_noise"))
_THROUGH = ("w", "w_unfiltered", "w_parts")
_THROUGH_DEVIATIONS = ("w_std", "w_uncertainty", "w_noise")
_CENTRED_WITHIN = 2  # vector spacings between a file's origin and its grid's middle

Planes = dict[str, tuple[np.ndarray, str]]  # values on (y, x) and their units, by name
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
        Needed for pixels, but a field's own extent stands in for it in `place`.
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
        x, y = field.x.values, field.y.values
        if in_pixels and self.image_shape is None and not isinstance(self.camera, CalibratedCamera):
            centred = field.assign_coords(x=field.x.copy(data=x - (x[0] + x[-1]) / 2))
            centred = centred.assign_coords(y=field.y.copy(data=y - (y[0] + y[-1]) / 2))
            return View(self.camera, self.centre, (1, 1), self.mirrored).place(centred)

        on_grid = field[[name for name, item in field.data_vars.items() if {"y", "x"} <= set(item.dims)]]
        on_grid = on_grid.transpose(..., "y", "x")
        planes: Planes = {str(name): (item.values, item.attrs.get("units", "1")) for name, item in on_grid.items()}
        if in_pixels and field.attrs.get("y_axis") == "up":
            _convert(planes, np.diag([1, -1]))
            planes = {name: (values[..., ::-1, :], units) for name, (values, units) in planes.items()}
            rows = self.camera.mapping.image_shape if isinstance(self.camera, CalibratedCamera) else self.image_shape
            y = (rows or (1, 1))[-2] - 1 - y[::-1]
        curved = in_pixels and isinstance(self.camera, CalibratedCamera)
        forward: Transform = self.to_turbine if in_pixels else self._from_picture
        backward: Transform = self.to_pixel if in_pixels else self._to_picture
        upward = -1 if self.camera.seen_from_below else 1
        if in_pixels:
            self.camera.check_for_pixels()
            at = np.meshgrid(x, y) if curved else (x[0], y[0])
            _convert(planes, self._jacobian(*at) / self.camera.pulse_delay, upward)
        else:
            _convert(planes, self._orientation, upward, calibrated=True)
            x, y = self._centred(x, y)

        world_x, world_y = forward(*np.meshgrid(x, y))
        if curved or self.camera.rotation % 90:
            new_x, new_y = _covering_grid(world_x, world_y)
            planes = _resample(planes, x, y, *backward(*np.meshgrid(new_x, new_y)))
        elif self.camera.rotation % 180:
            new_x, new_y = world_x[:, 0], world_y[0]
            planes = {name: (values.swapaxes(-1, -2), units) for name, (values, units) in planes.items()}
        else:
            new_x, new_y = world_x[0], world_y[:, 0]

        stacked = {name: planes.pop(name) for name in list(planes) if on_grid[name if name in field else "u"].ndim > 2}
        u, v, flag = planes.pop("u")[0], planes.pop("v")[0], planes.pop("flag", (None,))[0]
        placed = make_field(new_x, new_y, u, v, flag=flag, extra=dict(planes))
        up, right = np.ix_(np.argsort(new_y), np.argsort(new_x))
        for name, (values, units) in stacked.items():
            placed[name] = on_grid[name].dims, values[..., up, right], {"units": units}
        placed = placed.merge(field.drop_dims(["x", "y"]))
        placed.attrs = {**field.attrs, "view_x": self.position[0], "view_y": self.position[1]}
        placed.attrs.pop("y_axis", None)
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

    def _centred(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A calibrated file's axes, measured from the point that `centre` gives."""
        middle_x, middle_y = (x[0] + x[-1]) / 2, (y[0] + y[-1]) / 2
        # An origin this near the middle is the image centre, which the grid's middle only approximates.
        near = abs(middle_x) <= _CENTRED_WITHIN * spacing(x) and abs(middle_y) <= _CENTRED_WITHIN * spacing(y)
        if self.camera.vector_origin == "file" or (self.camera.vector_origin == "auto" and near):
            return x, y
        return x - middle_x, y - middle_y


def check_grid(field: xr.Dataset, name: str) -> None:
    """Raise ValueError unless `field` has u and v on ascending, evenly spaced axes."""
    if not ({"u", "v", "x", "y"} <= set(field.variables) and set(field.u.dims) == {"y", "x"}):
        raise ValueError(f"{name} has no u and v on (y, x). Give one plane of vectors, as read_field returns it.")
    for axis in (field.x.values, field.y.values):
        if axis.size < 2:
            raise ValueError(f"{name} has only {field.x.size} x {field.y.size} vectors. It needs at least 2 x 2.")
        if not np.all(abs(axis - np.linspace(axis[0], axis[-1], axis.size)) < 0.25 * spacing(axis)):
            raise ValueError(f"{name} is not on an ascending, evenly spaced grid. Export it on a regular grid.")


def _is_in_pixels(field: xr.Dataset) -> bool:
    check_grid(field, "the field")
    length, velocity = field.x.attrs.get("units"), str(field.u.attrs.get("units"))
    if (length, velocity) == ("m", "m/s"):
        return False
    if length == "px" and velocity in ("px", "px/frame"):
        return True
    raise ValueError(
        f"the field has positions in {length!r} and vectors in {velocity!r}, so it cannot be placed. "
        "Export it with both in pixels or both calibrated, or state its units with 'pivcore convert'."
    )


def _convert(planes: Planes, matrix: np.ndarray, upward: int = 1, *, calibrated: bool = False) -> None:
    """Apply `matrix` (2, 2, ...), which gives m/s, to every velocity and velocity statistic.

    The velocities are in px, or in m/s if `calibrated`. w takes the matrix's mean scale and the sign `upward`.
    """
    (a, b), (c, d) = matrix

    def combine(*terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        total = sum(factor * values for factor, values in terms if np.any(factor))  # 0 * NaN stays out
        return np.asarray(total, np.result_type(terms[0][1], np.float32))

    for first, second in _VECTORS:
        if first in planes and second in planes:
            u, v = planes[first][0], planes[second][0]
            planes[first], planes[second] = (combine((a, u), (b, v)), "m/s"), (combine((c, u), (d, v)), "m/s")
    for first, second in _DEVIATIONS:
        # Scaled averages from pivcore 0.1 kept their noise in px, at a scale that is not known here. It stays so.
        if first in planes and second in planes and not (calibrated and planes[first][1].startswith("px")):
            uu, vv = planes[first][0] ** 2, planes[second][0] ** 2
            planes[first] = np.sqrt(combine((a * a, uu), (b * b, vv))), "m/s"
            planes[second] = np.sqrt(combine((c * c, uu), (d * d, vv))), "m/s"
    for kind in (STRESSES, TOTAL_STRESSES):
        if set(kind) & set(planes):
            uu, vv, uv = (planes.get(name, (np.zeros(planes["u"][0].shape),))[0] for name in kind)
            planes[kind[0]] = combine((a * a, uu), (2 * a * b, uv), (b * b, vv)), "m2/s2"
            planes[kind[1]] = combine((c * c, uu), (2 * c * d, uv), (d * d, vv)), "m2/s2"
            planes[kind[2]] = combine((a * c, uu), (a * d + b * c, uv), (b * d, vv)), "m2/s2"
    scale = np.sqrt(abs(a * d - b * c))
    for names, factor, units in (
        (_THROUGH, upward * scale, "m/s"),
        (_THROUGH_DEVIATIONS, scale, "m/s"),
        (("ww",), scale**2, "m2/s2"),
    ):
        planes.update({name: (combine((factor, planes[name][0])), units) for name in names if name in planes})
    if {"uw", "vw"} & set(planes):
        uw, vw = (upward * scale * planes.get(name, (np.zeros(planes["u"][0].shape),))[0] for name in ("uw", "vw"))
        planes["uw"], planes["vw"] = (combine((a, uw), (b, vw)), "m2/s2"), (combine((c, uw), (d, vw)), "m2/s2")


def _covering_grid(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Axes that span the curved or turned grid `x`, `y` at its typical spacing."""
    step = min(np.median(np.hypot(np.diff(x, axis=axis), np.diff(y, axis=axis))) for axis in (0, 1))
    new_x, new_y = (part.min() + step * np.arange(int(np.ptp(part) / step + 1e-6) + 1) for part in (x, y))
    return new_x, new_y


def _resample(planes: Planes, x: np.ndarray, y: np.ndarray, at_x: np.ndarray, at_y: np.ndarray) -> Planes:
    """Interpolate every variable from the axes `x`, `y` to the points `at_x`, `at_y`."""
    at_x, at_y = (np.nan_to_num(part, nan=1e9) for part in (at_x, at_y))  # beyond the reach of a lens model
    valid = np.isfinite(planes["u"][0]) & np.isfinite(planes["v"][0])
    points = Sampler(x, y, valid).at(at_x, at_y)

    def moved(name: str, values: np.ndarray) -> np.ndarray:
        if values.ndim > 2:
            return np.array([moved(name, one) for one in values])
        if values.dtype.kind != "f":
            return points.nearest(values) if name == "flag" else points.nearest(values) * points.valid
        known = np.isfinite(values)
        own = points if np.array_equal(known, valid) else Sampler(x, y, known).at(at_x, at_y)
        smooth = own.cubic(values) if any(name in names for names in (*_VECTORS, _THROUGH)) else own.linear(values)
        return np.where(own.valid, smooth, np.nan).astype(values.dtype)

    result = {name: (moved(name, values), units) for name, (values, units) in planes.items()}
    flag = result.get("flag", (np.zeros(at_x.shape, np.uint8),))[0]
    result["flag"] = np.where(points.valid | (flag == Flag.FAILED), flag, Flag.MASKED), "1"
    return result
