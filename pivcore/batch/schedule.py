"""Finding what a batch's folder lacks, having it computed, and merging the parts into the average."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from pivcore import io, velocimetry
from pivcore.batch.inputs import Inputs
from pivcore.batch.jobs import Recipe, Target, ensemble_job, part_job, stored_minimum
from pivcore.fields.mean import add_remarks
from pivcore.fields.screening import BLOCK, left_out_notes, mixture_notes, notes_on_fields
from pivcore.jobs.folder import Folder, Staged, make_key
from pivcore.jobs.ledger import LAST_BATCH, PRIVATE, batch_record
from pivcore.jobs.progress import Display
from pivcore.jobs.summary import Summary
from pivcore.jobs.workers import Failure, Job, Workers
from pivcore.notes import Note
from pivcore.paths import check_outputs
from pivcore.sources.measuring import for_the_minimum, minimum_backgrounds

ENSEMBLE_SWEEPS = 5  # about how often an ensemble is read after its passes; only for the time left


def split_into_parts(pairs: int) -> list[range]:
    """Return the pairs of each part: the unit of sharing and of resuming.

    Parts depend on the batch alone, so that sums are taken in the same order however the work is shared out.
    A rest that is too short to tell outliers in joins the part before it.
    """
    size = next((size for size in (16, 32, 64, 128) if pairs <= 128 * size), 256)
    starts = range(0, max(pairs - BLOCK // 2 + 1, 1), size)
    return [range(start, end) for start, end in pairwise([*starts, pairs])]


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """What a batch is to write."""

    suffix: str
    fields: bool
    mean: str | None
    plot: bool
    force: bool


class Batch:
    """One run of a batch in its folder."""

    def __init__(self, inputs: Inputs, plan: Outputs, recipe: Recipe, folder: Folder, display: Display) -> None:
        self.inputs, self.plan, self.recipe, self.folder, self.display = inputs, plan, recipe, folder, display
        self.summary = Summary(output=folder.root)
        self.notes: list[Note] = []  # about the average
        self.warned: dict[str, list[Sequence[str]]] = {}  # the warnings of each field
        self.parts: list[Target] = []
        self.first = inputs.pairs.sources[inputs.pairs.sound()[0]].name
        names = [f"{source.name}.{plan.suffix}" for source in inputs.pairs.sources if plan.fields]
        if plan.mean:
            names.append(f"{plan.mean}.{plan.suffix}")
        self.outputs = tuple(names)
        self.preview = f"{'ensemble' if plan.mean == 'ensemble' else self.first}.png"
        if plan.plot:
            names.append(self.preview)
        foreign = [folder.root / name for name in names if folder.is_foreign(name)]
        check_outputs(foreign, inputs=inputs.files(), force=plan.force)
        background = self._background() if recipe.settings.subtract_minimum else recipe.background
        self.measuring = make_key(recipe.settings, background, recipe.region, inputs.pairs.treatment, recipe.stereo)
        self.scaling = make_key(recipe.view and recipe.view.camera)

    def _background(self) -> str:
        """Make the minimum images unless they are there, and return their digest."""
        chosen = for_the_minimum(self.inputs.pairs)
        name = f"{PRIVATE}/minimum.nc"
        treatment = replace(self.inputs.pairs.treatment, clock=None)
        key = make_key([self.inputs.identities[at] for at in chosen], self.recipe.region, treatment)
        entry = self.folder.entry(name, key)
        if not entry:
            self.display.tell(f"Finding the minimum image of {len(chosen)} pairs")
            region = None if self.recipe.stereo else self.recipe.region
            minimum = stored_minimum(minimum_backgrounds(self.inputs.pairs, region))
            entry = self.folder.write(name, key, partial(io.write_dataset, minimum))
        self.recipe = replace(self.recipe, minimum=self.folder.root / name)
        return entry["digest"]

    def _key(self, indices: Sequence[int], *more: Any) -> str:
        return make_key(self.measuring, [self.inputs.identities[at] for at in indices], *more)

    def _field(self, index: int) -> Target:
        return f"{self.inputs.pairs.names[index]}.{self.plan.suffix}", self._key([index], self.scaling)

    def _holds(self, target: Target, indices: Sequence[int]) -> bool:
        """Tell whether a sum over pairs is up to date; if so, its skips are this run's too."""
        entry = self.folder.entry(*target)
        if not entry or (entry["unread"] and self.inputs.pairs.take(indices).can_read_any(entry["unread"])):
            return False
        self.summary.skipped |= entry["skipped"]
        return True

    def jobs(self) -> list[tuple[Job, int]]:
        """Return the jobs for all that is not up to date, each with the number of pairs that it correlates."""
        everything = range(len(self.inputs.pairs.sources))
        if self.plan.mean == "ensemble":
            target = (f"ensemble.{self.plan.suffix}", self._key(everything, self.scaling))
            preview = (self.preview, target[1]) if self.plan.plot else None
            if (not preview or self.folder.entry(*preview)) and self._holds(target, everything):
                self.summary.reused["pairs"] = len(everything) - len(self.summary.skipped)
                return []
            job = partial(ensemble_job, self.recipe, self.inputs.pairs.take(everything), target, preview)
            return [(job, len(everything) * (len(self.recipe.settings.windows) + ENSEMBLE_SWEEPS))]
        jobs = map(self._part, split_into_parts(len(everything)))
        return [job for job in jobs if job[1]]

    def _part(self, indices: range) -> tuple[Job, int]:
        part = None
        if self.plan.mean:
            key = self._key(indices, self.recipe.keep_outliers)
            self.parts.append((f"{PRIVATE}/parts/{indices.start:07d}.nc", key))
            part = None if self._holds(self.parts[-1], indices) else self.parts[-1]
        fields, previews, todo = {}, {}, []
        for at in indices:
            name = self.inputs.pairs.sources[at].name
            if name in self.summary.skipped:
                continue
            field = self._field(at)
            if self.plan.fields and not self.folder.entry(*field):
                fields[name] = field
            if self.plan.plot and name == self.first and not self.folder.entry(self.preview, field[1]):
                previews[name] = (self.preview, field[1])
            if part or name in fields or name in previews:
                todo.append(at)
            else:
                self.summary.reused["pairs"] += 1
        return partial(part_job, self.recipe, self.inputs.pairs.take(todo), fields, previews, part), len(todo)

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
        summary, names = self.summary, [source.name for source in self.inputs.pairs.sources]
        summary.skipped = {name: summary.skipped[name] for name in names if name in summary.skipped}
        if len(summary.skipped) == len(names):
            raise ValueError(f"No pair could be used. {summary.skipped[names[0]]}")
        summary.computed["pairs"] = len(names) - len(summary.skipped) - summary.reused["pairs"]
        for name in summary.skipped:
            self.folder.discard(f"{name}.{self.plan.suffix}")
        if self.plan.mean == "average":
            self._average()
        for entry in filter(None, map(self.folder.entry, self.outputs)):
            if entry["name"] != f"average.{self.plan.suffix}" and entry["warnings"]:
                self.warned[Path(entry["name"]).stem] = entry["warnings"]
        notes = self.notes + notes_on_fields(self.warned) + self.inputs.pairs.warnings
        summary.warnings += list(dict.fromkeys(map(str, notes)))
        summary.assumed += self.inputs.pairs.assumed
        self.record(finished=True)

    def record(self, *, finished: bool) -> None:
        """Note in the folder which fields are this batch's, so that readers pass over those of earlier ones."""
        keys = dict(map(self._field, range(len(self.inputs.pairs))))
        sound = (at for at, name in enumerate(self.inputs.pairs.names) if name not in self.summary.skipped)
        if not self.plan.fields and not all(self.folder.entry(*self._field(at)) for at in sound):
            keys = dict.fromkeys(keys, "")  # some of an earlier batch's fields would pass for all
        mean = f"{self.plan.mean}.{self.plan.suffix}" if self.plan.mean and finished else None
        text = batch_record(keys, mean, finished=finished)
        if not self.folder.entry(LAST_BATCH, key := make_key(text)):
            self.folder.write(LAST_BATCH, key, lambda path: path.write_text(text, encoding="utf-8"))

    def _average(self) -> None:
        """Merge the parts, always in the same order."""
        for name in set(self.folder.names()) - {name for name, _ in self.parts}:
            if name.startswith(f"{PRIVATE}/parts/"):
                self.folder.discard(name)
        parts = [entry for part in self.parts if (entry := self.folder.entry(*part))]
        left_out = {name: code for part in parts for name, code in part["left_out"].items()}
        means = {name: mean for part in parts for name, mean in part["means"].items()}
        self.notes += left_out_notes(left_out) + ([] if self.recipe.keep_outliers else mixture_notes(means))
        self.warned |= {name: own for part in parts for name, own in part["warned"].items()}
        parts = [part for part in parts if part["pairs"]]
        name, pairs = f"average.{self.plan.suffix}", self.inputs.pairs
        key = make_key([part["digest"] for part in parts], self.scaling, self.notes, list(means), pairs.warnings)
        if not parts:
            self.folder.discard(name)
            self.summary.failed["average"] = (
                "next to no vectors were measured in any pair. Check the pairing, and that the first window is 3 "
                "times the largest displacement or more. For sparse seeding use --ensemble."
            )
        elif not self.folder.entry(name, key):
            total = velocimetry.RunningStatistics()
            for part in parts:
                total.merge(velocimetry.RunningStatistics.from_result(io.read_dataset(self.folder.root / part["name"])))
            add_remarks(total, self.notes + notes_on_fields(self.warned))
            average = total.result()
            average.attrs["outlier_vectors"] = sum(part["outlier_vectors"] for part in parts)
            unused = left_out.keys() | self.summary.skipped.keys()
            used = [pair for pair in pairs.names if pair not in unused]
            staged = self.recipe.stage_field(average, (name, key), pairs, used, "mean")
            self.folder.commit(staged, force=self.plan.force)
