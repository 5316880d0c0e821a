"""How bright a fixed pattern is in each frame, and where it lies, judged from a few tiles of the picture.

Particles differ from frame to frame and the pattern does not, so only the pattern adds to the product of two frames.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pivcore.kernels import Taps

TILE = 96  # px
REGIONS = 3  # along each side of the picture; each gives its richest tile
LOCAL_MEAN = 15  # px; what is wider than this is lighting, which the PIV removes anyway
LARGEST_SHIFT = 12  # px
LEAST_LIKENESS = 0.15  # correlation coefficient of two frames that share a pattern; chance gives under 0.1
CLEAR_SHIFT = 0.03  # rise in that coefficient by which a shift stands out from noise
ABOUT_EQUAL = 0.9  # of the best likeness
LOBES = 4  # of the Lanczos kernel that shifts an image

Tile = tuple[slice, slice]


def detail(pixels: np.ndarray) -> np.ndarray:
    """Return images ``(..., rows, cols)`` without their local mean, and 0 where they are NaN."""
    values = pixels.astype(np.float32)
    if (missing := np.isnan(values)).any():
        values[missing] = 0 if missing.all() else values[~missing].mean()
    values -= ndimage.uniform_filter(values, LOCAL_MEAN, axes=(-2, -1))
    values[missing] = 0
    return values


def richest_tiles(image: np.ndarray, largest: int = TILE) -> list[Tile]:
    """Return for each region of the picture the tile with the most contrast."""
    sides = [min(largest, max(length // 2, 1)) for length in image.shape]
    counts = [length // side for length, side in zip(image.shape, sides)]
    cells = image[: counts[0] * sides[0], : counts[1] * sides[1]].reshape(counts[0], sides[0], counts[1], sides[1])
    sparse = np.nan_to_num(cells[:, ::3, :, ::3].astype(np.float32))
    contrast = np.diff(sparse, axis=1).var(axis=(1, 3)) + np.diff(sparse, axis=3).var(axis=(1, 3))
    tiles = []
    for rows in np.array_split(np.arange(counts[0]), min(REGIONS, counts[0])):
        for cols in np.array_split(np.arange(counts[1]), min(REGIONS, counts[1])):
            row, col = np.unravel_index(contrast[np.ix_(rows, cols)].argmax(), (rows.size, cols.size))
            top, left = rows[row] * sides[0], cols[col] * sides[1]
            tiles.append((slice(top, top + sides[0]), slice(left, left + sides[1])))
    return tiles


def cut(image: np.ndarray, tiles: list[Tile]) -> np.ndarray:
    """Return the tiles of an image, as ``(tile, rows, cols)``."""
    return np.array([image[tile] for tile in tiles], np.float32)


def contrast_of(details: np.ndarray) -> np.ndarray:
    """Return the rms of each tile of ``(..., rows, cols)``, never 0, in a shape to divide them by."""
    return np.sqrt((details**2).mean(axis=(-2, -1), keepdims=True)) + np.finfo(np.float32).tiny ** 0.25


class Shift(NamedTuple):
    distance: np.ndarray  # down and to the right, px
    clear: bool  # the pattern fits much better there than in its own place, which a line or a blur may not


def _reach(rows: int, cols: int) -> int:
    return min(LARGEST_SHIFT, max(min(rows, cols) // 4, 1))


def _padded(rows: int, cols: int) -> list[int]:
    return [fft.next_fast_len(side + _reach(rows, cols), real=True) for side in (rows, cols)]


def spectrum(details: np.ndarray) -> np.ndarray:
    """Return the transform of tiles, each scaled to a contrast of 1, with room for the largest shift."""
    _, rows, cols = details.shape
    return fft.rfft2(details / contrast_of(details), _padded(rows, cols))


def find_shift(details: np.ndarray, pattern: np.ndarray) -> Shift | None:
    """Return how the pattern with this `spectrum` is shifted in the tiles `details`; None if it is absent.

    Every tile has the same say, so that one bright thing that moves does not outvote the rest of the picture.
    """
    _, rows, cols = details.shape
    reach = _reach(rows, cols)
    lags, cross = np.arange(-reach, reach + 1), (spectrum(details) * pattern.conj()).mean(axis=0)
    products = fft.irfft2(cross, _padded(rows, cols))[np.ix_(lags, lags)]
    likeness = products / np.outer(rows - abs(lags), cols - abs(lags))
    in_place = likeness[reach, reach]
    # Where a pattern has stayed in place, a higher peak elsewhere is that of particles in an even flow.
    stayed = in_place > LEAST_LIKENESS and in_place == likeness[reach - 1 : reach + 2, reach - 1 : reach + 2].max()
    # A line fits anywhere along itself, so the least of the shifts that fit about equally well is taken.
    lengths = np.where(likeness >= ABOUT_EQUAL * likeness.max(), np.hypot(lags, lags[:, None]), np.inf)
    row, col = (reach, reach) if stayed else np.unravel_index(lengths.argmin(), lengths.shape)
    if likeness[row, col] < LEAST_LIKENESS or not (0 < row < 2 * reach and 0 < col < 2 * reach):
        return None
    lines = np.array([likeness[row - 1 : row + 2, col], likeness[row, col - 1 : col + 2]])
    before, peak, after = np.log(lines.clip(min=LEAST_LIKENESS / 100)).T
    curvature = np.minimum(before - 2 * peak + after, -1e-9)
    fraction = np.clip((before - after) / (2 * curvature), -1, 1)
    height = likeness[row, col] * np.exp(((after - before) * fraction / 4).sum())  # of the Gaussian through them
    return Shift(lags[[int(row), int(col)]] + fraction, clear=height > in_place + CLEAR_SHIFT)


def _lanczos(distance: float) -> tuple[int, np.ndarray]:
    """Return the whole pixels of a shift, and the taps for the rest."""
    whole = round(float(distance))
    offsets = np.arange(-LOBES, LOBES + 1) + (distance - whole)
    taps = np.sinc(offsets) * np.sinc(offsets / (LOBES + 0.5))
    return whole, taps / taps.sum()


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return images ``(..., rows, cols)`` moved down and to the right by `shift` px; the edge is repeated."""
    image = image.astype(np.float32)
    for axis, distance in zip((-2, -1), shift):
        if distance:
            whole, taps = _lanczos(distance)
            image = ndimage.correlate1d(image, taps, axis=axis, mode="nearest")
            image = np.take(image, np.arange(image.shape[axis]) - whole, axis=axis, mode="clip")
    return image


