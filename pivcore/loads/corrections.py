"""Corrections of the operating point for the tunnel's walls and the state of its air."""

from dataclasses import replace

from pivcore.geometry import Flow
from pivcore.geometry.air import ZERO_CELSIUS, air_density, air_viscosity
from pivcore.loads.settings import LoadSettings

BLOCKAGE_FACTOR = 0.25  # relative rise of the wind speed per blockage ratio (Castelein 2015, section 4.1.2)


def blockage_speedup(settings: LoadSettings) -> float:
    """Return the wind speed between the tunnel's walls over the nominal one."""
    return 1 + BLOCKAGE_FACTOR * settings.blockage_ratio


def corrected_flow(flow: Flow, settings: LoadSettings) -> Flow:
    """Return the operating point that coefficients refer to. The rotor's speed stays as it is.

    Parameters
    ----------
    flow : Flow
        The operating point as it was set, in SI units.
    settings : LoadSettings
        ``blockage_ratio`` raises the wind speed and lowers the tip speed ratio. ``air_temperature``,
        ``air_pressure`` and ``air_humidity`` replace the density. They also replace the kinematic viscosity if
        `flow` has the default, 1.5e-5 m2/s; any other value is taken as measured, and is kept.

    Returns
    -------
    Flow
        The corrected operating point. Do not correct it again: `station_loads` takes the uncorrected one.
    """
    if settings.air_temperature is not None and settings.air_pressure is not None:
        kelvin = settings.air_temperature + ZERO_CELSIUS
        flow = replace(flow, density=air_density(kelvin, settings.air_pressure, settings.air_humidity))
        if flow.kinematic_viscosity == Flow.kinematic_viscosity:
            flow = replace(flow, kinematic_viscosity=air_viscosity(kelvin) / flow.density)
    faster = blockage_speedup(settings)
    return replace(flow, free_stream=flow.free_stream * faster, tip_speed_ratio=flow.tip_speed_ratio / faster)
