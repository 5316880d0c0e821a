"""The step "Map": a quantity in colour, with arrows, streamlines and vortices."""

from typing import Any

import xarray as xr
from bokeh.models import ColorBar
from matplotlib.figure import Figure

from pivcore import analysis
from pivcore.analysis.grid import units_of
from pivcore.analysis.quantities import quantities_of
from pivcore.field import y_points_down
from pivcore.report import MapStyle
from pivcore.report.colours import colour_scale
from pivcore.report.drawing import draw_streamlines, extent_of
from pivcore.report.scene import Scene, make_scene
from pivcore.report.style import circle
from pivcore.viewer.canvas import Arrows, Canvas, Lines, Planes, palette
from pivcore.viewer.command import with_commas
from pivcore.viewer.controls import Action, Controls, number_in, offer
from pivcore.viewer.layout import block, row
from pivcore.viewer.session import Session

AUTOMATIC = "(automatic)"
FADED = 0.3  # opacity
BESIDE_STREAMLINES = 30  # arrows along the longer side of a figure
COLOUR_MAPS = AUTOMATIC, "viridis", "cividis", "magma", "turbo", "jet", "gray", "RdBu_r", "coolwarm", "PuOr_r"


class Map:
    """`scene` is what is drawn, if anything is."""

    def __init__(self, session: Session, canvas: Canvas, changed: Action) -> None:
        self._canvas, self._changed = canvas, changed
        self.scene: Scene | None = None
        self._colours = Planes(canvas, ["white"], 0, 1)
        self._bar = ColorBar(color_mapper=self._colours.mapper, width=14, title_text_font_style="normal")
        canvas.plot.add_layout(self._bar, "right")
        canvas.plot.min_border_right = 110
        self._arrows, self._streamlines = Arrows(canvas, "black"), Lines(canvas, "black", line_width=0.8)
        self._bodies, self._cores = Lines(canvas, "#262626", fill=1), Lines(canvas, "#00a000", fill=0, line_width=2)
        controls = Controls(session, "map")
        self._quantity = controls.select("quantity", "Quantity", [], self._change_quantity)
        self._smooth = controls.text("smooth", "Smooth (vectors)", changed, placeholder="like 1")
        self._low = controls.text("low", "Colours from", changed, placeholder="automatic")
        self._high = controls.text("high", "Colours to", changed, placeholder="automatic")
        self._colour_map = controls.select("colormap", "Colour map", COLOUR_MAPS, changed)
        self._with_arrows = controls.tick("arrows", "Arrows", changed, True)
        self._with_streamlines = controls.tick("streamlines", "Streamlines", changed)
        self._with_vortices = controls.tick("vortices", "Vortices", changed)
        self.layout = block(
            row(self._quantity, self._smooth),
            row(self._low, self._high, self._colour_map),
            row(self._with_arrows, self._with_streamlines, self._with_vortices),
        )

    @property
    def hint(self) -> str:
        if bool(self._low.value.strip()) != bool(self._high.value.strip()):
            return "The colours stay automatic until both ends are given."
        return "Scroll to zoom, drag to move, and click to read values. For a body's force, go on to Outline and Force."

    def _change_quantity(self) -> None:
        self._low.value = self._high.value = ""
        self._changed()

    def _style(self) -> MapStyle:
        low, high = number_in(self._low), number_in(self._high)
        return MapStyle(
            smooth=number_in(self._smooth) or 0,
            limits=None if low is None or high is None else (low, high),
            colormap=None if self._colour_map.value == AUTOMATIC else self._colour_map.value,
        )

    def blank(self) -> None:
        self.scene = None
        self._arrows.show(None)
        for layer in (self._colours, self._streamlines, self._bodies, self._cores):
            layer.show()

    def draw(self, field: xr.Dataset) -> None:
        offer(self._quantity, quantities_of(field))
        style = self._style()
        self.scene = scene = make_scene(field, self._quantity.value, style)
        values = scene.field[scene.quantity]
        self._canvas.frame(extent_of(values), units_of(values.x), y_down=y_points_down(scene.field))
        scale = colour_scale(scene.quantity, values.values, style.limits, style.colormap)
        self._colours.mapper.update(palette=palette(scale.colours), low=scale.low, high=scale.high)
        self._colours.show_variable(values)
        self._bar.title = scene.label.replace("$", "")
        for layer in (self._arrows, self._streamlines):
            layer.renderer.glyph.line_color = "black" if scale.signed else "white"
        self._bodies.show(scene.outlines)
        if scene.has_vectors and self._with_streamlines.value:
            self._streamlines.show(draw_streamlines(Figure().subplots(), scene.field, "black"))
        if scene.has_vectors and self._with_vortices.value:
            found = analysis.find_vortices(scene.field)
            self._cores.show(list(map(circle, found.x.values, found.y.values, found.core_radius.values)))
        self.draw_arrows()

    def fade(self, faded: bool) -> None:
        """Step back behind what is drawn over the map."""
        self._colours.renderer.glyph.global_alpha = FADED if faded else 1
        self._arrows.renderer.visible = self._streamlines.renderer.visible = not faded

    def draw_arrows(self) -> None:
        """Draw as many as the zoom has room for."""
        if self.scene:
            self._arrows.show(self.scene.field if self.scene.has_vectors and self._with_arrows.value else None)

    def options(self) -> dict[str, Any]:
        """Return the options of `pivcore plot` for this map."""
        style = self._style()
        options = {"quantity": self._quantity.value, "smooth": style.smooth or None}
        options |= {"limits": with_commas(style.limits), "colormap": style.colormap}
        if self.scene and self.scene.has_vectors:
            streamlines, arrows = bool(self._with_streamlines.value), bool(self._with_arrows.value)
            # The command draws arrows unless it draws streamlines.
            options["arrows"] = None if arrows != streamlines else BESIDE_STREAMLINES * arrows
            options |= {"streamlines": streamlines or None, "vortices": bool(self._with_vortices.value) or None}
        return options
