"""Noca's flux equation on a family of contours.

Noca, Shiels and Jeon (1999), as given by Castelein (2015), section 2.4.2, with the Reynolds stresses added to the
viscous ones.
"""

from collections.abc import Sequence

import numpy as np
from skimage.measure import find_contours, points_in_poly

from pivcore.fields.scatter import MAD_TO_SIGMA
from pivcore.loads.planes import NoRoomError, as_pairs, resample
from pivcore.loads.shaping import KnotDomain
from pivcore.loads.splines import Operator, minimise
from pivcore.loads.surroundings import Surroundings

VERTICES = 720
# These are empirical. They place and sift the contours, which exact data would not tell apart.
OUTLIER_DEVIATIONS = 3
LEAST_DEVIATION = 0.01  # of the force, so that contours which all agree lose none of their number
MOST_AVOIDANCE = 10  # how much more a noisy patch may repel the contours than a usual one
BENDING_LENGTH = 4  # knots, over which the contours are kept smooth
INNERMOST_LEVEL, OUTERMOST_LEVELS = 0.9, (0.15, 0.3, 0.5, 0.7, 0.85)  # the first outer one that fits is used


def level_function(domain: KnotDomain, error_density: np.ndarray) -> np.ndarray:
    """Return the coefficients of a function that falls from 1 at the body to 0 outside, where errors are least."""
    weight = np.clip(error_density / np.median(error_density), 1, MOST_AVOIDANCE)
    bending = weight * (BENDING_LENGTH * abs(domain.splines.points[1, 1] - domain.splines.points[0, 0])) ** 2
    slopes: list[tuple[np.ndarray, Operator]] = [
        (weight, {(0, 1, 0): 1.0}),
        (weight, {(0, 0, 1): 1.0}),
        (bending, {(0, 2, 0): 1.0, (0, 0, 2): 1.0}),
    ]
    free = ~(domain.inner | domain.outer)
    return minimise(domain.splines.energy(slopes, 1), domain.inner.ravel(), free.ravel()).reshape(free.shape)


def _objection(around: Surroundings, loop: np.ndarray) -> str:
    grid, corners = around.planes.grid, as_pairs(loop[::4])
    if not (held := grid.holds(around.covered, loop)).all():
        return f"leaves the data at x={loop[~held][0].real:.4g}, y={loop[~held][0].imag:.4g} m"
    if not points_in_poly(as_pairs(np.concatenate(list(around.planes.outlines))), corners).all():
        return "does not enclose the whole body"
    if points_in_poly(as_pairs(grid.points[around.others]), corners).any():
        return "encloses another body"
    return ""


def _anticlockwise(loop: np.ndarray) -> np.ndarray:
    loop = resample(loop, VERTICES)
    return loop if np.vdot(loop, np.roll(loop, -1)).imag > 0 else loop[::-1]


def given_contours(around: Surroundings, loops: Sequence[np.ndarray]) -> np.ndarray:
    """Check the caller's contours and return them as (contour, vertex)."""
    contours = np.array([_anticlockwise(loop) for loop in loops])
    for number, contour in enumerate(contours, 1):
        if objection := _objection(around, contour):
            raise NoRoomError(
                f"contour {number} of {len(contours)} {objection}. Change its size, or give no contours, so that "
                "they are fitted to the data."
            )
    return contours


def fitted_contours(around: Surroundings, level: np.ndarray, count: int) -> np.ndarray:
    """Return `count` level lines of `level` (y, x) round the body alone, inner to outer, as (contour, vertex)."""
    grid = around.planes.grid

    def line(height: float) -> np.ndarray | None:
        for rows, columns in sorted((path.T for path in find_contours(level, height)), key=np.size, reverse=True):
            loop = _anticlockwise(grid.x[0] + columns * grid.steps[1] + 1j * (grid.y[0] + rows * grid.steps[0]))
            if not _objection(around, loop):
                return loop
        return None

    for lowest in OUTERMOST_LEVELS:
        lines = [line(height) for height in np.linspace(INNERMOST_LEVEL, lowest, count)]
        if all(loop is not None for loop in lines):
            return np.array(lines)
    raise NoRoomError("every contour round the body leaves the data or meets another body. Measure a wider field.")


def flux_terms(around: Surroundings, contours: np.ndarray, viscosity: float) -> np.ndarray:
    """Return the convection, time, turbulence and viscous terms over the density, as vectors (contour, term)."""
    planes, grid = around.planes, around.planes.grid
    normal = -0.5j * (np.roll(contours, -1, axis=1) - np.roll(contours, 1, axis=1))
    arm = contours - planes.outlines[around.stencil.centre].mean()

    def on(values: np.ndarray) -> np.ndarray:
        return grid.sample(values, contours)

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return (first * second.conj()).real

    def pressure_of(gradient: np.ndarray) -> np.ndarray:
        """Return what stands in for -p n, given a part of the pressure gradient."""
        return dot(arm, gradient) * normal - dot(normal, arm) * gradient

    def stress_term(stress: np.ndarray) -> np.ndarray:
        """Return the flux of a tensor given as xx - yy + 2i xy. Its trace acts as a pressure, and drops out."""
        return on(stress) * normal.conj() / 2 + pressure_of(on(grid.stress_divergence(stress)))

    along_x, along_y = grid.gradient(around.averaged(planes.velocity))
    swirl = on(around.averaged(planes.velocity * grid.vorticity(planes.velocity)))
    acceleration = on(around.acceleration())
    # Fluid that enters the plane inside a contour is taken to come with the mean velocity on that contour.
    velocity, lengths = on(around.averaged(planes.velocity)), abs(normal)
    entering = (velocity * lengths).sum(axis=1, keepdims=True) / lengths.sum(axis=1, keepdims=True)
    terms = [
        -on(around.averaged(planes.velocity**2)) * normal.conj() / 2
        + 1j * arm * dot(normal, swirl)
        + entering * dot(normal, velocity),
        -pressure_of(acceleration) - dot(normal, acceleration) * arm,
        stress_term(-around.averaged(planes.stress)),
        stress_term(2 * viscosity * (along_x + 1j * along_y)),
    ]
    return np.sum(terms, axis=-1).T


def around_contours(around: Surroundings, contours: np.ndarray) -> np.ndarray:
    """Return the anticlockwise circulation round each contour plus i times the flow out of it, at the central time."""
    velocity = around.planes.grid.sample(around.planes.velocity[around.stencil.centre], contours)
    return (velocity.conj() * (np.roll(contours, -1, axis=1) - np.roll(contours, 1, axis=1))).sum(axis=1) / 2


def outlying(forces: np.ndarray) -> np.ndarray:
    """Tell which of the forces (contour, component) are more than 3 robust standard deviations from the rest."""
    middle = np.median(forces, axis=0)
    offset = abs(forces - middle)
    scale = np.maximum(MAD_TO_SIGMA * np.median(offset, axis=0), LEAST_DEVIATION * np.linalg.norm(middle))
    rejected = (offset > OUTLIER_DEVIATIONS * scale).any(axis=1)
    return rejected if 2 * rejected.sum() < len(forces) else np.zeros(len(forces), bool)
