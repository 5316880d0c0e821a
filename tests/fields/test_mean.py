import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pivcore import Flag, make_field, read_notes
from pivcore.velocimetry import RunningStatistics

X, Y = np.arange(4.0), np.arange(3.0)


def accumulated(samples):
    statistics = RunningStatistics()
    for u, v in samples:
        statistics.add(make_field(X, Y, u, v))
    return statistics


def series(seed, count=12):
    rng = np.random.default_rng(seed)
    samples = 1e6 + rng.normal(size=(count, 2, 3, 4))  # the offset would ruin a plain sum of squares
    samples[:, 1] += 0.5 * samples[:, 0]
    samples[2:] = np.where(rng.random((count - 2, 1, 3, 4)) < 0.3, np.nan, samples[2:])
    return samples


@given(st.integers(0, 1000))
def test_streaming_equals_the_statistics_of_the_stack(seed):
    samples = series(seed)
    result, count = accumulated(samples).result(), np.isfinite(samples[:, 0]).sum(axis=0)
    mean = np.nanmean(samples, axis=0)
    np.testing.assert_array_equal(result["count"], count)
    np.testing.assert_allclose([result.u, result.v], mean, atol=1e-8, rtol=0)
    np.testing.assert_allclose([result.u_std, result.v_std], np.nanstd(samples, axis=0, ddof=1), atol=1e-8)
    np.testing.assert_allclose(result.uv, np.nansum((samples - mean).prod(axis=1), axis=0) / (count - 1), atol=1e-8)
    np.testing.assert_allclose(result.u_uncertainty, result.u_std / np.sqrt(count))
    assert (result.uu.units, result.u_std.units) == ("m2/s2", "m/s")


@given(st.integers(0, 1000), st.integers(1, 12))
def test_parts_merge_into_the_whole_also_after_being_stored(seed, split):
    samples = series(seed)
    merged = RunningStatistics.from_result(accumulated(samples[:split]).result())
    merged.merge(pickle.loads(pickle.dumps(accumulated(samples[split:]))))
    xr.testing.assert_allclose(merged.result(), accumulated(samples).result(), rtol=1e-12, atol=1e-8)
    assert len(merged) == 12


def test_stresses_come_from_unfiltered_vectors_and_missing_is_not_zero():
    statistics, ones = RunningStatistics(), np.ones((3, 4))
    flag = np.zeros((3, 4))
    flag[0, :3] = Flag.MASKED, Flag.FAILED, Flag.FAILED
    for raw in (0, 2):
        extra = {"u_unfiltered": (raw * ones, "m/s"), "u_uncertainty": (0.1 * ones, "m/s")}
        statistics.add(make_field(X, Y, 5 * ones, ones, flag=flag, extra=extra))
        flag[0, 2] = Flag.REPLACED
    result = statistics.result()
    assert result.flag.values[0].tolist() == [Flag.MASKED, Flag.FAILED, Flag.MEASURED, Flag.MEASURED]
    np.testing.assert_allclose(result.u[0], [np.nan, np.nan, 5, 5])
    np.testing.assert_allclose(result.uu[0], [np.nan, np.nan, np.nan, 2])
    np.testing.assert_allclose(result.u_uncertainty[0], [np.nan, np.nan, 0.1, 1])


def test_another_grid_or_nothing_is_refused():
    with pytest.raises(ValueError, match="cannot be averaged"):
        accumulated(series(0)).add(make_field(X + 0.5, Y, *series(0)[0]))
    with pytest.raises(ValueError, match="no field"):
        RunningStatistics().result()


def noisy(samples, noise):
    statistics = RunningStatistics()
    for u, v in samples:
        extra = {f"{part}_uncertainty": (np.full(u.shape, noise), "m/s") for part in "uv"}
        statistics.add(make_field(X, Y, u, v, extra=extra))
    return statistics


