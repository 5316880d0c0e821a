"""Each kernel of each fast back end against the NumPy reference, on awkward sizes."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pivcore
from pivcore.kernels import Cells, Exposure, GridMap, Taps, Windows, select_backend
from pivcore.kernels.constants import INTERPOLATION, prefilter
from pivcore.velocimetry import PivSettings, waves
from pivcore.velocimetry.lattice import EvenPoints
from pivcore.velocimetry.plan import PivPlan
from pivcore.velocimetry.preparation import prepare
from tests.velocimetry.particles import image_pair, uniform, vortex

REFERENCE = select_backend("numpy")
seeds = st.integers(0, 10_000)
few = settings(max_examples=8, phases=[Phase.generate])  # shrinking on the emulated GPU takes minutes


def shapes(low, high):
    return st.tuples(st.integers(low, high), st.integers(low, high))


def upload(backend, value):
    if isinstance(value, np.ndarray):
        return backend.upload(value.copy())
    if isinstance(value, tuple) and not isinstance(value, Windows | Cells):
        return type(value)(*(upload(backend, part) for part in value))
    return value


def agree(name, kernel, *args, atol=1e-4):
    backend = select_backend(name)
    expected = getattr(REFERENCE, kernel)(*args)
    result = backend.download(getattr(backend, kernel)(*(upload(backend, arg) for arg in args)))
    assert result.dtype == expected.dtype == np.float32
    np.testing.assert_allclose(result, expected, rtol=1e-3, atol=atol)
    return expected


def normal(rng, *shape):
    return rng.normal(size=shape).astype(np.float32)


def exposure(rng, shape, kind, extras):
    counts = rng.integers(0, 200, shape).astype(kind)
    if kind == "f4":
        counts[tuple(rng.integers(shape))], counts[tuple(rng.integers(shape))] = np.nan, np.inf
    return Exposure(counts, normal(rng, *shape), rng.random(shape) < 0.05) if extras else Exposure(counts)


def frames(rng, shape):
    a, b = (frame.astype(np.float32) / 400 - 0.5 + 1e-3 for frame in image_pair(uniform(1 - 0.6j), shape, density=0.1))
    a[5:9, 3:12] = b[tuple(rng.integers(shape))] = 0
    return a, b


def test_the_interpolation_weights_sum_to_one_and_are_centred():
    for fraction in np.linspace(0, 1, 7):
        weights = np.polynomial.polynomial.polyval(fraction - 0.5, INTERPOLATION.T)
        assert (weights.sum(), weights @ np.arange(-2, 4)) == pytest.approx((1, fraction), abs=1e-6)


@few
@given(seeds, shapes(8, 70), st.sampled_from(["u1", "u2", "f4"]), st.booleans())
def test_survey_condition_and_halve(backend, seed, shape, kind, extras):
    rng = np.random.default_rng(seed)
    a, b = exposure(rng, shape, kind, extras), exposure(rng, shape, "u2", False)
    cells = agree(backend, "survey", a, b, atol=0.5).shape[1:]
    maps = np.array(
        [100 + normal(rng, *cells), 0.02 * rng.random(cells), rng.choice([0, 0.5, 9, 9], cells)], np.float32
    )
    agree(backend, "halve", agree(backend, "condition", a, maps, prefilter(extras)))


@few
@given(seeds, shapes(1, 40), shapes(1, 40), st.integers(1, 13))
def test_resample(backend, seed, before, after, taps):
    rng = np.random.default_rng(seed)
    bands = [
        Taps(np.sort(rng.integers(0, old - min(taps, old) + 1, new)).astype("i4"), normal(rng, new, min(taps, old)))
        for old, new in zip(before, after)
    ]
    agree(backend, "resample", normal(rng, 3, *before), GridMap(*bands))


@pytest.mark.parametrize("window", [(8, 8), (16, 16), (12, 27), (32, 32), (40, 9), (64, 64)])
def test_correlate_single_and_summed(backend, window):
    rng, shape = np.random.default_rng(0), (2 * window[0] + 3, 5 * window[1] + 70 * (window[1] < 20))
    step = PivPlan(shape, PivSettings(windows=(window,)), REFERENCE).passes[0]
    args = *frames(rng, shape), 0.3 * normal(rng, 2, *step.windows.count), step.dense, step.windows
    agree(backend, "correlate", *args, atol=2e-3)
    wanted = (rng.random(step.windows.count) < 0.3).astype("f4")
    wanted[0], wanted[-1, -1] = 0, 1
    assert (np.isnan(agree(backend, "correlate", *args, wanted, atol=2e-3)[0]) >= (wanted == 0)).all()
    fast, totals = select_backend(backend), np.zeros(step.windows.totals, np.float32)
    on_device = upload(fast, totals)
    for a, b in ((args[0], 2 * args[1]), (args[1], args[0])):
        expected = REFERENCE.correlate(a, b, *args[2:], wanted, totals)
        result = fast.correlate(*(upload(fast, arg) for arg in (a, b, *args[2:], wanted)), on_device)
    np.testing.assert_allclose(fast.download(on_device), totals, rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(fast.download(result), expected, atol=2e-3)


@few
@given(seeds, shapes(24, 70), st.sampled_from([8, 13, 16, 24]), st.sampled_from([0.3, 3, 50]))
def test_match_and_solve(backend, seed, shape, window, roughness):
    rng, plan = np.random.default_rng(seed), PivPlan(shape, PivSettings(windows=(window,)), REFERENCE)
    grid = [axis.size for axis in plan.grid]
    field, tolerance = roughness * normal(rng, 2, *grid), rng.uniform(0.01, 1, grid).astype("f4")
    step = plan.rounds[-1]
    sums = agree(backend, "match", *frames(rng, shape), field, step.dense, tolerance, step.pooling, atol=1e-3)
    agree(backend, "solve", sums * (sums[:, :, 8:9] > 3), 0.2)  # a few pixels make singular equations, which go unused


@few
@given(seeds, st.integers(24, 70), st.integers(24, 300), st.sampled_from([2, 4]), st.sampled_from([0.002, 0.7]))
def test_match_cells_where_wanted(backend, seed, rows, cols, cell, share):
    rng, plan = np.random.default_rng(seed), PivPlan((rows, cols), PivSettings(windows=(4 * cell,)), REFERENCE)
    (stage,) = plan.stages
    grid = [axis.size for axis in stage.grid]
    tolerance = (rng.uniform(0.01, 1, grid) * (rng.random(grid) < share)).astype("f4")
    pair = frames(rng, (rows, cols))
    sums = agree(backend, "match_cells", *pair, normal(rng, 2, *grid), stage.dense, tolerance, stage.cells, atol=1e-3)
    assert not sums[:, tolerance == 0].any()
    agree(backend, "present", *pair, plan.centres)


def formula(planes, plane, numbers, factor):
    u, v = planes * factor - numbers[1]
    limited = np.clip(np.sqrt(u) / (abs(v) + 1), 0.1, np.maximum(plane, 0.5))
    chosen = (np.isnan(limited) | (u < v)) & ~(plane > numbers[0])
    return limited, [np.where(chosen, planes**2, np.minimum(v, np.nan)), chosen, 3]


@few
@given(seeds, shapes(1, 40))
def test_a_formula_gives_what_numpy_does(backend, seed, shape):
    rng, fast = np.random.default_rng(seed), select_backend(backend)
    args = normal(rng, 2, *shape), normal(rng, *shape), normal(rng, 2), 1.5
    results = fast.evaluate(formula, *(upload(fast, arg) for arg in args))
    for result, expected, planes in zip(results, REFERENCE.evaluate(formula, *args), [(), (4,)], strict=True):
        assert result.shape == expected.shape == (*planes, *shape)
        np.testing.assert_allclose(fast.download(result), expected, rtol=1e-5)


@pytest.mark.parametrize("wrong", [lambda a: a if a > 0 else 0, lambda a: a[0], lambda a: a**3, np.exp, np.sort])
def test_a_formula_that_cannot_be_translated_is_refused(wrong):
    with pytest.raises(TypeError):
        select_backend("cpu").evaluate(wrong, np.ones((2, 2), "f4"))


@few
@given(seeds, shapes(1, 40), st.sampled_from([2, 4]), st.sampled_from([0.05, 0.5]))
def test_validate_and_extend(backend, seed, shape, planes, gaps):
    rng = np.random.default_rng(seed)
    candidates = normal(rng, planes, *shape) * rng.choice(np.float32([0.2, 0.2, 0.2, 3]), (planes, *shape))
    candidates[:2, rng.random(shape) < gaps] = np.nan
    trusted = (rng.random(shape) < 0.5).astype("f4") if seed % 2 else None
    agree(backend, "extend", agree(backend, "validate", candidates, 0.3, 2.0, trusted), atol=2e-3)


@few
@given(seeds, shapes(1, 70))
def test_denoise(backend, seed, shape):
    rng = np.random.default_rng(seed)
    blocks = waves.blocks(tuple(EvenPoints(0, 4, n) for n in shape), 32, [9, 14])
    noise = 0.2 * rng.random((2, *shape), np.float32)
    noise[:, :35] = 0 if seed % 2 else noise[:, :35]
    agree(backend, "denoise", normal(rng, 2, *shape), noise, blocks, atol=1e-3)


def test_the_filter_keeps_a_plane_and_an_eddy_and_removes_noise():
    y, x = np.mgrid[:96, :96].astype("f4")
    wave = np.sin(0.9 * x + 0.3 * y)
    flow = np.array([2 + 0.1 * x - 0.1 * wave, 0.2 * y + 0.3 * wave])
    noisy, blocks = (
        flow + 0.1 * normal(np.random.default_rng(0), 2, 96, 96),
        waves.blocks((EvenPoints(0, 4, 96),) * 2, 32),
    )
    noise = np.ones_like(flow)
    noise[0] = 3 * 0.1**2
    assert np.std(REFERENCE.denoise(noisy, noise, blocks)[:2] - flow) < 0.03
    np.testing.assert_array_equal(REFERENCE.denoise(noisy, 0 * noise, blocks)[:2], noisy)


def test_the_filter_keeps_a_weak_source_unless_the_rest_has_no_divergence():
    y, x = np.mgrid[:96, :96].astype("f4")
    eddy, source = np.sin(0.9 * x), 0.03 * np.sin(1.3 * y)
    blocks, noise = waves.blocks((EvenPoints(0, 4, 96),) * 2, 32), np.array([0 * x + 0.01, 0 * x + 1])
    flows = np.array([0 * x, eddy + source]), np.array([eddy, eddy + source])
    plane, mixed = (np.sum((REFERENCE.denoise(flow, noise, blocks)[1] - eddy) * source) for flow in flows)
    assert plane < 0.2 * np.sum(source**2) < 0.6 * np.sum(source**2) < mixed


def test_straining_round_particles_leaves_no_difference():
    def shear(z):
        return 0.3 * (z.imag - 32) + 0.2 * (z - 32 - 32j).conj()

    plan = PivPlan((64, 64), PivSettings(), REFERENCE)
    pair = prepare(plan, *map(Exposure, image_pair(shear, (64, 64), noise=0))).frames[0]
    (stage,), step = plan.stages, plan.rounds[-1]
    fine, main = (shear(grid[1].points + 1j * grid[0].points[:, None]) for grid in (stage.grid, plan.grid))
    fine, main = (np.array([flow.real, flow.imag], "f4") for flow in (fine, main))
    kept_round = REFERENCE.match_cells(*pair, fine, stage.dense, np.ones((16, 16), "f4"), stage.cells)[:, 2:-2, 2:-2]
    strained = REFERENCE.match(*pair, main, step.dense, plan.first_tolerance, step.pooling)[1:-1, 1:-1]
    assert kept_round[6].sum() / kept_round[8].sum() < 0.3 * strained[..., 6].sum() / strained[..., 8].sum()


def test_validation_takes_the_second_peak_and_extension_continues_a_plane():
    y, x = np.mgrid[:7, :7].astype("f4")
    plane = np.array([0.2 * x + 0.1 * y, 0.1 * x])
    candidates = np.concatenate([plane, plane + 5])
    candidates[:, 3, 3] = 9, 9, *plane[:, 3, 3]
    candidates[:, 0, 4] = 9, 9, -9, -9
    chosen = REFERENCE.validate(candidates, 0.3, 2.0)
    assert np.argwhere(np.isnan(chosen[0])).tolist() == [[0, 4]]
    chosen[:, :, 6] = np.nan
    np.testing.assert_allclose(REFERENCE.extend(chosen), plane, atol=0.003)


@pytest.mark.parametrize("preset", ["default", "fast", pytest.param("fine", marks=pytest.mark.slow)])
def test_whole_analyses_agree(backend, preset):
    pair = image_pair(vortex(70 + 60j, radius=12), (131, 157), noise=40, lost=0.1)
    options = {"mask": [(100, 20), (140, 30), (120, 70)], "preset": preset}
    expected, result = pivcore.piv(*pair, backend="numpy", **options), pivcore.piv(*pair, backend=backend, **options)
    for name in expected:
        np.testing.assert_allclose(result[name], expected[name], atol=5e-4, rtol=1e-3, err_msg=name)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    from pivcore.kernels.cpu import threads

    pair, results = image_pair(vortex(), (203, 170), lost=0.1), []
    monkeypatch.setattr(threads, "_LEAST_WORK", 1)
    threads._pool.cache_clear()
    for count in (5, 1):
        monkeypatch.setattr(threads, "THREADS", count)
        results.append(pivcore.piv(*pair, backend="cpu"))
    assert results[0].identical(results[1])


@pytest.mark.parametrize("preset", ["default", "fine"])
def test_the_width_of_the_strips_changes_only_the_rounding(monkeypatch, preset):
    pair = image_pair(lambda z: vortex(64 + 40j, radius=12)(z) + vortex(250 + 50j, radius=9)(z), (90, 331), lost=0.1)
    whole = pivcore.piv(*pair, backend="cpu", preset=preset)
    monkeypatch.setattr("pivcore.kernels.cpu.backend._STRIP", 64)
    for name, plane in pivcore.piv(*pair, backend="cpu", preset=preset).items():
        np.testing.assert_allclose(plane, whole[name], atol=2e-4, rtol=1e-4, err_msg=name)
