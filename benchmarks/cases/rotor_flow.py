"""2D Navier-Stokes flow round an H-rotor, with the exact force on blade 0.

Staggered grid, third-order upwind advection, FFT projection, direct-forcing immersed
blades. The force is the momentum that the forcing takes out of the fluid, so it owes
nothing to any contour method: it is the truth that load extraction is scored against.

    rotor_flow.py OUT.h5 TSR U_INF [CHORD PITCH_DEG SENSE BLADES]

The file's attributes describe rotor and fluid. Each group azimuth_NNN holds x, y (m), u, v (m/s on phase, y, x), and
the azimuth_deg and outline of its three phases. Its attributes normal, tangential and force_xy (N/m) are the force,
averaged over 1 degree either side. The chord Reynolds number is 1000, so this stands for no full-scale blade.
"""

import sys

import h5py
import numba as nb
import numpy as np
import scipy.fft as sf

out, tsr, u_inf = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
chord, pitch, sense, blades = list(map(float, sys.argv[4:])) + [0.06, 0.0, 1, 2][len(sys.argv) - 4 :]
blades = int(blades)
R, THICK, MOUNT, RHO, N, L = 0.5, 0.18, 0.25, 1.2, 1152, 1.92
dx = L / N
omega = tsr * u_inf / R
nu = omega * R * chord / 1000
per_deg = int(np.ceil(np.radians(1) / omega / (0.36 * dx / (1.35 * (tsr + 1) * u_inf))))
dt = np.radians(1) / omega / per_deg
PHASES = {
    0: (-0.99, 1.36),
    45: (-0.99, 1.12),
    90: (-1.48, 1.72),
    130: (-1.03, 1.23),
    180: (-1.15, 0.82),
    235: (-0.70, 1.12),
    270: (-0.65, 1.29),
    305: (-1.17, 1.70),
}
START = -150.0


@nb.njit(fastmath=True, inline="always")
def upwind(c, m2, m1, p1, p2, a):
    return a * (8 * (p1 - m1) - (p2 - m2)) + np.float32(0.5) * abs(a) * (p2 + m2 - 4 * (p1 + m1) + 6 * c)


@nb.njit(fastmath=True)
def advance(u, v, ru, rv, un, vn, adv, dif, b0, b1):
    q = np.float32(0.25)
    for j in range(2, N + 2):
        for i in range(2, N + 2):
            c = u[j, i]
            a = q * (v[j, i] + v[j, i - 1] + v[j + 1, i] + v[j + 1, i - 1])
            r = np.float32(
                dif * (u[j, i + 1] + u[j, i - 1] + u[j + 1, i] + u[j - 1, i] - 4 * c)
                - adv
                * (
                    upwind(c, u[j, i - 2], u[j, i - 1], u[j, i + 1], u[j, i + 2], c)
                    + upwind(c, u[j - 2, i], u[j - 1, i], u[j + 1, i], u[j + 2, i], a)
                )
            )
            un[j, i] = c + b0 * r + b1 * ru[j, i]
            ru[j, i] = r
        for i in range(2, N + 2):
            c = v[j, i]
            a = q * (u[j, i] + u[j, i + 1] + u[j - 1, i] + u[j - 1, i + 1])
            r = np.float32(
                dif * (v[j, i + 1] + v[j, i - 1] + v[j + 1, i] + v[j - 1, i] - 4 * c)
                - adv
                * (
                    upwind(c, v[j, i - 2], v[j, i - 1], v[j, i + 1], v[j, i + 2], a)
                    + upwind(c, v[j - 2, i], v[j - 1, i], v[j + 1, i], v[j + 2, i], c)
                )
            )
            vn[j, i] = c + b0 * r + b1 * rv[j, i]
            rv[j, i] = r


def wrap(f):
    f[:2], f[-2:] = f[-4:-2], f[2:4]
    f[:, :2], f[:, -2:] = f[:, -4:-2], f[:, 2:4]


def half_thickness(s):
    return 5 * THICK * (0.2969 * np.sqrt(s) - 0.126 * s - 0.3516 * s**2 + 0.2843 * s**3 - 0.1036 * s**4)


def pose(theta):
    """Mount point, forward chord direction and inward normal of the chord."""
    p = R * np.array([-np.sin(theta), sense * np.cos(theta)])
    a = theta - np.radians(pitch)
    return p, np.array([-np.cos(a), -sense * np.sin(a)]), np.array([np.sin(a), -sense * np.cos(a)])


