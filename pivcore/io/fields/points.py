"""Fields from points anywhere in a plane, as CFD programs and particle tracking give them."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.field import Flag
from pivcore.io.fields.columns import Choices
from pivcore.io.fields.conventions import Units, as_stored, marked_bad, region_error
from pivcore.io.fields.grid import Placement, place_rows, split_fields
from pivcore.io.fields.names import STRESSES, VELOCITIES
from pivcore.io.files import MAX_VECTORS, FileError
from pivcore.notes import Note, add_notes

Values = dict[str, np.ndarray]

_FLAT = 1e-3  # of the largest extent
_HOLE = 3.0  # a triangle this much longer than the edges at its corners spans a body, not a cell
_MOST_BY_DEFAULT = 2**20  # vectors
_FINE, _COARSE = 5, 3.0  # a step this many times the cells at this percentile of size loses what they resolve
_FEWEST_IN_A_BODY = 6  # triangles; fewer are a chance gap between scattered points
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
    return merged | {name: values[name][first] for name in ("x", "y", "time") if name in values}


def own_grid(path: Path, x: np.ndarray, y: np.ndarray) -> Placement | None:
    """The grid that the points lie on, if they fill it, or fill most of an even one."""
    try:
        grid = place_rows(path, x, y)
    except FileError:
        return None
    even = all(np.ptp(np.diff(axis)) < 0.05 * np.diff(axis).mean() for axis in (grid.x, grid.y))
    return grid if not grid.gaps or (even and x.size >= _FULL * grid.x.size * grid.y.size) else None


def _spans_a_hole(points: np.ndarray, corners: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """For each triangle, whether it is far longer than the edges that usually meet at its corners."""
    ends = np.roll(corners, 1, axis=1)
    at, length = np.r_[corners.ravel(), ends.ravel()], np.tile(lengths.ravel(), 2)
    counts = np.bincount(at, minlength=len(points))
    middle = np.minimum(np.cumsum(counts) - counts + counts // 2, at.size - 1)
    usual = length[np.lexsort((length, at))][middle]
    return lengths.max(axis=1) > _HOLE * np.median(usual[corners], axis=1)


def _loses_a_body(mesh: Any, holes: np.ndarray, wanted: np.ndarray, met: np.ndarray) -> bool:
    """Whether a hole within the mesh lies in the `wanted` triangles, and in none of those that the nodes have `met`."""
    from scipy.sparse import coo_array, csgraph

    triangle, side = np.nonzero(holes[:, None] & holes[mesh.neighbors] & (mesh.neighbors >= 0))
    links = coo_array((np.ones(side.size), (triangle, mesh.neighbors[triangle, side])), shape=(holes.size,) * 2)
    patch = csgraph.connected_components(links, directed=False)[1]
    bodies = np.flatnonzero(np.bincount(patch) >= _FEWEST_IN_A_BODY)
    excused = np.r_[patch[met], patch[~wanted | (mesh.neighbors < 0).any(axis=1)]]
    return not np.isin(bodies, excused).all()


def _resampled(path: Path, values: Values, choices: Choices) -> tuple[np.ndarray, np.ndarray, Values, list[Note]]:
    """The axes of an even grid, the values on it by linear interpolation, and warnings. ``valid`` marks the mesh."""
    from scipy.spatial import Delaunay, QhullError

    points = np.column_stack([values["x"], values["y"]])
    start, end = np.reshape(choices.region or (-np.inf, -np.inf, np.inf, np.inf), (2, 2))
    low = np.maximum(points.min(axis=0), start)
    points, extent = points - low, np.minimum(points.max(axis=0), end) - low
    try:
        mesh = Delaunay(points)
    except QhullError:
        raise FileError(f"{path}: its {len(points)} points lie on a line. Export a plane.") from None
    vertices = points[mesh.simplices]
    wanted = ((vertices.max(axis=1) > 0) & (vertices.min(axis=1) < extent)).all(axis=1)
    if extent.min() <= 0 or not wanted.any():
        raise region_error(path, values["x"], values["y"])
    edges = vertices - np.roll(vertices, 1, axis=1)
    lengths = np.linalg.norm(edges, axis=-1)
    cell = max(np.median(np.abs(np.linalg.det(edges[wanted, :2]))), extent.prod() / _MOST_BY_DEFAULT)
    spacing = choices.spacing or float(f"{math.sqrt(cell):.2g}")
    counts = np.floor(extent / spacing + 1e-6) + 1
    if counts.min() < 2 or counts.prod() > MAX_VECTORS:
        raise FileError(
            f"{path}: a spacing of {spacing:g} gives {counts[0]:.0f} x {counts[1]:.0f} vectors on its "
            f"{extent[0]:g} x {extent[1]:g}. Give another --spacing or --region, in the file's own unit of length."
        )
    x, y = (spacing * np.arange(count) for count in counts)
    targets = np.minimum(np.stack(np.meshgrid(x, y), axis=-1), extent)
    triangle = mesh.find_simplex(targets, tol=1e-9)
    transform = mesh.transform[triangle]
    weights = np.einsum("...ij,...j->...i", transform[..., :2, :], targets - transform[..., 2, :])
    weights = np.concatenate([weights, 1 - weights.sum(axis=-1, keepdims=True)], axis=-1)
    corners = mesh.simplices[triangle]
    roles = values.keys() - {"x", "y", "time"}
    planes = {role: (values[role][corners] * weights).sum(axis=-1) for role in roles}
    holes = _spans_a_hole(points, mesh.simplices, lengths)
    planes["valid"] = (triangle >= 0) & ~holes[triangle] & (planes["valid"] > 1 - 1e-6)
    fine = np.percentile(lengths[wanted].max(axis=1), _FINE)
    lost = _loses_a_body(mesh, holes, wanted, triangle[triangle >= 0])
    message = (
        f"{path.name}: the step of {spacing:g} {'loses a body and ' * lost}is {spacing / fine:.2g} times the mesh's "
        f"fine cells of {fine:.2g}. Give --region round the part that matters, or a smaller --spacing."
    )
    return low[0] + x, low[1] + y, planes, [Note("coarse_step", message)] * int(lost or spacing > _COARSE * fine)


def point_fields(
    path: Path, columns: Values, units: Units, assumed: list[str], choices: Choices, **attrs: Any
) -> list[xr.Dataset]:
    """The fields of `columns`, by role: on their own grid if they have one and no spacing is chosen."""
    values = {role: column for role, column in columns.items() if role in (*"xyz", "time", *VELOCITIES, *STRESSES)}
    values["valid"] = 1.0 - marked_bad(path, columns, assumed)
    if (normal := _normal(path, values)) != "z":
        values = _turned(values, normal)
        along = [axis for axis, _ in _TURNS[normal][:2]]
        assumed.append(f"the plane lies across {normal}, so the file's {along[0]} and {along[1]} are x and y")
    if not {"u", "v"} <= set(values):
        raise FileError(f"{path} lacks a component of the velocity in its plane. Export all three.")
    layered = np.ptp(values.pop("z", np.zeros(1))) > 0
    blocks = split_fields(values)
    if layered and len(blocks) == 2 and not np.ptp(values.get("time", 0)):
        blocks = [values]
    fields = []
    for block in (_once_each(path, block) for block in blocks):
        notes: list[Note] = []
        if grid := None if choices.spacing else own_grid(path, block["x"], block["y"]):
            x, y, planes = grid.x, grid.y, {role: grid.arrange(column) for role, column in block.items()}
            lines = [f"{grid.gaps} points of the grid are not in the file, and count as masked"] if grid.gaps else []
        else:
            x, y, planes, notes = _resampled(path, block, choices)
            lines = [
                f"its {block['x'].size} points were interpolated linearly to a spacing of {x[1] - x[0]:g} in the "
                "file's unit (--spacing sets it); what lies outside them or in a hole is masked"
            ]
        flag = np.where(planes["valid"] > 0, Flag.MEASURED, Flag.MASKED)
        fields.append(as_stored(x, y, block | planes, flag, units, assumed + lines, y_axis="up", **attrs))
        add_notes(fields[-1], *notes)
    return fields
