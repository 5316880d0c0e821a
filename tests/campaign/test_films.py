"""Films of a round blade whose circulation differs from passage to passage, so that its loads are known exactly."""

import csv
import gc
import re
import weakref
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import tifffile

from pivcore import io, make_field, read_notes
from pivcore.campaign import Film, run_campaign
from pivcore.campaign.demo.render import Camera, _spots
from pivcore.campaign.film.camera import FilmCamera
from pivcore.campaign.film.samples import _middles
from pivcore.loads import passage_loads
from pivcore.sources.pairing import Frame, Source
from pivcore.sources.pairs import Pairs
from pivcore.stitching import CameraSettings
from tests.campaign.test_rigs import write_settings
from tests.io.films import film
from tests.loads.round_blade import FLOW, exact_loads, round_rotor, velocity_at

ROTOR = round_rotor()
SPEED = np.degrees(ROTOR.angular_speed(FLOW))
CIRCULATIONS = (0.6, 1.0, 0.8)
SECTIONS = {"rotor": asdict(ROTOR), "flow": asdict(FLOW), "film": {"azimuth_step": 10}}


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("pivcore.campaign.run.write_report", lambda *_: None)


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def errors(output):
    rows = table(output / "film_passages.csv")
    exact = [exact_loads(ROTOR, float(row["azimuth"]), CIRCULATIONS[int(row["passage"]) - 1]) for row in rows]
    found, stated = (
        [[float(row[name + end]) for name in ("normal", "tangential")] for row in rows] for end in ("", "_uncertainty")
    )
    return np.subtract(found, exact), np.array(stated)


def write_vectors(folder, follows):
    """A field every 2 degrees from 82 to 98, in three revolutions, as the camera measures them."""
    axis, wheel = np.linspace(-0.16, 0.16, 48), follows == "rotation"
    local = axis + 1j * axis[:, None]
    for passage, circulation in enumerate(CIRCULATIONS):
        for azimuth in range(82, 100, 2):
            turn = np.exp(1j * np.radians(azimuth)) if wheel else 1
            centre = (0.05 + 0.25j) * turn if wheel else -0.25 + 0.05j
            points = centre + turn * local
            velocity = (velocity_at(ROTOR, azimuth, points, circulation) - wheel * 40j * points) / turn
            name = f"film/{(360 * passage + azimuth) // 2:04d}.nc"
            io.write_field(make_field(axis, axis, velocity.real, velocity.imag), folder / name)
    place = {"x": 0.05, "y": 0.25} if wheel else {"x": -0.25, "y": 0.05}
    return place | {"files": "film", "film_rate": SPEED / 2, "camera_follows": follows}


@pytest.mark.usefixtures("no_report")
def test_a_turning_camera_with_an_encoder_gives_each_passage_and_resumes(tmp_path):
    row = write_vectors(tmp_path, "rotation") | {"encoder_log": "encoder.csv", "film_start": 2.0}
    clock = np.linspace(1.99, 2.4, 2000)
    io.write_table(tmp_path / "encoder.csv", {"time": clock, "azimuth": (52 + SPEED * (clock - 2)) % 360})
    write_settings(tmp_path, [row], **SECTIONS | {"film": {"azimuth_step": 10, "encoder_offset": 30}})
    summary = run_campaign(tmp_path)
    assert (summary.complete, summary.computed) == (True, {"passages": 3})
    assert abs(errors(summary.output)[0]).max() < 0.02
    (mean,) = table(summary.output / "film_loads.csv")
    exact = [exact_loads(ROTOR, 90, circulation)[0] for circulation in CIRCULATIONS]
    assert float(mean["normal"]) == pytest.approx(np.mean(exact), abs=0.02)
    assert float(mean["normal_scatter"]) == pytest.approx(np.std(exact, ddof=1), rel=0.02)
    assert float(mean["normal_uncertainty"]) > np.std(exact, ddof=1) / np.sqrt(3)

    (tmp_path / "film/0225.nc").write_text("cut short")
    again = run_campaign(tmp_path)
    assert (again.computed, again.reused, list(again.skipped)) == ({"passages": 1}, {"passages": 2}, ["film/0225"])
    assert abs(errors(again.output)[0]).max() < 0.03