s = (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
outline = chord * np.c_[np.r_[MOUNT - s, MOUNT - s[::-1]], np.r_[half_thickness(s), -half_thickness(s)[::-1]]]
area = 2 * np.trapezoid(half_thickness(s), s) * chord**2
centroid = chord * (MOUNT - np.trapezoid(s * half_thickness(s), s) / np.trapezoid(half_thickness(s), s))
from scipy.ndimage import gaussian_filter, map_coordinates  # noqa: E402

g = np.arange(-1.2 * chord, 1.2 * chord, dx / 6)
sg = MOUNT - g[None, :] / chord
solid = gaussian_filter(((sg > 0) & (sg < 1) & (abs(g[:, None]) < chord * half_thickness(sg.clip(0, 1)))) * 1.0, 3.0)
edge = (np.arange(N + 4) - 2) * dx - L / 2
mid = edge + dx / 2


def force_blade(un, vn, theta):
    p, t, n = pose(theta)
    c = p - 0.25 * chord * t
    h = int(0.62 * chord / dx) + 4
    i, j = (int((k + L / 2) / dx) + 2 for k in c)
    box, taken = (slice(j - h, j + h), slice(i - h, i + h)), []
    for k, (f, xs, ys) in enumerate(((un, edge, mid), (vn, mid, edge))):
        X, Y = np.meshgrid(xs[box[1]], ys[box[0]])
        a, b = (X - p[0]) * t[0] + (Y - p[1]) * t[1], (X - p[0]) * n[0] + (Y - p[1]) * n[1]
        chi = map_coordinates(solid, [(b - g[0]) * 6 / dx, (a - g[0]) * 6 / dx], order=1) ** 2
        push = chi * (sense * omega * (X if k else -Y) - f[box])
        f[box] += push
        taken.append(-push.sum() * dx * dx / dt)
    return RHO * (np.array(taken) - area * omega**2 * (p + centroid * t))


k = 2 * np.pi * sf.fftfreq(N)
lap = 2 * np.cos(k[:, None]) + 2 * np.cos(k[None, : N // 2 + 1]) - 4
lap[0, 0] = 1
inv = (1 / lap).astype("f4")
u = np.full((N + 4, N + 4), u_inf, "f4")
v, ru, rv, un, vn, pr = (np.zeros_like(u) for _ in range(6))
inner = (slice(2, -2), slice(2, -2))
sponge = (0.02 * np.sin(np.linspace(0, np.pi, 60)) ** 2).astype("f4")
wanted = {
    round((az + d - START) * per_deg): (az, q) for az, ds in PHASES.items() for q, d in enumerate((ds[0], 0, ds[1]))
}
history, shots = [], {}
for step in range(1, max(wanted) + 2 * per_deg):
    deg = START + step / per_deg
    advance(
        u,
        v,
        ru,
        rv,
        un,
        vn,
        np.float32(dt / 12 / dx),
        np.float32(nu * dt / dx**2),
        *np.float32((1.5, -0.5) if step > 1 else (1, 0)),
    )
    un[inner] -= pr[inner] - pr[2:-2, 1:-3]
    vn[inner] -= pr[inner] - pr[1:-3, 2:-2]
    forces = [force_blade(un, vn, np.radians(deg + 360 * b / blades)) for b in range(blades)]
    history.append((deg, *forces[0]))
    un[:, 2:62] += sponge * (u_inf - un[:, 2:62])
    vn[:, 2:62] -= sponge * vn[:, 2:62]
    wrap(un), wrap(vn)
    phi = np.zeros_like(u)
    phi[inner] = sf.irfft2(sf.rfft2(un[2:-2, 3:-1] - un[inner] + vn[3:-1, 2:-2] - vn[inner]) * inv, (N, N))
    wrap(phi)
    un[inner] -= phi[inner] - phi[2:-2, 1:-3]
    vn[inner] -= phi[inner] - phi[1:-3, 2:-2]
    if step > 3:
        pr += phi
    wrap(un), wrap(vn)
    u, un, v, vn = un, u, vn, v
    if step in wanted:
        az, q = wanted[step]
        i, j = (int((c + L / 2) / dx) + 2 for c in pose(np.radians(az))[0])
        J, K = slice(j - 140, j + 140), slice(i - 140, i + 140)
        shots[az, q] = (deg, mid[K], mid[J], (u + np.roll(u, -1, 1))[J, K] / 2, (v + np.roll(v, -1, 0))[J, K] / 2)
    if step % (30 * per_deg) == 0:
        print(f"{deg:.0f} deg  max|u| {abs(u).max():.1f}  F {forces[0]}", flush=True)

history = np.array(history)
with h5py.File(out, "w") as f:
    f.attrs.update(
        radius=R,
        chord=chord,
        thickness=THICK,
        mount=MOUNT,
        pitch_deg=pitch,
        sense=sense,
        blades=blades,
        density=RHO,
        kinematic_viscosity=nu,
        free_stream=u_inf,
        tip_speed_ratio=tsr,
        angular_speed=omega,
    )
    for az in PHASES:
        grp, three = f.create_group(f"azimuth_{az:03d}"), [shots[az, q] for q in range(3)]
        grp["azimuth_deg"], grp["x"], grp["y"] = [t[0] for t in three], three[0][1], three[0][2]
        for name, col in (("u", 3), ("v", 4)):
            grp.create_dataset(name, data=np.array([t[col] for t in three]), scaleoffset=3, compression="gzip")
        poses = [pose(np.radians(t[0])) for t in three]
        grp["outline"] = [p + outline[::3, :1] * t + outline[::3, 1:] * n for p, t, n in poses]
        F = history[abs(history[:, 0] - az) <= 1, 1:].mean(0)
        th, scale = np.radians(az), 0.5 * RHO * u_inf**2 * R
        grp.attrs.update(
            force_xy=F,
            normal=F @ [np.sin(th), -sense * np.cos(th)] / scale,
            tangential=F @ [-np.cos(th), -sense * np.sin(th)] / scale,
        )
