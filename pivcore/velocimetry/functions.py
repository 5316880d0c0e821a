"""PIV in one call."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from pivcore.notes import read_notes
from pivcore.velocimetry.engine import Engine
from pivcore.velocimetry.settings import PivSettings, Size


def _settings(options: dict[str, Any]) -> PivSettings:
    known = [option.name for option in fields(PivSettings)]
    for name in options.keys() - known:
        hint = "".join(f" Did you mean {match!r}?" for match in get_close_matches(name, known, 1))
        raise TypeError(f"{name!r} is not a PIV setting.{hint} The settings are: {', '.join(known)}.")
    return PivSettings(**options)


def _with_warnings(field: xr.Dataset) -> xr.Dataset:
    for note in read_notes(field):
        warnings.warn(note.message, stacklevel=3)
    return field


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
    windows : sequence of int or (rows, cols)
        The window of each pass in px, large to small. The first should be 3 times the largest displacement.
    overlap : float or (along y, along x)
        Share of a window that its neighbour covers too. With ``preset="fine"`` the vectors are 4 times as close.
    mask : array or polygons, optional
        An image that is True where pixels are left out; a polygon ``(n, 2)`` of x, y in px, or a list of them;
        or a tuple of two such masks, one per frame.
    background : array or pair of arrays, shape (rows, cols), optional
        Subtracted from the frames first, in their counts; see `minimum_image`.
    backend : {"auto", "cuda", "cpu", "numpy"}
        The result's ``backend`` attribute says which one ran.
    **settings
        The other fields of `PivSettings`: `step`, `preset`, `sliding_background`, `blur`, `auto_mask`, `filter`.

    Returns
    -------
    xarray.Dataset on (y, x), in px
        Pixel centres are at integers; x and ``u`` run along columns, y and ``v`` along rows. A vector is the path
        of the particles that pass its point midway between the frames. With ``flag``, ``u_uncertainty`` and
        ``v_uncertainty`` (one standard deviation), ``u_unfiltered``, ``v_unfiltered``, ``peak_height`` and
        ``peak_ratio``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> import pivcore
    >>> a = gaussian_filter(1000.0 * (np.random.default_rng(0).random((96, 96)) < 0.05), 0.8)
    >>> b = np.roll(a, (-2, 3), axis=(0, 1))  # 2 rows up and 3 columns to the right
    >>> field = pivcore.piv(a, b, windows=(32, 16), backend="numpy")
    >>> field.u.shape, round(float(field.u.median()), 1), round(float(field.v.median()), 1)
    ((11, 11), 3.0, -2.0)
    """
    options = _settings(settings | {"windows": windows, "overlap": overlap})
    return _with_warnings(Engine(options, backend)(a, b, mask, background))


def ensemble_piv(
    pairs: Iterable[Sequence[Any]], *, mask: Any = None, background: Any = None, backend: str = "auto", **settings: Any
) -> xr.Dataset:
    """Measure the mean displacement of a steady flow whose seeding is too sparse for single pairs.

    The correlations of all pairs are summed before their peaks are sought. Nothing is masked automatically, since
    empty areas are normal here.

    Parameters
    ----------
    pairs : iterable of (a, b) or (a, b, mask)
        Frames of one shape (rows, cols). They are gone through once per pass and round, so a sequence that loads
        images on demand keeps memory flat; a generator is held in memory whole.
    mask : array or polygons, optional
        As in `piv`, for the pairs that have no mask of their own.
    background : array or pair of arrays, shape (rows, cols), optional
        Subtracted from the frames first, in their counts.
    backend : {"auto", "cuda", "cpu", "numpy"}
        The result's ``backend`` attribute says which one ran.
    **settings
        Any fields of `PivSettings`. `subtract_minimum` needs 5 pairs or more, or the minimum as `background`.

    Returns
    -------
    xarray.Dataset on (y, x)
        One field in px, with the variables that `piv` describes.
    """
    options = _settings(settings)
    series = list(pairs) if iter(pairs) is pairs else pairs

    class Masked:
        def __iter__(self) -> Iterator[Sequence[Any]]:
            return (pair if len(pair) > 2 else (*pair, mask) for pair in series)

    return _with_warnings(Engine(options, backend).ensemble(Masked(), background))
