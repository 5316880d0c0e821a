"""From force coefficients to forces, torque and power, for one station and for the revolution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.loads.budget import SOURCES
from pivcore.loads.settings import LoadSettings

COMPONENTS = ("normal", "tangential")
WIDEST_GAP = 91.0  # degrees between stations, beyond which a mean over the revolution would be a guess
DRY_AIR, VAPOUR = 287.05, 461.5  # gas constants, J/(kg K)


def corrected_flow(flow: Flow, settings: LoadSettings) -> Flow:
    """Return the operating point that coefficients refer to. The rotor's speed stays as it is."""
    density = flow.density
    if settings.air_temperature is not None and settings.air_pressure is not None:
        celsius = settings.air_temperature
        vapour = settings.air_humidity * 610.94 * np.exp(17.625 * celsius / (celsius + 243.04))  # Magnus' formula
        density = float((settings.air_pressure - vapour) / DRY_AIR + vapour / VAPOUR) / (celsius + 273.15)
    faster = 1 + settings.blockage_ratio / 4
    return replace(
        flow, density=density, free_stream=flow.free_stream * faster, tip_speed_ratio=flow.tip_speed_ratio / faster
    )


def totals(coefficients: np.ndarray, uncertainties: np.ndarray, rotor: Rotor, flow: Flow) -> xr.Dataset:
    """Return the normal and tangential coefficients and all that is proportional to them."""
    scale = rotor.force_scale(flow)
    quantities = {
        "normal": (0, 1.0, "1"),
        "tangential": (1, 1.0, "1"),
        "normal_force": (0, scale, "N/m"),
        "tangential_force": (1, scale, "N/m"),
        "torque": (1, scale * rotor.radius, "N m/m"),
        "power_coefficient": (1, rotor.blades * flow.tip_speed_ratio / 2, "1"),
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
    table["warnings"] = [
        " ".join(dict.fromkeys(line.split(":")[0] for line in result.attrs["warnings"].splitlines()))
        for result in results
    ]
    return table


def rotor_performance(results: Sequence[xr.Dataset]) -> dict[str, float]:
    """Return the power coefficient and the torque (N m/m) of the whole rotor, as means over the revolution.

    Stations are joined by straight lines. The uncertainties include what is missed between them, judged by leaving
    out every other station. All is NaN if two neighbours are more than a quarter turn apart (`widest_gap`, degrees).
    """
    usable = sorted((each for each in results if np.isfinite(each.tangential)), key=lambda each: each.azimuth % 360)
    azimuths = np.array([float(each.azimuth) % 360 for each in usable])

    def gaps(angles: np.ndarray) -> np.ndarray:
        return np.diff(angles, append=angles[0] + 360)

    def shares(angles: np.ndarray) -> np.ndarray:
        return (gaps(angles) + np.roll(gaps(angles), 1)) / 720

    figures = {"widest_gap": float(gaps(azimuths).max()) if usable else 360.0}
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
