"""The step "Probe": the values at a point, along a line or over an area of the field that is shown."""

from typing import Any

import numpy as np
import xarray as xr

from pivcore import analysis
from pivcore.analysis.grid import units_of
from pivcore.report.colours import label
from pivcore.report.scene import Scene
from pivcore.report.style import CIRCLE_CORNERS
from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.charts import Curves
from pivcore.viewer.command import with_commas
from pivcore.viewer.controls import Action, Controls
from pivcore.viewer.layout import block, text
from pivcore.viewer.session import Session
from pivcore.viewer.sketch import Sketch, as_points
from pivcore.viewer.workspace import as_text

POINT, LINE, AREA = "Point", "Line", "Area"
COLOUR = "magenta"
HINTS = {
    POINT: "Click to read the values at a point. With the mean of a series, Save draws them against time.",
    LINE: "Click both ends of a line to see the profile along it.",
}


def _stated(name: str, value: xr.DataArray) -> str:
    number, units = value.item(), units_of(value)
    if np.isnan(number):
        return f"{name}: none, since vectors are missing there"
    return as_text(f"{name} = {number:.4g}" + ("" if units in ("1", "unknown") else f" {units}"))


class Probes:
    def __init__(self, session: Session, controls: Controls, canvas: Canvas, changed: Action) -> None:
        self._changed = changed
        self._clicks: list[list[float]] = []
        self._line, self._dots = Lines(canvas, COLOUR, line_width=2), Points(canvas, COLOUR)
        self._tool = controls.choice("tool", [POINT, LINE, AREA], self._change_tool)
        self._area = Sketch(session, controls, canvas, COLOUR, changed, single=True, fill=0)
        self._spectrum = controls.tick("spectrum", "Save its spectrum too", changed)
        controls.keep("clicks", lambda: list(self._clicks), self._put_clicks)
        self._reading, self._profile = text(name="reading"), Curves("profile")
        self.layout = block(self._tool, self._area.layout, self._reading, self._profile.plot, self._spectrum)

    @property
    def hint(self) -> str:
        return HINTS.get(self._tool.value, self._area.hint)

    def arrange(self, visible: bool, *, in_time: bool) -> None:
        """`in_time` tells whether a probe would be saved as a history."""
        self._area.layout.visible = self._tool.value == AREA
        self._spectrum.visible = in_time and self._tool.value != LINE
        self._area.set_visible(visible and self._tool.value == AREA)
        self._line.renderer.visible = self._dots.renderer.visible = visible

    def click(self, x: float, y: float) -> None:
        if self._tool.value == AREA:
            return self._area.click(x, y)
        self._put_clicks([*self._clicks, [x, y]] if self._tool.value == LINE and len(self._clicks) == 1 else [[x, y]])
        return self._changed()

    def _put_clicks(self, clicks: list) -> None:
        self._clicks = as_points(clicks)[:2].tolist()
        self._dots.show(self._clicks)
        self._line.show([np.array(self._clicks)] if len(self._clicks) == 2 else [])

    def _change_tool(self) -> None:
        self._put_clicks([])
        self._changed()

    def blank(self) -> None:
        self._reading.text, self._profile.plot.visible = "", False

    def read(self, scene: Scene) -> None:
        self.blank()
        if self._tool.value == AREA and self._area.shapes:
            self._read_area(scene, self._area.shapes[0])
        elif len(self._clicks) == 2:
            profile = scene.profile(np.ravel(self._clicks).tolist())
            axes = label("Distance", units_of(profile.distance)), scene.label.replace("$", "")
            self._profile.show(profile.distance.values, [(profile[scene.quantity].values, 0)], axes)
        elif self._clicks and self._tool.value == POINT:
            found = scene.read(analysis.probe_points, self._clicks[0])
            self._reading.text = "\n".join(_stated(str(name), found[name]) for name in ["x", "y", *found.data_vars])

    def _read_area(self, scene: Scene, area: np.ndarray) -> None:
        found = scene.read(analysis.probe_area, area)[scene.quantity]
        lines = [
            _stated(f"{name} {scene.quantity}", found.sel(statistic=name)) for name in ("mean", "std", "min", "max")
        ]
        lines.append(f"{float(found.sel(statistic='coverage')):.0%} of the area has values.")
        if scene.has_vectors:
            lines.append(_stated("circulation round it", analysis.circulation(scene.field, area)))
        self._reading.text = "\n".join(lines)

    def options(self) -> dict[str, Any]:
        """Return the options of `pivcore plot` for the probe, if it is complete."""
        spectrum = {"spectrum": bool(self._spectrum.visible and self._spectrum.value) or None}
        if self._tool.value == AREA and self._area.shapes:
            numbers = corners = self._area.shapes[0]
            radii = np.hypot(*(corners - corners.mean(axis=0)).T)
            if len(corners) == CIRCLE_CORNERS and np.allclose(radii, radii[0], atol=0):
                numbers = np.append(corners.mean(axis=0).round(12), radii[0])
            return {"area": with_commas(np.ravel(numbers).tolist())} | spectrum
        if self._tool.value == POINT and self._clicks:
            return {"point": with_commas(self._clicks[0])} | spectrum
        return {"line": with_commas(np.ravel(self._clicks).tolist())} if len(self._clicks) == 2 else {}
