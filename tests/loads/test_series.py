"""Series at a camera's rate, and their phase averages."""

import numpy as np
import pytest

from pivcore.loads import body_force, phase_average, pressure_field
from pivcore.loads.series import Series
from tests.loads.flows import FLUID, PERIOD, circle, force, gust_force, gusts, noisy, sampled

AXIS = np.linspace(-0.15, 0.15, 28)


def test_the_span_follows_the_noise():
    times = 1e-4 * np.arange(9)
    clean = sampled(gusts, x=AXIS, times=times)
    assert body_force(clean.isel(time=[0, 1, 2]), circle(), contours=3, **FLUID).attrs["span"] == 1
    result = body_force(noisy(clean, 0.02, np.random.default_rng(0)), circle(), contours=3, **FLUID)
    error = force(result) - gust_force(times)
    assert result.attrs["span"] == 3 and abs(error[4]) < 0.8
    assert 0.3 < np.sqrt(np.mean(abs(error) ** 2 / (result.fx_uncertainty**2 + result.fy_uncertainty**2))) < 1.6


@pytest.mark.filterwarnings("ignore:contour_spread")
def test_a_series_too_short_for_its_noise_says_so():
    field = noisy(sampled(gusts, x=AXIS, times=[0, 1e-4, 2e-4]), 0.2, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="short_series.*longer"):
        body_force(field, circle(), contours=3, **FLUID)


def test_a_moving_body_is_not_smeared_by_the_blocks():
    times = np.arange(21.0)
    field, step = sampled(lambda z, t: 0 * z, x=AXIS, times=times), AXIS[1] - AXIS[0]
    series = Series(field, [circle(0.3 * step * t) for t in times])
    assert series.block_length(7) == 3 and series.around(10, 7)[2].tolist() == [3, 10, 17]


def test_a_phase_average_gives_the_force_all_round_the_period():
    times = PERIOD / 24 * np.arange(72)
    field = noisy(sampled(gusts, x=AXIS, times=times), 0.02, np.random.default_rng(0))
    average = phase_average(field, PERIOD, bins=8, outline=circle())
    assert average["count"].max() == 9 and average.outline.shape == (8, 200, 2)
    result = body_force(average, average.outline, contours=3, **FLUID)
    assert force(result) == pytest.approx(gust_force(result.time.values), abs=0.3)


def test_a_phase_average_keeps_all_six_stresses():
    field = sampled(gusts, x=AXIS, times=PERIOD / 4 * np.arange(8))
    average = phase_average(field.assign(w=0 * field.u + 2 * (field.time > 0.9 * PERIOD)), PERIOD, bins=4)
    assert average.w.median() == 1 and average.ww.median() == 1


def test_results_keep_what_the_field_assumed_and_warned_of():
    field = sampled(lambda z: gusts(z, 0), x=AXIS).assign_attrs(assumed="x is in mm.", warnings="dim: few particles.")
    for result in (body_force(field, circle(), contours=3, **FLUID), pressure_field(field, circle(), **FLUID)):
        assert result.attrs["assumed"].startswith("x is in mm.\nthe fluid has a density of 1.2")
        assert result.attrs["warnings"] == "dim: few particles."


def numbered(field):
    return field.assign_coords(time=("time", np.arange(field.sizes["time"]), {"units": "1"}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda field: phase_average(field, PERIOD), "fewer bins"),
        (lambda field: phase_average(field, PERIOD, bins=2), "bins=2"),
        (lambda field: phase_average(field.isel(time=0), PERIOD), "no times"),
        (lambda field: body_force(field, circle(), span=2, **FLUID), "span=2.*odd"),
        (lambda field: body_force(numbered(field), circle(), **FLUID), "only numbered.*time_step or times"),
        (lambda field: pressure_field(numbered(field), **FLUID), "only numbered"),
        (lambda field: phase_average(numbered(field), 4, bins=4), "only numbered"),
        (lambda field: body_force(field, circle(), pivot=[1], **FLUID), "pivot"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(sampled(gusts, x=AXIS, times=0.01 * np.arange(9)))
