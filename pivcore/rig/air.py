"""The air's properties, and a hot wire's speed."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from pivcore.geometry.air import air_viscosity

GAS_CONSTANT = 287  # J/(kg K), of dry air
KING_EXPONENTS = (0.2, 0.8)  # the range searched, round the 0.5 of King's own law
# Generous limits, chosen to catch a wrong column and not a poor calibration.
WORST_MISFIT, LEAST_CORRELATION = 0.2, 0.7


class Air(NamedTuple):
    """The properties of air, as `air_properties` returns them.

    Attributes
    ----------
    density : float
        In kg/m3.
    viscosity : float
        The dynamic viscosity in Pa s.
    kinematic_viscosity : float
        In m2/s.
    """

    density: float
    viscosity: float
    kinematic_viscosity: float


def air_properties(temperature: float, pressure: float = 101_325.0) -> Air:
    """Return the properties of dry air, as an ideal gas with Sutherland's law of viscosity.

    Parameters
    ----------
    temperature : float
        In K.
    pressure : float
        In Pa.

    Returns
    -------
    Air
        The density in kg/m3, and the viscosities in Pa s and m2/s.
    """
    if not 150 < temperature < 600:
        raise ValueError(f"a temperature of {temperature:g} K is not that of a wind tunnel. Check its unit.")
    if not 5e3 < pressure < 3e7:
        raise ValueError(f"an air pressure of {pressure:g} Pa is not that of a wind tunnel. Check its unit.")
    density = pressure / (GAS_CONSTANT * temperature)
    viscosity = air_viscosity(temperature)
    return Air(density, viscosity, viscosity / density)


def hot_wire_speed(
    voltage: ArrayLike,
    calibration_voltage: ArrayLike,
    calibration_speed: ArrayLike,
    *,
    law: Literal["polynomial", "king"] = "polynomial",
    temperatures: tuple[float, float, float] | None = None,
) -> np.ndarray:
    """Return the speed for each bridge voltage, from a table of voltages at known speeds.

    The curve is fitted for the least relative error. Outside the table King's law continues it, with a warning.

    Parameters
    ----------
    voltage : array, shape (samples,)
        The bridge voltage in V.
    calibration_voltage, calibration_speed : array, shape (points,)
        The table, in V and m/s. It needs four or more speeds above 0.
    law : "polynomial" or "king"
        A quartic in voltage, or King's E^2 = A + B U^n.
    temperatures : (float, float, float), optional
        Of the wire, of the air at calibration and of the air now, all in K or all in Celsius. They correct the
        voltage for the air's drift.

    Returns
    -------
    array, shape (samples,)
        The speed in m/s.
    """
    reading = np.asarray(voltage, float)
    volts, speeds = np.asarray(calibration_voltage, float), np.asarray(calibration_speed, float)
    if law not in ("polynomial", "king"):
        raise ValueError(f"law={law!r} is unknown. Use 'polynomial' or 'king'.")
    if volts.ndim != 1 or volts.shape != speeds.shape or not np.isfinite([volts, speeds]).all():
        raise ValueError("the calibration has gaps. Give one voltage for each speed.")
    volts, speeds = volts[speeds > 0], speeds[speeds > 0]  # free convection rules at rest
    if np.unique(volts).size < 4 or volts.min() <= 0:
        raise ValueError("the calibration is too short. Give four or more positive voltages at speeds above 0.")
    if temperatures is not None:
        wire, then, now = temperatures
        if not wire > max(then, now):
            raise ValueError(f"the wire at {wire:g} is no hotter than the air. Give its operating temperature.")
        reading = reading * np.sqrt((wire - then) / (wire - now))

    def king(exponent: float, at: np.ndarray) -> np.ndarray:
        line = Polynomial.fit(volts**2, speeds**exponent, 1, w=speeds**-exponent)
        return np.maximum(line(at**2), 0) ** (1 / exponent)

    def king_misfit(exponent: float) -> float:
        return np.sum((king(exponent, volts) / speeds - 1) ** 2)

    best = minimize_scalar(king_misfit, bounds=KING_EXPONENTS, method="bounded").x
    quartic = Polynomial.fit(volts, speeds, min(4, np.unique(volts).size - 2), w=1 / speeds)
    curve = quartic if law == "polynomial" else lambda at: king(best, at)
    misfit = abs(curve(volts) / speeds - 1).max()
    if misfit > WORST_MISFIT or np.corrcoef(volts, speeds)[0, 1] < LEAST_CORRELATION:
        raise ValueError(
            f"the calibration misses its own points by up to {misfit:.0%}, or falls with speed. Check its columns."
        )
    inside = np.clip(reading, volts.min(), volts.max())
    speed = np.asarray(curve(inside))
    outside = abs(reading - inside) > 0
    if outside.any():
        speed[outside] *= king(best, reading[outside]) / king(best, inside[outside])
        warnings.warn(
            f"hot wire: {outside.mean():.2%} of the voltages are outside the calibration ({volts.min():.4g} to "
            f"{volts.max():.4g} V), so their speeds are extrapolated. Calibrate over a wider range.",
            stacklevel=2,
        )
    return speed
