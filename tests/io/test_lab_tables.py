"""LabVIEW files, workbooks, files of several runs, and polars and outlines as people type them."""

import json
import struct

import click
import h5py
import numpy as np
import pytest
from scipy.io import savemat

from pivcore import read_field, read_image
from pivcore.cli.inputs import FILE_OR_PART
from pivcore.geometry import naca_outline
from pivcore.io import Record, read_airfoil, read_polar, read_table

LVM = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{}\nTime\t09:00:00\n***End_of_Header***\t\n"


def segment(rows, *, second=0.0, step="0.500000", names="X_Value\tTorque\tProbe\tComment"):
    return (
        f"\t\nChannels\t2\t\t\nDate\t2020/08/07\t2020/08/07\t\nTime\t09:00:{second:04.1f}\t09:00:{second:04.1f}\t\n"
        f"Y_Unit_Label\tmNm\tVolts\t\nX_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t{step}\t{step}\t\n"
        f"***End_of_Header***\t\t\t\n{names}\n{rows}"
    )


def saved(folder, text, name="a.lvm"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        LVM.format("No") + segment("\t1.500\t7\n\t2.500\t7\n\t3.500\t7\n\t4.500\t7\n"),
        (LVM.format("No") + segment("\t1.500\t7\n\t2.500\t7\n\t3.500\t7\n\t4.500\t7\n")).replace(".", ","),
        (LVM.format("One") + segment('0\t1.5\t7\t"on\n0.5\t2.5\t7\n1\t3.5\t7\n1.5\t4.5\t7\n')).replace("\t", ","),
        LVM.format("No") + segment("\t1.5\t7\n\t2.5\t7\n") + segment("\t3.5\t7\n\t4.5\t7\n", second=1),
        LVM.format("One") + segment("0\t1.5\t7\n0.5\t2.5\t7\n") + segment("1\t3.5\t7\n1.5\t4.5\t7\n"),
        LVM.format("Multi")
        + segment(
            "".join(f"{k / 2}\t{1.5 + k}\t{k / 2}\t7\n" for k in range(4)), names="X_Value\tTorque\tX_Value\tProbe"
        ),
    ],
    ids=["no x", "decimal comma", "commas and a comment", "stamps go on", "x goes on", "an x for each"],
)
def test_labview_layouts_give_one_record(tmp_path, text):
    record = Record(saved(tmp_path, text))
    assert record.time().tolist() == [0, 0.5, 1, 1.5]
    np.testing.assert_allclose(record.values("2", "torque"), [1.5e-3, 2.5e-3, 3.5e-3, 4.5e-3])


def test_labview_runs_need_a_choice(tmp_path):
    path = saved(tmp_path, LVM.format("No") + segment("\t1\t7\n\t2\t7\n") + segment("\t3\t7\n\t4\t7\n", second=40))
    with pytest.raises(ValueError, match=r"several runs: 1, 2.*a\.lvm::1"):
        read_table(path)
    table = read_table(f"{path}::2")
    assert table.numbers("torque").tolist() == [3, 4] and table.line(1) == 29


def test_a_command_can_take_the_name_of_a_run(tmp_path):
    path = saved(tmp_path, "any")
    assert str(FILE_OR_PART.convert(f"{path}::2", None, None)) == f"{path}::2"
    with pytest.raises(click.BadParameter, match="does not exist"):
        FILE_OR_PART.convert(f"{tmp_path}/b.lvm::2", None, None)


def test_a_rounded_labview_step_is_named_where_it_is_used(tmp_path):
    record = Record(saved(tmp_path, LVM.format("No") + segment("\t1\t7\n\t2\t7\n", step="0.000391")))
    with pytest.warns(UserWarning, match="rounded by up to 0.13%"):
        record.time()


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_the_sheet_that_fits(tmp_path):
    taps = [["Blade 2"], [], [None, "Tap", "x\n[mm]", "note"], [None, 1, 1.234, "a, b"], [None, 2, -0.5]]
    path = workbook(tmp_path / "a.xlsx", About=[["Measured in May"]], Taps=taps, Log=[["t", "p"], [0, "=A2+1"]])
    table = read_table(path, required=["tap"])
    assert table.numbers("x", unit="mm").tolist() == [1.234, -0.5] and table.line(1) == 5
    with pytest.raises(ValueError, match=r"several sheets: Taps, Log.*a\.xlsx::Taps"):
        read_table(path)
    with pytest.raises(ValueError, match="uncomputed formula"):
        read_table(f"{path}::log").numbers("p")


@pytest.mark.parametrize("suffix", ["h5", "mat"])
@pytest.mark.parametrize("samples", [20, 30])
def test_a_log_of_several_runs_needs_a_choice(tmp_path, suffix, samples):
    runs = {f"run{k}": {"time": np.arange(n), "torque": np.full(n, k)} for k, n in ((1, 20), (2, samples))}
    path = tmp_path / f"a.{suffix}"
    if suffix == "mat":
        savemat(path, runs)
    else:
        with h5py.File(path, "w") as file:
            file.update({f"{run}/{name}": values for run, arrays in runs.items() for name, values in arrays.items()})
    with pytest.raises(ValueError, match="several runs: run1, run2"):
        Record(path, "torque")
    assert Record(f"{path}::run1", "torque").values("torque").tolist() == [1] * 20
    assert Record(path, "run1/torque").values("run1/torque").tolist() == [1] * 20


