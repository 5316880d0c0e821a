import re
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


@pytest.mark.slow
def test_cameras_that_see_different_particles_stop_a_recording_unless_that_is_overruled(tmp_path):
    write_stereo_campaign(tmp_path, 90, scale=1.3, pairs=1)
    for path in (tmp_path / "phase_0").glob("cam2*"):
        shutil.copy(path, tmp_path / "phase_2")
    assert re.search("Failed recording phase_2: .*no particles in common.*stereo_sheet", str(run_campaign(tmp_path)))
    with open(tmp_path / "campaign.toml", "a") as settings:
        settings.write('\n[checks]\noverrule = ["stereo_sheet"]\n')
    said = str(run_campaign(tmp_path))
    assert ("Failed recording" in said, "no particles in common" in said) == (False, True)
