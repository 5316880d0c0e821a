"""DaVis's sets, and its files that only LaVision's own library, lvpyio, reads."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pivcore.io.files import FileError, import_extra, numbered

SET_SIGNATURE = rb"(\xef\xbb\xbf)?(// set file <|#GROUP Sets)"


def set_vector_files(path: Path) -> list[Path]:
    """The vc7 files of a set, which lie in a folder of its name; none if it is a set of images."""
    folder = path.with_suffix("")
    if not folder.is_dir():
        raise FileError(f"{path} is a DaVis set, whose data lie in a folder {folder.name}. Put that beside it.")
    files = [file for file in folder.iterdir() if re.fullmatch(r"B\d+\.vc7", file.name, re.I)]
    return sorted(files, key=lambda file: numbered(file.name))


def read_buffer(path: Path, why: str) -> Any:
    """lvpyio's frames of an im7 or vc7 file; `why` says what our own reader lacks."""
    return import_extra("lvpyio", "davis", f"{path} is a DaVis file with {why}").read_buffer(str(path))


@contextmanager
def open_buffers(path: Path) -> Iterator[Any]:
    """lvpyio's sequence of the recordings in a set, each a sequence of frames."""
    set_vector_files(path)
    lvpyio = import_extra("lvpyio", "davis", f"{path} is a DaVis set")
    if lvpyio.is_multiset(str(path)):
        raise FileError(f"{path} is a DaVis set of several runs. Name one of the sets in {path.with_suffix('')}.")
    with lvpyio.read_set(str(path)) as buffers:
        yield buffers


def frame_pixels(path: Path, frame: Any) -> np.ndarray:
    """The counts of one of lvpyio's frames."""
    if "PIXEL" not in frame.components or len(frame.images) != 1:
        raise FileError(f"{path} holds DaVis vectors or volumes, not camera frames. Name the recording.")
    return np.array(frame.images[0])


def camera_frames(path: Path, frames: list[Any], camera: str) -> list[int]:
    """Which of a recording's frames are those of `camera`, counted from 1; it may be empty if there is only one."""
    names = [re.match(r"\d+", str(frame.attributes.get("CameraName", "")).strip()) for frame in frames]
    if all(names):
        cameras = [name[0] for name in names if name]
    else:  # DaVis stores both exposures of the first camera, then those of the next
        exposures = 1 if len(frames) % 2 else 2
        cameras = [str(1 + k // exposures) for k in range(len(frames))]
    choices = list(dict.fromkeys(cameras))
    if camera not in choices and (camera or len(choices) > 1):
        raise FileError(
            f"{path} holds the frames of camera {' and '.join(choices)}. Name one, as in {path.name}::{choices[0]}"
        )
    return [k for k, name in enumerate(cameras) if name == (camera or choices[0])]
