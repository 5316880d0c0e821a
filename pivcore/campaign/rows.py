"""The rows of the table of recordings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pivcore.sources.files import Kind
from pivcore.sources.pairing import Selection


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The files taken at one camera position and one trigger azimuth.

    Parameters
    ----------
    label : str
        The recording's name in messages and in ``results/averages/``.
    station, azimuth : float
        The azimuth at which the load is wanted, and that for which the trigger was set, in degrees.
    x, y : float
        Where the image centre was, in turbine coordinates (m).
    files : tuple of Path
    kind : {"images", "vectors"}
        What the files hold.
    mirrored : bool
        The recording was made with the rotation reversed.
    shift_x, shift_y, turn : float, optional
        The view's registration in m and degrees, in place of the automatic one. The turn may have any size, and
        adds to the camera's rotation.
    mask : Path, optional
        A mask image or a table of polygon corners: in px for images, and in their own coordinates for vector files.
    pairing : str
        For images only: how the files form pairs; see `piv_batch`.
    samples : int, optional
        The number of pairs from which a vector file's mean was made. Images are counted instead.
    second_files : tuple of Path
        In stereo, the second camera's images, unless `files` holds both cameras'.
    second_mask : Path, optional
        In stereo, the second camera's mask.
    blade_pitch, rotor_speed : float, optional
        In degrees and rad/s, at this azimuth. `read_campaign` makes the rotor's schedules of them.
    frames, lag, channel, roi, dark_particles : optional
        Which frames are used and paired, and what of them; see `piv_batch`.
    nose, tail : (x, y), optional
        The ends of the blade's chord in the first frame of a usual pair, in px. The blade is then not searched for.
    """

    label: str
    station: float
    azimuth: float
    x: float
    y: float
    files: tuple[Path, ...]
    kind: Kind
    mirrored: bool = False
    shift_x: float | None = None
    shift_y: float | None = None
    turn: float | None = None
    mask: Path | None = None
    pairing: str = "auto"
    samples: int | None = None
    second_files: tuple[Path, ...] = ()
    second_mask: Path | None = None
    blade_pitch: float | None = None
    rotor_speed: float | None = None
    frames: tuple[int, int | None] = (1, None)
    lag: int | None = None
    channel: str | None = None
    roi: tuple[int, ...] | None = None
    dark_particles: bool = False
    nose: tuple[float, float] | None = None
    tail: tuple[float, float] | None = None


def selection_of(recording: Recording) -> Selection:
    return Selection(
        lag=recording.lag or 1,
        frames=recording.frames,
        channel=recording.channel,
        dark_particles=recording.dark_particles,
    )


@dataclass(frozen=True, kw_only=True)
class Film(Recording):
    """A recording that is resolved in time.

    It has no `station`. Its `azimuth` is the blade's at the first frame of its files, or NaN if that is not known.

    Parameters
    ----------
    rate : float
        In Hz: of the frames if each is paired with a later one, and else of the pairs or the vector fields.
    start : float
        The time of the first frame on the encoder's clock, in s.
    encoder : Path, optional
        A log of the rotor's azimuth against time.
    follows : {"no", "position", "rotation"}
        Whether the camera stands still, travels with the blade, or turns with the rotor. For a camera that moves, `x`,
        `y` and `turn` hold while the blade is at an azimuth of 0.
    """

    rate: float
    start: float = 0.0
    encoder: Path | None = None
    follows: Literal["no", "position", "rotation"] = "no"
