"""Values at points, along lines, over areas, and round loops."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.analysis.grid import (
    ascending,
    circulation_units,
    handedness,
    plane_by_plane,
    series_dimension,
    stack,
    units_of,
    velocity,
)
from pivcore.analysis.quantities import quantity
from pivcore.fields import polygons
from pivcore.fields.sampling import cells, interpolate

SAMPLES_PER_STEP = 4  # along a loop
STATISTICS = ("mean", "std", "min", "max")


def _as_points(points: ArrayLike, what: str, least: int) -> np.ndarray:
    array = np.atleast_2d(np.asarray(points, float))
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < least or not np.isfinite(array).all():
        raise ValueError(f"{what} of shape {array.shape} cannot be used. Give {least} or more finite points (x, y).")
    return array


def _finest_step(field: xr.Dataset) -> float:
    return float(min(np.diff(field[name].values).min() for name in "xy"))


def outside_error(field: xr.Dataset, what: str) -> ValueError:
    """Return the error for a place that was probably given in other units than the field's."""
    x, y = field.x.values, field.y.values
    return ValueError(
        f"{what} of the field, which spans x {x[0]:.4g} to {x[-1]:.4g} and y {y[0]:.4g} to {y[-1]:.4g} "
        f"{units_of(field.x)}. Check the coordinates and their unit."
    )


def _probed(field: xr.Dataset, names: Sequence[str] | str, probe: Callable[[xr.DataArray], xr.DataArray]) -> xr.Dataset:
    """Apply `probe` to the plane of each named quantity, in one field of a series after the other."""
    names = [names] if isinstance(names, str) else list(names)
    if along := series_dimension(field):
        return stack([_probed(field.isel({along: at}), names, probe) for at in range(field.sizes[along])], field)
    maps = {name: quantity(field, name) for name in names}
    return xr.Dataset({name: probe(values).assign_attrs(units=units_of(values)) for name, values in maps.items()})


def probe_points(field: xr.Dataset, points: ArrayLike, quantities: Sequence[str] = ("u", "v")) -> xr.Dataset:
    """Interpolate quantities bilinearly at points.

    Parameters
    ----------
    field : xarray.Dataset
        A field on ``(y, x)``, or a series of them.
    points : array, shape (n, 2) or (2,)
        x and y, in the field's unit of length.
    quantities : sequence of str
        Names that `quantity` takes. A ``flag`` is that of the nearest vector.

    Returns
    -------
    xarray.Dataset
        Each quantity on ``point``, after the dimension of a series, with the coordinates `x` and `y`. A value is NaN
        outside the grid, and in a cell that has a missing corner.
    """
    field, places = ascending(field), _as_points(points, "points", 1)
    x, y = field.x.values, field.y.values
    inside = np.isfinite(cells(x, places[:, 0])[1] + cells(y, places[:, 1])[1])
    if not inside.any():
        raise outside_error(field, "no point lies on the grid")

    def probe(values: xr.DataArray) -> xr.DataArray:
        if values.name == "flag":
            nearest = {name: xr.DataArray(along, dims="point") for name, along in zip("xy", places.T)}
            return xr.DataArray(np.where(inside, values.sel(nearest, method="nearest"), np.nan), dims="point")
        return xr.DataArray(interpolate(x, y, values.values, *places.T), dims="point")

    coords = {name: ("point", along, {"units": units_of(field[name])}) for name, along in zip("xy", places.T)}
    return _probed(field, quantities, probe).assign_coords(coords)


