"""The sampling error of phase averages, and what a field lacks."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from pivcore.fields.scatter import with_scatter
from pivcore.loads import body_force, budget
from pivcore.loads.band import integrate
from pivcore.loads.doubts import wide_notes
from tests.loads.flows import FLUID, circle, cylinder, lift, noisy, sampled, solution_at, steady_solution

AXIS = np.linspace(-0.2, 0.2, 64)
SAMPLES, TIMES = 100, np.array([-1e-3, 0, 1e-3])


def eddies(z):
    """Flows without divergence, with an rms of 2 m/s in each component and wavelengths of 1.5 to 10 diameters."""
    rng = np.random.default_rng(0)
    waves = np.exp(rng.uniform(np.log(6), np.log(40), 60) + 2j * np.pi * rng.random(60))[:, None, None]
    return 2 * 2 * 1j * waves / abs(waves) * np.cos((waves.conj() * z).real + rng.uniform(0, 7, waves.shape))


def vortices(z):
    """A vortex of either sense, somewhere on one side of the body, as in stall."""
    rng = np.random.default_rng(0)
    arms = z - (0.03 + 0.08j + 0.015 * rng.normal(size=(60, 2)) @ [1, 1j])[:, None, None]
    return rng.choice([-0.2j, 0.2j], (60, 1, 1)) * arms / (abs(arms) ** 2 + 0.015**2)


@pytest.mark.parametrize(
    ("fluctuations", "count", "least"), [(eddies, 40, 0.5), (eddies, 100, 0.5), (vortices, 48, 0.4)]
)
def test_stresses_give_the_sampling_error_and_only_fine_vectors_a_near_band(fluctuations, count, least):
    field = sampled(lambda z, t: cylinder(z), x=np.linspace(-0.15, 0.15, count), times=TIMES)
    samples = fluctuations(field.x.values + 1j * field.y.values[:, None])
    stresses = {"uu": np.mean(samples.real**2, axis=0), "vv": np.mean(samples.imag**2, axis=0)}
    field = field.assign({name: 0 * field.u + values for name, values in stresses.items()})
    solution = solution_at(TIMES, with_scatter(field.assign_attrs(samples=SAMPLES)), circle())
    samples = fluctuations(solution.around.planes.grid.points)
    effects = [integrate(weights, samples) for weights in solution.band.sensitivity(solution.around)]
    scatter = np.sqrt(np.mean(np.square(effects), axis=1).sum(axis=0) / SAMPLES)
    assert solution.near == (count == 100)
    ratio = scatter / solution.sampling_and_gaps[0]
    assert ratio.min() > least and ratio.max() < 2


@pytest.mark.parametrize(("core", "place"), [(0.04, 0.11j), (0.025, 0.04 + 0.11j)])
def test_what_a_bridge_misses_of_a_vortex_is_within_its_uncertainty(core, place):
    def flow(z):
        return 10 + 300j * (z - place) * np.exp(-(abs((z - place) / core) ** 2))

    field = sampled(flow, x=AXIS)
    shaded = steady_solution(field.where((abs(field.x) > 0.04) | (field.y < 0)), circle())
    band, around = shaded.band, shaded.fluid
    error = integrate(band.sensitivity(around)[0], around.planes.velocity[0] - flow(around.planes.grid.points))
    assert 0.25 < (abs(error) / budget.gaps(band, around, shaded.errors)).max() < 2


@pytest.mark.parametrize("count", [48, 400], ids=["no overlap", "in blocks"])
def test_stresses_that_are_only_noise_are_not_taken_for_eddies(count):
    clean, rng = (
        sampled(lambda z, t: 10 + 0 * z, x=np.linspace(-0.2, 0.2, count), times=TIMES),
        np.random.default_rng(0),
    )
    white = clean + 0.02 * xr.Dataset({name: (clean.u.dims, rng.normal(size=clean.u.shape)) for name in "uv"})
    field = white if count == 48 else noisy(clean, 0.02, rng)
    stresses = dict.fromkeys(("uu", "vv"), 0 * field.u + SAMPLES * 0.02**2)
    solution = solution_at(TIMES, with_scatter(field.assign(stresses).assign_attrs(samples=SAMPLES)), circle())
    errors = solution.stated_errors
    stated, noise = (
        budget.sampling_and_gaps(solution.band, solution.around, each)[0]
        for each in (errors, replace(errors, eddies=0 * errors.eddies))
    )
    assert (stated < 1.2 * noise).all() and (solution.sampling_and_gaps[0] > 3 * noise).all()


def test_an_uncertainty_beyond_its_load_names_its_source_unless_it_is_small():
    sources = {"sampling": np.array([0.1, 0.1]), "gaps": np.array([0.5, 0.1])}
    assert "'gaps'. Light" in wide_notes("force", np.array([0.3, 0]), sources, 1)[0].message
    assert not wide_notes("force", np.array([0.3, 0.6]), sources, 1) + wide_notes("force", np.zeros(2), sources, 10)


@pytest.mark.filterwarnings("ignore:no_stresses")
def test_poor_vectors_get_a_warning_and_an_error_bar():
    field = noisy(sampled(cylinder, x=np.linspace(-0.2, 0.2, 40)), 3.0, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="poor_vectors"):
        result = body_force(field, circle(), contours=3, **FLUID)
    assert abs(result.fy - lift().imag) < 2 * result.fy_uncertainty
