"""The band form of the momentum balance, and the band of least variance.

Take two functions, psi and phi, that vanish outside the data. Near the body, let the curl of psi (called W) and the
gradient of phi both equal a unit vector e. The force along e, over the density, is then the area integral of

    -du/dt . (W - grad phi) + u_i u_j dW_i/dx_j + nu u . laplacian(W)

plus the body's area times its acceleration. The pressure drops out because W has no divergence, and the flow near
the body because du/dt has none. With psi = f s and phi = f r this is Noca's flux equation averaged over the level
lines of f; here both functions are free, and are chosen to give the force the least variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from pivcore.loads.errors import Errors
from pivcore.loads.planes import NoRoomError
from pivcore.loads.splines import Operator, Splines, minimise
from pivcore.loads.surroundings import Surroundings

PSI, PHI = 0, 1
KNOTS_PER_CHORD, MOST_KNOTS = 12, 60  # the second is along a side, and bounds the cost
SPARE_KNOTS = 3  # free knots between body and edge, below which finer knots are tried
# Allowances for errors that the data do not show. They are empirical, with no published source. They
# only shape the band: exact data give the same force with any of them, and the budget does not contain them.
MISPLACEMENT = 0.03  # cells: the error that is allowed for in where a vector belongs
REPEATABILITY = 0.003  # of the typical speed: recordings differ this much, smoothly, over half a chord
UNSTEADINESS = 1.0  # of speed over chord: how fast errors may change unseen
MISPLACED_CELLS = 16  # vectors that share one misplacement
LEAST_SPEED = 0.3  # of the typical speed: keeps the band from crowding into still fluid


@dataclass(frozen=True)
class KnotDomain:
    """Which knots belong to the body (`inner`) and which to what must not be used (`outer`)."""

    splines: Splines
    inner: np.ndarray
    outer: np.ndarray
    clearance: float


@dataclass(frozen=True)
class Band:
    """The weights of the integral, cell area included, on (component, y, x).

    Each is multiplied, as a vector, with: `impulse` the velocity, whose rate of change counts; `strain` its square;
    `viscous` and `transport` the velocity.
    """

    impulse: np.ndarray
    strain: np.ndarray
    viscous: np.ndarray
    transport: np.ndarray

    def __sub__(self, other: "Band") -> "Band":
        return Band(*(mine - theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    def sensitivity(self, around: Surroundings) -> np.ndarray:
        """Return the change of the force per unit change of each vector, on (time, component, y, x)."""
        flux = 2 * self.strain * around.planes.velocity.conj()[:, None] + self.viscous + self.transport
        return around.stencil.mean[:, None, None, None] * flux - np.multiply.outer(around.stencil.rate, self.impulse)


def integrate(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum the dot product of (component, y, x) and (..., y, x) over the grid, to (..., component)."""
    return np.tensordot(values, weights.conj(), ([-2, -1], [-2, -1])).real


def find_knot_domain(around: Surroundings, clearance: float, reach: float) -> KnotDomain:
    """Fit knots between the body and the edge of the data: finer ones, then nearer ones, if that is tight."""
    grid = around.planes.grid
    off_body, off_others = grid.distance(around.body), grid.distance(around.others)
    # A blank of any size round the body belongs to it, unless it opens to the outside.
    blanks, _ = ndimage.label(~around.covered | around.body)
    own = np.isin(blanks, np.setdiff1d(blanks[around.body], np.r_[blanks[0], blanks[-1], blanks[:, 0], blanks[:, -1]]))
    widest = max(around.chord / KNOTS_PER_CHORD, np.ptp(grid.x) / MOST_KNOTS, np.ptp(grid.y) / MOST_KNOTS)
    spacings = grid.step * np.arange(max(np.ceil(widest / grid.step - 0.25), 1), 0, -1)
    attempts = [(spacing, clearance, SPARE_KNOTS) for spacing in spacings]
    attempts += [(grid.step, clearance * share, 0) for share in (1, 0.5, 0)]
    for spacing, gap, spare in attempts:
        splines = Splines(grid, spacing)
        inner = splines.touching(own | (off_body <= gap))
        outer = splines.touching((~around.covered & ~own) | (off_body > reach) | (off_others <= gap), beyond=True)
        if not (ndimage.maximum_filter(inner, 2 * spare + 1) & outer).any():
            return KnotDomain(splines, inner, outer, gap)
    place = splines.points[inner & outer].mean()
    raise NoRoomError(
        f"every contour round the body leaves the data or meets another body, near x={place.real:.4g}, "
        f"y={place.imag:.4g} m. Check the outline's position, or measure 6 vectors or more all round it."
    )


