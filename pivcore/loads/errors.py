"""How wrong each vector may be. The band is shaped by these maps, and the budget is propagated from them.

Each map is a density: a variance times the area over which the error is shared. The variance of an integral
of the error against a smooth weight w is then the integral of density times w squared, whatever the grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pivcore.loads.planes import OVERLAP_CELLS, WorkingGrid
from pivcore.loads.stencil import Stencil
from pivcore.loads.surroundings import Surroundings

GAUGE = 2.5  # cells: wider than the overlap of interrogation windows, narrower than the band
MEDIAN_OF_SQUARE = 0.455  # of a standard normal variable
# Empirical values, with no derivation or published source:
CLEAR_SHARE = 0.95  # of the gauge's weight lies on measured vectors where its reading counts
NOISY_PATCH = 10  # times the usual noise density, beyond which a patch is gauged on its own
WIDTH_DECAY = 0.2  # how fast a gap's width is forgotten with the distance from its deepest node
NOISE_TOLERANCE = 1.2  # of its gauged variance: stresses up to this are noise alone, as the gauge is no better
RIM_CELLS = 2  # from the data, within which a bridge's errors differ from node to node and from time to time
BROAD_GAUGE = 0.1  # chords: the scale of the errors that no finer grid averages out, like those of a calibration
QUIET_PERCENTILE = 10  # of the noise map: the noise of the measurement alone, without that of turbulence
REAL_VORTICITY = 5  # standard deviations of the divergence, beyond which a vorticity is believed
WALL_VECTORS = 3  # from the wall, within which scatter is that of windows which touch it, or of its own jitter
NOISE_SPIN = 2.5  # times the usual square of the divergence: that of the vorticity which noise seldom exceeds
WAKE_INTENSITY = 0.3  # of the velocity deficit: about the rms fluctuation in a turbulent wake


@dataclass(frozen=True)
class Errors:
    """Maps on (time, y, x).

    Attributes
    ----------
    noise
        Of each measured component; 0 in gaps.
    gaps
        Of each bridged component, at worst: the rim's noise, which the bridge carries inside, and the speed that the
        vorticity thereabouts induces over half the gap's width. Bands are shaped and compared by it.
    rims
        The same with only the vorticity of the first few cells, whose errors are as rough as the grid.
    hidden
        Of the vorticity that a bridge misses: as strong as that thereabouts, in patches of the gap's half-width.
    gauged
        The noise that the divergence shows, whatever the vectors state.
    half_widths
        Of the gaps (not a density).
    shear
        Square of the velocity gradient (not a density).
    stencil
        The weights in time that give the right variance if the errors are treated as independent between times.
    eddies
        Variance (not a density) that sampling leaves in each component, and that far neighbours share.
    vortices
        The part of that which is neither local noise nor at the wall.
    broad
        One density for the whole field, of errors that are smooth in space and last in time.
    divergence
        (y, x): that of the measured vectors, averaged over the times.
    overlap
        How many vectors share an interrogation window.
    """

    noise: np.ndarray
    gaps: np.ndarray
    rims: np.ndarray
    hidden: np.ndarray
    gauged: np.ndarray
    half_widths: np.ndarray
    shear: np.ndarray
    stencil: Stencil
    eddies: np.ndarray
    vortices: np.ndarray
    broad: float
    divergence: np.ndarray
    overlap: int = OVERLAP_CELLS


def local_mean(values: np.ndarray, known: np.ndarray, width: float, default: float) -> np.ndarray:
    """Return a Gaussian mean of the known values, which tends to `default` far from any."""
    total, weight = (ndimage.gaussian_filter(part, width, truncate=3) for part in (values * known, 1.0 * known))
    return (total + 1e-3 * default) / (weight + 1e-3)


def _gauge_reading(grid: WorkingGrid, divergence: np.ndarray, width: float) -> np.ndarray:
    """Return the square of the divergence smoothed over `width` cells, over that of noise of unit density."""
    gain = sum(step**-2 for step in grid.steps) / (8 * np.pi * width**4 * grid.cell)
    return ndimage.gaussian_filter(divergence, width) ** 2 / gain


def gauge_broad(grid: WorkingGrid, divergence: np.ndarray, known: np.ndarray, chord: float) -> float:
    """Return the density of smooth errors. Those that show as divergence are taken to have as much vorticity."""
    width = max(BROAD_GAUGE * chord / grid.step, GAUGE)
    seen = ndimage.gaussian_filter(1.0 * known, width, mode="constant")
    clear = known & (seen >= np.median(seen[known]))
    return float(np.median(_gauge_reading(grid, divergence, width)[clear] / seen[clear]) / MEDIAN_OF_SQUARE)


def irrotational(around: Surroundings, errors: Errors) -> np.ndarray:
    """Tell where (y, x) a field at one time has no more vorticity than errors give, going by its divergence."""
    grid, fluid = around.planes.grid, around.covered & ~around.body & ~around.others
    known = ndimage.binary_erosion(around.planes.measured[0], iterations=2)
    if not known.any():
        return known
    swirl = ndimage.gaussian_filter(grid.vorticity(around.planes.velocity[0]) * ndimage.binary_erosion(fluid), GAUGE)
    error = np.sqrt(np.median(ndimage.gaussian_filter(errors.divergence, GAUGE)[known] ** 2) / MEDIAN_OF_SQUARE)
    if abs(np.median(swirl[known])) > error:  # the stream itself is sheared
        return np.zeros_like(known)
    return fluid & (abs(swirl) < REAL_VORTICITY * error)


def wake_fluctuation(around: Surroundings) -> np.ndarray:
    """Return the rms fluctuation (y, x) that the body's wake would have if it were turbulent."""
    grid, velocity = around.planes.grid, around.planes.velocity[around.stencil.centre]
    speed = abs(around.relative_velocity())
    deficit = (np.median(speed[around.planes.measured[around.stencil.centre]]) - speed).clip(0)
    along_x, along_y = grid.gradient(velocity)
    # Flow is slow ahead of a body too, but there it is strained and has no more vorticity than divergence.
    seen = ndimage.binary_erosion(around.planes.measured[around.stencil.centre])
    spin, strain, noise = (
        ndimage.gaussian_filter(abs(part) ** 2 * seen, 1.5)
        for part in (grid.vorticity(velocity), along_x + 1j * along_y, grid.divergence(velocity))
    )
    spin = (spin - NOISE_SPIN * np.median(noise[around.planes.measured[around.stencil.centre]])).clip(0)
    return WAKE_INTENSITY * deficit * np.minimum(spin / (strain + 1e-300), 1) * ~around.body


