"""Fitting the blade's silhouette to the edges in frames whose differences in azimuth are known.

The fit is robust least squares on the distance of each edgelet from its edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pivcore.blade.edges import FURTHEST, Edgelets, Edges, find_edges, rough_inside
from pivcore.blade.pose import AZIMUTH, EDGE, FOOT, GROWTH, MAGNIFICATION, OUTWARD, PITCH, Pose, plain_pose
from pivcore.blade.scene import Cutout
from pivcore.blade.silhouette import Silhouette

# The thresholds in this file are empirical. `benchmarks/blade.py accuracy` measures what they give together.
RIM_FLOOR, EDGE_FLOOR = 0.12, 0.3  # cells: no rim and no other edge is trusted further, however clear
PITCH_PRIOR, OUTWARD_PRIOR, MAGNIFICATION_PRIOR = 3.0, 0.1, 0.2  # degrees, chords, and a ratio
RIM_PRIOR, GROWTH_PRIOR, FOOT_PRIOR = 1.0, 0.25, 0.4  # cells, cells and chords
SETTLED_REACH = 3.5  # cells within which edges are looked for once the fit is near
ON_THE_EDGE = 1.5  # cells, beyond its noise, within which an edgelet agrees with the fit
EXACT = 0.5  # cells, beyond its noise, within which it supports the fit fully
RIM_SUPPORT = 2.0  # a rim is the blade's own, while a step may be anything's
LEAST_AGREEING = 0.6  # share of the edges seen
OPEN_COST = 0.5  # the support that an edgelet with particles inside it takes away
LEAST_SUPPORT = 0.35  # for each edgelet that agrees
LEAST_SEEN, FEWEST_SEEN = 0.15, 6  # as a share of the section's edgelets, and as a count
LEAST_OF_SILHOUETTE, LEAST_OF_TILTED = 0.45, 0.6  # share of the edgelets in view, where there is a near half
LEAST_OF_NEAR_END = 0.45  # share of its outline, where nothing shows in the sheet
FIRM = 0.6  # share of all the edgelets
FEWEST_OF_A_PART = 3  # edgelets that must agree in the sheet, and on a near half
MOST_LEVERAGE = 0.8  # the share of its own fitted place that one edgelet may decide
MOST_GROWTH = 4.0  # cells by which the edges may lie outside the outline
LOOSEST_FIT = 3.0  # cells: the largest standard deviation along the path that counts as a measurement
MAD_TO_SIGMA = 1.48  # rounded as when the limits above were set: a faint blade's fit can turn on the next digit
TOO_LITTLE = "too little of it shows to tell where it is"
OTHER_SHAPE = "the edge in the images has another shape"


class Shot(NamedTuple):
    """The brightness of one frame, in which the rotor is `late` degrees further than at the pose."""

    cutout: Cutout
    late: float


def mean_profiles(edgelets: Edgelets, shots: Sequence[Shot]) -> np.ndarray:
    return np.mean([edgelets.profiles(*shot) for shot in shots], axis=0)


class Outline:
    """The edgelets of the silhouette at one pose, and how far each moves outward with each of the pose's values."""

    def __init__(self, silhouette: Silhouette, pose: np.ndarray) -> None:
        self.silhouette, self.pose = silhouette, pose
        imaged, parts = silhouette.imaged, silhouette.parts(pose)
        self.curves = silhouette.curves(parts, pose)
        self.edgelets = Edgelets.of(self.curves, imaged, complex(silhouette.placement(pose)[2]))
        self.in_sheet, self.at_near_end = parts.depth[:, 0] == 0, parts.depth[:, 0] == 1
        steps = 0.01 * np.array([imaged.cell_angle, imaged.cell, 1, 1, 1, 0.01, imaged.cell, imaged.cell])
        moves = np.array([silhouette.curves(parts, pose + step).points for step in np.diag(steps)]) - self.curves.points
        self.slopes = (moves * self.curves.normals.conj()).real.mean(axis=2).T / steps


