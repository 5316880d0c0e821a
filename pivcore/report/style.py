"""The choices that shape a map."""

import math
from dataclasses import dataclass
from typing import Literal

from pivcore.checks import require_choice, require_not_negative, require_positive

NARROWEST, WIDEST = 70, 600  # mm
_LENGTHS = {"limits": 2, "subtract": 2, "reference": 2, "region": 4, "line": 4}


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
