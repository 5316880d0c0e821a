"""Image pairs on disk: checking their headers, and reading their frames and masks."""

import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pivcore import io
from pivcore.fields.screening import listed
from pivcore.io.files import Empty
from pivcore.io.images import open_stack, read_frames, read_whole
from pivcore.io.images.stack import SQUARE_ENOUGH, Timing
from pivcore.notes import Note
from pivcore.sources.cameras import choose_camera, find_strangers, stated_series, with_colour
from pivcore.sources.masks import NO_MASKS, PairMask, PairMasks, assign_masks
from pivcore.sources.pairing import EVERYTHING, WITH_FIRST, Frame, Selection, Source, pair_up
from pivcore.sources.picture_checks import INTERLACED
from pivcore.sources.provenance import source_attrs
from pivcore.sources.samples import Samples, ahead
from pivcore.sources.stamps import Clock, stamped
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


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """How the frames of a series are read and their vectors count, by the user's choice and by the files' headers."""

    colour: str | None = None
    dark_particles: bool = False
    mixed_colours: bool = False  # the frames have colours, and none is chosen
    pixel_aspect: float = 1.0  # a pixel's width over its height
    clock: Clock | None = None

    def with_bright_particles(self, image: np.ndarray) -> np.ndarray:
        """Return the image, or its negative if the particles are dark."""
        if not self.dark_particles:
            return image
        return np.invert(image) if image.dtype.kind == "u" else -image.astype(np.float32)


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
        self.treatment = Treatment()
        self.empty: Empty = np.empty  # makes the arrays for frames; a job may put its back end's here

    def take(self, indices: Iterable[int]) -> "Pairs":
        """Return some of the pairs, none of them skipped yet."""
        sources = [self.sources[at] for at in indices]
        taken = Pairs(sources, self.shape, self.masks.of(source.name for source in sources), may_rest=self.may_rest)
        taken.warnings, taken.assumed, taken.treatment = self.warnings, self.assumed, self.treatment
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
            a, b = read_frames(source.a.path, [source.a.page, source.b.page], self.empty, self.treatment.colour)
        else:
            a, b = self._read(source.a), self._read(source.b)
        a, b = self._checked(source.a, a), self._checked(source.b, b)
        if not self.may_rest and are_identical(a, b):
            raise ValueError(f"{source.b} is identical to {source.a}: one frame was stored twice. Remove the repeat.")
        return [Pair(source.name, a, b, self.mask_of(source.name))]

    def _read(self, frame: Frame) -> np.ndarray:
        if frame.page is None:
            return read_whole(frame.path, self.empty, self.treatment.colour)
        return read_frames(frame.path, [frame.page], None, self.treatment.colour)[0]

    def _checked(self, frame: Frame, image: np.ndarray) -> np.ndarray:
        if frame.half is not None:
            image = np.array_split(image, 2)[frame.half]
        if image.shape != self.shape:
            raise ValueError(_unequal(frame, image.shape, self.shape))
        if is_blank(image):
            raise ValueError(f"{frame} is blank: every pixel is {image.flat[0]}. Check the laser and the trigger.")
        return self.treatment.with_bright_particles(image)


def are_identical(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether two frames are equal. A sparse look tells real frames apart, without a pass over all pixels."""
    return np.array_equal(a[::16, ::16], b[::16, ::16]) and np.array_equal(a, b)


class _Header(NamedTuple):
    frames: int
    shape: tuple[int, int]
    coloured: bool
    pixel_aspect: float
    interlaced: bool
    timing: Timing | None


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
    headers, selection = _headers(files), with_colour(selection, files)
    pages = {file: header.frames for file, header in headers.items()}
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
    sizes = Counter(headers[file].shape for file in pages)
    rows, cols = sizes.most_common(1)[0][0] if sizes else (0, 0)
    if pairing == "stacked" and rows % 2:
        raise ValueError(f"{files[0]} has {rows} rows, so it is not two stacked frames. Change {option}.")
    whole = paired(replace(selection, frames=EVERYTHING.frames)) if mask_files else sources
    masks = assign_masks(mask_files, sources, whole)
    shape = rows // 2 if pairing == "stacked" else rows, cols
    used = {file: headers[file] for file in pages}
    timings = {file: header.timing for file, header in used.items() if header.timing and pairing != WITH_FIRST}
    sources, clock = stamped(sources, timings, sliding=pairing == "sliding")
    pairs = Pairs(sources, shape, masks, may_rest=pairing == WITH_FIRST or len(sources) == 1)
    pairs.strangers = [file for file in strangers if file != reference]
    if pairs.strangers:
        names = listed([file.name for file in pairs.strangers])
        pairs.assumed.append(f"by name, these pictures are not part of the series: {names}")
    if used:
        _heed_headers(pairs, used, selection, clock)
    if not own_pages and not selection.channel and (label := stated_series(files, pages).what):
        pairs.assumed.append(f"the frames that {files[0].name} calls {label} follow each other in time")
    odd = {file for file in files if file not in used or used[file].shape != (rows, cols)}
    suspects = [at for at, pair in enumerate(sources) if not pair.b or {pair.a.path, pair.b.path} & odd]
    deque(pairs.read(suspects), maxlen=0)
    if sizes:
        pairs.warnings += masks.check(shape)
    return pairs


def _headers(files: Sequence[Path]) -> dict[Path, _Header]:
    """Return the header of each file whose header can be read."""

    def header(file: Path) -> _Header | None:
        try:
            with open_stack(file) as own:
                return _Header(own.count, own.shape, own.coloured, own.pixel_aspect, own.interlaced, own.timing)
        except (ValueError, OSError):
            return None

    return {file: found for file, found in zip(files, ahead(header, files, 8)) if found}


def _heed_headers(pairs: Pairs, headers: dict[Path, _Header], selection: Selection, clock: Clock | None) -> None:
    """Set the pairs' treatment by what their files state, and keep the remarks on that."""
    file, first = next(iter(headers.items()))
    if selection.colour and not first.coloured:
        raise ValueError(f"{file} is a grey image, without a {selection.colour} plane. Leave that channel out.")
    if other := next((other for other, own in headers.items() if own.pixel_aspect != first.pixel_aspect), None):
        raise ValueError(f"the pixels of {file} and {other} differ in shape. Measure the two apart.")
    pairs.treatment = Treatment(
        colour=selection.colour,
        dark_particles=selection.dark_particles,
        mixed_colours=first.coloured and not selection.colour,
        pixel_aspect=first.pixel_aspect,
        clock=clock,
    )
    pairs.assumed += clock.assumptions(pairs.sources) if clock else []
    pairs.warnings += [INTERLACED] if any(header.interlaced for header in headers.values()) else []
    if abs(first.pixel_aspect - 1) > SQUARE_ENOUGH:
        message = (
            f"the pixels of {file.name} are not square, but {first.pixel_aspect:.4g} times as wide as high, so x and u "
            "count in other lengths than y and v. Give pixels_per_mm, or calibrate with a frame of the film."
        )
        pairs.warnings.append(Note("oblong-pixels", message))


def _unequal(frame: Frame, found: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    size, usual = (" x ".join(map(str, shape[::-1])) for shape in (found, wanted))
    return f"{frame} is {size} px, unlike the other frames ({usual} px). Use frames of equal size, from one camera."
