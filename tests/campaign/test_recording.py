"""Phase averages of rendered recordings, against the flow that was rendered."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import xarray as xr

from pivcore import io
from pivcore.campaign import read_campaign, recording_images
from pivcore.campaign.demo import write_campaign
from pivcore.campaign.demo.flows import Simulation
from pivcore.campaign.recording import average_recording
from pivcore.campaign.recording_files import open_recording
from pivcore.field import Flag, make_field
from pivcore.fields.mean import RunningMean
from pivcore.report.blade import views_figure
from pivcore.stitching import View
from pivcore.velocimetry import Engine


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filmed")
    return read_campaign(write_campaign(folder, stations=[90], views=1, samples=6, strays=1, pixels=400, seed=3))


def averaged(campaign, recording, pairs=None):
    done = []
    pairs = pairs or open_recording(recording)
    engine = Engine(campaign.piv, "cpu") if recording.kind == "images" else None
    return average_recording(recording, campaign, pairs, engine, done.append), pairs, sum(done)


def error(average, instant):
    """The median vector error, in m/s."""
    exact = instant.velocity(average.x.values + 1j * average.y.values[:, None])
    return np.nanmedian(abs(average.u.values + 1j * average.v.values - exact))


def test_images_give_the_flow_the_blade_and_the_stray(filmed, tmp_path):
    average, pairs, done = averaged(filmed, filmed.recordings[0])
    instant = Simulation(2).instants(90)[0]
    assert error(average, instant) < 0.12  # of 10 m/s, with the camera's errors still in
    assert average.attrs["blade_pose"][0] == pytest.approx(instant.azimuth, abs=0.25)
    assert (done, average.attrs["samples"], average.attrs["strays"]) == (6, 5, 1)
    assert average.pair_used.values.tolist() == [0, 1, 1, 1, 1, 1]
    assert average.attrs["warnings"].startswith("stray-triggers: 1 of 6 pairs")
    assert pairs.names[0] in average.attrs["warnings"]
    assert not pairs.faults()
    x, y = filmed.rotor.outline(instant.azimuth).mean(axis=0)
    assert average.flag.sel(x=x, y=y, method="nearest") == Flag.MASKED
    assert average.peak_locking.sum() > average.u.size
    np.testing.assert_array_equal(np.isnan(average.u_parts).any("part"), np.isnan(average.u))
    io.write_dataset(average, tmp_path / "average.nc")
    assert io.read_dataset(tmp_path / "average.nc").equals(average)


def test_a_row_takes_some_frames_a_region_and_a_blade_that_is_placed_by_hand(filmed):
    row, rotor, instant = filmed.recordings[1], filmed.rotor, Simulation(2).instants(90)[1]
    sweep = np.degrees(rotor.angular_speed(filmed.flow) * filmed.camera.pulse_delay)
    view = View(filmed.camera, (row.x, row.y), (400, 400))
    outline = rotor.outline(instant.azimuth - sweep / 2, pitch=2)
    nose, tail = (tuple(view.to_pixel(*outline[end])) for end in (len(outline) // 2, 0))
    chosen = replace(row, frames=(3, 6), roi=(20, 40, 256, 320), nose=nose, tail=tail)
    average, pairs, _ = averaged(filmed, chosen)
    assert (pairs.names, average.attrs["blade_state"]) == (("pair_002", "pair_003"), "placed")
    assert average.attrs["blade_pose"][:3] == pytest.approx([instant.azimuth, 0, 2], abs=1e-6)
    assert error(average, instant) < 0.15
    assert np.ptp(average.x.values) < 256 * 0.24 / 400
    x, y = outline.mean(axis=0)
    assert average.flag.sel(x=x, y=y, method="nearest") == Flag.MASKED
    with pytest.raises(ValueError, match="not swapped"):
        averaged(filmed, replace(chosen, nose=tail, tail=nose))


def test_the_report_draws_the_blade_and_the_mask_on_a_particle_image(filmed):
    average = averaged(filmed, replace(filmed.recordings[1], files=filmed.recordings[1].files[:4]))[0]
    (axes,) = views_figure([average]).axes
    expected, found = (line.get_xydata() for line in axes.lines)
    assert abs(expected - found).max() < 8  # px: the jitter, the traverse error and half the sweep
    at = {name: xr.DataArray(part) for name, part in zip(("picture_col", "picture_row"), found.T)}
    assert average.picture_masked.sel(at, method="nearest").mean() > 0.8
    assert average.picture.sel(at, method="nearest").max() == 255  # on the lit rim
    assert "followed" in axes.get_title()
    assert views_figure([average.drop_vars("picture")]) is None


def test_vectors_beside_the_strut_are_not_dragged_along_by_its_edge(filmed):
    average = averaged(filmed, filmed.recordings[1])[0].sel(x=slice(-0.46, -0.39), y=slice(-0.035, 0.035))
    exact = Simulation(2).instants(90)[1].velocity(average.x.values + 1j * average.y.values[:, None])
    assert np.isnan(average.u).mean() < 0.65  # the strut covers 0.45 of this box, which is clear of the wake
    wrong_by, lone = abs(average.u.values + 1j * average.v.values - exact), average["count"].values == 1
    assert np.nanmax(wrong_by[~lone]) < 0.6
    assert (wrong_by < 3 * np.hypot(average.u_uncertainty, average.v_uncertainty).values)[lone].all()


def test_correcting_jitter_removes_the_false_stresses_near_the_blade(filmed):
    stresses = []
    for correct in (True, False):
        campaign = replace(filmed, blade=replace(filmed.blade, correct_jitter=correct))
        average = averaged(campaign, filmed.recordings[1])[0]
        stresses.append(
            (average.uu + average.vv).where(average["count"] == 6).sel(x=slice(-0.56, -0.44), y=slice(-0.05, -0.02))
        )
    assert (stresses[0] / stresses[1]).median() < 0.8


@pytest.mark.parametrize(("budget", "reads"), [(2e8, 6), (2 * 2 * 2 * 400**2, 7)])
def test_only_surveyed_pairs_that_do_not_fit_in_memory_are_read_twice(filmed, monkeypatch, budget, reads):
    monkeypatch.setattr(recording_images, "KEPT_BYTES", budget)
    monkeypatch.setattr(recording_images, "SURVEYED", 3)
    pairs, loads = open_recording(filmed.recordings[1]), Counter()
    load = pairs.load
    monkeypatch.setattr(pairs, "load", lambda index: loads.update([index]) or load(index))
    average, _, done = averaged(filmed, filmed.recordings[1], pairs)
    assert (loads.total(), done) == (reads, 6)
    assert average.pair_name.values.tolist() == list(pairs.names)


def test_the_minimum_image_and_a_mask_of_the_user_work_with_the_blade(filmed, tmp_path):
    recording, files = filmed.recordings[1], []
    pattern = np.random.default_rng(0).integers(0, 2500, (400, 400), np.uint16)
    pattern[:, :280] = 0  # clear of the blade
    for file in recording.files:
        files.append(tmp_path / file.name)
        tifffile.imwrite(files[-1], io.read_image(file) + pattern)
    mask = np.zeros((400, 400), np.uint8)
    mask[:60] = 255
    tifffile.imwrite(tmp_path / "mask.tif", mask)
    campaign = replace(filmed, piv=replace(filmed.piv, subtract_minimum=True))
    average = averaged(campaign, replace(recording, files=tuple(files), mask=tmp_path / "mask.tif"))[0]
    assert error(average.isel(x=slice(-12, None)), Simulation(2).instants(90)[1]) < 0.15
    assert (average.flag[-5:] == Flag.MASKED).all()
    assert average.attrs["blade_state"] == "followed"
    few = averaged(campaign, replace(recording, files=recording.files[:2]))[0]
    assert "no-minimum" in few.attrs["warnings"]


@pytest.mark.parametrize("options", [{}, {"clockwise": True}, {"mirrored": [45]}])
def test_an_export_is_placed_in_turbine_coordinates(tmp_path, options):
    campaign = read_campaign(write_campaign(tmp_path, stations=[45], vectors=True, faults=False, views=2, **options))
    average = averaged(campaign, campaign.recordings[1])[0]
    assert error(average, Simulation(2, clockwise="clockwise" in options).instants(45)[1]) < 0.01


def test_instantaneous_fields_are_averaged_and_an_odd_one_is_skipped(tmp_path):
    campaign = read_campaign(write_campaign(tmp_path, stations=[45], vectors=True, samples=5, views=1))
    recording = campaign.recordings[0]
    fields = [io.read_field(file) for file in recording.files]
    io.write_field(fields.pop().isel(x=slice(3, None)), recording.files[-1])
    average, files, done = averaged(campaign, recording)
    assert (done, average.attrs["samples"]) == (5, 4)
    assert "another grid" in files.skipped[files.names[-1]]
    np.testing.assert_allclose(average.u, np.mean([field.u for field in fields], axis=0), atol=1e-5)
    np.testing.assert_allclose(average.v_parts, [field.v for field in fields], atol=1e-5)
    assert np.sqrt(average.uu.mean()) == pytest.approx(0.102 * np.sqrt(5), rel=0.1)


@pytest.mark.parametrize("samples", [4, 5, 6, 16, 17, 33, 70])
def test_the_parts_are_consecutive_however_many_fields_come(samples):
    mean = RunningMean()
    for number in range(samples):
        mean.add(make_field([0, 1], [0, 1], *np.full((2, 2, 2), number + 0.5)))
    numbers, parts = np.arange(samples) + 0.5, mean.part_of_each()
    assert (np.diff(parts) >= 0).all()
    assert parts[-1] + 1 == min(samples, 16)
    np.testing.assert_allclose(mean.result().u_parts[:, 0, 0], np.bincount(parts, numbers) / np.bincount(parts), 1e-6)
