"""Keeping failed pairs, repeated fields and outliers in time out of a mean.

Fields are compared in blocks of neighbours, so memory stays flat and a flow may change slowly. Rare events are
part of turbulence, so being far from the others is never enough: a field must stand apart from all of them, and a
patch of vectors must also break off from the flow around it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.field import Flag, plane_of
from pivcore.fields.gaps import without_vectors
from pivcore.fields.mean import RunningStatistics, add_remarks
from pivcore.notes import Consequence, Note, add_notes, read_notes

Statistics = TypeVar("Statistics", bound=RunningStatistics)

BLOCK = 16  # fields that are compared; the last block takes up a rest of under half as many
FEWEST_COMPARED = 5
CHANCE = 0.1  # share of the unmasked vectors that unrelated frames may yield
LEAST_MEASURED = 0.25  # a field with a smaller share has failed if others have twice as much
APART = 4  # an outlier is this many times as far from the median as the farthest field or vector that is none
STIRRED = 3  # times the usual distance; a field next to a far one that is this far itself shows a real event
LEAST_FIELD_GAP = 0.1  # of the mean speed: a field that is nearer to the median is no outlier, however quiet the flow
LEAST_VECTOR_GAP = 0.25  # of the high speeds, likewise for a vector
HIGH = 90  # percentile
USUAL = 0.75  # the quantile of the distances from the median that counts as usual
STILL = 0.03  # of the neighbours' speed
JUDGED_NODES = 10_000  # of a field, about, are used to judge it as a whole
SURROUNDINGS = 3  # nodes round a far vector that are looked at to judge it
NAMED = 5  # fields in a warning

_REASONS = {
    "failed-pairs": "next to no vectors were measured there, and those may be chance. Check the laser and the trigger.",
    "repeated-fields": "the same field came just before. Check for files or frames that are stored twice.",
    "repeated-frames": "nothing moves there, unlike just before and after. Check for frames that are stored twice.",
    "outliers-in-time": "the flow there is far from that of all the others. Check for a dropped frame or a stray file.",
}


def measured_share(field: xr.Dataset) -> float:
    """Return the share of a field's unmasked vectors that were measured."""
    if "flag" not in field:
        return float(np.isfinite(field.u.values).mean())
    flags = field.variables["flag"].values
    unmasked = int(np.count_nonzero(flags != Flag.MASKED.value))
    return float(np.count_nonzero(flags == Flag.MEASURED.value) / max(1, unmasked))


def listed(names: Sequence[str]) -> str:
    """Name the first few, and count the rest."""
    return ", ".join(names[:NAMED]) + (f" and {len(names) - NAMED} more" if len(names) > NAMED else "")


def left_out_notes(left_out: Mapping[str, str]) -> list[Note]:
    """Return the warnings for fields that a `Screen` left out, given as name: code."""
    names = defaultdict(list)
    for name, code in left_out.items():
        names[code].append(name)
    return [
        Note(code, f"the mean leaves out {listed(own)}: {_REASONS[code]}", Consequence.DATA_LEFT_OUT)
        for code, own in names.items()
    ]


def notes_on_fields(warned: Mapping[str, Iterable[Sequence[str]]]) -> list[Note]:
    """Return one warning of each code that names its fields, given as name: (code, message) of each warning."""
    messages: dict[str, dict[str, str]] = defaultdict(dict)
    for name, warnings in warned.items():
        for code, message in warnings:
            messages[code][name] = message
    return [Note(code, f"in {listed(list(own))}, {next(iter(own.values()))}") for code, own in messages.items()]


def mixture_notes(means: Mapping[str, Sequence[float]]) -> list[Note]:
    """Warn if the fields, given as name: (mean u, mean v), fall into groups that show different flows.

    The groups that are tried are every second field, and the fields whose names agree up to their last number.
    """
    names, flow = list(means), np.array([complex(*mean) for mean in means.values()])
    stems = [name.rstrip("0123456789") for name in names]
    for labels in (np.array(stems), np.arange(len(names)) % 2):
        _, firsts, group, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
        if len(sizes) < 2 or sizes.min() < 3:
            continue
        centres = (np.bincount(group, flow.real) + 1j * np.bincount(group, flow.imag)) / sizes
        other = np.argmax(abs(centres - centres[0]))
        gap, scatter = abs(centres[other] - centres[0]), abs(flow - centres[group]).max()
        if gap > max(2 * APART * scatter, LEAST_FIELD_GAP * abs(flow).mean()):
            message = (
                f"the mean mixes two flows, that of {names[firsts[0]]} and that of {names[firsts[other]]}. If they "
                "are from different cameras, channels, runs or pulse delays, average each on its own."
            )
            return [Note("mixed-series", message)]
    return []


