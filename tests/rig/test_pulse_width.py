import numpy as np
import pytest
from pytest import approx

from pivcore.rig import motion_from_azimuth, motion_from_encoder, motion_from_pulse_width
from tests.rig.records import pulse_width_record

INNER = slice(200, -200)


def rippling(time):
    return 20 + 0.6 * np.sin(40 * time)


def test_the_width_shows_a_ripple_in_speed_better_than_the_encoders_edges_and_leaves_the_index_out():
    record = pulse_width_record(rippling)
    encoder = motion_from_encoder(record.time, record.encoder, slots=120)
    motion = motion_from_pulse_width(record.time, record.width, reference=encoder)
    ours, theirs = (abs(each.speed - record.speed)[INNER].max() for each in (motion, encoder))
    assert ours < min(0.03, theirs / 2)
    assert motion.acceleration[INNER] == approx(24 * np.cos(40 * record.time[INNER]), abs=4)
    np.testing.assert_array_equal(motion.azimuth, encoder.azimuth)


def test_a_known_slot_gives_the_speed_where_the_logger_is_too_slow_to_count_pulses():
    record = pulse_width_record(rippling, rate=300)
    motion = motion_from_pulse_width(record.time, record.width, slot_angle=1.5)
    assert motion.speed[INNER] == approx(record.speed[INNER], abs=0.1)
    assert not motion.referenced


def test_a_run_up_calibrates_the_power_law_of_a_slow_sensor():
    record = pulse_width_record(lambda time: 10 + 3 * time, delay=1e-4)
    reference = motion_from_azimuth(record.time, np.degrees(record.angle))
    bare = motion_from_pulse_width(record.time, record.width, slot_angle=1.5)
    fitted = motion_from_pulse_width(record.time, record.width, reference=reference)
    assert abs(bare.speed / record.speed - 1)[INNER].max() > 0.08
    assert fitted.speed[INNER] == approx(record.speed[INNER], rel=0.01)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda width: 1e3 * width, "Check the unit"),
        (lambda width: 0 * width, "0% of the pulse widths"),
        (lambda width: 0 * width + 1e-3, "does not shorten"),
        (lambda width: 1e-6 / width, "does not shorten"),
        (lambda width: width * np.random.default_rng(0).random(width.size), "unlike their neighbours"),
    ],
)
def test_a_column_that_is_no_pulse_width_is_refused(spoil, cause):
    record = pulse_width_record(lambda time: 10 + 3 * time)
    reference = motion_from_azimuth(record.time, np.degrees(record.angle))
    with pytest.raises(ValueError, match=cause):
        motion_from_pulse_width(record.time, spoil(record.width), reference=reference)
