"""Fitting the known outline of the blade to its edge in a strip.

A search over all poses sums, along the outline, the evidence for an edge of a given look. Parts that are unlit,
hidden or out of view add nothing to it. The best pose is then refined by robust least squares on the edge's
distance from each segment of the outline.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pivcore.blade.pose import AZIMUTH, BESIDE_AZIMUTH, EDGE, PLACEMENT, Pose
from pivcore.blade.strip import SEGMENT, Strip, normals

# The thresholds in this file are empirical. `benchmarks/blade.py accuracy` measures what they give together.
LEAST_EVIDENCE = 6.0  # standard deviations; the best pose in images of particles alone reaches about 4
LEAST_MARGIN = 0.15  # share of its evidence by which the best pose must beat every distant one
DISTANT = 22  # cells along the path; half of that across it
LOOSEST_FIT = 3.0  # cells: the largest standard deviation along the path that counts as a measurement
LEAST_SEEN = 0.15  # share of the outline
STRIDE = 2  # cells between the azimuths that are searched
EDGE_FLOOR = 0.12  # cells: no segment's edge is trusted further, however bright
PITCH_PRIOR = 3.0  # degrees
TRACKING_EVIDENCE = 0.7  # share of LEAST_EVIDENCE that a narrow search needs, since it tries far fewer poses
PLAIN_RIM = 2.5  # times LEAST_EVIDENCE: a rim this clear ends the search among the looks
RIM_PREFERENCE = 1.25  # a rim also answers to the later looks, which must therefore do this much better
MOST_MISFIT, MOST_GROWTH = 0.4, 0.7  # edge widths: the median distance of the edge from the fit, and from the outline
MAD_TO_SIGMA = 1.48  # a normal distribution's standard deviation over its median absolute deviation
NINETIETH_PERCENTILE = 1.28  # of a normal distribution, in standard deviations
TOO_LITTLE = "too little of it shows to tell where it is"


@dataclass(frozen=True)
class Look:
    """How the blade shows: as a lit "rim", or as a "dark" or "bright" section, with an edge `width` cells wide."""

    kind: str
    width: int

    def smooth(self, image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(image, self.width / 3, truncate=2.5)

    def contrast(self, inside: np.ndarray, on: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the contrast of an edge. A rim must beat both sides, so that a strut's border is none."""
        return on - np.maximum(inside, outside) if self.kind == "rim" else self.response(inside, on, outside)

    def response(self, inside: np.ndarray, on: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return a linear filter that peaks on the edge."""
        if self.kind == "rim":
            return on - (inside + outside) / 2
        return outside - inside if self.kind == "dark" else inside - outside


LOOKS = (Look("rim", 3), Look("rim", 6), Look("dark", 3), Look("bright", 3))


@dataclass(frozen=True)
class Miss:
    """Why the blade could not be measured, and the evidence for the best pose that was tried."""

    reason: str
    evidence: float = 0.0


def _by_segment(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, SEGMENT, *values.shape[1:]).mean(axis=1)


def _contrasts(strip: Strip, image: np.ndarray, look: Look, extra: int) -> np.ndarray:
    """Return each segment's contrast at shifts over the strip's reach and `extra` rows more."""
    points = strip.points(strip.centre)
    rows, cols = strip.slack[0] + extra, strip.slack[1]
    padded = np.pad(image, ((extra, extra), (0, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, (2 * rows + 1, 2 * cols + 1))[..., ::STRIDE]
    sides: list[np.ndarray] = []
    for side in (-1, 0, 1):
        at = np.rint(points + side * look.width * normals(points)).reshape(-1, SEGMENT).T
        total = sum(windows[each.imag.astype(int) + extra - rows, each.real.astype(int) - cols] for each in at)
        sides.append(np.asarray(total) / SEGMENT)
    return look.contrast(*sides)


def _clutter(contrasts: np.ndarray) -> tuple[float, float]:
    """Return the level and the spread of the contrast that particles and noise give; NaN if there is no image."""
    sample = contrasts[:, ::2, ::2]
    sample = sample[np.isfinite(sample)]
    if sample.size < 100 or np.ptp(sample) == 0:
        return np.nan, np.nan
    level, high = np.percentile(sample, (50, 90))
    return float(level), float(max((high - level) / NINETIETH_PERCENTILE, 0.2 * sample.std()))


def measure_clutter(strip: Strip, image: np.ndarray, look: Look) -> tuple[float, float]:
    """Return the `clutter` of `fit_blade`, from a strip that is wide enough to be mostly free of the blade."""
    return _clutter(_contrasts(strip, look.smooth(image), look, 0))


def _scores(
    strip: Strip, image: np.ndarray, look: Look, clutter: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the evidence on (pitch, row shift, column shift), those pitches, and the spread of the clutter."""
    # Over a short segment a change of pitch is a shift across the path, so one map per segment serves every pitch.
    swing = _by_segment(strip.points(strip.centre + strip.reach * (0, 0, 1)) - strip.points(strip.centre)).imag
    turns = round(abs(swing).max() / 2)
    pitches = np.arange(-turns, turns + 1) / max(turns, 1)
    extra = int(np.ceil(abs(swing).max())) if turns else 0
    contrasts = _contrasts(strip, image, look, extra)
    level, noise = clutter or _clutter(contrasts)
    # Growing as the logarithm, a long faint edge outweighs a short glaring one.
    evidence = np.arcsinh(np.maximum((contrasts - level) / (2 * noise), -1))
    evidence[np.isnan(evidence)] = 0
    height = 2 * strip.slack[0] + 1
    scores = np.zeros((pitches.size, height, contrasts.shape[2]), np.float32)
    for score, pitch in zip(scores, pitches):
        for segment, first in zip(evidence, extra + np.rint(pitch * swing).astype(int)):
            score += segment[first : first + height]
    return 2 * scores / np.sqrt(len(evidence)), pitches * strip.reach[2], noise


def _edges(image: np.ndarray, points: np.ndarray, look: Look) -> tuple[np.ndarray, np.ndarray]:
    """Return how far outside each segment the edge lies, in cells, and its contrast (0 where there is none)."""
    span = 2 * look.width  # in half cells
    at = points[:, None] + normals(points)[:, None] * np.arange(-2 * span - 1, 2 * span + 2) / 2
    profiles = _by_segment(ndimage.map_coordinates(image, [at.imag, at.real], order=1, cval=np.nan))
    sides = profiles[:, : -2 * span], profiles[:, span:-span], profiles[:, 2 * span :]
    response = np.nan_to_num(look.response(*sides))
    each, peak = np.arange(len(response)), response[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (response[each, peak + step] for step in (-1, 0, 1))
    found = (top > before) & (top >= after) & np.isfinite(profiles).all(axis=1)
    fraction = np.divide(after - before, 2 * (2 * top - before - after), out=np.zeros(len(top)), where=found)
    contrast = np.where(found, look.contrast(*(side[each, peak] for side in sides)), 0).clip(0)
    return (peak + fraction - span - 1) / 2, contrast


def _refine(strip: Strip, image: np.ndarray, look: Look, pose: np.ndarray, noise: float, alone: bool) -> Pose | str:
    """Return the pose that fits the edge best, or why none does. If `alone`, nothing else is known of it."""
    expected = np.append(strip.centre, 0.0)
    prior = np.diag(np.array([1e3, 0.1 * strip.rotor.chord, PITCH_PRIOR, look.width / 3]) ** -2)
    # Towards the tail the filter also meets the other side's edge.
    clear = _by_segment(strip.thickness) > min(2.2 * look.width, 0.2 * np.percentile(strip.thickness, 90) + 1)
    steps = np.array([strip.cell_angle, strip.cell, 0.1, 1.0])
    points = strip.points(pose)
    moves = np.column_stack([strip.points(pose + step) - points for step in np.diag(steps)]) / steps
    slopes = _by_segment((moves * normals(points).conj()[:, None]).real)
    for _ in range(4):
        distance, contrast = _edges(image, strip.points(pose), look)
        # A particle can pass for a piece of rim, but not for one nearly as bright as the rest.
        seen = clear & (contrast > max(0.2 * np.sort(contrast)[-3], noise * (2.5 if look.kind == "rim" else 1)))
        if seen.sum() < max(6, LEAST_SEEN * seen.size):
            return TOO_LITTLE
        design, distance = slopes[seen], distance[seen]
        spread = np.hypot(EDGE_FLOOR, 0.5 * look.width * noise / contrast[seen])
        change, scale = np.zeros(4), 1.0
        for tolerance in (8, 4, 2.5, 2.5, 2.5):  # Cauchy weights, tightened as the fit closes in
            misfit = (distance - design @ change) / spread
            weights = 1 / (1 + (misfit / (tolerance * scale)) ** 2) / (scale * spread) ** 2
            precision = (design.T * weights) @ design + prior
            change = np.linalg.solve(precision, design.T @ (weights * distance) + prior @ (expected - pose))
            scale = max(1.0, MAD_TO_SIGMA * float(np.median(abs(distance - design @ change) / spread)))
        pose = pose + change
        if abs(design @ change).max() < 0.5:
            break
    if (
        np.median(abs(distance - design @ change)) > MOST_MISFIT * look.width
        or abs(pose[EDGE]) > MOST_GROWTH * look.width
    ):
        return "the edge in the images has another shape"
    # Where the azimuth hangs on a single segment, it may be a particle's.
    covariance = np.linalg.inv(precision)
    leverage = weights * np.einsum("si,ij,sj->s", design, covariance, design)
    without_one = covariance[AZIMUTH, AZIMUTH] + np.max(weights * (design @ covariance[AZIMUTH]) ** 2 / (1 - leverage))
    if alone and np.sqrt(without_one) > LOOSEST_FIT * strip.cell_angle:
        return TOO_LITTLE
    return Pose(pose, precision)


def fit_blade(
    strip: Strip, image: np.ndarray, look: Look, *, clutter: tuple[float, float] | None = None
) -> Pose | Miss:
    """Return the pose of the blade in `image`, which `strip` has cut, or why it cannot be measured.

    With `clutter` the strip is a narrow one round a blade found before, and only its azimuth need be sharp.
    """
    if np.isnan(image).mean() > 0.98:
        return Miss("its path is out of view")
    smooth = look.smooth(image)
    scores, pitches, noise = _scores(strip, smooth, look, clutter)
    turn, row, col = np.unravel_index(scores.argmax(), scores.shape)
    evidence = float(scores[turn, row, col])
    if evidence < LEAST_EVIDENCE * (TRACKING_EVIDENCE if clutter else 1):
        return Miss("no edge of its shape stands out", evidence)
    rows, cols = DISTANT // 2, DISTANT // STRIDE
    scores[:, max(row - rows, 0) : row + rows + 1, max(col - cols, 0) : col + cols + 1] = 0
    if not clutter and scores.max() > (1 - LEAST_MARGIN) * evidence:
        return Miss(TOO_LITTLE, evidence)
    shift = ((STRIDE * col - strip.slack[1]) * strip.cell_angle, (row - strip.slack[0]) * strip.cell, pitches[turn])
    pose = _refine(strip, smooth, look, np.append(strip.centre + shift, 0.0), noise, not clutter)
    if isinstance(pose, str):
        return Miss(pose, evidence)
    beyond = abs(pose.values[PLACEMENT] - strip.centre) > strip.reach
    if beyond[AZIMUTH] if clutter else beyond.any():
        return Miss("it lies at the end of the range searched", evidence)
    return Pose(pose.values, pose.precision, evidence)


def find_blade(strip: Strip, image: np.ndarray) -> tuple[Pose | Miss, Look]:
    """Fit the blade under the look that explains `image` best, even if that look fails and another would not."""
    fits = []
    for rank, look in enumerate(LOOKS):
        fit = fit_blade(strip, image, look)
        if isinstance(fit, Pose) and look == LOOKS[0] and fit.evidence > PLAIN_RIM * LEAST_EVIDENCE:
            return fit, look
        fits.append((fit.evidence * (RIM_PREFERENCE if rank == 0 else 1), rank, fit))
    _, rank, fit = max(fits)
    return fit, LOOKS[rank]


def shared_rest(poses: Sequence[Pose]) -> np.ndarray:
    """Return the outward offset, pitch and edge distance that poses at different azimuths have in common."""
    weights = np.linalg.inv(np.linalg.inv([pose.precision for pose in poses])[:, BESIDE_AZIMUTH, BESIDE_AZIMUTH])
    return np.linalg.solve(
        weights.sum(axis=0), np.einsum("nij,nj", weights, [pose.values[BESIDE_AZIMUTH] for pose in poses])
    )
