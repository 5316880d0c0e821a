"""Finding vortices."""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.analysis.gamma import RADIUS, gamma2
from pivcore.analysis.gradients import Gradient, gradient
from pivcore.analysis.grid import (
    checked,
    circulation_units,
    even_steps,
    rate_units,
    series_dimension,
    units_of,
    velocity,
)
from pivcore.analysis.probes import circulation
from pivcore.checks import require_not_negative
from pivcore.field import Flag, plane_of
from pivcore.fields.inpainting import inpaint
from pivcore.fields.scatter import MAD_TO_SIGMA
from pivcore.geometry import area_and_centroid
from pivcore.notes import Note, Remarks, add_notes

CORE_LEVEL = 2 / np.pi  # Gamma2 of a plain shear: rotation outweighs strain above it
LEAST_PEAK = 0.8  # Gamma2 that a core must reach somewhere
MOST_STRAIN = 0.8  # over the rotation, about the centre: streamlines 3 times as long as wide. A shear layer has 1
MOST_AMBIENT = 0.6  # of a core's smoothed peak: the vorticity round it
SMALLER_RADII = (2.3, 1.5)  # vectors: the discs of 20 and of 8 neighbours
WEAKEST = 0.1  # of the strongest vortex's circulation
SMOOTHINGS, NEAR_BY = (1.0, 2.0), 2.5  # vectors: Gaussians for small and for large cores, and for the local noise
MARGIN = 0.5  # deviations beyond the largest that noise is expected to reach in the field
FRINGE = 4  # vectors by which a core may reach beyond where the excess is clear of the noise
HIDDEN_CENTRE = 0.9  # of a core's peak vorticity; with more at the rim of a gap, the centre may lie in the gap
LONGEST_HOLE = 2.5  # times its width; a longer blank is taken for a blade or a shadow
LEAST_MEASURED = 0.2  # of a core's vectors
HIDDEN = Note(
    "vortex_hidden",
    "the flow turns round a gap that holds too few vectors to tell a vortex from a body, so none is listed there. Seed "
    "the core, or mask the body.",
)


class Vortex(NamedTuple):
    x: float
    y: float
    circulation: float
    seen_circulation: float
    core_radius: float
    peak_vorticity: float
    gamma2: float
    u: float
    v: float
    measured_share: float


def vortex_units(field: xr.Dataset) -> dict[str, str]:
    length, speed, loop = units_of(field.x), units_of(field.u), circulation_units(field)
    return dict(zip(Vortex._fields, (length, length, loop, loop, length, rate_units(field), "1", speed, speed, "1")))


def _gamma2_up_to_gaps(plane: xr.Dataset, radius: float) -> np.ndarray:
    """Gamma2 on the largest disc that fits, since the vortices that matter most lie close to a blade."""
    gamma = gamma2(plane, radius=radius).values
    for smaller in (each for each in SMALLER_RADII if each < radius):
        gamma = np.where(np.isnan(gamma), gamma2(plane, radius=smaller).values, gamma)
    return gamma


def _holes(plane: xr.Dataset, missing: np.ndarray) -> np.ndarray:
    """Return the missing vectors that hide fluid: scattered ones, and round holes that no mask has made."""
    blanks, _ = ndimage.label(ndimage.binary_opening(missing, np.ones((3, 3), bool)))
    masked = plane_of(plane, "flag") == Flag.MASKED if "flag" in plane else np.zeros_like(missing)
    solid = np.zeros_like(missing)
    for label, box in enumerate(ndimage.find_objects(blanks), 1):
        blank = blanks[box] == label
        narrow, wide = np.linalg.eigvalsh(np.cov(np.nonzero(blank)))
        at_edge = any(part.start == 0 or part.stop == size for part, size in zip(box, missing.shape))
        if at_edge or wide > LONGEST_HOLE**2 * narrow or masked[box][blank].all():
            solid[box] |= blank
    # A mask keeps its thin parts, such as a blade's tail.
    solid = ndimage.binary_propagation(solid & masked, mask=masked) | ndimage.binary_dilation(solid, mask=missing)
    return missing & ~solid


def _bridged(plane: xr.Dataset) -> tuple[xr.Dataset, np.ndarray]:
    """Return the field with its holes filled by a flow without divergence, and where it was measured."""
    (u, v), (step_x, step_y) = velocity(plane), even_steps(plane)
    known = np.isfinite(u)
    if known.any() and (holes := _holes(plane, ~known)).any():
        in_cells = inpaint((u / step_x + 1j * v / step_y)[None], known, holes, solenoidal=True)[0]
        u, v = in_cells.real * step_x, in_cells.imag * step_y
    planes = {name: (("y", "x"), values, plane[name].attrs) for name, values in zip("uv", (u, v))}
    return plane[["u", "v"]].assign(planes), known


