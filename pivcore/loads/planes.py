"""Fields as plain arrays on a working grid.

Throughout the package a point or a vector is one complex number, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from pivcore.field import Flag
from pivcore.fields import polygons
from pivcore.fields.sampling import interpolate, is_even
from pivcore.geometry import area_and_centroid

MOST_NODES = 150  # along a side; finer fields are averaged in blocks, which the momentum balance survives exactly
OVERLAP_CELLS = 4  # vectors that share one error, at 50% window overlap
MEASURED_SHARE = 0.6  # of a block's vectors, for it to count as measured; a choice: clearly more than half
CORRESPONDING = 0.999  # correlation of two outlines' points: they lie within 4% of their radius of a rigid turn
ELONGATED = 0.1  # (a^2 - b^2) / (a^2 + b^2) of an ellipse; a rounder outline has no long axis
ONE_SIDE = "A force needs vectors all round; if one side was filmed, give --mirror or --pressure-only. "


class NoRoomError(ValueError):
    """The data do not surround the body."""


def as_complex(points: ArrayLike) -> np.ndarray:
    return np.asarray(points, float) @ np.array([1, 1j])


def as_pairs(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def chord_of(outline: np.ndarray) -> float:
    """Return an outline's longest dimension."""
    if not outline.size:
        return 0.0
    turns = np.exp(1j * np.linspace(0, np.pi, 90, endpoint=False))
    return float(np.ptp(np.outer(turns, outline).real, axis=1).max())


def turn_angles(outlines: Sequence[np.ndarray], centre: int) -> np.ndarray:
    """Return how far each outline is turned from the one at `centre`, in rad.

    If their points do not correspond, as those of traced edges do not, the turn is that of their long axes.
    """
    if len({outline.size for outline in outlines}) == 1:
        arms = np.array([outline - area_and_centre(outline)[1] for outline in outlines])
        overlaps = arms @ arms[centre].conj()
        if (abs(overlaps) >= CORRESPONDING * np.linalg.norm(arms, axis=1) * np.linalg.norm(arms[centre])).all():
            return np.angle(overlaps)
    polar, axial = np.array([_second_moments(outline) for outline in outlines]).T
    elongated = (abs(axial) > ELONGATED * polar.real).all()
    return np.angle(axial * axial[centre].conj()) / 2 * elongated


def _second_moments(outline: np.ndarray) -> tuple[float, complex]:
    """Return the integrals of |z|^2 and of z^2 over a polygon's area, with z counted from its centroid."""
    here = outline - area_and_centre(outline)[1]
    there = np.roll(here, -1)
    shares = (here.conj() * there).imag / 12
    shares *= np.sign(shares.sum())
    polar = shares @ (abs(here) ** 2 + (here.conj() * there).real + abs(there) ** 2)
    return float(polar), complex(shares @ (here**2 + here * there + there**2))


def polar_moment(outline: np.ndarray) -> float:
    """Return the second moment of a polygon's area about its centroid, in m4."""
    return _second_moments(outline)[0]


def area_and_centre(outline: np.ndarray) -> tuple[float, complex]:
    area, centroid = area_and_centroid(as_pairs(outline))
    return area, complex(*centroid)


