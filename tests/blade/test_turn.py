"""Turning fields about the axis, and telling such a turn from two fields."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.blade.lag import flow_offset
from pivcore.blade.turn import move_average, turn_field
from pivcore.field import Flag, make_field
from pivcore.geometry import Rotor

X, Y = np.linspace(-0.08, 0.08, 65), np.linspace(0.42, 0.58, 57)


def swirl(points, turn=0.0):
    """Two vortices in a wind, as u + iv, turned by `turn` degrees about the origin."""
    spin = np.exp(1j * np.radians(turn))
    offsets = [points / spin - centre for centre in (0.02 + 0.52j, -0.02 + 0.47j)]
    return spin * (5 + sum(sign * 400j * z * np.exp(-(abs(z / 0.02) ** 2)) for sign, z in zip((1, -1), offsets)))


def sampled(turn=0.0, noise=0.0, seed=0, x=X):
    velocity = swirl(x + 1j * Y[:, None], turn)
    errors = noise * np.random.default_rng(seed).standard_normal((2, *velocity.shape))
    return make_field(x, Y, velocity.real + errors[0], velocity.imag + errors[1])


@given(st.floats(-0.6, 0.6))
def test_a_turned_field_is_the_turned_flow(angle):
    turned, exact = turn_field(sampled(), angle), sampled(angle)
    assert np.isfinite(turned.u).mean() > 0.93
    assert np.nanmax(np.hypot(turned.u - exact.u, turned.v - exact.v)) < 0.01


def test_gaps_move_with_the_field_and_neither_grow_nor_leak():
    field = sampled()
    flag = np.zeros(field.u.shape, np.uint8)
    flag[20:30, 30:40] = Flag.MASKED
    field = make_field(X, Y, field.u, field.v, flag=flag, extra={"count": (6 * (flag == 0), "1")})
    for name in "uv":
        field[f"{name}_parts"] = ("part", "y", "x"), np.stack([field[name], 2 * field[name]])
    turned = turn_field(field, 0.3)  # about one cell towards -x
    assert np.isnan(turned.u[20:30, 29:39]).all()
    assert np.isnan(turned.u[5:-5, 5:-5]).sum() == 100
    np.testing.assert_array_equal(np.isnan(turned.u), turned.flag == Flag.MASKED)
    np.testing.assert_array_equal(np.isnan(turned.u), turned["count"] == 0)
    np.testing.assert_allclose(turned.v_parts[1], 2 * turned.v, rtol=1e-5)
    assert np.nanmax(abs(turned.u - sampled(0.3).u)) < 0.02


@pytest.mark.parametrize("ahead", [(-1.0, 1.2), (0.9, 2.1), (1.0,)])
def test_moving_an_average_carries_the_blades_flow_along_but_not_the_wind(ahead):
    def at(turn):
        points = X + 1j * Y[:, None]
        velocity = swirl(points, turn) - 5 * np.exp(1j * np.radians(turn)) + 10 + 3j * np.sin(30 * points.real)
        return make_field(X, Y, velocity.real, velocity.imag)

    moved, exact = move_average(at(0), 0.1, [(at(turn), turn) for turn in ahead]), at(0.1)
    errors = [np.hypot(each.u - exact.u, each.v - exact.v).mean() for each in (moved, turn_field(at(0), 0.1))]
    assert errors[0] < 0.15 * errors[1]
    assert np.isfinite(moved.u).mean() > 0.95


@pytest.mark.parametrize(("rotation", "sense", "azimuth"), [("counterclockwise", 1, 0), ("clockwise", -1, 180)])
def test_the_lead_of_one_flow_over_another_is_found(rotation, sense, azimuth):
    rotor = Rotor(radius=0.5, chord=0.06, rotation=rotation)
    lead, deviation = flow_offset(sampled(0.17, 0.05, 1), sampled(0.0, 0.05, 2, X + 0.011), rotor, azimuth)
    assert abs(lead - sense * 0.17) < 3 * deviation < 0.03


def test_a_flow_without_features_or_overlap_gives_no_confident_lead():
    rotor = Rotor(radius=0.5, chord=0.06)
    plain = [make_field(X, Y, *np.random.default_rng(seed).normal(5, 0.05, (2, Y.size, X.size))) for seed in (1, 2)]
    assert (flow_offset(*plain, rotor, 0) or (0, np.inf))[1] > 0.1
    assert flow_offset(sampled(), sampled(x=X + 0.2), rotor, 0) is None


def test_stresses_turn_with_the_field():
    axis, ones = np.linspace(-1, 1, 5), np.ones((5, 5))
    along_x = {"uu": 2, "vv": 0, "uv": 1e-6, "uu_total": 4, "vv_total": 0, "uv_total": 1e-6, "uw": 2**0.5, "vw": 0}
    field = make_field(axis, axis, ones, ones, extra={name: (each * ones, "m2/s2") for name, each in along_x.items()})
    middle = turn_field(field, 45).sel(x=0, y=0)
    np.testing.assert_allclose([middle[name] for name in along_x], [1, 1, 1, 2, 2, 2, 1, 1], atol=1e-5)
