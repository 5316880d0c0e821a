"""Reading a recording's pairs or vector files ahead of their use, and keeping a list of the bad ones."""

import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.errors import describe
from pivcore.io.files import Empty
from pivcore.io.images import read_frames, read_whole
from pivcore.io.zero_fill import without_zero_fill
from pivcore.notes import Note
from pivcore.sources.cameras import choose_camera, find_strangers
from pivcore.sources.field_masks import FieldMask
from pivcore.sources.masks import NO_MASKS, PairMask, PairMasks, assign_masks
from pivcore.sources.pairing import EVERYTHING, WITH_FIRST, Frame, Selection, Source, pair_up, unique
from pivcore.sources.provenance import source_attrs
from pivcore.velocimetry.inputs import is_blank

Item = TypeVar("Item")
Result = TypeVar("Result")

READ_AHEAD = 3
_REFERENCE = re.compile(r"(?<![a-z])(ref|reference|background|bg)(?![a-z])", re.IGNORECASE)


class Pair(NamedTuple):
    name: str
    a: np.ndarray
    b: np.ndarray


def ahead(work: Callable[[Item], Result], items: Iterable[Item], depth: int = READ_AHEAD) -> Iterator[Result]:
    """Map `work` over `items` in order, on threads that stay at most `depth` items ahead of the consumer."""
    pool = ThreadPoolExecutor(depth)
    waiting: deque[Future[Result]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > depth:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Samples(Generic[Item]):
    """Named samples on disk. One that cannot be read is left out, and `skipped` says why."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.skipped: dict[str, str] = {}
        self.dropped: set[str] = set()  # the skipped samples whose files are sound, such as stray triggers
        self.unread: set[str] = set()  # the skipped samples whose files could not be read
        self.warnings: list[Note] = []  # about the files as a whole

    def __len__(self) -> int:
        return len(self.names)

    def load(self, index: int) -> list[Item]:
        """Read one sample, or raise a ValueError or OSError that names its file."""
        raise NotImplementedError

    def made_from(self) -> dict[str, str]:
        """Return the attributes that name the files and masks of the samples that were not skipped."""
        raise NotImplementedError

    def skip(self, name: str, reason: str, *, fault: bool = True) -> None:
        """Leave a sample out from now on. A fault shows in the exit status."""
        self.skipped.setdefault(name, reason)
        if not fault:
            self.dropped.add(name)

    def faults(self) -> dict[str, str]:
        """Return the reason for each faulty sample, in the samples' order."""
        ranks = {name: rank for rank, name in enumerate(self.names)}
        names = sorted(self.skipped.keys() - self.dropped, key=lambda name: (ranks.get(name, len(self)), name))
        return {name: self.skipped[name] for name in names}

    def notes(self) -> dict[str, Any]:
        """Return what a cached result must remember of the samples that it lacks."""
        return {"skipped": self.faults(), "unread": sorted(self.unread)}

    def read(self, indices: Iterable[int] | None = None, *, depth: int = READ_AHEAD) -> Iterator[Item]:
        """Yield all samples, or the chosen ones, in order; threads read `depth` of them ahead."""
        wanted = (at for at in (range(len(self)) if indices is None else indices) if self.names[at] not in self.skipped)
        for items in ahead(self._attempt, wanted, depth) if depth else map(self._attempt, wanted):
            yield from items

    def probe(self) -> bool:
        """Read up to the first sound sample, and tell whether there is one."""
        return next(self.read(depth=0), None) is not None

    def can_read_any(self, names: Collection[str]) -> bool:
        return next(self.read([at for at, name in enumerate(self.names) if name in names], depth=0), None) is not None

    def _attempt(self, index: int) -> list[Item]:
        try:
            return self.load(index)
        except (ValueError, OSError) as error:
            self.skip(self.names[index], describe(error))
            self.unread.add(self.names[index])
            return []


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
        return Pairs(sources, self.shape, self.masks.of(source.name for source in sources), may_rest=self.may_rest)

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
        return [Pair(source.name, a, b)]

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


class Fields(Samples[tuple[str, xr.Dataset]]):
    """Vector files, each with its file of standard deviations if it has one, and the user's mask for all."""

    def __init__(self, files: Sequence[tuple[Path, Path | None]], mask_file: Path | None = None) -> None:
        taken: set[str] = set()
        super().__init__([unique(file.stem, taken) for file, _ in files])
        self.files = tuple(files)
        self._mask = FieldMask(mask_file) if mask_file else None
        if self._mask and (first := next(self._unmasked(), None)) is not None:
            self._mask.apply(first)  # a mask that does not fit is a wrong setting, not a fault of each file
            self.warnings += self._mask.notes()

    def load(self, index: int) -> list[tuple[str, xr.Dataset]]:
        fields = self._read(index)
        return [(self.names[index], self._mask.apply(field) if self._mask else field) for field in fields]

    def made_from(self) -> dict[str, str]:
        files = (Frame(file) for name, (file, _) in zip(self.names, self.files) if name not in self.skipped)
        return source_attrs(files, [Frame(self._mask.path)] if self._mask else [])

    def _read(self, index: int) -> list[xr.Dataset]:
        file, deviation = self.files[index]
        fields = [io.read_field(file, deviation=deviation)] if deviation else io.read_fields(file)
        return [without_zero_fill(field) for field in fields]

    def _unmasked(self) -> Iterator[xr.Dataset]:
        for index in range(len(self)):
            with suppress(ValueError, OSError):  # reported when its turn comes
                yield from self._read(index)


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
