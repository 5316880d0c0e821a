import gc
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from benchmarks.locations import REFERENCE
from pivcore.cli import main

gc.set_threshold(50_000)  # with so many modules loaded, collecting every 700 objects takes 4% of the time
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder whose `data` holds the reference data."""
    if not (REFERENCE / "data").is_dir():
        pytest.skip(f"needs the reference data in {REFERENCE / 'data'}: see docs/data.md")
    return REFERENCE


@pytest.fixture
def cli():
    """Run `pivcore ARGS...` in this process and return click's result."""
    return lambda *args: CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)


@pytest.fixture(scope="session", params=["cpu", "cuda"])
def backend(request):
    """The name of each fast back end under test. "cuda" is an emulated GPU, or with --gpu a real one."""
    return request.param


def _on_cuda(item):
    return hasattr(item, "callspec") and item.callspec.params.get("backend") == "cuda"


@pytest.fixture(autouse=True)
def _gpu(request):
    if not _on_cuda(request.node) or request.config.getoption("gpu"):
        yield
        return
    from tests.kernels import emulator

    with emulator.installed(*emulator.shared_gpus()):
        yield


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the CUDA back end's tests, and only those, on a real GPU")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("gpu"):
        from pivcore.kernels import select_backend

        try:
            select_backend("cuda")
        except RuntimeError as error:
            raise pytest.UsageError(error) from error
        items[:] = filter(_on_cuda, items)
        return
    # The reference images are too large to emulate.
    items[:] = [item for item in items if not (_on_cuda(item) and "shared" in item.fixturenames)]
    for item in filter(_on_cuda, items):
        if not item.path.is_relative_to(
            Path(__file__).with_name("kernels")
        ):  # emulation takes a second for each 256 x 256 pair
            item.add_marker(pytest.mark.slow)
