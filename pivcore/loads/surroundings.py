"""The data round a body, made ready for integration: gaps bridged, and seen from the chosen frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from pivcore.loads.eddies import Eddies
from pivcore.loads.gaps import bridge, enclosed, nearest
from pivcore.loads.planes import NoRoomError, Planes, WorkingGrid, area_and_centre, chord_of, turn_angles
from pivcore.loads.stencil import Stencil

# Empirical values, with no derivation or published source:
WIDEST_BRIDGE = 1.5  # chords; a wider gap counts as the edge of the data
ALWAYS_BRIDGED = 6  # cells, however small the body
STREAM_VORTICITY = 0.25  # speeds per chord; wakes and boundary layers have more
STRAY_SHARE = 0.3  # a vector is a stray if no more than this share of the 5 x 5 round it is measured
SCALARS = ("energy", "noise", "scatter", "shear_bound", "cross_flow")  # the planes that do not turn with the frame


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

    @cached_property
    def eddies(self) -> Eddies:
        return Eddies(self.planes.grid, self.chord)

    @cached_property
    def cross_acceleration(self) -> np.ndarray:
        """w du/dz on (y, x) where the flow has no vorticity, and 0 elsewhere."""
        planes, grid = self.planes, self.planes.grid
        if not planes.cross_flow.any():
            return np.zeros(grid.shape)
        clear = ndimage.binary_erosion(planes.measured.all(axis=0))
        spin = ndimage.gaussian_filter(grid.vorticity(self.averaged(planes.velocity)) * clear, 1.5)
        # The margin closes the line of no vorticity along the middle of a wake.
        wake = ndimage.binary_dilation(abs(spin) > STREAM_VORTICITY * self.relative_speed() / self.length, iterations=2)
        along_x, along_y = grid.gradient(self.averaged(planes.cross_flow**2) / 2)
        return (along_x + 1j * along_y) * (clear & ~wake)

    @property
    def length(self) -> float:
        """The chord, or without a body the size of the field."""
        return self.chord or float(np.ptp(self.planes.grid.x))

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """Average over the first axis, time, to match the time difference."""
        return np.tensordot(self.stencil.mean, values, 1)

    def from_laboratory(self, grid: WorkingGrid, vectors: np.ndarray) -> np.ndarray:
        """Bring vectors on (..., time, y, x) of a `grid` in the laboratory to this frame, from the nearest nodes."""
        rows, columns = np.rint(grid.indices(self.sources)).astype(int)
        times = np.arange(len(self.turns))[:, None, None]
        taken = vectors[..., times, rows.clip(0, grid.y.size - 1), columns.clip(0, grid.x.size - 1)]
        return taken / self.turns[:, None, None]

    def relative_velocity(self) -> np.ndarray:
        """Return the velocity (y, x) of the flow past the body at the central time."""
        centres = np.array([area_and_centre(outline)[1] if self.chord else 0 for outline in self.planes.outlines])
        return self.planes.velocity[self.stencil.centre] - self.stencil.rate @ centres - self.drift

    def relative_speed(self) -> float:
        """Return the rms speed of the flow past the body."""
        return float(np.sqrt(np.mean(abs(self.relative_velocity()[self.planes.measured[self.stencil.centre]]) ** 2)))

    def typical_speed(self) -> float:
        """Return the rms speed in the laboratory, or 1 m/s if nothing moves."""
        return float(np.sqrt(np.mean(abs(self.planes.velocity[self.planes.measured]) ** 2))) or 1.0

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
        return np.stack([values[..., time, rows, cols] for time, (rows, cols) in enumerate(closest)], axis=-3)

    filled: dict[str, Any] = {name: spread(getattr(planes, name)) for name in (*SCALARS, "stress", "parts")}
    planes = replace(
        planes,
        measured=measured,
        velocity=np.array([bridge(grid, *plane) for plane in zip(planes.velocity, measured, fluid)]),
        **filled,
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
    angles = turn_angles(planes.outlines, stencil.centre)
    turns, offsets = np.exp(1j * angles), grid.points - centres[stencil.centre]
    sources = centres[:, None, None] + turns[:, None, None] * offsets
    around = replace(around, sources=sources, turns=turns)

    def follow(values: np.ndarray, rank: int = 0, order: int = 1) -> np.ndarray:
        """Carry scalars, vectors or tensors: `rank` 0, 1 or 2."""
        if not values.any():
            return values
        moved = values.copy()
        for time in np.flatnonzero((centres != centres[stencil.centre]) | (angles != 0)):
            moved[time] = grid.sample(values[time], sources[time], order)
        return moved / turns[:, None, None] ** rank if rank else moved

    outline, turn_rate = planes.outlines[stencil.centre], stencil.rate @ angles
    return replace(
        around,
        planes=Planes(
            grid=grid,
            spacing=planes.spacing,
            outlines=[outline] * len(sources),
            measured=np.array([grid.holds(*pair) for pair in zip(planes.measured, sources)]),
            velocity=follow(planes.velocity, 1, order=3),
            stress=follow(planes.stress, 2),
            parts=around.from_laboratory(grid, planes.parts),
            **{name: follow(getattr(planes, name)) for name in SCALARS},
        ),
        covered=np.all(grid.holds(around.covered, sources), axis=0),
        body=grid.inside(outline),
        others=np.any(grid.holds(around.others, sources), axis=0),
        drift=stencil.rate @ centres / around.heading + 1j * turn_rate * offsets,
        turn_rate=turn_rate,
    )
