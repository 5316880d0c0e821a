"""A map of any quantity, at the size and in the lettering of a paper."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from pivcore import analysis
from pivcore.analysis.grid import units_of
from pivcore.field import Flag, y_points_down
from pivcore.report import drawing
from pivcore.report.colours import ColourScale, colour_scale, label, usual_range
from pivcore.report.curves import draw_curves
from pivcore.report.saving import plain
from pivcore.report.scene import Scene, make_scene, shown_extent, within
from pivcore.report.style import MapStyle
from pivcore.stitching import View

ARROWS_PER_INCH = 6.5
OVER_IMAGE = 0.85  # opacity
LETTERING: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
}
# The layout in inches. It is fixed, so that the frames of a movie and the figures of one paper line up.
LEFT, RIGHT, BOTTOM, TOP = 0.72, 0.92, 0.47, 0.3
BAR_GAP, BAR_WIDTH, PANEL_HEIGHT = 0.09, 0.12, 1.25
PANEL_PITCH = PANEL_HEIGHT + BOTTOM + 0.15
TALLEST = 1.15  # the map's height over the width that it may take
HALO = [withStroke(linewidth=2.4, foreground="white", capstyle="round")]
THIN_HALO = [withStroke(linewidth=1.2, foreground="white")]
LARGEST_SIGN, SMALLEST_SIGN = 5.0, 2.0  # pt, of a vortex; it takes up a quarter of the core's diameter at most


class Scales(NamedTuple):
    """What the fields of one figure, or the frames of one movie, share."""

    extent: drawing.Extent
    colours: ColourScale | None
    extremes: np.ndarray  # the least and the greatest value
    top_speed: float


def common_scales(scenes: Sequence[Scene], style: MapStyle) -> Scales:
    """Return the scales that suit what is shown of all the scenes."""
    extent, quantity = shown_extent(scenes, style.region), scenes[0].quantity
    parts = [within(scene.field, extent) for scene in scenes]
    colours, extremes, top_speed = None, np.zeros(0), 1.0
    if scenes[0].values is not None:
        values = np.concatenate([part[quantity].values.ravel() for part in parts]).astype(float)
        colours = colour_scale(quantity, values, style.limits, style.colormap)
        extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    elif style.limits or style.colormap or style.opacity is not None or style.line or style.color_arrows:
        raise ValueError(
            "limits, colormap, opacity, line and color_arrows need a quantity, and none is drawn. Name one."
        )
    if scenes[0].has_vectors:
        top_speed = usual_range(np.concatenate([np.hypot(part.u.values, part.v.values).ravel() for part in parts]))[1]
    elif style.arrows or style.streamlines or style.vortices or style.color_arrows or colours is None:
        raise ValueError("the data hold no velocities, so there are no arrows, streamlines or vortices to draw.")
    return Scales(extent, colours, extremes, top_speed or 1.0)


def plot_map(
    field: xr.Dataset,
    quantity: str = "speed",
    *,
    image: ArrayLike | None = None,
    view: View | None = None,
    outlines: Sequence[np.ndarray] = (),
    curves: Sequence[xr.DataArray] = (),
    **style: Any,
) -> Figure:
    """Draw a quantity of one field in colour, with arrows or streamlines, bodies, and the camera's image beneath.

    Parameters
    ----------
    field : xarray.Dataset
        On ``(y, x)``, in px or in m. Its own ``outline`` is drawn, and its ``filled`` vectors are hatched.
    quantity : str
        A name that `pivcore.analysis.quantity` takes, or "none".
    image : array, shape (rows, cols), optional
        The picture that the field was measured in.
    view : pivcore.stitching.View, optional
        Places the image under a field in m.
    outlines : sequence of arrays, each of shape (n, 2)
        Bodies to draw, in the field's unit of length.
    curves : sequence of xarray.DataArray
        Each gets a panel beneath the map: a variable of `pivcore.analysis.probe_history`, the coefficients of modes,
        or a `pivcore.analysis.spectrum`.
    **style
        The fields of `MapStyle`.

    Returns
    -------
    matplotlib.figure.Figure
        Its axes are the map, then the colour bar, the profile and the curves if there are any.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.1, 0.1, 32)
    >>> field = pivcore.make_field(x, y, *np.meshgrid(np.sin(30 * x), np.cos(30 * y))[::-1])
    >>> figure = pivcore.report.plot_map(field, "vorticity", axis_units="mm", width=90)
    >>> figure.axes[0].get_xlabel(), figure.axes[1].get_ylabel()
    ('x (mm)', 'Vorticity (1/s)')
    """
    options = MapStyle(**style)
    scenes = [make_scene(field, quantity, options, outlines)]
    return draw_figure(scenes, common_scales(scenes, options), options, image, view, curves)


def draw_figure(
    scenes: Sequence[Scene],
    scales: Scales,
    style: MapStyle,
    image: ArrayLike | None = None,
    view: View | None = None,
    curves: Sequence[xr.DataArray] = (),
) -> Figure:
    """Draw the scenes on one pair of axes."""
    first = scenes[0]
    with rc_context(LETTERING):
        axes, bar_place, panels = _layout(scales, style, bool(style.line) + len(curves))
        if image is not None:
            _image(axes, first, scales.extent, np.asarray(image), view)
        opacity = style.opacity if style.opacity is not None else 1.0 if image is None else OVER_IMAGE
        for scene in scenes:
            if scales.colours and style.color_arrows:
                picture = ScalarMappable(Normalize(scales.colours.low, scales.colours.high), scales.colours.colours)
                axes.set_facecolor("0.45" if scales.colours.signed else "white")  # white stands for 0
            elif scene.values is not None and scales.colours:
                stepped = scene.values.dtype.kind != "f"
                picture = drawing.draw_colours(
                    axes,
                    scene.values,
                    scales.colours,
                    alpha=opacity,
                    interpolation="nearest" if stepped else "bilinear",
                )
            if "filled" in scene.field:
                drawing.draw_gaps(axes, scene.field.filled)
            drawing.draw_bodies(axes, scene.outlines)
        if bar_place:
            bar_place.set_facecolor("white" if image is None else "0.15")  # pale colours look as they do on the map
            bar = drawing.draw_colour_bar(picture, bar_place, scales.extremes, plain(first.label))
            if first.quantity == "flag":
                bar.set_ticks(list(Flag), labels=[flag.name.lower() for flag in Flag], rotation=90, va="center")
        pale = scales.colours.signed and opacity > 0.5 if scales.colours else image is None
        pale = image is None if style.color_arrows else pale
        _flow(axes, scenes, scales, style, "black" if pale else "white" if scales.colours else "lime")
        _probes(axes, first, style)
        if style.line:
            _profile(axes, panels.pop(0), first, style.line)
        for panel, values in zip(panels, curves):
            draw_curves(panel, values, first.length_symbol)
        drawing.frame_axes(axes, scales.extent, y_down=y_points_down(first.field))
        axes.set(xlabel=plain(first.axis_label("x")), ylabel=plain(first.axis_label("y")))
        axes.set_title(plain(first.caption if style.title is None else style.title), loc="left")
        for axis, inches in zip((axes.xaxis, axes.yaxis), np.asarray(axes.bbox.size) / axes.figure.dpi):
            axis.set_major_locator(MaxNLocator(max(4, round(1.5 * inches)), steps=[1, 2, 5, 10]))
        for each in axes.figure.axes:  # ticks are made when the figure is drawn, which is outside this lettering
            each.tick_params(labelsize=8, width=0.6, length=3)
    assert isinstance(axes.figure, Figure)
    return axes.figure


def _layout(scales: Scales, style: MapStyle, panels: int) -> tuple[Axes, Axes | None, list[Axes]]:
    """Return the axes of the map, of its colour bar, and of the panels beneath it from the top."""
    left, right, bottom, top = scales.extent
    whole_width, shape = style.width / 25.4, (top - bottom) / (right - left)
    room = whole_width - LEFT - (RIGHT if scales.colours or panels else 0.25)
    width = room * min(1, TALLEST / shape)
    height, below = width * shape, BOTTOM + panels * PANEL_PITCH
    bar_height = max(height, 1.2)
    figure = Figure(figsize=(whole_width, below + bar_height + TOP))
    start = LEFT + (room - width) / 2

    def add(*inches: float) -> Axes:
        box = Bbox.from_bounds(*inches).transformed(figure.dpi_scale_trans + figure.transFigure.inverted())
        return figure.add_axes(box.bounds)

    return (
        add(start, below + bar_height - height, width, height),
        add(start + width + BAR_GAP, below, BAR_WIDTH, bar_height) if scales.colours else None,
        [add(LEFT, BOTTOM + row * PANEL_PITCH, room, PANEL_HEIGHT) for row in reversed(range(panels))],
    )


def _image(axes: Axes, scene: Scene, extent: drawing.Extent, image: np.ndarray, view: View | None) -> None:
    if image.ndim != 2:
        raise ValueError(f"the image has shape {image.shape}. Give one grey frame.")
    rows, cols = image.shape
    if units_of(scene.field.x) == "px":
        if scene.field.x.values[-1] > cols or scene.field.y.values[-1] > rows:
            raise ValueError(f"the image has {cols} x {rows} px, and the field reaches beyond it. Give its own image.")
        if not y_points_down(scene.field):
            image = image[::-1]
        drawing.draw_image(axes, image)
    elif view is None:
        raise ValueError(
            "the field is not in px and does not say where its image lies. Give the field in px, with the scale."
        )
    else:
        drawing.draw_image(axes, image, lambda x, y: view.to_pixel(x / scene.per_length, y / scene.per_length), extent)


def _flow(axes: Axes, scenes: Sequence[Scene], scales: Scales, style: MapStyle, colour: str) -> None:
    """Draw arrows with their key, streamlines and vortices."""
    left, right, bottom, top = scales.extent
    count = style.arrows
    if count is None:
        inches = max(axes.bbox.size) / axes.figure.dpi
        count = 0 if style.streamlines and not style.color_arrows else round(ARROWS_PER_INCH * inches)
    arrows = None
    for scene in scenes:
        part = within(scene.field, scales.extent)
        if not scene.has_vectors or min(part.x.size, part.y.size) < 2:
            continue
        if count:
            paint = (scene.quantity, scales.colours) if style.color_arrows and scales.colours else colour
            arrows = drawing.draw_arrows(axes, part, max(right - left, top - bottom) / count, paint, scales.top_speed)
        if style.streamlines:
            drawing.draw_streamlines(axes, part, colour)
        if style.vortices:
            points = 72 * axes.bbox.width / axes.figure.dpi
            _vortices(axes, analysis.find_vortices(scene.field), points / (right - left))
    if arrows:
        decade = 10 ** np.floor(np.log10(scales.top_speed))
        speed = decade * max(step for step in (1, 2, 5) if step * decade <= scales.top_speed * (1 + 1e-9))
        units = units_of(scenes[0].field.u)
        words = f"{speed:g}" if units == "unknown" else f"{speed:g} {plain(units)}"
        above = 1 + 0.12 * axes.figure.dpi / axes.bbox.height
        half = speed / arrows.scale / (right - left)
        axes.quiverkey(arrows, 1 - half, above, speed, words, labelpos="W", labelsep=0.06, color="black")


def _vortices(axes: Axes, found: xr.Dataset, points_per_length: float) -> None:
    """A circle of each core's area, dashed if the core is cut, round the sign of its rotation if there is room."""
    for x, y, radius, whole, turn in zip(
        *(found[name].values for name in ("x", "y", "core_radius", "circulation", "gamma2"))
    ):
        dashes = "-" if np.isfinite(whole) else "--"
        axes.add_patch(Circle((x, y), radius, fill=False, lw=0.6, linestyle=dashes, path_effects=THIN_HALO, zorder=5))
        if (size := min(LARGEST_SIGN, radius * points_per_length / 2)) >= SMALLEST_SIGN:
            axes.plot(x, y, "k+" if turn > 0 else "k_", markersize=size, mew=0.6, path_effects=THIN_HALO, zorder=5)