@pytest.mark.usefixtures("no_report")
def test_the_pulses_of_an_encoder_give_the_azimuths(tmp_path):
    row = write_vectors(tmp_path, "rotation") | {"encoder_log": "encoder.csv", "frames": "1-9"}
    clock = np.linspace(-0.3, 0.5, 40_000)
    past_index = 52 + SPEED * clock
    pulses = {"encoder": 5 * (past_index % 10 < 5), "index": 5 * (past_index % 360 < 5)}
    io.write_table(tmp_path / "encoder.csv", {"time": clock} | pulses)
    write_settings(
        tmp_path, [row], **SECTIONS | {"film": {"azimuth_step": 10, "encoder_offset": 30, "encoder_slots": 36}}
    )
    output = run_campaign(tmp_path).output
    (track,) = output.glob("films/*/track.nc")
    assert io.read_dataset(track).azimuth.values % 360 == pytest.approx(np.arange(82, 100, 2), abs=0.05)
    assert abs(errors(output)[0]).max() < 0.02


@pytest.mark.usefixtures("no_report")
def test_a_steady_speed_that_drifts_off_the_blade_gives_no_force(tmp_path):
    row = write_vectors(tmp_path, "no") | {"azimuth": 82}
    write_settings(tmp_path, [row], **SECTIONS | {"flow": asdict(FLOW) | {"tip_speed_ratio": 1.96}})
    summary = run_campaign(tmp_path)
    assert (summary.complete, (summary.output / "film_loads.csv").exists()) == (False, False)
    assert "settings_contradicted: at 0.3" in str(summary)


def write_images(folder):
    """Frames every 1.5 degrees, of particles that go with the flow, round a bright blade."""
    camera, rng = Camera(-0.25 + 0.05j, (320, 320), 0.32 / 320), np.random.default_rng(0)
    (folder / "film").mkdir()
    for passage, circulation in enumerate(CIRCULATIONS[:2]):
        particles = camera.to_turbine(rng.uniform(-30, 350, (8000, 2)) @ [1, 1j])
        for azimuth in np.arange(84, 97, 1.5):
            image = 20 + _spots(
                camera.to_pixel(particles[np.isfinite(particles)]),
                np.full(np.isfinite(particles).sum(), 150.0),
                0.75,
                camera.shape,
            )
            camera.paint(image, ROTOR.outline(azimuth) @ [1, 1j], 230)
            image += rng.normal(0, 2, image.shape)
            number = round((360 * passage + azimuth) / 1.5)
            tifffile.imwrite(folder / f"film/{number:04d}.tif", image.clip(0, 255).astype("u1"))
            with np.errstate(invalid="ignore"):
                midway = particles + velocity_at(ROTOR, azimuth, particles, circulation) * 0.75 / SPEED
                particles = particles + velocity_at(ROTOR, azimuth + 0.75, midway, circulation) * 1.5 / SPEED


def test_a_film_of_images_needs_only_its_rate(tmp_path, cli):
    """The blade is found in the images, though the stated speed is 1% off and no azimuth is given."""
    write_images(tmp_path)
    row = {"x": -0.25, "y": 0.05, "files": "film", "film_rate": SPEED / 1.5, "pairing": "sliding"}
    flow = asdict(FLOW) | {"tip_speed_ratio": 2.02}
    write_settings(tmp_path, [row], **SECTIONS | {"flow": flow, "camera": {"pixels_per_mm": 1.0}})
    result = cli("run", tmp_path)
    found, stated = errors(tmp_path / "results")
    assert abs(found).max() < 0.05
    assert (abs(found) < 2 * stated).all()
    assert re.search(r"turns at 0\.990\d times", result.output)
    assert "Forces along the films" in (tmp_path / "results/report.html").read_text("utf-8")
    assert "passages: 0 computed, 2 reused" in cli("run", tmp_path).output


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_video_of_dark_particles_in_one_colour_that_drops_a_frame(tmp_path):
    write_images(tmp_path)
    blue = 255 - np.array([tifffile.imread(path) for path in sorted((tmp_path / "film").iterdir())[:9]])
    frames = np.random.default_rng(0).integers(0, 256, (*blue.shape, 3), "u1")
    frames[..., 2] = blue
    kept = [0, 1, 2, 3, 4, 5, 6, 8]
    film(tmp_path / "film.mkv", frames[kept], "ffv1", "bgr0", times=kept)
    row = {"x": -0.25, "y": 0.05, "files": "film.mkv", "film_rate": SPEED / 1.5, "pairing": "sliding", "azimuth": 84}
    row |= {"channel": "blue", "dark_particles": "yes"}
    write_settings(tmp_path, [row], **SECTIONS | {"camera": {"pixels_per_mm": 1.0}})
    found, stated = errors(run_campaign(tmp_path).output)
    assert abs(found).max() < 0.05
    assert (abs(found) < 2 * stated).all()


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"station": 90}, "station '90.0' is not for a film"),
        ({"azimuth": ""}, "nothing tells where the blade is"),
        ({"camera_follows": "rotating"}, "Did you mean 'rotation'"),
        ({"film_rate": "", "station": 90, "film_start": 1}, "needs a film_rate"),
        ({"x": 1.5}, "never lies well within the view"),
        ({"frames": "1-2"}, "needs 3 fields"),
    ],
)
def test_a_film_that_is_ill_described_is_refused(tmp_path, cells, said):
    axis = np.linspace(-0.16, 0.16, 8)
    for number in range(3):
        io.write_field(make_field(axis, axis, *np.ones((2, 8, 8))), tmp_path / f"film/{number}.nc")
    row = {"x": -0.25, "y": 0, "files": "film", "film_rate": 1000, "azimuth": 80} | cells
    with pytest.raises(ValueError, match=said):
        run_campaign(write_settings(tmp_path, [row], **SECTIONS))


