"""Weighted means of the views on one grid."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import ndimage

from pivcore.field import Flag
from pivcore.fields.sampling import Points
from pivcore.fields.variables import STRESSES, TOTAL_STRESSES, Planes, rotation, transform
from pivcore.stitching.layers import TURN, Layer, PhasedView

THROUGH_SHEET = ("w", "w_uncertainty", "ww", "uw", "vw")  # blended if every view has w
_MAX_NODES = 12_000_000
_FALLBACK = 1e-4  # weight of a view where it lacks one of the phases, and again where it lacks some of the samples
_LEAST_COVERAGE, _RIM = 2 / 3, 0.5  # within this share of the feather from a gap, a vector of fewer samples is left out
_QUALITY_CELLS = 9  # a variance from a few samples is noisy, so weights follow its mean over this square
_REPLACED_VARIANCE = 4.0  # of an interpolated vector, relative to a measured one; an estimate
_LEAST_NOISE = 1e-4  # of the greatest speed, which keeps the weights finite on exact data
_FRAME_SLACK = 0.3  # vector spacings beyond a view's outermost nodes that count as within its frame


@dataclass
class Mosaic:
    """The blended views."""

    planes: dict[str, np.ndarray]  # on (phase, y, x); u and v are NaN where no view has data
    weight: np.ndarray  # (view, y, x): each view's share
    seen: np.ndarray  # (y, x): within the frame of some view
    parts: np.ndarray  # (part, phase, y, x): u + iv of parts of the recordings, less the mean; may have no parts


def common_grid(stacks: list[PhasedView], poses: np.ndarray, step: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return axes that span all views, through the nodes of the first."""
    step = step or min(stack.step for stack in stacks)
    corners = np.concatenate([stack.corners(pose) for stack, pose in zip(stacks, poses)])
    width, height = np.ptp(corners.real), np.ptp(corners.imag)
    if not (width * height / step**2 <= _MAX_NODES and step < min(width, height) * 1.001):
        raise ValueError(
            f"the views span {width:.3g} x {height:.3g} m, which a spacing of {step:.3g} m cannot cover with 2 x 2 to "
            f"{_MAX_NODES:,} vectors. Check that their x and y are in m, the image scale, and [stitching] spacing."
        )
    start = corners[0] - step * complex(
        *np.floor(
            [(corners[0].real - corners.real.min()) / step + 0.01, (corners[0].imag - corners.imag.min()) / step + 0.01]
        )
    )
    x = start.real + step * np.arange(int((corners.real.max() - start.real) / step + 0.01) + 1)
    y = start.imag + step * np.arange(int((corners.imag.max() - start.imag) / step + 0.01) + 1)
    return x, y


