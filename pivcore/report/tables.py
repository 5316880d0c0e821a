"""The numbers behind a map, as columns for a CSV file."""

import numpy as np
import xarray as xr

from pivcore import analysis
from pivcore.analysis.grid import series_dimension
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
    """Return the profile along the style's line, or else its vortices, or else every node that the map shows."""
    if style.line and style.vortices:
        raise ValueError("one table cannot hold both a profile and vortices. Ask for them in turn.")
    scene = make_scene(field, quantity, style)
    if style.line:
        profile = scene.profile(style.line)
        return _columns(profile, ["distance", "x", "y", *map(str, profile.data_vars)])
    left, right, bottom, top = extent = shown_extent([scene], style.region)
    if style.vortices:
        found, _ = in_drawn_units(analysis.find_vortices(prepared(field, style)), field, style)
        found = found.isel(vortex=(left <= found.x) & (found.x <= right) & (bottom <= found.y) & (found.y <= top))
        return _columns(found, list(map(str, found.data_vars)))
    return _columns(within(scene.field, extent), ["x", "y", *map(str, scene.field.data_vars)])


def track_table(series: xr.Dataset, style: MapStyle) -> dict[str, np.ndarray]:
    """Return a row for each vortex in each field of a series, track by track."""
    vectors = series[[name for name in ("u", "v", "flag") if name in series]]
    tracks, _ = in_drawn_units(analysis.track_vortices(prepared(vectors, style)), series, style)
    along, names = str(series_dimension(series)), list(map(str, tracks.data_vars))
    tracks = tracks.assign_coords(track=np.arange(tracks.sizes["track"]) + 1)
    seen = tracks.x.notnull()
    if style.region:
        (left, right), (bottom, top) = sorted(style.region[::2]), sorted(style.region[1::2])
        seen = (left <= tracks.x) & (tracks.x <= right) & (bottom <= tracks.y) & (tracks.y <= top)
    rows = seen.variable.set_dims(dict(tracks.sizes)).values.ravel()
    return {heading: values[rows] for heading, values in _columns(tracks, ["track", along, *names]).items()}
