"""From placed views to one field: a rotor's station with its phases, or the flow round any body."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.blade.pose import BladeInView
from pivcore.checks import require_positive
from pivcore.field import Flag
from pivcore.fields.polygons import inside
from pivcore.fields.sampling import spacing
from pivcore.fields.scatter import has_stresses, with_scatter
from pivcore.fields.variables import units_for
from pivcore.geometry import Rotor
from pivcore.geometry.azimuth import wrapped
from pivcore.notes import Note, Remarks, note_attrs, read_notes
from pivcore.stitching.blending import Mosaic, blend, common_grid
from pivcore.stitching.gaps import fill_gaps
from pivcore.stitching.layers import POSE, SHIFT_X, SHIFT_Y, TURN, Layer, PhasedView, sort_into_views
from pivcore.stitching.registration import Anchor, Registration, register
from pivcore.stitching.settings import StitchSettings

_WIDEST_PHASE = 0.3  # degrees between the measured azimuths of views that are blended into one phase
_BEST_ANCHOR = 0.002  # chords: an outline is never found better than this, however many pairs agree
_LENGTHS_PER_VIEW = 3  # across the smallest view, where no body gives a length; the thesis' views are 4 chords high


def stitch(averages: Sequence[xr.Dataset], rotor: Rotor, settings: StitchSettings | None = None) -> xr.Dataset:
    """Register and blend the views of one station, and fill the gaps.

    Parameters
    ----------
    averages : sequence of xarray.Dataset
        Fields on ``(y, x)`` in m and m/s, from `View.place` or `pivcore.blade.resolve_phases`: one per view and phase.
        Each has the attribute ``azimuth`` (degrees) and, if there are several phases, ``phase`` (an integer).
        Optional attributes: ``shift_x``, ``shift_y`` (m) and ``turn`` (degrees) fix the view's pose;
        ``blade_shift_x``, ``blade_shift_y`` and ``blade_shift_uncertainty`` (m) would bring the blade that it sees
        to its place; ``pitch``, ``azimuth_uncertainty`` (degrees) and the warnings are passed on.
    rotor : Rotor
        Gives the blades to blank, and the chord in which lengths in `settings` are stated.
    settings : StitchSettings, optional

    Returns
    -------
    xarray.Dataset
        On ``(phase, y, x)``: ``u``, ``v`` and their uncertainties (m/s), the Reynolds stresses (m2/s2), ``flag``,
        ``filled`` and ``count``. Per phase: the blade's ``azimuth`` (degrees) and ``outline`` (m). Per view:
        ``shift_x``, ``shift_y`` (m) and ``turn`` (degrees), with uncertainties. `pivcore.read_notes` gives its
        warnings.

    Examples
    --------
    Two views of a vortex, of which the second stood 2 mm further along x than its traverse said:

    >>> import numpy as np
    >>> from pivcore import Rotor, make_field
    >>> from pivcore.stitching import CameraSettings, View, stitch
    >>> axis, averages = np.linspace(-0.09, 0.09, 61), []
    >>> for x, error in ((-0.05, 0.0), (0.05, 0.002)):
    ...     z = axis + x + error + 1j * (axis[:, None] - 0.05)
    ...     flow = 10 + 0.1j * z / (abs(z) ** 2 + 0.015**2)
    ...     field = View(CameraSettings(), centre=(x, 0.5)).place(make_field(axis, axis, flow.real, flow.imag))
    ...     averages.append(field.assign_attrs(azimuth=0.0))
    >>> stitched = stitch(averages, Rotor(radius=0.5, chord=0.06))
    >>> round(stitched.shift_x.diff("view").item(), 4)
    0.002
    """
    settings = settings or StitchSettings()
    averages = [with_scatter(average) for average in averages]
    stacks, notes = sort_into_views(averages)
    phases = sorted({phase for stack in stacks for phase in stack.layers})
    layers = [[stack.layers[phase] for stack in stacks if phase in stack.layers] for phase in phases]
    azimuths = [_azimuth(group, phase) for group, phase in zip(layers, phases)]
    notes += [
        Note(
            "view_lacks_phase",
            f"{stack.name} has {len(stack.layers)} of {len(phases)} phases, so it is used only where no "
            "other view has data. Add its missing recordings, with the same x and y.",
        )
        for stack in stacks
        if len(stack.layers) < len(phases)
    ]

    found = register(stacks, [_anchor(stack, rotor) for stack in stacks], rotor.chord, settings)
    x, y = common_grid(stacks, found.poses, settings.spacing)
    mosaic = blend(stacks, found.poses, phases, x, y, settings.feather * rotor.chord)
    pitches = [_mean(group, "pitch", float(rotor.pitch_at(azimuth))) for group, azimuth in zip(layers, azimuths)]
    if any(np.isfinite(BladeInView.from_attrs(layer.attrs).pitch) for group in layers for layer in group):
        # A pitch measured in the images holds the camera's turn.
        pitches = [pitch - rotor.sense * np.degrees(found.poses[:, TURN].mean()) for pitch in pitches]
    solid = np.array([_blades(rotor, azimuth, pitch, x, y) for azimuth, pitch in zip(azimuths, pitches)])
    fill_gaps(mosaic, solid, settings.fill, settings.max_gap * rotor.chord / spacing(x))

    outlines = [rotor.outline(azimuth, pitch=pitch) for azimuth, pitch in zip(azimuths, pitches)]
    variables = (
        _planes(mosaic, solid)
        | _views(stacks, found)
        | {
            "azimuth": ("phase", azimuths, {"units": "degree"}),
            "azimuth_uncertainty": (
                "phase",
                [_mean(group, "azimuth_uncertainty", 0.0) for group in layers],
                {"units": "degree"},
            ),
            "pitch": ("phase", pitches, {"units": "degree"}),
            "outline": (("phase", "point", "xy"), outlines, {"units": "m"}),
        }
    )
    return xr.Dataset(
        variables,
        coords={
            "phase": ("phase", phases, {"units": "1"}),
            "x": ("x", x, {"units": "m"}),
            "y": ("y", y, {"units": "m"}),
        },
        attrs=_attrs(averages, notes + found.notes),
    )


def join_views(
    fields: Sequence[xr.Dataset],
    settings: StitchSettings | None = None,
    *,
    length: float | None = None,
    outline: ArrayLike | None = None,
) -> xr.Dataset:
    """Register and blend views of one steady or phase-averaged flow, round any body or none.

    Parameters
    ----------
    fields : sequence of xarray.Dataset
        One for each view, on ``(y, x)`` in m and m/s, in coordinates that they share to within
        ``settings.traverse_uncertainty``. The attributes ``shift_x``, ``shift_y`` (m) and ``turn`` (degrees) fix a
        view's pose, and ``samples`` says of how many pairs a mean with stresses was made.
    settings : StitchSettings, optional
        By default no gap is filled unless there is an `outline`, so that a masked body stays blank.
    length : float, optional
        In m: what `settings` calls a chord, and the size of the flow's structures. By default it is the outline's
        extent, or else a third of the smallest view's shorter side.
    outline : array, shape (n, 2), optional
        A body to leave blank, in m.

    Returns
    -------
    xarray.Dataset
        As from `stitch`, but on ``(y, x)``, and without a blade.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> y = np.linspace(-0.09, 0.09, 61)
    >>> views = [pivcore.make_field(y + x, y, np.full((61, 61), 9.0), np.zeros((61, 61))) for x in (0, 0.12)]
    >>> pivcore.stitching.join_views(views).u.shape
    (61, 101)
    """
    require_positive("m", length=length)
    corners = None if outline is None else np.asarray(outline, float)
    if corners is not None and (corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all()):
        raise ValueError(f"the outline of shape {corners.shape} is no polygon. Give (n, 2) finite x and y in m.")
    settings = settings or (StitchSettings(fill="none") if corners is None else StitchSettings())
    averages = [with_scatter(field).assign_attrs(azimuth=0.0, phase=0) for field in fields]
    stacks, notes = sort_into_views(averages)
    if length is None and corners is not None:
        length = float(np.hypot(*np.ptp(corners, axis=0)))
    length = length or min(np.ptp(each[axis].values) for each in averages for axis in "xy") / _LENGTHS_PER_VIEW

    found = register(stacks, [None] * len(stacks), length, settings)
    x, y = common_grid(stacks, found.poses, settings.spacing)
    mosaic = blend(stacks, found.poses, [0], x, y, settings.feather * length)
    solid = inside(x, y, [] if corners is None else [corners])[None]
    fill_gaps(mosaic, solid, settings.fill, settings.max_gap * length / spacing(x))
    coords = {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}
    joined = xr.Dataset(_planes(mosaic, solid) | _views(stacks, found), coords, _attrs(averages, notes + found.notes))
    return joined.isel(phase=0)


def _attrs(averages: Sequence[xr.Dataset], notes: list[Note]) -> dict[str, str | int]:
    """Return the views' assumptions and warnings, the stitching's own, and what is known of the views' statistics."""
    inherited = [note for average in averages for note in read_notes(average)]
    marks = {
        name: int(any(average.attrs.get(name, 0) for average in averages))
        for name in ("lacks_shear_stress", "samples_guessed")
    }
    marks["samples"] = int(np.median([average.attrs.get("samples", 1) for average in averages]))
    marks["has_stresses"] = int(any(map(has_stresses, averages)))
    return {**Remarks(*averages).attrs(), **note_attrs(inherited + notes), **marks}


