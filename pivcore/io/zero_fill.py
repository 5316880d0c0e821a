"""Vectors of exactly (0, 0), which many programs write where they have none."""

import numpy as np
import xarray as xr

from pivcore.fields.gaps import without_vectors
from pivcore.notes import add_assumption

SLOWEST_RIM = 0.05  # of the field's high speeds; zeros amid slower flow may be still fluid, rounded off
HIGH_SPEED = 90  # percentile


def without_zero_fill(field: xr.Dataset) -> xr.Dataset:
    """Return `field` with the zeros that stand for a body, a shadow or a rejected vector masked."""
    if not ((field.u.values == 0) & (field.v.values == 0)).any():
        return field
    field = field.transpose(..., "y", "x")
    velocity = field.u.values + 1j * field.v.values
    planes = velocity.reshape(-1, *velocity.shape[-2:])
    filled = np.array([_filled(plane) for plane in planes]).reshape(velocity.shape)
    if not filled.any():
        return field
    field = without_vectors(field, filled)
    add_assumption(field, "vectors of exactly (0, 0) amid moving fluid are missing, not at rest")
    return field


def _filled(velocity: np.ndarray) -> np.ndarray:
    """Find the patches of zeros that moving fluid borders on.

    A true zero is a point or a line: a wall along the edge, or a place round which the flow turns or changes sign.
    """
    from scipy import ndimage

    zero, moving = velocity == 0, abs(velocity) > 0
    if not moving.any():
        return np.zeros_like(zero)
    patches, count = ndimage.label(zero, np.ones((3, 3)))
    rims = np.where(moving, ndimage.maximum_filter(patches, 3), 0).ravel()

    def over_rims(values: np.ndarray) -> np.ndarray:
        return np.bincount(rims, np.nan_to_num(values).ravel(), count + 1)

    def holding(nodes: np.ndarray) -> np.ndarray:
        return np.bincount(patches[nodes], minlength=count + 1) > 0

    speed, nodes = over_rims(abs(velocity)), over_rims(moving)
    abrupt = speed >= SLOWEST_RIM * np.percentile(abs(velocity[moving]), HIGH_SPEED) * nodes
    one_way = np.hypot(over_rims(velocity.real), over_rims(velocity.imag)) > speed / 2
    wide = holding(ndimage.binary_opening(zero, np.ones((2, 2))))
    inside = holding(np.pad(zero[1:-1, 1:-1], 1)) if min(zero.shape) > 2 else False
    return zero & (abrupt & (wide | (one_way & inside)))[patches]
