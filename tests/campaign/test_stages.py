"""Which changes of the settings repeat the PIV."""

from dataclasses import replace
from pathlib import Path

import pytest

from pivcore import Flow, Rotor
from pivcore.campaign import Campaign, Recording
from pivcore.campaign.stages import average_key

CAMPAIGN = Campaign(path=Path(), rotor=Rotor(radius=0.5, chord=0.06), flow=Flow(free_stream=9.1, tip_speed_ratio=4.5))
ROW = Recording(label="a", station=90, azimuth=89, x=-0.5, y=0, files=(), kind="images")


def repeats(section, changes, campaign=CAMPAIGN, row=ROW):
    if section == "row":
        return average_key(campaign, replace(row, **changes), []) != average_key(campaign, row, [])
    changed = replace(campaign, **{section: replace(getattr(campaign, section), **changes)})
    return average_key(changed, row, []) != average_key(campaign, row, [])


@pytest.mark.parametrize(
    ("section", "changes"),
    [
        ("flow", {"density": 1.1, "kinematic_viscosity": 1e-6}),
        ("flow", {"free_stream": 9.1 * 1.1, "tip_speed_ratio": 4.5 / 1.1}),
        ("rotor", {"blades": 3}),
        ("blade", {"table_uncertainty": 0.1}),
        ("camera", {"vector_origin": "file"}),
        ("row", {"station": 91, "shift_x": 0.001}),
    ],
)
def test_what_the_piv_does_not_depend_on_keeps_the_average(section, changes):
    assert not repeats(section, changes)


@pytest.mark.parametrize(
    ("section", "changes"),
    [
        ("flow", {"free_stream": 9.2}),
        ("rotor", {"chord": 0.07}),
        ("blade", {"mask_margin": 0.1}),
        ("row", {"azimuth": 88}),
    ],
)
def test_the_rotor_matters_only_where_its_blade_is_looked_for(section, changes):
    assert repeats(section, changes)
    assert not repeats(section, changes, campaign=replace(CAMPAIGN, blade=replace(CAMPAIGN.blade, find=False)))
    assert not repeats(section, changes, row=replace(ROW, kind="vectors"))


@pytest.mark.parametrize(
    ("section", "changes"),
    [("camera", {"pulse_delay": 1e-4}), ("piv", {"windows": (48,)}), ("blade", {"find": False}), ("row", {"x": -0.4})],
)
def test_what_the_piv_depends_on_repeats_it(section, changes):
    assert repeats(section, changes)


def test_the_number_of_samples_matters_only_for_vectors():
    assert not repeats("row", {"samples": 200})
    assert repeats("row", {"samples": 200}, row=replace(ROW, kind="vectors"))
