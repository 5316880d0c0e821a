"""Sorting a station's averages into views and phases, and settling each phase's azimuth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import xarray as xr

from pivcore.blade.fit import Pose
from pivcore.blade.lag import flow_lead
from pivcore.blade.phases import Lead, Phases, Shot, consistent_poses, solve_phases
from pivcore.blade.settings import BladeSettings
from pivcore.geometry import Rotor

SAME_PHASE = 0.25  # degrees between the table's azimuths of different views
SAME_VIEW = 1e-4  # m between image centres
NOMINAL, MEASURED = 0.2, 0.02  # degrees: how far a table is trusted if it has whole degrees, and if it has finer ones
DIM = 0.015  # degrees: a view that measures the blade less sharply is compared by its flow as well
PLACE_FLOOR, PITCH_FLOOR = 0.002, 0.1  # chords and degrees: how far glare may bias any view's fit


def number_views(averages: Sequence[xr.Dataset]) -> np.ndarray:
    """Return each average's camera position as a number, in order of first appearance."""
    places = np.array([[each.attrs[name] for name in ("view_x", "view_y", "mirrored")] for each in averages], float)
    first = (np.abs(places[:, None] - places).max(axis=-1) <= SAME_VIEW).argmax(axis=1)
    return np.unique(first, return_inverse=True)[1]


