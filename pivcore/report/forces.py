"""Forces against azimuth."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pivcore.loads.revolution import WIDEST_GAP, azimuth_gaps
from pivcore.notes import read_notes
from pivcore.report.saving import plain

AZIMUTH = "Azimuth θ (deg); 90 is most upwind"
SYMBOLS = {"normal": "$C_n$", "tangential": "$C_t$"}
LABELS = {
    "normal": "Normal force, inward\n" + r"$C_n = F_n\,/\,(\frac{1}{2}\rho U^2 R)$",
    "tangential": "Tangential force, forward\n" + r"$C_t = F_t\,/\,(\frac{1}{2}\rho U^2 R)$",
    "moment": "Pitching moment\n" + r"$C_m = M\,/\,(\frac{1}{2}\rho U^2 R c)$",
    "torque_coefficient": "Torque of the rotor\n" + r"$C_Q = Q\,/\,(\rho U^2 R^2)$",
}
MOST_MARKED = 16  # azimuths of a curve that is drawn as points


def _measured(stations: Sequence[xr.Dataset]) -> xr.Dataset:
    usable = [station for station in stations if np.isfinite(station.normal)]
    names = ["normal", "tangential", *(["moment"] if usable and all("moment" in each for each in usable) else [])]
    names += [f"{name}_uncertainty" for name in names]
    # A station at 0 that was recorded at -0.1 degrees stays at the left edge.
    azimuth = [float(each.azimuth) - 360 * (each.attrs["station"] // 360) for each in usable]
    return xr.Dataset(
        {name: ("azimuth", [float(each[name]) for each in usable]) for name in names}, {"azimuth": azimuth}
    )


def _with_torque(curve: xr.Dataset, blades: int) -> xr.Dataset:
    """Add the whole rotor's torque coefficient from one blade's tangential force, where that is known all round."""
    if "torque_coefficient" in curve or "tangential" not in curve or not curve.sizes["azimuth"]:
        return curve
    azimuth = curve.azimuth.values
    if blades > 1 and azimuth_gaps(np.sort(azimuth % 360)).max() > WIDEST_GAP:
        return curve

    def all_blades(name: str) -> np.ndarray:
        return np.interp(azimuth + 360 * np.arange(blades)[:, None] / blades, azimuth, curve[name], period=360)

    curve = curve.assign(torque_coefficient=("azimuth", all_blades("tangential").sum(axis=0) / 2))
    if "tangential_uncertainty" in curve:
        uncertainty = np.linalg.norm(all_blades("tangential_uncertainty"), axis=0) / 2
        curve = curve.assign(torque_coefficient_uncertainty=("azimuth", uncertainty))
    return curve


def _draw_curve(axes: Axes, curve: xr.Dataset, name: str, colour: str, label: str) -> None:
    curve = curve.assign_coords(azimuth=curve.azimuth % 360).sortby("azimuth")
    band = 2 * curve[f"{name}_uncertainty"] if f"{name}_uncertainty" in curve else None
    if curve.sizes["azimuth"] <= MOST_MARKED:
        axes.errorbar(
            curve.azimuth, curve[name], band, fmt="s", markersize=8, fillstyle="none", color=colour, label=label
        )
        return
    axes.plot(curve.azimuth, curve[name], color=colour, label=label)
    if band is not None:
        axes.fill_between(curve.azimuth, curve[name] - band, curve[name] + band, color=colour, alpha=0.25, linewidth=0)


def plot_forces(stations: Sequence[xr.Dataset] = (), *, compare: Mapping[str, xr.Dataset] | None = None) -> Figure:
    """Draw the forces and the pitching moment against azimuth, with bars and bands of two standard uncertainties.

    Parameters
    ----------
    stations : sequence of Dataset
        The files of ``results/loads``, read with `pivcore.io.read_dataset`. Those with a warning are drawn hollow.
    compare : mapping of label to Dataset, optional
        Curves on ``azimuth`` with any of ``normal``, ``tangential`` and ``torque_coefficient``, such as the results
        of `pivcore.models.run_model`. One with a torque adds a panel for the whole rotor's torque.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each coefficient, against the azimuth in degrees.
    """
    curves, measured = dict(compare or {}), _measured(stations)
    names = ["normal", "tangential"]
    if any("torque_coefficient" in curve and "normal" not in curve for curve in curves.values()):
        names.append("torque_coefficient")
        if stations:
            blades = int(stations[0].attrs["blades"])
            measured = _with_torque(measured, blades)
            curves = {label: _with_torque(curve, blades) for label, curve in curves.items()}
    if "moment" in measured:
        names.append("moment")
    warned = np.array([bool(read_notes(each)) for each in stations if np.isfinite(each.normal)], bool)
    figure = Figure(figsize=(10, 0.9 + 2.7 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True)
    for axes, name in zip(panels, names):
        axes.axhline(0, color="0.6", linewidth=0.8)
        for number, (label, curve) in enumerate(curves.items()):
            if name in curve:
                _draw_curve(axes, curve, name, f"C{number}", plain(label))
        for chosen, face, label in ((~warned, "black", "PIV ± 2σ"), (warned, "white", "PIV ± 2σ, with a warning")):
            if name in measured and chosen.any():
                part = measured.isel(azimuth=chosen)
                style = {"fmt": "o", "color": "black", "markerfacecolor": face, "markersize": 4.5, "capsize": 4}
                axes.errorbar(part.azimuth, part[name], 2 * part[f"{name}_uncertainty"], label=label, zorder=5, **style)
        axes.set(xlim=(-8, 368), xticks=range(0, 361, 45), ylabel=LABELS[name])
        axes.grid(alpha=0.25)
    panels[-1].set_xlabel(AZIMUTH)
    entries = {label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels())}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure
