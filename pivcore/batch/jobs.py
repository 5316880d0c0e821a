"""The jobs of a batch of pairs: a part of the batch, the ensemble correlation, and the background."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore import io, velocimetry
from pivcore.fields.screening import Screen
from pivcore.jobs.folder import Staged, Staging
from pivcore.jobs.workers import JobContext
from pivcore.notes import read_notes
from pivcore.sources.calibration import stereo_calibration
from pivcore.sources.cropping import Region, read_background
from pivcore.sources.measuring import Measured, Measurement
from pivcore.sources.pairs import Pairs
from pivcore.sources.samples import ahead
from pivcore.stereo import reconstruct
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.background import Background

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

    def measurement(self, pairs: Pairs, context: JobContext) -> Measurement:
        backgrounds, join = [], None
        if self.minimum:
            backgrounds = _read_minimum(self.minimum)
        elif self.background:
            backgrounds = [read_background(self.background, pairs.shape, self.region, pairs.treatment)]
        if (calibration := stereo_calibration(self.stereo)) and self.stereo and self.stereo.pulse_delay:
            join = partial(reconstruct, calibration=calibration, pulse_delay=self.stereo.pulse_delay)
        engine, region = context.engine(self.settings), None if self.stereo else self.region
        return Measurement(pairs=pairs, engine=engine, backgrounds=backgrounds, region=region, join=join)

    def stage_field(
        self, field: xr.Dataset, target: Target, pairs: Pairs, names: Sequence[str], role: str, **details: Any
    ) -> Staged:
        """Write the field of a "pair" or a "mean" of the pairs of these `names`, scaled if there is a scale."""
        details["warnings"] = [(note.code, note.message) for note in read_notes(field)]
        if "time" in field.coords:
            details["time"] = float(field.time)
        field = pairs.remarked(field).assign_attrs({**self.attrs, **pairs.made_from(names)}, role=role)
        field = self.view.place(field) if self.view else field
        return self.staging.write(*target, partial(io.write_field, field), origin=self.origin, role=role, **details)

    def stage_preview(self, field: xr.Dataset, image: np.ndarray, target: Target) -> Staged:
        from pivcore import report

        figure = report.plot_field(field, None if self.stereo else image)
        return self.staging.write(*target, partial(report.save_figure, figure))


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

    def keep(measured: Measured) -> tuple[str, xr.Dataset]:
        name, field = measured.pair.name, measured.field
        if name in fields:
            context.notify(recipe.stage_field(field, fields[name], pairs, [name], "pair"))
        if name in previews:
            context.notify(recipe.stage_preview(field, measured.pair.a, previews[name]))
        context.notify(1)
        return name, field

    kept = ahead(keep, recipe.measurement(pairs, context).fields(), 1)
    if not part:
        deque(kept, maxlen=0)
        return pairs.faults()
    statistics, screen = velocimetry.RunningStatistics(), Screen(outliers=not recipe.keep_outliers)
    deque(ahead(statistics.add, (field for _, field in screen(kept)), 1), maxlen=0)
    writer = partial(io.write_dataset, statistics.result() if len(statistics) else xr.Dataset())
    details: dict[str, Any] = {"left_out": screen.left_out, "means": screen.means, "outlier_vectors": screen.vectors}
    name, key = part
    staged = recipe.staging.write(
        name, key, writer, pairs=len(statistics), warned=screen.warned, **details, **pairs.notes()
    )
    context.notify(staged)
    return pairs.faults()


def ensemble_job(
    recipe: Recipe, pairs: Pairs, target: Target, preview: Target | None, context: JobContext
) -> dict[str, str]:
    """Sum the correlations of all pairs, and return the skips."""
    field = recipe.measurement(pairs, context).ensemble(lambda: context.notify(1))
    used = [pairs.names[at] for at in pairs.sound()]
    context.notify(recipe.stage_field(field, target, pairs, used, "mean", **pairs.notes()))
    if preview:
        context.notify(recipe.stage_preview(field, next(pairs.read(depth=0)).a, preview))
    return pairs.faults()


def stored_minimum(backgrounds: Sequence[Background]) -> xr.Dataset:
    """Return each camera's background as it is stored for the jobs."""
    stored = xr.Dataset()
    for start, background in zip(_CAMERAS, backgrounds):
        dims = "frame", f"{start}row", f"{start}column"
        stored[f"{start}minimum"] = dims, np.stack(background.images), {"units": "1"}
        stored.attrs |= {f"{start}moves": int(background.moves), f"{start}shake": background.shake}
    return stored


def _read_minimum(path: Path) -> list[Background]:
    stored = io.read_dataset(path)
    return [
        Background(tuple(stored[f"{at}minimum"].values), bool(stored.attrs[f"{at}moves"]), stored.attrs[f"{at}shake"])
        for at in _CAMERAS
        if f"{at}minimum" in stored
    ]
