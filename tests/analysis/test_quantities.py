import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pivcore import analysis
from pivcore.analysis.quantities import quantities_of
from tests.analysis.flows import DELAY, X, Y, field_of, in_pixels, lamb_oseen, linear, series_of

RATES = st.floats(-50, 50).map(lambda rate: round(rate, 2))
OF_THE_GRADIENT = ("vorticity", "divergence", "shear", "strain", "q", "swirl")


def disc(z):
    return abs(z - 0.02) < 0.011


@given(RATES, RATES, RATES, RATES)
def test_a_linear_flow_is_exact_in_si_and_in_px_right_up_to_a_mask(du_dx, du_dy, dv_dx, dv_dy):
    tensor = np.array([[du_dx, du_dy], [dv_dx, dv_dy]])
    strain, spin = (tensor + tensor.T) / 2, (tensor - tensor.T) / 2
    exact = {
        "vorticity": dv_dx - du_dy,
        "divergence": np.trace(tensor),
        "shear": 2 * strain[0, 1],
        "strain": np.ptp(np.linalg.eigvalsh(strain)) / 2,
        "q": (np.sum(spin**2) - np.sum(strain**2)) / 2,
        "swirl": np.linalg.eigvals(tensor).imag.max(),
    }
    field = field_of(linear(*tensor.ravel()), x=X[::4], y=Y[::3], hidden=disc)
    for data, time in ((field, 1), (in_pixels(field), DELAY)):
        for name, value in exact.items():
            found = analysis.quantity(data, name).values / time ** (2 if name == "q" else 1)
            assert np.isfinite(found).mean() > 0.85
            np.testing.assert_allclose(found[np.isfinite(found)], value, atol=1e-4)


def test_the_vorticity_of_a_vortex_converges_at_second_order():
    errors = []
    for skip in (2, 1):
        field = field_of(lamb_oseen(), 5, x=X[::skip], y=Y[::skip])
        exact = 0.3 / (np.pi * 0.01**2) * np.exp(-(field.x**2 + field.y**2) / 0.01**2)
        errors.append(float(abs(analysis.vorticity(field) - exact).max() / exact.max()))
    assert errors[1] < 0.012
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("name", OF_THE_GRADIENT)
def test_one_missing_vector_blanks_itself_and_its_four_neighbours(name):
    field = field_of(lamb_oseen())
    field.v[10, 20] = np.nan
    field.flag[30, 40] = 2  # its numbers are still there, as in a dataset that a user put together
    blank = np.argwhere(np.isnan(analysis.quantity(field, name).values)).tolist()
    cross = [(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)]
    assert blank == [[row + up, col + right] for row, col in ((10, 20), (30, 40)) for up, right in cross]


def test_units_follow_the_field():
    field = field_of(lamb_oseen())
    names = "speed", "vorticity", "q", "gamma2"
    assert [analysis.quantity(field, name).units for name in names] == ["m/s", "1/s", "1/s2", "1"]
    assert [analysis.quantity(in_pixels(field), name).units for name in names] == ["px", "1/pair", "1/pair2", "1"]
    field.u.attrs["units"] = "px"
    assert analysis.vorticity(field).units == "(px)/m"
    field.x.attrs["units"] = "unknown"
    assert analysis.vorticity(field).units == "unknown"


def test_a_file_in_px_whose_y_points_up_keeps_the_sense_of_the_picture():
    field = field_of(linear(0, -3, 3, 0))
    for name in "xyuv":
        field[name].attrs["units"] = "px"
    assert float(analysis.vorticity(field.assign_attrs(y_axis="up")).mean()) == pytest.approx(6)


def test_the_order_and_spacing_of_the_axes_do_not_matter():
    field = field_of(linear(1, -3, 3, -1), x=X**3 / 0.06**2)
    shuffled = field.isel(y=slice(None, None, -1)).transpose("x", "y")
    np.testing.assert_allclose(analysis.vorticity(shuffled), 6, atol=1e-6)
    with pytest.raises(ValueError, match="x values are not evenly spaced"):
        analysis.gamma2(field)


