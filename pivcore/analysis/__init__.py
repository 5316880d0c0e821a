"""What follows from a vector field or a series of them: gradients, vortices, probes, spectra and modes.

Everything works in px and in SI units. A rotation is positive if it is counter-clockwise in the picture, whichever way
y points, so scaling a field changes no sign. A result that would need a missing vector is NaN.
"""

from pivcore.analysis.frames import blade_frame
from pivcore.analysis.gamma import gamma1, gamma2
from pivcore.analysis.gradients import divergence, q_criterion, shear_rate, strain_rate, swirling_strength, vorticity
from pivcore.analysis.histories import probe_history
from pivcore.analysis.modes import pod
from pivcore.analysis.phases import phase_means
from pivcore.analysis.probes import circulation, probe_area, probe_line, probe_points
from pivcore.analysis.quantities import QUANTITIES, quantity, speed, turbulent_energy
from pivcore.analysis.smoothing import smooth
from pivcore.analysis.spectra import spectrum
from pivcore.analysis.tracks import track_vortices
from pivcore.analysis.vortices import find_vortices

__all__ = [
    "QUANTITIES",
    "blade_frame",
    "circulation",
    "divergence",
    "find_vortices",
    "gamma1",
    "gamma2",
    "phase_means",
    "pod",
    "probe_area",
    "probe_history",
    "probe_line",
    "probe_points",
    "q_criterion",
    "quantity",
    "shear_rate",
    "smooth",
    "spectrum",
    "speed",
    "strain_rate",
    "swirling_strength",
    "track_vortices",
    "turbulent_energy",
    "vorticity",
]
