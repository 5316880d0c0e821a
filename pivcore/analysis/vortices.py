"""Finding vortices, and following them through a series."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from pivcore.analysis.gamma import RADIUS, gamma2
from pivcore.analysis.gradients import Gradient, gradient
from pivcore.analysis.grid import (
    checked,
    circulation_units,
    even_steps,
    rate_units,
    series_dimension,
    units_of,
    velocity,
)
from pivcore.analysis.probes import circulation
from pivcore.checks import require_not_negative, require_positive
from pivcore.geometry import area_and_centroid
from pivcore.notes import add_assumption, note_attrs, read_assumptions, read_notes

CORE_LEVEL = 2 / np.pi  # Gamma2 of a plain shear: rotation outweighs strain above it
LEAST_PEAK = 0.8  # Gamma2 that a core must reach somewhere
MOST_STRAIN = 0.8  # over the rotation, about the centre: streamlines 3 times as long as wide. A shear layer has 1
SMALLER_RADII = (2.3, 1.5)  # vectors: the discs of 20 and of 8 neighbours
WEAKEST = 0.1  # of the strongest vortex's circulation
NOISE_MARGIN = 3.0  # times the typical divergence, by which a core's vorticity must exceed that of a shear
HIDDEN_CENTRE = 0.9  # of a core's peak vorticity; with more at the rim of a gap, the centre may lie in the gap
REACH = 2.0  # core radii by which a vortex may miss the place where it is expected
_MEDIAN_TO_DEVIATION = 1.4826


class _Vortex(NamedTuple):
    x: float
    y: float
    circulation: float
    seen_circulation: float
    core_radius: float
    peak_vorticity: float
    gamma2: float
    u: float
    v: float


def _units(field: xr.Dataset) -> dict[str, str]:
    length, speed, loop = units_of(field.x), units_of(field.u), circulation_units(field)
    return dict(zip(_Vortex._fields, (length, length, loop, loop, length, rate_units(field), "1", speed, speed)))


def _gamma2_up_to_gaps(plane: xr.Dataset, radius: float) -> np.ndarray:
    """Gamma2 on the largest disc that fits, since the vortices that matter most lie close to a blade."""
    gamma = gamma2(plane, radius=radius).values
    for smaller in (each for each in SMALLER_RADII if each < radius):
        gamma = np.where(np.isnan(gamma), gamma2(plane, radius=smaller).values, gamma)
    return gamma


def _find(plane: xr.Dataset, radius: float, weakest: float) -> list[_Vortex]:
    require_not_negative(weakest=weakest)
    cell = np.prod(even_steps(plane))
    gamma, slopes, flow = _gamma2_up_to_gaps(plane, radius), gradient(plane), velocity(plane)
    if np.isnan(gamma).all():
        return []
    # Gamma2 has no scale, and so finds cores in noise. Noise has as much divergence as vorticity, and a plane flow
    # has none.
    noise = _MEDIAN_TO_DEVIATION * np.nanmedian(abs(slopes.du_dx + slopes.dv_dy))
    beside_gap, curl = ndimage.binary_dilation(np.isnan(gamma), np.ones((3, 3), bool)), slopes.curl
    found = []
    for sign in (1, -1):
        labels, _ = ndimage.label(sign * gamma > CORE_LEVEL)
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            box = tuple(slice(part.start - 1, part.stop + 1) for part in box)  # Gamma2 is NaN on the grid's rim
            core, strength, swirl = labels[box] == label, sign * gamma[box], sign * curl[box]
            if strength[core].max() < LEAST_PEAK or swirl[core].mean() <= NOISE_MARGIN * noise:
                continue
            peak, cut = swirl[core].max(), core & beside_gap[box]
            # Weights that end short of a gap leave the centre where it is, however much of the core is hidden.
            level = swirl[cut].max(initial=peak / 2)
            if level > HIDDEN_CENTRE * peak:
                continue
            weights = np.where(core, swirl - level, 0).clip(0)
            mean = Gradient(*(np.average(part[box][core], weights=weights[core]) for part in slopes))
            beyond_shear = abs(mean.curl) - 2 * mean.strain
            if mean.strain > MOST_STRAIN * abs(mean.curl) / 2 or beyond_shear <= NOISE_MARGIN * noise:
                continue
            x, y = plane.x.values[box[1]], plane.y.values[box[0]]
            whole, seen, area = np.nan, sign * swirl[core].sum() * cell, core.sum() * cell
            if not cut.any():
                rim = _rim(x, y, core, strength)
                whole, area = float(circulation(plane, rim)), area_and_centroid(rim)[0]
            found.append(
                _Vortex(
                    x=np.average(x, weights=weights.sum(axis=0)),
                    y=np.average(y, weights=weights.sum(axis=1)),
                    circulation=whole,
                    seen_circulation=seen if np.isnan(whole) else whole,
                    core_radius=np.sqrt(area / np.pi),
                    peak_vorticity=sign * peak,
                    gamma2=sign * strength[core].max(),
                    u=np.average(flow[0][box][core], weights=weights[core]),
                    v=np.average(flow[1][box][core], weights=weights[core]),
                )
            )
    found.sort(key=lambda vortex: -abs(vortex.seen_circulation))
    return [vortex for vortex in found if abs(vortex.seen_circulation) >= weakest * abs(found[0].seen_circulation)]


def _rim(x: np.ndarray, y: np.ndarray, core: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The outer boundary of a core, between the nodes, as (n, 2) of x and y."""
    from skimage.measure import find_contours

    others_lowered = np.where(core, strength, np.fmin(strength, CORE_LEVEL - 1e-9))
    rows, cols = max(find_contours(others_lowered, CORE_LEVEL), key=lambda loop: area_and_centroid(loop)[0]).T
    return np.column_stack([np.interp(cols, np.arange(x.size), x), np.interp(rows, np.arange(y.size), y)])


