"""Choosing the band of least variance. Exact data give the same loads with any psi, phi and chi."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from pivcore.loads.band import Band
from pivcore.loads.errors import Errors, irrotational
from pivcore.loads.planes import ONE_SIDE, NoRoomError
from pivcore.loads.splines import Operator, Splines, combine, differentiate, minimise
from pivcore.loads.surroundings import Surroundings

PSI, PHI = 0, 1
CURL: Operator = {(PSI, 0, 1): 1, (PSI, 1, 0): -1j}  # W
POTENTIAL: Operator = {(PHI, 1, 0): -1, (PHI, 0, 1): -1j}  # -grad phi
IMPULSE = CURL | POTENTIAL
STRAIN: Operator = {(PSI, 1, 1): 1, (PSI, 0, 2): 0.5j, (PSI, 2, 0): -0.5j}  # of W, as xx + i xy
LAPLACIAN = combine((1, differentiate(CURL, 2, 0)), (1, differentiate(CURL, 0, 2)))  # of W
CHI: Operator = {(0, 0, 0): 1}  # which is fitted on its own
OUTFLOW: Operator = {(0, 1, 0): -1, (0, 0, 1): -1j}  # -grad chi
SWIRL = combine((1j, OUTFLOW))  # the same for the function that multiplies the vorticity

MOST_KNOTS = 60  # along a side; bounds the cost
SPARE_KNOTS = 3  # free knots between body and edge, below which finer knots are tried
# Allowances for errors that the data do not show. They are empirical, with no published source. They
# only shape the band, and the budget does not contain them.
MISPLACEMENT = 0.03  # cells: the error that is allowed for in where a vector belongs
REPEATABILITY = 0.003  # of the typical speed: recordings differ this much, smoothly, over half a chord
UNSTEADINESS = 1.0  # of speed over chord: how fast errors may change unseen
MISPLACED_CELLS = 16  # vectors that share one misplacement
LEAST_SPEED = 0.3  # of the typical speed: keeps the band from crowding into still fluid
GAP_SPEED = 8  # the same in the gaps of a steady field, whose errors are too large to cancel as small ones do
SOURCE_LENGTH = 0.04  # chords: below it a divergence is taken for noise, and above it for flow through the plane
EDDY_WIDTHS = (0.2, 0.7)  # chords: over which eddies add up next to the body, and at most
FINE_VECTORS = 32  # per chord; the windows of fewer blur the shear layers next to the body
WALL_DISTRUST = 10  # times the error density, within the clearance, where only the moment takes vectors from


@dataclass(frozen=True)
class KnotDomain:
    """Which knots belong to the body (`inner`) and which to what must not be used (`outer`)."""

    splines: Splines
    inner: np.ndarray
    outer: np.ndarray
    clearance: float


def find_knot_domain(around: Surroundings, clearance: float, reach: float, knots_per_chord: int) -> KnotDomain:
    """Fit knots between the body and the edge of the data: finer ones, then nearer ones, if that is tight."""
    grid = around.planes.grid
    off_body, off_others = grid.distance(around.body), grid.distance(around.others)
    # A blank of any size round the body belongs to it, unless it opens to the outside.
    blanks, _ = ndimage.label(~around.covered | around.body)
    own = np.isin(blanks, np.setdiff1d(blanks[around.body], np.r_[blanks[0], blanks[-1], blanks[:, 0], blanks[:, -1]]))
    (window,) = ndimage.find_objects(((off_body <= reach) | own).view(np.uint8))
    longest = max(np.ptp(grid.y[window[0]]), np.ptp(grid.x[window[1]]))
    widest = max(around.chord / knots_per_chord, longest / MOST_KNOTS)
    spacings = grid.step * np.arange(max(np.ceil(widest / grid.step - 0.25), 1), 0, -1)
    attempts = [(spacing, clearance, SPARE_KNOTS) for spacing in spacings]
    attempts += [(grid.step, clearance * share, 0) for share in (1, 0.5, 0)]
    for spacing, gap, spare in attempts:
        splines = Splines(grid, spacing, window)
        inner = splines.touching(own | (off_body <= gap))
        outer = splines.touching((~around.covered & ~own) | (off_body > reach) | (off_others <= gap), beyond=True)
        if not (ndimage.maximum_filter(inner, 2 * spare + 1) & outer).any():
            return KnotDomain(splines, inner, outer, gap)
    place = splines.points[inner & outer].mean()
    raise NoRoomError(
        f"every contour round the body leaves the data or meets another body, near x={place.real:.4g}, "
        f"y={place.imag:.4g} m. {ONE_SIDE}Check the outline's position, or measure 6 vectors or more all round it."
    )


def error_density(around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the error density (time, y, x) to design for: what is known, and allowances for what is not."""
    grid = around.planes.grid
    misplaced = (MISPLACEMENT * grid.step) ** 2 * errors.shear * MISPLACED_CELLS * grid.cell
    return errors.noise + errors.gaps + misplaced + (REPEATABILITY * around.typical_speed() * around.chord / 2) ** 2


