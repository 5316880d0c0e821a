"""Error bars against true errors, on seeds that did not set their weights."""

import numpy as np
import pytest

import pivcore
from benchmarks.cases import mixed_cases, particle_cases
from pivcore import Flag
from pivcore.velocimetry import Engine, PivSettings, uncertainty
from tests.velocimetry.particles import errors, image_pair, uniform

# Simulating a flow takes longer than all the rest.
SEEDS = [
    seed for seed in range(5000, 5050) if mixed_cases.KINDS[seed % len(mixed_cases.KINDS)].__name__ != "_simulated"
]


@pytest.fixture(scope="module")
def pairs():
    cases = map(mixed_cases.case, SEEDS)
    return [(case.flow, particle_cases.image_pair(case, seed)) for seed, case in zip(SEEDS, cases)]


def in_sigmas(pairs, **settings):
    """For each pair, the errors of its measured vectors over their uncertainties."""
    fields = Engine(PivSettings(step=8, **settings), "cpu").stream(pair for _, pair in pairs)
    for (flow, _), field in zip(pairs, fields):
        truth = flow(*np.meshgrid(field.x, field.y))
        both = [abs(field[name].values - true) / field[f"{name}_uncertainty"].values for name, true in zip("uv", truth)]
        yield np.array(both)[:, field.flag.values == Flag.MEASURED].ravel()


def honest(sigmas):
    return 0.65 < np.mean(sigmas < 1) < 0.75 and 0.91 < np.mean(sigmas < 2) < 0.96


@pytest.mark.parametrize("preset", ["default", "fast", "fine"])
def test_the_bars_cover_what_they_should_and_would_not_if_a_fifth_off(pairs, preset):
    each = list(in_sigmas(pairs, preset=preset))
    sigmas = np.concatenate(each)
    assert honest(sigmas), (np.mean(sigmas < 1), np.mean(sigmas < 2))
    assert not honest(sigmas / 0.8)
    assert not honest(sigmas / 1.2)
    assert np.mean([np.mean(own < 2) > 0.85 for own in each]) > 0.8
    assert np.mean(sigmas > 5) < 0.005


def test_every_term_has_a_weight():
    seen = uncertainty.Symptoms(*np.ones(len(uncertainty.Symptoms._fields)))
    assert set(uncertainty.variance_terms(seen, 1.0)) == set().union(*uncertainty.VARIANCE_WEIGHTS.values())
    assert set(uncertainty.risk_terms(seen)) == set().union(*uncertainty.RISK_WEIGHTS.values())


def codes(field):
    return [note.code for note in pivcore.read_notes(field)]


@pytest.mark.parametrize("shift", [3.25 + 0.75j, -5.15 + 2.4j, 0.3 + 0j, 1.3 - 0.3j])
def test_peak_locking_is_named_and_covered(backend, shift):
    pair = image_pair(uniform(shift), (160, 160), sigma=0.2, density=0.15, lost=0.1)
    with pytest.warns(UserWarning, match="peak locking"):
        field = pivcore.piv(*pair, backend=backend)
    error = errors(field, uniform(shift))
    assert codes(field) == ["peak-locking"]
    assert abs(np.nanmean(error.real)) > 0.05
    covered = np.array([abs(error.real) < 2 * field.u_uncertainty, abs(error.imag) < 2 * field.v_uncertainty])
    assert covered[:, ~np.isnan(error)].mean() > 0.95
    assert field.u_uncertainty.median() < 0.3


def test_a_mean_carries_the_warning_of_peak_locking():
    pairs = [image_pair(uniform(3.25), (128, 128), seed=seed, sigma=0.2, density=0.15) for seed in range(3)]
    assert codes(Engine(backend="cpu").average(pairs).result()) == ["peak-locking"]


@pytest.mark.parametrize("trouble", ["none", "noise", "hot pixels", "a subtracted pattern"])
def test_what_only_looks_like_small_particles_is_not_peak_locking(trouble):
    rng, shift = np.random.default_rng(0), 0.3 if trouble == "a subtracted pattern" else 3.25
    pair, background = np.array(image_pair(uniform(shift), sigma=0.45 if trouble == "none" else 0.9), float), None
    if trouble == "noise":
        pair += rng.normal(0, 450, pair.shape)
    elif trouble != "none":
        pattern = 9000.0 * (rng.random(pair.shape[1:]) < 0.004)
        pair += pattern
        if trouble == "a subtracted pattern":
            pair, background = pair + rng.normal(0, 450, pair.shape), pattern
    field = Engine(backend="cpu")(*pair, background=background)
    assert (field.flag == Flag.MEASURED).mean() > 0.5
    assert codes(field) == []


def test_peak_locking_in_a_pair_rendered_elsewhere(shared):
    """Its owner's displacement at the middle of the left camera is 3.23 and 0.77 px."""
    frames = (pivcore.read_image(shared / f"data/calibration/rendered_L{name}.tif") for name in "ab")
    field = Engine(backend="cpu")(*(frame[384:640, 512:768] for frame in frames))
    assert codes(field) == ["peak-locking"]
    for name, true in (("u", 3.23), ("v", 0.77)):
        assert abs(field[name].median() - true) < 2 * field[f"{name}_uncertainty"].median() < 0.5
