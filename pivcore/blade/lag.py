"""How far one recording's blade is ahead of another's, told from the flow that both see.

This stands in for the blade where a view does not show it. The result includes the two cameras' traverse
errors, so only its changes from phase to phase mean something.
"""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from pivcore.fields.sampling import Sampler, spacing
from pivcore.geometry import Rotor

NEAR, FAR = 0.12, 1.5  # chords from the blade: nearer, glare biases the vectors; further, the flow does not follow it
SMOOTHING = 1.0  # cells
CORRELATED = 12.0  # smoothed vectors that share one independent error
FEWEST = 60  # vectors in common
OUTLIER = 3  # median misfits at which a vector's weight has halved
HARMLESS_SHIFT = 0.2  # cells: where the flow is steep, the misfit that this displacement makes is no outlier
CONVERGED = 0.3  # standard deviations moved in one step
TURN, RADIAL, UNIFORM = 0, 1, slice(2, 4)  # the unknowns: a turn about the axis (rad), a shift (m) and a velocity


class _Flow:
    def __init__(self, field: xr.Dataset, low: np.ndarray, high: np.ndarray) -> None:
        field = field[["u", "v"]].sel(x=slice(low[0], high[0]), y=slice(low[1], high[1]))
        self.nodes = np.zeros(0, complex)
        if min(field["u"].shape) < 4:
            return
        x, y = field["x"].values, field["y"].values
        valid = np.isfinite(field["u"].values)
        padded = np.pad(valid, 1)
        inner = valid & padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2]
        self.step, self.sampler = spacing(x), Sampler(x, y, inner)
        self.nodes = (x + 1j * y[:, None])[inner]
        if self.nodes.size:
            self.splines = [self.sampler.spline(self.sampler.smooth(field[name].values, SMOOTHING)) for name in "uv"]

    def velocity(self, points: np.ndarray) -> np.ndarray:
        at = self.sampler.at(points.real, points.imag)
        return at.evaluate(self.splines[0]) + 1j * at.evaluate(self.splines[1])

    def slope(self, points: np.ndarray, direction: np.ndarray) -> np.ndarray:
        step = self.step / 2
        return (self.velocity(points + step * direction) - self.velocity(points - step * direction)) / (2 * step)


def flow_offset(one: xr.Dataset, other: xr.Dataset, rotor: Rotor, azimuth: float) -> tuple[float, float] | None:
    """Return by how many degrees the flow in `one` is ahead of that in `other`, and the standard deviation of it.

    Both are placed fields with the blade near `azimuth`. None if they share too little.
    """
    outline = rotor.outline(azimuth)
    box = outline.min(axis=0) - FAR * rotor.chord, outline.max(axis=0) + FAR * rotor.chord
    first, second = _Flow(one, *box), _Flow(other, *box)
    if min(first.nodes.size, second.nodes.size) < FEWEST:
        return None
    points = first.nodes[second.sampler.covers(first.nodes.real, first.nodes.imag)]
    distance = KDTree(outline).query(np.column_stack([points.real, points.imag]))[0] / rotor.chord
    points = points[(distance > NEAR) & (distance < FAR)]
    if points.size < FEWEST:
        return None
    outward = points / abs(points)
    fit = np.zeros(4)
    for _ in range(8):
        half = np.exp(0.5j * fit[TURN])
        here, there = points * half + fit[RADIAL] / 2 * outward, points / half - fit[RADIAL] / 2 * outward
        misfit = first.velocity(here) - second.velocity(there) - complex(*fit[UNIFORM])
        inside = first.sampler.covers(here.real, here.imag) & second.sampler.covers(there.real, there.imag)
        if inside.sum() < FEWEST:
            return None
        slopes = [
            np.column_stack(
                [abs(points) * flow.slope(at, 1j * outward), flow.slope(at, outward), *-np.outer((1, 1j), inside)]
            )
            for flow, at in ((first, here), (second, there))
        ]
        mean = (slopes[0] + slopes[1]) / 2
        scale = (
            OUTLIER * np.median(abs(misfit[inside]))
            + HARMLESS_SHIFT * first.step * abs(mean[:, TURN] / abs(points))
            + 1e-9
        )
        weights = inside / (1 + (abs(misfit) / scale) ** 2)
        # The product of the two views' slopes is free of their noise, which would otherwise pass for structure.
        curvature = ((slopes[0].conj().T * weights) @ slopes[1]).real
        curvature = (curvature + curvature.T) / 2
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return None
        inverse = np.linalg.inv(curvature)
        pulls = (mean.conj() * (weights * misfit)[:, None]).real @ inverse
        fit -= pulls.sum(axis=0)
        deviation = np.sqrt(CORRELATED * np.sum(pulls[:, TURN] ** 2))
        if abs(pulls[:, TURN].sum()) < CONVERGED * deviation + 1e-6:
            return float(rotor.sense * np.degrees(fit[TURN])), float(np.degrees(deviation))
    return None
