import numpy as np
import pytest
import xarray as xr

from pivcore import make_field, read_field, write_field
from pivcore.fields.scatter import guess_samples, with_scatter
from pivcore.stitching import join_views, stitch
from tests.loads.flows import circle, cylinder, lift
from tests.stitching.flows import MOUNT, ROTOR, record


def test_views_are_registered_without_a_rotor():
    views = [record(MOUNT + shift, pose=(0, miss, 0))[0] for shift, miss in ((-0.05, 0), (0.05, 0.002))]
    joined = join_views(views)
    apart = joined.shift_y.diff("view").item() - 0.05 * np.radians(joined.turn).sum().item()  # midway between them
    assert joined.u.dims == ("y", "x") and apart == pytest.approx(0.002, abs=1e-4)


def test_gaps_in_a_transposed_array_do_not_spread():
    (view,) = record(MOUNT, hidden=lambda z, phase: abs(z - MOUNT) < 0.01)
    transposed = view.assign({name: view[name].copy(data=np.asfortranarray(view[name].values)) for name in "uv"})
    xr.testing.assert_equal(join_views([transposed]).u, join_views([view]).u)


def test_w_and_its_stresses_turn_with_the_view():
    (view,) = record(MOUNT)
    ones = xr.ones_like(view.u)
    stitched = stitch([view.assign(w=2 * ones, ww=3 * ones, uw=ones, vw=0 * ones).assign_attrs(turn=30.0)], ROTOR)
    found = [float(stitched[name].median()) for name in ("w", "ww", "uw", "vw")]
    assert found == pytest.approx([2, 3, np.sqrt(0.75), 0.5], abs=1e-5)


@pytest.mark.parametrize("samples", [5, 20, 60])
def test_the_number_of_samples_shows_in_their_deviations(samples):
    axis, rng = np.arange(120.0), np.random.default_rng(0)
    deviations = (1 + axis / 40) * rng.normal(size=(2, samples, 120, 120)).std(axis=1, ddof=1)
    extra = {f"{name}_std": (values, "m/s") for name, values in zip("uv", deviations)}
    field = make_field(axis, axis, *np.ones((2, 120, 120)), extra=extra)
    guessed, told = with_scatter(field), with_scatter(field.assign_attrs(samples=400))
    assert guess_samples(guessed) == pytest.approx(samples, rel=0.2) and guessed.attrs["samples_guessed"]
    assert told.attrs["lacks_shear_stress"] and np.allclose(told.v_uncertainty, deviations[1] / 20)


@pytest.fixture
def views(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.linspace(-0.12, 0.12, 41), np.linspace(-0.15, 0.15, 51)
    for name, place in (("left.nc", -0.06), ("right.nc", 0.06)):
        velocity = cylinder(x + place + 1e-9 + 1j * y[:, None])
        write_field(make_field(x, y, velocity.real, velocity.imag), name)
    np.savetxt("body.csv", circle(), delimiter=",", header="x [m],y [m]", comments="")


def test_the_command_joins_views_for_the_force(cli, views, tmp_path):
    result = cli(
        "stitch", "left.nc", "right.nc", "--at", -0.06, 0, "--at", 0.06, 0, "-o", "all.nc", "--plot", "all.png"
    )
    assert result.exit_code == 0, result.output
    assert read_field("all.nc").x.values[[0, -1]] == pytest.approx([-0.18, 0.18], abs=0.007)
    assert (tmp_path / "all.png").exists() and cli("loads", "all.nc", "-o", "forces.csv").exit_code == 0
    assert np.genfromtxt("forces.csv", delimiter=",", names=True)["fy"] == pytest.approx(lift().imag, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("left.nc", "only one view"),
        ("left.nc right.nc", "Give --at"),
        ("left.nc right.nc --at 0 0", "2 views and 1"),
        ("left.nc right.nc --samples 20", "--samples is for"),
    ],
)
def test_bad_input(cli, views, arguments, message):
    result = cli("stitch", *arguments.split(), "-o", "all.nc")
    assert result.exit_code == 1 and message in result.output
