import numpy as np
import pytest
import xarray as xr

from pivcore import io, make_field
from pivcore.report import plot_diagnostics, plot_field, plot_forces, plot_quality, plot_station, save_figure


def station(azimuth, normal, warnings=""):
    values = {"azimuth": azimuth, "normal": normal, "tangential": 0.1 * normal}
    values |= {"normal_uncertainty": 0.05, "tangential_uncertainty": 0.01}
    return xr.Dataset(values, attrs={"station": round(azimuth), "blades": 2, "warnings": warnings})


def test_forces_have_bars_of_two_uncertainties_and_missing_stations_are_left_out():
    figure = plot_forces([station(90.2, 2), station(180, np.nan), station(270, -1, "one_sided: ...")])
    good, doubted = figure.axes[0].containers
    np.testing.assert_allclose(good.lines[2][0].get_segments(), [[[90.2, 1.9], [90.2, 2.1]]])
    assert (doubted.lines[0].get_xydata().tolist(), doubted.lines[0].get_markerfacecolor()) == ([[270, -1]], "white")


def test_a_torque_record_is_compared_with_the_sum_over_the_blades():
    torque = xr.Dataset({"torque_coefficient": ("azimuth", np.zeros(36))}, {"azimuth": np.arange(36) * 10})
    stations = [station(*pair) for pair in ((0, 1), (90, 2), (180, 3), (270, -4))]
    panel = plot_forces(stations, compare={"shaft": torque}).axes[2]
    np.testing.assert_allclose(panel.containers[0].lines[0].get_ydata().astype(float), [0.2, -0.1, 0.2, -0.1])
    assert not plot_forces(stations[:2], compare={"shaft": torque}).axes[2].containers


@pytest.mark.parametrize(("units", "down"), [("px", True), ("m", False)])
def test_a_field_is_drawn_with_its_own_y_direction(units, down):
    field = make_field(range(6), range(4), np.ones((4, 6)), np.zeros((4, 6)), length_units=units)
    assert [axes.yaxis_inverted() for axes in plot_field(field).axes] == [down] * 3


def test_only_a_field_in_pixels_goes_over_an_image():
    with pytest.raises(ValueError, match="in px"):
        plot_field(make_field([0, 1], [0], [[1, 1]], [[0, 0]]), np.zeros((8, 8)))


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".pdf", b"%PDF")])
def test_figures_are_saved_by_suffix_even_of_an_empty_field(tmp_path, suffix, start):
    nothing = np.full((3, 3), np.nan)
    save_figure(plot_field(make_field(range(3), range(3), nothing, nothing)), tmp_path / f"field{suffix}")
    assert (tmp_path / f"field{suffix}").read_bytes().startswith(start)


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.png, \.svg or \.pdf"):
        save_figure(plot_forces(), tmp_path / "forces.docx")


def test_a_station_shows_its_contours_views_and_budget(results):
    stitched, loads = (io.read_dataset(results / kind / "station_090.nc") for kind in ("fields", "loads"))
    speed, swirl, _ = plot_station(stitched, loads).axes
    assert (len(speed.patches), len(swirl.patches)) == (2 + 1, loads.sizes["contour"] + 1)  # and the blade
    budget = plot_diagnostics(loads).axes[4]
    np.testing.assert_allclose([bar.get_width() for bar in budget.patches], loads.budget.values.T.ravel())
    assert "0: none was entered" in [text.get_text() for text in budget.texts]
    with pytest.raises(ValueError, match="no force"):
        plot_diagnostics(io.read_dataset(results / "loads/station_180.nc"))


def test_every_axis_with_numbers_has_a_label(results):
    loads = io.read_dataset(results / "loads/station_090.nc")
    averages = [io.read_dataset(next(results.glob("averages/*.nc")))]
    for figure in (plot_diagnostics(loads), plot_quality(averages)):
        for axes in (each for each in figure.axes if each.axison):
            names = axes.get_yticklabels()[0].get_text()[:1].isalpha()
            assert axes.get_xlabel() and (names or axes.get_ylabel()), axes.get_title()


def test_a_station_in_chords_and_wind_speeds(results):
    stitched, loads = (io.read_dataset(results / kind / "station_090.nc") for kind in ("fields", "loads"))
    plain, scaled = (plot_station(stitched, loads, reference=each).axes for each in (None, (0.06, 10)))
    for one, other, factor in zip(plain, scaled, (1 / 10, 0.06 / 10, 2 / (100 * loads.attrs["density"]))):
        np.testing.assert_allclose(
            other.images[0].get_array(), factor * one.images[0].get_array(), rtol=1e-4, atol=1e-6
        )
        np.testing.assert_allclose(other.patches[-1].get_xy(), one.patches[-1].get_xy() / 0.06)
    assert (scaled[1].get_xlabel(), scaled[1].get_title()) == ("x/c", "Vorticity ωc/U")
