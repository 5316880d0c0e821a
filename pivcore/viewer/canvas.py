"""The zoomable picture of each page, and its layers.

A layer adds its glyph itself: the methods of a Bokeh figure make five for each, which slows every load of the page.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr
from bokeh.core.property.descriptors import UnsetValueError
from bokeh.events import RangesUpdate, Tap
from bokeh.models import ColumnDataSource, LinearColorMapper, PanTool, Range1d, WheelZoomTool
from bokeh.models.glyphs import Image, MultiLine, Patches, Scatter, Segment
from bokeh.plotting import figure
from matplotlib.colors import Colormap, to_hex

from pivcore.fields.sampling import is_even
from pivcore.report.colours import NO_DATA, usual_range
from pivcore.report.drawing import Extent, extent_of, thinned
from pivcore.report.scene import within
from pivcore.viewer.controls import Controls
from pivcore.viewer.session import Session

ARROW_DISTANCE = 17  # screen px
SETTLE_MS = 250  # after the last turn of the wheel
DIMMED = 0.6
HEAD = 0.3 * np.exp(0.4j)  # one barb, as a share of the arrow


def palette(colours: Colormap) -> list[str]:
    return [to_hex(colour) for colour in colours(np.arange(colours.N))]


def _greys(brightest: float) -> list[str]:
    return ["#00000000", *("#" + f"{round(brightest * level):02x}" * 3 for level in range(1, 256))]


def grey_levels(image: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Return an image as bytes from 1 to 255, and 0 where it is missing."""
    share = (image - limits[0]) / ((limits[1] - limits[0]) or 1)
    return np.nan_to_num(1 + 254 * share.clip(0, 1)).astype(np.uint8)


class Canvas:
    """Axes of equal scale that fill the room they get. `moved` is called when another part has come into view."""

    def __init__(
        self, session: Session, controls: Controls, moved: Callable[[], None], clicked: Callable[[float, float], None]
    ) -> None:
        zoom = WheelZoomTool(zoom_on_axis=False)
        self._x, self._y = Range1d(0, 1), Range1d(0, 1)
        self.plot = figure(
            x_range=self._x,
            y_range=self._y,
            tools=[PanTool(), zoom],
            toolbar_location=None,
            title=" ",
            sizing_mode="stretch_both",
            min_border_left=70,
            min_border_right=12,
            background_fill_color=NO_DATA,
        )
        self.plot.toolbar.active_scroll = zoom
        self.plot.grid.visible = False
        self.plot.axis.axis_label_text_font_style = "normal"
        self._session, self._moved = session, moved
        self._wanted: Extent = 0, 1, 0, 1
        self._whole: Extent = self._wanted
        self.y_down, self.units, self._screen = False, "", (800, 550)
        looks = {"sizing_mode": "fixed", "width": 90, "height": 32, "align": "end"}
        self.reset = controls.button("Show all", lambda: self.look_at(self._whole), **looks)
        controls.keep("zoom", self._zoom, self._put_zoom)
        self.plot.on_event(RangesUpdate, lambda event: session.call(self._panned))
        for side in ("inner_width", "inner_height"):
            self.plot.on_change(side, lambda attr, old, new: session.call(self._resized))
        self.plot.on_event(
            Tap, lambda event: session.call(lambda: clicked(self.rounded(event.x), self.rounded(event.y)), by_user=True)
        )

    def _zoom(self) -> dict | None:
        zoom = {"whole": list(self._whole), "part": list(self._wanted), "y_down": self.y_down}
        return None if self._wanted == self._whole else zoom

    def _put_zoom(self, zoom: dict | None) -> None:
        if zoom:
            whole, part = ((float(a), float(b), float(c), float(d)) for a, b, c, d in (zoom["whole"], zoom["part"]))
            if np.isfinite(part).all() and part[0] < part[1]:
                self._whole, self.y_down = whole, bool(zoom["y_down"])
                self.look_at(part)

    def rounded(self, place: float) -> float:
        """Return a coordinate with no more digits than a click can mean."""
        return round(place, 1 - int(np.floor(np.log10(self.pixel))))

    @property
    def extent(self) -> Extent:
        (left, right), (bottom, top) = (sorted([axis.start, axis.end]) for axis in (self._x, self._y))
        return left, right, bottom, top

    @property
    def pixel(self) -> float:
        """The length that one pixel of the screen shows."""
        return abs(self._x.end - self._x.start) / self._screen[0]

    def frame(self, whole: Extent, units: str, *, y_down: bool) -> None:
        """Say what there is to see. The zoom is kept if that is as it was."""
        self.plot.xaxis.axis_label, self.plot.yaxis.axis_label = f"x ({units})", f"y ({units})"
        self.units = units
        if (whole, y_down) != (self._whole, self.y_down):
            self._whole, self.y_down = whole, y_down
            self.look_at(whole)

    def look_at(self, extent: Extent) -> None:
        left, right, bottom, top = self._wanted = extent
        width, height = self._screen
        pixel = max((right - left) / width, (top - bottom) / height)
        for axis, middle, half in (
            (self._x, (left + right) / 2, pixel * width / 2),
            (self._y, (bottom + top) / 2, pixel * height / (-2 if self.y_down else 2)),
        ):
            axis.update(start=middle - half, end=middle + half)
        self._session.later(self._moved, SETTLE_MS)

    def _panned(self) -> None:
        self._wanted = self.extent
        self._session.keep_soon()
        self._session.later(self._moved, SETTLE_MS)

    def _resized(self) -> None:
        with suppress(UnsetValueError):  # the two sides arrive one after the other
            if min(screen := (self.plot.inner_width, self.plot.inner_height)) > 0:
                self._screen = screen
                self.look_at(self._wanted)


