import csv

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import loadmat, savemat

from pivcore import __version__, make_field
from pivcore.io import atomic_write, read_dataset, read_field, read_fields, write_dataset, write_field
from tests.io.samples import GOOD, U, V, X, Y

SUFFIXES = [".nc", ".dat", ".csv", ".mat", ".vtk"]


def average(u=U, v=V, **units):
    extra = {
        "u_std": (np.where(X > 2, np.nan, 1e-13 * U), "m/s"),
        "uv": (np.where(GOOD, -1e-21 * U * (X > 0), np.nan), "m2/s2"),
        "count": (30 * GOOD, "1"),
    }
    return make_field(X[0] / 3, Y[:, 0] * 1e-7, u, v, flag=np.where(GOOD, X > 1, 2), extra=extra, **units)


def assert_same(back, field):
    for name in field.variables:
        np.testing.assert_array_equal(back[name], field[name], err_msg=str(name))
        assert back[name].units == field[name].units


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=6)
@given(arrays(float, (2, 4, 5), elements=st.floats(allow_infinity=False, allow_nan=False) | st.just(np.nan)))
def test_round_trips_keep_every_digit(tmp_path_factory, suffix, values):
    field = average(*values)
    write_field(field, path := tmp_path_factory.getbasetemp() / f"round{suffix}")
    assert_same(read_field(path), field)


@pytest.mark.filterwarnings("ignore:.*holds standard deviations")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trips_keep_the_meaning(tmp_path, suffix):
    field = make_field(X[0], Y[:, 0], U, U, length_units="px", velocity_units="px")
    write_field(field.assign_attrs(content="standard deviation", y_axis="up"), path := tmp_path / f"a{suffix}")
    back = read_field(path)
    assert (back.content, back.y_axis) == ("standard deviation", "up")
    assert_same(back, field)


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
def test_phases_come_back_one_by_one(tmp_path, suffix):
    phases = xr.concat([average(), average(-U, V)], "phase").assign(azimuth=("phase", [89.5, 90.5]))
    write_field(phases.assign(outline=(("point", "xy"), np.ones((3, 2)))), path := tmp_path / f"a{suffix}")
    assert len(read_fields(path)) == 2
    second = read_field(path, index=1)
    assert_same(second, average(-U, V))
    assert (second.azimuth == 90.5).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("time", [0.0, 0.1 + 0.2])
def test_round_trips_keep_the_time_and_the_attributes(tmp_path, suffix, time):
    attrs = {
        "warnings": 'skipped: 2 pairs, "a" and b; 5% [µm]\nlate: #3',
        "warning_consequences": "skipped: data left out",
        "assumed": "one\ntwo, " + "long " * 20_000,
        "role": "average",
        "image_width": 640,
        "samples": 12,
    }
    field = average().assign_coords(time=((), 1000 * time, {"units": "ms"})).assign_attrs(attrs)
    write_field(field, path := tmp_path / f"a{suffix}")
    write_field(read_field(path), path)
    back = read_field(path)
    assert {name: back.attrs[name] for name in attrs} == attrs
    assert (back.coords["time"].item(), back.time.units) == (pytest.approx(time), "s")
    assert set(back.data_vars) == set(field.data_vars)
    assert suffix != ".dat" or f"SOLUTIONTIME={back.time.item()}" in path.read_text()


@pytest.mark.parametrize("name", ['probe 6"', '"a" b', "back\\"])
@pytest.mark.parametrize("suffix", [".dat", ".csv"])
def test_a_quote_in_a_name_survives(tmp_path, name, suffix):
    write_field(field := average().assign({name: average().u}), path := tmp_path / f"a{suffix}")
    assert_same(read_field(path), field)


def test_exports_open_in_other_tools(tmp_path):
    for suffix in SUFFIXES:
        write_field(average(), tmp_path / f"a{suffix}")
    tecplot = np.loadtxt(tmp_path / "a.dat", skiprows=3)
    assert np.isfinite(tecplot).all() and tecplot[1, 2] == U[-1, 1]
    with open(tmp_path / "a.csv", newline="") as file:
        assert float(list(csv.DictReader(file))[1]["u [m/s]"]) == U[-1, 1]
    assert loadmat(tmp_path / "a.mat")["u"][0, 1] == U[-1, 1]
    vectors = (tmp_path / "a.vtk").read_bytes().partition(b"VECTORS velocity double\n")[2]
    assert np.frombuffer(vectors, ">f8", 6)[3:].tolist() == [U[-1, 1], V[-1, 1], 0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_newer_version_is_refused(tmp_path, suffix):
    write_field(average(), path := tmp_path / f"a{suffix}")
    if suffix == ".nc":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 2
    elif suffix == ".mat":
        savemat(path, {"format_version": 2})
    else:
        old, new = (b",1\n", b",2\n") if suffix == ".csv" else (b"format_version 1", b"format_version 2")
        path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(ValueError, match=r"has format version 2.*Upgrade pivcore"):
        read_field(path)


def test_any_dataset_survives(tmp_path):
    attrs = {
        "none": None,
        "yes": True,
        "sizes": [64, 32],
        "table": {"a": [1.5]},
        "empty": "",
        "one": np.ones(1),
        "µ": "é",
    }
    variables = {
        "kept": ("n", [True, False]),
        "name": ("n", ["left", "right"]),
        "delay": ((), 1e-4, {"units": "seconds"}),
    }
    dataset = xr.Dataset(variables | {"nothing": ("zero", np.zeros(0))}, attrs=attrs)
    write_dataset(dataset, tmp_path / "a.nc")
    xr.testing.assert_identical(read_dataset(tmp_path / "a.nc").drop_attrs(deep=False), dataset.drop_attrs(deep=False))
    assert {name: read_dataset(tmp_path / "a.nc").attrs[name] for name in attrs} == attrs
    assert "format_version" not in dataset.attrs


def test_plain_datasets_are_true_netcdf(tmp_path):
    dataset = (
        average().expand_dims(phase=2).assign(kept=(("phase", "view"), np.eye(2, dtype=bool)), total=np.float32(3))
    )
    dataset = dataset.assign_coords(azimuth=("phase", [1.0, 2.0], {"units": "deg"}), station=90).assign_attrs(
        note="", r=0.5
    )
    dataset = dataset.assign_coords(view=["left", "arrière"]).assign(label="run 1")
    write_dataset(dataset, tmp_path / "a.nc")
    expected = dataset.assign_attrs(format_version=1, pivcore_version=__version__)
    for back in (read_dataset(tmp_path / "a.nc"), xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf")):
        xr.testing.assert_identical(back, expected)
        assert back.dtypes == dataset.dtypes


def test_a_flipped_bit_in_netcdf_is_noticed(tmp_path):
    write_field(average(), path := tmp_path / "a.nc")
    path.write_bytes(path.read_bytes().replace(U[1, 1].tobytes(), (U[1, 1] + 1).tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        read_field(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
