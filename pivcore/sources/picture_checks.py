"""What a pair's pictures show of why its vectors may be wrong. Only a few tiles of them are looked at."""

from itertools import product

import numpy as np
import xarray as xr

from pivcore.field import Flag, plane_of
from pivcore.notes import Note
from pivcore.velocimetry import pattern

_COMBED, _COMBED_OVER_COLUMNS = 0.25, 3.0  # real progressive frames give up to 0.16; what their columns give is chance
_DARK = -0.15  # skewness of what changes between the frames, under which the particles are dark
_AT_REST, _DEAD_STILL = 0.25, 0.05  # px
_RESTING_SHARE = 0.8  # of the measured vectors
_MOVING_SHARE = 0.06  # of the contrast energy that changes otherwise than by a small shift
_SMALLEST_SIDE = 32  # px


def _details(frame: np.ndarray) -> np.ndarray:
    """Up to 4 x 4 tiles, spread over a frame, without their local mean."""
    sides = [min(pattern.TILE, length // 2) for length in frame.shape]
    starts = [np.linspace(0, n - side, min(n // side, 4), dtype=int) for n, side in zip(frame.shape, sides)]
    tiles = [np.s_[top : top + sides[0], left : left + sides[1]] for top, left in product(*starts)]
    return pattern.detail(pattern.cut(frame, tiles))


def _combing(details: np.ndarray) -> float:
    """How much the rows of the median tile look like those of two instants, in correlation coefficients.

    After a short way, an even row goes on into the next otherwise than an odd one does. After a long way, a row is
    more like the next but one than like the next.
    """
    details = details - details.mean(axis=2, keepdims=True)  # the stripes of a sensor
    unit, rows = details / pattern.contrast_of(details), (details.shape[1] - 2) // 2 * 2

    def likeness(down: int, right: int) -> np.ndarray:
        return (unit[:, :rows] * np.roll(unit[:, down : rows + down], right, axis=2)).mean(axis=2)

    next_rows = np.array([likeness(1, right) for right in range(-3, 4)])
    short = abs(next_rows[..., ::2].mean(axis=2) - next_rows[..., 1::2].mean(axis=2)).max(axis=0)
    long = 3 * (likeness(2, 0) - likeness(1, 0)).mean(axis=1)  # particles seldom reach far over two rows
    return float(np.median(np.maximum(short, long)))


def is_interlaced(frame: np.ndarray) -> bool:
    """Tell whether the particles in a frame's odd rows stand elsewhere than those in its even rows."""
    if min(frame.shape) < _SMALLEST_SIDE:
        return False
    details = _details(frame)
    return _combing(details) > max(_COMBED, _COMBED_OVER_COLUMNS * _combing(details.swapaxes(1, 2)))


def has_dark_particles(a: np.ndarray, b: np.ndarray) -> bool:
    """Tell whether the frames are dark where they differ. A pattern that they share does not count."""
    first, second = _details(a), _details(b)
    change = (first - second) ** 2
    return bool(np.mean(change * (first + second)) < _DARK * np.mean(change) ** 1.5)


def _moving_share(a: np.ndarray, b: np.ndarray) -> float:
    """The share of the frames' contrast that neither a small shift, nor a change of light, nor noise explains."""

    def energy(tile: np.ndarray) -> float:  # the noise of neighbouring pixels is independent, and drops out
        return float(np.mean(tile[1:] * tile[:-1]) + np.mean(tile[:, 1:] * tile[:, :-1]))

    shares = []
    for first, second in zip(_details(a), _details(b)):
        mean = (first + second) / 2
        terms = np.stack([mean, *np.gradient(mean)], axis=-1)
        change = second - first
        left = change - terms @ np.linalg.lstsq(terms.reshape(-1, 3), change.ravel())[0]
        shares.append(energy(left) / max(energy(first), 1e-20))
    return float(np.median(shares))


def fixed_pattern_notes(
    field: xr.Dataset, a: np.ndarray, b: np.ndarray, *, may_rest: bool, coloured: bool
) -> list[Note]:
    """Warn if a field in px is at rest although its frames change, or unless it `may_rest`."""
    some = np.s_[:: max(field.sizes["y"] // 32, 1), :: max(field.sizes["x"] // 32, 1)]
    u, v, flag = (plane_of(field, name)[some] for name in ("u", "v", "flag"))
    lengths = np.hypot(u, v)[flag == Flag.MEASURED.value]
    if not lengths.size or np.mean(lengths < _AT_REST) < _RESTING_SHARE:
        return []
    moves = _moving_share(a, b) > _MOVING_SHARE
    if not moves and (may_rest or np.median(lengths) > _DEAD_STILL):
        return []
    cures = ["Subtract the minimum or a background"]
    cures += ["add --dark-particles, since they are darker than it"] if moves and has_dark_particles(a, b) else []
    cures += ["choose the light's colour with --channel red, green or blue"] if coloured else []
    cures += [] if moves else ["check the laser, the seeding and the pulse delay"]
    message = (
        "the vectors sit at 0 px, on a fixed pattern such as a wall or the sensor's own"
        f"{', although something else moves' if moves else ''}. {'; '.join(cures)}."
    )
    return [Note("fixed-pattern", message)]


INTERLACED = Note(
    "interlaced",
    "the frames are interlaced: odd and even rows show different instants, which biases v by up to half a pixel. "
    "Save the two sets of rows as frames of their own, and pair those of one kind.",
)
DARK_UNDER_MINIMUM = Note(
    "dark-particles",
    "the particles are darker than their ground, so the minimum holds the particles and not the background. "
    "Add --dark-particles.",
)
