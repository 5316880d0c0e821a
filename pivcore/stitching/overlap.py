"""What the overlap of two views says about their relative pose."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from pivcore.fields.sampling import Sampler
from pivcore.stitching.layers import TURN, Layer, PhasedView

# These are empirical. `benchmarks/stitching.py` compares the pose errors with the uncertainties that they lead to.
_EDGE = 1.5  # smoothing lengths next to an edge that are not compared
_FEWEST_POINTS = 30
_BLOCK = 8  # side, in smoothing lengths, of the squares whose errors count as independent
_CORRELATED_POINTS = 16.0  # that share one independent error, after smoothing
_OUTLIER = 3.0  # typical residuals at which a point's weight has halved
_SIGNIFICANT = 4.0  # standard deviations by which shared structure must exceed chance
_VARIANCE_NODES = 5  # side of the square over which a stated variance is averaged
_DISAGREE_NOISE, _DISAGREE_SPEED = 3.0, 0.04  # a point is unexplained if its difference exceeds both these multiples


class _SmoothLayer:
    """A layer without its scales below `length`, on a grid thinned to match."""

    def __init__(self, layer: Layer, length: float) -> None:
        stride = max(min(int(length / layer.step), min(layer.valid.shape) // 4), 1)
        thin = np.s_[::stride, ::stride]
        x, y = layer.x[::stride], layer.y[::stride]
        valid = (layer.depth > _EDGE * length)[thin]
        u, v = (layer.sampler.smooth(part, length / layer.step)[thin] for part in (layer.u, layer.v))
        self.nodes = (x + 1j * y[:, None])[valid]
        self.sampler = Sampler(x, y, valid)
        everywhere = Sampler(x, y, np.ones_like(valid))
        variance = np.where(layer.valid, layer.uncertainty("u") ** 2 + layer.uncertainty("v") ** 2, 0)
        # A variance from a few samples is noisy, so it is smoothed. It is not lessened: sampling errors are coherent.
        total, share = (ndimage.uniform_filter(part[thin], _VARIANCE_NODES) for part in (variance, 1.0 * layer.valid))
        self._variance = everywhere.extend(total / np.maximum(share, _VARIANCE_NODES**-2), slope=False)
        self._splines = [everywhere.spline(part) for part in (u, v)]
        self._gradients = [everywhere.extend(part) for c in (u, v) for part in np.gradient(c, y, x)[::-1]]

    def sample(self, z: np.ndarray) -> np.ndarray:
        """Return the complex velocity and its derivatives along x and y, shape (3, n)."""
        at = self.sampler.at(z.real, z.imag)
        u, v = (at.evaluate(spline) for spline in self._splines)
        ux, uy, vx, vy = (at.bilinear(gradient) for gradient in self._gradients)
        return np.array([u + 1j * v, ux + 1j * vx, uy + 1j * vy])

    def variance(self, z: np.ndarray) -> np.ndarray:
        """Return the stated variance of the complex velocity."""
        return self.sampler.at(z.real, z.imag).bilinear(self._variance)


class Smoothed:
    """A view prepared for comparison at one smoothing length (m)."""

    def __init__(self, stack: PhasedView, length: float) -> None:
        self.stack, self.length = stack, length
        self.layers = {phase: _SmoothLayer(layer, length) for phase, layer in stack.layers.items()}

    def sample(self, phase: int, pose: np.ndarray, z: np.ndarray, pivot: complex) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocity (n,) at the points `z`, and its change (n, 3) with a shift and a turn about `pivot`."""
        turn = np.exp(1j * pose[TURN])
        velocity, along, across = turn * self.layers[phase].sample(self.stack.to_view(pose, z))
        d_dx, d_dy = turn.real * along - turn.imag * across, turn.imag * along + turn.real * across
        arm = z - pivot
        return velocity, np.stack([-d_dx, -d_dy, 1j * velocity + arm.imag * d_dx - arm.real * d_dy], axis=-1)


@dataclass(frozen=True)
class Evidence:
    """``rows @ motion + misfit`` has unit variance about 0, for the right motion of the first view about `pivot`."""

    pivot: complex
    rows: np.ndarray
    misfit: np.ndarray
    mismatch: float  # typical difference of the two velocities, m/s
    speed: float
    unexplained: float  # share of the points whose difference is neither small nor within their stated uncertainties


