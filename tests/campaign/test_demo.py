"""`pivcore demo`, cut down to one station, and the renderer's own promises."""

import json
from importlib.resources import files

import h5py
import numpy as np
import pytest

from pivcore import io
from pivcore.campaign import run_campaign
from pivcore.campaign.demo import comparison, write_campaign
from pivcore.campaign.demo.flows import QUANTUM, Simulation


@pytest.mark.slow
def test_the_demo_recovers_the_forces_and_can_be_run_twice(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(comparison, "STATIONS", (90,))
    first = cli("demo")
    assert first.exit_code == 0, first.output
    result = comparison.Comparison.read(tmp_path / "pivcore-demo")
    assert abs(result.exact[0, 0]) > 0.4
    assert abs(result.errors).max() < 0.05
    assert f"{result.recovered[0, 0]:.3f} +/-" in first.stdout
    assert (tmp_path / "pivcore-demo/results/recovered_and_exact.png").read_bytes().startswith(b"\x89PNG")
    second = cli("demo")
    assert second.exit_code == 0
    assert "12 reused" in second.stdout


def test_the_demo_leaves_a_folder_of_the_user_alone(cli, tmp_path):
    (tmp_path / "campaign.toml").write_text("mine")
    result = cli("demo", tmp_path)
    assert result.exit_code == 1
    assert "not a demo's folder" in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["campaign.toml"]


def test_the_demo_refuses_the_folder_of_a_newer_one(cli, tmp_path):
    (tmp_path / comparison.MARK).write_text(json.dumps({"format_version": 2}))
    assert "newer pivcore" in cli("demo", tmp_path).output


@pytest.mark.parametrize("wrong", [{"stations": [10]}, {"views": 3}, {"pixels": 20}, {"tip_speed_ratio": 3}])
def test_a_campaign_that_cannot_be_rendered_is_refused_before_anything_is_written(tmp_path, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        write_campaign(tmp_path, **wrong)
    assert not any(tmp_path.iterdir())


def test_the_shipped_flows_are_small():
    assert len((files("pivcore.campaign.demo") / "flows.npz").read_bytes()) < 2e6


@pytest.mark.parametrize("ratio", [2, 4.5])
def test_the_shipped_flows_are_the_simulated_ones(shared, ratio):
    simulation = Simulation(ratio)
    with h5py.File(shared / f"data/rotor_flow/tsr_{ratio}.h5") as file:
        group = file["azimuth_130"]
        points = group["x"][30:-30] + 1j * group["y"][30:-30][:, None]
        exact = (group["u"][2] + 1j * group["v"][2])[30:-30, 30:-30]
        assert simulation.truth[130]["normal"] == group.attrs["normal"]
    assert np.abs(simulation.instants(130)[2].velocity(points) - exact).max() < QUANTUM


def test_a_small_campaign_of_faulty_images_gives_the_forces(tmp_path):
    """It has jitter, a stray trigger, nominal azimuths, traverse errors, a turned camera, shadows and a strut."""
    summary = run_campaign(write_campaign(tmp_path, stations=[130], views=2, samples=4, strays=1, pixels=400))
    assert summary.complete
    assert any("stray-triggers" in line for line in summary.warnings)
    result = comparison.Comparison.read(tmp_path)
    assert abs(result.errors).max() < 0.05
    assert (abs(result.errors) < 3 * result.uncertainty).all()
    assert "with the blade and the mask" in (summary.output / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"tip_speed_ratio": 4.5, "stations": [180], "mirrored": [180], "clockwise": True, "strays": 1},
        {"stations": [130], "look": "bright"},
    ],
)
def test_forces_and_phase_steps_come_back_from_images_with_every_fault(tmp_path, options):
    summary = run_campaign(write_campaign(tmp_path, samples=6, pixels=512, **options))
    assert summary.complete
    assert any("stray-triggers" in line for line in summary.warnings) == ("strays" in options)
    result, (station,) = comparison.Comparison.read(tmp_path), options["stations"]
    assert abs(result.errors).max() < 0.05
    assert (abs(result.errors) < 3 * result.uncertainty).all()
    measured = io.read_dataset(tmp_path / f"results/fields/station_{station}.nc").azimuth
    known = json.loads((tmp_path / "truth.json").read_text())[str(station)]["azimuths"]
    np.testing.assert_allclose(np.diff(measured), np.diff(known), atol=0.07)  # three times the jitter's own share
