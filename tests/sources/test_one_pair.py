import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from pivcore import Flag, io
from pivcore.sources.one_pair import piv


def test_a_mask_file_does_what_its_polygon_does(tmp_path):
    a = gaussian_filter(1000.0 * (np.random.default_rng(0).random((96, 96)) < 0.05), 0.8)
    corners, path = np.array([(20.2, 20.2), (60.2, 20.2), (60.2, 50.2), (20.2, 50.2)]), tmp_path / "mask.csv"
    io.write_table(path, {"x": corners[:, 0], "y": corners[:, 1]})
    drawn, *read = (
        piv(a, np.roll(a, 2, 1), windows=(32, 16), mask=mask) for mask in (corners, path, (str(path), corners))
    )
    assert drawn.flag.sel(x=40, y=30, method="nearest") == Flag.MASKED
    for field in read:
        xr.testing.assert_equal(field, drawn)
