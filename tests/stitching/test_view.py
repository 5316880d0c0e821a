import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.field import Flag, make_field
from pivcore.stitching import CameraSettings, StitchSettings, View
from pivcore.velocimetry import RunningStatistics
from pivcore.velocimetry.calibration import Calibration

SHAPE, DELAY = (160, 240), 1e-4
COLS, ROWS = np.arange(7.5, 236, 8), np.arange(7.5, 156, 8)
LENS = Calibration(image_shape=SHAPE, homography=(0.07, 0.004, 0, -0.003, 0.07, 0, 0.1, 0.05, 1), lens=(0, 0, -0.1, 0))


def camera(**options):
    return CameraSettings(pixels_per_mm=2, pulse_delay=DELAY, **options)


def flow(x, y):
    return 5 + 30 * x - 20 * y, -2 + 50 * x + 10 * y


def filmed(view):
    """The px field that `view` records of `flow`, fluctuating along (1, 2) with a variance of 5."""
    x, y = view.to_turbine(*np.meshgrid(COLS, ROWS))

    def travel(u, v):
        half = 0.5 * DELAY
        return np.subtract(view.to_pixel(x + half * u, y + half * v), view.to_pixel(x - half * u, y - half * v))

    (u, v), (du, dv) = travel(*flow(x, y)), travel(1, 2)
    extra = {
        "uu": (du * du, "px2"),
        "vv": (dv * dv, "px2"),
        "uv": (du * dv, "px2"),
        "count": (np.full(u.shape, 6), "1"),
    }
    field = make_field(COLS, ROWS, u, v, length_units="px", velocity_units="px", extra=extra)
    return field.assign(u_parts=(("part", "y", "x"), [u + du, u - du]), v_parts=(("part", "y", "x"), [v + dv, v - dv]))


@pytest.mark.parametrize(
    ("options", "mirrored", "right", "down"),
    [
        ({}, False, (1, 0), (0, -1)),
        ({"seen_from_below": True}, False, (1, 0), (0, 1)),
        ({"flip_x": True}, False, (-1, 0), (0, -1)),
        ({"flip_y": True, "seen_from_below": True}, False, (1, 0), (0, -1)),
        ({"rotation": 90}, False, (0, 1), (1, 0)),
        ({"rotation": 90, "seen_from_below": True}, False, (0, 1), (-1, 0)),
        ({"rotation": 90}, True, (0, -1), (1, 0)),
    ],
)
def test_where_columns_and_rows_run(options, mirrored, right, down):
    view = View(camera(**options), (0.1, 0.4), SHAPE, mirrored)
    centre = np.array([0.1, -0.4 if mirrored else 0.4])
    np.testing.assert_allclose(view.to_turbine(119.5 + 20, 79.5), centre + 0.01 * np.array(right))
    np.testing.assert_allclose(view.to_turbine(119.5, 79.5 + 20), centre + 0.01 * np.array(down))
    assert view.pixel_size == pytest.approx(5e-4)


@given(st.booleans(), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([0, 90, 180, -90, 17.3]))
def test_any_camera_gives_back_the_flow_and_its_statistics(flip_x, below, mirrored, lens, rotation):
    settings = camera(flip_x=flip_x, seen_from_below=below, rotation=rotation)
    view = View(settings.with_mapping(LENS) if lens else settings, (0.1, 0.2), SHAPE, mirrored)
    placed = view.place(filmed(view))
    valid = placed.flag.values == Flag.MEASURED
    u, v = flow(*np.meshgrid(placed.x, placed.y))
    exact = not (lens or rotation % 90)
    assert valid.all() if exact else valid.mean() > 0.5
    for name, truth in {"u": u, "v": v, "uu": 1, "vv": 4, "uv": 2, "count": 6}.items():
        assert abs(placed[name].values - truth)[valid].max() < (1e-9 if exact else 0.04)
    assert abs(placed.v_parts.values[1] - (v - 2))[valid].max() < 0.04
    assert (placed.u.units, placed.x.units, placed.view_y) == ("m/s", "m", -0.2 if mirrored else 0.2)


def test_a_quarter_turn_swaps_the_deviations_and_keeps_the_flags():
    one, flag = np.ones((ROWS.size, COLS.size)), np.zeros((ROWS.size, COLS.size))
    flag[0, 0] = Flag.MASKED
    extra = {"u_std": (one, "px"), "v_std": (2 * one, "px")}
    field = make_field(COLS, ROWS, one, one, flag=flag, length_units="px", velocity_units="px", extra=extra)
    placed = View(camera(rotation=90), image_shape=SHAPE).place(field)
    assert (float(placed.u_std.mean()), float(placed.v_std.mean())) == pytest.approx((10, 5))
    assert placed.flag[0, 0] == Flag.MASKED


