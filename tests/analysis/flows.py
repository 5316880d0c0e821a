"""Closed-form flows, as functions of z = x + iy in m that return u + iv in m/s, with y up."""

import numpy as np
import xarray as xr

from pivcore import make_field

X, Y = np.linspace(-0.06, 0.06, 81), np.linspace(-0.045, 0.045, 61)
PIXEL, DELAY = 1e-4, 2e-4  # m and s


def lamb_oseen(circulation=0.3, core=0.01, centre=0.0):
    def flow(z):
        z = z - centre + 1e-15
        return 1j * circulation / (2 * np.pi * z.conj()) * -np.expm1(-(abs(z / core) ** 2))

    return flow


def linear(du_dx, du_dy, dv_dx, dv_dy):
    return lambda z: 2 + du_dx * z.real + du_dy * z.imag + 1j * (dv_dx * z.real + dv_dy * z.imag - 1)


def field_of(*flows, x=X, y=Y, hidden=None):
    z = x + 1j * y[:, None]
    velocity = sum(flow(z) if callable(flow) else flow + 0 * z for flow in flows)
    flag = None if hidden is None else 2 * hidden(z)
    return make_field(x, y, velocity.real, velocity.imag, flag=flag)


def to_pixels(x, y):
    return np.asarray(x) / PIXEL + 700, 500 - np.asarray(y) / PIXEL


def in_pixels(field):
    """What a camera sees of `field`: y and v point down."""
    shifts = field.u.values * DELAY / PIXEL, -field.v.values * DELAY / PIXEL
    return make_field(
        *to_pixels(field.x, field.y), *shifts, flag=field.flag.values, length_units="px", velocity_units="px"
    )


def series_of(fields, times):
    return xr.concat(list(fields), "time").assign_coords(time=("time", times, {"units": "s"}))
