"""Masks, zeros, repeats and outliers in the vector files of `pivcore loads`."""

from pathlib import Path

import numpy as np
import pytest

from pivcore import make_field, write_field
from pivcore.io import read_table

RADIUS, LIFT = 0.02, 6.0  # m, and N/m from 1.2 kg/m3 x 10 m/s x 0.5 m2/s
AXIS = np.linspace(-0.1, 0.1, 48)
NODES = AXIS + 1j * AXIS[:, None]
SHADOW = (abs(NODES.real) < 0.012) & (NODES.imag < 0)
FLOW = np.where(abs(NODES) > RADIUS, np.conj(10 * (1 - (RADIUS / NODES) ** 2) + 0.5j / (2 * np.pi * NODES)), np.nan)


@pytest.fixture
def loads(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = RADIUS * np.exp(2j * np.pi * np.arange(60) / 60)
    np.savetxt("body.csv", np.column_stack([body.real, body.imag]), delimiter=",")

    def run(flows, *options):
        for number, flow in enumerate(flows):
            write_field(make_field(AXIS, AXIS, flow.real, flow.imag), f"in/t{number}.nc")
        return cli("loads", "in", "--outline", "body.csv", "-o", "forces.csv", *options)

    return run


def lift():
    return read_table("forces.csv").numbers("fy")[0]


def test_zeros_in_a_body_and_its_shadow_are_not_flow(loads):
    loads([np.where(SHADOW, 0, np.nan_to_num(FLOW))])
    assert lift() == pytest.approx(LIFT, rel=0.05)


def test_a_mask_hides_false_vectors(loads):
    Path("mask.csv").write_text("x [mm],y [mm]\n-12,0\n12,0\n12,-110\n-12,-110\n")
    loads([np.where(SHADOW, 1 + 3j, FLOW)], "--mask", "mask.csv")
    assert lift() == pytest.approx(LIFT, rel=0.05)


def test_an_outlier_and_a_repeat_stay_out_of_the_mean(loads):
    result = loads([factor * FLOW for factor in (0.99, 1.01, 1.01, 2, 1, 0.98, 1.02)])
    assert all(words in result.output for words in ("leaves out t2", "leaves out t3", "5 fields"))
    assert lift() == pytest.approx(LIFT, rel=0.02)


def test_a_repeat_in_a_series_in_time_is_refused(loads):
    result = loads([factor * FLOW for factor in (1, 1.1, 1.1, 1.2)], "--time-step", 0.01)
    assert (result.exit_code, "field 3 of the series is identical" in result.output) == (1, True)
