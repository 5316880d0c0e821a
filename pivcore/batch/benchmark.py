"""Checking and timing this machine on rendered images."""

import os
import tempfile
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from pivcore import __version__, io
from pivcore.batch.run import piv_batch
from pivcore.field import Flag
from pivcore.jobs.installation import installation
from pivcore.jobs.machine import usable_cores
from pivcore.jobs.progress import Display
from pivcore.jobs.slots import open_processes
from pivcore.jobs.workers import check_options
from pivcore.velocimetry import Engine, devices

FULL_SIZE = 4872, 3246  # width and height, px
SMALLEST_SIDE = 128  # px
SEEDING = 0.04  # particles per pixel
WAVELENGTH = 400  # px, of the flow's cells
DISTINCT_PAIRS = 2  # the batch's other files are hard links to these
COMPARED = np.s_[:512, :768]  # the part of the pair that the slow reference computes too
REFERENCE_TOLERANCE = 0.005  # px rms
TRUTH_TOLERANCE = 0.1  # px rms
LEAST_SHARE = 0.98  # of the vectors, that must be measured and have the reference's flag
STREAM_SECONDS, BATCH_SECONDS = 4, 30
FEWEST_PAIRS, MOST_PAIRS = 4, 2000  # NTFS allows 1023 links to a file


