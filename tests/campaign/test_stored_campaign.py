"""A campaign of three small vector files with its results, as pivcore 0.1 left it. Never write the archive again."""

import csv
import shutil
from pathlib import Path

import pytest

from pivcore import io, read_notes
from pivcore.campaign import read_campaign, run_campaign
from pivcore.loads import station_loads
from tests.campaign.support import visible


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("campaign_0.1.tar.xz"), tmp_path, filter="data")
    return tmp_path


def row(path):
    with path.open(newline="") as file:
        return next(csv.DictReader(file))


def assert_agrees(now, stored):
    """The band is not that of 0.1, so the forces agree within the uncertainty that 0.1 gave them."""
    for name in ("normal", "tangential"):
        assert float(now[name]) == pytest.approx(float(stored[name]), abs=float(stored[f"{name}_uncertainty"]))


def test_the_stored_loads_open_unchanged(folder):
    loads, table = io.read_dataset(folder / "results/loads/station_090.nc"), row(folder / "results/loads.csv")
    for name in ("normal", "tangential", "normal_uncertainty", "tangential_uncertainty"):
        assert float(loads[name]) == pytest.approx(float(table[name]), rel=1e-4)


def test_a_stored_field_gives_the_stored_force(folder):
    campaign, stitched = read_campaign(folder), io.read_dataset(folder / "results/fields/station_090.nc")
    loads = station_loads(stitched, campaign.rotor, campaign.flow, campaign.loads)
    assert_agrees(loads, row(folder / "results/loads.csv"))
    assert read_notes(stitched) == []


def test_the_folder_runs_on_and_loses_nothing(folder, without_report):
    results = folder / "results"
    names, table = visible(results), row(results / "loads.csv")
    stored = {name: io.read_dataset(results / name) for name in names if name.endswith(".nc")}
    edited = (results / "loads.csv").read_text() + "# checked\n"
    (results / "loads.csv").write_text(edited)

    assert run_campaign(folder).complete
    assert visible(results) == sorted([*names, "checks.json", "loads.kept-1.csv"])  # only the edited file is kept
    assert (results / "loads.kept-1.csv").read_text() == edited
    for name, old in stored.items():
        new = io.read_dataset(results / name)
        assert set(old.variables) <= set(new.variables)
        assert set(old.attrs) <= set(new.attrs)
    now = row(results / "loads.csv")
    assert table.keys() <= now.keys()
    assert_agrees(now, table)
    assert run_campaign(folder).computed == {}
