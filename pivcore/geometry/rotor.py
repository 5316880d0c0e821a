"""The rotor and the stream that it turns in."""

from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pivcore.checks import require_choice, require_positive
from pivcore.geometry.airfoil import naca_outline
from pivcore.geometry.schedule import Schedule, as_schedule, curve

SAME_PITCH, SAME_SPEED = 1.0, 0.02  # degrees, and a share: how far a schedule's values at one azimuth may differ
_CLOCK_STEPS = 1440  # in a revolution, over which a varying speed is integrated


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
    density: float = field(default=1.2, metadata={"help": "of the fluid (air by default), kg/m3"})
    kinematic_viscosity: float = field(default=1.5e-5, metadata={"help": "of the fluid (air by default), m2/s"})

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
    pitch_schedule, speed_schedule : array of shape (n, 2), optional
        For a pitch or a speed that varies round the revolution: azimuths in degrees, each with the pitch in degrees
        or the rotor's speed in rad/s. A periodic cubic spline joins them. They take the place of `pitch`, and of the
        flow's tip speed ratio wherever the speed at one azimuth counts.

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
    chord: float = field(metadata={"help": "the blade's chord, m"})
    blades: int = field(default=2, metadata={"help": "number of blades"})
    airfoil: str | tuple[tuple[float, float], ...] = field(
        default="NACA0018", metadata={"help": "four-digit NACA name, or the section's coordinates; upper side outward"}
    )
    mount: float = field(default=0.25, metadata={"help": "mount point, in chords from the nose"})
    pitch: float = field(default=0.0, metadata={"help": "degrees; positive turns the nose outward"})
    rotation: Literal["counterclockwise", "clockwise"] = field(
        default="counterclockwise", metadata={"help": "seen from above: 'counterclockwise' or 'clockwise'"}
    )
    pitch_schedule: Schedule = field(
        default=(), metadata={"help": "a pitch that varies: a table of azimuth and blade_pitch, or [[0, 2.5], ...]"}
    )
    speed_schedule: Schedule = field(
        default=(), metadata={"help": "a speed that varies: a table of azimuth and rotor_speed (rad/s), or a list"}
    )

    def __post_init__(self) -> None:
        require_positive("m", radius=self.radius, chord=self.chord)
        if self.chord > 2 * self.radius:
            raise ValueError(f"chord={self.chord} exceeds the rotor's diameter ({2 * self.radius}). Give both in m.")
        if not (self.blades >= 1 and float(self.blades).is_integer()):
            raise ValueError(f"blades={self.blades} is not a count. Give a whole number, 1 or more.")
        if not -1 <= self.mount <= 2:
            raise ValueError(f"mount={self.mount} is far off the blade. Give it in chords from the nose, like 0.25.")
        self._check_schedules()
        require_choice("rotation", self.rotation, ("counterclockwise", "clockwise"))
        section = self.section()
        if section.ndim != 2 or section.shape[0] < 3 or section.shape[1] != 2 or not np.isfinite(section).all():
            raise ValueError(f"airfoil coordinates of shape {section.shape} are no outline. Give (n, 2) x/c and y/c.")
        if not isinstance(self.airfoil, str):
            object.__setattr__(self, "airfoil", tuple(map(tuple, section.tolist())))

    def _check_schedules(self) -> None:
        pitches = as_schedule("the blade's pitch", self.pitch_schedule, agreement=SAME_PITCH)
        for pitch in (self.pitch, *(value for _, value in pitches)):
            if not abs(pitch) <= 90:
                raise ValueError(f"pitch={pitch} is out of range. Give degrees from -90 to 90.")
        fastest = max(np.ravel(self.speed_schedule)[1::2], default=0)
        speeds = as_schedule("the rotor's speed", self.speed_schedule, agreement=SAME_SPEED * abs(fastest))
        require_positive("rad/s", rotor_speed=min((value for _, value in speeds), default=None))
        object.__setattr__(self, "pitch_schedule", pitches)
        object.__setattr__(self, "speed_schedule", speeds)

    @property
    def sense(self) -> int:
        """+1 for counter-clockwise, -1 for clockwise."""
        return 1 if self.rotation == "counterclockwise" else -1

    def angular_speed(self, flow: Flow) -> float:
        """Return the rate at which the azimuth grows, as a mean over time.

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

    def speed_at(self, azimuth: ArrayLike, flow: Flow) -> np.ndarray:
        """Return the rate at which the azimuth grows while the blade is at `azimuth`.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees.
        flow : Flow
            The operating point, which gives the speed unless there is a schedule.

        Returns
        -------
        ndarray, shape (...)
            In rad/s.
        """
        if self.speed_schedule:
            return curve(self.speed_schedule, positive=True)(azimuth)
        return np.full(np.shape(azimuth), self.angular_speed(flow))

    def time_at(self, azimuth: ArrayLike, flow: Flow) -> np.ndarray:
        """Return how long the blade takes from an azimuth of 0 to `azimuth`.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees, counting on past 360 and back below 0.
        flow : Flow
            The operating point.

        Returns
        -------
        ndarray, shape (...)
            In s.
        """
        azimuths, times = self._one_turn(flow)
        turns, rest = np.divmod(azimuth, 360)
        return turns * times[-1] + np.interp(rest, azimuths, times)

    def azimuth_at(self, time: ArrayLike, flow: Flow) -> np.ndarray:
        """Return where the blade is, `time` after it was at an azimuth of 0.

        Parameters
        ----------
        time : float or array, shape (...)
            In s.
        flow : Flow
            The operating point.

        Returns
        -------
        ndarray, shape (...)
            In degrees, counting on past 360.
        """
        azimuths, times = self._one_turn(flow)
        turns, rest = np.divmod(time, times[-1])
        return turns * 360 + np.interp(rest, times, azimuths)

    def _one_turn(self, flow: Flow) -> tuple[np.ndarray, np.ndarray]:
        """Return azimuths from 0 to 360 degrees, and the time of each."""
        azimuths, step = np.linspace(0, 360, _CLOCK_STEPS + 1, retstep=True)
        return azimuths, np.append(0, np.cumsum(np.radians(step) / self.speed_at(azimuths[1:] - step / 2, flow)))

    def pitch_at(self, azimuth: ArrayLike) -> np.ndarray:
        """Return the pitch of a blade at `azimuth`.

        Parameters
        ----------
        azimuth : float or array, shape (...)
            In degrees.

        Returns
        -------
        ndarray, shape (...)
            In degrees.
        """
        if self.pitch_schedule:
            return curve(self.pitch_schedule)(azimuth).clip(-90, 90)
        return np.full(np.shape(azimuth), float(self.pitch))

    def held_at(self, azimuth: float) -> "Rotor":
        """Return a rotor without schedules, whose fixed pitch is the one that this has at `azimuth`.

        Parameters
        ----------
        azimuth : float
            In degrees.

        Returns
        -------
        Rotor
        """
        return replace(self, pitch=round(float(self.pitch_at(azimuth)), 9), pitch_schedule=(), speed_schedule=())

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
            In degrees; the rotor's own at that azimuth by default.

        Returns
        -------
        ndarray, shape (n, 2)
            x and y in m.
        """
        heading = azimuth - (self.pitch_at(azimuth) if pitch is None else pitch)
        x, y = self.chord * (self.section() - (self.mount, 0)).T
        return self.position(azimuth) - np.outer(x, self.forward(heading)) - np.outer(y, self.inward(heading))


def refuse_schedules(rotor: Rotor, methods: str) -> None:
    """Refuse a rotor whose pitch or speed varies, which `methods` cannot take."""
    if rotor.pitch_schedule or rotor.speed_schedule:
        raise ValueError(f"{methods} are for a fixed pitch and a steady speed. Give a rotor without schedules.")
