"""A few lines about a file, for people."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.convert import is_image
from pivcore.io.fields import load_fields, planes
from pivcore.io.images import open_stack
from pivcore.notes import read_assumptions, read_notes

Facts = list[tuple[str, str]]
ALIKE = 0.3  # least correlation between the halves of a page that suggests two frames; a rule of thumb


def _is_two_frames(frame: np.ndarray) -> bool:
    """Whether the halves of a page show the same scene, as the two exposures of a pair do."""
    half, cols = frame.shape[0] // 2, frame.shape[1]
    if frame.shape[0] % 2 or 2 * half < 1.1 * cols or min(half, cols) < 128:
        return False
    coarse = [
        part[: half // 16 * 16, : cols // 16 * 16].reshape(half // 16, 16, -1, 16).mean(axis=(1, 3))
        for part in (frame[:half], frame[half:])
    ]
    upper, lower = (np.diff(part, axis=0) for part in coarse)
    return bool((upper * lower).sum() > ALIKE * np.sqrt((upper**2).sum() * (lower**2).sum()))


def _image(path: Path) -> Facts:
    with open_stack(path) as stack:
        frame, notes = stack.read(0), stack.remarks()
        if stack.count > 1:
            stack.read(stack.count - 1)  # a file cut short fails here
    rows, cols = stack.shape
    frames = "1 frame" if stack.count == 1 else f"{stack.count} frames"
    counts = f"{frame.min():g} to {frame.max():g}, mean {frame.mean():.5g}"
    facts = [
        ("format", stack.format if stack.format == "video" else f"{stack.format} image"),
        (
            "size",
            f"{cols} x {rows} px (width x height), {frames}, {frame.dtype.name}",
        ),
        ("counts", counts + (" in the first frame" if stack.count > 1 else "")),
    ]
    if stack.count == 1 and _is_two_frames(frame):
        notes.append(f"the upper and lower halves look alike: probably two frames of {cols} x {rows // 2} px")
    return facts + [("note", note) for note in notes]


def _span(values: xr.DataArray) -> str:
    finite = values.values[np.isfinite(values.values)]
    unit = values.attrs.get("units", "unknown").replace("unknown", "(unit unknown)")
    return f"{finite.min():.5g} to {finite.max():.5g} {unit}" if finite.size else "no values"


def _field(path: Path, **options: Any) -> Facts:
    fields = planes(load_fields(path, **options))
    field = fields[0]
    counts = np.bincount(field.flag.values.ravel().astype(int), minlength=len(Flag))
    facts = [("format", f"{field.source_format} vector field"), ("content", field.content)]
    if len(fields) > 1:
        facts.append(("fields", f"{len(fields)}; the first is described"))
    facts.append(("grid", f"{field.x.size} x {field.y.size} (nx x ny), y {field.y_axis}"))
    facts += [(axis, f"{_span(field[axis])}, step {np.median(np.diff(field[axis])):.5g}") for axis in "xy"]
    facts += [("time", f"{field.time.values} {field.time.attrs.get('units', '')}")] if "time" in field.coords else []
    for name in "uvw":
        if name in field:
            mean = f", mean {np.nanmean(field[name].values):.5g}" if field[name].notnull().any() else ""
            facts.append((name, _span(field[name]) + mean))
    facts.append(("vectors", ", ".join(f"{counts[flag]} {flag.name.lower()}" for flag in Flag if counts[flag])))
    if others := [str(name) for name in field.data_vars if name not in ("u", "v", "w", "flag")]:
        facts.append(("also", ", ".join(others)))
    facts += [("assumed", line) for line in read_assumptions(field)]
    return facts + [("warning", str(note)) for note in read_notes(field)]


def file_facts(path: Path, columns: str | None = None, spacing: float | None = None, region: Any = None) -> Facts:
    """Labelled lines on an image or a vector field."""
    options: dict[str, Any] = {"columns": columns, "spacing": spacing, "region": region}
    return _image(path) if is_image(path, **options) else _field(path, **options)
