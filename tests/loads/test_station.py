from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from pivcore import Consequence, Note, make_field, read_notes
from pivcore.campaign.demo.flows import Simulation
from pivcore.io import read_dataset, write_dataset
from pivcore.loads import LoadSettings, corrected_flow, revolution_means, station_loads
from pivcore.loads.revolution import loads_table, totals
from pivcore.loads.station import MOST_DELAY_BIAS
from pivcore.notes import note_attrs
from pivcore.stitching import stitch
from tests.loads.flows import noisy

STATION = 45
SIMULATION = Simulation(2)
ROTOR, FLOW = SIMULATION.rotor, SIMULATION.flow
TRUTH = np.array([SIMULATION.truth[STATION][name] for name in ("normal", "tangential")])


@pytest.fixture(scope="module")
def stitched():
    x, y = ROTOR.position(STATION)[:, None] + np.arange(-0.12, 0.12, 0.003)
    averages = []
    for phase, instant in enumerate(SIMULATION.instants(STATION)):
        velocity = instant.velocity(x + 1j * y[:, None])
        field = noisy(make_field(x, y, velocity.real, velocity.imag), 0.05, np.random.default_rng(phase))
        attrs = {"phase": phase, "azimuth": instant.azimuth, "view_x": x.mean(), "view_y": y.mean()}
        averages.append(field.assign_attrs(attrs, azimuth_uncertainty=0.01))
    return stitch(averages, ROTOR).assign_attrs(station=STATION)


def loads(stitched, rotor=ROTOR, **settings):
    return station_loads(stitched, rotor, FLOW, LoadSettings(**{"robustness": False} | settings))


def coefficients(result, suffix=""):
    return np.array([result[f"normal{suffix}"], result[f"tangential{suffix}"]])


@pytest.fixture(scope="module")
def result(stitched):
    return loads(stitched, robustness=True)


def test_force_and_budget(result):
    assert result.attrs["warnings"] == "" and result.azimuth == pytest.approx(STATION, abs=0.03)
    assert coefficients(result) == pytest.approx(TRUTH, abs=0.03)
    assert result.flux_mean.values == pytest.approx(TRUTH, abs=0.03)
    stated = coefficients(result, "_uncertainty")
    assert (abs(coefficients(result) - TRUTH) < 2 * stated).all() and stated.max() < 0.02
    assert np.linalg.norm(result.budget, axis=0) == pytest.approx(stated)
    assert result.torque == pytest.approx(result.tangential.item() * ROTOR.force_scale(FLOW) * ROTOR.radius)
    assert abs(result.robustness).min() > 0 and abs(result.robustness).max() < 0.1


def test_the_result_survives_a_file(result, tmp_path):
    write_dataset(result, tmp_path / "loads.nc")
    xr.testing.assert_equal(read_dataset(tmp_path / "loads.nc"), result)
    assert all("units" in values.attrs for values in result.data_vars.values())


@pytest.mark.parametrize(
    "settings", [{"frame": "moving"}, {"method": "flux", "ellipse": (0.06, 0.08, 0.019)}], ids=["moving", "ellipses"]
)
def test_other_methods_agree(stitched, settings):
    found = loads(stitched, **settings)
    error = abs(coefficients(found) - TRUTH)
    assert error.max() < 0.06 and (error < 2.5 * coefficients(found, "_uncertainty")).all()


def test_a_clockwise_rotor_is_the_mirror_image(stitched, result):
    mirrored = stitched.assign(v=-stitched.v, outline=stitched.outline * [1, -1]).assign_coords(y=-stitched.y)
    found = loads(mirrored.sortby("y"), replace(ROTOR, rotation="clockwise"))
    assert coefficients(found) == pytest.approx(coefficients(result), abs=0.003)
    for name in ("moment", "lift", "drag", "pressure_moment", "angle_of_attack"):
        assert found[name] == pytest.approx(result[name].item(), rel=0.03, abs=0.003)
    assert found.lift > 0 and found.angle_of_attack > 0 and found.drag > 0


def test_the_wind_speed_is_uncertain_only_in_the_coefficients(stitched, result):
    found = loads(stitched, wind_uncertainty=0.02)
    for name, power in (("normal", 2), ("normal_force", 0), ("power_coefficient", 3)):
        wanted = np.hypot(result[f"{name}_uncertainty"], power * 0.02 * result[name]).item()
        assert found[f"{name}_uncertainty"] == pytest.approx(wanted)


