"""w, its uncertainty and all six stresses survive every reader and export."""

import numpy as np
import pytest

from pivcore import make_field, read_field, write_field

STRESSES = ("uu", "vv", "ww", "uv", "uw", "vw")


def stereo_field():
    rng = np.random.default_rng(0)
    u, v, w = rng.normal(size=(3, 3, 4))
    u[1, 2] = np.nan
    extra = {name: (rng.normal(size=u.shape), "m2/s2") for name in STRESSES}
    extra |= {f"{name}_uncertainty": (rng.random(u.shape), "m/s") for name in "uvw"}
    return make_field(np.arange(4.0), np.arange(3.0), u, v, w=w, extra=extra)


def test_w_is_missing_with_its_vector():
    field = stereo_field()
    assert field.w.units == "m/s" and np.array_equal(field.w.isnull(), field.u.isnull())
    with pytest.raises(ValueError, match="does not fit u"):
        make_field([0, 1], [0, 1], np.ones((2, 2)), np.ones((2, 2)), w=np.ones(2))


@pytest.mark.parametrize("suffix", ["nc", "dat", "csv", "mat", "vtk"])
def test_every_export_keeps_them(tmp_path, suffix):
    field = stereo_field()
    write_field(field, tmp_path / f"field.{suffix}")
    back = read_field(tmp_path / f"field.{suffix}")
    for name in field.data_vars:
        np.testing.assert_array_equal(back[name], field[name])
        assert back[name].units == field[name].units


def test_a_table_keeps_them_in_si_units(tmp_path):
    headings = "x [mm],y [mm],u [m/s],v [m/s],w [mm/s],Uncertainty Vz [mm/s],Reynolds stress YZ [(mm/s)^2],w'w' [m²/s²]"
    rows = "".join(f"{x},{y},1,-2,300,40,5000,6\n" for y in (0, 1) for x in (0, 1))
    (tmp_path / "a.csv").write_text(f"{headings}\n{rows}", encoding="utf-8")
    field = read_field(tmp_path / "a.csv")
    assert [float(field[name][0, 0]) for name in ("w", "w_uncertainty", "vw", "ww")] == pytest.approx(
        [0.3, 0.04, 5e-3, 6]
    )


def test_turning_y_over_changes_the_sign_of_what_holds_v_once(tmp_path):
    field = stereo_field().assign_attrs(y_axis="down")
    write_field(field, tmp_path / "down.nc")
    up = read_field(tmp_path / "down.nc")
    for name in ("v", "w", *STRESSES):
        np.testing.assert_array_equal(up[name][::-1], field[name] * (-1) ** name.count("v"))


def test_davis_7_stereo_text_has_five_columns(tmp_path):
    header = '#DaVis 7.2.2 3D-vector 16 2 2 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    (tmp_path / "B00001.txt").write_text(header + "".join(f"{x}\t{y}\t1\t-2\t3\n" for y in (1, 0) for x in (0, 1)))
    assert (read_field(tmp_path / "B00001.txt").w == 3).all()