def compare(a: Smoothed, b: Smoothed, pose_a: np.ndarray, pose_b: np.ndarray, share: float = 1.0) -> Evidence | None:
    """Compare two views over all the phases that they share. Return None if they hardly overlap.

    An overlap of more than `share` of the first view is thinned to that many points, which overstates its variance.
    """
    shared = {}
    for phase in sorted(a.layers.keys() & b.layers.keys()):
        z = a.stack.to_world(pose_a, a.layers[phase].nodes)
        in_b = b.stack.to_view(pose_b, z)
        both = z[b.layers[phase].sampler.covers(in_b.real, in_b.imag)]
        shared[phase] = both[:: 1 + int(both.size / (share * z.size + 2 * _FEWEST_POINTS))]
    if not shared or max(z.size for z in shared.values()) < _FEWEST_POINTS:
        return None
    points = np.concatenate(list(shared.values()))
    pivot = complex(points.mean())

    def sample(view: Smoothed, pose: np.ndarray) -> list[np.ndarray]:
        return [np.concatenate(part) for part in zip(*(view.sample(p, pose, z, pivot) for p, z in shared.items()))]

    (velocity_a, change_a), (velocity_b, change_b) = sample(a, pose_a), sample(b, pose_b)
    residual, mean = velocity_a - velocity_b, (velocity_a + velocity_b) / 2
    mismatch, speed = float(np.median(abs(residual))), float(np.sqrt(np.mean(abs(mean) ** 2)))
    variance = sum(
        np.concatenate([view.layers[phase].variance(view.stack.to_view(pose, z)) for phase, z in shared.items()])
        for view, pose in ((a, pose_a), (b, pose_b))
    )
    allowed = np.maximum(_DISAGREE_NOISE**2 * variance, (_DISAGREE_SPEED * speed) ** 2)
    unexplained = float(np.mean(abs(residual) ** 2 > allowed))

    # The wind may have drifted between the recordings: a gain, and an offset along the flow, are not misplacement.
    drift = np.stack([mean, np.full_like(mean, mean.mean())], axis=-1)
    columns = np.column_stack([residual, change_a, change_b])
    floor = 1e-5 * speed + 1e-12
    weight = 1 / np.sqrt(1 + (abs(residual) / (_OUTLIER * mismatch + floor)) ** 2)
    columns, drift = columns * weight[:, None], drift * weight[:, None]
    columns -= drift @ np.linalg.lstsq(_inner(drift, drift), _inner(drift, columns), rcond=1e-10)[0]

    size = np.array([1, 1, np.sqrt(np.mean(abs(points - pivot) ** 2))])  # makes the turn a length, like the shifts
    cells = np.floor((points - pivot).view(float).reshape(-1, 2) / (_BLOCK * a.length)) @ (1, 1e6)
    blocks = np.unique(cells, return_inverse=True)[1]
    rows, misfit = _whitened(columns[:, 0], columns[:, 1:4] / size, columns[:, 4:] / size, blocks, floor)
    return Evidence(pivot, rows * size, misfit, mismatch, speed, unexplained)


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a.conj().T @ b).real


def _whitened(
    residual: np.ndarray, change_a: np.ndarray, change_b: np.ndarray, blocks: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Reduce an overlap to at most three equations of unit variance.

    Noise has gradients too, and would pass for structure. So sensitivity comes from the product of the two views'
    gradients, in which it averages out, and directions in which that product is no more than chance are dropped.
    The variance comes from the scatter between blocks, which includes errors that neighbours share.
    """
    change, half_difference = (change_a + change_b) / 2, (change_a - change_b) / 2
    total, unshared = _inner(change, change), _inner(half_difference, half_difference)
    if not np.trace(total) > 0:
        return np.zeros((0, 3)), np.zeros(0)
    chance, directions = linalg.eigh(unshared, total + 1e-9 * np.trace(total) * np.eye(3))
    real = (1 - chance > _SIGNIFICANT * np.sqrt(_CORRELATED_POINTS / residual.size)) & (
        np.einsum("ik,ij,jk->k", directions, total, directions) > 0.5
    )
    directions = directions[:, real]
    probe = change @ directions
    scores = (probe.conj() * residual[:, None]).real
    sums = np.zeros((blocks.max() + 1, scores.shape[1]))
    np.add.at(sums, blocks, scores)
    # A few blocks understate their scatter, and a view's noise enters several overlaps: add the plain estimate.
    plain = (np.mean(abs(residual) ** 2) / 2 + floor**2) * _CORRELATED_POINTS * np.eye(scores.shape[1])
    whiten = np.linalg.inv(np.linalg.cholesky(sums.T @ sums + plain))
    return whiten @ directions.T @ (total - unshared), whiten @ scores.sum(axis=0)
