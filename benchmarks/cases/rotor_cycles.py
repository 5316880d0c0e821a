#!/usr/bin/env python3
"""Several passages of a blade through each station of a two-bladed rotor, with the exact force of each.

    rotor_cycles.py OUT.h5 TSR U_INF STATION... [--cells 864] [--chord 0.06] [--passages 6]

It takes about 20 minutes on one core, and an eighth of that with half as many cells along a side.

2D Navier-Stokes on a staggered grid, in flux form, so that momentum is conserved to round-off. The force is the
momentum that the immersed blade takes out of the fluid. No two passages are alike, as in a wind tunnel: a
phase average of them has real Reynolds stresses and a real sampling error. Six passages span only five modes of
fluctuation, however, where a real flow has hundreds.

The file's attributes describe rotor and fluid. Each group azimuth_NNN holds:

    x, y, outline        m; the outline is that at the station itself
    u, v, azimuth_deg    m/s on (passage, phase, early or late, y, x), and where the blade was
    normal, tangential   on (passage, force_azimuth_deg), over 0.5 rho U^2 R
    moment               about the mount point, counter-clockwise, over 0.5 rho U^2 R c
"""

import argparse

import h5py
import numba as nb
import numpy as np
import scipy.fft as sf
from scipy.ndimage import gaussian_filter, map_coordinates

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("out")
parser.add_argument("tsr", type=float)
parser.add_argument("u_inf", type=float)
parser.add_argument("stations", type=int, nargs="+")
parser.add_argument("--cells", type=int, default=864)
parser.add_argument("--chord", type=float, default=0.06)
parser.add_argument("--passages", type=int, default=6)
given = parser.parse_args()
out, tsr, u_inf, stations = given.out, given.tsr, given.u_inf, given.stations
R, CHORD, THICK, MOUNT, PITCH, SHAFT, RHO, REYNOLDS = 0.5, given.chord, 0.18, 0.25, 1.0, 0.02, 1.2, 5000
N, L, HALF = given.cells, 1.92, round(100 * given.cells / 864)  # cells, side in m, cells kept either side of the blade
SPIN_UP, CYCLES, JITTER = 360, given.passages, 0.25  # degrees; passages; degrees rms
PHASES = {
    0: (-0.99, 1.36),
    45: (-0.99, 1.12),
    90: (-1.08, 0.98),
    130: (-1.03, 1.23),
    180: (-1.15, 0.82),
    235: (-0.70, 1.12),
    270: (-0.65, 1.29),
    305: (-1.17, 1.70),
}
dx, omega = L / N, tsr * u_inf / R
nu = omega * R * CHORD / REYNOLDS
per_deg = int(np.ceil(np.radians(1) / omega / (0.33 * dx / (1.35 * (tsr + 1) * u_inf))))
dt = np.radians(1) / omega / per_deg


@nb.njit(fastmath=True, inline="always")
def flux(a, m, c, p, q):
    """24 times the third-order upwind flux between c and p, where a is twice the speed there."""
    return a * (np.float32(7) * (c + p) - (m + q)) + abs(a) * (q - m - np.float32(3) * (p - c))


@nb.njit(fastmath=True, inline="always")
def rate(f, j, i, east, west, north, south, adv, dif):
    c = f[j, i]
    outflow = (
        flux(east, f[j, i - 1], c, f[j, i + 1], f[j, i + 2])
        - flux(west, f[j, i - 2], f[j, i - 1], c, f[j, i + 1])
        + flux(north, f[j - 1, i], c, f[j + 1, i], f[j + 2, i])
        - flux(south, f[j - 2, i], f[j - 1, i], c, f[j + 1, i])
    )
    return dif * (f[j, i + 1] + f[j, i - 1] + f[j + 1, i] + f[j - 1, i] - np.float32(4) * c) - adv * outflow


