"""What a file states of itself wins over any guess, and a guess is stored."""

import zlib

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from pivcore import Flag, read_field, read_notes
from pivcore.io import read_fields, read_polar, read_table, write_table

AXIS = 0.25 * np.arange(4)
X, Y = np.meshgrid(AXIS, AXIS + 2)
U = 1 + 10 * Y + X


def saved(folder, columns, above="", name="a.csv"):
    rows = np.column_stack([np.ravel(column) for column in np.broadcast_arrays(*columns.values())])
    np.savetxt(folder / name, rows, delimiter=",", header=above + ",".join(columns), comments="", encoding="utf-8")
    return folder / name


def field_of(folder, table, **options):
    return read_field(saved(folder, {"x [m]": X, "y [m]": Y} | table), **options)


@pytest.mark.parametrize("heading", ["-uv", "_uv", "-<u'v'>", "<-u'v'> [m^2/s^2]", "−uv", "minus_uv"])
def test_the_sign_of_a_heading_counts(tmp_path, heading):
    field = field_of(tmp_path, {"u [m/s]": U, "v [m/s]": 1, heading: 3})
    assert (field.uv == -3).all() and "minus uv" in field.assumed


@pytest.mark.parametrize(
    "columns",
    [
        {"u'": 9, "v'": 9, "U": U, "V": 1},
        {"U": 9, "u": U, "v": 1},
        {"V": 9, "Vx": U, "Vy": 1},
        {"u_mean": U, "v": 9, "v_mean": 1, "u+": 9},
        {"-u": -U, "v": 1},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_the_velocity_is_a_matching_pair_of_plain_names(tmp_path, columns):
    field = field_of(tmp_path, columns)
    assert (field.u == U).all() and (field.v == 1).all()


def test_two_likely_velocities_need_a_choice(tmp_path):
    columns = {"u": 9, "v": 9, "U": U, "V": 1}
    with pytest.raises(ValueError, match=r"two velocities.*--columns"):
        field_of(tmp_path, columns)
    assert (field_of(tmp_path, columns, columns="u=U,v=V").u == U).all()


def test_the_uncertainty_of_the_speed_is_not_that_of_v(tmp_path):
    columns = {"Vx [m/s]": U, "Vy [m/s]": 1, "Uncertainty V [m/s]": 5}
    assert "v_uncertainty" not in field_of(tmp_path, columns)
    assert (
        field_of(tmp_path, columns | {"Uncertainty Vx [m/s]": 3, "Uncertainty Vy [m/s]": 4}).v_uncertainty == 4
    ).all()


@pytest.mark.parametrize("marker", [-999, 9999, -999.9, 9.99e9])
def test_markers_are_gaps_unless_the_flow_is_as_fast(tmp_path, marker):
    field = field_of(tmp_path, {"u": np.where(X == 0.5, marker, U), "v": 1})
    assert (field.u.isnull() == (X == 0.5)).all() and "marks a missing" in field.assumed
    assert field_of(tmp_path, {"u [mm/s]": 999 + X, "v [mm/s]": 1}).u.notnull().all()


@pytest.mark.parametrize("names", [("u", "v"), ("Velocity u [m/s]", "Velocity v [m/s]")])
@pytest.mark.parametrize("good", [0, 1])
def test_the_meaning_of_a_flag_follows_from_the_vectors(tmp_path, names, good):
    flag = np.where(X == 0, 1 - good, good)
    field = field_of(tmp_path, dict(zip(names, (U * (X > 0), X))) | {"Flag": flag})
    assert ((field.flag == Flag.FAILED) == (X == 0)).all() and "no flags" not in field.assumed
    with pytest.raises(ValueError, match="valid=NAME"):
        field_of(tmp_path, {"u": U, "v": 1, "Flag": X > 0})


def test_a_cfx_table_is_no_file_of_davis(tmp_path):
    columns = {"X [ m ]": X, " Y [ m ]": Y, " Velocity u [ m s^-1 ]": U * (X > 0), " Velocity v [ m s^-1 ]": X}
    path = saved(tmp_path, columns, "\n[Name]\nPlane 1\n\n[Data]\n")
    path.write_text(path.read_text() + "\n[Faces]\n0, 1, 2\n")
    field = read_field(path)
    assert (field.source_format, field.u.units) == ("CFD table", "m/s") and (field.u == U * (X > 0)).all()


def test_square_arrays_follow_the_axes_that_are_stated(tmp_path):
    arrays = {"x": X[0], "y": Y[:, 0], "vx": U.T, "vy": 0 * U}
    savemat(tmp_path / "pivmat.mat", {"v": arrays | {"unitvx": "m/s", "ysign": "Y axis upward"}})
    savemat(tmp_path / "column.mat", arrays | {"x": X[0][:, None]})
    stored = xr.Dataset({"x": ("i", X[0]), "y": ("j", Y[:, 0]), "u": (("i", "j"), U.T), "v": (("j", "i"), X)})
    stored.to_netcdf(tmp_path / "named.nc", engine="scipy")
    with h5py.File(tmp_path / "labels.h5", "w") as labelled, h5py.File(tmp_path / "scales.h5", "w") as scaled:
        for file in (labelled, scaled):
            file.update(arrays)
        labelled["vx"].dims[0].label = "x"
        scaled["x"].make_scale()
        scaled["vx"].dims[0].attach_scale(scaled["x"])
    for path in list(tmp_path.iterdir()):
        field = read_field(path)
        assert (field.u == U).all() and "square" not in field.assumed, path
    assert (read_field(tmp_path / "named.nc").v == X).all()
    savemat(path := tmp_path / "bare.mat", arrays)
    assert "axes=xy" in read_field(path).assumed and (read_field(path, columns="axes=xy").u == U).all()


def times_of(path):
    return [field.time.item() if "time" in field.coords else None for field in read_fields(path)]


def test_times_are_read_from_every_kind_of_file(tmp_path):
    times, stack = np.array([0, 0.01, 0.03]), np.array([U, 2 * U, 3 * U])
    by_point = {"x": X[..., None], "y": Y[..., None], "u": np.moveaxis(stack, 0, -1), "v": 1}
    saved(tmp_path, by_point | {"time [ms]": 1000 * times})
    savemat(tmp_path / "a.mat", {"x": X, "y": Y, "u": by_point["u"], "v": by_point["u"], "t": times})
    coords = {"t": ("t", 1000 * times, {"units": "milliseconds since 2020-01-01"}), "x": X[0], "y": Y[:, 0]}
    xr.Dataset(dict.fromkeys("uv", (("t", "y", "x"), stack)), coords).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with open(tmp_path / "a.dat", "w") as file:
        file.write('VARIABLES = "x", "y", "u", "v"\n')
        for time, u in zip(times, stack):
            zone = f"ZONE I=4, J=4, F=POINT\n STRANDID=1, SOLUTIONTIME={time:e}"
            np.savetxt(file, np.c_[X.ravel(), Y.ravel(), u.ravel(), u.ravel()], header=zone, comments="")
    for path in tmp_path.iterdir():
        assert times_of(path) == pytest.approx(times), path
        assert (read_field(path, index=2).u == 3 * U).all()


@pytest.mark.parametrize("other", [{"T": 300}, {"t [K]": 300}, {"time [s]": X + 4 * Y}, {"time [s]": Y}])
def test_a_temperature_or_the_clock_of_a_traverse_is_no_time(tmp_path, other):
    assert times_of(saved(tmp_path, {"x": X, "y": Y, "u": U, "v": 1} | other)) == [None]


def test_a_count_of_fields_is_no_time(tmp_path):
    assert times_of(saved(tmp_path, {"x": X, "y": Y, "u": U, "v": 1, "t": [[[1]], [[2]]]})) == [None, None]


def test_a_table_of_results_says_that_it_is_one(tmp_path):
    write_table(tmp_path / "a.csv", {name: part.ravel() for name, part in zip("xyuv", (X, Y, U, U))})
    assert read_field(tmp_path / "a.csv").role == "table"


def test_warnings_are_kept_with_the_field(tmp_path):
    path = saved(tmp_path, {"x": X, "y": Y, "u": U, "v": 1, "t [s]": [[[1]], [[2]]]})
    path.write_bytes("# поток\n".encode("cp1251") + path.read_bytes())
    with pytest.warns(UserWarning) as caught:
        field = read_field(path)
    assert [note.code for note in read_notes(field)] == ["encoding", "first_field"] and len(caught) == 2


@pytest.mark.filterwarnings("error")
def test_a_region_keeps_the_body_in_a_far_field_mesh(tmp_path):
    z = np.geomspace(0.01, 10, 60)[:, None] * np.exp(2j * np.pi * np.arange(60) / 60)
    w = np.conj(1 - (0.01 / z) ** 2)
    path = saved(tmp_path, {"Points:0": z.real, "Points:1": z.imag, "U:0": w.real, "U:1": w.imag})
    with pytest.warns(UserWarning, match="fine cells.*--region"):
        assert read_notes(read_field(path))[0].code == "coarse_step"
    with pytest.warns(UserWarning, match="loses a body"):
        read_field(path, spacing=0.3)
    field = read_field(path, region=(-0.03, -0.03, 0.03, 0.03))
    nodes = field.x.values + 1j * field.y.values[:, None]
    assert (field.flag.values[abs(nodes) < 0.009] == Flag.MASKED).all()
    outside = abs(nodes) > 0.01
    np.testing.assert_allclose(field.u.values[outside], (1 - (0.01 / nodes[outside]) ** 2).real, atol=0.02)
    for region, cause in (((20, 0, 30, 1), "within -10,-10,10,10"), ((1, 0, 0, 1), "no rectangle")):
        with pytest.raises(ValueError, match=cause):
            read_field(path, region=region)
    assert field_of(tmp_path, {"u": U, "v": 1}, region=(0.25, 0, 0.5, 9)).u.shape == (4, 2)


def vti(extent, array, appended=b"", packing=""):
    return (
        (
            f'<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian"{packing}>'
            f'<ImageData WholeExtent="{extent}" '
            'Origin="0 0 0" Spacing="1 1 1"><FieldData><DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" '
            f'format="ascii">0.25</DataArray></FieldData><Piece Extent="{extent}"><PointData><DataArray type="Float32" '
            f'Name="U" NumberOfComponents="3" {array}</DataArray></PointData></Piece></ImageData>'
        ).encode()
        + appended
        + b"</VTKFile>"
    )


def packed_vti(extent="0 3 0 3 0 0", blocks=1):
    data = zlib.compress(np.ones(48, "<f4").tobytes())
    appended = b'<AppendedData encoding="raw">_' + np.array([blocks, 192, 192, len(data)], "<u4").tobytes() + data
    packing = ' compressor="vtkZLibDataCompressor"'
    return vti(extent, 'format="appended" offset="0">', appended + b"</AppendedData>", packing)


LEGACY = b"# vtk DataFile Version 2.0\na\nASCII\nDATASET "


@pytest.mark.parametrize(
    "content",
    [
        vti("0 39999 0 29999 0 0", 'format="ascii">1 0 0'),
        vti("0 4999 0 4999 0 0", 'format="ascii">1 0 0'),
        packed_vti("0 4999 0 4999 0 0"),
        packed_vti(blocks=2**31),
        LEGACY + b"STRUCTURED_POINTS\nDIMENSIONS 5000 5000 1\n",
        LEGACY + b"POLYDATA\nPOINTS 2000000000 float\n0 0 0\n",
        LEGACY + b"POLYDATA\nPOINTS 1 float\n0 0 0\nPOLYGONS 1 2000000000\n",
        LEGACY + b"POLYDATA\nFIELD data 1\nU 3 2000000000 float\n",
    ],
    ids=range(8),
)
def test_vtk_sizes_are_checked_from_the_header(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(ValueError, match="claims"):
        read_field(tmp_path / "a")


def test_vtk_states_its_time(tmp_path):
    pytest.importorskip("vtkmodules")
    (tmp_path / "a.vti").write_bytes(packed_vti())
    assert times_of(tmp_path / "a.vti") == [0.25]


def test_a_labview_file_has_the_length_that_it_states(tmp_path):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\nSamples\t4\t\nX_Value\tp\tComment\n"

    def read(rows, lost=0):
        text = head + "".join(f"{k}\t125.5\n" for k in range(rows))
        (tmp_path / "a.lvm").write_text(text[: len(text) - lost])
        return len(read_table(tmp_path / "a.lvm"))

    assert read(8) == 8
    for rows, lost in ((3, 0), (6, 4)):
        with pytest.raises(ValueError, match="cut short"):
            read(rows, lost)
    for rows, lost in ((6, 0), (8, 4)):
        with pytest.warns(UserWarning, match="may be cut short"):
            read(rows, lost)


def test_a_stray_formatted_cell_is_no_part_of_a_sheet(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for row in (("x", "y"), (1, 2)):
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx").numbers("y").tolist() == [2]


ALPHA = np.arange(-180.0, 181, 4)
LIFT, DRAG = np.sin(np.radians(2 * ALPHA)), 0.01 + 1.8 * np.sin(np.radians(ALPHA)) ** 2


@pytest.mark.parametrize("heading", ["alpha_rad", "AoA (radians)", "alphaRad", "α/rad", "angle [rad]"])
def test_a_polar_in_radians_is_converted(tmp_path, heading):
    polar = read_polar(saved(tmp_path, {"cd": DRAG, heading: np.radians(ALPHA).round(5), "cl": LIFT}))
    np.testing.assert_allclose([polar.alpha, polar.cl[0]], [ALPHA, LIFT], atol=1e-3)


def test_a_polar_that_does_not_state_its_columns_is_checked(tmp_path):
    with pytest.raises(ValueError, match="radians"):
        read_polar(saved(tmp_path, {"alpha": np.radians(ALPHA), "cl": LIFT, "cd": DRAG}))
    rows = np.c_[ALPHA, LIFT, DRAG][(ALPHA >= 0) & (ALPHA < 90)]
    np.savetxt(tmp_path / "a.txt", rows)
    assert "a header row decides" in read_polar(tmp_path / "a.txt").assumed
    np.savetxt(tmp_path / "a.txt", rows[:, [0, 2, 1]])
    with pytest.raises(ValueError, match="alpha, cd, cl"):
        read_polar(tmp_path / "a.txt")
