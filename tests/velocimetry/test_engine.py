import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pivcore
from pivcore.velocimetry import Engine, PivSettings, RunningStatistics, ensemble_piv
from pivcore.velocimetry.plan import final_grid
from pivcore.velocimetry.strips import cut
from tests.velocimetry.particles import broadband, image_pair, uniform

A, B = image_pair(uniform(2.5), (96, 120))


def test_the_result_is_a_field_with_units_and_its_settings():
    field = pivcore.piv(A, B, windows=[32, 16], backend="cpu")
    assert field.u.dims == ("y", "x")
    assert (field.x[0], field.y[0], field.x[-1]) == (7.5, 7.5, 111.5)
    assert {name: field[name].units for name in ("x", "u", "v_uncertainty", "peak_ratio")} == {
        "x": "px",
        "u": "px",
        "v_uncertainty": "px",
        "peak_ratio": "1",
    }
    assert field.backend == "cpu"
    assert PivSettings(**json.loads(field.settings)) == PivSettings(windows=(32, 16))


def test_inputs_are_left_alone_and_may_be_views(backend):
    a, b = np.asfortranarray(A), np.repeat(B, 2, axis=1)[:, ::2]
    a.flags.writeable = False
    xr.testing.assert_identical(pivcore.piv(a, b, backend=backend), pivcore.piv(A, B, backend=backend))
    np.testing.assert_array_equal(b, B)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": B[:, 1:]}, "differ in size: 120 x 96 px .* and 119 x 96"),
        ({"b": np.full_like(B, 7)}, "second frame is blank"),
        ({"a": 0 * A, "b": 0 * B}, "both frames are blank"),
        ({"a": np.dstack([A] * 3)}, "not a grey image"),
        ({"a": "frame.tif"}, "pivcore.read_image"),
        ({"a": A[:10], "b": B[:10]}, "smaller than the last window"),
        ({"mask": np.zeros((5, 5), bool)}, r"mask has shape \(5, 5\)"),
        ({"mask": np.array([[1.0, 2], [np.nan, 4], [5, 6]])}, "polygon"),
        ({"background": A[1:]}, "background is 120 x 95"),
        ({"windows": (16, 32)}, "large to small"),
        ({"windows": (32, 4)}, "from 8 to 512"),
        ({"windows": ()}, "one size or more"),
        ({"windows": (32.5,)}, "whole number"),
        ({"overlap": 50}, "like 0.5"),
        ({"step": 17}, "does not tile"),
        ({"preset": "quick"}, "'default', 'fast' or 'fine'"),
        ({"sliding_background": 3}, "15 to 1024"),
        ({"filter": "no"}, "true or false"),
        ({"subtract_minimum": True}, "minimum_image"),
        ({"backend": "gpu"}, "auto, cuda, cpu, numpy"),
    ],
)
def test_bad_input_is_named_with_its_cure(arguments, message):
    with pytest.raises(ValueError, match=message):
        pivcore.piv(**{"a": A, "b": B} | arguments)


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'preset'"):
        pivcore.piv(A, B, presett="fast")


def test_a_stream_keeps_its_order_past_bad_pairs(backend):
    results = list(Engine(backend=backend).stream([(A, B), (A, B[1:]), (A, 0 * B), (B, A)]))
    assert [type(result) for result in results] == [xr.Dataset, ValueError, ValueError, xr.Dataset]
    assert [round(float(results[k].u.mean()), 1) for k in (0, 3)] == [2.5, -2.5]


def test_averaging_on_the_device_equals_averaging_the_fields(backend):
    mask = np.zeros(A.shape, bool)
    mask[:30, :40] = True
    pairs = [(*image_pair(uniform(shift), A.shape), mask) for shift in (1, 2 + 1j, 4)]
    engine, expected, told = Engine(backend=backend), RunningStatistics(), []
    for field in engine.stream(pairs):
        expected.add(field)
    average = engine.average([pairs[0], (A, 0 * B, mask), (A[1:], B[1:]), *pairs[1:]], on_pair=told.append).result()
    assert [error is None for error in told] == [True, False, False, True, True]
    xr.testing.assert_allclose(average, expected.result())
    assert (average.samples, float(average.uu.median())) == pytest.approx((3, 7 / 3), rel=0.01)
    with pytest.raises(ValueError, match="blank"):
        engine.average([(A, 0 * B)])


def test_strips_give_the_whole_images_result(backend, monkeypatch):
    pair, engine = image_pair(broadband(3), (1219, 130), noise=30), Engine(backend=backend)
    whole, ensemble = engine(*pair), engine.ensemble([pair])
    monkeypatch.setattr(engine._backend, "capacity", lambda: 130 * 800)
    assert len(cut((1219, 130), engine.settings, 130 * 800)) == 10
    for result, expected in ((engine(*pair), whole), (engine.average([pair]).result(), whole)):
        xr.testing.assert_allclose(result[["u", "v"]], expected[["u", "v"]], atol=0.002)
    xr.testing.assert_allclose(engine.ensemble([pair]).u, ensemble.u, atol=0.02)


@given(st.integers(2000, 9000), st.integers(8, 40), st.integers(1, 8))
def test_strips_hold_every_row_of_vectors_once(rows, window, step):
    settings = PivSettings(windows=(64, window), step=step)
    kept = []
    for strip in cut((rows, 100), settings, 190_000):
        height = strip.pixels.stop - strip.pixels.start
        assert height <= 1900
        kept += list(strip.pixels.start + final_grid((height, 100), settings)[0].points[strip.vectors])
    np.testing.assert_array_equal(kept, final_grid((rows, 100), settings)[0].points)


def test_an_ensemble_needs_pairs_of_one_size():
    with pytest.raises(ValueError, match="no pairs"):
        ensemble_piv([])
    with pytest.raises(ValueError, match="differ in size"):
        ensemble_piv([(A, B), (A[1:], B[1:])])
