"""A polar estimated from the section's shape, for users who have none."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pivcore.geometry import naca_outline
from pivcore.models.boundary_layer import STALL_POINT, Wall
from pivcore.models.panels import Bodies, repanel, steady_slip
from pivcore.models.polar import BROADSIDE_DRAG, extend_polar, make_polar

INCIDENCE = np.radians(np.arange(-26, 26.5))  # of the inviscid flows whose boundary layers are marched
# The next three are empirical, from the NACA 0018 as measured by Jacobs and Sherman, and at Glasgow.
PEAK_SHARE = 0.62  # greatest lift, over the inviscid lift at which a layer that does not act back separates there
ROUNDING = 1.3  # the stall angle, over that at which the initial slope reaches the greatest lift
STALL_WIDTH = np.radians(4)  # of the fall to a flat plate's loads
LEAST_PEAK = 0.3  # a floor under the greatest lift coefficient


def computed_polar(airfoil: str | ArrayLike, reynolds: ArrayLike, *, trip: float | None = None) -> xr.Dataset:
    """Estimate a whole-circle polar for a NACA name or coordinates (n, 2), at one or more Reynolds numbers.

    The lift slope is the panel solution's, less the camber that the boundary layers take away, and the drag is Squire
    and Young's. Stall follows empirically from where the layers separate. `trip` is the x/c of forced transition. The
    result's ``source`` starts with "computed": it is no measurement, and its greatest lift may be off by 30%.

    Parameters
    ----------
    airfoil : str or array, shape (n, 2)
        A four-digit NACA name, or coordinates in chords.
    reynolds : float or array, shape (polars,)
        Based on the chord.
    trip : float, optional
        Where transition is forced, in chords from the nose.

    Returns
    -------
    xarray.Dataset
        ``cl``, ``cd`` and ``cm`` on ``(reynolds, alpha)``, with alpha from -180 to 180 degrees.
    """
    numbers = np.unique(np.asarray(reynolds, float))
    if not (numbers.size and np.all((numbers > 0) & np.isfinite(numbers))):
        raise ValueError(f"reynolds={numbers.tolist()} is not usable. Give one or more positive numbers.")
    nodes = repanel(naca_outline(airfoil) if isinstance(airfoil, str) else np.asarray(airfoil, float), 120)
    bodies, wall = Bodies(nodes[None] - 0.25), Wall(nodes, trip)
    slips = steady_slip(bodies, INCIDENCE)
    force, moment = np.array([bodies.load(-((slip[1:] + slip[:-1]) ** 2) / 4)[:, 0] for slip in slips]).T
    lift = (force * np.exp(-1j * INCIDENCE)).imag
    alpha = np.arange(-30, 30.25, 0.5)
    tables = [_viscous(wall, slips, lift, -moment.real, number, np.radians(alpha)) for number in numbers]
    transition = "free transition" if trip is None else f"tripped at x/c = {trip:g}"
    source = f"computed from the section's shape ({transition}), not measured"
    return extend_polar(make_polar(numbers, alpha, np.array(tables), source))


def _layers(wall: Wall, slip: np.ndarray, reynolds: float) -> list[float]:
    """Return the drag, the incidence lost to displacement, and x/c of separation on the upper and lower side."""
    stagnation, drag, loss, points = wall.stagnation(slip, wall.last), 0.0, 0.0, []
    angle = np.linspace(0, np.pi, 41)
    x = (1 - np.cos(angle)) / 2
    for sense, last in zip((-1, 1), wall.last):
        nodes, (theta, h, friction), separation, _ = wall.side(slip, stagnation, sense, last, reynolds)
        end = max(np.flatnonzero(friction), default=0)
        drag += 2 * theta[end] * abs(slip[nodes[end]]) ** ((min(h[end], 2.5) + 5) / 2)
        points.append(1.0 if np.isnan(separation) else np.interp(separation, wall.arc, wall.x))
        nose = np.argmin(wall.x[nodes[: end + 1]])
        along, thickness = wall.x[nodes[nose : end + 1]], (theta * h)[nose : end + 1]
        thickness = np.where(
            x < along[-1], np.interp(x, along, thickness), thickness[-1] * (x / max(along[-1], 0.5)) ** 2
        )
        loss -= sense * np.mean(np.diff(thickness) / np.diff(x) * (x[1:] + x[:-1])) / 2  # thin-airfoil theory
    return [drag, loss, *points]


def _viscous(
    wall: Wall, slips: np.ndarray, lift: np.ndarray, moment: np.ndarray, reynolds: float, alpha: np.ndarray
) -> np.ndarray:
    drag, loss, upper, lower = np.array([_layers(wall, slip, reynolds) for slip in slips]).T
    zero, probe = np.interp(0, lift, INCIDENCE), np.radians([-4, 4])
    lost = np.interp(zero + probe, INCIDENCE, loss)
    kirchhoff = ((1 + np.sqrt(np.interp(zero, INCIDENCE, np.maximum(upper, lower)))) / 2) ** 2
    efficiency = kirchhoff * np.clip(1 - np.diff(lost) / np.diff(probe), 0.5, 1)
    slope = efficiency * np.diff(np.interp(zero + probe, INCIDENCE, lift)) / np.diff(probe)
    reach = alpha - zero - lost.mean()
    peaks = [
        np.interp(-STALL_POINT, -np.minimum.accumulate(f[side * lift > 0][::side]), abs(lift[side * lift > 0][::side]))
        for side, f in ((-1, lower), (1, upper))
    ]
    peak = np.maximum(PEAK_SHARE * np.where(reach > 0, peaks[1], peaks[0]), LEAST_PEAK)
    stall = ROUNDING * peak / slope
    share = np.minimum(abs(reach) / stall, 1)
    cl = np.sign(reach) * peak * (ROUNDING * share - (ROUNDING - 1) * share ** (ROUNDING / (ROUNDING - 1)))
    cd = np.interp(zero + efficiency * np.clip(reach, -stall, stall), INCIDENCE, drag)
    cm = np.interp(cl, lift, moment)
    plate = BROADSIDE_DRAG * np.sin(reach)
    stalled = np.array([plate * np.cos(reach), plate * np.sin(reach) + cd, -plate * abs(reach) / (2 * np.pi)])
    return stalled + (np.array([cl, cd, cm]) - stalled) * np.exp(
        -((np.maximum(abs(reach) - stall, 0) / STALL_WIDTH) ** 2)
    )
