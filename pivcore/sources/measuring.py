"""The one loop from image pairs to fields, for a batch and a campaign, with one camera or two."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from pivcore.notes import Note, add_notes
from pivcore.sources.cropping import Region
from pivcore.sources.pairs import Pair, Pairs
from pivcore.sources.picture_checks import (
    DARK_UNDER_MINIMUM,
    INTERLACED,
    fixed_pattern_notes,
    has_dark_particles,
    is_interlaced,
)
from pivcore.sources.stereo_pairs import cameras, copy_skips
from pivcore.stereo.engine import stream_cameras
from pivcore.velocimetry import Engine
from pivcore.velocimetry.background import MOST_FOR_MINIMUM, Background, find_background


class Measured(NamedTuple):
    """What a pair gave."""

    pair: Pair
    field: xr.Dataset
    first: xr.Dataset  # the first camera's own field in px; with one camera it is `field`


@dataclass(frozen=True)
class _Frames:
    """One camera's pairs as an engine takes them, read anew each time that they are gone through."""

    pairs: Pairs
    region: Region | None
    on_pair: Callable[[], object] = lambda: None

    def __iter__(self) -> Iterator[tuple]:
        for pair in self.pairs.read():
            yield _cropped(pair, self.region)
            self.on_pair()


def _cropped(pair: Pair, region: Region | None) -> tuple:
    parts = pair.a, pair.b, pair.mask
    return tuple(map(region.crop, parts)) if region else parts


def for_the_minimum(pairs: Pairs) -> list[int]:
    """Return the sound pairs, spread over the series, whose minimum is its background."""
    sound = pairs.sound()
    return [sound[at] for at in np.linspace(0, len(sound) - 1, min(len(sound), MOST_FOR_MINIMUM), dtype=int)]


def minimum_backgrounds(pairs: Pairs, region: Region | None = None) -> list[Background]:
    """Return each camera's minimum images."""
    return [find_background(_Frames(own, region)) for own in cameras(pairs.take(for_the_minimum(pairs)))]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """How pairs become fields.

    Parameters
    ----------
    pairs : Pairs
        Of one camera or two. A pair that gives no field is skipped there, with the reason.
    engine : Engine
    backgrounds : sequence of Background
        One for each camera, or none. Each is fitted to every frame.
    region : Region, optional
        Of one camera's frames. The fields keep the whole frame's coordinates.
    join : callable, optional
        Makes one field of the two cameras' fields.
    """

    pairs: Pairs
    engine: Engine
    backgrounds: Sequence[Background] = ()
    region: Region | None = None
    join: Callable[[xr.Dataset, xr.Dataset], xr.Dataset] | None = None

    def fields(
        self, frames: Iterable[Pair] | None = None, *, done: Callable[[Pair], object] = lambda _: None
    ) -> Iterator[Measured]:
        """Measure all sound pairs, or `frames` that come from them. `done` is told when the engine lets go of one."""
        under_way = deque[Pair]()
        sources, clock = dict(zip(self.pairs.names, self.pairs.sources)), self.pairs.treatment.clock
        on_pictures: list[Note] | None = None

        def instants() -> Iterator[list[tuple]]:
            for pair in self.pairs.read() if frames is None else frames:
                under_way.append(pair)
                yield [_cropped(own, self.region) for own in pair.cameras]

        for result in stream_cameras(self.engine, instants(), self._backgrounds()):
            pair = under_way.popleft()
            done(pair)
            try:
                if isinstance(result, ValueError):
                    raise result
                on_pictures = self._picture_notes(pair) if on_pictures is None else on_pictures
                field, first = self._joined(result, pair, on_pictures)
            except ValueError as error:
                self.pairs.skip(pair.name, f"{sources[pair.name].a}: {error}")
            else:
                yield Measured(pair, clock.applied(field, sources[pair.name]) if clock else field, first)

    def ensemble(self, on_pair: Callable[[], object]) -> xr.Dataset:
        """Sum the correlations of all pairs. They are read once for each pass, and `on_pair` is told of each."""
        clock, fields = self.pairs.treatment.clock, list[xr.Dataset]()
        for own in cameras(self.pairs):
            for name, source in zip(own.names, self.pairs.sources):
                if clock and clock.factor(source) != 1:
                    own.skip(name, f"{source.a} is followed after an unusual interval, which an ensemble cannot scale.")
        for own, background in zip(cameras(self.pairs), self._backgrounds()):
            frames = _Frames(own, self.region) if fields else _Frames(own, self.region, on_pair)
            fields.append(self.engine.ensemble(frames, background))
            copy_skips(own, self.pairs)
        pair = next(self.pairs.read(depth=0))
        return self._joined(fields, pair, self._picture_notes(pair))[0]

    def _picture_notes(self, pair: Pair) -> list[Note]:
        """The warnings that one pair's pictures give about all."""
        a, b, _ = _cropped(pair, self.region)
        notes = [INTERLACED] if INTERLACED not in self.pairs.warnings and is_interlaced(a) else []
        return notes + [DARK_UNDER_MINIMUM] * (self.engine.settings.subtract_minimum and has_dark_particles(a, b))

    def _backgrounds(self) -> Sequence[Background | None]:
        return self.backgrounds or [None] * len(cameras(self.pairs))

    def _joined(self, fields: Sequence[xr.Dataset], pair: Pair, notes: list[Note]) -> tuple[xr.Dataset, xr.Dataset]:
        """The pair's field with the warnings about its pictures, and the first camera's field."""
        may_rest, coloured = self.pairs.may_rest, self.pairs.treatment.mixed_colours
        for field, own in zip(fields, pair.cameras):
            a, b = (own.a, own.b) if self.region is None else (self.region.view(own.a), self.region.view(own.b))
            add_notes(field, *notes, *fixed_pattern_notes(field, a, b, may_rest=may_rest, coloured=coloured))
        first = self.region.in_whole_frame(fields[0]) if self.region else fields[0]
        return self.join(first, fields[1]) if self.join else first, first
