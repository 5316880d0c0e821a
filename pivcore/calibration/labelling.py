"""Which dot is where on the plate: scoring the rival labellings of one picture's lattice.

Any lattice is a square or a hexagonal plate as some oblique view shows it, in many ways that all fit with the same
residual. Each labelling implies a stretch of the picture, and costs minus the logarithm of how likely the rest of the
evidence then is. A stretch is complex: its size is the logarithm of the ratio of its axes, and its angle is twice that
of the long axis. Steps in the picture are complex too, with y up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from pivcore.calibration.lattice import Lattice, as_pairs, in_steps, shortest_steps
from pivcore.calibration.smooth import fit_smooth

# layout: two neighbouring steps on the plate in pitches, and the turn in radians after which x is again along a row
LAYOUTS = {
    "dots": (1 + 0j, 1j, np.pi / 2),
    "staggered": (0.5 + 0.5j, -0.5 + 0.5j, np.pi / 2),
    "hexagonal": (1 + 0j, complex(np.exp(1j * np.pi / 3)), np.pi / 6),  # its rows may be level or upright
}
_STEEPEST = np.log(5.0)  # the stretch of a view from 78 degrees

# The costs are judgements of what is usual, not fits. benchmarks/calibration_views.py tries them on random views.
_USUAL_ANGLE = np.radians(35)  # the scatter of viewing angles
_LEAST_STRETCH = 0.02  # what lenses and the marks' scatter leave in a square view
_PER_DEGREE = 0.04  # by which the rows are off level
_HEXAGONAL = 2.5
_ROUND_SHARE = 0.9  # of plates whose marks look as round as they are; glints and drilled holes do not
_ROUND_SCATTER, _ROUND_SCATTER_GROWTH = 0.08, 0.06  # of a round mark's stretch, and its growth with the view's
_ANY_SHAPE_SCATTER = 0.8  # of the stretch of other marks
_BLUR = 2.0  # px: a mark of this radius shows only half of its stretch
_ASKEW_EDGE = 2.0  # for each edge of the plate that does not run along x or y
_ACROSS_PERSPECTIVE, _PERSPECTIVE_SCATTER = 2.0, 0.2  # at most, for a stretch that the perspective does not explain
_CLEAR_PERSPECTIVE = 0.05  # rms of the logarithm of the cells' areas, from which the perspective has a direction
_LONG_EDGE = 0.6  # of the plate's extent


@dataclass(frozen=True)
class Evidence:
    """What a picture shows of how its lattice lies on the plate."""

    a: complex  # the lattice's two steps in its middle, in px
    b: complex
    mark_stretch: complex | None = None
    mark_radius: float = np.inf  # px
    receding: complex = 0j  # the direction in which the cells shrink, if they clearly do
    edges: tuple[complex, ...] = ()  # the directions of the plate's edges, as i + 1j j


@dataclass(frozen=True)
class Labelling:
    """One way in which a lattice may lie on the plate, with x along the rows that are nearest to level."""

    layout: str
    a: complex  # the lattice's two steps on the plate, in pitches
    b: complex
    stretch: complex  # of the picture against the plate
    turn: float  # degrees between the plate's rows and the picture's
    ovality: float  # the stretch that the marks then have on the plate
    cost: float

    def places(self, index: np.ndarray) -> np.ndarray:
        """Return where on the plate the marks i + 1j j are, in pitches."""
        return index.real * self.a + index.imag * self.b

    def index(self, places: np.ndarray) -> np.ndarray:
        """Invert `places`."""
        return in_steps(places, self.a, self.b)

    @property
    def viewing_angle(self) -> float:
        """Degrees between the line of sight and the plate's normal."""
        return float(np.degrees(np.arccos(np.exp(-abs(self.stretch)))))


def middle_steps(lattice: Lattice) -> tuple[complex, complex]:
    """Return the steps in the middle of a lattice, with y up."""
    middle = lattice[np.argsort(abs(lattice.index - lattice.index.mean()))[:9]]
    return complex(middle.a.mean().conjugate()), complex(middle.b.mean().conjugate())


def gather_evidence(
    lattice: Lattice, shape: tuple[int, ...], mark_stretch: complex | None, mark_radius: float
) -> Evidence:
    """Read the perspective and the plate's edges off all the marks in a picture of this `shape`."""
    to_pixel = fit_smooth(lattice.index, lattice.points)
    smooth = Lattice.predicted(to_pixel, lattice.index)
    log_area, offsets = np.log(abs((smooth.a.conj() * smooth.b).imag)), (smooth.points - smooth.points.mean()).conj()
    growth = complex(*np.linalg.lstsq(as_pairs(offsets), log_area - log_area.mean())[0])
    clear = np.std((offsets * growth.conjugate()).real) > _CLEAR_PERSPECTIVE

    edges: list[complex] = []
    corners = lattice.index[scipy.spatial.ConvexHull(as_pairs(lattice.index)).vertices]  # counter-clockwise
    for start, end in zip(corners, np.roll(corners, -1)):
        along = (end - start) / np.gcd(round((end - start).real), round((end - start).imag))
        if abs(end - start) < max(3 * abs(along), _LONG_EDGE * np.ptp((lattice.index / along).real) * abs(along)):
            continue
        # An edge is the plate's, and not the picture's, if the next row but one would still be in the picture.
        beyond = to_pixel(np.linspace(start, end, 5)[1:-1] - 2j * along / abs(along) ** 2)
        shown = (beyond.real > 0) & (beyond.real < shape[1]) & (beyond.imag > 0) & (beyond.imag < shape[0])
        if shown.all() and along not in edges and -along not in edges:
            edges.append(complex(along))
    receding = -growth / abs(growth) if clear else 0j
    return Evidence(*middle_steps(smooth), mark_stretch, mark_radius, receding, tuple(edges))