def resolves_wall(around: Surroundings) -> bool:
    """Tell whether the band may draw near the body to escape eddies, without meeting a bias that no pairs remove."""
    return around.chord >= FINE_VECTORS * around.planes.spacing


def _transport(around: Surroundings, weights: Operator) -> Operator:
    """Return the rate at which `weights` change at points fixed in the laboratory, as the frame carries them."""
    if not around.drift.any():
        return {}
    return combine(
        (1j * around.turn_rate, weights),
        (-around.drift.real, differentiate(weights, 1, 0)),
        (-around.drift.imag, differentiate(weights, 0, 1)),
    )


class Shaper:
    """The variance of a load as a quadratic form in the coefficients of the splines, and the bands that minimise it.

    psi and phi are chosen as if chi were W . u. chi is then fitted to them, since near the body it must be constant.
    """

    def __init__(self, around: Surroundings, errors: Errors, domain: KnotDomain, viscosity: float) -> None:
        self.around, self.splines, self.viscosity = around, domain.splines, viscosity
        self.velocity = velocity = around.averaged(around.planes.velocity)
        self.steady = len(around.stencil.times) == 1
        stencil, speed, chord = errors.stencil, around.typical_speed(), around.chord
        off_body = around.planes.grid.distance(around.body)
        widths = np.minimum(off_body + EDDY_WIDTHS[0] * chord, EDDY_WIDTHS[1] * chord)
        eddies = errors.eddies * (self.steady or resolves_wall(around))
        density = error_density(around, errors) + eddies * widths**2
        density *= np.where(off_body <= domain.clearance, WALL_DISTRUST, 1)
        rate = stencil.rate**2 + (UNSTEADINESS * speed / chord * stencil.mean) ** 2
        changing = np.tensordot(rate, density, 1)
        swirling = 2 * np.pi * np.tensordot(stencil.rate**2, eddies, 1)  # the density of the vortices of `Eddies`
        self.lasting = np.tensordot(stencil.mean**2, density, 1)

        carried: Operator = {(PSI, 0, 1): velocity.real, (PSI, 1, 0): -velocity.imag}  # W . u
        flux = combine(
            (2 * velocity.conj(), STRAIN),
            (-1, differentiate(carried, 1, 0)),
            (-1j, differentiate(carried, 0, 1)),
            (1, _transport(around, IMPULSE)),
        )
        squares = [(self.lasting, flux), (self.lasting * (2 * LEAST_SPEED * speed) ** 2, STRAIN)]
        if self.steady:  # psi and phi then hardly depend on each other, and are far quicker to find one by one
            squares += [(changing, CURL), (changing, POTENTIAL)]
            squares += [(errors.gaps[0] * (2 * GAP_SPEED * speed) ** 2, STRAIN)]
        else:  # large eddies act on the time term through their vorticity, which psi multiplies, and likewise phi
            squares += [(changing, IMPULSE), (swirling, {(PSI, 0, 0): 1}), (swirling, {(PHI, 0, 0): 1})]
        self.variance = self.splines.energy(squares, 2)
        self.sources = np.median(self.lasting[around.covered]) / (SOURCE_LENGTH * chord) ** 2 * ~around.body
        self.slope_variance = self.splines.energy([(self.lasting, OUTFLOW)], 1)
        self.outflow_variance = self.slope_variance + self.splines.energy([(self.sources, CHI)], 1)
        self.irrotational = np.zeros_like(domain.inner)
        if self.steady:
            self.irrotational = ~self.splines.touching(~irrotational(around, errors), beyond=True)

    def force_band(self, inner: np.ndarray, outer: np.ndarray, axes: np.ndarray) -> Band:
        """Return the best band between two sets of knots, for the force along each of `axes`."""
        arm = (self.splines.points - self.splines.points[inner].mean())[..., None] / axes
        start = np.zeros((*inner.shape, 2, len(axes) + 2))
        start[..., PSI, :-2], start[..., PHI, :-2] = arm.imag, arm.real
        # A constant near the body adds nothing to the force (circulation and mass are conserved) but may cancel noise.
        start[..., PSI, -2] = start[..., PHI, -1] = self.around.chord
        free = np.stack([~(inner | outer)] * 2, axis=-1)
        return self._band(self._best(start * inner[..., None, None], free, len(axes)), inner, outer)

    def moment_band(self, inner: np.ndarray, outer: np.ndarray, pivot: complex) -> Band:
        """Return the best band for the anticlockwise moment about `pivot`."""
        start = np.zeros((*inner.shape, 2, 2))
        start[..., PSI, 0], start[..., PSI, 1] = -(abs(self.splines.points - pivot) ** 2) / 2, self.around.chord**2
        free = np.stack([~(inner | outer), ~outer & (not self.steady)], axis=-1)
        return self._band(self._best(start * inner[..., None, None], free, 1), inner, outer)

    def _best(self, start: np.ndarray, free: np.ndarray, count: int) -> np.ndarray:
        """Return psi and phi as (function, load, knot row, knot column). Columns beyond `count` may be added freely."""
        shapes = start.reshape(-1, start.shape[-1])
        for chosen in np.eye(2, dtype=bool) if self.steady else [True]:
            shapes = minimise(self.variance, shapes, (free & chosen).ravel())
        best = _with_best_constants(self.variance, shapes, count, 0.0)
        return self.around.planes.grid.cell * best.reshape(*start.shape[:-1], count).transpose(2, 3, 0, 1)

    def _band(self, functions: np.ndarray, inner: np.ndarray, outer: np.ndarray) -> Band:
        splines, count = self.splines, functions.shape[1]
        motion, strain = splines.apply(CURL, functions), splines.apply(STRAIN, functions)
        potential = splines.apply(POTENTIAL, functions)
        transport, potential_transport = (
            splines.apply(_transport(self.around, weights), functions) + np.zeros_like(motion)
            for weights in (IMPULSE, POTENTIAL)
        )
        carried = (motion * self.velocity.conj()).real
        flux = 2 * strain * self.velocity.conj() + transport
        load = splines.gather(OUTFLOW, self.lasting * flux, 1) - splines.gather(CHI, self.sources * carried, 1)
        start = np.column_stack([np.zeros(load.shape), inner.ravel()])
        shapes = minimise(self.outflow_variance, start, ~(inner | outer).ravel(), np.pad(load, ((0, 0), (0, 1))))
        chi = _with_best_constants(self.outflow_variance, shapes, count, load).T.reshape(1, count, *inner.shape)
        outflow, swirl = splines.apply(OUTFLOW, chi), np.zeros_like(motion)
        if (free := self.irrotational & ~(inner | outer)).any():
            load = splines.gather(SWIRL, self.lasting * (flux + outflow), 1)
            shapes = minimise(self.slope_variance, np.zeros(load.shape), free.ravel(), load)
            swirl = splines.apply(SWIRL, shapes.T.reshape(chi.shape))
        return Band(
            impulse=motion + potential,
            strain=strain,
            viscous=self.viscosity * splines.apply(LAPLACIAN, functions),
            transport=transport,
            outflow=outflow,
            swirl=swirl,
            motion=motion,
            source=splines.apply(CHI, chi) - carried,
            potential=potential,
            potential_transport=potential_transport,
        )


def _with_best_constants(
    energy: sparse.csr_array, shapes: np.ndarray, count: int, load: np.ndarray | float
) -> np.ndarray:
    """Add to the first `count` columns as much of the others as gives the least energy."""
    wanted, constants = shapes[:, :count], shapes[:, count:]
    amounts = np.linalg.solve(constants.T @ (energy @ constants), constants.T @ (energy @ wanted + load))
    return wanted - constants @ amounts
