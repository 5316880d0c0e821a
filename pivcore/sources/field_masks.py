"""A user's mask for vector files."""

from pathlib import Path

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.field import y_points_down
from pivcore.fields.gaps import without_vectors
from pivcore.fields.polygons import inside
from pivcore.io.masks import is_picture, read_drawing, read_mask_picture
from pivcore.notes import Note
from pivcore.sources.masks import empty_mask_note

LARGEST_UNITLESS = 5  # sizes of the field; polygons that reach further are in another unit than m


class FieldMask:
    """Polygons in the coordinates of the vector files, or a picture with a pixel for each vector or each camera pixel.

    The mask is laid on a field as it was read, before it is scaled or placed.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._hides = path, False
        self._drawing = None if is_picture(path) else read_drawing(path)
        if len(self._drawing.sets) > 1 if self._drawing else len(io.image_shape(path)) > 2:
            raise ValueError(f"The mask {path} changes from frame to frame. Give one mask for all the vector files.")
        self._known: tuple[tuple, np.ndarray] | None = None  # the last grid, and what is hidden on it

    def apply(self, field: xr.Dataset) -> xr.Dataset:
        """Return `field` without the vectors under the mask."""
        grid = field.x.values.tobytes(), field.y.values.tobytes(), field.x.attrs.get("units"), y_points_down(field)
        known = self._known
        if known is None or known[0] != grid:
            known = self._known = grid, self._under_polygons(field) if self._drawing else self._under_picture(field)
        hidden = known[1]
        if hidden.all():
            raise ValueError(f"The mask {self.path} hides every vector. Check its units, and paint black what is kept.")
        self._hides |= bool(hidden.any())
        return without_vectors(field, hidden)

    def notes(self) -> list[Note]:
        """Return a warning if the mask has hidden nothing so far."""
        return [] if self._hides else [empty_mask_note(self.path)]

    def _under_polygons(self, field: xr.Dataset) -> np.ndarray:
        assert self._drawing
        (polygons,), unit = self._drawing.sets, field.x.attrs.get("units")
        x, y = field.x.values, field.y.values
        reach = np.ptp(np.concatenate(polygons), axis=0).max() / max(np.ptp(x), np.ptp(y))
        if self._drawing.unit not in ("", unit):
            raise ValueError(
                f"The mask {self.path} is in {self._drawing.unit} and the vectors' positions are in {unit}. "
                "Give its corners in the coordinates of the vector files."
            )
        if not self._drawing.unit and unit == "m" and reach > LARGEST_UNITLESS:
            raise ValueError(
                f"The mask {self.path} states no unit, and in m it would be {reach:.0f} times the size of the field. "
                "Head its columns like 'x [mm]' and 'y [mm]'."
            )
        if self._drawing.from_pivlab and not y_points_down(field):
            raise ValueError(self._wrong_way_up())
        return inside(x, y, polygons)

    def _under_picture(self, field: xr.Dataset) -> np.ndarray:
        picture = read_mask_picture(self.path)
        picture = picture if y_points_down(field) else picture[::-1]
        x, y = field.x.values, field.y.values
        if picture.shape == (y.size, x.size):
            return picture
        rows, cols = np.rint(y).astype(int), np.rint(x).astype(int)
        within = min(rows[0], cols[0]) >= 0 and rows[-1] < picture.shape[0] and cols[-1] < picture.shape[1]
        if field.x.attrs.get("units") == "px" and within:
            return picture[np.ix_(rows, cols)]
        raise ValueError(
            f"The mask {self.path} is {picture.shape[1]} x {picture.shape[0]} px, which fits neither the {x.size} x "
            f"{y.size} vectors nor their positions in {field.x.attrs.get('units')}. Give polygons in the coordinates "
            "of the vector files, or a picture with one pixel for each vector."
        )

    def _wrong_way_up(self) -> str:
        return (
            f"The PIVlab mask {self.path} counts rows downward, and the vector files count y upward. "
            "Give a table of corners in the files' coordinates."
        )
