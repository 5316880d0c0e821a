"""The same awkward folders, given to every entry point, yield one answer or one refusal."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import pivcore
from pivcore import analysis, io
from pivcore.campaign import piv_batch, read_campaign
from pivcore.campaign.recording import average_recording
from pivcore.campaign.recording_files import open_recording
from pivcore.jobs.ledger import LAST_BATCH
from pivcore.sources.results import Result
from pivcore.stitching import CameraSettings
from pivcore.velocimetry import Engine, PivSettings

AXIS = np.linspace(-0.1, 0.1, 12)
SETTINGS = PivSettings(windows=(16,))
CAMPAIGN = "[rotor]\nradius = 0.5\nchord = 0.06\n[flow]\nfree_stream = 10\ntip_speed_ratio = 2\n"


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stream(speed, axis=AXIS):
    return pivcore.make_field(axis, axis, np.full((axis.size,) * 2, float(speed)), np.zeros((axis.size,) * 2))


def store(speeds, suffix="nc"):
    """Write run/t1.nc and so on, from a list of speeds or from number: speed."""
    for number, speed in speeds.items() if isinstance(speeds, dict) else enumerate(speeds, 1):
        pivcore.write_field(stream(speed), f"run/t{number}.{suffix}")


def batch(shifts=(2, 3, 4), output="run", delay=1e-4, **options):
    """Correlate pairs in which 1 px is 1 m/s. A shift of None is a blank pair."""
    Path("in").mkdir(exist_ok=True)
    for number, shift in enumerate(shifts):
        frame = ndimage.gaussian_filter(
            900.0 * (np.random.default_rng(number).random((96, 96)) < 0.08), 0.8, mode="wrap"
        )
        for letter, image in zip("ab", (frame, 0 * frame if shift is None else np.roll(frame, shift, axis=1))):
            tifffile.imwrite(f"in/r{number}{letter}.tif", image.astype("u2"))
    camera = delay and CameraSettings(pixels_per_mm=10, pulse_delay=delay)
    return piv_batch("in", output, settings=SETTINGS, camera=camera, backend="cpu", **options)


# ---------------------------------------------------------------- the ways in: each returns its mean field


def succeed(result):
    if result.exit_code:
        raise ValueError(result.output)
    return result.output


def library(_, names):
    with warnings.catch_warnings(action="ignore"):
        return pivcore.open_series(names).load().mean("time", keep_attrs=True)


def viewer(_, names):
    return Result(names).typical()[0]


def plot(cli, names):
    succeed(cli("plot", *names, "-o", "shown.csv", "--force"))
    return pivcore.read_field("shown.csv")


def loads(cli, names):
    seen = []

    def pressure_field(field, *_, **__):
        seen.append(field)
        return field.u.assign_coords(pressure_uncertainty=field.u.variable)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pivcore.loads, "pressure_field", pressure_field)
        succeed(cli("loads", *names, "--no-body", "-o", "maps.nc", "--force"))
    return seen[0]


def stitch(cli, names):
    succeed(cli("stitch", *names, *names, "--at", 0, 0, "--at", 0.001, 0, "--no-register", "-o", "two.nc", "--force"))
    return io.read_dataset("two.nc")


def campaign(_, names):
    Path("campaign.toml").write_text(CAMPAIGN)
    Path("recordings.csv").write_text(f"station,azimuth,x,y,files\n0,0,0,0.5,{names[0]}\n")
    settings = read_campaign("campaign.toml")
    files = open_recording(settings.recordings[0])
    average = average_recording(settings.recordings[0], settings, files, None, lambda _: None)
    if files.faults():  # the run goes on without the file, and ends with status 3
        raise ValueError(next(iter(files.faults().values())))
    return average


def answers(cli):
    """Yield each way's mean u or error, for the folder, a pattern, and the pattern as a shell expands it."""
    expanded = sorted(str(file) for file in Path("run").glob("*") if file.suffix in io.FIELD_SUFFIXES)
    ways = (library, "run"), (viewer, "run/*"), (plot, "run"), (loads, *expanded), (stitch, "run"), (campaign, "run")
    for way, *names in ways:
        try:
            yield way.__name__, names, float(way(cli, names).u.median())
        except ValueError as error:
            yield way.__name__, names, " ".join(str(error).split())


# ---------------------------------------------------------------- the folders: each returns its mean u, or words


