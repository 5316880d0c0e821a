"""Real signals, a full disk, two runs at once, and worker processes: the results must be those of one quiet run."""

import errno
import signal
import sys

import psutil
import pytest

from pivcore import io
from tests.campaign.support import QUICK, assert_same_results, start, visible, wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def written(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("p*.nc")}


@posix
def test_a_run_that_is_interrupted_and_then_killed_resumes(cli, reference, tmp_path):
    images, expected = reference
    command = ("piv", images, "-o", tmp_path, *QUICK)
    for stop, status, fields in ((signal.SIGINT, 130, 2), (signal.SIGKILL, -signal.SIGKILL, 19)):
        run = start(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_until(lambda fields=fields: len(written(tmp_path)) >= fields, run)
        run.send_signal(signal.SIGSTOP)
        second = cli(*command)
        run.send_signal(stop)
        run.send_signal(signal.SIGCONT)
        output = run.communicate()[0]
        assert (second.exit_code, "Another pivcore run" in second.output) == (1, True)
        assert (run.returncode, "Traceback" in output) == (status, False)
        assert "average.nc" not in visible(tmp_path)
    before = written(tmp_path)
    result = cli(*command)
    assert (result.exit_code, "reused" in result.output) == (0, True)
    assert before.items() <= written(tmp_path).items()
    assert_same_results(tmp_path, expected)
    assert not (tmp_path / ".pivcore/staging").exists()


@posix
def test_a_write_that_the_system_cuts_short_gets_a_message(cli, reference, tmp_path):
    import resource

    images, expected = reference
    limit = (expected / "p1.nc").stat().st_size // 2
    command = ("piv", images / "p1_*", "-o", tmp_path, *QUICK)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        result = cli(*command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (result.exit_code, "Free some disk space" in result.output) == (1, True)
    assert visible(tmp_path) == []
    assert cli(*command).exit_code == 0


@pytest.mark.slow
def test_a_disk_that_fills_up_loses_nothing(cli, reference, tmp_path, monkeypatch):
    images, expected = reference
    write_field = io.write_field

    def fill_up(field, path):
        if path.name == "p20.nc":
            path.write_bytes(b"half a file")
            raise OSError(errno.ENOSPC, "No space left on device")
        write_field(field, path)

    with monkeypatch.context() as patch:
        patch.setattr(io, "write_field", fill_up)
        result = cli("piv", images, "-o", tmp_path, *QUICK)
    assert (result.exit_code, "p20.nc: No space left" in result.output) == (1, True)
    assert "16 reused" in cli("piv", images, "-o", tmp_path, *QUICK).output
    assert_same_results(tmp_path, expected)


@posix
@pytest.mark.slow
def test_worker_processes_end_with_a_killed_run_and_their_results_are_the_same(cli, reference, tmp_path):
    images, expected = reference
    command = ("piv", images, "-o", tmp_path, "--workers", 2, *QUICK)
    run = start(*command)
    wait_until(lambda: written(tmp_path), run)
    workers = psutil.Process(run.pid).children(recursive=True)
    run.kill()
    run.communicate()  # returns once every process that shares its output has ended
    assert len(workers) >= 2
    assert cli("piv", images, "-o", tmp_path, *QUICK).exit_code == 0
    assert_same_results(tmp_path, expected)
