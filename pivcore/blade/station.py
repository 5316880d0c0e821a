"""Sorting a station's averages into views and phases, and settling each phase's azimuth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import xarray as xr

from pivcore.blade.lag import flow_offset
from pivcore.blade.phases import AzimuthOffset, Phases, RecordingPose, consistent_poses, fit_phases, mean_scatter
from pivcore.blade.pose import AZIMUTH, OUTWARD, PITCH, BladeInView, MeasuredBlade
from pivcore.blade.settings import BladeSettings
from pivcore.blade.views import SAME_VIEW, number_phases, number_views, view_centres
from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import SAME_PHASE, wrapped
from pivcore.notes import Consequence, Note, add_assumption, note_attrs, read_notes

NOMINAL, MEASURED = 0.2, 0.02  # degrees: how far a table is trusted if it has whole degrees, and if it has finer ones
DIM = 0.015  # degrees: a view that measures the blade less sharply is compared by its flow as well
PLACE_FLOOR, PITCH_FLOOR = 0.002, 0.1  # chords and degrees: how far glare may bias any view's fit
STRAY_SCATTERS = 4  # standard deviations of a recording's mean azimuth within which it is no stray
LEAST_TURN = 1e-4  # degrees: a field that is nearer to its phase is not worth interpolating


def resolve_phases(
    averages: Sequence[xr.Dataset], rotor: Rotor, settings: BladeSettings | None = None
) -> list[xr.Dataset]:
    """Return one station's averages, each with its phase's azimuth and moved to it.

    The azimuths are measured where the blade was found, and are the table's elsewhere. A recording that was
    triggered far from the others of its phase is left out, with a warning.

    Parameters
    ----------
    averages : sequence of xarray.Dataset
        One mean field for each view and phase, on ``(y, x)`` in m and m/s, as `View.place` returns it or as
        ``results/averages/`` holds it. Each needs the attribute ``table_azimuth``, the azimuth in degrees for which
        its trigger was set. The attributes from `follow_blade` bring the measured blade. ``label`` names a recording
        in warnings, and ``station`` (degrees) names the station.
    rotor : Rotor
    settings : BladeSettings, optional
        ``table_uncertainty`` and ``stray_limit`` apply here.

    Returns
    -------
    list of xarray.Dataset
        The averages that were kept, in their order and on their own grids, ready for `pivcore.stitching.stitch`.
        Their new attributes are ``view`` and ``phase`` (numbers from 0); ``azimuth``, ``azimuth_uncertainty`` and
        ``pitch`` (degrees); ``azimuth_source`` ("blade" or "table"); and, where the view saw the blade,
        ``blade_shift_x`` and ``blade_shift_y`` (m), which would bring that blade onto its path. The recordings of a
        camera that travels with the blade count as one view, and get one ``view_x`` and ``view_y``.

    Examples
    --------
    >>> import numpy as np
    >>> from pivcore import Rotor, make_field
    >>> from pivcore.blade import resolve_phases
    >>> from pivcore.stitching import CameraSettings, View
    >>> axis = np.linspace(-0.1, 0.1, 5)
    >>> field = View(CameraSettings(), centre=(-0.5, 0)).place(make_field(axis, axis, *np.ones((2, 5, 5))))
    >>> averages = [field.assign_attrs(table_azimuth=azimuth) for azimuth in (91.1, 88.9, 90.0)]
    >>> [each.attrs["phase"] for each in resolve_phases(averages, Rotor(radius=0.5, chord=0.06))]
    [2, 0, 1]
    """
    if not averages:
        return []
    settings, averages = settings or BladeSettings(), _with_defaults(averages)
    station = averages[0].attrs["station"]
    table = wrapped(np.array([each.attrs["table_azimuth"] for each in averages]), station)
    views = number_views([each.attrs for each in averages], rotor)
    phases, centres = number_phases(table, views), view_centres([each.attrs for each in averages], views)
    rows = zip(averages, views.tolist(), phases.tolist(), table.tolist())
    recordings = [_recording_pose(*row, rotor) for row in rows]
    notes = []
    for index, agrees in enumerate(consistent_poses(recordings, rotor)):
        if recordings[index].pose and not agrees:
            recordings[index] = replace(recordings[index], pose=None)
            message = (
                f"the blade found in {averages[index].attrs['label']} disagrees with the other "
                "recordings and is not used. If the report's picture of that view shows the outline off the blade, "
                "check chord, airfoil and mount in [rotor], and the row's x, y and azimuth."
            )
            notes.append(Note("blade-doubted", message))

    azimuths = np.bincount(phases, table) / np.bincount(phases)
    uncertainties = np.full(azimuths.size, table_uncertainty(table - station, settings))
    nominal = settings.table_uncertainty is None and uncertainties[0] == NOMINAL
    own, measured, solved = table, np.zeros(azimuths.size, bool), None
    offsets = _flow_offsets(averages, recordings, rotor)
    if any(recording.pose for recording in recordings):
        solved = fit_phases(recordings, rotor, offsets)
        measured = np.isfinite(solved.azimuth)
        late = np.mean((solved.azimuth - azimuths)[measured])
        azimuths = np.where(measured, solved.azimuth, azimuths + late)
        uncertainties = np.where(
            measured, solved.uncertainty, uncertainties * (np.sqrt(2) if measured.sum() == 1 else 1)
        )
        own = np.where(measured[phases], solved.own, table + late)
    notes += _fallbacks(averages, recordings, measured, offsets)
    if nominal and azimuths.size > 1 and not measured.all():
        message = (
            f"station {station:g} takes phase steps from the table, whose whole degrees are trusted "
            f"to {NOMINAL} degrees. Enter measured azimuths, or set table_uncertainty in [blade]."
        )
        notes.append(Note("nominal-azimuths", message))

    turns = azimuths[phases] - own
    by_chance = STRAY_SCATTERS * np.array([mean_scatter(recording, recordings) for recording in recordings])
    kept = abs(turns) <= np.maximum(max(settings.stray_limit, SAME_PHASE), by_chance)
    for index in np.flatnonzero(~kept).tolist():
        message = (
            f"{averages[index].attrs['label']} was triggered {-turns[index]:+.2f} degrees from the "
            "other views of its phase and is left out. Record it again, or raise stray_limit in [blade]."
        )
        notes.append(Note("stray-recording", message, Consequence.DATA_LEFT_OUT))
    pitches = rotor.pitch_at(azimuths) + (_pitch(solved) if solved else 0.0)
    order = np.argsort(np.argsort(azimuths))
    resolved = []
    for index in np.flatnonzero(kept).tolist():
        average, phase = averages[index], phases[index]
        if abs(turns[index]) > LEAST_TURN:
            from pivcore.blade.turn import move_average

            same_view = np.flatnonzero(kept & (views == views[index]) & (phases != phase))
            others = [(averages[other], rotor.sense * (own[other] - own[index])) for other in same_view]
            average = move_average(average, rotor.sense * turns[index], others)
        seen = (
            _as_seen(solved, views[index], rotor, azimuths[phase]).to_attrs()
            if solved and recordings[index].pose
            else {}
        )
        resolved.append(
            average.assign_attrs(
                phase=int(order[phase]),
                view=int(views[index]),
                view_x=centres[views[index]].real,
                view_y=centres[views[index]].imag,
                azimuth=float(azimuths[phase]),
                azimuth_uncertainty=float(uncertainties[phase]),
                azimuth_source="blade" if measured[phase] else "table",
                pitch=float(pitches[phase]),
                blade_found=int(bool(seen)),
                **note_attrs(read_notes(average) + notes),
                **seen,
            )
        )
    assumed = []
    if settings.table_uncertainty is None and not nominal and not measured.all():
        assumed.append(f"the table's azimuths are right to {MEASURED} degrees (table_uncertainty in [blade])")
    places = np.array([complex(each.attrs["view_x"], each.attrs["view_y"]) for each in averages])
    if abs(places - np.array(centres)[views]).max() > 2 * SAME_VIEW:
        assumed.append("a camera that travels from phase to phase stands still between the pulses, unlike a film's")
    for average in resolved if assumed else ():
        add_assumption(average, *assumed)
    if not resolved:
        raise ValueError(
            f"the views of station {station:g} were triggered at different azimuths in every phase. "
            "Check the table's azimuths and image centres, or set find = false in [blade]."
        )
    return resolved


def table_uncertainty(offsets: np.ndarray, settings: BladeSettings) -> float:
    """Return how far azimuths in a table are trusted, in degrees; `offsets` count from their station."""
    if settings.table_uncertainty is not None:
        return settings.table_uncertainty
    return NOMINAL if np.allclose(offsets, np.round(offsets), rtol=0, atol=1e-6) else MEASURED


def _with_defaults(averages: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Check the attributes that every average needs, and supply those that only a campaign knows."""
    for index, average in enumerate(averages):
        if not {"view_x", "view_y"} <= average.attrs.keys():
            raise ValueError(f"average {index} is not in turbine coordinates. Pass it through View.place first.")
        if not np.isfinite(average.attrs.get("table_azimuth", np.nan)):
            raise ValueError(
                f"average {index} does not say when it was triggered. Give it attrs['table_azimuth'], in degrees."
            )
    defaults = {"station": float(round(averages[0].attrs["table_azimuth"])), "mirrored": 0, "samples": 1}
    return [
        average.assign_attrs(defaults | {"label": f"average {index}"} | average.attrs)
        for index, average in enumerate(averages)
    ]