@pytest.mark.parametrize("view", [lambda field: field, in_pixels])
def test_gamma_is_one_at_a_centre_and_gamma2_ignores_convection(view):
    still, carried = view(field_of(lamb_oseen(-0.3))), view(field_of(lamb_oseen(-0.3), 20))
    assert float(analysis.gamma1(still)[30, 40]) == pytest.approx(-1)
    assert float(analysis.gamma2(still)[30, 40]) == pytest.approx(-1)
    assert abs(float(analysis.gamma1(carried)[30, 40])) < 0.2
    np.testing.assert_allclose(analysis.gamma2(carried), analysis.gamma2(still), atol=1e-3)


@pytest.mark.parametrize(
    ("flow", "exact"), [(linear(0, 9, 0, 0), -2 / np.pi), (linear(4, 0, 0, -4), 0), (linear(0, 0, 0, 0), 0)]
)
def test_gamma2_of_shear_strain_and_a_uniform_stream_on_oblong_cells(flow, exact):
    values = analysis.gamma2(field_of(flow, y=Y[::2]), radius=6).values
    np.testing.assert_allclose(values[np.isfinite(values)], exact, atol=0.03)


def test_gamma_is_nan_wherever_its_disc_is_not_whole():
    whole, masked = (analysis.gamma2(field_of(lamb_oseen(), hidden=hidden)) for hidden in (None, disc))
    distance = abs(X - 0.02 + 1j * Y[:, None]) - 0.011
    assert np.isnan(masked.values[distance < 0.003]).all()
    np.testing.assert_allclose(masked.values[distance > 0.0046], whole.values[distance > 0.0046])
    assert np.isfinite(whole).sum() == (X.size - 6) * (Y.size - 6)


def test_smoothing_lowers_noise_and_keeps_a_gradient_beside_a_mask():
    field = field_of(linear(5, -30, 20, -5), hidden=disc)
    xr.testing.assert_allclose(analysis.smooth(field, 2), field, atol=1e-7)
    noisy = field.assign(u=field.u + np.random.default_rng(0).normal(0, 0.1, field.u.shape))
    left = (analysis.smooth(noisy, 2).u - field.u)[8:-8, 8:35]
    assert float(left.std()) == pytest.approx(0.1 / (2 * np.sqrt(np.pi) * 2), rel=0.25)


def test_a_series_gives_a_series_and_its_turbulent_energy():
    times = np.arange(8) / 8
    series = series_of((field_of(linear(0, 0, time, 0), 3j * np.sin(2 * np.pi * time)) for time in times), times)
    swirl = analysis.vorticity(series)
    assert (swirl.dims, swirl.time.units) == (("time", "y", "x"), "s")
    np.testing.assert_allclose(swirl.mean(["x", "y"]), times, atol=1e-9)
    series.u[1:, 0, 0] = series.v[1:, 0, 0] = np.nan
    energy = analysis.turbulent_energy(series)
    assert float(energy[5, 40]) == pytest.approx(0.5 * 4.5 * 8 / 7)
    assert np.isnan(energy[0, 0])


def test_the_turbulent_energy_of_an_average_counts_the_components_that_it_has():
    field = field_of(1)
    ones = xr.ones_like(field.u)
    planar = analysis.turbulent_energy(field.assign(uu=4 * ones, vv=2 * ones))
    stereo = analysis.turbulent_energy(field.assign(u_std=2 * ones, v_std=ones, w_std=3 * ones))
    assert [(float(each.mean()), each.components) for each in (planar, stereo)] == [(3, "uv"), (7, "uvw")]
    unknown = field.assign(uu=0 * ones, vv=0 * ones).assign_attrs(has_stresses=0)
    assert not {"tke", "uu"} & set(quantities_of(unknown))
    for single in (field, unknown):
        with pytest.raises(ValueError, match="no turbulent energy"):
            analysis.turbulent_energy(single)


def test_speed_includes_w():
    field = field_of(3 + 4j)
    assert [float(analysis.speed(each).max()) for each in (field, field.assign(w=4 * field.u))] == [5, 13]


def test_what_cannot_be_analysed_is_refused():
    field = field_of(1)
    with pytest.raises(ValueError, match="Did you mean 'vorticity'"):
        analysis.quantity(field, "vorticty")
    with pytest.raises(ValueError, match="standard deviations"):
        analysis.vorticity(field.assign_attrs(content="standard deviation"))
    with pytest.raises(ValueError, match="2 x 2"):
        analysis.vorticity(field.isel(y=[0]))
    with pytest.raises(ValueError, match="make_field"):
        analysis.vorticity(field.u.values)
