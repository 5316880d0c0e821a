"""Taking the trigger's jitter out of a recording's statistics, by regression on each pair's measured azimuth.

Each vector's change with azimuth is measured, not assumed. So the flow that travels with the blade, the wake that
drifts with the wind and the wind itself are all treated rightly.
"""

from itertools import combinations_with_replacement

import numpy as np
import xarray as xr
from scipy import ndimage

FEWEST = 3  # vectors at a node, for a straight line and a scatter about it
NEIGHBOURHOOD = 1.5  # nodes whose slope stands in where a node has few vectors of its own
BORROWED = 2.0  # vectors that the neighbours' slope is worth
_UNFILTERED = "u_unfiltered", "v_unfiltered", "w_unfiltered"


class JitterRegression:
    """The sums that a regression on azimuth needs beyond those of `RunningStatistics`. Give both the same fields."""

    def __init__(self) -> None:
        self._azimuths: list[float] = []
        self._products = np.zeros((2, 0, 0), np.float32)  # of the lateness with each component
        self._missing = np.zeros((2, 0, 0))  # the lateness and its square, summed where a field had no vector

    def add(self, field: xr.Dataset, azimuth: float) -> None:
        """Take in a field on (y, x), and the blade's azimuth in it in degrees."""
        planes = [field.variables[name].values for name in _UNFILTERED if name in field.variables]
        if not self._azimuths:
            self._products = np.zeros((len(planes), *planes[0].shape), np.float32)
            self._missing = np.zeros((2, *planes[0].shape))
        self._azimuths.append(azimuth)
        late = np.float32(azimuth - self._azimuths[0])
        gaps = np.flatnonzero(np.isnan(sum(planes) + field.variables["u"].values))
        for total, plane in zip(self._products, planes):
            product = late * plane
            product.flat[gaps] = 0
            total += product
        self._missing.reshape(2, -1)[:, gaps] += np.array([[late], [float(late) ** 2]])

    def correct(self, mean: xr.Dataset, parts: np.ndarray) -> xr.Dataset:
        """Return the statistics `mean` as they are at the mean azimuth; `parts` tells each field's part of it.

        A mean vector changes only where some fields lack it, as beside the blade, since the others are at the mean
        azimuth already. The stresses, the uncertainties and the parts lose what the azimuth explains. The total
        stresses keep it: the mean stays blurred by the jitter, and only the two together balance the momentum.
        """
        lates = np.array(self._azimuths) - self._azimuths[0]
        if lates.size < FEWEST or not lates.var() > 0:
            return mean
        count = mean["count"].values
        own_late = (lates.sum() - self._missing[0]) / np.maximum(count, 1)
        spread = np.maximum(np.sum(lates**2) - self._missing[1] - count * own_late**2, 0)
        fitted = (count >= FEWEST) & (spread > 1e-3 * lates.var())
        names = "uvw" if "w_unfiltered" in mean else "uv"
        unfiltered = np.array([mean[f"{name}_unfiltered"].values for name in names])
        moments = np.where(fitted, self._products[: len(names)] - count * own_late * unfiltered, 0)
        spread = np.where(fitted, spread, 0)
        slopes = moments / np.where(fitted, spread, 1)

        around = ndimage.gaussian_filter(np.array([*moments, spread]), (0, NEIGHBOURHOOD, NEIGHBOURHOOD))
        borrowed = BORROWED * lates.var()
        steady = (moments + borrowed * around[:-1] / (around[-1] + 0.01 * borrowed)) / (spread + borrowed)
        shifts = steady * (lates.mean() - own_late)

        # The line takes up a little of the turbulence as well, which is given back.
        changed, regained = {}, np.sqrt((count - 1).clip(1) / (count - 1 - fitted).clip(1))
        for one, other in combinations_with_replacement(range(len(names)), 2):
            name = names[one] + names[other]
            left = mean[name].values - slopes[one] * moments[other] / np.maximum(count - 1, 1)
            changed[name] = np.where(fitted, regained**2 * left.clip(0 if one == other else None), mean[name].values)
        part_lates = np.bincount(parts, lates - lates.mean()) / np.maximum(np.bincount(parts), 1)
        for name, slope, shift in zip(names, slopes, shifts):
            scatter, noise = changed[2 * name], mean[f"{name}_noise"].values
            changed[name] = mean[name].values + shift
            changed[f"{name}_unfiltered"] = mean[f"{name}_unfiltered"].values + shift
            changed[f"{name}_std"] = np.sqrt(scatter)
            variance = np.fmax(scatter, noise**2) / np.maximum(count, 1)
            changed[f"{name}_uncertainty"] = np.where(fitted, np.sqrt(variance), mean[f"{name}_uncertainty"].values)
            if f"{name}_parts" in mean:
                off = mean[f"{name}_parts"].values - mean[name].values
                # A part that lacks a vector holds the whole mean, and stays so.
                explained = slope * (part_lates[:, None, None] + lates.mean() - own_late) * (abs(off) > 1e-5)
                changed[f"{name}_parts"] = changed[name] + regained * (off - explained)
        return mean.assign(
            {name: mean[name].copy(data=data.astype(mean[name].dtype)) for name, data in changed.items()}
        )
