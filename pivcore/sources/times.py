"""The times of a series: the user's, else those that the files state, else none. Gaps stay gaps."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pivcore.checks import require_positive
from pivcore.fields.screening import listed
from pivcore.io.fields.conventions import UNITLESS_TIMES, only_count
from pivcore.notes import Note
from pivcore.sources.numbering import form, in_order, places_in_time
from pivcore.sources.vectors import VectorFiles


def given_times(
    files: VectorFiles, count: int, time_step: float | None, times: Sequence[float] | None
) -> np.ndarray | None:
    """Return the times in s that the user gives to `count` fields, if any. `files` keep the remarks on them."""
    if times is not None and time_step is not None:
        raise ValueError("both the times and a time step are given. Give one of them.")
    require_positive("s", time_step=time_step)
    if times is not None and len(times) != count:
        raise ValueError(f"there are {count} fields and {len(times)} times. Give a time for each.")
    if time_step is None:
        return None if times is None else np.array(times, float)
    _refuse_disorder(files.files)
    planned = files.listing.planned or files.files
    places = places_in_time(planned)
    if places is None:
        message = (
            f"the numbers in the names from {files.files[0]} on keep no one step, and the fields are taken to be one "
            "time step apart. If some are missing, give each field's time."
        )
        files.warnings.append(Note("uneven-numbering", message))
    by_file = dict(zip(planned, places or range(len(planned))))
    steps = np.array([by_file[file] for file in files.files]) - by_file[files.files[0]]
    after_gaps = np.flatnonzero(np.diff(steps) > 1) + 1
    gaps = [f"{files.files[at - 1].name} and {files.files[at].name}" for at in after_gaps]
    if gaps and count > len(files):
        raise ValueError(f"there is a gap in the numbering between {gaps[0]}. Restore it, or give each field's time.")
    if gaps:
        message = f"fields are missing between {listed(gaps)}. The others keep their times, so the series has a gap."
        files.warnings.append(Note("gap-in-series", message))
    return time_step * (steps if count == len(files) else np.arange(count))


def _refuse_disorder(files: Sequence[Path]) -> None:
    """Refuse numbered files as a shell lists them, with t10 before t2, and a numbered series with others among it."""
    ordered, forms = in_order(files), [form(file.with_suffix("").as_posix()) for file in files]
    if len(set(forms)) == 1 and list(files) not in (ordered, ordered[::-1]):
        early, due = next(pair for pair in zip(files, ordered) if pair[0] != pair[1])
        raise ValueError(
            f"{early} comes before {due}, so one time step would shuffle time. Give their folder or a pattern in "
            "quotes, which are read in the order of the numbers, or give each file's time."
        )
    if 1 < len(set(forms)) < len(forms) and len({file.parent for file in files}) == 1 and list(files) == ordered:
        other = next(file for file, own in zip(files, forms) if own != forms[0])
        raise ValueError(
            f"{files[0]} and {other.name} are not numbered as one series, so their order in time is unknown. Name "
            "one series with a pattern in quotes, or give each file's time."
        )


def stated_times(files: VectorFiles, count: int, field: Callable[[int], xr.Dataset]) -> np.ndarray | None:
    """Return the times in s that the files state, if each of their `count` fields has its own."""
    first = field(0)
    if "time" not in first.coords or first.time.attrs.get("units", "s") != "s":
        return None
    recorded: list[Any] = [files.listing.entries.get(file, {}).get("time") for file in files.files]
    if None in recorded:
        recorded = [field(at).coords.get("time", np.nan) for at in range(count)]
    times = np.array([float(time) for time in recorded])
    are_numbers = UNITLESS_TIMES in first.attrs.get("assumed", "") and only_count(times)
    if np.isfinite(times).all() and np.unique(times).size == count and not are_numbers:
        return times
    files.assumed.append("the files' times are missing, repeated or only a count, so they are not used (--time-step)")
    return None
