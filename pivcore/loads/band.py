"""The band form of the momentum balance.

Take three functions, psi, phi and chi, that vanish outside the data. Near the body, let the curl of psi (called W) and
the gradient of phi both equal a unit vector e, and let chi be constant. The force along e, over the density, is then
the area integral of

    -du/dt . (W - grad phi) + u_i u_j dW_i/dx_j + nu u . laplacian(W) - u . grad chi

plus the body's area times its acceleration. The pressure drops out because W has no divergence, and the flow near
the body because du/dt has none. With psi = f s and phi = f r this is Noca's flux equation averaged over the level
lines of f.

The last term is the integral of chi times the divergence, which is 0 in a plane flow. In a measured one, fluid that
enters the plane from its sides brings momentum, and chi = W . u accounts for it. So it does for a smooth error of the
velocity that has no vorticity, such as that of perspective. A steady stream has no vorticity outside the wake either,
so any multiple of what is measured there may be added, and is chosen to cancel the errors that it reveals.

A measured w adds -W . w du/dz. One plane shows du/dz only where there is no vorticity: it is then the gradient of w.

For the moment, W is a rigid rotation near the body. That is no gradient, so the time term also covers the fluid next
to the body, and the body itself; phi is free there.
"""

from dataclasses import dataclass, replace

import numpy as np

from pivcore.loads.surroundings import Surroundings


@dataclass(frozen=True)
class Band:
    """The weights of the integral, cell area included, on (component, y, x).

    Attributes
    ----------
    impulse, viscous, transport, outflow, swirl
        Each is multiplied, as a vector, with the velocity. Of the first, the rate of change counts.
    strain
        Is multiplied with the velocity's square.
    motion
        W itself, which any force on the fluid is multiplied with.
    source
        chi - W . u: what the balance gets wrong for each unit of flow that enters the plane.
    potential, potential_transport
        The parts of `impulse` and `transport` that phi gives.
    """

    impulse: np.ndarray
    strain: np.ndarray
    viscous: np.ndarray
    transport: np.ndarray
    outflow: np.ndarray
    swirl: np.ndarray
    motion: np.ndarray
    source: np.ndarray
    potential: np.ndarray
    potential_transport: np.ndarray

    def potential_part(self) -> "Band":
        """Return the band that phi gives alone, without psi and chi."""
        nothing = Band(*map(np.zeros_like, vars(self).values()))
        return replace(nothing, impulse=self.potential, transport=self.potential_transport)

    def __sub__(self, other: "Band") -> "Band":
        return Band(*(mine - theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    def sensitivity(self, around: Surroundings) -> np.ndarray:
        """Return the change of the force per unit change of each vector, on (time, component, y, x)."""
        linear = self.viscous + self.transport + self.outflow + self.swirl
        flux = 2 * self.strain * around.planes.velocity.conj()[:, None] + linear
        return around.stencil.mean[:, None, None, None] * flux - np.multiply.outer(around.stencil.rate, self.impulse)


def integrate(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum the dot product of (component, y, x) and (..., y, x) over the grid, to (..., component)."""
    return np.tensordot(values, weights.conj(), ([-2, -1], [-2, -1])).real


def cross_flow_term(band: Band, around: Surroundings) -> np.ndarray:
    """Return the part of the convection that a measured w gives, as (component)."""
    return -integrate(band.motion, around.cross_acceleration)


def band_terms(band: Band, around: Surroundings) -> np.ndarray:
    """Return the convection, time, turbulence and viscous terms over the density, as (term, component)."""
    planes = around.planes
    velocity = around.averaged(planes.velocity)
    return np.array(
        [
            integrate(band.strain, around.averaged(planes.velocity**2))
            + integrate(band.outflow + band.swirl, velocity)
            + cross_flow_term(band, around),
            integrate(band.transport, velocity) - around.stencil.rate @ integrate(band.impulse, planes.velocity),
            integrate(band.strain, around.averaged(planes.stress)),
            integrate(band.viscous, velocity),
        ]
    )
