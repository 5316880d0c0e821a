"""`pivcore plot` in time: probes, spectra, coefficients and phases."""

import numpy as np
import pytest

import pivcore
from pivcore import io
from pivcore.report import plot_map
from tests.analysis.flows import X, Y, field_of, lamb_oseen, linear

SMALL = "--width", 70, "--dpi", 40
TIMES = np.arange(24) / 400


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """v = 10 x cos(2 pi 50 t) in a stream of 5 m/s. Field 5 is missing, and field 13 is from another flow."""
    folder = tmp_path_factory.mktemp("run")
    for number in set(range(24)) - {5}:
        swing = linear(0, 0, 10 * np.cos(100 * np.pi * TIMES[number]), 0)
        field = field_of(3 + 1j + 40 * (number == 13), swing, x=X[::10], y=Y[::10])
        pivcore.write_field(field, folder / f"B{number:02d}.nc")
    return folder


@pytest.fixture
def plot(cli, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: cli("plot", run, *words)


def test_probes_keep_their_times_and_each_warning_is_printed_once(plot):
    probes = "--axis-units", "mm", "--point", "30,0", "--area", "-30,0,20"
    printed = plot("--time-step", 0.0025, "--quantity", "v", *probes, "-o", "a.csv", "-o", "a.png", *SMALL).output
    table = io.read_table("a.csv")
    assert table.names == ("time", "probe", "x", "y", "u", "v", "coverage", "format_version")
    times = np.delete(TIMES, 5)
    np.testing.assert_allclose(table.numbers("time"), np.tile(times, 2))
    swing = np.where(times == TIMES[13], np.nan, 0.3 * np.cos(100 * np.pi * times))
    np.testing.assert_allclose(table.numbers("v"), [*swing, *-swing], atol=1e-6)
    assert [printed.count(code) for code in ("gap-in-series", "outliers-in-time")] == [1, 1]


def test_a_spectrum_in_reference_units_peaks_at_the_strouhal_number(plot):
    plot("--time-step", 0.0025, "--reference", "0.02,5", "--point", "1.5,0", "--spectrum", "-o", "a.csv")
    table = io.read_table("a.csv")
    frequency, density = table.numbers("frequency"), table.numbers("v")
    assert frequency[density.argmax()] == pytest.approx(50 * 0.02 / 5)
    assert density.sum() * frequency[1] == pytest.approx((0.3 / 5) ** 2 / 2, rel=0.05)


def test_the_coefficient_of_a_mode_is_its_swing(plot):
    printed = plot("--time-step", 0.0025, "--mode", 1, "--coefficients", "-o", "a.csv").output
    table = io.read_table("a.csv")
    swing = np.cos(100 * np.pi * table.numbers("time"))
    swing[12] = np.nan
    size = 10 * np.sqrt(np.mean(X[::10] ** 2))
    np.testing.assert_allclose(abs(table.numbers("coefficient")), size * abs(swing - np.nanmean(swing)), atol=1e-5)
    assert printed.count("outliers-in-time") == 1


def test_tracks_leave_out_what_the_mean_does_whatever_is_subtracted(plot):
    printed = plot("--time-step", 0.0025, "--subtract", "5,0", "--tracks", "-o", "a.csv").output
    assert (printed.count("outliers-in-time"), printed.count("B13"), printed.count("gap-in-series")) == (1, 1, 1)


def test_a_phase_average_is_probed_by_its_phase(plot):
    plot("--time-step", 0.0025, "--period", 0.02, "--bins", 4, "--index", 0, "--point", "0.03,0", "-o", "a.csv")
    assert io.read_table("a.csv").numbers("v") == pytest.approx([0.3 * (1 + 0.5**0.5) / 2], abs=0.05)


def test_an_area_of_one_field_has_its_statistics(plot):
    plot("--index", 0, "--quantity", "vorticity", "--area", "0.01,-0.02,0.05,0.02", "-o", "a.csv")
    table = io.read_table("a.csv")
    rows = {name: dict(zip(table.texts("statistic"), table.numbers(name))) for name in ("v", "vorticity")}
    assert (rows["v"]["mean"], rows["v"]["max"], rows["vorticity"]["min"]) == pytest.approx((0.3, 0.45, 10), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--point 0,0 --spectrum -o a.csv", "only numbered"),
        ("--period 0.02", "only numbered"),
        ("--spectrum", "--spectrum needs"),
        ("--index 1 --point 0,0 --spectrum", "--spectrum needs"),
        ("--coefficients", "needs --mode"),
        ("--bins 8", "needs --period"),
        ("--segment 16", "needs --spectrum"),
        ("--index 0 --point 30,0", "Check the coordinates and their unit"),
        ("--area 1,2", "is no shape"),
        ("--point 0,0 --line 0,0,0.03,0 -o a.csv", "need a figure"),
        ("--color-arrows --arrows 0", "needs arrows"),
        ("--length-symbol D", "Give a reference"),
    ],
)
def test_what_cannot_be_honoured_is_refused(plot, tmp_path, options, words):
    outcome = plot(*options.split())
    assert outcome.exit_code
    assert words in outcome.output
    assert not list(tmp_path.iterdir())


def test_arrows_take_the_colours_of_their_speed():
    axes, bar = plot_map(field_of(lamb_oseen()), color_arrows=True).axes
    (arrows,) = axes.collections
    np.testing.assert_allclose(arrows.get_array(), np.hypot(arrows.U, arrows.V), rtol=1e-6)
    assert (len(axes.images), arrows.get_clim()) == (0, pytest.approx(bar.get_ylim()))


def test_the_sign_of_a_vortex_leaves_its_core_in_view():
    field = field_of(lamb_oseen(core=0.005))
    for width in (85, 160):
        axes = plot_map(field, "vorticity", vortices=True, width=width).axes[0]
        diameter = 2 * axes.patches[0].radius / np.ptp(axes.get_xlim()) * 72 * axes.bbox.width / axes.figure.dpi
        assert 0 < axes.lines[0].get_markersize() < 0.26 * diameter
