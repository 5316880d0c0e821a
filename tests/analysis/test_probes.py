import numpy as np
import pytest

from pivcore import Flow, Rotor, analysis
from tests.analysis.flows import DELAY, PIXEL, X, Y, field_of, in_pixels, lamb_oseen, linear, series_of, to_pixels

SQUARE = 0.0301 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def core(z):
    return abs(z) < 0.01


def test_a_profile_is_exact_in_a_linear_flow_and_blank_across_a_mask_and_outside():
    field = field_of(linear(5, -30, 20, -5), hidden=core)
    line = analysis.probe_line(field, (-0.05, -0.01), (0.08, 0.016), ("u", "vorticity", "flag"), count=131)
    assert float(line.distance[-1]) == pytest.approx(np.hypot(0.13, 0.026))
    radius, known = np.hypot(line.x, line.y), line.u.notnull()
    np.testing.assert_allclose(line.u[known], (2 + 5 * line.x - 30 * line.y)[known])
    np.testing.assert_allclose(line.vorticity.dropna("distance"), 50)
    assert not known[(radius < 0.01) | (line.x > 0.0601)].any()
    assert known[(radius > 0.0125) & (line.x < 0.06)].all()
    assert set(line.flag.dropna("distance").values) == {0, 2}


def test_a_point_on_a_node_beside_a_gap_has_its_value_through_a_series():
    fields = [field_of(speed) for speed in (1, 2, 3)]
    for field in fields:
        field.u[7, 8] = np.nan
    history = analysis.probe_points(series_of(fields, [0, 0.5, 1]), (X[9], Y[7]))
    assert (history.u.values.tolist(), history.time.values.tolist()) == ([[1], [2], [3]], [0, 0.5, 1])


def test_an_area_gives_its_statistics_and_how_much_of_it_was_seen():
    found = analysis.probe_area(field_of(linear(10, 0, 0, 0), hidden=core), SQUARE).u
    np.testing.assert_allclose(found.sel(statistic=["mean", "min", "max"]), [2, 1.7, 2.3])
    assert float(found.sel(statistic="coverage")) == pytest.approx(1 - np.pi * 0.01**2 / 0.0615**2, abs=0.005)
    hidden = analysis.probe_area(field_of(1, hidden=core), SQUARE / 10).u
    assert np.isnan(hidden[:4]).all()


@pytest.mark.parametrize("order", [1, -1])
def test_circulation_round_a_masked_core_in_either_order_and_in_px(order):
    field, loop = field_of(lamb_oseen(), 7, hidden=core), SQUARE[::order]
    assert float(analysis.circulation(field, loop)) == pytest.approx(0.3, rel=1e-3)
    seen = analysis.circulation(in_pixels(field), np.transpose(to_pixels(*loop.T)))
    assert (float(seen) * PIXEL**2 / DELAY, seen.units) == (pytest.approx(0.3, rel=1e-3), "px2/pair")
    assert np.isnan(analysis.circulation(field, loop + np.array([0.025, 0])))
    assert np.isnan(analysis.circulation(field, 2 * loop))


@pytest.mark.parametrize(
    "probe",
    [
        lambda field: analysis.probe_points(field, (20, 10)),
        lambda field: analysis.probe_line(field, (-50, 0), (50, 0)),
        lambda field: analysis.probe_line(field, (0, 0), (5e-5, 0)),
        lambda field: analysis.probe_area(field, SQUARE + 5),
    ],
)
def test_places_in_another_unit_are_refused(probe):
    with pytest.raises(ValueError, match=r"spans x -0.06 to 0.06 .* m\. Check the coordinates and their unit"):
        probe(field_of(1))


@pytest.mark.parametrize("rotation", ["counterclockwise", "clockwise"])
@pytest.mark.parametrize("azimuth", [0, 60, 250])
def test_the_blade_sees_the_textbook_inflow(rotation, azimuth):
    rotor = Rotor(radius=0.5, chord=0.06, pitch=4, rotation=rotation)
    flow = Flow(free_stream=10, tip_speed_ratio=3)
    mount = rotor.position(azimuth)
    field = field_of(10, x=X + mount[0], y=Y + mount[1])
    field = field.assign(uu=field.u * 0 + 1, vv=field.u * 0, uv=field.u * 0)
    seen = analysis.blade_frame(field, rotor, flow, azimuth=azimuth)
    at_mount = analysis.probe_points(seen, (0.015, 0), ("u", "v", "vorticity", "uu", "uv")).squeeze()
    angle = np.radians(azimuth)
    along, inward = 10 * (3 + np.cos(angle)), 10 * np.sin(angle)
    assert np.hypot(at_mount.u, at_mount.v) == pytest.approx(np.hypot(along, inward))
    assert np.degrees(np.arctan2(-at_mount.v, at_mount.u)) == pytest.approx(np.degrees(np.arctan2(inward, along)) - 4)
    assert float(at_mount.vorticity) == pytest.approx(-2 * 60)
    heading = np.radians(azimuth - 4)
    np.testing.assert_allclose(
        [at_mount.uu, at_mount.uv], np.cos(heading) * np.array([np.cos(heading), -np.sin(heading)])
    )


def test_a_vortex_that_travels_with_the_blade_stands_still_in_its_frame():
    rotor, fields, azimuths = Rotor(radius=0.5, chord=0.06), [], [88.0, 90.0, 92.0]
    for azimuth in azimuths:
        tail = rotor.outline(azimuth, pitch=2)[rotor.section()[:, 0].argmax()] @ (1, 1j)
        field = field_of(lamb_oseen(core=0.006, centre=tail), x=X - 0.5, y=Y + 0.045)
        fields.append(field.assign(azimuth=azimuth, pitch=2.0))
    tracks = analysis.track_vortices(analysis.blade_frame(series_of(fields, [0, 1e-9, 2e-9]), rotor))
    np.testing.assert_allclose([tracks.x[0], tracks.y[0]], [[0.06] * 3, [0] * 3], atol=2e-4)
    with pytest.raises(ValueError, match="turbine coordinates"):
        analysis.blade_frame(in_pixels(fields[0]), rotor, azimuth=0)
