"""Drawing shapes by clicking."""

from collections.abc import Sequence

import numpy as np

from pivcore.report.style import circle
from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.controls import Action, Controls
from pivcore.viewer.layout import block, row
from pivcore.viewer.session import NotYetError, Session

SNAP = 9  # screen px from the first corner within which a click closes a polygon
POLYGON, RECTANGLE, CIRCLE = "Polygon", "Rectangle", "Circle"
HINTS = {
    POLYGON: "Click each corner, and then the first one again.",
    RECTANGLE: "Click two opposite corners.",
    CIRCLE: "Click the centre, and then the rim.",
}


def as_points(values: object, least: int = 0) -> np.ndarray:
    """Return points (n, 2) from the settings file."""
    points = np.array(values, float).reshape(-1, 2)
    if len(points) < least or not np.isfinite(points).all():
        raise ValueError("these are no points")
    return points


def polygon_table(shapes: Sequence[np.ndarray], units: str) -> dict[str, np.ndarray]:
    """Return the columns of a mask's file."""
    numbers = np.repeat(np.arange(len(shapes)) + 1, [len(shape) for shape in shapes])
    return {"polygon": numbers} | outline_table(np.concatenate(shapes), units)


def outline_table(points: np.ndarray, units: str) -> dict[str, np.ndarray]:
    return {f"{name} [{units}]" if units in ("m", "px") else name: values for name, values in zip("xy", points.T)}


class Sketch:
    """Closed shapes on a canvas, which are kept with `controls`. With `single`, a new one replaces the last."""

    def __init__(
        self,
        session: Session,
        controls: Controls,
        canvas: Canvas,
        colour: str,
        changed: Action,
        *,
        single: bool = False,
        fill: float = 0.3,
        only: str | None = None,
    ) -> None:
        self._session, self._canvas, self._changed, self._single = session, canvas, changed, single
        self.shapes: list[np.ndarray] = []
        self._corners: list[list[float]] = []
        self._closed = Lines(canvas, colour, fill=fill, line_width=1.5)
        self._open, self._dots = Lines(canvas, colour, line_width=2), Points(canvas, colour)
        self._only, self._chooser = only, None if only else controls.choice("shape", list(HINTS), self._restart)
        controls.keep("shapes", lambda: [shape.tolist() for shape in self.shapes], self._put_shapes)
        controls.keep("corners", lambda: list(self._corners), self._put_corners)
        buttons = row(controls.button("Undo", self._undo), controls.button("Clear", lambda: self.set([])))
        self.layout = block(*([] if only else [self._chooser]), buttons)

    @property
    def _kind(self) -> str:
        return self._only or self._chooser.value  # type: ignore[union-attr]

    @property
    def hint(self) -> str:
        return HINTS[self._kind]

    def finished(self) -> list[np.ndarray]:
        """Return the shapes, of which none may be half drawn."""
        if self._corners:
            raise NotYetError(f"A shape is not finished. {self.hint} Or press Undo.")
        return self.shapes

    def set_visible(self, visible: bool) -> None:
        for layer in (self._closed, self._open, self._dots):
            layer.renderer.visible = visible

    def set(self, shapes: list[np.ndarray]) -> None:
        self.shapes, self._corners = shapes, []
        self._draw()
        self._changed()

    def click(self, x: float, y: float) -> None:
        left, top = self._corners[0] if self._corners else (np.nan, np.nan)
        reach = float(np.hypot(x - left, y - top))
        if reach < SNAP * self._canvas.pixel:
            if self._kind == POLYGON and len(self._corners) >= 3:
                self._add(np.array(self._corners))
        elif self._kind == RECTANGLE and self._corners:
            self._add(np.array([(left, top), (x, top), (x, y), (left, y)]))
        elif self._kind == CIRCLE and self._corners:
            self._add(circle(left, top, reach))
        else:
            self._corners.append([x, y])
            self._session.say(self.hint)
            self._draw()

    def _put_shapes(self, shapes: list) -> None:
        self.shapes = [as_points(shape, 3) for shape in shapes]
        self._draw()

    def _put_corners(self, corners: list) -> None:
        self._corners = as_points(corners).tolist()
        self._draw()

    def _add(self, shape: np.ndarray) -> None:
        self.set([shape] if self._single else [*self.shapes, shape])

    def _restart(self) -> None:
        self._put_corners([])
        self._session.say(self.hint)

    def _undo(self) -> None:
        if self._corners:
            self._put_corners(self._corners[:-1])
        else:
            self.set(self.shapes[:-1])

    def _draw(self) -> None:
        self._closed.show(self.shapes)
        self._open.show([np.array(self._corners)] if self._corners else [])
        self._dots.show(self._corners)
