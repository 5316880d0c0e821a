"""Checking and converting what users hand in: images, masks and backgrounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pivcore.fields.polygons import fill_polygon


def as_image(image: ArrayLike, name: str) -> np.ndarray:
    """Return a 2D array of uint8, uint16 or float32, without a copy where it is one already."""
    array = np.asarray(image)
    if np.ma.isMaskedArray(image):
        array = np.where(np.ma.getmaskarray(image), np.nan, array)
    if array.ndim != 2 or array.dtype.kind not in "buif":
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}, which is not a grey image. Pass one 2D array of "
            "numbers: pick one frame of a stack, or load the file with pivcore.read_image."
        )
    for kind in (np.uint8, np.uint16):
        if np.can_cast(array.dtype, kind):
            return array.astype(kind, copy=False)
    return array.astype(np.float32, copy=False)


def is_blank(image: np.ndarray) -> bool:
    """Tell whether all pixels are equal. A sparse look settles it for any real image, without a pass over all."""
    return all(part.min() == part.max() for part in (image[::16, ::16], image))


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]} x {shape[0]} px (shape {shape})"


def as_pair(a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = as_image(a, "the first frame"), as_image(b, "the second frame")
    if first.shape != second.shape:
        raise ValueError(
            f"the frames differ in size: {_size(first.shape)} and {_size(second.shape)}. "
            "Use two frames of one camera, cropped alike."
        )
    return first, second


def _is_polygon(value: Any) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:  # parts of unequal length
        return False
    return array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "uif"


def _polygon_mask(corners: np.ndarray, mask: np.ndarray) -> None:
    if len(corners) < 3 or not np.isfinite(corners).all():
        raise ValueError(f"a mask polygon has {len(corners)} corners or a missing one. Give 3 or more (x, y) in px.")
    fill_polygon(mask, corners)


def _as_mask(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    polygons = [mask] if _is_polygon(mask) else mask
    if mask is None or (isinstance(polygons, list | tuple) and all(map(_is_polygon, polygons))):
        image = np.zeros(shape, bool)
        for corners in polygons or ():
            _polygon_mask(np.asarray(corners, float), image)
        return image
    image = np.asarray(mask)
    if image.shape != shape or image.dtype.kind not in "buif":
        raise ValueError(
            f"the mask has shape {image.shape} but the frames have {shape}. Give an image of the frames' size that is "
            "True where pixels are left out, polygons of (x, y) corners, or one such mask per frame."
        )
    return image.astype(bool, copy=False)


def _one_per_frame(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 3 and len(value) == 2
    return isinstance(value, list | tuple) and len(value) == 2


def as_masks(mask: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return no mask, one for both frames, or one per frame. A list of two polygons is one mask; a tuple is two."""
    if mask is None:
        return []
    if _one_per_frame(mask) and not (isinstance(mask, list) and all(map(_is_polygon, mask))):
        return [_as_mask(part, shape) for part in mask]
    return [_as_mask(mask, shape)]


def as_backgrounds(background: Any) -> list[np.ndarray]:
    """Return no background, one for both frames, or one per frame, as float32."""
    parts = [] if background is None else background if _one_per_frame(background) else [background]
    return [as_image(part, "the background").astype(np.float32, copy=False) for part in parts]


def check_backgrounds(backgrounds: list[np.ndarray], shape: tuple[int, ...]) -> None:
    for background in backgrounds:
        if background.shape != shape:
            raise ValueError(
                f"the background is {_size(background.shape)} but the frames are {_size(shape)}. "
                "Make it from images of the same camera."
            )
