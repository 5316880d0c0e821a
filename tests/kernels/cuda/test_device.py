"""Transfers, streams and memory, on emulated GPUs that refuse any misuse."""

import gc
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest

from pivcore.kernels.cuda.backend import CudaBackend
from pivcore.kernels.cuda.device import (
    AHEAD,
    BYTES_PER_PIXEL,
    LARGEST_IMAGE,
    Device,
    Share,
    pinned_empty,
    sharers_that_fit,
)
from pivcore.velocimetry import Engine, PivSettings
from pivcore.velocimetry.background import Background
from tests.kernels.emulator import GIB, dry_engine, emulate, installed, shared_gpus
from tests.velocimetry.particles import image_pair, uniform


@pytest.fixture
def gpu():
    """The second GPU and its timeline. Nothing may stay allocated or current after a test."""
    cupy, timeline = emulate()
    yield Device(cupy, 1), timeline
    gc.collect(1)
    timeline.raise_faults()
    assert (timeline.used, timeline.current.devices, timeline.current.streams) == ([0, 0], [0], [])


def jobs(numbers):
    return ((number, [np.full((3, 5), number, np.float32)[:, ::2]]) for number in numbers)


def double(_, arrays):
    return [(2 * array)[::2] for array in arrays]


def values(results):
    return [(tag, [float(array.mean()) for array in arrays]) for tag, arrays in results]


def test_results_come_in_order_with_or_without_arrays(gpu):
    series = [*jobs([1, 2]), ("none", []), *jobs([3, 4]), ("last", [])]
    expected = [(1, [2]), (2, [4]), ("none", []), (3, [6]), (4, [8]), ("last", [])]
    assert values(list(gpu[0].pipeline(series, double))) == expected
    assert values(gpu[0].pipeline(jobs([1, 2, 3, 4]), lambda *_: [])) == [(n, []) for n in (1, 2, 3, 4)]
    assert values(gpu[0].pipeline(jobs([5]), lambda _, arrays: arrays)) == [(5, [5])]
    assert not list(gpu[0].pipeline([], double))


def test_only_arrays_outside_pinned_memory_are_copied_on_the_host(gpu):
    frames = pinned_empty(gpu[0].cupy, (3, 4, 6), np.float32)
    frames[...] = np.arange(3)[:, None, None]
    arrays = [frames[0], frames[1][1:3], frames[2][:, :3], frames[1] + 6]
    assert values(gpu[0].pipeline([("job", arrays)], double)) == [("job", [0, 2, 4, 14])]
    assert [gpu[0]._staged(array) is array for array in arrays] == [True, True, False, False]


def test_copies_are_free_to_overlap_the_computing(gpu):
    device, timeline = gpu
    list(device.pipeline(jobs(range(AHEAD + 1)), double))
    kinds = [step.kind for step in timeline.log]
    assert kinds[kinds.index("wait") :] == ["wait"] * (AHEAD + 1)
    uploads, products, downloads = ([s for s in timeline.log if s.name == name] for name in ("set", "multiply", "get"))
    assert products[0].stream not in uploads[-1].clock
    assert downloads[0].stream not in products[-1].clock


@pytest.mark.parametrize("how", ["close", "drop"])
def test_a_consumer_may_stop_early(gpu, how):
    device, timeline = gpu
    results = device.pipeline(jobs(count()), double)
    assert values([next(results), next(results)]) == [(0, [0]), (1, [2])]
    assert (timeline.current.devices, timeline.current.streams) == ([0], [])
    assert timeline.used[1] > 0
    if how == "close":
        results.close()
    else:
        del results
    assert timeline.used[1] == 0


@pytest.mark.parametrize("where", ["jobs", "work"])
@pytest.mark.parametrize(("error", "delivered"), [(OSError, 4), (KeyboardInterrupt, 4 - AHEAD)])
def test_earlier_results_come_before_an_error(gpu, where, error, delivered):
    def check(place, number):
        if (place, number) == (where, 4):
            raise error
        return number

    def work(number, arrays):
        results = double(number, arrays)
        check("work", number)
        return results

    seen = []
    with pytest.raises(error):
        for result in gpu[0].pipeline(jobs(check("jobs", number) for number in range(9)), work):
            seen += values([result])
    assert seen == [(number, [2 * number]) for number in range(delivered)]


def test_each_thread_and_generator_keeps_to_its_gpu():
    pairs = [image_pair(uniform(shift), (32, 40)) for shift in (1, 2)]
    with installed(*shared_gpus()) as timeline:
        engines = [Engine(PivSettings(windows=(16,), preset="fast"), "cuda", number) for number in (0, 1)]
        streams = [engine.stream(pairs) for engine in engines]
        fields = [next(stream) for stream in streams]
        with ThreadPoolExecutor(2) as pool:
            fields += pool.map(next, streams)
            fields += pool.map(lambda engine: engine(*pairs[0]), engines)
        assert {step.stream.device for step in timeline.log if step.kind == "kernel"} == {0, 1}
    assert [round(float(field.u.median())) for field in fields] == [1, 1, 2, 2, 1, 1]


