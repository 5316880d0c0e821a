"""Records, tap tables and the one table of units."""

import numpy as np
import pytest
from pytest import approx

from pivcore.io import Record, read_pressures, read_table, read_taps


@pytest.mark.parametrize(
    ("unit", "kind", "base", "size"),
    [
        ("mph", "velocity", "m/s", 0.44704),
        ("kPa", "pressure", "Pa", 1e3),
        ("h", "time", "s", 3600),
        ("µm", "length", "m", 1e-6),
        ("mN·m", "torque", "Nm", 1e-3),
        ("1/min", "rotation rate", "rad/s", np.pi / 30),
    ],
)
def test_tables_and_records_know_the_same_units(tmp_path, unit, kind, base, size):
    path = tmp_path / "record.csv"
    path.write_text(f"signal [{unit}],other\n1,0\n2,0\n", encoding="utf-8")
    assert Record(path).values("signal", kind) == approx([size, 2 * size])
    assert read_table(path).numbers("signal", unit=base) == approx([size, 2 * size])


def test_numbered_taps_come_in_order_with_their_sides_and_pressures(tmp_path):
    (tmp_path / "taps.csv").write_text("tap,x [mm],side\n10,150,inner\n2,30,outer\n")
    (tmp_path / "run.csv").write_text("p10 [kPa],p2 [kPa]\n1,2\n3,4\n")
    taps = read_taps(tmp_path / "taps.csv", chord=0.3)
    assert taps.x == approx([0.1, 0.5]) and taps.upper.tolist() == [True, False] and taps.y is None
    pressures = read_pressures(Record(str(tmp_path / "run.csv")), taps)
    assert pressures.values.tolist() == [[2000, 1000], [4000, 3000]] and not pressures.are_coefficients