class _Sample(NamedTuple):
    name: str
    field: xr.Dataset
    u: np.ndarray  # on (y, x)
    v: np.ndarray
    thinned: np.ndarray  # u + iv at evenly spread nodes

    @classmethod
    def of(cls, name: str, field: xr.Dataset) -> "_Sample":
        u, v = plane_of(field, "u"), plane_of(field, "v")
        step = max(1, round(np.sqrt(u.size / JUDGED_NODES)))
        return cls(name, field, u, v, (u[::step, ::step] + 1j * v[::step, ::step]).astype("c8").ravel())

    def equals(self, other: "_Sample") -> bool:
        pairs = (self.thinned, other.thinned), (self.u, other.u), (self.v, other.v)
        return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)


class Screen:
    """Passes on those fields of a series, all on one grid, that belong in its mean.

    Parameters
    ----------
    outliers : bool
        Leave out repeats and outliers in time, and not only the failed pairs.

    Attributes
    ----------
    left_out : dict
        The warning's code for each field that was left out, by its name.
    means : dict
        Mean u and v of each field that was passed on, by its name.
    warned : dict
        The code and message of each warning that those fields carry, by their names.
    vectors : int
        How many single vectors were taken out of those fields.
    """

    def __init__(self, *, outliers: bool = True) -> None:
        self.left_out: dict[str, str] = {}
        self.means: dict[str, tuple[float, float]] = {}
        self.warned: dict[str, list[tuple[str, str]]] = {}
        self.vectors = 0
        self._outliers, self._best_share = outliers, 0.0
        self._last: _Sample | None = None
        self._varies = False

    def __call__(self, fields: Iterable[tuple[str, xr.Dataset]]) -> Iterator[tuple[str, xr.Dataset]]:
        """Take (name, field) in the order of time, and yield the sound ones likewise, up to two blocks behind."""
        waiting: list[_Sample] = []
        for count, (name, field) in enumerate(fields, 1):
            known = name in self.means or name in self.left_out or any(name == other.name for other in waiting)
            waiting.append(_Sample.of(f"{name} (field {count})" if known else name, field))
            if len(waiting) == BLOCK + BLOCK // 2:
                yield from self._judge(waiting[:BLOCK])
                del waiting[:BLOCK]
        if waiting:
            yield from self._judge(waiting)

    def notes(self) -> list[Note]:
        """Return the warnings about the fields so far."""
        own = notes_on_fields(self.warned)
        return left_out_notes(self.left_out) + (mixture_notes(self.means) if self._outliers else []) + own

    def _judge(self, block: list[_Sample]) -> Iterator[tuple[str, xr.Dataset]]:
        block = self._without(block, self._failed(block), "failed-pairs")
        if self._outliers and block:
            block = self._without(block, self._repeated(block), "repeated-fields")
        if self._outliers and len(block) > 2:
            block = self._without(block, _still(_thinned(block)), "repeated-frames")
        spurious: Iterable[np.ndarray | None] = [None] * len(block)
        if self._outliers and len(block) >= FEWEST_COMPARED:
            block = self._without(block, _far_fields(_thinned(block)), "outliers-in-time")
            spurious = _spurious_vectors(block)
        for (name, field, _, _, thinned), wrong in zip(block, spurious):
            mean = complex(_mean(thinned))
            self.means[name] = mean.real, mean.imag
            if notes := read_notes(field):
                self.warned[name] = [(note.code, note.message) for note in notes]
            if wrong is not None and wrong.any():
                self.vectors += int(wrong.sum())
                field = without_vectors(field, wrong, Flag.FAILED)
            yield name, field

    def _without(self, block: list[_Sample], bad: Iterable[bool], code: str) -> list[_Sample]:
        self.left_out |= {sample.name: code for sample, is_bad in zip(block, bad) if is_bad}
        return [sample for sample in block if sample.name not in self.left_out]

    def _failed(self, block: list[_Sample]) -> np.ndarray:
        shares = np.array([measured_share(sample.field) for sample in block])
        self._best_share = max(self._best_share, shares.max())
        # Other programs' files may call a masked vector failed, so their share means something only beside others.
        ours = "backend" in block[0].field.attrs
        return shares < max(CHANCE if ours else 0, min(LEAST_MEASURED, self._best_share / 2))

    def _repeated(self, block: list[_Sample]) -> list[bool]:
        """Find fields that equal the one before. Where all do, the flow is a computed, steady one."""
        repeats = []
        for sample in block:
            repeats.append(self._last is not None and sample.equals(self._last))
            self._varies |= self._last is not None and not repeats[-1]
            self._last = sample
        return [repeat and self._varies for repeat in repeats]


