import csv
import json
import re
import shutil

import pytest

from pivcore import io
from pivcore.campaign import reporting, run, run_campaign, stages
from pivcore.campaign.demo import write_campaign
from tests.campaign.support import truncate

QUICK = '\n[stitching]\nfill = "linear"\n[loads]\nrobustness = false\ncontour_count = 3\n'


@pytest.fixture(scope="module")
def finished(tmp_path_factory, without_report):
    folder = tmp_path_factory.mktemp("campaign")
    settings = write_campaign(folder, stations=(45, 90), vectors=True, pixels=256, views=2, faults=False)
    settings.write_text(settings.read_text() + QUICK)
    assert run_campaign(settings).computed == {"averages": 12, "stitching": 2, "loads": 2}
    return folder


@pytest.fixture
def campaign(finished, tmp_path):
    """A copy of a finished campaign, in which every file has a new time stamp."""
    return shutil.copytree(finished, tmp_path / "copy", copy_function=shutil.copy)


def loads(folder):
    with open(folder / "results" / "loads.csv", newline="") as file:
        return {round(float(row["station"])): row for row in csv.DictReader(file)}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_results_are_right_and_survive_a_copy(campaign):
    summary = run_campaign(campaign)
    assert (summary.computed, summary.complete) == ({}, True)
    for name, truth in json.loads((campaign / "truth.json").read_text()).items():
        assert float(loads(campaign)[int(name)]["normal"]) == pytest.approx(truth["normal"], abs=0.1)
    assert io.read_dataset(campaign / "results/fields/station_045.nc")["u"].dims == ("phase", "y", "x")


def test_new_contours_redo_only_the_loads(campaign):
    edit(campaign / "campaign.toml", "contour_count = 3", "contour_count = 4\n[piv]\noverlap = 0.75")
    assert run_campaign(campaign).computed == {"loads": 2}


def test_manual_registration_redoes_its_station_but_no_average(campaign):
    table = campaign / "recordings.csv"
    header, first, *rest = table.read_text().splitlines()
    table.write_text("\n".join([f"{header},shift_x", f"{first},0.001", *(f"{row}," for row in rest)]))
    assert run_campaign(campaign).computed == {"stitching": 1, "loads": 1}
    assert io.read_dataset(campaign / "results/fields/station_045.nc")["shift_x"][0] == pytest.approx(0.001)


def test_a_renamed_station_keeps_its_averages(campaign, finished):
    table = campaign / "recordings.csv"
    table.write_text(re.sub(r"(?m)^45,", "45.5,", table.read_text()))
    assert run_campaign(campaign).computed == {"stitching": 1, "loads": 1}
    averages = (campaign / "results/averages").glob("station_045*")
    assert {io.read_dataset(path).attrs["station"] for path in averages} == {45.5}
    assert float(loads(campaign)[46]["normal"]) == pytest.approx(float(loads(finished)[45]["normal"]))
    assert run_campaign(campaign).computed == {}


def test_a_damaged_recording_loses_nothing_else(campaign, finished, cli):
    (file,) = (campaign / "station_045/view_1/phase_1").iterdir()
    truncate(file)
    result = cli("run", campaign, "-q")
    assert (result.exit_code, str(file) in result.output) == (3, True)
    assert "recording_failed" in loads(campaign)[45]["warnings"]
    assert loads(campaign)[90] == loads(finished)[90]


def test_a_failing_station_has_no_numbers_and_no_stale_files(campaign, finished, monkeypatch):
    def fail(*_):
        raise ZeroDivisionError("no luck")

    with monkeypatch.context() as patch:
        patch.setattr(stages, "stitch", fail)
        patch.setattr(run, "write_report", reporting.write_report)
        (campaign / "results/fields/station_045.nc").unlink()
        summary = run_campaign(campaign)
    assert "no luck" in summary.failed["station 45"]
    assert "no luck" in (campaign / "results/report.html").read_text("utf-8")
    assert not (campaign / "results/loads/station_045.nc").exists()
    assert loads(campaign)[45]["normal"].lower() in ("", "nan")
    assert loads(campaign)[90] == loads(finished)[90]


def test_a_dropped_station_goes_but_a_users_work_stays(campaign):
    table, results = campaign / "recordings.csv", campaign / "results"
    table.write_text("".join(line for line in table.read_text().splitlines(True) if "station_045" not in line))
    for name in ("loads.csv", "loads/station_045.nc", "notes.txt"):
        (results / name).write_text("mine")
    assert run_campaign(campaign).computed == {}
    assert list(loads(campaign)) == [90]
    assert not (results / "fields/station_045.nc").exists()
    assert {(results / name).read_text() for name in ("loads.kept-1.csv", "loads/station_045.nc", "notes.txt")} == {
        "mine"
    }


def test_images_are_checked_first_and_correlated_once(tmp_path, cli, without_report):
    settings = write_campaign(tmp_path, stations=(90,), samples=2, pixels=128, views=1, faults=False)
    settings.write_text(settings.read_text() + QUICK + "[piv]\nwindows = [32]\npreset = 'fast'\n")
    text = settings.read_text()
    edit(settings, "pulse_delay", "# pulse_delay")
    assert "pulse_delay is not set" in cli("run", settings).output
    settings.write_text(text)
    bad = sorted((tmp_path / "station_090/view_1/phase_2").iterdir())[0]
    truncate(bad)
    checked = cli("run", settings, "--check")
    assert (checked.exit_code, str(bad) in checked.output) == (3, True)
    assert not (tmp_path / "results/averages").exists()
    assert run_campaign(settings, backend="numpy").computed["averages"] == 3
    edit(settings, "contour_count = 3", "contour_count = 4")
    summary = run_campaign(settings, backend="numpy")
    assert (summary.computed, summary.engine, len(summary.skipped)) == ({"loads": 1}, "", 1)
    edit(settings, "density = ", "density = 1.1 #")
    assert run_campaign(settings, backend="numpy").computed == {"loads": 1}
    bad.unlink()
    assert run_campaign(settings, backend="numpy").computed["averages"] == 1
    edit(settings, "[32]", "[48]")
    assert run_campaign(settings, backend="numpy").computed["averages"] == 3
