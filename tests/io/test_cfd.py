"""Planes and scattered points from CFD, columns that the user names, and files that only look like DaVis's."""

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

from pivcore import Flag, make_field, read_field, write_field
from pivcore.cli import main

X, Y = (part.ravel() for part in np.meshgrid(0.25 * np.arange(5), 0.25 * np.arange(4)))


def flow(x, y):
    """Linear, so that interpolation is exact."""
    return 1 + x - 2 * y, -0.5 + 3 * x - y, 0.2 + y


def saved(path, header, columns, separator=","):
    rows = np.column_stack(np.broadcast_arrays(*columns))
    path.write_text(header + "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in rows))
    return path


def assert_flow(field, components="uvw"):
    known = field.u.notnull().values
    assert known.mean() > 0.7
    for name, expected in zip(components, flow(*np.meshgrid(field.x, field.y))):
        np.testing.assert_allclose(field[name].values[known], expected[known], atol=1e-5)


@pytest.mark.parametrize(
    ("header", "order", "separator", "units"),
    [
        ("# U  POINT_DATA 20\n#  x  y  z  U_x  U_y  U_z\n", "xyzuvw", " ", "m"),
        ("# Ub FACE_DATA 20\n# x y z  Ub_x Ub_y Ub_z  area_x area_y area_z\n", "xyzuvwzzz", " ", "m"),
        ("x,y,z,U_0,U_1,U_2\n", "xyzuvw", ",", "m"),
        ('"U:0","U:1","U:2","V","Points:0","Points:1","Points:2"\n', "uvwzxyz", ",", "m"),
        (
            "Points_0,Points_1,Points_2,Vorticity_0,Vorticity_1,Velocity_0,Velocity_1,Velocity_2\n",
            "xyzzzuvw",
            ",",
            "unknown",
        ),
        ('"Velocity[i] (m/s)","Velocity[j] (m/s)","Velocity[k] (m/s)","X (m)","Y (m)","Z (m)"\n', "uvwxyz", ",", "m"),
        ("", "xyzuvw", " ", "unknown"),
    ],
)
def test_planes_on_a_grid(tmp_path, header, order, separator, units):
    columns = dict(zip("xyzuvw", (X, Y, 0.02, *flow(X, Y))))
    field = read_field(saved(tmp_path / "a", header, [columns[name] for name in order], separator))
    assert field.u.shape == (4, 5) and field.x.units == units
    assert_flow(field)


def test_a_raw_surface_cut_short_is_refused(tmp_path):
    with pytest.raises(ValueError, match="declares 25 points and holds 20"):
        read_field(saved(tmp_path / "a.raw", "# U POINT_DATA 25\n# x y z U_x U_y U_z\n", [X, Y, 0, *flow(X, Y)], " "))


def test_a_plane_across_y_stays_right_handed(tmp_path):
    u, v, w = flow(X, Y)
    header = "Points:0,Points:1,Points:2,UMean:0,UMean:1,UMean:2," + ",".join(f"UPrime2Mean:{k}" for k in range(6))
    field = read_field(saved(tmp_path / "a.csv", header + "\n", [X, 7, Y, u, -w, v, 1, 2, 3, 4, 5, 6]))
    assert_flow(field)
    assert [float(field[name][0, 0]) for name in ("uu", "vv", "ww", "uv", "uw", "vw")] == [1, 3, 2, 6, -4, -5]


def test_one_layer_of_cells_is_a_plane_and_more_are_a_volume(tmp_path):
    def layers(count):
        x, y, z = np.tile(X, count), np.tile(Y, count), np.repeat(np.arange(count), X.size)
        return saved(tmp_path / "a.csv", "Points:0,Points:1,Points:2,U:0,U:1,U:2\n", [x, y, z, *flow(x, y)])

    assert_flow(read_field(layers(2)))
    with pytest.raises(ValueError, match="a volume"):
        read_field(layers(3))


@pytest.mark.parametrize("first_layer", [0.05, 0.001])
def test_a_mesh_round_a_body_is_interpolated_and_the_body_masked(tmp_path, first_layer):
    radius, angle = np.meshgrid(1 + np.r_[0, np.geomspace(first_layer, 3, 25)], np.linspace(0, 2 * np.pi, 80)[1:])
    x, y = (radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()
    path = saved(tmp_path / "a.csv", "Points:0,Points:1,Points:2,U:0,U:1,U:2\n", [x, y, 0, *flow(x, y)])
    field = read_field(path, spacing=0.05)
    distance = np.hypot(*np.meshgrid(field.x, field.y))
    assert_flow(field)
    assert (field.flag.values[distance < 0.95] == Flag.MASKED).all()
    assert (field.flag.values[(distance > 1) & (distance < 3.95)] == Flag.MEASURED).all()
    assert "interpolated linearly" in read_field(path).assumed


def test_other_scattered_points_need_a_spacing(tmp_path):
    x, y = np.random.default_rng(1).random((2, 300))
    path = saved(tmp_path / "a.csv", "x [m],y [m],u [m/s],v [m/s]\n", [x, y, *flow(x, y)[:2]])
    with pytest.raises(ValueError, match="--spacing"):
        read_field(path)
    assert_flow(read_field(path, spacing=0.05), "uv")


def test_several_velocities_need_a_choice(tmp_path):
    path = saved(tmp_path / "a.csv", "Points:0,Points:1,U:0,U:1,UMean:0,UMean:1\n", [X, Y, 9, 9, *flow(X, Y)[:2]])
    with pytest.raises(ValueError, match="several velocities: U, UMean"):
        read_field(path)
    assert_flow(read_field(path, columns="UMean"), "uv")


@pytest.mark.parametrize("columns", ["x=east,y=north,u=a,v=b", "east,north,a,b", {"x": 3, "y": 2, "u": "A", "v": 5}])
def test_named_columns_beat_those_that_look_right(tmp_path, columns):
    path = saved(tmp_path / "a.csv", "u,north [mm],east [mm],a,b\n", [9, 1000 * Y, 1000 * X, *flow(X, Y)[:2]])
    assert_flow(read_field(path, columns=columns), "uv")


def test_the_commands_honour_or_refuse_the_options(tmp_path):
    path = saved(tmp_path / "a.csv", "p,q,r,s\n", [X, Y, *flow(X, Y)[:2]])

    def run(*words):
        return CliRunner().invoke(main, list(map(str, words))).output

    assert "--columns" in run("info", path)
    assert "no column 't'" in run("info", path, "--columns", "p,q,r,t")
    run("convert", path, tmp_path / "a.nc", "--columns", "p,q,r,s", "--spacing", 0.125)
    assert read_field(tmp_path / "a.nc").u.shape == (7, 9)
    assert "Leave out --spacing" in run("info", tmp_path / "a.nc", "--spacing", 1)


@pytest.mark.parametrize("suffix", ["h5", "mat"])
def test_several_fields_in_groups_need_a_choice(tmp_path, suffix):
    u, v, _ = (part.reshape(4, 5) for part in flow(X, Y))
    runs = {name: {"x": X[:5], "y": Y[::5], "u": gain * u, "v": v} for name, gain in (("run1", 2), ("run2", 1))}
    path = tmp_path / f"a.{suffix}"
    if suffix == "mat":
        savemat(path, runs)
    else:
        with h5py.File(path, "w") as file:
            file.update({f"{run}/{name}": values for run, arrays in runs.items() for name, values in arrays.items()})
    with pytest.raises(ValueError, match=f"several fields: run1, run2.*a.{suffix}::run1"):
        read_field(path)
    assert_flow(read_field(f"{path}::run2"), "uv")


@pytest.mark.parametrize(
    "header", ['TITLE = "cavity"\nVARIABLES = "x", "y", "Vx", "Vy"\nZONE T="fluid", I=5, J=4, F=POINT\n', "x y vx vy\n"]
)
def test_a_strangers_file_gets_neither_the_units_nor_the_zeros_of_davis(tmp_path, header):
    field = read_field(saved(tmp_path / "a.dat", header, [X, Y, -X, X], " "))
    assert (field.x.units, float(field.x[-1])) == ("unknown", 1) and (field.flag == Flag.MEASURED).all()


def legacy_vtk(place):
    """Quads as OpenFOAM's surface sampling writes them, with the velocity on the points or on the cells."""
    quads = np.array([[k, k + 1, k + 6, k + 5] for k in range(14) if k % 5 < 4])
    x, y = (X, Y) if place == "POINT" else (X[quads].mean(axis=1), Y[quads].mean(axis=1))
    lines = ["# vtk DataFile Version 2.0", "sampleSurface", "ASCII", "DATASET POLYDATA", "POINTS 20 float"]
    lines += [f"{a} {b} 0" for a, b in zip(X, Y)] + ["POLYGONS 12 60"] + [f"4 {a} {b} {c} {d}" for a, b, c, d in quads]
    lines += [f"{place}_DATA {x.size}", "FIELD attributes 1", f"U 3 {x.size} float"]
    return "\n".join(lines + [f"{u} {v} {w}" for u, v, w in zip(*flow(x, y))]) + "\n"


@pytest.mark.parametrize("place", ["POINT", "CELL"])
def test_vtk_files_of_other_programs(tmp_path, place):
    legacy, xml = pytest.importorskip("vtkmodules.vtkIOLegacy"), pytest.importorskip("vtkmodules.vtkIOXML")
    (path := tmp_path / "a.vtk").write_text(legacy_vtk(place))
    reader, writer = legacy.vtkPolyDataReader(), xml.vtkXMLPolyDataWriter()
    reader.SetFileName(str(path))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.vtp"))
    writer.Write()
    for file in (path, tmp_path / "a.vtp"):
        assert_flow(read_field(file))
        file.write_bytes(file.read_bytes()[:-150])
        with pytest.raises(ValueError, match="cut short"):
            read_field(file)


def test_the_tecplot_export_opens_in_vtk(tmp_path):
    geometry = pytest.importorskip("vtkmodules.vtkIOGeometry")
    u, v, w = (part.reshape(4, 5) for part in flow(X, Y))
    write_field(make_field(X[:5], Y[::5], u, v, w=w), tmp_path / "a.dat")
    reader = geometry.vtkTecplotReader()
    reader.SetFileName(str(tmp_path / "a.dat"))
    reader.Update()
    zone = reader.GetOutput().GetBlock(0)
    assert zone.GetBounds() == (0, 1, 0, 0.75, 0, 0) and zone.GetPoint(7) == (0.5, 0.25, 0)
    assert zone.GetPointData().GetArray("w [m_s]").GetValue(7) == pytest.approx(0.45)
