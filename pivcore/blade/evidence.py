"""Maps of how clearly an edge of each direction shows at each point near the blade's path.

No edge counts for more than a clear one does, so that a long faint outline outweighs a short glaring strut.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from pivcore.blade.pose import plain_pose
from pivcore.blade.scene import Cutout, percentile
from pivcore.blade.silhouette import Silhouette

STRIDE = 2  # cells between the nodes of the maps
DIRECTIONS = 24  # of an edge's normal
SMOOTHING = 1.2  # nodes
SEARCH_PITCH = 6.0  # degrees either side
MOST_MAGNIFICATION = 2.2  # of the near end: the camera is at least 1.8 half-spans from the sheet
LONGEST_SIDE = 3.0  # chords that the near half may reach across the image
NINETY_PER_CENT = 1.645  # standard deviations within which that share of a normal distribution lies
# The constants below are empirical. `benchmarks/blade.py accuracy` measures what they give together.
GRAIN_CAP = 70  # percentile: that a particle is there tells more than how bright it is
GLARE = 0.8  # a slope of which twice the smoothing leaves this share is no edge
RIM_WEIGHT = 1.2  # a rim is the blade's own, while a step may be anything's
SATURATION = 5.0  # standard deviations: the most that one point adds
MOST_CLUTTER = 1.1  # times the usual evidence that is put down to the particles around a point
INSIDE = 3  # nodes inside an edge at which particles are looked for
DISBELIEF, PARTICLE_TOLL = 0.6, 0.4  # the share of a step's evidence that they cancel, and what they cost beyond that
TOLL = 0.1  # what each point in view costs, so that a silhouette is not drawn out beyond its edges


def features(cutout: Cutout) -> np.ndarray:
    """Return the brightness and the grain of a cutout of brightness, in squares of STRIDE cells."""
    rows, cols = (size // STRIDE for size in cutout.values.shape)
    brightness = np.pad(cutout.values, 1, mode="edge")
    across, down = brightness[1:-1, 2:] - brightness[1:-1, :-2], brightness[2:, 1:-1] - brightness[:-2, 1:-1]
    grain = abs(across) + abs(down)
    grain = np.minimum(grain, percentile(np.nan_to_num(grain[::7, ::7]), GRAIN_CAP) or np.inf)
    sums = np.zeros((2, rows, cols), np.float32)
    for total, plane in zip(sums, (cutout.values, grain)):
        for row, col in np.ndindex(STRIDE, STRIDE):
            total += plane[row::STRIDE, col::STRIDE][:rows, :cols]
    return sums


class Area:
    """The part of the plane in which the blade may show, as a grid of nodes."""

    def __init__(self, silhouette: Silhouette, azimuth_reach: float, outward_reach: float) -> None:
        self.silhouette, self.imaged = silhouette, silhouette.imaged
        self.reach = np.array([azimuth_reach, outward_reach, SEARCH_PITCH])
        imaged = self.imaged
        azimuths = imaged.azimuth + np.linspace(-azimuth_reach, azimuth_reach, 9)
        path = np.concatenate([silhouette.ends(plain_pose(each, imaged.rotor.pitch))[0] for each in azimuths])
        rays = path - imaged.middle
        near = path + rays * np.minimum(MOST_MAGNIFICATION - 1, LONGEST_SIDE * imaged.chord / (abs(rays) + 1))
        points, border = np.append(path, near), outward_reach / imaged.cell + 0.5 * imaged.chord
        self.window = imaged.window(imaged.cells(points), border)
        x, y = (np.arange(part.min() - border, part.max() + border, STRIDE) for part in (points.real, points.imag))
        top, left, rows, cols = self.window
        nodes = x + 1j * y[:, None]
        places = (imaged.cells(nodes) - complex(left, top) - (STRIDE - 1) * (0.5 + 0.5j)) / STRIDE
        seen = (places.real > 0) & (places.real < cols // STRIDE) & (places.imag > 0) & (places.imag < rows // STRIDE)
        box = ndimage.find_objects(seen.astype(np.uint8))
        self.nodes, self._places = (each[box[0]] if box else each[:0] for each in (nodes, np.nan_to_num(places)))
        self.in_view = bool(box) and min(self.nodes.shape) > 8 and min(imaged.window(imaged.cells(path), 0)[2:]) > 0

    def maps(self, planes: Sequence[np.ndarray], lates: Sequence[float]) -> np.ndarray:
        """Return the evidence for an edge on (direction, row, col), from the `features` of frames that are so late."""
        imaged = self.imaged
        mount = 1j * imaged.rotor.radius / imaged.cell
        step = np.nan_to_num(np.diff(imaged.cells(mount - np.arange(2)))[0]) / imaged.cell_angle / STRIDE
        total = np.zeros_like(planes[0])
        for each, late in zip(planes, lates):
            rows, cols = (
                np.arange(size) + round(late * part) for size, part in zip(each.shape[1:], (step.imag, step.real))
            )
            total += each.take(rows, axis=1, mode="clip").take(cols, axis=2, mode="clip")
        at = [self._places.imag, self._places.real]
        return _edge_maps(*(ndimage.map_coordinates(each, at, order=1, cval=np.nan) for each in total))


def _edge_maps(brightness: np.ndarray, grain: np.ndarray) -> np.ndarray:
    def derivative(image: np.ndarray, down: int, across: int, width: float = SMOOTHING) -> np.ndarray:
        return ndimage.gaussian_filter(image, width, (down, across), truncate=3.5)

    steps = [[derivative(image, *order) for order in ((0, 1), (1, 0))] for image in (brightness, grain)]
    broad_x, broad_y = (np.nan_to_num(derivative(brightness, *order, 2 * SMOOTHING)) for order in ((0, 1), (1, 0)))
    xx, xy, yy = (derivative(brightness, *order) for order in ((0, 2), (1, 1), (2, 0)))
    known = ndimage.minimum_filter(np.isfinite(xy), 5, mode="constant")
    maps = np.zeros((DIRECTIONS, *grain.shape), np.float32)
    if not known[::4, ::4].any():
        return maps
    # No particle shows in front of the blade. That tells its edges from those of its far half, or of a half shadow.
    particles = ndimage.uniform_filter(np.where(known, grain, np.median(grain[known])), 3)
    none, usual = (percentile(particles[::2, ::2], rank) for rank in (1, 60))
    particles, behind = np.clip(1.3 * (particles - none) / (usual - none + 1e-9) - 0.3, 0, 1), np.empty_like(maps)
    for direction in range(DIRECTIONS // 2):
        angle = 2 * np.pi * direction / DIRECTIONS
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        along = np.array([round(2 * cos), round(-2 * sin)])
        responses = [cos * x + sin * y for x, y in steps] + [-(cos**2 * xx + 2 * cos * sin * xy + sin**2 * yy)]
        # Twice the smoothing halves the slope of a step, and hardly changes that of the glare round a lit edge.
        sharp = (abs(responses[0]) - abs(cos * broad_x + sin * broad_y) / GLARE).clip(0) / (1 - 0.5 / GLARE)
        responses[0] = responses[0].clip(-sharp, sharp)
        for response in responses:
            response += np.roll(response, along, (0, 1)) + np.roll(response, -along, (0, 1))
            sample = abs(response[::4, ::4][known[::4, ::4]])
            response /= percentile(sample, 90) / NINETY_PER_CENT + 0.05 * sample.std() + 1e-9
        step, ends, rim = responses
        for at, side in ((direction, 1), (direction + DIRECTIONS // 2, -1)):
            behind[at] = np.roll(particles, (round(side * INSIDE * sin), round(side * INSIDE * cos)), (0, 1))
            maps[at] = np.maximum(np.maximum(abs(step), side * ends) * (1 - DISBELIEF * behind[at]), RIM_WEIGHT * rim)
    maps[:, ~known] = 0
    # Scaled by the strongest edge nearby, a glaring one is no wider and no less exact in direction than a dim one.
    strongest = ndimage.maximum_filter(maps.max(axis=0), 7) + 1e-6
    maps *= SATURATION * np.tanh(strongest / SATURATION) / strongest
    # An edge that runs on under a strut or into a shadow meets nothing there, which is no evidence against it.
    clutter = maps.mean(axis=0)
    clutter = np.minimum(ndimage.uniform_filter(clutter, 7), MOST_CLUTTER * np.median(clutter[known]))
    maps -= known * (clutter + TOLL + PARTICLE_TOLL * behind)
    return maps
