"""`pivcore.piv`, which unlike the numerics behind it also takes a mask file."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore import velocimetry
from pivcore.velocimetry.settings import Size


def piv(
    a: ArrayLike,
    b: ArrayLike,
    *,
    windows: Sequence[Size] = (64, 32, 16),
    overlap: float | tuple[float, float] = 0.5,
    mask: Any = None,
    background: Any = None,
    backend: str = "auto",
    **settings: Any,
) -> xr.Dataset:
    """Measure the displacement from frame `a` to frame `b`.

    Parameters
    ----------
    a, b : array, shape (rows, cols)
        Grey images of any bit depth. Pixels that are NaN are left out.
    mask : path, array or polygons, optional
        A mask file, as ``pivcore piv --mask`` reads it and the viewer saves it; an image that is True where pixels
        are left out; polygons ``(n, 2)`` of x, y in px; or a tuple of two such masks, one per frame.
    windows, overlap, background, backend, **settings
        As in `pivcore.velocimetry.piv`.

    Returns
    -------
    xarray.Dataset on (y, x), in px
        ``u``, ``v``, ``flag`` and the rest that `pivcore.velocimetry.piv` describes. `scale_field` gives m and m/s.
    """

    def read(part: Any) -> Any:
        if not isinstance(part, str | os.PathLike) or np.ndim(a) != 2:
            return part
        from pivcore.sources.masks import read_mask_file

        return read_mask_file(part, np.shape(a))

    mask = tuple(map(read, mask)) if isinstance(mask, tuple) else read(mask)
    options = {"windows": windows, "overlap": overlap, "background": background, "backend": backend}
    return velocimetry.piv(a, b, mask=mask, **options, **settings)
