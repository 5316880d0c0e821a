"""What a second camera adds to a recording of image pairs.

The blade is followed in the first camera's images, and the three components are given on its grid and in its pixels.
So the rest of a campaign sees a planar recording that has a w.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from pivcore.calibration.disparity import CHECKED_INSTANTS, sheet_notes
from pivcore.fields.polygons import fill_polygon
from pivcore.notes import Note
from pivcore.sources.calibration import stereo_calibration
from pivcore.sources.pairs import Pairs
from pivcore.sources.stereo_pairs import SecondCamera, StereoPairs
from pivcore.stereo.fields import as_first_camera_sees
from pivcore.stitching import CameraSettings
from pivcore.velocimetry import Engine
from pivcore.velocimetry.background import find_background

SURVEYED = 12  # pairs, for the second camera's background


class StereoStage:
    """Turns each field of the first camera into one of three components. A planar recording's fields pass unchanged."""

    def __init__(self, pairs: Pairs, camera: CameraSettings, engine: Engine) -> None:
        self.notes: list[Note] = []
        self._calibration = stereo_calibration(camera)
        if (self._calibration is None) == isinstance(pairs, StereoPairs):
            raise ValueError("a stereo calibration and the images of two cameras go together. Give both, or neither.")
        if self._calibration is None or not isinstance(pairs, StereoPairs):
            return
        if instants := pairs.instants(CHECKED_INSTANTS):
            self.notes += sheet_notes(self._calibration, instants)
        background = None
        if engine.settings.subtract_minimum:
            sound = [at for at, name in enumerate(pairs.names) if name not in pairs.skipped]
            chosen = np.linspace(0, len(sound) - 1, min(SURVEYED, len(sound))).round().astype(int)
            background = find_background(pairs.second.take(sound[at] for at in chosen))
        self._second = SecondCamera(pairs, engine, background)

    def __call__(
        self, name: str, field: xr.Dataset | ValueError, outlines: Sequence[np.ndarray] | None
    ) -> xr.Dataset | ValueError:
        """Take the first camera's result for a pair, and the blade's outline in each of its frames, (n, 2) in px."""
        if self._calibration is None or isinstance(field, ValueError):
            return field
        try:
            second = self._second.field(name, tuple(self._masks(name, outlines)) if outlines else None)
            return as_first_camera_sees(field, second, self._calibration)
        except ValueError as error:
            return error

    def _masks(self, name: str, outlines: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        assert self._calibration is not None
        users = self._second.mask_of(name)
        for outline, fixed in zip(outlines, users if isinstance(users, tuple) else (users, users)):
            corners = np.column_stack(self._calibration.to_pixel(*self._calibration.to_plane(*outline.T), camera=1))
            corners = corners[np.isfinite(corners).all(axis=1)]
            mask = np.zeros(self._calibration.cameras[1].image_shape, bool) if fixed is None else fixed.copy()
            if len(corners) > 2:
                fill_polygon(mask, corners, True)
            yield mask
