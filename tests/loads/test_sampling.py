"""The sampling error of phase averages, and what a field lacks."""

import numpy as np
import pytest
import xarray as xr

from pivcore.loads import body_force
from pivcore.loads.band import integrate
from pivcore.loads.estimate import Problem, solve
from pivcore.loads.settings import MethodSettings
from pivcore.loads.stencil import make_stencil
from pivcore.stitching.scatter import with_scatter
from tests.loads.flows import FLUID, circle, cylinder, lift, noisy, sampled

SAMPLES, TIMES = 100, np.array([-1e-3, 0, 1e-3])


def eddies(z, rng):
    """Flows without divergence, with an rms of 2 m/s in each component and wavelengths of 1.5 to 10 diameters."""
    waves = np.exp(rng.uniform(np.log(6), np.log(40), 60) + 2j * np.pi * rng.random(60))[:, None, None]
    return 2 * 2 * 1j * waves / abs(waves) * np.cos((waves.conj() * z).real + rng.uniform(0, 7, waves.shape))


def solution_for(count):
    x = np.linspace(-0.15, 0.15, count)
    field = sampled(lambda z, t: cylinder(z), x=x, times=TIMES)
    stresses = 4 * xr.ones_like(field.u)
    field = with_scatter(field.assign(uu=stresses, vv=stresses).assign_attrs(samples=SAMPLES))
    problem = Problem(stencil=make_stencil(TIMES, 1), settings=MethodSettings(), viscosity=0, inertia=0, pivot=0)
    return solve(field, [circle() @ [1, 1j]] * 3, problem)


@pytest.mark.parametrize(("count", "near"), [(40, False), pytest.param(110, True, marks=pytest.mark.slow)])
def test_stresses_give_the_sampling_error_and_only_fine_vectors_a_near_band(count, near):
    solution = solution_for(count)
    samples = eddies(solution.around.planes.grid.points, np.random.default_rng(0))
    effects = [integrate(weights, samples) for weights in solution.band.sensitivity(solution.around)]
    scatter = np.sqrt(np.mean(np.square(effects), axis=1).sum(axis=0) / SAMPLES)
    assert solution.near == near
    assert np.log2(scatter / solution.sampling_and_gaps[0]) == pytest.approx([0, 0], abs=1)


@pytest.mark.filterwarnings("ignore:no_stresses")
def test_poor_vectors_get_a_warning_and_an_error_bar():
    field = noisy(sampled(cylinder, x=np.linspace(-0.2, 0.2, 40)), 3.0, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="poor_vectors"):
        result = body_force(field, circle(), contours=3, **FLUID)
    assert abs(result.fy - lift().imag) < 2 * result.fy_uncertainty