def rank_labellings(evidence: Evidence, layouts: Sequence[str] = tuple(LAYOUTS)) -> list[Labelling]:
    """Return the ways in which the lattice may be a plate of one of the `layouts`, the likeliest first."""
    rivals = {}
    for layout in layouts:
        for a, b in _plate_steps(evidence.a, evidence.b, layout):
            rival = _scored(evidence, layout, a, b)
            rivals[layout, np.round(rival.stretch, 5)] = rival
    ranked = sorted(rivals.values(), key=lambda rival: rival.cost)
    return [rival for rival in ranked if abs(rival.stretch) < _STEEPEST] or ranked


def as_found(evidence: Evidence, layout: str) -> Labelling:
    """Return the labelling of a lattice whose steps are known to be the sides of a square, as those of lines are."""
    return _scored(evidence, layout, 1, complex(0, np.sign((evidence.b / evidence.a).imag)))


def _plate_steps(a: complex, b: complex, layout: str) -> Iterator[tuple[complex, complex]]:
    """Yield the lattice's steps on the plate, for each pair of its short steps that may be neighbouring ones there."""
    first, second, _ = LAYOUTS[layout]
    short = as_pairs(np.array(shortest_steps(a, b)))
    for whole in product(range(3), range(-3, 4), range(-3, 4), range(-3, 4)):
        if whole[0] * whole[3] - whole[1] * whole[2] == 1:
            on_plate = np.linalg.solve(np.reshape(whole, (2, 2)) @ short, np.array([first, second]))
            yield complex(on_plate[0]), complex(on_plate[1])


def _scored(evidence: Evidence, layout: str, a: complex, b: complex) -> Labelling:
    # The picture shows the place z at alpha z + beta conj(z).
    alpha, beta = np.linalg.solve([[a, np.conj(a)], [b, np.conj(b)]], [evidence.a, evidence.b])
    symmetry = LAYOUTS[layout][2] if layout in LAYOUTS else np.pi / 2
    to_level = np.exp(1j * symmetry * np.rint(np.angle(alpha) / symmetry))
    a, b, alpha, beta = a * to_level, b * to_level, alpha / to_level, beta * to_level
    stretch = 2 * np.arctanh(abs(beta / alpha)) * np.exp(1j * np.angle(alpha * beta))
    # A camera that is swung about one of the plate's axes still shows that one level or upright.
    turn = float(np.degrees(min(np.angle(alpha + beta), np.angle(alpha - beta), key=abs)))

    cost = _view_cost(abs(stretch)) + _PER_DEGREE * abs(turn) + _HEXAGONAL * (layout == "hexagonal")
    for edge in evidence.edges:
        cost += _ASKEW_EDGE * (abs(np.sin(2 * np.angle(edge.real * a + edge.imag * b))) > 0.01)
    if evidence.receding:  # a plate is foreshortened along the direction in which it recedes
        unexplained = _off_ray(stretch, -(evidence.receding**2))
        cost += min((unexplained / _PERSPECTIVE_SCATTER) ** 2 / 2, _ACROSS_PERSPECTIVE)
    ovality = 0.0
    if evidence.mark_stretch is not None:
        ovality, shape_cost = _roundness(evidence.mark_stretch, evidence.mark_radius, stretch)
        cost += shape_cost
    return Labelling(layout, complex(a), complex(b), complex(stretch), turn, ovality, float(cost))


def _view_cost(stretch: float) -> float:
    """The cost of a view from the angle t, whose stretch is s = -log(cos t).

    The angles are normally distributed and from any side, so the stretches have the density
    exp(-t^2 / 2 usual^2) / (tan t sinh s). A lattice that looks square as it is, is hardly so by chance.
    """
    stretch += _LEAST_STRETCH
    angle = np.arccos(np.exp(-stretch))
    return float((angle / _USUAL_ANGLE) ** 2 / 2 + np.log(np.tan(angle) * np.sinh(stretch)))


def _off_ray(point: complex, direction: complex, least: float = 0.0, most: float = np.inf) -> float:
    """The distance of a point from the multiples of `direction` between `least` and `most`."""
    multiple = np.clip((point * np.conj(direction)).real / (abs(direction) ** 2 + 1e-12), least, most)
    return float(abs(point - multiple * direction))


def _roundness(seen: complex, radius: float, view: complex) -> tuple[float, float]:
    """How far the marks are from round in this view, and the cost of that. Blur makes small marks look rounder."""
    least = radius**2 / (radius**2 + _BLUR**2) if np.isfinite(radius) else 1.0
    ovality, scatter = _off_ray(seen, view, least, 1.0), _ROUND_SCATTER + _ROUND_SCATTER_GROWTH * abs(view)
    area = scatter * (scatter + 0.4 * (1 - least) * abs(view))  # over which a round mark's stretch may lie, / 2 pi
    if_round = _ROUND_SHARE * np.exp(-((ovality / scatter) ** 2) / 2) / area
    if_not = (1 - _ROUND_SHARE) * np.exp(-(abs(seen / _ANY_SHAPE_SCATTER) ** 2) / 2) / _ANY_SHAPE_SCATTER**2
    return ovality, float(-np.log(if_round + if_not))
