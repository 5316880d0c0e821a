"""The data round a body, made ready for integration: gaps bridged, and seen from the chosen frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from pivcore.loads.gaps import bridge, enclosed, nearest
from pivcore.loads.planes import NoRoomError, Planes, area_and_centre, chord_of
from pivcore.loads.stencil import Stencil

# Empirical values, with no derivation or published source:
WIDEST_BRIDGE = 1.5  # chords; a wider gap counts as the edge of the data
ALWAYS_BRIDGED = 6  # cells, however small the body
STRAY_SHARE = 0.3  # a vector is a stray if no more than this share of the 5 x 5 round it is measured


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """`Planes` that are finite everywhere, with what is where.

    Attributes
    ----------
    covered
        (y, x): measured or bridged at every time.
    body, others
        (y, x): what the body, and any other bodies, touch at any time.
    same_gaps
        Whether all times have the same gaps.
    sources, turns
        Where each node is in the laboratory (time, y, x), and the direction of the frame's x axis (time).
    drift, turn_rate
        Velocity (y, x) and angular velocity of the frame; 0 in the inertial one.
    """

    planes: Planes
    stencil: Stencil
    chord: float
    covered: np.ndarray
    body: np.ndarray
    others: np.ndarray
    same_gaps: bool
    sources: np.ndarray
    turns: np.ndarray
    drift: np.ndarray
    turn_rate: float = 0.0

    @property
    def heading(self) -> complex:
        """The direction of the frame's x axis at the instant that the force stands for."""
        return complex(np.exp(1j * self.averaged(np.angle(self.turns))))

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Average over the first axis, time, to match the time difference."""
        return np.tensordot(self.stencil.mean, values, 1)

    def relative_speed(self) -> float:
        """Return the rms speed of the flow past the body."""
        centres = np.array([outline.mean() for outline in self.planes.outlines])
        relative = self.planes.velocity[self.stencil.centre] - self.stencil.rate @ centres - self.drift
        return float(np.sqrt(np.mean(abs(relative[self.planes.measured[self.stencil.centre]]) ** 2)))

    def acceleration(self) -> np.ndarray:
        """Return du/dt at points fixed in the laboratory."""
        velocity = self.averaged(self.planes.velocity)
        along_x, along_y = self.planes.grid.gradient(velocity)
        carried = self.drift.real * along_x + self.drift.imag * along_y - 1j * self.turn_rate * velocity
        return np.tensordot(self.stencil.rate, self.planes.velocity, 1) - carried


def inertial_surroundings(planes: Planes, stencil: Stencil, obstacles: Sequence[np.ndarray] = ()) -> Surroundings:
    grid, chord = planes.grid, chord_of(planes.outlines[stencil.centre])
    bodies = np.array([grid.inside(outline) for outline in planes.outlines])
    others = np.any([np.zeros(grid.shape, bool), *(grid.inside(outline) for outline in obstacles)], axis=0)
    body = bodies[0].copy() if (bodies == bodies[0]).all() else convex_hull_image(bodies.any(axis=0))
    measured = planes.measured & ~bodies & ~others
    # A few stray vectors in an unlit region are no ground to bridge from.
    measured &= ndimage.uniform_filter(measured.astype(float), (1, 5, 5)) > STRAY_SHARE
    # Over a short step, a gap's edge that jumps by one node would pass for a huge acceleration.
    if alike := bool((measured.all(axis=0) | ~ndimage.minimum_filter(measured.any(axis=0), 3)).all()):
        measured[:], bodies[:] = measured.all(axis=0), bodies.any(axis=0)
    if not measured.any(axis=(1, 2)).all():
        raise NoRoomError("there are no valid vectors round the body. Check the outline's position and the masks.")
    widest = max(WIDEST_BRIDGE * chord, ALWAYS_BRIDGED * grid.step)
    covered = np.array([enclosed(grid, known, widest) for known in measured | bodies])
    fluid = covered & ~bodies & ~others
    closest = [nearest(known) for known in measured]

    def spread(values: np.ndarray) -> np.ndarray:
        return np.array([plane[index] for plane, index in zip(values, closest)])

    planes = replace(
        planes,
        measured=measured,
        velocity=np.array([bridge(grid, *plane) for plane in zip(planes.velocity, measured, fluid)]),
        stress=spread(planes.stress),
        energy=spread(planes.energy),
        noise=spread(planes.noise),
    )
    return Surroundings(
        planes=planes,
        stencil=stencil,
        chord=chord,
        covered=np.all(covered, axis=0),
        body=body,
        others=others,
        same_gaps=alike,
        sources=np.broadcast_to(grid.points, measured.shape),
        turns=np.ones(len(measured), complex),
        drift=np.zeros(grid.shape),
    )


def moving_surroundings(around: Surroundings) -> Surroundings:
    """Carry every time to the body's central pose. Velocities stay those relative to the laboratory."""
    planes, stencil, grid = around.planes, around.stencil, around.planes.grid
    if len({outline.size for outline in planes.outlines}) > 1:
        raise ValueError("frame='moving' follows the outline's points. Give the same points at every time.")
    centres = np.array([area_and_centre(outline)[1] for outline in planes.outlines])
    arms = np.array(planes.outlines) - centres[:, None]
    angles = np.angle(arms @ arms[stencil.centre].conj())
    turns, offsets = np.exp(1j * angles), grid.points - centres[stencil.centre]
    sources = centres[:, None, None] + turns[:, None, None] * offsets
    around = replace(around, sources=sources, turns=turns)

    def follow(values: np.ndarray, rank: int = 0, order: int = 1) -> np.ndarray:
        """Carry scalars, vectors or tensors: `rank` 0, 1 or 2."""
        if not values.any():
            return values
        moved = np.array([grid.sample(plane, source, order) for plane, source in zip(values, sources)])
        return moved / turns[:, None, None] ** rank if rank else moved

    outline, turn_rate = planes.outlines[stencil.centre], stencil.rate @ angles
    return replace(
        around,
        planes=Planes(
            grid=grid,
            outlines=[outline] * len(sources),
            measured=np.array([grid.holds(*pair) for pair in zip(planes.measured, sources)]),
            velocity=follow(planes.velocity, 1, order=3),
            stress=follow(planes.stress, 2),
            energy=follow(planes.energy),
            noise=follow(planes.noise),
            parts=np.array([follow(part, 1) for part in planes.parts]).reshape(planes.parts.shape),
        ),
        covered=np.all(grid.holds(around.covered, sources), axis=0),
        body=grid.inside(outline),
        others=np.any(grid.holds(around.others, sources), axis=0),
        drift=stencil.rate @ centres / around.heading + 1j * turn_rate * offsets,
        turn_rate=turn_rate,
    )