@pytest.mark.parametrize("way", ["stream", "average"])
def test_a_pair_goes_up_once_as_integers_and_is_never_waited_for(way):
    engine, timeline = dry_engine(PivSettings())
    pair = np.zeros((2, 96, 128), np.uint16)
    engine.average([pair], on_pair=lambda _: None)  # uploads the plan and the formulas
    timeline.log.clear()
    list(engine.stream([pair])) if way == "stream" else engine.average([pair], on_pair=lambda _: None)
    kinds = [step.kind for step in timeline.log]
    assert sum(step.size for step in timeline.log if step.kind == "upload") == pair.nbytes
    assert set(kinds[2 : kinds.index("download")]) == {"kernel", "array"}
    assert not {"kernel", "array"} & set(kinds[kinds.index("download") : kinds.index("wait")])


@pytest.mark.parametrize("settings", [PivSettings(step=4), PivSettings(preset="fine")], ids=["step 4", "fine"])
def test_the_memory_allowed_per_pixel_covers_the_worst_usual_input(settings):
    engine, timeline = dry_engine(settings)
    pair, masks = np.random.default_rng(0).random((2, 512, 640), np.float32), np.zeros((2, 512, 640), bool)
    list(engine.stream([(*pair, masks)] * (AHEAD + 2), background=pair))
    assert 40 < timeline.peak / pair[0].size < 0.8 * BYTES_PER_PIXEL


@pytest.mark.parametrize("overlap", [0.75, 0.875])
def test_an_ensemble_keeps_to_the_planned_memory(overlap, monkeypatch):
    engine, timeline = dry_engine(PivSettings(overlap=overlap))
    pair = np.random.default_rng(0).random((2, 3072, 128), np.float32)
    monkeypatch.setattr(engine._backend, "capacity", lambda: pair[0].size)
    engine.ensemble([pair], background=pair)
    assert 40 < timeline.peak / pair[0].size < 0.8 * BYTES_PER_PIXEL


def test_frames_go_up_as_integers_when_the_background_is_fitted():
    engine, timeline = dry_engine(PivSettings())
    wall = np.random.default_rng(0).integers(0, 2000, (384, 512)).astype("u2")
    pairs, background = [[np.roll(wall, 2, 1), wall // 2]] * 2, Background((wall, wall), moves=True)
    uploads = []
    for series in (pairs, pairs[:1], pairs):  # the first uploads the plan
        timeline.log.clear()
        list(engine.stream(series, background))
        uploads.append(sum(step.size for step in timeline.log if step.kind == "upload"))
    assert 2 * wall.nbytes < uploads[2] - uploads[1] < 2.2 * wall.nbytes


def test_capacity_follows_the_memory_and_then_stays():
    cupy, timeline = emulate([6 * GIB, 6 * GIB, 180 * GIB])
    timeline.free[1] = GIB
    backends = [CudaBackend(Device(cupy, number)) for number in range(3)]
    timeline.free[0] = 0
    assert [backend.capacity() for backend in backends] == [36_909_875, 6_710_886, LARGEST_IMAGE]
    cupy.get_default_memory_pool()._limit = GIB // 2
    assert Device(cupy, 2).capacity == GIB // 2 // BYTES_PER_PIXEL
    assert 12 * LARGEST_IMAGE < 2**31


def test_a_worker_plans_for_its_share_and_names_its_gpu_as_users_know_it(monkeypatch):
    monkeypatch.setattr("pivcore.kernels.cuda.device.SHARE", Share(number=3, sharers=sharers_that_fit(8 * GIB, 2**24)))
    backend = CudaBackend(Device(emulate([8 * GIB])[0], 0))
    assert 2**24 <= backend.capacity() < 8 * GIB / 2 / BYTES_PER_PIXEL
    assert backend.description.startswith("cuda (GPU 3:")


def test_running_out_of_memory_is_explained_and_survived():
    engine, timeline = dry_engine(PivSettings())
    pair = np.zeros((2, 200, 200), np.uint16)
    timeline.free[0] = timeline.used[0] + 600_000
    with pytest.raises(RuntimeError, match=r"GPU 0 \(Emulated.*ran out of memory.*--workers.*backend='cpu'"):
        engine(*pair)
    timeline.free[0] = GIB
    assert engine(*pair).backend == "cuda"
    timeline.raise_faults()
