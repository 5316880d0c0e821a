"""The step "Force": the fluid, and what `pivcore loads` found."""

from typing import Any

import numpy as np
import xarray as xr

from pivcore.notes import read_assumptions, read_notes
from pivcore.report.page import with_uncertainty
from pivcore.viewer.canvas import HEAD, Canvas, Lines, Planes
from pivcore.viewer.charts import Bars, Curves
from pivcore.viewer.controls import Action, Controls, number_in
from pivcore.viewer.layout import block, remarks, row, text
from pivcore.viewer.session import NotYetError, Session

AIR, OTHER = "Air", "Other"
FLUIDS = {AIR: ("1.2", "1.5e-5"), "Water": ("998.2", "1.004e-6")}  # kg/m3 and m2/s, near 20 degrees Celsius
LEGEND = "Orange is the band of vectors that count, and the lines are contours. Numbers are ± σ, and the arrow ± 2σ."
BAND_COLOURS = [f"#ff8c00{round(190 * level**0.5):02x}" for level in np.linspace(0, 1, 256)]
ARROW = 0.25  # of the field's height
_SHOWN = {
    "fx": ("Fx", "N/m"),
    "fy": ("Fy", "N/m"),
    "moment": ("Moment, counter-clockwise", "N m/m"),
    "lift": ("Lift", "N/m"),
    "drag": ("Drag", "N/m"),
    "circulation_lift": ("Kutta-Joukowski lift", "N/m"),
    "cx": ("Cx = Fx / (½ρU²c)", ""),
    "cy": ("Cy = Fy / (½ρU²c)", ""),
    "cm": ("Cm = M / (½ρU²c²)", ""),
}


class Force:
    def __init__(self, session: Session, canvas: Canvas, changed: Action, compute: Action) -> None:
        self._changed = changed
        self._band = Planes(canvas, BAND_COLOURS, 0, 1)
        self._contours, self._arrow = (
            Lines(canvas, "black", fill=0, line_width=0.5),
            Lines(canvas, "red", line_width=2.5),
        )
        controls = Controls(session, "force")
        self._fluid = controls.select("fluid", "Fluid", [*FLUIDS, OTHER], self._choose_fluid)
        self._density, self._viscosity = (
            controls.text(name, label, self._name_fluid, value)
            for name, label, value in zip(
                ("density", "viscosity"), ("Density (kg/m³)", "Viscosity ν (m²/s)"), FLUIDS[AIR]
            )
        )
        self._speed = controls.text("speed", "Free stream U (m/s)", changed, placeholder="for coefficients")
        self._length = controls.text("length", "Length c (m)", changed, placeholder="the airfoil's chord")
        self._steady = controls.tick("steady", "Take the series as samples of a steady flow", changed)
        self._numbers, self._remarks = text(name="force", font_weight="bold"), text(name="force-remarks")
        self._history = Curves("history", ["Fx", "Fy"])
        self._budget = Bars("budget", ["Fx", "Fy"], "Uncertainty budget, σ (N/m)")
        self.layout = block(
            row(self._fluid, self._density, self._viscosity),
            row(self._speed, self._length),
            self._steady,
            controls.button("Compute the force", compute, color="primary"),
            self._numbers,
            self._history.plot,
            self._budget.plot,
            self._remarks,
        )

    def _choose_fluid(self) -> None:
        if self._fluid.value != OTHER:
            self._density.value, self._viscosity.value = FLUIDS[self._fluid.value]
        self._changed()

    def _name_fluid(self) -> None:
        typed = self._density.value, self._viscosity.value
        self._fluid.value = next((name for name, values in FLUIDS.items() if values == typed), OTHER)
        self._changed()

    def arrange(self, visible: bool, *, timed: bool) -> None:
        """`timed` tells whether the fields are a series with times."""
        self._steady.visible = timed
        for layer in (self._band, self._contours, self._arrow):
            layer.renderer.visible = visible

    def options(self, chord: float | None) -> dict[str, Any]:
        """Return the options of `pivcore loads` for the fluid. `chord` is that of an airfoil, if the body is one."""
        density, viscosity, speed, length = map(number_in, (self._density, self._viscosity, self._speed, self._length))
        if density is None or viscosity is None:
            raise NotYetError("Choose the fluid, or type its density and its kinematic viscosity.")
        if length is not None and chord not in (None, length):
            raise ValueError(f"The length c is the airfoil's chord, {chord:g} m. Empty its box.")
        if (speed is None) != (length is None) and (speed is None or chord is None):
            raise NotYetError("Coefficients need both the free stream and a length. Type the other too, or neither.")
        steady = bool(self._steady.visible and self._steady.value) or None
        return {"chord": chord or length, "speed": speed, "density": density, "viscosity": viscosity, "steady": steady}

    def blank(self) -> None:
        self._numbers.text = self._remarks.text = ""
        self._history.plot.visible = self._budget.plot.visible = False
        for layer in (self._band, self._contours, self._arrow):
            layer.show()

    def show(self, result: xr.Dataset, index: int) -> None:
        """Show a result of `pivcore loads`; of one in time, the instant of this index too."""
        now, lines = result, []
        if "time" in result.dims:
            curves = [(result[name].values, result[f"{name}_uncertainty"].values) for name in ("fx", "fy")]
            self._history.show(result.time.values, curves, ("Time (s)", "Force (N/m)"))
            now = result.isel(time=min(index, result.sizes["time"] - 1))
            lines.append(f"At t = {float(now.time):g} s:")
        for name, (words, units) in _SHOWN.items():
            if name in now and now[name].notnull():
                stated = with_uncertainty(float(now[name]), float(now[f"{name}_uncertainty"]))
                lines.append(f"{words} = {stated} {units}".strip())
        self._numbers.text = "\n".join(lines)
        self._remarks.text = remarks(read_notes(result), read_assumptions(result))
        budget = now.budget.transpose("source", "component")
        self._budget.show({_source_name(str(each.source.item()), each.values): each.values for each in budget})
        self._band.show_variable(now.band_weight)
        self._contours.show(list(now.contour_points.values[~now.contour_rejected.values.astype(bool)]))
        self._draw_arrow(now)

    def _draw_arrow(self, now: xr.Dataset) -> None:
        force, errors = complex(now.fx, now.fy), [2 * float(now.fx_uncertainty), 2j * float(now.fy_uncertainty)]
        scale = ARROW * np.ptp(now.y.values) / (max(abs(force), *map(abs, errors)) or 1)
        lines = [[0, force], force * (1 - np.array([HEAD, 0, HEAD.conjugate()]) / 2)]
        lines += [[force - error, force + error] for error in errors]
        placed = (complex(*now.pivot.values) + scale * np.array(line) for line in lines)
        self._arrow.show([np.column_stack([line.real, line.imag]) for line in placed])


def _source_name(source: str, sizes: np.ndarray) -> str:
    not_entered = source == "calibration" and not sizes.any()
    return source.replace("_", " ") + " (none entered)" * not_entered