def test_the_delay_budget_is_the_effect_of_a_wrong_delay(stitched, result):
    wrong = loads(stitched.assign(u=1.01 * stitched.u, v=1.01 * stitched.v), delay_uncertainty=0.01)
    change = abs(coefficients(wrong) - coefficients(result))
    assert wrong.budget.sel(source="calibration").values == pytest.approx(change, rel=0.05, abs=2e-4)


def test_the_phase_step_budget_is_the_effect_of_a_wrong_step(stitched):
    stated = loads(stitched.assign(azimuth_uncertainty=("phase", [0, 0, 0.05])))
    wrong = loads(stitched.assign(azimuth=stitched.azimuth + np.array([0, 0, 0.05])))
    change = abs(coefficients(wrong) - coefficients(stated))
    assert change == pytest.approx(stated.budget.sel(source="phase_step").values, rel=0.15, abs=0.002)


def test_noise_moves_the_force_a_little_to_where_unequal_steps_multiply_it_less(stitched):
    steps = np.array([-0.4, 0, 1.6])
    inner = xr.DataArray(
        np.vander(steps, 3) @ np.linalg.inv(np.vander(stitched.azimuth - STATION, 3)), dims=("new", "phase")
    )
    uneven = stitched.assign(azimuth=("phase", STATION + steps), u_uncertainty=0.5 + 0 * stitched.u)
    uneven = uneven.assign({name: inner.dot(stitched[name]).rename(new="phase") for name in ("u", "v", "outline")})
    found = loads(uneven)
    assert 0.1 < found.azimuth - STATION < 0.4 and found.attrs["difference"] == "central"
    assert coefficients(found) == pytest.approx(TRUTH, abs=0.05)
    assert found.budget.sel(source="truncation").min() == pytest.approx(MOST_DELAY_BIAS, rel=0.2)


def test_a_neighbour_six_degrees_off_is_not_used(stitched):
    far = stitched.copy(deep=True).assign(azimuth=("phase", [STATION - 6, *stitched.azimuth.values[1:]]))
    far["u"][0] += 50
    found = loads(far)
    assert found.attrs["difference"] == "one-sided" and "one_sided" in found.attrs["warnings"]
    assert np.isnan(found.step_before) and found.azimuth == pytest.approx(stitched.azimuth[1:].mean().item())
    error = abs(coefficients(found) - TRUTH)
    assert error.max() < 0.06 and (error < 2 * coefficients(found, "_uncertainty")).all()


def test_a_phase_that_lacks_a_view_is_left_out(stitched):
    found = loads(stitched.assign(u=stitched.u.where((stitched.phase < 2) | (stitched.x < stitched.x.mean()))))
    assert "one_sided" in found.attrs["warnings"] and np.isnan(found.step_after)
    assert coefficients(found) == pytest.approx(TRUTH, abs=0.06)


def test_fluctuations_between_parts_show_in_the_sampling_error(stitched, result):
    gusts = 1 + 0.05 * xr.DataArray([[1, 0, -1], [-1, 0, 1], [1, 0, 1], [-1, 0, -1]], dims=("part", "phase"))
    found = loads(stitched.assign(u_parts=gusts * stitched.u, v_parts=gusts * stitched.v, count=40 * stitched["count"]))
    sampling = found.budget.sel(source="sampling")
    assert sampling.max() > 5 * result.budget.sel(source="sampling").max()
    assert found.convergence.dropna("pairs").pairs.values.tolist() == [10, 20, 30, 40]
    assert found.convergence[-1].values == pytest.approx(coefficients(found))
    assert found.convergence_uncertainty.sel(pairs=10).values == pytest.approx(2 * sampling.values)
    others = coefficients(found, "_uncertainty") ** 2 - sampling.values**2
    then = np.sqrt(others + sampling.values**2 * 40 / found.pairs_needed.item())
    assert then.max() == pytest.approx(found.wanted_uncertainty.item(), rel=0.02)