class Fit(NamedTuple):
    """A pose, and the edges across `outline` that gave it. `refusal` says why it is no measurement, if it is none.

    `support` counts the edgelets that lie on their edges, those that lie less exactly as a fraction. `rivalry` is the
    covariance that other accounts of the same edges add to the pose's.
    """

    pose: Pose
    outline: Outline
    edges: Edges
    agrees: np.ndarray
    support: float
    refusal: str
    rivalry: np.ndarray | float = 0.0

    @property
    def is_firm(self) -> bool:
        """Whether a lit rim and most of the silhouette hold it, so that nothing better need be looked for."""
        is_lit = np.sum(self.agrees & self.edges.is_rim) >= FEWEST_SEEN
        return bool(is_lit and self.agrees.mean() >= FIRM and not self.refusal and not self.pose.values[FOOT].any())

    def slide(self) -> np.ndarray:
        """Return how the pose's values change for each degree that the section slides within the same near half."""
        slopes, free = self.outline.slopes[self.agrees & ~self.outline.in_sheet], [OUTWARD, PITCH, MAGNIFICATION]
        change = np.zeros(self.pose.values.size)
        change[AZIMUTH], change[free] = 1, -np.linalg.lstsq(slopes[:, free], slopes[:, AZIMUTH])[0]
        return change


