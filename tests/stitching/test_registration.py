import numpy as np
import pytest

from pivcore.stitching import StitchSettings, perturbations, registration, stitch
from tests.stitching.flows import (
    CORNERS,
    MOUNT,
    ROTOR,
    error,
    faulty_poses,
    found_poses,
    misfit,
    record,
    rms,
    station,
    stream,
    vortices,
)

UNFILLED = StitchSettings(fill="none")


def test_views_are_brought_together_and_the_stated_uncertainty_fits_the_errors():
    scores = []
    for seed in range(4):
        poses = faulty_poses(seed)
        stitched = stitch(station(poses, noise=0.1, seed=seed), ROTOR, UNFILLED)
        assert misfit(stitched, poses) < 1.5e-4
        assert stitched.warnings == ""
        # The errors are strongly correlated, so they are scored as multiples of the independent modes.
        scores += [
            *np.linalg.solve(stitched.pose_modes.values.reshape(12, 12).T, (found_poses(stitched) - poses).ravel())
        ]
    assert 0.4 < rms(np.array(scores)) < 1.5


def test_a_turn_common_to_all_views_shows_in_the_overlaps():
    settings = StitchSettings(traverse_uncertainty=1e-4, fill="none")
    stitched = stitch(station([(0, 0, 0.8)] * 4), ROTOR, settings)
    np.testing.assert_allclose(stitched.turn, 0.8, atol=0.01)
    assert rms(error(stitched)) < 0.005


def test_featureless_overlaps_leave_the_views_where_the_traverse_put_them():
    stitched = stitch(station(np.zeros((4, 3)), flow=stream, noise=0.2), ROTOR, UNFILLED)
    assert abs(found_poses(stitched)[:, :2]).max() < 2e-4
    assert stitched.shift_x_uncertainty.min() > 9e-4


def test_one_mistyped_position_is_mended_and_named_without_dragging_the_others():
    poses = np.zeros((4, 3))
    poses[1, :2] = 0.009, -0.006
    stitched = stitch(station(poses, noise=0.05), ROTOR, UNFILLED)
    assert abs(found_poses(stitched) - poses).max(axis=0) == pytest.approx((0, 0, 0), abs=0.15)
    assert abs(found_poses(stitched) - poses)[:, :2].max() < 4e-4
    assert stitched.warnings.startswith("view_far_off: the view at (0.06, 0.44)")


def test_a_drift_of_the_wind_is_not_taken_for_a_shift():
    gusty = record(CORNERS[1], flow=lambda z, phase: 1.02 * vortices(z))
    assert misfit(stitch(record(CORNERS[0]) + gusty, ROTOR, UNFILLED), np.zeros((2, 3))) < 2e-5


def test_a_manual_pose_is_kept_and_becomes_the_reference():
    poses = faulty_poses(1)
    averages = station(poses)
    averages[2].attrs |= dict(zip(("shift_x", "shift_y", "turn"), poses[2]))
    stitched = stitch(averages, ROTOR, UNFILLED)
    np.testing.assert_allclose(found_poses(stitched)[2], poses[2], rtol=1e-12)
    assert stitched.turn_uncertainty[2] == 0
    assert rms(error(stitched)) < 0.005


def test_the_blade_anchors_views_that_the_flow_cannot_and_its_pitch_loses_the_turn():
    shifts = faulty_poses(2)[:, :2]
    averages = station(np.column_stack([shifts, np.full(4, 0.4)]), flow=stream)
    for average, centre, shift in zip(averages, CORNERS, shifts @ (1, 1j)):
        miss = MOUNT - (centre + (MOUNT - centre - shift) * np.exp(-1j * np.radians(0.4)))
        average.attrs |= {"blade_shift_x": miss.real, "blade_shift_y": miss.imag, "blade_shift_uncertainty": 1e-4}
        average.attrs |= {"turn": 0.4, "pitch": 0.4, "blade_pitch": 0.4}
    stitched = stitch(averages, ROTOR, UNFILLED)
    np.testing.assert_allclose(found_poses(stitched)[:, :2], shifts, atol=1e-4)
    assert float(stitched.pitch[0]) == pytest.approx(0, abs=1e-9)


def test_perturbations_are_what_moving_the_views_does():
    fixed = StitchSettings(register=False, traverse_uncertainty=3e-4, turn_uncertainty=0.1, fill="none")
    stitched = stitch(station(np.zeros((2, 3))), ROTOR, fixed)
    assert not found_poses(stitched).any()
    patterns = list(perturbations(stitched))
    assert [source for source, *_ in patterns] == ["registration"] * 6
    for (_, du, dv), mode in list(zip(patterns, stitched.pose_modes.values))[::2]:
        actual = error(stitch(station(-mode), ROTOR, fixed))  # the views lie the other way from where they are put
        assert rms(actual - du - 1j * dv) < 0.15 * rms(actual)


def test_views_that_do_not_overlap_are_named_and_not_bridged():
    stitched = stitch(record(MOUNT + 0.11) + record(MOUNT - 0.11), ROTOR)
    assert stitched.warnings.startswith("views_do_not_overlap")
    assert stitched.warning_consequences == "views_do_not_overlap: no force"
    assert stitched.u.sel(x=0, method="nearest").isnull().all()


def test_a_flipped_view_disagrees():
    flipped = record(CORNERS[1], flow=lambda z, phase: vortices((z - CORNERS[1]).conj() + CORNERS[1]).conj())
    assert "views_disagree" in stitch(record(CORNERS[0]) + flipped, ROTOR, UNFILLED).warnings


@pytest.mark.parametrize(("stated", "warned"), [(0.7, False), (0.05, True)])
def test_views_disagree_only_beyond_their_local_uncertainty(stated, warned):
    """Sampling scatter is confined to the wake, which is most of this overlap but a small part of each view."""
    averages = []
    for sign, centre in zip((1, -1), (MOUNT + 0.07, MOUNT - 0.07)):
        (average,) = record(centre, flow=lambda z, _, sign=sign: vortices(z) + 0.6j * sign * (abs(z.real) < 0.03))
        doubt = average.u * 0 + np.where(abs(average.x) < 0.03, stated, 0.01)
        averages.append(average.assign(u_uncertainty=doubt, v_uncertainty=doubt))
    fixed = StitchSettings(register=False, fill="none")
    assert ("views_disagree" in stitch(averages, ROTOR, fixed).warnings) == warned


def test_many_views_are_registered_through_a_few_overlaps_each(monkeypatch):
    compare, compared = registration.compare, set()

    def counted(a, b, *poses):
        compared.add((a.stack.centre, b.stack.centre))
        return compare(a, b, *poses)

    monkeypatch.setattr(registration, "compare", counted)
    rng = np.random.default_rng(0)
    centres, shifts = np.repeat(CORNERS[:2], 6) + 0.001 * np.arange(12), rng.normal(0, 0.001, (12, 2))
    averages = [record(centre, pose=(*shift, 0))[0] for centre, shift in zip(centres, shifts)]
    stitched = stitch(averages, ROTOR, UNFILLED)
    assert (stitched.warnings, len(compared) <= 3 * 12) == ("", True)
    found, shared = found_poses(stitched), MOUNT + 0.07  # a point that all views see
    turned = (shared - centres - shifts @ (1, 1j)) * np.exp(1j * np.radians(found[:, 2]))
    assert np.std(centres + found[:, :2] @ (1, 1j) + turned) < 2e-5
