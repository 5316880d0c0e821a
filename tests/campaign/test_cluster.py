"""A real Dask scheduler and worker processes on this machine's loopback address."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pivcore.campaign import piv_batch, run_campaign
from pivcore.campaign.demo import write_campaign
from tests.campaign.support import QUICK_SETTINGS, assert_same_results, wait_until

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys, distributed
async def serve():
    async with distributed.Worker(sys.argv[1], host="127.0.0.1", dashboard_address="127.0.0.1:0", nthreads=1,
                                  name=sys.argv[2], memory_limit=0) as worker:
        await worker.finished()
asyncio.run(serve())
"""


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
    ) as local:
        workers = [subprocess.Popen([sys.executable, "-c", WORKER, local.scheduler_address, name]) for name in "01"]
        try:
            wait_until(lambda: len(local.scheduler.workers) == 2)
            yield local, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(cluster, reference, tmp_path):
    (local, workers), (images, expected) = cluster, reference
    options = {"settings": QUICK_SETTINGS, "backend": "numpy", "scheduler": local.scheduler_address}
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(piv_batch, images, tmp_path, **options)
        wait_until(lambda: run.done() or len(list(tmp_path.glob(".pivcore/staging/*/*"))) >= 3)
        assert not run.done(), run.result()
        busy = next(worker for worker in list(local.scheduler.workers.values()) if worker.processing)
        workers[int(busy.name)].kill()
        summary = run.result()
    assert (summary.complete, "2 Dask worker" in summary.engine, len(local.scheduler.workers)) == (True, True, 1)
    assert_same_results(tmp_path, expected)


def test_a_campaign_on_the_cluster_equals_the_serial_one(cluster, tmp_path, without_report):
    settings = write_campaign(tmp_path / "serial", stations=(90,), samples=1, pixels=192, views=2, faults=False)
    settings.write_text(
        settings.read_text() + "\n[piv]\nwindows = [24]\npreset = 'fast'\n[loads]\nrobustness = false\n"
    )
    shutil.copytree(tmp_path / "serial", tmp_path / "shared")
    serial = run_campaign(settings, backend="numpy")
    shared = run_campaign(tmp_path / "shared", backend="numpy", scheduler=cluster[0].scheduler_address)
    assert serial.computed == shared.computed == {"averages": 6, "stitching": 1, "loads": 1}
    assert not (serial.failed or shared.failed)
    assert_same_results(tmp_path / "shared/results", tmp_path / "serial/results")


def test_a_scheduler_that_is_not_there_gets_a_message(cli, reference, tmp_path, monkeypatch):
    monkeypatch.setattr("pivcore.jobs.cluster.CONNECT_SECONDS", 0)
    result = cli("piv", reference[0], "-o", tmp_path, "--scheduler", tmp_path / "scheduler.json")
    assert (result.exit_code, "dask scheduler --scheduler-file" in result.output) == (1, True)
