"""What the checks conclude."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pivcore.loads.settings import LoadSettings
from pivcore.notes import Consequence, Note

FORMAT_VERSION = 1
CONTRADICTED, DOUBTED = "settings_contradicted", "settings_doubted"
WIDEST = 0.5  # the greatest relative uncertainty that the loads take


@dataclass(frozen=True)
class Finding:
    """One mistake, the stations that it spoils, and whether it rules their forces out."""

    message: str
    stations: tuple[float, ...]
    grave: bool = True

    @property
    def note(self) -> Note:
        if self.grave:
            return Note(CONTRADICTED, self.message, Consequence.NO_FORCE)
        return Note(DOUBTED, self.message)


def finding(evidence: str, cures: Sequence[str], stations: Iterable[float], *, grave: bool = True) -> Finding:
    """Word a finding: what the data show, and the one cure, or those between which they cannot choose."""
    if len(cures) == 1:
        advice = f"To fit the data, {cures[0]}."
    else:
        advice = f"The data cannot tell these cures apart: {'; or '.join(cures)}."
    return Finding(f"{evidence}. {advice}", tuple(stations), bool(grave))


@dataclass
class Verdict:
    """The mistakes that were found, a line for each thing that was measured, and the rotor's speed in rad/s.

    `margins` are relative uncertainties by their names in [loads], for settings that may be wrong but need not be.
    """

    findings: list[Finding] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    rotor_speed: tuple[float, float] | None = None
    margins: dict[str, float] = field(default_factory=dict)

    def allow_for(self, offset: float, by_chance: float, *settings: str) -> None:
        """Share among `settings` the part of a relative `offset` that exceeds what may arise `by_chance`."""
        excess = math.sqrt(max(offset**2 - by_chance**2, 0))
        if share := round(excess / math.sqrt(len(settings)), 3):  # so that a further station seldom changes the loads
            self.margins |= dict.fromkeys(settings, share)

    def widened(self, loads: LoadSettings) -> LoadSettings:
        """Return the settings of the loads with the `margins` added to the uncertainties that they state."""
        wider: dict[str, Any] = {
            name: min(math.hypot(getattr(loads, name), margin), WIDEST) for name, margin in self.margins.items()
        }
        return replace(loads, **wider)

    def notes(self, station: float) -> list[Note]:
        return [each.note for each in self.findings if station in each.stations]

    @property
    def conclusion(self) -> str:
        if spoilt := sorted({station for each in self.findings if each.grave for station in each.stations}):
            names = ", ".join(f"{station:g}" for station in spoilt)
            return (
                f"The data contradict the settings, so no force is given at station{'s' * (len(spoilt) > 1)} {names}."
            )
        return "The data cast doubt on a setting." if self.findings else "Nothing in the data contradicts the settings."

    @property
    def sentences(self) -> list[str]:
        """What was measured, what the error bars allow for, and the conclusion."""
        added = " and ".join(f"{name} = {margin:g}" for name, margin in self.margins.items())
        allowance = f"The data are too near the settings to prove a mistake, but the error bars take in {added}."
        return [*self.measured, *([allowance] if added else []), self.conclusion]

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Verdict":
        if (version := stored["format_version"]) > FORMAT_VERSION:
            raise ValueError(f"checks.json has format version {version}, from a newer pivcore. Upgrade pivcore.")
        findings = [Finding(each["message"], tuple(each["stations"]), each["grave"]) for each in stored["findings"]]
        speed = stored["rotor_speed"]
        return cls(findings, stored["measured"], speed and (speed[0], speed[1]), stored.get("margins", {}))
