"""The [checks] section of a campaign's settings."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from pivcore.checks import require_choice

Check = Literal["layout", "scale", "placement", "phase_steps", "speed", "wind", "stereo_sheet"]
CHECKS: tuple[Check, ...] = get_args(Check)


@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    """How the settings are checked against the data.

    Parameters
    ----------
    overrule : tuple of str
        The checks whose findings withhold no force and widen no error bar. The results still say what they found.
        They are "layout", "scale", "placement", "phase_steps", "speed", "wind" and "stereo_sheet".
    """

    overrule: tuple[Check, ...] = field(
        default=(), metadata={"help": f"checks that may not withhold a force, of: {', '.join(CHECKS)}"}
    )

    def __post_init__(self) -> None:
        for name in self.overrule:
            require_choice("overrule", name, CHECKS)
