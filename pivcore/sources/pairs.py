"""Image pairs on disk: checking their headers, and reading their frames and masks."""

import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pivcore import io
from pivcore.fields.screening import listed
from pivcore.io.files import Empty
from pivcore.io.images import read_frames, read_whole
from pivcore.sources.cameras import choose_camera, find_strangers
from pivcore.sources.masks import NO_MASKS, PairMask, PairMasks, assign_masks
from pivcore.sources.pairing import EVERYTHING, WITH_FIRST, Frame, Selection, Source, pair_up
from pivcore.sources.provenance import source_attrs
from pivcore.sources.samples import Samples, ahead
from pivcore.velocimetry.inputs import is_blank

_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|background|bg)(?![a-z])", re.IGNORECASE)


class Pair(NamedTuple):
    name: str
    a: np.ndarray
    b: np.ndarray
    mask: PairMask = None
    second: "Pair | None" = None  # the second camera's, of the same instant

    @property
    def cameras(self) -> list["Pair"]:
        return [self, self.second] if self.second else [self]


class Pairs(Samples[Pair]):
    """Image pairs whose frames all have one shape, with the user's masks.

    With `may_rest`, two equal frames are a pair in which nothing moved, and not one frame stored twice.
    """

    def __init__(
        self, sources: Sequence[Source], shape: tuple[int, ...], masks: PairMasks = NO_MASKS, *, may_rest: bool = False
    ) -> None:
        super().__init__([source.name for source in sources])
        self.sources, self.shape, self.masks, self.may_rest = tuple(sources), shape, masks, may_rest
        self.strangers: list[Path] = []  # pictures among the files that are no frames
        self.empty: Empty = np.empty  # makes the arrays for frames; a job may put its back end's here

    def take(self, indices: Iterable[int]) -> "Pairs":
        """Return some of the pairs, none of them skipped yet."""
        sources = [self.sources[at] for at in indices]
        taken = Pairs(sources, self.shape, self.masks.of(source.name for source in sources), may_rest=self.may_rest)
        taken.warnings, taken.assumed = self.warnings, self.assumed
        return taken

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Read the sound pairs' frames, anew each time."""
        return ((pair.a, pair.b) for pair in self.read())

    def made_from(self, names: Collection[str] | None = None) -> dict[str, str]:
        """Return the attributes that name the images and masks of these pairs, or of all that were not skipped."""
        wanted = set(self.names) - self.skipped.keys() if names is None else set(names)
        sources = [source for source in self.sources if source.name in wanted]
        masks = (mask for source in sources for mask in self.masks.frames.get(source.name, ()))
        return source_attrs((frame for source in sources for frame in source.frames), masks)

    def mask_of(self, name: str) -> PairMask:
        """Return the user's mask for a pair: none, one for both frames, or one for each. True is left out."""
        return self.masks.read(name, self.shape)

    def load(self, index: int) -> list[Pair]:
        source = self.sources[index]
        if source.b is None:
            io.image_shape(source.a.path)  # a file that cannot be read may well hold both frames
            raise ValueError(f"{source.a} has no partner frame. Restore it, or leave this frame out.")
        if source.b.half:
            a = b = self._read(source.a)
        elif source.a.path == source.b.path and source.a.page is not None and source.b.page is not None:
            a, b = read_frames(source.a.path, [source.a.page, source.b.page], self.empty)
        else:
            a, b = self._read(source.a), self._read(source.b)
        a, b = self._checked(source.a, a), self._checked(source.b, b)
        if not self.may_rest and are_identical(a, b):
            raise ValueError(f"{source.b} is identical to {source.a}: one frame was stored twice. Remove the repeat.")
        return [Pair(source.name, a, b, self.mask_of(source.name))]

    def _read(self, frame: Frame) -> np.ndarray:
        return read_whole(frame.path, self.empty) if frame.page is None else io.read_frame(frame.path, frame.page)

    def _checked(self, frame: Frame, image: np.ndarray) -> np.ndarray:
        if frame.half is not None:
            image = np.array_split(image, 2)[frame.half]
        if image.shape != self.shape:
            raise ValueError(_unequal(frame, image.shape, self.shape))
        if is_blank(image):
            raise ValueError(f"{frame} is blank: every pixel is {image.flat[0]}. Check the laser and the trigger.")
        return image


def are_identical(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether two frames are equal. A sparse look tells real frames apart, without a pass over all pixels."""
    return np.array_equal(a[::16, ::16], b[::16, ::16]) and np.array_equal(a, b)


def open_pairs(
    files: Sequence[Path],
    pairing: str,
    option: str,
    mask_files: Sequence[Path] = (),
    selection: Selection = EVERYTHING,
    *,
    channel_option: str | None = None,
) -> Pairs:
    """Pair image files and check their headers; the options tell a user where pairing and channel are chosen."""
    shapes = _shapes(files)
    pages = {file: shape[0] if len(shape) == 3 else 1 for file, shape in shapes.items()}
    strangers = find_strangers(files, pages)
    reference = next((file for file in strangers if pairing == WITH_FIRST and _REFERENCE.search(file.stem)), None)
    files = [file for file in files if file not in strangers]
    files, own_pages = choose_camera(files, pages, selection.channel, channel_option)
    pages = {file: pages[file] for file in files if file in pages}

    def paired(chosen: Selection) -> list[Source]:
        return pair_up(files, pages, pairing, option, chosen, own_pages=own_pages, reference=reference)

    sources = paired(selection)
    if not sources:
        total = len(own_pages) * len(files) if own_pages else sum(pages.values()) * (2 if pairing == "stacked" else 1)
        raise ValueError(f"No pair is left of the {total} frames from {files[0]} on. Check --frames and --lag.")
    sizes = Counter(shapes[file][-2:] for file in pages)
    rows, cols = sizes.most_common(1)[0][0] if sizes else (0, 0)
    if pairing == "stacked" and rows % 2:
        raise ValueError(f"{files[0]} has {rows} rows, so it is not two stacked frames. Change {option}.")
    whole = paired(replace(selection, frames=EVERYTHING.frames)) if mask_files else sources
    masks = assign_masks(mask_files, sources, whole)
    shape = rows // 2 if pairing == "stacked" else rows, cols
    pairs = Pairs(sources, shape, masks, may_rest=pairing == WITH_FIRST or len(sources) == 1)
    pairs.strangers = [file for file in strangers if file != reference]
    if pairs.strangers:
        names = listed([file.name for file in pairs.strangers])
        pairs.assumed.append(f"by name, these pictures are not part of the series: {names}")
    odd = {file for file in files if shapes.get(file, ())[-2:] != (rows, cols)}
    suspects = [at for at, pair in enumerate(sources) if not pair.b or {pair.a.path, pair.b.path} & odd]
    deque(pairs.read(suspects), maxlen=0)
    if sizes:
        pairs.warnings += masks.check(shape)
    return pairs


def _shapes(files: Sequence[Path]) -> dict[Path, tuple[int, ...]]:
    """Return the shape of each file whose header can be read."""

    def header(file: Path) -> tuple[int, ...] | None:
        try:
            return io.image_shape(file)
        except (ValueError, OSError):
            return None

    return {file: shape for file, shape in zip(files, ahead(header, files, 8)) if shape}


def _unequal(frame: Frame, found: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    size, usual = (" x ".join(map(str, shape[::-1])) for shape in (found, wanted))
    return f"{frame} is {size} px, unlike the other frames ({usual} px). Use frames of equal size, from one camera."
