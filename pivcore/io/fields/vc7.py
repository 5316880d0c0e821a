"""LaVision's vc7 vector fields."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io import davis_sets, lavision
from pivcore.io.fields.conventions import as_stored
from pivcore.io.files import FileError

Scale = tuple[float, float, str]  # factor, offset and unit
_UNCERTAINTIES = {
    "Uncertainty Vx": "u_uncertainty",
    "Uncertainty Vy": "v_uncertainty",
    "Uncertainty Vz": "w_uncertainty",
}


def _scale(path: Path, attributes: dict[str, str], axis: str, frame: int) -> Scale:
    text = attributes.get(f"FrameScale{axis}{frame}") or attributes.get(f"Scale{axis}")
    if not text:
        raise FileError(f"{path} lacks its scales, so it is probably cut short. Copy or export it again.")
    factor, offset, unit, *_ = (*text.split("\n"), "")
    return float(factor), float(offset), unit


def _chosen(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The components, and where there is a vector. Long layouts hold a choice and four candidates."""
    if len(planes) <= 3:
        return planes, np.count_nonzero(planes, axis=0) > 0
    size = 3 if len(planes) >= 13 else 2
    slot = np.clip(np.nan_to_num(planes[0]), 1, 4).astype(int) - 1  # choice 5, post-processed, is in the last slot
    candidates = planes[1 : 1 + 4 * size].reshape(4, size, *slot.shape)
    return np.take_along_axis(candidates, slot[None, None], axis=0)[0], planes[0] > 0


def _field(
    values: dict[str, np.ndarray], kept: np.ndarray, valid: np.ndarray, scales: list[Scale], grid: tuple, stamp: str
) -> xr.Dataset:
    """A field from scaled planes, the `scales` of x, y and u, the pixels between vectors, and its AcqTimeSeries."""
    if time := re.match(r"\s*(\d+\.?\d*)\s*(ms|s\b)?", stamp):  # since the start of the recording, as a rule in us
        values = values | {"time": np.array([float(time[1])])}
    (dx, x0, length), (dy, y0, _), (_, _, velocity) = scales
    rows, cols = kept.shape
    x = x0 + dx * grid[0] * (np.arange(cols) + 0.5)
    y = y0 + dy * grid[1] * (np.arange(rows) + 0.5)
    flag = np.select([~kept, ~valid], [Flag.MASKED, Flag.FAILED], Flag.MEASURED)
    assumed = ["each vector lies at the centre of its cell"]
    attrs = {"source_format": "DaVis vc7", "y_axis": "up" if dy < 0 else "down"}
    return as_stored(x, y, values, flag, (length, velocity), assumed, (time and time[2]) or "us", **attrs)


def _uncertainties(scalars: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """DaVis leaves a zero where it has no estimate."""
    return {
        role: np.where(scalars[name] == 0, np.nan, np.abs(scalars[name]))
        for name, role in _UNCERTAINTIES.items()
        if name in scalars
    }


def _from_lvpyio(frame: Any) -> xr.Dataset:
    vectors = frame.as_masked_array().data
    scalars = {
        name.removeprefix("TS:"): part.scale.slope * part.planes[0].astype(float) + part.scale.offset
        for name, part in frame.components.items()
    }
    values = {name: vectors[name] for name in vectors.dtype.names} | _uncertainties(scalars)
    scales = [(scale.slope, scale.offset, scale.unit) for scale in (frame.scales.x, frame.scales.y, frame.scales.i)]
    stamp = str(frame.attributes.get("AcqTimeSeries", ""))
    return _field(values, frame.masks[0] > 0, frame.enabled[0] > 0, scales, (frame.grid.x, frame.grid.y), stamp)


def read_vc7(path: Path) -> list[xr.Dataset]:
    with path.open("rb") as file:
        header = lavision.read_header(path, file)
        if header.unusual:
            return [_from_lvpyio(frame) for frame in davis_sets.read_buffer(path, header.unusual)]
        frames, attributes = lavision.read_planes(file, header)
        masks = lavision.read_mask(file, header)
        uncertainties = _uncertainties(lavision.read_scalars(file, header))
    fields = []
    for frame, (planes, kept) in enumerate(zip(frames, masks)):
        scales = [_scale(path, attributes, axis, frame) for axis in "XYI"]
        (dx, _, _), (dy, _, _), (gain, bias, _) = scales
        has_z = f"FrameScaleZ{frame}" in attributes or "ScaleZ" in attributes
        dz = _scale(path, attributes, "Z", frame)[0] if has_z else 1.0
        components, valid = _chosen(planes)
        # Vectors are stored along the columns and rows, whichever way x and y run.
        signs = np.sign([dx, dy, dz or 1.0])
        values = {name: sign * (gain * part.astype(float) + bias) for name, sign, part in zip("uvw", signs, components)}
        values |= {role: part[frame] for role, part in uncertainties.items()}
        stamp = attributes.get(f"AcqTimeSeries{frame}", "")
        fields.append(_field(values, kept, valid, scales, (header.grid, header.grid), stamp))
    return fields
