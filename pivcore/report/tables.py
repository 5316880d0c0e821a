"""The numbers behind a map, as columns for a CSV file."""

from typing import Any

import numpy as np
import xarray as xr

from pivcore import analysis
from pivcore.analysis.grid import series_dimension
from pivcore.fields.screening import Screen, sound_fields
from pivcore.notes import add_notes
from pivcore.report.curves import ALONG
from pivcore.report.scene import in_drawn_units, make_scene, prepared, shown_extent, within
from pivcore.report.style import MapStyle


def _columns(data: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """A row for each element of the variables, under headings like ``x [m]``."""
    columns = {}
    for name in names:
        units = data[name].attrs.get("units", "1")
        heading = name if units in ("1", "unknown") else f"{name} [{units}]"
        columns[heading] = data[name].variable.set_dims(dict(data.sizes)).values.ravel()
    return columns


def map_table(field: xr.Dataset, quantity: str, style: MapStyle) -> dict[str, np.ndarray]:
    """Return what the style's line, points or area read, or its vortices, or else every node that the map shows."""
    if sum(map(bool, (style.line, style.points, style.area, style.vortices))) > 1:
        raise ValueError("one table holds a profile, points, an area or vortices, but not two. Ask for them in turn.")
    scene = make_scene(field, quantity, style)
    if style.points:
        found = scene.read(analysis.probe_points, style.points)
        return _columns(found, ["x", "y", *map(str, found.data_vars)])
    if style.area:
        found = scene.read(analysis.probe_area, *style.areas)
        return _columns(found, ["statistic", *map(str, found.data_vars)])
    if style.line:
        profile = scene.profile(style.line)
        return _columns(profile, ["distance", "x", "y", *map(str, profile.data_vars)])
    left, right, bottom, top = extent = shown_extent([scene], style.region)
    if style.vortices:
        found, _ = in_drawn_units(analysis.find_vortices(prepared(field, style)), field, style)
        found = found.isel(vortex=(left <= found.x) & (found.x <= right) & (bottom <= found.y) & (found.y <= top))
        return _columns(found, list(map(str, found.data_vars)))
    return _columns(within(scene.field, extent), ["x", "y", *map(str, scene.field.data_vars)])


def curve_table(curves: xr.Dataset) -> dict[str, np.ndarray]:
    """Return a history or spectra, probe by probe or mode by mode."""
    along = next(name for name in ALONG if name in curves.dims)
    others = [name for name in ("probe", "mode", "x", "y") if name in curves.coords]
    rows = curves.assign_coords({along: curves[along]}).transpose(..., along)
    return _columns(rows, [along, *others, *map(str, curves.data_vars)])


def tracks_of(series: xr.Dataset, style: MapStyle) -> xr.Dataset:
    """Return the tracks of a series' vortices in the drawn units."""
    vectors, options = series[[name for name in ("u", "v", "flag") if name in series]], dict[str, Any]()
    if (style.smooth or style.subtract) and series_dimension(series) == "time":  # judge the fields as the mean does
        screen, options = Screen(), {"keep_outliers": True}
        vectors = xr.concat([field for _, field in sound_fields(vectors, screen)], "time").assign_attrs(series.attrs)
        add_notes(vectors, *screen.notes())
    return in_drawn_units(analysis.track_vortices(prepared(vectors, style), **options), series, style)[0]


def track_table(tracks: xr.Dataset, style: MapStyle) -> dict[str, np.ndarray]:
    """Return a row for each vortex in each field, track by track."""
    along, names = str(tracks.x.dims[-1]), list(map(str, tracks.data_vars))
    tracks = tracks.assign_coords(track=np.arange(tracks.sizes["track"]) + 1)
    seen = tracks.x.notnull()
    if style.region:
        (left, right), (bottom, top) = sorted(style.region[::2]), sorted(style.region[1::2])
        seen = (left <= tracks.x) & (tracks.x <= right) & (bottom <= tracks.y) & (tracks.y <= top)
    rows = seen.variable.set_dims(dict(tracks.sizes)).values.ravel()
    return {heading: values[rows] for heading, values in _columns(tracks, ["track", along, *names]).items()}