def probe_line(
    field: xr.Dataset,
    start: ArrayLike,
    end: ArrayLike,
    quantities: Sequence[str] = ("u", "v"),
    *,
    count: int | None = None,
) -> xr.Dataset:
    """Return the profile of quantities along a straight line.

    Parameters
    ----------
    field : xarray.Dataset
        A field on ``(y, x)``, or a series of them.
    start, end : (x, y)
        The line's ends, in the field's unit of length.
    quantities : sequence of str
        Names that `quantity` takes.
    count : int, optional
        The number of points. By default they are as far apart as the vectors.

    Returns
    -------
    xarray.Dataset
        As from `probe_points`, but on the ``distance`` from `start`.
    """
    field = ascending(field)
    first, last = _as_points(np.array([start, end]), "a line", 2)
    length, step = float(np.hypot(*(last - first))), _finest_step(field)
    if length < step / 2:
        raise outside_error(field, "the line is shorter than the distance between the vectors")
    if count is not None and count < 2:
        raise ValueError(f"count={count} makes no line. Give 2 or more points.")
    if length > 10 * np.hypot(np.ptp(field.x.values), np.ptp(field.y.values)):
        raise outside_error(field, "the line is over ten times the size")
    shares = np.linspace(0, 1, count or max(round(length / step), 1) + 1)
    profile = probe_points(field, first + np.outer(shares, last - first), quantities).rename(point="distance")
    return profile.assign_coords(distance=("distance", length * shares, {"units": units_of(field.x)}))


def probe_area(field: xr.Dataset, polygon: ArrayLike, quantities: Sequence[str] = ("u", "v")) -> xr.Dataset:
    """Return the statistics of quantities over the nodes within a polygon.

    Parameters
    ----------
    field : xarray.Dataset
        A field on ``(y, x)``, or a series of them.
    polygon : array, shape (n, 2)
        x and y of the corners, in the field's unit of length.
    quantities : sequence of str
        Names that `quantity` takes.

    Returns
    -------
    xarray.Dataset
        Each quantity on ``statistic``, after the dimension of a series. The statistics are "mean", "std", "min" and
        "max" of the nodes that have a value, each weighted by its cell's area, and "coverage", the share of the
        polygon's nodes that do.
    """
    field, corners = ascending(field), _as_points(polygon, "a polygon", 3)
    inside = polygons.inside(field.x.values, field.y.values, [corners])
    if not inside.any():
        raise outside_error(field, "the polygon holds no node")
    cell_areas = np.outer(np.gradient(field.y.values), np.gradient(field.x.values))

    def probe(values: xr.DataArray) -> xr.DataArray:
        known = inside & np.isfinite(values.values)
        found, areas = values.values[known].astype(float), cell_areas[known]
        statistics = [np.nan] * len(STATISTICS)
        if found.size:
            mean = np.average(found, weights=areas)
            statistics = [mean, np.sqrt(np.average((found - mean) ** 2, weights=areas)), found.min(), found.max()]
        return xr.DataArray([*statistics, known.sum() / inside.sum()], {"statistic": [*STATISTICS, "coverage"]})

    return _probed(field, quantities, probe)


@plane_by_plane
def circulation(field: xr.Dataset, loop: ArrayLike) -> xr.DataArray:
    """Integrate the velocity round a closed loop. What the loop encloses may be masked.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on ``(y, x)``, or a series of such fields.
    loop : array, shape (n, 2)
        x and y of the corners, in the field's unit of length and in either order.

    Returns
    -------
    xarray.DataArray
        One value for each field, in m2/s or px2/pair, positive counter-clockwise in the picture. It is NaN if the
        loop meets a missing vector or leaves the grid.
    """
    corners = _as_points(loop, "a loop", 3)
    x, y = field.x.values, field.y.values
    total = np.nan
    if np.isfinite(cells(x, corners[:, 0])[1] + cells(y, corners[:, 1])[1]).all():
        sides = np.roll(corners, -1, axis=0) - corners
        pieces = np.ceil(SAMPLES_PER_STEP * np.hypot(*sides.T) / _finest_step(field)).astype(int).clip(1)
        steps = np.repeat(sides / pieces[:, None], pieces, axis=0)
        middles = corners[0] + np.cumsum(steps, axis=0) - steps / 2
        along = np.column_stack([interpolate(x, y, part, *middles.T) for part in velocity(field)])
        from_first = corners - corners[0]
        turning = np.sign(np.sum(from_first[:, 0] * sides[:, 1] - from_first[:, 1] * sides[:, 0]))
        total = handedness(field) * turning * np.sum(along * steps)
    return xr.DataArray(total, name="circulation", attrs={"units": circulation_units(field)})
