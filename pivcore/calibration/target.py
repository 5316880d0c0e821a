"""From a picture of a target to a calibration."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pivcore.calibration.fit import MODELS, POOR_COVER, cover, fit_mapping, holds_everywhere, transformed
from pivcore.calibration.lattice import FEWEST_MARKS
from pivcore.calibration.mapping import Calibration
from pivcore.calibration.pattern import TARGETS, Pattern, find_pattern, not_found
from pivcore.calibration.smooth import similarity
from pivcore.checks import require_choice, require_positive

_POOR_RESIDUAL = 1.0  # px
_SLIGHT_TILT = 0.1  # degrees; not worth a word
_SHORT_LINE = 100.0  # px between two points, below which a slip of 1 px costs over 1%


def calibrate(
    image: ArrayLike, *, pitch_mm: float, target: str = "auto", model: str = "auto", keep_image_axes: bool = False
) -> Calibration:
    """Find a target in `image` and fit the mapping from pixels to its plane.

    Parameters
    ----------
    image : array, shape (rows, cols)
        A grey picture of the target in the light sheet.
    pitch_mm : float
        The distance between dots along a row, the side of a square, or the distance between lines, in mm.
    target : {"auto", "dots", "staggered", "hexagonal", "chequer", "paper"}
        Dots and lines may be bright or dark. "auto" takes the rows of a dot plate to be those nearest to level.
        A plate with two levels is recognised, and fitted midway between them.
    model : {"auto", "scale", "perspective", "lens", "polynomial"}
        "scale" has a rotation too, and each of the others includes the one before. "auto" takes the simplest that
        fits as well.
    keep_image_axes : bool
        Let x and y follow the picture at its centre, not the target's rows, for a target that was laid askew.

    Returns
    -------
    Calibration
        The mapping between px and m, with its scale in px/mm, its rotation in degrees and its residual in px.

    Warns
    -----
    UserWarning
        If the fit is poor, the marks cover little of the picture, or the target can be read in two ways.

    Examples
    --------
    >>> import numpy as np
    >>> from pivcore.velocimetry import calibrate
    >>> row, col = np.indices((150, 200))
    >>> plate = np.exp(-((col % 25 - 12) ** 2 + (row % 25 - 12) ** 2) / 18)  # dots 25 px apart
    >>> calibration = calibrate(plate, pitch_mm=10, target="dots")
    >>> calibration.model, round(calibration.pixels_per_mm, 2)
    ('scale', 2.5)
    """
    require_choice("target", target, ("auto", *TARGETS))
    require_choice("model", model, ("auto", *MODELS))
    pattern = find_pattern(image, pitch_mm, target)
    fitted = _flat_mapping(pattern, target, model)
    for doubt in pattern.doubts:
        warnings.warn(doubt, stacklevel=2)
    turn = np.exp(1j * np.radians(fitted.rotation)) if keep_image_axes else 1
    result = replace(
        transformed(fitted, complex(1e-3 * pattern.step_mm * turn)),
        target=pattern.words,
        pitch_mm=float(pitch_mm),
        assumed=(*pattern.doubts, *tilt_assumption(0 if keep_image_axes else fitted.rotation)),
    )
    _warn_if_poor(result)
    return result


def _flat_mapping(pattern: Pattern, target: str, model: str) -> Calibration:
    """Fit the mapping to the pattern's places, midway between two levels."""
    rows, cols = pattern.pyramid.levels[0].shape
    fitted = fit_mapping((rows, cols), pattern.midway_pixels, pattern.places, model)
    if len(fitted.marks) < FEWEST_MARKS:
        raise not_found(target)
    return fitted


def tilt_assumption(rotation: float, cure: str = "calibrate again with --keep-image-axes") -> list[str]:
    """Say that the axes follow a target whose rows are turned by `rotation` degrees in the picture, if that matters."""
    if abs(rotation) < _SLIGHT_TILT:
        return []
    return [
        f"x and y follow the target's rows, which are tilted by {rotation:+.1f} degrees in the picture. If the target "
        f"was askew and not the camera, {abs(np.sin(np.radians(rotation))):.1%} of a lift counts as drag: {cure}."
    ]


