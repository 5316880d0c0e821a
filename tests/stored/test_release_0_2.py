"""Calibrations, a batch with its exports and a campaign, as pivcore 0.2 left them. Never write the archive again.

The batch has three pairs that move by 2, 3 and 4 m/s. expected.json holds what 0.2 made of its own calibrations.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pivcore
from pivcore import io
from pivcore.campaign import piv_batch, read_calibration, run_campaign
from pivcore.stitching import CameraSettings
from pivcore.velocimetry import PivSettings, RunningStatistics


@pytest.fixture(autouse=True)
def _unpacked(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("release_0.2.tar.xz"), tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def speeds(folder):
    return pivcore.open_series(folder).u.median(("x", "y")).values.tolist()


def test_calibrations_of_format_version_2_map_as_they_did():
    expected = json.loads(Path("expected.json").read_text())
    stereo, polynomial = read_calibration("stereo.json"), read_calibration("polynomial.json")
    np.testing.assert_allclose([stereo.to_pixel(0.01, -0.005, camera=at) for at in (0, 1)], expected["stereo"])
    np.testing.assert_allclose(polynomial.to_plane(40.0, 200.0), expected["polynomial"])


@pytest.mark.parametrize("folder", ["batch", "exports_dat", "exports_csv", "exports_mat", "exports_vtk"])
def test_a_batch_and_its_exports_are_three_fields_and_a_mean(folder):
    assert speeds(folder) == pytest.approx([2, 3, 4], abs=0.02)
    mean = pivcore.read_field(next(Path(folder).glob("average.*")))
    assert [mean.u.median(), mean.uu.median(), mean["count"].max()] == pytest.approx([3, 1, 3], abs=0.02)


def test_its_average_can_be_continued():
    statistics = RunningStatistics.from_result(pivcore.read_field("batch/average.nc"))
    statistics.add(pivcore.read_field("batch/r2.nc"))
    assert float(statistics.result().uu.median()) == pytest.approx(np.var([2, 3, 4, 4], ddof=1), abs=0.02)


def test_a_batch_runs_on_in_its_folder():
    camera = CameraSettings(pixels_per_mm=10, pulse_delay=2e-4)
    piv_batch("images", "batch", settings=PivSettings(windows=(16,)), camera=camera, frames=(1, 4), backend="cpu")
    assert speeds("batch") == pytest.approx([1, 1.5], abs=0.02)
    assert Path("batch/r2.nc").is_file()


@pytest.mark.parametrize("suffix", ["csv", "dat"])
def test_the_columns_of_an_exported_average_stay_in_place(suffix):
    def headings(folder):
        return Path(folder, f"average.{suffix}").read_text().splitlines()[suffix == "dat"]

    camera = CameraSettings(pixels_per_mm=10, pulse_delay=1e-4)
    piv_batch("images", "now", settings=PivSettings(windows=(16,)), camera=camera, format=suffix, backend="cpu")
    assert headings("now").startswith(headings(f"exports_{suffix}"))


def test_a_campaign_runs_on_with_its_forces_its_variables_and_its_columns_in_place(monkeypatch):
    def results():
        with Path("campaign/results/loads.csv").open(newline="") as file:
            row = next(csv.DictReader(file))
        return row, {path: io.read_dataset(path) for path in Path("campaign/results").glob("[!.]*/*.nc")}

    monkeypatch.setattr("pivcore.campaign.run.write_report", lambda *_: None)
    old_row, old_files = results()
    assert run_campaign("campaign").complete
    row, files = results()
    assert list(row)[: len(old_row)] == list(old_row)
    for name in ("normal", "tangential", "moment"):
        assert float(row[name]) == pytest.approx(float(old_row[name]), abs=1e-4)
    assert len(old_files) == 5
    for path, old in old_files.items():
        assert (set(old.variables) - set(files[path].variables), old.attrs.keys() - files[path].attrs) == (set(), set())
