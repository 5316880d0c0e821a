"""The variance that errors which neighbours share give to a load.

Stresses say how strong the fluctuations are, but not how they are correlated. They are taken to be of two kinds.
Large eddies act where the band has its weight. Vortices that come and go act through the band's stream function, since
they also induce a flow in the quiet fluid to which the band has retreated.
"""

import numpy as np
from scipy import fft

from pivcore.loads.planes import WorkingGrid

# These three were fitted to two simulated rotors and a measured stall. `benchmarks/loads_accuracy.py` checks them.
EDDY_LENGTH, VORTEX_LENGTH = 0.7, 0.2  # chords
SHARE = 0.6  # of the variance, in each kind
# The true error scatters about the model's by a factor of exp(s) = 1.45, which raises its rms by exp(s^2).
MODEL_MARGIN = 1.15
NODES_PER_CHORD = 12  # to which maps are summed in blocks


class Eddies:
    """Random fields on a grid, whose correlation falls exponentially with the distance."""

    def __init__(self, grid: WorkingGrid, chord: float) -> None:
        self.chord, self.block = chord, max(round(chord / grid.step / NODES_PER_CHORD), 1)
        steps = self.block * np.array(grid.steps)
        self.shape = [
            fft.next_fast_len(size // self.block + 1 + int(2 * EDDY_LENGTH * chord / step))
            for size, step in zip(grid.shape, steps)
        ]
        up, right = np.ix_(*(2 * np.pi * fft.fftfreq(size, step) for size, step in zip(self.shape, steps)))
        self.waves = right + 1j * up

    def variance(self, effects: np.ndarray) -> np.ndarray:
        """Return the variance of the sum of `effects` (..., y, x) times large eddies of unit variance, as (...).

        Complex effects act on a field of vectors.
        """
        return self._variance(self._in_blocks(effects), EDDY_LENGTH)

    def sampling_variance(self, sensitivity: np.ndarray, eddies: np.ndarray, vortices: np.ndarray) -> np.ndarray:
        """Return the variance of loads with `sensitivity` (time, load, y, x), given the maps of `Errors`."""
        vorticity = self._in_blocks(np.sqrt(vortices)[:, None]) / self.block**2 / (VORTEX_LENGTH * self.chord)
        induced = self._variance(self._stream_function(self._in_blocks(sensitivity)) * vorticity, VORTEX_LENGTH)
        return SHARE * (self.variance(sensitivity * np.sqrt(eddies)[:, None]) + induced).sum(axis=0)

    def _in_blocks(self, values: np.ndarray) -> np.ndarray:
        for axis in (-2, -1):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], self.block), axis)
        return values

    def _variance(self, effects: np.ndarray, chords: float) -> np.ndarray:
        spectrum = (1 + abs(self.waves * chords * self.chord) ** 2) ** -1.5
        return (abs(fft.fft2(effects, self.shape)) ** 2 * spectrum).sum(axis=(-2, -1)) / spectrum.sum()

    def _stream_function(self, vectors: np.ndarray) -> np.ndarray:
        """Return that of the part of `vectors` which has no divergence. It is 0 in the middle of the padding."""
        rows, columns = vectors.shape[-2:]
        stream = fft.ifft2(fft.fft2(vectors, self.shape) / np.where(self.waves == 0, np.inf, self.waves)).real
        far = stream[..., (rows + self.shape[0]) // 2, (columns + self.shape[1]) // 2]
        return stream[..., :rows, :columns] - far[..., None, None]
