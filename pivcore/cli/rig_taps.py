"""Options that describe a blade and its taps, and what they stand for."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.rig_options import (
    FILE,
    FLUID,
    AirOptions,
    air_options,
    assume_defaults,
    campaign_flow,
    column,
    fluid,
    number,
    options,
)

if TYPE_CHECKING:
    import numpy as np

    from pivcore.geometry import Rotor
    from pivcore.io import TapTable

airfoil_option = click.option("--airfoil", metavar="NAME|FILE", help="Like NACA0021, or a file of coordinates.")
rotor_options = options(
    click.option(
        "--settings",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A campaign.toml, for its [rotor] and [flow], and the corrections for blockage and air in its [loads].",
    ),
    number("--radius", "M", "From the axis to the mount point."),
    number("--chord", "M", "Of the blade."),
    airfoil_option,
    number("--mount", "X/C", "Mount point, in chords from the nose.  [default: 0.25]", float),
    number("--pitch", "DEG", "Positive turns the nose outward.  [default: 0]", float),
    number("--wind", "M/S", "Free-stream speed."),
    number("--tip-speed-ratio", "RATIO", "Blade speed over wind speed."),
    number("--induction", "A", "Share of the wind speed lost at the blade.", float, default=0.0),
    air_options,
)
tap_options = options(
    click.argument("record", type=FILE),
    click.option("--taps", type=FILE, required=True, help="Table of the taps: x and y (or side), in chords."),
    column(
        "--pressure",
        "In the order of the taps, like 'p*:kPa' or 2-31:cp (coefficients).  [default: p1, p2, ...]",
        metavar="COLUMNS",
    ),
)


@dataclass(frozen=True, kw_only=True)
class RotorOptions(AirOptions):
    """The values of `rotor_options`, and two that not every mode has."""

    settings: Path | None
    radius: float | None
    chord: float | None
    airfoil: str | None
    mount: float | None
    pitch: float | None
    wind: float | None
    tip_speed_ratio: float | None
    induction: float
    blades: int | None = None
    rotation: str | None = None


@dataclass(frozen=True, kw_only=True)
class TapOptions:
    """The values of `tap_options`."""

    record: Path
    taps: Path
    pressure: str | None


def rotor_and_flow(given: RotorOptions, *used: str) -> tuple["Rotor", dict[str, Any]]:
    """Return the rotor, and those arguments of `Flow` that are known. Options go before the settings file.

    The defaults of the mount and the pitch are stated, and those of the rotor's other `used` values.
    """
    from pivcore.geometry import Rotor
    from pivcore.io.airfoils import outline_by_name

    stated = {"free_stream": given.wind, "tip_speed_ratio": given.tip_speed_ratio}
    rotor, flow = (
        {},
        fluid(given, () if given.settings else FLUID) | {name: value for name, value in stated.items() if value},
    )
    if given.settings:
        from pivcore.campaign.settings import read_campaign

        campaign = read_campaign(given.settings, recordings=False)
        rotor, flow = asdict(campaign.rotor), asdict(campaign_flow(campaign, flow))
    names = ("radius", "chord", "mount", "pitch", "blades", "rotation")
    rotor |= {name: value for name in names if (value := getattr(given, name)) is not None}
    if given.airfoil:
        rotor["airfoil"] = outline_by_name(given.airfoil)
    if missing := [f"--{name}" for name in ("radius", "chord", "airfoil") if name not in rotor]:
        raise ValueError(f"the rotor is not described. Give {', '.join(missing)}, or --settings.")
    assume_defaults(("mount", "pitch", *used), rotor)
    return Rotor(**rotor), flow


def tap_points(table: "TapTable", outline: "np.ndarray | None") -> "np.ndarray":
    """Return the taps' x and y in chords, shape (taps, 2)."""
    import numpy as np

    from pivcore.rig import tap_positions

    if table.y is not None:
        return np.column_stack([table.x, table.y])
    if outline is None or table.upper is None:
        raise ValueError(f"{table.path} does not place the taps: it gives their side, but no y. Add --airfoil.")
    return np.column_stack([table.x, tap_positions(table.x, table.upper, outline)[:, 1]])