def _recording_pose(average: xr.Dataset, view: int, phase: int, table: float, rotor: Rotor) -> RecordingPose:
    """Its pitch counts from the stated one, so that the phases of a blade that pitches can be pooled."""
    blade = MeasuredBlade.from_attrs(average.attrs)
    if blade.pose:
        blade.pose.values[AZIMUTH] = wrapped(blade.pose.values[AZIMUTH], table)
        blade.pose.values[PITCH] -= rotor.pitch_at(blade.pose.azimuth)
    samples, sweep = average.attrs["samples"], (blade.sweep, blade.sweep_uncertainty)
    return RecordingPose(view, phase, table, samples, blade.pose, blade.turned, blade.jitter, *sweep)


def _flow_offsets(
    averages: Sequence[xr.Dataset], recordings: Sequence[RecordingPose], rotor: Rotor
) -> list[AzimuthOffset]:
    """Compare each view that missed the blade or saw it dimly, phase by phase, with the flow in the others."""
    blind = {
        recording.view for recording in recordings if not recording.pose or recording.pose.azimuth_precision < DIM**-2
    }
    offsets = []
    for (one, first), (other, second) in permutations(enumerate(recordings), 2):
        if first.view in blind and first.view != second.view and first.phase == second.phase and second.pose:
            if second.view in blind and first.pose and one > other:
                continue  # already compared the other way round
            if offset := flow_offset(averages[one], averages[other], rotor, second.pose.azimuth):
                offsets.append(AzimuthOffset(one, other, *offset))
    return offsets


