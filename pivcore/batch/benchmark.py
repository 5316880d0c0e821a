"""Checking and timing this machine on rendered images."""

import os
import tempfile
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from pivcore import __version__, io
from pivcore.batch.rendered_pairs import DEMANDING, SMOOTH, Scene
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
DISTINCT_PAIRS = 2  # the batch's other files are hard links to these
COMPARED = np.s_[:512, :768]  # the part of the pair that the slow reference computes too
REFERENCE_TOLERANCE = 0.005  # px rms
LEAST_SHARE = 0.98  # of the vectors, that must have the reference's flag
STREAM_SECONDS, BATCH_SECONDS = 3, 30
FEWEST_PAIRS, MOST_PAIRS = 4, 2000  # NTFS allows 1023 links to a file


def _write_images(folder: Path, size: tuple[int, int], count: int) -> None:
    """Make the files of `count` pairs that are not there yet."""
    folder.mkdir(exist_ok=True)
    for number in range(count):
        paths = [folder / f"{number}_{letter}.tif" for letter in "ab"]
        if paths[0].exists():
            continue
        if number < DISTINCT_PAIRS:
            for path, frame in zip(paths, DEMANDING.render(size, number)):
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
class _Findings:
    """Those for one scene. Errors are px rms, and times are s."""

    scene: Scene
    from_reference: float
    same_flags: float
    from_truth: float
    measured: float
    one_pair: float
    per_pair: float
    host_per_pair: float


@dataclass(frozen=True)
class _Alone:
    """One process's results on pairs in memory."""

    engine: str
    start: float  # s to the first field
    smooth: _Findings
    demanding: _Findings


def _examine(engine: Engine, scene: Scene, frames: list[np.ndarray]) -> _Findings:
    pair = frames[0], frames[1], scene.mask(frames[0].shape)
    field = engine(*pair)
    one_pair = min(_seconds(lambda: engine(*pair)) for _ in range(2))
    count = int(np.clip(STREAM_SECONDS / one_pair, 2, 200))
    host = time.process_time()
    streamed = _seconds(lambda: deque(engine.stream([pair] * count), maxlen=0))
    host = time.process_time() - host
    outside = ... if pair[2] is None else ~pair[2][np.ix_(field.y.astype(int), field.x.astype(int))]
    a, b = (frame[COMPARED] for frame in frames)
    ours, reference = (each(a, b, scene.mask(a.shape)) for each in (engine, Engine(backend="numpy")))
    return _Findings(
        scene=scene,
        from_reference=_rms(np.array([ours.u - reference.u, ours.v - reference.v])),
        same_flags=float((ours.flag == reference.flag).mean()),
        from_truth=_rms(np.array([field.u, field.v]) - scene.displacement(*np.meshgrid(field.x, field.y))),
        measured=float(np.mean((field.flag == Flag.MEASURED).values[outside])),
        one_pair=one_pair,
        per_pair=streamed / count,
        host_per_pair=host / count,
    )


def _run_alone(images: Path, backend: str) -> _Alone:
    demanding = [io.read_image(images / f"0_{letter}.tif") for letter in "ab"]
    rows, cols = demanding[0].shape
    smooth = SMOOTH.render((cols, rows), 0)
    began = time.perf_counter()
    engine = Engine(backend=backend)
    engine(*smooth)
    start = time.perf_counter() - began
    return _Alone(engine.description, start, _examine(engine, SMOOTH, smooth), _examine(engine, DEMANDING, demanding))


@dataclass(frozen=True)
class Benchmark:
    """A label and a text for each finding, and whether the back end's results were right."""

    facts: list[tuple[str, str]]
    passed: bool

    def __str__(self) -> str:
        return "\n".join([f"pivcore {__version__} benchmark", *(f"  {label:<10} {text}" for label, text in self.facts)])


def _judged(found: _Findings) -> tuple[list[tuple[str, str]], bool]:
    agrees = found.from_reference <= REFERENCE_TOLERANCE and found.same_flags >= LEAST_SHARE
    true = found.from_truth <= found.scene.tolerance and found.measured >= found.scene.least_measured
    verdict = {True: "passed", False: "FAILED"}
    times = f"{1e3 * found.host_per_pair:.0f} ms of CPU time each; one alone {1e3 * found.one_pair:.0f} ms"
    return [
        (found.scene.name, f"{1 / found.per_pair:.2f} pairs/s in memory, {times}"),
        ("", f"reference {verdict[agrees]}: {found.from_reference:.1e} px rms off, {found.same_flags:.1%} same flags"),
        ("", f"truth {verdict[true]}: {found.from_truth:.3f} px rms off, {found.measured:.1%} measured"),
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

    One pair is smooth. The other is turbulent and partly masked, so that every step runs; the batch has such pairs.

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
        count = pairs or int(np.clip(BATCH_SECONDS * max(gpus, 1) / alone.demanding.per_pair, FEWEST_PAIRS, MOST_PAIRS))
        _write_images(images, size, count)
        began = time.perf_counter()
        files = [images / f"{number}_{letter}.tif" for number in range(count) for letter in "ab"]
        batch = piv_batch(
            files, Path(scratch, "results"), average_only=True, backend=backend, workers=workers, progress=progress
        )
        spent = time.perf_counter() - began
    (smooth, smooth_passed), (demanding, demanding_passed) = _judged(alone.smooth), _judged(alone.demanding)
    faults = [("fault", f"{name}: {reason}") for name, reason in (batch.skipped | batch.failed).items()]
    facts = [
        *installation(),
        ("images", f"{size[0]} x {size[1]} px, 16-bit TIFF in the disk cache, default settings"),
        ("back end", alone.engine),
        ("start", f"{alone.start:.1f} s to the first field"),
        *smooth,
        *demanding,
        ("batch", f"{count / spent:.2f} pairs/s: {count} demanding in {spent:.1f} s with the start, on {batch.engine}"),
        *faults[:1],
    ]
    return Benchmark(facts, smooth_passed and demanding_passed and batch.complete)
