import csv
from functools import partial

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from pivcore import make_field, write_field
from pivcore.fields.scatter import with_scatter
from pivcore.io import read_dataset
from pivcore.notes import assumption_block, read_assumptions
from pivcore.sources.flow import read_flow
from pivcore.sources.vectors import open_vectors
from tests.loads.flows import RADIUS, circle, cylinder, lift, sampled

AXIS = np.linspace(-0.2, 0.2, 64)


def save(name, flow=cylinder):
    field = sampled(flow)
    write_field(make_field(AXIS, AXIS, field.u, field.v), name)


def forces(name):
    with open(name, newline="") as file:
        return np.array([complex(float(row["fx"]), float(row["fy"])) for row in csv.DictReader(file)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("flow.nc")
    np.savetxt("body.csv", 1000 * circle(), delimiter=",", header="x [mm],y [mm]", comments="")
    velocity = np.conj(cylinder(AXIS - 1j * AXIS[:, None])) * 1e-4 * 2000
    pixels = 2000 * AXIS + 500
    write_field(
        make_field(pixels, pixels, velocity.real, velocity.imag, length_units="px", velocity_units="px"), "px.nc"
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "flow.nc --outline body.csv",
        "flow.nc --airfoil NACA0099 --chord 0.12 --nose -0.05 0.005 --angle 5",
        "flow.nc --circle 0 0 0.1 --laminar",
        "px.nc --pixels-per-mm 2 --pulse-delay 1e-4",
    ],
)
def test_ways_to_give_the_body(cli, arguments):
    result = cli("loads", *arguments.split(), "-o", "forces.csv")
    assert result.exit_code == 0, result.output
    assert forces("forces.csv") == pytest.approx([lift()], rel=0.005)


def test_everything_in_one_file_and_a_figure(cli, tmp_path):
    result = cli("loads", "flow.nc", "--speed", 10, "--chord", 0.1, "-o", "all.nc", "--plot", "loads.png")
    assert "cy" in result.output and (tmp_path / "loads.png").read_bytes()[1:4] == b"PNG"
    stored = read_dataset("all.nc")
    assert stored.cy == pytest.approx(-2, rel=0.005) and stored.pressure.dims == ("y", "x")
    assert assumption_block(read_assumptions(stored)) in result.output
    assert stored.attrs["density"] == 1.2 and "the body is the blank" in stored.attrs["assumed"]


def test_a_table_keeps_the_fluid(cli):
    assert "density of 998 kg/m3" in cli("loads", "flow.nc", "--density", 998, "-o", "forces.csv").output
    with open("forces.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert float(row["density"]) == 998 and "steady" in row["assumed"] and "," not in row["assumed"]


def test_half_of_a_flow_gives_its_pressure_or_with_a_mirror_its_force(cli):
    half = sampled(lambda z: cylinder(z, circulation=0)).sel(y=slice(0, 1))
    write_field(make_field(half.x, half.y, half.u, half.v), "half.nc")
    arguments = ["loads", "half.nc", "--circle", 0, 0, 0.1, "--speed", 10]
    assert "--pressure-only" in cli(*arguments).output
    assert cli(*arguments, "--pressure-only", "-o", "half_p.nc").exit_code == 0
    told = cli(*arguments, "--mirror", "y=0", "-o", "whole.nc").output
    alone, whole = read_dataset("half_p.nc"), read_dataset("whole.nc")
    assert "symmetric about y = 0" in told and abs(whole.cx) < 0.002 and "pressure_uncertainty" in whole.data_vars
    assert 70 < alone.surface_cp.count() <= 81 and abs(alone.surface_cp - whole.surface_cp).median() < 0.02


def test_several_files_are_samples_or_times(cli):
    save("later.nc", lambda z: cylinder(z, 11))
    assert "2 fields, averaged" in cli("loads", "flow.nc", "later.nc", "-o", "mean.csv").output
    assert forces("mean.csv") == pytest.approx([lift(10.5)], rel=0.005)
    cli("loads", "flow.nc", "later.nc", "--time-step", 0.002, "--outline", "body.csv", "-o", "series.csv")
    assert forces("series.csv") == pytest.approx([lift(10.5) + 1200 * np.pi * RADIUS**2] * 2, rel=0.005)


def test_a_series_is_read_in_the_order_of_its_numbers(cli, tmp_path):
    (tmp_path / "series").mkdir()
    speeds = {9: 10, 10: 11, 11: 12}
    for number, speed in speeds.items():
        save(f"series/t{number}.nc", partial(cylinder, stream=speed))
    assert open_vectors("series/t*.nc").files == open_vectors("series").files
    result = cli("loads", "series", "--time-step", 0.002, "--outline", "body.csv", "-o", "series.csv")
    assert result.exit_code == 0, result.output
    exact = [lift(speed) + 1200 * np.pi * RADIUS**2 for speed in speeds.values()]
    assert forces("series.csv") == pytest.approx(exact, rel=0.005)


def test_files_that_a_shell_has_shuffled_are_refused(cli):
    names = ["t10.nc", "t8.nc", "t9.nc"]
    for name in names:
        save(name)
    result = cli("loads", *names, "--time-step", 0.002)
    assert result.exit_code == 1 and "t10.nc comes before t8.nc" in result.output


def test_the_average_of_a_piv_run_is_no_sample(cli, tmp_path):
    (tmp_path / "images").mkdir()
    for pair in range(3):
        speckle = ndimage.gaussian_filter(np.random.default_rng(pair).random((192, 192)) ** 20, 1)
        image = (250 * speckle / speckle.max()).astype(np.uint8)
        tifffile.imwrite(f"images/p{pair}_a.tif", image)
        tifffile.imwrite(f"images/p{pair}_b.tif", np.roll(image, 2, axis=1))
    assert cli("piv", "images", "-o", "vectors", "--backend", "numpy").exit_code == 0
    assert (tmp_path / "vectors/average.nc").exists()
    arguments = ["--pixels-per-mm", 1, "--pulse-delay", 1e-3, "--airfoil", "NACA0012", "--chord", 0.02]
    assert "3 fields, averaged" in cli("loads", "vectors", *arguments).output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("px.nc", "px.nc is in px"),
        ("absent.dat", "absent.dat"),
        ("flow.nc --airfoil NACA0012", "--chord"),
        ("flow.nc --airfoil wing --chord 0.1", "neither a file nor"),
        ("flow.nc --airfoil NACA0012 --chord 100", "flow.nc: the body"),
        ("flow.nc --times 0,soon", "no list of numbers"),
        ("flow.nc --times 0,1", "1 fields and 2 times"),
        ("flow.nc -o flow.nc --force", "one of the inputs"),
        ("flow.nc -o body.csv", "--force"),
        ("flow.nc --plot loads.gif", ".png"),
        ("flow.nc --period 1", "--time-step"),
        ("flow.nc --no-body", "--plot"),
        ("flow.nc --pressure-only -o p.csv", "--plot"),
        ("flow.nc --circle 0 0 0", "diameter"),
        ("flow.nc --circle 0 0 0.1 --outline body.csv", "one of --circle"),
        ("flow.nc --mirror 0.1", "like y=0"),
        ("flow.nc --outline-uncertainty 0.001", "at rest"),
    ],
)
def test_bad_input(cli, arguments, message):
    result = cli("loads", *arguments.split())
    assert result.exit_code == 1 and message in result.output


