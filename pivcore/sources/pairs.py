"""Reading a recording's pairs or vector files ahead of their use, and keeping a list of the bad ones."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.errors import describe
from pivcore.sources.masks import read_mask
from pivcore.sources.pairing import Frame, Source, pair_up, unique
from pivcore.velocimetry.inputs import is_blank

Item = TypeVar("Item")
Result = TypeVar("Result")

READ_AHEAD = 3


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

    def __len__(self) -> int:
        return len(self.names)

    def load(self, index: int) -> list[Item]:
        """Read one sample, or raise a ValueError or OSError that names its file."""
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
    """Image pairs whose frames all have one shape."""

    def __init__(self, sources: Sequence[Source], shape: tuple[int, ...], mask_file: Path | None = None) -> None:
        super().__init__([source.name for source in sources])
        self.sources, self.shape, self.mask_file = tuple(sources), shape, mask_file

    @property
    def mask(self) -> np.ndarray | None:
        """The user's mask for all pairs; True is left out."""
        return read_mask(Frame(self.mask_file), self.shape) if self.mask_file else None

    def load(self, index: int) -> list[Pair]:
        source = self.sources[index]
        if source.b is None:
            raise ValueError(f"{source.a} has no partner frame. Restore it, or leave this frame out.")
        a = _read(source.a)
        b = a if source.b.half else _read(source.b)
        return [Pair(source.name, self._checked(source.a, a), self._checked(source.b, b))]

    def _checked(self, frame: Frame, image: np.ndarray) -> np.ndarray:
        if frame.half is not None:
            image = np.array_split(image, 2)[frame.half]
        if image.shape != self.shape:
            raise ValueError(_unequal(frame, image.shape, self.shape))
        if is_blank(image):
            raise ValueError(f"{frame} is blank: every pixel is {image.flat[0]}. Check the laser and the trigger.")
        return image


class Fields(Samples[tuple[str, xr.Dataset]]):
    """Vector files, each with its file of standard deviations if it has one."""

    def __init__(self, files: Sequence[tuple[Path, Path | None]]) -> None:
        taken: set[str] = set()
        super().__init__([unique(file.stem, taken) for file, _ in files])
        self.files = tuple(files)

    def load(self, index: int) -> list[tuple[str, xr.Dataset]]:
        file, deviation = self.files[index]
        fields = [io.read_field(file, deviation=deviation)] if deviation else io.read_fields(file)
        return [(self.names[index], field) for field in fields]


def open_pairs(files: Sequence[Path], pairing: str, option: str, mask_file: Path | None = None) -> Pairs:
    """Pair image files and check their headers; `option` tells a user where the pairing is chosen."""

    def header(file: Path) -> tuple[int, ...] | None:
        try:
            return io.image_shape(file)
        except (ValueError, OSError):
            return None

    shapes = {file: shape for file, shape in zip(files, ahead(header, files, 8)) if shape}
    pages = {file: shape[0] if len(shape) == 3 else 1 for file, shape in shapes.items()}
    sources = pair_up(files, pages, pairing, option)
    rows, cols = Counter(shape[-2:] for shape in shapes.values()).most_common(1)[0][0] if shapes else (0, 0)
    if pairing == "stacked" and rows % 2:
        raise ValueError(f"{files[0]} has {rows} rows, so it is not two stacked frames. Change {option}.")
    pairs = Pairs(sources, (rows // 2 if pairing == "stacked" else rows, cols), mask_file)
    odd = {file for file in files if shapes.get(file, ())[-2:] != (rows, cols)}
    suspects = [at for at, pair in enumerate(sources) if not pair.b or {pair.a.path, pair.b.path} & odd]
    deque(pairs.read(suspects), maxlen=0)
    if mask_file and shapes:
        read_mask(Frame(mask_file), pairs.shape)
    return pairs


def _read(frame: Frame) -> np.ndarray:
    return io.read_image(frame.path) if frame.page is None else io.read_frame(frame.path, frame.page)


def _unequal(frame: Frame, found: tuple[int, ...], wanted: tuple[int, ...]) -> str:
    size, usual = (" x ".join(map(str, shape[::-1])) for shape in (found, wanted))
    return f"{frame} is {size} px, unlike the other frames ({usual} px). Use frames of equal size, from one camera."
