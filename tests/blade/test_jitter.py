"""Taking jitter out of the statistics of made-up fields."""

import numpy as np
import pytest

from pivcore.blade.jitter import JitterRegression
from pivcore.field import make_field
from pivcore.fields.mean import RunningMean

AXIS = np.arange(40.0)
SLOPE = np.where(AXIS < 20, 4.0, 0.0) * np.ones((40, 1))  # px per degree: the blade's flow, and beside it the wind
TURBULENCE = 0.1


def statistics(pairs, hidden=lambda late: np.zeros(SLOPE.shape, bool), jitter=0.25):
    """Return the plain and the corrected statistics, and the exact u at the mean azimuth."""
    rng = np.random.default_rng(0)
    mean, regression, lates = RunningMean(), JitterRegression(), rng.normal(0, jitter, pairs)
    for late in lates:
        u, v = np.array([5 + SLOPE * late, -SLOPE * late]) + rng.normal(0, TURBULENCE, (2, *SLOPE.shape))
        u, v = np.where(hidden(late), np.nan, [u, v])
        field = make_field(AXIS, AXIS, u, v, extra={"u_unfiltered": (u, "m/s"), "v_unfiltered": (v, "m/s")})
        mean.add(field)
        regression.add(field, 270 + late)
    return mean.result(), regression.correct(mean.result(), mean.part_of_each()), 5 + SLOPE * lates.mean()


@pytest.mark.parametrize("pairs", [4, 12, 64])
def test_only_the_turbulence_is_left_in_the_stresses_and_the_parts(pairs):
    plain, corrected, _ = statistics(pairs)
    assert plain.uu[:, :20].mean() > 10 * TURBULENCE**2
    for side in (corrected.isel(x=slice(20)), corrected.isel(x=slice(20, None))):
        np.testing.assert_allclose([side.uu.mean(), side.vv.mean()], TURBULENCE**2, rtol=0.1)
        assert abs(side.uv.mean()) < 0.1 * TURBULENCE**2
        from_parts = side.u_parts.var("part", ddof=1).mean() / side.sizes["part"]
        np.testing.assert_allclose([from_parts, (side.u_uncertainty**2).mean()], TURBULENCE**2 / pairs, rtol=0.12)
    np.testing.assert_allclose(corrected.u, plain.u, atol=1e-5)
    np.testing.assert_allclose(corrected.uv_total, plain.uv * (pairs - 1) / pairs, rtol=1e-5)


def test_vectors_that_only_early_pairs_have_are_brought_to_the_mean_azimuth():
    plain, corrected, exact = statistics(12, lambda late: (late > 0) & (AXIS < 5) & np.ones(SLOPE.shape, bool))
    assert abs((plain.u - exact)[:, :5]).mean() > 0.5
    assert abs((corrected.u - exact)[:, :5]).mean() < 0.08


@pytest.mark.parametrize(("pairs", "jitter"), [(2, 0.25), (8, 0.0)])
def test_statistics_stay_as_they_are_if_no_line_can_be_fitted(pairs, jitter):
    plain, corrected, _ = statistics(pairs, jitter=jitter)
    assert corrected.identical(plain)
