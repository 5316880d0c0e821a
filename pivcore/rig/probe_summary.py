"""What follows from a probe's statistics: the unresolved turbulence, Ncrit, and a scalar for each harmonic."""

import xarray as xr

from pivcore.geometry import Flow
from pivcore.rig.camber import critical_amplification
from pivcore.rig.common import put
from pivcore.rig.spectrum import unresolved_energy

HIGHEST_INTENSITY = 0.029  # just below that at which Mack's relation gives an Ncrit of 0


def inflow_summary(
    statistics: xr.Dataset,
    *,
    unresolved: bool = False,
    length_scale: float | None = None,
    density: float | None = None,
    kinematic_viscosity: float | None = None,
) -> xr.Dataset:
    """Add to one probe position's statistics the further columns of ``pivcore inflow``.

    Parameters
    ----------
    statistics : xarray.Dataset
        From `inflow_statistics`.
    unresolved : bool
        Whether to extend the spectrum's -5/3 range beyond half the sampling rate; see `unresolved_energy`.
    length_scale : float, optional
        An integral length in m, which sets that tail in place of the spectrum.
    density, kinematic_viscosity : float, optional
        Of the fluid, in kg/m3 and m2/s. They are kept with the result, and the viscosity ends the tail.

    Returns
    -------
    xarray.Dataset
        A copy with more scalars: those of the tail, XFoil's ``ncrit`` where the turbulence is low enough, and
        ``amplitude_1``, ``lag_1`` and so on for each harmonic.
    """
    result = statistics.copy()
    if unresolved or length_scale:
        if not (length_scale or result["dissipation"] > 0):
            raise ValueError(
                "the spectrum has no -5/3 range to extend. Give --length-scale, or leave out --unresolved."
            )
        tail = unresolved_energy(
            speed=result["speed"].item(),
            deviation=result["u_std"].item(),
            cutoff=result["sampling_rate"].item() / 2,
            kinematic_viscosity=kinematic_viscosity or Flow.kinematic_viscosity,
            dissipation=None if length_scale else result["dissipation"].item(),
            length_scale=length_scale,
        )
        result.update(tail)
    if density is not None:
        put(result, "density", "kg/m3", density)
    if kinematic_viscosity is not None:
        put(result, "kinematic_viscosity", "m2/s", kinematic_viscosity)
    intensity = result["intensity" if "intensity" in result else "intensity_streamwise"].item()
    if 0 < intensity < HIGHEST_INTENSITY:
        put(result, "ncrit", "1", critical_amplification(intensity))
    for order in result.coords.get("harmonic", ()):
        for label, values in result.sel(harmonic=order.item()).data_vars.items():
            if result[label].dims == ("harmonic",):
                stem, *error = str(label).split("_")
                result["_".join([stem, str(order.item()), *error])] = values.drop_vars("harmonic")
    return result
