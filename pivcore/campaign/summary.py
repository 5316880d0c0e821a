"""The outcome of a campaign's run, with the verdict of its checks."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pivcore.jobs.summary import Summary
from pivcore.notes import assumption_block


@dataclass(kw_only=True)
class CampaignSummary(Summary):
    """A `Summary` that also says how the settings fit the data.

    `checks` has a sentence for each thing that was measured, and last the verdict. `rotor_speed` is the measured
    speed and its standard uncertainty in rad/s. `contradicted` tells whether a force is withheld for a setting's sake,
    and `without_force` lists the stations that got none for any reason.
    """

    checks: list[str] = field(default_factory=list)
    rotor_speed: tuple[float, float] | None = None
    contradicted: bool = False
    check_only: bool = False
    without_force: list[float] = field(default_factory=list)

    def assume(self, lines: Iterable[str]) -> None:
        """Add assumptions, each once, unless the checks have stated it."""
        stated = {line.lower().removesuffix(".") for line in self.checks}
        self.assumed = [line for line in dict.fromkeys([*self.assumed, *lines]) if line.lower() not in stated]

    @property
    def complete(self) -> bool:
        """True if nothing was skipped, nothing failed, and every station has its force."""
        return super().complete and not (self.contradicted or self.without_force)

    def __str__(self) -> str:
        if not self.check_only:
            return "\n".join([*self.checks, super().__str__()])
        lines = [f"Warning: {warning}" for warning in self.warnings]
        lines += [f"Skipped {name}: {reason}" for name, reason in self.skipped.items()]
        lines += [f"Failed {name}: {reason}" for name, reason in self.failed.items()]
        last = "Mend what is listed above, then check again." if lines else "All is well: the campaign is ready to run."
        return "\n".join([*self.checks, *assumption_block(self.assumed).splitlines(), *lines, last])
