"""Following vortices through a series."""

from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from pivcore.analysis.gamma import RADIUS
from pivcore.analysis.grid import checked, rate_units, series_dimension, units_of
from pivcore.analysis.vortices import WEAKEST, Vortex, keep_remarks, vortex_units, vortices_of
from pivcore.checks import require_positive
from pivcore.fields.screening import Screen, sound_fields
from pivcore.notes import Note, add_assumption

REACH = 2.0  # core radii by which a vortex may miss the place where it is expected
FEWEST_SCREENED = 4  # fields; fewer that are alike may as well be a steady flow as repeats
TRIAL_FIELDS, TRIAL_VORTICES = 12, 6  # the first fields with vortices and their strongest, which show the pace
NEARLY_AS_GOOD = 0.8  # of the best score, which the slowest pace must reach to be taken
CARRIED = 0.25  # of the speed at a core's rim: a vortex that drifts faster has a stream to follow
UPSTREAM = 0.25  # core radii, beyond which a step against that stream is no scatter

Track = dict[int, Vortex]  # by the index of the field


def track_vortices(
    series: xr.Dataset,
    *,
    radius: float = RADIUS,
    weakest: float = WEAKEST,
    reach: float = REACH,
    keep_outliers: bool = False,
) -> xr.Dataset:
    """Find the vortices in each field of a series, and join them into tracks.

    A vortex is expected where its last step leads. A new one is expected where the flow carries it. Unless the
    series is in m/s and s, how far that is comes from the vortices themselves. A track ends when no vortex of its
    sign is near that place.

    Parameters
    ----------
    series : xarray.Dataset
        `u` and `v` on ``(time, y, x)`` or ``(phase, y, x)``, in their order in time.
    radius, weakest : float
        As in `find_vortices`.
    reach : float
        How far from the expected place a vortex may be, in core radii.
    keep_outliers : bool
        Whether to take the repeated and outlying fields that a mean leaves out. Tracks pass over those.

    Returns
    -------
    xarray.Dataset on (track, time)
        The variables of `find_vortices`, NaN before a track begins and after it ends.
    """
    require_positive("core radii", reach=reach)
    series = checked(series)
    along = series_dimension(series)
    if along is None:
        raise ValueError("a single field has no tracks. Give a series, or use find_vortices.")
    times = series[along].values.astype(float)
    if not (np.diff(times) > 0).all():
        raise ValueError(f"the series' {along} does not rise from field to field. Sort it with sortby({along!r}).")
    screen, found, notes = Screen(outliers=not keep_outliers and times.size >= FEWEST_SCREENED), {}, []
    every = ((at, series.isel({along: at})) for at in range(times.size))
    for at, field in sound_fields(series, screen) if along == "time" else every:
        found[at], hidden = vortices_of(field, radius, weakest)
        notes += hidden
    in_seconds = units_of(series[along]) == "s" and rate_units(series) == "1/s"
    pace = 1.0 if in_seconds else _pace(found, times, reach)
    tracks: list[Track] = []
    living: list[Track] = []
    for at, vortices in found.items():
        expected = [_expected(track, times, at, pace) for track in living]
        continued = {new: living[old] for old, new, _ in _match(expected, vortices, reach)}
        living = [continued.get(index, {}) for index in range(len(vortices))]
        tracks += [track for track in living if not track]
        for track, vortex in zip(living, vortices):
            track[at] = vortex
    table = np.full((len(Vortex._fields), len(tracks), times.size), np.nan)
    for number, track in enumerate(tracks):
        table[:, number, list(track)] = np.transpose(list(track.values()))
    columns = zip(vortex_units(series).items(), table)
    variables = {name: (("track", along), values, {"units": units}) for (name, units), values in columns}
    result = xr.Dataset(variables, {along: series[along].variable})
    keep_remarks(result, series, [*screen.notes(), *notes, *_upstream_notes(tracks)])
    if units_of(series[along]) == "1":
        add_assumption(result, f"the tracks' {along} only numbers the fields (time_step or times give seconds)")
    if not in_seconds:
        travel = pace * np.median(np.diff(times)) if times.size > 1 else 0
        add_assumption(result, f"from field to field the flow moves by {travel:.3g} times its vectors, as fits best")
    return result


