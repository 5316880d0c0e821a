"""Running a rotor model by name."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any

import xarray as xr

from pivcore.geometry import Flow, Rotor
from pivcore.geometry.rotor import refuse_schedules
from pivcore.models.computed import computed_polar
from pivcore.models.free_wake import double_wake, panel, vortex
from pivcore.models.polar import PolarTable
from pivcore.models.result import wind_reynolds, with_notes
from pivcore.models.streamtube import streamtube
from pivcore.notes import Note

_MODELS: dict[str, tuple[Callable[..., xr.Dataset], str]] = {
    "streamtube": (streamtube, "Double multiple streamtube"),
    "vortex": (vortex, "Free-vortex lifting line"),
    "panel": (panel, "Inviscid panel"),
    "double-wake": (double_wake, "Double-wake panel"),
}
MODELS = tuple(_MODELS)
# The greatest chord over radius, and what fails beyond it. They were set from docs/validation/models.md.
_LONGEST_CHORD = {
    "streamtube": (0.2, "its power is 10% or more too low even in attached flow"),
    "vortex": (0.4, "one vortex stands badly for the blade, and its power is 10% or more too low"),
    "double-wake": (0.4, "the blade stays among its own stall vortices, and loads may be twice too high"),
}
SLOWEST_WINDS = 0.25, 0.75  # floors under the least and the usual wind at a blade, over U, for a computed polar


def model_options(name: str) -> dict[str, Any]:
    """Return the options of a model, with their defaults.

    Parameters
    ----------
    name : str
        One of `MODELS`.

    Returns
    -------
    dict
        The keywords that `run_model` takes for it. A default of None is chosen by the model.
    """
    if name not in _MODELS:
        raise ValueError(f"model {name!r} is unknown. Use one of {', '.join(MODELS)}.")
    parameters = signature(_MODELS[name][0]).parameters
    options = {key: item.default for key, item in parameters.items() if item.kind is Parameter.KEYWORD_ONLY}
    return options | ({"trip": None} if "table" in parameters else {})


def run_model(name: str, rotor: Rotor, flow: Flow, polar: xr.Dataset | None = None, **options: Any) -> xr.Dataset:
    """Return one blade's loads round the revolution, from the model `name` (see `MODELS`).

    Parameters
    ----------
    name : str
        One of `MODELS`.
    rotor : Rotor
        The rotor and its section.
    flow : Flow
        The operating point.
    polar : Dataset, optional
        From `pivcore.io.read_polar`; the panel models do not use it. Without one, `computed_polar` stands in.
    **options
        ``steps`` in a revolution (all); ``trip``, the x/c of forced transition (double-wake, and a computed polar);
        ``stall``, ``curvature`` (streamtube, vortex); ``lean`` (streamtube); ``spin_up``, ``revolutions`` (the other
        three); ``panels`` (the panel models); ``displacement`` (double-wake).

    Returns
    -------
    Dataset
        ``normal``, ``tangential`` (over 0.5 rho U^2 R), ``moment`` (about the mount, over 0.5 rho U^2 R c) and
        ``torque`` (over 0.5 rho U^2 R^2) on ``azimuth`` in degrees, with ``power_coefficient`` and
        ``thrust_coefficient`` of the whole rotor. Check the attributes
        ``converged`` (1 or 0) and ``warnings`` (see `pivcore.read_notes`); ``polar`` names the polar's source.

    Examples
    --------
    >>> import pivcore
    >>> from pivcore.models import run_model
    >>> rotor, flow = pivcore.Rotor(radius=0.5, chord=0.06), pivcore.Flow(free_stream=9.1, tip_speed_ratio=4.5)
    >>> loads = run_model("streamtube", rotor, flow)
    >>> loads.normal.shape, loads.attrs["converged"], pivcore.read_notes(loads)
    ((180,), 1, [])
    """
    refuse_schedules(rotor, "the models")
    known = model_options(name)
    if unknown := sorted(options.keys() - known.keys()):
        raise ValueError(f"the {name} model has no option {', '.join(unknown)}. It takes {', '.join(known)}.")
    model, label = _MODELS[name]
    attrs = {key: str(value) for key, value in (known | options).items() if value is not None}
    record = {"model": name, "label": label, "options": ", ".join(f"{key}={value}" for key, value in attrs.items())}
    if "table" not in signature(model).parameters:
        return with_notes(model(rotor, flow, **options), _chord_notes(name, rotor)).assign_attrs(record)

    trip = options.pop("trip", None)
    if polar is not None and trip is not None:
        raise ValueError(f"trip={trip} cannot change a polar that is given. Leave it out, or give a tripped polar.")
    if polar is None:
        ratio = flow.tip_speed_ratio
        speeds = max(ratio - 1, SLOWEST_WINDS[0]), max(ratio, SLOWEST_WINDS[1]), ratio + 1
        polar = computed_polar(rotor.section(), [speed * wind_reynolds(rotor, flow) for speed in speeds], trip=trip)
        record["label"] += " (computed polar)"
    result = model(rotor, flow, PolarTable(polar), **options)
    return with_notes(result, _chord_notes(name, rotor)).assign_attrs(record)


def _chord_notes(name: str, rotor: Rotor) -> list[Note]:
    ratio = rotor.chord / rotor.radius
    if name not in _LONGEST_CHORD or ratio <= _LONGEST_CHORD[name][0]:
        return []
    longest, fault = _LONGEST_CHORD[name]
    others = " or ".join(other for other, (limit, _) in _LONGEST_CHORD.items() if ratio <= limit)
    cure = f"Use {others}." if others else "No model with stall holds here, so take the loads as a rough guide."
    return [Note("long_chord", f"the chord is {ratio:.2f} of the radius. Above {longest} in {name}, {fault}. {cure}")]
