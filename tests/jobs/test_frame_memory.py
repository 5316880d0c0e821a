import numpy as np
import pytest
import tifffile

from pivcore.jobs.workers import JobContext
from pivcore.kernels.cuda.device import _is_pinned
from pivcore.sources.pairs import open_pairs
from tests.campaign.support import frames
from tests.io import samples
from tests.kernels.emulator import installed, shared_gpus


@pytest.mark.parametrize("kind", ["plain", "lzw", "pages", "raw im7", "zlib im7"])
def test_for_a_gpu_frames_are_decoded_straight_into_pinned_memory(tmp_path, kind):
    pixels = np.array(frames([0, 2], size=32))
    if "im7" in kind:
        (tmp_path / "1.im7").write_bytes(samples.lavision(pixels[:, None], packing=2 if "zlib" in kind else 0))
    elif kind == "pages":
        tifffile.imwrite(tmp_path / "1.tif", pixels)
    else:
        for letter, frame in zip("ab", pixels):
            tifffile.imwrite(tmp_path / f"1{letter}.tif", frame, compression=None if kind == "plain" else kind)
    pairs = open_pairs(sorted(tmp_path.iterdir()), "auto", "--pairing")
    with installed(*shared_gpus()):
        pairs.empty = JobContext("cuda", print).frame_memory()
        (pair,) = pairs
    assert np.array_equal(pair, pixels)
    assert all(map(_is_pinned, pair))
    assert JobContext("numpy", print).frame_memory() is np.empty
