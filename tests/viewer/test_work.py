"""The settings file, and jobs."""

import json
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pivcore
from pivcore.viewer.hearing import hearing
from pivcore.viewer.jobs import Job, let_commands_be_stopped
from pivcore.viewer.work import Work
from pivcore.viewer.workspace import Workspace
from tests.viewer.conftest import write_pairs

SETTINGS = "pivcore-view.json"
FIRST_VERSION = {
    "format": "pivcore settings",
    "format_version": 1,
    "piv": {"images": ["."], "windows": "64,32", "auto-mask": False, "leave-out": ["2?.tif"], "output": "fields"},
    "viewer": {"vectors": {"windows": "64,32", "auto_mask": False}, "frames of run": {"leave_out": "2?.tif"}},
}


def test_work_that_was_never_saved_survives_the_viewer_moves_with_its_folder_and_runs(user, tmp_path, cli):
    user.open(write_pairs(tmp_path / "run", [4, 4])).press("Mask", "Rectangle").click((160, 40), (210, 90))
    user.press("Scale").click((20, 20), (220, 20)).set("Distance", 100).set("Pulse delay", 1e-3)
    command = user.press("Mask").command
    user.click((30, 30))
    assert "A shape is not finished" in cli("piv", "--settings", f"run/{SETTINGS}").output
    assert user.open(tmp_path / "run").command == command
    assert user.drawn("x")[-1] == {"x": [30], "y": [30]}
    user.press("Undo")
    assert Path("run", SETTINGS).stat().st_size < 1000
    Path("run").rename("moved")
    assert cli("piv", "--settings", f"moved/{SETTINGS}", "--pulse-delay", 2e-3, "-q").exit_code == 0
    mean = pivcore.read_field("moved/piv_results/average.nc")
    assert float(mean.u.median()) == pytest.approx(1, abs=0.01)
    assert np.isnan(mean.u.sel(x=0.029, y=0.015, method="nearest"))


def test_a_file_of_the_first_version_opens(user, tmp_path, cli):
    (write_pairs(tmp_path / "run", [4, 9]) / SETTINGS).write_text(json.dumps(FIRST_VERSION))
    assert "--leave-out 2?.tif --windows 64,32 --no-auto-mask" in user.open(tmp_path / "run").command
    assert cli("piv", "--settings", f"run/{SETTINGS}", "-q").exit_code == 0
    assert [path.name for path in Path("run/fields").glob("*.nc")] == ["1a.nc"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "Upgrade pivcore"),
        ({"format": "other"}, "is no settings file"),
        ({"viewer": [1]}, "is damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_and_left_alone(tmp_path, cli, change, words):
    path = write_pairs(tmp_path, [4]) / SETTINGS
    path.write_text(content := json.dumps(FIRST_VERSION | change))
    assert words in cli("piv", "--settings", path).output
    work = Work(Workspace(tmp_path))
    work.save({"windows": "32"}, "")
    assert (words in work.fault, path.read_text()) == (True, content)


@pytest.mark.parametrize(
    ("piv", "words"),
    [({"window": "32"}, "Did you mean 'windows'"), ({"images": ".", "overlap": "x"}, "--overlap"), ({}, "no settings")],
)
def test_wrong_options_in_the_file_are_refused(tmp_path, cli, piv, words):
    (tmp_path / SETTINGS).write_text(json.dumps(FIRST_VERSION | {"piv": piv}))
    outcome = cli("piv", "--settings", tmp_path / SETTINGS)
    assert outcome.exit_code and words in outcome.output


def test_nonsense_in_the_file_gives_the_defaults(user, tmp_path):
    viewer = {
        "viewer": {"page": "Nowhere"},
        "image mask": {"shapes": [[[0, 0]]], "corners": "x", "shape": 7},
        "steps of images": {"zoom": {"whole": [1]}},
        "files": {"written": 3},
        f"frames of {tmp_path.name}": {"pair": "two", "background": "../other.tif"},
    }
    (write_pairs(tmp_path, [4]) / SETTINGS).write_text(json.dumps(FIRST_VERSION | {"viewer": viewer}))
    assert user.open(tmp_path).command == "piv . -o piv_results"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")
def test_a_job_stops_although_the_viewer_ignores_ctrl_c(tmp_path):
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        let_commands_be_stopped()
        job = Job(["demo", str(tmp_path / "demo")], tmp_path)
        job.end()
    finally:
        signal.signal(signal.SIGINT, before)
    assert job.status not in (0, -signal.SIGKILL)


def test_each_thread_hears_its_own_warnings():
    def warn():
        with hearing() as said:
            warnings.warn("in the background", stacklevel=1)
        return said

    with hearing() as said, ThreadPoolExecutor(1) as thread:
        assert thread.submit(warn).result() == ["in the background"]
        warnings.warn("on the page", stacklevel=1)
    assert said == ["on the page"]
