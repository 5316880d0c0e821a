"""The figure of `pivcore loads`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from pivcore.report.cross_checks import draw_comparison, draw_surface_pressure
from pivcore.report.drawing import draw_bodies, draw_map


def body_figure(forces: xr.Dataset, vorticity: xr.DataArray, pressure: xr.DataArray, outline: np.ndarray) -> Figure:
    """Draw one instant of `body_force`: contours, band, pressure, each contour's force, and the cross-checks."""
    figure = Figure(figsize=(17, 8), layout="constrained")
    (swirl, band, spread), (static, surface, comparison) = figure.subplots(2, 3)
    _map(swirl, vorticity, outline, "Vorticity and contours (red: rejected)", "1/s")
    for points, rejected in zip(1000 * forces.contour_points.values, forces.contour_rejected.values):
        swirl.fill(*points.T, fill=False, edgecolor="red" if rejected else "0.15", linewidth=1.2 if rejected else 0.5)
    _map(band, forces.band_weight.where(vorticity.notnull()), outline, "Weight of each vector in the band", "")
    _map(static, pressure, outline, "Pressure", "Pa")
    number, rejected = np.arange(1, forces.sizes["contour"] + 1), forces.contour_rejected.values
    for axis, colour in zip("xy", ("C0", "C1")):
        force, error = float(forces[f"f{axis}"]), float(forces[f"f{axis}_uncertainty"])
        values = forces.contour_force.sel(component=axis).values
        spread.axhspan(force - 2 * error, force + 2 * error, color=colour, alpha=0.2, linewidth=0)
        spread.axhline(force, color=colour, label=f"$F_{axis}$ = {force:.4g} ± {error:.2g} N/m")
        spread.plot(number[~rejected], values[~rejected], "o", color=colour)
        spread.plot(number[rejected], values[rejected], "x", color="red")
    spread.set(
        xlabel="Contour, inner to outer", ylabel="Force (N/m)", title="Each contour, and the result (shaded: 2σ)"
    )
    spread.legend()
    spread.grid(alpha=0.25)
    draw_surface_pressure(surface, forces)
    draw_comparison(comparison, forces)
    return figure


def _map(axes: Axes, values: xr.DataArray, outline: np.ndarray, title: str, units: str) -> None:
    in_mm = values.assign_coords(x=1000 * values.x, y=1000 * values.y)
    if units:
        draw_map(axes, in_mm, f"{title}, {units}", signed=True)
    else:
        draw_map(axes, in_mm, title, norm=PowerNorm(0.5, 0, 1))
    draw_bodies(axes, [1000 * outline])
    axes.set(xlabel="x (mm)", ylabel="y (mm)")
