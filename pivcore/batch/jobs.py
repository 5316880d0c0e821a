"""The jobs of a batch of pairs: a part of the batch, the ensemble correlation, and the minimum images."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import io, velocimetry
from pivcore.field import Flag
from pivcore.jobs.folder import Staged, Staging
from pivcore.jobs.workers import JobContext
from pivcore.sources.masks import read_mask
from pivcore.sources.pairing import Frame, Source
from pivcore.sources.pairs import Pair, Pairs, Samples, ahead
from pivcore.stitching import View
from pivcore.velocimetry.background import series_minimum

Target = tuple[str, str]  # the name and the key of a result


class MaskedPairs(Samples[tuple[Pair, Any]]):
    """Pairs, each with its mask: none, one for both frames, or one for each."""

    def __init__(self, sources: Sequence[Source], shape: tuple[int, ...], masks: Sequence[tuple[Frame, ...]]) -> None:
        self.pairs, self.masks = Pairs(sources, shape), masks
        super().__init__(self.pairs.names)

    def load(self, index: int) -> list[tuple[Pair, Any]]:
        (pair,) = self.pairs.load(index)
        masks = tuple(_mask(frame, frame.path.stat().st_mtime_ns, self.pairs.shape) for frame in self.masks[index])
        return [(pair, masks if len(masks) == 2 else masks[0] if masks else None)]

    def feed(self, under_way: deque[Pair]) -> Iterator[tuple]:
        """Yield what an engine takes, and queue each pair for whoever gets the engine's results."""
        for pair, mask in self.read():
            under_way.append(pair)
            yield pair.a, pair.b, mask

    def refuse(self, name: str, error: Exception) -> None:
        """Skip a pair that the engine could not use."""
        self.skip(name, f"{self.pairs.sources[self.names.index(name)].a}: {error}")


@lru_cache(2)
def _mask(frame: Frame, _modified: int, shape: tuple[int, ...]) -> np.ndarray:
    return read_mask(frame, shape)


@dataclass(frozen=True)
class Recipe:
    """What all jobs of a batch have in common."""

    settings: velocimetry.PivSettings
    view: View | None
    staging: Staging
    origin: str  # where the images are
    background: Path | None = None

    def backgrounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        return tuple(io.read_dataset(self.background)["minimum"].values) if self.background else None

    def stage_field(self, field: xr.Dataset, target: Target, **details: Any) -> Staged:
        """Write a field in px, scaled if there is a scale."""
        flags = np.bincount(field["flag"].values.ravel(), minlength=len(Flag))
        details["measured"] = round(float(flags[Flag.MEASURED] / max(1, flags.sum() - flags[Flag.MASKED])), 3)
        field = self.view.place(field) if self.view else field
        return self.staging.write(*target, partial(io.write_field, field), origin=self.origin, **details)

    def stage_part(self, statistics: velocimetry.RunningStatistics, target: Target, samples: MaskedPairs) -> Staged:
        writer = partial(io.write_dataset, statistics.result() if len(statistics) else xr.Dataset())
        return self.staging.write(*target, writer, pairs=len(statistics), **samples.notes())

    def stage_preview(self, field: xr.Dataset, image: np.ndarray, target: Target) -> Staged:
        from pivcore import report

        return self.staging.write(*target, partial(report.save_figure, report.plot_field(field, image)))


def part_job(
    recipe: Recipe,
    samples: MaskedPairs,
    fields: dict[str, Target],
    previews: dict[str, Target],
    part: Target | None,
    context: JobContext,
) -> dict[str, str]:
    """Correlate pairs, write the fields and previews asked for and the statistics of all, and return the skips.

    Reading, correlating and writing overlap.
    """
    statistics, under_way = velocimetry.RunningStatistics(), deque[Pair]()

    def results() -> Iterator[tuple[str, xr.Dataset, np.ndarray | None]]:
        for result in context.engine(recipe.settings).stream(samples.feed(under_way), recipe.backgrounds()):
            pair = under_way.popleft()
            if isinstance(result, Exception):
                samples.refuse(pair.name, result)
            else:
                yield pair.name, result, pair.a if pair.name in previews else None

    def keep(item: tuple[str, xr.Dataset, Any]) -> None:
        name, field, image = item
        if part:
            statistics.add(field)
        if name in fields:
            context.notify(recipe.stage_field(field, fields[name], role="pair"))
        if name in previews:
            context.notify(recipe.stage_preview(field, image, previews[name]))
        context.notify(1)

    deque(ahead(keep, results(), 1), maxlen=0)
    if part:
        context.notify(recipe.stage_part(statistics, part, samples))
    return samples.faults()


def average_job(recipe: Recipe, samples: MaskedPairs, part: Target, context: JobContext) -> dict[str, str]:
    """Write the statistics of pairs whose fields need not leave the device, and return the skips."""
    under_way = deque[Pair]()

    def on_pair(error: ValueError | None) -> None:
        name = under_way.popleft().name
        if error:
            samples.refuse(name, error)
        context.notify(1)

    engine = context.engine(recipe.settings)
    statistics = engine.average(samples.feed(under_way), recipe.backgrounds(), on_pair=on_pair)
    context.notify(recipe.stage_part(statistics, part, samples))
    return samples.faults()


def ensemble_job(
    recipe: Recipe, samples: MaskedPairs, target: Target, preview: Target | None, context: JobContext
) -> dict[str, str]:
    """Sum the correlations of all pairs, which are read once for each pass, and return the skips."""

    class Passes:
        def __iter__(self) -> Iterator[tuple]:
            for pair, mask in samples.read():
                yield pair.a, pair.b, mask
                context.notify(1)

    field = context.engine(recipe.settings).ensemble(Passes(), background=recipe.backgrounds())
    context.notify(recipe.stage_field(field, target, **samples.notes()))
    if preview:
        context.notify(recipe.stage_preview(field, next(samples.read(depth=0))[0].a, preview))
    return samples.faults()


def minimum_images(pairs: Iterator[Pair]) -> xr.Dataset:
    """Return the minimum images of the first and the second frames, as they are stored for the jobs."""
    minimum = series_minimum((pair.a, pair.b) for pair in pairs)
    return xr.Dataset({"minimum": (("frame", "row", "column"), np.stack(minimum), {"units": "1"})})
