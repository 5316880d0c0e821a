"""Calibration files."""

import json
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pivcore.calibration.target import scale_calibration, tilt_assumption
from pivcore.io import atomic_write, read_text
from pivcore.io.images.stack import SQUARE_ENOUGH
from pivcore.sources.files import local_path
from pivcore.sources.pairs import Pairs
from pivcore.stereo import CameraModel, StereoCalibration
from pivcore.stitching import CameraSettings
from pivcore.velocimetry.calibration import Calibration

_FORMAT = "pivcore calibration"
_PLAIN, _VERSION = 1, 2  # version 2 adds polynomials and second cameras, which a reader of version 1 would miss


def write_calibration(calibration: Calibration | StereoCalibration, path: str | PathLike[str]) -> None:
    """Write a calibration as JSON, an entry a line. Its summary is for people: the mapping is what is read back.

    Parameters
    ----------
    calibration : Calibration or StereoCalibration
        As `pivcore.velocimetry.calibrate` or `pivcore.stereo.calibrate_stereo` returns it.
    path : path
        The file to write. One that exists is replaced, once the new one is whole.
    """
    numbers, summary = asdict(calibration), dict[str, Any](pixels_per_mm=calibration.pixels_per_mm)
    if isinstance(calibration, StereoCalibration):
        residuals = [camera.residual if camera.marks else None for camera in calibration.cameras]
        summary |= {"angle": calibration.angle, "residual": residuals}
    else:
        summary |= {"rotation": calibration.rotation, "residual": calibration.residual if calibration.marks else None}
        if not calibration.polynomial:
            del numbers["polynomial"]
    version = _VERSION if {"polynomial", "cameras"} & numbers.keys() else _PLAIN
    content = {"format": _FORMAT, "format_version": version, "summary": summary, **numbers}
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    with atomic_write(path) as partial:
        partial.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def read_calibration(path: str | PathLike[str]) -> Calibration | StereoCalibration:
    """Read a calibration file.

    Parameters
    ----------
    path : path
        A file from `write_calibration` or ``pivcore calibrate``.

    Returns
    -------
    Calibration or StereoCalibration
        The mapping between px and m, with the marks that it was fitted to.
    """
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
        elif "cameras" in content:
            content["cameras"] = [_built(CameraModel, camera) for camera in content["cameras"]]
            return _built(StereoCalibration, {"assumed": ()} | content)
        calibration = _built(Calibration, {"assumed": ()} | content)
        if "assumed" not in content and calibration.target not in ("", "two points"):  # from before version 0.3
            return replace(calibration, assumed=tuple(tilt_assumption(calibration.rotation)))
        return calibration
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}. {cure}") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}. {cure}") from error


def _built(kind: Any, content: dict[str, Any]) -> Any:
    return kind(**{item.name: content[item.name] for item in fields(kind)})


def stereo_calibration(camera: CameraSettings | None) -> StereoCalibration | None:
    """Return the loaded calibration of `camera` if it is one of two cameras."""
    mapping = getattr(camera, "mapping", None)
    return mapping if isinstance(mapping, StereoCalibration) else None


def with_calibration(camera: CameraSettings, folder: Path = Path()) -> CameraSettings:
    """Return the camera with the contents of its calibration file, if it names one that is not loaded yet."""
    if not camera.calibration or hasattr(camera, "mapping"):
        return camera
    return camera.with_mapping(read_calibration(local_path(camera.calibration, folder)))


def for_pixels_of(pairs: Pairs, camera: CameraSettings) -> CameraSettings:
    """Return the camera with a scale that heeds the shape of these pairs' pixels. They keep the remarks on that."""
    aspect, mapping = pairs.treatment.pixel_aspect, getattr(camera, "mapping", None)
    if abs(aspect - 1) <= SQUARE_ENOUGH:
        return camera
    if isinstance(mapping, Calibration) and mapping.model == "scale":
        right, up = mapping.jacobian(0, 0)
        if abs(abs(right / up) - aspect) > SQUARE_ENOUGH:  # it was made for square pixels
            return camera
    pairs.warnings[:] = [note for note in pairs.warnings if note.code != "oblong-pixels"]
    if camera.pixels_per_mm is None:
        return camera
    line = f"the pixels are {aspect:.4g} times as wide as high, as the film states, and the scale counts their height"
    pairs.assumed.append(line)
    rows, cols = pairs.shape
    return camera.with_mapping(scale_calibration((rows, cols), 1e-3 / camera.pixels_per_mm, aspect))
