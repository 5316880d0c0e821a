"""The attributes by which a result tells what it was made from."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pivcore.sources.pairing import Frame
from pivcore.stitching import CameraSettings

MOST_LISTED = 200  # files or frames in an attribute; of more, those in the middle are only counted


def _lines(names: Sequence[str]) -> str:
    half = MOST_LISTED // 2
    shown = names if len(names) <= MOST_LISTED else [*names[:half], f"... {len(names) - 2 * half} more", *names[-half:]]
    return "\n".join(shown)


def source_attrs(frames: Iterable[Frame], masks: Iterable[Frame] = ()) -> dict[str, str]:
    """Return ``source_folder``, and ``source_files`` and ``mask`` with a line for each file or frame of a stack."""
    frames = list(dict.fromkeys(Frame(frame.path.absolute(), frame.page) for frame in frames))
    folders = {frame.path.parent for frame in frames}
    folder = Path(os.path.commonpath(folders)) if len({own.anchor for own in folders}) == 1 else None
    names = [str(Frame(frame.path.relative_to(folder), frame.page) if folder else frame) for frame in frames]
    attrs = {"source_folder": str(folder or ""), "source_files": _lines(names)}
    mask_names = list(dict.fromkeys(map(str, masks)))
    return attrs | ({"mask": _lines(mask_names)} if mask_names else {})


def camera_attrs(camera: CameraSettings | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the frames' size and, for results in m and m/s, the scale and the pulse delay."""
    attrs: dict[str, Any] = {"image_width": shape[1], "image_height": shape[0]}
    if camera:
        mapping = getattr(camera, "mapping", None)
        scale = mapping.pixels_per_mm if mapping else camera.pixels_per_mm
        stated = {"pixels_per_mm": scale, "pulse_delay": camera.pulse_delay, "calibration": camera.calibration}
        attrs |= {
            name: str(value) if name == "calibration" else float(value) for name, value in stated.items() if value
        }
    return attrs