class Planes:
    """A layer of coloured rectangles of values."""

    def __init__(self, canvas: Canvas, colours: Sequence[str], low: float, high: float, alpha: float = 1) -> None:
        self.mapper = LinearColorMapper(palette=list(colours), low=low, high=high, nan_color=(0, 0, 0, 0))
        self._source = ColumnDataSource()
        self.show()
        glyph = Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=self.mapper, global_alpha=alpha)
        self.renderer = canvas.plot.add_glyph(self._source, glyph)

    @classmethod
    def grey(cls, canvas: Canvas) -> "Planes":
        """Return a layer for `grey_levels`."""
        return cls(canvas, _greys(1), 0, 256)

    def dim(self, dimmed: bool) -> None:
        """Darken a grey layer, so that arrows stand out from the particles."""
        self.mapper.palette = _greys(DIMMED if dimmed else 1)

    def show(self, *planes: tuple[np.ndarray, Extent]) -> None:
        left, right, bottom, top = np.reshape([extent for _, extent in planes], (-1, 4)).T
        images = [np.ascontiguousarray(values) for values, _ in planes]
        self._source.data = {"image": images, "x": left, "y": bottom, "dw": right - left, "dh": top - bottom}

    def show_variable(self, values: xr.DataArray) -> None:
        for name in (name for name in "xy" if not is_even(values[name].values)):
            even = np.linspace(values[name].values[0], values[name].values[-1], 3 * values.sizes[name])
            values = values.sel({name: even}, method="nearest").assign_coords({name: even})
        self.show((values.transpose("y", "x").values.astype(np.float32), extent_of(values)))


class Lines:
    """A layer of open lines, or of closed and filled ones."""

    def __init__(self, canvas: Canvas, colour: str, *, fill: float | None = None, **looks: object) -> None:
        self._source = ColumnDataSource({"xs": [], "ys": []})
        looks |= {"xs": "xs", "ys": "ys", "line_color": colour}
        glyph = MultiLine(**looks) if fill is None else Patches(fill_color=colour, fill_alpha=fill, **looks)
        self.renderer = canvas.plot.add_glyph(self._source, glyph)

    def show(self, lines: Sequence[np.ndarray] = ()) -> None:
        # The browser may paint before it has indexed new lines, and fails if they are fewer. So they never are.
        spare: list[list[float]] = [[]] * (len(self._source.data["xs"]) - len(lines))
        self._source.data = {
            name: [line[:, at].tolist() for line in lines] + spare for at, name in enumerate(("xs", "ys"))
        }


class Points:
    def __init__(self, canvas: Canvas, colour: str, **looks: object) -> None:
        self._source = ColumnDataSource({"x": [], "y": []})
        usual = {"x": "x", "y": "y", "size": 8, "fill_color": colour, "line_color": "black"}
        self.renderer = canvas.plot.add_glyph(self._source, Scatter(**usual | looks))

    def show(self, points: Sequence[Sequence[float]] | np.ndarray = ()) -> None:
        self._source.data = dict(zip("xy", np.reshape(points, (-1, 2)).T.tolist()))


class Arrows:
    """A layer of vectors, as many as the zoom has room for."""

    def __init__(self, canvas: Canvas, colour: str) -> None:
        self._canvas, self._source = canvas, ColumnDataSource()
        self.show(None)
        glyph = Segment(x0="x0", y0="y0", x1="x1", y1="y1", line_color=colour, line_width=1.2)
        self.renderer = canvas.plot.add_glyph(self._source, glyph)

    def show(self, field: xr.Dataset | None) -> None:
        starts = ends = np.zeros(0, complex)
        part = None
        if field is not None:
            spare = max(np.diff(field[name].values).max(initial=0) for name in "xy")  # for arrows that reach in
            part = within(field[["u", "v"]], tuple(np.add(self._canvas.extent, (-spare, spare, -spare, spare))))
        if part is not None and min(part.u.shape) > 1:
            few = thinned(part, ARROW_DISTANCE * self._canvas.pixel).transpose("y", "x")
            vectors = few.u.values + 1j * few.v.values
            middles = (few.x.values + 1j * few.y.values[:, None])[np.isfinite(vectors)]
            vectors = vectors[np.isfinite(vectors)]
            apart = np.ptp(part.x.values) / few.sizes["x"]
            vectors = vectors * apart / (usual_range(abs(vectors))[1] or 1)
            ends = np.tile(middles + vectors / 2, 3)
            starts = ends - np.concatenate([vectors, vectors * HEAD, vectors * HEAD.conjugate()])
        parts = starts.real, starts.imag, ends.real, ends.imag
        self._source.data = {name: part.astype(np.float32) for name, part in zip(("x0", "y0", "x1", "y1"), parts)}
