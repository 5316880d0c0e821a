import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pivcore.kernels import select_backend
from pivcore.velocimetry import Engine, PivSettings, ensemble_piv, minimum_image, pattern
from pivcore.velocimetry.background import Background, Fit, find_background, fitted
from pivcore.velocimetry.engine import without_minimum
from tests.velocimetry.particles import image_pair, uniform

SHAPE, SHIFT = (96, 96), 4.0
PATTERN = 3 * image_pair(uniform(0), SHAPE, seed=99, noise=0)[0]
PAIRS = [[frame + PATTERN for frame in image_pair(uniform(SHIFT), SHAPE, seed=seed)] for seed in range(6)]
OPTIONS = {"windows": (32,), "subtract_minimum": True}

SERIES = {
    "stream": lambda engine, pairs: next(engine.stream(pairs)),
    "average": lambda engine, pairs: engine.average(pairs).result(),
    "ensemble": lambda engine, pairs: engine.ensemble(pairs),
    "ensemble_piv": lambda _, pairs: ensemble_piv(pairs, backend="cpu", **OPTIONS),
}


@pytest.fixture
def engine():
    return Engine(PivSettings(**OPTIONS), "cpu")


@pytest.mark.parametrize("call", SERIES)
def test_a_series_has_its_minimum_subtracted(engine, call):
    assert SERIES[call](engine, PAIRS).u.median() == pytest.approx(SHIFT, abs=0.02)


@pytest.mark.parametrize("call", SERIES)
@pytest.mark.parametrize("count", [1, 4])
def test_too_few_pairs_are_refused_and_not_called_blank(engine, call, count):
    with pytest.raises(ValueError, match=rf"of {count} pair.*5 or more"):
        SERIES[call](engine, PAIRS[:count])


def test_one_pair_or_a_generator_needs_a_background(engine):
    for call in (
        lambda: engine(*PAIRS[0]),
        lambda: next(engine.stream(iter(PAIRS))),
        lambda: engine.average(iter(PAIRS)),
    ):
        with pytest.raises(ValueError, match="background=minimum_image"):
            call()
    field = engine(*PAIRS[0], background=minimum_image(a for a, _ in PAIRS))
    assert field.u.median() == pytest.approx(SHIFT, abs=0.02)
    assert engine.ensemble(iter(PAIRS)).u.median() == pytest.approx(SHIFT, abs=0.02)


def test_bad_pairs_are_reported_and_do_not_spoil_the_minimum(engine):
    a, b = PAIRS[0]
    pairs = [(a, np.zeros_like(b)), *PAIRS, (a[:64], b[:64]), (a, b[:64])]
    np.testing.assert_array_equal(find_background(pairs).images, np.min(PAIRS, axis=0))
    results = list(engine.stream(pairs))
    assert [at for at, result in enumerate(results) if isinstance(result, ValueError)] == [0, 7, 8]


def test_a_field_records_whether_the_minimum_was_subtracted(engine):
    field = without_minimum(engine)(*PAIRS[0])
    assert abs(field.u.median()) < 1
    assert not json.loads(field.settings)["subtract_minimum"]
    assert json.loads(next(engine.stream(PAIRS)).settings)["subtract_minimum"]


def test_a_frame_that_is_dark_in_part_is_passed_over():
    a, b = (np.where(np.arange(96) < 48, 400, frame).astype("u2") for frame in PAIRS[0])
    np.testing.assert_array_equal(find_background([*PAIRS, (a, b)]).images, np.min(PAIRS, axis=0))


def test_neither_a_line_nor_an_even_flow_before_a_wall_is_taken_for_a_shake():
    line = 3000 * np.exp(-((np.arange(96) - 40.0) ** 2) / 8)
    lined = [[frame + line for frame in image_pair(uniform(SHIFT), SHAPE, seed=seed)] for seed in range(8)]
    film = [np.roll(image_pair(uniform(0), SHAPE)[0], 7 * step, axis=1) + PATTERN / 4 for step in range(9)]
    assert [find_background(pairs).moves for pairs in (lined, list(pairwise(film)))] == [False, False]


@settings(max_examples=10)
@given(st.tuples(st.integers(5, 40), st.integers(5, 40)), st.none() | st.tuples(st.floats(-12, 12), st.floats(-12, 12)))
def test_every_back_end_makes_the_fitted_background(backend, shape, shift):
    fast, image, rows = select_backend(backend), PATTERN[: shape[0], : shape[1]].astype("f4"), slice(2, shape[0])
    wanted = image.copy() if shift is None else pattern.shifted(image, np.array(shift))
    pattern.blank_unseen(wanted, shift or (0, 0))
    fit = [fast.upload(array) for array in Fit(1.2, -30, 900, shift).arrays(shape, rows)]
    with fast.current():
        found = fast.download(fitted(fast, fast.upload(image), rows, fit))
    np.testing.assert_allclose(found, np.minimum(1.2 * wanted - 30, 900)[rows], atol=0.01)


@pytest.mark.parametrize("call", ["stream", "ensemble"])
def test_a_background_follows_the_frames_in_every_strip(call, monkeypatch):
    shape, engine = (901, 96), Engine(PivSettings(windows=(16,)), "cpu")
    wall = 3.0 * image_pair(uniform(0), shape, seed=99, noise=0)[0]
    walls = 1.3 * np.roll(wall, (2, -3), (0, 1)), 0.7 * wall
    pair = [(frame + own).astype("u2") for frame, own in zip(image_pair(uniform(2.5), shape), walls)]
    monkeypatch.setattr(engine._backend, "capacity", lambda: 96 * 900)
    result = getattr(engine, call)([pair], Background((wall, wall), moves=True))
    field = next(result) if call == "stream" else result
    assert (abs(field.u - 2.5) < 0.1).mean("x").min() > 0.6