def perturbations(stitched: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield independent one-sigma error patterns of a stitched field, as ``(source, du, dv)``.

    The changes that they make to any result add in quadrature to its uncertainty from that source.

    Parameters
    ----------
    stitched : xarray.Dataset
        The result of `stitch`.

    Yields
    ------
    source : {"registration", "gaps"}
        The error of the views' poses, or that of the filled vectors.
    du, dv : ndarray, shape (phase, y, x)
        The change of the velocity in m/s; 0 where there are no data.
    """
    x, y = stitched.x.values, stitched.y.values
    velocity = stitched.u.values + 1j * stitched.v.values
    d_dx, d_dy = _slope(velocity, 2) / spacing(x), _slope(velocity, 1) / spacing(y)
    velocity, weight = np.nan_to_num(velocity), stitched.weight.values
    centres = (stitched.view_x + stitched.shift_x).values + 1j * (stitched.view_y + stitched.shift_y).values
    for mode in stitched.pose_modes.values:
        if not mode.any():
            continue
        turns = np.radians(mode[:, TURN])
        turn = np.tensordot(turns, weight, 1)
        motion = np.tensordot(mode[:, SHIFT_X] + 1j * mode[:, SHIFT_Y] - 1j * turns * centres, weight, 1)
        motion += 1j * turn * (x + 1j * y[:, None])
        change = 1j * turn * velocity - motion.real * d_dx - motion.imag * d_dy
        yield "registration", change.real, change.imag
    if stitched.filled.any():
        yield "gaps", stitched.u_fill_error.values, stitched.v_fill_error.values


def _slope(values: np.ndarray, axis: int) -> np.ndarray:
    """Differences per cell: central, one-sided at the edge of the data, and 0 outside them."""
    steps = np.diff(values, axis=axis, prepend=np.nan, append=np.nan)
    before, after = np.delete(steps, -1, axis), np.delete(steps, 0, axis)
    sides = np.isfinite(before).astype(np.int8) + np.isfinite(after)
    return (np.where(np.isfinite(before), before, 0) + np.where(np.isfinite(after), after, 0)) / np.maximum(sides, 1)


def _mean(layers: list[Layer], name: str, default: float) -> float:
    values = [value for layer in layers if np.isfinite(value := layer.number(name))]
    return float(np.mean(values)) if values else default


def _azimuth(layers: list[Layer], phase: int) -> float:
    first = layers[0].number("azimuth")
    offsets = np.array([wrapped(layer.number("azimuth") - first) for layer in layers])
    if np.ptp(offsets) > _WIDEST_PHASE:
        raise ValueError(
            f"the views of phase {phase} have azimuths {np.ptp(offsets):.2f} degrees apart, near {first:.2f}, so they "
            "show different flows. Give each azimuth its own attrs['phase']."
        )
    return first + float(offsets.mean())


def _anchor(stack: PhasedView, rotor: Rotor) -> Anchor | None:
    """The mount point as this view saw it, averaged over its phases."""
    seen = [(BladeInView.from_attrs(layer.attrs), layer.number("azimuth")) for layer in stack.layers.values()]
    table = np.array([(blade.shift_x, blade.shift_y, blade.shift_uncertainty, azimuth) for blade, azimuth in seen])
    x, y, uncertainty, azimuth = table[np.isfinite(table).all(axis=1)].T
    if not x.size:
        return None
    # The phases share most of their error (glare, parallax), so their mean is no surer than the best of them.
    uncertainty = np.hypot(uncertainty, _BEST_ANCHOR * rotor.chord)
    shift, target = np.average([x + 1j * y, rotor.position(azimuth) @ (1, 1j)], axis=1, weights=uncertainty**-2)
    return Anchor(target - shift, target, uncertainty.min())


def _blades(rotor: Rotor, azimuth: float, pitch: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The nodes inside any blade."""
    azimuths = azimuth + 360 * np.arange(int(rotor.blades)) / rotor.blades
    more_pitch = pitch - float(rotor.pitch_at(azimuth))
    return inside(x, y, [rotor.outline(own, pitch=float(rotor.pitch_at(own)) + more_pitch) for own in azimuths])


def _planes(mosaic: Mosaic, solid: np.ndarray) -> dict[str, tuple]:
    planes, dims = dict(mosaic.planes), ("phase", "y", "x")
    flag = np.where((planes.pop("replaced") > 0.5) | planes["filled"], Flag.REPLACED, Flag.MEASURED).astype(np.uint8)
    flag[np.isnan(planes["u"])] = Flag.FAILED
    flag[solid | (np.isnan(planes["u"]) & ~mosaic.seen)] = Flag.MASKED
    variables: dict[str, tuple] = {
        name: (dims, values, {"units": units_for(name, "m/s") or "1"}) for name, values in planes.items()
    }
    for name, parts in (("u", mosaic.parts.real), ("v", mosaic.parts.imag)) if len(mosaic.parts) else ():
        variables[f"{name}_parts"] = (("part", *dims), parts + planes[name].astype(np.float32), {"units": "m/s"})
    return variables | {
        "flag": (dims, flag, {"units": "1"}),
        "weight": (("view", "y", "x"), mosaic.weight, {"units": "1"}),
    }


def _views(stacks: list[PhasedView], found: Registration) -> dict[str, tuple]:
    to_degrees = np.array([1, 1, 180 / np.pi])
    poses, modes = found.poses * to_degrees, found.modes * to_degrees
    corners = np.array([stack.corners(pose) for stack, pose in zip(stacks, found.poses)])
    variables: dict[str, tuple] = {
        "view_x": ("view", [stack.centre.real for stack in stacks], {"units": "m"}),
        "view_y": ("view", [stack.centre.imag for stack in stacks], {"units": "m"}),
        "view_outline": (("view", "corner", "xy"), np.stack([corners.real, corners.imag], axis=-1), {"units": "m"}),
        "mismatch": ("view", found.mismatch, {"units": "m/s"}),
        "pose_modes": (("mode", "view", "pose"), modes, {"units": "m, m, degree"}),
    }
    for name, units, values, spread in zip(POSE, ("m", "m", "degree"), poses.T, np.linalg.norm(modes, axis=0).T):
        variables[name] = ("view", values, {"units": units})
        variables[f"{name}_uncertainty"] = ("view", spread, {"units": units})
    return variables
