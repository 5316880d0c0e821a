import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from pivcore import Flag, make_field
from pivcore.fields.screening import Screen
from tests.velocimetry.particles import vortex

AXIS = np.arange(24.0)
NODES = AXIS + 1j * AXIS[:, None]


def series(count, *, turbulence=0.02, seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(2, count, 24, 24)), 1.5, axes=(2, 3), mode="wrap")
    return 4 + 1j + turbulence * (noise[0] + 1j * noise[1]) / noise.std()


def screened(velocities, **options):
    fields = [make_field(AXIS, AXIS, own.real, own.imag).assign_attrs(backend="cpu") for own in velocities]
    screen = Screen(**options)
    kept = [field for _, field in screen((f"f{at}", field) for at, field in enumerate(fields))]
    return screen, kept


@pytest.mark.parametrize(("count", "places"), [(5, [2]), (8, [0, 1]), (20, [19]), (50, [3, 16, 47])])
@pytest.mark.parametrize("factor", [2, -1, 0.5])
def test_a_field_far_from_all_others_stays_out(count, places, factor):
    flow = series(count)
    flow[places] *= factor
    screen, kept = screened(flow)
    assert screen.left_out == {f"f{at}": "outliers-in-time" for at in places}
    assert len(kept) == count - len(places)
    assert not screened(flow, outliers=False)[0].left_out


@pytest.mark.parametrize("failed", [[3], range(14), range(16, 32)])
def test_failed_pairs_stay_out_however_many_they_are(failed):
    flow = series(32)
    flow[failed, 2:] = np.nan
    assert screened(flow, outliers=False)[0].left_out == {f"f{at}": "failed-pairs" for at in failed}


def test_repeats_stay_out_unless_the_flow_is_a_steady_computed_one():
    flow = series(6)
    assert screened(flow[[0, 1, 1, 2, 3, 4]])[0].left_out == {"f2": "repeated-fields"}
    assert not screened(flow[[0] * 6])[0].left_out


def test_a_film_with_every_frame_doubled():
    flow = series(12)
    flow[::2] -= 4 + 1j
    assert screened(flow)[0].left_out == {f"f{at}": "repeated-frames" for at in range(0, 12, 2)}


@pytest.mark.parametrize("side", [1, 5])
def test_false_vectors_stay_out(side):
    flow, false = series(10), np.zeros((24, 24), bool)
    false[8 : 8 + side, 3 : 3 + side] = True
    flow[4, false] = -9
    screen, kept = screened(flow)
    np.testing.assert_array_equal([kept[4].flag == Flag.FAILED, kept[4].u.isnull()], [false, false])
    assert (screen.vectors, screen.left_out) == (side**2, {})


def test_two_flows_in_one_series_are_named():
    flow = series(12)
    flow[::2] *= 1.5
    assert [note.code for note in screened(flow)[0].notes()] == ["mixed-series"]


TIME = np.arange(40)[:, None, None]
SOUND = {
    "strong turbulence": series(40, turbulence=2),
    "five samples": series(5, turbulence=0.5),
    "start from rest": series(40) * np.maximum(TIME - 6, 0.001 * TIME),
    "oscillation": series(40) * np.sin(2 * np.pi * TIME / 8),
    "pulses": series(40) * (1 + 4 * np.sin(np.pi * TIME / 19) ** 8),
    "one passing vortex": series(40)
    + (TIME == 9) * vortex(12 + 12j, 1.5, 2)(NODES) * np.exp(-abs(NODES - 12 - 12j) / 5),
}


@pytest.mark.parametrize("flow", SOUND)
def test_real_flows_are_left_whole(flow):
    screen, _ = screened(SOUND[flow])
    assert (screen.notes(), screen.vectors) == ([], 0)
