"""All the stations of a rotor in one map."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pivcore.analysis.grid import central_phase
from pivcore.report.picture import HALO, common_scales, draw_figure
from pivcore.report.scene import Scene, make_scene
from pivcore.report.style import MapStyle

MARGIN = 0.05  # radii round the outermost data
NAME_GAP, NEAREST_NAME = 0.13, 0.3  # radii from a station's field to its name, and at least from the axis


def plot_rotor(stations: Iterable[xr.Dataset], quantity: str = "speed", **style: Any) -> Figure:
    """Draw each station's field where it was measured, round the blade's path.

    The stations are different instants. Where their fields overlap, each point shows that of the nearest blade.

    Parameters
    ----------
    stations : iterable of xarray.Dataset
        Stitched fields in m and m/s, such as the files of ``results/fields``. Of each, the phase nearest to its
        station is drawn.
    quantity : str
        A name that `pivcore.analysis.quantity` takes, or "none".
    **style
        The fields of `MapStyle`, but for probes and `vortices`. ``reference=(radius, free_stream)`` gives the usual
        units.

    Returns
    -------
    matplotlib.figure.Figure
        The map and its colour bar.
    """
    options = MapStyle(**style)
    if options.line or options.vortices or options.points or options.area:
        raise ValueError("probes and vortices belong to one instant, and the stations are several. Draw one station.")
    scenes, azimuths = [], []
    for stitched in stations:
        if not {"azimuth", "outline"} <= set(stitched.variables):
            raise ValueError("a field has no azimuth and no blade, so it is no station. Give a campaign's fields.")
        field = stitched.isel(phase=central_phase(stitched)) if "phase" in stitched.dims else stitched
        scenes.append(make_scene(field, quantity, options))
        azimuths.append(field.attrs.get("station", float(field.azimuth)))
    if not scenes:
        raise ValueError("there is no station to draw. Give the files of results/fields.")
    blades = np.array([scene.outlines[-1].mean(axis=0) @ (1, 1j) for scene in scenes])
    radius = float(abs(blades).mean())
    scenes = [_nearest_part(scene, blade, blades) for scene, blade in zip(scenes, blades)]
    if options.reference and not options.length_symbol and abs(radius - 1) < MARGIN:
        scenes = [replace(scene, length_symbol="R") for scene in scenes]
    reach = max(radius, *(float(abs(scene.field[name]).max()) for scene in scenes for name in "xy")) + MARGIN * radius
    options = replace(
        options,
        title=options.title or "",
        region=options.region or (-reach, -reach, reach, reach),
    )
    figure = draw_figure(scenes, common_scales(scenes, options), options)
    axes = figure.axes[0]
    axes.set_facecolor("white")
    axes.add_patch(Circle((0, 0), radius, fill=False, edgecolor="0.4", linewidth=0.6, linestyle="--", zorder=2))
    axes.plot(0, 0, "+", color="0.4")
    for scene, blade, azimuth in zip(scenes, blades, azimuths):
        innermost = float(np.hypot(scene.field.x, scene.field.y).where(scene.field.u.notnull()).min())
        place = blade / abs(blade) * np.fmax(innermost - NAME_GAP * radius, NEAREST_NAME * radius)
        words = {"ha": "center", "va": "center", "fontsize": 8, "path_effects": HALO, "clip_on": True, "zorder": 6}
        axes.text(place.real, place.imag, f"{azimuth:g}°", words)
    return figure


def _nearest_part(scene: Scene, own: complex, blades: np.ndarray) -> Scene:
    """Blank what lies nearer to another station's blade."""
    field = scene.field
    points = field.x.values + 1j * field.y.values[:, None]
    nearest = xr.DataArray(abs(points - own) <= abs(points[..., None] - blades).min(axis=-1), dims=("y", "x"))
    return replace(scene, field=field.drop_vars("filled", errors="ignore").where(nearest))
