"""The loads along a film."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pivcore.loads.revolution import azimuth_gaps
from pivcore.report.forces import AZIMUTH, LABELS
from pivcore.report.saving import plain

FILM_COLUMNS = ("normal", "tangential", "moment")
MOST_DRAWN = 100  # passages, spread over the film


def plot_film(film: xr.Dataset, *, compare: Mapping[str, xr.Dataset] | None = None) -> Figure:
    """Draw each passage's loads against azimuth, with their mean and a band of two standard uncertainties of that.

    Parameters
    ----------
    film : xarray.Dataset
        The result of `pivcore.loads.film_loads`, or a campaign's ``film_loads.nc``.
    compare : mapping of label to Dataset, optional
        Curves on ``azimuth`` with any of ``normal``, ``tangential`` and ``moment``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each coefficient, against the azimuth in degrees.
    """
    gaps = azimuth_gaps(film.azimuth.values)
    # The axis starts after the widest gap, so that a view across 0 degrees stays in one piece.
    start = float(film.azimuth[(gaps.argmax() + 1) % gaps.size]) if gaps.max() > 2 * gaps.min() else 0.0

    def unwrapped(curve: xr.Dataset) -> xr.Dataset:
        return curve.assign_coords(azimuth=(curve.azimuth - start) % 360 + start).sortby("azimuth")

    film = unwrapped(film)
    drawn = np.unique(np.linspace(0, film.sizes["passage"] - 1, MOST_DRAWN).round().astype(int))
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    panels = figure.subplots(len(FILM_COLUMNS), sharex=True)
    for axes, name in zip(panels, FILM_COLUMNS):
        mean, band = film[f"{name}_mean"], 2 * film[f"{name}_mean_uncertainty"]
        axes.axhline(0, color="0.6", linewidth=0.8)
        passages = axes.plot(film.azimuth, film[name].values[drawn].T, color="0.55", linewidth=0.6)
        passages[0].set_label("Each passage")
        axes.fill_between(
            film.azimuth, mean - band, mean + band, color="C0", alpha=0.25, linewidth=0, label="Mean ± 2σ"
        )
        axes.plot(film.azimuth, mean, "o-", color="C0", markersize=3, label="Mean")
        limits = axes.get_xlim()
        for number, (label, curve) in enumerate((compare or {}).items(), 1):
            if name in curve:
                other = unwrapped(curve)
                axes.plot(other.azimuth, other[name], color=f"C{number}", label=plain(label))
        axes.set(xlim=limits, ylabel=LABELS[name])
        axes.grid(alpha=0.25)
    panels[-1].set_xlabel(AZIMUTH)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure
