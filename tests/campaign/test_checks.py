"""The settings checked against the data. benchmarks/setup_checks.py makes every mistake at every station."""

import csv
import json
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from pivcore import io, read_notes
from pivcore.blade.pose import MeasuredBlade, Pose, plain_pose
from pivcore.campaign import run_campaign
from pivcore.campaign.checks.finding import Finding, Verdict, finding
from pivcore.campaign.checks.judge import judge
from pivcore.campaign.demo import write_campaign
from tests.campaign.mistakes import MISTAKES, sound
from tests.campaign.support import visible

QUICK = '\n[stitching]\nfill = "linear"\n[loads]\nrobustness = false\ncontour_count = 3\n'
ALWAYS = ("frames swapped", "delay +10%", "scale +5%", "from below", "views swapped", "azimuth +10")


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


def test_another_zero_of_the_azimuth_is_named_though_a_vortex_outshines_the_blade():
    (found,) = sound((180,)).azimuths(lambda old: old + 90).verdict().findings
    assert "take about 90 degrees" in found.message


@pytest.mark.parametrize(("samples", "wander"), [(3, 0.012), (30, 0.003)])
def test_passages_that_differ_raise_no_alarm(samples, wander):
    """Chance makes the views of few passages disagree, and lets the wake in many seem to drift at another speed."""
    assert replace(sound((130,), views=2), wander=wander, samples=samples).verdict().findings == []


def test_a_dark_corner_is_not_taken_for_the_blank_of_a_blade_that_was_filled_in():
    def filled_but_dark_ahead(x, y, u, v):
        nearest = ndimage.distance_transform_edt(np.isnan(u), return_distances=False, return_indices=True)
        return x, y, *(np.where(y[:, None] < -0.05, np.nan, each[tuple(nearest)]) for each in (u, v))

    assert sound(views=1).files(filled_but_dark_ahead).verdict().findings == []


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


def test_a_finding_can_be_stored_whatever_compared_its_numbers():
    stored = Verdict([finding("so", ["mend it"], [90.0], grave=np.float64(2) > 1)]).to_dict()
    assert json.loads(json.dumps(stored))["findings"][0]["grave"] is True


def test_a_verdict_of_version_1_opens_and_a_newer_one_is_refused():
    found = {"message": "mend it", "stations": [90.0], "grave": True}
    stored = {"format_version": 1, "findings": [found], "measured": ["so"], "rotor_speed": [40.0, 0.5]}
    stored["margins"] = {"speed_uncertainty": 0.02}
    verdict = Verdict.from_dict(stored)
    assert verdict == Verdict([Finding("mend it", (90.0,))], ["so"], (40.0, 0.5), {"speed_uncertainty": 0.02})
    assert Verdict.from_dict(json.loads(json.dumps(verdict.to_dict()))) == verdict
    with pytest.raises(ValueError, match="format version 3"):
        Verdict.from_dict(stored | {"format_version": 3})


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


def test_an_overruled_check_releases_the_force_and_the_result_says_so(settings):
    text = settings.read_text().replace("tip_speed_ratio = 2.0", "tip_speed_ratio = 2.3")
    settings.write_text(text)
    withheld = run_campaign(settings)
    assert (withheld.without_force, 'add "speed" to overrule' in withheld.warnings[0]) == ([90], True)
    settings.write_text(text + '[checks]\noverrule = ["speed"]')
    summary = run_campaign(settings)
    loads = io.read_dataset(summary.output / "loads/station_090.nc")
    assert (summary.complete, np.isfinite(loads.normal)) == (True, True)
    assert "check_overruled" in [note.code for note in read_notes(loads)]
    assert "'speed' is overruled" in loads.attrs["assumed"]
    assert "Assumed:\n  - the table's azimuths are right to 0.02" in str(summary)


def test_a_station_without_a_force_ends_in_status_3(settings, cli):
    table = settings.with_name("recordings.csv")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:2]))
    result = cli("run", settings)
    assert (result.exit_code, "needs two phases" in result.output) == (3, True)


