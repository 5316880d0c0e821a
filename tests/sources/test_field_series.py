import numpy as np
import pytest
import xarray as xr

import pivcore
from pivcore import analysis, io
from tests.analysis.flows import DELAY, PIXEL, X, Y, field_of, in_pixels, lamb_oseen, series_of

SCALE = {"pixels_per_mm": 1e-3 / PIXEL, "pulse_delay": DELAY}


def small(speed):
    return field_of(speed, lamb_oseen(), x=X[::10], y=Y[::10])


@pytest.fixture
def folder(tmp_path):
    for number in (1, 2, 10):
        pivcore.write_field(in_pixels(small(number)), tmp_path / f"B{number}.nc")
    return tmp_path


def test_a_folder_is_read_in_order_and_only_as_far_as_it_is_used(folder, monkeypatch):
    read, original = [], io.read_fields
    monkeypatch.setattr(io, "read_fields", lambda path, **units: read.append(path.name) or original(path, **units))
    with pytest.warns(UserWarning, match="keep no one step"):
        series = pivcore.open_series(folder, time_step=0.25, **SCALE)
    assert (read, series.file.values.tolist()) == (["B1.nc"], ["B1.nc", "B2.nc", "B10.nc"])
    last = series.sel(time=0.5).load()
    assert read == ["B1.nc", "B10.nc"]
    xr.testing.assert_allclose(last[["u", "v"]].reset_coords(drop=True), small(10)[["u", "v"]], atol=1e-6)
    read.clear()
    assert (analysis.vorticity(series).sizes["time"], read) == (3, ["B2.nc", "B10.nc"])  # the first is kept


@pytest.mark.parametrize(
    "choice", [{"time": [2, 0], "x": 3}, {"time": 1, "y": [4, 1], "x": [0, 5, 2]}, {"y": slice(None, None, -2)}]
)
def test_any_choice_equals_that_of_the_loaded_series(folder, choice):
    xr.testing.assert_identical(
        pivcore.open_series(folder).isel(choice), pivcore.open_series(folder).load().isel(choice)
    )


def test_times_come_from_the_files_or_else_count_the_fields(folder):
    assert pivcore.open_series(folder).time.units == "1"
    io.write_dataset(series_of([small(1), small(2)], [0.1, 0.4]), folder / "both.nc")
    series = pivcore.open_series(folder / "both.nc")
    assert (series.time.values.tolist(), series.time.units) == ([0.1, 0.4], "s")
    with pytest.raises(ValueError, match="2 fields and 3 times"):
        pivcore.open_series(folder / "both.nc", times=[0, 1, 2])


def test_a_stranger_among_the_files_is_named(folder):
    (folder / "profile.csv").write_text("a,b\n1,2\n")
    pivcore.write_field(small(1), folder / "B11.nc")
    with pytest.warns(UserWarning, match=r"not profile\.csv"):
        series = pivcore.open_series(folder)
    with pytest.raises(ValueError, match=r"B11\.nc has another grid"):
        series.load()


def test_scaling_takes_a_field_or_a_series_but_never_twice():
    series = series_of([in_pixels(small(speed)) for speed in (1, 2)], [0, 1])
    scaled = pivcore.scale_field(series, **SCALE)
    np.testing.assert_allclose(scaled.v[1], small(2).v, atol=1e-9)
    with pytest.raises(ValueError, match="scaled twice"):
        pivcore.scale_field(scaled, **SCALE)
    with pytest.raises(ValueError, match="pixels per mm or a calibration"):
        pivcore.scale_field(series, pulse_delay=1)


def test_the_origin_is_the_image_centre_even_if_the_field_is_a_part_of_the_image():
    part = in_pixels(small(1)).isel(x=slice(0, 3)).assign_attrs(image_width=1401, image_height=1001)
    np.testing.assert_allclose(pivcore.scale_field(part, **SCALE).x, X[:30:10])
