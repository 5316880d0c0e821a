"""The [camera] and [stitching] sections."""

from dataclasses import dataclass, field, fields
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pivcore.checks import require_choice, require_positive


class PixelCalibration(Protocol):
    """Between pixels and the light sheet: metres from the image centre, x to the right and y up the picture."""

    @property
    def image_shape(self) -> tuple[int, int]: ...

    def to_plane(self, col: ArrayLike, row: ArrayLike) -> tuple[np.ndarray, np.ndarray]: ...

    def to_pixel(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True, kw_only=True)
class CameraSettings:
    """How pictures lie in the turbine's plane.

    By default columns run along +x and rows along -y. The flips act first, then the rotation.

    Parameters
    ----------
    pixels_per_mm : float, optional
        The image scale. Fields in px need this or a calibration.
    calibration : str, optional
        The name of a file from ``pivcore calibrate``. A campaign loads it; elsewhere use `with_mapping`.
    pulse_delay : float, optional
        The time between the two frames, in s. Fields in px need it.
    seen_from_below : bool
        The camera looks up, so that rows run along +y.
    flip_x, flip_y : bool
        Swap the picture's left and right, or its top and bottom.
    rotation : float
        Degrees from +x to the flipped picture's right, counter-clockwise from above.
    traverse_origin : (x, y)
        The image centre in turbine coordinates (m) when the traverse reads 0, 0. A campaign adds it to its table.
    vector_origin : {"auto", "centre", "file"}
        The point of a calibrated vector file that a view's centre gives: the middle of its grid, or its origin.
        "auto" takes the origin if that lies within two vectors of the middle.
    """

    pixels_per_mm: float | None = field(default=None, metadata={"help": "image scale; or give a calibration"})
    calibration: str | None = field(default=None, metadata={"help": "file written by 'pivcore calibrate'"})
    pulse_delay: float | None = field(default=None, metadata={"help": "pulse delay dt between the two frames, s"})
    seen_from_below: bool = field(default=False, metadata={"help": "camera looks up: columns along +x, rows along +y"})
    flip_x: bool = field(default=False, metadata={"help": "swap the picture's left and right"})
    flip_y: bool = field(default=False, metadata={"help": "swap the picture's top and bottom"})
    rotation: float = field(
        default=0.0, metadata={"help": "degrees from +x to the flipped picture's right, counter-clockwise from above"}
    )
    traverse_origin: tuple[float, float] = field(
        default=(0.0, 0.0), metadata={"help": "turbine coordinates of the image centre when the traverse reads 0, 0; m"}
    )
    vector_origin: Literal["auto", "centre", "file"] = field(
        default="auto",
        metadata={"help": "point of a calibrated vector file that x, y give: its grid's 'centre' or the 'file' origin"},
    )

    def __post_init__(self) -> None:
        require_positive("px/mm", pixels_per_mm=self.pixels_per_mm)
        require_positive("s", pulse_delay=self.pulse_delay)
        require_choice("vector_origin", self.vector_origin, ("auto", "centre", "file"))
        if self.pixels_per_mm is not None and self.calibration:
            raise ValueError(
                f"pixels_per_mm={self.pixels_per_mm} and calibration={self.calibration!r} both set the scale. Keep one."
            )
        if not abs(self.rotation) <= 360:
            raise ValueError(f"rotation={self.rotation} is out of range. Give degrees from -360 to 360.")
        if np.shape(self.traverse_origin) != (2,) or not np.isfinite(self.traverse_origin).all():
            raise ValueError(f"traverse_origin={self.traverse_origin} is not a point. Give [x, y] in m.")
        object.__setattr__(self, "traverse_origin", tuple(map(float, self.traverse_origin)))

    def with_mapping(self, mapping: PixelCalibration) -> "CameraSettings":
        """Return these settings with a loaded calibration, which replaces `pixels_per_mm`.

        Parameters
        ----------
        mapping : Calibration
            From `pivcore.campaign.read_calibration` or `pivcore.velocimetry.calibrate`; it maps px to m.

        Returns
        -------
        CameraSettings
            A copy that uses the calibration.
        """
        values = {item.name: getattr(self, item.name) for item in fields(CameraSettings)}
        values["pixels_per_mm"] = None
        return CalibratedCamera(**values, mapping=mapping)

    def check_for_pixels(self) -> None:
        """Raise ValueError unless displacements in pixels can be turned into velocities.

        Raises
        ------
        ValueError
            If the scale or the pulse delay is missing, or a calibration is named but not loaded.
        """
        self._check_scale()
        if self.pulse_delay is None:
            raise ValueError("pulse_delay is not set, so pixels cannot become m/s. Give it in [camera], in s.")

    def _check_scale(self) -> None:
        if self.pixels_per_mm is not None or isinstance(self, CalibratedCamera):
            return
        if self.calibration:
            raise ValueError(
                f"calibration={self.calibration!r} has not been loaded. "
                "Use camera.with_mapping(pivcore.campaign.read_calibration(path))."
            )
        raise ValueError("the image scale is not set. Give pixels_per_mm or a calibration file in [camera].")


@dataclass(frozen=True, kw_only=True)
class CalibratedCamera(CameraSettings):
    """Camera settings together with the contents of their calibration file."""

    mapping: PixelCalibration


@dataclass(frozen=True, kw_only=True)
class StitchSettings:
    """How the views of a station become one field.

    Parameters
    ----------
    register : bool
        Find each view's shift and turn from the overlaps and the blade.
    traverse_uncertainty : float
        The expected error of a view's x and y, in m.
    turn_uncertainty : float
        The expected error of the camera's rotation, in degrees.
    feather : float
        The width over which a view fades at its edges, in chords.
    fill : {"divergence-free", "linear", "none"}
        How gaps are filled.
    max_gap : float
        The widest gap that is filled, in chords.
    spacing : float, optional
        The spacing of the stitched grid, in m. By default it is the finest view's.
    """

    register: bool = field(default=True, metadata={"help": "find each view's shift and turn from the overlaps"})
    traverse_uncertainty: float = field(default=0.001, metadata={"help": "expected error of a view's x and y, m"})
    turn_uncertainty: float = field(default=0.5, metadata={"help": "expected error of the camera's rotation, degrees"})
    feather: float = field(default=0.25, metadata={"help": "width over which a view fades at its edges, chords"})
    fill: Literal["divergence-free", "linear", "none"] = field(
        default="divergence-free", metadata={"help": "how gaps are filled: 'divergence-free', 'linear' or 'none'"}
    )
    max_gap: float = field(default=1.5, metadata={"help": "widest gap that is filled, chords"})
    spacing: float | None = field(
        default=None, metadata={"help": "of the stitched grid, m; the finest view's if unset"}
    )

    def __post_init__(self) -> None:
        require_positive("m", traverse_uncertainty=self.traverse_uncertainty)
        require_positive("degrees", turn_uncertainty=self.turn_uncertainty)
        require_positive("chords", feather=self.feather)
        require_positive("chords", max_gap=self.max_gap)
        require_positive("m", spacing=self.spacing)
        require_choice("fill", self.fill, ("divergence-free", "linear", "none"))
