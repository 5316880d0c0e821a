"""A recording's statistics, with the means of consecutive parts of it, whose scatter shows the sampling error."""

import numpy as np
import xarray as xr

from pivcore.velocimetry.statistics import RunningStatistics

FEWEST_PARTS, MOST_PARTS = 4, 16
MOST_RUNS = 2 * MOST_PARTS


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
        self._inner: dict[str, np.ndarray] = {}  # sums of the stresses of fields that are means themselves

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
        for name in ("uu", "vv", "uv"):
            if name in field or (name[0] == name[1] and f"{name[0]}_std" in field):
                stress = field[name] if name in field else field[f"{name[0]}_std"] ** 2
                self._inner[name] = self._inner.get(name, 0) + np.nan_to_num(stress.transpose("y", "x").values) * valid
        self.samples += 1

    def part_of_each(self) -> np.ndarray:
        """Return the part that each field belongs to, in the order in which they were added."""
        return self._part_of_run()[np.arange(self.samples) // self._length]

    def _part_of_run(self) -> np.ndarray:
        count = len(self._runs)
        # The last run, which may be short, is the first to share its part with another.
        return (min(count, MOST_PARTS) * np.arange(1, count + 1) - 1) // max(count, 1)

    def result(self) -> xr.Dataset:
        """Return the statistics, with ``u_parts`` and ``v_parts`` if there are four fields or more.

        Beside the stresses, which are over n - 1, stand ``uu_total`` and so on, over n. With those the mean obeys the
        momentum balance as exactly as its fields do, however few they are.
        """
        mean = self._whole.result()
        count = mean["count"].values
        for name in ("uu", "vv", "uv"):
            between, inner = mean[name].values, self._inner.get(name, 0) / np.maximum(count, 1)
            plain = np.nan_to_num(between) * (1 - 1 / np.where(count > 0, count, np.nan))
            mean[f"{name}_total"] = mean[name].copy(data=(plain + inner).astype(between.dtype))
            if name in self._inner:
                mean[name] = mean[name].copy(data=between + inner)
        if "uu" in self._inner and "uv" not in self._inner:
            mean.attrs["lacks_shear_stress"] = 1
        if self.samples >= FEWEST_PARTS:
            sums = np.zeros((min(len(self._runs), MOST_PARTS), *self._runs[0].shape), np.float32)
            for part, run in zip(self._part_of_run(), self._runs):
                sums[part] += run
            sum_u, sum_v, count = sums.swapaxes(0, 1)
            for name, total in (("u", sum_u), ("v", sum_v)):
                # A part that lacks a vector takes the whole mean, so that all parts have the mean's gaps.
                parts = np.where(count > 0, total / np.maximum(count, 1), mean[name].values.astype(np.float32))
                parts[:, np.isnan(mean[name].values)] = np.nan
                mean[f"{name}_parts"] = ("part", "y", "x"), parts, mean[name].attrs
        return mean