@pytest.mark.parametrize("rotation", [0, 90])
def test_a_placed_average_keeps_its_uncertainty_through_an_accumulator(rotation):
    one, statistics = np.ones((ROWS.size, COLS.size)), RunningStatistics()
    extra = {"u_uncertainty": (0.1 * one, "px"), "v_uncertainty": (0.2 * one, "px")}
    for _ in range(4):
        statistics.add(make_field(COLS, ROWS, one, one, length_units="px", velocity_units="px", extra=extra))
    placed = View(camera(rotation=rotation), image_shape=SHAPE).place(statistics.result())
    assert (placed.u_noise.units, placed.v_noise.units) == ("m/s", "m/s")
    np.testing.assert_allclose(placed.u_noise, 1.0 if rotation else 0.5, rtol=1e-6)
    again = RunningStatistics.from_result(placed).result()
    np.testing.assert_allclose(again.u_uncertainty, placed.u_uncertainty, rtol=1e-6)


def test_noise_that_an_old_average_kept_in_px_is_not_called_metres_per_second():
    one = np.ones((2, 2))
    old = make_field([0, 1], [0, 1], one, one, extra={"u_noise": (0.1 * one, "px"), "v_noise": (0.1 * one, "px")})
    assert View(CameraSettings()).place(old).u_noise.units == "px"


def test_a_pixel_field_stored_with_y_up_is_placed_like_one_with_y_down():
    view = View(camera(), (0.1, 0.2), SHAPE)
    down = filmed(view)
    up = make_field(COLS, SHAPE[0] - 1 - ROWS, down.u, -down.v, length_units="px", velocity_units="px")
    for one in (view, View(camera(), (0.1, 0.2))):
        placed = one.place(up.assign_attrs(y_axis="up"))
        np.testing.assert_allclose((placed.u, placed.v), flow(*np.meshgrid(placed.x, placed.y)))


@pytest.mark.parametrize(
    ("start", "origin", "first"),
    [(-0.046, "auto", 0.954), (0.0, "auto", 0.955), (0.0, "file", 1), (-0.046, "centre", 0.955)],
)
def test_calibrated_exports_may_be_centred_or_not(start, origin, first):
    axis = start + 0.01 * np.arange(10)
    placed = View(CameraSettings(vector_origin=origin), (1, 0)).place(make_field(axis, axis, *np.ones((2, 10, 10))))
    assert placed.x[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: CameraSettings(pixels_per_mm=-1), "pixels_per_mm=-1"),
        (lambda: CameraSettings(pixels_per_mm=1, calibration="c.json"), "Keep one"),
        (lambda: CameraSettings(traverse_origin=(1,)), "not a point"),
        (lambda: StitchSettings(fill="cubic"), "'linear'"),
        (lambda: CameraSettings(pixels_per_mm=1).check_for_pixels(), "pulse_delay"),
        (lambda: CameraSettings(pulse_delay=1).check_for_pixels(), "scale is not set"),
        (lambda: CameraSettings(calibration="c.json").check_for_pixels(), "with_mapping"),
        (lambda: View(camera().with_mapping(LENS), image_shape=(100, 100)), "made for 240 x 160"),
        (
            lambda: View(camera()).place(make_field([0, 1], [0, 1], *np.ones((2, 2, 2)), length_units="unknown")),
            "unknown",
        ),
        (lambda: View(camera()).place(make_field([0, 1, 5], [0, 1], *np.ones((2, 2, 3)))), "evenly spaced"),
    ],
)
def test_bad_settings_and_fields_are_explained(action, message):
    with pytest.raises(ValueError, match=message):
        action()


@pytest.mark.parametrize(
    ("options", "mirrored", "w", "uw", "vw"),
    [({}, False, 5, 50, -75), ({}, True, 5, 50, 75), ({"seen_from_below": True}, False, -5, -50, -75)],
)
def test_w_and_its_stresses_are_scaled_and_point_up(options, mirrored, w, uw, vw):
    ones = np.ones((ROWS.size, COLS.size))
    extra = {"uw": (2 * ones, "px2"), "vw": (3 * ones, "px2"), "ww": (4 * ones, "px2"), "w_std": (2 * ones, "px")}
    field = make_field(COLS, ROWS, ones, ones, w=ones, length_units="px", velocity_units="px", extra=extra)
    placed = View(camera(**options), image_shape=SHAPE, mirrored=mirrored).place(field).mean(keep_attrs=True)
    assert [float(placed[name]) for name in ("w", "uw", "vw", "ww", "w_std")] == pytest.approx([w, uw, vw, 100, 10])
    assert (placed.w.units, placed.uw.units) == ("m/s", "m2/s2")
