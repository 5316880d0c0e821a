import csv

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from pivcore.io import read_airfoil, read_table
from pivcore.rig import blade_loads
from tests.rig.records import (
    FLOW,
    ROTOR,
    TAPS,
    aerodynamic_torque,
    pulse_width_record,
    tap_pressure,
    tap_record,
    torque_record,
)

BLADE = ("--radius", 0.4, "--chord", 0.3, "--airfoil", "NACA0021", "--mount", 0.5)
RIG = ("--radius", 0.5, "--span", 0.45, "--wind", 5)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, columns):
    if path.endswith(".mat"):
        savemat(path, columns)
    elif path.endswith(".h5"):
        with h5py.File(path, "w") as file:
            file.update(columns)
    else:
        with open(path, "w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*(np.asarray(values).tolist() for values in columns.values()))])
    return path


def summary(path):
    with open(path) as file:
        return {row["quantity"]: row["value"] for row in csv.DictReader(file)}


def tap_files(path="run.h5", scale=1.0, **extra):
    time, azimuth, pressure = tap_record(0, revolutions=10, noise=0.3)
    write("taps.csv", {"x/c": TAPS[:, 0], "y/c": TAPS[:, 1]})
    pressures = {f"p{k + 1}": column * scale for k, column in enumerate(pressure.T)}
    return write(
        path, {"time": time, "azimuth": azimuth % 360, **pressures} | {k: v + 0 * time for k, v in extra.items()}
    )


def assert_true_loads(path):
    table = read_table(path)
    azimuth = table.numbers("azimuth")
    truth = blade_loads(tap_pressure(azimuth), azimuth, TAPS, ROTOR, FLOW)
    for name in ("normal", "tangential", "torque_coefficient"):
        assert table.numbers(name) == approx(truth[name].values, abs=0.015 * abs(truth[name]).max().item())


@pytest.mark.parametrize(
    ("path", "plot"), [("run.csv", "--no-plot"), ("run.h5", "--plot=a.svg"), ("run.mat", "--no-plot")]
)
def test_taps_from_each_format(cli, tmp_path, path, plot):
    tap_files(path, 1e-3, shaft=1.2)
    write("friction.csv", {"speed [rpm]": [100, 200], "torque [mN m]": [100, 200]})
    result = cli(
        "taps",
        path,
        "--taps",
        "taps.csv",
        *BLADE,
        "--wind",
        6.1,
        "--pressure",
        "p*:kPa",
        plot,
        "--span",
        1,
        "--torque",
        "shaft",
        "--friction",
        "friction.csv",
    )
    assert result.exit_code == 0 and "Warning" not in result.output, result.output
    assert_true_loads("run_taps.csv")
    found = summary("run_taps_summary.csv")
    assert [float(found["tip_speed_ratio"]), float(found["shaft_mean_torque"])] == approx([0.97, 1.3413], 1e-3)
    assert len(read_table("run_taps_pressure.csv")) == 120 * 32
    assert plot == "--no-plot" or "Whole rotor" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_taps_with_campaign_settings_turning_air_and_a_tube_delay(cli, tmp_path):
    time, azimuth, _ = tap_record(0, revolutions=10)
    speed, delay = ROTOR.angular_speed(FLOW), 0.02
    radius = np.hypot(0.4 + 0.3 * TAPS[:, 1], 0.3 * (TAPS[:, 0] - 0.5))
    sensed = tap_pressure(azimuth - np.degrees(speed * delay)) - 0.6 * (speed * radius) ** 2
    write("taps.csv", {"x": TAPS[:, 0], "y": TAPS[:, 1]})
    write("run.h5", {"time": time, "azimuth": azimuth % 360, **{f"p{k}": p for k, p in enumerate(sensed.T)}})
    rotor = '[rotor]\nradius = 0.4\nchord = 0.3\nairfoil = "NACA0021"\nmount = 0.5\n'
    (tmp_path / "campaign.toml").write_text(f"{rotor}[flow]\nfree_stream = 6.1\ntip_speed_ratio = 0.97\n")
    options = "--settings", "campaign.toml", "--centrifugal", "--tube-delay", delay, "--no-plot"
    result = cli("taps", "run.h5", "--taps", "taps.csv", *options)
    assert result.exit_code == 0, result.output
    assert_true_loads("run_taps.csv")


@pytest.mark.parametrize("options", [(), ("--wind", 6.1 / 1.05), ("--density", 1.2)])
def test_taps_take_the_campaigns_corrections_as_the_models_do(cli, tmp_path, options):
    tap_files()
    pressure = 60_000 if "--density" in options else 1.2 * 287.05 * 293.15  # the option goes before the campaign's air
    (tmp_path / "campaign.toml").write_text(
        '[rotor]\nradius = 0.4\nchord = 0.3\nairfoil = "NACA0021"\nmount = 0.5\n'
        f"[flow]\nfree_stream = {6.1 / 1.05}\ntip_speed_ratio = {0.97 * 1.05}\ndensity = 1.0\n"
        f"[loads]\nblockage_ratio = 0.2\nair_temperature = 20\nair_pressure = {pressure}\n"
    )
    result = cli("taps", "run.h5", "--taps", "taps.csv", "--settings", "campaign.toml", "--no-plot", *options)
    assert result.exit_code == 0 and "Warning" not in result.output, result.output
    assert_true_loads("run_taps.csv")
    corrections = result.output.splitlines()[0]
    assert "wind 6.1 m/s, tip speed ratio 0.97," in corrections
    assert corrections in cli("model", "campaign.toml", "--stall", "none", *options).output


def test_runs_within_one_file_are_chosen_and_named_apart(cli):
    time = np.arange(2000) / 500
    with h5py.File("log.h5", "w") as file:
        for run in (1, 2):
            columns = {"time": time, "azimuth": np.degrees(20 * time), "torque": run / 4 + np.sin(40 * time) / 10}
            file.create_group(f"run{run}").update(columns)
        file.create_group("friction").update({"rpm": [100.0, 200, 300], "torque": [0.1, 0.1, 0.1]})
    for run in (1, 2):
        result = cli("torque", f"log.h5::run{run}", *RIG, "--friction", "log.h5::friction", "--no-plot")
        assert result.exit_code == 0, result.output
        assert read_table(f"log_run{run}_torque.csv").numbers("torque").mean() == approx(run / 4 + 0.1, abs=0.005)


def test_torque_with_the_speed_from_a_pulse_width(cli):
    record = pulse_width_record(lambda time: 20 + 0 * time)
    torque = 0.5 + np.sin(2 * record.angle) / 10
    write("run.h5", {"time": record.time, "a": record.encoder, "w_us": 1e6 * record.width, "torque": torque})
    common = "torque", "run.h5", *RIG, "--pulse-width", "w_us", "--no-plot", "--force"
    for scale in (("--slot-angle", 1.5), ("--encoder", "a", "--slots", 120)):
        result = cli(*common, *scale)
        assert result.exit_code == 0, result.output
        assert float(summary("run_torque_summary.csv")["tip_speed_ratio"]) == approx(2, rel=1e-3)
    assert "or give --slot-angle" in cli(*common).output
    assert "given twice" in cli(*common, "--slot-angle", 1.5, "--encoder", "a").output
    assert "Give --pulse-width too" in cli("torque", "run.h5", *RIG, "--slot-angle", 1.5, "--force").output


def test_averaged_coefficients_with_named_taps_by_side(cli):
    azimuth, names = np.arange(1.0, 360, 4), [f"cp{k}" for k in range(32)]
    write("run.csv", {"theta_rad": np.radians(azimuth), **dict(zip(names, tap_pressure(azimuth).T / (0.6 * 6.1**2)))})
    sides = np.where(TAPS[:, 1] > 0, "Outer", "Inner")
    write("taps.csv", {"name": names[::-1], "x [mm]": 300 * TAPS[::-1, 0], "side": sides[::-1]})
    result = cli("taps", "run.csv", "--taps", "taps.csv", *BLADE, "--wind", 6.1, "--tip-speed-ratio", 0.97, "--no-plot")
    assert result.exit_code == 0, result.output
    assert read_table("run_taps.csv").numbers("azimuth") == approx(azimuth)
    assert_true_loads("run_taps.csv")


def test_section(cli):
    write("taps.csv", {"x": TAPS[:, 0], "y": TAPS[:, 1]})
    np.savetxt("run.dat", [[7000] * 34, [200, *(-400 * TAPS[:, 1]), 90]])
    arguments = "taps", "section", "run.dat", "--taps", "taps.csv", "--pressure", "2-33", "--dynamic-pressure", 1
    assert cli(*arguments, "--incidence", 34, "--skip-rows", 1).exit_code == 0
    table = read_table("run_section.csv")
    assert [*table.numbers("cn"), *table.numbers("cd")] == approx([2 * 0.685 * 0.21] * 2, 0.015)


def test_camber(cli):
    write("wind.csv", {"azimuth": [0, 180], "u": [4, 4], "v": [0, 0]})
    result = cli(
        "taps",
        "camber",
        *BLADE,
        "--wind",
        5,
        "--tip-speed-ratio",
        0.968,
        "--local-wind",
        "wind.csv",
        "--azimuth",
        70,
        "--form",
        "circular",
        "--xfoil",
        "bent.dat",
        "--turbulence",
        0.005,
        "--plot",
        "a.pdf",
    )
    assert "0.052936" in result.output and "4.286" in result.output
    points = np.loadtxt("bent.dat", skiprows=1)
    assert (points + points[::-1])[:, 1].max() / 2 == approx(0.05294, abs=3e-5) and len(read_airfoil("bent.dat")) > 150


def test_torque_with_tare_and_surge(cli):
    for path, wind in (("run.h5", True), ("tare.h5", False)):
        record = torque_record(len(path), surge=True, wind=wind, noise=0.02)
        write(path, {"load": -400 * record.torque, "A": record.encoder, "x_mm": 1000 * record.surge})
    result = cli(
        "torque",
        "run.h5",
        "--tare",
        "tare.h5",
        "--tare-kind",
        "no wind",
        *RIG,
        "--rate",
        4000,
        "--torque",
        "load:-0.0025",
        "--encoder",
        "A",
        "--slots",
        60,
        "--offset",
        130,
        "--surge",
        "x_mm",
        "--inertia",
        0.02,
        "--bins",
        24,
        "--map-bins",
        8,
        4,
        "--temperature",
        22,
    )
    assert result.exit_code == 0, result.output
    table, found = read_table("run_torque.csv"), summary("run_torque_summary.csv")
    wanted = aerodynamic_torque(table.numbers("azimuth")) / (0.5 * 1.19617 * 25 * 0.45 * 0.5)
    assert table.numbers("torque_coefficient") == approx(wanted, abs=0.025)
    assert float(found["reduced_amplitude"]) == approx(0.6, 1e-3) and found["tare"] == "no wind"
    assert len(read_table("run_torque_map.csv")) == 32


def test_torque_with_the_angle_logged_apart(cli):
    record = torque_record(0, samples=8000, noise=0)
    write("run.h5", {"time_ms": 1000 * record.time[::4], "torque": record.aerodynamic[::4]})
    for start, message in ((0, "Wrote"), (60, "run.h5: the motion spans 60 to")):
        write("angle.h5", {"time": start + record.time, "azimuth": record.azimuth % 360})
        assert message in cli("torque", "run.h5", *RIG, "--motion", "angle.h5", "--no-plot", "--force").output
    table = read_table("run_torque.csv")
    assert table.numbers("torque") == approx(aerodynamic_torque(table.numbers("azimuth")), abs=0.02)


def test_a_steady_run_takes_out_an_eccentric_disc(cli):
    time = np.arange(40_000) / 8000
    disc = np.degrees(20 * time + 0.02 * np.sin(20 * time))  # would read as an inertial torque of 0.16 N m
    write(
        "run.h5",
        {
            "time": time,
            "torque": 0.8 + 0.001 * np.sin(7000 * time),
            "A": 1.0 * (disc % 6 < np.where(disc % 360 < 6, 4.5, 3)),
        },
    )
    ripples = []
    for extra in ((), ("--steady-run", "run.h5")):
        options = "--encoder", "A", "--slots", 60, "--inertia", 0.02, "--no-plot", "--force", *extra
        result = cli("torque", "run.h5", *RIG, *options)
        assert result.exit_code == 0, result.output
        ripples.append(np.sqrt(2) * read_table("run_torque.csv").numbers("torque").std())
    assert ripples == approx([0.16, 0], abs=0.03)


def test_torque_with_only_a_speed(cli):
    time = np.arange(1000) / 100
    write("run.csv", {"t": time, "Torque (N·m)": 0.7 + 0.1 * np.sin(77 * time), "RPM": 0 * time + 190.986})
    assert "time averages only" in cli("torque", "run.csv", *RIG, "--friction", 0.1).output
    assert float(summary("run_torque_summary.csv")["power"]) == approx(16, 1e-3)


def test_inflow_survey(cli):
    time = np.arange(4 * 500) / 100
    x, y = np.divmod(time // 5, 2)
    u = 5 + 0.2 * x + (1 - 0.3 * y) * np.sin(2 * np.pi * time) + np.random.default_rng(0).normal(0, 0.02, time.size)
    write("survey.csv", {"time": time, "u [km/h]": 3.6 * (u + 0.1), "x": 100 * x, "y": 100 * y})
    write("still.csv", {"u": [0.1, 0.1]})
    result = cli(
        "inflow",
        "survey.csv",
        "--position",
        "x,y:mm",
        "--period",
        1,
        "--target-mean",
        5,
        "--target-amplitude",
        1,
        "--zero",
        "still.csv",
        "--length-scale",
        0.1,
    )
    assert result.exit_code == 0, result.output
    table = read_table("survey_inflow.csv")
    assert table.numbers("position_y") == approx([0, 0.1, 0, 0.1]) and table.numbers("samples") == approx(400)
    assert table.numbers("error") == approx(np.sqrt([0, 0.045, 0.04, 0.085]), abs=0.005)
    assert table.numbers("amplitude_1") == approx([1, 0.7, 1, 0.7], abs=0.005)
    assert (table.numbers("corrected_intensity") >= table.numbers("intensity_streamwise")).all()


def test_inflow_from_a_hot_wire(cli):
    speed, table = 8 + 0.04 * np.sqrt(2) * np.sin(np.arange(1000)), np.geomspace(1, 20, 9)
    write("wire.mat", {"voltage": np.sqrt((1.7 + 0.8 * speed**0.45) * (200 - 26) / (200 - 20))})
    write("table.csv", {"speed": table, "voltage [mV]": 1000 * np.sqrt(1.7 + 0.8 * table**0.45)})
    warmer = "--wire-temperatures", 200, 20, "--temperature", 26
    cli("inflow", "wire.mat", "--rate", 1000, "--calibration", "table.csv", "--law", "king", *warmer, "--no-plot")
    found = read_table("wire_inflow.csv")
    assert [found.numbers(name)[0] for name in ("speed", "intensity_streamwise", "ncrit")] == approx(
        [8, 0.005, 4.286], 1e-3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--pressure", "q*"), "run.h5 has no column like 'q*'"),
        (("--pressure", "p1*"), "11 pressure columns for the 32 taps"),
        (("--pressure", "p*:furlong"), "'furlong' is no unit of pressure"),
        (("--azimuth", "phi"), "run.h5 has no column 'phi'"),
        (("--time", "p1"), "run.h5: time goes from"),
        (("--encoder", "p1"), "Give --slots"),
        (("--temperature", 295), "looks like kelvin"),
        (("--plot", "a.bmp"), "Use .png, .svg or .pdf"),
        (("-o", "taps.csv", "--force"), "taps.csv is one of the inputs"),
        (("-o", "old.csv"), "old.csv exists"),
    ],
)
def test_bad_input_gets_a_message(cli, tmp_path, arguments, message):
    (tmp_path / "old.csv").write_text("mine")
    result = cli("taps", tap_files(), "--taps", "taps.csv", *BLADE, "--wind", 6.1, *arguments)
    assert result.exit_code == 1 and message in result.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.csv", "run.h5", "taps.csv"]


def test_columns_of_unequal_length_are_not_synchronised(cli):
    write("run.h5", {"time": np.arange(900.0), "azimuth": np.arange(900.0) * 9, "torque": np.sin(np.arange(800))})
    result = cli("torque", "run.h5", *RIG)
    assert result.exit_code == 1 and "800" in result.output and "900" in result.output
