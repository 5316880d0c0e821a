"""Which gaps are filled, how the phases help each other there, and how wrong the result may be."""

import numpy as np
from scipy import ndimage

from pivcore.fields.gaps import enclosed
from pivcore.fields.inpainting import inpaint
from pivcore.fields.variables import STRESSES, TOTAL_STRESSES
from pivcore.stitching.blending import THROUGH_SHEET, Mosaic

_ERROR_CELLS = 3.0  # over which the difference of two fills is spread, since it passes through 0 by chance


def fill_gaps(mosaic: Mosaic, solid: np.ndarray, method: str, widest: float) -> None:
    """Blank the blades (`solid`) and fill, in place, the gaps up to `widest` cells across that a camera looked at.

    Adds the planes ``filled``, ``u_fill_error`` and ``v_fill_error``. The last two are the difference from the other
    method of filling: a sample of the error with its true shape, which vanishes at the gap's edge.
    """
    planes = mosaic.planes
    for name, values in planes.items():
        values[solid] = 0 if name == "count" else np.nan
    velocity = planes["u"] + 1j * planes["v"]
    known = np.isfinite(velocity)
    error = np.zeros(velocity.shape, np.complex64)
    if method != "none":
        radius = min(widest, max(known.shape[1:])) / 2
        gaps = np.array([enclosed(one, radius) for one in known]) & mosaic.seen & ~solid
        solenoidal = method == "divergence-free"
        other = _fill(velocity, known, gaps, solid, not solenoidal)
        velocity = _fill(velocity, known, gaps, solid, solenoidal)
        error[:] = np.nan_to_num(other - velocity)
    filled = np.isfinite(velocity) & ~known
    planes.update(u=velocity.real.copy(), v=velocity.imag.copy(), filled=filled)
    planes.update(u_fill_error=error.real.copy(), v_fill_error=error.imag.copy())
    for phase in np.flatnonzero(filled.any(axis=(1, 2))):
        _fill_statistics({name: values[phase] for name, values in planes.items()}, known[phase])


def _fill(velocity: np.ndarray, known: np.ndarray, gaps: np.ndarray, solid: np.ndarray, solenoidal: bool) -> np.ndarray:
    """Fill all phases so that a gap which differs between them does not show as an acceleration.

    Gaps that touch a blade travel with it, as the flow there does, so each phase fills its own. Elsewhere all phases
    are filled over the union of their gaps, and what the phases with data show that fill to miss is added to the rest.
    """
    velocity, known = velocity.copy(), known.copy()
    parts, count = ndimage.label((gaps | solid).any(axis=0))
    travelling = np.zeros(count + 1, bool)
    travelling[parts[solid.any(axis=0)]] = True
    union = gaps.any(axis=0) & ~travelling[parts]
    partial = union & known.any(axis=0)
    if partial.any():
        alike = inpaint(velocity, np.logical_and.reduce(known), union, solenoidal=solenoidal)[:, partial]
        measured = known[:, partial]
        missed = np.where(measured, velocity[:, partial] - alike, 0).sum(axis=0) / measured.sum(axis=0)
        velocity[:, partial] = np.where(gaps[:, partial], alike + missed, velocity[:, partial])
        known = np.isfinite(velocity)
    return np.concatenate(
        [inpaint(one[None], has, gap & ~has, solenoidal=solenoidal) for one, has, gap in zip(velocity, known, gaps)]
    )


def _fill_statistics(planes: dict[str, np.ndarray], known: np.ndarray) -> None:
    """Carry one phase's stresses, w and noise into its filled nodes, and add the error of the fill."""
    filled = planes["filled"]
    depth, (rows, cols) = ndimage.distance_transform_edt(~known, return_indices=True)
    nearest = rows[filled], cols[filled]
    for name in planes.keys() & {*STRESSES, *TOTAL_STRESSES, *THROUGH_SHEET}:
        planes[name][filled] = planes[name][nearest]
    power = (planes["u_fill_error"] ** 2 + planes["v_fill_error"] ** 2) / 2
    spread = ndimage.gaussian_filter(power, _ERROR_CELLS)[filled]
    spread *= depth[filled] ** 2 / ndimage.gaussian_filter(filled * depth**2, _ERROR_CELLS)[filled]
    for name in ("u_uncertainty", "v_uncertainty"):
        planes[name][filled] = np.sqrt(planes[name][nearest] ** 2 * (1 + depth[filled]) + spread)