def calibrate_from_points(
    image_shape: tuple[int, int],
    first: ArrayLike,
    second: ArrayLike,
    *,
    distance_mm: float,
    along_x: bool = False,
    pixel_aspect: float = 1.0,
) -> Calibration:
    """Return the scale that two points a known distance apart give, for a camera that looks square at the sheet.

    Parameters
    ----------
    image_shape : (rows, cols)
        The size of the pictures, in px.
    first, second : (col, row)
        Two points of the light sheet, such as marks on a ruler, in px.
    distance_mm : float
        The distance between them, in mm.
    along_x : bool
        Let x run from the first point to the second. By default x and y follow the picture.
    pixel_aspect : float
        A pixel's width over its height.

    Returns
    -------
    Calibration
        With the "scale" model. Two points always fit it, so its residual says nothing.

    Warns
    -----
    UserWarning
        If the points are under 100 px apart.

    Examples
    --------
    >>> from pivcore.velocimetry.calibration import calibrate_from_points
    >>> round(calibrate_from_points((600, 800), (100, 50), (400, 450), distance_mm=100).pixels_per_mm, 6)
    5.0
    """
    require_positive("mm", distance_mm=distance_mm)
    require_positive("pixel heights", pixel_aspect=pixel_aspect)
    rows, cols = image_shape
    for point in (np.asarray(first, float), np.asarray(second, float)):
        if point.shape != (2,) or not (-0.5 <= point[0] <= cols - 0.5 and -0.5 <= point[1] <= rows - 0.5):
            raise ValueError(
                f"{point.tolist()} is not a point of a picture of {cols} x {rows} px. Give its column, then its row."
            )
    pixels = np.array([first, second], float)
    line = complex(*(pixels[1] - pixels[0]) * [pixel_aspect, -1])
    if abs(line) < 1:
        raise ValueError("the two points are the same. Give two that lie far apart.")
    if abs(line) < _SHORT_LINE:
        warnings.warn(
            f"the points are only {abs(line):.0f} px apart, so a slip of 1 px changes every velocity by "
            f"{1 / abs(line):.1%}. Take points that lie further apart.",
            stacklevel=2,
        )
    result = scale_calibration((rows, cols), 1e-3 * distance_mm / (line if along_x else abs(line)), pixel_aspect)
    result = replace(result, target="two points", pitch_mm=float(distance_mm))
    return replace(result, marks=tuple(zip(*pixels.T, *result.to_plane(*pixels.T))))


def scale_calibration(image_shape: tuple[int, int], pixel: complex, pixel_aspect: float) -> Calibration:
    """Return the mapping of a camera that looks square at the sheet. `pixel` is a pixel's height in m, and its turn."""
    homography = similarity(complex(pixel * np.hypot(*image_shape) / 2), 0j) * [pixel_aspect, 1, 1]
    return Calibration(image_shape=image_shape, homography=tuple(homography.ravel()), model="scale")


def _warn_if_poor(result: Calibration) -> None:
    if result.residual > _POOR_RESIDUAL:
        cure = (
            "that the target is flat and sharp" if result.model in MODELS[2:] else "the target, or try the lens model"
        )
        warnings.warn(
            f"the {result.model} model misses the marks by {result.residual:.2g} px rms. Check {cure}.", stacklevel=3
        )
    share = cover(result.image_shape, np.array(result.marks)[:, :2] @ [1, 1j])
    if not holds_everywhere(result):
        warnings.warn(
            "the view is so steep that the scale changes over tenfold across the picture, and the mapping holds only "
            "near the marks. Measure there, with --roi.",
            stacklevel=3,
        )
    elif share < POOR_COVER and result.model != "scale":
        warnings.warn(
            f"the marks cover only {share:.0%} of the picture, and the {result.model} model is a guess far from them. "
            "Use a larger target if vectors there matter.",
            stacklevel=3,
        )
