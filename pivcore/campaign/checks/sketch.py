"""Small, smooth copies of a station's averages, on which other settings can be tried in milliseconds.

Points and velocities are complex, x + iy, in turbine coordinates.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.blade.pose import MeasuredBlade
from pivcore.blade.views import number_views, view_centres
from pivcore.field import Flag
from pivcore.fields.sampling import interpolate, spacing
from pivcore.fields.scatter import with_scatter
from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import SAME_PHASE, wrapped

NODES_PER_CHORD = 24
FEWEST_NODES, MOST_NODES = 64, 256  # along a view's longer side, so that a wrong scale still leaves a usable sketch
COARSE_NODES = 40  # at least, along the longer side of a coarse plane
SMOOTHING = 1.0  # cells of the sketch
NOISE_CELLS = 7  # the side of the square over which the noise is averaged
LEAST_WEIGHT = 0.8  # share of a smoothed vector that must come from valid ones
MIDDLE = 0.4  # chords behind the nose
OUTLIER = 2.0  # standard deviations from the median, beyond which an estimate's weight falls


class Measurement(NamedTuple):
    """A measured number and its standard uncertainty."""

    value: float
    deviation: float


def pooled(estimates: Sequence[Measurement]) -> Measurement:
    """Return the weighted mean, in which outliers count less. Its uncertainty grows if the estimates disagree."""
    values, deviations = np.array(estimates).T
    if values.size > 2:
        deviations = np.maximum(deviations, abs(values - np.median(values)) / OUTLIER)
    weights = deviations**-2
    mean = np.average(values, weights=weights)
    scatter = np.sum(weights * (values - mean) ** 2) / max(values.size - 1, 1)
    return Measurement(float(mean), float(np.sqrt(max(scatter, 1) / weights.sum())))


@dataclass(frozen=True)
class Plane:
    """One recording's velocity on ascending axes, NaN where it is missing, and what its images told of the blade."""

    x: np.ndarray
    y: np.ndarray
    velocity: np.ndarray
    stress: np.ndarray  # the Reynolds stresses as (uu - vv) / 2 + i uv; 0 where they are unknown
    noise: np.ndarray  # the variance that sampling leaves in the velocity; 0 where it is unknown
    measured: np.ndarray  # where the average has a vector of its own, before any smoothing
    azimuth: float  # the table's
    blade: MeasuredBlade
    attrs: dict[str, Any]

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.x + 1j * self.y[:, None]

    @cached_property
    def gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """The change of the velocity along x and along y."""
        return np.gradient(self.velocity, spacing(self.x), axis=1), np.gradient(self.velocity, spacing(self.y), axis=0)

    @cached_property
    def vorticity(self) -> np.ndarray:
        along_x, along_y = self.gradients
        return along_x.imag - along_y.real

    @cached_property
    def strain(self) -> np.ndarray:
        """du/dx - dv/dy, plus i times du/dy + dv/dx."""
        along_x, along_y = self.gradients
        return along_x + 1j * along_y

    @cached_property
    def broad_noise(self) -> np.ndarray:
        """The noise round about, since a few samples may agree at one point by chance."""
        return ndimage.uniform_filter(self.noise, NOISE_CELLS).clip(0)

    @property
    def step(self) -> float:
        return max(spacing(self.x), spacing(self.y))

    def at(self, points: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Interpolate the velocity, or other `values` on this grid; NaN outside the data."""
        return interpolate(self.x, self.y, self.velocity if values is None else values, points.real, points.imag)

    def thinned(self, stride: int) -> "Plane":
        """Return this plane smoothed, with every `stride`-th node."""
        stride = max(1, min(stride, min(self.velocity.shape) // 4))
        valid = np.isfinite(self.velocity)

        def smooth(values: np.ndarray) -> np.ndarray:
            known = np.where(valid, values, 0)
            return ndimage.gaussian_filter(known, SMOOTHING * stride, mode="constant", truncate=3)[::stride, ::stride]

        weight = smooth(np.ones(valid.shape))
        # Scattered dropouts lower the weight everywhere, and are no edge.
        least = LEAST_WEIGHT * np.median(weight[weight > 0]) if weight.any() else 1
        velocity, stress, noise = (
            smooth(values) / np.maximum(weight, least) for values in (self.velocity, self.stress, self.noise)
        )
        velocity[weight <= least] = np.nan
        x, y, measured = self.x[::stride], self.y[::stride], self.measured[::stride, ::stride]
        return replace(self, x=x, y=y, velocity=velocity, stress=stress, noise=noise, measured=measured)

    def mapped(self, factor: complex, *, mirror: bool, about: complex, to: complex) -> "Plane":
        """Mirror the picture in y, then turn it by quarter turns and enlarge it, as multiplying by `factor` does."""
        nodes, velocity, stress = self.nodes - about, self.velocity, self.stress
        if mirror:
            nodes, velocity, stress = nodes.conj(), velocity.conj(), stress.conj()
        maps = [
            to + factor * nodes,
            factor * velocity,
            factor**2 * stress,
            abs(factor) ** 2 * self.noise,
            self.measured,
        ]
        nodes, *maps = (values.T for values in maps) if abs(factor.imag) > abs(factor.real) else maps
        x, y = nodes[0].real, nodes[:, 0].imag
        right, up = (1 if axis[-1] > axis[0] else -1 for axis in (x, y))
        velocity, stress, noise, measured = (values[::up, ::right] for values in maps)
        return replace(self, x=x[::right], y=y[::up], velocity=velocity, stress=stress, noise=noise, measured=measured)


@dataclass(frozen=True)
class ViewSketch:
    """One camera position, with its planes in order of azimuth."""

    centre: complex
    mirrored: bool
    planes: tuple[Plane, ...]

    def with_planes(self, change: Callable[[Plane], Plane]) -> "ViewSketch":
        return replace(self, planes=tuple(map(change, self.planes)))

    def placed(self, centre: complex, factor: complex = 1, *, mirror: bool = False) -> "ViewSketch":
        """Return the view at another `centre`; see `Plane.mapped`."""
        moved = self.with_planes(lambda plane: plane.mapped(factor, mirror=mirror, about=self.centre, to=centre))
        return replace(moved, centre=centre)

    def steps(self) -> list[tuple[Plane, Plane]]:
        """Return the pairs of neighbouring phases."""
        pairs = zip(self.planes, self.planes[1:])
        return [(first, second) for first, second in pairs if abs(second.azimuth - first.azimuth) > SAME_PHASE]


@dataclass(frozen=True)
class Station:
    """The views of one station, and the rotor that they are taken to show."""

    azimuth: float
    rotor: Rotor
    views: tuple[ViewSketch, ...]

    @property
    def planes(self) -> list[Plane]:
        return [plane for view in self.views for plane in view.planes]

    def with_views(self, change: Callable[[ViewSketch], ViewSketch]) -> "Station":
        return replace(self, views=tuple(map(change, self.views)))

    def with_planes(self, change: Callable[[Plane], Plane]) -> "Station":
        return self.with_views(lambda view: view.with_planes(change))

    def without_blade(self) -> "Station":
        """Return the station as if the blade had not been looked for."""
        return self.with_planes(lambda plane: replace(plane, blade=MeasuredBlade()))

    def coarse(self) -> "Station":
        return self.with_planes(lambda plane: plane.thinned(min(2, max(plane.velocity.shape) // COARSE_NODES)))

    def on_chord(self, azimuth: float, shares: np.ndarray) -> np.ndarray:
        """Return the points of the blade's chord line that lie `shares` of the chord behind its nose."""
        rotor = self.rotor
        forward = complex(*rotor.forward(azimuth - rotor.pitch_at(azimuth)))
        return complex(*rotor.position(azimuth)) - (shares - rotor.mount) * rotor.chord * forward

    def blade_middle(self, azimuth: float) -> complex:
        """Return the point of the chord line about which the blade's own flow is centred."""
        return complex(self.on_chord(azimuth, np.array(MIDDLE)))


def sketch_station(averages: Iterable[xr.Dataset], station: float, rotor: Rotor) -> Station:
    """Sketch one station's placed averages, one at a time."""
    sketched = (_plane(average, station, rotor.chord) for average in averages)
    if not (planes := [plane for plane in sketched if np.isfinite(plane.velocity).any()]):
        return Station(station, rotor, ())
    attrs = [plane.attrs for plane in planes]
    numbers, views = number_views(attrs, rotor), []
    for view, centre in enumerate(view_centres(attrs, numbers)):
        own = sorted((planes[index] for index in np.flatnonzero(numbers == view)), key=lambda plane: plane.azimuth)
        views.append(_shifted_by_hand(ViewSketch(centre, bool(own[0].attrs["mirrored"]), tuple(own))))
    return Station(station, rotor, tuple(views))


def _shifted_by_hand(view: ViewSketch) -> ViewSketch:
    shifts = [complex(plane.attrs.get("shift_x", 0), plane.attrs.get("shift_y", 0)) for plane in view.planes]
    return view.placed(view.centre + max(shifts, key=abs))


def _plane(average: xr.Dataset, station: float, chord: float) -> Plane:
    average = with_scatter(average)

    def values(name: str) -> np.ndarray:
        return average.variables[name].transpose("y", "x").values.astype(float)

    u, v = values("u"), values("v")
    uu, vv, uv, du, dv = (
        np.nan_to_num(values(name)) if name in average else np.zeros(u.shape)
        for name in ("uu", "vv", "uv", "u_uncertainty", "v_uncertainty")
    )
    whole = Plane(
        x=average["x"].values,
        y=average["y"].values,
        velocity=u + 1j * v,
        stress=(uu - vv) / 2 + 1j * uv,
        noise=du**2 + dv**2,
        measured=np.isfinite(u) & (values("flag") == Flag.MEASURED),
        azimuth=wrapped(average.attrs["table_azimuth"], station),
        blade=MeasuredBlade.from_attrs(average.attrs),
        attrs=dict(average.attrs),
    )
    side = max(u.shape)
    stride = min(round(chord / NODES_PER_CHORD / whole.step), side // FEWEST_NODES)
    return whole.thinned(max(stride, -(-side // MOST_NODES)))
