"""Films, colour and dark particles through the command."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from pivcore import open_series, read_field, read_image, read_notes
from pivcore.sources.picture_checks import has_dark_particles, is_interlaced
from tests.campaign.support import frames, median_u
from tests.io.films import film

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLIDING, SCALE = ("--pairing", "sliding"), ("--pixels-per-mm", 10)


@pytest.fixture
def piv(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *args: cli("piv", "--backend", "cpu", "--windows", "32", "--preset", "fast", "-o", "out", *args)


def eight_bits(images):
    images = np.array(images, float)
    return (20 + 200 * (images - images.min()) / np.ptp(images)).astype("u1")


def codes(name):
    return [note.code for note in read_notes(read_field(name))]


def test_stamps_give_the_speed_and_the_times_of_an_uneven_film(piv):
    times = [0, 1, 2, 4, 5.5, 7, 8.5]  # a frame is dropped, and then the rate falls
    film("a.mov", eight_bits(frames([round(2 * time) for time in times])), "png", "gray", times=times)
    assert "--time-from-film, if 0.06 s" in piv("a.mov", *SLIDING, *SCALE).output
    for timing in (["--time-from-film"], ["--pulse-delay", 1 / 25]):
        result = piv("a.mov", *SLIDING, *SCALE, *timing)
        assert "unevenly spaced" in result.output and "Warning" not in result.output
        series = open_series("out")
        assert series.u.median(["x", "y"]).values == pytest.approx(0.005, rel=0.02)
        assert series.time.values * 25 == pytest.approx(np.convolve(times, [0.5, 0.5], "valid"))
        assert "time" not in read_field("out/average.nc").coords
    assert "unusual interval" in piv("a.mov", *SLIDING, "--ensemble").output
    assert median_u("out/ensemble.nc") == pytest.approx(3, abs=0.05)


def test_slow_motion_takes_its_speed_from_the_pulse_delay(piv):
    film("a.mov", eight_bits(frames([0, 2, 4, 6])), "png", "gray")
    piv("a.mov", *SLIDING)
    assert "time" not in read_field("out/a_00001.nc").coords
    piv("a.mov", *SLIDING, *SCALE, "--pulse-delay", 1e-3)
    field = read_field("out/a_00001.nc")
    assert (float(field.time), float(field.u.median())) == pytest.approx((1.5e-3, 0.2), rel=0.02)
    assert "film-rate" in piv("a.mov", "--lag", 2, *SCALE, "--pulse-delay", 1 / 25).output


def test_a_high_speed_cameras_rate_is_taken_unless_its_frames_may_straddle_the_pulses(piv):
    pixels = np.array(frames([0, 2, 4, 6]), "<u2")
    Path("a.mraw").write_bytes(pixels.tobytes())
    header = {"Record Rate(fps)": 4000, "Save Step": 2, "Total Frame": 4, "Color Bit": 16}
    header |= {"Image Height": pixels.shape[1], "Image Width": pixels.shape[2]}
    Path("a.cih").write_text("\n".join(f"{name} : {value}" for name, value in header.items()))
    assert "0.0005 s apart, as a.mraw states" in piv("a.mraw", *SLIDING, *SCALE).output
    assert median_u("out/average.nc") == pytest.approx(0.4, rel=0.02)
    assert "give --pulse-delay" in piv("a.mraw", "--pairing", "consecutive", *SCALE).output
    assert "film-rate" in piv("a.mraw", *SLIDING, *SCALE, "--pulse-delay", 1 / 4000).output


def test_oblong_pixels_are_scaled_or_named(piv, cli):
    film("a.mov", eight_bits(frames([0, 3])), "png", "gray", aspect=Fraction(4, 3))
    assert "oblong-pixels" in piv("a.mov").output
    cli("calibrate", "a.mov", "--points", "0,0,90,0", "--distance", 12, "-o", "scale.json")
    for scale in (SCALE, ("--calibration", "scale.json")):
        assert "oblong-pixels" not in piv("a.mov", *scale, "--pulse-delay", 1e-3).output
        assert median_u("out/a.nc") == pytest.approx(0.4, rel=0.02)


def test_blue_particles_before_a_grey_wall(piv):
    wall, sheet = frames([0], seed=5)[0] / 6, frames([0, 4])
    pictures = [np.dstack([wall, wall, wall + frame]).astype("u2") for frame in sheet]
    tifffile.imwrite("pair.tif", np.array(pictures), photometric="rgb")
    assert "--channel red, green or blue" in piv("pair.tif").output
    assert codes("out/pair.nc") == ["fixed-pattern"]
    piv("pair.tif", "--channel", "blue")
    assert (median_u("out/pair.nc"), codes("out/pair.nc")) == (pytest.approx(4, abs=0.1), [])
    tifffile.imwrite("grey.tif", np.array(sheet))
    assert "without a blue plane" in piv("grey.tif", "--channel", "blue").output


def test_dark_particles_over_a_textured_ground(piv):
    particles = np.array([frame for seed in range(10) for frame in frames([0, 4], seed=seed)], float)
    ground = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=particles.shape[1:]), 1.2)
    pictures = 20000 + 3 * particles.std() * ground / ground.std() - particles
    tifffile.imwrite("run.tif", pictures.astype("u2"), photometric="minisblack")
    arguments = ("run.tif", "--pairing", "consecutive", "--subtract-minimum", "--average-only")
    assert "dark-particles" in piv(*arguments).output
    piv(*arguments, "--dark-particles")
    assert (median_u("out/average.nc"), codes("out/average.nc")) == (pytest.approx(4, abs=0.05), [])


@pytest.mark.parametrize("way", [1, 6])
def test_interlaced_stills_are_named(piv, way):
    early_a, late_a, early_b, late_b = frames([0, way, 2 * way, 3 * way])
    early_a[1::2], early_b[1::2] = late_a[1::2], late_b[1::2]
    tifffile.imwrite("pair.tif", np.array([early_a, early_b]))
    piv("pair.tif")
    assert "interlaced" in codes("out/pair.nc")


def test_the_planes_or_channels_of_a_stack_are_not_paired_as_time(piv):
    both = np.stack([frames([0, 2]), frames([0, 5], seed=1)], axis=1)
    for axes, what in (("TCYX", "channels"), ("TZYX", "planes")):
        tifffile.imwrite("run.tif", both, imagej=True, metadata={"axes": axes})
        assert f"holds 2 {what}" in piv("run.tif", "--pairing", "consecutive").output
    tifffile.imwrite("run.tif", np.array(frames([0, 2, 4])), imagej=True, metadata={"axes": "ZYX"})
    assert "calls planes follow each other in time" in piv("run.tif", *SLIDING).output


@pytest.mark.parametrize(
    "names",
    [
        ("challenge2001_A/A001_1.tif", "challenge2001_A/A001_2.tif"),
        ("cylinder_bright/karman_16Hz_000_A.jpg", "cylinder_bright/karman_16Hz_000_B.jpg"),
        ("openpiv_exp1/exp1_001_a.bmp", "openpiv_exp1/exp1_001_b.bmp"),
    ],
)
def test_real_pictures_raise_no_alarm(shared, names):
    a, b = (read_image(shared / "data/images" / name) for name in names)
    assert not is_interlaced(a) and not has_dark_particles(a, b) and has_dark_particles(~a, ~b)
