"""Checking what a caller hands over: fields at one or more times, outlines and the fluid."""

from typing import Any

import numpy as np
import xarray as xr

from pivcore.checks import require_not_negative, require_positive
from pivcore.loads.planes import as_complex, even_field
from pivcore.loads.stencil import neighbours


def as_polygons(polygons: Any, name: str) -> list[np.ndarray]:
    """Return one polygon (n, 2), or several, as a list of complex arrays."""
    try:
        listed = np.asarray(polygons) if hasattr(polygons, "ndim") else list(polygons)
        several = [listed] if len(listed) and np.ndim(listed[0]) < 2 else listed
        arrays = [np.asarray(points, float) for points in several]
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not an array of numbers. Give (n, 2) x and y in m.") from None
    for corners in arrays:
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 2:
            raise ValueError(f"{name} has shape {corners.shape}, which is no polygon. Give (n, 2) x and y in m.")
        if not np.isfinite(corners).all() or not np.ptp(corners, axis=0).any():
            raise ValueError(f"{name} has missing points or no size. Give finite x and y in m.")
    return [as_complex(corners) for corners in arrays]


def check_fluid(density: float, kinematic_viscosity: float) -> None:
    require_positive("kg/m3", density=density)
    require_not_negative(kinematic_viscosity=kinematic_viscosity)


class Series:
    """A caller's field and outlines, checked, at one or more times."""

    def __init__(self, field: xr.Dataset, outline: Any) -> None:
        field = even_field(field)
        self.timed = "time" in field.u.dims
        if extra := set(field.u.dims) - {"time", "y", "x"}:
            raise ValueError(f"the field has the dimension {extra.pop()!r}. Select from it, or rename it to 'time'.")
        self.field = field if self.timed else field.drop_vars("time", errors="ignore").expand_dims("time")
        self.times = self._seconds() if self.field.sizes["time"] > 1 else np.zeros(1)
        outlines = as_polygons(outline, "the outline")
        if len(outlines) not in (1, len(self.times)):
            raise ValueError(
                f"there are {len(outlines)} outlines for {len(self.times)} times. Give one outline, or one per time."
            )
        self.outlines = outlines if len(outlines) > 1 else outlines * len(self.times)

    def _seconds(self) -> np.ndarray:
        if "time" not in self.field.coords:
            raise ValueError("the field's time dimension has no values. Add them in s: field.assign_coords(time=...).")
        times, units = self.field.time.values, self.field.time.attrs.get("units", "s")
        if times.dtype.kind in "mM":
            times = (times - times[0]) / np.timedelta64(1, "s")
        elif units not in ("s", "seconds", "1"):
            raise ValueError(f"the field's time is in {units}. Give it in s.")
        if not np.isfinite(times).all() or np.unique(times).size < times.size:
            raise ValueError(f"the field's times {times} are repeated or missing. Give each field its own time in s.")
        return times.astype(float)

    def around(self, index: int) -> tuple[xr.Dataset, list[np.ndarray], np.ndarray, int]:
        """Return the fields, outlines and times to difference at one time, and its place among them."""
        order = np.argsort(self.times)
        place = int(np.flatnonzero(order == index)[0])
        chosen = order[neighbours(self.times[order], place)]
        outlines = [self.outlines[k] for k in chosen]
        return self.field.isel(time=chosen), outlines, self.times[chosen], list(chosen).index(index)

    def join(self, results: list[Any]) -> Any:
        if not self.timed:
            return results[0]
        joined = xr.concat(results, "time")
        return joined.assign_coords(time=self.field.time) if "time" in self.field.coords else joined
