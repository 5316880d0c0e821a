"""Calibration files."""

import json
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pivcore.io import atomic_write, read_text
from pivcore.sources.files import local_path
from pivcore.stitching import CameraSettings

if TYPE_CHECKING:
    from pivcore.velocimetry.calibration import Calibration

_FORMAT = "pivcore calibration"
_PLAIN, _VERSION = 1, 2  # version 2 adds polynomials, which a reader of version 1 would silently leave out


def write_calibration(calibration: "Calibration", path: str | PathLike[str]) -> None:
    """Write a calibration as JSON, an entry a line. Its summary is for people: the mapping is what is read back.

    Parameters
    ----------
    calibration : Calibration
        As `pivcore.velocimetry.calibrate` returns it.
    path : path
        The file to write. One that exists is replaced, once the new one is whole.
    """
    summary = {name: getattr(calibration, name) for name in ("pixels_per_mm", "rotation")}
    summary["residual"] = calibration.residual if calibration.marks else None
    numbers = asdict(calibration)
    if not calibration.polynomial:
        del numbers["polynomial"]
    version = _VERSION if calibration.polynomial else _PLAIN
    content = {"format": _FORMAT, "format_version": version, "summary": summary, **numbers}
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    with atomic_write(path) as partial:
        partial.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def read_calibration(path: str | PathLike[str]) -> "Calibration":
    """Read a calibration file.

    Parameters
    ----------
    path : path
        A file from `write_calibration` or ``pivcore calibrate``.

    Returns
    -------
    Calibration
        The mapping between px and m, with the marks that it was fitted to.
    """
    from pivcore.velocimetry.calibration import Calibration

    cure = "Make one from a picture of the target with 'pivcore calibrate'."
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError):
        content = None
    if not (isinstance(content, dict) and content.get("format") == _FORMAT):
        raise ValueError(f"{path} is not a pivcore calibration, or is cut short. {cure}")
    version = content.get("format_version")
    if isinstance(version, int) and version > _VERSION:
        raise ValueError(
            f"{path} has format version {version}, but this pivcore reads up to {_VERSION}. Upgrade pivcore."
        )
    try:
        if version not in (_PLAIN, _VERSION):
            raise ValueError(f"format_version={version!r}")
        if version == _PLAIN:
            content["polynomial"] = ()
        return Calibration(**{item.name: content[item.name] for item in fields(Calibration)})
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}. {cure}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}. {cure}") from error


def with_calibration(camera: CameraSettings, folder: Path = Path()) -> CameraSettings:
    """Return the camera with the contents of its calibration file, if it names one that is not loaded yet."""
    if not camera.calibration or hasattr(camera, "mapping"):
        return camera
    return camera.with_mapping(read_calibration(local_path(camera.calibration, folder)))
