import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pivcore.kernels.reference.vectors import accumulate
from pivcore.velocimetry.series_loops import accumulate_planes, spread_in_time

NODES = st.sampled_from([1, 7, 1024, 1100])
GAPS = st.sampled_from([0, 0.3, 0.9])


@given(st.integers(0, 99), NODES, GAPS)
def test_the_compiled_sums_are_the_reference_s(seed, nodes, gaps):
    rng, ours, reference = np.random.default_rng(seed), np.zeros((10, nodes)), np.zeros((10, nodes))
    for sample in 100 + rng.standard_normal((5, 6, nodes), np.float32):
        sample[rng.random(sample.shape) < gaps / 4] = np.nan
        accumulate_planes(ours, tuple(sample))
        sample[0, np.isnan(sample[:4]).any(axis=0)] = np.nan
        sample[4:] = np.nan_to_num(sample[4:])
        accumulate(reference, sample)
    np.testing.assert_allclose(ours, reference, rtol=1e-10, atol=1e-10)


@given(st.integers(1, 23), NODES, GAPS)
def test_the_spread_is_numpy_s(fields, nodes, gaps):
    rng = np.random.default_rng(fields)
    velocity = rng.standard_normal((2, fields, nodes), np.float32)
    velocity[:, rng.random((fields, nodes)) < gaps] = np.nan
    counts, out = np.zeros(nodes, np.int32), np.empty((4, nodes), np.float32)
    spread_in_time(velocity, 0.75, counts, out)
    some = np.s_[..., -90:]
    with warnings.catch_warnings(action="ignore"):  # of nodes without a vector
        median = np.nanquantile(velocity[some], 0.5, axis=1, method="lower")
        distances = np.nanquantile(np.hypot(*velocity[some] - median[:, None]), [0.75, 1], axis=0, method="lower")
    np.testing.assert_allclose(out[some], [*median, *distances], rtol=1e-5)
    assert np.array_equal(counts, np.isfinite(velocity[0]).sum(axis=0))
