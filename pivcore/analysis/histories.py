"""What point and area probes read in the course of a series."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.analysis.grid import ascending, series_dimension, units_of
from pivcore.analysis.probes import probe_area, probe_points
from pivcore.fields.screening import Screen, sound_fields
from pivcore.geometry import area_and_centroid
from pivcore.notes import Remarks


def probe_history(
    series: xr.Dataset,
    quantities: Sequence[str] = ("u", "v"),
    *,
    points: ArrayLike = (),
    areas: Sequence[ArrayLike] = (),
    prepare: Callable[[xr.Dataset], xr.Dataset] | None = None,
    keep_outliers: bool = False,
) -> xr.Dataset:
    """Follow quantities at points, and their means over areas, through a series that is read a field at a time.

    Parameters
    ----------
    series : xarray.Dataset
        On ``(time, y, x)`` or ``(phase, y, x)``.
    quantities : sequence of str
        Names that `quantity` takes.
    points : array, shape (n, 2) or (2,)
        x and y, in the series' unit of length.
    areas : sequence of arrays, each of shape (n, 2)
        The corners of polygons.
    prepare : callable, optional
        Is applied to each field first, for example to `smooth` it.
    keep_outliers : bool
        Keep repeated fields and outliers in time. Failed pairs are left out anyway.

    Returns
    -------
    xarray.Dataset on (probe, time)
        Each quantity, which is NaN where a vector is missing and in the fields that a mean leaves out. The probes are
        numbered from 1, points first, and have the coordinates `x` and `y`: an area's are those of its centroid.
        With areas, ``coverage`` is the fraction of a probe's nodes at which all the quantities have a value.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore, xarray
    >>> gust = [pivcore.make_field([0, 1], [0, 1], np.full((2, 2), u), np.zeros((2, 2))) for u in (5.0, 6.0, 5.5)]
    >>> pivcore.analysis.probe_history(xarray.concat(gust, "time"), points=(0.5, 0.5)).u.values.tolist()
    [[5.0, 6.0, 5.5]]
    """
    series, along = ascending(series), series_dimension(series)
    if along is None:
        raise ValueError("a single field has no history. Give a series, or use probe_points or probe_area.")
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    places = np.reshape(np.asarray(points, float), (-1, 2))
    if not len(places) + len(areas):
        raise ValueError("there is no probe to follow. Give points or areas.")
    # The last row is for the coverage.
    values = np.full((len(names) + 1, len(places) + len(areas), series.sizes[along]), np.nan)
    screen, units = Screen(outliers=not keep_outliers), {}
    every = ((at, series.isel({along: at}).load()) for at in range(series.sizes[along]))
    for at, field in sound_fields(series, screen) if along == "time" and "u" in series else every:
        field = prepare(field) if prepare else field
        if len(places):
            found = probe_points(field, places, names)
            read = found.to_dataarray().values
            values[:, : len(places), at] = [*read, np.isfinite(read).all(axis=0)]
        for probe, area in enumerate(areas, len(places)):
            found = probe_area(field, area, names)
            table = found.to_dataarray()
            values[:, probe, at] = [*table.sel(statistic="mean").values, table.sel(statistic="coverage").values.min()]
        units = {name: units_of(found[name]) for name in names}
    if not units:
        raise ValueError("next to no vectors were measured in any field of the series. Check the pairs.")
    if (blind := np.flatnonzero(np.isnan(values[:-1]).all(axis=(0, 2)))).size:
        raise ValueError(f"probe {blind[0] + 1} has no value in any field. Move it to where there are vectors.")
    units |= {"coverage": "1"} if len(areas) else {}
    variables = {name: (("probe", along), rows, {"units": units[name]}) for name, rows in zip(units, values)}
    centres = np.array([*places, *(area_and_centroid(np.asarray(area, float))[1] for area in areas)])
    coords: dict = {
        name: xr.Variable("probe", at, {"units": units_of(series[name])}) for name, at in zip("xy", centres.T)
    }
    coords |= {"probe": xr.Variable("probe", np.arange(len(centres)) + 1, {"units": "1"})}
    coords |= {along: series[along].variable} if along in series.coords else {}
    remarks = Remarks(series)
    remarks.keep(*screen.notes())
    return xr.Dataset(variables, coords, remarks.attrs())
