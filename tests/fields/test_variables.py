import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pivcore import make_field
from pivcore.fields.variables import ALL_STRESSES, DEVIATIONS, VECTORS, rotation, transform
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry import RunningStatistics

AXIS = np.linspace(-0.01, 0.01, 9)


def mean_of(vectors):
    """Of uniform fields, one for each (u, v, w)."""
    statistics = RunningStatistics()
    for u, v, w in vectors[..., None, None] * np.ones((9, 9)):
        statistics.add(make_field(AXIS, AXIS, u, v, w=w))
    return statistics.result()


def correlated(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=3) + rng.normal(size=(20, 3)) @ rng.normal(size=(3, 3))


@given(st.integers(0, 999), st.sampled_from([1, -1]))
def test_the_transform_of_a_mean_is_the_mean_of_the_transformed_vectors(seed, upward):
    vectors, matrix = correlated(seed), np.random.default_rng(seed + 1).normal(size=(2, 2))
    scale = upward * abs(np.linalg.det(matrix)) ** 0.5
    exact = mean_of(np.column_stack([vectors[:, :2] @ matrix.T, scale * vectors[:, 2]]))
    found = transform({name: values.values for name, values in mean_of(vectors).items()}, matrix, upward)
    assert found.keys() == set(exact.data_vars)
    for name in found.keys() & {*VECTORS, *DEVIATIONS, *ALL_STRESSES} - {f"{at}_uncertainty" for at in "uvw"}:
        np.testing.assert_allclose(found[name], exact[name], atol=1e-9, err_msg=name)
    np.testing.assert_allclose(found["u_uncertainty"], exact.u_std / 20**0.5, atol=1e-9)


def test_a_turned_view_keeps_its_deviations_true_to_its_stresses():
    vectors = correlated(3)
    exact = (vectors[:, :2] @ rotation(np.radians(30)).T).std(axis=0, ddof=1)
    placed = View(CameraSettings(rotation=30)).place(mean_of(vectors)).median()
    assert [placed.u_std, placed.v_std] == pytest.approx(exact)
    assert [placed.u_uncertainty, placed.uu] == pytest.approx([exact[0] / 20**0.5, exact[0] ** 2])


def test_a_turn_cannot_bring_an_uncertainty_under_the_noise():
    values = {"count": 2, "uu": 1, "vv": 1, "uv": 1, "u_noise": 0.1, "v_noise": 0.1}
    values |= {"u_uncertainty": 0.5**0.5, "v_uncertainty": 0.5**0.5}
    turned = transform({name: np.array([value], float) for name, value in values.items()}, rotation(np.pi / 4))
    assert [turned["u_uncertainty"][0], turned["v_uncertainty"][0]] == pytest.approx([0.1 / 2**0.5, 1])


def test_what_is_not_known_is_not_made_up():
    lone = {"uu": np.ones(1), "u_std": np.ones(1)}
    assert {name: values[0] for name, values in transform(lone, np.diag([2, -2])).items()} == {"uu": 4, "u_std": 2}
    assert np.isnan(list(transform(lone, rotation(0.5)).values())).all()
