"""Stereo fields: the grid that they are given on, and the checks of what the two cameras measured."""

from functools import lru_cache

import numpy as np
import xarray as xr

from pivcore.calibration.stereo import SWAPPED, StereoCalibration, angle_notes, jacobian, toward_first_camera
from pivcore.checks import require_positive
from pivcore.field import Flag, make_field
from pivcore.fields.sampling import spacing as axis_spacing
from pivcore.notes import Note, add_assumption, note_attrs, read_notes
from pivcore.stereo.reconstruction import Axes, Reconstruction, Solution

MAX_RESIDUAL = 1.5  # px
_POOR_RESIDUAL = 0.5  # px, in the median
_SUSPECT = 2.0  # median residual over that which the uncertainties give, from which the other order is tried
_SWAPPED_SHARE = 0.5  # of the median residual, to which swapping the cameras must cut it
_MOST_NODES = 2e7

Span = tuple[float, float, int]  # the first and the last point of an axis, and their number
Spans = tuple[tuple[Span, Span], ...]  # x and y of each camera


def reconstruct(
    first: xr.Dataset,
    second: xr.Dataset,
    calibration: StereoCalibration,
    *,
    pulse_delay: float,
    spacing: float | None = None,
    max_residual: float = MAX_RESIDUAL,
) -> xr.Dataset:
    """Join two cameras' fields in pixels into one field of three components.

    Parameters
    ----------
    first, second : xarray.Dataset on (y, x), in px
        As `pivcore.piv` or `pivcore.velocimetry.ensemble_piv` gives them, from the images as recorded.
    calibration : StereoCalibration
        Of the two cameras, in this order.
    pulse_delay : float
        The time between the two frames, in s.
    spacing : float, optional
        The distance between the vectors, in m. By default it is that of the cameras' vectors at the mean scale.
    max_residual : float
        A vector whose residual exceeds this many px has failed.

    Returns
    -------
    xarray.Dataset on (y, x), in m and m/s
        ``u``, ``v`` and ``w`` along the calibration's axes, each also with ``_uncertainty`` (one standard deviation)
        and ``_unfiltered``; ``flag``; and ``residual``, the length in px of what the two cameras disagree on. What
        only one camera sees is masked.
    """
    require_positive("s", pulse_delay=pulse_delay)
    require_positive("m", spacing=spacing)
    spans = _spans(first, second, calibration)
    x, y, solve = _on_sheet(calibration, spans, pulse_delay, spacing)
    field = _as_field(solve(first, second), (first, second), calibration, max_residual, (x, y), ("m", "m/s"))
    if calibration.assumed:
        add_assumption(field, *calibration.assumed)
    return field.assign_attrs(pulse_delay=pulse_delay, pixels_per_mm=calibration.pixels_per_mm)


def as_first_camera_sees(first: xr.Dataset, second: xr.Dataset, calibration: StereoCalibration) -> xr.Dataset:
    """Return the three components on the first camera's grid and in its px, like a planar field with a w.

    u and v are the motion within the sheet alone. w counts towards that camera, in px of the local mean scale.
    """
    spans = _spans(first, second, calibration)
    solution = _on_first_camera(calibration, spans)(first, second)
    return _as_field(solution, (first, second), calibration, MAX_RESIDUAL, _axes(spans)[0], ("px", "px"))


def _spans(first: xr.Dataset, second: xr.Dataset, calibration: StereoCalibration) -> Spans:
    spans = []
    for number, (field, camera) in enumerate(zip((first, second), calibration.cameras), 1):
        variables = field.variables
        units = {variables[name].attrs.get("units") if name in variables else None for name in "xyuv"}
        if not units <= {"px", "px/frame"} or variables["u"].dims != ("y", "x") or field.attrs.get("y_axis") == "up":
            raise ValueError(
                f"camera {number}'s field is not one plane in px with y down. Give it as pivcore.piv returns it."
            )
        x, y = variables["x"].values, variables["y"].values
        rows, cols = camera.image_shape
        if min(x.size, y.size) < 2 or x[-1] > cols or y[-1] > rows:
            raise ValueError(
                f"camera {number}'s field of {x.size} x {y.size} vectors does not fit the calibrated {cols} x {rows} "
                "px, or is under 2 x 2. Check the order of the cameras, and the size of the windows."
            )
        spans.append(((float(x[0]), float(x[-1]), x.size), (float(y[0]), float(y[-1]), y.size)))
    return tuple(spans)


def _axes(spans: Spans) -> tuple[Axes, Axes]:
    first, second = ((np.linspace(*x), np.linspace(*y)) for x, y in spans)
    return first, second


@lru_cache(maxsize=2)
def _on_sheet(
    calibration: StereoCalibration, spans: Spans, pulse_delay: float, spacing: float | None
) -> tuple[np.ndarray, np.ndarray, Reconstruction]:
    """An even grid over the common view, with a node at the origin, and its reconstruction in m/s."""
    angle_notes(calibration)
    axes = _axes(spans)
    if spacing is None:
        step = np.prod([axis_spacing(axis) for both in axes for axis in both]) ** 0.25
        spacing = float(f"{1e-3 * step / calibration.pixels_per_mm:.2g}")
    left, right, bottom, top = np.array(calibration.extent) / spacing
    if not 4 <= (right - left - 1) * (top - bottom - 1) <= _MOST_NODES or right - left < 2:
        raise ValueError(
            f"spacing={spacing:g} gives {right - left:.0f} x {top - bottom:.0f} vectors. Give their distance in m."
        )
    x, y = (spacing * np.arange(np.ceil(low), np.floor(high) + 1) for low, high in ((left, right), (bottom, top)))
    return x, y, Reconstruction.at(calibration, (x + 1j * y[:, None]).ravel(), axes, np.eye(3) / pulse_delay)


@lru_cache(maxsize=2)
def _on_first_camera(calibration: StereoCalibration, spans: Spans) -> Reconstruction:
    angle_notes(calibration)
    axes = _axes(spans)
    x, y = calibration.to_plane(axes[0][0], axes[0][1][:, None])
    places = np.nan_to_num(x + 1j * y, nan=1.0).ravel()
    units = np.zeros((places.size, 3, 3))
    units[:, :2, :2] = jacobian(calibration, 0, places)[..., :2]
    units[:, 2, 2] = toward_first_camera(calibration) * np.sqrt(abs(np.linalg.det(units[:, :2, :2])))
    return Reconstruction.at(calibration, places, axes, units)


@lru_cache(maxsize=2)
def _on_few_points(calibration: StereoCalibration, spans: Spans) -> Reconstruction:
    left, right, bottom, top = calibration.extent
    places = np.linspace(left, right, 24) + 1j * np.linspace(bottom, top, 24)[:, None]
    return Reconstruction.at(calibration, places.ravel(), _axes(spans), np.eye(3))


def _typical(solution: Solution) -> tuple[float, float]:
    """The median residual, and the median that the uncertainties give it; NaN without vectors."""
    some = np.flatnonzero(solution.flag <= Flag.REPLACED)
    if not some.size:
        return np.nan, np.nan
    some = some[:: 1 + some.size // 2000]
    return float(np.median(solution.residual[some])), 0.67 * float(np.median(solution.expected[some]))


def _residual_notes(
    solution: Solution, fields: tuple[xr.Dataset, xr.Dataset], calibration: StereoCalibration
) -> list[Note]:
    """Refuse cameras whose vectors agree far better the other way round, and warn if they agree badly."""
    first, second = fields
    residual, expected = _typical(solution)
    alike = calibration.cameras[0].image_shape == calibration.cameras[1].image_shape
    if (
        alike
        and np.array_equal(first.variables["u"].values, second.variables["u"].values, equal_nan=True)
        and residual > 0
    ):
        raise ValueError("both cameras have the same vectors, so they are one camera. Give each its own images.")
    if alike and np.isfinite(residual) and not residual <= _SUSPECT * expected:
        swapped, _ = _typical(_on_few_points(calibration, _spans(second, first, calibration))(second, first))
        if swapped < _SWAPPED_SHARE * residual:
            raise ValueError(
                f"the cameras' vectors disagree by {residual:.2f} px, but by only {swapped:.2f} px with each other's "
                f"calibration. {SWAPPED}"
            )
    if not residual > _POOR_RESIDUAL:
        return []
    message = (
        f"the cameras' vectors disagree by over {_POOR_RESIDUAL} px in the median. Check that their frames are of the "
        "same instants, that they are in the order of the calibration, and that neither has moved since."
    )
    return [Note("stereo-residual", message)]


def _as_field(
    solution: Solution,
    fields: tuple[xr.Dataset, xr.Dataset],
    calibration: StereoCalibration,
    max_residual: float,
    axes: Axes,
    units: tuple[str, str],
) -> xr.Dataset:
    if not max_residual > 0:
        raise ValueError(f"max_residual={max_residual} is not a positive number. Give a value above 0, in px.")
    notes = [*read_notes(fields[0]), *read_notes(fields[1]), *angle_notes(calibration)]
    notes += _residual_notes(solution, fields, calibration)
    (x, y), (length, speed) = axes, units
    seen = solution.flag <= Flag.REPLACED
    flag = np.where(seen & (solution.residual > max_residual), Flag.FAILED, solution.flag)

    def plane(values: np.ndarray, known: np.ndarray = flag <= Flag.REPLACED) -> np.ndarray:
        return np.where(known, values, np.nan).reshape(*values.shape[:-1], y.size, x.size)

    extra = {"residual": (plane(solution.residual, seen), "px")}
    for suffix, values in (("uncertainty", solution.uncertainty), ("unfiltered", solution.unfiltered)):
        extra |= {f"{name}_{suffix}": (part, speed) for name, part in zip("uvw", plane(values))}
    u, v, w = plane(solution.vectors)
    field = make_field(
        x, y, u, v, w=w, flag=flag.reshape(u.shape), length_units=length, velocity_units=speed, extra=dict(extra)
    )
    field.attrs = {name: fields[0].attrs[name] for name in ("settings", "backend") if name in fields[0].attrs}
    field.attrs |= {"stereo_angle": calibration.angle, **(note_attrs(notes) if notes else {})}
    return field
