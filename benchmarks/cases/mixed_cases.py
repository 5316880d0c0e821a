"""Small pairs of random flows in random images, as cases for `particle_cases.image_pair`.

They set and test the weights of the uncertainty. Consecutive seeds go through the kinds of flow in turn.
"""

import numpy as np

from . import turbulent_cases
from .particle_cases import Case, Flow
from .turbulent_cases import SIZE


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Each octave is as likely as any other."""
    return float(low * (high / low) ** rng.random())


def _placed(rng: np.random.Generator, flow: Flow) -> Flow:
    """Move a flow's origin near the middle of the image, turn it, and add a drift."""
    origin = complex(*rng.uniform(0.35 * SIZE, 0.65 * SIZE, 2))
    turn, drift = np.exp(2j * np.pi * rng.random(2)) * (1, _between(rng, 0.5, 14))

    def moved(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (x + 1j * y - origin) / turn
        u, v = flow(z.real, z.imag)
        velocity = (u + 1j * v) * turn + drift
        return velocity.real, velocity.imag

    return moved


def _ramp(rng: np.random.Generator) -> Flow:
    slope = _between(rng, 0.001, 0.02)
    return _placed(rng, lambda x, y: (slope * y, 0.5 * slope * x))


def _drift(rng: np.random.Generator) -> Flow:
    slope = _between(rng, 0.0005, 0.005)
    return _placed(rng, lambda x, y: (slope * y, 0.5 * slope * x))


def _cells(rng: np.random.Generator) -> Flow:
    k = 2 * np.pi / _between(rng, 50, 500)
    size = min(_between(rng, 0.02, 0.2) / k, 6)
    return _placed(rng, lambda x, y: (size * np.sin(k * x) * np.cos(k * y), -size * np.cos(k * x) * np.sin(k * y)))


def _sine_shear(rng: np.random.Generator) -> Flow:
    k = 2 * np.pi / _between(rng, 20, 160)
    size = min(_between(rng, 0.04, 0.5) / k, 5)
    return _placed(rng, lambda x, y: (size * np.sin(k * y), 0 * x))


def _jet(rng: np.random.Generator) -> Flow:
    half_width, edge, speed = _between(rng, 10, 60), _between(rng, 4, 30), _between(rng, 2, 12)
    return _placed(
        rng, lambda x, y: (speed / 2 * (np.tanh((y + half_width) / edge) - np.tanh((y - half_width) / edge)), 0 * x)
    )


def _vortex(rng: np.random.Generator) -> Flow:
    """Lamb-Oseen."""
    radius, speed = _between(rng, 6, 70), _between(rng, 1.5, 9)

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squared = (x**2 + y**2) / radius**2 + 1e-12
        rate = 1.567 * speed / radius * (1 - np.exp(-squared)) / squared
        return -rate * y, rate * x

    return _placed(rng, flow)


def _weak_waves(rng: np.random.Generator) -> Flow:
    return _placed(
        rng, turbulent_cases.waves(rng.integers(1 << 30), _between(rng, 0.03, 0.3), _between(rng, 16, 50), 40)
    )


def _waves(rng: np.random.Generator) -> Flow:
    return _placed(
        rng, turbulent_cases.waves(rng.integers(1 << 30), _between(rng, 0.3, 1.6), _between(rng, 18, 60), 40)
    )


def _slice(rng: np.random.Generator) -> Flow:
    shape = _between(rng, 60, 250), _between(rng, 14, 36), _between(rng, 1, 2.5)
    velocity = turbulent_cases.solenoidal_slice(rng.integers(1 << 30), *shape)
    return _placed(rng, turbulent_cases.as_flow(velocity, _between(rng, 0.2, 1.1)))


def _simulated(rng: np.random.Generator) -> Flow:
    order, waves = ((2, 7), (1, 4))[rng.integers(2)]
    velocity = turbulent_cases.decayed(rng.integers(1 << 30), order, waves, rng.uniform(0.5, 1.5))
    return _placed(rng, turbulent_cases.as_flow(velocity, _between(rng, 0.5, 1.5)))


KINDS = _ramp, _cells, _sine_shear, _jet, _vortex, _weak_waves, _waves, _slice, _simulated, _drift


def case(seed: int) -> Case:
    """Particles of 1 to 5 px, 0.012 to 0.11 of them per pixel, with noise of up to a tenth of their brightness."""
    rng = np.random.default_rng([seed, 2001])
    kind = KINDS[seed % len(KINDS)]
    flow = kind(rng)
    diameter, density = np.exp(rng.triangular(*np.log([(1, 0.012), (2.7, 0.06), (5, 0.11)])))
    lost = rng.uniform(0, 0.2) if rng.random() < 0.6 else 0.0
    if kind is _drift:  # small particles in clean images, where peak locking is the largest error
        return Case(flow, _between(rng, 1, 2), density, _between(rng, 4, 30), lost / 4, shape=(SIZE, SIZE))
    return Case(flow, diameter, density, _between(rng, 4, 200), lost, shape=(SIZE, SIZE))
