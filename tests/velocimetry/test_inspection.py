import numpy as np
import pytest
from scipy import ndimage

import pivcore
from pivcore.velocimetry import Engine, PivSettings
from pivcore.velocimetry.inspection import correlation_plane, piv_region

MASK = [np.array([(300, 200), (350, 210), (320, 260)])]


@pytest.fixture(scope="module")
def pair():
    """A wavy flow of about 5 px to the right and 3 px up."""
    a = ndimage.gaussian_filter(1000.0 * (np.random.default_rng(0).random((421, 587)) < 0.05), 0.9)
    rows, cols = np.indices(a.shape)
    return a, ndimage.map_coordinates(a, [rows + 3, cols - 5 - np.sin(rows / 40)], mode="wrap")


@pytest.mark.parametrize("settings", [{}, {"windows": (48, (24, 32)), "step": 10}])
def test_a_region_has_the_nodes_flags_and_vectors_of_the_whole_pair(pair, settings):
    engine = Engine(PivSettings(**settings))
    whole = engine(*pair, MASK).sel(x=slice(270, 400), y=slice(170, 280))
    part = piv_region(engine, *pair, (270, 400, 170, 280), MASK)
    assert part.flag.equals(whole.flag)
    assert (part.flag == pivcore.Flag.MASKED).any()
    np.testing.assert_allclose([part.u, part.v], [whole.u, whole.v], atol=0.02)
    with pytest.raises(ValueError, match="larger part"):
        piv_region(engine, *pair, (600, 700, 0, 100))


@pytest.mark.parametrize(("point", "around"), [((200, 125.5), (0, 0)), ((200, 125.5), (4.4, -1)), ((8, 251), (5, -3))])
def test_the_correlation_peaks_at_the_displacement(pair, point, around):
    plane = correlation_plane(*pair, point, (24, 32), around=around)
    peak = plane[plane.argmax(...)]
    assert (int(peak.u), int(peak.v), plane.shape) == (5, -3, (25, 33))
    assert 0.7 < peak <= 1


def test_a_masked_window_has_no_peak(pair):
    everything = [np.array([(0, 0), (500, 0), (500, 400), (0, 400)])]
    assert not correlation_plane(*pair, (200, 200), 16, polygons=everything).any()
