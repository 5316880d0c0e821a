"""Pressure and its uncertainty, in fields that are cut, parted or mirrored."""

import numpy as np
import pytest

from pivcore import make_field, read_notes
from pivcore.loads import body_force, mirrored, pressure_field
from tests.loads.flows import FLUID, circle, cylinder, noisy, sampled

AXIS = np.linspace(-0.16, 0.16, 56)


def bernoulli(field):
    return FLUID["density"] * (100 - field.u**2 - field.v**2) / 2


@pytest.mark.parametrize("times", [None, [0, 0.001, 0.002]])
def test_the_uncertainty_of_the_pressure_is_that_of_its_noise(times):
    clean = sampled(lambda z, *_: cylinder(z), x=AXIS, times=times)
    pressure = pressure_field(noisy(clean, 0.2, np.random.default_rng(0)), circle(), free_stream=10, **FLUID)
    scores = (pressure - bernoulli(clean)) / pressure.pressure_uncertainty
    assert 0.4 < np.sqrt((scores**2).mean()) < 1.2 and pressure.pressure_uncertainty.attrs["units"] == "Pa"


def test_the_surface_pressure_is_within_its_uncertainty():
    field = noisy(sampled(cylinder, x=0.75 * AXIS), 0.1, np.random.default_rng(0))
    result = body_force(field, circle(), contours=3, **FLUID)
    exact = 1 - abs(cylinder(1.001 * result.surface_points.values @ [1, 1j]) / 10) ** 2
    assert 0.4 < np.sqrt((((result.surface_cp - exact) / result.surface_cp_uncertainty) ** 2).mean()) < 1.2


@pytest.mark.parametrize("seen", [{"y": slice(0.01, 1)}, {"y": slice(-0.04, 0.04)}], ids=["half", "both ends"])
@pytest.mark.filterwarnings("ignore:pressure_in_parts")
def test_the_field_may_cut_the_body(seen):
    field = sampled(cylinder, x=AXIS).sel(seen)
    pressure = pressure_field(field, circle(), free_stream=10, **FLUID)
    assert pressure.count() > 0.9 * field.u.count() and abs(pressure - bernoulli(field)).quantile(0.95) < 1.5
    with pytest.raises(ValueError, match=r"--mirror.*--pressure-only"):
        body_force(field, circle(), **FLUID)
    with pytest.raises(ValueError, match="not inside the field"):
        pressure_field(field, circle(1), **FLUID)


def test_both_sides_of_a_shadow_get_a_pressure_and_a_warning():
    field = sampled(lambda z: 10 + 30 * z.conj(), x=AXIS).where(lambda each: abs(each.x - 0.03) > 0.04)
    with pytest.warns(UserWarning, match="pressure_in_parts"):
        pressure = pressure_field(field, free_stream=10, **FLUID)
    assert abs(pressure - bernoulli(field)).max() < 0.01 and pressure.count() == field.u.count()
    assert [note.code for note in read_notes(pressure)] == ["pressure_in_parts"]


@pytest.mark.parametrize(("axis", "line", "side"), [("y", 0, 1), ("y", 0.002, -1), ("x", 0.001, 1)])
def test_a_mirror_completes_a_symmetric_flow(axis, line, side):
    along = 1 if axis == "y" else 1j
    whole = sampled(lambda z: cylinder(z, 10 * along, 0, line * 1j * np.conj(along)), x=AXIS)
    stress = whole[axis] - line + 0 * whole.u
    half = (
        make_field(AXIS, AXIS, whole.u, whole.v).assign(uv=stress).where(side * (whole[axis] - line) > 0.004, drop=True)
    )
    found = mirrored(half, **{axis: line})
    common = whole.reindex_like(found, method="nearest", tolerance=1e-6).assign(uv=lambda each: each[axis] - line)
    assert found.u.count() > 1.8 * half.u.count() and found.attrs["mirrored"]
    assert max(abs(found[name] - common[name]).quantile(0.99) for name in "uv") < 0.1
    assert abs(found.uv - common.uv).max() < 1e-6


@pytest.mark.parametrize(("lines", "message"), [({}, "one line"), ({"x": 0, "y": 0}, "one line"), ({"y": 60}, "in m")])
def test_a_bad_mirror(lines, message):
    with pytest.raises(ValueError, match=message):
        mirrored(sampled(cylinder), **lines)
