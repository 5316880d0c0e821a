"""From force coefficients to forces, torque and power, for one station and for the revolution."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.loads.budget import SOURCES
from pivcore.notes import read_notes

COMPONENTS = ("normal", "tangential")
# Degrees between stations beyond which the forces between them would be a guess: a quarter turn, and a trigger's error.
WIDEST_GAP = 91.0


def azimuth_gaps(azimuths: np.ndarray) -> np.ndarray:
    """Return the degrees from each of the ascending `azimuths` to the next, round the circle."""
    return np.diff(azimuths, append=azimuths[0] + 360)


def totals(coefficients: np.ndarray, uncertainties: np.ndarray, rotor: Rotor, flow: Flow) -> xr.Dataset:
    """Return the normal and tangential coefficients and all that is proportional to them."""
    scale = rotor.force_scale(flow)
    normal, tangential = range(len(COMPONENTS))
    quantities = {
        "normal": (normal, 1.0, "1"),
        "tangential": (tangential, 1.0, "1"),
        "normal_force": (normal, scale, "N/m"),
        "tangential_force": (tangential, scale, "N/m"),
        "torque": (tangential, scale * rotor.radius, "N m/m"),
        "power_coefficient": (tangential, rotor.blades * flow.tip_speed_ratio / 2, "1"),
    }
    return xr.Dataset(
        {
            name + suffix: ((), factor * values[index], {"units": units})
            for suffix, values in (("", coefficients), ("_uncertainty", uncertainties))
            for name, (index, factor, units) in quantities.items()
        }
    ).assign_attrs(blades=int(rotor.blades))


def loads_table(results: Sequence[xr.Dataset]) -> dict[str, list]:
    """Return the columns of loads.csv, a row per station."""
    results = sorted(results, key=lambda result: result.attrs["station"])

    def column(name: str, **place: str) -> list[float]:
        return [float(result[name].sel(place)) if name in result else np.nan for result in results]

    names = [*COMPONENTS, *(f"{name}_uncertainty" for name in COMPONENTS), "azimuth"]
    for name in ("normal_force", "tangential_force", "torque", "power_coefficient"):
        names += [name, f"{name}_uncertainty"]
    names += ["circulation", "step_before", "step_after", "filled_share"]
    table: dict[str, list] = {"station": [result.attrs["station"] for result in results]}
    table |= {name: column(name) for name in names}
    for part in COMPONENTS:
        table[f"{part}_flux_mean"] = column("flux_mean", component=part)
        table[f"{part}_flux_spread"] = column("flux_spread", component=part)
        table |= {f"{part}_from_{source}": column("budget", component=part, source=source) for source in SOURCES}
    codes = [dict.fromkeys(note.code for note in read_notes(result)) for result in results]
    table["warnings"] = [" ".join(each) for each in codes]
    return table


def revolution_means(results: Sequence[xr.Dataset]) -> dict[str, float]:
    """Return the power coefficient and the torque of the whole rotor, as means over the revolution.

    Stations are joined by straight lines. The uncertainties include what is missed between them, judged by leaving
    out every other station.

    Parameters
    ----------
    results : sequence of xarray.Dataset
        One result of `station_loads` for each station, in any order. Those without a force are left out.

    Returns
    -------
    dict of str to float
        ``power_coefficient`` and ``torque`` (N m per m of span), each with a standard ``_uncertainty``, and
        ``widest_gap``, the most degrees between neighbouring stations. If that is more than a quarter turn, the
        others are NaN.
    """
    usable = sorted((each for each in results if np.isfinite(each.tangential)), key=lambda each: each.azimuth % 360)
    azimuths = np.array([float(each.azimuth) % 360 for each in usable])

    def shares(angles: np.ndarray) -> np.ndarray:
        gaps = azimuth_gaps(angles)
        return (gaps + np.roll(gaps, 1)) / (2 * 360)

    figures = {"widest_gap": float(azimuth_gaps(azimuths).max()) if usable else 360.0}
    for name in ("power_coefficient", "torque"):
        mean = uncertainty = np.nan
        if figures["widest_gap"] <= WIDEST_GAP:
            blades = usable[0].attrs["blades"] if name == "torque" else 1
            values, errors = blades * np.array([[each[name], each[f"{name}_uncertainty"]] for each in usable]).T
            mean = shares(azimuths) @ values
            even, odd = (shares(azimuths[first::2]) @ values[first::2] for first in (0, 1))
            uncertainty = np.hypot(np.linalg.norm(shares(azimuths) * errors), (even - odd) / 2)
        figures |= {name: float(mean), f"{name}_uncertainty": float(uncertainty)}
    return figures