def error_density(around: Surroundings, errors: Errors) -> np.ndarray:
    """Return the error density (time, y, x) to design for: what is known, and allowances for what is not."""
    grid = around.planes.grid
    misplaced = (MISPLACEMENT * grid.step) ** 2 * errors.shear * MISPLACED_CELLS * grid.cell
    return errors.noise + errors.gaps + misplaced + (REPEATABILITY * typical_speed(around) * around.chord / 2) ** 2


def typical_speed(around: Surroundings) -> float:
    return float(np.sqrt(np.mean(abs(around.planes.velocity[around.planes.measured]) ** 2))) or 1.0


def variance_matrix(around: Surroundings, errors: Errors, domain: KnotDomain) -> sparse.csr_array:
    """Return the variance of the force as a quadratic form in the coefficients of psi and phi."""
    stencil, speed = errors.stencil, typical_speed(around)
    density = error_density(around, errors)
    rate = stencil.rate**2 + (UNSTEADINESS * speed / around.chord * stencil.mean) ** 2
    changing, lasting = np.tensordot(rate, density, 1), np.tensordot(stencil.mean**2, density, 1)
    carried = lasting * (abs(around.planes.velocity[stencil.centre]) ** 2 + (LEAST_SPEED * speed) ** 2)
    squares: list[tuple[np.ndarray, Operator]] = [
        (changing, {(PSI, 0, 1): 1, (PHI, 1, 0): -1}),
        (changing, {(PSI, 1, 0): 1, (PHI, 0, 1): 1}),
        (carried, {(PSI, 1, 1): 2}),
        (carried, {(PSI, 0, 2): 1, (PSI, 2, 0): -1}),
    ]
    if around.drift.any():
        for x, y, drift in ((1, 0, around.drift.real), (0, 1, around.drift.imag)):
            squares.append((lasting * drift**2, {(PSI, x, y + 1): 1, (PHI, x + 1, y): -1}))
            squares.append((lasting * drift**2, {(PSI, x + 1, y): 1, (PHI, x, y + 1): 1}))
    return domain.splines.energy(squares, 2)


def best_band(
    around: Surroundings, domain: KnotDomain, variance: sparse.csr_array, axes: np.ndarray, viscosity: float
) -> Band:
    """Return the band of least variance for the force along each of `axes`."""
    splines, grid = domain.splines, around.planes.grid
    arm = (splines.points - splines.points[domain.inner].mean())[..., None] / axes
    start = np.zeros((*domain.inner.shape, 2, 4))
    start[..., PSI, :2], start[..., PHI, :2] = arm.imag, arm.real
    # A constant near the body adds nothing to the force (circulation and mass are conserved) but may cancel noise.
    start[..., PSI, 2] = start[..., PHI, 3] = around.chord
    start[~domain.inner] = 0
    shapes = minimise(variance, start.reshape(-1, 4), np.repeat(~(domain.inner | domain.outer), 2))
    products = shapes.T @ (variance @ shapes)
    best = shapes[:, :2] - shapes[:, 2:] @ np.linalg.solve(products[2:, 2:], products[2:, :2])
    psi, phi = grid.cell * best.reshape(*domain.inner.shape, 2, 2).transpose(2, 3, 0, 1)

    def impulse(x: int, y: int) -> np.ndarray:
        return splines.evaluate(-1j * psi - phi, x + 1, y) + splines.evaluate(psi - 1j * phi, x, y + 1)

    def laplacian(x: int, y: int) -> np.ndarray:
        return splines.evaluate(psi, x + 2, y) + splines.evaluate(psi, x, y + 2)

    weight = impulse(0, 0)
    transport = 1j * around.turn_rate * weight
    if around.drift.any():
        transport -= around.drift.real * impulse(1, 0) + around.drift.imag * impulse(0, 1)
    return Band(
        impulse=weight,
        strain=splines.evaluate(psi, 1, 1) + 0.5j * (splines.evaluate(psi, 0, 2) - splines.evaluate(psi, 2, 0)),
        viscous=viscosity * (laplacian(0, 1) - 1j * laplacian(1, 0)),
        transport=transport,
    )


def band_terms(band: Band, around: Surroundings) -> np.ndarray:
    """Return the convection, time, turbulence and viscous terms over the density, as (term, component)."""
    planes = around.planes
    velocity = around.averaged(planes.velocity)
    return np.array(
        [
            integrate(band.strain, around.averaged(planes.velocity**2)),
            integrate(band.transport, velocity) - around.stencil.rate @ integrate(band.impulse, planes.velocity),
            integrate(band.strain, around.averaged(planes.stress)),
            integrate(band.viscous, velocity),
        ]
    )
