"""How many processes this machine's cores and memory can carry."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pivcore.kernels.cuda.device import sharers_that_fit

USUAL_PIXELS = 2**24
CORES_PER_PROCESS = 2  # one feeds the GPU while others read and decode
MOST_PER_GPU = 8  # each has a context of its own on the card, and they take turns there
HOST_BYTES = 500e6  # of a process, before it reads an image
HOST_BYTES_PER_PIXEL = 128  # frames that are read ahead, pinned copies, and the fields that are screened together


def usable_cores() -> int:
    """Count the cores that this process may use, which in a cluster's job or a container are not all."""
    import loky

    return loky.cpu_count()


def free_memory() -> int:
    """Return the bytes that new processes may take."""
    import psutil

    return min([psutil.virtual_memory().available, *_group_limits()])


def _group_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """Return the limits on memory that Slurm or a container has set, through either version of Linux's cgroups."""
    limits = []
    for line in groups.read_text().splitlines() if groups.is_file() else []:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or no limit
                    limits.append(int((root / controllers / level / name).read_text()))
    return limits


def _gpu_of_each_process(memories: Sequence[int], pixels: int) -> list[int]:
    """Deal processes out to the GPUs in turn. Each gets one even if cores are short, if the host has the memory."""
    held = max(1, int(free_memory() // (HOST_BYTES + HOST_BYTES_PER_PIXEL * pixels)))
    fed = max(usable_cores() // CORES_PER_PROCESS, len(memories))
    room = [sharers_that_fit(memory, pixels) for memory in memories]
    turns = [gpu for turn in range(MOST_PER_GPU) for gpu, most in enumerate(room) if turn < most]
    return turns[: min(held, fed)]


def share_processes(memories: Sequence[int], workers: int | None, heavy_jobs: int, pixels: int) -> list[int]:
    """Return the number of processes on each device that is used, given the bytes of each GPU and a frame's size.

    Without GPUs the CPU is the one device.
    """
    if memories and not workers:
        devices = _gpu_of_each_process(memories, pixels)
    else:
        devices = [at % max(len(memories), 1) for at in range(workers or 1)]
    return list(Counter(devices[: heavy_jobs or None]).values())