@pytest.mark.parametrize("noise", [0.2, 1.0, 3.0])  # beside a scatter of 1
def test_noise_that_was_stored_in_px_is_not_read_as_a_velocity(noise):
    true = noisy(series(0), noise).result()
    stored = true.assign({name: (200 * true[name]).assign_attrs(units="px") for name in ("u_noise", "v_noise")})
    resumed = RunningStatistics.from_result(stored)
    result = resumed.result()
    for name in ("u", "uu", "u_uncertainty", "v_uncertainty"):
        np.testing.assert_allclose(result[name], true[name])
    np.testing.assert_allclose(result.u_noise, np.maximum(noise, true.u_std))

    whole = noisy(series(1), noise)
    whole.merge(resumed)
    assert [note.code for note in read_notes(whole.result())] == ["noise_bounded"]
    assert not read_notes(RunningStatistics.from_result(true).result())


@given(st.integers(0, 50), st.integers(2, 10))
def test_fields_with_w_give_six_stresses_however_they_are_split(seed, split):
    rng = np.random.default_rng(seed)
    samples = 1e4 + np.einsum("ij,njyx->niyx", rng.normal(size=(3, 3)), rng.normal(size=(12, 3, 3, 4)))
    samples[0, 2, 0, 0] = samples[5, 0, 1, 1] = np.nan
    parts = RunningStatistics(), RunningStatistics()
    for number, (u, v, w) in enumerate(samples):
        parts[number >= split].add(make_field(X, Y, u, v, w=w, extra={"residual": (np.full(u.shape, 0.25), "px")}))
    whole = RunningStatistics.from_result(parts[0].result())
    whole.merge(parts[1])
    mean = whole.result()
    for row, col in ((0, 0), (1, 1), (2, 3)):
        vectors = samples[:, :, row, col]
        vectors = vectors[np.isfinite(vectors).all(axis=1)]
        stresses = [[mean["".join(sorted(one + other))][row, col] for one in "uvw"] for other in "uvw"]
        np.testing.assert_allclose(stresses, np.cov(vectors.T), atol=1e-8)
        assert mean.w[row, col] == pytest.approx(vectors[:, 2].mean())
        assert mean.w_uncertainty[row, col] == pytest.approx(vectors[:, 2].std(ddof=1) / np.sqrt(len(vectors)))
    np.testing.assert_allclose(mean.residual, 0.25)


def test_a_w_that_only_some_fields_have_is_left_out_aloud():
    statistics, ones = RunningStatistics(), np.ones((3, 4))
    for w in (ones, None, ones):
        statistics.add(make_field(X, Y, ones, ones, w=w))
    assert "w" not in statistics.result()
    assert [note.code for note in read_notes(statistics.result())] == ["w_left_out"]


def test_a_mean_of_means_has_deviations_that_agree_with_its_stresses():
    samples = np.random.default_rng(0).normal(size=(4, 50, 2, 3, 4))
    statistics = RunningStatistics()
    for own in samples:
        statistics.add(accumulated(own).result())
    mean = statistics.result()
    np.testing.assert_allclose(mean.u_std**2, mean.uu)
    np.testing.assert_allclose(mean.uu, samples[:, :, 0].var(axis=(0, 1)), rtol=0.06)


@given(st.integers(0, 1000))
def test_the_total_stresses_are_the_flux_that_the_mean_hides(seed):
    samples = series(seed) - 1e6
    mean = accumulated(samples).result()
    np.testing.assert_allclose(mean.u * mean.v + mean.uv_total, np.nanmean(samples.prod(axis=1), axis=0), atol=1e-8)


def test_a_mean_keeps_the_warnings_and_assumptions_of_any_of_its_fields():
    statistics, plain = RunningStatistics(), make_field(X, Y, *series(0)[0])
    for attrs in (
        {},
        {"warnings": "odd: look"},
        {"assumed": "3 points are missing"},
        {"assumed": "5 points are missing"},
    ):
        statistics.add(plain.assign_attrs(attrs))
    assert (statistics.result().warnings, statistics.result().assumed) == ("odd: look", "3 points are missing")
