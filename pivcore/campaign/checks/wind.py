"""The wind in a station's views, and the range that the rotor's induction allows it."""

from dataclasses import dataclass

import numpy as np

from pivcore.campaign.checks.sketch import Station

SLACK = 0.1  # of the wind speed: walls, struts, the shaft and the other blades
MOST_INDUCTION = 0.5  # beyond it momentum theory says nothing, and the wind downstream may stall
SLOWEST = 0.05  # of the wind speed: no median speed round a moving blade is less
STALLED = 0.2  # of the wind speed: a wind that may be this slow may also blow across the tunnel
UNEVEN = 0.6  # scatter over speed, beyond which such a wind has no direction at all


@dataclass(frozen=True)
class Wind:
    """The median `velocity` and `speed` in the views (m/s), and the limits of that velocity over the free stream."""

    velocity: complex
    speed: float
    scatter: float  # about the velocity, over the speed
    least: float
    most: float
    sideways: float

    @property
    def angle(self) -> float:
        """Degrees from +x."""
        return float(np.degrees(np.angle(self.velocity)))

    @property
    def widest_angle(self) -> float:
        """The degrees from +x that the rotor can deflect the wind."""
        if self.least > STALLED:
            return float(np.degrees(np.arctan(self.sideways / self.least)))
        return 120.0 if self.scatter < UNEVEN else 180.0

    def allows(self, free_stream: float) -> bool:
        """Tell whether the views may show a free stream of this speed."""
        least, most = self.free_streams
        return least <= free_stream <= most

    @property
    def free_streams(self) -> tuple[float, float]:
        """The least and the greatest free stream that would give this wind, in m/s."""
        return abs(self.velocity) / self.most, self.speed / max(self.least, SLOWEST)


def find_wind(station: Station, tip_speed_ratio: float) -> Wind:
    """Return the station's wind, whose limits run from no induction to that of blades which never stall.

    Such blades slow the wind by a = N c lambda / 4R at the most upwind point, and by up to 3a downwind of the axis.
    The blade's own flow may move the median as well, by a part of the scatter about it.
    """
    rotor = station.rotor
    values = np.concatenate([plane.velocity[np.isfinite(plane.velocity)] for plane in station.planes])
    velocity, speed = complex(np.median(values.real), np.median(values.imag)), float(np.median(abs(values)))
    scatter = float(np.median(abs(values - velocity))) / (speed + 1e-300)
    induction = min(rotor.blades * rotor.chord * tip_speed_ratio / (4 * rotor.radius), MOST_INDUCTION)
    along = np.mean([view.centre.real for view in station.views]) / rotor.radius  # -1 most upwind, 1 most downwind
    across = np.clip(abs(np.mean([view.centre.imag for view in station.views])) / rotor.radius, 0, 1)
    slowing = induction * (2 + np.clip(along, -1, 1))
    slack = SLACK + scatter / 2
    return Wind(velocity, speed, scatter, 1 - slowing - slack, 1 + induction * across + slack, induction + 2 * slack)