def find_vortices(field: xr.Dataset, *, radius: float = RADIUS, weakest: float = WEAKEST) -> xr.Dataset:
    """Find the vortices of one field: the cores in which Gamma2 exceeds 2/pi and the vorticity exceeds the noise.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on an evenly spaced ``(y, x)``. A noisy field gains from `smooth`.
    radius : float
        Of the disc of `gamma2`, in vectors. Beside masks and edges the disc shrinks to fit.
    weakest : float
        Vortices with less than this share of the strongest one's circulation are left out.

    Returns
    -------
    xarray.Dataset on (vortex,)
        From the strongest down, in the field's units and positive counter-clockwise in the picture: the centre `x`,
        `y`; the core's `circulation`, which is 72% of the whole in a well-resolved Lamb-Oseen vortex; the
        `core_radius` of a circle of equal area; `peak_vorticity`; the peak of `gamma2`; and the velocity `u`, `v` at
        which the centre moves. If a mask or the grid's edge cuts a core, `circulation` is NaN, and
        `seen_circulation` and `core_radius` are those of the part that is seen.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.05, 0.05, 60)
    >>> z = x - 0.01 + 1j * y[:, None]
    >>> flow = 5 + 0.3j / (2 * np.pi * z.conj()) * (1 - np.exp(-abs(z / 0.01) ** 2))
    >>> found = pivcore.analysis.find_vortices(pivcore.make_field(x, y, flow.real, flow.imag))
    >>> found.sizes["vortex"], round(found.x.item(), 3), round(found.circulation.item(), 1)
    (1, 0.01, 0.2)
    """
    field = checked(field)
    if along := series_dimension(field):
        raise ValueError(f"the field is a series along {along!r}. Choose one field of it, or use track_vortices.")
    table = np.reshape(_find(field, radius, weakest), (-1, len(_Vortex._fields)))
    columns = zip(_units(field).items(), table.T)
    return xr.Dataset({name: ("vortex", values, {"units": units}) for (name, units), values in columns})


def track_vortices(
    series: xr.Dataset, *, radius: float = RADIUS, weakest: float = WEAKEST, reach: float = REACH
) -> xr.Dataset:
    """Find the vortices in each field of a series, and join them into tracks.

    A vortex is expected where its last step leads. A new one is expected where the flow carries it, if the series
    is in m/s and s, and else where it was. A track ends when no vortex of its sign is near that place.

    Parameters
    ----------
    series : xarray.Dataset
        `u` and `v` on ``(time, y, x)`` or ``(phase, y, x)``, in their order in time.
    radius, weakest : float
        As in `find_vortices`.
    reach : float
        How far from the expected place a vortex may be, in core radii.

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
    carried = units_of(series[along]) == "s" and rate_units(series) == "1/s"
    tracks: list[dict[int, _Vortex]] = []
    living: list[dict[int, _Vortex]] = []
    for at in range(times.size):
        found = _find(series.isel({along: at}), radius, weakest)
        expected = [_expected(track, times, at, carried) for track in living]
        continued = {new: living[old] for old, new in _match(expected, found, reach)}
        living = [continued.get(index, {}) for index in range(len(found))]
        tracks += [track for track in living if not track]
        for track, vortex in zip(living, found):
            track[at] = vortex
    table = np.full((len(_Vortex._fields), len(tracks), times.size), np.nan)
    for number, track in enumerate(tracks):
        table[:, number, list(track)] = np.transpose(list(track.values()))
    columns = zip(_units(series).items(), table)
    variables = {name: (("track", along), values, {"units": units}) for (name, units), values in columns}
    result = xr.Dataset(variables, {along: series[along].variable}, note_attrs(read_notes(series)))
    add_assumption(result, *read_assumptions(series))
    if units_of(series[along]) == "1":
        add_assumption(result, f"The tracks' {along} only numbers the fields. For seconds give time_step or times.")
    return result


def _expected(track: dict[int, _Vortex], times: np.ndarray, at: int, carried: bool) -> _Vortex:
    """The track's last vortex, moved on to the time of field `at`."""
    last = track[at - 1]
    u, v = (last.u, last.v) if carried else (0.0, 0.0)
    if before := track.get(at - 2):
        interval = times[at - 1] - times[at - 2]
        u, v = (last.x - before.x) / interval, (last.y - before.y) / interval
    interval = times[at] - times[at - 1]
    return last._replace(x=last.x + u * interval, y=last.y + v * interval)


def _match(expected: list[_Vortex], found: list[_Vortex], reach: float) -> list[tuple[int, int]]:
    """Pair expected with found vortices so that the sum of their distances, in core radii, is least."""
    misses = np.full((len(expected), len(found)), reach)
    for row, old in enumerate(expected):
        for col, new in enumerate(found):
            if old.gamma2 * new.gamma2 > 0:
                miss = np.hypot(new.x - old.x, new.y - old.y) / max(old.core_radius, new.core_radius)
                misses[row, col] = min(miss, reach)
    return [(row, col) for row, col in zip(*linear_sum_assignment(misses)) if misses[row, col] < reach]
