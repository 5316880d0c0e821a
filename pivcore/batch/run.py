"""PIV of a batch of pairs into a folder: a field for each pair, and their average."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pivcore import io, velocimetry
from pivcore.batch.inputs import Inputs, PathLike, gather_inputs
from pivcore.batch.jobs import Recipe, Target, average_job, ensemble_job, minimum_images, part_job
from pivcore.checks import suggestion
from pivcore.jobs.folder import Folder, Staged, make_key, open_folder
from pivcore.jobs.ledger import PRIVATE
from pivcore.jobs.progress import Display
from pivcore.jobs.summary import Summary
from pivcore.jobs.workers import Failure, Job, Workers, check_options, open_workers
from pivcore.notes import Note
from pivcore.sources.calibration import with_calibration
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.plan import final_grid

FORMATS = ("nc", "dat", "csv", "mat", "vtk")
ENSEMBLE_SWEEPS = 5  # about how often an ensemble is read after its passes; only for the time left
LEAST_MEASURED = 0.25  # share of a field's unmasked vectors, below which it is named in a warning
MOST_FOR_MINIMUM = 100  # pairs, spread over the batch
NAMED_FIELDS = 3  # in a warning


def piv_batch(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    settings: velocimetry.PivSettings | None = None,
    pairing: str = "auto",
    mask: PathLike | None = None,
    ensemble: bool = False,
    average_only: bool = False,
    camera: CameraSettings | None = None,
    format: str | None = None,
    plot: bool = False,
    backend: str = "auto",
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Summary:
    """Correlate image pairs, and write each pair's field and their average. The same call resumes.

    Parameters
    ----------
    images : path or list of paths
        Files, folders or globs.
    output : path
        A folder; or a file like ``field.nc`` if there is one result (one pair, `ensemble` or `average_only`).
    settings : PivSettings, optional
        Its `subtract_minimum` takes the minimum of up to 100 pairs spread over the batch.
    pairing : {"auto", "ab", "consecutive", "sliding", "pages", "stacked"}
        Which frames make a pair. "auto" recognises names like 1a and 1b, and files of two frames.
    mask : path, optional
        An image (black is measured) or a table of polygons; or a folder or glob with one for each pair or frame.
    ensemble : bool
        Write one field from the summed correlations of all pairs.
    average_only : bool
        Write no fields of single pairs.
    camera : CameraSettings, optional
        Scale and pulse delay. With it, fields are in m and m/s from the image centre, y up; else in px.
    format : {"nc", "dat", "csv", "mat", "vtk"}, optional
        The format of the fields. By default it is netCDF, or that of the suffix of `output`.
    plot : bool
        Also draw the first pair's field (or the ensemble's) over its image, as PNG.
    backend : {"auto", "cuda", "cpu", "numpy"}
        "auto" takes the GPUs if there are any.
    scheduler : str, optional
        The address or the scheduler file of a Dask cluster to run on.
    workers : int, optional
        The number of processes on this machine. By default there are three for each GPU, or else one.
    force : bool
        Replace files that pivcore did not write, or that were edited since. Images and masks never are.
    progress : bool
        Show messages and progress on standard error.

    Returns
    -------
    Summary
        How many pairs were computed and reused, which were skipped and why, and the warnings. The fields are in
        `output`, on (y, x): one for each pair, and ``average`` or ``ensemble``.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np, tifffile
    >>> from scipy.ndimage import gaussian_filter
    >>> import pivcore
    >>> from pivcore.campaign import piv_batch
    >>> image = gaussian_filter(1000.0 * (np.random.default_rng(0).random((96, 96)) < 0.05), 0.8).astype("u2")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/1a.tif", image)
    ...     tifffile.imwrite(f"{folder}/1b.tif", np.roll(image, 3, axis=1))
    ...     summary = piv_batch(folder, f"{folder}/field.nc", backend="numpy")
    ...     field = pivcore.read_field(summary.output)
    >>> summary.computed["pairs"], round(float(field.u.median()), 1), field.u.units
    (1, 3.0, 'px')
    """
    check_options(backend, scheduler, workers)
    output, display = Path(output), Display(progress)
    suffix = output.suffix.lower()[1:]
    to_file = suffix in FORMATS and not output.is_dir()
    if output.suffix.lower() in (*io.IMAGE_SUFFIXES, *io.FIELD_SUFFIXES) and not (to_file or output.exists()):
        raise ValueError(f"Fields cannot be written as {output}. Name a folder, or a file in .{', .'.join(FORMATS)}.")
    if format not in (None, *FORMATS):
        raise ValueError(f"format={format!r} is unknown. {suggestion(str(format), FORMATS)}")
    if to_file and format not in (None, suffix):
        raise ValueError(f"{output} does not go with the format '{format}'. Leave the format out.")
    if camera:
        camera = with_calibration(camera)
        camera.check_for_pixels()
    inputs = gather_inputs(images, pairing, mask, display)
    settings = settings or velocimetry.PivSettings()
    final_grid(inputs.shape, settings)  # refuses frames that are smaller than the windows
    view = View(camera, image_shape=inputs.shape) if camera else None
    single = len(inputs.sources) == 1
    plan = _Plan(
        suffix=suffix if to_file else format or "nc",
        fields=not ensemble and (single or not average_only),
        mean="ensemble" if ensemble else None if single else "average",
        plot=plot,
        force=force,
    )

    def fill(root: Path) -> tuple[Summary, list[str]]:
        with open_folder(root, display.tell) as folder:
            recipe = Recipe(settings, view, folder.staging, inputs.origin(folder.root))
            batch = _Batch(inputs, plan, recipe, folder, display)
            jobs = batch.jobs()
            if jobs and not force:
                batch.protect_other_batches()
            with open_workers(
                backend,
                scheduler=scheduler,
                workers=workers,
                folder=folder.root,
                heavy_jobs=len(jobs),
                tell=display.tell,
            ) as pool:
                batch.compute(jobs, pool)
            batch.conclude()
            return batch.summary, [name for name in folder.names() if not name.startswith(PRIVATE)]

    if not to_file:
        return fill(output)[0]
    if plan.fields and not single:
        raise ValueError(
            f"{output} is one file, but there are {len(inputs.sources)} pairs. Name a folder, or add --average-only."
        )
    written = [output, output.with_suffix(".png")] if plot else [output]
    _refuse_to_replace([path for path in written if path.exists()], inputs, force=force)
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=output.parent) as scratch:
        summary, names = fill(Path(scratch))
        for name in names:
            Path(scratch, name).replace(output.with_suffix(".png") if name.endswith(".png") else output)
    return replace(summary, output=output.absolute())


def _refuse_to_replace(paths: list[Path], inputs: Inputs, *, force: bool) -> None:
    """Refuse to write over a user's files unless `force`, and over the batch's own images and masks even then."""
    if not paths:
        return
    sources = inputs.files()
    for path in paths:
        if path.resolve() in sources:
            raise FileExistsError(f"{path} is one of the inputs, and is never overwritten. Choose another --output.")
    if not force:
        others = f" (and {len(paths) - 1} more)" if len(paths) > 1 else ""
        raise FileExistsError(f"{paths[0]}{others} would be overwritten. Choose another --output, or add --force.")


def _few_vectors(names: list[str]) -> Note:
    named = ", ".join(names[:NAMED_FIELDS])
    if len(names) > NAMED_FIELDS:
        named += f" and {len(names) - NAMED_FIELDS} more"
    return Note(
        "few-vectors",
        f"under {LEAST_MEASURED:.0%} of the vectors were measured in {named}. Check the pairing and the seeding, "
        "and that the first window is 3 times the largest displacement or more.",
    )


def part_size(pairs: int) -> int:
    """Return the pairs in a part: the unit of sharing and of resuming.

    It depends on the batch alone, so that sums are taken in the same order however the work is shared out.
    """
    return next((size for size in (16, 32, 64, 128) if pairs <= 128 * size), 256)


@dataclass(frozen=True, kw_only=True)
class _Plan:
    suffix: str
    fields: bool
    mean: str | None
    plot: bool
    force: bool


class _Batch:
    def __init__(self, inputs: Inputs, plan: _Plan, recipe: Recipe, folder: Folder, display: Display) -> None:
        self.inputs, self.plan, self.recipe, self.folder, self.display = inputs, plan, recipe, folder, display
        self.summary = Summary(output=folder.root)
        self.parts: list[Target] = []
        self.first = inputs.sources[inputs.sound()[0]].name
        names = [f"{source.name}.{plan.suffix}" for source in inputs.sources if plan.fields]
        if plan.mean:
            names.append(f"{plan.mean}.{plan.suffix}")
        self.outputs = tuple(names)
        self.preview = f"{'ensemble' if plan.mean == 'ensemble' else self.first}.png"
        if plan.plot:
            names.append(self.preview)
        _refuse_to_replace([folder.root / name for name in names if folder.is_foreign(name)], inputs, force=plan.force)
        background = self._background() if recipe.settings.subtract_minimum else None
        self.measuring = make_key(recipe.settings, background)
        self.scaling = make_key(recipe.view and recipe.view.camera)

    def _background(self) -> str:
        """Make the minimum images unless they are there, and return their digest."""
        sound = self.inputs.sound()
        chosen = [sound[at] for at in np.linspace(0, len(sound) - 1, min(len(sound), MOST_FOR_MINIMUM), dtype=int)]
        name, key = f"{PRIVATE}/minimum.nc", make_key([self.inputs.identities[at] for at in chosen])
        entry = self.folder.entry(name, key)
        if not entry:
            self.display.tell(f"Finding the minimum image of {len(chosen)} pairs")
            minimum = minimum_images(self.inputs.take(chosen).pairs.read())
            entry = self.folder.write(name, key, partial(io.write_dataset, minimum))
        self.recipe = replace(self.recipe, background=self.folder.root / name)
        return entry["digest"]

    def _key(self, indices: Sequence[int], *more: Any) -> str:
        return make_key(self.measuring, [self.inputs.identities[at] for at in indices], *more)

    def _holds(self, target: Target, indices: Sequence[int]) -> bool:
        """Tell whether a sum over pairs is up to date; if so, its skips are this run's too."""
        entry = self.folder.entry(*target)
        if not entry or (entry["unread"] and self.inputs.take(indices).can_read_any(entry["unread"])):
            return False
        self.summary.skipped |= entry["skipped"]
        return True

    def jobs(self) -> list[tuple[Job, int]]:
        """Return the jobs for all that is not up to date, each with the number of pairs that it correlates."""
        everything = range(len(self.inputs.sources))
        if self.plan.mean == "ensemble":
            target = (f"ensemble.{self.plan.suffix}", self._key(everything, self.scaling))
            preview = (self.preview, target[1]) if self.plan.plot else None
            if (not preview or self.folder.entry(*preview)) and self._holds(target, everything):
                self.summary.reused["pairs"] = len(everything) - len(self.summary.skipped)
                return []
            job = partial(ensemble_job, self.recipe, self.inputs.take(everything), target, preview)
            return [(job, len(everything) * (len(self.recipe.settings.windows) + ENSEMBLE_SWEEPS))]
        size = part_size(len(everything))
        jobs = [self._part(everything[start : start + size]) for start in everything[::size]]
        return [job for job in jobs if job[1]]

    def _part(self, indices: range) -> tuple[Job, int]:
        part = None
        if self.plan.mean:
            self.parts.append((f"{PRIVATE}/parts/{indices.start:07d}.nc", self._key(indices)))
            part = None if self._holds(self.parts[-1], indices) else self.parts[-1]
        fields, previews, todo = {}, {}, []
        for at in indices:
            name = self.inputs.sources[at].name
            if name in self.summary.skipped:
                continue
            field = (f"{name}.{self.plan.suffix}", self._key([at], self.scaling))
            if self.plan.fields and not self.folder.entry(*field):
                fields[name] = field
            if self.plan.plot and name == self.first and not self.folder.entry(self.preview, field[1]):
                previews[name] = (self.preview, field[1])
            if part or name in fields or name in previews:
                todo.append(at)
            else:
                self.summary.reused["pairs"] += 1
        if part and not (fields or previews or self.plan.fields):
            return partial(average_job, self.recipe, self.inputs.take(todo), part), len(todo)
        return partial(part_job, self.recipe, self.inputs.take(todo), fields, previews, part), len(todo)

    def protect_other_batches(self) -> None:
        """Refuse to replace results that came from images in another folder."""
        for entry in filter(None, map(self.folder.entry, self.outputs)):
            if entry.get("origin") != self.recipe.origin:
                raise FileExistsError(
                    f"{self.folder.root / entry['name']} was made from images in another folder, and would be "
                    "overwritten. Choose another --output, or add --force."
                )

    def compute(self, jobs: list[tuple[Job, int]], workers: Workers) -> None:
        self.summary.engine = workers.description
        what = "Pairs, over all passes" if self.plan.mean == "ensemble" else "Pairs"

        def listen(event: Staged) -> None:
            self.folder.commit(event, force=self.plan.force)

        def done(outcome: dict[str, str] | Failure) -> None:
            if isinstance(outcome, Failure):
                raise RuntimeError(outcome.reason)
            self.summary.skipped |= outcome

        with self.display.counting(what, sum(count for _, count in jobs)) as advance:
            for job, count in jobs:
                while not workers.has_room():
                    workers.collect()
                workers.submit(job, done, heavy=True, listen=listen, samples=count, advance=advance)
            while workers.busy():
                workers.collect()

    def conclude(self) -> None:
        """Complete the summary, drop what no longer holds, and write the average."""
        summary, names = self.summary, [source.name for source in self.inputs.sources]
        summary.skipped = {name: summary.skipped[name] for name in names if name in summary.skipped}
        if len(summary.skipped) == len(names):
            raise ValueError(f"No pair could be used. {summary.skipped[names[0]]}")
        summary.computed["pairs"] = len(names) - len(summary.skipped) - summary.reused["pairs"]
        for name in summary.skipped:
            self.folder.discard(f"{name}.{self.plan.suffix}")
        entries = map(self.folder.entry, self.outputs)
        if poor := [entry["name"] for entry in entries if entry and entry.get("measured", 1) < LEAST_MEASURED]:
            summary.warnings.append(str(_few_vectors(poor)))
        if self.plan.mean == "average":
            self._average()

    def _average(self) -> None:
        """Merge the parts, always in the same order."""
        for name in set(self.folder.names()) - {name for name, _ in self.parts}:
            if name.startswith(f"{PRIVATE}/parts/"):
                self.folder.discard(name)
        entries = [entry for part in self.parts if (entry := self.folder.entry(*part)) and entry["pairs"]]
        target = (f"average.{self.plan.suffix}", make_key([entry["digest"] for entry in entries], self.scaling))
        if not self.folder.entry(*target):
            total = velocimetry.RunningStatistics()
            for entry in entries:
                part = io.read_dataset(self.folder.root / entry["name"])
                total.merge(velocimetry.RunningStatistics.from_result(part))
            self.folder.commit(self.recipe.stage_field(total.result(), target), force=self.plan.force)