def _unmistakable(thin: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """Tell which edgelets of a section cannot have met its other side: the thick ones, and a tail lit from one side."""
    along = (np.arange(thin.size) + 0.5) / thin.size  # from the tail round the nose and back
    one, other = (int(np.sum(lit & ~thin & flank)) for flank in (along < 1 / 3, along > 2 / 3))
    return ~thin | (lit & np.where(along < 0.5, one > 0 and other == 0, other > 0 and one == 0))


def fit_profiles(outline: Outline, profiles: np.ndarray, frames: int, reach: float = SETTLED_REACH) -> Fit:
    """Return the pose near `outline` that best explains its profiles, which are means of so many `frames`.

    A foot at the very middle of the image stays there: the camera is then taken to stand square. The pose's precision
    allows for a tilt all the same.
    """
    imaged, start = outline.silhouette.imaged, outline.pose.copy()
    edges = find_edges(profiles, frames, outline.in_sheet, reach)
    is_rough, is_open = rough_inside(profiles)
    seen = (edges.clarity > 0) & (edges.is_rim | ~is_rough)
    design = outline.slopes.copy()
    if start[MAGNIFICATION] == 1:
        seen &= _unmistakable(outline.silhouette.thin, seen & edges.is_rim)
    design[:, EDGE], design[:, GROWTH] = edges.is_rim, ~edges.is_rim
    design, distance = design[seen], edges.offset[seen]
    spread = np.hypot(np.where(edges.is_rim, RIM_FLOOR, EDGE_FLOOR), edges.deviation(edges.clarity))[seen]
    start[[EDGE, GROWTH]] = 0  # the edgelets lie on the outline itself
    expected = plain_pose(start[AZIMUTH], imaged.rotor.pitch)
    expected[MAGNIFICATION] = start[MAGNIFICATION]
    leeway = np.array(
        [30, OUTWARD_PRIOR * imaged.rotor.chord, PITCH_PRIOR, RIM_PRIOR, GROWTH_PRIOR, MAGNIFICATION_PRIOR]
    )
    prior = np.diag(np.append(leeway, [FOOT_PRIOR * imaged.rotor.chord] * 2) ** -2)

    is_tilted, tiltable = bool(start[FOOT].any()), design.copy()
    design[:, FOOT] *= is_tilted
    change, scale = np.zeros(start.size), 1.0
    for tolerance in (8, 4, 2.5, 2.5, 2.5, 2.5):  # Cauchy weights, tightened as the fit closes in
        weights = 1 / (1 + ((distance - design @ change) / (spread * tolerance * scale)) ** 2) / (scale * spread) ** 2
        precision = (design.T * weights) @ design + prior
        change = np.linalg.solve(precision, design.T @ (weights * distance) + prior @ (expected - start))
        misfit = abs(distance - design @ change)
        scale = max(1.0, MAD_TO_SIGMA * float(np.median(misfit / spread))) if seen.any() else 1.0
    leverage = weights * np.einsum("si,ij,sj->s", design, np.linalg.inv(precision), design)
    if leverage.max(initial=0) > MOST_LEVERAGE:  # nothing can contradict that edgelet, so it may be anything's
        weights[leverage.argmax()] = 0
        precision = (design.T * weights) @ design + prior
        change = np.linalg.solve(precision, design.T @ (weights * distance) + prior @ (expected - start))
        misfit = abs(distance - design @ change)
    agrees = seen.copy()
    agrees[seen] = misfit < np.hypot(ON_THE_EDGE, 2 * spread)

    # Where the azimuth hangs on a single edgelet, that may be a particle's. So the pose is as unsure as without it.
    covariance = np.linalg.inv(precision)
    leverage = weights * np.einsum("si,ij,sj->s", design, covariance, design)
    lost_without = weights * (design @ covariance[AZIMUTH]) ** 2 / (1 - leverage)
    deviation = np.sqrt(covariance[AZIMUTH, AZIMUTH] + lost_without.max(initial=0)) / imaged.cell_angle
    weights[np.argsort(lost_without)[-1:]] = 0
    pose = Pose(start + change, (tiltable.T * weights) @ tiltable + prior)
    # A silhouette has so much freedom that a part of it fits many shapes, unless a rim holds it.
    in_view = np.isfinite(profiles).all(axis=1).sum()
    least = LEAST_OF_TILTED if is_tilted else LEAST_OF_SILHOUETTE
    is_patchy = agrees.sum() < least * in_view and (agrees & edges.is_rim).sum() < FEWEST_SEEN
    in_sheet, at_near_end = agrees[outline.in_sheet].sum(), agrees[outline.at_near_end].sum()
    # A camera that looks along the blade sees only the near end, whose size then tells its depth.
    is_placed = in_sheet >= FEWEST_OF_A_PART or at_near_end >= LEAST_OF_NEAR_END * outline.silhouette.edgelets
    support = np.exp(-0.5 * misfit**2 / (EXACT**2 + spread**2)) @ np.where(edges.is_rim[seen], RIM_SUPPORT, 1)
    support -= OPEN_COST * np.sum(is_open & ~agrees)
    refusal = ""
    if (
        agrees.sum() < LEAST_AGREEING * seen.sum()
        or abs(pose.values[[EDGE, GROWTH]]).max() > MOST_GROWTH
        or support < LEAST_SUPPORT * agrees.sum()
    ):
        refusal = OTHER_SHAPE
    elif (
        agrees.sum() < max(FEWEST_SEEN, LEAST_SEEN * outline.silhouette.edgelets)
        or not is_placed
        or (is_tilted and min(in_sheet, at_near_end) < FEWEST_OF_A_PART)
        or deviation > LOOSEST_FIT
        or (start[MAGNIFICATION] > 1 and is_patchy)
    ):
        refusal = TOO_LITTLE
    return Fit(pose, outline, edges, agrees, float(support), refusal)


def fit_shots(silhouette: Silhouette, pose: np.ndarray, shots: Sequence[Shot]) -> Fit:
    """Return the fit to the mean of `shots`, starting from a `pose` that is right to a few cells."""
    for reach in (FURTHEST, FURTHEST, *[SETTLED_REACH] * 4):
        outline = Outline(silhouette, pose)
        fit = fit_profiles(outline, mean_profiles(outline.edgelets, shots), len(shots), reach)
        moved, pose = abs(outline.slopes @ (fit.pose.values - pose))[fit.agrees], fit.pose.values.copy()
        if pose[MAGNIFICATION] != 1 and (
            pose[MAGNIFICATION] < 1 or fit.agrees[~outline.in_sheet].sum() < FEWEST_OF_A_PART
        ):
            pose[MAGNIFICATION], pose[FOOT] = 1, 0
        elif moved.max(initial=0) < 1:
            break
    return fit
