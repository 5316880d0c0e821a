"""Checking what a caller hands over: fields at one or more times, outlines and the fluid."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from pivcore.analysis.grid import seconds
from pivcore.checks import require_not_negative, require_positive
from pivcore.field import Flag
from pivcore.fields.gaps import without_vectors
from pivcore.fields.mean import RunningStatistics
from pivcore.fields.variables import STRESSES, THROUGH_STRESSES
from pivcore.loads.planes import as_complex, even_field
from pivcore.loads.stencil import neighbours
from pivcore.notes import Note, add_assumption, note_attrs, read_assumptions, read_notes

NO_BODY = object()  # in place of an outline
MEASURED_SHARE = 0.5  # of the frames of a mean must have a vector


def as_polygons(polygons: Any, name: str) -> list[np.ndarray]:
    """Return one polygon (n, 2), or several, as a list of complex arrays."""
    try:
        listed = np.asarray(polygons) if hasattr(polygons, "ndim") else list(polygons)
        several = [listed] if len(listed) and np.ndim(listed[0]) < 2 else listed
        arrays = [np.asarray(points, float) for points in several]
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not an array of numbers. Give (n, 2) x and y in m.") from None
    for corners in arrays:
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 2:
            raise ValueError(f"{name} has shape {corners.shape}, which is no polygon. Give (n, 2) x and y in m.")
        if not np.isfinite(corners).all() or not np.ptp(corners, axis=0).any():
            raise ValueError(f"{name} has missing points or no size. Give finite x and y in m.")
    return [as_complex(corners) for corners in arrays]


def check_fluid(density: float, kinematic_viscosity: float) -> None:
    require_positive("kg/m3", density=density)
    require_not_negative(kinematic_viscosity=kinematic_viscosity)


def mean_of_frames(frames: xr.Dataset) -> xr.Dataset:
    """Return the mean over `time` of the measured vectors, with their ``count`` and the stresses that it hides."""
    statistics = RunningStatistics()
    for index in range(frames.sizes["time"]):
        frame = frames.isel(time=index, drop=True)
        if "flag" in frame:
            frame = without_vectors(frame, frame["flag"].transpose("y", "x").values != Flag.MEASURED)
        statistics.add(frame.drop_vars(["u_unfiltered", "v_unfiltered", "w_unfiltered"], errors="ignore"))
    mean = statistics.result()
    totals = {name: mean[f"{name}_total"] for name in (*STRESSES, *THROUGH_STRESSES) if name in mean}
    mean = mean[[name for name in ("u", "v", "w", "count") if name in mean]].assign(totals).drop_attrs(deep=False)
    return mean.where(mean["count"] >= MEASURED_SHARE * len(statistics)).assign(count=mean["count"])


class Series:
    """A caller's field and outlines, checked, at one or more times."""

    def __init__(self, field: xr.Dataset, outline: Any) -> None:
        field = even_field(field)
        self.timed = "time" in field.u.dims
        if extra := set(field.u.dims) - {"time", "y", "x"}:
            raise ValueError(f"the field has the dimension {extra.pop()!r}. Select from it, or rename it to 'time'.")
        self.field = field if self.timed else field.drop_vars("time", errors="ignore").expand_dims("time")
        self.times = seconds(self.field, "a rate of change") if self.field.sizes["time"] > 1 else np.zeros(1)
        self.period = float(field.attrs.get("period", 0)) if len(self.times) > 2 else 0.0
        outlines = [np.zeros(0, complex)] if outline is NO_BODY else as_polygons(outline, "the outline")
        if len(outlines) not in (1, len(self.times)):
            raise ValueError(
                f"there are {len(outlines)} outlines for {len(self.times)} times. Give one outline, or one per time."
            )
        self.outlines = outlines if len(outlines) > 1 else outlines * len(self.times)

    @property
    def step(self) -> float:
        """The usual time from one field to the next."""
        return float(np.median(np.diff(np.sort(self.times))))

    def block_length(self, span: int) -> int:
        """Return the odd number of frames to average: up to `span`, while the body moves by less than a vector."""
        ordered = [self.outlines[index] for index in np.argsort(self.times)]
        moves = [
            abs(after - before).max() if after.size == before.size else abs(after.mean() - before.mean())
            for before, after in pairwise(ordered)
        ]
        frames = float(self.field.x[1] - self.field.x[0]) / max(*moves, 1e-30)
        return min(span, int(frames) | 1)

    def around(self, index: int, span: int = 1) -> tuple[xr.Dataset, list[np.ndarray], np.ndarray, int]:
        """Return the fields, outlines and times to difference at one time, and its place among them.

        They are `span` frames apart, and each is the mean of a block of frames if `span` is more than 1.
        """
        order = np.argsort(self.times)
        place, count = int(np.flatnonzero(order == index)[0]), len(order)
        if self.period:
            places = place + span * np.arange(-1, 2)
        else:
            places = np.arange(place % span, count, span)
            places = places[neighbours(self.times[order[places]], place // span)]
        chosen, centre = order[places % count], places.tolist().index(place)
        outlines = [self.outlines[k] for k in chosen]
        half = self.block_length(span) // 2 if span > 1 else 0
        halves = np.full(len(places), half) if self.period else np.minimum(half, np.minimum(places, count - 1 - places))
        blocks = [np.arange(middle - half, middle + half + 1) for middle, half in zip(places, halves)]
        times = np.array([np.mean(self.times[order[block % count]] + block // count * self.period) for block in blocks])
        if not half:
            return self.field.isel(time=chosen), outlines, times, centre
        means = [mean_of_frames(self.field.isel(time=order[block % count])) for block in blocks]
        return xr.concat(means, "time"), outlines, times, centre

    def record(self, result: Any, density: float, viscosity: float, notes: Sequence[Note], *, laminar: bool) -> None:
        """Keep the fluid with a result, and the warnings and assumptions of the field before the result's own."""
        result.attrs.update(density=density, kinematic_viscosity=viscosity)
        result.attrs.update(note_attrs([*read_notes(self.field), *notes]))
        fluid = f"the fluid has a density of {density:g} kg/m3 and a kinematic viscosity of {viscosity:g} m2/s"
        add_assumption(result, *read_assumptions(self.field), fluid)
        if len(self.times) == 1:
            add_assumption(result, "the flow is steady")
        if laminar:
            add_assumption(result, "the flow is laminar, without Reynolds stresses")

    def join(self, results: list[Any]) -> Any:
        if not self.timed:
            return results[0]
        joined = xr.concat(results, "time")
        return joined.assign_coords(time=self.field.time) if "time" in self.field.coords else joined
