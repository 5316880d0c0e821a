"""From a picture of a target to a calibration."""

import warnings
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pivcore.velocimetry.calibration.fit import MODELS, fit_mapping, transformed
from pivcore.velocimetry.calibration.lattice import FEWEST_MARKS, Lattice
from pivcore.velocimetry.calibration.mapping import Calibration
from pivcore.velocimetry.calibration.marks import Pyramid, find_marks
from pivcore.velocimetry.calibration.ruling import lattice_step_mm

# target: the kind of mark, and the words for it
_TARGETS = {
    "dots": ("dots", "dot plate"),
    "staggered": ("dots", "staggered dot plate"),
    "hexagonal": ("dots", "hexagonal dot plate"),
    "chequer": ("chequer", "chequer board"),
    "paper": ("paper", "ruled paper"),
}
_REGULAR = 0.04  # steps: the greatest residual of a real target under the richest model
_POOR_RESIDUAL = 1.0  # px
_POOR_COVER = 0.4  # share of the picture
_DOUBTFUL_TURN = 15.0  # degrees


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
    model : {"auto", "scale", "perspective", "lens"}
        "scale" has a rotation too, and "lens" has perspective too. "auto" takes the simplest that fits as well.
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
    for name, value, choices in (("target", target, _TARGETS), ("model", model, MODELS)):
        if value != "auto" and value not in choices:
            raise ValueError(f"{name}={value!r} is unknown. Use 'auto' or one of {', '.join(map(repr, choices))}.")
    if not (np.isfinite(pitch_mm) and pitch_mm > 0):
        raise ValueError(f"a pitch of {pitch_mm} is not a length. Give the distance between marks, in mm.")
    pyramid = Pyramid(_prepared(image))
    rows, cols = pyramid.levels[0].shape
    marks = find_marks(pyramid, ("dots", "chequer", "paper") if target == "auto" else (_TARGETS[target][0],))
    missing = ValueError(
        f"no {'dot plate, chequer board or ruled paper' if target == 'auto' else _TARGETS[target][1]} was found. The "
        "picture must show a regular grid of at least 4 x 4 marks, in focus and 6 px or more apart."
    )
    if marks is None or len(marks.lattice) < FEWEST_MARKS:
        raise missing

    lattice, layout = marks.lattice, target
    if target == "auto":
        layout = _dot_layout(lattice) if marks.kind == "dots" else marks.kind
    places = _places(lattice, layout)
    try:
        richest = fit_mapping((rows, cols), lattice.points, places, "auto")
    except ValueError:
        raise missing from None
    if not (richest.residual < _REGULAR * lattice.step and len(richest.marks) >= FEWEST_MARKS):
        raise missing
    fitted = richest if model == "auto" else fit_mapping((rows, cols), lattice.points, places, model)
    if target == "auto" and layout in ("dots", "staggered") and abs(fitted.rotation) > _DOUBTFUL_TURN:
        warnings.warn(
            f"the plate is turned by {fitted.rotation:.0f} degrees and was read as a {_TARGETS[layout][1]}. A plain "
            "and a staggered plate differ only by 45 degrees and a factor 1.41, so name the target to be sure.",
            stacklevel=2,
        )

    step = 1e-3 * (lattice_step_mm(pyramid, marks, pitch_mm) if layout == "paper" else pitch_mm)
    turn = np.exp(1j * np.radians(fitted.rotation)) if keep_image_axes else 1
    result = replace(transformed(fitted, complex(step * turn)), target=_TARGETS[layout][1], pitch_mm=float(pitch_mm))
    _warn_if_poor(result)
    return result


def _prepared(image: ArrayLike) -> np.ndarray:
    """The picture as float32 from 0 to 1."""
    picture = np.array(image, np.float32)
    if picture.ndim != 2 or min(picture.shape) < 24:
        raise ValueError(
            f"an image of shape {picture.shape} cannot be used. Give one grey frame, at least 24 px a side."
        )
    if not np.isfinite(picture).all():
        raise ValueError("the image has pixels that are not finite. Replace them, for example by numpy.nan_to_num.")
    if np.ptp(picture) == 0:
        raise ValueError(f"the image is blank (every pixel is {picture.flat[0]:g}). Give a lit picture of the target.")
    low, high = np.percentile(picture[::2, ::2], (0.1, 99.9))
    if high > low:  # hot pixels and glints would outshine the marks
        np.clip(picture, 2 * low - high, 2 * high - low, out=picture)
    picture -= picture.min()
    picture /= picture.max()
    return picture


def _steps(lattice: Lattice) -> tuple[complex, complex]:
    """The mean steps with y up."""
    return complex(lattice.a.mean().conjugate()), complex(lattice.b.mean().conjugate())


def _dot_layout(lattice: Lattice) -> str:
    a, b = _steps(lattice)
    if min(abs(a + b), abs(a - b)) < 1.12 * min(abs(a), abs(b)) and max(abs(a), abs(b)) < 1.12 * min(abs(a), abs(b)):
        return "hexagonal"
    return "dots" if ((a / abs(a)) ** 4 + (b / abs(b)) ** 4).real > 0 else "staggered"


def _places(lattice: Lattice, layout: str) -> np.ndarray:
    """The marks on the target, in pitches, with x along the rows that are nearest to level and y up."""
    a, b = _steps(lattice)
    second = complex(0, np.sign((b / a).imag))
    if layout == "hexagonal":
        second = np.sign((b / a).real) / 2 + second * np.sqrt(3) / 2
    places = lattice.index.real + lattice.index.imag * second
    if layout == "staggered":
        places = places * (1 + 1j) / 2
    centred = places - places.mean()
    seen = np.angle(np.vdot(centred, lattice.points.conj()))
    symmetry = np.pi / (6 if layout == "hexagonal" else 2)  # rows of a hexagonal plate may be level or upright
    return places * np.exp(1j * symmetry * np.rint(seen / symmetry))


def _warn_if_poor(result: Calibration) -> None:
    if result.residual > _POOR_RESIDUAL:
        cure = "that the target is flat and sharp" if result.model == "lens" else "the target, or try the lens model"
        warnings.warn(
            f"the {result.model} model misses the marks by {result.residual:.2g} px rms. Check {cure}.", stacklevel=3
        )
    cover = scipy.spatial.ConvexHull(np.array(result.marks)[:, :2]).volume / np.prod(result.image_shape)
    if cover < _POOR_COVER and result.model != "scale":
        warnings.warn(
            f"the marks cover only {cover:.0%} of the picture, and the {result.model} model is a guess far from them. "
            "Use a larger target if vectors there matter.",
            stacklevel=3,
        )
