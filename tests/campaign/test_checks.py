"""The settings checked against the data. benchmarks/setup_checks.py makes every mistake at every station."""

import csv
import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest

from pivcore import io, read_notes
from pivcore.campaign import run_campaign
from pivcore.campaign.checks.finding import Verdict
from pivcore.campaign.demo import write_campaign
from tests.campaign.mistakes import MISTAKES, sound
from tests.campaign.support import visible

QUICK = '\n[stitching]\nfill = "linear"\n[loads]\nrobustness = false\ncontour_count = 3\n'
ALWAYS = ("frames swapped", "delay +10%", "scale +5%", "sense", "from below", "views swapped", "azimuth +10")


@pytest.mark.parametrize(
    "trial",
    [
        {"stations": (270,), "tip_speed_ratio": 4.5, "clockwise": True, "views": 2},
        {"stations": (180,), "mirrored": (180,), "views": 1},
    ],
)
def test_a_sound_campaign_has_no_finding_and_its_rotor_speed_is_measured(trial):
    trial = sound(**trial)
    verdict = trial.verdict()
    assert verdict.findings == []
    assert verdict.rotor_speed[0] == pytest.approx(trial.campaign.rotor.angular_speed(trial.campaign.flow), rel=0.02)


@pytest.mark.parametrize(
    "name", [name if name in ALWAYS else pytest.param(name, marks=pytest.mark.slow) for name in MISTAKES]
)
def test_a_mistake_is_named_with_its_value(name):
    spoil, cure = MISTAKES[name]
    (found,) = spoil(sound((130,), views=2)).verdict().findings
    assert re.search(cure, found.message)
    assert found.grave


def test_settings_that_the_data_cannot_tell_apart_are_said_to_be_so():
    (found,) = sound(views=1).times("flow", free_stream=2).verdict().findings
    assert re.search(r"cannot tell.*pulse delay 0\.(49|5).*free_stream = 10", found.message)
    assert "tip_speed_ratio" not in found.message  # the wind is as slow as the blade


def test_a_slip_in_one_station_spares_the_others():
    trial = sound((45, 180), mirrored=(180,), views=1).rows(lambda row: {"mirrored": False})
    (found,) = trial.verdict().findings
    assert (found.stations, "mirrored = yes" in found.message) == ((180,), True)


def test_nominal_phase_steps_are_not_blamed_on_the_rotor():
    trial = sound(views=1).rows(lambda row: {"azimuth": 90 + float(np.sign(round(row.azimuth - 90)))})
    (found,) = trial.verdict().findings
    assert re.search(r"phase steps about 1\.[56] times", found.message)  # they are 1.48 and 1.72 degrees


def test_a_heavily_loaded_rotor_may_slow_the_wind():
    """All is seen from a frame that drifts at 5 m/s; one phase, since the blade would not keep to its path."""
    trial = sound((270,), 4.5, views=2).files(lambda x, y, u, v: (x, y, u - 5, v)).set("rotor", blades=3)
    one_phase = replace(trial.campaign, recordings=trial.campaign.recordings[1::3])
    assert replace(trial, campaign=one_phase, exports=trial.exports[1::3]).verdict().findings == []


def test_a_verdict_of_version_1_opens_and_a_newer_one_is_refused():
    found = {"message": "mend it", "stations": [90.0], "grave": True}
    stored = {"format_version": 1, "findings": [found], "measured": ["so"], "rotor_speed": [40.0, 0.5]}
    assert json.loads(json.dumps(Verdict.from_dict(stored).to_dict())) == stored
    with pytest.raises(ValueError, match="format version 2"):
        Verdict.from_dict(stored | {"format_version": 2})


@pytest.fixture
def settings(tmp_path, without_report):
    path = write_campaign(tmp_path / "data", stations=(90,), vectors=True, pixels=192, views=1)
    path.write_text(path.read_text() + QUICK)
    return path


def test_a_contradicted_force_is_withheld_until_the_setting_is_mended(settings, tmp_path, cli):
    text, before, output = settings.read_text(), visible(settings.parent), tmp_path / "elsewhere"
    assert "All is well" in cli("run", settings, "--check", "-o", output).output
    settings.write_text(text.replace("counterclockwise", "clockwise"))
    for options in (["--check"], []):
        result = cli("run", settings, "-o", output, *options)
        assert (result.exit_code, result.output.count('rotation = "counterclockwise"')) == (3, 1)
    with open(output / "loads.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["normal"].lower() in ("", "nan")
    assert [note.code for note in read_notes(io.read_dataset(output / "fields/station_090.nc"))] == [
        "settings_contradicted"
    ]
    settings.write_text(text)
    summary = run_campaign(settings, output=output)
    assert (summary.complete, summary.computed) == (True, {"stitching": 1, "loads": 1})
    assert summary.rotor_speed == pytest.approx(json.loads((output / "checks.json").read_text())["rotor_speed"])
    assert visible(settings.parent) == before
    assert not (settings.parent / "results").exists()


def test_read_only_data_are_refused_with_the_cure(settings, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind every user
    with pytest.raises(PermissionError, match=r"read-only.* -o"):
        run_campaign(settings)


def test_a_delay_in_microseconds_is_refused_before_any_work(tmp_path):
    path = write_campaign(tmp_path, stations=(90,), samples=1, pixels=128, views=1)
    path.write_text(re.sub("pulse_delay = .*", "pulse_delay = 640", path.read_text()))
    with pytest.raises(ValueError, match=r"microseconds, set pulse_delay = 0\.00064"):
        run_campaign(path)
