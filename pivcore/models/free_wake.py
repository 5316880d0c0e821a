"""The three models that march a free wake in time."""

import numpy as np
import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.models import revolutions as turning
from pivcore.models.lifting_line import LiftingLine
from pivcore.models.panels import repanel
from pivcore.models.polar import PolarTable
from pivcore.models.result import in_rotor_frame, polar_notes, require_count, wind_reynolds, with_notes
from pivcore.models.separation import Separation
from pivcore.models.stall import OYE_FORMS
from pivcore.models.unsteady import PanelFlow
from pivcore.notes import Note

# Numerical choices and rules of thumb, not taken from a source.
VORTEX_STRIDE, PANEL_STRIDE, DOUBLE_WAKE_STRIDE = 0.36, 0.145, 0.1  # chords travelled in a step
# The change in mean normal force, over its peak, at which loads count as periodic. Stall is chaotic, so it gets more.
TOLERANCE, STALLED_TOLERANCE = 0.01, 0.05
SHARPEST_CORNER = 30  # degrees between panels, beyond which suction at the nose is lost
STALLING_RATIO = 3  # the tip speed ratio below which the bare wind meets a blade at 20 degrees or more


def vortex(
    rotor: Rotor,
    flow: Flow,
    table: PolarTable,
    *,
    stall: str = "oye",
    curvature: bool = True,
    steps: int | None = None,
    spin_up: int | None = None,
    revolutions: int = 8,
) -> xr.Dataset:
    """The free-vortex lifting line."""
    if stall not in (*OYE_FORMS, "none"):
        raise ValueError(f"stall={stall!r} does not apply to the vortex model. Use oye, oye-hermite or none.")
    steps = turning.choose_steps(rotor, flow, steps, VORTEX_STRIDE)
    edges = in_rotor_frame(rotor, np.array([0.0, 1.0]))
    solver = LiftingLine(edges, table, wind_reynolds(rotor, flow), stall=stall, curvature=curvature)
    result = turning.periodic_loads(solver, rotor, flow, (steps // 2, steps), (spin_up, revolutions), TOLERANCE)
    notes = polar_notes(table, rotor, flow)
    if result.unsettled.any():
        result.attrs["converged"] = 0
        notes.append(Note("not_converged", "in some steps no circulation fitted the polar. Smooth it, or raise steps."))
    return with_notes(result.drop_vars("unsettled"), notes).assign_attrs(polar=table.source)


def panel(
    rotor: Rotor,
    flow: Flow,
    *,
    panels: int = 80,
    steps: int | None = None,
    spin_up: int | None = None,
    revolutions: int = 8,
) -> xr.Dataset:
    """The inviscid unsteady panel method."""
    steps = turning.choose_steps(rotor, flow, steps, PANEL_STRIDE)
    section = section_nodes(rotor, panels)
    solver, notes = PanelFlow(in_rotor_frame(rotor, section)), _panel_notes(section, flow)
    if flow.tip_speed_ratio < STALLING_RATIO:
        cause = f"at a tip speed ratio below {STALLING_RATIO} the blade stalls, which this model omits"
        notes.append(Note("stall", f"{cause}. Use double-wake."))
    return with_notes(
        turning.periodic_loads(solver, rotor, flow, (steps // 4, steps), (spin_up, revolutions), TOLERANCE), notes
    )


def double_wake(
    rotor: Rotor,
    flow: Flow,
    *,
    trip: float | None = None,
    displacement: bool = True,
    panels: int = 80,
    steps: int | None = None,
    spin_up: int | None = None,
    revolutions: int = 16,
) -> xr.Dataset:
    """The panel method with boundary layers, which shed a second wake where they separate."""
    steps, section = turning.choose_steps(rotor, flow, steps, DOUBLE_WAKE_STRIDE), section_nodes(rotor, panels)
    separation = Separation(section, rotor.blades, wind_reynolds(rotor, flow), trip, displacement)
    solver = PanelFlow(in_rotor_frame(rotor, section), separation)
    return with_notes(
        turning.periodic_loads(solver, rotor, flow, (steps // 3, steps), (spin_up, revolutions), STALLED_TOLERANCE),
        _panel_notes(section, flow),
    )


def section_nodes(rotor: Rotor, panels: int) -> np.ndarray:
    return repanel(rotor.section(), require_count("panels", panels, 20, 600))


def _panel_notes(section: np.ndarray, flow: Flow) -> list[Note]:
    notes, spans = [], np.diff(section)
    if flow.tip_speed_ratio <= 1:
        notes.append(Note("reverse_flow", "the wind overtakes the blade, so the Kutta condition fails. Use vortex."))
    if (corner := np.degrees(abs(np.angle(spans[1:] / spans[:-1])).max())) > SHARPEST_CORNER:
        notes.append(
            Note("coarse_nose", f"panels meet at {corner:.0f} degrees, so thrust is lost there. Raise panels.")
        )
    return notes
