import asyncio
import os
import shutil
import threading
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

pytest.importorskip("panel")

from pivcore.viewer.jobs import Job
from pivcore.viewer.server import Viewer
from pivcore.viewer.workspace import Workspace
from tests.viewer.driver import Driver
from tests.viewer.hands import Hands, InThisProcess


@contextmanager
def serving(workspace):
    """A viewer on a free port of the loopback address, in a thread of its own."""
    started = Future()

    async def serve():
        viewer, finished = Viewer(workspace), asyncio.Event()
        started.set_result((viewer, asyncio.get_running_loop(), finished))
        await finished.wait()
        viewer.stop()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    viewer, loop, finished = started.result(timeout=60)
    try:
        yield viewer
    finally:
        loop.call_soon_threadsafe(finished.set)
        thread.join(timeout=60)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the path")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def view(browser):
    """Open a viewer of a path. No page may fail in a script, or ask any other server for anything."""
    with ExitStack() as stack:
        drivers = []

        def start(path, output=None, through=lambda url: url):
            viewer = stack.enter_context(serving(Workspace(path, output)))
            drivers.append(Driver(stack.enter_context(browser.new_context()), through(viewer.url)))
            drivers[-1].viewer = viewer
            return drivers[-1]

        yield start
        assert [fault for driver in drivers for fault in driver.faults] == []


@pytest.fixture
def user(monkeypatch, tmp_path):
    """Hands on a viewer without a browser, whose commands run in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Job, "_start", lambda job: InThisProcess(job))
    hands = Hands()
    yield hands
    hands.close()


def write_pairs(folder, shifts, name="{}{}.tif", glare=0):
    """Pairs of 256 x 192 px that move by 1 px down and by each of `shifts` to the right."""
    folder.mkdir(exist_ok=True)
    for number, shift in enumerate(shifts, 1):
        image = gaussian_filter(4000.0 * (np.random.default_rng(number).random((192, 256)) < 0.05), 0.8, mode="wrap")
        for letter, frame in zip("ab", (image, np.roll(image, (1, shift), (0, 1)))):
            tifffile.imwrite(folder / name.format(number, letter), (frame + glare).astype("u2"))
    return folder
