"""Telling how late a pair was triggered, from whatever edges move with the rotor.

The edges of the blade's silhouette move at speeds that its pose gives. Any other edge, of a strut, a shadow or the
far half of the blade, lies at an unknown depth, so its speed is learnt from frames whose azimuths are known.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pivcore.blade.edges import FURTHEST, HALF, SUBSTEP, Edgelets, Edges, filters, find_edges
from pivcore.blade.evidence import DIRECTIONS, STRIDE, Area
from pivcore.blade.fit import Fit, Shot, mean_profiles
from pivcore.blade.pose import FOOT, PITCH, PLACEMENT
from pivcore.blade.scene import Cutout, RotorInImage
from pivcore.blade.silhouette import POINTS, SPACING, Curves

STOPS, SHIFT = 12, 0.5  # the azimuths that one set of profiles serves, and the cells between them
GUIDES = 24  # the most telling cues, which are searched over the whole range of azimuths
# The constants below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
MOST_CLARITY = 5.0  # in one frame: no cue counts for more, so that none can decide alone
MOST_HEIGHT = 1.5  # times its usual response that a cue may give
OUTLIER = 3.0  # standard deviations at which a cue's weight has halved
TILTED_ERROR, OTHER_ERROR = 1.5, 0.3  # cells
OTHERS = 32  # edgelets beside the silhouette that are tried as cues
OTHERS_WITHIN, OTHERS_BEYOND = 1.2, 8.0  # chords from the blade's edges, and cells
MAGNIFICATIONS = np.arange(0.75, 2.01, 0.25)  # the depths at which they are tried
LEAST_OTHER_CLARITY = 6.0  # in the mean of the shots; the search for its speed lifts noise to about 4
GAIN_PRIOR = 0.3  # share by which the scale of some azimuths may be wrong
LEAST_SPEED = 0.25  # of the blade's own, for an edge that is to tell the azimuth


class Reading(NamedTuple):
    """One pair: the azimuths of its frames and its pitch, less the pose's, and the share of the usual evidence."""

    first: float
    second: float
    pitch: float
    share: float

    @property
    def late(self) -> float:
        return (self.first + self.second) / 2


class Scan(NamedTuple):
    """A frame, and the share of the usual evidence that it has at each of some azimuths."""

    cutout: Cutout
    lates: np.ndarray
    shares: np.ndarray


