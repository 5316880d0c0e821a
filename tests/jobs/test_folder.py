import errno
import json
import os
import shutil
from pathlib import Path

import filelock
import pytest

from pivcore.jobs.folder import identify, make_key, open_folder
from pivcore.jobs.ledger import ledger_path
from pivcore.sources.files import find_files


def put(folder, name, text, **notes):
    return folder.write(name, f"key of {text}", lambda path: path.write_text(text), **notes)


def test_a_users_file_or_edit_is_set_aside_each_time(tmp_path):
    told = []
    (tmp_path / "loads.csv").write_text("theirs")
    with open_folder(tmp_path, told.append) as folder:
        put(folder, "loads.csv", "first")
        put(folder, "loads.csv", "other")
    (tmp_path / "loads.csv").write_text("OTHER")
    with open_folder(tmp_path, told.append) as folder:
        assert folder.entry("loads.csv") is None
        folder.discard("loads.csv")
        put(folder, "loads.csv", "third")
    texts = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert texts == {"loads.csv": "third", "loads.kept-1.csv": "theirs", "loads.kept-2.csv": "OTHER"}
    assert len(told) == 2


@pytest.mark.parametrize("step", ["before the entry", "within the entry", "before the rename", "after the rename"])
def test_a_crash_at_any_step_leaves_a_known_file(tmp_path, step):
    with open_folder(tmp_path, print) as folder:
        put(folder, "a.txt", "old")
        before = ledger_path(tmp_path).read_text()
        shutil.copy2(tmp_path / "a.txt", tmp_path / "spare")
        put(folder, "a.txt", "new")
    after = ledger_path(tmp_path).read_text()
    ledger_path(tmp_path).write_text({"before the entry": before, "within the entry": after[:-20]}.get(step, after))
    if step != "after the rename":
        (tmp_path / "spare").replace(tmp_path / "a.txt")
    with open_folder(tmp_path, print) as folder:
        assert folder.entry("a.txt")["key"] == f"key of {(tmp_path / 'a.txt').read_text()}"
        put(folder, "b.txt", "more")
    with open_folder(tmp_path, print) as folder:
        assert sorted(folder.names()) == ["a.txt", "b.txt"]


def test_a_newer_ledger_is_refused(tmp_path):
    ledger_path(tmp_path).parent.mkdir()
    ledger_path(tmp_path).write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ValueError, match="Upgrade pivcore"), open_folder(tmp_path, print):
        pass


def test_globs_leave_our_results_out(tmp_path):
    (tmp_path / "B1.dat").touch()
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "davis.dat").touch()
    with open_folder(tmp_path, print) as folder:
        put(folder, "p1.dat", "field", role="pair")
        put(folder, "p1.nc", "field", role="pair")
        put(folder, "average.nc", "mean")
    with open_folder(tmp_path / "results", print) as folder:
        put(folder, "fields/station.dat", "stitched")
    assert [file.name for file in find_files("**/*.dat", tmp_path)] == ["B1.dat", "davis.dat"]
    assert [file.name for file in find_files("*.nc", tmp_path)] == ["average.nc", "p1.nc"]  # `choose_fields` goes on
    with pytest.raises(FileNotFoundError):
        find_files("results/fields/*.dat", tmp_path)


@pytest.mark.parametrize("large", [False, True])
def test_inputs_keep_their_identity_when_moved_and_lose_it_when_changed(tmp_path, large):
    def identity(path):
        return identify([path], hashed_bytes=0 if large else 100)

    file = tmp_path / "1.tif"
    file.write_text("pixels")
    os.utime(file, (1e9, 1e9))
    (tmp_path / "copy").mkdir()
    copy = Path((shutil.copy2 if large else shutil.copy)(file, tmp_path / "copy"))
    assert identity(copy) == identity(file)
    copy.write_text("pixelz")
    os.utime(copy, (1e9, 1e9))
    assert identity(copy) != identity(file)


def test_another_version_makes_other_keys(monkeypatch):
    key = make_key(1)
    monkeypatch.setattr("pivcore.jobs.folder.__version__", "99")
    assert make_key(1) != key


@pytest.mark.parametrize("refusal", [OSError(errno.ENOLCK, "No locks"), NotImplementedError(), filelock.Timeout("")])
def test_a_file_system_without_locks_is_not_taken_for_another_run(tmp_path, monkeypatch, refusal):
    def refuse(lock):
        raise refusal

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(UserWarning, match="has no locks"), open_folder(tmp_path, print) as folder:
        put(folder, "a.txt", "done")
    assert (tmp_path / "a.txt").read_text() == "done"


def test_a_second_run_is_refused(tmp_path):
    with open_folder(tmp_path, print), pytest.raises(RuntimeError, match="Another pivcore run"):
        open_folder(tmp_path, print).__enter__()
