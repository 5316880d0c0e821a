"""Reading a recording's pairs or vector files ahead of their use, and keeping a list of the bad ones."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import xarray as xr

from pivcore.errors import describe
from pivcore.notes import Note, add_assumption, add_notes

Item = TypeVar("Item")
Result = TypeVar("Result")

READ_AHEAD = 3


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
        self.assumed: list[str] = []  # likewise

    def __len__(self) -> int:
        return len(self.names)

    def load(self, index: int) -> list[Item]:
        """Read one sample, or raise a ValueError or OSError that names its file."""
        raise NotImplementedError

    def made_from(self) -> dict[str, str]:
        """Return the attributes that name the files and masks of the samples that were not skipped."""
        raise NotImplementedError

    def remarked(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result with the warnings and assumptions about the files as a whole, after its own."""
        result = result.copy()
        add_notes(result, *self.warnings)
        add_assumption(result, *self.assumed)
        return result

    def sound(self) -> list[int]:
        """Return the places of the samples that are not skipped."""
        return [at for at, name in enumerate(self.names) if name not in self.skipped]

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
