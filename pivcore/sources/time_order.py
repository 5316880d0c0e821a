"""Checks that vector files which are given one time step form an even series in time."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from pivcore.sources.numbering import first_gap, form, in_order


def check_numbering(files: Sequence[Path]) -> None:
    """Refuse numbered files as a shell lists them for a pattern, with t10 before t2, or with one missing."""
    ordered = in_order(files)
    if len({form(file.as_posix()) for file in files}) == 1 and list(files) not in (ordered, ordered[::-1]):
        early, due = next(pair for pair in zip(files, ordered) if pair[0] != pair[1])
        raise ValueError(
            f"{early} comes before {due}, so --time-step would shuffle time. Give their folder or a pattern in "
            "quotes, which are read in the order of the numbers, or give each file's time with --times."
        )
    if gap := first_gap(files):
        raise ValueError(
            f"there is a gap in the numbering between {gap[0]} and {gap[1].name}, so one --time-step does not fit. "
            "Restore what is missing, or give each file's time with --times."
        )


def refuse_repeats(series: Sequence[xr.Dataset]) -> None:
    """Refuse a field that is stored twice amid a changing flow, which would stop for a step and then jump."""
    same = [
        all(np.array_equal(one[part], other[part], equal_nan=True) for part in "uv") for one, other in pairwise(series)
    ]
    for at, is_repeat in enumerate(same):
        around = same[max(at - 1, 0) : at] + same[at + 1 : at + 2]
        if is_repeat and around and not any(around):
            raise ValueError(
                f"field {at + 2} of the series is identical to field {at + 1}, although the flow changes. "
                "Leave the repeat out, and give the other fields' times with --times."
            )