@dataclass(frozen=True)
class WorkingGrid:
    """Evenly spaced, ascending coordinates. Arrays on it end in the axes (y, x)."""

    x: np.ndarray
    y: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @cached_property
    def steps(self) -> tuple[float, float]:
        """The spacing along (y, x)."""
        return float(np.ptp(self.y) / (self.y.size - 1)), float(np.ptp(self.x) / (self.x.size - 1))

    @property
    def step(self) -> float:
        return max(self.steps)

    @property
    def cell(self) -> float:
        return self.steps[0] * self.steps[1]

    @cached_property
    def points(self) -> np.ndarray:
        return self.x + 1j * self.y[:, None]

    def indices(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional (row, column) of each point."""
        return np.array([(points.imag - self.y[0]) / self.steps[0], (points.real - self.x[0]) / self.steps[1]])

    def sample(self, values: np.ndarray, points: np.ndarray, order: int = 1) -> np.ndarray:
        return ndimage.map_coordinates(values, self.indices(points), order=order, mode="nearest")

    def resample(self, values: np.ndarray, target: "WorkingGrid") -> np.ndarray:
        """Return `sample` at all nodes of `target`."""
        at_x, at_y = target.x.clip(self.x[0], self.x[-1]), target.y.clip(self.y[0], self.y[-1])
        return interpolate(self.x, self.y, values, at_x, at_y[:, None])

    def holds(self, mask: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Tell which points lie on the grid and in `mask`."""
        return ndimage.map_coordinates(mask.astype(np.uint8), self.indices(points), order=0) > 0

    def inside(self, outline: np.ndarray) -> np.ndarray:
        """Return the nodes in a polygon or nearest to its edge, so that a thin plate leaves a mark too."""
        mask = polygons.inside(self.x, self.y, [as_pairs(outline)])
        if not outline.size:
            return mask
        count = int(min(2 * abs(outline - np.roll(outline, 1)).sum() / min(self.steps), 1e5)) + 1
        rows, columns = np.rint(self.indices(np.append(resample(outline, count), outline))).astype(int)
        seen = (rows >= 0) & (rows < self.y.size) & (columns >= 0) & (columns < self.x.size)
        mask[rows[seen], columns[seen]] = True
        return mask

    def distance(self, mask: np.ndarray) -> np.ndarray:
        """Return the distance to the nearest node of `mask`."""
        return ndimage.distance_transform_edt(~mask, self.steps) if mask.any() else np.full(mask.shape, np.inf)

    def gradient(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return d/dx and d/dy."""
        along_y, along_x = np.gradient(values, *self.steps, axis=(-2, -1))
        return along_x, along_y

    def divergence(self, velocity: np.ndarray) -> np.ndarray:
        along_x, along_y = self.gradient(velocity)
        return along_x.real + along_y.imag

    def vorticity(self, velocity: np.ndarray) -> np.ndarray:
        along_x, along_y = self.gradient(velocity)
        return along_x.imag - along_y.real

    def stress_divergence(self, stress: np.ndarray) -> np.ndarray:
        """Return the divergence, a vector, of a traceless tensor given as xx - yy + 2i xy."""
        along_x, along_y = self.gradient(stress)
        return (along_x - 1j * along_y) / 2


def resample(loop: np.ndarray, count: int) -> np.ndarray:
    """Return `count` points at equal distances round a closed loop."""
    closed = np.append(loop, loop[0])
    length = np.append(0, np.cumsum(abs(np.diff(closed))))
    return np.interp(np.linspace(0, length[-1], count, endpoint=False), length, closed)


@dataclass(frozen=True)
class Planes:
    """A few instants of one flow. Arrays are (time, y, x), and mean nothing where `measured` is false.

    Attributes
    ----------
    spacing
        That of the vectors before they were averaged in blocks.
    stress, energy
        The stresses that the velocity does not resolve, as uu - vv + 2i uv and (uu + vv) / 2.
    noise
        The stated variance of each component times the area that shares an error, in m4/s2; 0 if none is stated.
    scatter
        The variance of each component that the sampling of a fluctuating flow leaves; 0 if there are no stresses.
    shear_bound
        The most that uv could be where only uu and vv are known; else 0.
    cross_flow
        The rms velocity through the plane; 0 if it was not measured.
    parts
        (part, time, y, x): how far the means of equal parts of the samples are from the velocity.
    """

    grid: WorkingGrid
    spacing: float
    outlines: Sequence[np.ndarray]
    measured: np.ndarray
    velocity: np.ndarray
    stress: np.ndarray
    energy: np.ndarray
    noise: np.ndarray
    scatter: np.ndarray
    shear_bound: np.ndarray
    cross_flow: np.ndarray
    parts: np.ndarray


def even_field(field: xr.Dataset) -> xr.Dataset:
    """Check that `field` is a calibrated field, and return it on evenly spaced, ascending coordinates."""
    if not isinstance(field, xr.Dataset) or not (
        {"u", "v", "x", "y"} <= set(field.variables) and {"x", "y"} <= set(field.u.dims) & set(field.v.dims)
    ):
        raise ValueError("the field needs u and v on the coordinates y and x. Use pivcore.read_field or make_field.")
    if field.attrs.get("content") == "standard deviation":
        raise ValueError("the field holds standard deviations, not velocities. Give the mean field.")
    for name, wanted in (("x", "m"), ("y", "m"), ("u", "m/s"), ("v", "m/s")):
        units = str(field[name].attrs.get("units", wanted))
        if units.replace(" s-1", "/s") not in (wanted, "1"):
            raise ValueError(
                f"the field's {name} is in {units}, but forces need a calibrated field in m and m/s. Scale it with "
                "the camera's pixels per mm and the pulse delay, with y up."
            )
    for name in "xy":
        if not field.indexes[name].is_monotonic_increasing:
            field = field.sortby(name)
        axis = field[name].values.astype(float)
        if axis.size < 8 or not (np.diff(axis) > 0).all():
            raise ValueError(f"the field has too few distinct {name} values for a loop round a body. Give 8 or more.")
        even = np.linspace(axis[0], axis[-1], axis.size)
        if not is_even(axis):
            count = min(round(np.ptp(axis) / np.diff(axis).min()) + 1, 4 * axis.size)
            even = np.linspace(axis[0], axis[-1], count)
            field = field.interp({name: even})
        field = field.assign_coords({name: (name, even, {"units": "m"})})
    return field


def require_inside(field: xr.Dataset, outlines: Sequence[np.ndarray], *, wholly: bool = True) -> None:
    """Refuse a body that is not `wholly` in the field, or else one that misses it."""
    x, y, corners = field.x.values, field.y.values, as_pairs(np.concatenate(list(outlines)))
    low, high, first, last = corners.min(axis=0), corners.max(axis=0), (x[0], y[0]), (x[-1], y[-1])
    misses = (high < first).any() or (low > last).any()
    if misses or (wholly and ((low < first).any() or (high > last).any())):
        raise NoRoomError(
            f"the body (x {low[0]:.4g} to {high[0]:.4g}, y {low[1]:.4g} to {high[1]:.4g}) is not inside the field "
            f"(x {x[0]:.4g} to {x[-1]:.4g}, y {y[0]:.4g} to {y[-1]:.4g}), so every contour "
            f"leaves the data. {'' if misses else ONE_SIDE}Check the outline's position and that it is in m."
        )


def take_planes(
    field: xr.Dataset, outlines: Sequence[np.ndarray], *, reach: float = np.inf, most_nodes: int = MOST_NODES
) -> Planes:
    """Cut what lies within `reach` of the outlines from an `even_field` with one `time` per outline.

    Outlines without points stand for no body, and keep the whole field.
    """
    whole = WorkingGrid(field.x.values, field.y.values)
    if outlines[0].size:
        require_inside(field, outlines, wholly=False)
        corners = as_pairs(np.concatenate(list(outlines)))
        (left, bottom), (right, top) = corners.min(axis=0) - reach, corners.max(axis=0) + reach
        field = field.sel(x=slice(left, right), y=slice(bottom, top))
    longest = max(field.sizes["x"] * whole.steps[1], field.sizes["y"] * whole.steps[0])
    step = max(longest / most_nodes, whole.step)
    tall, wide = (
        int(np.clip(np.ceil(step / own - 0.25), 1, max(field.sizes[name] // 8, 1)))
        for own, name in zip(whole.steps, "yx")
    )
    rows, columns = field.sizes["y"] // tall, field.sizes["x"] // wide
    field = field.isel(y=slice(rows * tall), x=slice(columns * wide))

    def read(name: str, *leading: str) -> np.ndarray:
        if name not in field:
            return np.zeros((1, 1, 1))
        return field.variables[name].set_dims({dim: field.sizes[dim] for dim in (*leading, "time", "y", "x")}).values

    def add_up(values: np.ndarray) -> np.ndarray:
        strips = reduce(np.add, (values[..., row::tall, :] for row in range(tall)))
        return reduce(np.add, (strips[..., column::wide] for column in range(wide)))

    def mean(values: np.ndarray) -> np.ndarray:
        if values.size == 1:
            return np.zeros(count.shape, values.dtype)
        return add_up(np.where(good & np.isfinite(values), values, 0)) * per_vector

    fine = read("u").astype(float) + 1j * read("v")
    good = np.isfinite(fine) & ~(read("flag") > Flag.MEASURED) & ~(read("filled") > 0)
    fine[~good] = 0
    count = add_up(good.astype(int))
    per_vector = 1 / np.maximum(count, 1)
    velocity, square, speed_squared = (add_up(each) * per_vector for each in (fine, fine**2, abs(fine) ** 2))
    kind = "_total" if "uu" in field and "uu_total" in field else ""  # over n, with which a mean balances exactly
    uu, vv, uv = (mean(read(name + kind)) for name in ("uu", "vv", "uv"))
    stated = mean(read("u_uncertainty") ** 2 + read("v_uncertainty") ** 2) / 2
    parts = np.zeros((0, *count.shape), complex)
    if "u_parts" in field and "v_parts" in field:
        parts = np.array([mean(u + 1j * v - fine) for u, v in zip(read("u_parts", "part"), read("v_parts", "part"))])
        parts = parts.astype(np.complex64)
    return Planes(
        grid=WorkingGrid(field.x.values.reshape(-1, wide).mean(axis=1), field.y.values.reshape(-1, tall).mean(axis=1)),
        spacing=whole.step,
        outlines=outlines,
        measured=count >= MEASURED_SHARE * tall * wide,
        velocity=velocity,
        stress=uu - vv + 2j * uv + square - velocity**2,
        energy=(uu + vv + speed_squared - abs(velocity) ** 2) / 2,
        noise=stated * OVERLAP_CELLS * whole.cell,
        scatter=np.minimum(stated, (uu + vv).clip(0) / 2),
        shear_bound=np.sqrt((uu * vv).clip(0)) * bool(field.attrs.get("lacks_shear_stress")),
        cross_flow=np.sqrt(mean(read("w") ** 2) + mean(read("ww")).clip(0)),
        parts=parts,
    )
