import shutil

import numpy as np
import pytest

from pivcore import io
from pivcore.campaign import run_campaign
from pivcore.campaign.demo.comparison import Comparison
from tests.stereo.campaign import THROUGH, write_stereo_campaign


@pytest.mark.parametrize(("scale", "pairs"), [(1.3, 1), pytest.param(2.0, 2, marks=pytest.mark.slow)])
def test_a_stereo_campaign_gives_its_known_force_and_resumes(tmp_path, scale, pairs):
    simulation = write_stereo_campaign(tmp_path, 90, scale=scale, pairs=pairs)
    summary = run_campaign(tmp_path / "campaign.toml")
    assert summary.complete
    assert not any("stereo" in line for line in summary.warnings)
    result = Comparison.read(tmp_path)
    assert abs(result.errors).max() < 0.05
    assert (abs(result.errors) < 3 * result.uncertainty).all()
    stitched = io.read_dataset(tmp_path / "results/fields/station_090.nc")
    assert np.nanmedian(stitched.w) == pytest.approx(THROUGH * simulation.flow.free_stream, rel=0.01)
    assert {"ww", "uw", "vw"} <= set(stitched)
    assert run_campaign(tmp_path / "campaign.toml").reused["averages"] == 3

    for frame in "ab":
        shutil.copy(tmp_path / f"phase_1/cam1_001_{frame}.tif", tmp_path / f"phase_1/cam1_009_{frame}.tif")
    with pytest.raises(ValueError, match="unequal numbers of frames"):
        run_campaign(tmp_path / "campaign.toml")