def gauge_noise(grid: WorkingGrid, divergence: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the noise density that explains the divergence, which a true plane flow does not have."""
    clear = ndimage.gaussian_filter(1.0 * known, GAUGE, mode="constant")
    clear = known & (clear >= min(CLEAR_SHARE, np.median(clear[known])))
    density = _gauge_reading(grid, divergence, GAUGE)
    usual = np.median(density[clear]) / MEDIAN_OF_SQUARE
    wide = np.maximum(local_mean(density, clear, 2 * GAUGE, usual), usual)
    # The wide mean steadies the gauge in even noise, but would flatten a patch that is far noisier than the rest.
    return np.where(wide > NOISY_PATCH * usual, np.maximum(wide, local_mean(density, clear, GAUGE, usual)), wide)


def error_stencil(around: Surroundings, divergence: np.ndarray) -> Stencil:
    """Allow for errors that last from one time to the next, as in filtered or simulated data, and so cancel.

    `divergence` (time, y, x) is that from which the noise was gauged.
    """
    stencil, known = around.stencil, around.planes.measured.all(axis=0)
    if len(stencil.times) == 1 or not around.same_gaps:
        return stencil
    divergence = ndimage.gaussian_filter(divergence, (0, GAUGE, GAUGE))[:, known]
    apart = stencil.rate**2 @ np.median(divergence**2, axis=1)
    independent = min(2 * np.median((stencil.rate @ divergence) ** 2) / apart, 1) if apart else 1
    lasting = independent + (1 - independent) / (stencil.mean**2).sum()
    return replace(stencil, rate=stencil.rate * np.sqrt(independent), mean=stencil.mean * np.sqrt(lasting))


def half_width(grid: WorkingGrid, depth: np.ndarray) -> np.ndarray:
    """Return, in gaps, about the greatest `depth` of the gap thereabouts."""
    width = depth
    for _ in range(int(min(depth.max() / grid.step, 40))):
        width = np.maximum(width, ndimage.maximum_filter(width, 3) - WIDTH_DECAY * grid.step) * (depth > 0)
    return width


def map_errors(around: Surroundings) -> Errors:
    planes, grid = around.planes, around.planes.grid
    maps, white, vortices, symptoms = [], [], [], []
    by_time = zip(planes.velocity, planes.measured, planes.noise, planes.scatter, planes.outlines)
    for velocity, known, stated, scatter, outline in by_time:
        along_x, along_y = grid.gradient(velocity)
        shear = abs(along_x) ** 2 + abs(along_y) ** 2
        off_body = grid.distance(grid.inside(outline))
        symptoms.append(grid.divergence(velocity) * (off_body > 2 * grid.step))
        gauged = gauge_noise(grid, symptoms[-1], known)
        noise = np.maximum(gauged, stated)
        white.append(np.percentile(gauged[known], QUIET_PERCENTILE))
        # What shows as divergence is noise, as much of the scatter in a shear layer is.
        clear = off_body > WALL_VECTORS * planes.spacing
        vortices.append((scatter - gauged / (OVERLAP_CELLS * grid.cell)).clip(0) * clear)
        gap = ~known & around.covered & (off_body > 0)
        depth = grid.distance(~gap)
        width = half_width(grid, depth)
        # Both the rim and the bridge tell of vorticity inside: a hidden wake leaves its mark on the bridge alone.
        swirl = ndimage.gaussian_filter(grid.vorticity(velocity), 1.0) ** 2
        fluid = around.covered & (off_body > 2 * grid.step)
        swirl = local_mean(swirl, fluid, max(width.max() / grid.step / 2, 2.0), 0.0)
        carried = noise * ~known * (1 + width / grid.step)
        worst, rim = (carried + swirl * each**4 for each in (width, np.minimum(width, RIM_CELLS * grid.step)))
        maps.append((noise * known, worst, rim, swirl * width**2, gauged * known, width, shear))
    noise, gaps, rims, hidden, gauges, widths, shear = np.array(maps).swapaxes(0, 1)
    eddies = (planes.scatter - np.array(white)[:, None, None] / (OVERLAP_CELLS * grid.cell)).clip(0)
    known = ndimage.binary_erosion(planes.measured.all(axis=0))
    divergence = grid.divergence(around.averaged(planes.velocity)) * known
    broad = gauge_broad(grid, divergence, known, around.length) if known.any() else 0.0
    broad = max(broad - float(around.stencil.mean**2 @ white), 0.0)
    stencil = error_stencil(around, np.array(symptoms))
    return Errors(
        noise, gaps, rims, hidden, gauges, widths, shear, stencil, eddies, np.array(vortices), broad, divergence
    )


def with_own_overlap(around: Surroundings, errors: Errors) -> Errors:
    """Return the errors for the budget, with stresses that are only noise taken out of the eddies.

    Bands are shaped as if every vector of the working grid shared its noise with its neighbours. Windows without
    overlap do not, nor do blocks of vectors, and most of their noise would pass for eddies, which weigh a hundred times
    as much. The bare divergence shows the variance, and the gauged density over it is the area that shares an error.
    """
    planes, grid = around.planes, around.planes.grid
    known = ndimage.binary_erosion(planes.measured.all(axis=0))
    if not (planes.scatter.any() and known.any()):
        return errors
    bare = np.median(grid.divergence(planes.velocity)[:, known] ** 2) / MEDIAN_OF_SQUARE
    variance = 2 * bare / sum(step**-2 for step in grid.steps)
    quiet = np.percentile(errors.gauged[:, known], QUIET_PERCENTILE)
    in_blocks = planes.spacing < 0.9 * grid.step
    if not in_blocks and quiet >= np.sqrt(OVERLAP_CELLS) * variance * grid.cell:
        return errors
    overlap = OVERLAP_CELLS if in_blocks else 1
    area = overlap * grid.cell * (planes.spacing / grid.step) ** 2
    everywhere, locally = (NOISE_TOLERANCE * np.maximum(each / area, variance) for each in (quiet, errors.gauged))
    return replace(
        errors,
        overlap=overlap,
        noise=np.maximum(errors.gauged, planes.noise * planes.measured * overlap / OVERLAP_CELLS),
        eddies=np.minimum(errors.eddies, (planes.scatter - everywhere).clip(0)),
        vortices=np.minimum(errors.vortices, (planes.scatter - locally).clip(0)),
    )
