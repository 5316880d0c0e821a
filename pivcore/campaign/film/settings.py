"""The [film] section of a campaign's settings."""

from dataclasses import dataclass, field

from pivcore.checks import require_positive
from pivcore.geometry import Rotor
from pivcore.loads.blade import USUAL_STEP, degrees_for

_ROUND_STEPS = (0.5, 1, 2, 3, 5, 10)  # degrees


@dataclass(frozen=True, kw_only=True)
class FilmSettings:
    """How the films of a campaign become load curves.

    Parameters
    ----------
    azimuth_step : float, optional
        The degrees between the points of a load curve. By default it is a round number near half the `window`.
    window : float
        The chords that the blade travels during one time difference. A longer one has less noise, and smooths more.
    relative_vectors : bool
        Whether the vector files of a camera that moves are relative to that camera, as it measures them.
    encoder_slots : int, optional
        The pulses in one revolution, for a log of the encoder's signal and not of an angle.
    encoder_offset : float
        The blade's azimuth in degrees at the encoder's index, or at a logged angle of 0.
    encoder_reverse : bool
        Whether a logged angle counts against the rotation.
    """

    azimuth_step: float | None = field(
        default=None, metadata={"help": "degrees between the points of a load curve; unset: about half the window"}
    )
    window: float = field(
        default=2 * USUAL_STEP, metadata={"help": "chords that the blade travels during one time difference"}
    )
    relative_vectors: bool = field(
        default=True, metadata={"help": "the vector files of a camera that moves are relative to that camera"}
    )
    encoder_slots: int | None = field(
        default=None, metadata={"help": "pulses in a revolution, for a log of the encoder's signal", "example": 360}
    )
    encoder_offset: float = field(
        default=0.0, metadata={"help": "the blade's azimuth at the encoder's index or at a logged angle of 0, degrees"}
    )
    encoder_reverse: bool = field(default=False, metadata={"help": "a logged angle counts against the rotation"})

    def __post_init__(self) -> None:
        require_positive(azimuth_step=self.azimuth_step, window=self.window, encoder_slots=self.encoder_slots)
        if self.azimuth_step and not (self.azimuth_step >= 0.1 and round(360 / self.azimuth_step, 6).is_integer()):
            raise ValueError(f"azimuth_step={self.azimuth_step} does not divide a turn. Give 0.1 or more, like 2 or 5.")
        if self.encoder_reverse and self.encoder_slots:
            raise ValueError("encoder_reverse is for a logged angle, since pulses count with the rotation. Remove it.")


def azimuth_step(settings: FilmSettings, rotor: Rotor) -> float:
    """Return the degrees between the points of a load curve."""
    half = degrees_for(settings.window / 2, rotor)
    return settings.azimuth_step or min(_ROUND_STEPS, key=lambda step: abs(step - half))