def in_two_formats(cli):
    store([2, 3, 7])
    cli("convert", "run/t[12].nc", "--to", "dat")
    return 4


def with_what_pivcore_made_of_it(cli):
    store([2, 3, 7], "csv")
    cli("plot", "run", "--index", 0, "-o", "run/map.csv")
    pivcore.write_field(pivcore.open_series("run/t*").load(), "run/all.nc")
    return 4


def with_a_mean_of_another_program(_):
    store([2, 3, 7], "dat")
    pivcore.write_field(stream(50), "run/Mean of all.dat")
    return 4


def after_a_second_batch(cli):
    batch(delay=1e-3)
    batch(frames=(1, 4))
    cli("plot", "run", "--index", 0, "-o", "run/map.csv")
    assert Path("run/r2.nc").is_file()
    return 2.5


def after_a_batch_of_its_mean_only(_):
    batch(frames=(1, 4))
    batch(average_only=True)
    return 3


def exported_with_its_average(cli):
    batch(delay=1e-3, output="out")
    batch((2, 4, 9), "out", frames=(1, 4))
    cli("convert", "out", "--to", "csv", "-o", "run")
    return 3


def after_two_batches_of_an_earlier_release(_):
    batch(delay=1e-3)
    batch(frames=(1, 4))
    Path("run", LAST_BATCH).unlink()
    Path("run/average.nc").unlink()
    return "different settings or scales"


def with_another_grid_in_the_series(_):
    store([2, 3])
    pivcore.write_field(stream(7, 2 * AXIS), "run/t3.nc")
    return "t3.nc has another grid"


def with_a_damaged_field(_):
    store([2, 3, 7])
    Path("run/t2.nc").write_bytes(Path("run/t2.nc").read_bytes()[:900])
    return "t2.nc"


@pytest.mark.parametrize(
    "folder",
    [
        in_two_formats,
        with_what_pivcore_made_of_it,
        with_a_mean_of_another_program,
        after_a_second_batch,
        after_a_batch_of_its_mean_only,
        exported_with_its_average,
        after_two_batches_of_an_earlier_release,
        with_another_grid_in_the_series,
        with_a_damaged_field,
    ],
)
def test_every_way_in_gives_one_answer_or_one_refusal(cli, folder):
    expected = folder(cli)
    for way, names, answer in answers(cli):
        if isinstance(expected, str):
            assert expected in str(answer), (way, names)
        else:
            assert answer == pytest.approx(expected, abs=0.02), (way, names)


def test_files_that_hold_no_vectors_are_left_out_aloud_unless_they_are_named(cli):
    store([2, 3, 7], "dat")
    Path("run/frame.raw").write_bytes(bytes(range(256)) * 8)
    Path("run/notes.txt").write_text("laser at 80%")
    for way in (viewer, loads, stitch, campaign):
        mean = way(cli, ["run"])
        assert float(mean.u.median()) == pytest.approx(4)
        assert "files-left-out" in mean.warnings and "frame.raw" in mean.warnings
    with pytest.raises(ValueError, match=r"notes\.txt"):
        loads(cli, ["run/t1.dat", "run/t2.dat", "run/notes.txt"])


def test_what_is_left_out_is_printed_and_stored(cli):
    in_two_formats(cli)
    told = succeed(cli("loads", "run", "--no-body", "-o", "maps.nc"))
    for text in (told.partition("Assumed:")[2], io.read_dataset("maps.nc").assumed, pivcore.open_series("run").assumed):
        assert "not t1.dat, t2.dat" in text


def test_a_cropped_field_has_one_origin(cli):
    batch(delay=None, roi=(0, 0, 48, 96), output="px")
    batch(roi=(0, 0, 48, 96))
    scale = {"pixels_per_mm": 10, "pulse_delay": 1e-4}
    exact = pivcore.read_field("run/r0.nc").x.values
    assert exact.max() < 0
    succeed(
        cli(
            "stitch",
            "px",
            "px",
            "--at",
            0,
            0,
            "--at",
            0,
            1e-3,
            "--no-register",
            "--scale",
            10,
            "--dt",
            1e-4,
            "-o",
            "two.nc",
        )
    )
    for field in (pivcore.open_series("px", **scale), io.read_dataset("two.nc"), campaign(cli, ["run"])):
        np.testing.assert_allclose(field.x, exact, atol=1e-9)


