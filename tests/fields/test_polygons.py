import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import points_in_poly

from pivcore.fields.polygons import fill_polygon, inside


@given(st.integers(0, 999), st.integers(3, 12))
def test_any_polygon_on_uneven_axes_holds_the_nodes_that_scikit_image_finds(seed, corners):
    rng = np.random.default_rng(seed)
    x, y, polygon = np.sort(rng.random(30)), np.sort(rng.random(20)), rng.uniform(-0.2, 1.2, (corners, 2))
    nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    assert np.array_equal(inside(x, y, [polygon]).ravel(), points_in_poly(nodes, polygon))


def test_nodes_on_an_edge_or_a_corner_belong_whatever_the_rounding():
    axis, image = 0.1 * np.arange(8), np.zeros((8, 8), bool)
    rows, cols = np.indices((8, 8))
    triangle = (cols >= 3) & (rows >= 3) & (rows + cols <= 9)
    assert np.array_equal(inside(axis, axis, [[(0.3, 0.3), (0.6, 0.3), (0.3, 0.6)]]), triangle)
    fill_polygon(image, [(3, 3), (3, 6), (6, 3)])
    assert np.array_equal(image, triangle)
