"""What a map shows, in the units in which it is drawn. The figures, their tables and the viewer all start here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore import analysis
from pivcore.analysis.grid import (
    ascending,
    checked,
    circulation_units,
    rate_units,
    series_dimension,
    units_of,
)
from pivcore.analysis.probes import outside_error
from pivcore.analysis.quantities import quantities_of
from pivcore.field import y_points_down
from pivcore.report.colours import label
from pivcore.report.drawing import Extent, extent_of
from pivcore.report.style import MapStyle

NO_QUANTITY = "none"
_OF_THE_VELOCITY = {"u", "v", "w", *analysis.QUANTITIES} - {"tke"}


@dataclass(frozen=True)
class Scene:
    """One field, ready to draw.

    Attributes
    ----------
    field
        On (y, x), with `u` and `v` if there are any, the quantity under its name, and perhaps `filled`.
    per_length
        The axes' units in one of the field's own.
    """

    field: xr.Dataset
    quantity: str
    outlines: list[np.ndarray]
    per_length: float
    caption: str
    length_symbol: str

    @property
    def values(self) -> xr.DataArray | None:
        return None if self.quantity == NO_QUANTITY else self.field[self.quantity]

    @property
    def has_vectors(self) -> bool:
        return "u" in self.field and self.field.attrs.get("content") != "standard deviation"

    @property
    def label(self) -> str:
        words = label(self.quantity, units_of(self.field[self.quantity]), self.length_symbol)
        return f"Standard deviation of {words}" if "u" in self.field and not self.has_vectors else words

    def axis_label(self, name: str) -> str:
        return label(name, units_of(self.field.x), self.length_symbol)

    def read(self, probe: Callable[..., xr.Dataset], *place: ArrayLike) -> xr.Dataset:
        """Return the velocity and the quantity as one of the probes of `pivcore.analysis` finds them at a place."""
        # Under other names, nothing is derived again from the drawn units.
        names = {f"{name}_": name for name in [*"uvw", self.quantity] if name in self.field}
        stored = xr.Dataset({other: self.field[name] for other, name in names.items()})
        return probe(stored, *place, list(names)).rename(names)

    def profile(self, line: Sequence[float]) -> xr.Dataset:
        """Return the velocity and the quantity along a line."""
        return self.read(analysis.probe_line, line[:2], line[2:])


def prepared(field: xr.Dataset, style: MapStyle) -> xr.Dataset:
    """Return one field or a series, smoothed and in the moving frame that `style` asks for."""
    if style.smooth:
        field = analysis.smooth(field, style.smooth)
    if style.subtract:
        field = checked(field)
        moved = {name: field[name].values - speed for name, speed in zip("uv", style.subtract)}
        field = field.assign({name: field[name].copy(data=values) for name, values in moved.items()})
    return field


def make_scene(field: xr.Dataset, quantity: str, style: MapStyle, outlines: Sequence[np.ndarray] = ()) -> Scene:
    """Compute the quantity of one field, and bring it, the vectors and the outlines to the units of the axes."""
    field = ascending(field)
    if along := series_dimension(field):
        if field.sizes[along] > 1:
            raise ValueError(f"the field is a series along {along!r}. Choose one, as with field.isel({along}=0).")
        field = field.isel({along: 0})
    if style.smooth and quantity not in _OF_THE_VELOCITY | {NO_QUANTITY} and quantity in quantities_of(field):
        raise ValueError(f"smoothing acts on the velocity, from which {quantity} is not computed. Leave it out.")
    field = prepared(field, style)
    shown = field[[name for name in (*"uvw", "filled") if name in field]].assign_coords(x=field.x, y=field.y)
    if quantity != NO_QUANTITY:
        shown[quantity] = analysis.quantity(field, quantity)
    shown = shown.transpose("y", "x").assign_attrs(y_axis="down" if y_points_down(field) else "up")
    shown, per_length = in_drawn_units(shown, field, style)
    bodies = [*outlines, *([field.outline.values] if "outline" in field else [])]
    bodies = [per_length * np.asarray(body) for body in bodies]
    return Scene(shown, quantity, bodies, per_length, _caption(field), style.length_symbol or "c")


def in_drawn_units(data: xr.Dataset, field: xr.Dataset, style: MapStyle) -> tuple[xr.Dataset, float]:
    """Convert variables that come from `field`; also return the axes' units in one of the field's own."""
    length = units_of(field.x)
    if style.axis_units and length != "m":
        raise ValueError(f"the field is in {length}, so its axes cannot be in {style.axis_units}. Give it a scale.")
    changes = {"m": (1000.0, "mm")} if style.axis_units == "mm" else {}
    if style.reference:
        if "u" not in field or rate_units(field) != "1/s":
            raise ValueError("a reference length and speed need a velocity field in m and m/s. Give it a scale.")
        size, speed = style.reference
        changes = {
            "m": (1 / size, "L"),
            "m/s": (1 / speed, "U"),
            "m2/s2": (speed**-2, "U2"),
            "1/s": (size / speed, "U/L"),
            "1/s2": ((size / speed) ** 2, "U2/L2"),
            circulation_units(field): (1 / (size * speed), "U L"),
        }
    converted = {
        name: xr.Variable(values.dims, factor * values.values, {"units": units})
        for name, values in data.variables.items()
        if values.attrs.get("units") in changes
        for factor, units in [changes[values.attrs["units"]]]
    }
    data = data.assign_coords({name: values for name, values in converted.items() if name in data.coords})
    data = data.assign({name: values for name, values in converted.items() if name not in data.coords})
    return data, changes.get(length, (1.0, ""))[0]


def _caption(field: xr.Dataset) -> str:
    if "azimuth" in field.variables:
        return f"Azimuth {float(field.azimuth):.1f}°"
    if "mode" in field.coords:
        return f"Mode {int(field.mode)}"
    if "phase" in field.coords and units_of(field.phase) == "degree":
        return f"Phase {round(float(field.phase))}°"
    if "time" in field.coords:
        units = field.time.attrs.get("units", "1")
        return f"Field {float(field.time):g}" if units == "1" else f"t = {float(field.time):.6g} {units}"
    return ""


def shown_extent(scenes: Sequence[Scene], region: Sequence[float] | None) -> Extent:
    """Return the region's extent, or else that of all the scenes."""
    lefts, rights, bottoms, tops = zip(*(extent_of(scene.field) for scene in scenes))
    whole = min(lefts), max(rights), min(bottoms), max(tops)
    if region is None:
        return whole
    (left, right), (bottom, top) = sorted(region[::2]), sorted(region[1::2])
    if not any(within(scene.field, (left, right, bottom, top)).x.size for scene in scenes):
        raise outside_error(scenes[0].field, "the region holds no vector")
    if max(right - left, top - bottom) > 10 * max(whole[1] - whole[0], whole[3] - whole[2]):
        raise outside_error(scenes[0].field, "the region is over ten times the size")
    return left, right, bottom, top


def within(field: xr.Dataset, extent: Extent) -> xr.Dataset:
    """Return the nodes inside `extent`; there are none along x if there are none along y."""
    part = field.sel(x=slice(*extent[:2]), y=slice(*extent[2:]))
    return part if part.y.size else part.isel(x=slice(0))
