"""The options of a PIV analysis."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np

SMALLEST_WINDOW, LARGEST_WINDOW = 8, 512
FEWEST_FOR_MINIMUM = 5  # pairs; the minimum of fewer still holds particles
Size = int | tuple[int, int]


def both_axes(value: Any) -> tuple[Any, Any]:
    """Return a number, or a pair of them, as (along y, along x)."""
    return value if isinstance(value, tuple) else (value, value)


def _numbers(name: str, value: Any, kind: type) -> Any:
    """Return one number or a pair as plain Python values of `kind`."""
    parts = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    real = all(isinstance(part, Real) and not isinstance(part, bool) and np.isfinite(float(part)) for part in parts)
    if len(parts) not in (1, 2) or not real or any(kind(part) != part for part in parts):
        wanted = "a whole number of pixels" if kind is int else "a number"
        raise ValueError(f"{name} has {value!r}. Give {wanted}, or a pair of them as (along y, along x).")
    return kind(parts[0]) if len(parts) == 1 else (kind(parts[0]), kind(parts[1]))


@dataclass(frozen=True, kw_only=True)
class PivSettings:
    """Options of `piv` and `Engine`, and the ``[piv]`` section of a campaign.

    Parameters
    ----------
    windows : sequence of int or (rows, cols)
        The window of each pass, 8 to 512 px, large to small. The first should be 3 times the largest displacement.
    overlap : float or (along y, along x)
        Share of a window that its neighbour covers too, from 0 to below 1.
    step : int or (along y, along x), optional
        Distance between the final vectors in px, in place of that from `overlap`.
    preset : {"default", "fast", "fine"}
        "fast" takes less time and resolves less. "fine" puts the vectors 4 times as close. It resolves more only
        at sharp fronts in clean images, and takes up to 3 times as long.
    subtract_minimum : bool
        Subtract each pixel's least value over a series of 5 pairs or more, for first and second frames apart.
    sliding_background : int
        Width of the local mean that is subtracted, 15 to 1024 px; 0 turns it off.
    blur : bool
        Always blur by a 3 x 3 Gaussian first. Without it, only images with particles under about 2 px are blurred.
    auto_mask : bool
        Leave out bodies, shadows, empty areas and reflections.
    filter : bool
        Remove the measured noise from the final vectors.
    """

    windows: tuple[Size, ...] = field(
        default=(64, 32, 16),
        metadata={"help": "interrogation window of each pass in px, large to small; [rows, columns] if unequal"},
    )
    overlap: float | tuple[float, float] = field(
        default=0.5, metadata={"help": "overlap of the windows, as a fraction below 1"}
    )
    step: Size | None = field(default=None, metadata={"help": "vector spacing in px, in place of the overlap"})
    preset: Literal["default", "fast", "fine"] = field(
        default="default",
        metadata={"help": "'fast' for smooth flow; 'fine' for sharp fronts in clean images, with closer vectors"},
    )
    subtract_minimum: bool = field(
        default=False,
        metadata={"help": f"subtract each pixel's least value over a series; needs {FEWEST_FOR_MINIMUM} pairs or more"},
    )
    sliding_background: int = field(
        default=31, metadata={"help": "width in px of the local mean that is subtracted; 0 turns it off"}
    )
    blur: bool = field(
        default=False, metadata={"help": "always blur by a 3 x 3 Gaussian, not only particles under 2 px"}
    )
    auto_mask: bool = field(
        default=True, metadata={"help": "automatic mask of bodies, shadows, empty areas and reflections"}
    )
    filter: bool = field(default=True, metadata={"help": "remove the measured noise from the final vectors"})

    def __post_init__(self) -> None:
        given = self.windows if isinstance(self.windows, list | tuple | np.ndarray) else [self.windows]
        object.__setattr__(self, "windows", tuple(_numbers("windows", window, int) for window in given))
        object.__setattr__(self, "overlap", _numbers("overlap", self.overlap, float))
        if self.step is not None:
            object.__setattr__(self, "step", _numbers("step", self.step, int))
        self._check_windows()
        if self.preset not in ("default", "fast", "fine"):
            raise ValueError(f"preset={self.preset!r} is unknown. Use 'default', 'fast' or 'fine'.")
        width = self.sliding_background
        if not isinstance(width, Real) or not (width == 0 or 15 <= width <= 1024):
            raise ValueError(f"sliding_background={width!r} is out of range. Give 15 to 1024 px, or 0 to turn it off.")
        object.__setattr__(self, "sliding_background", int(width))
        for name in ("subtract_minimum", "blur", "auto_mask", "filter"):
            if getattr(self, name) not in (True, False):
                raise ValueError(f"{name}={getattr(self, name)!r} is not a switch. Give true or false.")
            object.__setattr__(self, name, bool(getattr(self, name)))

    def _check_windows(self) -> None:
        sizes = np.array([both_axes(window) for window in self.windows])
        if not sizes.size or sizes.min() < SMALLEST_WINDOW or sizes.max() > LARGEST_WINDOW:
            raise ValueError(
                f"windows={self.windows} is out of range. Give one size or more, each from {SMALLEST_WINDOW} to "
                f"{LARGEST_WINDOW} px, like (64, 32, 16)."
            )
        if (np.diff(sizes, axis=0) > 0).any():
            raise ValueError(f"windows={self.windows} grow from one pass to the next. List them from large to small.")
        if (sizes.max(axis=1) > 8 * sizes.min(axis=1)).any():
            raise ValueError(f"windows={self.windows} has a window over 8 times as long as wide. Make it squarer.")
        if not all(0 <= share < 1 for share in both_axes(self.overlap)):
            raise ValueError(f"overlap={self.overlap} is not a share of a window. Use 0 to below 1, like 0.5 for 50%.")
        if self.step is not None and not all(0 < step <= size for step, size in zip(both_axes(self.step), sizes[-1])):
            raise ValueError(
                f"step={self.step} px does not tile the image with a last window of {self.windows[-1]} px. "
                "Use 1 px up to the window's size; half of it gives 50% overlap."
            )
