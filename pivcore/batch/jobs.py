"""The jobs of a batch of pairs: a part of the batch, the ensemble correlation, and the background."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import io, velocimetry
from pivcore.batch.cropping import Region, choose_region, read_background
from pivcore.field import Flag
from pivcore.fields.screening import LEAST_MEASURED, Screen, measured_share
from pivcore.jobs.folder import Staged, Staging
from pivcore.jobs.workers import JobContext
from pivcore.notes import Note, read_notes
from pivcore.sources.calibration import stereo_calibration
from pivcore.sources.masks import PairMask
from pivcore.sources.pairs import Pair, Pairs, Samples, ahead
from pivcore.sources.stereo_pairs import SecondCamera, StereoPairs, cameras, copy_skips
from pivcore.stereo import reconstruct
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.background import Background, find_background

Target = tuple[str, str]  # the name and the key of a result
_CAMERAS = ("", "second_")  # what the names of each camera's stored minimum start with


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What all jobs of a batch have in common."""

    settings: velocimetry.PivSettings
    view: View | None
    region: Region
    staging: Staging
    origin: str  # where the images are
    attrs: Mapping[str, Any]  # for every field
    keep_outliers: bool
    background: Path | None = None  # the user's
    minimum: Path | None = None  # as `stored_minimum` makes it
    stereo: CameraSettings | None = None  # with two cameras, in place of the view

    def read_background(self, shape: tuple[int, ...], camera: int = 0) -> Background | None:
        if not self.minimum:
            return read_background(self.background, shape, self.region) if self.background else None
        stored = io.read_dataset(self.minimum)
        first, second = stored[f"{_CAMERAS[camera]}minimum"].values
        return Background((first, second), moves=bool(stored.attrs[f"{_CAMERAS[camera]}moves"]))

    def joined(self, first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
        """Return the field in m and m/s that two cameras' fields give."""
        calibration = stereo_calibration(self.stereo)
        assert calibration and self.stereo and self.stereo.pulse_delay
        return reconstruct(first, second, calibration, pulse_delay=self.stereo.pulse_delay)

    def stage_field(
        self, field: xr.Dataset, target: Target, pairs: Pairs, names: Sequence[str], **details: Any
    ) -> Staged:
        """Write the region's field in px, made from the pairs of these `names`, scaled if there is a scale."""
        details["warnings"] = [(note.code, note.message) for note in read_notes(field)]
        field = self.region.in_whole_frame(field).assign_attrs({**self.attrs, **pairs.made_from(names)})
        details["measured"] = round(measured_share(field), 3)
        details["mostly_masked"] = (
            self.settings.auto_mask and not self.stereo and _mostly_masked(field, pairs, names[0])
        )
        field = self.view.place(field) if self.view else field
        return self.staging.write(*target, partial(io.write_field, field), origin=self.origin, **details)

    def stage_preview(self, field: xr.Dataset, image: np.ndarray, target: Target) -> Staged:
        from pivcore import report

        figure = report.plot_field(self.region.in_whole_frame(field), None if self.stereo else image)
        return self.staging.write(*target, partial(report.save_figure, figure))


def _mostly_masked(field: xr.Dataset, pairs: Pairs, name: str) -> bool:
    """Tell whether the automatic mask took most of the vectors that the user's mask for a pair leaves."""
    unmasked = field["flag"].values != Flag.MASKED
    if unmasked.mean() >= LEAST_MEASURED:
        return False
    mask = pairs.mask_of(name)
    if mask is None:
        return True
    nodes = np.ix_(field.y.values.astype(int), field.x.values.astype(int))
    by_user = np.any([own[nodes] for own in (mask if isinstance(mask, tuple) else [mask])], axis=0)
    return bool(unmasked.sum() < LEAST_MEASURED * (~by_user).sum())


class Feed(Samples[tuple[Pair, tuple[np.ndarray, np.ndarray, PairMask]]]):
    """Pairs as they are stored, each with what an engine takes of it: its frames and masks, cropped."""

    def __init__(self, pairs: Pairs, region: Region, background: Background | None = None) -> None:
        super().__init__(pairs.names)
        self.pairs, self._region, self._background = pairs, region, background
        self.backgrounds = background.images if background else None

    def load(self, index: int) -> list[tuple[Pair, tuple[np.ndarray, np.ndarray, PairMask]]]:
        (pair,) = self.pairs.load(index)
        a, b, mask = map(self._region.crop, (pair.a, pair.b, self.pairs.mask_of(pair.name)))
        a, b = self._background.matched(a, b) if self._background else (a, b)
        return [(pair, (a, b, mask))]

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, PairMask]]:
        return (prepared for _, prepared in self.read())


