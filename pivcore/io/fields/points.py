"""Fields from points anywhere in a plane, as CFD programs and particle tracking give them."""

import math
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.fields.conventions import as_stored
from pivcore.io.fields.grid import Grid, find_grid, split_repeats
from pivcore.io.fields.names import STRESSES, VELOCITIES
from pivcore.io.files import MAX_VECTORS, FileError

Values = dict[str, np.ndarray]

_FLAT = 1e-3  # of the largest extent
_HOLE = 3.0  # a triangle this much longer than the edges at its corners spans a body, not a cell
_MOST_BY_DEFAULT = 2**20  # vectors
_FULL = 0.6  # of an even grid; with fewer points it is rather a mesh of several sizes of cell
# For a plane across y or x: the file's axis and the sign for each of ours, which keep the axes right-handed.
_TURNS = {"y": (("x", 1), ("z", 1), ("y", -1)), "x": (("y", 1), ("z", 1), ("x", 1))}
_COMPONENT = dict(zip("xyz", "uvw"))


def _normal(path: Path, values: Values) -> str:
    """The axis across the plane. A mesh of one layer of cells has its points on two levels."""
    if "z" not in values:
        return "z"
    extents = {axis: np.ptp(values[axis]) for axis in "zyx"}
    tolerance = _FLAT * max(extents.values())
    for axis, extent in extents.items():
        if extent <= tolerance:
            return axis
    for axis, extent in sorted(extents.items(), key=lambda entry: entry[1]):
        height = values[axis] - values[axis].min()
        if np.minimum(height, extent - height).max() <= tolerance:
            return axis
    raise FileError(f"{path} holds a volume or a slanted plane. Export a slice across x, y or z.")


def _turned(values: Values, normal: str) -> Values:
    axes = dict(zip("xyz", _TURNS[normal]))
    parts = {_COMPONENT[ours]: (_COMPONENT[theirs], sign) for ours, (theirs, sign) in axes.items()}
    sources = {ours: (theirs, 1) for ours, (theirs, _) in axes.items()} | parts
    for role in VELOCITIES:
        sources.setdefault(role, (parts[role[0]][0] + role[1:], 1))
    for role in STRESSES:
        (first, sign), (second, other_sign) = parts[role[0]], parts[role[1]]
        sources[role] = "".join(sorted(first + second)), sign * other_sign
    turned = {role: sign * values[source] for role, (source, sign) in sources.items() if source in values}
    return turned | {role: column for role, column in values.items() if role not in sources}


def _once_each(path: Path, values: Values) -> Values:
    """Merge the points that come twice, as on the borders between the blocks of a mesh."""
    points = values["x"] + 1j * values["y"]
    _, first, which, counts = np.unique(points, return_index=True, return_inverse=True, return_counts=True)
    if first.size == points.size:
        return values
    merged = {role: np.bincount(which, column) / counts for role, column in values.items()}
    speed = np.nan_to_num(np.hypot(values["u"], values["v"])).max()
    differs = np.hypot(values["u"] - merged["u"][which], values["v"] - merged["v"][which]) > 1e-3 * speed
    if differs.mean() > 0.25:
        raise FileError(f"{path} has several different vectors at each point. Export one plane, at one time.")
    return merged | {axis: values[axis][first] for axis in "xy"}


def _own_grid(path: Path, x: np.ndarray, y: np.ndarray) -> Grid | None:
    """The grid that the points lie on, if they fill it, or fill most of an even one."""
    try:
        grid = find_grid(path, x, y)
    except FileError:
        return None
    even = all(np.ptp(np.diff(axis)) < 0.05 * np.diff(axis).mean() for axis in (grid.x, grid.y))
    return grid if not grid.gaps or (even and x.size >= _FULL * grid.x.size * grid.y.size) else None