def _turning(slopes: Gradient, known: np.ndarray, width: float) -> np.ndarray:
    """Tell where rotation, smoothed over `width` vectors, outweighs strain by more than noise explains.

    Gamma2 has no scale, and so finds cores in noise, above all in a shear. A plane flow has no divergence, so that
    shows the noise. In a shear, the excess of rotation has sqrt(2) times as much, and the largest of n independent
    normal values is about sqrt(2 ln n).
    """
    seen = np.isfinite(slopes.curl)

    def blurred(values: np.ndarray, width: float, where: np.ndarray = seen) -> np.ndarray:
        return ndimage.gaussian_filter(np.where(where, values, 0.0), width, mode="constant")

    weight = blurred(seen, width).clip(1e-9)
    mean = Gradient(*(blurred(part, width) / weight for part in slopes))
    gain = np.sqrt(blurred(seen, width / np.sqrt(2))).clip(1e-9) / weight  # of the noise, beside edges and masks
    divergence, gauged = (mean.du_dx + mean.dv_dy) / gain, seen & known
    if not gauged.any():
        return gauged
    # Shear layers and cores are noisier than the stream. The bare divergence shows that over fewer vectors.
    rough = np.sqrt(blurred((slopes.du_dx + slopes.dv_dy) ** 2, NEAR_BY, gauged) / blurred(gauged, NEAR_BY).clip(1e-9))
    rough /= np.median(rough[gauged]) or 1
    noise = MAD_TO_SIGMA * np.median(abs(divergence[gauged])) * np.maximum(rough, 1)
    deviations = np.sqrt(2 * np.log(1 + seen.sum() / (np.pi * width**2))) + MARGIN
    return seen & (abs(mean.curl) - 2 * mean.strain > np.sqrt(2) * deviations * gain * noise)


def vortices_of(plane: xr.Dataset, radius: float, weakest: float) -> tuple[list[Vortex], list[Note]]:
    """Return the vortices of a checked field from the strongest down, and a warning if a gap may hide another."""
    require_not_negative(weakest=weakest)
    cell = np.prod(even_steps(plane))
    plane, known = _bridged(plane)
    gamma, slopes, flow = _gamma2_up_to_gaps(plane, radius), gradient(plane), velocity(plane)
    if np.isnan(gamma).all():
        return [], []
    beside_gap, curl = ndimage.binary_dilation(np.isnan(gamma), np.ones((3, 3), bool)), slopes.curl
    turning = np.any([_turning(slopes, known, width) for width in SMOOTHINGS], axis=0)
    broad_curl = ndimage.gaussian_filter(np.nan_to_num(curl), SMOOTHINGS[-1])
    found = []
    for sign in (1, -1):
        clear = turning & (sign * curl > 0)
        labels, _ = ndimage.label((sign * gamma > CORE_LEVEL) & ndimage.binary_dilation(clear, iterations=FRINGE))
        for label, box in enumerate(ndimage.find_objects(labels), 1):
            box = tuple(slice(part.start - 1, part.stop + 1) for part in box)  # Gamma2 is NaN on the grid's rim
            core, strength, swirl = labels[box] == label, sign * gamma[box], sign * curl[box]
            if strength[core].max() < LEAST_PEAK or not clear[box][core].any():
                continue
            peak, cut = swirl[core].max(), core & beside_gap[box]
            # Weights that end short of a gap leave the centre where it is, however much of the core is hidden.
            level = swirl[cut].max(initial=peak / 2)
            if level > HIDDEN_CENTRE * peak:
                continue
            weights = np.where(core, swirl - level, 0).clip(0)
            mean = Gradient(*(np.average(part[box][core], weights=weights[core]) for part in slopes))
            if mean.strain > MOST_STRAIN * abs(mean.curl) / 2:
                continue
            # Beside a vortex, a shear of the other sense has closed streamlines but no more vorticity than elsewhere.
            around = sign * curl[ndimage.binary_dilation(labels == label, iterations=FRINGE) & (labels != label)]
            if np.isfinite(around).any() and np.nanmedian(around) > MOST_AMBIENT * (sign * broad_curl[box][core]).max():
                continue
            x, y = plane.x.values[box[1]], plane.y.values[box[0]]
            whole, seen, area = np.nan, sign * swirl[core].sum() * cell, core.sum() * cell
            if not cut.any():
                rim = _rim(x, y, core, strength)
                whole, area = float(circulation(plane, rim)), area_and_centroid(rim)[0]
            found.append(
                Vortex(
                    x=np.average(x, weights=weights.sum(axis=0)),
                    y=np.average(y, weights=weights.sum(axis=1)),
                    circulation=whole,
                    seen_circulation=seen if np.isnan(whole) else whole,
                    core_radius=np.sqrt(area / np.pi),
                    peak_vorticity=sign * peak,
                    gamma2=sign * strength[core].max(),
                    u=np.average(flow[0][box][core], weights=weights[core]),
                    v=np.average(flow[1][box][core], weights=weights[core]),
                    measured_share=known[box][core].mean(),
                )
            )
    found.sort(key=lambda vortex: -abs(vortex.seen_circulation))
    strong = [vortex for vortex in found if abs(vortex.seen_circulation) >= weakest * abs(found[0].seen_circulation)]
    listed = [vortex for vortex in strong if vortex.measured_share >= LEAST_MEASURED]
    return listed, [HIDDEN] * (len(listed) < len(strong))


