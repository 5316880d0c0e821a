"""A small particle image that travels with a phase average, to show what was taken for the blade."""

import numpy as np
import xarray as xr

from pivcore.blade.pose import plain_pose
from pivcore.blade.silhouette import Silhouette
from pivcore.field import Flag

LONGEST_SIDE = 640  # px
WHITE = 99.8  # percentile of the counts
OUTLINE_POINTS = 80


def picture_variables(
    frame: np.ndarray, field: xr.Dataset, silhouette: Silhouette, pose: np.ndarray | None
) -> dict[str, tuple]:
    """Return `frame` made small, where its `field` in px is masked, and the blade as expected and as found at `pose`.

    ``picture_row`` and ``picture_col`` are coordinates, and they and the outlines are in the frame's own pixels.
    """
    size = -(-max(frame.shape) // LONGEST_SIDE)
    rows, cols = (length // size for length in frame.shape)
    counts = np.zeros((rows, cols), np.float32)
    for row, col in np.ndindex(min(size, 2), min(size, 2)):  # a full mean would iron the particles out
        counts += frame[row : rows * size : size, col : cols * size : size]
    counts = np.nan_to_num(counts)
    black, white = np.percentile(counts, (1, WHITE))
    grey = 255 * np.sqrt(np.clip((counts - black) / ((white - black) or 1), 0, 1))
    at_rows, at_cols = (size * np.arange(length) + (min(size, 2) - 1) / 2 for length in (rows, cols))
    masked = (field["flag"] == Flag.MASKED).sel(y=at_rows, x=at_cols, method="nearest").transpose("y", "x")

    imaged = silhouette.imaged
    expected = silhouette.ends(plain_pose(imaged.azimuth, imaged.rotor.pitch), OUTLINE_POINTS)[:1]
    found = np.full((2, OUTLINE_POINTS), np.nan) if pose is None else silhouette.ends(pose, OUTLINE_POINTS)
    outlines = np.full((3, OUTLINE_POINTS), complex(np.nan, np.nan))
    for outline, points in zip(outlines, (*expected, *found)):
        if np.isfinite(points).all():
            outline[:] = imaged.pixels(points)
    plane, pixels = ("picture_row", "picture_col"), {"units": "px"}
    return {
        "picture": (plane, grey.astype(np.uint8), {"units": "1"}),
        "picture_masked": (plane, masked.values.astype(np.uint8), {"units": "1"}),
        "picture_row": ("picture_row", at_rows, pixels),
        "picture_col": ("picture_col", at_cols, pixels),
        "picture_outlines": (
            ("picture_outline", "picture_point", "picture_xy"),
            np.stack([outlines.real, outlines.imag], axis=-1),
            pixels | {"order": "as expected, as found in the light sheet, near end"},
        ),
    }
