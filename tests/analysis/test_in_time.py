"""Probes against time, spectra and phase means."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, welch

import pivcore
from pivcore import analysis
from pivcore.fields.screening import series_mean
from tests.analysis.flows import X, Y, field_of, series_of

STEP, SQUARE = 1e-3, [(0.0, -0.02), (0.04, -0.02), (0.04, 0.02), (0.0, 0.02)]


def signal_of(values, times=None):
    times = STEP * np.arange(len(values)) if times is None else times
    return xr.DataArray(values, {"time": ("time", times, {"units": "s"})}, attrs={"units": "m/s"})


def wave(times):
    """A stream with a cross-flow that grows along x and swings at 50 Hz."""
    fields = (field_of(5, lambda z, t=t: 10j * z.real * np.cos(100 * np.pi * t), x=X[::10], y=Y[::10]) for t in times)
    return series_of(fields, times)


@given(st.integers(16, 300), st.integers(16, 300))
def test_without_gaps_it_is_the_spectrum_of_scipy(one, other):
    segment, count = sorted([one, other])
    values = np.random.default_rng(count).normal(size=count)
    found = analysis.spectrum(signal_of(3 + values), segment=segment)
    frequencies, density = welch(values - values.mean(), 1 / STEP, nperseg=segment, detrend=False)
    np.testing.assert_allclose(found.frequency, frequencies)
    np.testing.assert_allclose(found, density, atol=1e-9 * density.max())
    assert (found.units, pivcore.read_notes(found)) == ("(m/s)2/Hz", [])


@pytest.mark.parametrize("gaps", ["scattered", "block", "missing fields"])
def test_gaps_bias_neither_the_level_nor_the_slope(gaps):
    """Filling a fifth of the samples with the mean or by lines would miss the high frequencies by a third or more."""
    rng, count = np.random.default_rng(1), 200_000
    values, times = lfilter([1], [1, -0.5], rng.normal(size=count)), STEP * np.arange(count)
    kept = abs(np.arange(count) - 70_000) > 20_000 if gaps == "block" else rng.random(count) > 0.2
    if gaps == "missing fields":
        signal = signal_of(values[kept], times[kept] + 0.01 * STEP * rng.normal(size=kept.sum()))
    else:
        signal = signal_of(np.where(kept, values, np.nan))
    found = analysis.spectrum(signal, segment=32)[1:-1]
    exact = 2 * STEP / abs(1 - 0.5 * np.exp(-2j * np.pi * found.frequency.values * STEP)) ** 2
    np.testing.assert_allclose(found, exact, rtol=0.06)
    assert [note.code for note in pivcore.read_notes(found)] == ["gaps-in-spectrum"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda signal: signal.assign_coords(time=("time", np.arange(64), {"units": "1"})), "only numbered"),
        (lambda signal: signal.drop_vars("time"), "only numbered"),
        (lambda signal: signal.assign_coords(time=np.sort(np.random.default_rng(0).random(64))), "even steps"),
        (lambda signal: signal.assign_coords(time=np.arange(64) // 2 * 100 + np.arange(64) % 2), "even steps"),
        (lambda signal: signal.assign_coords(time=np.arange(64) // 2), "repeated"),
        (lambda signal: signal.where(np.arange(64) % 2 == 0), "too few pairs"),
        (lambda signal: signal * np.nan, "too few pairs"),
        (lambda signal: signal[:9], "too few for a spectrum"),
        (lambda signal: signal.rename(time="phase"), "needs a series in time"),
    ],
)
def test_a_signal_that_has_no_spectrum_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        analysis.spectrum(change(signal_of(np.sin(np.arange(64.0)))))


def test_probes_follow_the_flow_and_leave_out_what_the_mean_does():
    times = 2 * STEP * np.arange(20)
    series = wave(times)
    series["u"][7] += 40
    found = analysis.probe_history(series, ["v", "vorticity"], points=(-0.03, 0.01), areas=[np.add(SQUARE, 0.001)])
    swing = np.where(np.arange(20) == 7, np.nan, np.cos(100 * np.pi * times))
    np.testing.assert_allclose(found.v, np.outer([-0.3, 0.225], swing), atol=1e-6)
    np.testing.assert_allclose(found.vorticity, [10 * swing] * 2, atol=1e-4)
    assert (found.x.values.round(3).tolist(), found.vorticity.units) == ([-0.03, 0.021], "1/s")
    assert pivcore.read_notes(found) == pivcore.read_notes(series_mean(series)) != []
    assert analysis.probe_history(series, points=(0, 0), keep_outliers=True).u[0, 7] == 45
    with pytest.raises(ValueError, match="probe 2 has no value"):
        analysis.probe_history(series, points=[(0, 0), (1, 1)])


def test_phase_means_are_at_their_true_phases_despite_gaps_and_an_outlier():
    times = 0.3 + np.delete(0.0025 * np.arange(32), [5, 14])
    series = wave(times)
    series["u"][9] += 40
    means = analysis.phase_means(series, 0.02, bins=8)
    np.testing.assert_allclose(means.phase, 45 * np.arange(8), atol=1e-6)
    np.testing.assert_allclose(means.v[:, 0, -1], 0.6 * np.cos(np.radians(means.phase)), atol=1e-6)
    np.testing.assert_allclose(means.u, 5)
    assert means["count"][:, 0, 0].values.tolist() == [4, 4, 3, 4, 4, 3, 3, 4]
    with pytest.raises(ValueError, match="fewer bins"):
        analysis.phase_means(series, 0.02)
