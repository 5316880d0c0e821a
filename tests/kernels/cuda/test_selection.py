"""Which back end runs, and what users are told."""

import os
import subprocess
import sys
import warnings
from types import SimpleNamespace

import pytest

from pivcore.kernels import select_backend
from pivcore.kernels.cuda import discovery, program
from pivcore.kernels.cuda.backend import CudaBackend
from pivcore.velocimetry import Engine, devices
from tests.kernels.emulator import emulate, installed, require_cupy, shared_gpus


@pytest.fixture(autouse=True)
def _forget_choices():
    select_backend.cache_clear()
    yield
    select_backend.cache_clear()


@pytest.fixture
def two_gpus():
    with installed(*shared_gpus()) as timeline:
        yield timeline


def quietly():
    with warnings.catch_warnings(action="error"):
        return Engine().description


def test_auto_takes_the_gpu_and_info_lists_them(two_gpus, cli):
    assert devices() == [f"Emulated GPU, {size} GiB, compute capability 8.9" for size in (24, 8)]
    assert quietly() == f"cuda (GPU 0: {devices()[0]})"
    assert Engine(device=1).description == f"cuda (GPU 1: {devices()[1]})"
    assert Engine(backend="cpu").description.startswith("cpu")
    shown = " ".join(cli("info").output.split())
    assert f"GPU 0 {devices()[0]} GPU 1 {devices()[1]}" in shown
    assert "cuda (default)" in shown


@pytest.mark.parametrize("name", ["auto", "cuda"])
@pytest.mark.parametrize("device", [2, -1, "0", 0.5])
def test_a_wrong_device_is_named(two_gpus, name, device):
    with pytest.raises(ValueError, match=rf"device={device!r} is not a GPU.*0 \(Emulated.*1 \(Emulated"):
        Engine(backend=name, device=device)


def machine(monkeypatch, driver, cupy):
    monkeypatch.setattr(discovery, "has_driver", lambda: driver)
    monkeypatch.setattr(discovery, "has_cupy", lambda: cupy)


@pytest.mark.parametrize(("cupy", "cure"), [(False, r"driver.*pip install .pivcore\[cuda"), (True, "NVIDIA driver")])
def test_without_a_driver(monkeypatch, cupy, cure):
    machine(monkeypatch, False, cupy)
    assert devices() == []
    assert quietly().startswith("cpu")
    assert ("no GPU was found" in quietly()) == cupy
    with pytest.raises(RuntimeError, match=cure):
        Engine(backend="cuda")
    with pytest.raises(ValueError, match="device=1 is not a GPU"):
        Engine(device=1)


def assert_falls_back(reason):
    with pytest.warns(UserWarning, match=f"running on the CPU.*{reason}"):
        assert Engine().description.startswith("cpu")
    with pytest.raises(RuntimeError, match=reason):
        Engine(backend="cuda")


def test_a_driver_without_cupy(monkeypatch):
    machine(monkeypatch, True, False)
    assert_falls_back(r"pip install .pivcore\[cuda")


def test_a_damaged_cupy(monkeypatch):
    machine(monkeypatch, True, True)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_falls_back("CuPy cannot be imported")


def test_the_real_cupy_without_a_driver_that_works(monkeypatch):
    require_cupy()
    if discovery.has_driver():
        pytest.skip("needs a machine without an NVIDIA driver")
    machine(monkeypatch, True, True)
    assert_falls_back("CUDA does not start .cudaErrorInsufficientDriver")


def test_hidden_gpus_are_no_cause_for_a_warning(monkeypatch):
    cupy, timeline = emulate()

    def none():
        raise cupy.cuda.runtime.CUDARuntimeError(100)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", none)
    with installed(cupy, timeline):
        assert "no GPU was found" in quietly()
        with pytest.raises(RuntimeError, match="CUDA_VISIBLE_DEVICES"):
            Engine(backend="cuda")


def test_a_gpu_whose_kernels_do_not_build(monkeypatch):
    monkeypatch.setattr(program, "source", lambda: "no program")
    with installed(*emulate()):
        assert_falls_back("GPU 0 cannot be used")


def test_on_windows_a_path_that_the_compiler_cannot_read_is_named(monkeypatch):
    gpus = emulate()
    monkeypatch.setattr(program, "source", lambda: "no program")
    monkeypatch.setattr("pivcore.errors.WINDOWS", True)
    monkeypatch.setattr(discovery, "find_spec", lambda _: SimpleNamespace(origin="C:/Jürgen/cupy/__init__.py"))
    with installed(*gpus):
        assert_falls_back("C:/Jürgen/cupy, whose path has letters outside ASCII.*venv")


@pytest.mark.parametrize(("folder", "in_memory"), [("C:/tmpü", "1"), ("C:/tmp", None)])
def test_on_windows_cupy_loads_quietly_and_avoids_a_temporary_folder_that_it_cannot_use(monkeypatch, folder, in_memory):
    monkeypatch.setattr("pivcore.errors.WINDOWS", True)
    monkeypatch.setattr("tempfile.tempdir", folder)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(
        discovery, "import_module", lambda _: warnings.warn("CUDA path could not be detected.", stacklevel=1)
    )
    with warnings.catch_warnings(action="error"):
        discovery.load_cupy()
    assert os.environ.get("CUPY_CACHE_IN_MEMORY") == in_memory


def test_a_gpu_that_computes_wrongly_is_not_used(monkeypatch):
    halve = CudaBackend.halve
    monkeypatch.setattr(CudaBackend, "halve", lambda self, frame: halve(self, halve(self, frame)))
    with installed(*emulate()):
        assert_falls_back("self-check: the results of halve differ")


def test_a_machine_without_a_driver_never_imports_cupy():
    code = "import sys, pivcore.kernels as k; k.devices(); print('cupy' in sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert imported.strip() == "False" or discovery.has_driver()
