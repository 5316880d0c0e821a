"""Every check of the emulator can fail, and its stand-in for CuPy offers only what CuPy does."""

import inspect
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pivcore.kernels.cuda.device import Device, pinned_empty
from tests.kernels import emulator
from tests.kernels.emulator.compiler import DeviceFault

SOURCE = Path(__file__).with_name("faults.cu").read_text()
VALUES = np.arange(128, dtype=np.float32)


@pytest.fixture
def gpu():
    xp, timeline = emulator.emulate()
    device = Device(xp, 0)
    with device.current():
        yield SimpleNamespace(xp=xp, timeline=timeline, device=device, x=device.upload(VALUES))


def kernel(gpu, name):
    return gpu.xp.RawModule(code=SOURCE).get_function(name)


def reverse(gpu, fault=0, *, source=None, grid=(2,), block=(64,), shared=256):
    out = gpu.xp.empty(128, "f4")
    kernel(gpu, "reverse")(grid, block, (gpu.x if source is None else source, out, np.int32(fault)), shared_mem=shared)
    return out


def test_a_sound_kernel_runs(gpu):
    np.testing.assert_array_equal(reverse(gpu).get(), VALUES.reshape(2, 64)[:, ::-1].ravel())


FAULTS = [  # in the order of faults.cu
    "divergence: threads 0 and 5",
    "uninitialised read: byte 36 of reverse::tile",
    "out of bounds: byte 256 of reverse::tile",
    "out of bounds: byte 512 of argument 0",
    "uninitialised read: .* of reverse::tile",
    "divergence|race",
    "out of bounds: byte 256 of dynamic",
    "race: .* of reverse::tile",
    "write to constant memory",
    "divergence: threads 0 and 1",
    "race: .* of argument 1 .* block 1",
    "out of bounds: byte -4 of argument 1",
]


@pytest.mark.parametrize(("fault", "message"), list(enumerate(FAULTS, start=1)))
def test_mistakes_in_a_kernel_are_caught(gpu, fault, message):
    with pytest.raises(DeviceFault, match=message):
        reverse(gpu, fault)


def test_numbers_below_the_normal_range_are_flushed(gpu):
    assert (1e-20 * gpu.x * 1e-22).get().max() == 0


def elsewhere(gpu, action):
    with gpu.xp.cuda.Device(1), gpu.xp.cuda.Stream():
        action()


def without_a_stream(gpu):
    with gpu.xp.cuda.Device(1):
        gpu.xp.zeros(3)


def read_early(gpu):
    gpu.x += 1
    with gpu.xp.cuda.Stream():
        gpu.x.copy()


def overwritten_early(gpu):
    gpu.x.copy()
    with gpu.xp.cuda.Stream():
        gpu.x[...] = 0


def freed_early(gpu):
    with gpu.xp.cuda.Stream():
        gpu.x.copy()
    del gpu.x
    gpu.timeline.raise_faults()


def pinned_room(gpu):
    return pinned_empty(gpu.device.cupy, VALUES.shape, VALUES.dtype)


def staged(gpu, spoil):
    pinned = [pinned_room(gpu)]
    pinned[0][:] = 1
    gpu.x.set(pinned[0])
    spoil(pinned)
    gpu.x.get()


def pairs(gpu, *args):
    kernel(gpu, "pairs")((1,), (32,), args)


MISUSES = [
    ("read on the host", lambda gpu: bool(gpu.x[0] > 0)),
    ("read on the host", lambda gpu: float(gpu.x.sum())),
    ("read on the host", lambda gpu: np.asarray(gpu.x)),
    ("read on the host", lambda gpu: range(gpu.x[1])),
    ("on the host is mixed", lambda gpu: gpu.x + VALUES),
    ("on the host is mixed", lambda gpu: VALUES * gpu.x),
    ("list of device arrays", lambda gpu: gpu.xp.stack([gpu.x, VALUES])),
    ("indexing by arrays", lambda gpu: gpu.x[gpu.x > 3]),
    ("uninitialised", lambda gpu: gpu.xp.empty(3, "f4") + 1),
    ("uninitialised", lambda gpu: reverse(gpu, grid=(1,)).get()),
    ("uninitialised read: byte 0 of argument 0", lambda gpu: reverse(gpu, source=gpu.xp.empty(128, "f4"))),
    ("an array of float64", lambda gpu: reverse(gpu, source=gpu.x.astype("f8"))),
    ("not contiguous", lambda gpu: reverse(gpu, source=gpu.x[::-1])),
    ("array on the host", lambda gpu: reverse(gpu, source=VALUES)),
    ("beyond a limit", lambda gpu: reverse(gpu, grid=(0,))),
    ("beyond a limit", lambda gpu: reverse(gpu, block=(2048,))),
    ("beyond a limit", lambda gpu: reverse(gpu, shared=48 * 1024)),
    ("overlaps", lambda gpu: kernel(gpu, "reverse")((1,), (64,), (gpu.x, gpu.x[64:], np.int32(0)))),
    ("is float, but got float", lambda gpu: pairs(gpu, gpu.x, 1.0)),
    ("is float, but got int32", lambda gpu: pairs(gpu, gpu.x, np.int32(1))),
    ("takes 2 arguments", lambda gpu: pairs(gpu, gpu.x)),
    ("misaligned", lambda gpu: pairs(gpu, gpu.x[1:], np.float32(1))),
    ("array of device 0 is used while device 1", lambda gpu: elsewhere(gpu, gpu.x.copy)),
    ("default stream", without_a_stream),
    ("not ordered", read_early),
    ("not ordered", overwritten_early),
    ("back to its pool", freed_early),
    ("pinned memory was freed", lambda gpu: staged(gpu, list.clear)),
    ("host changed an array", lambda gpu: staged(gpu, lambda pinned: pinned[0].fill(2))),
]


