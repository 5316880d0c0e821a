"""What every image reader hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pivcore.io.files import Empty


@dataclass(frozen=True)
class Stack:
    """The frames of an open file, known from its header. `read` decodes one of them.

    `read_all`, where a format has it, decodes them all, if it can straight into an array that its argument makes.
    """

    format: str
    count: int
    shape: tuple[int, int]
    dtype: np.dtype
    read: Callable[[int], np.ndarray]
    notes: list[str] = field(default_factory=list)
    read_all: Callable[[Empty], np.ndarray] | None = None


def grey(pixels: np.ndarray) -> np.ndarray:
    """The brightness of an image whose last axis is grey or RGB, with or without alpha."""
    first = pixels[..., 0]
    if pixels.shape[-1] < 3 or (np.array_equal(first, pixels[..., 1]) and np.array_equal(first, pixels[..., 2])):
        return np.ascontiguousarray(first)
    luma = first * np.float32(0.299)
    luma += pixels[..., 1] * np.float32(0.587)
    luma += pixels[..., 2] * np.float32(0.114)
    return (luma if pixels.dtype.kind == "f" else np.rint(luma, out=luma)).astype(pixels.dtype, copy=False)


def upright(frame: np.ndarray, orientation: int) -> np.ndarray:
    """Apply a TIFF or Exif orientation, so that the first row is the top and the first column the left."""
    if orientation in (5, 6, 7, 8):
        frame = frame.T
    if orientation in (3, 4, 7, 8):
        frame = frame[::-1]
    if orientation in (2, 3, 6, 7):
        frame = frame[:, ::-1]
    return np.ascontiguousarray(frame)