class Cues:
    """Edgelets whose look and speed are known, as filters that measure a frame's azimuth."""

    def __init__(
        self, imaged: RotorInImage, edgelets: Edgelets, edges: Edges, slopes: np.ndarray, misplacements: np.ndarray
    ) -> None:
        """`slopes` tell how far each edgelet moves with the azimuth, the outward offset and the pitch.

        `misplacements` are the cells by which an uncertain speed may misplace each.
        """
        self.edgelets, self._edges, self._slopes, self._imaged = edgelets, edges, slopes, imaged
        clarity = np.minimum(abs(edges.height) / edges.noise, MOST_CLARITY)
        self._spread = np.hypot(edges.deviation(clarity), misplacements)
        speed = edgelets.speed * imaged.cell_angle
        telling = (speed / self._spread) ** 2
        self.deviation = imaged.cell_angle / np.sqrt(telling.sum() + 1e-9)  # of one frame's azimuth
        guides = np.argsort(-telling)[:GUIDES]
        # An edge along the path is there at any azimuth, so it is no evidence for one.
        weights = (clarity**2 * np.minimum(abs(speed) / LEAST_SPEED, 1) ** 2)[guides]
        self.clarity = float(np.sqrt(2 * weights.sum()))  # of one pair, in standard deviations
        self._guides, self._weights = edgelets[guides], weights / (weights.sum() + 1e-9)
        self._shifts = SHIFT * (np.arange(STOPS) - (STOPS - 1) / 2)
        places = edges.offset[guides, None] + speed[guides, None] * self._shifts
        self._matched = (filters(edges.look[guides, None], places) / edges.height[guides, None, None]).astype("f4")
        ahead, behind = (filters(edges.look, edges.offset + side * SUBSTEP) for side in (1, -1))
        self._slope_filters = (ahead - behind) / (2 * SUBSTEP)

    @classmethod
    def of(cls, fit: Fit, shots: Sequence[Shot], others: Edgelets | None = None) -> "Cues":
        """Return the edges that agree with `fit`, and those across `others`, as the mean of `shots` shows them."""
        imaged = fit.outline.silhouette.imaged
        edgelets, slopes = fit.outline.edgelets[fit.agrees], fit.outline.slopes[fit.agrees, PLACEMENT]
        edges = Edges(*(each[fit.agrees] for each in fit.edges))
        # Where the camera is tilted, the near end's size alone tells its depth and so its speed.
        misplacements = TILTED_ERROR * fit.pose.values[FOOT].any() * ~fit.outline.in_sheet[fit.agrees]
        if others is not None:
            more = find_edges(mean_profiles(others, shots), len(shots), np.ones(others.speed.size, bool))
            kept = more.clarity > LEAST_OTHER_CLARITY
            edgelets, slopes = edgelets + others[kept], np.vstack([slopes, np.outer(others.speed[kept], [1, 0, 0])])
            edges = Edges(*(np.append(own, each[kept]) for own, each in zip(edges, more)))
            misplacements = np.append(misplacements, np.full(kept.sum(), OTHER_ERROR))
        cues = cls(imaged, edgelets, edges, slopes, misplacements)
        cues._learn(mean_profiles(edgelets, shots))
        return cues

    def _learn(self, usual: np.ndarray) -> None:
        """Scale the slope filters so that they give how many cells each edge lies outside its place in `usual`."""
        edges = self._edges
        before, on, after = (
            np.einsum("ea,ea->e", filters(edges.look, edges.offset + side / 2), usual) for side in (-1, 0, 1)
        )
        least = abs(edges.height) / HALF**2
        bend = np.sign(edges.height) * np.fmax(np.sign(edges.height) * 4 * (2 * on - before - after), least)
        self._slope_filters /= bend[:, None]
        self._usual = usual

    def scan(self, cutout: Cutout, around: float, reach: float) -> Scan:
        """Return the share of the usual evidence that a frame has at azimuths within `reach` of `around` degrees."""
        stride = STOPS * SHIFT * self._imaged.cell_angle
        count = int(np.ceil(reach / stride))
        stops = around + stride * np.arange(-count, count + 1)
        profiles = self._guides.profiles(cutout, stops)
        heights = np.nan_to_num(self._matched @ profiles.transpose(1, 2, 0), copy=False).clip(-1, MOST_HEIGHT)
        lates = stops[:, None] + self._shifts * self._imaged.cell_angle
        return Scan(cutout, lates.ravel(), np.einsum("e,eps->sp", self._weights, heights).ravel())

    def shift(self, profiles: np.ndarray) -> tuple[float, float]:
        """Return the further azimuth and pitch, in degrees, that `profiles` show; the first must be under a cell."""
        moved = np.einsum("ea,ea->e", self._slope_filters, profiles - self._usual)
        known = np.isfinite(moved)
        moved, slopes, spread = moved[known], self._slopes[known], self._spread[known]
        speed, late = slopes[:, 0], 0.0
        for _ in range(3):
            weights = 1 / (spread**2 + ((moved - speed * late) / OUTLIER) ** 2)
            late = float(weights @ (speed * moved) / (weights @ speed**2 + 1e-9))
        weights = weights * (slopes[:, PITCH] != 0)
        prior = np.diag(np.array([1, 0.1 * self._imaged.rotor.chord, 3]) ** -2.0)
        return late, float(np.linalg.solve((slopes.T * weights) @ slopes + prior, slopes.T @ (weights * moved))[PITCH])

    def gain(self, shots: Sequence[Shot]) -> float:
        """Return the degrees that these edges travel for each degree by which `shots` are said to be late."""
        lates = np.array([shot.late for shot in shots])
        further = np.array([self.shift(self.edgelets.profiles(*shot))[0] for shot in shots])
        lates -= lates.mean()
        return float(1 + lates @ further / (lates @ lates + (self.deviation / GAIN_PRIOR) ** 2))

    def read(self, scans: Sequence[Scan], sweep: float) -> Reading:
        """Measure a pair whose two frames are about `sweep` degrees apart."""
        first, second = scans
        # The two frames may be a cell nearer together or further apart than the rest.
        eased = [ndimage.maximum_filter1d(scan.shares, 3) + scan.shares for scan in scans]
        early = first.lates[np.argmax(eased[0] + np.interp(first.lates + sweep, second.lates, eased[1], 0, 0))]
        found = []
        for expected, scan in zip((early, early + sweep), scans):
            near = np.flatnonzero(abs(scan.lates - expected) <= 2 * self._imaged.cell_angle)
            if not near.size:
                return Reading(np.nan, np.nan, np.nan, 0.0)
            best = near[scan.shares[near].argmax()]
            further, pitch = self.shift(self.edgelets.profiles(scan.cutout, scan.lates[best]))
            found.append((scan.lates[best] + further, pitch, scan.shares[best]))
        azimuths, pitches, shares = np.transpose(found)
        return Reading(float(azimuths[0]), float(azimuths[1]), float(pitches.mean()), float(shares.mean()))

    def search(self, cutouts: Sequence[Cutout], sweep: float, reach: float) -> Reading:
        """Measure a pair that lies within `reach` degrees of the pose."""
        return self.read([self.scan(*each, reach) for each in zip(cutouts, (-sweep / 2, sweep / 2))], sweep)


