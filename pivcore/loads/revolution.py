"""From force coefficients to forces, torque and power, for one station and for the revolution."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.geometry import Flow, Rotor
from pivcore.loads.budget import SOURCES
from pivcore.notes import read_notes

COMPONENTS = ("normal", "tangential")
MEANS = ("power_coefficient", "torque", "total_power_coefficient", "total_torque")  # over the revolution
LATER_COLUMNS = (  # of loads.csv, after the warnings
    *(
        name + suffix
        for name in ("moment", "pitching_moment", "total_torque", "total_power_coefficient")
        for suffix in ("", "_uncertainty")
    ),
    *("lift", "lift_uncertainty", "drag", "drag_uncertainty", "lift_coefficient", "drag_coefficient"),
    *("circulation_lift", "wake_drag", "wake_drag_uncertainty", "wind_speed"),
    *("angle_of_attack", "angle_of_attack_uncertainty", "net_outflow", "pairs_needed", "step_needed"),
)
# Degrees between stations beyond which the forces between them would be a guess: a quarter turn, and a trigger's error.
WIDEST_GAP = 91.0


def azimuth_gaps(azimuths: np.ndarray) -> np.ndarray:
    """Return the degrees from each of the ascending `azimuths` to the next, round the circle."""
    return np.diff(azimuths, append=azimuths[0] + 360)


def totals(
    coefficients: np.ndarray,
    uncertainties: np.ndarray,
    rotor: Rotor,
    flow: Flow,
    calibration: ArrayLike = 0.0,
    wind_uncertainty: float = 0.0,
) -> xr.Dataset:
    """Return the normal, tangential and moment coefficients, and all that is proportional to them.

    `calibration` is the part of the uncertainties that all stations share. It holds the relative `wind_uncertainty` as
    a coefficient feels it, twice; a force in N/m does not feel it, and the power coefficient three times.
    """
    scale, power = rotor.force_scale(flow), rotor.blades * flow.tip_speed_ratio / 2
    normal, tangential, moment = np.eye(3)
    turning = tangential + moment * rotor.chord / rotor.radius
    quantities = {  # how each follows from the coefficients; the power of the wind speed that it is over; its units
        "normal": (normal, 2, "1"),
        "tangential": (tangential, 2, "1"),
        "moment": (moment, 2, "1"),
        "normal_force": (scale * normal, 0, "N/m"),
        "tangential_force": (scale * tangential, 0, "N/m"),
        "pitching_moment": (scale * rotor.chord * moment, 0, "N m/m"),
        "torque": (scale * rotor.radius * tangential, 0, "N m/m"),
        "total_torque": (scale * rotor.radius * turning, 0, "N m/m"),
        "power_coefficient": (power * tangential, 3, "1"),
        "total_power_coefficient": (power * turning, 3, "1"),
    }
    windless = (2 * wind_uncertainty * coefficients) ** 2
    variables = {}
    for name, (factors, exponent, units) in quantities.items():
        value = factors @ coefficients
        variables[name] = ((), value, {"units": units})
        parts = {"uncertainty": uncertainties} | ({"shared_uncertainty": calibration} if name in MEANS else {})
        for suffix, part in parts.items():
            variance = factors**2 @ (np.square(part) - windless).clip(0) + (exponent * wind_uncertainty * value) ** 2
            variables[f"{name}_{suffix}"] = ((), np.sqrt(variance), {"units": units})
    return xr.Dataset(variables).assign_attrs(blades=int(rotor.blades))


def loads_table(results: Sequence[xr.Dataset]) -> dict[str, list]:
    """Return the columns of loads.csv, a row per station."""
    results = sorted(results, key=lambda result: result.attrs["station"])

    def column(name: str, **place: str) -> list[float]:
        """A result without a force, or from an earlier release, may lack the variable or the source."""
        wanted = {dim: [label] for dim, label in place.items()}
        return [result[name].reindex(wanted).item() if name in result else np.nan for result in results]

    names = [*COMPONENTS, *(f"{name}_uncertainty" for name in COMPONENTS), "azimuth"]
    for name in ("normal_force", "tangential_force", "torque", "power_coefficient"):
        names += [name, f"{name}_uncertainty"]
    names += ["circulation", "step_before", "step_after", "filled_share"]
    table: dict[str, list] = {"station": [result.attrs["station"] for result in results]}
    table |= {name: column(name) for name in names}
    earlier = SOURCES[: SOURCES.index("motion")]  # the columns of later sources go last
    for part in COMPONENTS:
        table[f"{part}_flux_mean"] = column("flux_mean", component=part)
        table[f"{part}_flux_spread"] = column("flux_spread", component=part)
        table |= {f"{part}_from_{source}": column("budget", component=part, source=source) for source in earlier}
    codes = [dict.fromkeys(note.code for note in read_notes(result)) for result in results]
    table["warnings"] = [" ".join(each) for each in codes]
    table |= {name: column(name) for name in LATER_COLUMNS}
    table |= {f"moment_from_{source}": column("moment_budget", source=source) for source in earlier}
    table |= {"format_version": [None] * len(results), "moment_from_motion": column("moment_budget", source="motion")}
    return table | {f"{part}_from_motion": column("budget", component=part, source="motion") for part in COMPONENTS}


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
        ``power_coefficient`` and ``torque`` (N m per m of span) from the tangential force, and
        ``total_power_coefficient`` and ``total_torque`` with the pitching moment, each with a standard
        ``_uncertainty``; and ``widest_gap``, the most degrees between neighbouring stations. If that is more than a
        quarter turn, the others are NaN.
    """
    usable = sorted((each for each in results if np.isfinite(each.tangential)), key=lambda each: each.azimuth % 360)
    azimuths = np.array([float(each.azimuth) % 360 for each in usable])

    def shares(angles: np.ndarray) -> np.ndarray:
        gaps = azimuth_gaps(angles)
        return (gaps + np.roll(gaps, 1)) / (2 * 360)

    figures = {"widest_gap": float(azimuth_gaps(azimuths).max()) if usable else 360.0}
    for name in MEANS:
        mean = uncertainty = np.nan
        if figures["widest_gap"] <= WIDEST_GAP and all(name in each for each in usable):
            blades = usable[0].attrs["blades"] if name.endswith("torque") else 1
            names = name, f"{name}_uncertainty", f"{name}_shared_uncertainty"
            values, errors, shared = blades * np.array([[each.get(key, 0) for key in names] for each in usable]).T
            own = np.sqrt((errors**2 - shared**2).clip(0))
            mean = shares(azimuths) @ values
            even, odd = (shares(azimuths[first::2]) @ values[first::2] for first in (0, 1))
            uncertainty = float(
                np.linalg.norm([*(shares(azimuths) * own), shares(azimuths) @ shared, (even - odd) / 2])
            )
        figures |= {name: float(mean), f"{name}_uncertainty": float(uncertainty)}
    return figures