def shifting(length: int, distance: float) -> Taps:
    """Return the map with which a back end does along one axis what `shifted` and `blank_unseen` do."""
    whole, taps = _lanczos(distance)
    centre, width = np.arange(length, dtype=np.int32) - whole, min(len(taps), length)
    start = np.clip(centre - LOBES, 0, length - width)
    weights = np.full((length, width), taps[:width].astype(np.float32))
    edge = np.flatnonzero((centre < LOBES) | (centre >= length - LOBES))
    places = np.clip(centre[edge, None] + np.arange(-LOBES, LOBES + 1), 0, length - 1) - start[edge, None]
    weights[edge] = ((places[:, None] == np.arange(width)[:, None]) * taps).sum(axis=2)
    weights[(centre < 0) | (centre >= length)] = np.nan
    return Taps(start, weights)


def blank_unseen(image: np.ndarray, shift: np.ndarray) -> None:
    """Set the edge to NaN that `shifted` has made up."""
    for lines, distance in zip((image, image.T), np.rint(shift).astype(int)):
        lines[slice(distance, None) if distance < 0 else slice(distance)] = np.nan


def find_gains(details: np.ndarray) -> np.ndarray | None:
    """Return the pattern's brightness in each frame of ``(frame, ...)``, over a usual one's; None if there is none."""
    flat = details.reshape(len(details), -1)
    products = (flat @ flat.T).astype(float)
    norms = np.sqrt(products.diagonal())
    np.fill_diagonal(products, np.nan)
    alike = products > LEAST_LIKENESS * np.outer(norms, norms)
    bright = norms > np.percentile(norms, 75) / 2
    usual = np.argsort(np.nansum(products, axis=1))[len(flat) * 2 // 3]  # a frame that is lit even if many are dark
    lit = np.flatnonzero(alike[usual])
    if len(lit) < 2 or alike[np.ix_(bright, bright)].sum() < bright.sum() * (bright.sum() - 1) * 2 / 3:
        return None
    # Neighbours in time may share their particles too, which the median passes over.
    return np.nanmedian(products[:, lit] / products[usual, lit], axis=1)