@nb.njit(fastmath=True)
def advance(u, v, p, ru, rv, un, vn, adv, dif, b0, b1):
    for j in range(2, N + 2):
        for i in range(2, N + 2):
            r = rate(
                u,
                j,
                i,
                u[j, i] + u[j, i + 1],
                u[j, i] + u[j, i - 1],
                v[j + 1, i] + v[j + 1, i - 1],
                v[j, i] + v[j, i - 1],
                adv,
                dif,
            )
            un[j, i] = u[j, i] + b0 * r + b1 * ru[j, i] - (p[j, i] - p[j, i - 1])
            ru[j, i] = r
        for i in range(2, N + 2):
            r = rate(
                v,
                j,
                i,
                u[j, i + 1] + u[j - 1, i + 1],
                u[j, i] + u[j - 1, i],
                v[j, i] + v[j + 1, i],
                v[j, i] + v[j - 1, i],
                adv,
                dif,
            )
            vn[j, i] = v[j, i] + b0 * r + b1 * rv[j, i] - (p[j, i] - p[j - 1, i])
            rv[j, i] = r


def wrap(f):
    f[:2], f[-2:] = f[-4:-2], f[2:4]
    f[:, :2], f[:, -2:] = f[:, -4:-2], f[:, 2:4]


def half_thickness(s):
    return 5 * THICK * (0.2969 * np.sqrt(s) - 0.126 * s - 0.3516 * s**2 + 0.2843 * s**3 - 0.1036 * s**4)


def pose(degrees):
    """Mount point and forward chord direction, as x + iy."""
    return 1j * R * np.exp(1j * np.radians(degrees)), -np.exp(1j * np.radians(degrees - PITCH))


s = (1 - np.cos(np.linspace(0, np.pi, 67))) / 2
section = CHORD * np.r_[MOUNT - s + 1j * half_thickness(s), (MOUNT - s - 1j * half_thickness(s))[::-1]]
area = 2 * np.trapezoid(half_thickness(s), s) * CHORD**2
centroid = CHORD * (MOUNT - np.trapezoid(s * half_thickness(s), s) / np.trapezoid(half_thickness(s), s))
fine = np.arange(-1.2 * CHORD, 1.2 * CHORD, dx / 6)
along = MOUNT - fine[None, :] / CHORD
solid = gaussian_filter(
    ((along > 0) & (along < 1) & (abs(fine[:, None]) < CHORD * half_thickness(along.clip(0, 1)))) * 1.0, 3.0
)
edge = (np.arange(N + 4) - 2) * dx - L / 2
mid = edge + dx / 2


def box(z, half):
    return tuple(slice(int((c + L / 2) / dx) + 2 - half, int((c + L / 2) / dx) + 2 + half) for c in (z.imag, z.real))


def force_blade(un, vn, degrees):
    """Impose the blade's motion; return the force on it and its moment about the mount point, counter-clockwise."""
    p, t = pose(degrees)
    near, inertia = box(p - 0.25 * CHORD * t, int(0.62 * CHORD / dx) + 4), -area * omega**2 * (p + centroid * t)
    force, moment = inertia, (np.conj(centroid * t) * inertia).imag
    for f, xs, ys, unit in ((un, edge, mid, 1), (vn, mid, edge, 1j)):
        z = xs[near[1]] + 1j * ys[near[0], None]
        local = (z - p) / t
        share = map_coordinates(solid, [(local.imag - fine[0]) * 6 / dx, (local.real - fine[0]) * 6 / dx], order=1) ** 2
        push = share * ((1j * omega * z / unit).real - f[near])
        f[near] += push
        taken = -unit * push * dx * dx / dt
        force, moment = force + taken.sum(), moment + (np.conj(z - p) * taken).imag.sum()
    return RHO * force, RHO * moment


