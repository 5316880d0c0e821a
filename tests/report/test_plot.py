import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageSequence

import pivcore
from pivcore import io
from pivcore.report import plot_map, plot_rotor, save_movie
from pivcore.report.colours import colour_scale
from pivcore.stitching import CameraSettings, View
from tests.analysis.flows import DELAY, PIXEL, X, Y, field_of, in_pixels, lamb_oseen, linear, series_of, to_pixels

CENTRE = 0.03 + 0.02j
SMALL = "--width", 70, "--dpi", 50


def colour_at(figure, x, y):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    col, up = figure.axes[0].transData.transform((x, y)).astype(int)
    return pixels[len(pixels) - 1 - up, col, :3].astype(int)


def test_a_counter_clockwise_vortex_is_red_and_at_the_top_right_in_m_and_in_px():
    field = field_of(lamb_oseen(centre=CENTRE), hidden=lambda z: z.real < -0.04)
    for data, place in ((field, lambda x, y: (x, y)), (in_pixels(field), to_pixels)):
        figure = plot_map(data, "vorticity", arrows=0)
        red, _, blue = colour_at(figure, *place(0.03, 0.02))
        assert red > blue + 50
        assert (figure.axes[0].transLimits.transform(place(0.03, 0.02)) > 0.7).all()
        assert colour_at(figure, *place(-0.05, 0)).tolist() == [204] * 3
        assert colour_at(figure, *place(-0.02, -0.03)).min() > 240


def test_zero_is_white_whatever_the_limits():
    scale = colour_scale("vorticity", np.zeros(1), limits=(-100, 300))
    assert min(scale.colours(0.25)) > 0.95
    assert not colour_scale("u", np.linspace(9, 11)).signed


def test_arrows_point_with_the_flow_and_the_key_states_their_scale():
    axes = plot_map(in_pixels(field_of(3 + 4j))).axes[0]
    (arrows,), (key,) = axes.collections, axes.artists
    assert (arrows.U[0], arrows.V[0], arrows.angles, axes.yaxis_inverted()) == (6, -8, "xy", True)
    assert (key.U, key.label) == (10, "10 px")


def test_reference_values_scale_axes_colours_and_profile():
    figure = plot_map(field_of(linear(0, -30, 30, 0)), "vorticity", reference=(0.02, 4), line=(-2, 0, 2, 0))
    axes, bar, profile = figure.axes
    assert (axes.get_xlabel(), bar.get_ylabel(), axes.get_xlim()[1]) == (
        "x/c",
        "Vorticity ωc/U",
        pytest.approx(3, 0.02),
    )
    np.testing.assert_allclose(profile.lines[0].get_ydata(), 60 * 0.02 / 4)


def test_an_image_lies_under_the_place_that_it_shows():
    image = np.zeros((1001, 1401), np.uint8)
    image[250:350, 950:1050] = 255
    view = View(CameraSettings(pixels_per_mm=10, pulse_delay=DELAY), image_shape=image.shape)
    scaled = plot_map(field_of(1), "none", image=image, view=view, arrows=0, axis_units="mm")
    assert [colour_at(scaled, 30, y).max() for y in (20, -20)] == [255, 0]
    assert colour_at(plot_map(in_pixels(field_of(1)), "none", image=image, arrows=0), 1000, 300).min() == 255
    with pytest.raises(ValueError, match="where its image lies"):
        plot_map(field_of(1), image=image)


@pytest.mark.parametrize("suffix", [".gif", ".mp4"])
def test_a_movie_has_a_frame_for_each_field_on_one_scale(tmp_path, suffix):
    av = pytest.importorskip("av") if suffix == ".mp4" else None
    path = tmp_path / f"flow{suffix}"
    save_movie(series_of([field_of(speed) for speed in (1, 2, 3)], [0, 1, 2]), path, arrows=0, width=70, dpi=60)
    if av:
        with av.open(str(path)) as movie:
            frames = [frame.to_ndarray(format="rgb24") for frame in movie.decode(video=0)]
    else:
        with Image.open(path) as movie:
            frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(movie)]
    viridis = [[68, 1, 84], [33, 145, 140], [253, 231, 37]]
    np.testing.assert_allclose([frame[40, 75] for frame in frames], viridis, atol=14)


def test_the_rotor_shows_each_station_at_its_place(results):
    stations = [io.read_dataset(path) for path in sorted(results.glob("fields/*.nc"))]
    axes = plot_rotor(stations, reference=(0.5, 10)).axes[0]
    blades = [patch.get_xy().mean(axis=0) for patch in axes.patches[:3]]
    np.testing.assert_allclose(blades, [(0, 1), (-1, 0), (0, -1)], atol=0.06)
    assert ([text.get_text() for text in axes.texts], axes.get_xlabel()) == (["0°", "90°", "180°"], "x/R")