@pytest.mark.parametrize(("message", "misuse"), MISUSES, ids=[message for message, _ in MISUSES])
def test_misuse_of_the_device_is_caught(gpu, message, misuse):
    with pytest.raises(DeviceFault, match=message):
        misuse(gpu)


def test_types_are_cupys_own_and_must_equal_numpys(gpu, monkeypatch):
    above = gpu.x > 3
    results = gpu.xp.where(above, gpu.x, np.nan), gpu.xp.where(above, 0, 1), 0.5 * above, gpu.xp.clip(gpu.x, 0.1, 1)
    assert [result.dtype for result in results] == ["f4", "i8", "f8", "f4"]
    monkeypatch.setattr("tests.kernels.emulator.arrays._loop", lambda *_: ([np.dtype("f8")] * 2, np.dtype("f8")))
    with pytest.raises(DeviceFault, match="float64 in CuPy but float32 in NumPy"):
        gpu.x + 1


def test_a_download_arrives_only_when_it_is_waited_for(gpu):
    pinned = gpu.x.get(out=pinned_room(gpu), blocking=False)
    assert (pinned < -1e30).all()
    gpu.device._compute.synchronize()
    np.testing.assert_array_equal(pinned, VALUES)


def test_what_is_not_emulated_is_refused(gpu):
    for attempt in (lambda: gpu.xp.median, lambda: gpu.xp.geomspace_of_numpy, lambda: gpu.x.item):
        with pytest.raises(AttributeError):
            attempt()
    with pytest.raises(TypeError):
        np.sqrt(gpu.x)


def declared(real):
    """CuPy's parameters in order, each with the text of its default. Compiled code states them in its docstring."""
    if inspect.isfunction(real):
        parameters = inspect.signature(real).parameters.values()
        return {each.name: "" if each.default is each.empty else repr(each.default) for each in parameters}
    texts = [real.__init__.__doc__] if inspect.isclass(real) else []
    lists = [found[1] for text in (*texts, real.__doc__) for found in re.finditer(r"^[\w.]+\((.*)\)", text, re.M)]
    listed = next(text for text in lists if "**" not in text)
    parts = (part.partition("=") for part in listed.split(", ") if part not in ("", "self"))
    return {name.split()[-1]: default for name, _, default in parts}


def unfaithful(stand_in, real):
    """Yield the public names and parameters of a stand-in that CuPy lacks, or has in another place or default."""
    for name in dir(stand_in):
        if name.startswith("_") and (name, type(stand_in).__name__) != ("__call__", "_Kernel"):
            continue
        ours, theirs = getattr(stand_in, name), getattr(real, name, None)
        if theirs is None:
            yield name
        elif isinstance(ours, SimpleNamespace):
            yield from unfaithful(ours, theirs)
        elif callable(ours) and ours is not theirs:
            wanted = declared(theirs)
            for place, each in enumerate(inspect.signature(ours).parameters.values()):
                default = "" if each.default is each.empty else repr(each.default)
                moved = each.kind == each.POSITIONAL_OR_KEYWORD and list(wanted)[place : place + 1] != [each.name]
                if each.kind != each.VAR_POSITIONAL and (moved or wanted.get(each.name) != default):
                    yield f"{name}({each.name})"


def test_the_stand_in_accepts_only_calls_that_cupy_accepts(gpu):
    import cupy

    xp = gpu.xp
    twins = [
        (xp, cupy),
        (gpu.x, cupy.ndarray),
        (xp.cuda.Stream(), cupy.cuda.Stream),
        (xp.cuda.Event(), cupy.cuda.Event),
        (xp.get_default_memory_pool(), cupy.cuda.MemoryPool),
        (xp.RawModule(code=SOURCE), cupy.RawModule),
        (kernel(gpu, "pairs"), cupy.RawKernel),
    ]
    assert [problem for twin in twins for problem in unfaithful(*twin)] == []
    wrong = SimpleNamespace(sort=lambda a, stable=None: a, stack=lambda tup, axis=1: tup, nothing=None)
    assert list(unfaithful(wrong, cupy)) == ["nothing", "sort(stable)", "stack(axis)"]


def test_cupys_sort_does_not_wait_for_the_device(gpu):
    """The driver sorts inside a pair, and Thrust waits unless told not to."""
    import cupy

    policies = re.findall(r"sort\(\s*cuda::(\w+)", (Path(cupy.__file__).parent / "cuda/cupy_thrust.cu").read_text())
    assert set(policies) == {"par_nosync"}


def test_a_missing_tool_skips_but_fails_in_ci(monkeypatch):
    for ci, outcome in (("", pytest.skip.Exception), ("true", pytest.fail.Exception)):
        monkeypatch.setenv("CI", ci)
        with pytest.raises(outcome, match="needs a tool"):
            emulator.require(False, "a tool")
