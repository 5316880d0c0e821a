"""The minimum image: what a camera sees in every frame of a series, whatever the particles do."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pivcore.velocimetry.inputs import as_image, as_pair, is_blank
from pivcore.velocimetry.settings import FEWEST_FOR_MINIMUM


def _darker(least: np.ndarray | None, frame: ArrayLike) -> np.ndarray:
    return as_image(frame, "a frame").copy() if least is None else np.fmin(*as_pair(least, frame))


def minimum_image(frames: Iterable[ArrayLike]) -> np.ndarray:
    """Return each pixel's least value over the frames: what is always there, to pass as `background`.

    Parameters
    ----------
    frames : iterable of arrays, each of shape (rows, cols)
        Grey images of one camera, taken one at a time. With fewer than about 10, particles remain in the result.

    Returns
    -------
    array, shape (rows, cols)
        In the frames' counts, as uint8, uint16 or float32. A pixel is NaN only if it is NaN in every frame.
    """
    least = None
    for frame in frames:
        least = _darker(least, frame)
    if least is None:
        raise ValueError("minimum_image got no frames. Give it a series of images of one camera.")
    return least


class PairMinimum:
    """The minimum images of a series of pairs, gathered one pair at a time.

    Each laser pulse has its own minimum: its glare lies elsewhere, and shared noise would correlate at rest.
    """

    def __init__(self) -> None:
        self._first: np.ndarray | None = None
        self._second: np.ndarray | None = None
        self._pairs = 0

    @property
    def has_enough(self) -> bool:
        """True once there are so many pairs that their minimum holds next to no particles."""
        return self._pairs >= FEWEST_FOR_MINIMUM

    def add(self, a: ArrayLike, b: ArrayLike) -> None:
        self._first, self._second = _darker(self._first, a), _darker(self._second, b)
        self._pairs += 1

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the minimum of the first frames and that of the second, or raise if the pairs are too few."""
        if self._first is None or self._second is None or not self.has_enough:
            raise ValueError(
                f"A minimum image of {self._pairs} pair(s) would take the particles away with the background. "
                f"Give {FEWEST_FOR_MINIMUM} or more pairs that are sound and of one size, or do not subtract the "
                "minimum."
            )
        return self._first, self._second


def series_minimum(pairs: Iterable[Sequence[Any]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimum images of pairs ``(a, b, ...)``, for the first and the second frames apart.

    Unusable pairs are passed over, since whoever correlates them reports them. One dark frame would otherwise be
    the minimum of the whole series.
    """
    minimum = PairMinimum()
    for a, b, *_ in pairs:
        try:
            first, second = as_pair(a, b)
            if not (is_blank(first) or is_blank(second)):
                minimum.add(first, second)
        except ValueError:
            continue
    return minimum.result()
