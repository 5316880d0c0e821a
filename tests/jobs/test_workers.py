"""How many processes start, which GPU each sees, and what happens when one cannot open it."""

import os
from collections import Counter
from concurrent.futures import Future
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore.jobs import machine, workers
from pivcore.jobs.slots import ExecutorSlot, open_processes
from pivcore.kernels.cuda import Census

GIB, FULL = 2**30, 4872 * 3246


def shares(cards, *, cores=32, memory=128, given=None, jobs=99, pixels=FULL):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "usable_cores", lambda: cores)
        patch.setattr(machine, "free_memory", lambda: memory * GIB)
        return machine.share_processes([size * GIB for size in cards], given, jobs, pixels)


@pytest.mark.parametrize(
    ("cards", "options", "expected"),
    [
        ([], {}, [1]),
        ([], {"given": 4}, [4]),
        ([24], {}, [8]),
        ([24], {"cores": 8}, [4]),
        ([24], {"memory": 8}, [3]),
        ([4], {}, [1]),
        ([4], {"pixels": 2**20}, [6]),
        ([24, 8], {}, [8, 2]),
        ([24] * 4, {"cores": 2}, [1] * 4),
        ([24] * 4, {"jobs": 2}, [1, 1]),
        ([24, 24], {"given": 3, "memory": 1}, [2, 1]),
    ],
)
def test_processes_follow_cores_and_memory(cards, options, expected):
    assert shares(cards, **options) == expected


@given(st.lists(st.integers(1, 80), max_size=8), st.integers(1, 256), st.integers(0, 512), st.integers(1, 99))
def test_some_process_always_runs_and_none_without_a_job(cards, cores, memory, jobs):
    found = shares(cards, cores=cores, memory=memory, jobs=jobs)
    assert 1 <= sum(found) <= jobs
    assert len(found) <= max(1, len(cards))


def test_the_memory_limit_of_a_slurm_job_or_container_is_found(tmp_path):
    for name, text in {
        "job/memory.max": "4000",
        "job/step/memory.max": "max",
        "memory/memory.limit_in_bytes": "9",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "groups").write_text("0::/job/step\n4:memory:/docker/1f\n3:cpu:/job\n")
    assert machine._group_limits(tmp_path / "groups", tmp_path) == [4000, 9]


@pytest.mark.parametrize(("gpu", "seen"), [(1, "GPU-5e"), (None, "-1")])
def test_a_process_sees_only_its_own_of_the_gpus_that_the_user_chose(monkeypatch, gpu, seen):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-5e")
    with open_processes(1, 1, gpu) as slot:
        assert slot.submit(os.getenv, "CUDA_VISIBLE_DEVICES").result() == seen


@pytest.fixture
def start(monkeypatch, tmp_path):
    """Open four workers on two GPUs, each of which admits so many processes. This process may open none."""
    monkeypatch.setattr(workers, "census", lambda: Census(["A", "B"], memories=(24 * GIB,) * 2))
    monkeypatch.setattr("pivcore.kernels.cuda.open_backend", pytest.fail)

    def start(backend, admitted):
        opened, told = Counter(), []

        @contextmanager
        def processes(count, threads, gpu=None, sharers=1):
            def submit(task):
                opened[gpu] += 1
                future = Future()
                if opened[gpu] <= admitted[gpu]:
                    future.set_result(f"cuda (GPU {gpu})")
                else:
                    future.set_exception(RuntimeError(f"GPU {gpu} is busy"))
                return future

            yield ExecutorSlot(submit, lambda: count)

        monkeypatch.setattr(workers, "open_processes", processes)
        options = {"scheduler": None, "workers": 4, "folder": tmp_path, "heavy_jobs": 9, "tell": told.append}
        with workers.open_workers(backend, **options) as pool:
            return pool.backend, *told

    return start


def test_jobs_insist_on_the_gpus_that_were_announced(start):
    assert start("auto", [2, 2]) == ("cuda", "Back end: cuda (GPU 0); cuda (GPU 1), shared by 4 processes")


def test_a_run_goes_on_with_the_processes_that_got_a_gpu(start):
    with pytest.warns(UserWarning, match="without 1 of 4 processes, since GPU 0"), pytest.warns(match="2 of 4.*GPU 1"):
        assert start("cuda", [1, 0]) == ("cuda", "Back end: cuda (GPU 0)")


def test_without_any_gpu_the_cpu_is_announced_or_refused(start):
    with pytest.warns(UserWarning, match="running on the CPU, since GPU 0 is busy"):
        backend, told = start("auto", [0, 0])
    assert (backend, told[:13]) == ("cpu", "Back end: cpu")
    with pytest.raises(RuntimeError, match="GPU 0 is busy"):
        start("cuda", [0, 0])
