"""The check picture of a calibration."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

if TYPE_CHECKING:
    from pivcore.velocimetry.calibration import Calibration

_MARK, _ARROW = "#00c8ff", "#ff8c00"
_SHOWN_PIXELS = 1200
_MOST_ARROWS = 400


def calibration_figure(image: np.ndarray, calibration: "Calibration") -> Figure:
    """Show the marks and their residuals on the picture, and the picture as the mapping straightens it."""
    rows, cols = image.shape
    figure = Figure(figsize=(14, float(np.clip(6.4 * rows / cols, 3, 9)) + 1.3), layout="constrained")
    found, straight = figure.subplots(1, 2)
    figure.suptitle(
        f"{calibration.target}, {calibration.model} model: {calibration.pixels_per_mm:.4g} px/mm at the centre, "
        f"turned {calibration.rotation:+.2f}°, residual {calibration.residual:.2g} px rms"
    )
    image = ndimage.uniform_filter(image.astype(np.float32), max(max(rows, cols) // _SHOWN_PIXELS, 1))
    low, high = np.percentile(image[::3, ::3], (0.2, 99.8))
    grey = {"cmap": "gray", "vmin": low, "vmax": high}
    _draw_marks(found, image, calibration, grey)
    _draw_straightened(straight, image, calibration, grey)
    return figure


def _draw_marks(axes: Axes, image: np.ndarray, calibration: "Calibration", grey: dict) -> None:
    marks, residuals = np.array(calibration.marks), calibration.residuals
    axes.imshow(image, **grey)
    axes.plot(marks[:, 0], marks[:, 1], ".", color=_MARK, markersize=4 if len(marks) < 600 else 1.5)
    gain = float(f"{0.015 * max(image.shape) / max(calibration.residual, 1e-3):.1g}")
    shown = np.random.default_rng(0).permutation(len(marks))[:_MOST_ARROWS]
    arrows = (*marks[shown, :2].T, *residuals[shown].T)
    axes.quiver(*arrows, color=_ARROW, angles="xy", scale_units="xy", scale=1 / gain, width=0.002)
    axes.set(title=f"{len(marks)} marks, and their residuals enlarged {gain:g} times", xlabel="column", ylabel="row")


def _draw_straightened(axes: Axes, image: np.ndarray, calibration: "Calibration", grey: dict) -> None:
    places = 1e3 * np.array(calibration.marks)[:, 2:]
    two_points = len(places) == 2
    margin = 0.1 * np.ptp(places, axis=0).max()
    (left, bottom), (right, top) = places.min(axis=0) - margin, places.max(axis=0) + margin
    x, y = np.meshgrid(np.linspace(left, right, _SHOWN_PIXELS), np.linspace(bottom, top, _SHOWN_PIXELS))
    at = np.nan_to_num(calibration.to_pixel(x / 1e3, y / 1e3)[::-1], nan=-1)
    picture = ndimage.map_coordinates(image, at, order=1, cval=np.nan)
    axes.imshow(picture, origin="lower", extent=(left, right, bottom, top), **grey)
    axes.plot(*places.T, "+", color=_MARK, markersize=5 if len(places) < 600 else 1.5, markeredgewidth=0.8)

    length = calibration.pitch_mm * 10 ** max(np.ceil(np.log10(0.02 * (right - left) / calibration.pitch_mm)), 0)
    start = places[np.argmin(np.hypot(*(places - np.percentile(places, 15, axis=0)).T))]
    end = start + np.array([length, 0])
    if two_points:
        (start, end), length = places, calibration.pitch_mm
    axes.plot(*np.transpose([start, end]), color=_ARROW, linewidth=4, solid_capstyle="butt")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.annotate(f"{length:g} mm", start, xytext=(0, 8), textcoords="offset points", bbox=box)
    axes.set(title="Straightened: the crosses are an exact grid", xlabel="x (mm)", ylabel="y (mm)")
