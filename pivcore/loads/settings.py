"""The options of the load calculation."""

import math
from dataclasses import dataclass, field
from typing import Literal

from pivcore.checks import require_choice, require_not_negative


@dataclass(frozen=True, kw_only=True)
class MethodSettings:
    """How a force is taken from fields. Lengths are in chords: a body's chord is its longest dimension."""

    method: Literal["band", "flux"] = field(
        default="band", metadata={"help": "'band', or 'flux' for the mean of Noca's flux equation over the contours"}
    )
    frame: Literal["auto", "inertial", "moving"] = field(
        default="auto", metadata={"help": "'inertial', 'moving' for a band that travels with the blade, or 'auto'"}
    )
    clearance: float = field(default=0.1, metadata={"help": "vectors nearer to a body are not used, chords"})
    reach: float = field(default=2.0, metadata={"help": "vectors farther from the blade are not used, chords"})
    contour_count: int = field(default=12, metadata={"help": "number of contours for the flux equation"})
    reynolds_stresses: bool = field(default=True, metadata={"help": "include Reynolds stresses, where known"})
    method_uncertainty: float = field(
        default=0.008,  # set from the errors on the validation flows of docs/validation/forces.md
        metadata={"help": "allowance for errors that the data cannot reveal, as a lift or drag coefficient"},
    )

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("band", "flux"))
        require_choice("frame", self.frame, ("auto", "inertial", "moving"))
        require_not_negative(clearance=self.clearance)
        if not self.clearance < self.reach < math.inf:
            raise ValueError(
                f"reach={self.reach} leaves no room outside clearance={self.clearance}. Give more chords, like 2."
            )
        if not 0 <= self.method_uncertainty <= 1:
            raise ValueError(f"method_uncertainty={self.method_uncertainty} is out of range. Give 0 to 1, like 0.01.")
        if not (3 <= self.contour_count <= 200 and self.contour_count == int(self.contour_count)):
            raise ValueError(f"contour_count={self.contour_count} is out of range. Give a whole number, 3 to 200.")


@dataclass(frozen=True, kw_only=True)
class LoadSettings(MethodSettings):
    """The options of `station_loads`, and the ``[loads]`` section of a campaign.

    Parameters
    ----------
    method : {"band", "flux"}
        Which result is reported: the band of least variance, or the mean of Noca's flux equation over the
        contours.
    frame : {"auto", "inertial", "moving"}
        Whether band and contours stand still during a time difference or travel with the blade. With "auto" they
        stand still, unless a band that travels close round the blade has less sampling error.
    clearance, reach : float
        The least and the greatest distance from the blade at which vectors are used, in chords.
    contour_count : int
        The number of contours for the flux equation.
    reynolds_stresses : bool
        Whether to include the Reynolds stresses, where they are known.
    method_uncertainty : float
        The allowance for errors that the data cannot reveal, as a lift or drag coefficient.
    ellipse : tuple of three floats
        The radial and the tangential semi-axis, and the centre's distance behind the mount point, in m. The
        contours are then ellipses that grow from it by 1% each. If it is empty, they are fitted to the data.
    max_phase_step : float, optional
        In degrees. A neighbouring phase is dropped if it is farther off than this and twice as far as the
        other. By default it is the azimuth in which the blade travels 0.44 chords.
    speed_uncertainty : float
        The relative standard uncertainty of the rotor's speed, like 0.005.
    scale_uncertainty, delay_uncertainty, wind_uncertainty : float
        The same of the image scale, the pulse delay and the wind speed.
    wanted_uncertainty : float
        Of the force coefficients. The result says how many pairs, or what phase step, would reach it.
    shaft_diameter : float
        In m. Band and contours keep clear of a shaft of this size; at 0 they avoid only the axis itself.
    blockage_ratio : float
        The rotor's frontal area over that of a closed test section. The wind speed is raised by a quarter of
        it.
    air_temperature, air_pressure : float, optional
        In degrees Celsius and Pa. Together they replace the flow's density, and its kinematic viscosity if that
        is the default.
    air_humidity : float
        The relative humidity, from 0 to 1.
    robustness : bool
        Whether to repeat each station with disturbed data.
    """

    ellipse: tuple[float, ...] = field(
        default=(),
        metadata={
            "help": "contours as ellipses growing by 1%: [radial semi-axis, tangential semi-axis, centre behind the "
            "mount], m; empty fits them to the data"
        },
    )
    max_phase_step: float | None = field(
        default=None,
        metadata={"help": "degrees; a longer step gives a warning. Unset: 0.44 chords of travel", "example": 3.0},
    )
    speed_uncertainty: float = field(
        default=0.0, metadata={"help": "relative standard uncertainty of the rotor's speed, like 0.005"}
    )
    scale_uncertainty: float = field(
        default=0.0, metadata={"help": "relative standard uncertainty of the image scale, like 0.003"}
    )
    delay_uncertainty: float = field(
        default=0.0, metadata={"help": "relative standard uncertainty of the pulse delay, like 0.001"}
    )
    wind_uncertainty: float = field(
        default=0.0, metadata={"help": "relative standard uncertainty of the wind speed, like 0.005"}
    )
    wanted_uncertainty: float = field(
        default=0.03, metadata={"help": "of the force coefficients; loads.csv says how many pairs would reach it"}
    )
    shaft_diameter: float = field(default=0.0, metadata={"help": "m; band and contours keep clear of the shaft"})
    blockage_ratio: float = field(
        default=0.0,
        metadata={"help": "frontal area over a closed test section's; raises the wind speed by a quarter of it"},
    )
    air_temperature: float | None = field(
        default=None,
        metadata={"help": "degrees Celsius; with air_pressure it sets the density, and a default viscosity"},
    )
    air_pressure: float | None = field(default=None, metadata={"help": "Pa"})
    air_humidity: float = field(default=0.0, metadata={"help": "relative humidity, 0 to 1"})
    robustness: bool = field(default=True, metadata={"help": "repeat each station with disturbed data"})

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "ellipse", tuple(self.ellipse))
        if self.ellipse and not (
            len(self.ellipse) == 3 and all(map(math.isfinite, self.ellipse)) and min(self.ellipse[:2]) > 0
        ):
            raise ValueError(
                f"ellipse={list(self.ellipse)} is no ellipse. Give the radial and tangential semi-axes and the "
                "centre's distance behind the mount in m, like [0.0905, 0.1524, 0.019]."
            )
        for name, low, high, unit in (
            ("max_phase_step", 0.01, 45, "degrees"),
            ("speed_uncertainty", 0, 0.5, "a fraction"),
            ("scale_uncertainty", 0, 0.5, "a fraction"),
            ("delay_uncertainty", 0, 0.5, "a fraction"),
            ("wind_uncertainty", 0, 0.5, "a fraction"),
            ("wanted_uncertainty", 1e-4, 10, "a force coefficient"),
            ("shaft_diameter", 0, 10, "m"),
            ("blockage_ratio", 0, 0.9, "a fraction"),
            ("air_temperature", -60, 100, "degrees Celsius"),
            ("air_pressure", 1e4, 3e7, "Pa"),
            ("air_humidity", 0, 1, "a fraction"),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name}={value} is out of range. Give {unit} from {low:g} to {high:g}.")
        if (self.air_temperature is None) != (self.air_pressure is None) or (
            self.air_humidity and self.air_pressure is None
        ):
            raise ValueError(
                "the density of air needs both air_temperature and air_pressure. Give both, or leave out every "
                "air_ setting to use the flow's density."
            )