@pytest.fixture
def fields(tmp_path, monkeypatch):
    """A vortex that a stream of 5 m/s carries along, in px."""
    monkeypatch.chdir(tmp_path)
    for number in range(4):
        field = field_of(5, lamb_oseen(centre=-0.02 + 0.01 * number), x=X[::2], y=Y[::2])
        pivcore.write_field(in_pixels(field), f"run/{number}.nc")
    return "plot", "run", "--pixels-per-mm", 1e-3 / PIXEL, "--pulse-delay", DELAY


def test_a_profile_of_the_mean_goes_to_a_figure_and_a_table(cli, fields, tmp_path):
    outcome = cli(*fields, "--axis-units", "mm", "--line", "-30,0,30,0", "-o", "a.pdf", "-o", "a.csv", *SMALL)
    assert "the mean of 4 fields" in outcome.output
    table = io.read_table("a.csv")
    assert table.numbers("distance", unit="m")[-1] == pytest.approx(0.06)
    np.testing.assert_allclose(table.numbers("u", unit="m/s"), 5, atol=1e-4)
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert "a.csv exists" in cli(*fields, "-o", "a.csv").output


def test_tracks_vortices_and_modes(cli, fields):
    cli(*fields, "--time-step", 0.002, "--tracks", "-o", "tracks.csv")
    tracks = io.read_table("tracks.csv")
    assert tracks.numbers("track").tolist() == [1] * 4
    np.testing.assert_allclose(tracks.numbers("x"), -0.02 + 5 * tracks.numbers("time"), atol=2e-4)
    cli(*fields, "--index", 3, "--vortices", "-o", "last.csv")
    assert io.read_table("last.csv").numbers("circulation") == pytest.approx(tracks.numbers("circulation")[3:])
    printed = cli(*fields, "--mode", 2, "--quantity", "Vorticity", "--streamlines", *SMALL).output
    assert (printed.count("the middle of the grid is their centre"), printed.count("Wrote vorticity.png")) == (1, 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--quantity vortcity", "Did you mean 'vorticity'"),
        ("--index 4", "0 to 3"),
        ("--index 1 -o a.gif", "movies and tracks take all"),
        ("--limits 0,1 -o a.csv", "need a figure or a movie"),
        ("--fps 5", "needs a .gif"),
        ("--line -30,0,30,0", "Check the coordinates and their unit"),
        ("--region 1,1,2,2", "holds no vector"),
        ("--limits 1;2", "is not LOW,HIGH"),
        ("--quantity flag --smooth 1", "Leave it out"),
        ("--quantity tke --index 0", "no turbulent energy"),
        ("--colormap viridi", "Did you mean 'viridis'"),
        ("-o a.docx", "names no format"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(cli, fields, tmp_path, options, words):
    outcome = cli(*fields, *options.split())
    assert outcome.exit_code
    assert words in outcome.output
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_every_result_of_a_campaign_can_be_drawn(cli, results, tmp_path):
    average = next(results.glob("averages/*.nc"))
    for number, words in enumerate(
        [
            (results.parent,),
            (results / "fields/station_090.nc", "--blade-frame", results.parent, "--quantity", "gamma2"),
            (results / "loads/station_090.nc", "--quantity", "pressure"),
            (average, "--quantity", "tke"),
        ]
    ):
        assert cli("plot", *words, "-o", tmp_path / f"{number}.png", *SMALL).exit_code == 0
        assert Image.open(tmp_path / f"{number}.png").width == 137


def test_the_pressure_of_a_series_of_loads_can_be_drawn(cli, tmp_path):
    series = series_of([field_of(speed, x=X[::8], y=Y[::6]) for speed in (1, 2, 3)], [0, 1, 2])
    io.write_dataset(series.u.assign_attrs(units="Pa").to_dataset(name="pressure"), tmp_path / "loads.nc")
    assert "field 1 of 0 to 2" in cli("plot", tmp_path / "loads.nc", "-o", tmp_path / "a.csv").output
    assert set(io.read_table(tmp_path / "a.csv").numbers("pressure", unit="Pa")) == {2}


@pytest.mark.slow
def test_every_vendor_file_can_be_drawn(cli, shared, tmp_path):
    for path in sorted((shared / "data/vectors").glob("*/**/*")):
        if path.suffix.lower() in io.FIELD_SUFFIXES and "avg/B00002" not in path.as_posix():
            outcome = cli("plot", path, "--quantity", "vorticity", "-o", tmp_path / "a.png", "--force", *SMALL)
            assert outcome.exit_code == 0, outcome.output
