"""Azimuths, which repeat after a whole turn."""

from typing import TypeVar

import numpy as np

SAME_PHASE = 0.25  # degrees: recordings whose azimuths in the table differ by no more show one phase

_Angles = TypeVar("_Angles", float, np.ndarray)


def wrapped(degrees: _Angles, near: float = 0.0) -> _Angles:
    """Add whole turns to bring each angle within half a turn of `near`."""
    return near + (degrees - near + 180) % 360 - 180