def _spans_a_hole(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """For each triangle, whether it is far longer than the edges that usually meet at its corners."""
    ends = np.roll(corners, 1, axis=1)
    lengths = np.linalg.norm(points[corners] - points[ends], axis=-1)
    at, length = np.r_[corners.ravel(), ends.ravel()], np.tile(lengths.ravel(), 2)
    counts = np.bincount(at, minlength=len(points))
    middle = np.minimum(np.cumsum(counts) - counts + counts // 2, at.size - 1)
    usual = length[np.lexsort((length, at))][middle]
    return lengths.max(axis=1) > _HOLE * np.median(usual[corners], axis=1)


def _resampled(path: Path, values: Values, spacing: float | None) -> tuple[np.ndarray, np.ndarray, Values, float]:
    """The axes of an even grid, the values on it by linear interpolation, and its spacing. ``valid`` marks the mesh."""
    from scipy.spatial import Delaunay, QhullError

    points = np.column_stack([values["x"], values["y"]])
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    try:
        mesh = Delaunay(points - low)
    except QhullError:
        raise FileError(f"{path}: its {len(points)} points lie on a line. Export a plane.") from None
    if spacing is None:
        first, second = (points[mesh.simplices[:, k]] - points[mesh.simplices[:, 0]] for k in (1, 2))
        cell = np.median(np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]))
        spacing = float(f"{math.sqrt(max(cell, extent.prod() / _MOST_BY_DEFAULT)):.2g}")
    counts = np.floor(extent / spacing + 1e-6) + 1
    if counts.min() < 2 or counts.prod() > MAX_VECTORS:
        raise FileError(
            f"{path}: a spacing of {spacing:g} gives {counts[0]:.0f} x {counts[1]:.0f} vectors on its "
            f"{extent[0]:g} x {extent[1]:g}. Give another, in the file's own unit of length."
        )
    x, y = (spacing * np.arange(count) for count in counts)
    targets = np.minimum(np.stack(np.meshgrid(x, y), axis=-1), extent)
    triangle = mesh.find_simplex(targets, tol=1e-9)
    transform = mesh.transform[triangle]
    weights = np.einsum("...ij,...j->...i", transform[..., :2, :], targets - transform[..., 2, :])
    weights = np.concatenate([weights, 1 - weights.sum(axis=-1, keepdims=True)], axis=-1)
    corners = mesh.simplices[triangle]
    planes = {role: (column[corners] * weights).sum(axis=-1) for role, column in values.items() if role not in "xy"}
    inside = (triangle >= 0) & ~_spans_a_hole(points, mesh.simplices)[triangle]
    planes["valid"] = inside & (planes["valid"] > 1 - 1e-6)
    return low[0] + x, low[1] + y, planes, spacing


def point_fields(
    path: Path, columns: Values, units: tuple[str, str], assumed: list[str], source: str, spacing: float | None
) -> list[xr.Dataset]:
    """The fields of `columns`, by role: on their own grid if they have one and no `spacing` is given."""
    kept = ("x", "y", "z", *VELOCITIES, *STRESSES)
    values = {role: column for role, column in columns.items() if role in kept}
    good = columns.get("valid", np.ones(columns["x"].size)) > 0
    for role in {"flag", "mask", "missing"} & set(columns):
        good &= columns[role] == 0
    values["valid"] = good.astype(float)
    if (normal := _normal(path, values)) != "z":
        values = _turned(values, normal)
        along = [axis for axis, _ in _TURNS[normal][:2]]
        assumed = [*assumed, f"the plane lies across {normal}, so the file's {along[0]} and {along[1]} are x and y"]
    if not {"u", "v"} <= set(values):
        raise FileError(f"{path} lacks a component of the velocity in its plane. Export all three.")
    layered = np.ptp(values.pop("z", np.zeros(1))) > 0
    blocks = [
        {role: column[rows] for role, column in values.items()} for rows in split_repeats(values["x"], values["y"])
    ]
    if layered and len(blocks) == 2:
        blocks = [values]
    fields = []
    for block in blocks:
        block = _once_each(path, block)
        if grid := None if spacing else _own_grid(path, block["x"], block["y"]):
            x, y, planes = grid.x, grid.y, {role: grid.arrange(column) for role, column in block.items()}
            lines = [f"{grid.gaps} points of the grid are not in the file, and count as masked"] if grid.gaps else []
        else:
            x, y, planes, step = _resampled(path, block, spacing)
            lines = [
                f"its {block['x'].size} points were interpolated linearly to a spacing of {step:g} in the file's "
                "unit (--spacing sets it); what lies outside them or in a hole is masked"
            ]
        flag = np.where(planes["valid"] > 0, Flag.MEASURED, Flag.MASKED)
        fields.append(as_stored(x, y, planes, flag, units, assumed + lines, source_format=source, y_axis="up"))
    return fields
