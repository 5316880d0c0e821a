import numpy as np
import pytest
import tifffile

from pivcore import read_field
from pivcore.campaign import piv_batch, write_calibration
from pivcore.stitching import CameraSettings
from pivcore.velocimetry import PivSettings
from tests.stereo.rig import CAMERAS, SHEET, errors, recording, save


@pytest.fixture
def camera(calibration):
    return CameraSettings(pulse_delay=1e-3).with_mapping(calibration)


@pytest.fixture
def run(tmp_path, stereo_pairs):
    return save(tmp_path / "run", stereo_pairs)


def rms_error(path, calibration):
    return np.sqrt(np.mean(errors(read_field(path), calibration)[0] ** 2, axis=1)).max()


def test_one_folder_of_two_cameras_gives_fields_and_an_average_and_resumes(cli, tmp_path, run, calibration):
    write_calibration(calibration, tmp_path / "stereo.json")
    options = {"camera": CameraSettings(calibration=str(tmp_path / "stereo.json"), pulse_delay=1e-3)}
    arguments = ("--calibration", tmp_path / "stereo.json", "--pulse-delay", 1e-3, "-o", tmp_path / "out")
    assert cli("piv", run, *arguments).exit_code == 0
    average = read_field(tmp_path / "out/average.nc")
    assert {"w", "w_uncertainty", "ww", "uw", "vw", "residual"} <= set(average)
    assert "cam2_003_b.tif" in average.source_files
    assert rms_error(tmp_path / "out/average.nc", calibration) < 0.04
    assert piv_batch(run, tmp_path / "out", **options).reused["pairs"] == 3

    (run / "cam2_002_a.tif").write_bytes((run / "cam2_002_a.tif").read_bytes()[:5000])
    summary = piv_batch(run, tmp_path / "out", **options)
    assert ["cam2_002_a.tif" in reason for reason in summary.skipped.values()] == [True]
    assert read_field(tmp_path / "out/average.nc").samples == 2


def test_an_ensemble_with_a_mask_for_the_second_camera(tmp_path, run, camera, calibration):
    tifffile.imwrite(tmp_path / "mask.tif", np.tile(255 * (np.arange(320) > 200), (256, 1)).astype("u1"))
    options = {"second": run / "cam2*", "second_mask": tmp_path / "mask.tif", "ensemble": True, "camera": camera}
    piv_batch(run / "cam1*", tmp_path / "mean.dat", **options)
    assert rms_error(tmp_path / "mean.dat", calibration) < 0.04
    assert 0.3 < np.isnan(read_field(tmp_path / "mean.dat").w).mean() < 0.55


def test_each_camera_has_its_own_minimum(tmp_path, stereo_pairs, camera, calibration):
    pairs = [*stereo_pairs, *(recording(CAMERAS, SHEET, seed=seed) for seed in (5, 6))]
    walls = [frame - frame.min() for frame, _ in recording(CAMERAS, SHEET, seed=9)]
    run = save(tmp_path / "run", [[[f + 2 * wall for f in own] for own, wall in zip(pair, walls)] for pair in pairs])
    piv_batch(run, tmp_path / "mean.nc", camera=camera, settings=PivSettings(subtract_minimum=True), average_only=True)
    assert rms_error(tmp_path / "mean.nc", calibration) < 0.05


def test_cameras_that_see_other_particles_stop_a_batch_unless_overruled(tmp_path, stereo_pairs, camera):
    run = save(tmp_path / "run", [(stereo_pairs[0][0], stereo_pairs[1][1])])
    with pytest.raises(ValueError, match=r"no particles in common.*same instants.*--no-sheet-check"):
        piv_batch(run, tmp_path / "field.nc", camera=camera)
    piv_batch(run, tmp_path / "field.nc", camera=camera, sheet_check=False)
    assert "not checked" in read_field(tmp_path / "field.nc").assumed


def test_mistakes_are_named_before_any_work(tmp_path, run, camera):
    def refused(message, images=run, **options):
        with pytest.raises(ValueError, match=message):
            piv_batch(images, tmp_path / "out", **{"camera": camera} | options)

    refused("cameras are swapped", channel="2,1")
    refused("show only one.*--second", run / "cam1*")
    refused("images of both cameras", second=run / "cam2*")
    refused("needs a stereo --calibration", run / "cam1*", second=run / "cam2*", camera=None)
    refused("for one camera", roi=(0, 0, 100, 100))
    for file in run.glob("cam2_003*"):
        file.unlink()
    refused("unequal numbers of frames: 3 pairs from .*cam1_001_a.tif on, but 2")
    for file in run.glob("cam2_002*"):
        file.with_name(file.name.replace("002", "004")).write_bytes(file.read_bytes())
    refused("cam1_003_a.tif would be joined with .*cam2_004_a.tif")
    assert not (tmp_path / "out").exists()
