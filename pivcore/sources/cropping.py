"""The part of the frames that is measured, and a background image cut to it."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.io.images import open_stack
from pivcore.sources.pairs import Treatment
from pivcore.velocimetry.background import Background
from pivcore.velocimetry.inputs import as_image


class Region(NamedTuple):
    """A rectangle in the frames: its top left pixel, counted from 0, and its size, in px."""

    x: int
    y: int
    width: int
    height: int

    def crop(self, image: Any) -> Any:
        """Cut the region out of an image or a tuple of images. None stays None."""
        if image is None or isinstance(image, tuple):
            return image and tuple(map(self.crop, image))
        return np.ascontiguousarray(self.view(image))

    def view(self, image: np.ndarray) -> np.ndarray:
        """Return the region of an image without copying it."""
        return image[self.y : self.y + self.height, self.x : self.x + self.width]

    def in_whole_frame(self, field: xr.Dataset) -> xr.Dataset:
        """Return the field of the cropped frames with the coordinates of the whole ones."""
        return field.assign_coords(x=field.x.copy(data=field.x + self.x), y=field.y.copy(data=field.y + self.y))


def choose_region(roi: Sequence[int] | None, shape: tuple[int, ...]) -> Region:
    """Return the region ``(x, y, width, height)`` of frames of `shape`, or the whole frame."""
    rows, cols = shape
    if roi is None:
        return Region(0, 0, cols, rows)
    if np.shape(roi) != (4,) or not all(isinstance(part, Integral) for part in roi):
        raise ValueError(f"roi={roi!r} is not a region. Give x, y, width and height in whole px.")
    region = Region(*map(int, roi))
    if not (0 <= region.x < region.x + region.width <= cols and 0 <= region.y < region.y + region.height <= rows):
        raise ValueError(
            f"The region of {region.width} x {region.height} px from ({region.x}, {region.y}) does not lie within the "
            f"frames of {cols} x {rows} px. Give --roi as x, y of its top left pixel, then its width and height."
        )
    return region


def read_background(path: Path, shape: tuple[int, ...], region: Region, treatment: Treatment) -> Background:
    """Read a user's background for frames of `shape`: one image, or two for the first and the second frames."""
    with open_stack(path) as stack:
        stored = stack.shape if stack.count == 1 else (stack.count, *stack.shape)
        colour = treatment.colour if stack.coloured else None
    rows, cols = shape
    if stored not in ((rows, cols), (2, rows, cols), (2 * rows, cols)):
        size = f"{stored[-1]} x {stored[-2]} px" + (f" in {stored[0]} frames" if len(stored) > 2 else "")
        raise ValueError(
            f"The background {path} is {size}, and the frames are {cols} x {rows} px. Give one image of their size, "
            "or a file of two for the first and the second frames."
        )
    frames = treatment.with_bright_particles(io.read_image(path, colour=colour)).reshape(-1, rows, cols)
    images = [as_image(region.crop(image), str(path)) for image in frames]
    return Background((images[0], images[-1]), moves=True)