def _thinned(block: list[_Sample]) -> np.ndarray:
    """Return the velocities at evenly spread nodes, as (field, node)."""
    return np.array([sample.thinned for sample in block])


def _mean(values: np.ndarray) -> np.ndarray:
    """Return the mean along the last axis of what is not NaN; 0 if all is."""
    return np.nansum(values, axis=-1) / np.maximum(np.isfinite(values).sum(axis=-1), 1)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return the lower quantile along the first axis of what is not NaN, many times faster than `np.nanquantile`."""
    ordered = np.ascontiguousarray(np.moveaxis(values, 0, -1))
    ordered = np.sort(ordered, axis=-1)
    rank = (share * np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)).astype(int)
    return np.take_along_axis(ordered, rank[..., None], axis=-1)[..., 0]


class _Spread(NamedTuple):
    """Of each node's vectors over a block."""

    samples: np.ndarray
    median: np.ndarray  # u + iv
    usual: np.ndarray  # the upper quartile of the distances from it
    farthest: np.ndarray


def _spread(velocity: np.ndarray) -> _Spread:
    """Describe each node of u + iv, as (field, node)."""
    median = _median(velocity)
    distance = abs(velocity - median)
    return _Spread(np.isfinite(velocity).sum(axis=0), median, _quantile(distance, USUAL), np.fmax.reduce(distance))


def _median(velocity: np.ndarray) -> np.ndarray:
    """Return each node's median u + iv, of velocities as (field, node)."""
    return _quantile(velocity.real, 0.5) + 1j * _quantile(velocity.imag, 0.5)


def _spread_near_swings(block: list[_Sample], gap: float) -> _Spread:
    """Return the spread on (y, x) round the nodes whose vectors may differ by over `gap`, and 0 at the quiet others."""
    u, v = [sample.u for sample in block], [sample.v for sample in block]
    swing = np.hypot(*(reduce(np.fmax, part) - reduce(np.fmin, part) for part in (u, v)))
    nodes = np.flatnonzero(ndimage.maximum_filter(swing > gap, 2 * SURROUNDINGS + 1))
    found = _spread(np.array([one.take(nodes) + 1j * other.take(nodes) for one, other in zip(u, v)], np.complex64))
    planes = [np.zeros(swing.shape, values.dtype) for values in found]
    for plane, values in zip(planes, found):
        plane.put(nodes, values)
    return _Spread(*planes)


def _size(velocity: np.ndarray) -> np.ndarray:
    """Return each field's mean magnitude, in which a few wild vectors count for little."""
    magnitude = abs(velocity)
    return _mean(np.minimum(magnitude, _quantile(magnitude.T, HIGH / 100)[:, None]))


def _still(velocity: np.ndarray) -> np.ndarray:
    """Find fields at rest between two that move alike: a frame was repeated, and compression hides that it is equal."""
    speed = _size(velocity)
    still = speed < STILL * speed.max()
    moving, found = np.flatnonzero(~still), np.zeros_like(still)
    for before, after in pairwise(moving):
        if 1 < after - before <= APART:
            change = _size(velocity[[after]] - velocity[[before]])[0]
            found[before + 1 : after] = change < max(speed[before], speed[after]) * 2 / 3
    # A block's first and last field have only one neighbour, and count if the fault recurs.
    return still if found.sum() > 1 else found


