"""Simulated rig records whose truth is known."""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from pivcore.geometry import Flow, Rotor
from pivcore.rig import tap_positions

ROTOR = Rotor(radius=0.4, chord=0.3, blades=2, airfoil="NACA0021", mount=0.5)
FLOW = Flow(free_stream=6.1, tip_speed_ratio=0.97)
STATIONS = (1 - np.cos(np.linspace(0, np.pi, 17)[1:-1])) / 2
TAPS = tap_positions(np.r_[1, STATIONS[::-1], 0, STATIONS], np.arange(32) < 16, ROTOR.section())
INERTIA, OFFSET, SURGE_AMPLITUDE, SURGE_FREQUENCY = 0.02, 130.0, 0.3, 2.61


def red_noise(rng, shape, memory):
    """Noise of unit variance along the first axis, correlated over `memory` samples."""
    keep = np.exp(-1 / memory)
    white = rng.standard_normal(shape)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], white, axis=0, zi=keep * rng.standard_normal(white[:1].shape))[0]


def aerodynamic_torque(azimuth, surge_phase=None, *, bins=(np.inf, np.inf)):
    """N m, or its mean over bins centred on these angles."""
    angle = np.radians(azimuth)
    torque = 0.8 + 0.9 * np.sinc(2 / bins[0]) * np.sin(2 * angle - 0.7) + 0.2 * np.sinc(3 / bins[0]) * np.cos(3 * angle)
    if surge_phase is None:
        return torque
    return torque * (1 + 0.3 * np.sinc(1 / bins[1]) * np.sin(np.radians(surge_phase)))


def pulse_width_record(speed, *, delay=0.0, rate=2000.0, seconds=6):
    """A disc of 120 slots of 1.5 degrees, the first wider, timed to a microsecond by a sensor `delay` slow to close."""
    fine = np.arange(-0.1, seconds + 0.1, 1e-4)
    angle = np.cumsum(speed(fine)) * 1e-4
    slot = np.arange(1, int(np.degrees(angle[-1]) / 3) - 1)
    opens, closes = (
        np.interp(np.radians(3 * slot + past), angle, fine) for past in (0, np.where(slot % 120, 1.5, 2.4))
    )
    time = np.arange(int(seconds * rate)) / rate
    latest = np.searchsorted(closes, time) - 1
    return SimpleNamespace(
        time=time,
        angle=np.interp(time, fine, angle),
        speed=speed(time),
        encoder=(opens[latest + 1] < time).astype(float),
        width=np.round(closes + delay - opens, 6)[latest],
    )


def torque_record(
    seed,
    *,
    samples=60_000,
    rate=4000.0,
    speed=20.0,
    slots=60,
    lost=0.01,
    surge=False,
    wind=True,
    wander=0.05,
    noise=0.2,
):
    """A shaft with drifting speed and ripple, friction, coloured noise, and an encoder with a wide index slot."""
    rng = np.random.default_rng(seed)
    time = np.arange(samples) / rate
    drift = 0.9 * time + rng.uniform(0, 7)
    base = speed * (time - wander * np.cos(drift) / 0.9) + rng.uniform(0, 7)
    pace, change = speed * (1 + wander * np.sin(drift)), speed * wander * 0.9 * np.cos(drift)
    ripple = 0.01 * (wander > 0)
    angle = base + ripple * np.sin(2 * base)
    true_speed = pace * (1 + 2 * ripple * np.cos(2 * base))
    acceleration = change * (1 + 2 * ripple * np.cos(2 * base)) - 4 * ripple * pace**2 * np.sin(2 * base)
    azimuth = np.degrees(angle)
    phase = SURGE_FREQUENCY * time + rng.uniform(0, 7)
    aerodynamic = wind * aerodynamic_torque(azimuth, np.degrees(phase) if surge else None)
    parasitic = 0.1 + 0.01 * true_speed + 0.05 * np.cos(angle) + surge * 0.4 * np.cos(phase) * np.cos(angle)
    torque = aerodynamic - parasitic - INERTIA * acceleration + noise * red_noise(rng, samples, rate / 100)
    slot, share = np.divmod((azimuth - OFFSET) * slots / 360 + 1000 * slots, 1)
    slot = slot.astype(int)
    seen = (rng.random(slot.max() + 1) >= lost)[slot]
    encoder = 5.0 * ((share < np.where(slot % slots, 0.45, 0.75)) & seen) + 0.1 * rng.standard_normal(samples)
    return SimpleNamespace(
        time=time,
        torque=torque,
        encoder=encoder,
        index=((slot % slots == 0) & (share < 0.5)) * 3.3,
        azimuth=azimuth,
        speed=true_speed,
        acceleration=acceleration,
        aerodynamic=aerodynamic,
        surge=SURGE_AMPLITUDE * np.cos(phase) + 0.1 + 0.002 * rng.standard_normal(samples) if surge else None,
    )


def tap_pressure(azimuth):
    """Pa at TAPS, shape (..., taps): a gradient across the section and one along it, both turning with the rotor."""
    angle = np.radians(azimuth)[..., None]
    return (500 * np.sin(angle) + 100) * TAPS[:, 1] + (40 + 30 * np.cos(2 * angle)) * TAPS[:, 0] + 20 * np.cos(angle)


def tap_record(seed, *, revolutions=30, per_revolution=131.7, noise=3.0):
    """Time, azimuth and pressures, with noise that is correlated in time and between taps."""
    rng = np.random.default_rng(seed)
    azimuth = np.arange(int(revolutions * per_revolution)) * 360 / per_revolution + rng.uniform(0, 360)
    disturbance = red_noise(rng, (azimuth.size, 32), 5) + red_noise(rng, (azimuth.size, 1), 20) * 10 * TAPS[:, 1]
    time = np.radians(azimuth - azimuth[0]) / ROTOR.angular_speed(FLOW)
    return time, azimuth, tap_pressure(azimuth) + noise * disturbance


def turbulence(seed, samples, rate, *, speed=5.0, dissipation=0.6, corner=3.0):
    """Streamwise fluctuations with a von Karman spectrum whose tail has the given dissipation."""
    frequency = np.fft.rfftfreq(samples, 1 / rate)
    density = 0.5 * (dissipation * speed / (2 * np.pi)) ** (2 / 3) * (corner**2 + frequency**2) ** (-5 / 6)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(samples))
    return np.fft.irfft(white * np.sqrt(density * rate / 2), samples)


def assert_covers(scores, low=0.7, high=1.15):
    """Errors over their uncertainties must scatter like a unit normal, neither much wider nor much narrower."""
    scores = np.ravel(scores)
    assert low < np.sqrt(np.mean(scores**2)) < high
    assert np.mean(abs(scores) < 2) >= 0.9
