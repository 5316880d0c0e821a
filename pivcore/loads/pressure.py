"""The pressure whose differences between neighbouring nodes fit the momentum equation best, and its errors.

With q the velocity past the body, the convective acceleration has three forms:

    (q . grad) q   =   vorticity x q + grad |q|^2 / 2   =   div(q q)

The second is exact where there is no vorticity, however steep the flow. The first is the better in shear layers, where
the terms of the second nearly cancel. The pressure takes each where it is best. The forms differ by what the grid does
not resolve, and the third also by the flow through the plane, so their differences show those errors.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pivcore.loads.errors import map_errors, wake_fluctuation, with_own_overlap
from pivcore.loads.gaps import nearest
from pivcore.loads.planes import OVERLAP_CELLS, NoRoomError
from pivcore.loads.surroundings import Surroundings, moving_surroundings

FILLED_TRUST = 0.1  # weight of a filled vector against a measured one; a choice, and no force depends on it
WALL_CELLS = 1.5  # from the body, within which gradients reach into it and are not used
DRAWS = 8  # of random errors, which give their effect to a quarter at each node
BRIDGE_ERROR = 0.2  # of the vorticity times a gap's half-width: the rms error of bridges on a simulated blade
LOSS_ERROR = 0.07  # of the loss of total pressure; set on a measured cylinder and a simulated blade, both separated
EDDY_WIDTH = 0.15  # lengths of the body: of the Gaussian that shapes the eddies which sampling leaves
STEADYING = 2.0  # cells over which squares of errors are averaged, since a single error crosses zero here and there


class Pressure:
    """The pressure over the density at the central time of inertial surroundings, on their grid.

    Attributes
    ----------
    values, shown
        (y, x): the pressure, at no particular level, and where it means something.
    head
        (y, x): half the square of the velocity past the body.
    parts
        (y, x): the number of the nearest connected part of the data, from 1 for the largest. No gradient links two
        parts, so they are given the same median total pressure.
    """

    def __init__(self, around: Surroundings, viscosity: float) -> None:
        planes, grid, centre = around.planes, around.planes.grid, around.stencil.centre
        self.around, self.grid = around, grid
        self.off_body = grid.distance(grid.inside(planes.outlines[centre]))
        fluid = around.covered & (self.off_body > 0) & ~around.others
        labels, _ = ndimage.label(fluid & (self.off_body > WALL_CELLS * grid.step))
        if not labels.any():
            raise NoRoomError(
                "there are no valid vectors clear of the body. Check the outline's position and the masks."
            )
        self.core = labels > 0
        self._donors = nearest(self.core)
        ranks = np.argsort(np.argsort(-np.bincount(labels[self.core])))
        self.parts = ranks[labels[self._donors]] + 1
        near_data = grid.distance(self.core) <= 2 * WALL_CELLS * grid.step
        self.shown = (around.covered & ~around.others & near_data) | (self.off_body == 0)

        self.velocity = around.relative_velocity()
        self.head = abs(self.velocity) ** 2 / 2
        along_x, along_y = grid.gradient(self.velocity)
        swirl = grid.vorticity(self.velocity)
        spin, slopes = (
            ndimage.gaussian_filter(each, 1.0) for each in (swirl**2, abs(along_x) ** 2 + abs(along_y) ** 2)
        )
        self.vortical = np.minimum(2 * spin / (slopes + 1e-300), 1)
        travel = planes.velocity[centre] - self.velocity
        swirl_x, swirl_y = grid.gradient(swirl)
        slope = 1j * viscosity * (swirl_x + 1j * swirl_y) - self._acceleration() - around.cross_acceleration
        slope -= travel.real * along_x + travel.imag * along_y + grid.stress_divergence(planes.stress[centre])
        roughness = ndimage.gaussian_filter(abs(slope - 1j * swirl * self.velocity) ** 2, 1.0)
        usual_roughness = np.percentile(roughness[self.core], 75) or 1
        trust = np.where(planes.measured[centre], 1, FILLED_TRUST) / (1 + roughness / usual_roughness)
        self._prepare(trust.clip(1e-6))

        values = self._integrate(self._rises(slope) + self._convection(self.velocity, self.vortical))
        # Bernoulli's equation carries it from the last nodes to the wall, where the flow has no vorticity.
        values = values + (1 - self.vortical[self._donors]) * (self.head[self._donors] - self.head)
        values = (values - planes.energy[centre])[nearest(fluid)]
        self.values = self._joined(values + self.head[nearest(fluid)]) - self.head[nearest(fluid)]

    def _acceleration(self) -> np.ndarray:
        """What travels with the body is steady in its frame, and the wake that it leaves is in the laboratory's."""
        around = self.around
        travel = self.off_body[around.body].max(initial=0)
        if not travel or len({each.size for each in around.planes.outlines}) > 1:
            return around.acceleration()
        share = np.clip(self.grid.distance(around.body) / travel - 2, 0, 1)
        return share * around.acceleration() + (1 - share) * moving_surroundings(around).acceleration()

    def _prepare(self, trust: np.ndarray) -> None:
        """List the edges between neighbouring nodes, and factorise the least-squares problem."""
        number, core = np.arange(self.core.size).reshape(self.core.shape), self.core
        upward, rightward = number[:-1][core[:-1] & core[1:]], number[:, :-1][core[:, :-1] & core[:, 1:]]
        self._ends = np.array([np.append(upward, rightward), np.append(upward + core.shape[1], rightward + 1)])
        self._edges = np.diff(self.grid.points.ravel()[self._ends], axis=0)[0]
        count = self._edges.size
        entries = np.tile([-1.0, 1.0], count), self._ends.T.ravel(), 2 * np.arange(count + 1)
        firsts = np.unique(self.parts[core], return_index=True)[1]  # the zero of each part
        self._unknown = np.delete(number[core], firsts)
        difference = sparse.csr_array(entries, shape=(count, core.size))[:, self._unknown]
        self._weighted = difference.T * trust.ravel()[self._ends].min(axis=0)
        normal = (self._weighted @ difference).tocsc()
        self._factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def _on_edges(self, values: np.ndarray) -> np.ndarray:
        return values.ravel()[self._ends].mean(axis=0)

    def _rises(self, slope: np.ndarray) -> np.ndarray:
        return (self._on_edges(slope) * self._edges.conj()).real

    def _head_rises(self, velocity: np.ndarray) -> np.ndarray:
        return np.diff(abs(velocity.ravel()[self._ends]) ** 2 / 2, axis=0)[0]

    def _convection(self, velocity: np.ndarray, vortical: np.ndarray) -> np.ndarray:
        """Return the rise along each edge: by the first form where `vortical` is 1, and by the second where it is 0."""
        along_x, along_y = self.grid.gradient(velocity)
        first = self._rises(velocity.real * along_x + velocity.imag * along_y)
        second = self._rises(1j * (along_x.imag - along_y.real) * velocity) + self._head_rises(velocity)
        share = self._on_edges(vortical)
        return -share * first - (1 - share) * second

    def _integrate(self, rises: np.ndarray) -> np.ndarray:
        result = np.zeros(self.core.size)
        result[self._unknown] = self._factors.solve(self._weighted @ rises)
        return result.reshape(self.core.shape)[self._donors]

    def _joined(self, total: np.ndarray) -> np.ndarray:
        """Return a total pressure whose median is 0 in each part."""
        if self.parts.max() == 1:
            return total - np.median(total[self.core])
        return total - ndimage.median(total, self.parts * self.core, np.arange(1, self.parts.max() + 1))[self.parts - 1]

    @cached_property
    def level_error(self) -> float:
        """How well the total pressure fixes a level: its median departure from that level, in the largest part."""
        return float(np.median(abs(self.values + self.head)[self.core & (self.parts == 1)]))

    def patterns(self, *, lacks_stresses: bool) -> np.ndarray:
        """Return independent errors (pattern, y, x) of the pressure, whose squares add up to its variance.

        They are random draws of the noise, of what sampling leaves and of the bridges; the differences between the
        forms of the equation; the levels of the parts; a share of the total pressure that shear layers take; and the
        stresses of a turbulent wake, if they may be missing.
        """
        around, grid, velocity = self.around, self.grid, self.velocity
        errors, centre, random = (
            with_own_overlap(around, map_errors(around)),
            around.stencil.centre,
            np.random.default_rng(0),
        )
        widest = errors.half_widths[centre].max()
        rate, rough_rate = (np.linalg.norm(each.rate) for each in (around.stencil, errors.stencil))
        sources = (  # variance; width in cells of the Gaussian that shapes the error; how fast it changes
            ((errors.noise + errors.rims)[centre] / (OVERLAP_CELLS * grid.cell), 1 / np.sqrt(np.pi), rough_rate),
            (errors.eddies[centre], EDDY_WIDTH * around.length / grid.step, rate),
            (
                BRIDGE_ERROR**2 * errors.hidden[centre],
                widest / grid.step / 2,
                min(rate, around.relative_speed() / max(widest, grid.step)),
            ),
        )
        usual, drawn = self._convection(velocity, self.vortical), []
        for _ in range(DRAWS):
            error, change = np.zeros((2, *grid.shape), complex)
            for variance, width, pace in (source for source in sources if source[0].any()):
                white = random.normal(size=(*grid.shape, 2)) @ [1, 1j]
                smooth = np.fft.ifft2(ndimage.fourier_gaussian(np.fft.fft2(white), width))
                smooth *= np.sqrt(2 / np.mean(abs(smooth) ** 2))
                error += np.sqrt(variance) * smooth
                change += pace * np.sqrt(variance) * smooth[::-1, ::-1]
            drawn.append(self._convection(velocity + error, self.vortical) - usual - self._rises(change))
        third = -self._rises(grid.stress_divergence(velocity**2)) - self._head_rises(velocity)
        forms = [self._convection(velocity, 1 - self.vortical) - usual, (third - usual) * self._on_edges(self.vortical)]
        rises = [*(each / DRAWS**0.5 for each in drawn), *(each / len(forms) ** 0.5 for each in forms)]
        patterns = [self._joined(self._integrate(each)) for each in rises]
        patterns.append(2**0.5 * self.level_error * (self.parts > 1))
        patterns.append(LOSS_ERROR * self.vortical * (self.values + self.head))
        if lacks_stresses:
            patterns.append(ndimage.gaussian_filter(wake_fluctuation(around) ** 2, STEADYING))
        return np.array(patterns)


def deviation(patterns: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the standard uncertainty (y, x) of a pressure that counts from its median over the nodes `reference`."""
    squares = (patterns - np.median(patterns[:, reference], axis=1)[:, None, None]) ** 2
    return np.sqrt(ndimage.gaussian_filter(squares.sum(axis=0), STEADYING))
