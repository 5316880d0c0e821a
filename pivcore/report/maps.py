"""Pictures of vector fields."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from pivcore.field import Flag
from pivcore.report.saving import plain

_FLAG_COLOURS = {Flag.REPLACED: "orange", Flag.MASKED: "tab:blue", Flag.FAILED: "tab:red"}


def _limits(values: np.ndarray) -> tuple[float, float]:
    """The range of nearly all the values."""
    known = values[np.isfinite(values)]
    return tuple(np.percentile(known, [0.5, 99.5])) if known.size else (0.0, 1.0)


def _extent(grid: xr.Dataset | xr.DataArray) -> tuple[float, ...]:
    edges = []
    for axis in (grid.x.values, grid.y.values):
        half = np.ptp(axis) / (2 * axis.size - 2) if axis.size > 1 else 0.5
        edges += [axis[0] - half, axis[-1] + half]
    return tuple(edges)


def draw_map(axes: Axes, values: xr.DataArray, title: str, *, signed: bool = False, **style: Any) -> None:
    """Colour an evenly spaced variable, with a colour bar; grey shows where it is missing."""
    plane = values.transpose("y", "x").values
    if signed:
        style = {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=_limits(abs(plane))[1] or 1)} | style
    style = {"norm": Normalize(*_limits(plane)), "origin": "lower", "interpolation": "nearest"} | style
    picture = axes.imshow(plane, extent=_extent(values), **style)  # type: ignore[arg-type]
    axes.set(title=title, facecolor="0.8")
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.02, 0, 0.035, 1)))


def _arrows(axes: Axes, field: xr.Dataset, count: int, colour: str) -> None:
    skip = max(1, round(max(field.u.shape) / count))
    few = field.isel(x=slice(skip // 2, None, skip), y=slice(skip // 2, None, skip))
    left, right = _extent(field)[:2]
    longest = _limits(np.hypot(few.u.values, few.v.values))[1] or 1
    scale = longest / (0.9 * skip * (right - left) / field.sizes["x"])
    axes.quiver(few.x, few.y, few.u, few.v, angles="xy", scale_units="xy", scale=scale, color=colour, width=0.0022)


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
    left, right, bottom, top = _extent(field)
    figure = Figure(
        figsize=(13, float(np.clip(8.2 * (top - bottom) / (right - left) + 1.3, 3.5, 10))), layout="constrained"
    )
    panels = figure.subplot_mosaic([["main", "u"], ["main", "v"]], width_ratios=(2.1, 1))
    main, flags = panels["main"], field.flag.values
    if image is not None:
        skip = max(1, max(np.shape(image)) // 1600)
        grey = np.asarray(image, float)[::skip, ::skip]
        frame = -0.5, np.shape(image)[1] - 0.5, np.shape(image)[0] - 0.5, -0.5
        main.imshow(grey, cmap="gray", norm=Normalize(*_limits(grey)), extent=frame)
    marks = np.where(flags == Flag.MEASURED, np.nan, flags)
    colours = ListedColormap(list(_FLAG_COLOURS.values()))
    main.imshow(
        marks,
        cmap=colours,
        vmin=0.5,
        vmax=3.5,
        alpha=0.5,
        origin="lower",
        extent=(left, right, bottom, top),
        interpolation="nearest",
    )
    _arrows(main, field, 48, "black" if image is None else "lime")
    legend = [
        Patch(color=colour, label=f"{flag.name.lower()} {np.mean(flags == flag):.1%}")
        for flag, colour in _FLAG_COLOURS.items()
    ]
    main.legend(handles=legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    main.set(xlabel=f"x ({length})", ylabel=f"y ({length})")
    for name in "uv":
        draw_map(panels[name], field[name], f"{name} ({speed})")
    for axes in panels.values():
        axes.set(xlim=(left, right), ylim=(top, bottom) if length == "px" else (bottom, top))
    return figure


def plot_station(stitched: xr.Dataset, loads: xr.Dataset | None = None) -> Figure:
    """Draw a station's speed, vorticity and pressure with the blade, the views, the filled gaps and the contours.

    Parameters
    ----------
    stitched : xarray.Dataset
        A stitched field on ``(phase, y, x)`` in m and m/s, such as a file of ``results/fields``. Without
        `loads`, the phase nearest to ``attrs["station"]`` is drawn, or else the middle one.
    loads : xarray.Dataset, optional
        Its result of `pivcore.loads.station_loads`, such as a file of ``results/loads``. Without forces there
        are no contours and no pressure.

    Returns
    -------
    matplotlib.figure.Figure
        Maps in m/s, 1/s and Pa.
    """
    from pivcore.loads import vorticity

    found = loads if loads is not None and "contour_points" in loads else None
    middle = float(stitched.azimuth[stitched.sizes["phase"] // 2])
    wanted = stitched.attrs.get("station", middle) if found is None else float(found.azimuth)
    field = stitched.isel(phase=int(np.argmin(abs((stitched.azimuth.values - wanted + 180) % 360 - 180))))
    figure = Figure(figsize=(15, 5.1))
    spacing = {"left": 0.05, "right": 0.945, "bottom": 0.15, "top": 0.95, "wspace": 0.25}
    panels = figure.subplots(1, 2 if found is None else 3, sharey=True, gridspec_kw=spacing)
    draw_map(panels[0], np.hypot(field.u, field.v), "Speed (m/s)")
    _arrows(panels[0], field, 22, "white")
    draw_map(panels[1], vorticity(field[["u", "v"]]), "Vorticity (1/s)", signed=True)
    for outline in field.view_outline.values:
        panels[0].fill(*outline.T, fill=False, edgecolor="tab:orange", linewidth=1)
    legend: list[Any] = [Line2D([], [], color="tab:orange", label="camera view")]
    if found is not None:
        draw_map(panels[2], found.pressure, "Pressure (Pa)", signed=True)
        for points, rejected in zip(found.contour_points.values, found.contour_rejected.values):
            colour, width = ("magenta", 1.4) if rejected else ("0.2", 0.4)
            panels[1].fill(*points.T, fill=False, edgecolor=colour, linewidth=width)
        legend += [
            Line2D([], [], color="0.2", label="contour"),
            Line2D([], [], color="magenta", label="rejected contour"),
        ]
    legend.append(Patch(facecolor="none", hatch="////", edgecolor="0.3", label="filled gap"))
    for axes in panels:
        if field.filled.any():
            gaps = axes.contourf(field.x, field.y, field.filled, [0.5, 1.5], colors="none", hatches=["////"])
            gaps.set(edgecolor=(0.1, 0.1, 0.1, 0.55), linewidth=0.3)
        axes.fill(*field.outline.values.T, facecolor="0.15", edgecolor="white", linewidth=0.5, zorder=4)
        axes.set(xlabel="x (m)", xlim=_extent(field)[:2], ylim=_extent(field)[2:])
        axes.locator_params(nbins=5)
    panels[0].set_ylabel("y (m)")
    figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False)
    return figure
