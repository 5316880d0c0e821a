"""Sequences, regions, backgrounds and masks through the command."""

import json
import typing
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from pivcore import read_field, read_notes
from pivcore.campaign import piv_batch
from pivcore.cli.piv import command
from pivcore.velocimetry import PivSettings
from tests.campaign.support import frames, median_u, visible, write_pairs
from tests.velocimetry.particles import image_pair, uniform

SHAPE = (96, 96)
WALL = 2.0 * (image_pair(uniform(0), SHAPE, seed=99, noise=0, density=0.08)[0] - 100)


@pytest.fixture
def piv(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *args: cli("piv", "--backend", "cpu", "--windows", "32", "--preset", "fast", "-o", "out", *args)


def about(value):
    return pytest.approx(value, abs=0.05)


def noisy(images):
    rng = np.random.default_rng(0)
    return np.array([image + rng.normal(0, 8, image.shape) for image in images]).clip(0).astype("u2")


def film(shifts, name="film.tif"):
    tifffile.imwrite(name, noisy(frames(shifts)), photometric="minisblack")
    return name


def test_a_repeated_and_a_dropped_frame_stay_out_of_the_mean(piv):
    tifffile.imwrite("film.tif", noisy(frames([0, 2, 4, 6, 10, 12, 14, 16]))[[0, 1, 1, 2, 3, 4, 5, 6, 7]])
    for _ in ("computed", "reused"):
        result = piv("film.tif", "--pairing", "sliding")
        assert "(frame 3) is identical" in result.output
        assert "outliers-in-time: the mean leaves out film_00004" in result.output
    average = read_field("out/average.nc")
    assert (float(average.u.median()), average.samples) == (about(2), 6)
    assert [note.code for note in read_notes(average)] == ["outliers-in-time"]
    piv("film.tif", "--pairing", "sliding", "--keep-outliers", "--average-only")
    assert median_u("out/average.nc") == about(16 / 7)


def test_failed_pairs_make_no_mean(piv):
    unrelated = [frames([0], seed=seed)[0] for seed in range(1, 5)]
    tifffile.imwrite("film.tif", noisy(frames([0, 2, 4]) + unrelated), photometric="minisblack")
    assert "failed-pairs" in piv("film.tif", "--pairing", "sliding", "--average-only").output
    assert abs(read_field("out/average.nc").u - 2).max() < 0.2
    result = piv("film.tif", "--pairing", "sliding", "--frames", "4:")
    assert (result.exit_code, "Failed average" in result.output, Path("out/average.nc").exists()) == (3, True, False)


@pytest.mark.parametrize(
    ("options", "shifts"),
    [
        (["--lag", 2], [3, 5]),
        (["--pairing", "first"], [1, 3, 6]),
        (["--pairing", "consecutive", "--frames", "2:3"], [2]),
    ],
)
def test_which_frames_are_paired(piv, options, shifts):
    assert piv(film([0, 1, 3, 6]), *options).exit_code == 0
    assert [median_u(path) for path in sorted(Path("out").glob("film*.nc"))] == about(shifts)


def test_a_named_reference_stands_for_the_first_frame(piv):
    for name, frame in zip(["f1", "f2", "f3", "reference"], frames([1, 2, 3, 0])):
        tifffile.imwrite(f"{name}.tif", frame)
    piv("*.tif", "--pairing", "first")
    assert [median_u(f"out/f{number}.nc") for number in (1, 2, 3)] == about([1, 2, 3])


@pytest.mark.parametrize("layout", ["names", "hyperstack"])
def test_one_of_two_cameras_must_be_chosen(piv, layout):
    both = np.stack([frames([0, 3, 6]), frames([0, 5, 10], seed=1)], axis=1)
    if layout == "hyperstack":
        tifffile.imwrite("run.tif", both, imagej=True, metadata={"axes": "TCYX"})
    for time, camera in np.ndindex(3, 2) if layout == "names" else ():
        tifffile.imwrite(f"run{time}_cam{camera + 1}.tif", both[time, camera])
    result = piv("*.tif", "--pairing", "sliding")
    assert (result.exit_code, "--channel 1 or 2" in result.output) == (1, True)
    assert piv("*.tif", "--pairing", "sliding", "--channel", 2).exit_code == 0
    assert median_u("out/average.nc") == about(5)
    assert "Failed average" in piv("*.tif", "--pairing", "sliding", "--channel", "all", "-o", "mixed").output


def test_a_calibration_picture_is_no_failure(piv, tmp_path):
    tifffile.imwrite(write_pairs(tmp_path / "run", 2) / "cal.tif", np.eye(50, dtype="u1"))
    result = piv("run")
    assert (result.exit_code, "cal.tif" in result.output, "Warning" in result.output) == (0, True, False)


def test_a_region_keeps_the_coordinates_and_the_mask_of_the_whole_frame(piv):
    a, b = frames([0, 2], size=128)
    b[:, 64:] = np.roll(a, 5, axis=1)[:, 64:]
    tifffile.imwrite("pair.tif", np.stack([a, b]))
    Path("mask.csv").write_text("x,y\n0,0\n127,0\n127,50\n0,50\n")
    piv("pair.tif", "--roi", "64,16,64,112", "--mask", "mask.csv", "--windows", "32x16", "--step", "16x4", "--plot")
    field = read_field("out/pair.nc")
    assert (float(field.x[0]), float(field.x[1] - field.x[0]), float(field.y[1] - field.y[0])) == (79.5, 16, 4)
    assert (json.loads(field.settings)["windows"], float(field.u.median())) == ([[16, 32]], about(5))
    assert field.u.sel(y=slice(0, 45)).isnull().all()
    assert field.u.sel(y=slice(60, None)).notnull().all()


def test_results_record_what_they_were_made_from(piv, tmp_path):
    piv(write_pairs(tmp_path / "run", 2), "--pixels-per-mm", 12.5, "--pulse-delay", 1e-4)
    for name, files in (("p2", "p2_a.tif p2_b.tif"), ("average", "p1_a.tif p1_b.tif p2_a.tif p2_b.tif")):
        field = read_field(f"out/{name}.nc")
        assert (field.pixels_per_mm, field.pulse_delay, field.image_width) == (12.5, 1e-4, 96)
        assert (field.source_folder, field.source_files.split()) == (str(tmp_path / "run"), files.split())


def test_an_automatic_mask_that_takes_most_is_named(piv):
    dark = np.tile(np.arange(192) > 40, (96, 1))
    tifffile.imwrite("pair.tif", np.stack(image_pair(uniform(2), dark.shape, dark=dark)))
    assert "mostly-masked" in piv("pair.tif").output
    tifffile.imwrite("mask.tif", dark.astype("u1"))
    assert "mostly-masked" not in piv("pair.tif", "--mask", "mask.tif").output


def over_a_wall(gains=1, shifts=0):
    """Write ten pairs of a 5 px flow before a wall, with the pulse energies and camera shifts of (pair, frame)."""
    images = []
    for seed, (energies, places) in enumerate(zip(np.broadcast_to(gains, (10, 2)), np.broadcast_to(shifts, (10, 2)))):
        particles = image_pair(uniform(5), SHAPE, seed=seed, noise=0, density=0.03)
        for frame, gain, shift in zip(particles, energies, places):
            wall = ndimage.shift(WALL, (np.imag(shift), np.real(shift)), mode="grid-wrap")
            images.append(200 + gain * (frame - 100.0 + wall))
    tifffile.imwrite("film.tif", noisy(images))
    return "film.tif", "--pairing", "consecutive"


RANDOM = np.random.default_rng(1)
DISTURBED = {
    "dark first pair": {"gains": np.arange(10)[:, None] > 0},
    "dim frames": {"gains": np.where(np.isin(np.arange(20), [3, 8, 9]), 0.2, 1).reshape(10, 2)},
    "pulse energy": {"gains": RANDOM.uniform(0.5, 1.5, (10, 2))},
    "shake": {"shifts": RANDOM.normal(0, 1.5, (10, 1, 2)) @ [1, 1j]},
    "both": {"gains": RANDOM.uniform(0.6, 1.4, (10, 2)), "shifts": RANDOM.normal(0, 0.5, (10, 1, 2)) @ [1, 1j]},
}


@pytest.mark.parametrize("option", [["--subtract-minimum"], ["--background", "wall.tif"]])
@pytest.mark.parametrize("case", DISTURBED)
def test_the_background_follows_each_frame(piv, case, option):
    tifffile.imwrite("wall.tif", noisy([200 + WALL])[0])
    result = piv(*over_a_wall(**DISTURBED[case]), *option, "--average-only")
    average = read_field("out/average.nc")
    assert abs(average.u - 5).max() < 0.05
    assert average["count"].min() >= 8
    assert "camera-shake" not in result.output


def test_a_shake_between_the_two_frames_is_named(piv):
    shifts = np.random.default_rng(2).normal(0, 0.7, (10, 2))
    assert "camera-shake" in piv(*over_a_wall(shifts=shifts), "--subtract-minimum", "--average-only").output


@pytest.mark.parametrize("speed", [1, 2])
def test_a_slow_even_flow_is_not_taken_for_a_shaking_background(piv, speed):
    result = piv(film(speed * np.arange(12)), "--pairing", "sliding", "--subtract-minimum", "--average-only")
    assert (median_u("out/average.nc"), "Warning" in result.output) == (about(speed), False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--lag", 2, "--pairing", "consecutive"], "--lag"),
        (["--lag", 9], "No pair is left of the 4 frames"),
        (["--lag", 1, "--frames", "3:2"], "no range"),
        (["--lag", 1, "--frames", "7:9"], "No pair is left"),
        (["--lag", 1, "--roi", "50,0,64,64"], "does not lie within"),
        (["--lag", 1, "--channel", "L"], "only one camera"),
        (["--lag", 1, "--background", "small.png"], "is 8 x 8 px"),
        (["--lag", 1, "--background", "small.png", "--subtract-minimum"], "Use one of them"),
        (["--pairing", "first", "--scale", 3, "--dt", 1], "no common pulse delay"),
        (["--lag", 1, "--mask", "mask1.png", "mask2.png"], "in quotes"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(piv, tmp_path, arguments, message):
    from PIL import Image

    for name in ("small", "mask1", "mask2"):
        Image.new("L", (8, 8)).save(f"{name}.png")
    result = piv(film(range(4)), *arguments)
    assert (result.exit_code, message in result.output, Path("out").exists()) == (1, True, False)


def test_a_file_that_cannot_be_read_is_not_said_to_lack_a_partner(piv):
    Path("film.tif").write_bytes(bytes(999))
    result = piv("film.tif", "--pairing", "sliding")
    assert (result.exit_code, "partner" in result.output) == (1, False)


def test_the_command_offers_every_preset():
    (option,) = (option for option in command.params if option.name == "preset")
    assert set(option.type.choices) >= set(typing.get_args(typing.get_type_hints(PivSettings)["preset"]))


@pytest.mark.slow
@pytest.mark.parametrize("subtract_minimum", [False, True])
@pytest.mark.parametrize(
    ("folder", "pairing"), [("airfoil_naca65", "sliding"), ("pivlab_jet_sequence", "auto")], ids=["airfoil", "jet"]
)
def test_real_sequences_raise_no_warning(shared, tmp_path, folder, pairing, subtract_minimum):
    settings = PivSettings(preset="fast", subtract_minimum=subtract_minimum)
    summary = piv_batch(
        shared / "data/images" / folder, tmp_path, pairing=pairing, settings=settings, average_only=True
    )
    average = read_field(tmp_path / "average.nc")
    assert (summary.complete, summary.warnings, visible(tmp_path), average.samples) == (True, [], ["average.nc"], 10)
    assert average.outlier_vectors < 1e-3 * average["count"].sum()
