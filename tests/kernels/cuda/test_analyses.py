"""Whole analyses on the CUDA back end against NumPy. With --gpu these run on a real one."""

import numpy as np
import pytest
import xarray as xr

from pivcore.kernels import Windows, select_backend
from pivcore.velocimetry import Engine, PivSettings, devices
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.strips import cut
from tests.kernels.emulator import dry_engine
from tests.kernels.test_agreement import agree, frames, normal
from tests.velocimetry.particles import errors, image_pair, rms, uniform, vortex

pytestmark = pytest.mark.parametrize("backend", ["cuda"])

SHAPE = 101, 135
FLOW = vortex(60 + 50j)
MASK = abs(np.arange(SHAPE[1]) - 100 + 1j * (np.arange(SHAPE[0])[:, None] - 30)) < 19


def both(backend, **settings):
    """An engine on the last GPU, which is not the current one if there are several, and one on NumPy."""
    options = PivSettings(**settings)
    return Engine(options, backend, device=len(devices()) - 1), Engine(options, "numpy")


def assert_same(found, wanted):
    assert found.backend == "cuda"
    assert wanted.u.notnull().mean() > 0.5
    np.testing.assert_array_equal(found.flag, wanted.flag)
    for name in wanted.drop_vars("flag"):
        np.testing.assert_array_equal(found[name].isnull(), wanted[name].isnull(), err_msg=name)
        assert np.sqrt(np.nanmean((found[name] - wanted[name]) ** 2)) < 0.002, name


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("u1", {}),
        ("u2", {"preset": "fast", "blur": True, "sliding_background": 0}),
        ("f4", {"windows": ((48, 96), (24, 40), (12, 20)), "step": (5, 7), "filter": False, "auto_mask": False}),
    ],
)
def test_pairs_with_masks_and_backgrounds(backend, kind, settings):
    a, b = ((frame / (16 if kind == "u1" else 1)).astype(kind) for frame in image_pair(FLOW, SHAPE, noise=30, lost=0.1))
    if kind == "f4":
        a[70:80, 20:23], b[5, 7] = np.nan, np.inf
    mask, background = (MASK, np.roll(MASK, 3, 1)), np.random.default_rng(0).uniform(0, 3, (2, *SHAPE))
    assert_same(*(engine(a, b, mask, background) for engine in both(backend, **settings)))


def test_an_ensemble(backend):
    pairs = [(*image_pair(FLOW, SHAPE, seed=seed, density=0.015), MASK) for seed in range(3)]
    assert_same(*(engine.ensemble(pairs) for engine in both(backend)))


def test_an_average_past_bad_pairs(backend):
    pairs = [(*image_pair(FLOW, SHAPE, seed=seed, noise=30), MASK) for seed in range(4)]
    pairs[1:1] = [(pairs[0][0], pairs[0][1][1:]), (pairs[0][0], 0 * pairs[0][1])]
    told = []
    assert_same(*(engine.average(pairs, on_pair=told.append).result() for engine in both(backend, preset="fast")))
    assert [error is None for error in told] == 2 * [True, False, False, True, True, True]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["stream", "average", "ensemble"])
def test_strips(backend, way, monkeypatch):
    shape, flow, results = (901, 37), uniform(1.7 - 2.4j), []
    pairs = [image_pair(flow, shape, seed=seed, noise=30) for seed in range(2 if way == "average" else 1)]
    for engine in both(backend, windows=(16,), preset="fast"):
        monkeypatch.setattr(engine._backend, "capacity", lambda: 37 * 900)
        assert len(cut(shape, engine.settings, engine._backend.capacity())) > 1
        result = getattr(engine, way)(pairs, np.full(shape, 50))
        results.append(next(result) if way == "stream" else result.result() if way == "average" else result)
    assert_same(*results)
    assert rms(errors(results[0], flow), 1) < 0.05


def test_a_stream_repeats_exactly_while_the_caller_reuses_its_buffers(backend):
    engine = both(backend, windows=(32, 16), preset="fast")[0]
    pairs = [image_pair(uniform(shift), (48, 70)) for shift in (1.2, -2.1j, 3.3)]
    buffer = np.empty((2, 48, 70), np.uint16)

    def refilled():
        for pair in 2 * pairs:
            buffer[:] = pair
            yield buffer

    for field, alone in zip(engine.stream(refilled()), 2 * [engine(*pair) for pair in pairs], strict=True):
        xr.testing.assert_identical(field, alone)


@pytest.mark.parametrize("rows", [8, 16, 32, 64])
@pytest.mark.parametrize("cols", [8, 16, 32, 64])
def test_every_size_of_transform(backend, rows, cols):
    rng, shape = np.random.default_rng(0), (rows + 9, cols + 14)
    step = PivPlan(shape, PivSettings(windows=(8,)), select_backend("numpy")).passes[0]
    windows = Windows((rows, cols), (1, 2), (3, 5), (3, 3), (rows // 2 - 1, cols // 2 - 1))
    args = *frames(rng, shape), 0.1 * normal(rng, 2, *step.windows.count), step.dense, windows
    assert np.isfinite(agree(backend, "correlate", *args, atol=2e-3)[0]).any()


@pytest.mark.parametrize("wild", [np.nan, np.inf, -3e9, 1e30])
def test_a_wild_predictor_reads_nothing_outside_the_frames(backend, wild):
    fast, shape = select_backend(backend), (40, 40)
    step = PivPlan(shape, PivSettings(windows=(16,)), fast).passes[0]
    arrays = *frames(np.random.default_rng(0), shape), np.full((2, *step.windows.count), wild, np.float32)
    peaks = fast.download(fast.correlate(*map(fast.upload, arrays), step.dense, step.windows))
    assert np.isnan(peaks[:4]).all()
    assert (peaks[4:] == 0).all()


@pytest.mark.slow
def test_a_full_size_pair_takes_few_launches(backend):
    engine, timeline = dry_engine(PivSettings())
    engine(*np.zeros((2, 3246, 4872), np.uint16))
    assert sum(step.kind in ("kernel", "array") for step in timeline.log) < 150
