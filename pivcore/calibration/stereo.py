"""Two cameras and the light sheet that they look at."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from pivcore.calibration.camera import MODELS, CameraModel, fit_camera, nearness, pixels_of, rough_places
from pivcore.calibration.mapping import as_numbers, invert
from pivcore.checks import require_choice
from pivcore.notes import Note

_LEAST_ANGLE, _SMALL_ANGLE = 8.0, 15.0  # degrees between the cameras: refused, and warned of
_POOR_RESIDUAL, _HOPELESS_RESIDUAL = 1.0, 3.0  # px
_LEAST_KEPT = 0.8  # share of the marks that must fit
_NUDGE = 1e-6  # m, for derivatives
_OUTLINE = 65  # points along each side of a picture, to find what both cameras see


@dataclass(frozen=True, kw_only=True)
class StereoCalibration:
    """The mappings of two cameras, and the place of the light sheet, as plain numbers.

    Its methods work in the sheet's coordinates: the plate's, moved along z and tilted until the sheet is z = 0.

    Parameters
    ----------
    cameras : (CameraModel, CameraModel)
        The mappings from the plate's coordinates.
    sheet : (z, dz/dx, dz/dy)
        The middle of the light sheet in the plate's coordinates, with z in m at the origin.
    mismatch : tuple of 6 floats
        What the second camera sees displaced against the first, and no place of the sheet explains: x and y at the
        origin in m, their changes with x, and their changes with y. Each camera makes up for half of it.
    disparity : (before, after), optional
        The rms disparity that `self_calibrate` found and that it left, in px.
    target : str
        What the cameras were fitted to.
    assumed : tuple of str
        What was taken for granted, such as that both cameras stand on one side. It is stored with the fields too.
    """

    cameras: tuple[CameraModel, CameraModel]
    sheet: tuple[float, ...] = (0.0, 0.0, 0.0)
    mismatch: tuple[float, ...] = (0.0,) * 6
    disparity: tuple[float, ...] | None = None
    target: str = ""
    assumed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.cameras) != 2:
            raise ValueError(f"there are {len(self.cameras)} cameras, but stereo PIV takes two")
        object.__setattr__(self, "cameras", tuple(self.cameras))
        object.__setattr__(self, "assumed", tuple(map(str, self.assumed)))
        for name, size in (("sheet", 3), ("mismatch", 6), ("disparity", 2)):
            if name != "disparity" or self.disparity is not None:
                object.__setattr__(self, name, as_numbers(name, getattr(self, name), size))

    @property
    def image_shape(self) -> tuple[int, int]:
        """The size of the first camera's pictures, as (rows, cols)."""
        return self.cameras[0].image_shape

    def to_pixel(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike = 0.0, *, camera: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Map points in or near the light sheet to one camera's pixels.

        Parameters
        ----------
        x, y, z : array
            In m, of shapes that broadcast together.
        camera : {0, 1}
            Which camera.

        Returns
        -------
        col, row : array, of the broadcast shape
            In px, with pixel centres at integers.
        """
        pixels = seen_at(self, camera, np.asarray(x) + 1j * np.asarray(y), z)
        return pixels.real, pixels.imag

    def to_plane(self, col: ArrayLike, row: ArrayLike, *, camera: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Map one camera's pixels to the light sheet.

        Parameters
        ----------
        col, row : array
            Positions in px, with pixel centres at integers, of shapes that broadcast together.
        camera : {0, 1}
            Which camera.

        Returns
        -------
        x, y : array, of the broadcast shape
            In m; NaN so far outside the picture that the mapping does not hold.
        """
        pixels, size = np.asarray(col) + 1j * np.asarray(row), max(self.cameras[camera].image_shape)
        start = rough_places(self.cameras[camera], pixels)
        places = invert(lambda guess: seen_at(self, camera, guess) / size, pixels / size, start)
        return places.real, places.imag

    @cached_property
    def _shared(self) -> np.ndarray:
        """Points x + iy that are spread over all that both cameras see."""
        found = []
        for camera, model in enumerate(self.cameras):
            rows, cols = (np.linspace(0, size - 1, _OUTLINE) for size in model.image_shape)
            x, y = self.to_plane(cols, rows[:, None], camera=camera)
            found.append((x + 1j * y)[in_view(self, x + 1j * y, margin=-0.01)])
        if not sum(part.size for part in found):
            raise ValueError(
                "the two cameras see no part of the sheet in common. Check that both were calibrated with the same "
                "origin and units."
            )
        return np.concatenate(found)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and greatest x, and the least and greatest y, that both cameras see, in m."""
        x, y = self._shared.real, self._shared.imag
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @cached_property
    def pixels_per_mm(self) -> float:
        """The scale in the middle of the common view, in px/mm: the geometric mean over both axes and cameras."""
        areas = [abs(np.linalg.det(jacobian(self, k, self._shared.mean())[:, :2])) for k in (0, 1)]
        return float(1e-3 * np.prod(areas) ** 0.25)

    @cached_property
    def angle(self) -> float:
        """The angle between the cameras' lines of sight in the middle of the common view, in degrees."""
        first, second = (np.cross(*jacobian(self, k, self._shared.mean())) for k in (0, 1))
        # Cameras that face each other along one line see as little of w as two that stand together.
        sine = np.linalg.norm(np.cross(first, second))
        cosine = first @ second * np.sign(first[2] * second[2])
        return float(np.degrees(np.arctan2(sine, cosine)))


def on_plate(calibration: StereoCalibration, places: np.ndarray, z: ArrayLike = 0.0) -> np.ndarray:
    """Return the plate's coordinates (..., 3) of the points x + iy and z of the sheet's."""
    points = np.stack(np.broadcast_arrays(np.real(places), np.imag(places), z), axis=-1)
    height, slope_x, slope_y = calibration.sheet
    if slope_x or slope_y:
        slope = np.hypot(slope_x, slope_y)
        points = (
            points @ Rotation.from_rotvec(np.array([slope_y, -slope_x, 0]) * np.arctan(slope) / slope).as_matrix().T
        )
    return points + np.array([0, 0, height])


def seen_at(calibration: StereoCalibration, camera: int, places: np.ndarray, z: ArrayLike = 0.0) -> np.ndarray:
    """Return column + i row of the points x + iy and z."""
    shift, with_x, with_y = np.reshape(calibration.mismatch, (3, 2)) @ [1, 1j]
    places = places + (camera - 0.5) * (shift + with_x * np.real(places) + with_y * np.imag(places))
    return pixels_of(calibration.cameras[camera], on_plate(calibration, places, z))


def jacobian(calibration: StereoCalibration, camera: int, places: np.ndarray) -> np.ndarray:
    """Return d(col, row) / d(x, y, z) in px/m at points x + iy of the sheet, shape (..., 2, 3)."""
    here = seen_at(calibration, camera, places)
    nudges = ((_NUDGE, 0), (1j * _NUDGE, 0), (0, _NUDGE))
    slopes = np.stack([seen_at(calibration, camera, places + along, z) - here for along, z in nudges], axis=-1) / _NUDGE
    return np.stack([slopes.real, slopes.imag], axis=-2)


def in_view(calibration: StereoCalibration, places: np.ndarray, margin: float = 0.0) -> np.ndarray:
    """Return which points x + iy of the sheet both cameras see, `margin` px or more from their pictures' edges."""
    inside = np.ones(np.shape(places), bool)
    with np.errstate(invalid="ignore"):
        for camera, model in enumerate(calibration.cameras):
            pixels, (rows, cols) = seen_at(calibration, camera, places), model.image_shape
            inside &= abs(pixels.real - (cols - 1) / 2) <= (cols - 1) / 2 - margin
            inside &= abs(pixels.imag - (rows - 1) / 2) <= (rows - 1) / 2 - margin
    return inside


def toward_first_camera(calibration: StereoCalibration) -> int:
    """Return 1 if z points to the first camera's side of the sheet, and -1 if it points away."""
    return 1 if nearness(calibration.cameras[0]) >= 0 else -1


def check_shapes(calibration: StereoCalibration, shapes: Sequence[Sequence[int]]) -> None:
    """Refuse pictures whose sizes are not those of the calibration."""
    given, known = [tuple(shape) for shape in shapes], [model.image_shape for model in calibration.cameras]
    if given != known:
        sizes = [" and ".join(" x ".join(map(str, shape[::-1])) for shape in both) for both in (given, known)]
        cure = SWAPPED if given == known[::-1] else "Calibrate with pictures of the same size."
        raise ValueError(f"the cameras' images have {sizes[0]} px, but the calibration is for {sizes[1]} px. {cure}")


SWAPPED = "The cameras are swapped: give them in the order in which they were calibrated."


def angle_notes(calibration: StereoCalibration) -> list[Note]:
    """Refuse cameras that look along nearly one line, and return a warning if they are not far from it."""
    angle = calibration.angle
    if angle >= _SMALL_ANGLE:
        return []
    cure = "Set the cameras 60 to 90 degrees apart, and check that their pictures are not both of one camera."
    if angle < _LEAST_ANGLE:
        raise ValueError(
            f"the angle between the cameras is {angle:.1f} degrees, too small to measure w. {cure} A second camera "
            "that is upside down or behind the plate may also look so: give --second-turn or --back-face."
        )
    ratio = 1 / np.tan(np.radians(angle / 2))
    message = f"the angle between the cameras is only {angle:.0f} degrees, so w is {ratio:.0f} times as noisy as u."
    return [Note("small-stereo-angle", f"{message} {cure}")]


def calibrate_from_marks(
    marks: Sequence[ArrayLike], image_shapes: Sequence[tuple[int, int]], *, model: str = "auto"
) -> StereoCalibration:
    """Fit two cameras to marks whose places are known.

    Parameters
    ----------
    marks : two arrays of shape (n, 5)
        For each camera, the marks' column and row in px, and their x, y and z in mm, at two depths or more. The
        cameras need not see the same marks. The axes are kept as given, with the light sheet at z = 0.
    image_shapes : two of (rows, cols)
        The size of each camera's pictures, in px.
    model : {"auto", "pinhole", "polynomial"}
        "pinhole" includes lens distortion and a tilted sensor. "polynomial" adds terms for windows, prisms and water.
        "auto" takes it if it predicts the marks better.

    Returns
    -------
    StereoCalibration
        With the sheet at z = 0 until `self_calibrate` finds it.

    Warns
    -----
    UserWarning
        If a fit is poor, or the angle between the cameras is small.
    """
    require_choice("model", model, ("auto", *MODELS))
    calibration = fit_cameras(marks, image_shapes, model)
    warn_of_angle(calibration)
    return calibration


def warn_of_angle(calibration: StereoCalibration) -> None:
    """Give `angle_notes` as Python warnings."""
    for note in angle_notes(calibration):
        warnings.warn(note.message, stacklevel=3)


def fit_cameras(marks: Sequence[ArrayLike], image_shapes: Sequence[tuple[int, int]], model: str) -> StereoCalibration:
    """Fit each camera to its table of marks, as `calibrate_from_marks` takes them."""
    if len(marks) != 2 or np.shape(image_shapes) != (2, 2):
        raise ValueError("stereo PIV takes two cameras. Give two tables of marks, and two sizes as (rows, cols).")
    cameras = []
    for number, (table, shape) in enumerate(zip(marks, image_shapes), 1):
        try:
            cameras.append(_fitted(np.asarray(table, float), shape, model, number))
        except ValueError as error:
            raise ValueError(f"camera {number}: {error}") from error
    return StereoCalibration(cameras=(cameras[0], cameras[1]), target="table of marks")


def _fitted(table: np.ndarray, shape: tuple[int, int], model: str, number: int) -> CameraModel:
    if table.ndim != 2 or table.shape[1] != 5 or not np.isfinite(table).all():
        raise ValueError("the marks are not rows of five finite numbers. Give column, row, x, y and z of each.")
    if ((table[:, :2] < -1) | (table[:, :2] > shape[::-1])).any():
        raise ValueError(
            f"some marks lie outside a picture of {shape[1]} x {shape[0]} px. Check the size, and that the column "
            "comes before the row."
        )
    camera = fit_camera(shape, table[:, 0] + 1j * table[:, 1], 1e-3 * table[:, 2:], model)
    cure = "Check the z of each picture or mark, and that the plate did not turn or slip sideways."
    if not camera.residual < _HOPELESS_RESIDUAL or len(camera.marks) < _LEAST_KEPT * len(table):
        raise ValueError(
            f"no camera sees the marks where they are: the best misses {len(camera.marks)} of {len(table)} by "
            f"{camera.residual:.2g} px rms, and any others by more. {cure}"
        )
    if camera.residual > _POOR_RESIDUAL:
        warnings.warn(
            f"camera {number}: the {camera.model} model misses the marks by {camera.residual:.2g} px rms. {cure}",
            stacklevel=4,
        )
    return camera
