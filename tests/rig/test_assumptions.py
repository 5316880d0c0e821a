"""The commands for models and rigs print what they assume, and store it."""

import numpy as np
import pytest
from click.testing import CliRunner

from pivcore import Flow, Rotor, models, rig
from pivcore.cli import main
from pivcore.io import read_table, write_table

ROTOR = "--radius 0.5 --chord 0.06 --wind 9"


@pytest.mark.parametrize(
    ("command", "stored"),
    [
        (f"model {ROTOR} --tsr 4 --polar polar_re1e5.txt --stall none", "out.csv"),
        (f"taps camber {ROTOR} --tip-speed-ratio 4 --airfoil NACA0018 --no-plot", "out_summary.csv"),
        ("torque run.csv --radius 0.5 --span 0.4 --wind 9 --no-plot", "out_summary.csv"),
        ("inflow run.csv --no-plot", "out.csv"),
    ],
    ids=["model", "taps", "torque", "inflow"],
)
def test_the_fluid_is_stated_unless_it_is_given(tmp_path, monkeypatch, command, stored):
    monkeypatch.chdir(tmp_path)
    time, alpha = np.arange(2000) / 500, np.arange(-16.0, 17, 2)
    wind = 9 + np.random.default_rng(0).normal(0, 0.1, time.size)
    write_table(
        "run.csv", {"time": time, "azimuth": 720 * time % 360, "torque": 2 + np.cos(8 * np.pi * time), "u": wind}
    )
    np.savetxt("polar_re1e5.txt", np.c_[alpha, 0.1 * alpha, 0.01 + 1e-4 * alpha**2])

    def run(*more):
        output = CliRunner().invoke(main, [*command.split(), "-o", "out.csv", "--force", *more]).output
        table = read_table(stored)
        return output.partition("Assumed:")[2], table.texts("assumed" if "assumed" in table else "value")[-1]

    for text in run():
        assert "1.2 kg/m3" in text
        assert "run.csv" not in command or "column 'time' in s" in text
    for text in run("--density", "1.1", "--viscosity", "1.4e-5"):
        assert text and "kg/m3" not in text


def test_a_rotor_with_a_schedule_is_refused():
    rotor = Rotor(radius=0.5, chord=0.06, pitch_schedule=[(angle, angle % 180 / 30) for angle in range(0, 360, 30)])
    flow = Flow(free_stream=9, tip_speed_ratio=4)
    for call in (lambda: models.run_model("panel", rotor, flow), lambda: rig.virtual_camber(rotor, flow, 0)):
        with pytest.raises(ValueError, match="without schedules"):
            call()