def displacement(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return u and v in px at pixel positions: a stream with a lattice of vortices in it."""
    along, across = 2 * np.pi * x / WAVELENGTH, 2 * np.pi * y / WAVELENGTH
    return np.array([5 + 2 * np.sin(along) * np.cos(across), -2 * np.cos(along) * np.sin(across)])


def render_pair(size: tuple[int, int], seed: int) -> list[np.ndarray]:
    """Return two 12-bit frames of `size` (width, height), whose particles move by `displacement`."""
    rng, margin = np.random.default_rng(seed), 16
    cols, rows = (side + 2 * margin for side in size)
    count = round(SEEDING * rows * cols)
    middles = rng.uniform(-margin / 2, np.array(size)[:, None] + margin / 2, (2, count))
    travel, light = displacement(*middles), rng.uniform(1500, 6000, count)
    frames = []
    for half in (-0.5, 0.5):
        (left, top), (right_share, lower_share) = np.divmod(middles + half * travel + margin, 1)
        canvas = np.zeros((rows, cols), np.float32)
        for down, row_share in enumerate((1 - lower_share, lower_share)):
            for across, col_share in enumerate((1 - right_share, right_share)):
                np.add.at(canvas, (top.astype(int) + down, left.astype(int) + across), light * row_share * col_share)
        image = ndimage.gaussian_filter(canvas, 0.7)[margin:-margin, margin:-margin]
        image += 200 + 15 * rng.standard_normal(image.shape, np.float32)
        frames.append(image.clip(0, 4095).astype(np.uint16))
    return frames


def _write_images(folder: Path, size: tuple[int, int], count: int) -> None:
    """Make the files of `count` pairs that are not there yet."""
    folder.mkdir(exist_ok=True)
    for number in range(count):
        paths = [folder / f"{number}_{letter}.tif" for letter in "ab"]
        if paths[0].exists():
            continue
        if number < DISTINCT_PAIRS:
            for path, frame in zip(paths, render_pair(size, number)):
                tifffile.imwrite(path, frame)
            continue
        try:
            for path, letter in zip(paths, "ab"):
                os.link(folder / f"{number % DISTINCT_PAIRS}_{letter}.tif", path)
        except OSError as error:
            raise OSError(
                f"Cannot make hard links in {folder.parents[1]} ({error.strerror}). Name a --folder on a local disk."
            ) from error


def _rms(difference: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.sum(difference**2, axis=0)))) if np.isfinite(difference).any() else np.inf


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@dataclass(frozen=True, kw_only=True)
class _Alone:
    """One process's results on pairs in memory. Errors are px rms, and times are s."""

    engine: str
    from_reference: float
    same_flags: float
    from_truth: float
    measured: float
    start: float
    one_pair: float
    per_pair: float
    host_per_pair: float


def _run_alone(images: Path, backend: str) -> _Alone:
    pairs = [[io.read_image(images / f"{at}_{letter}.tif") for letter in "ab"] for at in range(DISTINCT_PAIRS)]
    began = time.perf_counter()
    engine = Engine(backend=backend)
    field = engine(*pairs[0])
    start = time.perf_counter() - began
    one_pair = min(_seconds(lambda: engine(*pairs[1])) for _ in range(2))
    count = int(np.clip(STREAM_SECONDS / one_pair, 2, 200))
    host = time.process_time()
    streamed = _seconds(lambda: deque(engine.stream(islice(cycle(pairs), count)), maxlen=0))
    host = time.process_time() - host
    ours, reference = (each(*(frame[COMPARED] for frame in pairs[0])) for each in (engine, Engine(backend="numpy")))
    return _Alone(
        engine=engine.description,
        from_reference=_rms(np.array([ours.u - reference.u, ours.v - reference.v])),
        same_flags=float((ours.flag == reference.flag).mean()),
        from_truth=_rms(np.array([field.u, field.v]) - displacement(*np.meshgrid(field.x, field.y))),
        measured=float((field.flag == Flag.MEASURED).mean()),
        start=start,
        one_pair=one_pair,
        per_pair=streamed / count,
        host_per_pair=host / count,
    )


@dataclass(frozen=True)
class Benchmark:
    """A label and a text for each finding, and whether the back end's results were right."""

    facts: list[tuple[str, str]]
    passed: bool

    def __str__(self) -> str:
        return "\n".join([f"pivcore {__version__} benchmark", *(f"  {label:<10} {text}" for label, text in self.facts)])


def _checks(alone: _Alone) -> tuple[list[tuple[str, str]], bool]:
    agrees = alone.from_reference <= REFERENCE_TOLERANCE and alone.same_flags >= LEAST_SHARE
    true = alone.from_truth <= TRUTH_TOLERANCE and alone.measured >= LEAST_SHARE
    verdict = {True: "passed", False: "FAILED"}
    return [
        ("reference", f"{verdict[agrees]}: {alone.from_reference:.1e} px rms off, {alone.same_flags:.1%} same flags"),
        ("truth", f"{verdict[true]}: {alone.from_truth:.3f} px rms off, {alone.measured:.1%} measured"),
    ], agrees and true


def run_benchmark(
    *,
    backend: str = "auto",
    workers: int | None = None,
    size: tuple[int, int] = FULL_SIZE,
    pairs: int | None = None,
    folder: Path | None = None,
    progress: bool = False,
) -> Benchmark:
    """Render pairs, check a back end against the reference and the known flow, and time it alone and as a batch.

    Parameters
    ----------
    backend, workers, progress
        As for `piv_batch`, but a GPU that does not work is an error for "auto" too.
    size : (width, height)
        Of the frames, in px.
    pairs : int, optional
        In the batch. By default as many as take half a minute.
    folder : path, optional
        Where the temporary files go.

    Returns
    -------
    Benchmark
        Its text is the block to send with a report.
    """
    check_options(backend, None, workers)
    if min(size) < SMALLEST_SIDE:
        raise ValueError(f"{size[0]} x {size[1]} px is too small to time. Give sides of {SMALLEST_SIDE} px or more.")
    tell = Display(progress).tell
    gpus = len(devices()) if backend in ("auto", "cuda") else 0
    with tempfile.TemporaryDirectory(prefix="pivcore-", dir=folder) as scratch:
        images = Path(scratch, "images")
        tell("Rendering")
        _write_images(images, size, DISTINCT_PAIRS)
        tell("Checking and timing pairs in memory")
        if gpus:  # in a process of its own, which leaves the card free for the batch
            backend = "cuda"
            with open_processes(1, usable_cores(), gpu=0) as slot:
                alone = slot.submit(_run_alone, images, backend).result()
        else:
            alone = _run_alone(images, backend)
        count = pairs or int(np.clip(BATCH_SECONDS * max(gpus, 1) / alone.per_pair, FEWEST_PAIRS, MOST_PAIRS))
        _write_images(images, size, count)
        began = time.perf_counter()
        files = [images / f"{number}_{letter}.tif" for number in range(count) for letter in "ab"]
        batch = piv_batch(
            files, Path(scratch, "results"), average_only=True, backend=backend, workers=workers, progress=progress
        )
        spent = time.perf_counter() - began
    checks, passed = _checks(alone)
    faults = [("fault", f"{name}: {reason}") for name, reason in (batch.skipped | batch.failed).items()]
    facts = [
        *installation(),
        ("images", f"{size[0]} x {size[1]} px, 16-bit TIFF in the disk cache, default settings"),
        ("back end", alone.engine),
        *checks,
        ("start", f"{alone.start:.1f} s to the first field"),
        ("one pair", f"{1e3 * alone.one_pair:.0f} ms"),
        ("in memory", f"{1 / alone.per_pair:.2f} pairs/s, {1e3 * alone.host_per_pair:.0f} ms of CPU time each"),
        ("batch", f"{count / spent:.2f} pairs/s: {count} in {spent:.1f} s with the start, on {batch.engine}"),
        *faults[:1],
    ]
    return Benchmark(facts, passed and batch.complete)
