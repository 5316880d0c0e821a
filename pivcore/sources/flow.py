"""One flow from vector files: a single field, the mean of several, or a series in time."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.analysis.grid import units_of
from pivcore.field import plane_of
from pivcore.notes import add_assumption
from pivcore.sources.field_series import lazy_series
from pivcore.sources.vectors import VectorFiles

FIELDS_KEPT = 32  # in memory, since a force in time uses each field again with its neighbours
LONGEST_TRAVEL = 0.25  # of the field's size: if the flow goes further from field to field, they do not resolve time


def read_flow(
    files: VectorFiles,
    *,
    times: Sequence[float] | None = None,
    time_step: float | None = None,
    steady: bool | None = None,
) -> tuple[xr.Dataset, int]:
    """Read vector files as one flow in m and m/s.

    Parameters
    ----------
    files : VectorFiles
        Each holds one field or several.
    times : sequence of float, optional
        Each field's time in s.
    time_step : float, optional
        The time in s from each field to the next.
    steady : bool, optional
        The fields are samples of a steady flow, or they are not. By default they are, unless they have times, from
        the user or from the files, that resolve the flow.

    Returns
    -------
    flow : xarray.Dataset
        On ``(time, y, x)`` for a series, which is read as it is used. Otherwise it is on ``(y, x)``, and the mean of
        several fields has their Reynolds stresses.
    count : int
        The number of fields that were used. The flow's warnings name those that stay out of a mean.
    """
    first = files.load(0)[0][1]
    _require_si(files.scaled(first), files.files[0])
    timed = times is not None or time_step is not None
    if timed and steady:
        raise ValueError("--steady averages the fields, so their times are not used. Leave one of them out.")
    if timed or steady is False or (steady is None and "time" in first.coords):
        series = lazy_series(files, time_step=time_step, times=times, kept=FIELDS_KEPT)
        count, has_times = series.sizes["time"], units_of(series.time) == "s"
        wanted = timed or steady is False
        if wanted and not (has_times and count > 1):
            raise ValueError(
                f"{files.files[0]} is no series in time. Give two fields or more, with --time-step or --times."
            )
        if wanted or (has_times and count > 1 and _resolves_time(series)):
            if not timed:
                add_assumption(series, "the fields are a series, at the times that they state (--steady)")
            _refuse_repeats(series)
            return series, count
        if has_times and count > 1:
            files.assumed.append("the files' times are too far apart to follow the flow (--time-step overrules that)")
    return files.mean()


def _require_si(field: xr.Dataset, path: Path) -> None:
    units = units_of(field.x), units_of(field.u)
    if "unknown" in units:
        raise ValueError(f"{path} does not state its units. Give --length-units and --velocity-units.")
    if units != ("m", "m/s"):
        raise ValueError(
            f"{path} is in {' and '.join(dict.fromkeys(units))}, but forces need a calibrated field in m and m/s. "
            "Give --pixels-per-mm and --pulse-delay."
        )


def _resolves_time(series: xr.Dataset) -> bool:
    first = series.isel(time=0)
    speed = np.hypot(first.u.values, first.v.values)
    travel = np.median(np.diff(series.time.values)) * (np.nanmedian(speed) if np.isfinite(speed).any() else 0)
    return bool(travel < LONGEST_TRAVEL * max(np.ptp(series[name].values) for name in "xy"))


def _refuse_repeats(series: xr.Dataset) -> None:
    """Refuse a field that is stored twice amid a changing flow, which would stop for a step and then jump."""
    fields = (series[["u", "v"]].isel(time=at) for at in range(series.sizes["time"]))
    vectors = ([plane_of(field, name) for name in "uv"] for field in fields)
    same = [np.array_equal(one, other, equal_nan=True) for one, other in pairwise(vectors)]
    for at, is_repeat in enumerate(same):
        around = same[max(at - 1, 0) : at] + same[at + 1 : at + 2]
        if is_repeat and around and not any(around):
            raise ValueError(
                f"field {at + 2} of the series is identical to field {at + 1}, although the flow changes. "
                "Leave the repeat out, and give the other fields' times with --times."
            )


def with_samples(flow: xr.Dataset, samples: int | None, name: str | Path) -> xr.Dataset:
    """Return the mean that was read from `name`, with the number of pairs that the user says it was made from."""
    if samples is None:
        return flow
    if "count" in flow or not {"uu", "u_std"} & set(flow):
        raise ValueError(
            f"--samples is for one mean that comes with its stresses or deviations but no count, which {name} is not. "
            "Leave it out."
        )
    return flow.assign_attrs(samples=samples)


def outlines_in_order(outlines: list[np.ndarray], flow: xr.Dataset) -> list[np.ndarray]:
    """Put outlines that come by rising time in the order of the flow's times, if there is one for each."""
    if len(outlines) != flow.sizes.get("time"):
        return outlines
    return [outlines[rank] for rank in np.argsort(np.argsort(flow.time.values))]
