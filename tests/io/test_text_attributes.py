import h5py
import pytest
import xarray as xr

from pivcore import io


@pytest.mark.parametrize("text", ["m/s", "λ = 2, Jürgen", "", "x" * 100_000], ids=len)
def test_text_attributes_are_characters_that_any_netcdf_library_reads(tmp_path, text):
    path = tmp_path / "a.nc"
    io.write_dataset(xr.Dataset({"u": ("x", [1.0], {"note": text})}, attrs={"note": text}), path)
    for dataset in (io.read_dataset(path), xr.load_dataset(path, engine="h5netcdf")):
        assert (dataset.note, dataset.u.note, type(dataset.note)) == (text, text, str)
    with h5py.File(path) as file:
        assert file["u"].attrs.get_id("note").get_type().is_variable_str() == (len(text) > 2**16)
