"""Single sections in prescribed motion, for the tests and for benchmarks/models.py."""

import numpy as np
import xarray as xr
from scipy.special import hankel2

from pivcore.geometry import naca_outline
from pivcore.models.lifting_line import LiftingLine
from pivcore.models.panels import repanel
from pivcore.models.polar import PolarTable
from pivcore.models.revolutions import total_loads
from pivcore.models.separation import Separation
from pivcore.models.unsteady import PanelFlow

WAGNER = {1: 0.601, 2: 0.669, 4: 0.758, 10: 0.875, 20: 0.937}  # by half chords travelled
SMALL = 0.02  # radians


def theodorsen(k):
    """Complex lift per radian of pitch about the quarter chord."""
    lag = hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k))
    return np.pi * (1j * k - k**2 / 2) + 2 * np.pi * lag * (1 + 1j * k)


def linear_polar(drag=0.0):
    alpha = np.arange(-25.0, 26)
    columns = {"cl": 2 * np.pi * np.radians(alpha), "cd": np.full(alpha.size, drag)}
    return xr.Dataset({name: ("alpha", values) for name, values in columns.items()}, coords={"alpha": alpha})


def thin_panel():
    return PanelFlow(repanel(naca_outline("NACA0001"), 80)[None] - 0.25)


def thin_line():
    return LiftingLine(np.array([[-0.25, 0.75]], complex), PolarTable(linear_polar()), 1e6)


def viscous_section(reynolds, *, trip=None, displacement=True):
    nodes = repanel(naca_outline("NACA0018"), 80)
    return PanelFlow(nodes[None] - 0.25, Separation(nodes, 1, reynolds, trip, displacement))


def section_loads(solver, alpha, step):
    """Chordwise + i normal force, and the nose-up moment, at each of the angles (radians), a time `step` apart."""
    time = step * np.arange(1, len(alpha) + 1)
    parts = [solver.step(-angle, -rate, step) for angle, rate in zip(alpha, np.gradient(alpha, step))]
    force, moment = total_loads(np.array(parts), time)[:, :, 0].T
    return force, -moment.real


def pitch(solver, alpha, step):
    """Drag + i lift at each of the angles (radians, nose up), a time `step` apart."""
    return section_loads(solver, alpha, step)[0] * np.exp(-1j * alpha)


def stalled_normal(reynolds, degrees, chords=45, step=0.1):
    """The double wake's mean Cn at a fixed incidence, once the starting vortices have gone (15 chords)."""
    alpha = np.full(round(chords / step), np.radians(degrees))
    return section_loads(viscous_section(reynolds), alpha, step)[0].imag[round(15 / step) :].mean()


def double_wake_cycle(reynolds, k, alpha, step=0.1):
    """The double wake's Cn and Cm at the samples of one cycle of `alpha` in degrees, after a quarter cycle's lead."""
    count = round(np.pi / k / step)
    phase = np.argmin(alpha) / alpha.size + np.arange(-count // 4, count) / count
    harmonics = np.fft.rfft(np.radians(alpha))[:6] / alpha.size * np.r_[1, [2] * 5]
    angle = (np.exp(2j * np.pi * np.outer(phase, range(6))) @ harmonics).real
    force, moment = section_loads(viscous_section(reynolds), angle, np.pi / k / count)
    samples = np.arange(alpha.size) / alpha.size
    return [np.interp(samples, phase[-count:], values[-count:], period=1) for values in (force.imag, moment)]


def wagner_errors(solver, step):
    """The error of the lift after a sudden start, over its final value, at each distance in WAGNER."""
    lift = pitch(solver, np.full(int(10.5 / step), SMALL), step).imag / (2 * np.pi * SMALL)
    return abs(np.interp(list(WAGNER), 2 * step * np.arange(1, lift.size + 1), lift) - list(WAGNER.values()))


def theodorsen_error(solver, k, step):
    """The relative error of the lift's amplitude, and the error of its phase in degrees."""
    count = round(np.pi / k / step)
    phase = 2 * np.pi * np.arange(1, 3 * count + 3) / count
    lift = pitch(solver, SMALL * np.sin(phase), np.pi / k / count).imag
    ratio = 2j * np.mean((lift * np.exp(-1j * phase))[-count - 2 : -2]) / SMALL / theodorsen(k)
    return abs(ratio) - 1, np.degrees(np.angle(ratio))


def joukowski_error():
    """The steady force on a Joukowski section at 5 degrees, less the exact one, over that."""
    circle = -0.1 + 1.1 * np.exp(1j * np.linspace(0, 2 * np.pi, 301))
    shape = circle + 1 / circle
    chord, alpha = np.ptp(shape.real), np.radians(5)
    shape = (shape - shape.real.min()) / chord
    force = pitch(PanelFlow(repanel(np.c_[shape.real, shape.imag], 80)[None]), np.full(40, alpha), 50.0)[-1]
    return force / (8j * np.pi * 1.1 / chord * np.sin(alpha)) - 1