def _probes(axes: Axes, scene: Scene, style: MapStyle) -> None:
    """Mark the points and the area, with their numbers if there are several."""
    for point in style.points:
        scene.read(analysis.probe_points, point)  # which refuses a place off the grid
        axes.plot(*point, "ko", markersize=3.5, path_effects=HALO, zorder=6)
    for area in style.areas:
        scene.read(analysis.probe_area, area)
        axes.fill(*area.T, fill=False, edgecolor="black", linewidth=1, path_effects=HALO, zorder=6)
    places = [*style.points, *(tuple(area[area.sum(axis=1).argmax()]) for area in style.areas)]
    for number, place in enumerate(places if len(places) > 1 else (), 1):
        axes.annotate(str(number), place, (3, 3), textcoords="offset points", path_effects=HALO, zorder=6)


def _profile(axes: Axes, below: Axes, scene: Scene, line: Sequence[float]) -> None:
    profile = scene.profile(line)
    axes.plot(line[::2], line[1::2], "k-o", markevery=[0], markersize=3.5, lw=1, path_effects=HALO, zorder=6)
    below.plot(profile.distance, profile[scene.quantity], "k", linewidth=1)
    along = label("distance", units_of(profile.distance), scene.length_symbol)
    below.set(xlabel=plain(along), ylabel=plain(scene.label), xlim=(0, float(profile.distance[-1])))
    below.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    below.grid(alpha=0.25)
