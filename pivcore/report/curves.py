"""The curves beneath a map: probes and the coefficients of modes against time, and their spectra."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from pivcore import analysis
from pivcore.analysis.grid import units_of
from pivcore.notes import Remarks
from pivcore.report.colours import label
from pivcore.report.saving import plain
from pivcore.report.scene import NO_QUANTITY, in_drawn_units, prepared
from pivcore.report.style import MapStyle

ALONG = ("time", "phase", "frequency")
MOST_DOTTED = 100  # samples; in a longer curve only those that stand alone between gaps get a dot
FEW_DECADES = 300  # times its lowest frequency: a narrower spectrum has ticks within the decades too
DECADES = 8  # of a spectrum that are shown, at most


def probed(series: xr.Dataset, quantity: str, style: MapStyle) -> xr.Dataset:
    """Return the velocity and the quantity at the style's points and area through a series, in the drawn units."""
    _, per_length = in_drawn_units(xr.Dataset(), series, style)
    names = [name for name in "uvw" if name in series] + [quantity] * (quantity != NO_QUANTITY)
    history = analysis.probe_history(
        series,
        list(dict.fromkeys(names)),
        points=np.divide(style.points, per_length),
        areas=[area / per_length for area in style.areas],
        prepare=lambda field: prepared(field, style),
    )
    return in_drawn_units(history, series, style)[0]


def spectra(history: xr.Dataset, segment: int | None) -> xr.Dataset:
    """Return the spectrum of each signal of a history. The warning about gaps is that of the last, which is drawn."""
    names = [name for name, values in history.items() if "time" in values.dims and name != "coverage"]
    found = {name: analysis.spectrum(history[name], segment=segment) for name in names or history}
    return xr.Dataset(found, attrs=Remarks(*reversed(found.values())).attrs())


def in_drawn_time(data: xr.Dataset, style: MapStyle) -> xr.Dataset:
    """Return a history or spectra with time in multiples of the reference length over the speed, if there are any."""
    if not style.reference:
        return data
    passing = style.reference[0] / style.reference[1]
    if "frequency" in data.dims:
        densities = {
            name: values.copy(data=values.values / passing).assign_attrs(units=f"({values.signal_units})2 L/U")
            for name, values in data.items()
        }
        frequency = xr.Variable("frequency", passing * data.frequency.values, {"units": "U/L"})
        return data.assign(densities).assign_coords(frequency=frequency)
    if "time" in data.dims and units_of(data.time) == "s":
        return data.assign_coords(time=("time", data.time.values / passing, {"units": "L/U"}))
    return data


def draw_curves(axes: Axes, values: xr.DataArray, length_symbol: str) -> None:
    """Draw a line along time, phase or frequency for each entry of any other dimension."""
    along = next((name for name in ALONG if name in values.dims), None)
    if along is None or values.ndim > 2:
        raise ValueError(f"a curve on {values.dims} cannot be drawn. Give one along {', '.join(ALONG)}.")
    name, units, along_units = str(values.name), units_of(values), values[along].attrs.get("units", "1")
    words = label(name, units, length_symbol)
    if along == "frequency":
        values = values.where(values > 0).isel(frequency=slice(1, None))
        scaled = label(name, values.attrs.get("signal_units", ""), length_symbol)
        words = f"PSD ({units.replace('2', '²')})" if along_units == "Hz" else f"PSD of {scaled.split()[-1]}"
    other = next((str(dim) for dim in values.dims if dim != along), None)
    lines = [values.isel({other: at}) for at in range(values.sizes[other])] if other else [values]
    for number, line in enumerate(lines):
        known = np.pad(np.isfinite(line.values), 1)
        dotted = known[1:-1] & (~(known[:-2] | known[2:]) | (line.size <= MOST_DOTTED))
        key = f"{other.capitalize()} {line[other].item()}" if other else None
        colour = f"C{number}" if len(lines) > 1 else "black"
        axes.plot(line[along], line, ".-", markevery=dotted, markersize=3, linewidth=0.8, color=colour, label=key)
    numbered = along == "time" and along_units == "1"
    axes.set(xlabel="Field" if numbered else label(along, along_units, length_symbol), ylabel=plain(words))
    if along == "frequency" and np.isfinite(values).any():
        axes.set(xscale="log", yscale="log")
        highest = float(values.max())
        axes.set_ylim(max(float(values.min()), highest / 10**DECADES) / 2, 2 * highest)
        if values.frequency[-1] < FEW_DECADES * values.frequency[0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    if len(lines) > 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, handlelength=1, borderpad=0)
