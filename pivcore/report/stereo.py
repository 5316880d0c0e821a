"""The check picture of a stereo calibration."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

from pivcore.stereo import StereoCalibration

_MARK, _ARROW = "#00c8ff", "#ff8c00"
_SHOWN_PIXELS = 700


def stereo_figure(calibration: StereoCalibration, pictures: Sequence[np.ndarray] = ()) -> Figure:
    """Show each camera's marks and residuals and, if there is a picture from each, both laid over each other."""
    figure = Figure(figsize=(11 + 5 * bool(pictures), 5.6), layout="compressed")
    axes = figure.subplots(1, 2 + bool(pictures))
    figure.suptitle(
        f"{calibration.target}: cameras {calibration.angle:.1f}° apart, {calibration.pixels_per_mm:.4g} px/mm"
    )
    for camera in (0, 1):
        if pictures:
            axes[camera].imshow(_stretched(pictures[camera]), cmap="gray")
        _draw_camera(axes[camera], calibration, camera)
    if pictures:
        _draw_overlay(axes[2], calibration, pictures)
    return figure


def _stretched(picture: np.ndarray) -> np.ndarray:
    low, high = np.percentile(picture[::3, ::3], (0.5, 99.7))
    return ((picture.astype(np.float32) - low) / max(high - low, 1e-9)).clip(0, 1)


def _draw_camera(axes: Axes, calibration: StereoCalibration, camera: int) -> None:
    model = calibration.cameras[camera]
    marks, (rows, cols) = np.reshape(model.marks, (-1, 5)), model.image_shape
    gain = float(f"{0.015 * max(rows, cols) / np.fmax(model.residual, 1e-3):.1g}")
    axes.plot(marks[:, 0], marks[:, 1], ".", color=_MARK, markersize=3)
    arrows = (*marks[:, :2].T, *model.residuals.T)
    axes.quiver(*arrows, color=_ARROW, angles="xy", scale_units="xy", scale=1 / gain, width=0.002)
    length = 0.15 * max(rows, cols) * 1e-3 / calibration.pixels_per_mm
    origin = calibration.to_pixel(0, 0, camera=camera)
    for name, end in (("x", (length, 0)), ("y", (0, length))):
        style = {"arrowstyle": "<-", "color": "#e03030", "shrinkB": 0}
        axes.annotate(
            name,
            origin,
            calibration.to_pixel(*end, camera=camera),
            arrowprops=style,
            color="#e03030",
            ha="center",
            va="center",
        )
    axes.set(xlim=(-0.5, cols - 0.5), ylim=(rows - 0.5, -0.5), aspect="equal", xlabel="column", ylabel="row")
    axes.set_title(f"Camera {camera + 1}: {model.residual:.2g} px rms, enlarged {gain:g} times")


def _draw_overlay(axes: Axes, calibration: StereoCalibration, pictures: Sequence[np.ndarray]) -> None:
    left, right, bottom, top = calibration.extent
    x, y = np.linspace(left, right, _SHOWN_PIXELS), np.linspace(bottom, top, _SHOWN_PIXELS)[:, None]
    first, second = (
        ndimage.map_coordinates(_stretched(picture), calibration.to_pixel(x, y, camera=camera)[::-1], order=1)
        for camera, picture in enumerate(pictures)
    )
    extent = (1e3 * left, 1e3 * right, 1e3 * bottom, 1e3 * top)
    axes.imshow(np.dstack([first, second, first]).clip(0, 1), origin="lower", extent=extent)
    axes.set(title="Magenta and green: what lies at z = 0 is white", xlabel="x (mm)", ylabel="y (mm)")