def film_camera(rotor, **row):
    film = Film(**{"label": "", "station": np.nan, "azimuth": 0, "files": (), "kind": "vectors", "rate": 1} | row)
    axis = np.linspace(-0.2, 0.2, 9)
    field = make_field(axis, axis, *np.zeros((2, 9, 9)))
    return FilmCamera.of(film, CameraSettings(), rotor, None, field), field


def test_every_blade_makes_a_passage_through_a_view_across_zero_degrees():
    camera, _ = film_camera(round_rotor(blades=3, rotation="clockwise"), x=0.05, y=-0.25)
    azimuths = np.arange(100.0, 500)
    passages = camera.passages(azimuths, 10, 3)
    assert [each.blade for each in passages] == [2, 1, 0, 2]
    for each in passages[1:-1]:
        assert (each.wanted % 360).tolist() == [340, 350, 0, 10, 20]
        own = azimuths[each.samples] + each.ahead
        assert own[0] < each.wanted[0] - 2 < each.wanted[-1] + 2 < own[-1]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("follows", ["position", "rotation"])
def test_what_stands_still_in_a_moving_camera_goes_with_the_blade(follows, mirrored):
    rotor = round_rotor(rotation="clockwise")
    camera, field = film_camera(rotor, x=0, y=0.25 if mirrored else -0.25, follows=follows, mirrored=mirrored)
    placed, (x, y) = camera.place(field, 130, 40), rotor.position(130)
    assert (placed.view_x, placed.view_y) == pytest.approx((x, y))
    at_mount = placed[["u", "v"]].interp(x=x, y=y)
    assert [at_mount.u, at_mount.v] == pytest.approx(10 * rotor.forward(130))
    assert camera.seen.all()


@pytest.mark.parametrize(("lag", "middles"), [(1, [0.5, 1.5, 3, 4.5, 5.5]), (2, [1, 2.5, 3.5, 5])])
def test_a_frame_that_a_video_dropped_leaves_a_gap_in_time(lag, middles):
    stamps, path = [0, 0.033, 0.067, 0.133, 0.167, 0.2], Path("film.mp4")
    frames = [Frame(path, page) for page in range(6)]
    sources = [Source(str(at), frames[at], frames[at + lag], (stamps[at], stamps[at + lag])) for at in range(6 - lag)]
    assert _middles(Pairs(sources, (8, 8)), lag).tolist() == middles


def test_only_a_few_fields_of_a_long_passage_are_in_memory():
    alive, most = weakref.WeakValueDictionary(), []
    axis = np.linspace(-0.1, 0.1, 16)

    class Fields:
        def __len__(self):
            return 600

        def __getitem__(self, index):
            alive[index] = field = make_field(axis, axis, *np.full((2, 16, 16), np.nan))
            gc.collect(0)
            most.append(len(alive))
            return field

    azimuths = np.arange(600) / 10
    curve = passage_loads(Fields(), azimuths / SPEED, azimuths, ROTOR, FLOW, at=np.arange(5, 56, 5))
    assert (len(most) > 60, max(most) < 30) == (True, True)
    assert (curve.normal.isnull().all(), read_notes(curve)[0].code) == (True, "film_gap")