def common_sweep(pairs: Sequence[Sequence[Scan]]) -> float:
    """Return the degrees between the two frames that explain best the scans of `pairs`, all at the same azimuths."""
    lates = pairs[0][0].lates
    total = np.zeros(lates.size + 1)
    for first, second in pairs:
        shifted = sliding_window_view(np.pad(second.shares, lates.size // 2), lates.size)
        total += (first.shares + shifted).max(axis=1)
    return float((total.argmax() - lates.size // 2) * (lates[1] - lates[0]))


def other_edgelets(area: Area, maps: np.ndarray, fit: Fit, shots: Sequence[Shot]) -> Edgelets:
    """Return the clearest edges in `maps` beside the silhouette that move, each with the speed that `shots` show."""
    imaged, foot = area.imaged, complex(area.silhouette.placement(fit.pose.values)[2])
    on_blade = np.zeros(area.nodes.shape, bool)
    nodes = np.rint((fit.outline.curves.points.ravel() - area.nodes[0, 0]) / STRIDE)
    on_blade[
        tuple(part.astype(int).clip(0, size - 1) for part, size in zip((nodes.imag, nodes.real), on_blade.shape))
    ] = 1
    distance = STRIDE * ndimage.distance_transform_edt(~on_blade)
    evidence = maps.max(axis=0) * ((distance > OTHERS_BEYOND) & (distance < OTHERS_WITHIN * imaged.chord))
    length = round(POINTS * SPACING / STRIDE)
    rows, cols = np.nonzero((evidence == ndimage.maximum_filter(evidence, length + 2)) & (evidence > 0))
    best = np.argsort(-evidence[rows, cols])[:OTHERS]
    rows, cols = rows[best], cols[best]
    normals = np.exp(2j * np.pi * maps[:, rows, cols].argmax(axis=0) / DIRECTIONS)[:, None] * np.ones(POINTS)
    points = area.nodes[rows, cols, None] + 1j * normals * SPACING * (np.arange(POINTS) - (POINTS - 1) / 2)

    def at_depth(magnification: float | np.ndarray) -> Edgelets:
        return Edgelets.of(Curves(points, normals, magnification * np.ones(points.shape)), imaged, foot)

    # The right speed is the one that makes the mean of the shots sharpest: first by depth, then more finely.
    rims = np.ones(rows.size, bool)
    tried = [find_edges(mean_profiles(at_depth(each), shots), len(shots), rims).clarity for each in MAGNIFICATIONS]
    edgelets = at_depth(MAGNIFICATIONS[np.argmax(tried, axis=0), None])
    profiles = np.array([edgelets.profiles(*shot) for shot in shots])
    edges, lates = find_edges(profiles.mean(axis=0), len(shots), rims), np.array([shot.late for shot in shots])
    places = np.arange(-FURTHEST - 2, FURTHEST + 2.1, SUBSTEP)
    responses = np.einsum("sea,epa->esp", np.nan_to_num(profiles), filters(edges.look[:, None], places))
    changes = np.linspace(-0.4, 0.4, 81) / imaged.cell_angle
    at = np.rint((edges.offset[:, None, None] + lates[:, None] * changes - places[0]) / SUBSTEP).astype(int)
    heights = (
        np.take_along_axis(responses, at.clip(0, places.size - 1), 2).mean(axis=1) * np.sign(edges.height)[:, None]
    )
    best = ndimage.gaussian_filter1d(heights, 2, mode="nearest").argmax(axis=1)
    edgelets = edgelets.faster(changes[best])
    moves = abs(edgelets.speed) * imaged.cell_angle > LEAST_SPEED
    return edgelets[moves & (edges.clarity > 0) & (best > 0) & (best < changes.size - 1)]
