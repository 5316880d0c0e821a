"""The properties of air, for the loads and for the rig's instruments."""

import math

ZERO_CELSIUS = 273.15  # K
DRY_AIR, VAPOUR = 287.05, 461.5  # gas constants, J/(kg K)
# Sutherland's law for air: the viscosity in Pa s at a reference temperature in K, and Sutherland's constant in K.
REFERENCE_VISCOSITY, REFERENCE_TEMPERATURE, SUTHERLAND = 18.27e-6, 291.15, 120
# Magnus' formula for the saturation pressure over water: Pa at 0 degrees Celsius, a pure number, and degrees Celsius.
MAGNUS_PRESSURE, MAGNUS_SLOPE, MAGNUS_OFFSET = 610.94, 17.625, 243.04


def air_density(temperature: float, pressure: float, humidity: float = 0.0) -> float:
    """Return the density in kg/m3 at a `temperature` in K, a `pressure` in Pa and a relative `humidity` of 0 to 1."""
    celsius = temperature - ZERO_CELSIUS
    vapour = humidity * MAGNUS_PRESSURE * math.exp(MAGNUS_SLOPE * celsius / (celsius + MAGNUS_OFFSET))
    return ((pressure - vapour) / DRY_AIR + vapour / VAPOUR) / temperature


def air_viscosity(temperature: float) -> float:
    """Return the dynamic viscosity in Pa s at a `temperature` in K. Pressure and humidity hardly change it."""
    warmer = temperature / REFERENCE_TEMPERATURE
    return REFERENCE_VISCOSITY * warmer**1.5 * (REFERENCE_TEMPERATURE + SUTHERLAND) / (temperature + SUTHERLAND)