def _pace(found: dict[int, list[Vortex]], times: np.ndarray, reach: float) -> float:
    """Return what a velocity times a step in time is multiplied by to give a distance, where the units do not say.

    Each pair of vortices in successive fields proposes one. A street of equal vortices fits several, and the slowest
    of them is taken. None runs against the stream.
    """
    steps = [(before, after) for before, after in pairwise(found) if found[before] and found[after]][:TRIAL_FIELDS]
    paces = [0.0]
    for before, after in steps:
        for old in found[before][:TRIAL_VORTICES]:
            if _carried(old):
                interval = (times[after] - times[before]) * np.hypot(old.u, old.v)
                paces += [max(_downstream(old, new), 0) / interval for new in found[after][:TRIAL_VORTICES]]

    def score(pace: float) -> float:
        total = 0.0
        for before, after in steps:
            expected = [_expected({before: old}, times, after, pace) for old in found[before][:TRIAL_VORTICES]]
            total += sum((1 - miss / reach) ** 2 for *_, miss in _match(expected, found[after], reach))
        return total

    paces = sorted(set(paces))
    scores = np.array([score(pace) for pace in paces])
    first = int(np.argmax(scores >= NEARLY_AS_GOOD * scores.max()))
    alike = np.cumprod(scores[first:] >= NEARLY_AS_GOOD * scores.max())  # the same peak of the score
    return paces[first + int(np.argmax(scores[first:] * alike))]


def _carried(vortex: Vortex) -> bool:
    return np.hypot(vortex.u, vortex.v) > CARRIED * abs(vortex.seen_circulation) / (2 * np.pi * vortex.core_radius)


def _downstream(old: Vortex, new: Vortex) -> float:
    """Return how far `new` lies from `old` in the direction in which the flow carries that."""
    return ((new.x - old.x) * old.u + (new.y - old.y) * old.v) / np.hypot(old.u, old.v)


def _upstream_notes(tracks: list[Track]) -> list[Note]:
    steps = [(old, new) for track in tracks for old, new in pairwise(track.values())]
    against = sum(_carried(old) and _downstream(old, new) < -UPSTREAM * old.core_radius for old, new in steps)
    message = (
        f"{against} of the {len(steps)} steps of the tracks run against the flow, so they may join different vortices. "
        "Check the order of the fields, the time step and the pulse delay, or record at a higher rate."
    )
    return [Note("tracks_upstream", message)] if against else []


def _expected(track: Track, times: np.ndarray, at: int, pace: float) -> Vortex:
    """The track's last vortex, moved on to the time of field `at`."""
    *earlier, latest = track
    last = track[latest]
    u, v = pace * last.u, pace * last.v
    if earlier:
        before, interval = track[earlier[-1]], times[latest] - times[earlier[-1]]
        u, v = (last.x - before.x) / interval, (last.y - before.y) / interval
    interval = times[at] - times[latest]
    return last._replace(x=last.x + u * interval, y=last.y + v * interval)


def _match(expected: list[Vortex], found: list[Vortex], reach: float) -> list[tuple[int, int, float]]:
    """Pair expected with found vortices so that the sum of their distances, in core radii, is least; list those too."""
    misses = np.full((len(expected), len(found)), reach)
    for row, old in enumerate(expected):
        for col, new in enumerate(found):
            if old.gamma2 * new.gamma2 > 0:
                miss = np.hypot(new.x - old.x, new.y - old.y) / max(old.core_radius, new.core_radius)
                misses[row, col] = min(miss, reach)
    pairs = zip(*linear_sum_assignment(misses))
    return [(row, col, misses[row, col]) for row, col in pairs if misses[row, col] < reach]
