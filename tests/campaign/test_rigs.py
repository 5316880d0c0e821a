"""Rigs unlike the demo's: turned and travelling cameras, and a pitch or a speed that varies."""

from dataclasses import asdict

import numpy as np
import pytest

from pivcore import io, make_field
from pivcore.campaign import read_campaign, run_campaign
from pivcore.campaign.demo.render import Camera, Studio
from pivcore.campaign.sections import toml_value
from tests.campaign.mistakes import simulation

FLOWS = simulation(2.0)
QUICK = {"loads": {"robustness": False, "contour_count": 3}, "stitching": {"fill": "linear"}}


def write_settings(folder, rows, **changes):
    sections = {"rotor": asdict(FLOWS.rotor), "flow": asdict(FLOWS.flow)} | QUICK
    lines = []
    for name in sections | changes:
        values = sections.get(name, {}) | changes.get(name, {})
        lines += [f"[{name}]", *(f"{key} = {toml_value(value)}" for key, value in values.items())]
    (folder / "campaign.toml").write_text("\n".join(lines))
    io.write_table(folder / "recordings.csv", {name: [row[name] for row in rows] for name in rows[0]})
    return folder


def write_vectors(folder, cameras):
    """`cameras` gives each view's centre and turn for an azimuth."""
    rows, rng = [], np.random.default_rng(0)
    for instant in FLOWS.instants(130):
        for centre, turn in cameras(instant.azimuth):
            studio = Studio(FLOWS.rotor, FLOWS.flow, Camera(centre, (192, 192), 0.3 / 192, turn), 1e-4)
            io.write_field(make_field(*studio.vectors(instant, 2, 0.02, rng)), folder / f"{len(rows)}.nc")
            place = {"x": centre.real, "y": centre.imag, "turn": turn}
            rows.append({"station": 130, "azimuth": instant.azimuth, **place, "files": f"{len(rows)}.nc"})
    return rows


def mount(azimuth):
    return complex(*FLOWS.rotor.position(azimuth))


@pytest.mark.usefixtures("without_report")
@pytest.mark.parametrize(
    ("cameras", "turns"),
    [
        (lambda _: [(mount(126), 0), (mount(134), 120)], [0, 120]),
        (lambda azimuth: [(mount(azimuth), azimuth)], [130]),
    ],
    ids=["turned", "turning"],
)
def test_turned_and_travelling_views_give_the_exact_force(tmp_path, cameras, turns):
    summary = run_campaign(write_settings(tmp_path, write_vectors(tmp_path, cameras)))
    assert (summary.complete, summary.warnings) == (True, [])
    loads = io.read_dataset(summary.output / "loads/station_130.nc")
    for name in ("normal", "tangential"):
        assert float(loads[name]) == pytest.approx(FLOWS.truth[130][name], abs=0.03)
    assert io.read_dataset(summary.output / "fields/station_130.nc").turn.values == pytest.approx(turns, abs=0.1)


def rows_with(folder, **columns):
    rows = []
    for index, azimuth in enumerate((89, 90, 91, 180)):
        (folder / f"{index}.nc").touch()
        place = {"station": round(azimuth, -1), "azimuth": azimuth, "x": 0, "y": 0, "files": f"{index}.nc"}
        rows.append(place | {name: values[index] for name, values in columns.items()})
    return rows


def test_columns_and_tables_become_the_rotors_schedules(tmp_path):
    (tmp_path / "speed.csv").write_text("azimuth,rotor_speed [rpm]\n0,360\n90,420\n180,360\n")
    rows = rows_with(tmp_path, blade_pitch=[5, 6, 7, np.nan])
    campaign = read_campaign(write_settings(tmp_path, rows, rotor={"speed_schedule": "speed.csv", "pitch": 2}))
    assert campaign.rotor.pitch_at([89, 91, 180]) == pytest.approx([5, 7, 2])
    assert campaign.rotor.speed_at(90, campaign.flow) == pytest.approx(14 * np.pi)


@pytest.mark.parametrize(
    ("columns", "rotor", "said"),
    [
        ({"blade_pitch": [5, np.nan, 7, 1]}, {}, "1 has no blade_pitch"),
        ({"blade_pitch": [5, 6, 7, 1]}, {"pitch_schedule": [[0, 1]]}, "Keep one"),
        ({"rotor_speed": [390] * 4}, {}, r"rotor_speed \[rpm\]"),
        ({}, {"pitch_schedule": "absent.csv"}, "no file .*absent.csv"),
    ],
)
def test_a_motion_that_is_unclear_is_refused(tmp_path, columns, rotor, said):
    with pytest.raises((ValueError, FileNotFoundError), match=said):
        read_campaign(write_settings(tmp_path, rows_with(tmp_path, **columns), rotor=rotor))