def part_job(
    recipe: Recipe,
    pairs: Pairs,
    fields: dict[str, Target],
    previews: dict[str, Target],
    part: Target | None,
    context: JobContext,
) -> dict[str, str]:
    """Correlate pairs, write the fields and previews asked for and the statistics of all, and return the skips.

    Reading, correlating and writing overlap.
    """
    pairs.empty = context.frame_memory()
    feed, under_way = Feed(pairs, recipe.region, recipe.read_background(pairs.shape)), deque[Pair]()
    sources = dict(zip(pairs.names, pairs.sources))

    def queued() -> Iterator[tuple]:
        for pair, prepared in feed.read():
            under_way.append(pair)
            yield prepared

    def results() -> Iterator[tuple[str, xr.Dataset, np.ndarray | None]]:
        engine, second = context.engine(recipe.settings), None
        if isinstance(pairs, StereoPairs):
            second = SecondCamera(pairs, engine, recipe.read_background(pairs.second.shape, 1))
        for result in engine.stream(queued(), feed.backgrounds):
            pair = under_way.popleft()
            if isinstance(result, Exception):
                feed.skip(pair.name, f"{sources[pair.name].a}: {result}")
                continue
            try:
                field = recipe.joined(result, second.field(pair.name)) if second else result
            except ValueError as error:
                feed.skip(pair.name, str(error))
                feed.unread |= pairs.unread
            else:
                yield pair.name, field, pair.a if pair.name in previews else None

    def keep(item: tuple[str, xr.Dataset, Any]) -> tuple[str, xr.Dataset]:
        name, field, image = item
        if name in fields:
            context.notify(recipe.stage_field(field, fields[name], pairs, [name], role="pair"))
        if name in previews:
            context.notify(recipe.stage_preview(field, image, previews[name]))
        context.notify(1)
        return name, field

    kept = ahead(keep, results(), 1)
    if not part:
        deque(kept, maxlen=0)
        return feed.faults()
    statistics, screen = velocimetry.RunningStatistics(), Screen(outliers=not recipe.keep_outliers)
    deque(ahead(statistics.add, (field for _, field in screen(kept)), 1), maxlen=0)
    writer = partial(io.write_dataset, statistics.result() if len(statistics) else xr.Dataset())
    details: dict[str, Any] = {"left_out": screen.left_out, "means": screen.means, "outlier_vectors": screen.vectors}
    name, key = part
    context.notify(recipe.staging.write(name, key, writer, pairs=len(statistics), **details, **feed.notes()))
    return feed.faults()


def ensemble_job(
    recipe: Recipe, pairs: Pairs, target: Target, preview: Target | None, context: JobContext
) -> dict[str, str]:
    """Sum the correlations of all pairs, which are read once for each pass, and return the skips."""
    feed = Feed(pairs, recipe.region, recipe.read_background(pairs.shape))

    def correlated(own: Feed) -> xr.Dataset:
        class Passes:
            def __iter__(self) -> Iterator[tuple]:
                for prepared in own:
                    yield prepared
                    context.notify(int(own is feed))

        return context.engine(recipe.settings).ensemble(Passes(), background=own.backgrounds)

    field = correlated(feed)
    if isinstance(pairs, StereoPairs):
        shape = pairs.second.shape
        second = Feed(pairs.second, choose_region(None, shape), recipe.read_background(shape, 1))
        field = recipe.joined(field, correlated(second))
        copy_skips(second, feed)
    used = [name for name in pairs.names if name not in feed.skipped]
    context.notify(recipe.stage_field(field, target, pairs, used, **feed.notes()))
    if preview:
        context.notify(recipe.stage_preview(field, next(feed.read(depth=0))[0].a, preview))
    return feed.faults()


def stored_minimum(pairs: Pairs, region: Region) -> tuple[xr.Dataset, list[Note]]:
    """Return the pairs' background as it is stored for the jobs, and its warnings."""
    stored, notes = xr.Dataset(), []
    for start, own in zip(_CAMERAS, cameras(pairs)):
        background = find_background(Feed(own, region if own is pairs else choose_region(None, own.shape)))
        stored[f"{start}minimum"] = (
            ("frame", f"{start}row", f"{start}column"),
            np.stack(background.images),
            {"units": "1"},
        )
        stored.attrs[f"{start}moves"] = int(background.moves)
        notes += background.notes()
    return stored, notes