k = 2 * np.pi * sf.fftfreq(N)
laplacian = 2 * np.cos(k[:, None]) + 2 * np.cos(k[None, : N // 2 + 1]) - 4
laplacian[0, 0] = 1
inverse = (1 / laplacian).astype("f4")
u = np.full((N + 4, N + 4), u_inf, "f4")
v, ru, rv, un, vn, pressure, phi = (np.zeros_like(u) for _ in range(7))
inner, axis = (slice(2, -2), slice(2, -2)), box(0j, 16)
shaft = [(np.hypot(xs[axis[1]], ys[axis[0], None]) > SHAFT) for xs, ys in ((edge, mid), (mid, edge))]
sponge = (0.03 * np.sin(np.linspace(0, np.pi, 45)) ** 2).astype("f4")

rng, wanted, passages = np.random.default_rng(0), {}, {}
for station in stations:
    for cycle in range(CYCLES):
        passages[station, cycle] = centre = SPIN_UP + 5 + (station - 5) % 180 + 180 * cycle
        for phase, step in enumerate((PHASES[station][0], 0, PHASES[station][1])):
            late = abs(rng.normal(0, JITTER))
            for side, sign in enumerate((-1, 1)):
                wanted.setdefault(round((centre + step + sign * late) * per_deg), []).append(
                    (station, cycle, phase, side)
                )

history, shots = [], {}
for step in range(1, max(wanted) + 2 * per_deg):
    degrees = step / per_deg
    advance(
        u,
        v,
        pressure,
        ru,
        rv,
        un,
        vn,
        np.float32(dt / 24 / dx),
        np.float32(nu * dt / dx**2),
        *np.float32((1.5, -0.5) if step > 1 else (1, 0)),
    )
    history.append([force_blade(un, vn, degrees + 180 * blade) for blade in range(2)])
    un[axis] *= shaft[0]
    vn[axis] *= shaft[1]
    un[:, 2:47] += sponge * (u_inf - un[:, 2:47])
    vn[:, 2:47] -= sponge * vn[:, 2:47]
    wrap(un), wrap(vn)
    phi[inner] = sf.irfft2(sf.rfft2(un[2:-2, 3:-1] - un[inner] + vn[3:-1, 2:-2] - vn[inner]) * inverse, (N, N))
    wrap(phi)
    un[inner] -= phi[inner] - phi[2:-2, 1:-3]
    vn[inner] -= phi[inner] - phi[1:-3, 2:-2]
    if step > 3:
        pressure += phi
    wrap(un), wrap(vn)
    u, un, v, vn = un, u, vn, v
    for key in wanted.get(step, ()):
        kept = box(pose(key[0])[0], HALF)
        centred = [
            (9 * (f + np.roll(f, -1, a)) - np.roll(f, 1, a) - np.roll(f, -2, a))[kept] / 16 for f, a in ((u, 1), (v, 0))
        ]
        shots[key] = (key[0] + degrees - passages[key[:2]], *centred)
    if step % (90 * per_deg) == 0:
        print(f"{degrees:.0f} degrees, largest |u| {abs(u).max():.1f}, force {history[-1][0][0]:.1f}", flush=True)

history, when = np.array(history), (np.arange(len(history)) + 0.5) / per_deg
with h5py.File(out, "w") as file:
    file.attrs.update(
        radius=R,
        chord=CHORD,
        thickness=THICK,
        mount=MOUNT,
        pitch_deg=PITCH,
        sense=1,
        blades=2,
        shaft_radius=SHAFT,
        density=RHO,
        kinematic_viscosity=nu,
        free_stream=u_inf,
        tip_speed_ratio=tsr,
        angular_speed=omega,
    )
    for station in stations:
        group, (p, t) = file.create_group(f"azimuth_{station:03d}"), pose(station)
        group["y"], group["x"] = (mid[part] for part in box(p, HALF))
        group["outline"] = np.c_[(p + t * section).real, (p + t * section).imag]
        for column, name in enumerate(("azimuth_deg", "u", "v")):
            data = np.array([shots[station, *key][column] for key in np.ndindex(CYCLES, 3, 2)])
            packing = dict(scaleoffset=2, compression="gzip", chunks=(1, 1, 1, 2 * HALF, 2 * HALF)) if column else {}
            group.create_dataset(name, data=data.reshape(CYCLES, 3, 2, *data.shape[1:]), **packing)
        offsets = np.arange(-2 * per_deg, 2 * per_deg) / per_deg + 0.5 / per_deg
        loads = np.array(
            [
                history[
                    np.searchsorted(when, passages[station, c] + offsets - 1e-6),
                    (passages[station, c] - station) // 180 % 2,
                ]
                for c in range(CYCLES)
            ]
        )
        scale, outward = 0.5 * RHO * u_inf**2 * R, 1j * np.exp(1j * np.radians(station + offsets))
        group["force_azimuth_deg"] = station + offsets
        group["normal"], group["tangential"] = (
            -(loads[..., 0] / outward).real / scale,
            (loads[..., 0] / outward).imag / scale,
        )
        group["moment"] = loads[..., 1].real / (scale * CHORD)
