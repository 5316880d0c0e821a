"""The maps of `pivcore piv --plot` and of a station in the report."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from pivcore import analysis
from pivcore.analysis.grid import central_phase
from pivcore.field import Flag, y_points_down
from pivcore.report.colours import FLAG_COLOURS, colour_scale, label
from pivcore.report.drawing import (
    GAP_HATCH,
    draw_arrows,
    draw_bodies,
    draw_colours,
    draw_gaps,
    draw_image,
    draw_map,
    extent_of,
    frame_axes,
)
from pivcore.report.saving import plain


def plot_field(field: xr.Dataset, image: ArrayLike | None = None) -> Figure:
    """Draw a field's arrows and flags beside its two components.

    Parameters
    ----------
    field : xarray.Dataset
        `u`, `v` and `flag` on ``(y, x)``, in any units.
    image : array, shape (rows, columns), optional
        Drawn under the arrows. The field must then be in px.

    Returns
    -------
    matplotlib.figure.Figure
        Three panels, in the field's units.
    """
    field = field[["u", "v", "flag"]].squeeze([name for name in field.u.dims if name not in ("x", "y")])
    length, speed = (plain(field[name].attrs.get("units", "")) for name in "xu")
    if image is not None and length != "px":
        raise ValueError(f"a field in {length} cannot be laid over an image. Pass the field in px, or no image.")
    left, right, bottom, top = extent_of(field)
    figure = Figure(
        figsize=(13, float(np.clip(8.2 * (top - bottom) / (right - left) + 1.3, 3.5, 10))), layout="constrained"
    )
    panels = figure.subplot_mosaic([["main", "u"], ["main", "v"]], width_ratios=(2.1, 1))
    main, flags = panels["main"], field.flag.values
    if image is not None:
        draw_image(main, image)
    draw_colours(main, field.flag.where(flags != Flag.MEASURED), colour_scale("flag", flags), alpha=0.5)
    main.set_facecolor("white")
    draw_arrows(main, field, max(right - left, top - bottom) / 48, "black" if image is None else "lime")
    legend = [
        Patch(color=colour, label=f"{flag.name.lower()} {np.mean(flags == flag):.1%}")
        for flag, colour in FLAG_COLOURS.items()
    ]
    main.legend(handles=legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    for name in "uv":
        draw_map(panels[name], field[name], f"{name} ({speed})")
    for axes in panels.values():
        frame_axes(axes, extent_of(field), y_down=y_points_down(field))
        axes.set(xlabel=f"x ({length})", ylabel=f"y ({length})")
    return figure


def plot_station(
    stitched: xr.Dataset, loads: xr.Dataset | None = None, *, reference: tuple[float, float] | None = None
) -> Figure:
    """Draw a station's speed, vorticity and pressure with the blade, the views, the filled gaps and the contours.

    Parameters
    ----------
    stitched : xarray.Dataset
        A stitched field on ``(phase, y, x)`` in m and m/s, such as a file of ``results/fields``. Without
        `loads`, the phase nearest to ``attrs["station"]`` is drawn, or else the middle one.
    loads : xarray.Dataset, optional
        Its result of `pivcore.loads.station_loads`, such as a file of ``results/loads``. Without forces there
        are no contours and no pressure.
    reference : (chord, wind speed), optional
        In m and m/s. With them the maps are dimensionless, on x/c and y/c.

    Returns
    -------
    matplotlib.figure.Figure
        Maps in m/s, 1/s and Pa, unless there is a `reference`.
    """
    found = loads if loads is not None and "contour_points" in loads else None
    field = stitched.isel(phase=central_phase(stitched, None if found is None else float(found.azimuth)))
    figure = Figure(figsize=(15, 5.1))
    spacing = {"left": 0.05, "right": 0.945, "bottom": 0.15, "top": 0.95, "wspace": 0.25}
    panels = figure.subplots(1, 2 if found is None else 3, sharey=True, gridspec_kw=spacing)
    length, speed = reference or (1.0, 1.0)
    length_units, speed_units, rate_units = ("L", "U", "U/L") if reference else ("m", "m/s", "1/s")
    field = field.assign_coords({name: field[name].copy(data=field[name].values / length) for name in "xy"})
    draw_map(panels[0], analysis.speed(field) / speed, label("speed", speed_units))
    draw_arrows(panels[0], field, max(np.ptp(field.x.values), np.ptp(field.y.values)) / 22, "white")
    draw_map(panels[1], analysis.vorticity(field) / speed, label("vorticity", rate_units), signed=True)
    for outline in field.view_outline.values / length:
        panels[0].fill(*outline.T, fill=False, edgecolor="tab:orange", linewidth=1)
    legend: list[Any] = [Line2D([], [], color="tab:orange", label="camera view")]
    if found is not None:
        head = 0.5 * found.attrs["density"] * speed**2 if reference else 1
        pressure = found.pressure.assign_coords(x=found.x / length, y=found.y / length) / head
        draw_map(panels[2], pressure, "Pressure p/(½ρU²)" if reference else "Pressure (Pa)", signed=True)
        for points, rejected in zip(found.contour_points.values / length, found.contour_rejected.values):
            colour, width = ("magenta", 1.4) if rejected else ("0.2", 0.4)
            panels[1].fill(*points.T, fill=False, edgecolor=colour, linewidth=width)
        legend += [
            Line2D([], [], color="0.2", label="contour"),
            Line2D([], [], color="magenta", label="rejected contour"),
        ]
    legend.append(Patch(facecolor="none", hatch=GAP_HATCH, edgecolor="0.3", label="filled gap"))
    for axes in panels:
        draw_gaps(axes, field.filled)
        draw_bodies(axes, [field.outline.values / length])
        frame_axes(axes, extent_of(field))
        axes.set_xlabel(label("x", length_units))
        axes.locator_params(nbins=5)
    panels[0].set_ylabel(label("y", length_units))
    figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False)
    return figure