def _far_fields(velocity: np.ndarray) -> np.ndarray:
    """Find up to a quarter of the fields that a wide gap parts from all the others, and that do not fade in or out."""
    median = _median(velocity)
    distance = _size(velocity - median)
    falling = np.sort(distance)[::-1]
    least = LEAST_FIELD_GAP * _mean(abs(median))
    for count in range(len(velocity) // 4, 0, -1):
        if falling[count - 1] > max(APART * falling[count], least):
            far = distance >= falling[count - 1]
            stirred = ndimage.binary_dilation(far) & ~far & (distance > STIRRED * np.median(distance))
            return far & ~ndimage.binary_propagation(stirred, mask=far | stirred)
    return np.zeros(len(velocity), bool)


def _spurious_vectors(block: list[_Sample]) -> Iterator[np.ndarray]:
    """Yield for each field the patches that are far from the median and end abruptly."""
    high_speed = np.nan_to_num(_quantile(abs(_median(_thinned(block))), HIGH / 100))
    least_gap = LEAST_VECTOR_GAP * high_speed
    count, median, usual, farthest = _spread_near_swings(block, least_gap)
    limit = np.maximum(2 * APART * ndimage.maximum_filter(np.nan_to_num(usual), 3), least_gap)
    suspects = np.nonzero((farthest > limit) & (count >= FEWEST_COMPARED - 1))

    def distance(sample: _Sample, nodes: tuple[np.ndarray, ...]) -> np.ndarray:
        return abs(sample.u[nodes] + 1j * sample.v[nodes] - median[nodes])

    for sample in block:
        far = np.zeros(limit.shape, bool)
        far[suspects] = distance(sample, suspects) > limit[suspects]
        if far.any():  # only the rows and columns that `_abrupt` looks at
            near = np.ix_(*(ndimage.binary_dilation(far.any(axis), iterations=SURROUNDINGS) for axis in (1, 0)))
            far[near] = _abrupt(far[near], distance(sample, near))
        yield far


def _abrupt(far: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Keep the patches of `far` that do not fade into their surroundings, as a gust or a vortex does."""
    patches, count = ndimage.label(far, np.ones((3, 3)))
    near = ndimage.maximum_filter(patches, 3)
    # Overlapping windows smear a false vector over its neighbours, so the surroundings start one node further out.
    around = np.where((near == 0) & np.isfinite(distance), ndimage.maximum_filter(near, 3), 0)
    rims = np.where(ndimage.binary_erosion(far, border_value=1), 0, patches)

    def mean_distance(labels: np.ndarray) -> np.ndarray:
        chosen = labels > 0
        total = np.bincount(labels[chosen], distance[chosen], count + 1)
        return total / np.maximum(np.bincount(labels[chosen], minlength=count + 1), 1)

    return (mean_distance(rims) > 2 * APART * mean_distance(around))[patches]


def _named_fields(series: xr.Dataset) -> tuple[list[str], Iterator[tuple[str, xr.Dataset]]]:
    count = series.sizes["time"]
    files = series["file"].values.tolist() if "file" in series.coords else []
    names = files if len(set(files)) == count else [f"field {index}" for index in range(count)]
    series = series.copy()
    series.attrs = {name: value for name, value in series.attrs.items() if not name.startswith("warning")}
    return names, ((name, series.isel(time=index).load()) for index, name in enumerate(names))


def sound_fields(series: xr.Dataset, screen: Screen) -> Iterator[tuple[int, xr.Dataset]]:
    """Yield the fields of a series on (time, y, x) that its mean takes, each with its index. `screen` says why not."""
    names, fields = _named_fields(series)
    indices = {name: index for index, name in enumerate(names)}
    return ((indices[name], field) for name, field in screen(fields))


def series_mean(series: xr.Dataset) -> xr.Dataset:
    """Return the statistics of the sound fields of a series on (time, y, x), which is read a field at a time."""
    mean = screened_statistics(_named_fields(series)[1], Screen(), RunningStatistics()).result()
    add_notes(mean, *read_notes(series))
    return mean


def screened_statistics(fields: Iterable[tuple[str, xr.Dataset]], screen: Screen, statistics: Statistics) -> Statistics:
    """Add the sound ones of (name, field) to `statistics`, which then carry the warnings about them all."""
    for _, field in screen(fields):
        statistics.add(field)
    add_remarks(statistics, screen.notes())
    return statistics
