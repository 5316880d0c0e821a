"""A user's masks for images: which belongs to which frame, and its pixels."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pivcore import io
from pivcore.fields.polygons import fill_polygon
from pivcore.io.masks import Drawing, is_picture, read_drawing, read_mask_picture
from pivcore.notes import Note
from pivcore.paths import on_disk
from pivcore.sources.numbering import in_order
from pivcore.sources.pairing import Frame, Source

PairMask = np.ndarray | tuple[np.ndarray, np.ndarray] | None


def empty_mask_note(path: Path) -> Note:
    return Note(
        "empty-mask",
        f"the mask {path.name} hides nothing. Paint what is to be left out in white, or check where its polygons lie.",
    )


@dataclass(frozen=True)
class PairMasks:
    """The masks of each pair by its name: one for both frames, or one for each. A mask's page is its place in time."""

    frames: Mapping[str, tuple[Frame, ...]]

    def of(self, names: Iterable[str]) -> "PairMasks":
        return PairMasks({name: self.frames[name] for name in names if name in self.frames})

    def files(self) -> list[Path]:
        return list(dict.fromkeys(frame.path for own in self.frames.values() for frame in own))

    def read(self, name: str, shape: tuple[int, ...]) -> PairMask:
        masks = [read_mask(frame, shape) for frame in self.frames.get(name, ())]
        return (masks[0], masks[1]) if len(masks) == 2 else masks[0] if masks else None

    def check(self, shape: tuple[int, ...]) -> list[Note]:
        """Raise if the masks do not fit frames of `shape`, and warn if none of them hides anything."""
        frames = dict.fromkeys(frame for own in self.frames.values() for frame in own)
        if not frames or any(read_mask(frame, shape).any() for frame in frames):
            return []
        return [empty_mask_note(self.files()[0])]


NO_MASKS = PairMasks({})


def read_mask_file(path: str | os.PathLike[str], shape: tuple[int, ...]) -> np.ndarray:
    """Return the one mask of a file for frames of `shape`, True where left out, and warn if it hides nothing."""
    first, *others = _masks_in(Path(path))
    if others:
        raise ValueError(f"{path} holds {len(others) + 1} masks. Give one, or use piv_batch for a mask that moves.")
    mask = read_mask(first, shape)
    if not mask.any():
        warnings.warn(empty_mask_note(first.path).message, stacklevel=2)
    return mask.copy()


def read_mask(frame: Frame, shape: tuple[int, ...]) -> np.ndarray:
    """Return the mask for frames of `shape`; True is left out. The array is shared, and must not be changed."""
    return _mask(frame, _state(frame.path), shape)


def _state(path: Path) -> tuple[int, ...]:
    state = on_disk(path).stat()
    return state.st_ino, state.st_size, state.st_mtime_ns


@lru_cache(2)
def _drawing(path: Path, _state: tuple[int, ...]) -> Drawing:
    return read_drawing(path)


@lru_cache(2)
def _mask(frame: Frame, state: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    if is_picture(frame.path):
        mask = read_mask_picture(frame.path, frame.page or 0)
        if mask.shape != shape:
            raise ValueError(
                f"The mask {frame} is {mask.shape[1]} x {mask.shape[0]} px, and the frames are "
                f"{shape[1]} x {shape[0]} px. Draw it at the frames' size."
            )
    else:
        drawing, mask = _drawing(frame.path, state), np.zeros(shape, bool)
        if drawing.unit == "m":
            raise ValueError(f"{frame} gives its corners as lengths, but a mask for images is in px. Give them in px.")
        for corners in drawing.sets[frame.page or 0]:
            fill_polygon(mask, corners)
        # A body that moves may leave the picture. Corners in m, or as shares of the picture, enclose a pixel at most.
        if frame.page is None and mask.sum() <= 1:
            raise ValueError(f"The polygons of the mask {frame} cover no pixel. Give their corners as x, y in px.")
    if mask.all():
        raise ValueError(f"The mask {frame} leaves nothing to measure. Paint black what is to be measured.")
    return mask


def _masks_in(file: Path) -> list[Frame]:
    if is_picture(file):
        shape = io.image_shape(file)
        count = shape[0] if len(shape) == 3 else 1
    else:
        count = len(_drawing(file, _state(file)).sets)
    return [Frame(file, page) for page in range(count)] if count > 1 else [Frame(file)]


def assign_masks(files: Sequence[Path], sources: Sequence[Source], whole: Sequence[Source]) -> PairMasks:
    """Give each pair its masks, from one mask in all, one for each pair or one for each frame, taken in order.

    `sources` are the pairs that are used and `whole` all that there are. The masks may be counted by either.
    """
    masks = [mask for file in files for mask in _masks_in(file)]
    if len(masks) <= 1:
        return PairMasks({source.name: tuple(masks) for source in sources if masks})
    from_pivlab = not is_picture(files[0]) and _drawing(files[0], _state(files[0])).from_pivlab
    for counted in (whole, sources):
        frames = _in_time(counted)
        if len(masks) == len(frames):
            by_frame = dict(zip(frames, masks))
            return PairMasks({source.name: tuple(by_frame[frame] for frame in source.frames) for source in sources})
        # PIVlab lists both frames of every pair, also of sliding ones, and appends a pair for the mean.
        for each, spare in ((1, 0), (2, 0), (1, 1), (2, 1)) if from_pivlab else ((1, 0),):
            if len(masks) != each * (len(counted) + spare):
                continue
            by_pair = {source.frames: tuple(masks[each * at : each * (at + 1)]) for at, source in enumerate(counted)}
            if all(source.frames in by_pair for source in sources):
                return PairMasks({source.name: by_pair[source.frames] for source in sources})
    raise ValueError(
        f"There are {len(masks)} masks, from {files[0]} on, for {len(whole)} pairs of {len(_in_time(whole))} frames. "
        "Give one mask, one for each pair, or one for each frame."
    )


def _in_time(sources: Sequence[Source]) -> list[Frame]:
    """Return the pairs' frames in the order in which they were taken. With a lag, that is not the pairs' order."""
    frames = list(dict.fromkeys(frame for source in sources for frame in source.frames))
    if len(frames) == sum(len(source.frames) for source in sources):
        return frames
    ranks = {file: rank for rank, file in enumerate(in_order({frame.path for frame in frames}))}
    return sorted(frames, key=lambda frame: (ranks[frame.path], frame.page or 0))
