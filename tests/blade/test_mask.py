import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pivcore.blade.mask import MovingMask
from pivcore.fields.polygons import fill_polygon

SHAPE = 30, 40


@given(st.integers(0, 999))
def test_a_mask_that_is_drawn_again_keeps_nothing_of_the_last(seed):
    rng = np.random.default_rng(seed)
    users = [None, *(rng.random((2, *SHAPE)) < 0.2)]
    mask = MovingMask(np.ones(SHAPE, bool))
    for choice in rng.integers(3, size=8):
        triangle, under = rng.uniform(-20, 50, 2) + rng.integers(-30, 30, (3, 2)) / 2, users[choice]
        expected = np.zeros(SHAPE, bool) if under is None else under.copy()
        fill_polygon(expected, triangle, True)
        assert np.array_equal(mask.draw(triangle, under), expected)
