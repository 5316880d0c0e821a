"""Phase averages of a series in time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.analysis.phases import phase_bins
from pivcore.loads.planes import as_pairs
from pivcore.loads.series import NO_BODY, Series, mean_of_frames
from pivcore.notes import Remarks


def phase_average(
    field: xr.Dataset, period: float, *, bins: int = 24, outline: ArrayLike | Sequence[ArrayLike] | None = None
) -> xr.Dataset:
    """Average a series in time by its phase in a known period, for `body_force`.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in m/s on ``(time, y, x)``, with x and y in m and times in s.
    period : float
        In s. Phase 0 is the first time.
    bins : int
        The number of equal parts of the period. The first is centred on phase 0.
    outline : array, shape (n, 2), or one per time, optional
        The body in m. If it moves, give the same points at every time.

    Returns
    -------
    xarray.Dataset
        On ``(time, y, x)``: the means, their ``count`` and uncertainties, and the Reynolds stresses. `time` is each
        bin's mean time within the period, and `body_force` joins the last to the first by the attribute ``period``.
        ``outline`` on ``(time, point, xy)`` is the body's mean outline, if one was given.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore, xarray
    >>> x, times = np.linspace(0, 0.1, 8), 0.025 * np.arange(40)
    >>> gusts = [pivcore.make_field(x, x, np.full((8, 8), 9 + np.cos(20 * np.pi * t)), np.zeros((8, 8))) for t in times]
    >>> series = xarray.concat(gusts, "time").assign_coords(time=times)
    >>> pivcore.loads.phase_average(series, 0.1, bins=4).u[:, 0, 0].values.round(2).tolist()
    [10.0, 9.0, 8.0, 9.0]
    """
    series = Series(field, NO_BODY if outline is None else outline)
    if not series.timed:
        raise ValueError("the field has no times, so it has no phases. Give a series on the dimension 'time'.")
    if len({each.size for each in series.outlines}) > 1:
        raise ValueError("outlines with different numbers of points cannot be averaged. Give the same at every time.")
    numbers, phases = phase_bins(series.times, period, bins)
    members = [np.flatnonzero(numbers == number) for number in range(int(bins))]
    means = xr.concat([mean_of_frames(series.field.isel(time=each)) for each in members], "time")
    for name in "uv":
        unbiased = means[2 * name] / (means["count"] - 1).clip(1)
        means[f"{name}_uncertainty"] = (unbiased**0.5).assign_attrs(units="m/s")
    if outline is not None:
        outlines = as_pairs(np.array([np.array(series.outlines)[each].mean(axis=0) for each in members]))
        means["outline"] = ("time", "point", "xy"), outlines, {"units": "m"}
    times = [period * phases[each].mean() for each in members]
    means.attrs, fewest = Remarks(field).attrs(), min(map(len, members))
    return means.assign_coords(time=("time", times, {"units": "s"})).assign_attrs(period=period, samples=fewest)
