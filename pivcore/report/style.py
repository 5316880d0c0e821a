"""The choices that shape a map."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pivcore.checks import require_choice, require_not_negative, require_positive

NARROWEST, WIDEST = 70, 600  # mm
_LENGTHS = {"limits": 2, "subtract": 2, "reference": 2, "region": 4, "line": 4}
CIRCLE_CORNERS = 72


def circle(x: float, y: float, radius: float) -> np.ndarray:
    """Return the corners of the polygon that stands for a circle, shape (n, 2)."""
    angles = 2 * np.pi * np.arange(CIRCLE_CORNERS) / CIRCLE_CORNERS
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])


@dataclass(frozen=True, kw_only=True)
class MapStyle:
    """The options of `plot_map`, `plot_rotor` and `save_movie`. Places and limits are in the units that are drawn.

    Parameters
    ----------
    limits : (low, high), optional
        The ends of the colour scale. By default they hold 99% of the values.
    colormap : str, optional
        A matplotlib name. By default a quantity of both signs runs from blue through white to red.
    smooth : float
        Smooth the velocity first, over this many vectors; see `pivcore.analysis.smooth`.
    subtract : (u, v), optional
        A velocity, in the field's own units, to take off first. It shows the vortices that a stream carries.
    arrows : int, optional
        The number of arrows along the longer side; 0 for none. By default they are 4 mm apart on the page,
        and there are none with streamlines.
    streamlines : bool
        Draw streamlines.
    vortices : bool
        Mark the vortices that `pivcore.analysis.find_vortices` finds.
    line : (x0, y0, x1, y1), optional
        Draw this line, and below the map the quantity's profile along it.
    region : (x0, y0, x1, y1), optional
        Two opposite corners of the part to show.
    axis_units : {"m", "mm"}, optional
        For a field in m.
    reference : (length, speed), optional
        Draw everything in multiples of this length L and speed U, which are in the field's own units.
    opacity : float, optional
        Of the colours, from 0 to 1. By default it is 1, or 0.85 over an image.
    title : str, optional
        By default a field of a series has its time or azimuth.
    width : float
        Of the figure, in mm. The lettering is 9 pt at that size.
    color_arrows : bool
        Let the quantity colour the arrows, and not the plane.
    points : sequence of (x, y)
        Probes to mark.
    area : sequence of float, optional
        A probe to mark: a circle as x, y and radius, a rectangle as x and y of two corners, or a polygon as x and y of
        each corner.
    length_symbol : str, optional
        Stands for the reference length in the labels; by default "c", and "R" for a rotor's radius.
    """

    limits: tuple[float, float] | None = None
    colormap: str | None = None
    smooth: float = 0.0
    subtract: tuple[float, float] | None = None
    arrows: int | None = None
    streamlines: bool = False
    vortices: bool = False
    line: tuple[float, float, float, float] | None = None
    region: tuple[float, float, float, float] | None = None
    axis_units: Literal["m", "mm"] | None = None
    reference: tuple[float, float] | None = None
    opacity: float | None = None
    title: str | None = None
    width: float = 160.0
    color_arrows: bool = False
    points: tuple[tuple[float, float], ...] = ()
    area: tuple[float, ...] | None = None
    length_symbol: str | None = None

    def __post_init__(self) -> None:
        for name, count in _LENGTHS.items():
            if (value := getattr(self, name)) is not None:
                if len(value) != count or not all(map(math.isfinite, value)):
                    raise ValueError(f"{name}={value} cannot be used. Give {count} finite numbers.")
                object.__setattr__(self, name, tuple(map(float, value)))
        require_not_negative(smooth=self.smooth, arrows=self.arrows or 0)
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError(f"limits={self.limits} do not rise. Give the lower one first.")
        if self.region and (self.region[0] == self.region[2] or self.region[1] == self.region[3]):
            raise ValueError(f"region={self.region} has no area. Give two opposite corners, as x0, y0, x1, y1.")
        if self.axis_units is not None:
            require_choice("axis_units", self.axis_units, ("m", "mm"))
        if self.reference:
            require_positive(**{"reference length": self.reference[0], "reference speed": self.reference[1]})
            if self.axis_units:
                raise ValueError("axis_units and reference both set the unit of the axes. Give one of them.")
        if self.opacity is not None and not 0 <= self.opacity <= 1:
            raise ValueError(f"opacity={self.opacity} is out of range. Give 0 to 1.")
        if not NARROWEST <= self.width <= WIDEST:
            raise ValueError(f"width={self.width} is out of range. Give {NARROWEST} to {WIDEST} mm.")
        if self.color_arrows and self.arrows == 0:
            raise ValueError("color_arrows needs arrows, and their number is 0. Leave one of the two out.")
        if self.length_symbol is not None and not self.reference:
            raise ValueError("length_symbol names the reference length, and there is none. Give a reference.")
        self._check_probes()

    def _check_probes(self) -> None:
        if not all(np.shape(point) == (2,) and np.isfinite(point).all() for point in self.points):
            raise ValueError(f"points={self.points} cannot be used. Give a list of finite (x, y).")
        object.__setattr__(self, "points", tuple((float(x), float(y)) for x, y in self.points))
        if self.area is not None:
            numbers = tuple(np.ravel(self.area).astype(float).tolist())
            is_circle = len(numbers) == 3 and numbers[2] > 0
            if not (all(map(math.isfinite, numbers)) and (is_circle or (len(numbers) >= 4 and len(numbers) % 2 == 0))):
                raise ValueError(
                    f"area={self.area} is no shape. Give x, y and a radius, or x and y of 2 or more corners."
                )
            object.__setattr__(self, "area", numbers)

    @property
    def areas(self) -> list[np.ndarray]:
        """The corners of `area`, shape (n, 2), in a list that is empty if there is none."""
        if self.area is None:
            return []
        if len(self.area) == 3:
            return [circle(*self.area)]
        return [
            np.array(self.area)[[[0, 1], [2, 1], [2, 3], [0, 3]]]
            if len(self.area) == 4
            else np.reshape(self.area, (-1, 2))
        ]
