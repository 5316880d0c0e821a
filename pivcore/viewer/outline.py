"""The step "Outline": a body that is traced, or placed as an airfoil, on an image or on a field."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io
from pivcore.geometry.airfoil import NACA_NAME, naca_outline, place_airfoil
from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.controls import Action, Controls, number_in
from pivcore.viewer.layout import block, row
from pivcore.viewer.session import NotYetError, Session
from pivcore.viewer.sketch import Sketch

AUTOMATIC, TRACE, AIRFOIL, FILE = "Automatic", "Trace", "Airfoil", "File"
COLOUR = "#ff4fd8"
HINTS = {
    AUTOMATIC: "The body is the outline that was drawn on the images, or else the field's region without vectors.",
    AIRFOIL: "Name the section. Then click its nose and its tail, or type its place.",
    FILE: "Type the name of a table of the body's x and y.",
}


class Outline:
    """A body in the units of its canvas. On a field there are two more ways to give one than on an image."""

    def __init__(
        self, session: Session, controls: Controls, canvas: Canvas, changed: Action, *, on_field: bool
    ) -> None:
        self._session, self._canvas, self._changed = session, canvas, changed
        self._nose_clicked = False
        self._line, self._dot = Lines(canvas, COLOUR, fill=0.3, line_width=1.5), Points(canvas, COLOUR)
        self._kind = controls.choice(
            "kind", [AUTOMATIC, TRACE, AIRFOIL, FILE] if on_field else [TRACE, AIRFOIL], changed
        )
        self._sketch = Sketch(session, controls, canvas, COLOUR, changed, single=True)
        self._section = controls.text("section", "NACA name or coordinates file", changed, "NACA0012")
        self._flipped = controls.tick("upside_down", "Upside down", changed, align="end")
        labels = {"nose_x": "Nose x", "nose_y": "Nose y", "chord": "Chord", "angle": "Nose up (deg)"}
        self._place = {name: controls.text(name, label, changed) for name, label in labels.items()}
        self._panels = {
            TRACE: self._sketch.layout,
            AIRFOIL: block(row(self._section, self._flipped), row(*self._place.values())),
        }
        if on_field:
            self._panels[FILE] = self._file = controls.text("file", "Outline file", changed, "outline.csv")
        self.layout = block(self._kind, *self._panels.values())
        self.arrange()

    @property
    def kind(self) -> str:
        return self._kind.value

    @property
    def hint(self) -> str:
        return HINTS.get(self.kind, self._sketch.hint)

    def arrange(self, visible: bool = True) -> None:
        for kind, panel in self._panels.items():
            panel.visible = kind == self.kind
        self._sketch.set_visible(visible and self.kind == TRACE)
        self._line.renderer.visible = self._dot.renderer.visible = visible

    def draw(self, automatic: np.ndarray | None = None) -> None:
        """Draw as much of the body as is given."""
        self._line.show()
        x, y, chord, _ = map(number_in, self._place.values())
        self._dot.show([(x, y)] if self.kind == AIRFOIL and x is not None and y is not None else [])
        if self.kind != TRACE and (self.kind != AIRFOIL or None not in (x, y, chord)):
            points = self.points(automatic)
            self._line.show([] if points is None else [points])

    def trace(self, shapes: list[np.ndarray]) -> None:
        self._kind.value = TRACE
        self._sketch.set(shapes)

    def click(self, x: float, y: float) -> None:
        if self.kind == TRACE:
            self._sketch.click(x, y)
        elif self.kind == AIRFOIL:
            nose_x, nose_y = (number_in(self._place[name]) for name in ("nose_x", "nose_y"))
            place = {"nose_x": f"{x:g}", "nose_y": f"{y:g}", "chord": "", "angle": ""}
            if self._nose_clicked and nose_x is not None and nose_y is not None:
                along, down = x - nose_x, self._up * (nose_y - y)
                place = {"chord": f"{np.hypot(along, down):.4g}", "angle": f"{np.degrees(np.arctan2(down, along)):.1f}"}
            self._nose_clicked = "nose_x" in place
            for name, value in place.items():
                self._place[name].value = value
            self._changed()

    @property
    def _up(self) -> int:
        return -1 if self._canvas.y_down else 1

    def points(self, automatic: np.ndarray | None = None) -> np.ndarray | None:
        """Return the body's corners (n, 2), or None if there is none. One that is half given is refused."""
        if self.kind == AUTOMATIC:
            return automatic
        if self.kind == TRACE:
            return next(iter(self._sketch.finished()), None)
        if self.kind == FILE:
            return (io.read_mask_polygons if self._canvas.units == "px" else io.read_outlines)(self.file())[0]
        place, name = self._airfoil(), self._airfoil_name()
        section = naca_outline(name) if isinstance(name, str) else io.read_airfoil(name)
        section = section[::-1] * [1, -1] if self._flipped.value else section
        x, y = place["nose"]
        return place_airfoil(section, **{**place, "nose": (x, self._up * y)}) * [1, self._up]

    def file(self) -> Path:
        return self._session.workspace.existing(self._file.value)

    def airfoil_options(self) -> Mapping[str, Any]:
        """Return the options of `pivcore loads` that place this body, if it is an airfoil that they can describe."""
        if self.kind != AIRFOIL or self._flipped.value:
            return {}
        return {"airfoil": self._airfoil_name(), **self._airfoil()}

    def _airfoil_name(self) -> str | Path:
        name = self._section.value.strip()
        return name if NACA_NAME.fullmatch(name) else self._session.workspace.existing(name)

    def _airfoil(self) -> dict[str, Any]:
        x, y, chord, angle = map(number_in, self._place.values())
        if x is None or y is None or not (chord and chord > 0):
            raise NotYetError("The airfoil is not placed yet. Under Outline, click its nose and then its tail.")
        return {"chord": chord, "nose": (x, y), "angle": angle or 0.0}
