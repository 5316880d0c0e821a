"""Figures that show how far a station's force, and the recordings behind it, can be trusted."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pivcore.report.cross_checks import draw_comparison, draw_surface_pressure
from pivcore.report.forces import SYMBOLS

COLOURS = {"normal": "C0", "tangential": "C1"}
BOTH = ", ".join(SYMBOLS.values())
# Why a source of uncertainty is zero, where that is no finding.
_UNSTATED = {"calibration": "0: none was entered", "motion": "0: the motion is taken as exact"}


def _bars(axes: Axes, values: xr.DataArray, title: str, label: str) -> None:
    """A pair of bars for each entry of a variable on (something, component)."""
    names = [str(name).replace("_", " ") for name in values[values.dims[0]].values]
    for shift, (part, colour) in zip((-0.2, 0.2), COLOURS.items()):
        axes.barh(np.arange(len(names)) + shift, values.sel(component=part), 0.4, color=colour)
    axes.set(title=title, xlabel=label, yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.locator_params(axis="x", nbins=4)


def _budget(axes: Axes, budget: xr.DataArray) -> None:
    _bars(axes, budget, "Uncertainty budget", f"Standard uncertainty σ of {BOTH}")
    for row, source in enumerate(budget.source.values):
        if not budget.sel(source=source).any():
            words = _UNSTATED.get(source, "0")
            axes.text(0.02, row, words, va="center", fontsize="small", transform=axes.get_yaxis_transform())


def _contours(axes: Axes, loads: xr.Dataset, part: str) -> None:
    force, band = float(loads[part]), 2 * float(loads[f"{part}_uncertainty"])
    values, rejected = loads.contour_force.sel(component=part).values, loads.contour_rejected.values.astype(bool)
    number = np.arange(1, values.size + 1)
    axes.axhspan(force - band, force + band, color=COLOURS[part], alpha=0.2, linewidth=0)
    axes.axhline(force, color=COLOURS[part])
    axes.plot(number[~rejected], values[~rejected], "o", color=COLOURS[part], markersize=4)
    axes.plot(number[rejected], values[rejected], "x", color="magenta")
    axes.set(title="Each contour (shaded: result ± 2σ)", xlabel="Contour, inner to outer", ylabel=SYMBOLS[part])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _convergence(axes: Axes, loads: xr.Dataset) -> None:
    for part, colour in COLOURS.items():
        band = 2 * loads.convergence_uncertainty.sel(component=part)
        axes.fill_between(loads.pairs, -band, band, color=colour, alpha=0.2, linewidth=0)
        axes.plot(loads.pairs, loads.convergence.sel(component=part) - loads[part], "o", color=colour, markersize=4)
    axes.set(title="Convergence (shaded: 2σ sampling)", xlabel="Pairs per recording", ylabel=f"Change of {BOTH}")
    if "pairs_needed" in loads:
        axes.text(0.98, 0.97, _advice(loads), ha="right", va="top", fontsize="small", transform=axes.transAxes)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _advice(loads: xr.Dataset) -> str:
    pairs, step, wanted = (float(loads[name]) for name in ("pairs_needed", "step_needed", "wanted_uncertainty"))
    if np.isnan(pairs):
        return f"More pairs cannot give ±{wanted:g}"
    if pairs <= loads.pairs[-1]:
        return f"±{wanted:g} is reached"
    return f"±{wanted:g} takes {pairs:.0f} pairs" + (f"\nor steps of {step:.1f}°" if np.isfinite(step) else "")


def _note(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)


def plot_diagnostics(loads: xr.Dataset) -> Figure:
    """Draw a station's force per contour and per term, its budget, convergence, robustness and cross-checks.

    Parameters
    ----------
    loads : xarray.Dataset
        A result of `pivcore.loads.station_loads` that has a force, or a file of ``results/loads`` read with
        `pivcore.io.read_dataset`.

    Returns
    -------
    matplotlib.figure.Figure
        Eight panels, in force coefficients but for the surface pressure.
    """
    if "budget" not in loads:
        raise ValueError(f"station {loads.attrs.get('station')} has no force to diagnose. See its attrs['warnings'].")
    figure = Figure(figsize=(17, 7.6))
    spacing = {"left": 0.05, "right": 0.985, "bottom": 0.13, "top": 0.95, "wspace": 0.38, "hspace": 0.45}
    cells = figure.add_gridspec(2, 4, **spacing)
    normal, terms, convergence, tangential, budget, robustness, surface, others = (
        figure.add_subplot(cells[place]) for place in (*np.ndindex(2, 3), (0, 3), (1, 3))
    )
    if "surface_cp" in loads:
        draw_surface_pressure(surface, loads)
        draw_comparison(others, loads)
    else:
        _note(surface, "This result has no cross-checks.")
        others.set_axis_off()
    _contours(normal, loads, "normal")
    _contours(tangential, loads, "tangential")
    kept = loads.contour_terms.isel(contour=~loads.contour_rejected.values.astype(bool))
    parts = loads.band_terms if loads.attrs["method"] == "band" else kept.mean("contour")
    _bars(terms, parts, "Terms of the momentum balance", f"Contribution to {BOTH}")
    _budget(budget, loads.budget)
    if "convergence" in loads:
        _convergence(convergence, loads)
    else:
        _note(convergence, "No convergence curve:\neach recording is a single field.")
    if "robustness" in loads:
        _bars(robustness, loads.robustness, "Robustness trials", f"Change of {BOTH}")
    else:
        _note(robustness, "The robustness study is turned off.")
    legend = [
        Line2D([], [], color=colour, linewidth=6, label=f"{part}, {SYMBOLS[part]}") for part, colour in COLOURS.items()
    ]
    legend.append(Line2D([], [], color="magenta", marker="x", linestyle="", label="rejected contour"))
    figure.legend(handles=legend, loc="lower center", ncols=3, frameon=False)
    return figure


def plot_quality(averages: Sequence[xr.Dataset]) -> Figure:
    """Draw each recording's fraction of valid vectors, and the peak-locking histogram of them all.

    Parameters
    ----------
    averages : sequence of xarray.Dataset
        The files of ``results/averages``, read with `pivcore.io.read_dataset`.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels: the fraction against the station in degrees, and the histogram against the displacement in px.
    """
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    valid, locking = figure.subplots(1, 2)
    stations, shares = ([each.attrs[name] for each in averages] for name in ("station", "valid_share"))
    valid.plot(stations, shares, "o", alpha=0.45, markersize=5, clip_on=False)
    valid.set(
        title="Each recording", xlabel="Station θ (deg)", ylabel="Valid vectors", ylim=(0, 1), xticks=range(0, 361, 90)
    )
    valid.yaxis.set_major_formatter(PercentFormatter(1))
    valid.grid(alpha=0.25)
    histograms = [each.peak_locking for each in averages if "peak_locking" in each and each.peak_locking.any()]
    if not histograms:
        _note(locking, "No peak-locking histogram:\nit needs images.")
        return figure
    counts = np.sum(histograms, axis=0)
    locking.bar(histograms[0].fraction, counts / counts.mean(), 0.9 / counts.size)
    locking.axhline(1, color="0.3", linestyle=":")
    locking.set(
        title="Peak locking: flat is best", xlabel="Displacement less whole pixels (px)", ylabel="Relative count"
    )
    return figure
