"""The [blade] section of a campaign's settings."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class BladeSettings:
    """How the blade is found in the images, and what is done with its pose.

    Parameters
    ----------
    find : bool
        Measure the blade in the images. False trusts the table's azimuths.
    search_azimuth : float
        Degrees searched on either side of the table's azimuth, from 0.5 to 30.
    search_radius : float
        Chords searched on either side of the blade's path, from 0.02 to 1.
    correct_jitter : bool
        Take what the pairs' measured azimuths explain out of the mean and the Reynolds stresses.
    stray_limit : float
        A pair is dropped if it is this many degrees from the rest, or 5 times the jitter if that is more.
    mask_margin : float
        Chords masked around the blade, to cover its glare.
    table_uncertainty : float, optional
        The standard uncertainty of the table's azimuths in degrees, where no blade is measured. By default it is 0.2
        if they are whole degrees, and 0.02 otherwise.
    """

    find: bool = field(
        default=True, metadata={"help": "measure the blade in the images; false uses the azimuths of recordings.csv"}
    )
    search_azimuth: float = field(default=8.0, metadata={"help": "degrees searched either side of the table's azimuth"})
    search_radius: float = field(default=0.15, metadata={"help": "chords searched either side of the blade's path"})
    correct_jitter: bool = field(default=True, metadata={"help": "take the trigger's jitter out of the statistics"})
    stray_limit: float = field(
        default=0.5,
        metadata={"help": "drop mistriggered pairs this many degrees from the rest (or 5 jitters, if more)"},
    )
    mask_margin: float = field(default=0.03, metadata={"help": "chords masked around the blade, to cover its glare"})
    table_uncertainty: float | None = field(
        default=None,
        metadata={
            "help": "degrees, of the table's azimuths where no blade is measured; "
            "unset: 0.2 if they are whole degrees, else 0.02",
            "example": 0.05,
        },
    )

    def __post_init__(self) -> None:
        for name, low, high, unit in (
            ("search_azimuth", 0.5, 30, "degrees"),
            ("search_radius", 0.02, 1, "chords"),
            ("stray_limit", 0.01, 5, "degrees"),
            ("mask_margin", 0, 1, "chords"),
            ("table_uncertainty", 0, 5, "degrees"),
        ):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and low <= value <= high):
                raise ValueError(f"{name}={value} is out of range. Give {low} to {high} {unit}.")
