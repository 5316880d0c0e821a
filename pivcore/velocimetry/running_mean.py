"""A recording's statistics, with the means of consecutive parts of it so that their convergence can be seen."""

import numpy as np
import xarray as xr

from pivcore.velocimetry.statistics import RunningStatistics

PARTS = 4
MOST_RUNS = 16


class RunningMean:
    """Statistics of fields on one grid, in memory that does not grow with their number.

    Strays and bad files make that number unknown until the end. So the fields are summed in short runs, which
    double in length when there are too many, and only `result` joins the runs into parts.
    """

    def __init__(self) -> None:
        self.samples = 0
        self._whole = RunningStatistics()
        self._runs: list[np.ndarray] = []  # sums of u, v and the count
        self._length = 1

    def add(self, field: xr.Dataset) -> None:
        self._whole.add(field)
        u, v = (field.variables[name].transpose("y", "x").values for name in "uv")
        if self.samples == MOST_RUNS * self._length:
            self._runs = [np.add(one, other, out=one) for one, other in zip(self._runs[::2], self._runs[1::2])]
            self._length *= 2
        if self.samples % self._length == 0:
            self._runs.append(np.zeros((3, *u.shape), np.float32))
        valid = np.isfinite(u)
        for total, values in zip(self._runs[-1], (u, v, valid)):
            np.add(total, values, out=total, where=valid)
        self.samples += 1

    def result(self) -> xr.Dataset:
        """Return the statistics, with ``u_parts`` and ``v_parts`` if there is a field for every part."""
        mean = self._whole.result()
        if self.samples >= PARTS:
            edges = np.floor(np.arange(1, PARTS) * self.samples / PARTS / self._length + 0.5).astype(int)
            sums = np.array([sum(self._runs[start:end]) for start, end in zip([0, *edges], [*edges, None])])
            sum_u, sum_v, count = sums.swapaxes(0, 1)
            for name, total in (("u", sum_u), ("v", sum_v)):
                # A part that lacks a vector takes the whole mean, so that all parts have the mean's gaps.
                parts = np.where(count > 0, total / np.maximum(count, 1), mean[name].values)
                parts[:, np.isnan(mean[name].values)] = np.nan
                mean[f"{name}_parts"] = ("part", "y", "x"), parts.astype(np.float32), mean[name].attrs
        return mean
