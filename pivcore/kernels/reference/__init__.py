"""The plain NumPy back end, which defines what every kernel computes."""

from pivcore.kernels.interface import HostMemory
from pivcore.kernels.reference import correlation, images, vectors


class NumpyBackend(HostMemory):
    name = "numpy"
    description = "numpy (the slow reference)"

    def capacity(self) -> int:
        return 20_000_000

    evaluate = staticmethod(vectors.evaluate)
    survey = staticmethod(images.survey)
    condition = staticmethod(images.condition)
    halve = staticmethod(images.halve)
    resample = staticmethod(images.resample)
    present = staticmethod(images.present)
    correlate = staticmethod(correlation.correlate)
    match_cells = staticmethod(correlation.match_cells)
    match = staticmethod(correlation.match)
    solve = staticmethod(correlation.solve)
    validate = staticmethod(vectors.validate)
    extend = staticmethod(vectors.extend)
    denoise = staticmethod(vectors.denoise)
