"""The benchmark's cases, and the real images in ../shared."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.ndimage import map_coordinates, median_filter

import pivcore
from benchmarks.cases import particle_cases as cases
from pivcore import Flag

BEST_PEER = {
    "ramp": 0.0066,
    "tiny_particles": 0.036,
    "vortices": 0.026,
    "fine_vortices": 0.092,
    "shear_layer": 0.011,
    "turbulence": 0.162,
    "fast": 0.011,
    "wind_tunnel": 0.106,
}


@pytest.fixture
def analyse(shared, backend):
    def run(folder, *names, **options):
        frames = (pivcore.read_image(shared / "data/images" / folder / name) for name in names)
        return pivcore.piv(*frames, backend=backend, **options)

    return run


def test_every_case_beats_the_best_open_code_with_honest_uncertainty(backend, pytestconfig):
    if backend == "cuda" and not pytestconfig.getoption("gpu"):
        pytest.skip("too slow for the emulated GPU")
    ratios = {}
    for name, case in cases.CASES.items():
        field = pivcore.piv(*cases.image_pair(case, seed=5), backend=backend)
        x, y = np.meshgrid(field.x, field.y)
        ratios[name] = cases.score(case, x, y, field.u.values, field.v.values)[0] / BEST_PEER[name]
        if name in ("ramp", "fast", "wind_tunnel"):
            for part, truth in zip("uv", case.flow(x, y)):
                assert 0.85 <= (abs(field[part] - truth) <= 2 * field[f"{part}_uncertainty"]).mean() <= 0.99, name
    assert max(ratios.values()) <= 1.05, ratios
    assert np.exp(np.log(list(ratios.values())).mean()) <= 0.7


def test_the_airfoils_stream_is_measured_and_its_body_flagged(analyse):
    field = analyse("airfoil_naca65", "Img000000.tif", "Img000001.tif")
    stream = field.u.sel(y=slice(290, None))
    np.testing.assert_allclose(stream.quantile([0.01, 0.99], skipna=False), [9.7, 10.8], atol=0.1)
    body = field.sel(x=slice(200, 800), y=slice(0, 130))
    assert (body.flag >= Flag.MASKED).all()


def test_the_dark_cylinder_is_masked_and_its_wake_measured(analyse):
    field = analyse("cylinder_dark", "PIVlab_Karman_01.bmp", "PIVlab_Karman_02.bmp")
    assert field.flag.sel(x=755, y=385, method="nearest") == Flag.MASKED
    assert (field.flag == Flag.MEASURED).mean() > 0.95
    assert -2.2 < field.u.quantile(0.01) < field.u.median() < -1.5


def test_more_passes_never_make_the_tip_vortex_worse(analyse):
    spikes = []
    for windows in ((16,), (32, 16), (64, 32, 16), (64, 32, 16, 16), (128, 64, 32, 32, 16, 16, 16)):
        field = analyse("challenge2001_A", "A001_1.tif", "A001_2.tif", windows=windows)
        parts = [field[part].fillna(99).values for part in "uv"]
        departure = np.hypot(*(part - median_filter(part, 3) for part in parts))
        spikes.append(int(((departure > 0.5) | (field.flag != Flag.MEASURED)).sum()))
    assert all(later <= earlier + 3 for earlier, later in pairwise(spikes)), spikes  # of 20,193 vectors
    assert spikes[2] < 20


def test_no_peak_locking_beyond_that_of_the_images(analyse):
    """The spots are cut off at 3 px, which pulls their centroids up to 0.017 px towards whole pixels."""
    for number in range(96, 129, 4):
        field = analyse("synthetic_uniform_shift", f"disp_{number:03d}a.bmp", f"disp_{number:03d}b.bmp")
        np.testing.assert_allclose([field.u.mean(), field.v.mean()], number / 32, atol=0.02)


def test_a_dim_edge_with_a_sensor_pattern_is_measured(analyse):
    field = analyse("../hard_pairs/plate_dim_edge", "2image_50.tif", "2image_51.tif")
    assert (field.flag.sel(x=slice(0, 150)) == Flag.MEASURED).mean() > 0.97
    assert (field.flag.sel(x=slice(930, None), y=slice(720, None)) == Flag.MASKED).all()


@pytest.mark.parametrize("name", ["sqg_clean", "sqg_camera"])
@pytest.mark.parametrize(("preset", "limit"), [("default", 0.33), ("fine", 0.25)])
def test_fronts_from_another_renderer(shared, analyse, name, preset, limit):
    field = analyse("../hard_pairs/rendered", f"{name}_a.tif", f"{name}_b.tif", preset=preset)
    truth = np.load(shared / f"data/hard_pairs/rendered/{name}_truth.npz")
    case = cases.Case(lambda x, y: [map_coordinates(truth[part], [y, x]) for part in "uv"], shape=truth["u"].shape)
    assert cases.score(case, *np.meshgrid(field.x, field.y), field.u.values, field.v.values)[0] < limit
