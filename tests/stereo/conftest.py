import pytest

from pivcore.stereo import calibrate_from_marks, self_calibrate
from tests.stereo.rig import CAMERAS, SHEET, recording


@pytest.fixture(scope="session")
def plate_calibration():
    return calibrate_from_marks([camera.marks(noise=0.03) for camera in CAMERAS], [camera.shape for camera in CAMERAS])


@pytest.fixture(scope="session")
def stereo_pairs():
    return [recording(CAMERAS, SHEET, seed=seed) for seed in range(3)]


@pytest.fixture(scope="session")
def calibration(plate_calibration, stereo_pairs):
    return self_calibrate(plate_calibration, [both for pair in stereo_pairs for both in zip(*pair)])
