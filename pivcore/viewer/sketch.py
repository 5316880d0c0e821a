"""Drawing shapes by clicking."""

from collections.abc import Callable

import numpy as np
import panel as pn

from pivcore.viewer.canvas import Canvas, Lines, Points
from pivcore.viewer.controls import WIDE, Session, block, row

SNAP = 9  # screen px from the first corner within which a click closes a polygon
CIRCLE_CORNERS = 72
HINTS = {
    "Polygon": "Click each corner, and then the first one again.",
    "Rectangle": "Click two opposite corners.",
    "Circle": "Click the centre, and then the rim.",
}


class Sketch:
    """Closed shapes on a canvas. With `single`, each new one takes the place of the last."""

    def __init__(
        self, session: Session, canvas: Canvas, colour: str, changed: Callable[[], None], *, single: bool = False
    ) -> None:
        self._session, self._canvas, self._changed, self._single = session, canvas, changed, single
        self.shapes: list[np.ndarray] = []
        self._corners: list[tuple[float, float]] = []
        self._closed = Lines(canvas, colour, fill=0.3, line_width=1.5)
        self._open, self._dots = Lines(canvas, colour, line_width=2), Points(canvas, colour)
        self._kind = pn.widgets.RadioButtonGroup(options=list(HINTS), **WIDE)
        session.watch(self._restart, self._kind)
        buttons = row(session.button("Undo", self._undo), session.button("Clear", lambda: self.set([])))
        self.layout = block(self._kind, buttons)

    @property
    def hint(self) -> str:
        return HINTS[self._kind.value]

    def finished(self) -> list[np.ndarray]:
        """Return the shapes, of which none may be half drawn."""
        if self._corners:
            raise ValueError(f"A shape is not finished. {self.hint} Or press Undo.")
        return self.shapes

    def set_visible(self, visible: bool) -> None:
        for layer in (self._closed, self._open, self._dots):
            layer.renderer.visible = visible

    def set(self, shapes: list[np.ndarray]) -> None:
        self.shapes, self._corners = shapes, []
        self._draw()
        self._changed()

    def click(self, x: float, y: float) -> None:
        first = complex(*self._corners[0]) if self._corners else np.nan
        reach = abs(complex(x, y) - first)
        on_first = reach < SNAP * self._canvas.pixel
        if self._kind.value == "Polygon" and on_first and len(self._corners) >= 3:
            return self._add(np.array(self._corners))
        if on_first:
            return None
        if self._kind.value == "Rectangle" and self._corners:
            return self._add(np.array([(first.real, first.imag), (x, first.imag), (x, y), (first.real, y)]))
        if self._kind.value == "Circle" and self._corners:
            rim = first + reach * np.exp(2j * np.pi * np.arange(CIRCLE_CORNERS) / CIRCLE_CORNERS)
            return self._add(np.column_stack([rim.real, rim.imag]))
        self._corners.append((x, y))
        self._session.say(self.hint)
        return self._draw()

    def _add(self, shape: np.ndarray) -> None:
        self.set([shape] if self._single else [*self.shapes, shape])

    def _restart(self) -> None:
        self._corners = []
        self._session.say(self.hint)
        self._draw()

    def _undo(self) -> None:
        if not self._corners:
            return self.set(self.shapes[:-1])
        self._corners.pop()
        return self._draw()

    def _draw(self) -> None:
        self._closed.show(self.shapes)
        self._open.show([np.array(self._corners)] if self._corners else [])
        self._dots.show(self._corners)
