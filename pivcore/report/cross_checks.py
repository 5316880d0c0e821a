"""Panels that set a force beside what other methods give, and the picture of a field that gave none."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pivcore.report.drawing import draw_map


def draw_surface_pressure(axes: Axes, loads: xr.Dataset) -> None:
    """Draw the pressure coefficient along the wind, with each side of the body in its own colour."""
    along = (loads.surface_points.values @ [1, 1j] * np.exp(-1j * np.radians(float(loads.wind_direction)))).real
    share, values = (along - along.min()) / np.ptp(along), loads.surface_cp.values
    leaving = np.roll(along, -1) > np.roll(along, 1)  # the points run anticlockwise
    measured = loads.surface_measured.values.astype(bool)
    errors = 2 * loads.get("surface_cp_uncertainty", 0 * loads.surface_cp).values
    for side, colour, label in ((~leaving, "C2", "left of the wind"), (leaving, "C4", "right")):
        order = np.flatnonzero(side)[np.argsort(share[side])]
        bounds = (values - errors)[order], (values + errors)[order]
        axes.fill_between(share[order], *bounds, color=colour, alpha=0.2, linewidth=0)
        axes.plot(share[side & measured], values[side & measured], "o", color=colour, markersize=3, label=label)
        axes.plot(share[side & ~measured], values[side & ~measured], "o", color=colour, markersize=3, fillstyle="none")
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.invert_yaxis()
    axes.set(title="Surface $C_p$ (shaded: 2σ; hollow: gap)", xlabel="x/c along the wind", ylabel="$C_p$")
    axes.legend(frameon=False, fontsize="small")


def draw_comparison(axes: Axes, loads: xr.Dataset) -> None:
    """Draw lift and drag in the wind's axes, beside those from the circulation and from the wake."""
    rows = {"lift": "lift", "circulation_lift": "Kutta-\nJoukowski", "drag": "drag", "wake_drag": "wake\nsurvey"}
    for row, (name, colour) in enumerate(zip(rows, ("C0", "0.6", "C1", "0.6"))):
        value, error = float(loads[name]), float(loads.get(f"{name}_uncertainty", np.nan))
        if np.isfinite(value):
            axes.barh(row, value, 0.6, xerr=2 * error if np.isfinite(error) else None, color=colour)
        else:
            axes.text(0.5, row, "does not apply", ha="center", va="center", transform=axes.get_yaxis_transform())
    angle = float(loads.angle_of_attack)
    wind = f"Wind {float(loads.wind_speed):.3g} m/s" + (f" at {angle:.1f}° to the chord" if np.isfinite(angle) else "")
    units = loads.lift.attrs.get("units", "1")
    quantity = "Force coefficient" if units == "1" else f"Force ({units})"
    axes.set(title="Cross-checks (bars: 2σ)", xlabel=f"{quantity}\n{wind}", ylim=(3.5, -0.5))
    axes.set_yticks(range(len(rows)), rows.values())
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.locator_params(axis="x", nbins=4)


def field_figure(values: xr.DataArray, outlines: list[np.ndarray], title: str, *, signed: bool = False) -> Figure:
    """Draw a map on (y, x) with outlines in m, wherever they lie, so that a misplaced one shows."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots()
    draw_map(axes, values.assign_coords(x=1000 * values.x, y=1000 * values.y), title, signed=signed)
    for outline in outlines:
        axes.fill(*(1000 * outline.T), fill=False, edgecolor="red", linewidth=1.5, zorder=4)
    corners = 1000 * np.vstack([*outlines, np.column_stack([values.x[[0, -1]], values.y[[0, -1]]])])
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlabel="x (mm)", ylabel="y (mm)", xlim=(left, right), ylim=(bottom, top))
    return figure
