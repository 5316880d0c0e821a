"""The layers of which every map is made: image, colours, arrows, streamlines, gaps and bodies."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.quiver import Quiver
from numpy.typing import ArrayLike
from scipy import ndimage

from pivcore.fields.sampling import is_even
from pivcore.report.colours import NO_DATA, ColourScale, colour_scale, usual_range

Extent = tuple[float, float, float, float]  # least and greatest x, least and greatest y
ToPixel = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

IMAGE_PIXELS = 1600  # along the longer side, at most
ARROW_LENGTH = 0.9  # of the longest usual arrow, in distances between arrows
GAP_HATCH = "////"


def extent_of(grid: xr.Dataset | xr.DataArray) -> Extent:
    """Return the outer edges of a grid's cells."""
    edges = []
    for axis in (grid.x.values, grid.y.values):
        half = np.ptp(axis) / (2 * axis.size - 2) if axis.size > 1 else 0.5
        edges += [float(axis[0] - half), float(axis[-1] + half)]
    return edges[0], edges[1], edges[2], edges[3]


def binned(image: np.ndarray, most: int = IMAGE_PIXELS) -> tuple[np.ndarray, int]:
    """Return the means of square blocks of an image, at most `most` along a side, and the side of a block."""
    side = min(-(-max(image.shape) // most), *image.shape)
    rows, cols = image.shape[0] // side, image.shape[1] // side
    strips = image[: rows * side, : cols * side].reshape(rows, side, -1).sum(axis=1, dtype=np.float32)
    blocks = np.asarray(sum(strips[:, first::side] for first in range(side)))
    return blocks / np.float32(side**2), side


def resampled(image: np.ndarray, to_pixel: ToPixel, extent: Extent, most: int = IMAGE_PIXELS) -> np.ndarray:
    """Return an image as it lies in the plane, on an even grid over `extent` with y ascending; NaN beside it."""
    small, side = binned(image, most)
    left, right, bottom, top = extent
    step = max(right - left, top - bottom) / min(most, 2 * max(small.shape))
    x, y = (
        low + (np.arange(count) + 0.5) * (high - low) / count
        for low, high in ((left, right), (bottom, top))
        for count in [max(round((high - low) / step), 1)]
    )
    cols, rows = (np.nan_to_num(part, nan=-1e9) for part in to_pixel(*np.meshgrid(x, y)))
    return ndimage.map_coordinates(small, (np.array([rows, cols]) + 0.5) / side - 0.5, order=1, cval=np.nan)


def draw_image(axes: Axes, image: ArrayLike, to_pixel: ToPixel | None = None, extent: Extent | None = None) -> None:
    """Draw a camera's picture on axes in px; or over `extent` of other axes, from which `to_pixel` leads to px."""
    if to_pixel and extent:
        grey = resampled(np.asarray(image), to_pixel, extent)
    else:
        grey, side = binned(np.asarray(image))
        extent = -0.5, grey.shape[1] * side - 0.5, -0.5, grey.shape[0] * side - 0.5
    axes.imshow(grey, cmap="gray", norm=Normalize(*usual_range(grey[::3, ::3])), extent=extent, origin="lower")


def draw_colours(axes: Axes, values: xr.DataArray, scale: ColourScale, **style: Any) -> ScalarMappable:
    """Colour a variable on (y, x); grey shows where it is missing."""
    plane = values.transpose("y", "x").values.astype(float)
    style = {"cmap": scale.colours, "norm": Normalize(scale.low, scale.high), **style}
    interpolation = style.pop("interpolation", "nearest")
    axes.set(facecolor=NO_DATA, aspect="equal")
    if not (is_even(values.x.values) and is_even(values.y.values)):
        return axes.pcolormesh(values.x, values.y, plane, rasterized=True, **style)
    return axes.imshow(
        plane,
        extent=extent_of(values),
        origin="lower",
        interpolation=interpolation,
        interpolation_stage="data",
        **style,
    )


def draw_colour_bar(picture: ScalarMappable, place: Axes, values: np.ndarray, words: str = "") -> Colorbar:
    """Draw a colour bar, which is pointed at an end beyond which there are values."""
    low, high = picture.get_clim()
    margin = 1e-6 * (high - low)
    below, above = bool((values < low - margin).any()), bool((values > high + margin).any())
    extend = ("neither", "min", "max", "both")[below + 2 * above]
    bar = place.figure.colorbar(picture, cax=place, extend=extend, extendfrac=0.03, label=words)
    place.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
    place.yaxis.set_offset_position("left")
    return bar


def draw_map(axes: Axes, values: xr.DataArray, title: str, *, signed: bool = False, **style: Any) -> None:
    """Colour a variable, with a colour bar and a title. With `signed`, the scale is even about zero."""
    scale = colour_scale("vorticity" if signed else str(values.name), values.values)
    picture = draw_colours(axes, values, scale, **style)
    axes.set(title=title)
    draw_colour_bar(picture, axes.inset_axes((1.02, 0, 0.035, 1)), values.values)


def thinned(field: xr.Dataset, distance: float) -> xr.Dataset:
    """Return vectors that are about `distance` apart, or all if there are fewer."""
    skips = {name: max(1, round(distance * field.sizes[name] / (np.ptp(field[name].values) or 1))) for name in "xy"}
    return field.isel({name: slice(skip // 2, None, skip) for name, skip in skips.items()})


def draw_arrows(
    axes: Axes, field: xr.Dataset, distance: float, colour: str | tuple[str, ColourScale], longest: float | None = None
) -> Quiver:
    """Draw vectors about `distance` apart. One of the speed `longest`, by default a usual top speed, fills that.

    `colour` is that of all, or the variable that colours each with its scale.
    """
    few = thinned(field, distance).transpose("y", "x", ...)
    names, looks = [*"xyuv"], dict[str, Any](color=colour, width=0.009)
    if not isinstance(colour, str):
        name, scale = colour
        names, looks = [*names, name], {"cmap": scale.colours, "norm": Normalize(scale.low, scale.high), "width": 0.014}
    longest = longest or usual_range(np.hypot(few.u.values, few.v.values))[1] or 1
    apart = max((np.diff(few[name].values).mean() for name in "xy" if few.sizes[name] > 1), default=distance)
    return axes.quiver(
        *(few[name].values for name in names),
        angles="xy",
        scale_units="xy",
        scale=longest / (ARROW_LENGTH * apart),
        units="inches",
        pivot="middle",
        minlength=0.8,
        zorder=3,
        **looks,
    )


def draw_streamlines(axes: Axes, field: xr.Dataset, colour: str, density: float = 1.6) -> list[np.ndarray]:
    """Draw streamlines, which end at missing vectors, and return their points."""
    even = {name: np.linspace(field[name].values[0], field[name].values[-1], field.sizes[name]) for name in "xy"}
    flow = field[["u", "v"]].transpose("y", "x")
    if not all(is_even(field[name].values) for name in "xy"):
        flow = flow.interp(even)
    u, v = (np.ma.masked_invalid(flow[name].values) for name in "uv")
    sides = np.array([np.ptp(even[name]) for name in "xy"])
    densities = tuple(np.maximum(density * sides / sides.max(), 0.1))
    x, y = even["x"], even["y"]
    drawn = axes.streamplot(x, y, u, v, density=densities, color=colour, linewidth=0.5, arrowsize=0.6, zorder=3)
    return list(drawn.lines.get_segments())


def draw_gaps(axes: Axes, filled: xr.DataArray) -> None:
    """Hatch the vectors that were filled in, not measured."""
    if filled.any():
        gaps = axes.contourf(filled.x, filled.y, filled, [0.5, 1.5], colors="none", hatches=[GAP_HATCH])
        gaps.set(edgecolor=(0.1, 0.1, 0.1, 0.55), linewidth=0.3)


def draw_bodies(axes: Axes, outlines: Iterable[np.ndarray]) -> None:
    for outline in outlines:
        axes.fill(*np.transpose(outline), facecolor="0.15", edgecolor="white", linewidth=0.5, zorder=4)


def frame_axes(axes: Axes, extent: Extent, *, y_down: bool = False) -> None:
    left, right, bottom, top = extent
    axes.set(xlim=(left, right), ylim=(top, bottom) if y_down else (bottom, top), aspect="equal")