@pytest.mark.parametrize(
    ("spoil", "settings", "reason"),
    [
        (lambda s: s.isel(phase=[1]), {}, "two phases"),
        (lambda s: s.assign(u=s.u * np.nan), {}, "two phases"),
        (lambda s: s.assign(u=s.u.where(s.x < s.x.mean())), {}, "leaves the data"),
        (lambda s: s.assign(filled=s.filled | (np.arange(s.x.size) % 25 > 2)), {}, "filled vectors"),
        (lambda s: s.assign_attrs(warnings="views_do_not_overlap: a and b"), {}, "views_do_not_overlap"),
        (lambda s: s.assign_attrs(note_attrs([Note("new", "a", Consequence.NO_FORCE)])), {}, "warning new"),
        (lambda s: s, {"ellipse": (0.0905, 0.1524, 0.019)}, "contour 1 of 12 leaves the data"),
    ],
)
def test_too_little_data_give_no_number(stitched, result, spoil, settings, reason):
    found = loads(spoil(stitched), **settings)
    last = read_notes(found)[-1]
    assert (last.code, last.consequence) == ("too_little_data", Consequence.NO_FORCE)
    assert last.message.startswith("station 45") and reason in last.message
    table = loads_table([found, result])
    assert np.isnan([table["normal"][0], table["tangential_uncertainty"][0]]).all()
    assert table["normal"][1] == result.normal and "too_little_data" in table["warnings"][0]


def test_corrections(stitched, result):
    found = loads(stitched, blockage_ratio=0.14, air_temperature=0.0, air_pressure=101325.0)
    assert coefficients(found) == pytest.approx(coefficients(result) / 1.035**2)
    assert found.normal_force == pytest.approx(result.normal_force.item() * 1.2923 / FLOW.density, rel=1e-4)
    assert found.power_coefficient == pytest.approx(result.power_coefficient.item() / 1.035**3)
    humid = LoadSettings(air_temperature=20, air_pressure=101325, air_humidity=0.5)
    assert corrected_flow(FLOW, humid).density == pytest.approx(1.1992, abs=0.0005)


def test_air_pressure_sets_the_viscosity_unless_one_is_given():
    ten_bar = LoadSettings(air_temperature=20, air_pressure=1e6)
    default, measured = (replace(FLOW, kinematic_viscosity=value) for value in (1.5e-5, 1.6e-6))
    assert corrected_flow(default, ten_bar).kinematic_viscosity == pytest.approx(1.82e-5 / 11.9, rel=0.015)
    assert corrected_flow(measured, ten_bar).kinematic_viscosity == 1.6e-6
    assert corrected_flow(default, LoadSettings()) == default


def test_the_viscous_term_follows_the_air_pressure(stitched, result):
    flow = replace(FLOW, kinematic_viscosity=1.5e-5)
    ten_bar = LoadSettings(air_temperature=20, air_pressure=1e6, robustness=False)
    ratio = (station_loads(stitched, ROTOR, flow, ten_bar).band_terms / result.band_terms).sel(term="viscous")
    assert ratio.values == pytest.approx(corrected_flow(flow, ten_bar).kinematic_viscosity / FLOW.kinematic_viscosity)


def test_a_field_that_names_no_station_stands_for_its_middle_phase(stitched, result):
    unnamed = stitched.drop_attrs(deep=False).assign_attrs(warnings="views_do_not_overlap_much: only a caution")
    found = loads(unnamed)
    assert found.attrs["station"] == stitched.azimuth[1]
    assert coefficients(found) == pytest.approx(coefficients(result))
    with pytest.raises(ValueError, match="no station"):
        loads(stitched.drop_vars("outline"))


def test_power_is_the_mean_over_the_revolution():
    def station(azimuth):
        tangential = 0.2 + 0.1 * np.sin(np.radians(azimuth))
        return totals(np.array([1, tangential, -0.1]), np.full(3, 0.01), ROTOR, FLOW).assign(azimuth=azimuth)

    figures = revolution_means([station(azimuth) for azimuth in (305, -1, 45, 90, 130, 180, 235, 270)])
    power = figures["torque"] * ROTOR.angular_speed(FLOW)
    assert figures["torque"] == pytest.approx(ROTOR.blades * 0.2 * ROTOR.force_scale(FLOW) * ROTOR.radius, rel=0.01)
    assert figures["power_coefficient"] == pytest.approx(power / (FLOW.density * FLOW.free_stream**3 * ROTOR.radius))
    assert figures["total_torque"] / figures["torque"] == pytest.approx(1 - 0.5 * ROTOR.chord / ROTOR.radius, rel=0.002)
    assert np.isnan(revolution_means([station(0), station(90)])["torque"]) and np.isnan(revolution_means([])["torque"])