def test_a_matlab_object_beside_a_field_does_no_harm(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<2i", 1, 1)) + element(1, b"")
    parts = [element(1, text) for text in (b"when", b"MCOS", b"datetime")]
    opaque = element(6, struct.pack("<II", 17, 0)) + b"".join(parts) + element(14, handle + element(6, bytes(4)))
    savemat(path := tmp_path / "a.mat", {"x": [0, 0.5], "y": [0, 0.5], "u": np.eye(2), "v": -np.eye(2)})
    data = path.read_bytes()
    path.write_bytes(data[:128] + element(14, opaque) + data[128:])
    assert np.array_equal(read_field(path).u, np.eye(2))
    path.write_bytes(data[:128] + element(14, opaque))
    with pytest.raises(ValueError, match=r"holds when \(a MATLAB object\)"):
        read_field(path)


TYPINGS = {
    "unicode minus": lambda text: text.replace("-", "\u2212"),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "remarks": lambda text: "".join(f"{'ok' if k else 'Note'},{line}\n" for k, line in enumerate(text.splitlines())),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "column order": lambda text: "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines()),
    "no header": lambda text: text.partition("\n")[2].replace("-", "\u2212"),
    "title and footer": lambda text: f"Tunnel B\n\n{text}\nSource: our own\n",
}
POLAR = "alpha,cl,cd\n-4.0,-0.4,0.012\n-2.0,-0.2,0.011\n0.0,0.0,0.01\n4.0,0.4,0.013\n"
SECTION = naca_outline("NACA2412", points=21).round(5)
OUTLINE = "x,y\n" + "".join(f"{x:.5f},{y:.5f}\n" for x, y in SECTION)


@pytest.mark.parametrize("typing", TYPINGS)
def test_polars_and_outlines_are_read_as_other_tables_are(tmp_path, typing):
    polar = read_polar(saved(tmp_path, TYPINGS[typing](POLAR), "polar.csv"))
    assert polar.alpha.values.tolist() == [-4, -2, 0, 4] and polar.cl.values.tolist() == [[-0.4, -0.2, 0, 0.4]]
    np.testing.assert_allclose(read_airfoil(saved(tmp_path, TYPINGS[typing](OUTLINE), "outline.csv")), SECTION)


@pytest.mark.parametrize("stated", ["Re = 160,000", "Re = 1,6e5", "Reynolds number;160 000", "Re: 160.000"])
def test_reynolds_numbers_as_people_write_them(tmp_path, stated):
    assert read_polar(saved(tmp_path, f"{stated}\n{POLAR}", "a.csv")).reynolds.values.tolist() == [1.6e5]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_polar, POLAR.replace("-4.0", ""), "line 2: a number is missing"),
        (read_polar, POLAR.replace("-0.4", "-0.4x").partition("\n")[2], "line 1"),
        (read_polar, POLAR + "0.0,0.3,0.01\n", "several runs"),
        (read_airfoil, OUTLINE.replace("\n0.00000", "\n#DIV/0!"), "line 12"),
        (
            read_field,
            "x,y,u,v\n" + "".join(f"{k % 4 + 0.3 * (k == 5)},{k // 4},1,2\n" for k in range(12)),
            "off the grid",
        ),
        (read_field, "x,y,u,v\n0,0,1,\n1,0,1,\n0,1,1,\n1,1,1,\n", "v has no values"),
        (read_airfoil, OUTLINE.replace("\n1.00", "\n,1.00", 1), "line 2"),
    ],
)
def test_no_row_is_dropped_in_silence(tmp_path, reader, text, cause):
    with pytest.raises(ValueError, match=cause):
        reader(saved(tmp_path, text, "a.csv"))


def test_real_laboratory_files(shared):
    folder = shared / "data/lab_files"
    expected = json.loads((folder / "expected.json").read_text())
    for name, truth in expected.items():
        if "n_valid" in truth:
            field = read_field(folder / name)
            size = 1e-3 if truth["length_unit"] == "mm" else 1
            assert [*field.u.shape, int(field.u.count())] == [*truth["shape_ny_nx"], truth["n_valid"]]
            for axis in "xy":
                np.testing.assert_allclose(field[axis][[0, -1]] / size, truth[f"{axis}_range"], rtol=1e-5)
            for key in {"mean_u", "mean_v", "mean_w"} & set(truth):
                assert float(field[key[-1]].mean()) == pytest.approx(truth[key], rel=1e-5)
    for name, cause in (("davis7_export.nc", "DaVis that states no coordinates"), ("mat_with_object.mat", "object")):
        with pytest.raises(ValueError, match=cause):
            read_field(folder / name)
    frames, truth = read_image(folder / "beam.mraw"), expected["beam.mraw"]
    assert (list(frames.shape), frames.mean()) == (truth["shape"], pytest.approx(truth["mean"]))
    table, truth = read_table(folder / "labview_no_time_column.lvm"), expected["labview_no_time_column.lvm"]
    assert len(table) == truth["rows"]
    for column, mean in truth["column_means"].items():
        assert table.numbers(int(column)).mean() == pytest.approx(mean)
    for kind, read in (("polar", lambda path: read_polar(path).to_array()), ("outline", read_airfoil)):
        for path in set(folder.glob(f"typed_tables/{kind}_*")) - {folder / "typed_tables/outline_empty-cell.csv"}:
            np.testing.assert_array_equal(read(path), read(folder / f"typed_tables/{kind}_original.csv"))
