import asyncio
import os
import shutil
import threading
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager

import pytest

pytest.importorskip("panel")

from pivcore.viewer.server import Viewer
from pivcore.viewer.workspace import Workspace
from tests.viewer.driver import Driver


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
            return drivers[-1]

        yield start
        assert [fault for driver in drivers for fault in driver.faults] == []
