import numpy as np
import pytest

from pivcore.geometry import naca_outline
from pivcore.models.panels import Bodies, repanel
from pivcore.models.wake import MERGE_EVERY, Wake
from tests.models import sections


def test_joukowski():
    assert abs(sections.joukowski_error()) < 0.01


def test_wagner():
    assert sections.wagner_errors(sections.thin_panel(), 0.145).max() < 0.03
    assert sections.wagner_errors(sections.thin_line(), 0.36)[1:].max() < 0.03  # one vortex cannot resolve a half chord


@pytest.mark.parametrize(("make", "step"), [(sections.thin_panel, 0.145), (sections.thin_line, 0.36)])
def test_theodorsen(make, step):
    amplitude, phase = sections.theodorsen_error(make(), 0.2, step)
    assert abs(amplitude) < 0.03
    assert abs(phase) < 3


def test_kelvin_holds_through_stall():
    stalled, line = sections.viscous_section(1e5), sections.thin_line()
    for solver in (stalled, line):
        sections.pitch(solver, 0.5 * np.sin(np.arange(60) / 30), 0.1)
        assert abs(solver.bound[0]) > 0.1
    assert stalled.readings()["separation_outer"] < 0.2
    assert abs(stalled.bound.sum() + stalled.free_circulation()) < 1e-11
    assert abs(line.bound.sum() + line.wake.circulation.sum()) < 1e-13


def test_double_wake_stalls_and_reattaches():
    solver = sections.viscous_section(1.6e5, trip=0.08)
    attached = sections.pitch(solver, np.radians(np.full(120, 3)), 0.1)[-1]
    assert 0.27 < attached.imag < 0.33  # inviscid: 0.35 by then
    assert 0.012 < attached.real < 0.03
    stalled = sections.pitch(solver, np.radians(np.minimum(3 + np.arange(250) / 3, 20)), 0.1)[-100:].mean()
    assert solver.readings()["separation_outer"] < 0.15
    assert 0.5 < stalled.imag < 1.2  # inviscid: 2.4
    assert stalled.real > 0.15
    recovered = sections.pitch(solver, np.radians(np.maximum(20 - np.arange(180) / 3, 3)), 0.1)[-20:].mean()
    assert abs(recovered - attached) < 0.08
    assert solver.readings()["separation_outer"] == 1


def test_double_wake_has_the_measured_normal_force_in_deep_static_stall():
    assert sections.stalled_normal(8e5, 30) == pytest.approx(1.1, abs=0.15)  # Glasgow: 1.07 to 1.19


def test_even_blowing_from_a_circle_induces_no_slip_there_and_a_source_flow_on_its_neighbour():
    circle = np.exp(2j * np.pi * np.arange(41) / 40)
    bodies = Bodies(np.array([circle, circle / 2 - 4]))
    own, other = (bodies.blowing_stream() @ np.r_[np.ones(40), np.zeros(40)]).reshape(2, 40)
    assert np.ptp(own) < 1e-9
    assert np.ptp(other - np.angle(-bodies.start[1])) < 2e-3


def test_merging_keeps_circulation_and_impulse():
    random, wake = np.random.default_rng(0), Wake()
    wake.shed(30 + 5 * random.random(500) + 5j * random.random(500), random.normal(size=500), np.full(500, 0.1))
    wake.advance(0.1, np.zeros(1, complex), np.zeros(1), np.ones(1))
    before = wake.circulation.sum(), wake.circulation @ wake.position
    for _ in range(MERGE_EVERY):
        wake.coarsen(np.array([8j]))
    assert wake.position.size < 50
    assert (wake.circulation.sum(), wake.circulation @ wake.position) == pytest.approx(before)


def test_a_coarse_open_reversed_outline_is_repanelled_to_the_same_section():
    coarse = naca_outline("NACA0018", points=31)
    coarse[:, 1] += 0.002 * coarse[:, 0] * np.sign(15 - np.arange(31))
    assert abs(repanel(coarse[::-1], 60) - repanel(naca_outline("NACA0018"), 60)).max() < 2e-3
