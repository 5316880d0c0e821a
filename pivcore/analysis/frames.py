"""The flow as the blade sees it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pivcore.analysis.grid import checked, even_steps, rate_units, series_dimension, stack, units_of, velocity
from pivcore.field import Flag, make_field, plane_of
from pivcore.fields.sampling import Sampler, interpolate
from pivcore.fields.variables import STRESSES, transform
from pivcore.geometry import Flow, Rotor

_KEPT = ("station", "warnings", "warning_consequences", "assumed")  # attributes


class _Pose(NamedTuple):
    """The blade in turbine coordinates."""

    azimuth: float
    nose: np.ndarray
    axes: np.ndarray  # its x and y, one in each row


def blade_frame(
    field: xr.Dataset, rotor: Rotor, flow: Flow | None = None, *, azimuth: float | None = None
) -> xr.Dataset:
    """Return a field in the blade's axes, and with `flow` also relative to the turning rotor.

    The origin is the nose, x runs along the chord to the tail, and y points outward. A clockwise rotor is thereby
    mirrored, so that both senses of rotation look alike.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` in turbine coordinates, in m and m/s, on an evenly spaced ``(y, x)``; or a stitched field with its
        phases. Its own `azimuth` and `pitch` place the blade, if it has them.
    rotor : Rotor
        The rotor, with the pitch for a field that has none.
    flow : Flow, optional
        Gives the rotor's speed. The velocity of the rotor's solid rotation is then taken off at every point, which
        lowers the vorticity by twice that speed. Without it the velocity stays that in the laboratory.
    azimuth : float, optional
        In degrees, in place of the field's own.

    Returns
    -------
    xarray.Dataset
        `u`, `v`, `flag` and any Reynolds stresses, on a grid of the same step that covers the field, with the
        blade's `outline` (m) and `azimuth`. A node is missing if one of the four vectors round it is.
    """
    field = checked(field)
    if rate_units(field) != "1/s":
        raise ValueError(
            f"the field is in {units_of(field.x)} and {units_of(field.u)}, but the rotor is in m. Give a field in "
            "turbine coordinates, such as one of a campaign's results."
        )
    along = series_dimension(field)
    planes = [field.isel({along: at}) for at in range(field.sizes[along])] if along else [field]
    poses = [_pose(plane, rotor, azimuth) for plane in planes]
    corners = np.array([(x, y) for x in field.x.values[[0, -1]] for y in field.y.values[[0, -1]]])
    covered = np.concatenate([(corners - pose.nose) @ pose.axes.T for pose in poses])
    step = min(even_steps(field))
    new_x, new_y = (step * np.arange(np.floor(part.min() / step), np.ceil(part.max() / step) + 1) for part in covered.T)
    turned = [_turned(plane, pose, new_x, new_y, rotor, flow) for plane, pose in zip(planes, poses)]
    kept = {name: field.attrs[name] for name in _KEPT if name in field.attrs}
    return (stack(turned, field) if along else turned[0]).assign_attrs(kept)


def _pose(plane: xr.Dataset, rotor: Rotor, azimuth: float | None) -> _Pose:
    azimuth = _own(plane, "azimuth") if azimuth is None else azimuth
    if azimuth is None:
        raise ValueError("the field does not say where the blade is. Give a campaign's result, or the azimuth.")
    pitch = _own(plane, "pitch")
    heading = azimuth - (rotor.pitch_at(azimuth) if pitch is None else pitch)
    axes = -np.array([rotor.forward(heading), rotor.inward(heading)])
    return _Pose(azimuth, rotor.position(azimuth) - rotor.mount * rotor.chord * axes[0], axes)


def _turned(
    field: xr.Dataset, pose: _Pose, new_x: np.ndarray, new_y: np.ndarray, rotor: Rotor, flow: Flow | None
) -> xr.Dataset:
    x, y, axes = field.x.values, field.y.values, pose.axes
    places = pose.nose + np.stack(np.meshgrid(new_x, new_y), axis=-1) @ axes

    def linear(values: np.ndarray) -> np.ndarray:
        return interpolate(x, y, values, places[..., 0], places[..., 1])

    u, v = velocity(field)
    points = Sampler(x, y, np.isfinite(u)).at(places[..., 0], places[..., 1])
    moved = np.stack([points.cubic(u), points.cubic(v)], axis=-1)
    if flow is not None:
        moved -= rotor.sense * rotor.speed_at(pose.azimuth, flow) * np.stack([-places[..., 1], places[..., 0]], axis=-1)
    new_u, new_v = np.moveaxis(moved @ axes.T, -1, 0)
    missing = np.isnan(linear(u))
    flag = np.where(missing, Flag.MASKED, Flag.MEASURED)
    if "flag" in field:
        flag[~missing & (points.nearest(field.flag.transpose("y", "x").values) == Flag.REPLACED)] = Flag.REPLACED
    stresses: dict = {}
    if set(STRESSES) <= set(field.data_vars) and field.attrs.get("has_stresses", True):
        turned = transform({name: linear(plane_of(field, name)) for name in STRESSES}, axes)
        stresses = {name: (values, "m2/s2") for name, values in turned.items()}
    return make_field(new_x, new_y, new_u, new_v, flag=flag, extra=stresses).assign(
        outline=(("point", "xy"), rotor.chord * rotor.section(), {"units": "m"}),
        azimuth=((), pose.azimuth, {"units": "degree"}),
    )


def _own(field: xr.Dataset, name: str) -> float | None:
    value = field[name] if name in field.variables else field.attrs.get(name)
    return float(value) if value is not None and np.isfinite(value) else None
