"""The rotor and the stream that it turns in."""

from dataclasses import asdict, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pivcore.checks import require_choice, require_positive
from pivcore.geometry.airfoil import naca_outline


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The operating point, in SI units.

    Parameters
    ----------
    free_stream : float
        The wind speed in m/s.
    tip_speed_ratio : float
        The blade's speed over the wind speed.
    density, kinematic_viscosity : float
        In kg/m3 and m2/s. The defaults are those of air in a room.
    """

    free_stream: float = field(metadata={"help": "wind speed, m/s"})
    tip_speed_ratio: float = field(metadata={"help": "blade speed over wind speed"})
    density: float = field(default=1.2, metadata={"help": "kg/m3"})
    kinematic_viscosity: float = field(default=1.5e-5, metadata={"help": "m2/s"})

    def __post_init__(self) -> None:
        require_positive("SI units", **asdict(self))


@dataclass(frozen=True, kw_only=True)
class Rotor:
    """A straight-bladed rotor seen from above. Lengths are in m and angles in degrees.

    The wind blows along +x and the axis is at the origin. Turning counter-clockwise, the mount point at
    azimuth t is at R(-sin t, cos t), so 90 degrees is most upwind; clockwise mirrors y. Positive pitch
    turns the nose outward. The section's upper side faces outward. Normal force is positive inward and
    tangential force positive forward; their coefficients are per span, over 0.5 rho U^2 R.

    Parameters
    ----------
    radius : float
        From the axis to the mount point, in m.
    chord : float
        In m.
    blades : int
        The number of blades, which are equally spaced.
    airfoil : str, or array of shape (n, 2)
        A four-digit NACA name, or the section's x and y in chords.
    mount : float
        The mount point, in chords from the nose.
    pitch : float
        In degrees.
    rotation : {"counterclockwise", "clockwise"}
        The sense of rotation seen from above.

    Examples
    --------
    >>> import pivcore
    >>> rotor = pivcore.Rotor(radius=0.5, chord=0.06, airfoil="NACA0018")
    >>> rotor.angular_speed(pivcore.Flow(free_stream=10.0, tip_speed_ratio=4.5))
    90.0
    >>> float(rotor.position(90)[0])  # most upwind
    -0.5
    >>> rotor.outline(90).shape
    (161, 2)
    """

    radius: float = field(metadata={"help": "from the axis to the mount point, m"})
    chord: float = field(metadata={"help": "m"})
    blades: int = field(default=2, metadata={"help": "number of blades"})
    airfoil: str | tuple[tuple[float, float], ...] = field(
        default="NACA0018", metadata={"help": "four-digit NACA name, or the section's coordinates; upper side outward"}
    )
    mount: float = field(default=0.25, metadata={"help": "mount point, in chords from the nose"})
    pitch: float = field(default=0.0, metadata={"help": "degrees; positive turns the nose outward"})
    rotation: Literal["counterclockwise", "clockwise"] = field(
        default="counterclockwise", metadata={"help": "sense of rotation seen from above"}
    )

    def __post_init__(self) -> None:
        require_positive("m", radius=self.radius, chord=self.chord)
        if self.chord > 2 * self.radius:
            raise ValueError(f"chord={self.chord} exceeds the rotor's diameter ({2 * self.radius}). Give both in m.")
        if not (self.blades >= 1 and float(self.blades).is_integer()):
            raise ValueError(f"blades={self.blades} is not a count. Give a whole number, 1 or more.")
        if not -1 <= self.mount <= 2:
            raise ValueError(f"mount={self.mount} is far off the blade. Give it in chords from the nose, like 0.25.")
        if not abs(self.pitch) <= 90:
            raise ValueError(f"pitch={self.pitch} is out of range. Give degrees from -90 to 90.")
        require_choice("rotation", self.rotation, ("counterclockwise", "clockwise"))
        section = self.section()
        if section.ndim != 2 or section.shape[0] < 3 or section.shape[1] != 2 or not np.isfinite(section).all():
            raise ValueError(f"airfoil coordinates of shape {section.shape} are no outline. Give (n, 2) x/c and y/c.")
        if not isinstance(self.airfoil, str):
            object.__setattr__(self, "airfoil", tuple(map(tuple, section.tolist())))

    @property
    def sense(self) -> int:
        """+1 for counter-clockwise, -1 for clockwise."""
        return 1 if self.rotation == "counterclockwise" else -1

    def angular_speed(self, flow: Flow) -> float:
        """Return the rate at which the azimuth grows.

        Parameters
        ----------
        flow : Flow
            The operating point.

        Returns
        -------
        float
            In rad/s, positive for either sense of rotation.
        """
        return flow.tip_speed_ratio * flow.free_stream / self.radius

    def force_scale(self, flow: Flow) -> float:
        """Return what a force per span is divided by to give its coefficient.

        Parameters
        ----------
        flow : Flow
            The operating point.

        Returns
        -------
        float
            0.5 rho U^2 R, in N/m.
        """
        return 0.5 * flow.density * flow.free_stream**2 * self.radius

    def forward(self, azimuth: ArrayLike) -> np.ndarray:
        """Return the direction in which the blade travels.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees.

        Returns
        -------
        ndarray, shape (..., 2)
            x and y of the unit vector.
        """
        angle = np.radians(azimuth)
        return np.stack([-np.cos(angle), -self.sense * np.sin(angle)], axis=-1)

    def inward(self, azimuth: ArrayLike) -> np.ndarray:
        """Return the direction from the mount point to the axis.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees.

        Returns
        -------
        ndarray, shape (..., 2)
            x and y of the unit vector.
        """
        angle = np.radians(azimuth)
        return np.stack([np.sin(angle), -self.sense * np.cos(angle)], axis=-1)

    def position(self, azimuth: ArrayLike) -> np.ndarray:
        """Return the mount point.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees.

        Returns
        -------
        ndarray, shape (..., 2)
            x and y in m.
        """
        return -self.radius * self.inward(azimuth)

    def section(self) -> np.ndarray:
        """Return the airfoil.

        Returns
        -------
        ndarray, shape (n, 2)
            In chords: x from the nose, and y outward.
        """
        return naca_outline(self.airfoil) if isinstance(self.airfoil, str) else np.array(self.airfoil, float)

    def outline(self, azimuth: float, *, pitch: float | None = None) -> np.ndarray:
        """Return the blade in turbine coordinates.

        Parameters
        ----------
        azimuth : float
            In degrees.
        pitch : float, optional
            In degrees; the rotor's own by default.

        Returns
        -------
        ndarray, shape (n, 2)
            x and y in m.
        """
        heading = azimuth - (self.pitch if pitch is None else pitch)
        x, y = self.chord * (self.section() - (self.mount, 0)).T
        return self.position(azimuth) - np.outer(x, self.forward(heading)) - np.outer(y, self.inward(heading))
