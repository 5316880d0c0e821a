"""The ``[report]`` section of a campaign."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    """What the report draws beside the measured forces.

    Parameters
    ----------
    title : str
        The heading of the report; the campaign's folder if empty.
    models : tuple of {"streamtube", "vortex", "panel", "double-wake"}
        Rotor models to run with their defaults.
    polars : tuple of Path
        Polar files for the streamtube and vortex models. Without any, a polar is computed.
    compare : tuple of Path
        Tables of force coefficients against the azimuth in degrees, as ``pivcore taps``, ``torque`` and
        ``model`` write them.
    description : str
        A paragraph under the heading, on what was measured.
    """

    title: str = field(default="", metadata={"help": "heading of the report; the campaign's folder if empty"})
    models: tuple[Literal["streamtube", "vortex", "panel", "double-wake"], ...] = field(
        default=(), metadata={"help": "rotor models to run with their defaults and draw beside the forces"}
    )
    polars: tuple[Path, ...] = field(
        default=(), metadata={"help": "polar files for those models; without any a polar is computed"}
    )
    compare: tuple[Path, ...] = field(
        default=(), metadata={"help": "tables to draw too, as 'pivcore taps', 'torque' and 'model' write them"}
    )
    description: str = field(default="", metadata={"help": "a paragraph under the heading, on what was measured"})

    def __post_init__(self) -> None:
        if self.polars and not {"streamtube", "vortex"} & set(self.models):
            raise ValueError("polars has no effect, since no model takes one. Add 'streamtube' or 'vortex' to models.")
