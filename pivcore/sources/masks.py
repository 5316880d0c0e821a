"""A user's mask files: images in which all but black is left out, or tables of polygon corners."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pivcore import io
from pivcore.sources.pairing import Frame, Source


def read_mask(frame: Frame, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask for frames of `shape`; True is left out."""
    if _is_table(frame.path):
        from skimage.draw import polygon2mask

        polygons = io.read_mask_polygons(frame.path)
        mask = np.logical_or.reduce([polygon2mask(shape, polygon[:, ::-1]) for polygon in polygons])
        if not mask.any():
            raise ValueError(f"The polygons of {frame} cover no pixel. Give their corners as x, y in px.")
    else:
        image = io.read_frame(frame.path, frame.page or 0)
        if image.shape != shape:
            raise ValueError(
                f"The mask {frame} is {image.shape[1]} x {image.shape[0]} px, and the frames are "
                f"{shape[1]} x {shape[0]} px. Draw it at the frames' size."
            )
        # JPEG leaves faint ripples in what was painted black.
        mask = image > (image.max() / 2 if frame.path.suffix.lower() in (".jpg", ".jpeg") else 0)
    if mask.all():
        raise ValueError(f"The mask {frame} leaves nothing to measure. Paint black what is to be measured.")
    return mask


def assign_masks(files: Sequence[Path], sources: Sequence[Source]) -> list[tuple[Frame, ...]]:
    """Return each pair's masks, from one mask in all, one for each pair or one for each frame, taken in order."""
    masks = []
    for file in files:
        shape = () if _is_table(file) else io.image_shape(file)
        masks += [Frame(file, page) for page in range(shape[0])] if len(shape) == 3 else [Frame(file)]
    frames = list(dict.fromkeys(frame for source in sources for frame in source.frames))
    if len(masks) <= 1:
        return [tuple(masks)] * len(sources)
    if len(masks) == len(frames):
        by_frame = dict(zip(frames, masks))
        return [tuple(by_frame[frame] for frame in source.frames) for source in sources]
    if len(masks) == len(sources):
        return [(mask,) for mask in masks]
    raise ValueError(
        f"There are {len(masks)} masks, from {files[0]} on, for {len(sources)} pairs of {len(frames)} frames. "
        "Give one mask, one for each pair, or one for each frame."
    )


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in io.FIELD_SUFFIXES