def number_phases(azimuths: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Return each recording's phase as a number that grows with azimuth.

    Close azimuths are one phase, unless one view was recorded at both.
    """
    values, groups = np.unique(azimuths.round(6), return_inverse=True)
    owner = np.arange(values.size)
    gaps = np.diff(values)
    for index in np.argsort(gaps):
        left, right = (owner[groups] == owner[side] for side in (index, index + 1))
        if gaps[index] <= SAME_PHASE and not np.intersect1d(views[left], views[right]).size:
            owner[owner == owner[index + 1]] = owner[index]
    return np.unique(owner[groups], return_inverse=True)[1]


def resolve_phases(averages: Sequence[xr.Dataset], rotor: Rotor, settings: BladeSettings) -> list[xr.Dataset]:
    """Return one station's averages, each with its phase's azimuth and turned to it.

    The azimuths are measured where the blade was found, and are the table's elsewhere. A recording that was
    triggered far from the others of its phase is left out, with a warning.
    """
    if not averages:
        return []
    station = averages[0].attrs["station"]
    table = _unwrap(np.array([each.attrs["table_azimuth"] for each in averages]), station)
    views = number_views(averages)
    phases = number_phases(table, views)
    shots = [_shot(*row) for row in zip(averages, views.tolist(), phases.tolist(), table.tolist())]
    warnings = []
    for index, agrees in enumerate(consistent_poses(shots, rotor)):
        if shots[index].pose and not agrees:
            shots[index] = replace(shots[index], pose=None)
            warnings.append(
                f"blade-doubted: the blade found in {averages[index].attrs['label']} disagrees with the other "
                "recordings and is not used. Check that row's x, y and azimuth."
            )

    azimuths = np.bincount(phases, table) / np.bincount(phases)
    trust = settings.table_uncertainty
    nominal = trust is None and np.allclose(table - station, np.round(table - station), rtol=0, atol=1e-6)
    uncertainties = np.full(azimuths.size, (NOMINAL if nominal else MEASURED) if trust is None else trust)
    own, measured, solved = table, np.zeros(azimuths.size, bool), None
    leads = _leads(averages, shots, rotor)
    if any(shot.pose for shot in shots):
        solved = solve_phases(shots, rotor, leads)
        measured = np.isfinite(solved.azimuth)
        late = np.mean((solved.azimuth - azimuths)[measured])
        azimuths = np.where(measured, solved.azimuth, azimuths + late)
        uncertainties = np.where(
            measured, solved.uncertainty, uncertainties * (np.sqrt(2) if measured.sum() == 1 else 1)
        )
        own = np.where(measured[phases], solved.own, table + late)
    warnings += _fallbacks(averages, shots, measured, leads)
    if nominal and azimuths.size > 1 and not measured.all():
        warnings.append(
            f"nominal-azimuths: station {station:g} takes phase steps from the table, whose whole degrees are trusted "
            f"to {NOMINAL} degrees. Enter measured azimuths, or set table_uncertainty in [blade]."
        )

    turns = azimuths[phases] - own
    kept = abs(turns) <= max(settings.stray_limit, SAME_PHASE)
    for index in np.flatnonzero(~kept).tolist():
        warnings.append(
            f"stray-recording: {averages[index].attrs['label']} was triggered {-turns[index]:+.2f} degrees from the "
            "other views of its phase and is left out. Record it again, or raise stray_limit in [blade]."
        )
    pitch = _pitch(solved) if solved else rotor.pitch
    order = np.argsort(np.argsort(azimuths))
    resolved = []
    for index in np.flatnonzero(kept).tolist():
        average, phase = averages[index], phases[index]
        if abs(turns[index]) > 1e-4:
            from pivcore.blade.turn import turn_field

            average = turn_field(average, rotor.sense * turns[index])
        seen = _as_seen(solved, views[index], rotor, azimuths[phase]) if solved and shots[index].pose else {}
        resolved.append(
            average.assign_attrs(
                phase=int(order[phase]),
                view=int(views[index]),
                azimuth=float(azimuths[phase]),
                azimuth_uncertainty=float(uncertainties[phase]),
                azimuth_source="blade" if measured[phase] else "table",
                pitch=float(pitch),
                blade_found=int(bool(seen)),
                warnings="\n".join(average.attrs.get("warnings", "").splitlines() + warnings),
                **seen,
            )
        )
    if not resolved:
        raise ValueError(
            f"the views of station {station:g} were triggered at different azimuths in every phase. "
            "Check the table's azimuths and image centres, or set find = false in [blade]."
        )
    return resolved


def _unwrap(azimuth: np.ndarray, near: float) -> np.ndarray:
    return near + (azimuth - near + 180) % 360 - 180


def _shot(average: xr.Dataset, view: int, phase: int, table: float) -> Shot:
    attrs, pose = average.attrs, None
    if attrs.get("blade_found"):
        values = np.array(attrs["blade_pose"], float)
        values[0] = _unwrap(values[0], table)
        pose = Pose(values, np.reshape(attrs["blade_pose_precision"], (4, 4)))
    return Shot(view, phase, table, attrs["samples"], pose, attrs.get("blade_turned", 0.0), attrs.get("jitter", np.nan))


def _leads(averages: Sequence[xr.Dataset], shots: Sequence[Shot], rotor: Rotor) -> list[Lead]:
    """Compare each view that missed the blade or saw it dimly, phase by phase, with the flow in the others."""
    blind = {shot.view for shot in shots if not shot.pose or shot.pose.precision[0, 0] < DIM**-2}
    leads = []
    for (one, first), (other, second) in permutations(enumerate(shots), 2):
        if first.view in blind and first.view != second.view and first.phase == second.phase and second.pose:
            if second.view in blind and first.pose and one > other:
                continue  # already compared the other way round
            if lead := flow_lead(averages[one], averages[other], rotor, second.pose.values[0]):
                leads.append(Lead(one, other, *lead))
    return leads


def _fallbacks(
    averages: Sequence[xr.Dataset], shots: Sequence[Shot], measured: np.ndarray, leads: Sequence[Lead]
) -> list[str]:
    """Return a warning for each way in which recordings of images had to do without a sharp blade."""
    matched = {index for lead in leads for index in lead[:2]}
    groups: dict[tuple[str, str], list[str]] = {}
    for index, (average, shot) in enumerate(zip(averages, shots)):
        state = average.attrs.get("blade_state")
        if state == "lost":
            source = "the flow that it shares with other views" if index in matched else "the other views"
            groups.setdefault(
                (
                    f"blade-not-found: the blade was not measured ({average.attrs['blade_note']}) in",
                    f"The azimuth comes from {source if measured[shot.phase] else 'the table'}, and the jitter stays "
                    "in. If the blade is in plain view, check [rotor], [camera] and the row's x, y and azimuth.",
                ),
                [],
            ).append(average.attrs["label"])
        elif state == "faint":
            groups.setdefault(
                (
                    "blade-faint: the blade shows only in the mean image of",
                    "Jitter and stray triggers stay in the average; more light on its edge would remove them.",
                ),
                [],
            ).append(average.attrs["label"])
    return [f"{what} {', '.join(labels)}. {cure}" for (what, cure), labels in groups.items()]


def _pitch(solved: Phases) -> float:
    poses = solved.as_seen.values()
    weights = [1 / (pose.deviations[2] ** 2 + PITCH_FLOOR**2) for pose in poses]
    return float(np.average([pose.values[2] for pose in poses], weights=weights))


def _as_seen(solved: Phases, view: int, rotor: Rotor, azimuth: float) -> dict[str, float]:
    """Return the shift that brings the blade in one view onto its path, and the pitch in that view."""
    pose = solved.as_seen[view]
    apparent = azimuth + pose.values[0]
    shift = rotor.position(azimuth) - rotor.position(apparent) + pose.values[1] * rotor.inward(apparent)
    along = np.radians(pose.deviations[0]) * rotor.radius
    return {
        "blade_shift_x": float(shift[0]),
        "blade_shift_y": float(shift[1]),
        "blade_shift_uncertainty": float(np.hypot(max(along, pose.deviations[1]), PLACE_FLOOR * rotor.chord)),
        "blade_pitch": float(pose.values[2]),
        "blade_pitch_uncertainty": float(np.hypot(pose.deviations[2], PITCH_FLOOR)),
    }
