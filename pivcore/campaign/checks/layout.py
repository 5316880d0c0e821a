"""A station scored against all that its vectors say of how it is laid out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pivcore.campaign.checks.blank import on_vectors
from pivcore.campaign.checks.overlaps import view_misfits
from pivcore.campaign.checks.sketch import Station
from pivcore.campaign.checks.travel import Travel, find_travel
from pivcore.campaign.checks.wind import Wind, find_wind

# These tolerances are empirical. `benchmarks/setup_checks.py` counts the mistakes and false alarms that they give.
MOST_DIVERGENCE = 2.0  # squared, over that of the same vectors with v reversed
LEAST_SHARE, LEAST_STRENGTH = 0.15, 0.03  # see Travel
MOST_UNSEEN = 0.5  # share of the blade's chord that lies outside all views
GROSS = 10.0  # the misfit of a check that fails outright
CHECKS = ("wind", "continuity", "in_view", "overlaps", "travel")  # the quickest first


@dataclass(frozen=True)
class Layout:
    """Each of `CHECKS` is a misfit over its tolerance: it passes up to 1, and is 0 if the data cannot tell."""

    station: Station
    tip_speed_ratio: float

    @cached_property
    def found_wind(self) -> Wind:
        return find_wind(self.station, self.tip_speed_ratio)

    @cached_property
    def found_travel(self) -> Travel | None:
        return find_travel(self.station, self.tip_speed_ratio)

    @cached_property
    def mismatches(self) -> np.ndarray:
        return view_misfits(self.station) if len(self.station.views) > 1 else np.zeros(1)

    @cached_property
    def misplaced(self) -> float:
        """The share of the blade's chord that is not in a blank of the views."""
        return float(np.add(*on_vectors(self.station))[0])

    @property
    def wind(self) -> float:
        """The wind blows along +x."""
        return abs(self.found_wind.angle) / self.found_wind.widest_angle

    @cached_property
    def continuity(self) -> float:
        """The vectors conserve mass better as they are than with v reversed."""
        planes = [view.planes[0] for view in self.station.views]
        divergence = sum(np.nansum((plane.gradients[0].real + plane.gradients[1].imag) ** 2) for plane in planes)
        reversed_v = sum(np.nansum(plane.strain.real**2) for plane in planes)
        return min(float(divergence / (MOST_DIVERGENCE * reversed_v + 1e-300)), GROSS)

    @cached_property
    def in_view(self) -> float:
        """The blade lies within the views."""
        return float(on_vectors(self.station)[1][0]) / MOST_UNSEEN

    @property
    def overlaps(self) -> float:
        """Each view shows the flow of its neighbours."""
        return float(np.nan_to_num(self.mismatches, nan=GROSS).max())

    @property
    def travel(self) -> float:
        """The flow round the blade goes round with it."""
        if not (found := self.found_travel):
            return 0.0
        return min(max(LEAST_SHARE / (found.share + 1e-9), LEAST_STRENGTH / (found.strength + 1e-9)), GROSS)

    @property
    def fits(self) -> bool:
        return all(getattr(self, check) <= 1 for check in CHECKS)

    @property
    def failed(self) -> list[str]:
        return [check for check in CHECKS if getattr(self, check) > 1]

    @property
    def fails_surely(self) -> bool:
        """Tell whether a check failed that no scatter between the blade's passages could upset."""
        return max(self.wind, self.continuity, self.in_view) > 1

    @property
    def cost(self) -> float:
        """What ranks layouts that all fit. Misfits well within their tolerances hardly count."""
        return sum(getattr(self, check) ** 4 for check in CHECKS) + self.misplaced

    def complaint(self, check: str) -> str:
        """Say what a failed check found."""
        if check == "wind":
            return f"the wind in the views blows {abs(self.found_wind.angle):.0f} degrees from +x"
        if check == "overlaps":
            apart = np.isnan(self.mismatches).any()
            return "the views do not meet" if apart else "the views show different flows where they overlap"
        return {
            "continuity": "the vectors do not conserve mass",
            "in_view": "the blade would lie outside the views",
            "travel": "the flow round the blade does not travel with it from phase to phase",
        }[check]
