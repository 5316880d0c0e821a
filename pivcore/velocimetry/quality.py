"""The warnings that one measured field carries. Whoever made it, each code has this one rule."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from pivcore.field import Flag, plane_of
from pivcore.fields.screening import LEAST_MEASURED, measured_share
from pivcore.notes import Note

MOSTLY_MASKED = 0.5  # share of the vectors outside the user's masks above which the automatic mask is announced


def given_as_hidden(images: Sequence[np.ndarray], nodes: Sequence[np.ndarray]) -> np.ndarray:
    """Return which vectors, at the rows and columns `nodes`, lie on a missing pixel or under one of the masks.

    `images` are the two frames and then the user's masks.
    """
    at = np.ix_(*(axis.astype(int) for axis in nodes))
    hidden = np.zeros([axis.size for axis in nodes], bool)
    for image in images:
        if image.dtype.kind in "bf":
            hidden |= image[at] if image.dtype == bool else np.isnan(image[at])
    return hidden


def quality_notes(field: xr.Dataset, hidden: np.ndarray | None = None, locking: float = 0.0) -> list[Note]:
    """Return the warnings about a field.

    `hidden` are the vectors that the user left out, if there is an auto mask, and `locking` is from `count_locking`.
    """
    notes = []
    if measured_share(field) < LEAST_MEASURED:
        message = (
            f"under {LEAST_MEASURED:.0%} of the vectors could be measured: the frames are masked, hold only noise, or "
            "do not belong together. Check the pairing and the seeding, and that the first window is 3 times the "
            "largest displacement or more."
        )
        notes.append(Note("few-vectors", message))
    if hidden is not None and not hidden.all():
        taken = np.mean(plane_of(field, "flag")[~hidden] == Flag.MASKED.value)
        if taken > MOSTLY_MASKED:
            message = (
                f"the automatic mask took {taken:.0%} of the image for bodies, shadows or reflections. If there are "
                "particles where the flag is MASKED, add --no-auto-mask, or set auto_mask to false."
            )
            notes.append(Note("mostly-masked", message))
    if locking:
        message = (
            "peak locking: the particles light single pixels, which pulls each displacement towards a whole pixel by "
            f"up to about {locking:.1f} px. The uncertainty of each field counts that, but a mean of a steady flow "
            "keeps the bias, however small its own uncertainty. Defocus slightly or close the aperture, until "
            "particles are 2 px wide."
        )
        notes.append(Note("peak-locking", message))
    return notes
