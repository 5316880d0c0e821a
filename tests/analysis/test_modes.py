import tracemalloc

import numpy as np
import pytest
import xarray as xr

from pivcore import analysis, read_notes
from pivcore.analysis import modes


def series_of(values):
    """From values on (time, component, y, x)."""
    coords = {name: np.arange(float(size)) for name, size in zip(("time", "y", "x"), values[:, 0].shape)}
    return xr.Dataset({name: (("time", "y", "x"), values[:, k]) for k, name in enumerate("uv")}, coords)


def waves(count, side, noise):
    rng = np.random.default_rng(0)
    in_time = np.cos(np.outer(np.arange(count), [0.31, 0.53, 0.89, 1.3])) * [1, 0.6, 0.3, 0.1]
    values = 5 + in_time @ rng.normal(size=(4, 2 * side**2)) + noise * rng.normal(size=(count, 2 * side**2))
    return values.reshape(count, 2, side, side).astype("f4")


@pytest.mark.parametrize("small", [0, 1000], ids=["iterated", "direct"])
@pytest.mark.parametrize(("count", "side"), [(300, 7), (90, 12)])
def test_modes_are_those_of_a_full_svd(monkeypatch, small, count, side):
    monkeypatch.setattr(modes, "_SMALL", small)
    values = waves(count, side, 0.05)
    flat = values.reshape(count, -1).astype(float)
    left, sizes, _ = np.linalg.svd((flat - flat.mean(axis=0)) / side, full_matrices=False)
    found = analysis.pod(series_of(values), modes=6)
    np.testing.assert_allclose(found.share, (sizes**2 / np.sum(sizes**2))[:6], rtol=1e-5)
    np.testing.assert_allclose(abs(found.coefficient), abs(left * sizes)[:, :6], atol=1e-4)


def test_gaps_are_filled_and_failed_fields_left_out():
    values = waves(100, 8, 0.01)
    whole = analysis.pod(series_of(values), modes=4)
    values[:, 0][np.random.default_rng(1).random(values[:, 0].shape) < 0.1] = np.nan
    np.testing.assert_allclose(analysis.pod(series_of(values), modes=4).energy, whole.energy, rtol=0.01)
    values[7] = np.nan
    found = analysis.pod(series_of(values), modes=4)
    assert np.flatnonzero(found.coefficient.isnull().any("mode")).tolist() == [7]
    assert [note.code for note in read_notes(found)] == ["failed-pairs"]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_square_of_the_fields():
    values = waves(1000, 8, 0.05)
    values[::3, :, 2, 2] = values[::7, :, 4, 4] = np.nan
    analysis.pod(series_of(values[:20]), modes=1)
    tracemalloc.start()
    analysis.pod(series_of(values), modes=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(values) ** 2  # the products of all pairs of fields alone would take that