def blend(
    stacks: list[PhasedView], poses: np.ndarray, phases: list[int], x: np.ndarray, y: np.ndarray, feather: float
) -> Mosaic:
    """Blend the views by their inverse variance, each fading out over `feather` (m) towards its edges.

    A view has one weight for all phases, so that whatever differs between views cancels in du/dt. Only where no
    view saw every phase does each phase take what it has, and the means of all samples before those of some.
    """
    shape = (len(phases), y.size, x.size)
    total, u, v = (np.zeros(shape) for _ in range(3))
    averages = [layer.average for stack in stacks for layer in stack.layers.values()]
    kinds = [STRESSES, TOTAL_STRESSES] if any(TOTAL_STRESSES[0] in each for each in averages) else [STRESSES]
    sums = {name: np.zeros(shape) for name in (*chain(*kinds), "u_uncertainty", "v_uncertainty", "replaced")}
    if all("w" in each for each in averages):
        sums |= {name: np.zeros(shape) for name in THROUGH_SHEET}
    count = np.zeros(shape, np.float32)
    shares, seen = np.zeros((len(stacks), *shape[1:]), np.float32), np.zeros(shape[1:], bool)
    fewest_parts = min(each.sizes.get("part", 0) for each in averages)
    parts = np.zeros((fewest_parts, *shape), np.complex64)
    floor = (
        _LEAST_NOISE * max(float(np.nanmax(np.hypot(one.u, one.v))) for one in stacks[0].layers.values()) + 1e-12
    ) ** 2

    for stack, pose, share in zip(stacks, poses, shares):
        corners = stack.corners(pose)
        rows, cols = _span(y, corners.imag), _span(x, corners.real)
        z = stack.to_view(pose, x[cols] + 1j * y[rows, None])
        low, _, high, _ = stack.corners(np.zeros(3))
        slack = _FRAME_SLACK * stack.step
        seen[rows, cols] |= (abs(z.real - (low + high).real / 2) < (high - low).real / 2 + slack) & (
            abs(z.imag - (low + high).imag / 2) < (high - low).imag / 2 + slack
        )
        points = {phase: layer.sampler.at(z.real, z.imag) for phase, layer in stack.layers.items()}
        fades = {phase: _fades(stack.layers[phase], at, feather) for phase, at in points.items()}
        common = np.min([complete for complete, _ in fades.values()], axis=0) * (len(points) == len(phases))
        variance = np.mean([at.linear(_variance(stack.layers[phase])) for phase, at in points.items()], axis=0)

        for phase, at in points.items():
            layer, window = stack.layers[phase], (phases.index(phase), rows, cols)
            complete, any_kind = fades[phase]
            weight = (common + _FALLBACK * (complete + _FALLBACK * any_kind)) / (variance + floor)
            total[window] += weight
            share[rows, cols] += weight
            velocity = weight * (at.cubic(layer.u) + 1j * at.cubic(layer.v)) * np.exp(1j * pose[TURN])
            u[window] += velocity.real
            v[window] += velocity.imag
            statistics = _statistics(layer, at, sums.keys() - {"replaced"}, pose[TURN])
            count[window] += (weight > 0) * statistics.pop("count")
            for name, values in statistics.items():
                sums[name][window] += (weight * values) ** (2 if name.endswith("uncertainty") else 1)
            if fewest_parts:
                nodes = at.nearest(np.arange(layer.u.size).reshape(layer.u.shape))
                turned = (weight * np.exp(1j * pose[TURN])).astype(np.complex64)
                for blended, group in zip(parts, np.array_split(layer.parts(), fewest_parts)):
                    blended[window] += turned * group.mean(axis=0).take(nodes)
            sums["replaced"][window] += weight * (at.nearest(layer.values("flag", 0)) == Flag.REPLACED)

    shares /= np.maximum(shares.sum(axis=0), np.finfo(np.float32).tiny)
    np.divide(parts, total, out=parts, where=total > 0)
    total[total == 0] = np.nan
    planes: dict[str, np.ndarray] = {"u": u / total, "v": v / total, "count": count}
    for name, values in sums.items():
        planes[name] = ((np.sqrt(values) if name.endswith("uncertainty") else values) / total).astype(np.float32)
    return Mosaic(planes, shares, seen, parts)


def _span(axis: np.ndarray, ends: np.ndarray) -> slice:
    return slice(max(int(np.searchsorted(axis, ends.min())) - 1, 0), int(np.searchsorted(axis, ends.max())) + 1)


def _fades(layer: Layer, at: Points, feather: float) -> tuple[np.ndarray, np.ndarray]:
    """Return weights that fall to 0 at the edge of the complete vectors, and at that of all the usable ones."""
    width = max(feather, 2 * layer.step)
    complete, any_kind = (np.minimum(at.linear(depth) / width, 1) for depth in (layer.complete_depth, layer.depth))
    usable = at.valid & ((at.nearest(layer.coverage) >= _LEAST_COVERAGE) | (any_kind > _RIM))
    return complete**2 * (3 - 2 * complete) * usable, any_kind**2 * (3 - 2 * any_kind) * usable


def _variance(layer: Layer) -> np.ndarray:
    """The local mean variance of a component."""
    variance = (layer.uncertainty("u") ** 2 + layer.uncertainty("v") ** 2) / 2
    variance = variance * np.where(layer.values("flag", 0) == Flag.REPLACED, _REPLACED_VARIANCE, 1)
    total = ndimage.uniform_filter(np.where(layer.valid, variance, 0).astype(float), _QUALITY_CELLS)
    share = ndimage.uniform_filter(layer.valid.astype(float), _QUALITY_CELLS)
    return np.maximum(total, 0) / np.maximum(share, _QUALITY_CELLS**-2)


def _statistics(layer: Layer, at: Points, names: Collection[str], turn: float) -> Planes:
    """Return a view's uncertainties and stresses at the points, turned by `turn` rad. Those that it lacks are 0."""
    planes = {f"{letter}_uncertainty": at.linear(layer.uncertainty(letter)) for letter in "uv"}
    for name in set(names) - planes.keys():
        own = name if name in layer.average else name.removesuffix("_total")  # a mean made elsewhere has one kind
        interpolated = at.cubic if name == "w" else at.linear
        planes[name] = (
            interpolated(np.nan_to_num(layer.values(own))) if own in layer.average else np.zeros(at.valid.shape)
        )
    return transform(planes | {"count": np.nan_to_num(at.nearest(layer.values("count", 1)))}, rotation(turn))