def keep_remarks(result: xr.Dataset, field: xr.Dataset, notes: list[Note]) -> xr.Dataset:
    """Issue `notes`, and keep them with the result after the warnings and assumptions of its field."""
    for note in dict.fromkeys(notes):
        warnings.warn(str(note), stacklevel=3)
    result.attrs.update(Remarks(field).attrs())
    add_notes(result, *notes)
    return result


def _rim(x: np.ndarray, y: np.ndarray, core: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The outer boundary of a core, between the nodes, as (n, 2) of x and y."""
    from skimage.measure import find_contours

    others_lowered = np.where(core, strength, np.fmin(strength, CORE_LEVEL - 1e-9))
    rows, cols = max(find_contours(others_lowered, CORE_LEVEL), key=lambda loop: area_and_centroid(loop)[0]).T
    return np.column_stack([np.interp(cols, np.arange(x.size), x), np.interp(rows, np.arange(y.size), y)])


def find_vortices(field: xr.Dataset, *, radius: float = RADIUS, weakest: float = WEAKEST) -> xr.Dataset:
    """Find the vortices of one field: the cores in which Gamma2 exceeds 2/pi and the vorticity exceeds the noise.

    Parameters
    ----------
    field : xarray.Dataset
        `u` and `v` on an evenly spaced ``(y, x)``. A noisy field gains from `smooth`. Missing vectors and round
        holes are bridged, but masks are not.
    radius : float
        Of the disc of `gamma2`, in vectors. Beside masks and edges the disc shrinks to fit.
    weakest : float
        Vortices with less than this share of the strongest one's circulation are left out.

    Returns
    -------
    xarray.Dataset on (vortex,)
        From the strongest down, in the field's units and positive counter-clockwise in the picture: the centre `x`,
        `y`; the core's `circulation`, which is 72% of the whole in a well-resolved Lamb-Oseen vortex; the
        `core_radius` of a circle of equal area; `peak_vorticity`; the peak of `gamma2`; and the velocity `u`, `v` at
        which the centre moves. If a mask or the grid's edge cuts a core, `circulation` is NaN, and
        `seen_circulation` and `core_radius` are those of the part that is seen. `measured_share` is the part of the
        core that was not bridged.

    Examples
    --------
    >>> import numpy as np
    >>> import pivcore
    >>> x = y = np.linspace(-0.05, 0.05, 60)
    >>> z = x - 0.01 + 1j * y[:, None]
    >>> flow = 5 + 0.3j / (2 * np.pi * z.conj()) * (1 - np.exp(-abs(z / 0.01) ** 2))
    >>> found = pivcore.analysis.find_vortices(pivcore.make_field(x, y, flow.real, flow.imag))
    >>> found.sizes["vortex"], round(found.x.item(), 3), round(found.circulation.item(), 1)
    (1, 0.01, 0.2)
    """
    field = checked(field)
    if along := series_dimension(field):
        raise ValueError(f"the field is a series along {along!r}. Choose one field of it, or use track_vortices.")
    found, notes = vortices_of(field, radius, weakest)
    table = np.reshape(found, (-1, len(Vortex._fields)))
    columns = zip(vortex_units(field).items(), table.T)
    result = xr.Dataset({name: ("vortex", values, {"units": units}) for (name, units), values in columns})
    return keep_remarks(result, field, notes)