# ---------------------------------------------------------------- times


def times_of_loads(cli, *options):
    flow = loads(cli, ["run", *options])
    return flow.time.values.tolist() if "time" in flow.dims else None


def test_a_missing_file_leaves_a_gap(cli):
    store({1: 1, 2: 2, 3: 3, 5: 5, 6: 6})
    with pytest.warns(UserWarning, match=r"missing between t3\.nc and t5\.nc"):
        series = pivcore.open_series("run", time_step=0.5)
    assert series.time.values.tolist() == times_of_loads(cli, "--time-step", 0.5) == [0, 0.5, 1, 2, 2.5]
    assert [note.code for note in pivcore.read_notes(series)] == ["gap-in-series"]


def test_pairs_that_a_batch_skipped_leave_gaps_however_regular():
    batch((2, None, 3, None, 4))
    with pytest.warns(UserWarning, match="missing between"):
        assert pivcore.open_series("run", time_step=0.5).time.values.tolist() == [0, 1, 2]


def test_a_shells_order_and_two_series_in_one_folder_get_no_time_step():
    store({9: 1, 10: 2, 11: 3})
    with pytest.raises(ValueError, match="shuffle time"):
        pivcore.open_series(sorted(map(str, Path("run").iterdir())), time_step=1)
    shutil.copy("run/t9.nc", "run/t9 - Copy.nc")
    with pytest.raises(ValueError, match="not numbered as one series"):
        pivcore.open_series("run", time_step=1)


@pytest.mark.parametrize(("step", "resolved"), [(0.001, True), (0.1, False)])
def test_times_that_the_files_state_order_a_series_and_count_if_they_resolve_the_flow(cli, step, resolved):
    for name, place in (("a", 3), ("b", 0), ("c", 1)):
        pivcore.write_field(stream(5 + place).assign_coords(time=((), step * place, {"units": "s"})), f"run/{name}.dat")
    series = pivcore.open_series("run")
    assert (series.time.values.tolist(), series.u[:, 0, 0].values.tolist()) == ([0, step, 3 * step], [5, 6, 8])
    assert times_of_loads(cli) == ([0, step, 3 * step] if resolved else None)
    assert times_of_loads(cli, "--steady") is None


@pytest.mark.parametrize(("stated", "times"), [((1, 2, 4), None), ((0.001, 0.002, 0.004), [0.001, 0.002, 0.004])])
def test_solution_times_that_only_count_the_files_are_no_seconds(cli, stated, times):
    Path("run").mkdir()
    for number, time in enumerate(stated):
        header = f'VARIABLES = "x [m]", "y [m]", "u [m/s]", "v [m/s]"\nZONE I=12, J=12, F=POINT, SOLUTIONTIME={time}'
        x, y = (part.ravel() for part in np.meshgrid(AXIS, AXIS))
        np.savetxt(f"run/t{number}.dat", np.c_[x, y, 0 * x + 1 + number, y], header=header, comments="")
    assert (pivcore.open_series("run").time.units, times_of_loads(cli)) == ("s" if times else "1", times)


# ---------------------------------------------------------------- means


def test_the_library_averages_pairs_as_a_batch_does():
    batch((3, 3, 3, -4, 3, 3, 3), delay=None)
    pairs = [[io.read_image(f"in/r{number}{letter}.tif") for letter in "ab"] for number in range(7)]
    stored, series = pivcore.read_field("run/average.nc"), pivcore.open_series("run")
    for mean in (Engine(SETTINGS, "cpu").average(pairs).result(), Result(["run/r*.nc"]).typical()[0]):
        assert (mean.samples, [note.code for note in pivcore.read_notes(mean)]) == (6, ["outliers-in-time"])
        np.testing.assert_allclose(mean.uu, stored.uu, atol=1e-6)
    np.testing.assert_allclose(analysis.turbulent_energy(series), analysis.turbulent_energy(stored), atol=1e-6)


def test_a_batchs_warnings_are_stored_with_each_field_and_the_average():
    tifffile.imwrite("mask.tif", np.zeros((96, 96), "u1"))
    summary = batch(mask="mask.tif")
    for result in (pivcore.read_field("run/r1.nc"), pivcore.read_field("run/average.nc"), pivcore.open_series("run")):
        assert list(map(str, pivcore.read_notes(result))) == summary.warnings != []