@pytest.mark.parametrize(
    ("delay", "views", "code"),
    [(1.0, 1, "blade-misread"), (1.2, 1, "settings_doubted"), (1.2, 2, "settings_contradicted")],
)
def test_a_blade_that_seems_too_quick_is_believed_only_if_the_wake_agrees(delay, views, code):
    """A near end is drawn a fifth larger. A pulse delay that is too short speeds the wake up as well."""
    trial = sound(views=views).files(lambda x, y, u, v: (x, y, delay * u, delay * v)).set("camera", pulse_delay=1e-4)
    sweep = 1.2 * np.degrees(trial.campaign.rotor.angular_speed(trial.campaign.flow) * 1e-4)

    def averages(station):
        for average in trial.averages(station):
            pose = Pose(plain_pose(average.attrs["table_azimuth"], trial.campaign.rotor.pitch), 1e4 * np.eye(8))
            yield average.assign_attrs(MeasuredBlade(pose, 0.0, "followed", "", sweep, 0.01 * sweep).to_attrs())

    (found,) = judge(trial.campaign, averages, finder=None).findings
    assert found.code == code
    assert ("find = false" in found.message) == (views == 1)


def test_an_error_too_small_to_prove_widens_the_error_bars(settings):
    settings.write_text(settings.read_text().replace("tip_speed_ratio = 2.0", "tip_speed_ratio = 2.06"))
    summary = run_campaign(settings)
    assert (summary.complete, summary.warnings) == (True, [])
    assert re.search(r"error bars take in speed_uncertainty = 0\.01", " ".join(summary.checks))
    budget = io.read_dataset(summary.output / "loads/station_090.nc").budget
    assert budget.sel(source="calibration", component="normal") > 0.005  # it is 0 unless an uncertainty is stated


def test_read_only_data_are_refused_with_the_cure(settings, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind every user
    with pytest.raises(PermissionError, match=r"read-only.* -o"):
        run_campaign(settings)


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    return write_campaign(tmp_path_factory.mktemp("images"), stations=(90,), samples=2, pixels=320, views=1)


def first_look(images, output, **values):
    """Check the images with other values for some settings."""
    text = images.read_text()
    for name, value in values.items():
        text = re.sub(f"(?m)^{name} = .*", f"{name} = {value}", text)
    (path := images.with_name("changed.toml")).write_text(text)
    return run_campaign(path, output=output, check_only=True)


def test_sound_images_give_the_rotor_speed_and_their_nominal_azimuths_pass(images, tmp_path):
    summary = first_look(images, tmp_path)
    assert "All is well" in str(summary)
    assert "between the pulses" in str(summary)
    assert summary.rotor_speed[0] == pytest.approx(40.8, abs=min(3 * summary.rotor_speed[1], 2))


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"tip_speed_ratio": 2.5}, r"contradicted.*tip_speed_ratio = (1\.9|2\.0|2 )"),
        ({"mount": 0.5}, r"contradicted.*set mount = 0\.2[2-8]"),
        ({"chord": 0.08}, r"doubted.*set chord = 0\.0(5[7-9]|6[0-3]?) "),
    ],
)
def test_the_blade_in_the_images_shows_a_mistake(images, tmp_path, values, said):
    (warning,) = first_look(images, tmp_path, **values).warnings
    assert re.search(said, warning)


def test_a_blade_beyond_the_search_is_found_farther_off(images, tmp_path):
    with open(images.with_name("recordings.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    later = {name: [float(value) + 3 for value in columns[name]] for name in ("station", "azimuth")}
    io.write_table(images.with_name("later.csv"), columns | later)
    narrow = '"later.csv"\nblade = {search_azimuth = 0.5}'
    (warning,) = first_look(images, tmp_path, recordings=narrow).warnings
    assert re.search(r"contradicted: the blade in the images.*take about (2\.[5-9]|3\.[0-5]) degrees", warning)


def test_a_delay_in_microseconds_is_refused_before_any_work(images, tmp_path):
    with pytest.raises(ValueError, match=r"microseconds, set pulse_delay = 0\.00064"):
        first_look(images, tmp_path, pulse_delay=640)
