"""What a run did, left out and failed at."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from pivcore.notes import assumption_block

_MOST_WARNINGS = 20


@dataclass(kw_only=True)
class Summary:
    """The outcome of `run_campaign` or `piv_batch`.

    Parameters
    ----------
    output : Path
        The folder of results, or the one file that was asked for.
    engine : str
        What did the PIV; empty if there was none to do.
    computed, reused : Counter
        For each stage, how many results this run made, and how many it found done.
    skipped : dict
        The reason for each pair or vector file that was left out.
    failed : dict
        The reason for each recording, station or other result that could not be made.
    warnings : list of str
        Each warning as ``code: message``. `pivcore.read_notes` gives those of a result as values.
    assumed : list of str
        What was taken for granted, where that changes a number.
    """

    output: Path
    engine: str = ""
    computed: Counter[str] = field(default_factory=Counter)
    reused: Counter[str] = field(default_factory=Counter)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        """True if nothing was skipped and nothing failed."""
        return not (self.skipped or self.failed)

    def __str__(self) -> str:
        lines = [f"Warning: {warning}" for warning in self.warnings[:_MOST_WARNINGS]]
        if len(self.warnings) > len(lines):
            lines.append(f"... and {len(self.warnings) - len(lines)} more warnings, which the report lists.")
        lines = assumption_block(self.assumed).splitlines() + lines
        lines += [f"Skipped {name}: {reason}" for name, reason in self.skipped.items()]
        lines += [f"Failed {name}: {reason}" for name, reason in self.failed.items()]
        counts = []
        for stage in {**self.reused, **self.computed}:
            reused = f", {self.reused[stage]} reused" if self.reused[stage] else ""
            counts.append(f"{stage}: {self.computed[stage]} computed{reused}")
        counts += [
            f"{len(items)} {word}" for word, items in (("skipped", self.skipped), ("failed", self.failed)) if items
        ]
        text = "; ".join(counts) or "nothing computed"
        return "\n".join([*lines, f"{text[:1].upper()}{text[1:]}.", f"Results: {self.output}"])
