"""Choosing a back end."""

import warnings
from functools import cache
from numbers import Integral

from pivcore.kernels.interface import Backend

BACKENDS = ("auto", "cuda", "cpu", "numpy")


def devices() -> list[str]:
    """Describe each GPU that CuPy can reach.

    Returns
    -------
    list of str
        One text for each GPU, whose place in the list is its number for ``device=``. Empty if there is none.
    """
    from pivcore.kernels.cuda import census

    return census().gpus


def _cpu(why_no_gpu: str = "") -> Backend:
    from pivcore.kernels.cpu import CpuBackend

    backend = CpuBackend()
    if why_no_gpu:
        backend.description += f", since {why_no_gpu}"
    return backend


def warn_of_the_cpu(reason: str) -> None:
    """Say that "auto" takes the CPU although there is a GPU."""
    warnings.warn(f"running on the CPU, since {reason}. backend='cpu' avoids this warning.", stacklevel=5)


def _gpu_or_cpu(device: int, *, insist: bool) -> Backend:
    from pivcore.kernels.cuda import census, open_backend

    gpus, problem, expected, broken, _ = census()
    if gpus or (device != 0 and not insist):
        if not isinstance(device, Integral) or not 0 <= device < len(gpus):
            listed = "; ".join(f"{number} ({gpu})" for number, gpu in enumerate(gpus))
            cure = f"Use one of: {listed}" if gpus else f"Leave it out to run on the CPU: {problem}"
            raise ValueError(f"device={device!r} is not a GPU of this machine. {cure}.")
        try:
            return open_backend(int(device))
        except RuntimeError as error:
            if insist:
                raise RuntimeError(f"{error}. Until then, use backend='cpu'.") from error
            warn_of_the_cpu(str(error))
            return _cpu(f"GPU {device} does not work")
    if insist:
        raise RuntimeError(f"backend='cuda' needs a GPU: {problem}. Or use backend='cpu'.")
    if broken:
        warn_of_the_cpu(problem)
    return _cpu("no GPU was found" if expected else "")


@cache
def select_backend(name: str = "auto", device: int = 0) -> Backend:
    """Return the named back end. "auto" is the GPU if it works, and otherwise the CPU, with the reason."""
    if name not in BACKENDS:
        raise ValueError(f"backend={name!r} is unknown. Use one of {', '.join(BACKENDS)}.")
    if name == "numpy":
        from pivcore.kernels.reference import NumpyBackend

        return NumpyBackend()
    return _cpu() if name == "cpu" else _gpu_or_cpu(device, insist=name == "cuda")
