"""Three components from the displacements that two cameras measure in their own pixels.

The images are correlated as recorded. Only the vectors are interpolated, to where each camera sees a point of the
sheet. There the four displacements are four linear equations for the three components.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from pivcore.calibration.stereo import StereoCalibration, jacobian, seen_at
from pivcore.field import Flag
from pivcore.fields.sampling import Sampler

_VECTORS = ("u", "v", "u_unfiltered", "v_unfiltered")
_DEVIATIONS = ("u_uncertainty", "v_uncertainty")
_VALID_SHARE = 0.7  # of a point's bilinear weight that must come from valid vectors
# Particles that cross the sheet change their brightness, which misleads both cameras more than their own uncertainties
# say, and alike, so that the residual does not show it. Set on the tests' rig; `benchmarks.stereo` tries others.
_CROSSING_ALLOWANCE = 1.2

Axes = tuple[np.ndarray, np.ndarray]  # x and y of a camera's vectors, in px


class Solution(NamedTuple):
    """Arrays over the points, with the three components along a first axis."""

    vectors: np.ndarray
    unfiltered: np.ndarray
    uncertainty: np.ndarray
    residual: np.ndarray  # px
    expected: np.ndarray  # the standard deviation that the cameras' uncertainties give the residual, px
    flag: np.ndarray


class _Lookup:
    """Interpolates one camera's fields at fixed pixels. The weights are worked out once, for all pairs."""

    def __init__(self, axes: Axes, pixels: np.ndarray) -> None:
        self._axes = axes
        x, y = axes
        grid = Sampler(x, y, np.ones((y.size, x.size), bool))
        shape = grid.valid.shape  # with a margin all round
        margin = (shape[0] - y.size) // 2
        pixels = np.nan_to_num(pixels, nan=-1e9)
        col, row = (pixels.real - x[0]) / grid.step[0], (pixels.imag - y[0]) / grid.step[1]
        self._outside = (abs(col - (x.size - 1) / 2) > x.size / 2 - 0.2) | (
            abs(row - (y.size - 1) / 2) > y.size / 2 - 0.2
        )
        col, row = col.clip(-0.5, x.size - 0.5), row.clip(-0.5, y.size - 0.5)
        self._nearest = np.ravel_multi_index(np.rint([row, col]).astype(int), (y.size, x.size), mode="clip")
        self._cubic, self._linear = (_spline_weights(row + margin, col + margin, shape, order) for order in (3, 1))

    def __call__(self, field: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u, v and both unfiltered (4, points), the variances of u and v (2, points), and the flags."""
        planes = {str(name): variable.values for name, variable in field.variables.items()}
        valid = np.isfinite(planes["u"]) & np.isfinite(planes["v"])
        flag = planes["flag"].take(self._nearest) if "flag" in planes else np.zeros(self._nearest.size, np.uint8)
        if not valid.any():
            nothing = np.zeros((6, flag.size), np.float32)
            return nothing[:4], nothing[4:], np.where(flag == Flag.MASKED, flag, Flag.FAILED)
        grid = Sampler(*self._axes, valid)
        vectors = [planes.get(name, planes[name[0]]) for name in _VECTORS]
        splines = np.stack([grid.spline(np.nan_to_num(values)) for values in vectors], axis=-1, dtype=np.float32)
        deviations = [planes.get(name, np.full(valid.shape, np.nan)) for name in _DEVIATIONS]
        levels = np.stack(
            [*(grid.extend(one, slope=False) for one in deviations), grid.valid], axis=-1, dtype=np.float32
        )
        *deviations, share = (self._linear @ levels.reshape(-1, 3)).T
        lost = (share < _VALID_SHARE) & (flag != Flag.FAILED)
        if lost.any():  # beside a gap, which is a mask unless the vectors there failed
            failed = np.pad(~valid & (planes.get("flag") != Flag.MASKED), (grid.valid.shape[0] - valid.shape[0]) // 2)
            flag[lost] = np.where((self._linear @ failed.ravel())[lost] > 0.1, Flag.FAILED, Flag.MASKED)
        flag[self._outside] = Flag.MASKED
        return (self._cubic @ splines.reshape(-1, 4)).T, np.square(deviations), flag


def _spline_weights(row: np.ndarray, col: np.ndarray, shape: tuple[int, ...], order: int) -> "scipy.sparse.csr_array":
    """The matrix that takes a grid's B-spline coefficients to the values at the given rows and columns."""
    taps = order + 1
    down, across = (
        scipy.interpolate.BSpline.design_matrix(at, np.arange(size + taps) - taps / 2, order)
        for at, size in zip((row, col), shape)
    )
    weights = down.data.reshape(-1, taps, 1) * across.data.reshape(-1, 1, taps)
    nodes = down.indices.reshape(-1, taps, 1) * shape[1] + across.indices.reshape(-1, 1, taps)
    starts = taps**2 * np.arange(row.size + 1, dtype=np.int32)
    return scipy.sparse.csr_array(
        (weights.astype(np.float32).ravel(), nodes.astype(np.int32).ravel(), starts), (row.size, shape[0] * shape[1])
    )


@dataclass(frozen=True)
class Reconstruction:
    """The geometry of a set of points of the sheet, which is the same for every pair."""

    lookups: tuple[_Lookup, _Lookup]
    solver: np.ndarray  # (3, 4, points): from the four displacements to the three components
    blind: np.ndarray  # (4, points): the unit combination of the displacements that no motion makes

    @classmethod
    def at(
        cls, calibration: StereoCalibration, places: np.ndarray, axes: tuple[Axes, Axes], units: np.ndarray
    ) -> "Reconstruction":
        """Prepare for the points x + iy (1-D, in m). `units` (..., 3, 3) takes a displacement in m to the result."""
        first, second = (_Lookup(axes[camera], seen_at(calibration, camera, places)) for camera in (0, 1))
        equations = np.concatenate([jacobian(calibration, camera, places) for camera in (0, 1)], axis=1)
        solver = np.linalg.solve(equations.mT @ equations, equations.mT)
        misfit = np.eye(4) - equations @ solver  # of rank one, so its longest row is the combination
        blind = misfit[np.arange(places.size), np.einsum("nii->ni", misfit).argmax(axis=1)]
        blind /= np.linalg.norm(blind, axis=1, keepdims=True)
        solver, blind = (np.ascontiguousarray(np.moveaxis(part, 0, -1), np.float32) for part in (units @ solver, blind))
        return cls((first, second), solver, blind)

    def __call__(self, first: xr.Dataset, second: xr.Dataset) -> Solution:
        """Solve for one pair of fields in px."""
        (ours, our_variance, our_flag), (theirs, their_variance, their_flag) = (
            lookup(field) for lookup, field in zip(self.lookups, (first, second))
        )
        measured, unfiltered = np.concatenate([ours[:2], theirs[:2]]), np.concatenate([ours[2:], theirs[2:]])
        variance = np.concatenate([our_variance, their_variance])
        masked = (our_flag == Flag.MASKED) | (their_flag == Flag.MASKED)
        return Solution(
            vectors=np.einsum("ijn,jn->in", self.solver, measured),
            unfiltered=np.einsum("ijn,jn->in", self.solver, unfiltered),
            uncertainty=_CROSSING_ALLOWANCE * np.sqrt(np.einsum("ijn,jn->in", self.solver**2, variance)),
            residual=abs(np.einsum("jn,jn->n", self.blind, measured)),
            expected=np.sqrt(np.einsum("jn,jn->n", self.blind**2, variance)),
            flag=np.where(masked, Flag.MASKED, np.maximum(our_flag, their_flag)).astype(np.uint8),
        )