def _fallbacks(
    averages: Sequence[xr.Dataset],
    recordings: Sequence[RecordingPose],
    measured: np.ndarray,
    offsets: Sequence[AzimuthOffset],
) -> list[Note]:
    """Return a warning for each way in which recordings of images had to do without a sharp blade."""
    matched = {index for offset in offsets for index in (offset.one, offset.other)}
    labels: dict[tuple[str, str, str], list[str]] = {}
    for index, (average, recording) in enumerate(zip(averages, recordings)):
        blade = MeasuredBlade.from_attrs(average.attrs)
        if blade.state == "lost":
            source = "the flow that it shares with other views" if index in matched else "the other views"
            code, cause = "blade-not-found", f"the blade was not measured ({blade.reason}) in"
            cure = (
                f"The azimuth comes from {source if measured[recording.phase] else 'the table'}, and the jitter stays "
                "in. If the blade is in plain view, check chord, airfoil and mount in [rotor], [camera], and the row's "
                "x, y and azimuth."
            )
        elif blade.state == "faint":
            code, cause = "blade-faint", "the blade shows only in the mean image of"
            cure = "Jitter and stray triggers stay in the average; more light on its edge would remove them."
        else:
            continue
        labels.setdefault((code, cause, cure), []).append(average.attrs["label"])
    return [Note(code, f"{cause} {', '.join(names)}. {cure}") for (code, cause, cure), names in labels.items()]


def _pitch(solved: Phases) -> float:
    poses = solved.as_seen.values()
    weights = [1 / (pose.deviations[PITCH] ** 2 + PITCH_FLOOR**2) for pose in poses]
    return float(np.average([pose.pitch for pose in poses], weights=weights))


def _as_seen(solved: Phases, view: int, rotor: Rotor, azimuth: float) -> BladeInView:
    """Return the shift that brings the blade in one view onto its path, and the pitch in that view."""
    pose = solved.as_seen[view]
    apparent = azimuth + pose.azimuth
    shift = rotor.position(azimuth) - rotor.position(apparent) + pose.outward * rotor.inward(apparent)
    along = np.radians(pose.deviations[AZIMUTH]) * rotor.radius
    return BladeInView(
        shift_x=float(shift[0]),
        shift_y=float(shift[1]),
        shift_uncertainty=float(np.hypot(max(along, pose.deviations[OUTWARD]), PLACE_FLOOR * rotor.chord)),
        pitch=pose.pitch + float(rotor.pitch_at(azimuth)),
        pitch_uncertainty=float(np.hypot(pose.deviations[PITCH], PITCH_FLOOR)),
    )