def test_a_failure_still_draws_the_field_and_the_outline(cli, tmp_path):
    result = cli("loads", "flow.nc", "--airfoil", "NACA0012", "--chord", 0.3, "--plot", "why.png")
    assert result.exit_code == 1 and "See why.png" in result.output and (tmp_path / "why.png").exists()


def test_pressure_without_a_body(cli):
    save("vortex.nc", lambda z: 0.5j * z / (abs(z) ** 2 + 0.04**2))
    assert cli("loads", "vortex.nc", "--no-body", "-o", "maps.nc").exit_code == 0
    assert np.ptp(read_dataset("maps.nc").pressure.values) == pytest.approx(0.6 * 0.5**2 / 0.04**2, rel=0.06)


@pytest.mark.parametrize("names", [["flow.nc", "b.nc"], ["b.nc", "flow.nc"], ["flow.nc", "b.nc", "later.nc"]])
def test_a_deviation_of_any_name_is_no_velocity(names):
    save("b.nc", lambda z: 0.3 + 0.2j + 0 * z)
    save("later.nc", lambda z: cylinder(z, 10.2))
    flow, count = read_flow(open_vectors(names))
    assert count == len(names) - 1 and flow.u.median() > 9.5 and "deviation_found" in flow.attrs["warnings"]
    assert with_scatter(flow).vv.median() == pytest.approx(0.04 / count, rel=0.01)
