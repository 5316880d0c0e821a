"""What goes wrong only on Windows, acted out on any system."""

import errno
import io
import os
import sys
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile

from pivcore import read_field
from pivcore.cli import main
from pivcore.cli.windows import expand_arguments
from pivcore.errors import describe
from pivcore.field import Flag
from pivcore.jobs.folder import WriteError, open_folder
from tests.campaign.support import QUICK, write_pairs


@pytest.fixture(autouse=True)
def _windows(monkeypatch, tmp_path):
    class WindowsOs:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr("click.core.os", WindowsOs())
    monkeypatch.setattr("pivcore.errors.WINDOWS", True)
    monkeypatch.setattr("pivcore.io.files._WAITS", (0, 0, 0))
    monkeypatch.chdir(tmp_path)


def typed(monkeypatch, *words):
    """Run a command from ``sys.argv``, the only arguments that click would expand, and return its status."""
    monkeypatch.setattr(sys, "argv", ["pivcore", *words])
    with pytest.raises(SystemExit) as end:
        main()
    return end.value.code


def test_a_pattern_of_masks_gives_each_pair_its_own_and_results_are_no_inputs(monkeypatch):
    write_pairs(Path("run"), 2)
    Path("masks").mkdir()
    for number, columns in ((1, np.s_[:40]), (2, np.s_[-40:])):
        mask = np.zeros((96, 96), np.uint8)
        mask[:, columns] = 255
        tifffile.imwrite(f"masks/{number}.tif", mask)
    for _ in range(2):
        assert typed(monkeypatch, "piv", "run/*", "--mask", "masks/*.tif", "-o", "run", *QUICK) == 0
    masked = [(read_field(f"run/p{number}.nc").flag.values[2] == Flag.MASKED)[[0, -1]] for number in (1, 2)]
    assert np.array_equal(masked, [[True, False], [False, True]])


@pytest.mark.parametrize(
    ("line", "expanded"),
    [
        ("torque r*.csv --tare t*.csv", "r1.csv r2.csv --tare t1.csv --tare t2.csv"),
        ("torque r1* --steady-run r2*", "r1.csv --steady-run r2.csv"),
        ("torque r1.csv --steady-run t*.csv", "r1.csv --steady-run t*.csv"),
        ("inflow none* r?.csv", "none* r1.csv r2.csv"),
        ("convert $DATA/r*.csv r*.csv", "here/r*.csv r*.csv"),
        ("torque r1.csv --tare", "r1.csv --tare"),
    ],
)
def test_patterns_are_expanded_without_spilling_from_an_option(monkeypatch, line, expanded):
    monkeypatch.setenv("DATA", "here")
    for name in ("r1", "r2", "t1", "t2"):
        Path(f"{name}.csv").touch()
    name, *words = line.split()
    assert expand_arguments(name, main.get_command(click.Context(main), name), words) == expanded.split()


def test_a_log_in_a_code_page_takes_any_name(monkeypatch):
    write_pairs(Path("λ"), 1)
    log = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", log)
    assert typed(monkeypatch, "info", "λ/p1_a.tif") == 0
    assert rb"\u03bb" in log.buffer.getvalue()


def put(folder, text):
    folder.write("loads.csv", text, lambda path: path.write_text(text))


def hold_open(monkeypatch, method, attempts):
    """Refuse so many attempts to change loads.csv, as Windows does while another program has it open."""
    left, change = iter(range(attempts)), getattr(Path, method)

    def refusing(path, *args, **options):
        if path.name == "loads.csv" and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        return change(path, *args, **options)

    monkeypatch.setattr(Path, method, refusing)


@pytest.mark.parametrize("method", ["replace", "rename", "unlink"])
def test_an_open_result_is_waited_for_and_then_named(monkeypatch, tmp_path, method):
    def change(folder):
        return folder.discard("loads.csv") if method == "unlink" else put(folder, "new")

    with open_folder(tmp_path, print) as folder:
        put(folder, "old")
        if method == "rename":
            Path("loads.csv").write_text("the user's")
        before = Path("loads.csv").read_text()
        hold_open(monkeypatch, method, 6)
        with pytest.raises(WriteError, match=r"loads\.csv\. Close the program that has it open"):
            change(folder)
        assert Path("loads.csv").read_text() == before
        change(folder)
    assert not Path("loads.csv").exists() if method == "unlink" else Path("loads.csv").read_text() == "new"


def test_staging_adds_little_to_a_path_and_one_too_long_is_explained(tmp_path):
    def too_long(path):
        raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified", "x" * 260)

    with open_folder(tmp_path, print) as folder:
        assert len(str(folder.staging.write("a.nc", "", Path.touch).path)) - len(str(tmp_path / "a.nc")) < 32
        with pytest.raises(WriteError, match=r"260 characters.*LongPathsEnabled"):
            folder.write("a.nc", "", too_long)
    assert "LongPathsEnabled" in describe(FileNotFoundError(errno.ENOENT, "No such file", "x" * 260))
    assert "LongPathsEnabled" not in describe(FileNotFoundError(errno.ENOENT, "No such file", "x" * 200))
